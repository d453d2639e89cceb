"""Clean and decompose EEG in bulk.

Arrays are (..., n_times), or (..., n_channels, n_times) for methods that work across channels.
Every method takes `backend="auto"|"native"|"torch"`, `device=` and `n_threads=`.

The public interface is `__all__` here and in the modules that it names. The rest is private.
"""

from importlib import import_module as _import_module
from typing import Any

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "_checks": "TooShortError",
    "_recording": "Event OtherChannel Recording",
    "batch.manifest": "FileResult",
    "batch.run": "RunResult clean_files decompose_files",
    "io.reading": "read",
    "io.source": "ReadError",
    "io.writing": "write",
    "methods.adaptive": "adaptive_filter",
    "methods.emd": "EMDResult emd",
    "methods.filters": "butterworth elliptic fir notch savgol wiener",
    "methods.levels": "clip_percentiles common_average detrend scale_range",
    "methods.sphara": "sphara sphara_mesh",
    "methods.vmd": "VMDResult vmd vmd_denoise",
    "methods.wavelets": "WaveletCoefficients dwt idwt imodwt iswt iwpt modwt swt wavelet_bands "
    "wavelet_denoise wpt",
    "_epochs": "EpochSet make_epochs",
    "report.page": "write_report",
    "studies.classify": "classify",
    "studies.cohort": "StudyResult",
    "studies.compare": "compare",
    "studies.feature_table": "feature_table",
    "studies.verify": "verify",
    "studies.bench": "bench",
    "recipes.clean": "clean",
    "recipes.recipe": "Recipe",
    "recipes.transformer": "RecipeTransformer",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = {
    "compat": "compat",
    "features": "features",
    "metrics": "metrics",
    "plot": "report.plot",
    "steps": "recipes.steps",
}

__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name in _MODULES:
        return _import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
