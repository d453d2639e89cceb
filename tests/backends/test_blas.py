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
