"""Events and restarts that a recording holds in a trigger channel alone."""

from dataclasses import replace

import numpy as np

from eegsieve.io.source import CodeRuns, Source
from eegsieve.recording.samples import Row, blocks_of

_TRIGGER_NAMES = ("Status", "STI 014", "STI101")
_CODE_BITS = 0xFFFF  # higher bits are the amplifier's status
_NEW_EPOCH_BIT = 1 << 16  # BioSemi raises it whenever saving starts or resumes


def _runs(channel: Row, bits: int) -> CodeRuns:
    blocks = (np.nan_to_num(block).round().astype(np.int64) for _, block in blocks_of(channel))
    return CodeRuns(block & bits for block in blocks)


def _channels(source: Source, names: tuple[str, ...]) -> list[Row]:
    return [Row(source.rows, row) for row, name in enumerate(source.names or ()) if name in names]


def add_trigger_events(source: Source) -> None:
    """Those that are annotated as well are not repeated."""
    sfreq, found = source.sfreq or 1, []
    annotated = {(round(event.onset * sfreq), event.label) for event in source.events}
    for channel in _channels(source, _TRIGGER_NAMES):
        events = _runs(channel, _CODE_BITS).events(sfreq)
        found += [e for e in events if (round(e.onset * sfreq), e.label) not in annotated]
    if found:
        source.events = sorted(source.events + found)
        source.header = replace(source.header, implied_events=frozenset(found))


def add_biosemi_restarts(source: Source) -> None:
    for channel in _channels(source, ("Status", "STATUS", "status")):
        flag = _runs(channel, _NEW_EPOCH_BIT)
        source.gaps += flag.starts[flag.codes > 0].tolist()
