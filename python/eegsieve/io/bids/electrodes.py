"""electrodes.tsv and coordsystem.json, in and out."""

import math
from pathlib import Path
from typing import Any

from eegsieve.io.bids import names, tables
from eegsieve.io.formats.brainvision_writer import one_line
from eegsieve.io.source import Source
from eegsieve.methods.spatial.frames import METRES_PER, Frame, in_head_frame
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.core import Recording

_CONTACT_COLUMNS = ("name", "x", "y", "z", "size")
_FURTHER_COLUMNS = (
    "material",
    "manufacturer",
    "group",
    "hemisphere",
    "type",
    "impedance",
    "dimension",
)
_UNKNOWN_FRAME = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateUnits": tables.NOTHING}
_UNKNOWN_FRAME |= {"iEEGCoordinateSystemDescription": "Not known to eegsieve"}


def _stated_frame(table: Path, path: Path) -> dict[str, Any]:
    """That of the table's own space."""
    found = names.sidecars(path, "coordsystem.json")
    fitting = [each for each in found if names.space_of(each) == names.space_of(table)]
    unnamed = [each for each in found if None in (names.space_of(each), names.space_of(table))]
    return tables.read_merged((fitting or unnamed)[-1:])


def _contacts(
    places: dict[str, list[float]], frame: dict[str, Any], source: Source
) -> dict[str, list[float]]:
    """They stay in their own frame, so they say nothing of the scalp. Pixels are no positions."""
    scale = METRES_PER.get(str(frame.get("iEEGCoordinateUnits")), math.nan)
    inside = (n for n in places if source.header.of(n).stated_type in INTRACRANIAL_TYPES)
    metres = {name: [scale * value for value in places[name]] for name in inside}
    return {name: at for name, at in metres.items() if all(map(math.isfinite, at))}


def apply_electrodes(table: Path, path: Path, source: Source) -> dict[str, Any]:
    """Returns what a derivative needs to give intracranial positions back as they came."""
    frame = _stated_frame(table, path)
    rows = tables.read_table(table, source.notes, "name", "x", "y", "z")
    named = tables.by_channel(rows, source.names)
    places = {
        name: [tables.number(row, axis, table) for axis in "xyz"] for name, row in named.items()
    }
    if names.suffix_of(path) == "ieeg":
        source.details["positions"] = positions = _contacts(places, frame, source)
        own_keys = {key: value for key, value in frame.items() if key.startswith("iEEGCoordinate")}
        return {"electrodes": named, "frame": own_keys, "places": list(positions.values())}
    scalp, is_oriented = in_head_frame(places, Frame.of_bids(frame))
    if scalp:
        source.details["positions"] = scalp
    if not is_oriented:
        source.notes.append(
            f"Nothing shows where the nose is in {table.name}, so x was taken to point right and y "
            "to the nose. If that is wrong, add the landmarks to coordsystem.json, or pass a "
            "montage (--montage)."
        )
    return {}


def _rows_of(recording: Recording) -> list[dict[str, Any]]:
    return [
        {"name": one_line(name), **dict(zip("xyz", map(float, place), strict=True))}
        for name, place in recording.positions.items()
    ]


def _contact_texts(recording: Recording) -> tuple[str, str]:
    """BIDS demands both files, even if no position is known."""
    source = recording._header.bids
    are_the_sources = all(
        list(at) in source.get("places", ()) for at in recording.positions.values()
    )
    if source.get("electrodes") and are_the_sources:
        kept = (*_CONTACT_COLUMNS, *_FURTHER_COLUMNS)
        rows: list[dict[str, Any]] = [
            {key: row[key] for key in kept if key in row} | {"name": one_line(name)}
            for name, row in source["electrodes"].items()
        ]
        is_named = source["frame"].get("iEEGCoordinateSystem", "Other") != "Other"
        defaults = {"iEEGCoordinateUnits": tables.NOTHING} if is_named else _UNKNOWN_FRAME
        frame = defaults | source["frame"]
    elif recording.positions:
        rows, frame = _rows_of(recording), _UNKNOWN_FRAME | {"iEEGCoordinateUnits": "m"}
    else:
        rows, frame = [{"name": one_line(name)} for name in recording.ch_names], _UNKNOWN_FRAME
    return tables.table_text(rows, *_CONTACT_COLUMNS), tables.json_text(frame)


def position_texts(recording: Recording, suffix: str) -> tuple[str, str] | None:
    """Of the table and of its frame, if they are to be written."""
    if suffix == "ieeg":
        return _contact_texts(recording)
    if not recording.positions:
        return None
    frame = {"EEGCoordinateSystem": names.SPACE, "EEGCoordinateUnits": "m"}
    if recording._header.bids.get("frame") is not None:  # contacts, under a name that says "eeg"
        frame |= {"EEGCoordinateSystem": "Other"}
        frame |= {"EEGCoordinateSystemDescription": "That of the intracranial source"}
    return tables.table_text(_rows_of(recording)), tables.json_text(frame)
