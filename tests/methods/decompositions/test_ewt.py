import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from mixtures import with_white_noise
from support import assert_close

TONES = np.sin(2 * np.pi * np.outer([6, 11, 27], np.arange(2501) / 250)) * [[1], [2], [0.5]]


@pytest.mark.parametrize("n_times", [151, 1280, 4099])
def test_modes_of_eeg_match_pysdkits_wavelets(n_times, eeg, compute, dtype):
    x = eeg[:2, :n_times]
    found, usual = es.ewt(x.astype(dtype), **compute), es.ewt(x)
    assert found.modes.dtype == found.boundaries.dtype == dtype
    assert_close(found.boundaries, usual.boundaries)
    expected = list(map(ref.meyer_modes, x, usual.boundaries, usual.transitions))
    assert_close(found.modes, np.array(expected))
    assert_close(found.modes.sum(axis=1), x)


def test_boundaries_between_tones_match_pysdkit(backend):
    """With a mode to spare, the first is that of 0 Hz, as in the paper."""
    x = with_white_noise(TONES.sum(axis=0), 20, np.random.default_rng(0))
    theirs = ref.pysdkit_module("_ewt.ewt").ewt(x, 4, reg="none", return_all=True)[2]
    ours = es.ewt(x, 4, sfreq=250, **backend).boundaries
    np.testing.assert_allclose(ours, 250 * theirs / (2 * np.pi), atol=0.25)


@pytest.mark.parametrize(("snr", "least"), [(200, 0.9999), (20, 0.9)])
def test_each_tone_gets_a_mode(snr, least, backend):
    x = with_white_noise(TONES.sum(axis=0), snr, np.random.default_rng(0))
    modes, inner = es.ewt(x, 3, **backend).modes, slice(250, -250)  # mirroring bends the ends
    assert es.metrics.correlation(modes[:, inner], TONES[:, inner]).min() > least


def test_the_papers_trend_and_two_tones_are_parted(backend):
    time = (np.arange(1000) + 0.5) / 1000
    parts = np.array([6 * time, np.cos(8 * np.pi * time), 0.5 * np.cos(40 * np.pi * time)])
    modes = es.ewt(parts.sum(axis=0), 3, **backend).modes
    assert es.metrics.correlation(modes, parts).min() > 0.97


@pytest.mark.parametrize("level", [0, 187_500.0])
def test_a_flat_channel_is_its_first_mode(level, backend, dtype):
    found = es.ewt(np.full(1009, level, dtype), sfreq=250, **backend)
    assert found.boundaries.tolist() == [125] * 4
    assert not found.modes[1:].any()
    np.testing.assert_allclose(found.modes[0], level, rtol=1e-5)


def test_neither_unit_offset_nor_batch_moves_a_boundary(bonn, backend):
    expected = es.ewt(bonn, **backend).boundaries[3]
    for x in (bonn[3] + 1e5, 1e-170 * bonn[3], 1e170 * bonn[3]):
        np.testing.assert_array_equal(es.ewt(x, **backend).boundaries, expected)


@given(st.integers(2, 3000), st.integers(1, 12))
def test_any_length_and_count_sums_to_its_modes(backend, n_times, n_modes):
    x = np.random.default_rng(n_times).normal(size=n_times).cumsum()
    found = es.ewt(x, n_modes, **backend)
    assert found.modes.shape == (n_modes, n_times)
    np.testing.assert_allclose(found.modes.sum(axis=0), x, atol=1e-9)
    assert (np.diff(found.boundaries, prepend=0, append=0.5) >= 0).all()


def test_a_tensor_gives_tensors_and_a_hilbert_spectrum():
    found = es.ewt(torch.from_numpy(TONES.sum(axis=0)), 3)
    assert isinstance(found.boundaries, torch.Tensor)
    frequencies = es.hilbert_spectrum(found, 250).frequency[:, 1250]
    np.testing.assert_allclose(frequencies, [6, 11, 27], atol=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [(lambda: es.ewt(TONES, 0), "n_modes must be"), (lambda: es.ewt([1.0]), "the EWT")],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
