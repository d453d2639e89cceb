"""The module paths that released pickles name, and where their contents are now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Below `eegsieve`. The empty path is the package itself, which has every public name.
MOVED = {
    "_checks": "_base.checks",
    "_epochs": "recording.epochs",
    "_recording": "",
    "methods.adaptive": "methods.decompositions.adaptive",
    "methods.bad_channels": "methods.spatial.bad_channels",
    "methods.emd": "methods.decompositions.emd",
    "methods.ensembles": "methods.decompositions.ensembles",
    "methods.filters": "methods.filters.temporal",
    "methods.hilbert": "methods.decompositions.hilbert",
    "methods.interpolation": "methods.spatial.interpolation",
    "methods.levels": "methods.filters.levels",
    "methods.referencing": "methods.spatial.referencing",
    "methods.resampling": "methods.filters.resampling",
    "methods.sphara": "methods.spatial.sphara",
    "methods.vmd": "methods.decompositions.vmd",
    "methods.vmd_choice": "methods.decompositions.vmd_choice",
    "methods.wavelets": "",
    "batch.manifest": "batch.output.manifest",
    "recipes.channel_steps": "steps",
    "recipes.step": "steps",
    "recipes.steps": "steps",
}


def forwarder(old_name: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that has moved, or whose name a package has taken."""
    new_name = f"eegsieve.{MOVED[old_name.removeprefix('eegsieve.')]}".rstrip(".")

    def find(name: str) -> Any:
        is_package = "__path__" in vars(sys.modules[old_name])
        if name.startswith("__") or (is_package and find_spec(f"{old_name}.{name}")):
            raise AttributeError(f"module {old_name!r} has no attribute {name!r}")
        return getattr(import_module(new_name), name)

    return find


class _Finder:
    """Python asks it last, for the modules that have no file."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == "eegsieve" and path in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = forwarder(module.__name__)


def keep_importable() -> None:
    sys.meta_path.append(_Finder())
