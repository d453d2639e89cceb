import numpy as np
import pytest
from scipy import fft

from eegsieve.backends import native
from support import assert_close

FOR_RESAMPLING = [211, 2 * 503, 4099, 25_603, 26_321, 16 * 1601]
FOR_THE_TABLE = [2**13, 25_600, 3**9, 7 * 11 * 13 * 17, 113 * 127, 64 * 401, 131 * 137]
FOR_SCIPY = [1, 1280]


def assert_matches_scipy(x, dct, idct):
    kept = x.copy()
    assert_close(dct(x), fft.dct(x.astype(float)), 1e-13)
    np.testing.assert_array_equal(x, kept)
    assert_close(idct(kept), fft.idct(x.astype(float)), 1e-13)


@pytest.mark.parametrize("n_times", FOR_RESAMPLING + FOR_THE_TABLE + FOR_SCIPY)
def test_the_dct_matches_scipy(n_times, eeg, simd, dtype):
    backend = native.NativeBackend(2)
    assert_matches_scipy(eeg[:11, :n_times].astype(dtype), backend.dct, backend.idct)


@pytest.mark.parametrize("n_times", [1_800_000, 500 * 3607, 170_003])
def test_the_dct_of_a_long_row_matches_scipy(n_times, eeg):
    backend = native.NativeBackend(2)
    assert_matches_scipy(np.resize(eeg, (1, n_times)), backend.dct, backend.idct)


@pytest.mark.parametrize("height", [1, 2, 3, 7, 14, 15, 16, 17, 18, 33])
def test_tables_of_any_shape_give_the_dct(height, simd):
    core, random = native.core(), np.random.default_rng(height)
    for width in range(1, 36):
        assert_matches_scipy(
            random.normal(size=(2, height * width)),
            lambda x: core.table_dct(x, height, False, 1),
            lambda x: core.table_dct(x, height, True, 1),
        )


@pytest.mark.parametrize("n_times", [20_000, 20_011])
def test_a_rows_dct_depends_on_neither_batch_nor_threads(n_times, eeg, simd):
    x = eeg[:5, :n_times].copy()
    alone = [native.NativeBackend(1).dct(row[None])[0] for row in x]
    np.testing.assert_array_equal(native.NativeBackend(2).dct(x), alone)
