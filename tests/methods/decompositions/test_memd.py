import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

TIME = np.arange(2501) / 250


@pytest.mark.parametrize(("n_channels", "n_times"), [(3, 4099), (4, 2500), (9, 2049)])
def test_imfs_match_modewise_away_from_the_ends(n_channels, n_times, eeg, simd):
    """The lengths end just after a stretch, and the channels do not fill the vectors."""
    x = es.butterworth(eeg[:n_channels, : 2 * n_times : 2], 250, 1, 40).astype(np.float32)
    expected = ref.modewise_joint_imfs(x.astype(float), 2, 2)[..., 900:-900]
    for dtype in (np.float32, np.float64):
        imfs = es.memd(x.astype(dtype), 2, tol=0, max_sifts=2, **simd).imfs
        assert imfs.dtype == dtype
        assert_close(imfs[..., 900:-900], expected, 1e-8)


@pytest.mark.parametrize("n_times", [37, 2048, 6145])
def test_one_channel_is_sifted_as_by_emd_ends_and_all(n_times, eeg, simd):
    x, rule = eeg[:1, :n_times], {"tol": 0, "max_sifts": 4, **simd}
    assert_close(es.memd(x, 8, **rule).imfs, es.emd(x, 8, **rule).imfs)


@pytest.mark.parametrize("n_channels", [2, 3, 7, 40])
def test_a_rhythm_has_the_same_imf_in_every_channel(n_channels):
    rng = np.random.default_rng(n_channels)
    phases = rng.uniform(0, 2 * np.pi, (n_channels, 3, 1))
    sizes = rng.uniform(0.7, 1.3, (n_channels, 3, 1))
    sizes[0, 0] = 0  # so that `emd` gives this channel's second rhythm as its first IMF
    parts = sizes * np.sin(2 * np.pi * np.outer([30, 9, 2], TIME) + phases)
    imfs = es.memd(parts.sum(axis=1), 3).imfs
    assert (imfs - parts)[..., 250:-250].std(axis=-1).max() < 0.1


def test_eeg_sums_to_its_imfs_whatever_the_batch_threads_or_unit(eeg, simd):
    x = eeg[:10, :4500].reshape(2, 5, -1)
    together = es.memd(x, 6, **simd)
    assert together.converged.all()
    assert together.n_sifts.shape == (2, 5, 6)
    assert_close(together.imfs.sum(axis=2) + together.residual, x, 1e-12)
    for n_threads in (1, 2):
        alone = es.memd(2.0**-600 * x[1], 6, n_threads=n_threads, **simd)
        np.testing.assert_array_equal(2.0**600 * alone.imfs, together.imfs[1])


@given(st.integers(1, 5), st.lists(st.integers(-3, 3), min_size=1, max_size=60), st.integers(1, 9))
def test_plateaus_and_tiny_signals(simd, n_channels, values, n_directions):
    x = np.array([np.roll(values, shift) for shift in range(n_channels)])
    result = es.memd(x, n_directions=n_directions, max_sifts=20, **simd)
    np.testing.assert_allclose(result.imfs.sum(axis=1) + result.residual, x, atol=1e-9)


def test_flat_channels_have_no_imf():
    result = es.memd(np.full((3, 100), 7.0))
    assert not result.n_imfs.any()
    assert (result.residual == 7).all()


def test_a_tensor_gives_tensors_and_a_hilbert_spectrum():
    x = torch.from_numpy(np.sin(2 * np.pi * 20 * TIME + np.arange(3)[:, None]))
    spectrum = es.hilbert_spectrum(es.memd(x), 250)
    assert spectrum.frequencies[spectrum.marginal.argmax(1)].tolist() == [20] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: es.memd(TIME), "n_channels, n_times"),
        (lambda: es.memd([TIME], n_directions=0), "n_directions must be"),
        (lambda: es.memd([TIME], backend="torch"), "no torch kernel"),
        (lambda: es.memd([TIME, TIME * np.nan]), "NaN at channel 1"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
