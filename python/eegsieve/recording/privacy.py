"""Takes out of a recording what could identify its subject."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eegsieve.recording.core import Recording
from eegsieve.recording.exchange import MNE_LOCK, measurement_date

_DAY = {"year": 2000, "month": 1, "day": 1}  # as MNE's anonymize; EDF cannot go before 1985
_FRAME_KEYS, _GEOMETRY = ("iEEGCoordinateSystem", "iEEGCoordinateUnits"), ("x", "y", "z", "size")


def _impersonal(bids: Mapping[str, Any]) -> dict[str, Any]:
    """Of the sidecars, only what gives meaning to the positions and the markers."""
    kept = {key: bids[key] for key in bids.keys() & {"places", "markers"}}
    if "frame" in bids:
        kept["frame"] = {key: value for key, value in bids["frame"].items() if key in _FRAME_KEYS}
        kept["electrodes"] = {
            name: {key: cell for key, cell in row.items() if key in _GEOMETRY}
            for name, row in bids["electrodes"].items()
        }
    return kept


def anonymized(recording: Recording) -> Recording:
    """The time of day stays, since sleep and circadian studies need it."""
    info, measured, start = recording._header.info, measurement_date(recording), recording.start
    if start is not None and measured is not None:
        start -= measured - measured.replace(**_DAY)  # type: ignore[arg-type]
    if info is not None:
        import mne

        with MNE_LOCK:
            info = mne.io.anonymize_info(info.copy(), verbose="error")
        info["subject_info"] = None  # MNE would keep the age
    blanks: dict[str, Any] = {"subject": {}, "edf_patient": "", "edf_recording": ""}
    header = replace(
        recording._header, **blanks, bids=_impersonal(recording._header.bids), info=info
    )
    return replace(recording, start=start, _header=header)
