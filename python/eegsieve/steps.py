"""The steps of a recipe. docs/recipes.md lists their settings."""

from eegsieve.recipes.step import Step
from eegsieve.recipes.steps import (
    AdaptiveFilter,
    Butterworth,
    ClipPercentiles,
    CommonAverage,
    Crop,
    Detrend,
    Elliptic,
    Fir,
    Notch,
    RemoveArtifacts,
    Savgol,
    ScaleRange,
    Sphara,
    VmdDenoise,
    WaveletDenoise,
    Wiener,
)

__all__ = [
    "AdaptiveFilter",
    "Butterworth",
    "ClipPercentiles",
    "CommonAverage",
    "Crop",
    "Detrend",
    "Elliptic",
    "Fir",
    "Notch",
    "RemoveArtifacts",
    "Savgol",
    "ScaleRange",
    "Sphara",
    "Step",
    "VmdDenoise",
    "WaveletDenoise",
    "Wiener",
]
