"""The figures of the report. Each function returns a Matplotlib Figure, for `savefig`.

`signals` maps a label, such as "before" or "after", to microvolts of shape (n_channels, n_times).
"""

from eegsieve.report.plot import (
    accuracy,
    band_power,
    hilbert_spectrum,
    modes,
    per_subject,
    ranking,
    spectra,
    sweep,
    throughput,
    traces,
)
from eegsieve.report.scalp_maps import patterns

__all__ = [
    "accuracy",
    "band_power",
    "hilbert_spectrum",
    "modes",
    "patterns",
    "per_subject",
    "ranking",
    "spectra",
    "sweep",
    "throughput",
    "traces",
]
