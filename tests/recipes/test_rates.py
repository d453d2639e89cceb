"""All of a recording follows a new rate."""

from dataclasses import replace
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import eegsieve as es
from eegsieve.steps import Butterworth, Resample
from support import assert_close, cli

TO_100 = Resample(new_sfreq=100, edges="mean")


def to_100(x):
    return resample_poly(x, 2, 5, axis=-1, padtype="mean")


def with_triggers(recording, codes):
    channel = np.zeros(recording.n_times)
    channel[list(codes)] = list(codes.values())
    return replace(recording, other=[*recording.other, es.OtherChannel("STI 014", channel, "stim")])


def test_later_steps_work_at_the_new_rate(recording, backend):
    recipe = es.Recipe([Butterworth(h_freq=90), TO_100, Butterworth(h_freq=60)], fit_to_data=True)
    expected = es.butterworth(to_100(es.butterworth(recording.data, 250, 0.5, 90)), 100, 0.5, 45)
    result = es.clean(recording, recipe, **backend)
    assert_close(result.data, expected)
    assert (result.sfreq, result.events) == (100, recording.events)
    assert_close(result.other[0].data, to_100(recording.other[0].data))
    with pytest.warns(UserWarning, match="lowered from 60 to 45"):
        assert_close(es.clean(recording.data, recipe, 250, **backend), expected)


def test_nothing_crosses_a_gap_or_moves_in_time():
    def wave(count, sfreq):
        return np.sin(2 * np.pi * 3 * np.arange(count) / sfreq)

    x = wave(3000, 250) + 1000 * (np.arange(3000) >= 1001)
    x[2000] = np.nan
    marks = [es.Event(7.0061, 0, "EDGE boundary")]
    result = es.clean(es.Recording(x, 250, gaps=[1001], events=marks), TO_100)
    assert result.gaps == [400, 701]
    assert np.flatnonzero(np.isnan(result.data[0])).tolist() == [800]
    errors = abs(result.data[0] - wave(1200, 100) - 1000 * (np.arange(1200) >= 400))
    assert np.nanmax(errors) < 0.6
    assert errors[420:680].max() < 0.01


@pytest.mark.parametrize("new_sfreq", [50, 128, 1000])
def test_every_trigger_survives(new_sfreq, recording):
    codes = {101: 1, 503: 70_000, 1002: 3, 1003: 4, 2501: 5}
    result = es.clean(with_triggers(recording, codes), Resample(new_sfreq=new_sfreq))
    found = mne.find_events(result.to_mne(), consecutive=True, shortest_event=1, verbose="error")
    assert found[:, 2].tolist() == list(codes.values())
    np.testing.assert_allclose(found[:, 0], np.array(list(codes)) * new_sfreq / 250, atol=1.2)


def test_triggers_that_cannot_all_fit_are_told(recording):
    busy = with_triggers(recording, {sample: sample for sample in range(100, 200)})
    assert any("STI 014 changes too often" in note for note in es.clean(busy, TO_100).notes)


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "csv", "mat"])
def test_files_and_scores_follow(format, recording, tmp_path):
    start = datetime(2020, 1, 2, 3, 4, 5, tzinfo=UTC)
    raw = with_triggers(replace(recording, start=start), {500: 9}).to_mne().crop(1)
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    source = es.read(tmp_path / "x_raw.fif")
    run = es.clean_files(
        tmp_path / "x_raw.fif", tmp_path / "out", [Butterworth(), TO_100], format=format
    )
    result = es.read(run.folder / run.files[0].output)
    assert (result.sfreq, result.n_times, result.start) == (100, 1100, source.start)
    expected = to_100(es.butterworth(source.data, 250, 0.5, 40))
    assert_close(result.data, expected, 1e-3)
    assert [e.label for e in result.events] == [e.label for e in source.events]
    np.testing.assert_allclose(
        [e.onset for e in result.events], [e.onset for e in source.events], atol=0.006
    )
    scores = pd.read_csv(run.folder / "metrics.csv")
    assert_close(scores["mse"].to_numpy(), es.metrics.mse(to_100(source.data), expected), 1e-6)
    assert set(pd.read_csv(run.folder / "stage_metrics.csv")["step"]) == {"butterworth"}
    assert "Cleaned 1 of 1" in es.write_report(run.folder).read_text()


@pytest.mark.parametrize("name", ["test_uneven_samp.edf", "test_bdf_stim_channel.bdf", "test.vhdr"])
@pytest.mark.parametrize("format", ["fif", "edf"])
def test_real_files_keep_their_channels_and_events(name, format, data, tmp_path):
    source = es.read(data / "formats" / name)
    run = es.clean_files(data / "formats" / name, tmp_path, TO_100, format=format)
    result = es.read(run.folder / run.files[0].output)
    assert [c.name for c in result.other] == [c.name for c in source.other]
    assert [e.label for e in result.events] == [e.label for e in source.events]
    assert result.duration == pytest.approx(source.duration, abs=0.01)


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_raw_follows(is_dated, recording):
    start = datetime(2020, 1, 2, tzinfo=UTC) if is_dated else None
    raw = replace(recording, start=start).to_mne().crop(0.5)
    result = es.clean(raw, TO_100)
    assert_close(result.get_data(), to_100(raw.get_data()))
    assert (result.info["sfreq"], result.info["lowpass"], result.first_samp) == (100, 50, 50)
    assert result.info["meas_date"] == start
    np.testing.assert_allclose(result.annotations.onset, raw.annotations.onset)


def test_epochs_and_an_evoked_follow(recording):
    epochs = mne.Epochs(recording.to_mne(), tmin=-0.204, tmax=0.8, verbose="error")
    for given in (epochs, epochs.average()):
        result = es.clean(given, TO_100)
        assert_close(result.get_data(), to_100(given.get_data()))
        np.testing.assert_allclose(result.times[:2], [-0.204, -0.194])
        assert result.baseline == given.baseline
    np.testing.assert_array_equal(es.clean(epochs, TO_100).events, epochs.events)


def test_the_studies_take_such_a_recipe(cohort, tmp_path):
    recipe = tmp_path / "slow.toml"
    recipe.write_text(es.Recipe([Butterworth(), TO_100], "slow").to_toml())
    ranking = es.compare(cohort / "a", [recipe, "butterworth"], ground_truth=True)["ranking"]
    harms = ranking.set_index("recipe")["harm"]
    assert harms["slow"] == pytest.approx(harms["butterworth"], abs=0.02)
    assert (
        cli("features", cohort / "a", "-o", tmp_path / "f", "--recipe", recipe, "--window", 0, 2)
        == 0
    )
    assert (
        cli("decompose", cohort / "a", "-o", tmp_path / "d", "--recipe", recipe, "--method", "dwt")
        == 0
    )
    assert es.read(tmp_path / "d/one_raw.fif").sfreq == 100
