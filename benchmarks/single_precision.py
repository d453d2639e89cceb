"""Prints the table of docs/gpu.md: how far a run in float32 lies from one in float64."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import eegsieve as es

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import DATA

INPUTS = {
    "Rest": DATA / "rest/Subject00_1.edf",
    "Motor imagery": DATA / "motor_imagery/S001R04.edf",
    "OpenBCI, with offsets": DATA / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt",
}
OPENBCI_SITES = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
RECIPES = ["butterworth", "fir-swt-sphara", "auto", "vmd"]


def cleaned(path, recipe, **options):
    names = OPENBCI_SITES if path.suffix == ".txt" else None
    with tempfile.TemporaryDirectory() as out:
        run = es.clean_files(path, out, recipe, format="npz", ch_names=names, **options)
        return es.read(run.folder / run.files[0].output).data


def worst_channel(result, exact):
    sizes = np.linalg.norm(exact - exact.mean(axis=1, keepdims=True), axis=1)
    return max(np.linalg.norm(result - exact, axis=1)[sizes > 0] / sizes[sizes > 0])


if __name__ == "__main__":
    print("| Recipe | " + " | ".join(INPUTS) + " |\n" + "| --- " * (len(INPUTS) + 1) + "|")
    for recipe in RECIPES:
        cells = []
        for path in INPUTS.values():
            exact = cleaned(path, recipe, device="cpu")
            singles = (
                cleaned(path, recipe, precision="float32", backend=name)
                for name in ("native", "torch")
            )
            cells.append("; ".join(f"{worst_channel(each, exact):.0e}" for each in singles))
        print(f"| `{recipe}` | " + " | ".join(cells) + " |", flush=True)
