from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import eegsieve as es
from eegsieve.checking.workloads import relative_error
from eegsieve.studies import simulation
from lasting_artifacts import ecg, hum
from support import NAMES, assert_close, load_module

CHANNELS = simulation.CHANNELS


def error(result, truth, sfreq):
    return relative_error(*(es.butterworth(x, sfreq, 1, 45) for x in (result, truth)))


def contaminated(truth, names, sfreq):
    shape = (names, truth.shape[1], sfreq, np.random.default_rng(5))
    return truth + simulation.blinks(*shape) + simulation.muscle(*shape)


@pytest.fixture
def brain():
    return simulation.brain(15_000, 250, np.random.default_rng(1))


def test_meets_the_targets_on_real_blinks_sleep_and_discharges(data):
    figures = list(load_module(data.parent / "checks/real_eeg.py").figures())
    assert len(figures) > 20
    assert [name for name, value, low, high in figures if not low <= value <= high] == []


def test_meets_the_ground_truth_targets(data):
    check = load_module(data.parent / "checks/ground_truth.py")
    scores = check.score(check.auto, check.public_trials())
    assert {kind: value for kind, value in scores.items() if value > check.TARGETS[kind]} == {}


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
@pytest.mark.parametrize(
    ("names", "share"), [(NAMES, 0.15), (["Fp1", "Fp2", "T3", "T4"], 0.3)], ids=["19", "4"]
)
def test_other_rates_and_montages(sfreq, names, share, eeg):
    truth = resample_poly(eeg[[NAMES.index(name) for name in names], :40_000], sfreq, 500, axis=1)
    dirty = contaminated(truth, names, sfreq)
    assert error(es.clean(dirty, "auto", sfreq, names), truth, sfreq) < share * error(
        dirty, truth, sfreq
    )


def test_same_on_every_backend_and_in_any_unit(brain, backend, dtype):
    dirty = contaminated(brain, CHANNELS, 250)
    expected = es.clean(dirty, sfreq=250, ch_names=CHANNELS)
    result = es.clean((1e-6 * dirty).astype(dtype), sfreq=250, ch_names=CHANNELS, **backend)
    assert_close(result, 1e-6 * expected, 1e-5, 1e-4)
    np.testing.assert_array_equal(es.clean(dirty, sfreq=250, ch_names=CHANNELS), expected)


def test_keeps_eyes_closed_alpha(data):
    before = es.read(data / "motor_imagery/S001R02.edf")
    alpha = [es.metrics.band_power(each.data, 160)[:, 2] for each in (before, es.clean(before))]
    np.testing.assert_allclose(*alpha, rtol=0.05)


def test_keeps_seizures_and_says_what_it_skipped(data):
    seizures = [es.read(file, 173.61) for file in sorted((data / "bonn/S").iterdir())]
    for before, after in zip(seizures, es.clean(seizures), strict=True):
        assert es.metrics.correlation(before.data[0], after.data[0]) > 0.95
    assert any("Blinks and eye movements were skipped" in note for note in after.notes)


def test_real_blinks_and_jaw_clenches(data):
    names = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
    raw = es.read(data / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", ch_names=names)
    steady = es.clean(raw, "clinical").data
    cleaned = es.clean(raw).data
    for row, start, end in ((0, 4.7, 6), (2, 8.7, 9.4)):
        span = slice(int(start * 250), int(end * 250))
        assert cleaned[row, span].std() < 0.4 * steady[row, span].std()
    assert_close(cleaned[:, 30 * 250 : 50 * 250], steady[:, 30 * 250 : 50 * 250], 1e-3)


@pytest.mark.parametrize("mains", [50.0, 59.9])
def test_removes_mains_harmonics_and_drift_to_the_very_edge(mains, brain):
    time = np.arange(brain.shape[1]) / 250
    hum = 200 * np.sin(2 * np.pi * mains * time + 1) + 30 * np.sin(4 * np.pi * mains * time)
    result = es.clean(es.Recording(brain + hum + 60_000 + 80 * time, 250, CHANNELS))
    assert result.notes == [f"Removed mains at {mains:.1f}, {2 * mains:.1f} Hz."]
    assert abs(result.data - es.clean(brain, sfreq=250, ch_names=CHANNELS)).max() < 10


def test_reports_a_pop_a_lone_blink_and_a_dead_channel(brain):
    dirty = brain.copy()
    dirty[8, 5000:] += 400 * np.exp(-np.arange(10_000) / 100)
    dirty[:, 10_000:10_500] += 1.5 * simulation.blinks(CHANNELS, 500, 250, np.random.default_rng(0))
    dirty[12] = 187_500
    result = es.clean(es.Recording(dirty, 250, CHANNELS))
    found = {event.label: event for event in result.events}
    for label, moment in (("removed/pop", 20), ("removed/eye", 41)):
        assert found[label].onset - 0.6 < moment < found[label].onset + found[label].duration + 0.6
    assert "Interpolated bad channels: P7." in result.notes
    live = np.arange(19) != 12
    assert error(result.data[live], brain[live], 250) < 0.05
    assert error(result.data[12], es.interpolate_bads(brain, CHANNELS, "P7")[12], 250) < 0.1


def test_the_step_alone_zeroes_only_a_channel_without_signal(brain):
    brain[12] = 187_500
    marked = es.Recording(brain, 250, CHANNELS, bads=["C3"])
    result = es.clean(marked, es.steps.RemoveArtifacts())
    assert "Dead channels were set to zero: P7." in result.notes
    assert not result.data[12].any()
    assert error(result.data[8], brain[8], 250) < 0.002
    assert result.bads == ["C3", "P7"]


def test_eeg_between_long_dropouts_is_not_taken_for_an_artifact(brain):
    brain[:, 2000:12_000] = 0
    with pytest.warns(UserWarning, match="too much of it is flat"):
        assert error(es.clean(brain, sfreq=250, ch_names=np.array(CHANNELS)), brain, 250) < 0.01


def test_clean_eeg_is_left_alone(brain):
    result = es.clean(es.Recording(brain, 250, CHANNELS))
    assert (result.events, result.notes) == ([], [])
    assert error(result.data, brain, 250) < 0.002


def test_long_recordings_are_cleaned_across_their_blocks():
    truth = simulation.brain(700 * 100, 100, np.random.default_rng(2))
    dirty = contaminated(truth, CHANNELS, 100)
    result = es.clean(dirty, sfreq=100, ch_names=CHANNELS)
    seams = np.r_[22_800:23_800, 46_200:47_200]
    assert error(result[:, seams], truth[:, seams], 100) < 0.2 * error(
        dirty[:, seams], truth[:, seams], 100
    )


@pytest.mark.parametrize("n_times", [1, 2, 40, 700])
def test_short_or_nameless_data_is_cleaned_as_far_as_is_safe(n_times, recording):
    with pytest.warns(UserWarning, match="no channel is known to be frontal"):
        es.clean(recording.data, sfreq=250)
    result = es.clean(replace(recording, data=recording.data[:, :n_times], other=[]))
    assert np.isfinite(result.data).all()
    assert any("8 s" in note or "Flat" in note for note in result.notes)


def test_meets_the_targets_on_heart_mains_tension_few_channels_and_epochs(data, monkeypatch):
    monkeypatch.syspath_prepend(data.parent / "checks")
    figures = list(load_module(data.parent / "checks/more_artifacts.py").figures())
    assert len(figures) > 20
    assert [name for name, value, limit in figures if not value <= limit] == []


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@given(
    st.sampled_from([1, 2, 3, 4, 6, 17, 19]),
    st.sampled_from([10, 64, 100, 120, 125, 173.61, 512, 2000]),
    st.sampled_from([1.9, 7.99, 8.01, 13, 31]),
    st.sets(st.sampled_from(["hum", "ecg", "twins", "dropout", "marks", "gaps", "spike", "volts"])),
)
def test_any_recording_gives_finite_samples_and_stays_as_it_was(count, sfreq, seconds, traits):
    rng, n_times = np.random.default_rng(count), max(round(seconds * sfreq), 2)
    x = simulation.brain(n_times, sfreq, rng) + simulation.blinks(CHANNELS, n_times, sfreq, rng)
    beat = ecg(n_times, sfreq)
    x = (x + 40 * beat + hum(x.shape, sfreq, 50) * ("hum" in traits))[:count]
    x[-1] = x[0] if "twins" in traits else x[-1]
    x[count // 2, n_times // 3 : n_times // 2] *= "dropout" not in traits
    x[0, n_times // 4] += 1e6 * ("spike" in traits)
    given = es.Recording(
        x * (1e-6 if "volts" in traits else 1),
        sfreq,
        CHANNELS[:count],
        events=[es.Event(seconds / 5, seconds / 2, "BAD_")] * ("marks" in traits),
        other=[es.OtherChannel("ECG", 900 * beat, "ecg")] * ("ecg" in traits),
        gaps=list(range(n_times // 7 + 1, n_times, n_times // 7 + 1)) * ("gaps" in traits),
    )
    before = given.data.copy()
    for result in (es.clean(given), es.fit(given).apply(given)):
        assert np.isfinite(result.data).all()
        assert abs(result.data).max() < 4 * abs(before).max()
    np.testing.assert_array_equal(given.data, before)
