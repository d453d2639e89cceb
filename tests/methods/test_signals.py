"""What every method promises about its input and output."""

from functools import partial

import numpy as np
import pytest

import eegsieve as es
from eegsieve.backends import count_gpus, native
from support import assert_close

METHODS = {
    "butterworth": partial(es.butterworth, sfreq=250, l_freq=1, h_freq=40),
    "fir": partial(es.fir, sfreq=250, l_freq=5, h_freq=40),
    "wiener": es.wiener,
    "savgol": es.savgol,
    "wavelet_denoise": es.wavelet_denoise,
    "vmd_denoise": partial(es.vmd_denoise, sfreq=250, max_iter=40),
    "adaptive_filter": partial(es.adaptive_filter, decomposition="wavelet"),
    "clip_percentiles": es.clip_percentiles,
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@every_method
def test_batch_strides_and_unit_do_not_matter(method, backend):
    x = np.random.default_rng(2).normal(0, 20, (1003, 3, 4)).T[::2, :, ::-1]
    x[1, 1] *= 1e9
    kept = x.copy()
    x.flags.writeable = False
    together = method(x, **backend)
    np.testing.assert_array_equal(x, kept)
    assert_close(together[1, 2], method(kept[1, 2], n_threads=1, **backend), 1e-12)
    assert_close(method(1e-6 * kept[0], **backend), 1e-6 * together[0])


@every_method
def test_torch_tensors_come_back_as_tensors(method, backend, noise):
    import torch

    x = torch.tensor(
        noise, dtype=torch.float32, device=backend.get("device", "cpu"), requires_grad=True
    )
    result = method(x, **backend)
    assert (result.dtype, result.device) == (x.dtype, x.device)
    assert_close(result, method(noise), single=1e-4)


@pytest.mark.parametrize("kind", ["i2", ">i4", ">f8", "u1", "f2"])
def test_other_types_become_float64(kind, backend):
    x = np.arange(200).astype(kind)
    result = es.detrend(x, **backend)
    assert result.dtype == np.float64
    assert_close(result, np.arange(200) - 99.5)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "-inf")])
def test_nan_is_located(value, word, compute, dtype):
    x = np.zeros((2, 3, 70_001), dtype)
    x[1, 2, 69_999] = value
    with pytest.raises(ValueError, match=f"{word} at item 1, channel 2, sample 69999"):
        es.vmd(x, **compute)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(50, complex), "real numbers"),
        (["a", "b"], "real numbers"),
        ([[1, 2], [3]], "equal length"),
        (3.0, "n_times"),
        (np.zeros((0, 50)), "hold a signal"),
        (np.zeros((2, 0)), "too short"),
        (np.ma.masked_equal([1, 2, 3], 2), "masked"),
    ],
)
def test_bad_arrays(x, message):
    with pytest.raises(ValueError, match=message):
        es.detrend(x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "nativ"}, "Did you mean 'native'"),
        ({"device": "gpu"}, "Unknown device"),
        ({"device": f"cuda:{count_gpus()}"}, "not available"),
        ({"n_threads": 0}, "n_threads"),
    ],
)
def test_what_is_not_there_is_an_error(options, message, noise):
    with pytest.raises(ValueError, match=message):
        es.wiener(noise, **options)


def test_without_the_extension_auto_is_torch_and_native_an_error(monkeypatch, noise):
    expected = es.wiener(noise)
    monkeypatch.setattr(native, "simd_levels", tuple)
    assert_close(es.wiener(noise), expected)
    with pytest.raises(ValueError, match="extension is missing"):
        es.wiener(noise, backend="native")
