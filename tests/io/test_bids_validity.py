"""The official validator accepts a derivative of every kind of recording."""

import json
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from bids_support import add_recording, validator_errors, write_json, write_table
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.studies import simulation
from support import cli

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SUBJECT = simulation.subject(0, seconds=12)
X, NAMES = SUBJECT.data, SUBJECT.ch_names
PLACES = montage_positions(NAMES, "colin27_1020")
CONTACTS = [f"LH{number}" for number in range(1, 9)]
DEPTHS = [(name, -10 - 4 * row, -20, -12, 5, "L") for row, name in enumerate(CONTACTS)]
RECIPE = [*es.Recipe.load("auto").steps, es.steps.Rereference()]


def add_scalp_kinds(root):
    for run in (1, 2):
        stem = add_recording(root, f"sub-placed_task-a+b_run-{run}", X, NAMES)
    rows = ((name, *place) for name, place in PLACES.items())
    write_table(stem.parent / "sub-placed_electrodes.tsv", ("name", *"xyz"), *rows)
    frame = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    write_json(stem.parent / "sub-placed_coordsystem.json", **frame)

    stem = add_recording(root, "sub-shown_task-x", X, NAMES)
    (root / "stimuli").mkdir()
    (root / "stimuli/face.txt").write_text("a face")
    columns = "onset", "duration", "trial_type", "value", "stim_file", "channel"
    rows = (1, 0.5, "face", 1, "face.txt", "Cz;Pz"), (2, 0, "face", 2, "n/a", "n/a")
    write_table(f"{stem}_events.tsv", columns, *rows)
    levels = {"Levels": {"face": "A face is shown"}}
    write_json(f"{stem}_events.json", trial_type=levels, channel={"Delimiter": ";"})
    rows = ((name, "EEG", "uV", "Cz", 5) for name in NAMES)
    write_table(f"{stem}_channels.tsv", ("name", "type", "units", "reference", "gel"), *rows)
    write_json(f"{stem}_channels.json", gel={"Description": "Millilitres"})

    add_recording(root, "sub-cut_task-x", X, NAMES, RecordingType="epoched", EpochLength=4)


def add_intracranial_kinds(root):
    for subject, kind, space, unit in (
        ("depth", "SEEG", "ACPC", "mm"),
        ("photo", "ECOG", "Pixels", "pixels"),
        ("nowhere", "DBS", None, None),
    ):
        for run in (1, 2):
            stem = add_recording(root, f"sub-{subject}_task-x_run-{run}", X[:8], CONTACTS, "ieeg")
            columns = "name", "type", "units", "low_cutoff", "high_cutoff", "group"
            rows = ((name, kind, "uV", "n/a", "n/a", "LH") for name in CONTACTS)
            write_table(f"{stem}_channels.tsv", columns, *rows)
        if space:
            placed = stem.parent / f"sub-{subject}_space-{space}"
            write_table(f"{placed}_electrodes.tsv", ("name", *"xyz", "size", "hemisphere"), *DEPTHS)
            frame = {"iEEGCoordinateSystem": space, "iEEGCoordinateUnits": unit}
            write_json(f"{placed}_coordsystem.json", **frame, IntendedFor="sub-x/anat/x_T1w.nii")


def add_meg_with_eeg(root):
    info = mne.create_info([*NAMES, "MEG 0111", "STI 014"], 250, ["eeg"] * 19 + ["mag", "stim"])
    rows = np.vstack([X * 1e-6, X[0] * 1e-14, np.arange(3000) // 10 == 50])
    stem = root / "sub-both/meg/sub-both_task-x_proc-sss"
    stem.parent.mkdir(parents=True)
    mne.io.RawArray(rows, info, verbose="error").save(f"{stem}_meg.fif", verbose="error")
    write_json(f"{stem}_meg.json", TaskName="x", EEGChannelCount=19, AssociatedEmptyRoom="gone.fif")


def add_strangers(folder):
    """From outside BIDS. Two have names that give the same label."""
    placed = replace(SUBJECT, positions=PLACES, gaps=[1000], bads=["O1"])
    es.write(placed, folder / "s-1.npz")
    es.write(replace(placed, positions=montage_positions(NAMES, "easycap-M1")), folder / "s_1.npz")
    contacts = mne.io.RawArray(
        X[:8] * 1e-6, mne.create_info(CONTACTS, 250, "seeg"), verbose="error"
    )
    contacts.save(folder / "contacts_raw.fif", verbose="error")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for add in (add_scalp_kinds, add_intracranial_kinds, add_meg_with_eeg):
        add(folder / "dataset")
    add_strangers(folder / "strangers")
    return folder


@pytest.fixture(scope="module")
def derivative(inputs, tmp_path_factory):
    run = es.clean_files(inputs, tmp_path_factory.mktemp("out"), RECIPE, format="bids")
    assert (len(run.files), run.failed) == (14, [])
    es.write_report(run.folder)
    return run.folder


def one(folder, pattern):
    [path] = folder.rglob(pattern)
    return path


def test_every_kind_is_valid_and_resumes(inputs, derivative):
    assert validator_errors(derivative) == []
    assert es.clean_files(inputs, derivative, RECIPE, format="bids").n_reused == 14


@pytest.mark.parametrize("how", ["anonymized", "decomposed", "cleaned again"])
def test_so_are_other_runs(how, inputs, derivative, tmp_path):
    if how == "decomposed":
        run = es.decompose_files(inputs, tmp_path, "dwt", format="bids")
    else:
        source = inputs if how == "anonymized" else derivative
        run = es.clean_files(source, tmp_path, "dwt", format="bids", anonymize=how == "anonymized")
    assert (len(run.files), run.failed) == (14, [])
    assert validator_errors(tmp_path) == []


def test_a_real_dataset_gives_a_valid_derivative(data, tmp_path):
    assert cli("clean", data / "labs/bids", "-o", tmp_path, "--format", "bids") == 0
    assert validator_errors(tmp_path) == []
    table = one(tmp_path, "*_electrodes.tsv")
    table.rename(table.with_name(table.name.replace("_electrodes", "_desc-x_electrodes")))
    assert "ENTITY_NOT_IN_RULE" in [code for code, *_ in validator_errors(tmp_path)]


def test_contacts_keep_their_own_frame(derivative):
    for subject, space, unit in (("depth", "ACPC", "mm"), ("photo", "Pixels", "pixels")):
        frame = json.loads(one(derivative, f"sub-{subject}*_coordsystem.json").read_text())
        assert frame == {"iEEGCoordinateSystem": space, "iEEGCoordinateUnits": unit}
        table = pd.read_csv(one(derivative, f"sub-{subject}*run-2_electrodes.tsv"), sep="\t")
        assert list(table.itertuples(index=False, name=None)) == DEPTHS
    path = mne_bids.get_bids_path_from_fname(one(derivative, "sub-depth*run-1*.vhdr"))
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.get_channel_types() == ["seeg"] * 8
    np.testing.assert_allclose(raw.info["chs"][0]["loc"][:3], [-0.01, -0.02, -0.012])


def test_namesakes_keep_their_own_positions(derivative):
    for desc, montage in (("clean", "colin27_1020"), ("clean2", "easycap-M1")):
        positions = es.read(one(derivative, f"*s1_*desc-{desc}_eeg.vhdr")).positions
        np.testing.assert_allclose(positions["Cz"], montage_positions(["Cz"], montage)["Cz"])


def test_the_sidecars_are_true_of_the_result(derivative):
    channels = pd.read_csv(one(derivative, "sub-shown*_channels.tsv"), sep="\t")
    assert (set(channels["reference"]), set(channels["gel"])) == ({"average"}, {5})
    cut = json.loads(one(derivative, "sub-cut*_eeg.json").read_text())
    assert (cut["RecordingType"], cut["EpochLength"]) == ("epoched", 4)
    assert cut["EEGReference"] == "average"
    marks = es.read(one(derivative, "sub-shown*.vhdr")).to_mne().annotations
    face = list(marks.description).index("face/1")
    assert (marks.extras[face]["stim_file"], marks.ch_names[face]) == ("face.txt", ("Cz", "Pz"))
