"""What a channel holds, and how channels are found by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

VOLTAGE_KINDS = ("eeg", "eog", "ecg", "emg")
KINDS = (*VOLTAGE_KINDS, "stim", "misc")
INTRACRANIAL_TYPES = ("seeg", "ecog", "dbs")

_KIND_PATTERNS = {
    "ecg": r"(?<![a-z])e[ck]g",
    "eog": r"eog|^(loc|roc)\b|^[vh]eo[udlr+-]?$",
    "emg": r"(?<![a-z])emg|^chin",
    "stim": r"^(status|trig(ger)?s?|stim(ulus)?|sti|markers?|events?|digital)(?![a-z])",
    "misc": r"(?<![a-z])(aux|acc(el(erometer)?)?[xyz]?|gyro[xyz]?|analog|battery|resp(iration)?|"
    r"temp(erature)?|spo2|sao2|pulse|pleth|ppg|gsr|eda|photic|misc|hsi|headbandon|(raw)?cq|quality|"
    r"interpolated|airflow|snore)(?![a-z])|^(delta|theta|alpha|beta|gamma|pow|mot|eq)[_.]",
}


@dataclass(frozen=True, eq=False)
class OtherChannel:
    """A channel that is carried along untouched.

    Parameters
    ----------
    name : str
        It must differ from those of all other channels.
    data : ndarray, shape (n_times,)
        EOG, ECG and EMG are in microvolts.
    kind : {"misc", "eog", "ecg", "emg", "stim"}, default "misc"
        What it holds.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> heart = es.OtherChannel("ECG", np.zeros(100), "ecg")
    >>> es.Recording(np.ones((2, 100)), 250, other=[heart]).other[0].kind
    'ecg'
    """

    name: str
    data: np.ndarray
    kind: str = "misc"


@lru_cache(maxsize=4096)
def kind_of(name: str) -> str:
    """What a channel holds, going by its name."""
    key = name.strip().lower()
    return next((kind for kind, words in _KIND_PATTERNS.items() if re.search(words, key)), "eeg")


@lru_cache(maxsize=64)
def eog_rows(names: tuple[str, ...]) -> list[int]:
    """Sleep labs call them E1 and E2, which are EOG unless the montage goes on with E3."""
    numbered = [row for row, name in enumerate(names) if re.match(r"(?i)(eeg\W*)?e\d", name)]
    named = [row for row, name in enumerate(names) if kind_of(name) == "eog"]
    return sorted({*named, *(numbered if len(numbered) <= 2 else ())})


def kind_of_type(mne_type: str) -> str:
    """Which of our few kinds one of MNE's many channel types belongs to."""
    if mne_type in INTRACRANIAL_TYPES:
        return "eeg"
    return mne_type if mne_type in KINDS else "misc"


def per_si_unit(kinds: Sequence[str]) -> np.ndarray:
    """What one of MNE's units is in ours, for each kind."""
    return np.array([1e6 if kind in VOLTAGE_KINDS else 1.0 for kind in kinds])


def default_names(count: int) -> list[str]:
    return [f"Ch{number}" for number in range(1, count + 1)]


def main_rows(kinds: Sequence[str]) -> list[int]:
    """The rows to clean: the EEG, or failing that the other voltages."""
    for wanted in (("eeg",), VOLTAGE_KINDS):
        if rows := [row for row, kind in enumerate(kinds) if kind in wanted]:
            return rows
    raise ValueError("None of the channels holds EEG. Check their names and types.")
