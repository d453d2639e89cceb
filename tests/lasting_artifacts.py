"""Modelled heartbeat, drifting mains and tense muscle, for the channels NAMES."""

import numpy as np
from scipy import signal

import eegsieve as es
from support import NAMES

# Each channel from left to right, and from the back to the front.
ACROSS, ALONG = es.sphara_mesh(NAMES)[0].T[:2] / abs(es.sphara_mesh(NAMES)[0]).max()


def resting(eeg, sfreq, n_times):
    return signal.resample_poly(eeg, sfreq, 500, axis=1)[:, :n_times]


def pulses(n_times, sfreq, waves, interval=0.85, jitter=0.02):
    """`waves` has a delay, a width and a height for each bump of a beat."""
    rng, time = np.random.default_rng(3), np.arange(n_times) / sfreq
    beats = np.cumsum(interval * (1 + jitter * rng.normal(size=int(time[-1] / interval) + 9)))
    course = np.zeros(n_times)
    for beat in beats:
        near = abs(time - beat) < 1
        for delay, width, height in waves:
            course[near] += height * np.exp(-0.5 * ((time[near] - beat - delay) / width) ** 2)
    return course


def ecg(n_times, sfreq, **rhythm):
    """With an R wave of 1."""
    waves = [(-0.16, 0.02, 0.1), (0, 0.01, 1), (0.03, 0.01, -0.25), (0.26, 0.04, 0.25)]
    return pulses(n_times, sfreq, waves, **rhythm)


def heart_field(course):
    return np.outer(10 - 20 * ACROSS - 12 * ALONG, course)


def hum(shape, sfreq, hertz):
    """Some 100 microvolts, which drift by 0.03 Hz and swell by a fifth."""
    rng, time = np.random.default_rng(4), np.arange(shape[1]) / sfreq
    phase = 2 * np.pi * hertz * time + np.sin(2 * np.pi * 0.03 * time)
    sizes = 100 * rng.lognormal(0, 0.5, (shape[0], 1)) * (1 + 0.2 * np.sin(0.4 * time))
    return sizes * np.cos(phase + rng.normal(0, 0.5, (shape[0], 1)))


def tense_muscles(n_times, sfreq):
    noise = np.random.default_rng(5).normal(size=(2, n_times))
    courses = signal.sosfilt(signal.butter(2, 30, "highpass", fs=sfreq, output="sos"), noise)
    sides = [{"T3": 1, "F7": 0.4, "T5": 0.3}, {"T4": 1, "F8": 0.4, "T6": 0.3}]
    patterns = np.array([[side.get(name, 0) for side in sides] for name in NAMES])
    return 20 * (sfreq / 250) ** 0.5 * patterns @ courses


def only(**stages):
    """The step with no other stage than these."""
    off = dict.fromkeys(
        ["drift", "mains", "pops", "eyes", "muscle", "heart", "tension", "dropouts"], False
    )
    return es.steps.RemoveArtifacts(**off | stages)


def size(x, sfreq, low=1, high=45):
    """Within a band. The ends are faded, or the filter would ring with them."""
    faded = x * signal.windows.tukey(x.shape[-1], 0.05)
    return np.linalg.norm(es.butterworth(faded, sfreq, low, high))
