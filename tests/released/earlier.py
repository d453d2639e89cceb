"""Compares today's results with those of the artifact remover of version 1."""

import json

import numpy as np
from scipy import signal

SFREQ = 128


def amplitude(x, low=1, high=60):
    """Of each row. The high-pass has moved from 0.3 to 0.1 Hz, so nothing below 1 Hz compares."""
    sections = signal.butter(4, [low, high], "band", fs=SFREQ, output="sos")
    return signal.sosfiltfilt(sections, x).std(-1)


def share_left(cleaned, x, low, high):
    return amplitude(cleaned, low, high) / amplitude(x, low, high)


def distance(result, then):
    return amplitude(result - then) / amplitude(then)


def troubled(folder):
    """19 channels with blinks, a heartbeat, tense muscles, mains, a wrong gain and a dropout."""
    with np.load(folder.with_name("four-step-auto") / "expected.npz") as stored:
        return stored["input"].astype(float)


def stored_text(folder):
    return json.loads((folder / "manifest.json").read_text())["settings"]["recipe"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
