"""Channels that an EDF or GDF file holds at another rate than the EEG."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from eegsieve._base.text import listed
from eegsieve.backends import to_numpy
from eegsieve.io.codes import held_codes
from eegsieve.io.source import CodeRuns, Hints
from eegsieve.methods.filters.resampling import Ratio
from eegsieve.methods.signals import signals
from eegsieve.methods.spatial.electrodes import channels_like
from eegsieve.recording.channels import kind_of_type, main_rows
from eegsieve.recording.header import ChannelDetails
from eegsieve.recording.kinds import likely_eeg
from eegsieve.recording.samples import Held, Matrix, Row, blocks_of
from eegsieve.recording.workspace import Workspace

_ROUNDING = 1e-9  # of a channel's largest value, that a round trip through the FFT may cost


def count_of_the_eeg(
    counts: Sequence[int],
    names: Sequence[str],
    kinds: Sequence[str],
    details: Sequence[ChannelDetails],
    hints: Hints,
) -> int:
    """Of the channels' samples in a record, those of the fastest that will be cleaned."""
    if min(counts) == max(counts):
        return counts[0]
    asked = {**hints.ch_types, **dict.fromkeys(hints.channels, "eeg")}
    given = {own: each for name, each in asked.items() for own in channels_like(name, names)}
    types = [given.get(name, each.stated_type) for name, each in zip(names, details, strict=True)]
    main = main_rows([kind_of_type(t) if t else kind for t, kind in zip(types, kinds, strict=True)])
    transducers = [each.transducer for each in details]
    likely = likely_eeg(names, transducers, [row for row in main if not types[row]])
    return max(counts[row] for row in main if types[row] or row in likely)


def notes_on(counts: Sequence[int], names: Sequence[str], count: int, sfreq: float) -> list[str]:
    pairs = list(zip(names, counts, strict=True))
    changed = {
        "up": [name for name, own in pairs if own < count],
        "down": [name for name, own in pairs if own > count],
    }
    return [
        f"The file mixes sampling rates. Resampled {way} to {sfreq:g} Hz: {listed(own)}."
        for way, own in changed.items()
        if own
    ]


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


def resampled(row: np.ndarray, n_times: int, workspace: Workspace) -> Row:
    return _stored(_resampled(row, n_times), workspace)


def raised(slow: Matrix, n_times: int, is_waveform: bool, workspace: Workspace) -> Row:
    """A waveform is resampled. Any other value is held, since it may be a code."""
    if is_waveform:
        return resampled(slow[0], n_times, workspace)
    return Row(Held(slow, n_times), 0)


def thinned(fast: Matrix, n_times: int, holds_codes: bool, workspace: Workspace) -> Row:
    """A faster channel at the EEG's rate. Codes are held, and anything else is low-passed."""
    ratio = Ratio(*Fraction(n_times, fast.shape[1]).as_integer_ratio(), sfreq=0)
    if holds_codes:
        runs = CodeRuns(block for _, block in blocks_of(Row(fast, 0)))
        return _stored(held_codes(runs, ratio, n_times)[0], workspace)
    with signals(fast[:], device="cpu", n_threads=1) as s:
        slow = ratio.apply(s, ratio.resting_ends(s, "mean"), n_times)
        return _stored(to_numpy(slow)[0], workspace)


def unthinned(fast: Matrix, row: np.ndarray, holds_codes: bool, workspace: Workspace) -> Row | None:
    """The channel as it was recorded. None if `row` is no longer what `thinned` made of it."""
    is_unchanged = np.array_equal(thinned(fast, len(row), holds_codes, workspace), row)
    return Row(fast, 0) if is_unchanged else None


def lowered(row: np.ndarray, n_times: int, is_waveform: bool, workspace: Workspace) -> Row | None:
    """Undoes `raised`. None if the channel has since been given more than the lower rate holds."""
    if is_waveform:
        slow = _resampled(row, n_times)
        is_same = abs(_resampled(slow, len(row)) - row).max() <= _ROUNDING * abs(row).max()
    else:
        slow = row[-(-np.arange(n_times) * len(row) // n_times)]
        is_same = np.array_equal(Held(slow[None], len(row))[0], row, equal_nan=True)
    return _stored(slow, workspace) if is_same else None
