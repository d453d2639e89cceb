"""What `fit` learns from, and what a cleaner then takes."""

import copy
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
import pywt
import torch
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.studies import simulation
from support import NAMES, assert_close

SFREQ = 250
LEARNING = ["auto", "clinical", "fir-swt-sphara", "dwt", "wpt", "vmd", "vmd-auto"]


@pytest.fixture(scope="module")
def subject():
    return simulation.subject(3, seconds=60)


@pytest.fixture(scope="module")
def halves(subject):
    return np.split(subject.data, 2, axis=1)


@pytest.fixture(scope="module")
def cleaner(subject, halves):
    return es.fit(halves[0], "auto", SFREQ, subject.ch_names)


def in_epochs(x, size):
    return x[:, : x.shape[1] // size * size].reshape(len(x), -1, size).swapaxes(0, 1)


@pytest.mark.parametrize("recipe", sorted({*es.Recipe.names()} - {"auto", "vmd-paper"}))
def test_on_its_own_calibration_it_gives_what_clean_gives(recipe, eeg):
    x = eeg[:, 3001:7998]
    expected = es.clean(x, recipe, 500, NAMES)
    # VMD stops a little short of the point at which its modes are fixed gains.
    tolerance = 2e-2 if recipe.startswith("vmd") else 1e-9
    assert_close(es.fit(x, recipe, 500, NAMES).apply(x), expected, tolerance)


@pytest.mark.parametrize("recipe", LEARNING)
def test_every_backend_and_precision(recipe, eeg, backend, dtype):
    first, later = eeg[:, :6007], in_epochs(eeg[:, 7000:10_000], 997)
    expected = es.fit(first, recipe, 500, NAMES).apply(later)
    result = es.fit(first.astype(dtype), recipe, 500, NAMES, **backend).apply(
        later.astype(dtype), **backend
    )
    assert result.dtype == dtype
    assert_close(result, expected, 1e-6, 2e-3)


def test_thresholds_are_the_calibrations(eeg):
    first, later = eeg[:3, :4096], 3 * eeg[:3, 8000:9001]
    step = es.steps.WaveletDenoise(wavelet="db4", level=3, transform="dwt", threshold="universal")
    for result, old, new in zip(es.fit(first, step).apply(later), first, later, strict=True):
        noise = np.median(abs(pywt.dwt(old.copy(), "db4")[1])) / 0.6745
        slow, *details = pywt.wavedec(new, "db4", level=3)
        shrunk = [pywt.threshold(d, noise * np.sqrt(2 * np.log(4096)), "soft") for d in details]
        assert_close(result, pywt.waverec([slow, *shrunk], "db4")[:1001], 1e-5)


def test_vmd_keeps_its_centres():
    time = np.arange(2500) / SFREQ
    alpha, beta, hum = (np.sin(2 * np.pi * f * time) for f in (10, 27, 70))
    cleaner = es.fit(alpha + hum, es.steps.VmdDenoise(n_modes=2, max_freq=40), SFREQ)
    assert "10.0, 70.0 Hz" in str(cleaner)
    assert_close(cleaner.apply(alpha + hum)[200:-200], alpha[200:-200], 1e-2)
    assert cleaner.apply(beta).std() < 0.2 * beta.std()  # clean would have made it a mode


def test_spharas_basis_is_one_matrix_for_all_data(eeg):
    cleaner = es.fit(eeg[:, :5000], es.steps.Sphara(), 500, NAMES)
    matrix, noise = cleaner.apply(np.eye(19)), np.random.default_rng(0).normal(size=(19, 300))
    assert_close(cleaner.apply(noise), matrix @ noise)
    assert np.linalg.matrix_rank(matrix) < 19


def test_mains_and_bad_channels_are_kept(subject, halves):
    noisy = halves[0].copy()
    noisy[8] += np.random.default_rng(0).normal(0, 400, noisy.shape[1])
    with pytest.warns(UserWarning, match="bad channels"):
        cleaner = es.fit(noisy, "clinical", SFREQ, subject.ch_names)
    name = subject.ch_names[8]
    assert cleaner.bads == [name]
    assert f"Bad channels: {name}" in str(cleaner)
    assert str(cleaner).count("mains at 50.0 Hz") == 1
    assert f"Interpolated bad channels: {name}." in str(cleaner)
    assert_close(cleaner.apply(1e-6 * halves[1]), 1e-6 * cleaner.apply(halves[1]))
    spoilt = halves[1].copy()
    spoilt[8] = spoilt[3]
    assert_close(cleaner.apply(spoilt), cleaner.apply(halves[1]))
    hum = 50 * np.sin(2 * np.pi * 60 / SFREQ * np.arange(7500))
    assert (cleaner.apply(halves[1] + hum) - cleaner.apply(halves[1])).std() > 0.95 * hum.std()


@pytest.mark.parametrize("recipe", LEARNING)
def test_an_epoch_does_not_depend_on_its_neighbours(recipe, subject, halves):
    cleaner = es.fit(halves[0][:, :3000], recipe, SFREQ, subject.ch_names)
    epochs = in_epochs(halves[1], 251)[:9].copy()
    epochs[2] *= 50
    epochs[5, 4] = 0
    alone = np.array([cleaner.apply(epoch) for epoch in epochs])
    assert_close(cleaner.apply(epochs), alone, 1e-12)
    assert_close(cleaner.apply(epochs.reshape(3, 3, 19, 251)), alone.reshape(3, 3, 19, 251), 1e-12)


def test_what_comes_much_later_changes_nothing(cleaner, halves):
    x = np.tile(halves[1], 5)
    changed = x.copy()
    changed[:, 30_000:] *= 7  # nine cycles of the high-pass's edge later
    assert_close(cleaner.apply(changed)[:, :7500], cleaner.apply(x)[:, :7500], 1e-5)


@given(st.integers(1, 700), st.integers(0, 6000))
def test_any_length(cleaner, halves, n_times, start):
    x = halves[1][:, start : start + n_times]
    before, result = x.copy(), cleaner.apply(x)
    assert result.shape == x.shape
    assert np.isfinite(result).all()
    np.testing.assert_array_equal(x, before)


def test_every_kind_of_data_teaches_alike_and_comes_back_as_it_was(subject, halves, cleaner):
    names = subject.ch_names
    kinds = {
        es.Recording: (lambda x: es.Recording(x, SFREQ, names), lambda r: r.data),
        mne.io.BaseRaw: (lambda x: es.Recording(x, SFREQ, names).to_mne(), lambda r: 1e6 * r[:][0]),
        pd.DataFrame: (lambda x: pd.DataFrame(x.T, columns=names), lambda t: t.to_numpy().T),
        torch.Tensor: (torch.tensor, lambda t: t.numpy()),
    }
    expected = cleaner.apply(halves[1])
    for kind, (wrap, unwrap) in kinds.items():
        result = es.fit(wrap(halves[0]), "auto", SFREQ, names).apply(wrap(halves[1]))
        assert isinstance(result, kind)
        assert_close(unwrap(result), expected, 1e-5)


def test_epochs_teach_as_a_batch_a_list_or_mnes(subject, halves):
    epochs, names = in_epochs(halves[0], 500), subject.ch_names
    of_mne = mne.EpochsArray(1e-6 * epochs, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    first, *others = (es.fit(x, "auto", SFREQ, names) for x in (epochs, list(epochs), of_mne))
    assert "15 run(s)" in str(first)
    assert {"eyes 1", "muscle 1"} <= first.patterns.keys()
    for other in others:
        assert_close(other.apply(halves[1]), first.apply(halves[1]), 1e-5)
    assert_close(1e6 * first.apply(of_mne).get_data(), first.apply(epochs), 1e-5)


def test_runs_may_differ_in_length_order_and_offset(subject, halves):
    names, x = subject.ch_names, halves[0]
    alike = [es.Recording(part, SFREQ, names) for part in (x[:, :4001], x[:, 4001:])]
    mixed = [alike[0], es.Recording(x[::-1, 4001:] + 5000, SFREQ, names[::-1])]
    assert_close(es.fit(mixed).apply(halves[1]), es.fit(alike).apply(halves[1]), 1e-4)


def test_gaps_holes_and_scraps(subject, halves):
    x = halves[0].copy()
    x[:, 3000:3400], x[2, 5000:5010] = np.nan, np.nan
    broken = es.Recording(x, SFREQ, subject.ch_names, gaps=[3])
    assert "eyes 1" in es.fit(broken).patterns
    with pytest.warns(UserWarning, match="1 short run"):
        cleaner = es.fit(broken, "butterworth")
    np.testing.assert_array_equal(cleaner.apply(broken).data, es.clean(broken, "butterworth").data)


def test_a_channel_that_is_seldom_bad_costs_those_runs_and_not_itself(subject, halves):
    epochs = in_epochs(halves[0], 500).copy()
    epochs[4, 6] = 0
    with pytest.warns(UserWarning, match=f"1 of 15 runs .* {subject.ch_names[6]}"):
        assert es.fit(epochs, "clinical", SFREQ, subject.ch_names).bads == []
    epochs[:7, 6] = 0
    assert es.fit(epochs, "clinical", SFREQ, subject.ch_names).bads == [subject.ch_names[6]]


def test_channels_are_matched_by_name(cleaner, subject, halves):
    order = np.random.default_rng(0).permutation(19)
    names = [f"EEG {subject.ch_names[row].upper()}-Ref" for row in order]
    expected, shuffled = cleaner.apply(halves[1])[order], halves[1][order]
    assert_close(cleaner.apply(shuffled, ch_names=names), expected, 1e-12)
    assert_close(cleaner.apply(es.Recording(shuffled, SFREQ, names)).data, expected, 1e-12)


def test_a_channel_that_it_does_not_know_stays(cleaner, subject, halves):
    x, names = np.vstack([halves[0][:1], halves[1]]), ["Oz", *subject.ch_names]
    with pytest.warns(UserWarning, match="has not learnt Oz"):
        result = cleaner.apply(x, ch_names=names)
    assert_close(result, np.vstack([x[:1], cleaner.apply(halves[1])]), 1e-12)
    assert any("not learnt Oz" in n for n in cleaner.apply(es.Recording(x, SFREQ, names)).notes)


def test_a_channel_that_has_gone_bad_is_told(cleaner, subject):
    result = cleaner.apply(replace(subject, bads=["Cz"]))
    assert result.bads == ["Cz"]
    assert any("here they are bad: Cz" in note for note in result.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: [replace(r, sfreq=500)], "rate of 500 Hz, but the cleaner has learnt at 250"),
        (lambda r: [r.data, 200], "rate of 200 Hz"),
        (lambda r: [r.pick(r.ch_names[2:])], "missing channels that the cleaner has: Fp1, Fp2"),
        (lambda r: [r.data[1:]], "learnt 19 channels, but the data has 18"),
        (lambda r: [r.data * 1e-6], "another unit"),
        (lambda r: [[r, r.pick(["Cz"])]], r"data\[1\]: .* missing"),
        (lambda r: [r.data * np.nan], "Fp1"),
    ],
)
def test_data_that_does_not_fit(change, message, cleaner, subject):
    with pytest.raises(ValueError, match=message):
        cleaner.apply(*change(subject))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: [], "empty list"),
        (lambda r: [r, replace(r, sfreq=200)], r"data\[1\]: .*200 Hz, but the first .* 250"),
        (lambda r: [r, r.pick(r.ch_names[1:])], r"data\[1\]: .*missing .*Fp1"),
        (lambda r: r.data, "sfreq"),
        (lambda r: replace(r, data=0 * r.data), "flat throughout"),
        (lambda r: [r, r, replace(r, data=1e-6 * r.data)], r"data\[2\]: .*another unit"),
    ],
)
def test_calibrations_that_do_not_fit(change, message, subject):
    with pytest.raises(ValueError, match=message):
        es.fit(change(subject))


def test_rates_references_and_crops_are_as_in_clean(subject):
    without = subject.pick([name for name in subject.ch_names if name != "Cz"])
    steps = [
        es.steps.Crop(seconds=20),
        es.steps.Rereference(add="Cz"),
        es.steps.Resample(new_sfreq=100),
        es.steps.WaveletDenoise(),
    ]
    expected, cleaner = es.clean(without, steps), es.fit(without, steps)
    result = cleaner.apply(without)
    assert (result.sfreq, result.ch_names) == (100, expected.ch_names)
    assert (cleaner.sfreq, cleaner.ch_names) == (SFREQ, without.ch_names)
    assert_close(result.data, expected.data)
    assert_close(cleaner.apply(without.data), expected.data)


def test_each_type_of_channel_is_learnt_apart(noise):
    info = mne.create_info(
        ["C3", "C4", "D1", "Cz", "D2"], SFREQ, ["eeg", "eeg", "seeg", "eeg", "seeg"]
    )
    raw = mne.io.RawArray(1e-6 * np.vstack([noise, noise[:2, ::-1]]), info, verbose="error")
    cleaner, expected = (
        es.fit(raw, es.steps.CommonAverage()),
        es.clean(raw, es.steps.CommonAverage()),
    )
    assert "The seeg channels" in str(cleaner)
    assert_close(cleaner.apply(raw).get_data(), expected.get_data())
    assert_close(cleaner.apply(raw.get_data()), expected.get_data())


def test_a_recording_gets_its_events_and_its_recipe(cleaner, subject):
    result = cleaner.apply(subject)
    assert {"removed/eye", "removed/muscle", "left"} <= {event.label for event in result.events}
    assert es.Recipe.from_toml(result.recipe) == cleaner.recipe == es.Recipe.load("auto")
    assert_close(copy.deepcopy(cleaner).apply(subject).data, result.data, 0)


def test_the_patterns_are_the_artifacts(cleaner, subject):
    truth = simulation.blinks(subject.ch_names, 2500, SFREQ, np.random.default_rng(0)).max(axis=1)
    learnt = [cleaner.patterns["eyes 1"][name] for name in subject.ch_names]
    np.testing.assert_allclose(learnt, truth / truth.max(), atol=0.08)
    titles = [axes.get_title() for axes in es.plot.patterns(cleaner).axes]
    assert titles == list(cleaner.patterns)
    assert all(axes.images for axes in es.plot.patterns(cleaner).axes)


def test_patterns_without_positions_or_none_at_all(halves):
    with pytest.warns(UserWarning, match="frontal"):
        nameless = es.fit(halves[0], sfreq=SFREQ)
    assert len(es.plot.patterns(nameless).axes[0].patches) == 19
    assert not es.plot.patterns(es.fit(halves[0], "dwt")).axes


def test_a_cleaner_is_no_recipe(cleaner, subject):
    with pytest.raises(ValueError, match="use its apply"):
        es.clean(subject, cleaner)
