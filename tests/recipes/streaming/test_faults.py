"""Lost samples, and channels that go flat or wild."""

import numpy as np
import pytest

import eegsieve as es
from lasting_artifacts import resting
from streams import fit, labels_of, rms, streamed
from support import NAMES

SFREQ, C3 = 250, NAMES.index("C3")
SPAN = slice(10 * SFREQ, 14 * SFREQ)
OTHERS = np.arange(len(NAMES)) != C3
RECIPES = {
    "auto": "auto",
    "average": [es.steps.CommonAverage(), es.steps.Butterworth()],
    "sphara": [es.steps.Butterworth(), es.steps.Sphara(n_harmonics=10)],
    "butterworth": "butterworth",
    "swt": "swt",
}
MIXING = ["auto", "average", "sphara"]


@pytest.fixture(scope="module")
def raw(eeg):
    """With offsets and mains."""
    x = resting(eeg, SFREQ, 90 * SFREQ)[:, SFREQ:]
    hum = 30 * np.sin(2 * np.pi * 50 / SFREQ * np.arange(x.shape[1]))
    return x + hum + np.linspace(-50_000, 50_000, len(x))[:, None] + 1234


@pytest.fixture(scope="module")
def cleaners(raw):
    return {name: fit(raw[:, : 60 * SFREQ], recipe, SFREQ) for name, recipe in RECIPES.items()}


def without_level(change):
    """A stream keeps slow potentials, so its level takes half a minute to forget a fault."""
    return es.butterworth(change, SFREQ, 0.3, None)


@pytest.fixture
def later(raw):
    return raw[:, 60 * SFREQ :].copy()


@pytest.mark.parametrize("name", RECIPES)
@pytest.mark.parametrize(
    ("rows", "label"), [(C3, "missing/C3"), (slice(None), "missing")], ids=["one", "all"]
)
@pytest.mark.parametrize(("first", "count"), [(2500, 1), (2500, 60), (0, 30)])
def test_a_hole_spoils_only_its_own_stretch(cleaners, later, name, rows, label, first, count):
    sound, stream = streamed(cleaners[name].stream(), later), cleaners[name].stream()
    later[rows, first : first + count] = np.inf if count == 1 else np.nan
    result = streamed(stream, later, [25])
    np.testing.assert_array_equal(np.isfinite(result), np.isfinite(later))
    assert es.Event(first / SFREQ, count / SFREQ, label) in stream.events
    assert np.nanmax(abs(result - sound)[:, 2 * SFREQ * (name == "swt") :]) < 80
    after = (result - sound)[:, first + 4 * SFREQ :]
    assert rms(without_level(after)) < 0.1
    assert rms(after) < 0.5


def test_a_fault_is_told_at_once_and_only_once(cleaners, later):
    stream, later[C3, 500:] = cleaners["auto"].stream(), np.nan
    with pytest.warns(UserWarning, match="missing/C3 from 2.000 s on") as told:
        stream.push(later[:, :600])
    assert (len(told), stream.bads) == (1, ["C3"])
    assert es.Event(2.0, 0.4, "missing/C3") in stream.ongoing


def spoil(x, fault):
    noise = np.random.default_rng(0).normal(size=SPAN.stop - SPAN.start)
    time = np.arange(len(noise)) / SFREQ
    if fault == "jump":
        x[C3, SPAN.start :] += 20_000
    elif fault in ("held", "zero", "rail"):
        x[C3, SPAN] = {"held": x[C3, SPAN.start], "zero": 0, "rail": 187_500}[fault]
    else:
        waves = {"noise": 200 * noise, "storm": 1e6 * noise, "swing": 3000 * np.sin(9 * time)}
        x[C3, SPAN] += waves[fault]
    return x


@pytest.mark.parametrize("name", MIXING)
@pytest.mark.parametrize("fault", ["held", "zero", "rail", "jump", "noise", "storm", "swing"])
def test_a_flat_or_wild_channel_does_not_spread(cleaners, later, simd, name, fault):
    sound, stream = streamed(cleaners[name].stream(), later), cleaners[name].stream()
    result = streamed(stream, spoil(later, fault), [25])
    change, size = result - sound, rms(sound)
    # The start of a swing passes before it is beyond all that the brain can do.
    assert rms(change[OTHERS, SPAN]) < (0.5 if fault == "swing" else 0.2) * size
    assert rms(change[C3, SPAN][2 * SFREQ :]) < size
    after = change[:, SPAN.stop + 5 * SFREQ :]
    assert rms(without_level(after)) < 0.02 * size
    assert rms(after) < 0.1 * size
    faults = [event for event in stream.events if event.label.endswith("/C3")]
    assert faults[0].onset == pytest.approx(10, abs=0.15)
    assert faults[0].label == ("removed/dropout/C3" if fault == "held" else "removed/wild/C3")
    assert faults[-1].onset + faults[-1].duration < 15.1


def test_several_channels_may_be_wild_from_the_start(cleaners, later):
    sound = streamed(cleaners["average"].stream(), later)
    later[:3] += np.random.default_rng(0).normal(0, 2000, later[:3].shape)
    stream = cleaners["average"].stream()
    with pytest.warns(UserWarning, match="removed/wild"):
        result = stream.push(later)
    assert sorted(stream.bads) == sorted(NAMES[:3])
    assert rms((result - sound)[3:, 3 * SFREQ :]) < 0.2 * rms(sound)


def test_a_recipe_that_mixes_nothing_only_reports(cleaners, later):
    stream = cleaners["butterworth"].stream()
    result = streamed(stream, spoil(later, "noise"))
    assert labels_of(stream) == ["remaining/wild/C3"]
    assert rms(result[C3, SPAN]) > 80


def test_real_blinks_muscle_and_discharges_are_no_faults(data):
    awake = [es.read(data / f"motor_imagery/S00{n}R04.edf") for n in (1, 2, 7)]
    ill = [es.read(path, sfreq=200) for path in sorted(data.glob("icu/*.mat"))]
    for recording in awake + ill:
        x = np.asarray(recording.data)
        stream = es.fit(x[:, :2000], es.steps.CommonAverage(), recording.sfreq).stream()
        streamed(stream, x)
        assert not [label for label in labels_of(stream) if "wild" in label]
