"""Inputs as DataLad keeps them: links into a store, whose content comes and goes."""

import shutil

import pandas as pd
import pytest

import eegsieve as es
from eegsieve.io.formats import fif_writer
from eegsieve.studies import simulation
from support import cli, write_eeglab

STEM = "sub-01/eeg/sub-01_task-rest"
POINTERS = {
    "git-annex": "/annex/objects/MD5E-s123456--0123456789abcdef0123456789abcdef.edf\n",
    "Git LFS": "version https://git-lfs.github.com/spec/v1\noid sha256:0123\nsize 123456\n",
    "an empty placeholder": "",
}


def annex(folder):
    """Replaces every file by a link to a key in a store."""
    for number, path in enumerate(sorted(filter(lambda p: p.is_file(), folder.rglob("*")))):
        key = folder.parent / f"store/{number}/MD5E-s1--{number}{path.suffix}"
        key.parent.mkdir(parents=True)
        path.symlink_to(shutil.move(path, key))
    return folder


def drop(*paths):
    for path in paths:
        path.resolve().unlink()


def contents(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.suffix != ".html")
    return {path: path.read_bytes() for path in files if ".eegsieve" not in path.parts}


@pytest.fixture
def linked(tmp_path, recording, monkeypatch):
    """Recordings of one file and of several."""
    folder = tmp_path / "in"
    es.write(recording, folder / "a.edf")
    es.write(recording, folder / f"{STEM}_eeg.vhdr", format="bids")
    write_eeglab(folder / "b.set", recording.data, recording.ch_names, has_fdt=True)
    with monkeypatch.context() as patch:
        patch.setattr(fif_writer, "PART_BYTES", 100_000)
        es.write(recording, folder / "c_raw.fif")
    return annex(folder)


@pytest.mark.parametrize("pattern", ["*.*", "a.edf", "*.eeg", "*.vmrk", "*.vhdr", "*_events.tsv"])
def test_dropping_inputs_changes_no_result(pattern, linked, tmp_path):
    out = es.clean_files(linked, tmp_path / "out", "dwt").folder
    before = contents(out)
    drop(*linked.rglob(pattern))
    for _ in range(2):
        run = es.clean_files(linked, out, "dwt")
        assert (len(run.files), run.n_reused, run.failed) == (4, 4, [])
        assert "cannot be read now, so their results stay" in run.notes[0]
        assert contents(out) == before
    assert "4 of 4 files" in es.write_report(out).read_text()


@pytest.mark.parametrize("pattern", ["a.edf", "*.eeg", "*.vmrk", "*.fdt", "*.set", "*raw-1.fif"])
def test_a_dangling_link_is_said_to_be_unfetched(pattern, linked, tmp_path):
    [link] = linked.rglob(pattern)
    drop(link)
    run = es.clean_files(linked, tmp_path / "out", "dwt")
    [failed] = run.failed
    assert f"not fetched: {link.name} is a link that leads nowhere" in failed.error
    assert len(run.files) == 4
    with pytest.raises(es.ReadError, match="datalad get"):
        es.read(failed.source)
    assert cli("info", failed.source) == 1


@pytest.mark.parametrize("kind", POINTERS)
def test_a_pointer_in_place_of_the_content(kind, cohort, tmp_path):
    out = es.clean_files(cohort, tmp_path / "out", "dwt").folder
    before = contents(out)
    (cohort / "a/one.edf").write_text(POINTERS[kind])
    assert es.clean_files(cohort, out, "dwt").n_reused == 4
    assert contents(out) == before
    with pytest.raises(es.ReadError, match="not fetched" if POINTERS[kind] else "empty"):
        es.read(cohort / "a/one.edf")


def test_samples_that_were_deleted_leave_their_result(linked, tmp_path):
    out = es.clean_files(linked, tmp_path / "out", "dwt").folder
    before = contents(out)
    (linked / f"{STEM}_eeg.eeg").unlink()
    (linked / "b.fdt").unlink()
    assert es.clean_files(linked, out, "dwt").n_reused == 4
    assert contents(out) == before


def test_a_dataset_is_worked_through_a_part_at_a_time(cohort, tmp_path):
    annex(cohort)
    keys = {link: (link.resolve(), link.read_bytes()) for link in cohort.rglob("*.edf")}
    drop(*keys)
    for link, (key, content) in keys.items():
        key.write_bytes(content)
        run = es.clean_files(cohort, tmp_path / "out", "dwt")
        drop(link)
    assert (run.failed, run.n_reused) == ([], 3)
    assert pd.read_csv(run.folder / "metrics.csv")["file"].nunique() == 4


def test_a_namesake_does_not_take_the_result_of_a_dropped_input(cohort, tmp_path):
    annex(cohort)
    out = es.clean_files(cohort / "a", tmp_path / "out", "dwt").folder
    before = (out / "one_raw.fif").read_bytes()
    drop(cohort / "a/one.edf")
    es.clean_files(cohort / "b", out, "dwt")
    assert (out / "one_raw.fif").read_bytes() == before


def test_what_could_not_be_made_again_is_not_discarded(cohort, tmp_path):
    annex(cohort)
    cleaned = es.clean_files(cohort, tmp_path / "out", "dwt").folder
    compared = es.compare(cohort, ["dwt"], tmp_path / "study").folder
    before = contents(cleaned) | contents(compared)
    drop(cohort / "b/two.edf")
    with pytest.raises(ValueError, match=r"would discard them: b/two\.edf"):
        es.clean_files(cohort, cleaned, "swt", overwrite=True)
    with pytest.raises(ValueError, match=r"would discard them: b/two\.edf"):
        es.compare(cohort, ["dwt"], compared)
    assert contents(cleaned) | contents(compared) == before


def test_the_result_of_an_input_that_is_now_damaged_is_set_aside(cohort, tmp_path):
    out = es.clean_files(cohort, tmp_path / "out", "dwt").folder
    before = (out / "b/two_raw.fif").read_bytes()
    (cohort / "b/two.edf").write_text("damaged since")
    [failed] = es.clean_files(cohort, out, "dwt").failed
    aside = out / ".eegsieve/outdated/b/two_raw.fif"
    assert f"Its earlier result was moved to {aside}" in failed.error
    assert aside.read_bytes() == before


def test_a_new_result_leaves_no_part_of_the_old(tmp_path):
    recording = simulation.subject(0, 12)
    es.write(recording, tmp_path / "in/x.npz")
    out = es.clean_files(tmp_path / "in", tmp_path / "out", "dwt", format="bids").folder
    assert list(out.rglob("*_events.tsv"))
    es.write(es.Recording(recording.data, 250), tmp_path / "in/x.npz", overwrite=True)
    es.clean_files(tmp_path / "in", out, "dwt", format="bids")
    assert not list(out.rglob("*_events.tsv"))
