"""Picks the quickest DCT for a shape: one of the C++ core's two, or SciPy's."""

import math
from functools import lru_cache
from types import ModuleType

import numpy as np

_SHORTEST_TABLE = 8192  # samples; below, SciPy is as quick
_LOWEST_TABLE = 16  # lines; half of them go in the lanes, and must fill a vector
_LARGEST_QUICK_FACTOR = 200  # of a length; with a larger one, resampling beats SciPy
_LOWEST_AWKWARD_TABLE = 64  # lines; with such a factor, resampling also beats a lower table
_OVERSAMPLING = 1.4  # less would cost digits
_TABLE_MULTIPLE = 64  # of the resampled length, so that both sides of its table fill the lanes
_LONG_ROW = 2**16


@lru_cache(maxsize=64)
def largest_prime_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number


@lru_cache(maxsize=64)
def _table_height(n_times: int) -> int:
    """The largest divisor up to the root."""
    return next(height for height in range(math.isqrt(n_times), 0, -1) if n_times % height == 0)


def transform(core: ModuleType, x: np.ndarray, inverse: bool, n_threads: int) -> np.ndarray:
    """SciPy's unscaled DCT-II of each row, or its inverse, which works in place."""
    n_times = x.shape[1]
    height = _table_height(n_times)
    is_awkward = largest_prime_factor(n_times) > _LARGEST_QUICK_FACTOR
    lowest = _LOWEST_AWKWARD_TABLE if is_awkward else _LOWEST_TABLE
    if n_times >= _SHORTEST_TABLE and height >= lowest:
        return core.table_dct(x, height, inverse, n_threads)
    if is_awkward:
        size = _TABLE_MULTIPLE * fast_size(math.ceil(_OVERSAMPLING * n_times / _TABLE_MULTIPLE))
        height = _table_height(size)
        return core.resampled_dct(x, height, size // height, inverse, n_threads)
    return _with_scipy(x, inverse, n_threads)


def _with_scipy(x: np.ndarray, inverse: bool, n_threads: int) -> np.ndarray:
    from scipy import fft

    function = fft.idct if inverse else fft.dct
    # Given several rows, SciPy packs them into vectors. Beyond the cache that is slower than
    # one row after the other, and it takes four signals of scratch space for each thread.
    is_long = x.shape[1] > _LONG_ROW and (n_threads == 1 or len(x) < 4 * n_threads)
    if not inverse and not is_long:
        return function(x, workers=n_threads)
    out = x if inverse else x.copy()
    for rows in out[:, None] if is_long else [out]:
        result = function(rows, overwrite_x=True, workers=n_threads)
        if not np.may_share_memory(result, rows):
            rows[...] = result
    return out


@lru_cache(maxsize=4096)
def fast_size(count: int) -> int:
    """The least from `count` on that has no prime factor above 5."""
    odd = (3**i * 5**j for i in range(count.bit_length()) for j in range(count.bit_length()))
    return min(each << (-(-count // each) - 1).bit_length() for each in odd if each < 2 * count)
