import numpy as np
import pytest
from scipy import signal, stats

from eegsieve import metrics
from support import assert_close


@pytest.mark.parametrize("n_times", [151, 4097, 88_373])
def test_match_numpy_and_scipy_on_eeg(n_times, eeg, compute, dtype):
    given = (eeg[:3, :n_times] + 40).astype(dtype), eeg[3:6, :n_times].astype(dtype)
    a, b = (x.astype(float) for x in given)
    mse, size = ((a - b) ** 2).mean(axis=1), min(n_times, 256)
    p, q = (signal.welch(x, 500, nperseg=size)[1] for x in (a, b))
    expected = {
        metrics.mse: mse,
        metrics.rmse: mse**0.5,
        metrics.mae: abs(a - b).mean(axis=1),
        metrics.snr: 10 * np.log10((a**2).mean(axis=1) / mse),
        metrics.psnr: 10 * np.log10(abs(a).max(axis=1) ** 2 / mse),
        metrics.correlation: stats.pearsonr(a, b, axis=1).statistic,
        metrics.psd_distance: np.log10(p / q).mean(axis=1),
        metrics.kl_distance: stats.entropy(p, q, axis=1),
    }
    for metric, values in expected.items():
        assert_close(metric(*given, **compute), values)
    assert_close(metrics.sd(given[0], **compute), a.std(axis=1))
    assert_close(metrics.energy(given[0], **compute), (a**2).sum(axis=1))
    frequencies, density = metrics.welch(given[0], 500, **compute)
    assert_close(frequencies, np.fft.rfftfreq(size, 1 / 500))
    assert_close(density, p)


def test_band_power_of_tones(backend):
    x = [1, 2, 3, 4, 5] @ np.sin(2 * np.pi * np.outer([2, 6, 10, 20, 35], np.arange(5000) / 250))
    power = np.array([1, 4, 9, 16, 25]) / 2
    assert_close(metrics.band_power(x, 250, **backend), power)
    assert_close(metrics.band_power(x, 250, relative=True, **backend), power / power.sum())


def test_one_reference_scores_several_estimates(noise, backend):
    estimates = noise[:, None] * np.array([[0.9], [0.99]])
    assert_close(metrics.snr(noise[:, None], estimates, **backend), [[20, 40]] * 3)
    with pytest.raises(ValueError, match=r"shape \(3, 3001\) and estimate \(3, 3000\)"):
        metrics.snr(noise, noise[:, 1:])


def test_flat_and_equal_signals_give_no_nan(noise, backend):
    flat = np.zeros(3001)
    assert (
        metrics.snr(noise[0], noise[0], **backend) == metrics.snr(flat, flat, **backend) == np.inf
    )
    assert metrics.correlation(flat + 3, noise[0], **backend) == 0
    assert (
        metrics.psd_distance(flat, flat, **backend)
        == metrics.kl_distance(flat, flat, **backend)
        == 0
    )
    assert not metrics.band_power(flat, 250, relative=True, **backend).any()
