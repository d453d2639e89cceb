"""What is known of a signal beside its samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.findings import Findings


@dataclass(frozen=True, eq=False)
class Facts:
    """Of channels of one type, over a stretch without a gap. The masks have one entry for each."""

    given_sfreq: float | None
    ch_names: Sequence[str] | None
    bads: np.ndarray
    is_reference: np.ndarray | None = None  # stored as zeros, and not bad; None until it is known
    positions: Mapping[str, Sequence[float]] | None = None
    mne_type: str = "eeg"
    normal: np.ndarray | None = None  # the samples outside BAD_ marks, unless all are
    eog: Sequence[Any] = ()  # the recording's EOG channels, each read as row[span]
    outside_reference: Reference | None = None  # one that was subtracted before the first step
    ecg: Sequence[Any] = ()  # as `eog`
    line_freq: float | None = None  # of the mains, if the recording states it

    @property
    def sfreq(self) -> float:
        return checks.rate(self.given_sfreq)

    @property
    def left_out(self) -> np.ndarray:
        """The channels that have no signal to learn from."""
        return self.with_reference(self.bads)

    def with_reference(self, mask: np.ndarray) -> np.ndarray:
        return mask if self.is_reference is None else mask | self.is_reference

    def names_in(self, mask: np.ndarray) -> list[str]:
        """Channels without names go by their index."""
        rows = np.flatnonzero(mask).tolist()
        return [str(self.ch_names[row] if self.ch_names else row) for row in rows]

    def of_rows(self, rows: np.ndarray, mne_type: str) -> "Facts":
        names = self.ch_names and [self.ch_names[row] for row in rows.tolist()]
        is_reference = None if self.is_reference is None else self.is_reference[rows]
        masks = {"bads": self.bads[rows], "is_reference": is_reference}
        return replace(self, ch_names=names, mne_type=mne_type, **masks)

    def after(self, findings: Findings) -> "Facts":
        bads, is_reference, new = self.bads, self.is_reference, findings.reference
        if findings.mended is not None:
            bads = bads & ~findings.mended
        if findings.bads is not None:
            bads = bads | findings.bads
        if new is not None:
            is_one_channel = not isinstance(new, str) and new.sum() == 1  # which becomes zeros
            is_reference = ~bads & (new if is_one_channel else False)
        is_same = bads is self.bads and is_reference is self.is_reference
        return self if is_same else replace(self, bads=bads, is_reference=is_reference)

    def at_rate(self, sfreq: float) -> "Facts":
        """The marks follow. The EOG and ECG do not, so they are given up."""
        normal = self.normal
        if normal is not None:
            normal = normal[np.arange(0, len(normal), self.sfreq / sfreq).astype(int)]
        return replace(self, given_sfreq=sfreq, normal=normal, eog=(), ecg=())
