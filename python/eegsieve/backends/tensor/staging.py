"""Transfers for which the host does not wait: arrays to a card, and small news from it."""

from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import numpy as np
import torch
from torch import Tensor

N_BUFFERS = 4
BUFFER_BYTES = 2**24


@dataclass
class _Slot:
    buffer: Tensor | None = None  # pinning is slow, so it waits until a buffer is needed
    sent: Any = None  # the event after which the card no longer reads the buffer

    def send(self, part: Tensor, target: Tensor) -> None:
        if self.buffer is None:
            with torch.inference_mode(False):  # or it could be written only in that mode
                self.buffer = torch.empty(
                    BUFFER_BYTES, dtype=torch.uint8, device="cpu"
                ).pin_memory()
        sent, self.sent = self.sent, None
        if sent is not None:
            sent.synchronize()
        staged = self.buffer[: part.nbytes].view(part.dtype).copy_(part)
        target.copy_(staged, non_blocking=True)
        self.sent = torch.cuda.current_stream(target.device).record_event()


class Staging:
    """The buffers take turns, and threads may share them."""

    def __init__(self) -> None:
        self._slots = SimpleQueue[_Slot]()
        for _ in range(N_BUFFERS):
            self._slots.put(_Slot())

    def upload(self, x: Tensor, device: str) -> Tensor:
        """`x` is contiguous and on the host."""
        out, count = torch.empty(x.shape, dtype=x.dtype, device=device), BUFFER_BYTES // x.itemsize
        for part, target in zip(x.view(-1).split(count), out.view(-1).split(count), strict=True):
            slot = self._slots.get()
            try:
                slot.send(part, target)
            finally:
                self._slots.put(slot)
        return out


class Lookout:
    """Tells a loop which signals still ran a short while ago."""

    def __init__(self) -> None:
        self._on_its_way: tuple[Tensor, Any] | None = None

    def news(self, mask: Tensor) -> np.ndarray | None:
        """The last mask that was sent, once it has arrived. `mask` is sent if none is under way."""
        if not mask.is_cuda:
            return mask.numpy()
        if self._on_its_way is None:
            copy = mask.to("cpu", non_blocking=True)
            self._on_its_way = copy, torch.cuda.current_stream(mask.device).record_event()
        copy, event = self._on_its_way
        if not event.query():
            return None
        self._on_its_way = None
        return copy.numpy()
