"""Clean and decompose EEG in bulk.

Arrays are (..., n_times), or (..., n_channels, n_times) for methods that work across channels.
Every method takes `backend`, `device` and `n_threads`.

The public interface is `__all__` here and in the modules that it names. The rest is private.
"""

import lazy_loader as _lazy_loader

from eegsieve._base import moved as _moved
from eegsieve._base import version as _version

_moved.keep_importable()

# The names in __init__.pyi load on first use, so that importing the package costs nothing.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return _version.__version__ if name == "__version__" else _load(name)
