"""The steps of a recipe. docs/recipes.md lists their settings."""

from eegsieve.recipes.channel_steps import FindBadChannels, InterpolateBads, Rereference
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
    MarkArtifacts,
    Notch,
    RemoveArtifacts,
    Resample,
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
    "FindBadChannels",
    "Fir",
    "InterpolateBads",
    "MarkArtifacts",
    "Notch",
    "RemoveArtifacts",
    "Rereference",
    "Resample",
    "Savgol",
    "ScaleRange",
    "Sphara",
    "Step",
    "VmdDenoise",
    "WaveletDenoise",
    "Wiener",
]
