"""Sidecars as the specification allows them, and as people write them."""

import mne
import numpy as np
import pandas as pd
import pybv
import pytest
from scipy.spatial.transform import Rotation

import eegsieve as es
from bids_support import add_recording, write_json, write_table
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.studies import simulation
from support import assert_close

SUBJECT = simulation.subject(0, seconds=12)
X, NAMES = SUBJECT.data, SUBJECT.ch_names
POINTS = np.array(list(montage_positions(NAMES, "colin27_1020").values()))
LANDMARKS = {"NAS": [0, 0.1, 0], "LPA": [-0.08, 0, 0], "RPA": [0.08, 0, 0]}
NOSE_FIRST = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
TILTED = Rotation.from_euler("xyz", [20, -30, 140], degrees=True).as_matrix()


@pytest.fixture
def stem(tmp_path):
    return add_recording(tmp_path / "in", "sub-01_task-x", X, NAMES)


def with_positions(stem, points, names=NAMES, **frame):
    rows = ((name, *point) for name, point in zip(names, points, strict=True))
    write_table(stem.parent / "sub-01_electrodes.tsv", ("name", *"xyz"), *rows)
    write_json(stem.parent / "sub-01_coordsystem.json", **frame)
    return es.read(f"{stem}_eeg.edf")


def positions_of(recording):
    assert list(recording.positions) == NAMES
    return np.array(list(recording.positions.values()))


@pytest.mark.parametrize(
    "turn", [NOSE_FIRST, TILTED, np.diag([-1, 1, 1])], ids=["ALS", "any", "LAS"]
)
@pytest.mark.parametrize("where", ["AnatomicalLandmark", "Fiducials", "the table"])
def test_landmarks_show_the_frame(where, turn, stem):
    def moved(points):
        return 1000 * np.array(points) @ turn + [30, -5, 60]

    marks = moved(list(LANDMARKS.values()))
    frame = {"EEGCoordinateSystem": "Other", "EEGCoordinateUnits": "mm"}
    if where == "the table":
        recording = with_positions(stem, [*moved(POINTS), *marks], [*NAMES, *LANDMARKS], **frame)
    else:
        frame[f"{where}Coordinates"] = dict(zip(LANDMARKS, (marks / 10).tolist(), strict=True))
        frame |= {f"{where}CoordinateSystem": "Other", f"{where}CoordinateUnits": "cm"}
        recording = with_positions(stem, moved(POINTS), **frame)
    assert_close(positions_of(recording), POINTS)
    assert recording.notes == []


@pytest.mark.parametrize(
    ("system", "description", "unit"),
    [("EEGLAB-HJ", "", "m"), ("CTF", "", "n/a"), ("Other", "In ALS orientation.", "mm")],
)
def test_a_name_shows_the_frame_and_the_size_the_unit(system, description, unit, stem):
    frame = {"EEGCoordinateSystem": system, "EEGCoordinateSystemDescription": description}
    frame |= {"AnatomicalLandmarkCoordinates": LANDMARKS}
    frame |= {"AnatomicalLandmarkCoordinateSystem": "ACPC", "EEGCoordinateUnits": unit}
    assert_close(positions_of(with_positions(stem, 1000 * POINTS @ NOSE_FIRST, **frame)), POINTS)
    montage = es.read(f"{stem}_eeg.edf", montage=stem.parent / "sub-01_electrodes.tsv")
    assert_close(positions_of(montage), POINTS)


def test_an_unknown_frame_is_noted(stem):
    write_json(stem.parent / "sub-01_space-CTF_coordsystem.json", EEGCoordinateSystem="CTF")
    recording = with_positions(stem, POINTS, EEGCoordinateSystem="Other")
    assert_close(positions_of(recording), POINTS)
    assert "Nothing shows where the nose is in sub-01_electrodes.tsv" in recording.notes[0]


@pytest.mark.parametrize("has_types", [True, False])
def test_contacts_are_never_taken_for_the_scalp(has_types, tmp_path):
    names = [f"G{number}" for number in range(1, 20)]
    stem = add_recording(tmp_path, "sub-01_task-x", X, names, "ieeg")
    rows = ((name, *(1000 * point), 4) for name, point in zip(names, POINTS, strict=True))
    write_table(stem.parent / "sub-01_electrodes.tsv", ("name", *"xyz", "size"), *rows)
    frame = {"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "mm"}
    write_json(stem.parent / "sub-01_coordsystem.json", **frame)
    if has_types:
        rows = ((name, "EEG" if name == "G19" else "SEEG") for name in names)
        write_table(f"{stem}_channels.tsv", ("name", "type"), *rows)
    recording = es.read(f"{stem}_ieeg.edf")
    assert list(recording.positions) == names[: 19 - has_types]
    assert "removed/eye" not in [event.label for event in es.clean(recording).events]
    assert "coordinate system of the contacts" in es.write(recording, tmp_path / "x_raw.fif")[0]


def test_names_may_differ_in_case(stem):
    rows = ((name.upper(), "EEG", "bad" if name == "Fp1" else "good") for name in NAMES)
    write_table(f"{stem}_channels.tsv", ("name", "type", "status"), *rows)
    lower = [name.lower() for name in NAMES]
    recording = with_positions(stem, POINTS, lower, EEGCoordinateSystem="CapTrak")
    assert (recording.ch_names, recording.bads) == (NAMES, ["Fp1"])
    assert_close(positions_of(recording), POINTS)


def test_the_table_states_a_unit_that_the_file_does_not(tmp_path):
    stem = add_recording(tmp_path, "sub-01_task-x", X / 1000, NAMES, unit="")
    write_table(
        f"{stem}_channels.tsv", ("name", "type", "units"), *((n, "EEG", "mV") for n in NAMES)
    )
    assert_close(es.read(f"{stem}_eeg.edf").data, X, 1e-3)


def test_the_sidecar_names_a_stored_reference(tmp_path):
    names = [f"E{number}" for number in range(1, 20)]
    for reference, bads in (("E19 (vertex)", []), ("E1", ["E19"])):
        stem = add_recording(tmp_path, "sub-01_task-x", X - X[-1], names, EEGReference=reference)
        assert es.read(f"{stem}_eeg.edf").bads == bads


CELLS = {
    '"Hello': '"Hello',
    'a 5" disk': 'a 5" disk',
    'friend"': 'friend"',
    '"in\ttwo"': "in\ttwo",
    '"say ""hi"""': 'say "hi"',
    '"two\nlines"': "two\nlines",
    '"Go" now': '"Go" now',
}


def test_quotation_marks_swallow_no_row(stem, tmp_path):
    rows = ((onset, 0, cell, '12"') for onset, cell in enumerate(CELLS))
    write_table(f"{stem}_events.tsv", ("onset", "duration", "trial_type", "screen"), *rows)
    assert [event.label for event in es.read(f"{stem}_eeg.edf").events] == list(CELLS.values())
    [file] = es.clean_files(tmp_path / "in", tmp_path / "out", "dwt", format="bids").files
    expected = [" ".join(label.split()) for label in CELLS.values()]
    assert [event.label for event in es.read(tmp_path / "out" / file.output).events] == expected
    table = pd.read_csv(next((tmp_path / "out").rglob("*_events.tsv")), sep="\t")
    assert table["trial_type"].tolist() == expected


@pytest.mark.parametrize(("length", "gaps"), [(4, [1000, 2000]), (3.996, [1000, 2000]), (5, [])])
def test_epochs_are_kept_apart(length, gaps, tmp_path):
    settings = {"RecordingType": "epoched", "EpochLength": length}
    recording = es.read(f"{add_recording(tmp_path, 'sub-01_task-x', X, NAMES, **settings)}_eeg.edf")
    assert recording.gaps == gaps
    assert ("treated as continuous" in recording.notes[0]) == (not gaps)


PULSES = np.isin(np.arange(3000) // 10, [50, 150]) * 1.0
LINES = {
    "codes": ("Port", 7 * PULSES, "7"),
    "codes in microvolts": ("Trigger", 7 * PULSES, "7"),
    "volts with noise": ("Port", 5 * PULSES + np.random.default_rng(0).normal(0, 0.05, 3000), "1"),
}


@pytest.mark.parametrize("line", LINES)
def test_a_trigger_channel_speaks_only_without_a_table(line, tmp_path):
    name, samples, label = LINES[line]
    folder, stem = tmp_path / "sub-01/eeg", "sub-01_task-x"
    rows = np.vstack([X[:2], samples]) * 1e-6
    pybv.write_brainvision(
        data=rows,
        sfreq=250,
        ch_names=["C3", "C4", name],
        fname_base=f"{stem}_eeg",
        folder_out=folder,
    )
    types = ("C3", "EEG"), ("C4", "EEG"), (name, "TRIG")
    write_table(folder / f"{stem}_channels.tsv", ("name", "type"), *types)
    assert es.read(folder / f"{stem}_eeg.vhdr").events == [(2, 0.04, label), (6, 0.04, label)]
    write_table(folder / f"{stem}_events.tsv", ("onset", "trial_type"), (2.036, "seen"))
    recording = es.read(folder / f"{stem}_eeg.vhdr")
    assert recording.events == [(2.036, 0, "seen")]
    assert "2 trigger pulse(s) are not in events.tsv" in recording.notes[0]


def test_so_does_the_one_that_a_format_has_by_name(tmp_path):
    info = mne.create_info(["Cz", "STI 014"], 250, ["eeg", "stim"])
    path = tmp_path / "sub-01_task-x_meg.fif"
    mne.io.RawArray([X[0] * 1e-6, PULSES], info, verbose="error").save(path, verbose="error")
    write_table(tmp_path / "sub-01_task-x_events.tsv", ("onset", "trial_type"), (2.036, "seen"))
    assert es.read(path).events == [(2.036, 0, "seen")]
    write_table(tmp_path / "sub-01_task-x_events.tsv", ("onset", "duration", "value"), (2, 0.04, 1))
    recording = es.read(path)
    assert recording.events == [(2, 0.04, "1")]
    assert "1 trigger pulse(s) are not in events.tsv" in recording.notes[0]


def test_meg_counts_only_if_it_has_eeg(stem, tmp_path):
    folder = tmp_path / "in/sub-01/meg"
    (folder / "sub-01_task-ctf_meg.ds").mkdir(parents=True)
    for name, second in (("task-x", "ecg"), ("task-both", "eeg"), ("acq-crosstalk", "eeg")):
        info = mne.create_info(["MEG 0111", "Cz"], 250, ["mag", second])
        raw = mne.io.RawArray(X[:2] * 1e-6, info, verbose="error")
        raw.save(folder / f"sub-01_{name}_meg.fif", verbose="error")
    for name in ("task-kit_meg.con", "task-ctf_meg.ds/sub-01_task-ctf_meg.meg4"):
        (folder / f"sub-01_{name}").write_bytes(bytes(2000))
    write_table(folder / "sub-01_task-kit_channels.tsv", ("name", "type"), ("M1", "MEGGRADAXIAL"))
    run = es.clean_files(tmp_path / "in", tmp_path / "out", "dwt")
    assert [(file.name.rpartition("_task-")[2], file.status) for file in run.files] == [
        ("x_eeg.edf", "done"),
        ("both_meg.fif", "done"),
    ]


@pytest.mark.parametrize("has_table", [False, True])
def test_brainvision_markers_keep_their_types(has_table, tmp_path):
    folder, stem = tmp_path / "in", "sub-01_task-x"
    pybv.write_brainvision(
        data=X * 1e-6, sfreq=250, ch_names=NAMES, fname_base=f"{stem}_eeg", folder_out=folder
    )
    markers = ["Stimulus,S  1,251", "Response,R128,501", "Comment,a/b,626", "New Segment,,751"]
    with (folder / f"{stem}_eeg.vmrk").open("a") as stream:
        stream.writelines(f"Mk{n}={marker},1,0\n" for n, marker in enumerate(markers, start=2))
    if has_table:
        write_table(folder / f"{stem}_events.tsv", ("onset", "trial_type"), (1, "go"), (2, "hit"))
    for number in (1, 2):
        run = es.clean_files(folder, tmp_path / f"out{number}", "dwt", format="bids")
        folder, written = run.folder, (run.folder / run.files[0].output).with_suffix(".vmrk")
        lines = written.read_text().partition("[Marker Infos]")[2].strip().splitlines()
        assert [line.partition("=")[2].removesuffix(",1,0") for line in lines[1:]] == markers
