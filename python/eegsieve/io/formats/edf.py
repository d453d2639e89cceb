"""EDF, EDF+ and BDF: read by MNE, written by edfio."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._text import listed
from eegsieve.io.atomic import whole_file
from eegsieve.io.formats.edf_header import EdfHeader, read_header, read_timeline
from eegsieve.io.source import Hints, Source, microvolts_per
from eegsieve.io.storage import release
from eegsieve.io.through_mne import add_trigger_events, from_raw, with_ending
from eegsieve.recording.core import (
    KINDS,
    VOLTAGE_KINDS,
    Recording,
    all_channels,
    annotations_of,
    kind_of,
    split_gaps,
)

# What EDF has no place for travels in annotations that start with these.
_NAMES_LABEL = "eegsieve format 1 names: "
_MISSING_LABEL = "BAD_NaN in channel "
_NO_UNIT = ("", "n/a", "na", "none", "?", "-", "unknown", "a.u.", "au")


def _kind(header: EdfHeader, signal: int) -> str:
    label, transducer, unit = (
        header.fields[key][signal] for key in ("label", "transducer", "unit")
    )
    if transducer.startswith("eegsieve ") and transducer[9:] in KINDS:
        return transducer[9:]
    kind = kind_of(label)
    is_voltage = microvolts_per(unit) is not None or unit.lower() in _NO_UNIT
    return "misc" if kind in VOLTAGE_KINDS and not is_voltage else kind


def _mne_scale(unit: str) -> float:
    """MNE converts these spellings to volts, and passes any other unit's numbers through."""
    return {"uV": 1e-6, "\u00b5V": 1e-6, "\u03bcV": 1e-6, "mV": 1e-3}.get(unit, 1.0)


def _open(path: Path, is_bdf: bool, **options: Any) -> Any:
    import mne

    reader = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    try:
        return reader(path, verbose="error", **options)
    except Exception as error:  # MNE raises a bare Exception for annotations that are not UTF-8
        if "latin1" not in str(error):
            raise
        return reader(path, encoding="latin1", verbose="error", **options)


def _restore_what_edf_lacks(source: Source) -> None:
    events = []
    for event in source.events:
        if event.label.startswith(_NAMES_LABEL):
            originals = json.loads(event.label.removeprefix(_NAMES_LABEL))
            source.names = [originals.get(name, name) for name in source.names or ()]
        elif match := re.fullmatch(rf"{_MISSING_LABEL}(\d+)", event.label):
            times = np.array([event.onset, event.onset + event.duration]) * source.sfreq
            source.rows[int(match[1]) - 1 : int(match[1]), slice(*times.round().astype(int))] = (
                np.nan
            )
        else:
            events.append(event)
    source.events = events


def read(path: Path, hints: Hints) -> Source:
    header = read_header(path)
    signals = header.signals
    labels, units = ([header.fields[key][i] for i in signals] for key in ("label", "unit"))
    kinds, counts = [_kind(header, i) for i in signals], [header.counts[i] for i in signals]
    is_status = [header.is_bdf and label.lower() == "status" for label in labels]
    slower = [label for label, count in zip(labels, counts, strict=True) if count < max(counts)]
    with with_ending(path, ".bdf" if header.is_bdf else ".edf") as named:
        raw = _open(named, header.is_bdf, stim_channel="auto" if any(is_status) else None)
        scales = [
            1.0
            if status
            else ((kind in VOLTAGE_KINDS and microvolts_per(unit)) or 1) / _mne_scale(unit)
            for kind, unit, status in zip(kinds, units, is_status, strict=True)
        ]
        stated = [microvolts_per(unit) is not None for unit in units]
        source = from_raw(
            raw, kinds, names=labels, scales=scales, unit_stated=stated, at_once=bool(slower)
        )
    if header.is_discontinuous:
        marks, gaps = read_timeline(path, header)
        source.events, source.gaps = split_gaps(marks, raw.info["sfreq"])
        source.gaps += gaps
    _restore_what_edf_lacks(source)
    source.sfreq = header.rate(max(counts))
    source.notes += header.notes
    if any(is_status):
        add_trigger_events(source)
    if slower:
        source.notes.append(
            f"The file mixes sampling rates. Resampled up to {source.sfreq:g} Hz: {listed(slower)}."
        )
    return source


def _in_eight_characters(value: float, rounding: Any = round) -> float:
    decimals = max(0, 7 - len(str(int(abs(value)))) - (value < 0))
    return rounding(value * 10**decimals) / 10**decimals


def _record(n_times: int, sfreq: float) -> tuple[int, float]:
    """The samples and seconds of a record. It divides the length, so nothing is padded."""
    small = [d for d in range(1, math.isqrt(n_times) + 1) if n_times % d == 0]
    counts = [c for c in {*small, *(n_times // d for d in small)} if c < 1e8 and c / sfreq >= 1e-4]

    def cost(count: int) -> tuple[bool, float, float]:
        seconds = count / sfreq
        error = abs(_in_eight_characters(seconds) / seconds - 1)
        return n_times / count > 2e5, max(error, 1e-12), abs(math.log(seconds))

    count = min(counts or [n_times], key=cost)
    return count, _in_eight_characters(count / sfreq)


def _labels(names: list[str]) -> list[str]:
    def fits(name: str) -> bool:
        plain = name.isascii() and name.isprintable() and name == name.strip()
        return plain and 0 < len(name) <= 16 and name != "EDF Annotations"

    stems = [re.sub(r"[^ -~]", "_", name).strip()[:11] for name in names]
    return [n if fits(n) else f"{stems[i]}~{i + 1}" for i, n in enumerate(names)]


def _signal(label: str, kind: str, row: np.ndarray, sfreq: float) -> Any:
    from edfio import EdfSignal

    low, high = float(row.min()), float(row.max())
    if low < -9_999_998 or high > 99_999_998:
        raise ValueError(f"Channel {label} exceeds EDF's range. Choose another format.")
    if kind not in VOLTAGE_KINDS and high - low <= 65535 and not (row % 1).any():
        high = low + 65535  # whole numbers stay exact
    else:
        high = max(high, low + 1) if high - low < 1e-3 else high
        # Python prints smaller numbers with an exponent, which the header's fields cannot hold.
        low, high = -1e-3 if abs(low) < 1e-3 else low, 1e-3 if abs(high) < 1e-3 else high
        low, high = _in_eight_characters(low, math.floor), _in_eight_characters(high, math.ceil)
    return EdfSignal(
        row.clip(low, high),
        sfreq,
        label=label,
        transducer_type=f"eegsieve {kind}",
        physical_dimension="uV" if kind in VOLTAGE_KINDS else "",
        physical_range=(low, high),
    )


def write(recording: Recording, path: Path) -> list[str]:
    import edfio

    count, seconds = _record(recording.n_times, recording.sfreq)
    sfreq, channels = count / seconds, all_channels(recording)
    names = [name for name, _, _ in channels]
    labels, signals, notes, coarse = _labels(names), [], [], []
    marks = [
        (at, span, re.sub(r"[\0-\x1f]", " ", text)) for at, span, text in annotations_of(recording)
    ]
    for number, (label, (name, kind, row)) in enumerate(zip(labels, channels, strict=True), 1):
        if (missing := ~np.isfinite(row)).any():
            runs = (
                np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2) / sfreq
            )
            marks += [(begin, end - begin, f"{_MISSING_LABEL}{number}") for begin, end in runs]
            row = np.where(missing, 0 if missing.all() else row[~missing].mean(), row)
            notes.append(f"EDF cannot hold NaN: in {name} it is filled and annotated as BAD_NaN.")
        signals.append(_signal(label, kind, np.asarray(row, dtype=float), sfreq))
        if kind == "eeg" and np.ptp(row) > 65535:
            coarse.append(name)
        release(recording.data)
    if renamed := {label: name for label, name in zip(labels, names, strict=True) if label != name}:
        marks.append((0.0, 0.0, _NAMES_LABEL + json.dumps(renamed).replace("@", "\\u0040")))
        notes.append(f"EDF labels are 16 ASCII characters; other programs show {listed(renamed)}.")
    if coarse:
        notes.append(f"EDF's 16 bits give steps above 1 uV in {listed(coarse)}. FIF keeps more.")

    start = recording.start if recording.start and 1985 <= recording.start.year <= 2084 else None
    edf = edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=seconds,
        annotations=[edfio.EdfAnnotation(float(at), float(span), text) for at, span, text in marks],
    )
    with whole_file(path) as stream:
        edf.write(stream)  # type: ignore[arg-type]
    return notes
