"""Lets a folder go on with its own recipe where the built-in one of that name has since changed."""

from dataclasses import replace
from pathlib import Path

from eegsieve.batch.output import manifest
from eegsieve.recipes.engine.step import Step, later_defaults
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.artifacts import RemoveArtifacts

KEPT_RECIPE = (
    "This folder was begun with an earlier {name}, which has fewer stages than today's. It goes on "
    "with the recipe stored in it; --overwrite redoes all with today's."
)
_CHANGED = ("auto", "clinical")


def _earlier_forms(recipe: Recipe) -> list[tuple[Step, ...]]:
    """What the same request gave before the later stages, and while auto had one step."""
    if recipe.name not in _CHANGED:
        return []
    today = Recipe.load(recipe.name).steps
    if [step.name for step in recipe.steps] != [step.name for step in today]:
        return []
    forms = [tuple(replace(step, **later_defaults(step)) for step in recipe.steps)]
    changed = [step for step, usual in zip(recipe.steps, today, strict=True) if step != usual]
    if recipe.name == "auto" and all(isinstance(step, RemoveArtifacts) for step in changed):
        forms.append(tuple(step for step in forms[0] if isinstance(step, RemoveArtifacts)))
    return forms


def is_earlier_form(stored: Recipe, asked: Recipe) -> bool:
    is_other = stored.name == asked.name and stored.steps != asked.steps
    return is_other and stored.steps in _earlier_forms(asked)


def recipe_to_resume(asked: Recipe | None, folder: Path) -> Recipe | None:
    """The folder's own recipe, if that is what `asked` was called when the folder was begun."""
    document = manifest.load(folder)
    text = document and document["settings"].get("recipe")
    if asked is None or not text:
        return None
    stored = Recipe.from_toml(text)
    return stored if is_earlier_form(stored, asked) else None
