"""Modelled sleep and blinks, and the montages on which they are told apart."""

import numpy as np

import eegsieve as es
from eegsieve.studies import simulation
from support import NAMES

SFREQ, N_TIMES = 200, 30_000
STEADY = es.steps.RemoveArtifacts(pops=False, eyes=False, muscle=False, heart=False)
# By rows from the front; the second is more frontal than any published map of slow waves.
SLOW_FIELDS = {
    "broad": {"Fp": 0.95, "F": 0.9, "F7": 0.65, "C": 0.55, "T": 0.3, "P": 0.35, "back": 0.12},
    "steep": {"Fp": 1.0, "F": 0.8, "F7": 0.6, "C": 0.42, "T": 0.22, "P": 0.2, "back": 0.06},
}
BANANA = [
    f"{chain[k]}-{chain[k + 1]}"
    for chain in map(
        str.split,
        ["FP1 F7 T3 T5 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T4 T6 O2", "FZ CZ PZ"],
    )
    for k in range(len(chain) - 1)
]
MONTAGES = {
    "19": NAMES,
    "sleep lab": ["F3", "F4", "C3", "C4", "O1", "O2"],
    "three": ["Fp1", "C3", "O1"],
    "no middle": ["Fp1", "Fp2", "O1", "O2"],
    "no back": ["Fp1", "Fp2", "C3", "C4"],
    "banana": BANANA,
    "two pairs": ["Fp1-Cz", "Pz-O1"],
}


def field_of(name, field):
    if name in ("F7", "F8"):
        return field["F7"]
    return field["back"] if name in ("T5", "T6", "O1", "O2") else field[name.rstrip("1234z")]


def course_of(kind, rng):
    """Slow waves, K-complexes, or the unbroken delta of deep sleep, in microvolts."""
    course, time, start = np.zeros(N_TIMES), np.arange(600) / SFREQ, 400
    while start < N_TIMES - 1000:
        period = rng.uniform(0.7, 1.6)
        wave = -np.sin(2 * np.pi * time / period) * (time < period)
        if kind == "K-complexes":
            down, up = (
                np.exp(-0.5 * ((time - at) / sd) ** 2) for at, sd in ((0.5, 0.11), (0.9, 0.18))
            )
            wave = 1.5 * (rng.uniform(0.3, 0.9) * up - down)
        course[start : start + 600] += rng.uniform(50, 120) * wave
        start += round(period * SFREQ + rng.exponential(100 if kind == "deep sleep" else 1500))
    return course


def slow_waves(kind, field):
    course = course_of(kind, np.random.default_rng(0))
    return np.outer([field_of(name, SLOW_FIELDS[field]) for name in NAMES], course)


def blinks():
    return 2 * simulation.blinks(NAMES, N_TIMES, SFREQ, np.random.default_rng(1))


def wired(x, montage):
    rows = dict(zip(map(str.upper, NAMES), x, strict=True))
    pairs = [name.upper().partition("-")[::2] for name in montage]
    return es.Recording([rows[a] - rows.get(b, 0) for a, b in pairs], SFREQ, montage)
