"""GDF. MNE reads it, but knows few spellings of a unit and takes all others for volts."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegsieve.io.channel_types import rescale
from eegsieve.io.formats.edf_header import field_text
from eegsieve.io.quiet import quietly
from eegsieve.io.source import Hints, Source, may_be_voltage, microvolts_per
from eegsieve.io.through_mne import from_raw, with_ending
from eegsieve.io.units import assume_volts_if_tiny
from eegsieve.recording.channels import VOLTAGE_KINDS

_FIXED_BYTES, _BYTES_BEFORE_UNITS = 256, 16 + 80  # the latter for each channel
_FIRST_WITH_CODES = 1.9  # the version
_VOLTAGE_CODES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}  # of ISO/IEEE 11073


def _units(path: Path) -> list[str]:
    with path.open("rb") as stream:
        fixed = stream.read(_FIXED_BYTES)
        [count] = struct.unpack_from("<H", fixed, 252)
        has_codes = float(fixed[4:8]) >= _FIRST_WITH_CODES
        stream.seek(count * _BYTES_BEFORE_UNITS, 1)
        texts = [field_text(stream.read(6 if has_codes else 8)) for _ in range(count)]
        codes = np.frombuffer(stream.read(2 * count), "<u2").tolist() if has_codes else [0] * count
    return [_VOLTAGE_CODES.get(code, text) for code, text in zip(codes, texts, strict=True)]


def read(path: Path, hints: Hints) -> Source:
    with with_ending(path, ".gdf") as named:
        with quietly() as notes:
            import mne

            raw = mne.io.read_raw_gdf(named, verbose="warning")
        source = from_raw(raw, hints)
    source.notes += notes
    units = _units(path)
    factors, channels = np.ones(len(units)), dict(source.header.channels)
    for row, (name, unit) in enumerate(zip(source.names, units, strict=True)):
        if source.kinds[row] in VOLTAGE_KINDS:
            applied = 1e6 * raw._raw_extras[0]["units"][row]
            factors[row] = (microvolts_per(unit) or 1) / applied
            channels[name] = channels[name]._replace(unit=unit)
            source.kinds[row] = source.kinds[row] if may_be_voltage(unit) else "misc"
    source.header = replace(source.header, channels=channels)
    source.unit_stated = [microvolts_per(unit) is not None for unit in units]
    rescale(source, factors)
    assume_volts_if_tiny(source, hints)
    return source
