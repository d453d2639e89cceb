"""Tries several values of a recipe's setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegsieve._base import checks
from eegsieve.recipes.recipe import Recipe
from eegsieve.studies.ground_truth import COLUMNS, UNTOUCHED


class _Point(NamedTuple):
    recipe: str  # its name in the other tables
    base: str  # the recipe that it was made from
    setting: str
    value: Any


def _values(setting: str, given: Any) -> list[Any]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise ValueError(f"vary needs a list of values for {setting}, got {given!r}.")
    return [value for index, value in enumerate(values) if value not in values[:index]]


def _having(recipes: Mapping[str, Recipe], setting: str) -> dict[str, Recipe]:
    steps = {name: [step.name for step in recipe.steps] for name, recipe in recipes.items()}
    every_step = dict.fromkeys(step for own in steps.values() for step in own)
    step = checks.choice("step to vary", setting.partition(".")[0], every_step)
    return {name: recipe for name, recipe in recipes.items() if step in steps[name]}


@dataclass(frozen=True)
class Sweep:
    recipes: dict[str, Recipe]
    points: list[_Point]

    @classmethod
    def of(cls, recipes: Mapping[str, Recipe], vary: Mapping[str, Sequence[Any]]) -> "Sweep":
        """Each setting varies alone. A recipe that has none of their steps stays as it is."""
        if not isinstance(vary, Mapping):
            raise ValueError(f'vary must be such as {{"savgol.window": [11, 23]}}, got {vary!r}.')
        varied, points = {}, []
        for setting, given in vary.items():
            for base, recipe in _having(recipes, setting).items():
                prefix = "" if setting.startswith(f"{base}.") else f"{base} "
                for value in _values(setting, given):
                    name = f"{prefix}{setting}={value}"
                    varied[name] = replace(recipe.with_settings({setting: value}), name=name)
                    points.append(_Point(name, base, setting, value))
        bases = {point.base for point in points}
        others = {name: recipe for name, recipe in recipes.items() if name not in bases}
        return cls(others | varied, points)

    def table(self, ranking: pd.DataFrame) -> pd.DataFrame:
        """The ranking's errors by setting and value, beside that of doing nothing."""
        errors = ranking.set_index("recipe")[[*COLUMNS[3:], "harm"]]
        table = pd.DataFrame(self.points, dtype=object).join(errors, on="recipe", how="inner")
        return table.assign(untouched=errors["time_error"].get(UNTOUCHED))


def recipes_with_steps_of(vary: Mapping[str, Any]) -> list[str]:
    """What a sweep without a recipe means: the built-in ones that are named after its steps."""
    steps = dict.fromkeys(setting.partition(".")[0] for setting in vary)
    return [step for step in steps if step in Recipe.names()]
