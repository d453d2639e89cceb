"""The tables of Elshekhdri 2023, from the first record of each Bonn set."""

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies.compare import BONN_THRESHOLDS


def published(data, name):
    table = pd.read_csv(data.parent / f"reference/bonn_{name}.csv")
    return table.set_index(list(table.columns[:3])).sort_index()


def denoised(bonn, transform, wavelet, **compute):
    x = bonn[:, :4096] if transform == "swt" else bonn
    return x, es.wavelet_denoise(x, wavelet, 4, transform, BONN_THRESHOLDS[transform], **compute)


@pytest.mark.parametrize(
    ("transform", "largest", "median"), [("dwt", 0.1, 0.1), ("wpt", 0.1, 0.1), ("swt", 3.4, 0.07)]
)
def test_denoising(transform, largest, median, bonn, data, backend):
    table = published(data, "denoising")
    percent = [
        100
        * abs(
            es.metrics.mse(*denoised(bonn, transform, w, **backend))
            / table.loc[transform, w, "mse"]
            - 1
        )
        for w in ("haar", "sym2", "coif2")
    ]
    assert round(np.max(percent), 1) <= largest
    assert round(np.median(percent), 2) <= median


@pytest.mark.parametrize("method", ["dwt", "modwt", "vmd"])
def test_correlations_of_the_components(method, bonn, data, backend):
    x, table = denoised(bonn, "swt", "sym2")[1], published(data, "decomposition")
    if method == "vmd":  # sets A to D
        x, names = x[:4], [f"imf{k}" for k in range(5, 0, -1)]
        parts = es.vmd(x, 5, 1000, 0.01, **backend).modes
    else:
        names = ["approx", "detail4", "detail3", "detail2", "detail1"]
        parts = es.wavelet_bands(x, "sym2", 4, method, **backend)
    expected = np.array([table.loc[method, name, "corrcoef"] for name in names]).T[: len(x)]
    np.testing.assert_allclose(es.metrics.correlation(x[:, None], parts), expected, atol=0.02)
