"""Recordings of version 2 must open whole. The files in v2/ are never regenerated."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import eegsieve as es
from support import assert_close

FOLDER = Path(__file__).with_name("v2")
NAMES = ["Trig", "=Cz", "a name longer than sixteen", "LA1", "Heart"]


@pytest.mark.parametrize("name", ["x_raw.fif", "x.edf", "x.npz", "x.csv", "x.mat"])
def test_recordings(name):
    recording = es.read(FOLDER / name)
    assert_close(recording.data, 20 * np.sin(np.outer([0.3, 0.7, 0.9], np.arange(64))), 1e-4)
    assert (recording.sfreq, recording.gaps) == (128, [30])
    assert recording.start == datetime(2020, 2, 3, 4, 5, 7, 250_000, tzinfo=UTC)
    assert (0.25, 0.125, "go") in recording.events

    raw = recording.to_mne()
    assert raw.ch_names == NAMES
    assert raw.get_channel_types() == ["stim", "eeg", "eeg", "seeg", "ecg"]
    np.testing.assert_array_equal(raw.get_data("Trig")[0], np.repeat([0, 254, 0, 3], 16))
    assert (raw.info["highpass"], raw.info["subject_info"]["his_id"]) == (0.5, "P7")
    assert ("LA1",) in list(raw.annotations.ch_names)
    if name != "x.edf":
        assert (raw.first_samp, raw.info["bads"]) == (128, ["Heart"])
    if name not in ("x.edf", "x.csv"):
        assert raw.info["line_freq"] == 50
