"""The text files of PLUX's OpenSignals, whose header describes each device's columns in JSON."""

import json
import re
from typing import Any

import numpy as np

from eegsieve.io.source import Source, distinct
from eegsieve.io.tables.table import parse_table
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.header import ChannelDetails, Header

_MARK = re.compile(r'(?im)^[\s"]*#\s*OpenSignals')
_HEADER_LINE = re.compile(r'(?im)^[ \t"]*#\s*(OpenSignals|\{|EndOfHeader)[^\r\n]*')
_COUNTER, _DIGITAL_INPUT = "nSeq", re.compile(r"DI|I\d")
_UNNAMED_SENSORS = ("raw", "custom")
_CONVERTED_UNITS = {"eeg": "uV", "eog": "mV", "ecg": "mV", "emg": "mV"}


def is_opensignals(text: str) -> bool:
    return bool(_MARK.search(text[:500]))


def _devices(text: str) -> list[dict[str, Any]]:
    """In the order of their columns."""
    line = re.search(r"#\s*(\{.*\})", text)
    try:
        devices = sorted(
            json.loads(line[1] if line else "").values(), key=lambda d: d.get("position", 0)
        )
        if devices and all(each["column"] and each["sampling rate"] for each in devices):
            return devices
    except (ValueError, KeyError, AttributeError, TypeError):
        pass
    raise ValueError(
        "Its OpenSignals header does not describe the columns and the rate, so it is damaged. "
        "Export it again, or remove the header and pass sfreq= (--sfreq)."
    )


def _kinds(device: dict[str, Any]) -> list[str]:
    """The sensors come last. One of no stated type may be the EEG, unless another is."""
    sensors = [str(each).lower() for each in device.get("sensor", ())]
    has_eeg = any(each.startswith("eeg") for each in sensors)
    digital = device["column"][: len(device["column"]) - len(sensors)]
    kinds = ["stim" if _DIGITAL_INPUT.fullmatch(name) else "misc" for name in digital]
    for sensor in sensors:
        is_open = sensor.startswith(_UNNAMED_SENSORS) and not has_eeg
        kinds.append(sensor[:3] if sensor[:3] in VOLTAGE_KINDS else "eeg" if is_open else "misc")
    return kinds


def _losses(counter: np.ndarray) -> list[int]:
    """The samples that follow a jump. The counter has a whole number of bits."""
    period = 2 ** int(counter[np.isfinite(counter)].max(initial=1)).bit_length()
    is_jump = np.diff(counter) % period > 1
    return (np.flatnonzero(is_jump) + 1).tolist()


def parse(text: str) -> Source:
    devices = _devices(text)
    table = parse_table(_HEADER_LINE.sub("", text), choose=lambda layout: layout.numeric)
    labels = [str(name) for device in devices for name in device["column"]]
    if len(labels) != len(table.columns):
        raise ValueError(
            f"Its header names {len(labels)} columns, but it has {len(table.columns)}."
        )
    kinds = [kind for device in devices for kind in _kinds(device)]
    are_converted = [bool(each.get("convertedValues")) for each in devices for _ in each["column"]]
    columns, kept = list(table.columns.values()), [i for i, n in enumerate(labels) if n != _COUNTER]
    units = [_CONVERTED_UNITS.get(kinds[i], "") * are_converted[i] for i in kept]
    rows = np.array(
        [columns[i] * (1000 if unit == "mV" else 1) for i, unit in zip(kept, units, strict=True)]
    )
    names = distinct([labels[i] for i in kept], table.notes)
    if not all(are_converted):
        table.notes.append("Its values are the converter's counts, and were not scaled to a unit.")
    return Source(
        rows,
        float(devices[0]["sampling rate"]),
        names,
        [kinds[i] for i in kept],
        list(map(bool, units)),
        gaps=_losses(columns[0]) if labels[0] == _COUNTER else [],
        notes=table.notes,
        header=Header({n: ChannelDetails(unit=unit) for n, unit in zip(names, units, strict=True)}),
        are_kinds_known=True,
    )
