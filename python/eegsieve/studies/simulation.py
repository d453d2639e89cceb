"""Simulated EEG, and known artifacts to add to any EEG."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegsieve.io.writing import write
from eegsieve.methods.spatial.electrodes import derivations_of
from eegsieve.methods.spatial.positions import standard_positions
from eegsieve.recording.channels import OtherChannel
from eegsieve.recording.core import Recording
from eegsieve.recording.events import Event

CHANNELS = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def _reach(ch_names: Sequence[str], site: str, metres: float, fallback: float) -> np.ndarray:
    """How strongly each channel sees a source at `site`, the nearest with 1.

    Without positions the source sits at `fallback`, from 0 to 1 along the list of channels.
    """
    known = standard_positions()
    places = [known.get(each.electrode) if each else None for each in derivations_of(ch_names)]
    if any(place is not None for place in places):
        distances = np.array(
            [0.2 if p is None else np.linalg.norm(p - known[site]) for p in places]
        )
    else:
        distances = 0.2 * abs(np.linspace(0, 1, len(ch_names)) - fallback)
    return np.exp((distances.min() - distances) / metres)


def _noise(rng: np.random.Generator, n_rows: int, gains: np.ndarray, n_times: int) -> np.ndarray:
    """Rows of unit variance whose spectra have the shape of `gains`."""
    rows = np.fft.irfft(np.fft.rfft(rng.standard_normal((n_rows, n_times))) * gains, n_times)
    return rows / rows.std(axis=1, keepdims=True).clip(1e-300)


def _onsets(rng: np.random.Generator, every: float, n_times: int, sfreq: float) -> np.ndarray:
    count = max(1, int(n_times / sfreq / every))
    return ((np.arange(count) + rng.uniform(0.15, 0.6, count)) * n_times / count).astype(int)


def blinks(
    ch_names: Sequence[str], n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """A blink of 80 to 200 microvolts about every 4 s: it rises fast and falls slowly."""
    course = np.zeros(n_times)
    for onset in _onsets(rng, 4, n_times, sfreq):
        phase = np.arange(min(round(sfreq), n_times - onset)) / sfreq / rng.uniform(0.08, 0.14)
        course[onset : onset + len(phase)] += (
            rng.uniform(80, 200) * phase**3 * np.exp(3 - 3 * phase)
        )
    return np.outer(_reach(ch_names, "fpz", 0.05, 0.0), course)


def muscle(
    ch_names: Sequence[str], n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """A burst of 1 to 2 s and 30 to 60 microvolts over each temple, about every 10 s."""
    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    envelope = np.zeros(n_times)
    for onset in _onsets(rng, 10, n_times, sfreq):
        shape = np.sqrt(np.hanning(round(rng.uniform(1, 2) * sfreq)))[: n_times - onset]
        envelope[onset : onset + len(shape)] += rng.uniform(30, 60) * shape
    courses = _noise(rng, 2, frequencies / (1 + (frequencies / 45) ** 2), n_times) * envelope
    sides = [_reach(ch_names, "t7", 0.045, 0.35), _reach(ch_names, "t8", 0.045, 0.65)]
    return np.transpose(sides) @ courses


def brain(n_times: int, sfreq: float, rng: np.random.Generator, alpha: float = 15.0) -> np.ndarray:
    """The 19 CHANNELS: 1/f activity under each electrode, and `alpha` microvolts at the back."""
    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    background = (frequencies > 0) / np.sqrt(1 + frequencies) / np.sqrt(1 + (frequencies / 25) ** 2)
    mixing = np.array([_reach(CHANNELS, name.lower(), 0.05, 0) for name in CHANNELS])
    rhythm = np.exp(-0.5 * ((frequencies - rng.uniform(9, 11)) / 0.6) ** 2)
    back = np.transpose([_reach(CHANNELS, site, 0.07, 0) for site in ("o1", "o2")])
    x = 7 * mixing @ _noise(rng, len(CHANNELS), background, n_times)
    return x + alpha * back @ _noise(rng, 2, rhythm, n_times) + rng.normal(0, 0.5, x.shape)


def subject(
    seed: int, seconds: float = 60.0, sfreq: float = 250.0, alpha: float = 15.0
) -> Recording:
    """A raw recording: brain, blinks, muscle, mains, offsets and drift, with an ECG and trials.

    In "left" and "right" trials, the mu rhythm fades over the opposite motor cortex.
    """
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)
    time, frequencies = np.arange(n_times) / sfreq, np.fft.rfftfreq(n_times, 1 / sfreq)
    x = brain(n_times, sfreq, rng, alpha)
    onsets = np.arange(1, seconds - 3, 3.0)
    sides = rng.permutation(np.resize(["left", "right"], len(onsets)))
    events = [Event(onset, 2.0, side) for onset, side in zip(onsets, sides, strict=True)]
    for site, side in (("c4", "left"), ("c3", "right")):
        mu = 10 * _noise(rng, 1, np.exp(-0.5 * (frequencies - 11.5) ** 2), n_times)[0]
        for onset in onsets[sides == side]:
            mu[(time >= onset) & (time < onset + 2)] *= 0.2
        x += np.outer(_reach(CHANNELS, site, 0.04, 0), mu)
    x += blinks(CHANNELS, n_times, sfreq, rng) + muscle(CHANNELS, n_times, sfreq, rng)
    x += rng.uniform(2, 12, (len(x), 1)) * np.sin(2 * np.pi * 50 * time + rng.uniform(0, 6))
    x += rng.normal(0, 200, (len(x), 1)) + 30 * _noise(
        rng, len(x), np.exp(-frequencies / 0.02), n_times
    )
    heart = 900 * np.exp(-0.5 * ((time * rng.uniform(1, 1.3) % 1 - 0.5) / 0.015) ** 2)
    return Recording(x, sfreq, CHANNELS, events, other=[OtherChannel("ECG", heart, "ecg")])


def write_cohort(folder: Path, per_group: int = 4) -> None:
    """EDF files in two groups. Those already there stay, so that a run on them can resume."""
    for seed in range(2 * per_group):
        group, alpha = ("eyes-open", 6.0) if seed < per_group else ("eyes-closed", 20.0)
        path = folder / group / f"subject{seed + 1:02}.edf"
        if not path.exists():
            recording = subject(seed, alpha=alpha)
            if seed == 2:
                recording.data[CHANNELS.index("P8")] = 0  # every cohort has a dead electrode
            write(recording, path)
