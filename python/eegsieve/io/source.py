"""What a format's reader hands over, and the limits that all of them keep."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.recording.channels import default_names
from eegsieve.recording.events import Event
from eegsieve.recording.header import NO_HEADER, Header
from eegsieve.recording.samples import Matrix
from eegsieve.recording.workspace import Workspace

MOST_CHANNELS = 8192
MOST_VALUES = 2**36
HIGHEST_RATE = 1e7
EVENT_STATES = re.compile(
    r"(?i).*code|.*marker.*|.*trigger.*|stimulustype"
)  # as BCI2000 names them

_MICROVOLTS_PER = {"v": 1e6, "mv": 1e3, "uv": 1.0, "muv": 1.0, "nv": 1e-3}
_MICROVOLTS_PER |= {"volt": 1e6, "millivolt": 1e3, "microvolt": 1.0, "nanovolt": 1e-3}
_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
_NO_UNIT = ("", "n/a", "na", "none", "?", "-", "unknown", "a.u.", "au")


class ReadError(ValueError):
    """A file cannot be read as a recording. The message names the file and the cause.

    Examples
    --------
    >>> import eegsieve as es
    >>> try:
    ...     es.read("missing.edf")
    ... except es.ReadError as error:
    ...     print(str(error).startswith("missing.edf"))
    True
    """


@dataclass(frozen=True)
class Hints:
    """What the user said about the file, and where its samples may be put."""

    sfreq: float | None = None
    n_channels: int | None = None
    variable: str | None = None
    workspace: Workspace = field(default_factory=Workspace)
    unit: str | None = None
    ch_types: Mapping[str, str] = field(default_factory=dict)
    channels: Sequence[str] = ()  # to be kept as EEG


@dataclass
class Source:
    rows: Matrix  # (n_channels, n_times): Samples, or float64 that the reader gives up
    sfreq: float | None = None
    names: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)  # by default from the names
    unit_stated: bool | list[bool] = True  # such rows are in microvolts already
    stored_unit: str = "uV"  # of their numbers in the file, unless the header has each one's
    open_unit: str = "uV"  # of the other rows, unless the user says
    rate_stated: bool = True  # if it is only inferred, the user's sfreq wins
    events: list[Event] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    header: Header = NO_HEADER
    details: dict[str, Any] = field(default_factory=dict)  # further fields of the Recording
    are_kinds_known: bool = False  # from the format itself, so that nothing need be guessed
    is_ours: bool = False  # eegsieve wrote it, with every type and event
    trigger_events: list[Event] = field(default_factory=list)  # that only a trigger channel has
    has_event_table: bool = False  # a sidecar lists the events, so trigger channels add none
    # Reads events from the channels, once these are quick to read.
    complete: Callable[["Source"], None] | None = None


@lru_cache(maxsize=256)
def microvolts_per(unit: str) -> float | None:
    """None if `unit` is no voltage."""
    key = unit.strip().replace("\u00b5", "u").replace("\u03bc", "u").lower()
    return _MICROVOLTS_PER.get(key.removesuffix("s"))


def may_be_voltage(unit: str) -> bool:
    """Whether it is one, or says nothing."""
    return unit.lower() in _NO_UNIT or microvolts_per(unit) is not None


def check_size(n_channels: int, n_times: int) -> None:
    if n_channels < 1 or n_times < 1:
        raise ValueError("It holds no samples.")
    if n_channels > MOST_CHANNELS or n_channels * n_times > MOST_VALUES:
        raise ValueError(
            f"It claims {n_channels} channels of {n_times} samples; the limits are {MOST_CHANNELS} "
            f"channels and {MOST_VALUES} values. The header may be damaged."
        )


def channels_are_rows(n_rows: int, n_columns: int, n_channels: int | None) -> bool:
    """Time is the longer axis, unless the number of names says otherwise."""
    if (n_channels == n_rows) != (n_channels == n_columns):
        return n_channels == n_rows
    if min(n_rows, n_columns) > 1 and max(n_rows, n_columns) < 2 * min(n_rows, n_columns):
        raise ValueError(
            f"With {n_rows} rows and {n_columns} columns it is ambiguous which are the channels. "
            "Name them with ch_names= (--ch-names)."
        )
    return n_rows < n_columns


class CodeRuns:
    """The runs of equal codes in a channel that is given a block at a time."""

    def __init__(self, blocks: Iterable[np.ndarray] = ()) -> None:
        self._starts: list[np.ndarray] = []
        self._codes: list[np.ndarray] = []
        self._n_times, self._last = 0, None
        for block in blocks:
            self.extend(block)

    def extend(self, codes: np.ndarray) -> None:
        changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
        if not self._n_times or codes[0] != self._last:
            changes = np.concatenate([[0], changes])
        self._starts.append(self._n_times + changes)
        self._codes.append(codes[changes])
        self._n_times, self._last = self._n_times + len(codes), codes[-1]

    @property
    def starts(self) -> np.ndarray:
        return np.concatenate(self._starts)

    @property
    def codes(self) -> np.ndarray:
        return np.concatenate(self._codes)

    def events(self, sfreq: float, idle: Sequence[Any] = (0,), prefix: str = "") -> list[Event]:
        """One for each run, other than of the `idle` codes."""
        counts = np.diff(self.starts, append=self._n_times)
        runs = zip(self.starts.tolist(), counts.tolist(), self.codes.tolist(), strict=True)
        return [
            Event(
                start / sfreq,
                count / sfreq,
                prefix + (code if isinstance(code, str) else f"{code:.15g}"),
            )
            for start, count, code in runs
            if code not in idle
        ]


def events_from_codes(
    codes: np.ndarray, sfreq: float, idle: Sequence[Any] = (0,), prefix: str = ""
) -> list[Event]:
    return CodeRuns([codes]).events(sfreq, idle, prefix)


def shortest_within(value: float, tolerance: float) -> float:
    """The number with the fewest decimals that `value` could stand for."""
    rounded = (round(value, digits) for digits in range(12))
    return float(next((r for r in rounded if r and abs(r - value) <= tolerance), value))


def nearest_usual_rate(rate: float) -> float:
    return float(min(_USUAL_RATES, key=lambda each: abs(each - rate)))


def distinct(names: list[str], notes: list[str]) -> list[str]:
    """Empty names are filled in, and repeated ones numbered."""
    names = [
        name or default for name, default in zip(names, default_names(len(names)), strict=True)
    ]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if not repeated:
        return names
    notes.append(f"Repeated channel names were numbered: {listed(repeated)}.")
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        if name in repeated:
            names[index] = f"{name}-{seen[name]}"
            seen[name] += 1
    return distinct(names, notes)
