"""Mains is subtracted as it drifts, and the EEG beside it stays."""

import numpy as np
import pytest
from scipy import fft

import eegsieve as es
from eegsieve.methods.artifacts.mains import slow_part
from lasting_artifacts import hum, only, resting, size
from support import assert_close

FOLLOW = only(mains=True)


def near(x, sfreq, hertz):
    return size(x, sfreq, hertz - 2, hertz + 2)


@pytest.fixture(scope="module")
def brain(eeg):
    """Played faster, the recording has real EEG where its own notch would be."""
    return resting(eeg, 200, 24_001)


@pytest.mark.parametrize("n_channels", [1, 19])
@pytest.mark.parametrize(("sfreq", "hertz"), [(400, 50.02), (333.3, 59.96)])
def test_the_line_goes_and_more_eeg_stays_than_with_a_notch(
    brain, n_channels, sfreq, hertz, backend, dtype
):
    truth = brain[:n_channels]
    dirty = (truth + hum(truth.shape, sfreq, hertz)).astype(dtype)
    results = es.clean(dirty, FOLLOW, sfreq, **backend), es.notch(dirty, sfreq, round(hertz))
    followed, notched = (near(each - truth, sfreq, hertz) for each in results)
    assert followed < (0.4 if n_channels == 1 else 0.3) * near(truth, sfreq, hertz)
    assert followed < 0.75 * notched


def test_a_line_that_begins_late_or_lies_in_one_channel_goes(brain):
    line = hum(brain.shape, 400, 50) / 4
    line[1:] *= np.clip((np.arange(brain.shape[1]) - 12_000) / 800, 0, 1)
    result = es.clean(brain + line + 5e4, FOLLOW, 400)
    assert near(result - brain, 400, 50) < 0.015 * near(line, 400, 50) + 0.5 * near(brain, 400, 50)


def test_a_line_beside_its_own_image_gets_a_notch(brain):
    dirty = brain + hum(brain.shape, 123, 60)
    result = es.clean(dirty, FOLLOW, 123)
    assert size(result - brain, 123, 58, 61) < 0.1 * size(dirty - brain, 123, 58, 61)
    assert size(result - brain, 123, 1, 50) < 0.02 * size(brain, 123, 1, 50)


def test_blocks_join_without_a_trace(brain):
    truth = np.tile(brain[:3], 9)
    step = only(drift=True, mains=True)
    error = es.clean(truth + hum(truth.shape, 400, 50), step, 400) - es.clean(truth, step, 400)
    middle = truth.shape[1] // 2
    assert (
        abs(error[:, middle - 2000 : middle + 2000]).max()
        < 1.2 * abs(error[:, 4000:-4000]).max()
        < 6
    )


def test_a_cleaner_follows_a_line_whose_pattern_has_changed(brain, tmp_path):
    line = hum(brain.shape, 400, 50)
    es.fit(brain + line, FOLLOW, 400).save(tmp_path / "c.npz")
    cleaner = es.Cleaner.load(tmp_path / "c.npz")
    for later in (line, line[::-1]):
        assert near(cleaner.apply(brain + later) - brain, 400, 50) < 0.01 * near(later, 400, 50)
    assert near(cleaner.apply((brain + line)[:, :801]), 400, 50) < 0.03 * near(
        line[:, :801], 400, 50
    )


@pytest.mark.parametrize("count", [2, 33, 500, 503])
def test_the_cosine_transform_is_scipys(count, eeg):
    x = eeg[:2, :count]
    assert_close(2 * slow_part._cosines(x), fft.dct(x))
    assert_close(slow_part._from_cosines(fft.dct(x) / 2), x)
