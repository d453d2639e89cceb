"""What `auto` must leave of the brain, under `clean`, a cleaner and a stream alike."""

import mne
import numpy as np
import pytest

import brain_waves
import eegsieve as es
from lasting_artifacts import hum, resting
from streams import fit, rms, streamed
from support import NAMES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SFREQ, N_TIMES = 200, 12_000
TIME = np.arange(N_TIMES) / SFREQ
ONSETS = np.arange(5, 55, 8)
SINCE = np.where(ONSETS[0] <= TIME, (TIME - ONSETS[0]) % 8, 7)
ROUTES = ["clean", "cleaner", "stream"]


@pytest.fixture(scope="module")
def rest(eeg):
    return resting(eeg, SFREQ, brain_waves.N_TIMES)


@pytest.fixture(scope="module")
def awake(rest):
    """With blinks, and with bursts of muscle at a temple."""
    noise = np.random.default_rng(0).normal(0, 60, N_TIMES)
    bursts = es.butterworth(noise, SFREQ, 20, None) * (TIME % 7 > 6)
    return (rest + brain_waves.blinks())[:, :N_TIMES] + np.outer(around("T3"), bursts)


@pytest.fixture(scope="module")
def later(rest):
    return rest[:, N_TIMES : 2 * N_TIMES]


@pytest.fixture(scope="module")
def routes(awake):
    cleaner = fit(awake, "auto", SFREQ)
    return {
        "clean": lambda x: es.clean(x, "auto", SFREQ, NAMES),
        "cleaner": cleaner.apply,
        "stream": lambda x: streamed(cleaner.stream(), x),
    }


def around(site):
    near = {"T3": ["F7", "T5", "C3"], "Fp1": ["F7", "F3", "Fp2"], "Cz": ["Fz", "Pz", "C3", "C4"]}
    return np.array([1.0 if name == site else 0.4 * (name in near[site]) for name in NAMES])


def bell(at, width):
    return np.exp(-0.5 * ((SINCE - at) / width) ** 2)


def kept(route, background, signal):
    return np.vdot(route(background + signal) - route(background), signal) / np.vdot(signal, signal)


SIGNALS = {
    "40 Hz": ("T3", 30 * np.sin(2 * np.pi * 40 * TIME) * bell(1, 0.4)),
    "onset": ("T3", 40 * np.sin(2 * np.pi * (36 - 2 * SINCE) * SINCE) * bell(2, 0.8)),
    "run of spikes": ("T3", sum(-120 * bell(at, 0.008) for at in 1 + np.arange(15) / 14)),
    "frontal spikes": ("Fp1", -200 * bell(1, 0.015) - 80 * bell(1.2, 0.07)),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", SIGNALS)
def test_fast_and_sharp_signals_stay(routes, later, route, kind):
    site, course = SIGNALS[kind]
    assert 0.9 < kept(routes[route], later, np.outer(around(site), course)) < 1.05


@pytest.mark.parametrize("route", ROUTES)
def test_a_p3_keeps_its_height_and_gets_no_false_wave(routes, later, route):
    wave = np.outer(around("Cz"), 10 * bell(1, 0.1))
    change = (routes[route](later + wave) - routes[route](later))[NAMES.index("Cz")]
    trials = np.array([change[onset * SFREQ :][: 2 * SFREQ] for onset in ONSETS])
    evoked = trials.mean(axis=0) - trials[:, 100:130].mean()
    assert evoked.max() > 9.5
    assert evoked.min() > -0.7


def test_an_epoch_keeps_its_slow_potential(routes, later):
    epochs = es.butterworth(later, SFREQ, 0.5, None).reshape(19, -1, SFREQ).swapaxes(0, 1)
    wave = np.outer(around("Cz"), np.clip(20 * (TIME[:SFREQ] - 0.3), 0, 8))
    change = (routes["cleaner"](epochs + wave) - routes["cleaner"](epochs)).mean(axis=0)
    assert rms(change - change[:, :40].mean(axis=1, keepdims=True) - wave) < 0.05 * rms(wave)


def test_only_the_recordings_own_grid_goes(later):
    response = np.outer(around("Cz"), 3 * np.sin(2 * np.pi * 60 * TIME))
    background = later + hum(later.shape, SFREQ, 50)
    assert kept(lambda x: es.clean(x, "auto", SFREQ, NAMES), background, response) > 0.95


def test_inside_the_skull_all_fast_activity_stays(awake):
    info = mne.create_info([f"H{n}" for n in range(19)], SFREQ, "seeg")
    result = 1e6 * es.clean(mne.io.RawArray(1e-6 * awake, info)).get_data()
    before, after = (es.butterworth(x, SFREQ, 20, 45) for x in (awake, result))
    assert rms(after - before) < 0.01 * rms(before)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("height", [2e5, 1e12])
def test_a_wild_sample_harms_only_its_own_moment(routes, later, route, height):
    sound = later + hum(later.shape, SFREQ, 50) * (route == "clean")
    spoilt = sound.copy()
    spoilt[4, 6000] = height
    change = routes[route](spoilt) - routes[route](sound)
    assert rms(change[4, abs(TIME - 30) > 2]) < 0.5


def test_railed_samples_do_not_spoil_a_cleaner(routes, awake):
    spoilt = awake.copy()
    spoilt[4, 6000:6010] = 187_500
    expected = routes["cleaner"](awake)
    assert rms(fit(spoilt, "auto", SFREQ).apply(awake) - expected) < 0.05 * rms(expected)


def test_a_stream_checks_its_unit_on_the_first_real_samples(awake, later):
    stream = fit(awake, "auto", SFREQ).stream()
    stream.push(np.zeros((19, 2 * SFREQ)))
    with pytest.raises(ValueError, match="unit"):
        stream.push(1e-6 * later)


def test_blinks_locked_to_a_stimulus_leave_no_false_difference(later):
    field = brain_waves.blinks()[:, brain_waves.blinks()[0].argmax()]
    blinks = np.outer(150 * field / field[0], bell(1, 0.08))
    change = np.subtract(*(es.clean(x, "auto", SFREQ, NAMES) for x in (later + blinks, later)))
    trials = np.array([change[0, onset * SFREQ :][: 2 * SFREQ] for onset in ONSETS])
    assert abs(trials[:, 170:230].mean() - trials[:, 100:140].mean()) < 3


def test_the_default_steps_are_those_of_auto():
    steps = es.Recipe.load("auto").steps
    assert es.steps.RemoveArtifacts() in steps
    assert es.steps.FindBadChannels() in steps
