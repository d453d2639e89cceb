import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.backends import select
from eegsieve.checking import references as ref
from mixtures import with_white_noise
from support import assert_close

TRANSFORMS = ["dwt", "swt", "wpt"]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("n_times", "wavelet", "level"), [(151, "bior3.9", 6), (4097, "sym2", 4), (88_373, "db4", 5)]
)
def test_forward_inverse_and_denoise_on_eeg(
    transform, n_times, wavelet, level, eeg, compute, dtype
):
    x = eeg[: 1 if n_times > 5000 else 3, :n_times]
    result = getattr(es, transform)(x.astype(dtype), wavelet, level, **compute)
    expected = ref.coefficients(x[-1], wavelet, level, transform)
    assert_close(np.concatenate([node[-1] for node in result]), np.concatenate(expected))
    assert_close(getattr(es, f"i{transform}")(result, **compute), x)
    denoised = es.wavelet_denoise(x.astype(dtype), wavelet, level, transform, **compute)
    assert_close(denoised, ref.wavelet_denoise(x, wavelet, level, transform))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(
    ("threshold", "mode"), [(4.0, "soft"), (4.0, "hard"), ("universal", "hard")]
)
def test_thresholds(transform, threshold, mode, bonn, compute):
    result = es.wavelet_denoise(bonn, "coif2", 4, transform, threshold, mode, **compute)
    assert_close(result, ref.wavelet_denoise(bonn, "coif2", 4, transform, threshold, mode))


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("rule", ["sure", "bayes", "minimax"])
def test_rules_follow_their_formulas_on_eeg(rule, transform, eeg, compute, dtype):
    for n_times in (31, 151, 20_011):
        x = with_white_noise(eeg[:2, :n_times], 5, np.random.default_rng(0)).astype(dtype)
        result = es.wavelet_denoise(x, "sym4", 4, transform, rule, **compute)
        assert_close(result, ref.wavelet_denoise(x.astype(float), "sym4", 4, transform, rule))


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_bayes_matches_scikit_image(mode, eeg, backend):
    from skimage.restoration import denoise_wavelet

    x = with_white_noise(eeg[0, :4097], 5, np.random.default_rng(0))
    expected = denoise_wavelet(x, wavelet="db4", mode=mode, wavelet_levels=5, method="BayesShrink")
    assert_close(es.wavelet_denoise(x, "db4", 5, "dwt", "bayes", mode, **backend), expected)


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0.1, 30), st.booleans())
def test_sure_has_the_least_risk_of_any_threshold(backend, n, share, size, has_ties):
    rng = np.random.default_rng(n)
    x = rng.normal(size=n) + size * rng.normal(size=n) * (rng.random(n) < share)
    x = x.round(1) if has_ties else x
    chosen = select(**backend)
    [found] = chosen.sure_thresholds(chosen.take(x[None]), chosen.take(np.ones(1))).tolist()
    highest = np.sqrt(2 * np.log(n))
    tried = np.r_[found, np.linspace(0, highest, 50), abs(x[abs(x) < highest])][:, None]
    risks = (np.minimum(x**2, tried**2) - 2 * (abs(x) <= tried)).sum(axis=1)
    assert found <= highest
    assert risks[0] <= risks.min() + 1e-9 * n


@pytest.mark.parametrize("rule", ["sure", "bayes", "minimax"])
@pytest.mark.filterwarnings("error")
def test_rules_ignore_the_unit_and_keep_flat_signals(rule, bonn, backend):
    expected = es.wavelet_denoise(bonn[0], threshold=rule)
    for scale in (1e-170, 1e170):
        result = es.wavelet_denoise(scale * bonn[0], threshold=rule, **backend)
        assert_close(result / scale, expected)
    flat = np.repeat([[0.0], [7.0]], 1001, axis=1)
    np.testing.assert_allclose(es.wavelet_denoise(flat, threshold=rule, **backend), flat)


def test_single_precision_denoising_bears_an_offset(unfiltered, compute):
    x = unfiltered.astype(np.float32)
    error = es.wavelet_denoise(x, **compute) - ref.wavelet_denoise(x.astype(float))
    assert (abs(error).max(axis=1) <= 16 * np.spacing(abs(x).max(axis=1))).all()


def test_every_discrete_wavelet(noise, backend):
    x = noise[:1, :333]
    for wavelet in pywt.wavelist(kind="discrete"):
        for transform in ("dwt", "swt"):
            result = es.wavelet_denoise(x, wavelet, 2, transform, 5.0, **backend)
            assert_close(result, ref.wavelet_denoise(x, wavelet, 2, transform, 5.0))


@pytest.mark.parametrize("n_times", [151, 4097, 88_373])
def test_modwt_is_circular_and_keeps_the_energy(n_times, eeg, compute, dtype):
    x = eeg[0, :n_times]
    result = es.modwt(x.astype(dtype), "db3", 3, **compute)
    # Eight turns of the circle are a length that PyWavelets accepts.
    expected = pywt.swt(np.tile(x, 8), "db3", 3, trim_approx=True, norm=True)
    assert_close(np.array(result.coeffs), np.array(expected)[:, :n_times])
    assert np.square(result.coeffs).sum() == pytest.approx(x @ x, rel=1e-5)
    assert_close(es.imodwt(result, **compute), x)


@pytest.mark.parametrize("transform", ["dwt", "swt", "modwt"])
def test_bands_match_pywavelets(transform, bonn, compute, dtype):
    x = bonn[:2, :4096].copy()
    expected = (
        pywt.mra(x, "sym2", 4, transform="dwt", mode="symmetric")
        if transform == "dwt"
        else pywt.mra(x, "sym2", 4)
    )
    assert_close(
        es.wavelet_bands(x.astype(dtype), "sym2", 4, transform, **compute), np.stack(expected, 1)
    )


@given(
    st.integers(1, 3000),
    st.integers(1, 12),
    st.sampled_from(["haar", "db4", "bior3.9"]),
    st.sampled_from([*TRANSFORMS, "modwt"]),
)
def test_any_length_and_level_comes_back(backend, n_times, level, wavelet, transform):
    x = np.random.default_rng(n_times).normal(size=(2, n_times))
    level = min(level, 7) if transform == "wpt" else level
    nodes = getattr(es, transform)(x, wavelet, level, **backend)
    assert len(nodes) == (2**level if transform == "wpt" else level + 1)
    assert_close(getattr(es, f"i{transform}")(nodes, **backend), x)
    assert_close(es.wavelet_denoise(x, wavelet, level, transform, 0.0, **backend), x)


def test_deep_levels_match_pywavelets(noise, compute):
    assert_close(
        es.wavelet_denoise(noise, "db2", 12, **compute), ref.wavelet_denoise(noise, "db2", 12)
    )


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_zero_threshold_on_zeros_is_zero(mode, backend):
    assert not es.wavelet_denoise(np.zeros(100), mode=mode, **backend).any()


def test_errors(noise):
    with pytest.raises(ValueError, match="Did you mean 'sym4'"):
        es.dwt(noise, "symm4")
    with pytest.raises(ValueError, match="iswt takes the result of swt"):
        es.iswt(es.dwt(noise))
    cut = es.dwt(noise)
    cut.coeffs[2] = cut[2][:, 1:]
    with pytest.raises(ValueError, match="Keep those that dwt returned"):
        es.idwt(cut)


@pytest.mark.parametrize(
    "rebuild",
    [
        lambda x, wavelet: es.idwt(es.dwt(x, wavelet, 2)),
        lambda x, wavelet: es.imodwt(es.modwt(x, wavelet, 2)),
        lambda x, wavelet: es.wavelet_bands(x, wavelet, 2),
        lambda x, wavelet: es.wavelet_denoise(x, wavelet, 2),
        lambda x, wavelet: es.clean(x, es.steps.WaveletDenoise(wavelet=wavelet, level=2)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_only_dmey_gets_a_warning(rebuild, noise):
    with pytest.warns(UserWarning, match="dmey does not reconstruct"):
        rebuild(noise, "dmey")
    for wavelet in set(pywt.wavelist(kind="discrete")) - {"dmey"}:
        rebuild(noise[0, :600], wavelet)
