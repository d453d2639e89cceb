from fractions import Fraction
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

FILTERS = {
    "butterworth": (es.butterworth, ref.butterworth, (500, 0.5, 40)),
    "elliptic": (es.elliptic, ref.elliptic, (500, 0.3, 35)),
    "notch": (es.notch, ref.notch, (500, 50)),
    "long fir": (es.fir, ref.fir, (500, 0.5, 70, 801)),
    "short fir": (es.fir, ref.fir, (500, 10, 70, 31)),
    "wiener": (es.wiener, ref.wiener, (15,)),
    "savgol": (es.savgol, signal.savgol_filter, (47, 4)),
}


@pytest.mark.parametrize("name", FILTERS)
def test_matches_scipy_on_eeg(name, eeg, compute, dtype):
    ours, theirs, arguments = FILTERS[name]
    for x in (eeg[:, :151], eeg[:11, :4097], eeg[:1]):
        result = ours(x.astype(dtype), *arguments, **compute)
        assert result.dtype == dtype
        assert_close(result, theirs(x, *arguments))


@pytest.mark.parametrize(("edges", "kind"), [((None, 30), "lowpass"), ((2, None), "highpass")])
@pytest.mark.parametrize("order", [1, 3, 8])
def test_open_sides_and_odd_orders(edges, kind, order, noise, backend):
    sos = signal.butter(order, edges[0] or edges[1], kind, fs=250, output="sos")
    assert_close(
        es.butterworth(noise + 300, 250, *edges, order, **backend),
        signal.sosfiltfilt(sos, noise + 300),
    )


def test_large_offset_in_single_precision(eeg, compute):
    x = eeg[:4, :20_000] + 60_000
    result = es.butterworth(x.astype(np.float32), 500, 0.5, 40, **compute)
    assert_close(result, ref.butterworth(x, 500, 0.5, 40), single=1e-3)


@pytest.mark.parametrize("n_times", [40_003, 65_536, 88_373])
def test_blocks_of_a_long_row_join_without_a_seam(n_times, eeg, simd):
    x = eeg[:2, :n_times] + 5000
    result = es.butterworth(x, 500, 8, 40, **simd)
    assert abs(result - ref.butterworth(x, 500, 8, 40)).max() < 1e-8
    np.testing.assert_array_equal(es.butterworth(x[1], 500, 8, 40, n_threads=1, **simd), result[1])


@pytest.mark.parametrize("place", [0, 12_345, 44_186, 88_372])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_sample_in_any_block_is_named(place, value, eeg, simd):
    x = eeg[:2].copy()
    x[1, place] = value
    with pytest.raises(ValueError, match=f"channel 1, sample {place}"):
        es.butterworth(x, 500, 8, 40, **simd)


def test_single_precision_fir_keeps_a_signal_under_a_large_offset(unfiltered, compute):
    x = unfiltered.astype(np.float32)
    result = es.fir(x, 250, 1, 40, 801, **compute)
    assert_close(result[:, 800:-800], ref.fir(x.astype(float), 250, 1, 40, 801)[:, 800:-800])


def test_wiener_keeps_its_digits_under_an_offset_and_a_drift(noise, compute):
    x = noise + 1e6 + 30 * np.arange(noise.shape[1])
    windows = np.lib.stride_tricks.sliding_window_view(x, 15, axis=1)
    mean, gain = windows.mean(axis=2), (1 - 16_000 / windows.var(axis=2)).clip(0)
    with pytest.warns(UserWarning, match="large offset"):
        result = es.wiener(x, noise=16_000, **compute)
    assert abs(result[:, 7:-7] - mean - gain * (x[:, 7:-7] - mean)).max() < 1e-7


def test_narrow_band_at_a_high_rate_stays_bounded(backend):
    x = np.random.default_rng(1).normal(size=(2, 100_000))
    assert_close(
        es.butterworth(x, 10_000, 1, 2, 6, **backend), ref.butterworth(x, 10_000, 1, 2, 6), 1e-7
    )


def test_savgol_at_high_order_against_exact_arithmetic(noise, backend):
    def gram(degree, t):  # discrete Chebyshev polynomials on 0..100
        return sum(
            Fraction((-1) ** j * comb(degree, j) * comb(degree + j, j) * comb(t, j), comb(100, j))
            for j in range(degree + 1)
        )

    basis = np.array([[float(gram(degree, t)) for t in range(101)] for degree in range(21)])
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    projection, x = basis.T @ basis, noise[0]
    middle = np.convolve(x, projection[50], "valid")
    expected = np.concatenate([projection[:50] @ x[:101], middle, projection[51:] @ x[-101:]])
    assert_close(es.savgol(x, 101, 20, **backend), expected)


def test_wiener_gives_the_mean_on_a_flat_stretch(noise, compute):
    noise[0, 1000:2000], noise[1] = 7.0, 0.0
    result = es.wiener(noise, **compute)
    assert (result[0, 1010:1990] == 7).all()
    assert not result[1].any()


def test_wiener_with_a_given_noise(noise, backend):
    assert_close(es.wiener(noise[0], 9, noise=50, **backend), signal.wiener(noise[0], 9, 50))


def test_default_fir_separates_tones(backend):
    kept, dropped = np.sin(2 * np.pi * np.outer([10, 60], np.arange(5000) / 250))
    result = es.fir(kept + dropped + 100, 250, 1, 40, edges="reflect", **backend)
    assert abs(result - kept)[500:-500].max() < 0.5


@given(
    st.integers(1, 700),
    st.integers(0, 300),
    st.integers(1, 10),
    st.sampled_from(["zeros", "reflect"]),
)
def test_fir_at_any_length(backend, n_times, half, n_rows, edges):
    x = np.random.default_rng(n_times).normal(size=(n_rows, n_times))
    taps = signal.firwin(2 * half + 1, 30, fs=250)
    padded = np.pad(x, ((0, 0), (half, half)), "constant" if edges == "zeros" else edges)
    expected = [np.convolve(row, taps, "valid") for row in padded]
    assert_close(es.fir(x, 250, None, 30, len(taps), edges=edges, **backend), expected)


@given(st.integers(28, 1100), st.integers(1, 20))
def test_butterworth_at_any_shape(simd, n_times, n_rows):
    x = np.random.default_rng(n_times).normal(size=(n_rows, n_times))
    assert_close(es.butterworth(x, 250, 1, 40, **simd), ref.butterworth(x, 250, 1, 40))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: es.butterworth(x, 80, 0.5, 40), "h_freq=40 Hz must lie below the Nyquist"),
        (lambda x: es.butterworth(x[:, :27], 250, 0.5, 40), "at least 28 samples.*got 27"),
        (lambda x: es.butterworth(x, 250, 40, 1), "l_freq=40 Hz must lie below h_freq"),
        (lambda x: es.butterworth(x, None, 1, 40), "pass sfreq"),
        (lambda x: es.elliptic(x, 250, None, None), "at least one band edge"),
        (lambda x: es.notch(x, 100, 50), "freq=50 Hz must lie below"),
        (lambda x: es.fir(x, 250, 1, 40, 100), "n_taps must be odd.*Use 101"),
        (lambda x: es.savgol(x, 5, 5), "order must be a whole number from 0 to 4"),
        (lambda x: es.savgol(x[:, :20]), "window=47 needs at least 47"),
        (lambda x: es.wiener(x, 2.5), "window must be a whole number"),
    ],
)
def test_errors_name_the_argument(call, message, noise):
    with pytest.raises(ValueError, match=message):
        call(noise)


@pytest.mark.filterwarnings("error")
def test_wiener_warns_of_an_offset(noise, backend):
    es.wiener(noise, **backend)
    with pytest.warns(UserWarning, match="large offset"):
        es.wiener(noise + np.c_[[0, 0, 500]], **backend)
    both = [es.Recording(noise, 250), es.Recording(noise + 500, 250)]
    plain, shifted = es.clean(both, es.steps.Wiener(), **backend)
    assert plain.notes == []
    assert "large offset" in shifted.notes[0]
