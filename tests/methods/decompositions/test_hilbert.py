import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegsieve as es
from support import assert_close


@pytest.mark.parametrize("n_times", [151, 4096, 4097])
def test_matches_scipy_and_a_histogram_on_eeg(n_times, eeg, backend, dtype):
    imfs = es.emd(eeg[:2, :n_times], 3).imfs
    found = es.hilbert_spectrum(imfs.astype(dtype), 500, freq_step=2, max_freq=100, **backend)
    analytic = signal.hilbert(imfs)
    frequency = np.gradient(np.unwrap(np.angle(analytic)), axis=-1) * 500 / (2 * np.pi)
    assert found.amplitude.dtype == found.frequency.dtype == dtype
    assert_close(found.amplitude, abs(analytic))
    assert_close(found.frequency, frequency, single=1e-3)

    samples, frames = np.tile(np.arange(n_times), 3), np.r_[0:n_times:50, n_times]
    places = frequency[1].ravel().clip(0), samples
    weights = abs(analytic[1]).ravel() ** 2 / 2
    sums = np.histogram2d(*places, [np.arange(-1, 102, 2), frames], weights=weights)[0]
    assert_close(found.power[1], sums / np.diff(frames), 1e-9 if dtype is np.float64 else 1e-2)
    assert_close(found.marginal[1], sums.sum(axis=1) / n_times, 1e-2)


def test_it_follows_a_chirp_and_plots_it(backend):
    time = np.arange(2500) / 250
    found = es.hilbert_spectrum(4 * signal.chirp(time, 5, 10, 25), 250, **backend)
    ridge = found.frequencies[found.power.argmax(axis=0)]
    np.testing.assert_allclose(ridge[5:-5], 5 + 2 * found.times[5:-5], atol=0.5)
    assert found.marginal.sum() == pytest.approx(8, rel=0.01)
    axes = es.plot.hilbert_spectrum(found).axes[0]
    assert 25 < axes.get_ylim()[1] < 40


def test_it_takes_a_decomposition_as_it_is(bonn):
    found = es.vmd(bonn[0], 3)
    expected = es.hilbert_spectrum(found.modes, 173.61).power
    np.testing.assert_array_equal(es.hilbert_spectrum(found, 173.61).power, expected)


@given(st.integers(2, 900), st.floats(0.1, 50), st.floats(0.01, 5))
def test_no_power_is_lost_in_the_bins(backend, n_times, freq_step, time_step):
    x = np.random.default_rng(n_times).normal(size=(2, 3, n_times)) * np.c_[[1, 0, 2]]
    found = es.hilbert_spectrum(x, 250, freq_step=freq_step, time_step=time_step, **backend)
    assert_close(found.marginal.sum(axis=1), (found.amplitude**2 / 2).mean(axis=2).sum(axis=1))
    assert not found.frequency[:, 1].any()


def test_errors(noise):
    with pytest.raises(ValueError, match="max_freq must be from 0 to 125"):
        es.hilbert_spectrum(noise, 250, max_freq=200)
    with pytest.raises(ValueError, match="Raise it or time_step"):
        es.hilbert_spectrum(noise, 250, freq_step=1e-6)
    with pytest.raises(ValueError, match=r"result of eegsieve\.hilbert_spectrum"):
        es.plot.hilbert_spectrum(noise)
