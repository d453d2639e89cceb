"""The steps of a recipe, and what it takes to write one.

A step's settings are the keys of its table in a TOML file.
"""

from eegsieve.recipes.engine.findings import Findings
from eegsieve.recipes.engine.step import Operator, Step
from eegsieve.recipes.steps.artifacts import RemoveArtifacts
from eegsieve.recipes.steps.bad_channels import FindBadChannels, InterpolateBads
from eegsieve.recipes.steps.decompositions import AdaptiveFilter, VmdDenoise, WaveletDenoise
from eegsieve.recipes.steps.filters import Butterworth, Elliptic, Fir, Notch, Savgol, Wiener
from eegsieve.recipes.steps.levels import ClipPercentiles, Detrend, ScaleRange
from eegsieve.recipes.steps.marks import MarkArtifacts
from eegsieve.recipes.steps.spatial import CommonAverage, Rereference, Sphara
from eegsieve.recipes.steps.times import Crop, Resample

__all__ = [
    "AdaptiveFilter",
    "Butterworth",
    "ClipPercentiles",
    "CommonAverage",
    "Crop",
    "Detrend",
    "Elliptic",
    "FindBadChannels",
    "Findings",
    "Fir",
    "InterpolateBads",
    "MarkArtifacts",
    "Notch",
    "Operator",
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
