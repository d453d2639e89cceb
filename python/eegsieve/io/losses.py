"""Names what a recording has and a format has no place for."""

from collections.abc import Iterator

from eegsieve._base.text import listed
from eegsieve.io.source import microvolts_per
from eegsieve.recording.core import Recording
from eegsieve.recording.listing import all_bads

_INFO_PARTS = {
    "projs": "projectors",
    "dig": "digitised points",
    "comps": "compensation matrices",
    "hpi_results": "head position fits",
    "proc_history": "the processing history",
    "line_freq": "the mains frequency",
    "description": "the description",
    "experimenter": "the experimenter",
    "proj_name": "the project",
    "device_info": "the device",
    "custom_ref_applied": "the reference",
}
_EMPTY_RECORDING_FIELD = {"X"}


def _in_mnes_info(recording: Recording) -> Iterator[str]:
    info = recording._header.info
    if info is not None:
        yield from (words for key, words in _INFO_PARTS.items() if info[key])
        if info["dev_head_t"] is not None and any(each["kind"] == 1 for each in info["chs"]):
            yield "the MEG sensors' geometry"


def _beyond_fif(recording: Recording) -> Iterator[str]:
    header = recording._header
    details = [header.of(name) for name in recording.ch_names]
    others = {each.name: header.of(each.name) for each in recording.other}
    if recording.positions and "frame" in header.bids:
        yield "the coordinate system of the contacts, which MNE will take for the head's"
    if any(each.transducer for each in (*details, *others.values())):
        yield "transducer types"
    if any(each.prefiltering for each in (*details, *others.values())):
        yield "each channel's own filter settings"
    if with_unit := [n for n, d in others.items() if d.unit and not microvolts_per(d.unit)]:
        yield f"the unit of {listed(with_unit, 4)}"
    if slower := [n for n, each in others.items() if each.per_record and n not in header.faster]:
        yield f"the lower rate of {listed(slower, 4)}"
    if set(header.edf_recording.split()[2:]) - _EMPTY_RECORDING_FIELD:
        yield "EDF's recording field"
    if len(header.edf_patient.split()) > 4 or (header.edf_patient and not header.subject):
        yield "the free text of EDF's patient field"


def _beyond_edf(recording: Recording) -> Iterator[str]:
    header = recording._header
    present = {
        "the recipe": recording.recipe,
        "which channels are bad": all_bads(recording),
        "the reference": header.references and header.info is None,
        "electrode positions": recording.positions,
        "the number of the first sample": header.first_sample,
        "the mains frequency": header.line_freq and header.info is None,
        "annotations' extra fields": any(details.extras for details in header.events),
    }
    yield from (words for words, value in present.items() if value)
    yield from _in_mnes_info(recording)


def _beyond_bids(recording: Recording) -> Iterator[str]:
    header = recording._header
    if header.subject or header.edf_patient:
        yield "the subject's details"
    if header.first_sample:
        yield "the number of the first sample"
    kept = [
        _INFO_PARTS["line_freq"],
        *([_INFO_PARTS["custom_ref_applied"]] if header.references else []),
    ]
    yield from (words for words in _in_mnes_info(recording) if words not in kept)


def losses(recording: Recording, format: str) -> list[str]:
    """At most one note. It never quotes a value, which could identify the subject."""
    finders = {"fif": _beyond_fif, "edf": _beyond_edf, "csv": _in_mnes_info, "bids": _beyond_bids}
    finder = finders.get(format)
    lost = [*(finder(recording) if finder else ()), *recording._header.unread]
    if recording._header.faster and format != "edf":
        lost.append(f"the higher rate of {listed(recording._header.faster, 4)}")
    return [f"Left out of the {format.upper()} file: {'; '.join(lost)}."] if lost else []
