"""The saved cleaner."""

import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.studies import simulation


@pytest.fixture(scope="module")
def subject():
    return simulation.subject(3, seconds=20)


@pytest.fixture(scope="module")
def saved(subject, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "cleaner.npz"
    es.fit(subject).save(path)
    return path


@pytest.mark.parametrize("recipe", es.Recipe.names())
def test_it_comes_back_exactly(recipe, subject, tmp_path, dtype):
    first, later = subject.data[:, :2500].astype(dtype), subject.data[:, 2500:3500].astype(dtype)
    first[5] = 0
    cleaner = es.fit(first, recipe, subject.sfreq, subject.ch_names)
    cleaner.save(tmp_path / "new/cleaner")
    for other in (es.Cleaner.load(tmp_path / "new/cleaner"), pickle.loads(pickle.dumps(cleaner))):
        np.testing.assert_array_equal(other.apply(later), cleaner.apply(later))
        assert (str(other), other.recipe, other.bads) == (
            str(cleaner),
            cleaner.recipe,
            cleaner.bads,
        )


def test_it_is_plain_numpy_and_json(saved):
    with np.load(saved, allow_pickle=False) as file:
        assert file["version"] == 2
        assert 'name = "auto"' in json.loads(file["eegsieve_cleaner"].tobytes())["recipe"]
        assert all(file[name].dtype != object for name in file)


def test_names_stay_text(noise, tmp_path):
    names = ["=1+1", "../\u7720", '"{$x}']
    es.fit(noise, "swt", 250, names).save(tmp_path / "x.npz")
    assert es.Cleaner.load(tmp_path / "x.npz").ch_names == names


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_refused_or_harmless(saved, subject, place, is_cut):
    content, path = bytearray(saved.read_bytes()), saved.with_name("damaged.npz")
    content[int(place * len(content))] ^= 0x55
    path.write_bytes(content[: int(place * len(content))] if is_cut else content)
    try:
        outcome = str(es.Cleaner.load(path))
    except ValueError as error:
        outcome = str(error)
    assert outcome == str(es.Cleaner.load(saved)) or outcome.startswith(f"{path}: It is damaged")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3, "array0": None}, "version 3.*Upgrade eegsieve"),
        ({"array3": np.zeros(3)}, "damaged"),
        ({"array3": None}, "damaged"),
        ({"array3": np.array([print], dtype=object)}, "damaged"),
        ({"eegsieve_cleaner": None}, "no saved cleaner"),
    ],
)
def test_an_edited_file_is_refused(change, message, saved, tmp_path):
    with np.load(saved) as file:
        arrays = {name: each for name, each in (dict(file) | change).items() if each is not None}
    np.savez(tmp_path / "edited.npz", **arrays)
    with pytest.raises(ValueError, match=f"edited.npz: .*{message}"):
        es.Cleaner.load(tmp_path / "edited.npz")


def test_other_files_are_neither_loaded_nor_replaced(saved, subject, tmp_path):
    es.write(subject, path := tmp_path / "recording.npz")
    content = path.read_bytes()
    with pytest.raises(ValueError, match="no saved cleaner"):
        es.Cleaner.load(path)
    with pytest.raises(ValueError, match="exists and is no saved cleaner"):
        es.Cleaner.load(saved).save(path)
    assert path.read_bytes() == content
    with pytest.raises(ValueError, match="No such file"):
        es.Cleaner.load(tmp_path / "missing.npz")
    with pytest.raises(es.ReadError, match="saved cleaner"):
        es.read(saved)


def test_a_failed_save_leaves_the_earlier_cleaner(saved, subject, tmp_path, monkeypatch):
    (path := tmp_path / "cleaner.npz").write_bytes(saved.read_bytes())
    other = es.fit(subject, "swt")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            other.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [saved.read_bytes()]
    other.save(path)
    assert zipfile.is_zipfile(path)
    assert es.Cleaner.load(path).recipe.name == "swt"
