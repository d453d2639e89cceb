import modewise
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

TEN_SIFTS = {"tol": 0, "max_sifts": 10}
both = pytest.mark.parametrize("method", [es.eemd, es.ceemdan])


@pytest.fixture(scope="module")
def smooth(eeg):
    return es.butterworth(eeg[:2, :8002:2], 250, 1, 40).astype(np.float32).astype(float)


def white_noise(n_pairs, n_times, seed):
    return np.random.default_rng(seed).standard_normal((n_pairs, n_times), np.float32).astype(float)


def test_eemd_is_the_mean_of_modewises_emd_of_the_same_trials(smooth, simd, dtype):
    white, scales = white_noise(3, 4001, 5), 0.3 * smooth.std(axis=1, keepdims=True)
    trials = [ref.modewise_imfs(smooth + scales * noise, 2, 10) for noise in (*white, *-white)]
    found = es.eemd(smooth.astype(dtype), 2, n_trials=6, noise=0.3, seed=5, **TEN_SIFTS, **simd)
    assert_close(found.imfs[..., 1000:-1000], np.mean(trials, axis=0)[..., 1000:-1000], 1e-7)


def test_ceemdan_follows_the_paper_with_modewise_as_its_emd(smooth, simd, dtype):
    """Each stage keeps the mean of the trials' local means (Colominas et al. 2014)."""
    noise_imfs = es.emd(white_noise(2, 4001, 0).astype(np.float32), 2, **TEN_SIFTS).imfs
    noise_imfs[:, 0] /= noise_imfs[:, 0].std(axis=1, keepdims=True)
    found = es.ceemdan(smooth[0].astype(dtype), 2, n_trials=4, **TEN_SIFTS, **simd)
    rest = smooth[0]
    for k in range(2):
        trials = rest + 0.2 * rest.std() * np.vstack([noise_imfs[:, k], -noise_imfs[:, k]])
        local_mean = (trials - ref.modewise_imfs(trials, 1, 10)[:, 0]).mean(axis=0)
        assert_close(found.imfs[k, 1000:-1000], (rest - local_mean)[1000:-1000], 1e-5, 1e-4)
        rest = rest - found.imfs[k]


@both
def test_imfs_resemble_those_of_modewises_own_ensembles(method, smooth):
    x = smooth[:1, :1280].copy()
    theirs = getattr(modewise, method.__name__)(x, 1.0, stop="fixed", siftings=10, max_imfs=5)
    r = es.metrics.correlation(method(x[0], 5, **TEN_SIFTS).imfs, theirs.modes[:0:-1, 0])
    assert r[1:].min() > 0.8


@both
def test_it_keeps_a_rhythm_whole_where_emd_mixes_modes(method):
    time = np.arange(2000) / 250
    slow = np.sin(2 * np.pi * 3 * time)
    x = slow + 0.2 * np.sin(2 * np.pi * 50 * time) * (time % 2 < 0.4)
    assert es.metrics.correlation(slow, es.emd(x).imfs).max() < 0.95
    assert es.metrics.correlation(slow, method(x).imfs).max() > 0.98


@both
def test_only_the_seed_decides(method, bonn, simd):
    x, options = bonn[:, :701], {"n_trials": 9} | simd
    together = method(x, **options, n_threads=3)
    np.testing.assert_array_equal(method(x[3], **options, n_threads=1).imfs, together.imfs[3])
    assert not np.allclose(method(x[3], seed=1, **options).imfs, together.imfs[3])
    assert_close(method(2.0**-500 * x[3], **options).imfs * 2.0**500, together.imfs[3])


@both
def test_without_noise_it_is_emd(method, smooth):
    assert_close(method(smooth, 3, n_trials=2, noise=0).imfs, es.emd(smooth, 3).imfs, 1e-7)


@both
@given(values=st.lists(st.integers(-3, 3), min_size=1, max_size=80), n_trials=st.integers(1, 5))
def test_any_signal_is_the_sum_of_its_parts(method, simd, values, n_trials):
    found = method(values, n_trials=n_trials, **simd)
    np.testing.assert_allclose(found.imfs.sum(axis=0) + found.residual, values, atol=1e-9)
    assert not found.imfs[found.n_imfs :].any()


@both
def test_errors(method, noise):
    with pytest.raises(ValueError, match="n_trials must be a whole number"):
        method(noise, n_trials=0)
    with pytest.raises(ValueError, match="noise must be from 0"):
        method(noise, noise=-1)
    with pytest.raises(ValueError, match="no torch kernel"):
        method(noise, backend="torch")
