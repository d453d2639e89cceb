"""Features of signals (..., n_times), in float64: those of Kaya 2026.

A flat or too-short signal gives 0, with a `FeatureWarning`. No feature is ever NaN.
"""

from typing import Any

from eegsieve.features._common import FeatureWarning
from eegsieve.features._dynamics import correlation_dimension, dfa, hjorth, hurst
from eegsieve.features._entropy import approximate_entropy, multiscale_entropy, sample_entropy
from eegsieve.features._set import band_statistics, extract, names, statistics

__all__ = [
    "FeatureTransformer",
    "FeatureWarning",
    "approximate_entropy",
    "band_statistics",
    "correlation_dimension",
    "dfa",
    "extract",
    "hjorth",
    "hurst",
    "multiscale_entropy",
    "names",
    "sample_entropy",
    "statistics",
]


def __getattr__(name: str) -> Any:
    if name != "FeatureTransformer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from eegsieve.features._transformer import FeatureTransformer  # imports scikit-learn

    return FeatureTransformer
