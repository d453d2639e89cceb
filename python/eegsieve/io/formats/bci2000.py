"""BCI2000 .dat files, versions 1.0 and 1.1."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from eegsieve._base.text import decode, listed
from eegsieve.io.source import (
    EVENT_STATES,
    CodeRuns,
    Hints,
    Source,
    check_size,
    microvolts_per,
)
from eegsieve.recording.channels import default_names
from eegsieve.recording.header import Header
from eegsieve.recording.packed import CHUNK_BYTES, Packed, SharedFile, in_frames
from eegsieve.recording.samples import spans_of

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_LONGEST_HEADER = 2**28
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")
_CLOCK_STATES = ("Running", "SourceTime")
_CLOCK_PERIOD = 2**16  # milliseconds, after which SourceTime starts again
_PAUSE_MILLISECONDS, _PAUSE_BLOCKS = 1000, 5  # a jump of SourceTime beyond both is no jitter


def _layout(first_line: str, file_size: int) -> tuple[int, int, int, np.dtype]:
    """The header's length, the channel count, the state bytes and the sample type."""
    fields = {key.lower(): value for key, value in re.findall(r"(\w+)=\s*(\S+)", first_line)}
    fields.setdefault("statevectorlen", fields.get("statevectorlength", ""))
    sizes = []
    for name in ("HeaderLen", "SourceCh", "StatevectorLen"):
        if not re.fullmatch(r"[0-9]{1,18}", value := fields.get(name.lower(), "")):
            raise ValueError(f"Its first line gives {name}={value!r}. The header is damaged.")
        sizes.append(int(value))
    header_length, n_channels, state_length = sizes
    check_size(n_channels, 1)
    if not len(first_line) < header_length <= min(file_size, _LONGEST_HEADER):
        raise ValueError(
            f"It claims HeaderLen={header_length}, but the file has {file_size} bytes. "
            "It is cut off or damaged."
        )
    if (kind := fields.get("dataformat", "int16")) not in _SAMPLE_TYPES:
        raise ValueError(f"DataFormat={kind} is none of {', '.join(_SAMPLE_TYPES)}.")
    return header_length, n_channels, state_length, np.dtype(_SAMPLE_TYPES[kind])


def _sections(header: str) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """The words of each state and of each parameter, by name."""
    states, parameters, section = {}, {}, ""
    for line in header.splitlines()[1:]:
        words = re.split(r"\s//", line, maxsplit=1)[0].split()
        if line.startswith("["):
            section = line.lower()
        elif "state" in section and len(words) == 5:
            states[words[0]] = words[1:]
        elif "parameter" in section and len(words) > 2 and "=" in words[2]:
            name, _, attached = words[2].partition("=")
            parameters[name] = [attached] * bool(attached) + words[3:]
    return states, parameters


def _list(words: list[str], name: str) -> list[str]:
    """A list starts with its count, or with its labels in braces. Defaults may follow it."""
    if words and words[0] in "{[" and (closing := "}" if words[0] == "{" else "]") in words:
        end = words.index(closing)
        count, values = end - 1, words[end + 1 :]
    elif words and re.fullmatch(r"[0-9]{1,9}", words[0]):
        count, values = int(words[0]), words[1:]
    else:
        raise ValueError(f"The header has no list {name}, so it is damaged or incomplete.")
    if len(values) < count:
        raise ValueError(f"{name} announces {count} values but has {len(values)}.")
    return ["" if value == "%" else unquote(value) for value in values[:count]]


def _quantity(word: str, name: str) -> float:
    """In Hz or microvolts."""
    if match := _QUANTITY.fullmatch(word.strip()):
        unit = match[2].strip()
        scale = {"": 1.0, "hz": 1.0, "khz": 1e3}.get(unit.lower()) or microvolts_per(unit)
        if scale and math.isfinite(value := float(match[1]) * scale):
            return value
    raise ValueError(f"{name} has the value {word!r}, which is no number with a known unit.")


def _per_channel(parameters: dict[str, list[str]], name: str, n_channels: int) -> np.ndarray:
    words = _list(parameters.get(name, []), name)
    if len(words) < n_channels:
        raise ValueError(f"{name} has {len(words)} values for {n_channels} channels.")
    return np.array([_quantity(word, name) for word in words[:n_channels]])


class _StateVectors:
    """The bytes that follow each sample's channels."""

    def __init__(self, samples: Packed, length: int) -> None:
        self._samples, self._length = samples, length

    def _place(self, name: str, words: list[str]) -> tuple[range, int, int]:
        """The bytes of a state, its first bit, and its mask."""
        n_bits, _, byte, bit = (int(w) if re.fullmatch(r"[0-9]{1,9}", w) else -1 for w in words)
        n_bytes = (bit + n_bits + 7) // 8
        if not (0 < n_bits <= 32 and 0 <= bit < 8 and 0 <= byte <= self._length - n_bytes):
            raise ValueError(f"State {name} lies outside the state vector. The header is damaged.")
        return range(byte, byte + n_bytes), bit, (1 << n_bits) - 1

    def runs(self, states: dict[str, list[str]]) -> dict[str, CodeRuns]:
        """Of each state, from one pass through the file."""
        places = {name: self._place(name, words) for name, words in states.items()}
        found = {name: CodeRuns() for name in states}
        packing = self._samples.packing
        for span in spans_of(self._samples.shape[1], 4 * CHUNK_BYTES // packing.step):
            start = packing.offsets[:1] + span.start * packing.step
            frames = self._samples.file.strips(start, (span.stop - span.start) * packing.step)
            vectors = frames.reshape(-1, packing.step)[:, packing.step - self._length :]
            for name, (held_in, bit, mask) in places.items():
                parts = (
                    vectors[:, byte].astype(np.int64) << 8 * k for k, byte in enumerate(held_in)
                )
                found[name].extend(np.sum(list(parts), axis=0) >> bit & mask)
        return found


def _gaps(states: dict[str, CodeRuns]) -> list[int]:
    """Where the run was suspended, or the amplifier's clock jumps."""
    gaps = []
    if "Running" in states:
        starts, is_running = states["Running"].starts, states["Running"].codes
        # The state lags by a block at the start, so only stretches between two runs count.
        between = np.flatnonzero(is_running[1:-1] == 0) + 1
        gaps += [*starts[between].tolist(), *starts[between + 1].tolist()]
    if "SourceTime" in states and len(times := states["SourceTime"].codes) > 2:
        steps = np.diff(times[1:]) % _CLOCK_PERIOD  # the first block may have no time yet
        limit = max(_PAUSE_MILLISECONDS, _PAUSE_BLOCKS * np.sort(steps)[len(steps) // 2])
        is_jump = (steps > limit) & (steps < _CLOCK_PERIOD - limit)
        gaps += states["SourceTime"].starts[2:][is_jump].tolist()
    return gaps


def _start(words: list[str]) -> datetime | None:
    for form in ("%a %b %d %H:%M:%S %Y", "%Y-%m-%dT%H:%M:%S"):
        with suppress(ValueError, IndexError):
            return datetime.strptime(unquote(words[0]), form).replace(tzinfo=UTC)
    return None


def read(path: Path, hints: Hints) -> Source:
    size = path.stat().st_size
    with path.open("rb") as stream:
        first_line = stream.readline(1024).decode("latin-1")
        header_length, n_channels, state_length, sample_type = _layout(first_line, size)
        stream.seek(0)
        states, parameters = _sections(decode(stream.read(header_length))[0])
    sfreq = _quantity(unquote((parameters.get("SamplingRate") or [""])[0]), "SamplingRate")
    if sfreq <= 0:
        raise ValueError(f"It states SamplingRate={sfreq:g}. The header is damaged.")
    gains = _per_channel(parameters, "SourceChGain", n_channels)
    offsets = _per_channel(parameters, "SourceChOffset", n_channels)
    names = _list(parameters.get("ChannelNames") or ["0"], "ChannelNames")[:n_channels]

    frame_bytes = n_channels * sample_type.itemsize + state_length
    n_times, spare = divmod(size - header_length, frame_bytes)
    check_size(n_channels, n_times)
    packing = in_frames(sample_type.str, header_length, n_channels, frame_bytes)
    samples = Packed(SharedFile.open(path), packing, n_times, gains, -offsets * gains)
    with_events = [name for name in states if EVENT_STATES.fullmatch(name)]
    wanted = {name: states[name] for name in (*with_events, *_CLOCK_STATES) if name in states}
    runs = _StateVectors(samples, state_length).runs(wanted)
    unread = [name for name in states if name not in wanted]
    return Source(
        samples,
        sfreq,
        names + default_names(n_channels)[len(names) :],
        events=sorted(
            e for name in with_events for e in runs[name].events(sfreq, prefix=f"{name}/")
        ),
        gaps=_gaps(runs),
        notes=[f"The last sample is cut off; its {spare} bytes were dropped."] * bool(spare),
        header=Header(unread=(f"the states {listed(unread, 4)}",) * bool(unread)),
        details={"start": _start(parameters.get("StorageTime", []))},
    )
