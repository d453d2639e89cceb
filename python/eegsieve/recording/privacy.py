"""Takes out of a recording what could identify its subject."""

from dataclasses import replace
from typing import Any

from eegsieve.recording.core import Recording
from eegsieve.recording.exchange import MNE_LOCK, measurement_date

_DAY = {"year": 2000, "month": 1, "day": 1}  # as MNE's anonymize; EDF cannot go before 1985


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
    blanks: dict[str, Any] = {"subject": {}, "edf_patient": "", "edf_recording": "", "bids": {}}
    header = replace(recording._header, **blanks, info=info)
    return replace(recording, start=start, _header=header)
