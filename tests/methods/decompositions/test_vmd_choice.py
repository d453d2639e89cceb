from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from mixtures import KINDS, mixture, with_white_noise
from support import assert_close

auto = partial(es.vmd_denoise, n_modes="auto", alpha="auto")


@pytest.fixture(scope="module")
def truth(eeg):
    return es.butterworth(es.resample(eeg, 500, 250), 250, 0.5, 40)[:, 5000:10_003]


@pytest.fixture(scope="module")
def noisy(truth):
    return with_white_noise(truth[:4], 5, np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("snr", [10, 20])
def test_it_counts_narrow_components(kind, snr):
    rng, counts = np.random.default_rng(7), np.repeat(np.arange(2, 9), 10)
    x = np.array([mixture(kind, count, 250, 2500, 6, rng) for count in counts])
    assert np.mean(es.choose_vmd(with_white_noise(x, snr, rng), 250).n_modes == counts) >= 0.9


@pytest.mark.parametrize("snr", [10, 20])
def test_it_counts_modulated_tones_3_hz_apart(snr):
    rng, counts = np.random.default_rng(1), np.repeat(np.arange(2, 9), 20)
    x = np.array([mixture("modulated tones", count, 250, 5000, 3, rng) for count in counts])
    assert np.mean(es.choose_vmd(with_white_noise(x, snr, rng), 250).n_modes == counts) >= 0.9


@pytest.mark.parametrize(
    ("size", "hertz"), [(3, 50), (30, 50), (30, 49.87), (300, 60.1), (30, 100)]
)
def test_a_mains_line_gets_one_mode_and_hides_no_rhythm(size, hertz, compute, dtype):
    waves = np.sin(2 * np.pi * np.outer([4, 10, 21, hertz], np.arange(2501) / 250) + 1)
    quiet = with_white_noise(waves[:3].sum(axis=0), 20, np.random.default_rng(0))
    x = np.array([quiet + size * waves[3], quiet]).astype(dtype)
    choice = es.choose_vmd(x, 250, **compute)
    assert choice.n_modes.tolist() == [4, 3]
    found = es.vmd(x[0], 4, choice.alpha[0], init=choice.frequencies[0, :4], sfreq=250)
    np.testing.assert_allclose(found.frequencies, [4, 10, 21, hertz], atol=0.4)


def test_eeg_keeps_its_modes_beside_a_mains_line(truth):
    hum = 20 * truth.std() * np.sin(2 * np.pi * 50 * np.arange(truth.shape[1]) / 250)
    alone, beside = (es.choose_vmd(x, 250).n_modes for x in (truth, truth + hum))
    assert abs(np.mean(beside - 1 - alone)) < 0.75
    assert es.choose_vmd(truth + hum, 250, multivariate=True).n_modes >= 3


@pytest.mark.parametrize("hertz", [50, 50.1, 50.8, 59.5, 100])
@pytest.mark.parametrize("n_times", [300, 1000, 2500])
def test_a_lone_line_is_one_mode(hertz, n_times):
    assert es.choose_vmd(np.sin(2 * np.pi * hertz * np.arange(n_times) / 250 + 1), 250).n_modes == 1


def test_the_choice_starts_a_vmd_that_parts_the_tones(compute):
    tones = np.sin(2 * np.pi * np.outer([6, 11, 27, 80], np.arange(2501) / 250))
    x = with_white_noise(tones.sum(axis=0), 15, np.random.default_rng(0))
    choice = es.choose_vmd(x, 250, **compute)
    assert choice.alpha == choice.alphas[choice.risks.argmin()]
    start = choice.frequencies[: choice.n_modes]
    modes = es.vmd(x, choice.n_modes, choice.alpha, init=start, sfreq=250).modes
    assert es.metrics.correlation(modes, tones).min() > 0.99


@pytest.mark.parametrize("snr", [0, 5, 10])
def test_auto_is_closer_to_the_truth_than_defaults_and_wavelets(snr, truth):
    x = with_white_noise(truth, snr, np.random.default_rng(1))
    others = [es.vmd_denoise(x, 250)]
    for rule in ("universal", "minimax", "sure", "bayes"):
        others += [es.wavelet_denoise(x, transform=kind, threshold=rule) for kind in ("swt", "dwt")]
    best_other = max(es.metrics.snr(truth, each).mean() for each in others)
    assert es.metrics.snr(truth, auto(x, 250)).mean() > best_other


def test_backends_precisions_units_and_batches_agree(noisy, compute, dtype):
    expected, chosen = auto(noisy, 250), es.choose_vmd(noisy, 250)
    x = (1e-6 * noisy[1:3]).astype(dtype)
    assert_close(1e6 * auto(x, 250, n_threads=1, **compute), expected[1:3], 1e-6, 1e-3)
    choice = es.choose_vmd(x, 250, **compute)
    np.testing.assert_array_equal(choice.n_modes, chosen.n_modes[1:3])
    np.testing.assert_array_equal(choice.alpha, chosen.alpha[1:3])


def test_given_settings_and_shared_choices(noisy, backend):
    assert (es.choose_vmd(noisy, 250, n_modes=3, **backend).n_modes == 3).all()
    assert (es.choose_vmd(noisy, 250, alpha=500, **backend).alpha == 500).all()
    assert es.choose_vmd(noisy, 250, max_modes=2, **backend).n_modes.max() == 2
    assert not es.choose_vmd(noisy, 250, dc=True, **backend).frequencies[:, 0].any()
    shared = es.choose_vmd(noisy.reshape(2, 2, -1), 250, multivariate=True, **backend)
    assert shared.n_modes.shape == (2,)


@given(st.integers(2, 3000), st.sampled_from([0, 1]), st.sampled_from([0, 1e5]))
def test_any_length_keeps_its_mean_and_gains_no_energy(simd, n_times, spread, level):
    x = level + spread * np.random.default_rng(n_times).normal(size=n_times).cumsum()
    result = auto(x, 250, **simd)
    assert result.mean() == pytest.approx(x.mean(), abs=1e-8)
    assert result.std() <= x.std() + 1e-8
    assert 1 <= es.choose_vmd(x, 250, **simd).n_modes <= 12


@pytest.mark.usefixtures("data")  # the margin is that of real EEG
def test_the_recipe_takes_off_noise_that_a_band_pass_leaves(truth, noisy):
    errors = [es.clean(noisy, name, 250) - truth[:4] for name in ("vmd-auto", "butterworth")]
    assert errors[0].std() < 0.9 * errors[1].std()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: es.vmd(x, "auto"), "choose_vmd gives them"),
        (lambda x: auto(x, 250, tau=0.1), "'auto' needs tau=0"),
        (lambda x: auto(x, 250, init="peaks"), "Leave init out"),
        (lambda x: es.steps.VmdDenoise(n_modes="best"), "n_modes must be a number or 'auto'"),
        (lambda x: es.choose_vmd(x, None), "pass sfreq"),
    ],
)
def test_errors(call, message, noise):
    with pytest.raises(ValueError, match=message):
        call(noise)
