from dataclasses import replace

import numpy as np
import pytest

import eegsieve as es
from eegsieve.steps import FindBadChannels, InterpolateBads, Rereference
from support import assert_close


@pytest.fixture
def noisy(recording):
    recording.data[8] += np.random.default_rng(99).normal(0, 400, recording.n_times)
    return recording


def test_the_steps_equal_their_functions(noisy, backend):
    steps = [FindBadChannels(), InterpolateBads(), Rereference(reference=["T7", "T8"])]
    recipe = es.Recipe.from_toml(es.Recipe(steps).to_toml())
    mended = es.interpolate_bads(noisy.data, noisy.ch_names, ["C3"])
    result = es.clean(noisy, recipe, **backend)
    assert_close(result.data, es.rereference(mended, noisy.ch_names, ["T7", "T8"]))
    assert result.notes == ["Found bad channels: C3 (noisy).", "Interpolated bad channels: C3."]
    assert result.bads == []


def test_finding_changes_no_sample(noisy):
    result = es.clean(noisy, FindBadChannels())
    np.testing.assert_array_equal(result.data, noisy.data)
    assert not np.shares_memory(result.data, noisy.data)
    assert result.bads == ["C3"]
    assert es.clean(result, InterpolateBads(reset_bads=False)).bads == ["C3"]


def test_mnes_bads_follow(noisy):
    raw = replace(noisy, bads=["Pz"]).to_mne()
    assert es.clean(raw, FindBadChannels()).info["bads"] == ["Pz", "C3"]
    with pytest.warns(UserWarning, match="Interpolated bad channels: C3, Pz"):
        assert es.clean(raw).info["bads"] == []


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda r: replace(r, ch_names=[]), "positions are missing"),
        (lambda r: r.pick(r.ch_names[:10]), "that needs 12 good channels"),
        (lambda r: replace(r, bads=r.ch_names[-5:]), "more than 25% of the channels are bad"),
        (
            lambda r: replace(
                r,
                ch_names=[
                    f"{a}-{b}" for a, b in zip(r.ch_names, np.roll(r.ch_names, 1), strict=True)
                ],
            ),
            "the montage is bipolar",
        ),
    ],
)
def test_what_auto_cannot_mend_keeps_its_signal_and_its_mark(change, why, noisy):
    given = change(noisy)
    result = es.clean(given)
    assert any(f"not interpolated, as {why}" in note for note in result.notes)
    assert given.ch_names[8] in result.bads
    assert es.metrics.correlation(result.data[8], given.data[8]) > 0.95


def test_a_step_takes_a_montage_by_name(noisy, tmp_path):
    (tmp_path / "mine.toml").write_text(
        '[[steps]]\nstep = "interpolate_bads"\npositions = "biosemi64"'
    )
    result = es.clean(replace(noisy, bads=["C3"]), tmp_path / "mine.toml")
    assert_close(result.data, es.interpolate_bads(noisy.data, noisy.ch_names, "C3", "biosemi64"))


def test_only_marking_recipes_add_events(recording):
    recording.data[5, 1300:1400] += 2000 * np.hanning(100)
    marked = es.clean(recording, [es.steps.Detrend(), es.steps.MarkArtifacts()])
    assert (5.0, 1.0, "remaining/large") in marked.events
    assert es.clean(recording, es.steps.Detrend()).events == recording.events
