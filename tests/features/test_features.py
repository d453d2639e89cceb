import warnings

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import eegsieve as es
from eegsieve import features
from eegsieve.checking import references as ref
from support import assert_close, load_nolds

SCALARS = [
    "sample_entropy",
    "approximate_entropy",
    "multiscale_entropy",
    "hurst",
    "dfa",
    "correlation_dimension",
]


def test_entropies_and_hjorth_match_antropy(bonn, eeg, simd, dtype):
    import antropy

    for given_x, m in ((bonn[:3, :1281].astype(dtype), 2), (eeg[:2, :777].astype(dtype), 3)):
        x = given_x.astype(float)
        assert_close(
            features.sample_entropy(given_x, m, **simd), [antropy.sample_entropy(r, m) for r in x]
        )
        assert_close(
            features.approximate_entropy(given_x, m, **simd), [antropy.app_entropy(r, m) for r in x]
        )
        expected = np.column_stack([x.var(axis=1), *antropy.hjorth_params(x)])
        assert_close(
            features.hjorth(given_x, **simd), expected, 1e-9 if dtype == np.float64 else 1e-6
        )
    x = bonn[0].astype(dtype)
    coarse = [x[: 4097 // k * k].reshape(-1, k).mean(axis=1, dtype=float) for k in range(1, 21)]
    expected = np.mean([antropy.sample_entropy(c, 2, 0.15 * bonn[0].std()) for c in coarse])
    assert_close(features.multiscale_entropy(x, **simd), expected)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_dfa_and_dimension_match_nolds(order, bonn, simd, dtype):
    nolds, x = load_nolds(), bonn[order, :1001]
    expected = nolds.dfa(x, range(50, 501, 20), order=order, fit_exp="poly")
    assert_close(features.dfa(x.astype(dtype), order, **simd), expected)
    expected = nolds.corr_dim(x, order, lag=order - 1, fit="poly")
    assert_close(
        features.correlation_dimension(x.astype(dtype), order, lag=order - 1, **simd), expected
    )


@given(st.lists(st.integers(-2, 2), min_size=4, max_size=60), st.integers(1, 2))
def test_approximate_entropy_by_its_definition(simd, values, m):
    x = np.array(values, dtype=float)

    def phi(size):
        templates = np.lib.stride_tricks.sliding_window_view(x, size)
        return np.log(
            (abs(templates[:, None] - templates).max(axis=2) <= 0.77 * x.std()).mean(axis=1)
        ).mean()

    with warnings.catch_warnings(action="ignore", category=features.FeatureWarning):
        assert features.approximate_entropy(x, m, 0.77, **simd) == pytest.approx(
            phi(m) - phi(m + 1), abs=1e-12
        )


@pytest.mark.parametrize("method", ["differences", "wavelet", "regression"])
@pytest.mark.parametrize("exponent", [0.3, 0.5, 0.8])
def test_hurst_of_fractional_brownian_motion(method, exponent, backend):
    lags = np.arange(1281.0)  # circulant embedding, after Davies and Harte
    covariance = (
        (lags + 1) ** (2 * exponent) - 2 * lags ** (2 * exponent) + abs(lags - 1) ** (2 * exponent)
    ) / 2
    gains = np.sqrt(np.fft.rfft(np.r_[covariance, covariance[-2:0:-1]]).real)
    steps = np.fft.irfft(np.fft.rfft(np.random.default_rng(0).normal(size=(100, 2560))) * gains)[
        :, :1280
    ]
    assert features.hurst(steps.cumsum(axis=1), method, **backend).mean() == pytest.approx(
        exponent, abs=0.05
    )


def by_scipy(x, power):
    return [
        x.mean(),
        x.std(),
        stats.skew(x),
        stats.kurtosis(x, fisher=False),
        stats.entropy(power, base=2),
    ]


def test_the_full_set_is_what_its_names_say(eeg, simd):
    values = dict(zip(features.names(), features.extract(eeg[0, :1280], 500, **simd), strict=True))
    scaled = (eeg[0, :1280] - eeg[0, :1280].min()) / np.ptp(eeg[0, :1280])
    beta = ref.elliptic(scaled, 500, 13, 30)
    density, imf = signal.welch(beta, 500)[1], es.emd(beta).imfs[1]
    with warnings.catch_warnings(action="ignore"):
        nodes = np.concatenate(pywt.wavedec(beta, "db4", level=9))
        energy = abs(signal.hilbert(imf)) ** 2
    views = {
        "psd": (density, density),
        "wavelet": (nodes, nodes**2),
        "imf2": (imf, imf**2),
        "hilbert2": (energy, energy),
    }
    for view, arguments in views.items():
        got = [
            values[f"beta/{view}/{name}"]
            for name in ("mean", "sd", "skewness", "kurtosis", "entropy")
        ]
        np.testing.assert_allclose(got, by_scipy(*arguments), rtol=1e-7)
    assert values["dfa/order3"] == pytest.approx(features.dfa(scaled, 3))
    assert values["hjorth/activity"] == pytest.approx(scaled.var())


@pytest.mark.parametrize("name", [*SCALARS, "hjorth"])
@pytest.mark.parametrize(
    ("x", "message"),
    [(np.full(600, 3.3), "flat"), (np.array([1.0]), "needs")],
    ids=["flat", "short"],
)
def test_flat_or_short_gives_zero_and_a_note(name, x, message):
    with pytest.warns(features.FeatureWarning, match=message):
        assert not np.any(getattr(features, name)(x))


def test_no_match_gives_the_upper_bound():
    with pytest.warns(features.FeatureWarning, match="upper bound"):
        assert features.sample_entropy(np.arange(10.0), r=0.1) == pytest.approx(np.log(28))


@pytest.mark.filterwarnings("ignore::eegsieve.features.FeatureWarning")
@pytest.mark.parametrize(("n_times", "sfreq"), [(3, 250), (70, 50), (600, 80)])
def test_transformer_names_its_finite_columns(n_times, sfreq):
    x = np.random.default_rng(0).normal(size=(3, 2, n_times))
    x[1, 0] = 0
    table = (
        features.FeatureTransformer(sfreq, ["C3", "C4"])
        .set_output(transform="pandas")
        .fit_transform(x)
    )
    assert table.shape == (3, 626)
    assert "C3/alpha/psd/skewness" in table
    assert np.isfinite(table.to_numpy()).all()
    assert table["C4/hjorth/mobility"][2] == pytest.approx(features.hjorth(x[2, 1])[1])
