"""A cleaner takes what it has learnt out of later data, and leaves the brain in any state."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample_poly

import eegsieve as es
from brain_waves import MONTAGES, N_TIMES, SFREQ, SLOW_FIELDS, STEADY, blinks, slow_waves, wired
from eegsieve.studies import simulation
from support import NAMES

HALF = N_TIMES // 2
ICU = "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def rest(eeg):
    return resample_poly(eeg, 2, 5, axis=1)[:, 1000 : 1000 + N_TIMES]


def muscle():
    return simulation.muscle(NAMES, N_TIMES, SFREQ, np.random.default_rng(2))


def pops():
    x = np.zeros((len(NAMES), N_TIMES))
    for number, start in enumerate(range(1100, N_TIMES - 400, 3000)):
        x[8 + number % 6, start : start + 400] = 500 * np.exp(-np.arange(400) / 60)
    return x


def applied(cleaner, x, size=None):
    """Within 1 to 30 Hz. With a `size` in epochs, which are then laid end to end."""
    size = size or x.shape[1]
    epochs = x[:, : x.shape[1] // size * size].reshape(len(x), -1, size).swapaxes(0, 1)
    return es.butterworth(np.hstack(cleaner.apply(epochs)), SFREQ, 1, 30)


def with_and_without_episodes(awake):
    return es.fit(awake, es.steps.RemoveArtifacts()), es.fit(awake, STEADY)


@pytest.mark.parametrize("size", [None, 400, 200], ids=["whole", "2 s", "1 s"])
@pytest.mark.parametrize("artifact", [blinks, muscle, pops])
def test_what_was_learnt_goes(artifact, size, rest):
    dirty = rest + artifact()
    cleaner, plain = with_and_without_episodes(es.Recording(dirty[:, :HALF], SFREQ, NAMES))
    truth = applied(plain, rest[:, HALF:], size)
    before, after = (applied(each, dirty[:, HALF:], size) - truth for each in (plain, cleaner))
    assert np.linalg.norm(after) < (0.15 if artifact is blinks else 0.35) * np.linalg.norm(before)


def test_what_the_calibration_lacked_stays(rest):
    awake = es.Recording(rest + muscle(), SFREQ, NAMES)
    cleaner, plain = with_and_without_episodes(awake)
    assert "had no blinks" in str(cleaner)
    later = rest + blinks()
    assert applied(cleaner, later)[0].std() > 0.99 * applied(plain, later)[0].std()


@pytest.mark.parametrize("montage", MONTAGES)
def test_a_cleaner_of_waking_blinks_leaves_sleep_whole(montage, rest):
    cleaner, plain = with_and_without_episodes(wired(rest + blinks() + muscle(), MONTAGES[montage]))
    assert "eyes 1" in cleaner.patterns
    for kind in ("slow waves", "K-complexes", "deep sleep"):
        for field in SLOW_FIELDS:
            asleep = wired(rest + slow_waves(kind, field), MONTAGES[montage]).data
            for size, least in ((None, 0.97), (30 * SFREQ, 0.97), (2 * SFREQ, 0.9)):
                kept, whole = (applied(each, asleep, size)[0].var() for each in (cleaner, plain))
                assert kept > least * whole, (kind, field, size, kept / whole)


@pytest.mark.parametrize("subject", ["S001", "S007"])
def test_real_blinks_teach_nothing_against_real_sleep(subject, data):
    awake = es.read(data / f"motor_imagery/{subject}R04.edf").pick(["Fp1", "Cz", "O1"])
    cleaner, plain = with_and_without_episodes(es.clean(awake, es.steps.Resample(new_sfreq=SFREQ)))
    assert "eyes 1" in cleaner.patterns
    asleep = loadmat(data / "sleep/mcsleep.mat")["Y"]
    for size in (None, 2 * SFREQ):
        assert (
            applied(cleaner, asleep, size)[0].var() > 0.98 * applied(plain, asleep, size)[0].var()
        )


@pytest.mark.parametrize("montage", [NAMES, MONTAGES["three"]], ids=len)
def test_other_peoples_discharges_are_as_safe_as_under_clean(montage, rest, data):
    cleaner, plain = with_and_without_episodes(wired(rest + blinks() + muscle() + pops(), montage))
    for path in sorted(data.glob("icu/*.mat")):
        x = np.nan_to_num(loadmat(path)["seg"][[ICU.index(name) for name in montage]])
        results = cleaner.apply(x), plain.apply(x), es.clean(es.Recording(x, SFREQ, montage)).data
        # Experts labelled these ten seconds. Above this band, some patients have muscle activity.
        kept, whole, by_clean = (
            es.butterworth(y, SFREQ, 0.5, 12)[:, 4000:6000].var() for y in results
        )
        assert min(0.95 * whole, by_clean) < kept < 1.03 * whole, path.name


def test_mains_that_the_calibration_lacked_is_not_taken_for_muscle(rest):
    cleaner, plain = with_and_without_episodes(wired(rest + muscle(), ["T3", "C3", "O1"]))
    hum = np.outer([1, 0.2, 0], 150 * np.sin(2 * np.pi * 60 / SFREQ * np.arange(N_TIMES)))
    later = wired(rest, ["T3", "C3", "O1"]).data + hum
    np.testing.assert_array_equal(cleaner.apply(later), plain.apply(later))


def test_tension_that_never_rests_stays_as_under_clean(rest):
    cleaner, plain = with_and_without_episodes(wired(rest + muscle(), ["T3", "C3", "O1"]))
    later = wired(rest, ["T3", "C3", "O1"]).data
    later[0] += es.butterworth(np.random.default_rng(0).normal(0, 60, N_TIMES), SFREQ, 25, None)
    np.testing.assert_array_equal(cleaner.apply(later), plain.apply(later))
