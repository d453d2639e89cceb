"""Lists the public interface."""

import inspect
from importlib import import_module

import eegsieve as es

MODULES = ["", ".metrics", ".features", ".steps", ".plot", ".nn", ".compat.vmdpy"]


def public_objects():
    """Functions, classes and constants, by their dotted names."""
    found = {}
    for suffix in MODULES:
        module = import_module(es.__name__ + suffix)
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def own_members(kind):
    """The public methods and properties that a class does not inherit from another library."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(es.__name__)]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    members = {name: inspect.getattr_static(kind, name) for name in sorted(names)}
    kinds = property | staticmethod | classmethod
    return {
        name: getattr(kind, name)
        for name, member in members.items()
        if inspect.isfunction(member) or isinstance(member, kinds)
    }


def callables():
    """Every public function, class and method."""
    found = {name: value for name, value in public_objects().items() if callable(value)}
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            members = own_members(kind).items()
            found |= {f"{name}.{key}": member for key, member in members if callable(member)}
    return found


def parameters_of(target):
    if inspect.isclass(target) and issubclass(target, Exception) and "__init__" not in vars(target):
        return []
    parameters = inspect.signature(target).parameters.values()
    return [each for each in parameters if each.name != "self" and not each.name.startswith("_")]
