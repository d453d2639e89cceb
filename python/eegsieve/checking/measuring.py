"""Time and peak memory of a call, and the hardware that they were measured on."""

import ctypes
import platform
import re
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from eegsieve.backends import count_gpus, native, usable_cores


def best_time(call: Callable[[], Any], budget: float, most: int = 20) -> float:
    """The fastest of as many runs as fit into `budget` seconds, and at least one."""
    times: list[float] = []
    while not times or (sum(times) + times[-1] < budget and len(times) < most):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def _status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def with_peak_memory(call: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the bytes by which the process grew. They are NaN except on Linux."""
    before = None
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
    result = call()
    return result, float("nan") if before is None else _status("VmHWM") - before


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    gpus = []
    if count_gpus():
        import torch

        gpus = [torch.cuda.get_device_name(index) for index in range(count_gpus())]
    return {
        "processor": processor,
        "cores": usable_cores(),
        "simd": native.simd_level() if native.is_built() else None,
        "gpus": gpus,
        "versions": {name: version(name) for name in ("eegsieve", "numpy", "scipy", "torch")},
    }


def hardware_in_words() -> str:
    found = hardware()
    kernels = f"{found['simd']} kernels" if found["simd"] else "no C++ extension"
    versions = ", ".join(f"{name} {number}" for name, number in found["versions"].items())
    gpus = ", ".join(found["gpus"]) or "no GPU"
    return f"{found['processor']}, {found['cores']} cores, {kernels}; {gpus}; {versions}"
