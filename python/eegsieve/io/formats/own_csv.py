"""The CSV that eegsieve writes: time, the channels, and a last column of JSON for the rest."""

import csv
import io
import json
from collections import defaultdict
from typing import Any

import numpy as np

from eegsieve._base.text import as_text_cell
from eegsieve.io import stored
from eegsieve.io.destination import Destination
from eegsieve.io.source import Source
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import all_channels
from eegsieve.recording.samples import BLOCK_VALUES, Stack, spans_of

_FIRST_EXACT_PANDAS = (3, 1)  # it reads every digit unasked, and deprecates the asking


def parse(text: str) -> Source | None:
    """None if the table is not ours, or was edited so that its description no longer fits."""
    if not text.startswith("time,") or f",{stored.KEY}\n" not in text[: 2**20].replace("\r", ""):
        return None
    import pandas as pd

    is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= _FIRST_EXACT_PANDAS
    precision = {} if is_exact else {"float_precision": "round_trip"}
    table = pd.read_csv(io.StringIO(text), dtype={stored.KEY: str}, **precision)
    entries = [json.loads(cell) for cell in table.iloc[:, -1].dropna()]
    if not entries or entries[0].get("n_times") != len(table):
        return None
    header = next(csv.reader(io.StringIO(text[: 2**20])))
    if header[1:-1] != [as_text_cell(name) for name in entries[0].get("names", ())]:
        return None
    description = entries[0] | {"events": [e for entry in entries for e in entry.get("events", ())]}
    return stored.restore(np.array(table.iloc[:, 1:-1].to_numpy(float).T, order="C"), description)


def write(recording: Recording, destination: Destination) -> list[str]:
    channels = all_channels(recording)
    # MNE's Info would be too long for a cell.
    description = stored.describe(recording, channels, with_info=False)
    entries: dict[int, dict[str, Any]] = defaultdict(lambda: {"events": []})
    entries[0] = description | {"events": [], "n_times": recording.n_times}
    for event in recording.events:
        row = min(max(round(event.onset * recording.sfreq), 0), recording.n_times - 1)
        entries[row]["events"].append(event)
    cells = {row: json.dumps(entry).replace('"', '""') for row, entry in entries.items()}

    rows, stream = Stack([channel.data for channel in channels]), destination.open(text=True)
    # Codes and clocks need every digit.
    forms = ("%r," if c.row is None and c.kind in ("stim", "misc") else "%.12g," for c in channels)
    line = "%.15g," + "".join(forms)
    csv.writer(stream).writerow(["time", *(as_text_cell(c.name) for c in channels), stored.KEY])
    for span in spans_of(recording.n_times, BLOCK_VALUES // len(rows)):
        times = np.arange(span.start, span.stop) / recording.sfreq
        block = np.column_stack([times, rows[:, span].T]).tolist()
        stream.writelines(
            line % tuple(values) + (f'"{cells[row]}"\r\n' if row in cells else "\r\n")
            for row, values in enumerate(block, start=span.start)
        )
    return []
