"""The steps of a recipe. A step's settings are the keys of its table in a TOML file."""

import typing as _typing

from eegsieve.recipes.steps.base import Step as Step

if _typing.TYPE_CHECKING:
    from eegsieve.recipes.steps.channels import *  # noqa: F403
    from eegsieve.recipes.steps.filters import *  # noqa: F403
else:
    from eegsieve.recipes.recipe import STEPS as _STEPS

    globals().update({kind.__name__: kind for kind in _STEPS.values()})
    __all__ = sorted(["Step", *(kind.__name__ for kind in _STEPS.values())])
