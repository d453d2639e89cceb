"""What the formats that MNE parses have in common."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.io.source import Source, events_from_codes
from eegsieve.io.storage import allocate, stretches
from eegsieve.recording.core import (
    VOLTAGE_KINDS,
    Event,
    main_rows,
    mne_details,
    mne_kinds,
    mne_positions,
)


@contextmanager
def with_ending(path: Path, *endings: str) -> Iterator[Path]:
    """MNE goes by a file's ending, so a misnamed file is shown to it through links."""
    if path.name.endswith(endings):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        alias = Path(folder, path.stem + endings[0])
        alias.symlink_to(path.resolve())
        for sibling in path.parent.iterdir():
            if sibling.name != alias.name:
                Path(folder, sibling.name).symlink_to(sibling.resolve())
        yield alias


def _to_microvolts(kinds: Sequence[str]) -> np.ndarray:
    return np.where(np.isin(kinds, VOLTAGE_KINDS), 1e6, 1.0)


def from_raw(
    raw: Any,
    kinds: Sequence[str] | None = None,
    *,
    names: Sequence[str] | None = None,
    scales: Sequence[float] | None = None,
    unit_stated: Sequence[bool] | None = None,
    at_once: bool = False,
) -> Source:
    """Reads a stretch at a time, EEG first, so that the samples are held only once."""
    kinds = kinds or mne_kinds(raw)
    main = main_rows(kinds)
    order = main + [row for row in range(len(kinds)) if row not in main]
    factors = (_to_microvolts(kinds) if scales is None else np.array(scales))[order, None]
    rows = allocate(len(kinds), int(raw.n_times))
    for span in stretches(rows, values=rows.size if at_once else 2**22):
        block = raw.get_data(start=span.start, stop=span.stop, verbose="error")
        np.multiply(block[order], factors, out=rows[:, span])
    details = mne_details(raw)
    return Source(
        rows,
        raw.info["sfreq"],
        [(names or raw.ch_names)[row] for row in order],
        [kinds[row] for row in order],
        True if unit_stated is None else [unit_stated[row] for row in order],
        events=details.pop("events"),
        gaps=details.pop("gaps"),
        details=details,
    )


def add_trigger_events(source: Source) -> None:
    """For files of other programs, which may hold their events in a trigger channel alone."""
    for name, row in zip(source.names or (), source.rows, strict=True):
        if name in ("Status", "STI 014", "STI101") and source.sfreq:
            codes = np.nan_to_num(row).round().astype(np.int64) & 0xFFFF  # higher bits are status
            source.events = sorted(source.events + events_from_codes(codes, source.sfreq))


def from_epochs(epochs: Any) -> Source:
    """Lays the epochs end to end, with a gap between each two and an event at each one's zero."""
    kinds, sfreq, length = mne_kinds(epochs), epochs.info["sfreq"], len(epochs.times)
    labels = {code: label for label, code in epochs.event_id.items()}
    zero = float(np.clip(-epochs.tmin, 0, (length - 1) / sfreq))
    codes = enumerate(epochs.events[:, 2])
    return Source(
        np.hstack(epochs.get_data(verbose="error")) * _to_microvolts(kinds)[:, None],
        sfreq,
        epochs.ch_names,
        kinds,
        events=[Event(i * length / sfreq + zero, 0.0, labels[code]) for i, code in codes],
        gaps=[index * length for index in range(len(epochs))],
        notes=[f"The file holds {len(epochs)} epochs, which were laid end to end."],
        details={"bads": epochs.info["bads"], "positions": mne_positions(epochs.info)},
    )
