"""Fits each channel into EDF's 16 bits: exactly if there is a way."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegsieve._base.masks import runs
from eegsieve.backends.packing import survey
from eegsieve.io.source import microvolts_per
from eegsieve.recording.channels import VOLTAGE_KINDS
from eegsieve.recording.header import ChannelDetails
from eegsieve.recording.samples import Stack, blocks_of
from eegsieve.recording.workspace import Workspace

FIELD_WIDTH = 8
_LOWEST, _HIGHEST, _N_STEPS = -32768, 32767, 65535
_LEAST_PHYSICAL, _MOST_PHYSICAL = -9_999_998, 99_999_998
_OFF_GRID = 0.02  # of a step: what a stay in float32 may have added
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SI_UNITS = {"mag": "T", "grad": "T/m", "ref_meg": "T"}


def number_text(value: float) -> str:
    """Without an exponent, which other programs refuse."""
    return np.format_float_positional(value + 0.0, trim="-")


def within_field(value: float, rounding: Any = round) -> float:
    decimals = max(0, FIELD_WIDTH - 1 - len(str(int(abs(value)))) - (value < 0))
    return rounding(value * 10**decimals) / 10**decimals


@dataclass
class Extent:
    """Of a channel's finite samples, and where the others are."""

    low: float
    high: float
    missing: list[list[int]] = field(default_factory=list)
    fill: float = 0.0


@dataclass(frozen=True)
class Scale:
    unit: str
    per_unit: float  # what one `unit` is in ours
    calibration: tuple[float, ...]  # the physical minimum and maximum, then the digital ones
    loss: str | None = None  # "steps", or "bits" if only the low 16 are kept

    @property
    def gain_and_shift(self) -> tuple[float, float]:
        """From our unit to digits."""
        low, high, digital_low, digital_high = self.calibration
        gain = (digital_high - digital_low) / (high - low)
        return gain / self.per_unit, digital_low - low * gain


def _extent_with_holes(channel: Any) -> Extent:
    extent, total, count = Extent(math.inf, -math.inf), 0.0, 0
    for first, block in blocks_of(channel):
        finite = np.isfinite(block)
        for begin, end in (first + runs(~finite)).tolist():
            continues = extent.missing and extent.missing[-1][1] == begin
            extent.missing.append([extent.missing.pop()[0] if continues else begin, end])
        known = block[finite]
        extent.low = min(extent.low, known.min(initial=math.inf))
        extent.high = max(extent.high, known.max(initial=-math.inf))
        total, count = total + known.sum(dtype=float), count + len(known)
    if not count:
        return Extent(0.0, 0.0, extent.missing)
    return Extent(float(extent.low), float(extent.high), extent.missing, total / count)


def extents_of(channels: Sequence[Any], workspace: Workspace) -> list[Extent]:
    """Of channels of one length."""
    rows = Stack(channels)
    lows, highs = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    blocks = workspace.time_blocks(rows.shape)
    for found in workspace.map(lambda span, _: survey(rows[:, span]), *blocks):
        lows, highs = np.minimum(lows, found[:, 0]), np.maximum(highs, found[:, 1])
    return [
        Extent(low, high) if math.isfinite(low) else _extent_with_holes(channel)
        for channel, low, high in zip(channels, lows.tolist(), highs.tolist(), strict=True)
    ]


def _is_exact(channel: Any, extent: Extent, scale: Scale) -> bool:
    low, high, digital_low, digital_high = scale.calibration
    is_valid = low != high and _LOWEST <= digital_low < digital_high <= _HIGHEST
    if not is_valid or any(len(number_text(each)) > FIELD_WIDTH for each in (low, high)):
        return False
    gain, shift = scale.gain_and_shift
    ends = [round(end * gain + shift) for end in (extent.low, extent.high)]
    if min(ends) < digital_low or max(ends) > digital_high:
        return False
    for _, block in blocks_of(channel):
        digits = block[np.isfinite(block)].astype(float) * gain + shift
        if abs(digits - digits.round()).max(initial=0) > _OFF_GRID:
            return False
    return True


def _whole_step(channel: Any, low: float) -> int | None:
    """The largest step that reaches every value from `low`, if all are whole numbers."""
    step = 0
    for _, block in blocks_of(channel):
        known = block[np.isfinite(block)]
        if (known % 1).any() or abs(known).max(initial=0) > 2**53:
            return None
        step = math.gcd(step, int(np.gcd.reduce((known - low).astype(np.int64))))
    return step or 1


def _for_codes(channel: Any, kind: str, unit: str, extent: Extent) -> Scale | None:
    """None unless the values are whole numbers that can keep their meaning."""
    if (step := _whole_step(channel, extent.low)) is None:
        return None
    step = 1 if extent.high - extent.low <= _N_STEPS else step
    n_steps = max((extent.high - extent.low) / step, 1)
    if n_steps <= _N_STEPS and extent.low >= _LEAST_PHYSICAL and extent.high < _MOST_PHYSICAL:
        high = extent.low + step * n_steps
        return Scale(unit, 1.0, (extent.low, high, _LOWEST, _LOWEST + n_steps))
    if kind == "stim":  # rounding would turn one code into another
        return Scale(unit, 1.0, (0, _N_STEPS, _LOWEST, _HIGHEST), "bits")
    return None


def _unit_for(extent: Extent, mne_type: str, unit: str) -> tuple[str, float]:
    """Eight characters cannot spell a range in tesla or a Unix time, so the unit gives way."""
    size = max(abs(extent.low), abs(extent.high))
    if size > -_LEAST_PHYSICAL:
        power = math.ceil(math.log10(size / 1e6))
        return f"1e{power}{unit}", 10.0**power
    if not 0 < size < 1e-2:
        return unit, 1.0
    base = unit or _SI_UNITS.get(mne_type, "")
    if base in ("V", "S", "T", "T/m"):
        prefix = next((name for name, factor in _PREFIXES.items() if size >= factor), "f")
        return prefix + base, _PREFIXES[prefix]
    power = max(math.floor(math.log10(size)), -99)
    return f"1e{power}{unit}", 10.0**power


def unit_before(unit: str, mne_type: str) -> tuple[str, float]:
    """Undoes `_unit_for`. A prefix of volts or siemens stays, since it may be the source's own."""
    if match := re.fullmatch(r"1e(-?[0-9]{1,2})(.*)", unit):
        return match[2], 10.0 ** int(match[1])
    prefix = unit.removesuffix(_SI_UNITS.get(mne_type, ""))
    return ("", _PREFIXES[prefix]) if prefix != unit and prefix in _PREFIXES else (unit, 1.0)


def _spanning(extent: Extent, unit: str, per_unit: float, loss: str | None) -> Scale:
    low, high = extent.low / per_unit, extent.high / per_unit
    high = low + 1 if low == high else high
    ends = within_field(low, math.floor), within_field(high, math.ceil)
    return Scale(unit, per_unit, (*ends, _LOWEST, _HIGHEST), loss)


def scale_of(
    name: str, channel: Any, kind: str, mne_type: str, details: ChannelDetails, extent: Extent
) -> Scale:
    """The source's own scale if the samples still lie on it."""
    unit, per_unit = details.unit, 1.0
    if kind in VOLTAGE_KINDS:
        known = microvolts_per(unit)
        unit, per_unit = (unit, known) if known and known != 1 else ("uV", 1.0)
    if details.calibration:
        original = Scale(unit, per_unit, details.calibration)
        if _is_exact(channel, extent, original):
            return original
    if kind not in VOLTAGE_KINDS:
        codes = _for_codes(channel, kind, unit, extent)
        loss = "steps" if extent.low < extent.high else None
        return codes or _spanning(extent, *_unit_for(extent, mne_type, unit), loss)
    if extent.low < _LEAST_PHYSICAL * per_unit or extent.high > _MOST_PHYSICAL * per_unit:
        raise ValueError(f"Channel {name} exceeds EDF's range. Choose another format.")
    return _spanning(extent, unit, per_unit, "steps")


def digits_of(block: np.ndarray, scales: Sequence[Scale], extents: Sequence[Extent]) -> np.ndarray:
    """Whole numbers within 16 bits. `block` is used up."""
    for row, scale, extent in zip(block, scales, extents, strict=True):
        if extent.missing:
            row[~np.isfinite(row)] = extent.fill
        if scale.loss == "bits":
            row %= _N_STEPS + 1
    gains, shifts = np.transpose([scale.gain_and_shift for scale in scales])[..., None]
    block *= gains
    block += shifts
    return np.rint(block, out=block)
