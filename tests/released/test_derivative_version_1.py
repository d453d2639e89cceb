"""A BIDS derivative from when positions had `desc` in their names. It is never regenerated."""

import json
import shutil
from pathlib import Path

import pytest

import eegsieve as es
from bids_support import validator_errors

FOLDER = Path(__file__).with_name("derivative-v1")
OLD = "sub-old/eeg/sub-old_task-unspecified_desc-clean_eeg.vhdr"


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "out")


def test_it_opens_whole():
    recording = es.read(FOLDER / OLD)
    assert (recording.sfreq, recording.n_times, recording.bads) == (100, 200, [])
    assert recording.ch_names == list(recording.positions) == ["Fz", "C3", "C4", "Pz"]
    assert recording.events == [(0.5, 0, 'say "hi"'), (1, 0, "Stimulus/S  1")]
    assert es.Recipe.from_toml(recording.recipe).steps[1].reference == ("Pz",)


def test_it_resumes_untouched_and_becomes_valid(out, recording, tmp_path):
    stored = json.loads((out / "manifest.json").read_text())["settings"]["recipe"]
    es.write(recording, tmp_path / "in/new.npz")
    es.clean_files(tmp_path / "in", out, es.Recipe.from_toml(stored), format="bids")
    files = json.loads((out / "manifest.json").read_text())["files"]
    assert [file["status"] for file in files] == ["done", "done"]
    for path in (FOLDER / OLD).parent.iterdir():
        assert (out / path.relative_to(FOLDER)).read_bytes() == path.read_bytes()
    assert validator_errors(out) == []

    es.clean_files(tmp_path / "in", out, "dwt", overwrite=True)
    assert list((out / OLD).parent.iterdir()) == []
