"""Brings a source's voltages into microvolts, and advises if they then look wrong."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegsieve.io.channel_types import rescale
from eegsieve.io.source import Hints, Source, microvolts_per
from eegsieve.recording.channels import VOLTAGE_KINDS, main_rows
from eegsieve.recording.health import UNIT_NOTE, Sizes

_UNITS = ("V", "mV", "uV", "nV")
# In microvolts: the SD of EEG that was really in volts or millivolts, and the step from sample to
# sample of EEG that is a thousand or a million times too large.
_SD_IN_VOLTS, _SD_IN_MILLIVOLTS = 1e-3, 0.2
_THOUSANDFOLD_STEP, _MILLIONFOLD_STEP = 3e3, 5e5
_N_PROBES = 2**14  # samples


class Taken(NamedTuple):
    """What the numbers of the EEG were taken to be."""

    microvolts: float
    option: str  # that changes it


def check_unit(name: str, unit: str | None) -> None:
    if unit is not None and microvolts_per(str(unit)) is None:
        raise ValueError(f"Unknown {name} {unit!r}. Choose from: {', '.join(_UNITS)}.")


def _open_voltages(source: Source) -> np.ndarray:
    is_stated = np.broadcast_to(source.unit_stated, len(source.kinds))
    return np.isin(source.kinds, VOLTAGE_KINDS) & ~is_stated


def assume_volts_if_tiny(source: Source, hints: Hints) -> None:
    """For formats whose programs often store volts without saying so."""
    is_open = _open_voltages(source)
    if hints.unit is not None or not is_open.any():
        return
    probes = np.nan_to_num(source.rows[np.flatnonzero(is_open), :_N_PROBES])
    if 0 < np.median(probes.std(axis=1)) < _SD_IN_VOLTS:
        source.open_unit = "V"
        source.notes.append("It states no unit. Its amplitudes are those of volts.")


def apply_units(source: Source, unit: str | None, true_unit: str | None) -> Taken:
    """`unit` is for the channels that state none. `true_unit` overrules what the EEG states."""
    is_open, is_voltage = _open_voltages(source), np.isin(source.kinds, VOLTAGE_KINDS)
    stated = [source.header.of(name).unit for name in source.names]
    scales = [microvolts_per(each) or microvolts_per(source.stored_unit) or 1 for each in stated]
    assumed = microvolts_per(true_unit or unit or source.open_unit) or 1
    factors = np.where(is_open, assumed, 1.0)
    if unit and microvolts_per(unit) != 1 and not (is_open.any() or true_unit):
        source.notes.append(
            f"The file states its unit, so unit={unit!r} was not used. If the file is wrong, pass "
            "that as true_unit (--true-unit)."
        )
    main = [row for row in main_rows(source.kinds) if not is_open[row]]
    usual = Counter(scales[row] for row in main).most_common(1)[0][0] if main else None
    if true_unit and usual and usual != assumed:
        is_wrong = is_voltage & ~is_open & np.equal(scales, usual)
        factors[is_wrong] = assumed / usual
        _forget_scales(source, np.flatnonzero(is_wrong))
        source.notes.append(f"Its numbers were read as {true_unit}, whatever it states.")
    rescale(source, factors)
    if true_unit or usual:
        return Taken(assumed if true_unit or not usual else usual, "true_unit")
    return Taken(assumed, "unit")


def _forget_scales(source: Source, rows: np.ndarray) -> None:
    """So that no writer gives the wrong unit back."""
    names = (source.names[row] for row in rows)
    mended = {name: source.header.of(name)._replace(unit="", calibration=None) for name in names}
    source.header = replace(source.header, channels={**source.header.channels, **mended})


def unit_notes(sizes: Sizes | None, taken: Taken) -> list[str]:
    """One if the amplitudes are implausible, which names the option that mends them."""
    if sizes is None or (sizes.spread >= _SD_IN_MILLIVOLTS and sizes.step <= _THOUSANDFOLD_STEP):
        return []
    if sizes.spread < _SD_IN_MILLIVOLTS:
        factor = 1e6 if sizes.spread < _SD_IN_VOLTS else 1e3
    else:
        factor = 1e-6 if sizes.step > _MILLIONFOLD_STEP else 1e-3
    finding = f"{UNIT_NOTE}: the channels vary by about {sizes.spread:.2g} uV."
    for unit in _UNITS:
        if np.isclose(microvolts_per(unit) or 0, factor * taken.microvolts):
            flag = taken.option.replace("_", "-")
            remedy = f"{taken.option}='{unit}' (--{flag} {unit})"
            return [f"{finding} If its numbers are in {unit}, pass {remedy}."]
    return [f"{finding} No unit explains that, so check the program that scaled them."]
