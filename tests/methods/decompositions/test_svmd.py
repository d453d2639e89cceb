from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from mixtures import KINDS, mixture, with_white_noise
from support import assert_close


@pytest.fixture(scope="module")
def with_pysdkit(eeg):
    @cache
    def pair(n_times):
        x = es.butterworth(eeg[:2, : 2 * n_times : 2], 250, 1, 40)
        return x, np.array([ref.successive_modes(row, 3) for row in x])

    return pair


@pytest.mark.parametrize("n_times", [2 * 503, 4100])
def test_modes_of_eeg_match_pysdkit(n_times, with_pysdkit, simd, dtype):
    """It ends at an alpha that is less by 1, which is the most of the difference."""
    x, expected = with_pysdkit(n_times)
    found = es.svmd(x.astype(dtype), max_modes=4, **simd)
    assert found.modes.dtype == found.frequencies.dtype == dtype
    assert found.converged.all()
    assert_close(found.modes[:, :3], expected, 3e-4, 3e-4)
    assert_close(found.modes.sum(axis=1), x, 1e-12)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_it_finds_tones_of_very_different_sizes_and_no_more(noise):
    """The test signal of Dragomiretskiy and Zosso 2014."""
    time = (np.arange(1001) + 0.5) / 1001
    tones = np.array([[1], [1 / 4], [1 / 16]]) * np.cos(2 * np.pi * np.outer([2, 24, 288], time))
    x = tones.sum(axis=0) + np.random.default_rng(0).normal(0, noise, 1001)
    found = es.svmd(x, sfreq=1001)
    assert found.n_modes == 3
    np.testing.assert_allclose(found.frequencies[:-1], [2, 24, 288] + 8 * [0], atol=0.1)
    assert es.metrics.correlation(found.modes[:3], tones).min() > 0.999
    assert not found.modes[3:-1].any()


@pytest.mark.parametrize("kind", KINDS)
def test_it_counts_narrow_components(kind):
    rng, counts = np.random.default_rng(7), np.repeat(np.arange(2, 9), 5)
    x = np.array([mixture(kind, count, 250, 5000, 3, rng) for count in counts])
    assert np.mean(es.svmd(with_white_noise(x, 10, rng)).n_modes == counts) >= 0.9


def test_an_offset_and_the_mains_hide_no_rhythm():
    waves = np.sin(2 * np.pi * np.outer([4, 10, 21, 50], np.arange(2500) / 250))
    found = es.svmd(1e4 + [1, 1, 1, 30] @ waves, sfreq=250)
    np.testing.assert_allclose(found.frequencies[: found.n_modes], [0, 4, 10, 21, 50], atol=0.2)


def test_white_noise_is_all_remainder():
    x = np.random.default_rng(0).normal(size=(20, 2500))
    found = es.svmd(x)
    assert not found.n_modes.any()
    assert_close(found.modes[:, -1], x)
    np.testing.assert_allclose(found.frequencies[:, -1], 0.25, atol=0.02)


def test_neither_unit_nor_batch_matters(bonn, simd):
    together = es.svmd(bonn, **simd)
    for scale in (1, 1e-170, 1e170):
        assert_close(es.svmd(scale * bonn[3], **simd).modes / scale, together.modes[3], 1e-6)


@given(st.integers(2, 3000), st.integers(1, 7), st.sampled_from([0, 1]), st.sampled_from([0, 1e5]))
def test_any_length_sums_to_its_modes(simd, n_times, max_modes, spread, level):
    x = level + spread * np.random.default_rng(n_times).normal(size=n_times).cumsum()
    found = es.svmd(x, max_modes=max_modes, **simd)
    np.testing.assert_allclose(found.modes.sum(axis=0), x, atol=1e-7)
    assert (np.diff(found.frequencies[: found.n_modes]) >= 0).all()
    assert np.isfinite(found.frequencies).all()


def test_it_has_a_hilbert_spectrum():
    spectrum = es.hilbert_spectrum(es.svmd(np.sin(2 * np.pi * 20 * np.arange(999) / 250)), 250)
    assert spectrum.frequencies[spectrum.marginal.argmax()] == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_modes": 0}, "max_modes must be"),
        ({"alpha": 0}, "alpha must"),
        ({"sfreq": -1}, "sfreq"),
        ({"backend": "torch"}, "no torch kernel"),
    ],
)
def test_errors(options, message, noise):
    with pytest.raises(ValueError, match=message):
        es.svmd(noise, **options)
