import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegsieve as es
from support import assert_close


@pytest.mark.parametrize("n_times", [151, 4097, 88_373])
def test_match_numpy_on_eeg(eeg, n_times, compute, dtype):
    x = eeg[:5, :n_times] + np.arange(n_times) / n_times
    given_x = x.astype(dtype)
    for kind in ("constant", "linear"):
        assert_close(es.detrend(given_x, kind, **compute), signal.detrend(x, type=kind))
    limits = np.percentile(x, [3, 97], axis=1, keepdims=True)
    assert_close(es.clip_percentiles(given_x, **compute), x.clip(*limits))
    unit = (x - x.min(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)
    assert_close(es.scale_range(given_x, -100, 100, **compute), 200 * unit - 100)
    assert_close(es.common_average(given_x, **compute), x - x.mean(axis=0))


@given(
    st.integers(1, 30_000), st.floats(0, 50), st.sampled_from(["noise", "ties", "sorted", "rhythm"])
)
def test_percentiles_of_awkward_data(backend, n_times, low, kind):
    x = np.random.default_rng(n_times).normal(size=n_times)
    x = {"noise": x, "ties": x.round(), "sorted": np.sort(x), "rhythm": np.arange(n_times) % 16.0}[
        kind
    ]
    expected = x.clip(*np.percentile(x, [low, 100 - low]))
    np.testing.assert_allclose(
        es.clip_percentiles(x, low, 100 - low, **backend), expected, atol=1e-10
    )


def test_flat_signals(backend):
    flat = np.full((1, 77), 187_500.022)
    assert not es.detrend(flat, "linear", **backend).any()
    assert (es.scale_range(flat, -1, 3, **backend) == 1).all()


def test_common_average_leaves_out_dead_channels(noise, backend):
    railed = np.where(np.arange(3001) < 100, noise[0], 187_500)
    x = np.vstack([noise, np.full(3001, 5.0), railed, 1e3 * noise[0]])
    result = es.common_average(x, bads=[5], **backend)
    assert_close(result[:3], noise - noise.mean(axis=0))
    np.testing.assert_array_equal(result[3:], x[3:])


def test_common_average_needs_channels(noise):
    with pytest.raises(ValueError, match="n_channels"):
        es.common_average(noise[0])
    with pytest.raises(ValueError, match="bads must be indices of the 3 channels"):
        es.common_average(noise, bads=[7])
