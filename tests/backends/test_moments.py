"""The artifact remover's inner loops in the core, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.backends import moments, native
from eegsieve.backends.native_dct import fast_size
from eegsieve.studies import simulation
from support import assert_close

SHAPES = [(1, 3), (1, 1031), (7, 257), (19, 4001), (35, 777)]


@pytest.fixture(params=SHAPES, ids=str)
def x(request, eeg):
    n_channels, n_times = request.param
    return np.asfortranarray(np.vstack([eeg, eeg[:, ::-1]])[:n_channels, :n_times], np.float32)


@pytest.fixture
def both(simd):
    """Calls a kernel and its plain form, and holds the first to the second."""

    def call(name, *arguments, tolerance=1e-5):
        ours, plain = (getattr(each, name)(*arguments) for each in (native.core(), moments))
        assert_close(np.asarray(ours, float), np.asarray(plain, float), tolerance)
        return ours

    return call


def test_rows_get_back_just_what_was_changed(x, both, dtype):
    rows, samples = list(range(len(x)))[::2], np.pad(np.array(x, dtype, order="C"), 3)[3:-3, 3:-3]
    scaled, expected = both("to_moments", samples, rows, 7.0, tolerance=0), samples.copy()
    scaled[:, 1] += 2
    native.core().add_change(scaled, 7.0, samples, rows)
    np.testing.assert_allclose(samples[rows, 1], expected[rows, 1] + 14, atol=1e-4)
    expected[rows, 1] = samples[rows, 1]
    np.testing.assert_array_equal(samples, expected)


@pytest.mark.parametrize(("edge", "step"), [(0.3, 1), (0.02, 5), (0.002, 15)])
@pytest.mark.parametrize("is_highpass", [False, True])
def test_butterworth(x, both, edge, step, is_highpass):
    x += np.random.default_rng(0).normal(0, 5, x.shape)  # the recording has no fast activity
    both(
        "butterworth_both_ways", x, edge, is_highpass, step, tolerance=2e-3 if x.size < 9 else 1e-4
    )


@pytest.mark.parametrize("of_squares", [False, True])
def test_smoothing(x, both, dtype, of_squares):
    sizes = [min(2 * (row // 3) * 9 + 3, x.shape[1]) | 1 for row in range(len(x))]
    both("smooth", np.array(x, dtype, order="C"), sizes, of_squares)


def test_spectra_and_bands(x, both, dtype):
    n_channels, n_times = x.shape
    rng, rows = np.random.default_rng(0), np.array(x, dtype, order="C")
    rows *= np.logspace(-6, 6, n_channels, dtype=dtype)[::-1, None]
    for of_steps in (False, True):
        taper = np.hanning(n_times + 2 - of_steps)[1:-1].astype(np.float32)
        ours = both("row_spectra", rows, taper, of_steps, n_times // 2 + 1)
        assert_close(ours[-1], moments.row_spectra(rows, taper, of_steps, n_times // 2 + 1)[-1])
    size = fast_size(n_times + 5)
    for n_bands in {1, n_channels}:
        responses = rng.uniform(size=(n_bands, size // 2 + 1)).astype(np.float32)
        both("split_bands", x, size, responses, 1, n_times - 1)


def test_powers_and_jumps(x, both):
    fast = np.asfortranarray(x - np.roll(x, 1, axis=1))
    if x.shape[1] > 39:
        both("frame_powers", x, fast, 13, tolerance=1e-4)
    limits = np.quantile(abs(fast), 0.9, axis=1).astype(np.float32)
    np.testing.assert_array_equal(native.core().jumps(x, 2, limits), moments.jumps(x, 2, limits))


def test_products_and_subtraction(x, both):
    rng, (n_channels, n_times) = np.random.default_rng(0), x.shape
    both("weighted_products", x, rng.uniform(size=n_times) * (np.arange(n_times) % 3 > 0))
    size = min(n_times, 90)
    weights = rng.uniform(-1, 1, (3, size // 2 + 1)).clip(0).astype(np.float32)
    for count in (1, 8, 71):
        starts = rng.integers(0, n_times - size + 1, count).tolist()
        both("band_products", x, starts, np.hanning(size + 2)[1:-1].astype(np.float32), weights)
    patterns, courses = rng.normal(size=(5, n_channels)), rng.normal(size=(5, n_times))
    courses[:, 70:300] = 0
    expected = x - patterns.T @ courses
    native.core().subtract_sources(x, patterns, courses)
    assert_close(x, expected)


@given(st.integers(1, 70), st.integers(0, 70), st.sampled_from([1e-20, 1.0, 1e20]))
def test_roots_and_directions_of_any_rank(size, rank, scale):
    factor = np.random.default_rng(size).normal(size=(size, rank))
    matrix, core = scale * factor @ factor.T, native.core()
    values, vectors = core.strongest_directions(matrix, -np.inf, size)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=1e-11 * scale)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-11 * scale)
    assert len(core.strongest_directions(matrix, 1e-9 * scale, 9)[0]) == min(size, rank, 9)
    loaded = matrix[None] + scale * np.eye(size)
    for ours, plain in zip(*(m.cholesky_and_inverse(loaded) for m in (core, moments)), strict=True):
        assert_close(ours, plain)
    assert core.cholesky_and_inverse(-loaded) is None


def test_bad_arguments_are_refused(x):
    core, count = native.core(), x.shape[1]
    calls = [
        lambda: core.band_products(x, [1], np.ones(count), np.ones((1, count // 2 + 1))),
        lambda: core.split_bands(x, count - 1, np.ones((1, (count - 1) // 2 + 1)), 0, 1),
        lambda: core.smooth(np.ones((1, 5)), [13], False),
        lambda: core.subtract_sources(x, np.ones((1, len(x))), np.ones((1, count + 1))),
        lambda: core.strongest_directions(np.full((2, 2), np.nan), 0, 2),
    ]
    for call in calls:
        with pytest.raises(ValueError):  # noqa: PT011
            call()


def test_auto_is_the_same_without_the_extension(monkeypatch):
    subject = simulation.subject(0, seconds=30)
    expected = es.clean(subject)
    monkeypatch.setattr(native, "simd_levels", tuple)
    result = es.clean(subject)
    assert_close(result.data, expected.data, 1e-4)
    assert result.notes == expected.notes
    assert len(result.events) > len(subject.events)
