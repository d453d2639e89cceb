"""Each step's live form against SciPy, PyWavelets or the step on a finished signal."""

import numpy as np
import pytest
import pywt
from scipy import signal

import eegsieve as es
from eegsieve import steps
from lasting_artifacts import only
from streams import fit, rms, streamed
from support import NAMES, assert_close

SFREQ, N_TIMES = 500, 4001
AWKWARD = (7, 0, 311, 1, 2)


@pytest.fixture
def x(eeg, dtype):
    return eeg[:7, 5000 : 5000 + N_TIMES].astype(dtype)


def live(x, recipe, **options):
    y = streamed(fit(x, recipe, SFREQ).stream(**options), x, AWKWARD)
    assert y.dtype == x.dtype
    return y


def held(x, before, after):
    return np.pad(x.astype(float), [(0, 0), (before, after)], "edge")


RECURSIVE = [
    (steps.Butterworth(), signal.butter(4, [0.5, 40], "band", fs=SFREQ, output="sos")),
    (steps.Butterworth(l_freq=None, order=3), signal.butter(3, 40, fs=SFREQ, output="sos")),
    (steps.Elliptic(), signal.ellip(10, 0.1, 60, [0.5, 40], "band", fs=SFREQ, output="sos")),
    (steps.Notch(freq=60), signal.tf2sos(*signal.iirnotch(60, 30, SFREQ))),
]


@pytest.mark.parametrize(("step", "sos"), RECURSIVE)
def test_a_recursive_filter_is_sosfilt_from_a_settled_state(x, simd, step, sos):
    state = signal.sosfilt_zi(sos)[:, None] * x[:, :1].astype(float)
    assert_close(live(x, step), signal.sosfilt(sos, x.astype(float), zi=state)[0], 1e-8)
    [note] = fit(x, step, SFREQ).stream().notes
    assert note.startswith(f"{step.name} runs forward only")


@pytest.mark.parametrize("n_times", [1, 30, N_TIMES])
def test_fir_is_a_convolution_with_held_ends(x, simd, n_times):
    taps = signal.firwin(101, [8, 30], pass_zero=False, fs=SFREQ)
    stream = fit(x, steps.Fir(l_freq=8, h_freq=30, n_taps=101), SFREQ).stream()
    expected = signal.convolve(held(x[:, :n_times], 50, 50), taps[None], "valid")
    assert stream.delay == 50
    assert_close(streamed(stream, x[:, :n_times], AWKWARD), expected)


def test_a_hurried_fir_keeps_its_gains(simd, eeg):
    taps = signal.firwin(401, [8, 30], pass_zero=False, fs=SFREQ)
    stream = fit(eeg[:1], steps.Fir(l_freq=8, h_freq=30, n_taps=401), SFREQ).stream(max_delay=0.1)
    response = streamed(stream, signal.unit_impulse(2000, 1)[None])[0]
    assert stream.delay == 0
    assert "minimum phase" in stream.notes[0]
    assert abs(abs(np.fft.rfft(response)) - abs(np.fft.rfft(taps, 2000))).max() < 2e-3
    assert abs(response).argmax() < 60


@pytest.mark.parametrize(("max_delay", "delay"), [(None, 23), (0.01, 5), (0, 0)])
def test_savgol_is_scipys_at_the_place_that_the_delay_allows(x, simd, max_delay, delay):
    taps = signal.savgol_coeffs(47, 4, pos=46 - delay)
    expected = signal.convolve(held(x, 46 - delay, delay), taps[None], "valid")
    assert_close(live(x, steps.Savgol(), max_delay=max_delay), expected)


def test_wiener_is_scipys(x, simd):
    expected = [signal.wiener(row, 15, 9.0)[7:-7] for row in held(x, 7, 7)]
    assert_close(live(x, steps.Wiener(noise=9.0)), expected)


def test_wiener_measures_the_noise_so_far(eeg, simd):
    x = eeg[:3, 5000:15_000]
    expected = np.array([signal.wiener(row, 15) for row in x])
    assert_close(live(x, steps.Wiener())[:, -300:-7], expected[:, -300:-7], 0.01)


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_swt_is_pywavelets(x, simd, mode):
    x, level = x[:, :4000], 4
    coefficients = pywt.swt(x.astype(float), "db4", level, trim_approx=True)
    shrunk = [coefficients[0], *(pywt.threshold(each, 6.1, mode) for each in coefficients[1:])]
    result = live(x, steps.WaveletDenoise(level=level, threshold=6.1, mode=mode))
    assert_close(result[:, 105:-105], pywt.iswt(shrunk, "db4")[:, 105:-105])


LEARNT = {
    "swt": steps.WaveletDenoise(threshold="bayes"),
    "modwt": steps.WaveletDenoise(transform="modwt", wavelet="sym5", level=3),
    "dwt": steps.WaveletDenoise(transform="dwt", threshold="sure", level=5),
    "dwt of a biorthogonal wavelet": steps.WaveletDenoise(transform="dwt", wavelet="bior2.4"),
    "wpt": steps.WaveletDenoise(transform="wpt", threshold="bayes", level=3),
    "average": steps.CommonAverage(),
    "median": steps.Rereference(reference="median"),
    "two electrodes": steps.Rereference(reference=("F3", "F4")),
    "an added reference": steps.Rereference(add="Cz"),
    "sphara": steps.Sphara(n_harmonics=4),
}


@pytest.mark.parametrize("name", LEARNT)
def test_away_from_the_ends_it_is_what_apply_gives(x, simd, name):
    cleaner = fit(x, LEARNT[name], SFREQ)
    stream = cleaner.stream()
    inner = np.s_[:, stream.delay : N_TIMES - stream.delay]
    assert_close(streamed(stream, x, AWKWARD)[inner], cleaner.apply(x.astype(float))[inner])


def test_a_hurried_swt_shrinks_its_finest_levels(eeg):
    x = eeg[:3, :4000]
    stream = fit(x, steps.WaveletDenoise(threshold=5.0), SFREQ).stream(max_delay=0.1)
    assert (stream.delay, "shrinks 3 of its" in stream.notes[0]) == (49, True)
    expected = es.wavelet_denoise(x, level=3, threshold=5.0)
    assert_close(streamed(stream, x)[:, 49:-49], expected[:, 49:-49])


@pytest.mark.parametrize("settings", [{}, {"n_modes": "auto", "alpha": "auto"}])
def test_vmd_is_the_gains_at_the_learnt_centres(x, simd, settings):
    cleaner = fit(x, steps.VmdDenoise(**settings), SFREQ)
    result, expected = streamed(cleaner.stream(), x, AWKWARD), cleaner.apply(x)
    # With "auto" a finished signal keeps its mean, and a stream its first level.
    error = signal.detrend((result - expected)[:, 1000:-1000], type="constant")
    assert rms(error) < min(5e-3 * rms(x), rms(expected - x) / 5)


def test_a_hurried_vmd_is_cut_short_and_then_has_minimum_phase(eeg):
    x = eeg[:3, 5000:15_000]
    cleaner = fit(x, steps.VmdDenoise(), SFREQ)
    short, quickest = cleaner.stream(max_delay=0.05), cleaner.stream(max_delay=0)
    assert (short.delay, "shorter filter" in short.notes[0]) == (25, True)
    assert_close(streamed(short, x), cleaner.apply(x), 0.05)
    assert "minimum phase" in quickest.notes[0]
    assert_close(*(signal.welch(y)[1] for y in (streamed(quickest, x), cleaner.apply(x))), 0.02)


def test_interpolation_also_fills_a_channel_that_sends_nothing(eeg, simd):
    marked = es.Recording(eeg[:, :3000], SFREQ, NAMES, bads=["C3"])
    cleaner, x = fit(marked.data * 1, steps.InterpolateBads(), SFREQ), marked.data.copy()
    assert_close(streamed(cleaner.stream(), x), x)
    cleaner, x[NAMES.index("C3")] = es.fit(marked, steps.InterpolateBads()), np.nan
    assert_close(streamed(cleaner.stream(), x), es.interpolate_bads(marked.data, NAMES, ["C3"]))


@pytest.mark.parametrize(("up", "down"), [(1, 2), (32, 125), (3, 2), (1, 1)])
def test_resampling_is_resample_poly(x, simd, up, down):
    first = x[:, :1].astype(float)
    expected = signal.resample_poly(x - first, up, down, axis=1) + first
    result = live(x, steps.Resample(new_sfreq=SFREQ * up / down))
    assert result.shape == expected.shape
    assert_close(result[:, :-20], expected[:, :-20])


@pytest.mark.parametrize(("kind", "degree"), [("constant", 0), ("linear", 1)])
def test_detrend_takes_the_least_squares_fit_so_far(x, simd, kind, degree):
    result = live(x, steps.Detrend(kind=kind))
    for count in (3, 100, N_TIMES):
        expected = signal.detrend(x[:, :count].astype(float), type=kind)[:, -1]
        assert_close(result[:, count - 1], expected, 1e-8, 1e-4)


def test_clipping_comes_to_the_percentiles(eeg, simd):
    x = eeg[:4, 5000:20_000]
    result, limits = live(x, steps.ClipPercentiles()), np.percentile(x, [3, 97], axis=1)
    assert_close(result[:, -2000:], x.clip(*limits[..., None])[:, -2000:], 0.05)
    assert (abs(result - x)[:, 1000:] > 0).mean() == pytest.approx(0.06, abs=0.03)


def test_drift_and_mains_go_with_the_stated_gains(simd):
    time = np.arange(120 * SFREQ) / SFREQ
    hum = 100 * np.sin(2 * np.pi * 50 * time) + np.random.default_rng(0).normal(size=len(time))
    cleaner = fit(hum[None], only(drift=True, mains=True), SFREQ)
    for hertz in (0.02, 0.1, 1, 10, 48, 49.25, 49.9, 51, 120):
        wave = np.sin(2 * np.pi * hertz * time)[None]
        result = streamed(cleaner.stream(), wave)[:, -50 * SFREQ :]
        power = 1 / (1 + (0.02 / hertz) ** 4 + (0.75 / (hertz - 50)) ** 4)
        assert 2**0.5 * rms(result) == pytest.approx(power**0.5, abs=0.005)


@pytest.mark.parametrize("drift", [True, False])
def test_strong_mains_are_gone_from_the_first_cycles_on(eeg, drift):
    x, time = eeg[:3, 5000:15_000] + 50_000, np.arange(10_000) / SFREQ
    hum = 500 * np.cos(2 * np.pi * 60 * time) + 100 * np.sin(2 * np.pi * 180 * time)
    cleaner = fit(x + hum, only(drift=drift, mains=True), SFREQ)
    with_hum, without = (streamed(cleaner.stream(), each) for each in (x + hum, x))
    assert abs(with_hum - without)[:, 15:].max() < 3
    assert abs(without.mean() - 50_000 * (not drift)) < 10
