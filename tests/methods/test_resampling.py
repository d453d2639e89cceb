import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import eegsieve as es
from support import assert_close

RATES = [
    (500, 250, 1, 2),
    (500, 128, 32, 125),
    (160, 500, 25, 8),
    (100, 300, 3, 1),
    (5000, 100, 1, 50),
    (173.61, 128, 12_800, 17_361),
    (250, 250, 1, 1),
]


@pytest.mark.filterwarnings("ignore:The signal has a large offset")
@pytest.mark.parametrize(("old", "new", "up", "down"), RATES)
def test_matches_scipy(old, new, up, down, eeg, compute, dtype):
    for n_times in (1, 2, 37, 1025, 70_001 if down < 1000 else 4097):
        x = eeg[:3, :n_times]
        result = es.resample(x.astype(dtype), old, new, **compute)
        assert result.dtype == dtype
        assert_close(result, resample_poly(x, up, down, axis=-1), 1e-12)


@given(st.integers(1, 70), st.integers(1, 70), st.integers(1, 3000))
def test_any_ratio_and_length(up, down, n_times):
    x = np.random.default_rng(n_times).normal(size=(2, 1, n_times))
    expected = resample_poly(x, up, down, axis=-1, padtype="mean")
    for backend in ("native", "torch"):
        assert_close(es.resample(x, down, up, edges="mean", backend=backend), expected, 1e-12)


def test_an_offset_is_warned_of_or_kept(unfiltered, backend):
    with pytest.warns(UserWarning, match='Use edges="mean"'):
        es.resample(unfiltered, 250, 100, **backend)
    result = es.resample(unfiltered, 250, 100, edges="mean", **backend)
    assert_close(result, resample_poly(unfiltered, 2, 5, axis=-1, padtype="mean"), 1e-12)


def test_a_rate_that_no_short_filter_reaches_is_told(noise):
    with pytest.warns(UserWarning, match="The rate became 250.0005 Hz"):
        es.resample(noise, 500.001, 250)
    with pytest.raises(ValueError, match="new_sfreq must be above 0"):
        es.resample(noise, 500, 0)


@pytest.mark.parametrize("as_dates", [False, True])
def test_an_index_of_times_follows(as_dates, noise):
    def index(count, sfreq):
        seconds = pd.Index(np.arange(count) / sfreq, name="time")
        return pd.Timestamp("2020-01-01") + pd.to_timedelta(seconds, "s") if as_dates else seconds

    table = pd.DataFrame(noise.T, index(3001, 100), list("abc"))
    for result in (
        es.resample(table, 100, 40),
        es.clean(table, es.steps.Resample(new_sfreq=40), 100),
    ):
        expected = pd.DataFrame(es.resample(noise, 100, 40).T, index(1201, 40), list("abc"))
        pd.testing.assert_frame_equal(result, expected)
