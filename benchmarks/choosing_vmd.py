"""How the direct solver, `choose_vmd` and `vmd_denoise` with "auto" do.

Run `python benchmarks/choosing_vmd.py`. It prints the tables in docs/vmd.md.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import signal

import eegsieve as es
from eegsieve.checking.references import vmd_at

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mixtures import KINDS, mixture, with_white_noise
from support import DATA

N_MIXTURES = 20  # of each count
LAYOUTS = [(250, 1280, 4), (250, 5000, 3), (1000, 4000, 10)]  # Hz, samples, least spacing in Hz


def share_counted_right(kind, snr, sfreq, n_times, spacing):
    rng = np.random.default_rng(1)
    counts = np.repeat(np.arange(2, 9), N_MIXTURES)
    x = np.array([mixture(kind, count, sfreq, n_times, spacing, rng) for count in counts])
    return np.mean(es.choose_vmd(with_white_noise(x, snr, rng), sfreq).n_modes == counts)


def real_eeg():
    rest = np.vstack([es.read(path).data[:19, :88_000] for path in (DATA / "rest").glob("*.edf")])
    halved = es.butterworth(signal.resample_poly(rest, 1, 2, axis=1), 250, 0.5, 40)
    imagery = es.butterworth(es.read(DATA / "motor_imagery/S007R04.edf").data, 160, 0.5, 40)
    bonn = np.array([np.loadtxt(path) for path in sorted((DATA / "bonn").glob("*/*"))[2::10]])
    yield "Rest, 5 s", halved[:, 10_000:13_840].reshape(-1, 1280), 250
    yield "Rest, 100 s", halved[:, 15_000:40_000], 250
    yield "Rest, unfiltered, 500 Hz, 20 s", es.detrend(rest[:, 50_000:60_000]), 500
    yield "Motor imagery, with blinks, 30 s", imagery[:, 5000:9800], 160
    yield "Bonn, 24 s", es.detrend(bonn), 173.61


def oversampled_epochs():
    rest = np.vstack([es.read(path).data[:19, :88_000] for path in (DATA / "rest").glob("*.edf")])
    epochs = es.butterworth(rest, 500, 0.5, 40)[:, 10_000:15_120].reshape(-1, 1280)
    return "Rest, band-passed at 500 Hz, 2.6 s", epochs, 500


def denoisers(sfreq):
    yield "auto", lambda x: es.vmd_denoise(x, sfreq, "auto", alpha="auto")
    yield "defaults", lambda x: es.vmd_denoise(x, sfreq)
    for rule in ("universal", "minimax", "sure", "bayes"):
        yield rule, lambda x, rule=rule: es.wavelet_denoise(x, threshold=rule)


def direct_beside_admm(x, n_modes):
    direct = es.vmd(x, n_modes, solver="direct")
    limit = es.vmd(x, n_modes, tol=1e-16, max_iter=100_000)
    apart, size = (
        np.linalg.norm(m, axis=(1, 2)) for m in (direct.modes - limit.modes, limit.modes)
    )
    ours, theirs = (
        np.array([vmd_at(*pair)[1] for pair in zip(x, each.frequencies, strict=True)])
        for each in (direct, limit)
    )
    counts = (f"{np.median(each.n_iter):,.0f}" for each in (limit, direct))
    return *counts, f"{np.mean(apart <= 1e-4 * size):.0%}", f"{np.mean(ours / theirs):.4f}"


def row(*cells):
    print("| " + " | ".join(cells) + " |")


def main():
    warnings.simplefilter("ignore")
    row("EEG", "Modes", "ADMM's sweeps", "Direct passes", "Same modes", "J over ADMM's")
    for name, x, _ in [*real_eeg(), oversampled_epochs()]:
        for n_modes in (5, 9):
            row(f"{name}, {len(x)} signals", str(n_modes), *direct_beside_admm(x, n_modes))

    row("Components", *(f"{n / f:.0f} s at {f} Hz, {gap} Hz apart" for f, n, gap in LAYOUTS))
    for kind in KINDS:
        shares = [[share_counted_right(kind, snr, *each) for snr in (10, 20)] for each in LAYOUTS]
        row(kind, *(f"{low:.0%}, {high:.0%}" for low, high in shares))

    row("EEG", "Input", *(name for name, _ in denoisers(1)))
    for name, truth, sfreq in real_eeg():
        for snr in (0, 10):
            noisy = with_white_noise(truth, snr, np.random.default_rng(2))
            gains = [
                es.metrics.snr(truth, denoise(noisy)).mean() for _, denoise in denoisers(sfreq)
            ]
            row(name, str(snr), *(f"{gain:.2f}" for gain in gains))


if __name__ == "__main__":
    main()
