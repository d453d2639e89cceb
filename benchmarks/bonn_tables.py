"""Prints the tables of docs/bonn.md: `python benchmarks/bonn_tables.py DATA`.

DATA holds bonn/; the published figures are in reference/ beside it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import eegsieve as es
from eegsieve.studies.compare import BONN_THRESHOLDS

data = Path(sys.argv[1])
x = np.array([np.loadtxt(next((data / "bonn" / s).glob(f"{s}001.*"))) for s in "ZONFS"])


def published(name):
    table = pd.read_csv(data.parent / f"reference/bonn_{name}.csv")
    return table.set_index(list(table.columns[:3])).sort_index()


def show(title, rows, form):
    print(f"\n| {title} | A | B | C | D | E |\n" + "| --- " * 6 + "|")
    for label, ours, theirs in rows:
        cells = [
            f"{a:{form}} ({b:{form}})".replace("nan", "none")
            for a, b in zip(ours, theirs, strict=True)
        ]
        print(f"| {label} | {' | '.join(cells)} |")


def denoised(transform, wavelet):
    given = x[:, :4096] if transform == "swt" else x
    return given, es.wavelet_denoise(given, wavelet, 4, transform, BONN_THRESHOLDS[transform])


table = published("denoising")
cases = [(t, w) for t in BONN_THRESHOLDS for w in ("haar", "sym2", "coif2")]
show(
    "MSE",
    [(" ".join(c), es.metrics.mse(*denoised(*c)), table.loc[*c, "mse"]) for c in cases],
    ".2f",
)
for name in ("snr", "psnr"):
    gaps = [abs(getattr(es.metrics, name)(*denoised(*c)) - table.loc[*c, name]) for c in cases]
    print(f"{name}: median gap {np.median(gaps):.3f} dB, largest {np.max(gaps):.3f} dB")

signal, table = denoised("swt", "sym2")[1], published("decomposition")
bands = ["approx", "detail4", "detail3", "detail2", "detail1"]
methods = {
    "dwt": (es.wavelet_bands(signal, "sym2", 4, "dwt"), bands),
    "modwt": (es.wavelet_bands(signal, "sym2", 4, "modwt"), bands),
    "vmd": (es.vmd(signal, 5, 1000, 0.01).modes, [f"imf{k}" for k in range(5, 0, -1)]),
    "emd": (es.emd(signal, 8).imfs, [f"imf{k}" for k in range(1, 9)]),
}
for method, (parts, names) in methods.items():
    r = es.metrics.correlation(signal[:, None], parts).T
    show(
        method.upper(),
        [(n, own, table.loc[method, n, "corrcoef"]) for n, own in zip(names, r, strict=True)],
        ".2f",
    )
    energy, distance = (
        np.array([table.loc[method, n, m] for n in names]).T for m in ("energy", "psd_distance")
    )
    energy_gap = np.nanmedian(abs(es.metrics.energy(parts) / energy - 1))
    distance_gap = np.nanmedian(abs(es.metrics.psd_distance(signal[:, None], parts) - distance))
    print(f"median gaps: energy {energy_gap:.1%}, PSD distance {distance_gap:.2f}")
