import numpy as np
import pytest

import eegsieve as es


@pytest.fixture
def ramp():
    events = [(1, 2, "a"), (4, 3, "b"), (9.5, 2, "a"), (5, 1, "removed/eye")]
    return es.Recording(np.arange(2000.0).reshape(2, 1000), 100, ["C3", "C4"], events)


def test_windows_labels_and_excluded_channels(ramp):
    epochs = es.make_epochs(ramp, (-0.5, 1), exclude=["c3"])
    np.testing.assert_array_equal(epochs.data[:, 0], [np.arange(1050, 1200), np.arange(1350, 1500)])
    assert (list(epochs.labels), epochs.ch_names) == (["a", "b"], ["C4"])
    assert epochs.notes == ["1 epoch(s) were dropped: they reach beyond the recording."]


def test_default_window_and_consecutive_epochs(ramp):
    assert es.make_epochs(ramp).data.shape == (2, 2, 200)
    assert list(es.make_epochs(ramp, events=["b"], length=1).onsets) == [4, 5, 6]
    assert es.make_epochs(es.Recording(ramp.data, 100), length=3).data.shape == (3, 2, 300)


def test_gaps_and_missing_samples_drop_epochs(ramp):
    ramp.gaps, ramp.data[0, 450] = [150], np.nan
    with pytest.raises(ValueError, match=r"across a gap.*into missing samples"):
        es.make_epochs(ramp, (0, 1))
    with pytest.raises(ValueError, match="no events T1; its events are: a, b"):
        es.make_epochs(ramp, (0, 1), ["T1"])


@pytest.mark.parametrize("label", ["remaining/large", "removed/eye"])
def test_our_own_marks_are_no_events(label, ramp):
    marked = es.Recording(ramp.data, 100, events=[(3, 4, label)])
    assert es.make_epochs(marked, length=2).onsets.tolist() == [0, 2, 4, 6, 8]
    assert es.make_epochs(marked, events=[label], length=2).onsets.tolist() == [3, 5]
    marked.events.append(es.Event(1, 0, "cue"))
    assert es.make_epochs(marked, (0, 1)).labels.tolist() == ["cue"]


def test_a_stray_annotation_does_not_stop_the_windows(ramp):
    resting = es.Recording(ramp.data, 100, events=[(0.1, 0.5, "impedances checked")])
    epochs = es.make_epochs(resting, length=2)
    np.testing.assert_array_equal(np.hstack(epochs.data), ramp.data)
    assert epochs.notes == ["None of its events lasts 2 s, so the whole recording was cut."]
    with pytest.raises(ValueError, match="No epoch of 2 s fits"):
        es.make_epochs(resting, events=["impedances checked"], length=2)
