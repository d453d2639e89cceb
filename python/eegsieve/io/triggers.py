"""Events and restarts that a recording holds in a trigger channel alone."""

import re
from dataclasses import replace

import numpy as np

from eegsieve.io.source import CodeRuns, Source
from eegsieve.recording.events import Event
from eegsieve.recording.samples import Row, blocks_of

_TRIGGER_NAMES = ("Status", "STI 014", "STI101")
_ONE_LINE = re.compile(r"STI ?\d+")  # of those that Neuromag also sums into one channel
_MOST_CHANGES, _FEW_CHANGES = 0.25, 20  # a share of the samples, and a count
_NEARLY = 0.2
# An analogue line passes the middle of its swing only at its edges, of which it has few.
_BETWEEN_LEVELS, _SAMPLES_PER_EDGE, _MOST_EDGES = 0.25, 2, 0.05
_CODE_BITS = 0xFFFF  # higher bits are the amplifier's status
_NEW_EPOCH_BIT = 1 << 16  # BioSemi raises it whenever saving starts or resumes


def _runs(channel: Row, bits: int) -> CodeRuns:
    blocks = (np.nan_to_num(block).round().astype(np.int64) for _, block in blocks_of(channel))
    return CodeRuns(block & bits for block in blocks)


def _channels(source: Source, names: tuple[str, ...]) -> list[Row]:
    return [Row(source.rows, row) for row, name in enumerate(source.names) if name in names]


def add_trigger_events(source: Source) -> None:
    """Those that are annotated as well are not repeated."""
    sfreq, found = source.sfreq or 1, []
    annotated = {(round(event.onset * sfreq), event.label) for event in source.events}
    for channel in _channels(source, _TRIGGER_NAMES):
        events = _runs(channel, _CODE_BITS).events(sfreq)
        found += [e for e in events if (round(e.onset * sfreq), e.label) not in annotated]
    if found:
        source.events, source.trigger_events = sorted(source.events + found), found
        source.header = replace(source.header, implied_events=frozenset(found))


def add_biosemi_restarts(source: Source) -> None:
    for channel in _channels(source, ("Status", "STATUS", "status")):
        flag = _runs(channel, _NEW_EPOCH_BIT)
        source.gaps += flag.starts[flag.codes > 0].tolist()


def _analogue_pulses(channel: Row, sfreq: float) -> list[Event] | None:
    """Of a line that was sampled with its noise. None unless it keeps to two levels."""
    samples = np.nan_to_num(channel[:])
    low, swing = samples.min(), np.ptp(samples)
    is_high = samples > low + swing / 2
    is_between = abs(samples - low - swing / 2) < _BETWEEN_LEVELS * swing
    runs = CodeRuns([(is_high != (is_high.mean() > 1 / 2)).astype(int)])
    is_clear = is_between.sum() <= _SAMPLES_PER_EDGE * len(runs.starts)
    is_sparse = len(runs.starts) < _MOST_EDGES * len(samples)
    return runs.events(sfreq) if is_clear and is_sparse else None


def _as_codes(levels: np.ndarray) -> np.ndarray:
    """EDF's calibration leaves whole codes a little off, and microvolts make them tiny."""
    scaled = levels * 1e6 if abs(levels).max() < _NEARLY else levels
    return scaled.round() if abs(scaled - scaled.round()).max() < _NEARLY else levels


def _pulses(channel: Row, sfreq: float) -> list[Event] | None:
    """Its departures from the level at which it mostly rests. None if it never rests."""
    runs = CodeRuns(np.nan_to_num(block) for _, block in blocks_of(channel))
    starts, codes = runs.starts, runs.codes
    if len(starts) > max(_MOST_CHANGES * channel.shape[0], _FEW_CHANGES):
        return _analogue_pulses(channel, sfreq)
    levels, which = np.unique(codes, return_inverse=True)
    durations = np.bincount(which, np.diff(starts, append=channel.shape[0]))
    wholes = _as_codes(levels)
    idle = levels[wholes == 0] if (wholes == 0).any() else levels[[durations.argmax()]]
    labels = {
        f"{old:.15g}": f"{new:.6g}" if new % 1 else f"{new:.0f}"
        for old, new in zip(levels, wholes, strict=True)
    }
    return [
        event._replace(label=labels[event.label]) for event in runs.events(sfreq, idle.tolist())
    ]


def add_other_triggers(source: Source, sfreq: float) -> None:
    """From trigger channels of any name. A pulse at which an event begins already is that event."""
    rows = [row for row, kind in enumerate(source.kinds) if kind == "stim"]
    if source.is_ours or not rows:
        return
    is_read = source.complete is not None and any(name in _TRIGGER_NAMES for name in source.names)
    taken = {round(event.onset * sfreq) + near for event in source.events for near in (-1, 0, 1)}
    found = {}
    for row in rows:
        name = source.names[row]
        if is_read and (name in _TRIGGER_NAMES or _ONE_LINE.fullmatch(name)):
            continue
        pulses = _pulses(Row(source.rows, row), sfreq)
        if pulses is None:
            source.notes.append(f"{name} changes too often to hold triggers, so it gave no events.")
        elif new := [pulse for pulse in pulses if round(pulse.onset * sfreq) not in taken]:
            found[name] = new
    if source.has_event_table:
        if count := len(source.trigger_events) + sum(map(len, found.values())):
            source.notes.append(
                f"{count} trigger pulse(s) are not in events.tsv at their time, and gave no event."
            )
        return
    is_alone = len(found) == len(rows) == 1
    for name, pulses in found.items():
        source.events += [p if is_alone else p._replace(label=f"{name}/{p.label}") for p in pulses]
    source.events.sort(key=lambda event: event.onset)
