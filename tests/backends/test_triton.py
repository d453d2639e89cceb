"""Triton's kernels, run by its interpreter and compiled for cards that are not here."""

import json
import re
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

from support import ROOT, run_python

pytestmark = pytest.mark.skipif(find_spec("triton") is None, reason="Triton is not installed")
ARCHITECTURES = [80, 90]
FEW_BYTES = 64  # that the assembler spills by choice, to let more threads run


def interpreted(check):
    paths = [str(Path(__file__).parent), str(ROOT / "tests")]
    code = f"import sys, json; sys.path[:0] = {paths}; import interpreted as checks"
    return json.loads(
        run_python(f"{code}; print(json.dumps(checks.{check}()))", TRITON_INTERPRET="1")
    )


def test_vmd_matches_native():
    """Each kernel on a dense grid, on one whose guard fired, and on one that held."""
    grids = "dense", "failed", "held"
    assert interpreted("vmd") == [
        f"{kernel} {grid}" for kernel in ("registers", "tiled") for grid in grids
    ]


def test_the_swt_matches_native_to_rounding():
    errors_in_epsilons = interpreted("swt")
    assert len(errors_in_epsilons) == 9
    assert max(errors_in_epsilons) < 100


def test_the_swt_moves_at_most_25_times_its_input():
    assert all(8 < ratio <= 25 for ratio in interpreted("traffic"))


@pytest.fixture
def spilt_bytes(tmp_path, monkeypatch):
    """Compiles a kernel, and gives what each thread keeps outside its registers."""
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    import triton
    from triton.backends.compiler import GPUTarget

    def measure(kernel, fixed, n_warps, architecture, real):
        types = {
            name: "i32" if re.match("n_|max_|period|dilation", name) else f"*{real}"
            for name in kernel.arg_names
        }
        types |= dict.fromkeys(types.keys() & {"outcome"}, "*i64") | dict.fromkeys(
            fixed, "constexpr"
        )
        source = triton.compiler.ASTSource(kernel, types, fixed)
        options = {"num_warps": n_warps, "enable_fp_fusion": True}
        compiled = triton.compile(source, GPUTarget("cuda", architecture, 32), options)
        assert {"fp64": ".f32", "fp32": ".f64"}[real] not in compiled.asm["ptx"]
        (tmp_path / "kernel.cubin").write_bytes(compiled.asm["cubin"])
        tool = triton.knobs.nvidia.cuobjdump.path
        usage = subprocess.check_output([tool, "-res-usage", tmp_path / "kernel.cubin"], text=True)
        return sum(map(int, re.findall(r"(?:STACK|LOCAL):(\d+)", usage)))

    return measure


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    ("n_modes", "n_nodes", "guarded", "real", "most_bytes"),
    [
        (5, 1024, True, "fp64", 0),
        (9, 1024, True, "fp64", 0),
        (9, 1024, False, "fp64", 0),
        (9, 2048, False, "fp64", 320),
        (9, 1024, True, "fp32", FEW_BYTES),
        (11, 1280, False, "fp64", FEW_BYTES),
        (40, 4096, True, "fp64", FEW_BYTES),
    ],
)
def test_vmd_compiles_within_its_registers(
    architecture, n_modes, n_nodes, guarded, real, most_bytes, spilt_bytes
):
    from eegsieve.backends.tensor import vmd_triton

    is_tiled, n_panels, n_warps = vmd_triton.layout(n_nodes, n_modes)
    fixed = {"MOST_MODES": 1 << n_modes.bit_length()} if is_tiled else {"N_MODES": n_modes}
    fixed |= {"N_PANELS": n_panels, "RELATIVE": True, "DC": False, "DUAL": True, "GUARDED": guarded}
    kernel = vmd_triton.tiled_kernel if is_tiled else vmd_triton.kernel
    assert spilt_bytes(kernel, fixed, n_warps, architecture, real) <= most_bytes


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize(
    ("dilation", "rebuilds", "real"), [(1, False, "fp64"), (8, True, "fp64"), (1, True, "fp32")]
)
def test_the_swt_compiles_within_its_registers(architecture, dilation, rebuilds, real, spilt_bytes):
    from eegsieve.backends.tensor import swt_triton

    n_steps, n_phases, _ = swt_triton.layout(8, 3, dilation, 100_000)
    fixed = {"N_TAPS": 8, "N_LEVELS": 3, "N_STEPS": n_steps, "N_PHASES": n_phases}
    fixed |= {"REBUILDS": rebuilds, "HAS_OTHER": True, "IS_FIRST": dilation == 1, "HARD": False}
    assert (
        spilt_bytes(swt_triton.kernel, fixed, swt_triton.N_WARPS, architecture, real) <= FEW_BYTES
    )
