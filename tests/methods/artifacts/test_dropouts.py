"""A channel that stands still for a while is mended from the others, and named."""

import numpy as np
import pytest

import eegsieve as es
from lasting_artifacts import resting, size
from support import NAMES

ROW = NAMES.index("C3")


@pytest.fixture(scope="module")
def raw(eeg):
    """With the offsets and drifts of an amplifier without a high-pass."""
    rng = np.random.default_rng(0)
    x = resting(eeg, 200, 24_001)
    return x + rng.normal(0, 5000, (19, 1)) + np.outer(rng.normal(0, 0.01, 19), np.arange(24_001))


def cleaned(x, recipe="clinical"):
    return es.clean(es.Recording(x, 200, NAMES[: len(x)]), recipe)


@pytest.mark.parametrize(
    "part", [slice(8003, 15_011), slice(0, 3000), slice(20_000, 24_001), slice(900, 1110)]
)
@pytest.mark.parametrize("filling", ["held", "zero", "rail", "hiss"])
def test_that_part_is_mended_and_the_rest_is_as_it_was(raw, part, filling):
    x, hiss = raw.copy(), np.random.default_rng(0).normal(0, 0.03, part.stop - part.start)
    x[ROW, part] = {"held": x[ROW, part.start], "zero": 0, "rail": 187_500, "hiss": hiss}[filling]
    truth, result = cleaned(raw).data, cleaned(x)
    splines = (es.interpolate_bads(truth, NAMES, "C3") - truth)[ROW, part]
    assert size((result.data - truth)[ROW, part], 200) < size(splines, 200)
    assert size(np.delete(result.data - truth, ROW, axis=0), 200) < 1e-3 * size(truth, 200)
    [event] = [each for each in result.events if each.label == "removed/dropout/C3"]
    assert (event.onset, event.duration) == pytest.approx(
        (part.start / 200, len(hiss) / 200), abs=0.03
    )
    assert any(note.startswith("C3 dropped out 1 time(s)") for note in result.notes)
    assert result.bads == []


def test_one_that_outlasts_a_block_is_one_event(eeg):
    truth = np.tile(resting(eeg, 100, 17_000), 8)
    x = truth.copy()
    x[ROW, 20_000:70_000] = 0
    result = es.clean(es.Recording(x, 100, NAMES), "clinical")
    assert [each for each in result.events if "dropout" in each.label] == [
        (200, 500, "removed/dropout/C3")
    ]
    splines = es.interpolate_bads(truth, NAMES, "C3")
    ours, theirs = (size((y - truth)[ROW, 20_000:70_000], 100) for y in (result.data, splines))
    assert ours < theirs


def test_what_the_others_cannot_predict_stays_flat_and_is_told():
    x = np.random.default_rng(0).normal(0, 20, (4, 12_000))
    x[2, 4000:6000] = 0
    result = cleaned(x)
    assert any("F3 dropped out" in note and "left flat" in note for note in result.notes)
    assert result.data[2, 4200:5800].std() < 3


def test_a_gap_in_all_channels_and_coarse_steps_are_none(raw):
    gap = raw.copy()
    gap[:, 5000:7000] = gap[:, 5000:5001]
    for x in (gap, 8 * np.round(raw / 8)):
        assert not any("dropped out" in note for note in cleaned(x).notes)


def test_a_cleaner_mends_one_that_its_calibration_lacked(raw, tmp_path):
    es.fit(raw[:, :12_000], "auto", 200, NAMES).save(tmp_path / "c.npz")
    cleaner, later = es.Cleaner.load(tmp_path / "c.npz"), raw[:, 12_000:].copy()
    truth = cleaner.apply(later)
    later[ROW, 2000:5000] = 0
    with pytest.warns(UserWarning, match="C3 dropped out"):
        results = cleaner.apply(later), es.interpolate_bads(truth, NAMES, "C3")
    ours, splines = (size((y - truth)[ROW, 2000:5000], 200) for y in results)
    assert ours < splines


@pytest.mark.parametrize("format", ["fif", "edf", "csv"])
def test_it_reaches_the_output_the_tables_and_the_report(raw, format, tmp_path):
    x, names = raw[:, :6000].copy(), [*NAMES[:ROW], "<b>C3/x", *NAMES[ROW + 1 :]]
    x[ROW, 2000:3000] = 0
    es.write(es.Recording(x, 200, names), tmp_path / "in/x.npz")
    run = es.clean_files(tmp_path / "in", tmp_path / "out", format=format)
    assert "removed/dropout/<b>C3/x" in (run.folder / "artifacts.csv").read_text()
    page = es.write_report(run.folder).read_text()
    assert "1 dropout" in page
    assert "<b>C3" not in page
