"""The vendors' formats that MNE reads for us."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve._base.text import decode
from eegsieve.io.catalogue import sibling
from eegsieve.io.channel_types import rescale, retype_by_words
from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source
from eegsieve.io.through_mne import from_epochs, from_raw, with_ending
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.events import PAUSE_LABEL, Event, is_pause, span_of
from eegsieve.recording.exchange import is_mne


def through(
    reader: str, path: Path, ending: str, hints: Hints, beside: Sequence[Path] = (), **options: Any
) -> Source:
    """`reader` is one of `mne.io`. If the file has another ending, MNE is shown this one."""
    with with_ending(path, ending, beside) as named:
        with quietly() as notes:
            import mne

            found = getattr(mne.io, reader)(named, **options, verbose="warning")
            if is_mne(found, "Epochs"):
                return from_epochs(found)
        source = from_raw(found, hints)
    source.notes += notes
    return source


def ant(path: Path, hints: Hints) -> Source:
    events = [sibling(path, ending) for ending in (".evt", ".trg", ".seg")]
    return through("read_raw_ant", path, ".cnt", hints, list(filter(None, events)))


def egi(path: Path, hints: Hints) -> Source:
    return through("read_raw_egi", path, ".raw", hints)


def _mark_unfilled_ends(source: Source) -> None:
    """Net Station may end a stretch with zeros, which would ring through every filter."""
    sfreq, rows = source.sfreq or 1, np.flatnonzero(np.equal(source.kinds, "eeg"))
    pauses = [span_of(event, sfreq)[0] for event in source.events if is_pause(event.label)]
    for end in [*pauses, source.rows.shape[1]]:
        is_filled = source.rows[rows, max(end - round(sfreq), 0) : end].any(axis=0)
        if n_zeros := int(is_filled[::-1].argmax()) if len(is_filled) else 0:
            source.events.append(Event((end - n_zeros) / sfreq, n_zeros / sfreq, PAUSE_LABEL))
    source.events.sort()


def mff(path: Path, hints: Hints) -> Source:
    if not (path / "info.xml").is_file():
        raise ValueError(
            "An MFF recording is a folder with info.xml in it. Unpack or copy it whole."
        )
    source = through("read_raw_egi", path, ".mff", hints)
    _mark_unfilled_ends(source)
    return source


def nihon_kohden(path: Path, hints: Hints) -> Source:
    try:
        return through("read_raw_nihon", path, path.suffix, hints)
    except UnicodeDecodeError:
        return through("read_raw_nihon", path, path.suffix, hints, encoding="cp932")


def persyst_samples(path: Path) -> list[Path]:
    named = re.search(r"(?im)^File=(?:.*[\\/])?(.+?)\s*$", decode(path.read_bytes())[0])
    return [path.with_name(named[1])] if named else []


def persyst(path: Path, hints: Hints) -> Source:
    return through("read_raw_persyst", path, ".lay", hints, persyst_samples(path))


def nicolet(path: Path, hints: Hints) -> Source:
    return through("read_raw_nicolet", path, path.suffix, hints, ch_type="eeg")


def curry(path: Path, hints: Hints) -> Source:
    """Curry knows only EEG and "others", which their names tell apart."""
    source = through("read_raw_curry", path, path.suffix, hints)
    named = enumerate(source.names)
    others = {row: name for row, name in named if source.header.of(name).stated_type == "misc"}
    retype_by_words(source, others)
    factors = np.ones(len(source.names))
    for row in np.flatnonzero(np.equal(source.kinds, "stim")):
        are_in_volts = abs(source.rows[row]).max() < 1  # Curry calls its codes microvolts
        factors[row] = 1e6 if are_in_volts else 1
    rescale(source, factors)
    return source


def nedf(path: Path, hints: Hints) -> Source:
    return through("read_raw_nedf", path, ".nedf", hints)


def eximia(path: Path, hints: Hints) -> Source:
    source = through("read_raw_eximia", path, ".nxe", hints)
    # MNE gives microvolts where it promises volts, which its steps of 0.08 "V" show.
    steps = np.array([channel["cal"] for channel in source.header.info["chs"]])
    rescale(source, np.where(np.isin(source.kinds, VOLTAGE_KINDS) & (steps > 1e-3), 1e-6, 1.0))
    return source


def blackrock(path: Path, hints: Hints) -> Source:
    ending = path.suffix if re.fullmatch(r"\.ns\d", path.suffix) else ".ns3"
    source = through("read_raw_nsx", path, ending, hints)
    if events := sibling(path, ".nev"):
        source.notes.append(f"The events in {events.name} were not read.")
        source.header = replace(source.header, unread=("the events of its .nev file",))
    return source
