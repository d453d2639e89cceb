"""One line per finished file, appended as it finishes, so that a killed run can resume."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

Entry = dict[str, Any]
WORK_FOLDER = ".eegsieve"


class Journal:
    """Keeps only offsets in memory. The last entry of a source is the one that counts."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / WORK_FOLDER / "journal.jsonl"
        self._offsets: dict[str, int] = {}
        self._end = 0
        with suppress(FileNotFoundError), self.path.open("rb") as stream:
            for line in stream:
                if not line.endswith(b"\n"):
                    break  # torn by a crash; the next entry overwrites it
                with suppress(ValueError, KeyError, TypeError):
                    self._offsets[json.loads(line)["source"]] = self._end
                self._end += len(line)

    def append(self, entry: Entry) -> None:
        line = json.dumps(entry, separators=(",", ":")).encode() + b"\n"
        with self.path.open("ab") as stream:
            stream.truncate(self._end)
            stream.write(line)
        self._offsets[entry["source"]] = self._end
        self._end += len(line)

    def entries(self, sources: Iterable[str]) -> Iterator[Entry]:
        """Those of `sources` that have one."""
        if not self._offsets:
            return
        with self.path.open("rb") as stream:
            for source in sources:
                if source in self._offsets:
                    stream.seek(self._offsets[source])
                    yield json.loads(stream.readline())

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)
        self._offsets, self._end = {}, 0
