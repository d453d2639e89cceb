"""BrainVision: a .vhdr header that names its sample and marker files."""

import re
from pathlib import Path

from eegsieve._text import decode
from eegsieve.io.source import Hints, Source, check_size
from eegsieve.io.through_mne import from_raw, with_ending

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def _settings(path: Path) -> dict[str, str]:
    pairs = re.findall(r"(?m)^(\w+)\s*=([^\r\n]*)", decode(path.read_bytes())[0])
    return {key.lower(): value.strip() for key, value in reversed(pairs)}


def companions(path: Path) -> list[Path]:
    settings = _settings(path)
    return [path.parent / settings[key] for key in ("datafile", "markerfile") if settings.get(key)]


def read(path: Path, hints: Hints) -> Source:
    import mne

    settings = _settings(path)
    n_channels = int(settings.get("numberofchannels", 0))
    check_size(n_channels, int(settings.get("datapoints", 1)))
    samples = path.parent / settings.get("datafile", "")
    if not samples.is_file():
        raise ValueError(
            f"Its DataFile {samples.name!r} is missing. Keep the three files together."
        )
    with with_ending(path, ".vhdr", ".ahdr") as header:
        source = from_raw(mne.io.read_raw_brainvision(header, verbose="error"))
    frame = n_channels * _SAMPLE_BYTES.get(settings.get("binaryformat", ""), 0)
    if frame and samples.stat().st_size % frame and path.suffix != ".ahdr":
        if settings.get("dataorientation", "").upper() == "VECTORIZED":
            raise ValueError(f"{samples.name} is cut off, so its channels cannot be told apart.")
        source.notes.append(f"The last sample of {samples.name} is cut off and was dropped.")
    if settings.get("markerfile") and not (path.parent / settings["markerfile"]).is_file():
        source.notes.append(f"The MarkerFile {settings['markerfile']!r} is missing.")
    return source
