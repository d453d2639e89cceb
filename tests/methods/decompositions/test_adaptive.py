import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

NATIVE_ONLY = ["emd", "memd", "svmd"]
every_decomposition = pytest.mark.parametrize(
    "decomposition", ["vmd", "wavelet", "ewt", *NATIVE_ONLY]
)


@every_decomposition
def test_adaptive_filters_weigh_by_correlation(decomposition, eeg, backend, dtype):
    x = eeg[:3, :1280].astype(dtype)
    parts = {
        "vmd": lambda: es.vmd(x, 9).modes,
        "wavelet": lambda: ref.wavelet_bands(x.astype(float), "bior3.9", 9, "dwt"),
        "emd": lambda: es.emd(x, 5).imfs,
        "memd": lambda: es.memd(x, 5).imfs,
        "svmd": lambda: es.svmd(x).modes,
        "ewt": lambda: es.ewt(x, 9).modes,
    }[decomposition]()
    options = backend | {"backend": "auto"} if decomposition in NATIVE_ONLY else backend
    expected = np.array(list(map(ref.adaptive_sum, x, parts)))
    assert_close(es.adaptive_filter(x, decomposition, **options), expected, 1e-6, 1e-3)
    gains = [np.linalg.lstsq(fit[:, None], row)[0] for fit, row in zip(expected, x, strict=True)]
    assert_close(
        es.adaptive_filter(x, decomposition, rescale=True, **options), gains * expected, 1e-6, 1e-3
    )


@every_decomposition
def test_adaptive_filter_of_silence_is_silence(decomposition):
    assert not es.adaptive_filter(np.zeros(300), decomposition, rescale=True).any()


@every_decomposition
def test_the_step_equals_the_function_on_epochs_and_when_saved(decomposition, eeg, tmp_path):
    x = eeg[:4, :1500].reshape(4, 3, 500).swapaxes(0, 1)
    step = es.steps.AdaptiveFilter(decomposition=decomposition)
    expected = [es.adaptive_filter(epoch, decomposition, rescale=True) for epoch in x]
    assert_close(es.clean(x, step, 500), np.array(expected))
    es.fit(x[0], step, 500).save(tmp_path / "cleaner.npz")
    assert_close(es.Cleaner.load(tmp_path / "cleaner.npz").apply(x[1]), expected[1])


def test_a_bad_channel_does_not_steer_the_multivariate_step(eeg):
    x = eeg[:4, :1001] * [[1], [1], [1e4], [1]]
    recording = es.Recording(x, 500, ["C3", "C4", "Cz", "Pz"], bads=["Cz"])
    cleaned = es.clean(recording, es.steps.AdaptiveFilter(decomposition="memd")).data
    assert_close(cleaned[[0, 1, 3]], es.adaptive_filter(x[[0, 1, 3]], "memd", rescale=True))


def test_the_multivariate_step_takes_a_long_signal_in_stretches(eeg):
    x = es.butterworth(np.resize(eeg, (3, 70_001)), 500, 1, 40)
    cleaned = es.clean(x, es.steps.AdaptiveFilter(decomposition="memd"), 500)
    first = es.adaptive_filter(x[:, : 35_000 + 1025], "memd", rescale=True)
    assert_close(cleaned[:, :30_000], first[:, :30_000])
