"""A rate that a file beside the recording states."""

import re
from pathlib import Path

from eegsieve._base.text import decode
from eegsieve.io.unfetched import is_named, require_fetched

_ENDINGS = (".json", ".hea", ".info", ".yaml", ".yml", ".ini")
_MOST_BYTES = 2**20
_WFDB_RECORD = re.compile(r"(?m)^[^#\s]+[ \t]+\d+[ \t]+(\d+(?:\.\d*)?)")  # name, channels, rate


def sidecars_of(path: Path) -> list[Path]:
    found = (path.with_suffix(ending) for ending in _ENDINGS)
    return [each for each in found if each != path and is_named(each)]


def rate_beside(path: Path) -> tuple[float, Path] | None:
    """The rate, and the file that has it."""
    from eegsieve.io.tables.columns import stated_rate

    for sidecar in sidecars_of(path):
        require_fetched(sidecar, "Its sidecar")
        with sidecar.open("rb") as stream:
            text = decode(stream.read(_MOST_BYTES))[0]
        record = _WFDB_RECORD.search(text) if sidecar.suffix == ".hea" else None
        if rate := float(record[1]) if record else stated_rate([text]):
            return rate, sidecar
    return None
