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


TRENDS = {
    "an offset": lambda time: 50_000 + 0 * time,
    "a drift through zero": lambda time: 500 * (time - 10),
    "an electrode that settles": lambda time: 8000 * np.exp(-time / 3),
    "a slow swing": lambda time: 2000 * np.cos(0.4 * time),
}


@pytest.mark.parametrize("edges", ["zeros", "mean"])
@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.parametrize("new", [250, 128, 800])
def test_the_step_does_not_ring_at_the_ends(new, trend, edges, eeg, backend, dtype):
    x, step = eeg[:, 5000:15_001], es.steps.Resample(new_sfreq=new, edges=edges)
    raw = (x + TRENDS[trend](np.arange(10_001) / 500)).astype(dtype)
    result = es.clean(raw, step, 500, **backend)
    assert result.dtype == dtype
    rest = result - TRENDS[trend](np.arange(result.shape[1]) / new)
    # The EEG goes on beyond this cut, which shows what the ends should be.
    truth = es.resample(eeg[:, :20_000], 500, new)[:, 10 * new :][:, : result.shape[1]]
    assert abs(rest - truth).max() < max(abs(x[:, [0, -1]]).max(), 5)


def test_the_step_follows_a_drift_across_gaps_and_in_other_channels(noise):
    drift = np.linspace(-5000, 5000, 3001)
    step = es.steps.Resample(new_sfreq=125)

    def resampled(x):
        other = [es.OtherChannel("EOG", x[2], "eog")]
        result = es.clean(es.Recording(x[:2], 250, other=other, gaps=[1001]), step)
        return np.vstack([result.data, result.other[0].data])

    assert abs(resampled(noise + drift) - resampled(noise) - drift[::2]).max() < 2


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 400))
def test_the_step_keeps_a_straight_line(up, down, n_times):
    line = 3000.0 - 7 * np.arange(n_times)
    result = es.clean(line, es.steps.Resample(new_sfreq=up), down)
    slope = 7 * down / up * (n_times > 1)
    np.testing.assert_allclose(result, 3000 - slope * np.arange(len(result)), atol=1e-6)
