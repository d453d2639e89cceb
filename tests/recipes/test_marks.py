"""Breaks, and stretches marked BAD_."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close

mne.set_log_level("error")


@pytest.mark.parametrize(
    "label", ["BAD_ACQ_SKIP", "EDGE boundary", "boundary", "New Segment/", "DC Correction/"]
)
@pytest.mark.parametrize("route", ["Recording", "Raw", "fif", "edf"])
def test_no_filter_crosses_a_break(label, route, noise, tmp_path):
    x = noise[:, :3000] + 300 * (np.arange(3000) >= 1250)
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(3, 250, "eeg"))
    raw.set_annotations(mne.Annotations([5], [0], [label]))
    if route == "Raw":
        cleaned = es.clean(raw, "butterworth").get_data() * 1e6
    elif route == "Recording":
        cleaned = es.clean(es.Recording(x, 250, events=[(5, 0, label)]), "butterworth").data
    else:
        es.write(es.Recording.from_mne(raw), tmp_path / f"x_raw.{route}")
        [result] = es.clean_files(tmp_path, tmp_path / "out", "butterworth").files
        cleaned = es.read(tmp_path / "out" / result.output).data
    expected = np.hstack([es.butterworth(part, 250, 0.5, 40) for part in np.split(x, [1250], 1)])
    assert_close(cleaned, expected, 1e-3 if route == "edf" else 1e-6)


def test_a_pause_stays_as_it_is(noise):
    noise[:, 1000:1500] = -5000
    cleaned = es.clean(es.Recording(noise, 250, events=[(4, 2, "BAD_ACQ_SKIP")]), "butterworth")
    assert (cleaned.data[:, 1000:1500] == -5000).all()
    assert_close(cleaned.data[:, 1500:], es.butterworth(noise[:, 1500:], 250, 0.5, 40))


def test_bad_stretches_do_not_teach_auto():
    plain = simulation.subject(0, seconds=80)
    spoilt, good = plain.data.copy(), np.s_[:, 250 * 52 :]
    spoilt[:, : 250 * 50] += np.random.default_rng(0).normal(0, 200, (len(spoilt), 250 * 50))
    expected = es.clean(replace(plain, events=[])).data[good]
    errors = [
        np.linalg.norm(es.clean(replace(plain, data=spoilt, events=marks)).data[good] - expected)
        for marks in ([], [(0, 50, "BAD_moving")])
    ]
    assert errors[1] < errors[0] / 2


def test_epochs_in_bad_stretches_are_dropped(noise):
    marks = [(1, 0, "go"), (4, 0, "go"), (4.5, 0.2, "bad blink"), (8, 0, "go")]
    recording = es.Recording(noise, 250, events=marks)
    for source in (recording, recording.to_mne()):
        epochs = es.make_epochs(source, (0, 1))
        assert epochs.onsets.tolist() == [1, 8]
        assert "1 epoch(s) were dropped: they reach into a stretch marked BAD_." in epochs.notes
