"""How well each decomposition finds known parts, and what it costs.

Run `python benchmarks/choosing_decomposition.py`. It prints the table in docs/decomposing.md.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import eegsieve as es
from eegsieve.checking.measuring import best_time

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mixtures import with_white_noise
from racing import duration
from support import DATA

SFREQ, N_TRIALS, N_CHANNELS = 250, 5, 4
TIME = np.arange(10 * SFREQ) / SFREQ
INNER = slice(SFREQ, -SFREQ)  # every method is at its worst at the ends
STEADY = np.ones_like(TIME)
BURSTS = np.sin(np.pi * TIME / 1.25).clip(0) ** 2

# For each case its parts, as their envelope and their cycles over time, and its SNR in dB.
CASES = {
    "Tones": ([(STEADY, hertz * TIME) for hertz in (3, 10, 32)], np.inf),
    "With noise": ([(STEADY, hertz * TIME) for hertz in (3, 10, 32)], 5),
    "Close tones": ([(STEADY, hertz * TIME) for hertz in (9, 13)], np.inf),
    "Sweeps": ([(STEADY, hertz * (TIME + TIME**2 / 5)) for hertz in (2, 7)], np.inf),
    "Bursts": ([(STEADY, 5 * TIME), (BURSTS, 35 * TIME)], np.inf),
}
# Those that need a count are told the true one.
METHODS = {
    "vmd": lambda x, count: es.vmd(x, count, init="peaks", solver="direct").modes,
    "svmd": lambda x, count: es.svmd(x).modes,
    "ewt": lambda x, count: es.ewt(x, count).modes,
    "emd": lambda x, count: es.emd(x).imfs,
    "eemd": lambda x, count: es.eemd(x).imfs,
    "ceemdan": lambda x, count: es.ceemdan(x).imfs,
    "memd": lambda x, count: es.memd(x).imfs,
    "modwt": lambda x, count: es.wavelet_bands(x, "sym8", 6, "modwt"),
}


def trial(shapes, snr, rng):
    """The parts (n_channels, n_parts, n_times) with random sizes and phases, and their sum."""
    envelopes, cycles = map(np.array, zip(*shapes, strict=True))
    sizes, phases = (
        rng.uniform(*span, (N_CHANNELS, len(shapes), 1)) for span in [(0.7, 1.3), (0, 1)]
    )
    parts = sizes * envelopes * np.sin(2 * np.pi * (cycles + phases))
    return parts, with_white_noise(parts.sum(axis=1), snr, rng)


def error(method, parts, x):
    """Of the component that is closest to each part, as a share of the part's RMS."""
    components = method(x, parts.shape[1])
    misses = np.linalg.norm((components[:, None] - parts[:, :, None])[..., INNER], axis=-1)
    return np.mean(misses.min(axis=2) / np.linalg.norm(parts[..., INNER], axis=-1))


def main():
    eeg = es.read(DATA / "motor_imagery/S007R04.edf").data[:, :5000].copy()
    rng = np.random.default_rng(0)
    trials = [[trial(*case, rng) for _ in range(N_TRIALS)] for case in CASES.values()]
    print("| Method |", " | ".join(CASES), "| Time |")
    for name, method in METHODS.items():
        errors = [f"{np.mean([error(method, *each) for each in own]):.0%}" for own in trials]
        seconds = best_time(partial(method, eeg, 5), 2)
        print(f"| `{name}` |", " | ".join(errors), f"| {duration(seconds)} |")


if __name__ == "__main__":
    main()
