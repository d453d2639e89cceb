"""Channels that an EDF file holds at a lower rate than the others."""

import numpy as np

from eegsieve.recording.samples import Held, Matrix, Row
from eegsieve.recording.workspace import Workspace

_ROUNDING = 1e-9  # of a channel's largest value, that a round trip through the FFT may cost


def _resampled(row: np.ndarray, n_times: int) -> np.ndarray:
    """By the FFT, as MNE does. Going back to the first length gives the first samples."""
    shorter = min(len(row), n_times)
    spectrum = np.fft.rfft(row)[: shorter // 2 + 1] * (n_times / len(row))
    if shorter % 2 == 0:  # the shorter one's last bin stands for two of the longer one's
        spectrum[-1] *= 0.5 if n_times > len(row) else 2
    return np.fft.irfft(spectrum, n_times)


def _stored(row: np.ndarray, workspace: Workspace) -> Row:
    store = workspace.store((1, len(row)))
    store[:, :] = row[None]
    return Row(store, 0)


def raised(slow: Matrix, n_times: int, is_waveform: bool, workspace: Workspace) -> Row:
    """A waveform is resampled. Any other value is held, since it may be a code."""
    if is_waveform:
        return _stored(_resampled(slow[0], n_times), workspace)
    return Row(Held(slow, n_times), 0)


def lowered(row: np.ndarray, n_times: int, is_waveform: bool, workspace: Workspace) -> Row | None:
    """Undoes `raised`. None if the channel has since been given more than the lower rate holds."""
    if is_waveform:
        slow = _resampled(row, n_times)
        is_same = abs(_resampled(slow, len(row)) - row).max() <= _ROUNDING * abs(row).max()
    else:
        slow = row[-(-np.arange(n_times) * len(row) // n_times)]
        is_same = np.array_equal(Held(slow[None], len(row))[0], row, equal_nan=True)
    return _stored(slow, workspace) if is_same else None
