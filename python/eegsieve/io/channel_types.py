"""Settles what each channel of a source holds: as stated, as it seems, or as the user says."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eegsieve._base import checks
from eegsieve.io.source import Source, microvolts_per
from eegsieve.methods.spatial.electrodes import find_channels
from eegsieve.recording.channels import INTRACRANIAL_TYPES, KINDS, VOLTAGE_KINDS, kind_of_type
from eegsieve.recording.header import Header
from eegsieve.recording.kinds import kind_by_words, not_eeg, note_on
from eegsieve.recording.samples import amended

TYPES = (*KINDS, *INTRACRANIAL_TYPES)


def checked_types(ch_types: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(ch_types, Mapping):
        raise ValueError(f"ch_types must map names to types, as {{'X1': 'eeg'}}; got {ch_types!r}.")
    return {
        str(name): checks.choice(f"type for {name}", str(kind).lower(), TYPES)
        for name, kind in ch_types.items()
    }


def rescale(source: Source, factors: np.ndarray) -> None:
    def multiply(block: np.ndarray, rows: np.ndarray, _: int) -> None:
        block *= factors[rows, None]

    if (factors != 1).any():
        source.rows = amended(source.rows, multiply)


def state_units(source: Source, units: Mapping[int, str]) -> None:
    """By row, for the voltages whose unit the file itself leaves open."""
    is_stated = np.array(np.broadcast_to(source.unit_stated, len(source.names)))
    factors, changed = np.ones(len(is_stated)), {}
    for row, unit in units.items():
        scale, name = microvolts_per(unit), source.names[row]
        if scale and not is_stated[row] and source.kinds[row] in VOLTAGE_KINDS:
            factors[row], is_stated[row] = scale, True
            changed[name] = source.header.of(name)._replace(unit=unit)
    source.unit_stated = is_stated.tolist()
    source.header = replace(source.header, channels={**source.header.channels, **changed})
    rescale(source, factors)


def microvolts_per_sensor_value(header: Header, name: str) -> float:
    """A sensor is kept in its source's unit, which is volts if that came through MNE."""
    return microvolts_per(header.of(name).unit) or (1.0 if header.info is None else 1e6)


def retype(source: Source, types: Mapping[int, str], are_stated: bool) -> None:
    """`types` are MNE's, by row. Voltages are in microvolts, and other channels in their `unit`."""
    factors, changed = np.ones(len(source.names)), {}
    for row, mne_type in types.items():
        name, kind = source.names[row], kind_of_type(mne_type)
        details = source.header.of(name)._replace(stated_type=mne_type if are_stated else None)
        was_voltage, is_voltage = source.kinds[row] in VOLTAGE_KINDS, kind in VOLTAGE_KINDS
        if is_voltage and not was_voltage:
            factors[row] = microvolts_per_sensor_value(source.header, name)
        elif was_voltage and not is_voltage and microvolts_per(details.unit) != 1:
            has_unit = np.broadcast_to(source.unit_stated, len(factors))[row]
            details = details._replace(unit="uV" if has_unit else "", calibration=None)
        source.kinds[row], changed[name] = kind, details
    in_order = {name: source.header.of(name) for name in source.names}
    source.header = replace(source.header, channels=in_order | changed)
    rescale(source, factors)


def retype_by_words(source: Source, texts: Mapping[int, str]) -> None:
    """From free text by row. A text that may mean EEG changes nothing."""
    kinds = {row: kind_by_words(text) for row, text in texts.items()}
    retype(source, {row: kind for row, kind in kinds.items() if kind}, are_stated=True)


def settle_kinds(source: Source, ch_types: Mapping[str, str] | None, n_named: int | None) -> None:
    """`n_named` is the number of new names that the user gave to the EEG channels."""
    names, given = source.names, ch_types or {}
    asked = {}
    for name, mne_type in given.items():
        try:
            asked[names.index(find_channels([name], names)[0])] = mne_type
        except ValueError:  # one call may serve a mixed folder
            source.notes.append(f"There is no channel {name!r}, so its type was not set.")
    is_open = not (source.is_ours or source.are_kinds_known or n_named == source.kinds.count("eeg"))
    verdicts = not_eeg(names, source.kinds, source.header, source.rows) if is_open else {}
    if verdicts := {row: verdict for row, verdict in verdicts.items() if row not in asked}:
        retype(source, {row: verdict.kind for row, verdict in verdicts.items()}, are_stated=False)
        source.notes.append(note_on(verdicts, names, "pass ch_types= (--ch-types NAME=eeg)"))
    if asked:
        retype(source, asked, are_stated=True)
