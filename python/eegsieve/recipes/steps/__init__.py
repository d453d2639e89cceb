"""A module for each family of steps, with each step beside its operators."""

from collections.abc import Iterator
from importlib import import_module

from eegsieve._base import checks
from eegsieve._base.moved import forwarder
from eegsieve.recipes.engine.step import STEPS, Step

__getattr__ = forwarder(__name__)

# Importing one enters its steps in STEPS. That takes a while, so the most used come first.
_FAMILIES = (
    *("filters", "artifacts", "bad_channels", "marks"),
    *("decompositions", "spatial", "times", "levels"),
)


def _built_in() -> Iterator[type[Step]]:
    """A family's steps come once it is imported whole, since another thread may be making them."""
    for family in _FAMILIES:
        module = import_module(f"{__name__}.{family}")
        yield from [kind for kind in list(STEPS.values()) if kind.__module__ == module.__name__]


def all_steps() -> dict[str, type[Step]]:
    """The built-in ones in a fixed order, and then the user's."""
    return {kind.name: kind for kind in _built_in()} | STEPS


def step_named(name: object) -> type[Step]:
    found = next((kind for kind in _built_in() if kind.name == name), None)
    return found or STEPS[checks.choice("step", name, all_steps())]
