from support import run_python


def test_any_thread_can_hold_blas_to_one_and_any_can_restore_it():
    code = """
import numpy, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from eegsieve.backends.blas import serial_blas

def count():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

with threadpoolctl.threadpool_limits(None):
    counts = [count()]
first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
for entering, leaving in ((first, first), (second, first), (first, second)):
    scope = serial_blas()
    entering.submit(scope.__enter__).result()
    counts.append(count())
    leaving.submit(scope.__exit__, None, None, None).result()
    counts.append(count())
print(*counts)
"""
    usual, *counts = run_python(code, OPENBLAS_NUM_THREADS="2").split()
    assert counts == ["1", usual] * 3


def test_dense_montages_give_the_same_digits_with_any_blas_threads():
    """Worker processes have one. NumPy's BLAS solves for the splines, and SciPy's for SPHARA."""
    code = """
import hashlib, numpy as np, eegsieve as es
rng = np.random.default_rng(0)
points = rng.normal(size=(257, 3))
points[:, 2] = abs(points[:, 2])
points /= np.linalg.norm(points, axis=1, keepdims=True)
x, names = rng.normal(size=(257, 50)), [f"E{k}" for k in range(257)]
mended = es.interpolate_bads(x, names, names[:9], points)
smoothed = es.sphara(x, names, positions=points)
print(hashlib.sha256(mended.tobytes() + smoothed.tobytes()).hexdigest())
"""
    assert run_python(code, OPENBLAS_NUM_THREADS="1") == run_python(code, OPENBLAS_NUM_THREADS="2")
