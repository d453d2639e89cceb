"""Prints how often `choose_vmd` counts right, and how well `vmd_denoise` does with "auto"."""

import warnings

import numpy as np
from scipy import signal

import eegsieve as es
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


def denoisers(sfreq):
    yield "auto", lambda x: es.vmd_denoise(x, sfreq, "auto", alpha="auto")
    yield "defaults", lambda x: es.vmd_denoise(x, sfreq)
    for rule in ("universal", "minimax", "sure", "bayes"):
        yield rule, lambda x, rule=rule: es.wavelet_denoise(x, threshold=rule)


def row(*cells):
    print("| " + " | ".join(cells) + " |")


def main():
    warnings.simplefilter("ignore")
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
