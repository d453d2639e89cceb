"""What `auto` removes live, and what it must keep."""

import numpy as np
import pytest

import brain_waves
import eegsieve as es
import lasting_artifacts as lasting
from streams import fit, labels_of, rms, streamed
from support import NAMES, load_module

SFREQ, MINUTE = 200, 12_000


@pytest.fixture(scope="module")
def rest(eeg):
    return lasting.resting(eeg, SFREQ, brain_waves.N_TIMES)


def error(clean, dirty, sfreq=SFREQ, recipe="auto", **options):
    """What is left of the artifact in the second half, as a share of it, and the stream."""
    half = clean.shape[1] // 2
    plain = fit(dirty[:, :half], "clinical", sfreq)
    truth, before = (streamed(plain.stream(), x[:, half:]) for x in (clean, dirty))
    stream = fit(dirty[:, :half], recipe, sfreq).stream(**options)
    after = streamed(stream, dirty[:, half:])
    return lasting.size(after - truth, sfreq) / lasting.size(before - truth, sfreq), stream


def test_the_known_truth_is_met(data, simd):
    check = load_module(data.parent / "checks/ground_truth.py")
    limits = {"blink": 0.06, "muscle": 0.2, "both": 0.1}
    for kind, clean, dirty in list(check.cases([data / "rest/Subject00_1.edf"]))[1:]:
        order = [check.CHANNELS.index(name) for name in NAMES]
        left, stream = error(clean[order], dirty[order])
        assert left < limits[kind]
        assert labels_of(stream).count("removed/muscle") == (0 if kind == "blink" else 6)


def test_less_delay_leaves_more(rest):
    dirty = rest + brain_waves.blinks()
    left = [error(rest, dirty, max_delay=each)[0] for each in (None, 0.05, 0)]
    assert left == sorted(left)
    assert left[0] < 0.1
    assert left[-1] < 0.5


def test_a_blink_is_told_while_it_lasts(rest):
    blinks = brain_waves.blinks()
    stream = fit((rest + blinks)[:, :MINUTE], "auto", SFREQ).stream()
    peak = MINUTE + blinks[0, MINUTE:].argmax()
    stream.push((rest + blinks)[:, peak - 200 : peak + stream.delay])
    [episode] = stream.ongoing
    assert episode.label == "removed/eye"
    assert 0.6 < episode.onset < 1


def test_between_episodes_only_the_drift_filters_tail_changes(rest):
    dirty = rest + brain_waves.blinks() * (np.arange(rest.shape[1]) < MINUTE + 1000)
    stream, plain = (fit(dirty[:, :MINUTE], name, SFREQ).stream() for name in ("auto", "clinical"))
    change = streamed(stream, dirty) - streamed(plain, dirty)
    assert not change[:, : round(stream.events[0].onset * SFREQ)].any()
    for onset, duration, _ in stream.events:
        change[:, round(onset * SFREQ) : round((onset + duration) * SFREQ)] = np.nan
    assert np.nanmax(abs(np.diff(change))) * SFREQ < 5  # microvolts a second
    assert abs(change[:, -SFREQ:]).max() < 0.02


@pytest.mark.parametrize("max_delay", [None, 0.05])
@pytest.mark.parametrize("montage", brain_waves.MONTAGES)
def test_slow_waves_stay_after_a_calibration_with_blinks(rest, montage, max_delay):
    names = brain_waves.MONTAGES[montage]
    awake = brain_waves.wired(rest + brain_waves.blinks(), names).data
    cleaner, plain = (fit(awake, recipe, SFREQ, names) for recipe in ("auto", "clinical"))
    for kind in ("slow waves", "K-complexes", "deep sleep"):
        for field in brain_waves.SLOW_FIELDS:
            x = brain_waves.wired(rest + brain_waves.slow_waves(kind, field), names).data
            result = streamed(cleaner.stream(max_delay=max_delay), x)
            truth = streamed(plain.stream(), x)
            assert rms(result[0]) ** 2 > (0.9 if len(names) < 3 else 0.98) * rms(truth[0]) ** 2, (
                kind,
                field,
            )


def test_patients_keep_their_discharges(data):
    check = load_module(data.parent / "checks/real_eeg.py")
    awake = es.clean(
        check.motor(data / "motor_imagery/S002R08.edf"), es.steps.Resample(new_sfreq=200)
    )
    names = check.ICU
    from by_montage import wired

    cleaner, plain = (es.fit(wired(awake, names), recipe) for recipe in ("auto", "clinical"))
    assert "eyes 1" in cleaner.patterns
    for path in data.glob("icu/*.mat"):
        x = wired(check.icu(path), names).data
        after, before = (
            check.band(streamed(each.stream(), x)[0], SFREQ, 0.5, 20) for each in (cleaner, plain)
        )
        assert rms(after) ** 2 > 0.9 * rms(before) ** 2, path.name


def test_mains_that_came_later_are_no_muscle(data):
    check = load_module(data.parent / "checks/ground_truth.py")
    _, clean, dirty = list(check.cases([data / "rest/Subject00_1.edf"]))[2]
    cleaner = fit(dirty, "auto", SFREQ, check.CHANNELS)
    pattern = (dirty - clean)[:, 800] / abs((dirty - clean)[:, 800]).max()
    stream = cleaner.stream()
    streamed(stream, clean + np.outer(80 * pattern, np.sin(0.6 * np.pi * np.arange(24_000))))
    assert sum(e.duration for e in stream.events if e.label == "removed/muscle") < 1


@pytest.mark.parametrize("sfreq", [250, 500])
def test_tense_muscle_goes(eeg, simd, sfreq):
    clean = lasting.resting(eeg, sfreq, 80 * sfreq)
    dirty = clean + lasting.tense_muscles(clean.shape[1], sfreq)
    assert error(clean, dirty, sfreq)[0] < 0.45
    assert "leaves tense muscle" in error(clean, dirty, sfreq, max_delay=0)[1].notes[-1]


def test_the_heartbeat_goes_without_an_ecg(eeg, simd):
    clean = lasting.resting(eeg, 250, 30_000)
    dirty = clean + lasting.heart_field(lasting.ecg(30_000, 250))
    assert error(clean, dirty, 250)[0] < 0.6


def test_the_heartbeat_goes_by_the_ecg_if_the_stream_has_it(eeg, simd):
    clean, ecg = lasting.resting(eeg, 250, 30_000), lasting.ecg(30_000, 250)
    dirty, beside = clean + lasting.heart_field(ecg), es.OtherChannel("ECG", 900 * ecg, "ecg")
    recording = es.Recording(dirty, 250, NAMES, other=[beside])
    cleaner, plain = (es.fit(recording, recipe) for recipe in ("auto", "clinical"))
    truth, before = (streamed(plain.stream(), x) for x in (clean, dirty))
    after = streamed(cleaner.stream(ch_names=[*NAMES, "ECG"]), np.vstack([dirty, beside.data]))
    np.testing.assert_array_equal(after[-1], beside.data)
    assert lasting.size(after[:-1] - truth, 250) < 0.5 * lasting.size(before - truth, 250)
    assert "for want of the ECG" in cleaner.stream().notes[-1]


def test_pops_go_once_the_calibration_had_one(rest, simd):
    rest = rest + lasting.hum(rest.shape, SFREQ, 50)  # which hides them until it has gone
    dirty = rest.copy()
    for first, row in ((3000, 4), (8000, 9), (18_000, 12), (24_000, 5)):
        dirty[row, first:] += 200 * np.exp(-np.arange(rest.shape[1] - first) / (0.3 * SFREQ))
    left, stream = error(rest, dirty)
    assert [
        event.onset for event in stream.events if event.label == "removed/pop"
    ] == pytest.approx([15, 45], abs=0.02)
    assert left < 0.25


def test_a_large_artifact_that_stays_is_marked(rest, simd):
    stream, x = fit(rest, "clinical", SFREQ).stream(), rest.copy()
    x[:, 5020:5160] += 400 * np.sin(np.linspace(0, 8 * np.pi, 140))
    streamed(stream, x)
    assert stream.events == [es.Event(25, 1, "remaining/large")]


def test_without_a_high_pass_the_offsets_stay_and_the_blinks_go(rest):
    recipe = es.Recipe.load("auto").with_settings({"remove_artifacts.drift": False})
    x = rest + brain_waves.blinks() + 50_000
    result = streamed(fit(x - 50_000, recipe, SFREQ).stream(), x)
    assert abs(result.mean() - 50_000) < 5
    assert lasting.size(result - 50_000 - rest, SFREQ) < 0.15 * lasting.size(
        x - 50_000 - rest, SFREQ
    )
