"""The hexadecimal text that an OpenBCI Cyton writes to its SD card.

A line is a sample counter, 8 or 16 channels of 24 bits, and at times three auxiliary words.
Lines that begin with % are stamps and a footer, each with its value on the next line.
"""

import re

import numpy as np

from eegsieve.io.source import Source
from eegsieve.io.tables.openbci import lost_packets

_MICROVOLTS_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # at the default gain of 24
_CYTON_CHANNELS = (8, 16)
_AUXILIARY = 3
_SAMPLE = re.compile(r"(?i)([0-9A-F]{2})((?:,[0-9A-F]{6}){4,16})((?:,[0-9A-F]{2,4}){3})?,?")
_STAMP_VALUE = re.compile(r"(?i)[0-9A-F]{8}(, ?[0-9A-F]{8})?")
_RATE = re.compile(r"(?i)%SamplingFreq:\s+([0-9A-F]{4,8})\s")
_LINES_SNIFFED = 32


def _lines(text: str) -> list[str]:
    """The card's unused blocks hold NUL."""
    return [line.strip() for line in text.rstrip("\0").splitlines()]


def is_card_text(text: str) -> bool:
    """Decimal tables can have the same widths, but no letters."""
    lines = text[:8192].rstrip("\0").splitlines()[:_LINES_SNIFFED]
    first = [line for line in map(str.strip, lines) if _SAMPLE.fullmatch(line)]
    return len(first) >= _LINES_SNIFFED // 2 and bool(re.search(r"(?i)[A-DF]", "".join(first)))


def _signed(words: str, bits: int) -> list[int]:
    half = 2 ** (bits - 1)
    return [(int(word, 16) ^ half) - half for word in words.split(",")[1:]]


def parse(text: str) -> Source:
    lines = _lines(text)
    samples: list[list[int]] = []
    stops, notes = [], ["An SD card file states no gain, so the default of 24 was assumed."]
    has_auxiliary = False
    for number, line in enumerate(lines, 1):
        if re.match(r"%(STOP|START) AT", line):
            stops.append(len(samples))
        if not line or line.startswith("%") or _STAMP_VALUE.fullmatch(line):
            continue
        if match := _SAMPLE.fullmatch(line):
            auxiliary = _signed(match[3], 16) if match[3] else [0] * _AUXILIARY
            sample = [int(match[1], 16), *_signed(match[2], 24), *auxiliary]
            if not samples or len(sample) == len(samples[0]):
                samples.append(sample)
                has_auxiliary |= bool(match[3])
                continue
        if not any(map(_SAMPLE.fullmatch, lines[number:])):
            notes.append(f"Line {number} is cut off, and was left out with what follows it.")
            break
        raise ValueError(f"Line {number} of this SD card file is damaged. Correct or remove it.")

    columns = np.array(samples, dtype=float).T
    n_exg = len(columns) - 1 - _AUXILIARY
    if n_exg not in _CYTON_CHANNELS:
        raise ValueError(
            f"It is an OpenBCI SD card file of {n_exg} channels, and only a Cyton's 8 or 16 are "
            "read. Convert it with the OpenBCI GUI."
        )
    columns[1 : 1 + n_exg] *= _MICROVOLTS_PER_COUNT
    names = [f"EXG Channel {number}" for number in range(n_exg)]
    names += [f"Aux Channel {number}" for number in range(_AUXILIARY * has_auxiliary)]
    stated = _RATE.search(text)
    source = Source(columns[1 : 1 + len(names)], stated and int(stated[1], 16), names)
    counter = columns[0]
    for first, part in zip([0, *stops], np.split(counter, stops), strict=True):
        gaps, said = lost_packets(part, n_exg)
        source.gaps += [first, *(first + gap for gap in gaps)]
        notes += said
    source.notes = notes
    return source
