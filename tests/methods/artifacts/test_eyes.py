"""The eye stage takes the eyes' signals and leaves the brain's, on any montage."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

import eegsieve as es
from brain_waves import (
    BANANA,
    MONTAGES,
    N_TIMES,
    SFREQ,
    SLOW_FIELDS,
    STEADY,
    blinks,
    course_of,
    slow_waves,
    wired,
)
from eegsieve.methods.spatial.electrodes import Derivation, derivation_of, derivations_of
from support import NAMES, ROOT, load_module


@pytest.fixture(scope="module")
def rest(eeg):
    return resample_poly(eeg, 2, 5, axis=1)[:, 1000 : 1000 + N_TIMES]


def front(recording, recipe="auto"):
    return es.butterworth(es.clean(recording, recipe).data[0], recording.sfreq, 0.5, 30)


def share_left(truth, dirty):
    wanted = front(truth, STEADY)
    return np.linalg.norm(front(dirty) - wanted) / np.linalg.norm(front(dirty, STEADY) - wanted)


@pytest.mark.parametrize("montage", MONTAGES)
@pytest.mark.parametrize("field", SLOW_FIELDS)
@pytest.mark.parametrize("kind", ["slow waves", "K-complexes", "deep sleep"])
def test_sleep_is_left_whole(kind, field, montage, rest):
    asleep = wired(rest + slow_waves(kind, field), MONTAGES[montage])
    assert front(asleep).var() > 0.97 * front(asleep, STEADY).var()


def test_what_is_left_in_doubt_is_told(rest):
    asleep = wired(rest + slow_waves("K-complexes", "broad"), MONTAGES["no middle"])
    with pytest.warns(UserWarning, match="Large frontal waves were left"):
        es.clean(asleep.data, sfreq=SFREQ, ch_names=asleep.ch_names)


@pytest.mark.parametrize("montage", MONTAGES)
def test_blinks_go_on_every_montage(montage, rest):
    truth, dirty = (wired(x, MONTAGES[montage]) for x in (rest, rest + blinks()))
    assert share_left(truth, dirty) < (0.35 if montage == "sleep lab" else 0.2)


@pytest.mark.parametrize("montage", MONTAGES)
def test_falling_asleep_within_a_block(montage, rest):
    is_awake = np.arange(N_TIMES) < N_TIMES // 2
    brain = rest + slow_waves("slow waves", "broad") * ~is_awake
    truth, dirty = (wired(x, MONTAGES[montage]) for x in (brain, brain + blinks() * is_awake))
    wanted, result = front(truth, STEADY), front(dirty)
    assert result[~is_awake].var() > 0.95 * wanted[~is_awake].var()
    errors = [np.linalg.norm((x - wanted)[is_awake]) for x in (result, front(dirty, STEADY))]
    assert errors[0] < (0.35 if montage == "sleep lab" else 0.3) * errors[1]


@pytest.mark.parametrize("polarity", [1, -1])
def test_real_blinks_go_with_four_channels(polarity, data):
    names = ["Fp1", "Fp2", "O1", "O2"]
    real = es.read(data / "motor_imagery/S007R04.edf").pick(names)
    real = replace(real, data=polarity * real.data)
    before, after = front(real, STEADY), front(real)
    at_blinks = polarity * before > 300
    assert abs(after[at_blinks].mean()) < 0.15 * abs(before[at_blinks].mean())


def test_looks_to_the_side_go_and_a_focus_at_one_temple_stays(rest):
    course = course_of("slow waves", np.random.default_rng(2))
    left = {"F7": 1, "Fp1": 0.4, "T3": 0.35, "F3": 0.3, "C3": 0.1}
    right = dict(zip(["F8", "Fp2", "T4", "F4", "C4"], left.values(), strict=True))
    sides = [np.outer([side.get(name, 0) for name in NAMES], course) for side in (left, right)]
    order = ["F7", *(name for name in NAMES if name != "F7")]
    truth = wired(rest, order)
    assert share_left(truth, wired(rest + sides[0] - sides[1], order)) < 0.2
    assert share_left(truth, wired(rest + sides[0], order)) > 0.97


@pytest.mark.parametrize("as_rows", [False, True], ids=["other channels", "among the rows"])
def test_the_eog_decides_where_the_scalp_cannot(as_rows, rest):
    def with_eog(recording, course, gains):
        eog = np.outer(gains, course) + rest[[4, 5]] / 2
        if as_rows:
            names = [*recording.ch_names, "E1-M2", "E2-M2"]
            return es.Recording(np.vstack([recording.data, eog]), SFREQ, names)
        pairs = zip(["LOC", "ROC"], eog + 5000, strict=True)
        return replace(recording, other=[es.OtherChannel(*pair, "eog") for pair in pairs])

    montage = MONTAGES["no middle"]
    field = blinks()[:, blinks()[0].argmax()] / blinks()[0].max()
    # Slow rolls of the eyes have the time course of slow waves, and are opposite on the EOG.
    rolls = course_of("slow waves", np.random.default_rng(3))
    truth, rolling = wired(rest, montage), wired(rest + np.outer(field, rolls), montage)
    assert share_left(truth, rolling) > 0.97
    assert share_left(truth, with_eog(rolling, rolls, [-1, 0.8])) < 0.3
    # Sharp waves have the time course of blinks, and are in phase on it.
    sharp = wired(rest + np.outer(field, blinks()[0]), montage)
    assert share_left(truth, sharp) < 0.2
    assert share_left(truth, with_eog(sharp, blinks()[0], [0.6, 0.6])) > 0.9


def test_the_clinical_recipe_keeps_all_slow_activity(rest):
    hum = 30 * np.sin(2 * np.pi * 50 / SFREQ * np.arange(N_TIMES))
    patient = wired(rest + blinks() + hum + 3000, NAMES)
    result = es.clean(patient, "clinical")
    np.testing.assert_array_equal(result.data, es.clean(patient, STEADY).data)
    assert [note[:21] for note in result.notes] == ["Removed mains at 50.0"]


@pytest.mark.parametrize("pattern", ["RAW_{}", "{} Value", "EEG.{}", "EEG {}-LE", "{} (uV)"])
def test_decorated_names_change_nothing(pattern, recording):
    names = [pattern.format(name) for name in recording.ch_names]
    for recipe in ("auto", "fir-sphara"):
        results = (
            es.clean(each, recipe) for each in (recording, replace(recording, ch_names=names))
        )
        np.testing.assert_array_equal(*(each.data for each in results))


def test_what_names_say():
    expected = {
        "FP1-F7": ("fp1", "f7"),
        "T8-P8-0": ("t8", "p8"),
        "EEG C3M2": ("c3", "m2"),
        "EEG T3-REF": ("t7", ""),
        "Fc5.": ("fc5", ""),
        "AFF1h": ("aff1h", ""),
        "E1-M2": None,
        "Ch3": None,
        "C17": None,
    }
    assert {name: derivation_of(name) for name in expected} == expected
    assert derivations_of(["C3", "A1"]) == (Derivation("c3"), Derivation("a1"))
    assert not any(derivations_of([f"{bank}{n}" for bank in "ACF" for n in range(1, 33)]))


@pytest.mark.parametrize("montage", ["GSN-HydroCel-129", "biosemi128", "easycap-M10", "EGI_256"])
def test_a_named_montage_finds_the_eyes(montage, rest, tmp_path):
    def unit_vectors(name):
        layout = mne.channels.make_standard_montage(name)
        info = mne.create_info(layout.ch_names, 1.0, "eeg").set_montage(layout)
        rays = np.array([each["loc"][:3] for each in info["chs"]])
        rays -= mne.bem.fit_sphere_to_headshape(info, verbose="error")[1]
        return layout.ch_names, rays / np.linalg.norm(rays, axis=1, keepdims=True)

    (standard, known), (own, places) = unit_vectors("colin27_1020"), unit_vectors(montage)
    names = [own[(places @ known[standard.index(name)]).argmax()] for name in NAMES]
    truth, dirty = (es.Recording(x, SFREQ, names) for x in (rest, rest + blinks()))
    assert any("no channel is known to be frontal" in note for note in es.clean(dirty).notes)
    es.write(dirty, tmp_path / "in/x.npz")
    placed = es.read(tmp_path / "in/x.npz", montage=montage)
    assert share_left(truth, placed) < 0.2
    by_array = es.clean(dirty.data, sfreq=SFREQ, ch_names=names, montage=montage)
    np.testing.assert_array_equal(by_array, es.clean(placed).data)
    run = es.clean_files(tmp_path / "in", tmp_path / "out", montage=montage.lower())
    assert es.read(run.folder / "x_raw.fif").positions.keys() == set(names)


def test_a_wrong_montage_is_refused_with_advice(cohort, recording, tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'biosemi64'"):
        es.clean_files(cohort, tmp_path / "out", montage="biosemi46")
    assert not (tmp_path / "out").exists()
    with pytest.raises(ValueError, match="The montage has none of the channels Fp1"):
        es.clean(recording, montage="EGI_256")


def test_sphara_places_a_bipolar_channel_between_its_electrodes():
    vertices = es.sphara_mesh(BANANA)[0]
    ends = es.sphara_mesh(["Fp1", "F7", "Fz", "Cz"])[0]
    np.testing.assert_allclose(vertices[[0, -2]], [ends[:2].mean(0), ends[2:].mean(0)])


@pytest.mark.parametrize("montage", [["Fp1"], ["Fp1-O1"]])
def test_blinks_go_from_one_channel_and_sleep_stays(montage, rest):
    truth, dirty = (wired(x, montage) for x in (rest, rest + blinks()))
    assert share_left(truth, dirty) < 0.2
    for kind in ("slow waves", "K-complexes", "deep sleep"):
        asleep = wired(rest + slow_waves(kind, "steep"), montage)
        assert front(asleep).var() > 0.97 * front(asleep, STEADY).var()
    later = es.fit(dirty).apply(dirty).data[0]
    assert (later - truth.data[0]).std() < 0.4 * (dirty.data[0] - truth.data[0]).std()


def test_real_blinks_go_and_real_discharges_stay_on_every_montage(data):
    table = load_module(ROOT / "benchmarks/by_montage.py")
    awake = [table.check.motor(data / f"motor_imagery/S00{n}R04.edf") for n in (1, 2, 7)]
    ill = [table.check.icu(path) for path in data.glob("icu/*.mat")]
    for title, given in table.MONTAGES.items():
        names = given or title.split()
        assert min(table.power_kept(each, names, 20) for each in ill) > 90
        assert max(table.blink_left(each, names) for each in awake) < (
            25 if "p1" in names[0] else 55
        )
