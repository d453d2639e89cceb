"""OpenBCI GUI text files of every version, and BrainFlow's raw CSV."""

import re

import numpy as np

from eegsieve.io.source import Hints, Source, events_from_codes
from eegsieve.io.tables.columns import stated_rate
from eegsieve.io.tables.layout import Layout
from eegsieve.io.tables.table import Table, parse_table
from eegsieve.recording.channels import kind_of

# By number of columns: the ExG channels and the rate of Cyton, Cyton with Daisy, and Ganglion.
_BRAINFLOW_BOARDS = {24: (8, 250.0), 32: (16, 125.0), 15: (4, 200.0)}
_EXTRAS = re.compile(r"(?i)accel|analog|digital|marker")


def is_gui_text(text: str) -> bool:
    return bool(re.search(r'(?im)^[\s"]*%\s*(OpenBCI|OBCI)', text[:500]))


def _ganglion_losses(index: np.ndarray) -> np.ndarray:
    """The samples missing after each one.

    The GUI numbers samples from 0 to 200. BrainFlow numbers packets of two, from 1 or 101 after a
    packet 0 that holds one sample, or from 0 or 100 without that.
    """
    steps = np.diff(index)
    is_by_packet = np.mean(steps == 0) > 0.25
    if not is_by_packet:
        highest = index.max()
        # A counter that has twice started again below 200 does not go that far.
        has_shown_its_end = np.count_nonzero(steps < 0) > 1 and highest in (99, 100, 199)
        return (steps - 1) % (highest + 1 if has_shown_its_end else 201)
    packets = np.where(index > 100, index - 100, index)
    if not ((index == 0).any() and (packets == 100).any()):
        return 2 * (np.diff(packets) % 100 - 1).clip(0)
    passes_zero = (np.diff(packets) < 0) & (packets[1:] > 0)
    return 2 * (np.diff(packets) % 101 - 1).clip(0) - passes_zero


def lost_packets(index: np.ndarray, n_exg: int) -> tuple[list[int], list[str]]:
    """The samples that follow a jump of the packet counter, and a note on them."""
    known = np.flatnonzero(np.isfinite(index))
    index = index[known].clip(0, 2**31).astype(np.int64)
    steps: np.ndarray = np.diff(index)
    if not (steps > 0).any():
        return [], []
    usual = int(np.median(steps[steps > 0]))
    if n_exg == 4 and index.max() <= 200:
        steps, usual = np.where(steps == 0, 0, _ganglion_losses(index)) + 1, 1
    elif index.max() < 256:
        steps %= 256
    breaks = (steps > usual * np.diff(known)) | (steps < 0)
    if np.count_nonzero(steps >= 240) > max(5, 0.002 * len(steps)):
        return [], [
            f"The sample index jumps {breaks.sum()} times, often backward, so it cannot show where "
            "packets were dropped. The recording is treated as continuous."
        ]
    n_lost = (steps[breaks] // usual - 1).clip(1).sum()
    notes = [f"Dropped packets: the sample index shows {n_lost} lost sample(s)."] if n_lost else []
    return known[1:][breaks].tolist(), notes


def _source(
    table: Table, n_exg: int, extras: dict[int, str], sfreq: float | None, hints: Hints
) -> Source:
    names = {1 + number: f"EXG Channel {number}" for number in range(n_exg)} | extras
    kinds = ["eeg"] * n_exg + [kind_of(name) for name in extras.values()]
    source = Source(np.array([table.columns[c] for c in names]), sfreq, [*names.values()], kinds)
    source.are_kinds_known = True
    source.gaps, notes = lost_packets(table.columns[0], n_exg)
    source.notes = table.notes + notes
    for column, name in extras.items():
        if name.lower().startswith("marker"):
            codes = np.nan_to_num(table.columns[column])
            source.events += events_from_codes(codes, sfreq or hints.sfreq or 1.0)
    return source


def _accelerometer(n_exg: int) -> dict[int, str]:
    return {1 + n_exg + axis: f"Accel Channel {axis}" for axis in range(3)}


def _channels(layout: Layout) -> tuple[int, dict[int, str]]:
    """The number of ExG columns, and the other columns worth keeping."""
    leading = next((i for i, c in enumerate(layout.numeric) if i != c), len(layout.numeric)) - 1
    stated = re.search(r"(?i)number of channels\s*=\s*(\d{1,9})", "\n".join(layout.preamble))
    header = layout.header if layout.header and "index" in layout.header[0].lower() else []
    named = sum(bool(re.match(r"(?i)e[xe]g", name)) for name in header)
    n_exg = int(stated[1]) if stated else named or next((n for n in (16, 8, 4) if n <= leading), 0)
    if not 0 < n_exg <= leading:
        raise ValueError(f"It needs an index and {n_exg or 4} ExG columns, but has {leading + 1}.")
    if len(header) > n_exg + 1:
        return n_exg, {
            c: header[c] for c in layout.numeric[n_exg + 1 :] if _EXTRAS.match(header[c])
        }
    return n_exg, _accelerometer(n_exg) if leading >= n_exg + 3 else {}


def parse_gui_text(text: str, hints: Hints) -> Source:
    def wanted(layout: Layout) -> list[int]:
        n_exg, extras = _channels(layout)
        return [*range(n_exg + 1), *extras]

    table = parse_table(text, choose=wanted)
    has_board = any("board" in line.lower() for line in table.layout.preamble)
    if has_board and not table.layout.header and not any(c[0] for c in table.columns.values()):
        # Version 5 could write zeros where the names belong.
        table.columns = {column: values[1:] for column, values in table.columns.items()}
    return _source(table, *_channels(table.layout), stated_rate(table.layout.preamble), hints)


def from_brainflow(table: Table, hints: Hints) -> Source | None:
    """None if the table is not BrainFlow's: a packet counter first, Unix time and a marker last."""
    columns = [values for values in table.columns.values() if values.dtype != object]
    while len(columns) not in (0, *_BRAINFLOW_BOARDS) and np.isnan(columns[-1]).all():
        columns.pop()
    if table.layout.header or len(columns) not in _BRAINFLOW_BOARDS:
        return None
    index, stamps = (values[np.isfinite(values)] for values in (columns[0], columns[-2]))
    if not (len(stamps) and np.isin(index, np.arange(256)).all() and 1e9 < np.median(stamps) < 5e9):
        return None
    n_exg, sfreq = _BRAINFLOW_BOARDS[len(columns)]
    # The stamps come in bursts and are no clock, but they expose a board of another rate.
    seconds = np.median(stamps[len(stamps) // 2 :] - stamps[: len(stamps) - len(stamps) // 2])
    if seconds > 2 and not 0.7 < len(stamps) / 2 / seconds / sfreq < 1.4 and hints.sfreq is None:
        raise ValueError(
            f"Its columns are those of a {sfreq:g} Hz board, but its time stamps suggest "
            f"{len(stamps) / 2 / seconds:.0f} Hz. Pass sfreq= (--sfreq)."
        )
    extras = _accelerometer(n_exg) | {len(columns) - 1: "Marker"}
    source = _source(table, n_exg, extras, sfreq, hints)
    source.rate_stated = False
    return source
