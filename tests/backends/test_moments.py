"""The artifact remover's inner loops, in the core and in torch, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import eegsieve as es
from eegsieve.backends import host_moments, native, select
from eegsieve.backends.moments import BandSources
from eegsieve.backends.native_dct import fast_size
from eegsieve.studies import simulation
from support import assert_close

SHAPES = [(1, 3), (1, 1031), (7, 257), (35, 777)]
SINGLE = 1e-5  # also for doubles that were summed in float32


@pytest.fixture(params=["baseline", "avx2", "avx512", "torch"])
def kernels(request, monkeypatch):
    if request.param == "torch":
        return select(backend="torch", device="cpu").moments
    if request.param not in native.simd_levels():
        pytest.skip(f"this CPU lacks {request.param}")
    monkeypatch.setenv(native.SIMD_VARIABLE, request.param)
    return select(backend="native").moments


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=SHAPES, ids=str)
def x(request, rng):
    """Moments with an offset, a drift and fast activity."""
    steps = rng.normal(size=request.param)
    return as_moments(3 + 0.1 * steps.cumsum(axis=1) + rng.normal(size=steps.shape))


@pytest.fixture
def rows(x, rng, dtype):
    """They have all their digits, and lie apart with NaN between them."""
    values = (x * rng.uniform(0.5, 2, x.shape)).astype(dtype, order="C")
    return np.pad(values, 3, constant_values=np.nan)[3:-3, 3:-3]


def as_moments(x):
    return np.array(x, np.float32, order="F")


def assert_moments(result, expected):
    assert result.dtype == np.float32
    assert result.flags.f_contiguous
    assert_close(result, expected)


def items_like(x, n_items):
    """(n_items, n_channels, n_times) in double, each at its own level."""
    items = [np.roll(x, item, axis=1) * (item + 1) - 9 * item for item in range(n_items)]
    return np.array(items, float)


def frames_of(x, size):
    return x[..., : x.shape[-1] // size * size].reshape(*x.shape[:-1], -1, size)


def frame_sizes(rows):
    """Those that leave no rest, a short one and nearly a whole frame."""
    n_times = rows.shape[1]
    return {min(size, n_times) for size in (1, 2, 17, 50, n_times // 2 + 1, n_times)}


def test_frame_steps(kernels, rows):
    rows[0, -1] += 100
    steps = abs(np.diff(rows.astype(float), prepend=rows[:, :1]))
    for size in frame_sizes(rows):
        expected = np.maximum.reduceat(steps, size * np.arange(rows.shape[1] // size), axis=1)
        np.testing.assert_array_equal(kernels.frame_steps(rows, size), expected)


def test_frame_sums(kernels, rows, rng):
    rows.flags.writeable = False
    for size in frame_sizes(rows):
        for n_terms in (1, 11):
            terms = rng.normal(size=(n_terms, size))
            result = kernels.frame_sums(rows, terms)
            assert result.dtype == np.float64
            assert_close(result, frames_of(rows, size) @ terms.T, 1e-13)


def test_subtract_frames(kernels, rows, rng):
    before, times = rows.copy(), np.arange(rows.shape[1])
    for size in frame_sizes(rows):
        n_frames, rest = divmod(len(times), size)
        terms = rng.normal(size=(3, size + rest))
        weights = rng.normal(size=(len(rows), n_frames, 3))
        frames = np.minimum(times // size, n_frames - 1)
        fit = np.einsum("ctk,kt->ct", weights[:, frames], terms[:, times - size * frames])
        result = kernels.subtract_frames(rows, size, weights, terms)
        assert result.dtype == rows.dtype
        assert result.flags.c_contiguous
        assert_close(result, rows - fit, 1e-13, 1e-7)
    np.testing.assert_array_equal(rows, before)


@pytest.mark.parametrize("n_items", [1, 3])
def test_rows_get_back_just_what_was_changed(kernels, rows, rng, n_items):
    n_channels, n_times = rows.shape
    samples = np.pad(np.vstack([rows + 1e4 * i for i in range(n_items + 1)]), 3)[3:-3, 3:-3]
    chosen = rng.permutation(len(samples))[n_channels:].reshape(n_items, n_channels)
    levels, before = samples[chosen].mean(axis=2, dtype=float), samples.copy()
    origin = samples, chosen, levels, 7.0
    x = kernels.to_moments(*origin)
    assert_moments(x, np.hstack((samples[chosen] - levels[..., None]) / 7))
    kernels.add_change(*origin, x)
    np.testing.assert_array_equal(samples, before)
    x[:, -2] += 2
    kernels.add_change(*origin, x)
    changed = chosen[-1], n_times - 2
    assert_close(samples[changed] - before[changed], np.full(n_channels, 14), SINGLE, 2e-4)
    samples[changed] = before[changed]
    np.testing.assert_array_equal(samples, before)


@pytest.mark.parametrize(
    ("edge", "margin", "step", "n_items"), [(0.3, 0, 1, 1), (0.02, 41, 5, 3), (0.002, 900, 15, 2)]
)
@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_butterworth(kernels, x, kind, edge, margin, step, n_items):
    items, n_times = items_like(x, n_items), x.shape[1]
    margin = min(margin, n_times)
    padded = np.pad(items, [(0, 0), (0, 0), (margin, margin)], "symmetric")
    y = signal.sosfiltfilt(signal.butter(4, edge, kind, fs=1, output="sos"), padded, padlen=0)
    expected = np.hstack(y[..., margin : margin + n_times : step])
    settings = n_items, edge, kind == "highpass", margin, step
    result = kernels.butterworth_both_ways(as_moments(np.hstack(items)), *settings)
    assert (result.shape, result.dtype) == (expected.shape, np.float32)
    assert result.flags.f_contiguous
    # Rounding goes by the input, of which a highpass may leave next to nothing.
    np.testing.assert_allclose(result, expected, rtol=0, atol=SINGLE * abs(items).max())


@pytest.mark.parametrize("n_rows", [1, 5, 33])
def test_a_projected_moment_does_not_depend_on_the_others(kernels, x, rng, n_rows):
    weights = rng.normal(size=(n_rows, len(x)))
    result = kernels.project(x, weights)
    assert_moments(result, weights @ x)
    for part in (slice(1, None), slice(2, 3), slice(0, 101)):
        np.testing.assert_array_equal(kernels.project(x[:, part], weights), result[:, part])


@pytest.mark.parametrize("of_squares", [False, True])
def test_smoothing(kernels, rows, of_squares):
    rows, n_times = rows.copy(), rows.shape[1]
    before = rows.copy()
    sizes = [min(row // 3 * 18, n_times) | 1 for row in range(len(rows) - 1)] + [n_times | 1]
    expected = rows.astype(float) ** (1 + of_squares)
    for row, size in enumerate(sizes * 2):
        own = expected[row % len(rows)]
        own[:] = ndimage.uniform_filter1d(own, size, mode="reflect")
    result = kernels.smooth(rows, sizes, of_squares)
    assert result.dtype == rows.dtype
    assert_close(result, expected, SINGLE)
    np.testing.assert_array_equal(rows, before)


@pytest.mark.parametrize("of_steps", [False, True])
def test_each_rows_spectrum_is_precise_at_its_own_scale(kernels, rows, of_steps):
    n_rows, n_times = rows.shape
    rows = rows * np.logspace(6, -6, n_rows, dtype=rows.dtype)[:, None]
    taper = np.hanning(n_times + 2 - of_steps)[1:-1]
    centred = signal.detrend(np.diff(rows.astype(float), int(of_steps)), type="constant")
    spectra = np.fft.rfft(centred * taper, n_times)
    for n_bins in (n_times // 2 + 1, n_times // 5 + 2):
        result = kernels.row_spectra(rows, taper, of_steps, n_bins)
        assert result.dtype == np.float32
        for ours, plain in zip(result, spectra, strict=True):
            assert_close(ours, plain[:n_bins].copy().view(float))


def test_split_bands(kernels, x, rng):
    n_channels, n_times = x.shape
    size = fast_size(n_times + 5)
    for n_bands in (n for n in range(1, n_channels + 1) if n_channels % n == 0):
        responses = rng.uniform(size=(n_bands, size // 2 + 1))
        gains = responses.repeat(n_channels // n_bands, axis=0)
        expected = np.fft.irfft(np.fft.rfft(x.astype(float), size) * gains, size)
        result = kernels.split_bands(x, size, responses, 1, n_times + 1)
        assert result.dtype == np.float32
        assert result.flags.c_contiguous
        assert_close(result, expected[:, 1 : n_times + 2])


@pytest.mark.parametrize("n_items", [1, 3])
def test_frame_powers(kernels, x, rng, n_items):
    rest = items_like(x - 3, 1).repeat(n_items, axis=0)
    fast = rng.normal(size=rest.shape) * np.arange(1, n_items + 1)[:, None, None]
    both = as_moments(np.hstack(rest + fast)), as_moments(np.hstack(fast))
    for size in {min(13, x.shape[1] // 3), x.shape[1] // 3}:
        powers = np.square(frames_of(fast, size)).mean(-1), frames_of(rest, size).var(-1)
        for ours, plain in zip(kernels.frame_powers(*both, n_items, size), powers, strict=True):
            medians = np.hstack(ndimage.median_filter(plain, (1, 1, 5), mode="mirror"))
            assert (ours.shape, ours.dtype) == (medians.shape, np.float32)
            assert ours.flags.f_contiguous
            np.testing.assert_allclose(ours, medians, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("lag", [1, 2, 300])
def test_jumps(kernels, x, lag):
    changes = abs(x[:, lag:] - x[:, :-lag])
    # Each limit is one of the changes, which itself is then no jump.
    limits = np.sort(changes)[:, -3:][:, 0] if changes.size else np.ones(len(x))
    result = kernels.jumps(x, lag, limits)
    assert result.dtype == bool
    np.testing.assert_array_equal(result, (changes > limits[:, None]).any(axis=0))


def test_weighted_products(kernels, x, rng):
    mask = np.arange(x.shape[1]) % 3 > 0
    for weights in (mask, mask * rng.uniform(size=len(mask))):
        weighted = x.astype(float) * weights
        assert_close(kernels.weighted_products(x, weights), weighted @ weighted.T, SINGLE)


@pytest.mark.parametrize(("size", "count"), [(90, 1), (45, 8), (64, 71)])
def test_band_products(kernels, x, rng, size, count):
    size = min(size, x.shape[1])
    taper, weights = np.hanning(size + 2)[1:-1], rng.uniform(-1, 1, (3, size // 2 + 1)).clip(0)
    weights[0] = 1
    starts = rng.integers(0, x.shape[1] - size + 1, count).tolist()
    windows = np.array([x[:, start : start + size] for start in starts], float)
    spectra = np.fft.rfft(signal.detrend(windows, type="constant") * taper).T
    expected = np.tensordot(weights, (spectra @ spectra.conj().swapaxes(1, 2)).real, 1)
    assert_close(kernels.band_products(x, starts, taper, weights), expected, SINGLE)


def test_subtract_sources(kernels, x, rng):
    patterns, courses = rng.normal(size=(len(x), 5)).T, rng.normal(size=(5, x.shape[1]))
    courses[:, 70:300] = 0
    before = x.copy()
    kernels.subtract_sources(x, patterns, courses)
    assert_moments(x, before - patterns.T @ courses)
    np.testing.assert_array_equal(x[:, 70:300], before[:, 70:300])


def in_band(x, response, size, margin):
    n_times, parts = x.shape[1], []
    padded = np.pad(x, [(0, 0), (margin, size)], "symmetric")
    for begin in range(0, n_times, size - 2 * margin):
        part = np.fft.irfft(np.fft.rfft(padded[:, begin : begin + size]) * response, size)
        parts.append(part[:, margin : size - margin])
    return np.hstack(parts)[:, :n_times]


def taken_from(x, sources):
    """What the docstring of BandSources says."""
    taken, times = np.zeros(x.shape), np.arange(x.shape[1])
    for band, hop in enumerate(sources.hops):
        courses = sources.filters[band] @ x
        courses = in_band(courses, sources.responses[band], sources.size, sources.margin)
        rotation = np.linalg.eigh(courses @ courses.T)[1].T
        courses, begins = rotation @ courses, times[::hop]
        powers = np.add.reduceat(courses**2, begins, axis=1) / np.diff(begins, append=len(times))
        powers = ndimage.convolve1d(powers, np.array([1, 2, 3, 4, 3, 2, 1]) / 16, mode="nearest")
        excess, middles, cap = np.maximum(powers - 1, 0), begins + hop // 2, np.inf
        if band < len(sources.leaks):
            envelopes = sources.envelopes.take(middles, axis=1, mode="clip")
            cap = (rotation @ sources.leaks[band]) ** 2 @ envelopes
        shares = [np.interp(times, middles, own) for own in np.minimum(excess, cap) / (excess + 1)]
        taken += (rotation @ sources.mixing[band]).T @ (courses * shares * sources.gates[band])
    return taken


@pytest.mark.parametrize(
    ("n_sources", "hops", "n_capped", "size", "margin"),
    [(1, [8], 0, 60, 0), (3, [25, 6, 1], 2, 250, 31), (18, [300, 7], 1, 2160, 50)],
    ids=["plain", "overlapping", "at-once"],
)
def test_take_sources(kernels, x, rng, n_sources, hops, n_capped, size, margin):
    (n_channels, n_times), n_bands = x.shape, len(hops)
    shape = n_bands, min(n_sources, n_channels), n_channels
    # Sources of distinct sizes, or else rounding would choose their rotation.
    filters = np.linalg.qr(rng.normal(size=shape).swapaxes(1, 2))[0].swapaxes(1, 2)
    filters *= np.geomspace(3, 1, shape[1])[:, None]
    gates = rng.uniform(size=(n_bands, n_times))
    gates[:, 70:200] = 0
    sources = BandSources(
        filters,
        rng.normal(size=shape),
        rng.uniform(size=(n_bands, size // 2 + 1)),
        size,
        margin,
        hops,
        gates if n_capped else np.broadcast_to(gates[0] > 0.1, gates.shape),
        rng.normal(size=(n_capped, shape[1], 2)) if n_capped else np.empty((0, 0, 0)),
        rng.uniform(0, 3, (2 if n_capped else 0, n_times)),
    )
    before = as_moments(np.pad(x, [(0, 0), (2, 2)], constant_values=99))
    after = before.copy("F")
    kernels.take_sources(after[:, 2:-2], sources)
    change = before - after
    assert_close(change[:, 2:-2], taken_from(x, sources))
    assert not change[:, 2:-2][:, 70:200].any()
    assert not change[:, [0, 1, -2, -1]].any()


@given(st.integers(1, 70), st.integers(0, 70), st.sampled_from([1e-20, 1.0, 1e20]))
def test_roots_and_directions_of_any_rank(kernels, size, rank, scale):
    factor = np.random.default_rng(size).normal(size=(size, rank))
    matrix = scale * factor @ factor.T
    values, vectors = kernels.strongest_directions(matrix, -np.inf, size)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=1e-11 * scale)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-11 * scale)
    strong, directions = kernels.strongest_directions(matrix, 1e-9 * scale, 9)
    np.testing.assert_allclose(strong, values[: min(size, rank, 9)])
    assert directions.shape == (len(strong), size)
    loaded = matrix + scale * np.eye(size) * np.array([1, 5])[:, None, None]
    lower, inverse = kernels.cholesky_and_inverse(loaded)
    assert_close(lower, np.linalg.cholesky(loaded))
    assert_close(inverse, np.linalg.inv(np.linalg.cholesky(loaded)))
    loaded[1] *= -1
    assert kernels.cholesky_and_inverse(loaded) is None


def test_the_core_refuses_bad_arguments():
    core, x, rows = native.core(), as_moments(np.ones((2, 10))), np.ones((2, 10))
    weights, line, none = np.ones((1, 1, 2)), np.ones((1, 10)), np.empty((0, 0, 0))
    all_margin = BandSources(weights, weights, np.ones((1, 5)), 8, 4, [2], line, none, line[:0])
    calls = [
        ("a frame must fit", core.frame_steps, rows, 11),
        ("a frame must fit", core.frame_sums, rows, np.ones((1, 11))),
        ("terms do not fit", core.subtract_frames, rows, 4, np.ones((2, 2, 1)), np.ones((1, 4))),
        ("rows do not fit", core.add_change, rows, [[0]], [[0.0]], 1.0, x),
        ("one length", core.butterworth_both_ways, x, 3, 0.1, False, 0, 1),
        ("three frames", core.frame_powers, x, x, 2, 2),
        ("for each channel", core.project, x, np.ones((1, 3))),
        ("out of range", core.band_products, x, [1], np.ones(10), np.ones((1, 6))),
        ("too short", core.split_bands, x, 9, np.ones((1, 5)), 0, 1),
        ("bad size", core.smooth, np.ones((1, 5)), [13], False),
        ("courses do not fit", core.subtract_sources, x, np.ones((1, 2)), np.ones((1, 11))),
        ("sources do not fit", core.take_sources, x, all_margin),
        ("finite", core.strongest_directions, np.full((2, 2), np.nan), 0, 2),
    ]
    for message, kernel, *arguments in calls:
        with pytest.raises(ValueError, match=message):
            kernel(*arguments)


def test_auto_is_the_same_on_torch_without_the_extension(monkeypatch):
    subject = simulation.subject(0, seconds=30)
    expected = es.clean(subject)
    monkeypatch.setattr(native, "simd_levels", tuple)
    assert host_moments() is select(backend="torch", device="cpu").moments
    result = es.clean(subject)
    assert_close(result.data, expected.data, 1e-4)
    assert result.notes == expected.notes
    assert len(result.events) > len(subject.events)
