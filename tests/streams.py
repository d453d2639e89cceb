"""Helpers for the tests of streams."""

import itertools
import warnings

import numpy as np

import eegsieve as es
from support import NAMES


def fit(x, recipe, sfreq, ch_names=NAMES):
    with warnings.catch_warnings(action="ignore"):
        return es.fit(x, recipe, sfreq, ch_names and ch_names[: len(x)])


def streamed(stream, x, sizes=(10_000,)):
    """All that comes out, with chunks of these sizes in turn."""
    parts, first = [], 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The stream reports")
        for size in itertools.cycle(sizes):
            if first >= x.shape[1]:
                return np.hstack([*parts, stream.flush()])
            parts.append(stream.push(x[:, first : first + size]))
            first += size


def labels_of(stream):
    return [event.label for event in stream.events]


def rms(x):
    return np.sqrt(np.mean(np.square(x)))
