"""Lets a folder go on with its own recipe where the built-in one of that name has since changed."""

from dataclasses import replace
from pathlib import Path

from eegsieve.batch.output import manifest
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.artifacts import RemoveArtifacts

KEPT_RECIPE = (
    "This folder was begun with an earlier auto, which neither looks for noisy channels nor "
    "interpolates. It goes on with the recipe stored in it; --overwrite redoes all with today's."
)


def earlier_form(recipe: Recipe) -> Recipe | None:
    """What the same request gave while auto had one step. None if it is not auto at all."""
    if recipe.name != "auto":
        return None
    today = Recipe.load("auto").steps
    if [step.name for step in recipe.steps] != [step.name for step in today]:
        return None
    changed = [step for step, usual in zip(recipe.steps, today, strict=True) if step != usual]
    if any(not isinstance(step, RemoveArtifacts) for step in changed):
        return None
    return replace(recipe, steps=changed or [RemoveArtifacts()])


def is_earlier_form(stored: Recipe, asked: Recipe) -> bool:
    earlier = earlier_form(asked) if stored.name == asked.name else None
    return earlier is not None and earlier.steps == stored.steps


def recipe_to_resume(asked: Recipe | None, folder: Path) -> Recipe | None:
    """The folder's own recipe, if that is what `asked` was called when the folder was begun."""
    document = manifest.load(folder)
    text = document and document["settings"].get("recipe")
    if asked is None or not text:
        return None
    stored = Recipe.from_toml(text)
    return stored if is_earlier_form(stored, asked) else None
