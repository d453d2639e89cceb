import re
import subprocess
from importlib.util import find_spec

import pytest

from support import run_python

pytestmark = pytest.mark.skipif(find_spec("triton") is None, reason="Triton is not installed")


def test_interpreted_kernel_matches_native():
    code = """
import numpy as np, eegsieve as es
from eegsieve.backends.tensor import vmd, vmd_sweeps, vmd_triton
from eegsieve.checking.workloads import relative_error, simulated_rows

grids = []
def launch(problem, settings):
    ours = vmd_triton.iterate(problem, settings)
    assert (ours.coarse == vmd_sweeps.iterate(problem, settings).coarse).all()
    grids.append((problem.guarded, bool(ours.coarse.any())))
    return ours
vmd._solver = lambda problem: launch

eeg = simulated_rows(2, 5001)
for x, options in [
    (eeg, dict(n_modes=3, tol=1e-3)),
    (eeg[:, :1280], dict(n_modes=9, tol=0, max_iter=8)),
    (eeg[:, :151], dict(n_modes=2, tau=0.3, dc=True, stop="absolute", tol=50.0)),
    (np.sin(1.5 * np.arange(4000))[None], dict(n_modes=3, tol=0, max_iter=8)),
    (np.zeros((1, 40)), dict(n_modes=2)),
]:
    ours, native = (es.vmd(x, backend=name, **options) for name in ("torch", "native"))
    assert (ours.n_iter == native.n_iter).all() and (ours.converged == native.converged).all()
    assert relative_error(ours.modes, native.modes) < 1e-6
    assert relative_error(ours.frequencies, native.frequencies) < 1e-6

from eegsieve.backends.tensor.vmd_guarded import GuardedTriton
guarded = GuardedTriton()
vmd._solver = lambda problem: guarded.iterate
es.vmd(eeg, 2, max_iter=3, backend="torch")
es.vmd(eeg[:, :99], 3, tau=1, dc=True, max_iter=3, backend="torch")
assert (len(guarded.passed), guarded.has_failed) == (2, False)
print(sorted(set(grids)))
"""
    # Dense, on a grid that held, and on one whose guard fired.
    assert run_python(code, TRITON_INTERPRET="1") == "[(False, False), (True, False), (True, True)]"


@pytest.mark.parametrize("architecture", [80, 90])
@pytest.mark.parametrize(
    ("n_modes", "n_nodes", "guarded", "most_bytes"),
    [(5, 1024, True, 0), (9, 1024, True, 0), (9, 1024, False, 0), (9, 2048, False, 320)],
)
def test_compiles_within_its_registers(
    architecture, n_modes, n_nodes, guarded, most_bytes, tmp_path, monkeypatch
):
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    import triton
    from triton.backends.compiler import GPUTarget

    from eegsieve.backends.tensor import vmd_triton

    n_panels, n_warps = vmd_triton.layout(n_nodes)
    fixed = {"N_MODES": n_modes, "N_PANELS": n_panels, "RELATIVE": True, "DC": False}
    fixed |= {"DUAL": True, "GUARDED": guarded}
    types = dict.fromkeys(vmd_triton.kernel.arg_names, "*fp64") | dict.fromkeys(fixed, "constexpr")
    types |= {"outcome": "*i64", "n_nodes": "i32", "max_iter": "i32"}
    source = triton.compiler.ASTSource(vmd_triton.kernel, types, fixed)
    options = {"num_warps": n_warps, "enable_fp_fusion": True}
    compiled = triton.compile(source, GPUTarget("cuda", architecture, 32), options)
    (tmp_path / "kernel.cubin").write_bytes(compiled.asm["cubin"])
    usage = subprocess.check_output(
        [triton.knobs.nvidia.cuobjdump.path, "-res-usage", tmp_path / "kernel.cubin"], text=True
    )
    stack, local = map(int, re.findall(r"(?:STACK|LOCAL):(\d+)", usage))
    assert stack + local <= most_bytes, usage
    assert ".f32" not in compiled.asm["ptx"]
