import numpy as np
import pytest
from scipy import ndimage

from eegsieve.methods.artifacts.masks import Times, ranked, spread

RATE = 100.0
ONE, FOUR = Times(301, RATE), Times(301, RATE, 4)
DENSITIES = [0, 0.005, 0.1, 0.6, 1]


def masks(times, density):
    return np.random.default_rng(0).random((5, times.size)) < density


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def each_alone(call, *arrays):
    """The results for FOUR's items, one at a time."""
    items = zip(*(np.split(array, FOUR.n_items, axis=-1) for array in arrays), strict=True)
    return [call(*item) for item in items]


def end_to_end(indices):
    return np.concatenate([own + item * ONE.size for item, own in enumerate(indices)])


@pytest.mark.parametrize("reach", [0, 1, 2, 7, 400])
@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize("times", [ONE, FOUR], ids=["one", "four"])
def test_widening_is_a_running_maximum_in_each_item(times, reach, density):
    for mask in masks(times, density):
        items = mask.reshape(times.n_items, -1)
        expected = ndimage.maximum_filter1d(items, 2 * reach + 1, mode="constant")
        assert np.array_equal(times.widened(mask, reach / RATE), expected.ravel())


@pytest.mark.parametrize("density", DENSITIES)
def test_runs_end_with_their_item_and_give_the_mask_back(density):
    for mask in masks(FOUR, density):
        found = ndimage.find_objects(ndimage.label(mask[: ONE.size])[0])
        assert ONE.runs(mask[: ONE.size]).tolist() == [[s.start, s.stop] for (s,) in found]
        assert np.array_equal(FOUR.runs(mask), end_to_end(each_alone(ONE.runs, mask)))
        assert np.array_equal(FOUR.mask_of(FOUR.runs(mask)), mask)


def test_spans_may_overlap():
    mask = Times(12, RATE).mask_of(np.array([[1, 6], [2, 4], [5, 7], [10, 12]]))
    assert np.flatnonzero(mask).tolist() == [1, 2, 3, 4, 5, 6, 10, 11]


@pytest.mark.parametrize("density", [*DENSITIES, 0.98])
def test_seeds_grow_through_what_is_allowed_in_their_item(density):
    def propagated(seeds, allowed):
        return ndimage.binary_propagation(seeds & allowed, mask=allowed)

    seeds = noise(FOUR.size) > 2
    seeds[ONE.size : 2 * ONE.size] = False
    for allowed in masks(FOUR, density):
        expected = np.hstack(each_alone(propagated, seeds, allowed))
        assert np.array_equal(FOUR.grown(seeds, allowed), expected)
        assert np.array_equal(np.hstack(each_alone(ONE.grown, seeds, allowed)), expected)


@pytest.mark.parametrize("seconds", [0.0, 0.1, 9.0, np.array([0.04, 0.5])], ids=str)
def test_smoothing_is_a_triangle_in_each_item(seconds, dtype):
    x = (noise(2, FOUR.size) + np.arange(4).repeat(ONE.size)).astype(dtype)
    result = FOUR.smooth(x, seconds)
    assert result.dtype == dtype
    alone = np.hstack(each_alone(lambda own: ONE.smooth(own, seconds), x))
    np.testing.assert_allclose(result, alone, atol=1e-5)
    for row, width in enumerate(np.broadcast_to(seconds, 2)):
        expected, size = x[row].reshape(4, -1), min(round(width * RATE) | 1, ONE.size)
        for _ in range(2):
            expected = ndimage.uniform_filter1d(expected, size, mode="reflect")
        np.testing.assert_allclose(result[row], expected.ravel(), atol=1e-5)


def test_a_mask_is_smoothed_as_numbers():
    result = Times(7, RATE).smooth(np.arange(7) == 3, 0.03)
    np.testing.assert_allclose(result, np.array([0, 1, 2, 3, 2, 1, 0]) / 9, atol=1e-6)


@pytest.mark.parametrize("reach", [1, 7, 400])
@pytest.mark.parametrize("density", [0, 0.6, 1])
def test_summits_are_the_running_maxima_of_their_item(reach, density):
    x, among = noise(FOUR.size), masks(FOUR, density)[0]
    x[[300, 301]] = 8, 9  # neighbours in two items
    highest = ndimage.maximum_filter1d(x.reshape(4, -1), 2 * reach + 1, mode="nearest").ravel()
    expected = np.flatnonzero(among & (x == highest))
    assert np.array_equal(FOUR.summits(x, reach / RATE, among), expected)
    alone = each_alone(lambda own, mask: ONE.summits(own, reach / RATE, mask), x, among)
    assert np.array_equal(end_to_end(alone), expected)


def test_samples_know_their_item():
    times, at = Times(10, 2.0, 4), np.array([0, 9, 10, 23])
    assert times.firsts(at).tolist() == [0, 0, 10, 20]
    assert [times.item_at(each) for each in (9, 10)] == [slice(0, 10), slice(10, 20)]
    assert times.counts(at).tolist() == [2, 1, 1, 0]
    assert times.around(at, 1).tolist() == [[0, 0, 1], [8, 9, 9], [10, 10, 11], [22, 23, 24]]
    assert times.distances(at)[1].tolist() == [4.5, 0, np.inf, np.inf]
    assert [times.samples(seconds) for seconds in (0, 1.4)] == [1, 3]


@pytest.mark.parametrize("step", [1, 7, 10, 400])
def test_thinning_and_stretching_start_anew_in_each_item(step):
    x, places = noise(2, FOUR.size), np.arange(ONE.size)
    thin = np.array([FOUR.thinned(row, step) for row in x])
    assert np.array_equal(thin, np.hstack(each_alone(lambda own: own[:, ::step], x)))
    assert FOUR.every(step) == Times(thin.shape[1] // 4, RATE / step, 4)
    held = np.hstack(each_alone(lambda own: own[:, places - places % step], x))
    assert np.array_equal(FOUR.stretched(thin, step), held)


def test_the_last_whole_frame_is_stretched_to_its_items_end():
    assert Times(5, RATE, 2).stretched(np.arange(4), 2).tolist() == [0, 0, 1, 1, 1, 2, 2, 3, 3, 3]


def test_ranks_are_those_of_sorting():
    x = noise(3, 101)
    assert np.array_equal(ranked(x.copy(), 0.4), np.sort(x)[:, 40])


def test_the_spread_is_that_of_the_counted_samples():
    x, counted = noise(2, 20_000) * np.c_[[1, 30]], np.arange(20_000) < 5000
    np.testing.assert_allclose(spread(x), [1, 30], rtol=0.1)
    x[:, ~counted] *= 100
    np.testing.assert_allclose(spread(x, counted), [1, 30], rtol=0.1)
    assert spread(np.zeros(9, np.float32)) > 0
