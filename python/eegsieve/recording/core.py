"""One recording."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.backends import to_numpy
from eegsieve.methods.signals import as_real, has_masked_samples, is_table
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.recording import exchange
from eegsieve.recording.channels import (
    KINDS,
    OtherChannel,
    default_names,
    main_rows,
)
from eegsieve.recording.events import Event, gaps_of
from eegsieve.recording.header import NO_HEADER, Header
from eegsieve.recording.listing import all_bads
from eegsieve.recording.samples import Matrix, Samples, channels_of, compact, part_of, stacked


@documented()
@dataclass(eq=False)
class Recording:
    """EEG in microvolts, with what is needed to clean it and write it back.

    It also carries the rest of its source's description, such as channel types, the subject and
    MNE's Info. `write` and `to_mne` give that back.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_times)
        The EEG rows only. NaN marks missing samples.
    sfreq : float
        The sampling rate in Hz.
    ch_names : list of str
        By default "Ch1", "Ch2" and so on.
    events : list of Event
        Those that mark a break, such as "BAD_ACQ_SKIP", also add to `gaps`.
    notes : list of str
        What was found or done, in plain words.
    other : list of OtherChannel
        The non-EEG channels.
    gaps : list of int
        The samples that follow a break in the recording. No method works across one.
    bads : list of str
        The names of dead channels, which methods across channels leave out.
    start : datetime
        The time of the first sample.
    positions : dict
        Electrode positions in metres, by channel name.
    recipe : str
        The TOML text of the recipe that last cleaned it.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> es.Recording(x, 250, ["C3", "C4"], [es.Event(1.5, 0, "cue")])
    <Recording: 2 channels, 10 s at 250 Hz>
    """

    data: np.ndarray
    sfreq: float
    ch_names: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _: KW_ONLY
    other: list[OtherChannel] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    bads: list[str] = field(default_factory=list)
    start: datetime | None = None
    positions: dict[str, Sequence[float]] = field(default_factory=dict)
    recipe: str | None = None
    _header: Header = NO_HEADER
    _is_complete: bool = field(default=False, init=False)  # known to have no missing sample

    def __post_init__(self) -> None:
        if is_table(self.data) and (self.ch_names is None or not len(self.ch_names)):
            self.ch_names = list(self.data.columns)
        if not isinstance(self.data, Samples):
            self.data = np.atleast_2d(to_numpy(as_real(self.data, "data")))
        if self.data.ndim != 2 or 0 in self.data.shape:
            raise ValueError(f"data must be (n_channels, n_times), got shape {self.data.shape}.")
        self.sfreq = checks.rate(self.sfreq)
        self._check_channels()
        self.events = [Event(float(at), float(span), str(label)) for at, span, label in self.events]
        gaps = {*map(int, self.gaps), *gaps_of(self.events, self.sfreq)}
        self.gaps = sorted(gap for gap in gaps if 0 < gap < self.n_times)
        self.notes = list(self.notes)
        self.bads = [name for name in self.ch_names if name in self.bads]
        self.positions = {n: self.positions[n] for n in self.ch_names if n in self.positions}

    def _check_channels(self) -> None:
        given = () if self.ch_names is None else self.ch_names
        self.ch_names = [str(name) for name in given] or default_names(len(self.data))
        if len(self.ch_names) != len(self.data):
            raise ValueError(
                f"ch_names has {len(self.ch_names)} names for {len(self.data)} channels."
            )
        names = self.ch_names + [channel.name for channel in self.other]
        if len(set(names)) < len(names):
            repeated = sorted({name for name in names if names.count(name) > 1})
            raise ValueError(f"Channel names must differ, but these repeat: {listed(repeated)}.")
        for channel in self.other:
            checks.choice("channel kind", channel.kind, KINDS[1:])
            if np.shape(channel.data) != (self.n_times,):
                raise ValueError(f"Channel {channel.name} must have {self.n_times} samples.")
            if has_masked_samples(channel.data):
                raise ValueError(f"Channel {channel.name} has masked samples. Fill them with NaN.")

    def __repr__(self) -> str:
        return f"<Recording: {len(self.data)} channels, {self.duration:g} s at {self.sfreq:g} Hz>"

    @property
    def n_times(self) -> int:
        """The number of samples in each channel."""
        return self.data.shape[1]

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_times / self.sfreq

    def pick(self, channels: Sequence[str]) -> "Recording":
        """Give a copy whose data are these channels.

        Parameters
        ----------
        channels : sequence of str
            In the wanted order. "fp1" finds "EEG Fp1-Ref", and another channel, such as an ECG, may
            be picked too.

        Returns
        -------
        Recording
            With all else that this one has.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> es.Recording(np.ones((2, 100)), 250, ["EEG Fp1-Ref", "Cz"]).pick(["fp1"]).ch_names
        ['EEG Fp1-Ref']
        """
        rows = dict(zip(self.ch_names, channels_of(self.data), strict=True))
        rows |= {channel.name: channel.data for channel in self.other}
        names = find_channels(channels, list(rows))
        return replace(
            self,
            data=stacked([rows[name] for name in names]),
            ch_names=names,
            other=[channel for channel in self.other if channel.name not in names],
            bads=all_bads(self),
        )

    def to_mne(self) -> Any:
        """Give a copy for MNE.

        Returns
        -------
        mne.io.RawArray
            In volts. Events and gaps become annotations.

        Examples
        --------
        >>> import eegsieve as es
        >>> es.Recording([[1e6, 2e6]], 250).to_mne().get_data()
        array([[1., 2.]])
        """
        return exchange.to_raw(self)

    @classmethod
    def from_mne(cls, raw: Any) -> "Recording":
        """Make a copy of an MNE Raw.

        Parameters
        ----------
        raw : mne.io.Raw
            Its EEG channels, intracranial ones too, become `data`.

        Returns
        -------
        Recording
            In microvolts.

        Examples
        --------
        >>> import eegsieve as es
        >>> raw = es.Recording([[10.0, 20.0]], 250).to_mne()
        >>> es.Recording.from_mne(raw).data.round(9)
        array([[10., 20.]])
        """
        return assemble(**exchange.contents_of(raw))


def assemble(
    rows: Matrix,
    names: Sequence[str],
    kinds: Sequence[str],
    header: Header = NO_HEADER,
    bads: Sequence[str] = (),
    **rest: Any,
) -> Recording:
    """Parts the EEG from the other channels; without a copy if its rows are neighbours."""
    main, channels = main_rows(kinds), channels_of(rows)
    is_main, details = set(main), {name: header.of(name) for name in names}
    for row, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if row not in is_main and name in bads:
            details[name] = details[name]._replace(is_bad=True)
        elif row in is_main and kind != "eeg":  # cleaned for want of EEG, but still what it is
            details[name] = details[name]._replace(stated_type=kind)
    return Recording(
        rows[compact(main)] if isinstance(rows, np.ndarray) else part_of(rows, main),
        ch_names=[names[row] for row in main],
        other=[
            OtherChannel(name, channels[row], kinds[row])
            for row, name in enumerate(names)
            if row not in is_main
        ],
        bads=list(bads),
        _header=replace(header, channels={**header.channels, **details}),
        **rest,
    )


def with_montage(recording: Recording, montage: Any) -> Recording:
    """With the montage's positions in place of its own, or as it is for None."""
    if montage is None:
        return recording
    positions = montage_positions(recording.ch_names, montage)
    missing = [name for name in recording.ch_names if name not in positions]
    notes = [f"The montage has no position for: {listed(missing)}."] if missing else []
    return replace(recording, positions=positions, notes=[*recording.notes, *notes])
