"""A module for each family of steps, with each step beside its operators."""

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


def all_steps() -> dict[str, type[Step]]:
    for family in _FAMILIES:
        import_module(f"{__name__}.{family}")
    return STEPS


def step_named(name: object) -> type[Step]:
    for family in _FAMILIES if isinstance(name, str) else ():
        import_module(f"{__name__}.{family}")
        if name in STEPS:
            return STEPS[str(name)]
    return STEPS[checks.choice("step", name, all_steps())]
