"""Neuroscan's continuous files, whose header need not say how wide a sample is."""

import struct
from pathlib import Path

import numpy as np

from eegsieve.io.formats.vendors import through
from eegsieve.io.source import Hints, Source

_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886
_SETUP_BYTES, _CHANNEL_BYTES = 900, 75
_PROBED_SAMPLES = 2000
_BEYOND_A_CONVERTER = 2**24  # no amplifier gives more bits


def _roughness(samples: np.ndarray, n_channels: int) -> float:
    """Near 0 for EEG, which is smooth in time, and near 1 or more for scrambled numbers."""
    frames = (
        samples[: len(samples) // n_channels * n_channels].reshape(-1, n_channels).astype(float)
    )
    if len(frames) < 3 or not (is_live := frames.std(axis=0) > 0).any():
        return np.inf
    return float(
        np.median(np.diff(frames, axis=0).std(axis=0)[is_live] / frames.std(axis=0)[is_live])
    )


def _sample_type(path: Path) -> tuple[str, bool]:
    """MNE's name for it, and whether the header's count of samples agrees with the file."""
    with path.open("rb") as stream:
        setup = stream.read(_SETUP_BYTES)
        [n_channels] = struct.unpack_from("<H", setup, _N_CHANNELS_AT)
        n_samples, events = (
            struct.unpack_from("<i", setup, at)[0] for at in (_N_SAMPLES_AT, _EVENTS_AT)
        )
        first = stream.seek(_SETUP_BYTES + _CHANNEL_BYTES * n_channels)
        content = stream.read(max(min(4 * n_channels * _PROBED_SAMPLES, events - first), 0))
    for name, size in (("int16", 2), ("int32", 4)):
        if n_samples > 0 and events - first == n_samples * n_channels * size:
            return name, True
    narrow, wide = (
        np.frombuffer(content, kind, len(content) // int(kind[2])) for kind in ("<i2", "<i4")
    )
    if not len(wide):
        raise ValueError("It holds no samples.")
    # Two 16-bit samples read as one are huge. Halves of 32-bit samples jump about.
    is_huge = np.mean(abs(wide.astype(float)) > _BEYOND_A_CONVERTER) > 0.01
    is_narrow = is_huge or _roughness(narrow, n_channels) < _roughness(wide, n_channels)
    return "int16" if is_narrow else "int32", False


def read(path: Path, hints: Hints) -> Source:
    sample_type, is_stated = _sample_type(path)
    is_small = path.stat().st_size < 2e9  # beyond that the header's offsets overflow
    options = {"data_format": sample_type, "recompute_n_samples": is_small and not is_stated}
    source = through("read_raw_cnt", path, ".cnt", hints, (), **options)
    if not is_stated:
        source.notes.append(
            f"Its header does not tell the samples' width. They look like {sample_type[3:]} bits."
        )
    return source
