"""The .easy text files of Neuroelectrics' Enobio and Starstim.

A row has the EEG in nanovolts, maybe three accelerations, maybe one more sensor, a marker, and Unix
time in milliseconds.
"""

import re
from pathlib import Path

import numpy as np

from eegsieve._base.text import decode
from eegsieve.io.catalogue import sibling
from eegsieve.io.source import Hints, Source, distinct, events_from_codes
from eegsieve.io.tables import clock
from eegsieve.io.tables.columns import stated_rate
from eegsieve.io.tables.table import parse_table
from eegsieve.recording.channels import default_names, kind_of
from eegsieve.recording.header import ChannelDetails, Header

_USUAL_COUNTS = (8, 20, 32)
_ACCELERATIONS = ["Accel X", "Accel Y", "Accel Z"]
# The columns between the EEG and the marker, by their number.
_SENSORS = {0: [], 1: ["Aux"], 3: _ACCELERATIONS, 4: [*_ACCELERATIONS, "Aux"]}
_STATED_COUNT = re.compile(r"(?i)(?:total number of|number of EEG) channels:\s*(\d+)")
_STATED_NAME = re.compile(r"(?im)^\s*Channel (\d+):\s*(?:Position:)?[ \t]*(\S+)")


def _count_channels(n_columns: int, info: str, hints: Hints) -> int:
    stated = [int(count) for count in _STATED_COUNT.findall(info)]
    for count in (*stated, hints.n_channels, *_USUAL_COUNTS):
        if count and n_columns - 2 - count in _SENSORS:
            return count
    raise ValueError(
        f"Its {n_columns} columns fit no device of 8, 20 or 32 channels. Put its .info file beside "
        "it, or name the EEG channels with ch_names= (--ch-names)."
    )


def read(path: Path, hints: Hints) -> Source:
    beside = sibling(path, ".info")
    info = decode(beside.read_bytes())[0] if beside else ""
    table = parse_table(decode(path.read_bytes())[0], choose=lambda layout: layout.numeric)
    count = _count_channels(len(table.columns), info, hints)
    *signals, markers, stamps = (each.astype(float) for each in table.columns.values())
    measured, gaps = clock.rate_and_gaps((stamps - stamps[0]) / 1000, is_wall_clock=True)
    stated = stated_rate([line for line in info.splitlines() if "eeg sampling" in line.lower()])
    sfreq = stated or measured

    given = {int(number) - 1: name for number, name in _STATED_NAME.findall(info)}
    names = [given.get(row, name) for row, name in enumerate(default_names(count))]
    sensors = _SENSORS[len(signals) - count]
    kinds = [*map(kind_of, names), *["misc"] * len(sensors), "stim"]
    names = distinct([*names, *sensors, "Marker"], table.notes)
    rows = np.array([*signals, markers])
    rows[:count] /= 1000
    units = dict.fromkeys(names, "") | dict.fromkeys(set(sensors) - {"Aux"}, "mm/s^2")
    return Source(
        rows,
        sfreq,
        names,
        kinds,
        stored_unit="nV",
        rate_stated=stated is not None,
        events=events_from_codes(np.nan_to_num(markers), sfreq or hints.sfreq or 1),
        gaps=gaps,
        notes=table.notes,
        header=Header({name: ChannelDetails(unit=unit) for name, unit in units.items()}),
        are_kinds_known=True,
    )
