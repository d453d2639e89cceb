"""What a format's writer is handed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from eegsieve.io.atomic import PendingFiles, hand_to_disk
from eegsieve.recording.workspace import Workspace

_BYTES_PER_SYNC = 2**22


@dataclass(frozen=True)
class Destination:
    path: Path
    pending: PendingFiles
    workspace: Workspace

    def open(self, text: bool = False) -> IO[Any]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        return self.pending.open(self.path, text)

    def write_blocks(
        self,
        stream: IO[bytes],
        encode: Callable[[slice], Any],
        spans: Sequence[slice],
        block_bytes: float,
    ) -> None:
        """Encodes on all threads, and writes in order."""
        synced = 0
        for content in self.workspace.map(lambda span, _: encode(span), spans, block_bytes):
            stream.write(content)
            if stream.tell() - synced >= _BYTES_PER_SYNC:
                hand_to_disk(stream)
                synced = stream.tell()
