"""Mixtures of narrow-band components whose number is known."""

import numpy as np
from scipy import signal

KINDS = ["tones", "modulated tones", "narrow noise"]
NOISE_WIDTH = 0.4  # of the least spacing


def _component(kind, centre, sfreq, n_times, spacing, rng):
    time = np.arange(n_times) / sfreq
    phase = 2 * np.pi * centre * time + rng.uniform(0, 2 * np.pi)
    if kind == "tones":
        return np.cos(phase)
    if kind == "modulated tones":
        slow, slower = (2 * np.pi * rng.uniform(0.2, top) * time for top in (1.5, 0.7))
        return (1 + 0.5 * np.cos(slow)) * np.cos(phase + 1.5 * np.sin(slower))
    edges = centre + NOISE_WIDTH * spacing * np.array([-0.5, 0.5])
    sections = signal.butter(2, edges, "band", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sections, rng.normal(size=3 * n_times))[n_times : 2 * n_times]


def mixture(kind, count, sfreq, n_times, spacing, rng):
    """Centres lie at least `spacing` Hz apart, and amplitudes differ by up to a factor of 3."""
    room = 0.4 * sfreq - count * spacing
    centres = np.sort(rng.uniform(0, room, count)) + spacing * np.arange(1, count + 1)
    parts = [_component(kind, centre, sfreq, n_times, spacing, rng) for centre in centres]
    return sum(rng.uniform(0.5, 1.5) * part / part.std() for part in parts)


def with_white_noise(x, snr, rng):
    return x + rng.normal(size=x.shape) * x.std(axis=-1, keepdims=True) * 10 ** (-snr / 20)
