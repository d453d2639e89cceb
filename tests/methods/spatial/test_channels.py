"""Finding bad channels, interpolating them, and changing the reference."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.studies import simulation
from support import DATA, NAMES, assert_close, load_module


@pytest.fixture
def x(eeg):
    """Simulated channels get as much in common with their neighbours as real ones have."""
    places = es.sphara_mesh(NAMES)[0]
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    nearness = np.exp(-np.square(3.5 * distances / distances.max()))
    mixing = np.eye(19) if DATA.is_dir() else 0.2 * np.eye(19) + nearness / nearness.sum(1)[:, None]
    return mixing @ eeg[:, :30_011]


def reasons_of(x, sfreq=500, names=NAMES, **compute):
    found = es.find_bad_channels(x, sfreq, names, **compute)
    np.testing.assert_array_equal(found.mask, found.reasons != "")
    labels = names or range(len(x))
    return {name: why for name, why in zip(labels, found.reasons.tolist(), strict=True) if why}


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_each_fault_is_found_and_named(unit, x, compute, dtype):
    rng, n_times = np.random.default_rng(99), x.shape[1]
    x[2] = 7
    x[3] = rng.normal(0, 0.01, n_times)
    x[4] = 187_500
    x[5] = np.clip(1e4 * x[5], -3276.8, 3276.7)
    x[8] += rng.normal(0, 150, n_times)
    x[9] += rng.normal(0, 15, n_times).cumsum()
    x[13] = x[13, ::-1]
    expected = {"F3": "flat", "F4": "flat", "F7": "railed", "F8": "railed"}
    expected |= {"C3": "noisy", "C4": "noisy", "P4": "uncorrelated"}
    assert reasons_of((unit * x).astype(dtype), **compute) == expected


def test_offsets_drift_and_mains_are_no_fault(x):
    time, sizes = np.arange(x.shape[1]) / 500, np.random.default_rng(0).exponential(1, (19, 1))
    assert reasons_of(x + sizes * (50_000 + 100 * time + 500 * np.sin(2 * np.pi * 50 * time))) == {}


@pytest.mark.parametrize("names", [NAMES, None])
def test_blinks_alpha_and_a_focal_seizure_are_not_bad(names, x, bonn):
    time = np.arange(x.shape[1]) / 500
    blinks = sum(
        simulation.blinks(NAMES, x.shape[1], 500, np.random.default_rng(k)) for k in range(6)
    )
    alpha = np.outer(np.isin(NAMES, ["O1", "O2"]), 120 * np.sin(2 * np.pi * 10 * time))
    seizure = np.resize(es.resample(bonn[4], 173.61, 500), x.shape[1])
    focus = np.outer([{"T3": 1, "F7": 0.3, "T5": 0.3}.get(name, 0) for name in NAMES], seizure)
    lone_rhythm = np.outer(np.equal(NAMES, "T4"), 300 * np.sin(2 * np.pi * 4 * time))
    for added in (2 * blinks, alpha, focus, lone_rhythm):
        assert reasons_of(x + added, names=names) == {}


@pytest.mark.parametrize("gain", [3, 15, 1 / 5])
def test_a_wrong_gain_is_found_and_mended(gain, x, backend, dtype):
    faulty = x.astype(dtype)
    faulty[8] *= gain
    assert (
        es.find_bad_channels(faulty, 500, NAMES, **backend).reasons.tolist()
        == [""] * 8 + ["gain"] + [""] * 10
    )
    recording = es.Recording(faulty, 500, NAMES)
    assert "Interpolated bad channels: C3." in es.clean(recording, "clinical").notes
    assert es.clean(recording, es.steps.FindBadChannels()).bads == ["C3"]


@pytest.mark.parametrize("size", [2, 6])
def test_a_common_signal_hides_no_loose_electrode(size, x):
    common, loose = size * np.roll(x[4], 9000), x.copy()
    loose[8] = np.roll(x[15], 5000)
    assert reasons_of(loose + common) == {"C3": "uncorrelated"}
    assert reasons_of(x + common) == {}


def test_items_are_judged_alone_and_short_ones_only_for_death(x):
    noisy = x.copy()
    noisy[8] += np.random.default_rng(99).normal(0, 150, x.shape[1])
    assert np.argwhere(es.find_bad_channels(np.stack([x, noisy]), 500).mask).tolist() == [[1, 8]]
    noisy[0] = 0
    with pytest.warns(UserWarning, match="needs 8 s"):
        assert reasons_of(noisy[:, :1000]) == {"Fp1": "flat"}


def test_on_real_files_it_finds_no_more_than_pyprep(data):
    from pyprep import NoisyChannels

    icu = load_module(data.parent / "checks/real_eeg.py").icu
    recordings = [es.Recording(loadmat(data / "erp/speller_S2.mat")["y"].T, 250)]
    recordings += [es.read(data / name) for name in ("rest/Subject01_1.edf", "bci2000/eeg1_1.dat")]
    recordings += [es.read(data / f"motor_imagery/S00{n}R04.edf") for n in (1, 2, 7)]
    recordings += map(icu, sorted((data / "icu").glob("*.mat")))
    found = [reasons_of(each.data, each.sfreq, each.ch_names) for each in recordings]
    assert found == [{"Ch3": "noisy"}] + [{}] * (len(found) - 1)

    broken = recordings[1].pick(NAMES)
    broken.data[3], broken.data[13] = 0, broken.data[13, ::-1]
    broken.data[8] += np.random.default_rng(99).normal(0, 150, broken.n_times)
    for each in (recordings[0], broken):
        peer = NoisyChannels(each.to_mne(), random_state=0, ransac=False)
        peer.find_all_bads(ransac=False)
        ours = reasons_of(each.data, each.sfreq, each.ch_names)
        assert len(ours) in (1, 3)
        assert ours.keys() <= set(peer.get_bads())


@pytest.mark.parametrize("bads", [["Cz"], ["Fp1", "T3", "O2"]])
def test_interpolation_matches_mne(bads, x, compute, dtype):
    for n_times in (1, 1031):
        part = x[:, :n_times]
        result = es.interpolate_bads(part.astype(dtype), NAMES, bads, **compute)
        rows = np.isin(NAMES, bads)
        assert_close(result[rows], ref.interpolate_bads(part, NAMES, bads)[rows], 1e-9)
        np.testing.assert_array_equal(result[~rows], part.astype(dtype)[~rows])


@pytest.mark.parametrize("montage", ["GSN-HydroCel-129", "biosemi64", "colin27_1020"])
def test_interpolation_matches_mne_on_other_caps(montage):
    layout = mne.channels.make_standard_montage(montage)
    names = layout.ch_names[:90]
    x = np.random.default_rng(0).normal(size=(len(names), 5))
    expected = ref.interpolate_bads(x, names, names[3:40:9], montage)
    info = mne.create_info(names, 1.0, "eeg").set_montage(layout)
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    for positions in (montage, layout, points, dict(zip(names, points, strict=True))):
        assert_close(es.interpolate_bads(x, names, names[3:40:9], positions), expected, 1e-6)


def test_bads_in_every_form_and_with_any_content(x):
    expected, mask = es.interpolate_bads(x, NAMES, ["Cz"]), np.equal(NAMES, "Cz")
    broken = np.where(mask[:, None], np.nan, x)
    found = es.find_bad_channels(np.nan_to_num(broken), 500)
    for bads in ("cz", {"Cz"}, [17], mask, found):
        np.testing.assert_array_equal(es.interpolate_bads(broken, NAMES, bads), expected)
    assert np.isnan(broken[17]).all()
    batch = es.interpolate_bads(np.stack([x, broken]), NAMES, np.stack([mask & False, mask]))
    np.testing.assert_array_equal(batch, [x, expected])
    table = es.interpolate_bads(pd.DataFrame(x.T, columns=NAMES), None, "Cz")
    np.testing.assert_array_equal(table["Cz"], expected[17])


def test_interpolation_says_what_it_lacks(x):
    with pytest.raises(ValueError, match="No position is known for: odd"):
        es.interpolate_bads(x, [*NAMES[:-1], "odd"], ["odd"])
    with pytest.raises(ValueError, match="at least 3 good channels with positions, got 2"):
        es.interpolate_bads(x, NAMES, NAMES[2:])
    with pytest.raises(ValueError, match="no single channel 'Oz'"):
        es.interpolate_bads(x, NAMES, ["Oz"])


@pytest.mark.parametrize("reference", ["average", ["T3", "T4"], "Cz"])
def test_rereferencing_matches_mne(reference, x, compute, dtype):
    raw = mne.io.RawArray(x.copy(), mne.create_info(NAMES, 500, "eeg"), verbose="error")
    raw.info["bads"] = ["O1"]
    expected = raw.set_eeg_reference(reference, verbose="error").get_data()
    result = es.rereference(x.astype(dtype), NAMES, reference, bads=["O1"], **compute)
    assert result.dtype == dtype
    assert_close(result, expected)


@given(st.integers(2, 9), st.integers(2, 70))
def test_the_median_of_any_shape(n_channels, n_times):
    x = np.random.default_rng(n_times).normal(size=(2, n_channels, n_times))
    for backend in ("native", "torch"):
        result = es.rereference(x, reference="median", backend=backend)
        assert_close(result, x - np.median(x, axis=1, keepdims=True))


def test_a_dead_channel_spoils_no_reference(x):
    x[17], x[6] = 0, 187_500
    live = ~np.isin(NAMES, ["Cz", "T3"])
    assert_close(es.rereference(x)[live], x[live] - x[live].mean(axis=0))
    assert_close(es.rereference(x, NAMES, ["Cz", "Pz"])[live], x[live] - x[18] / 2)
    assert_close(es.rereference(x, NAMES, "Pz", bads=[])[17], -x[18])
    with pytest.raises(ValueError, match="The reference channel T3 is bad"):
        es.rereference(x, NAMES, ["T3", "T4"])
    with pytest.raises(ValueError, match="needs ch_names"):
        es.rereference(x, None, ["T4"])
