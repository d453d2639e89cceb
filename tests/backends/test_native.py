import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import eegsieve as es
from eegsieve.backends import native, select, to_numpy
from support import run_python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def test_concurrent_calls_from_threads():
    x = np.random.default_rng(0).normal(size=(8, 6, 20_000))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda item: es.clean(item, "vmd", 250), x))
    np.testing.assert_array_equal(results, es.clean(x, "vmd", 250, n_threads=1))


@linux_only
def test_works_after_fork_and_beside_torch_threads():
    code = """
import multiprocessing, numpy as np, torch, eegsieve as es
x = np.random.default_rng(0).normal(size=(8, 30_000))
def work(_): return es.clean(x, "vmd", 250, n_threads=2).sum()
torch.ones(500, 500) @ torch.ones(500, 500)
expected = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, range(2)).get(120) == [expected] * 2)
"""
    assert run_python(code) == "True"


@linux_only
@pytest.mark.parametrize(
    "call", ["es.vmd(x, tol=0, max_iter=2**31, dense=True)", "es.emd(x, tol=0, max_sifts=2**31)"]
)
def test_ctrl_c_ends_a_call_that_would_run_for_days(call):
    code = f"""
import os, signal, threading, numpy as np, eegsieve as es
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).normal(size=(2, 50_000))
es.vmd(x[:, :99]), es.emd(x[:, :99])
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try: {call}
except KeyboardInterrupt: print("stopped", es.detrend([1, 3]))
"""
    assert run_python(code) == "stopped [-1.  1.]"


def test_denormals_work_again_after_a_kernel(noise):
    es.butterworth(noise, 250, 1, 40)
    assert (np.array([sys.float_info.min]) / 4).view(np.int64) == 2**50


def test_an_unknown_simd_level_is_an_error(monkeypatch, noise):
    monkeypatch.setenv(native.SIMD_VARIABLE, "avx1024")
    with pytest.raises(ValueError, match=r"avx1024.*Choose from: baseline"):
        es.wiener(noise)


@linux_only
@pytest.mark.parametrize("shape", [(16, 225_000), (1, 5_000_000)], ids=str)
def test_peak_memory(shape):
    code = f"""
import numpy as np, eegsieve as es
from eegsieve.checking.measuring import with_peak_memory
x = np.random.default_rng(0).normal(size={shape})
for call, allowed in [
    (lambda x: es.vmd(x, max_iter=20, n_threads=2), 5 + 4),
    (lambda x: es.wavelet_denoise(x, n_threads=2), 1 + 2),
    (lambda x: es.wavelet_denoise(x, transform="dwt", n_threads=2), 1 + 2),
    (lambda x: es.wavelet_denoise(x, transform="wpt", n_threads=2), 1 + 2),
    (lambda x: es.fir(x, 250, 0.5, 70, 801, n_threads=2), 1 + 2),
    (lambda x: es.elliptic(x, 250, 0.3, 35, n_threads=2), 1 + 2),
]:
    call(x[:, :5000])
    used = with_peak_memory(lambda: call(x))[1] / x.nbytes
    assert 0.9 < used <= allowed, (used, allowed, call.__code__.co_firstlineno)
print("within")
"""
    assert run_python(code) == "within"


@pytest.mark.parametrize(("window", "phase"), [(1, 0), (7, 6), (250, 0), (1500, 99), (5000, 10)])
def test_window_sums_and_extremes(window, phase, noise, compute, dtype):
    a, b = noise.astype(dtype), (noise[::-1] + 500).astype(dtype)
    backend, starts = select(**compute), np.r_[0, window - phase : a.shape[1] : window]
    error = a.astype(float) - b
    terms = [a.astype(float) ** 2, error**2, abs(error), error, b, b]
    joins = [np.add] * 4 + [np.minimum, np.maximum]
    expected = [join.reduceat(term, starts, 1) for join, term in zip(joins, terms, strict=True)]
    result = backend.error_sums(backend.take(a), backend.take(b), window, phase)
    np.testing.assert_allclose(to_numpy(result), np.stack(expected, -1), rtol=1e-12)
