from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal
from sklearn.base import clone

import eegsieve as es
from eegsieve.backends.native import NativeBackend
from eegsieve.checking import references as ref
from support import NAMES, assert_close


def _kaya(x):
    clipped = x.clip(*np.percentile(x, [3, 97], axis=1, keepdims=True))
    return clipped - clipped.mean(axis=0)


REFERENCES = {
    "butterworth": lambda x: ref.butterworth(x, 500, 0.5, 40),
    "wiener": lambda x: ref.wiener(ref.butterworth(x, 500, 0.5, 40)),
    "savgol": lambda x: signal.savgol_filter(ref.butterworth(x, 500, 0.5, 40), 47, 4),
    "fir-swt-sphara": lambda x: ref.fir_swt_sphara(x, 500, es.sphara_mesh(NAMES)),
    "wpt": lambda x: ref.wavelet_denoise(x, "sym2", 4, "wpt"),
    "elliptic": lambda x: ref.elliptic(_kaya(x), 500, 0.3, 35),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_recipes_match_the_same_steps_in_the_references(name, eeg, backend, dtype):
    x = eeg[:, :4097]
    assert_close(es.clean(x.astype(dtype), name, 500, NAMES, **backend), REFERENCES[name](x))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", es.Recipe.names())
def test_every_recipe_runs_alike_on_every_backend(name, eeg, backend):
    x, names = eeg[:8, :601], NAMES[:8]
    if name == "cbaemd" and backend["backend"] == "torch":
        with pytest.raises(ValueError, match="no torch kernel"):
            es.clean(x, name, 500, names, **backend)
    else:
        result = es.clean(es.Recording(x, 500, names), name, **backend)
        assert_close(result.data, es.clean(x, name, 500, names), 1e-6)
        assert es.Recipe.from_toml(result.recipe) == es.Recipe.load(name)


def test_each_kind_comes_back_as_itself(recording):
    raw, expected = recording.to_mne(), es.butterworth(recording.data, 250, 0.5, 40)
    epochs = mne.make_fixed_length_epochs(raw, 4, verbose="error")
    kept = raw.get_data().copy()
    given = [
        recording,
        raw,
        recording.data,
        recording.data[:2, :999],
        recording.data[0],
        recording.data[1],
        epochs,
    ]
    results = es.clean(given, "butterworth", 250)
    assert list(map(type, results)) == list(map(type, given))
    for data in (results[0].data, results[1].get_data("eeg") * 1e6, results[2]):
        assert_close(data, expected)
    assert_close(results[3], es.butterworth(recording.data[:2, :999], 250, 0.5, 40))
    assert_close(np.array(results[4:6]), expected[:2])
    assert_close(
        results[6].get_data("eeg"),
        es.butterworth(epochs.get_data("eeg", verbose="error"), 250, 0.5, 40),
    )
    np.testing.assert_array_equal(results[1].get_data("ecg"), kept[-1:])
    np.testing.assert_array_equal(raw.get_data(), kept)
    assert results[0].events == recording.events


def test_raw_is_cropped_and_annotated(recording):
    result = es.clean(recording.to_mne(), [es.steps.Crop(seconds=10), es.steps.RemoveArtifacts()])
    assert result.n_times == 2500
    assert "removed/eye" in result.annotations.description


def test_the_papers_vmd_keeps_100_s_on_its_own_scale(bci2000_file):
    result = es.clean(es.read(bci2000_file), "vmd-paper")
    assert result.data.shape == (8, 25_600)
    assert all(event.onset < 100 for event in result.events)
    assert 20 < abs(result.data).max() < 150


def test_no_filter_reaches_across_a_gap(recording):
    recording.data[:, 1000:] += 5000
    result = es.clean(replace(recording, gaps=[1000, 2990]), "butterworth")
    for span in (slice(0, 1000), slice(1000, 2990)):
        assert_close(result.data[:, span], es.butterworth(recording.data[:, span], 250, 0.5, 40))
    assert abs(result.data[:, 2990:]).max() < 200
    assert "mirroring" in result.notes[0]


@pytest.mark.parametrize("name", ["vmd", "fir-sphara", "auto"])
def test_missing_samples_cost_only_themselves(name, recording):
    expected = es.clean(recording.pick(recording.ch_names[:-1]), name).data
    recording.data[-1], recording.data[3, 500:505] = np.nan, np.nan
    result = es.clean(recording, name)
    missing = np.isnan(recording.data)
    missing[-1] = name != "auto"  # which interpolates that channel
    np.testing.assert_array_equal(np.isnan(result.data), missing)
    assert_close(result.data[4:-1], expected[4:], 0.01)
    with pytest.raises(ValueError, match=r"NaN at channel 3 \(F3\), sample 500"):
        es.clean(recording.data, name, 250, recording.ch_names)


def test_built_in_recipes_fit_the_rate_and_say_so(noise):
    result = es.clean(es.Recording(noise, 100), "fir")
    assert_close(result.data, es.fir(es.detrend(noise), 100, 0.5, 45, 801))
    assert ["lowered" in result.notes[0], "dropped" in result.notes[1]] == [True, True]
    with pytest.warns(UserWarning, match="lowered from 70 to 56.25"):
        es.clean(noise, "fir", 125)
    with pytest.raises(ValueError, match="Nyquist"):
        es.clean(noise, es.steps.Fir(h_freq=70), 125)


def test_a_batch_is_halved_when_memory_runs_out(recording, monkeypatch):
    expected = es.clean(recording, "butterworth").data
    original = NativeBackend.sosfiltfilt
    sizes = []

    def short_of_memory(self, x, *rest):
        sizes.append(len(x))
        if len(x) > 10:
            raise MemoryError
        return original(self, x, *rest)

    monkeypatch.setattr(NativeBackend, "sosfiltfilt", short_of_memory)
    for result in es.clean([recording] * 2, "butterworth"):
        np.testing.assert_array_equal(result.data, expected)
    assert sizes == [38, 19, 9, 10, 19, 9, 10]


def test_transformer_keeps_epochs_apart(eeg):
    epochs = eeg[:6, :3000].reshape(6, 3, 1000).swapaxes(0, 1)
    transformer = clone(es.RecipeTransformer("elliptic", 500))
    assert_close(transformer.fit_transform(epochs)[1], es.clean(epochs[1], "elliptic", 500))
    assert_close(
        transformer.set_params(recipe="swt").transform(epochs[0]), es.clean(epochs[0], "swt")
    )
