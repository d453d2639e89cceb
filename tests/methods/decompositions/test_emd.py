import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close


def n_extrema(x):
    slopes = np.sign(np.diff(x))
    return np.count_nonzero(np.diff(slopes[slopes != 0]))


def n_crossings(x):
    return np.count_nonzero(np.diff(x < 0))


def test_imfs_of_eeg_meet_the_conditions_and_sum_to_it(bonn, simd, dtype):
    result = es.emd(bonn.astype(dtype), **simd)
    assert_close(result.imfs.sum(axis=1) + result.residual, bonn, 1e-12)
    assert result.converged.all()
    for imfs, count in zip(result.imfs, result.n_imfs, strict=True):
        assert count >= 7
        assert not imfs[count:].any()
        for imf in imfs[:count]:
            assert abs(n_extrema(imf) - n_crossings(imf)) <= 1


@pytest.mark.parametrize(("n_times", "h_freq"), [(1501, 30), (60_001, 30), (60_001, 2)])
@pytest.mark.parametrize("is_rounded", [False, True])
def test_one_sift_subtracts_the_mean_of_scipys_splines(n_times, h_freq, is_rounded, eeg, simd):
    """The long signals span several windows of extrema. Rounding makes plateaus, and -0."""
    x = es.butterworth(eeg.ravel()[:n_times], 500, 1, h_freq)
    x = x.round(1) if is_rounded else x
    knots = [find_peaks(sign * x)[0] for sign in (1, -1)]
    mean = np.mean([CubicSpline(at, x[at])(np.arange(n_times)) for at in knots], axis=0)
    imf = es.emd(x, 1, tol=0, max_sifts=1, **simd).imfs[0]
    inner = slice(knots[0][18], knots[0][-19])  # the ends are treated differently
    assert_close(imf[inner], (x - mean)[inner])


def test_a_long_signal_takes_few_sifts_and_keeps_few_riding_waves(eeg):
    x = es.butterworth(np.resize(eeg, 1_000_001), 500, 1, 80)
    result = es.emd(x, 3)
    assert result.converged
    assert result.n_sifts.max() < 150
    for imf in result.imfs:
        assert n_crossings(imf) >= 0.998 * n_extrema(imf)


def test_the_strict_rule_holds_up_to_200_000_samples(eeg):
    imf = es.emd(es.butterworth(np.resize(eeg, 200_000), 500, 1, 30), 1).imfs[0]
    assert n_extrema(imf) - n_crossings(imf) <= 1


@pytest.mark.parametrize("n_times", [4001, 4096])
def test_imfs_match_modewise_away_from_the_ends(n_times, eeg, simd, dtype):
    x = es.butterworth(eeg[:4, : 2 * n_times : 2], 250, 1, 40).astype(dtype)
    expected = ref.modewise_imfs(x.astype(float), 2, 10)
    imfs = es.emd(x, 2, tol=0, max_sifts=10, **simd).imfs
    assert_close(imfs[..., 1000:-1000], expected[..., 1000:-1000], 1e-8)


def test_the_unit_does_not_matter(bonn):
    assert_close(1e6 * es.emd(1e-6 * bonn).imfs, es.emd(bonn).imfs, 1e-7)


def test_tones_match_emd_signal():
    from PyEMD import EMD

    time = np.arange(3001) / 250
    x = (
        np.sin(2 * np.pi * 31 * time)
        + 2 * np.sin(2 * np.pi * 6 * time + 1)
        + 3 * np.sin(2 * np.pi * time)
    )
    for ours, theirs in zip(es.emd(x, 3).imfs, EMD()(x)[:3], strict=True):
        assert np.corrcoef(ours, theirs)[0, 1] > 0.99


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=80))
def test_plateaus_and_tiny_signals(simd, values):
    result = es.emd(values, **simd)
    np.testing.assert_allclose(result.imfs.sum(axis=0) + result.residual, values, atol=1e-9)


def test_there_is_no_torch_kernel(noise):
    with pytest.raises(ValueError, match="no torch kernel"):
        es.emd(noise, backend="torch")
