"""A recipe, and its TOML form."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path
from typing import Any

from eegsieve._base import checks
from eegsieve._base.signatures import documented
from eegsieve._base.text import decode
from eegsieve.methods.spatial.positions import is_montage_name
from eegsieve.recipes import migrations
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.step import Step, settings_of, traits_of
from eegsieve.recipes.steps import step_named

VERSION = 2
_BUILT_IN = Path(__file__).with_name("builtin")


def _check_keys(keys: Any, valid: Sequence[str], where: str) -> None:
    for key in keys:
        if key not in valid:
            advice = checks.suggest(key, valid) if valid else "It takes none."
            raise ValueError(f"Unknown key {key!r} in {where}. {advice}")


def _step(kind: type[Step], settings: Mapping[str, Any]) -> Step:
    _check_keys(settings, [entry.name for entry in fields(kind)], f"step {kind.name}")
    return kind(**settings)


def _step_of_table(table: Any) -> Step:
    if not isinstance(table, dict) or "step" not in table:
        raise ValueError('Each [[steps]] table needs a line such as: step = "butterworth"')
    settings = dict(table)
    return _step(step_named(settings.pop("step")), settings)


def _refuse(value: Any) -> None:
    raise ValueError(
        f"A step's setting is a {type(value).__name__}, which a recipe cannot hold. "
        "Use Python's numbers, text, booleans or tuples of these."
    )


def _toml(value: Any) -> str:
    """JSON spells these values as TOML does."""
    text = json.dumps(False if value is None else value, ensure_ascii=False, default=_refuse)
    return text.replace("\x7f", r"\u007f")


@documented()
@dataclass(frozen=True)
class Recipe:
    """Steps to apply in order.

    Parameters
    ----------
    steps : sequence of Step
        One or more from `eegsieve.steps`.
    name : str
        How tables and reports call it.
    description : str
        One line on what it does.
    fit_to_data : bool
        Whether a step that cannot run at a recording's rate or number of channels is adjusted or
        dropped, with a note. Otherwise that is an error.

    Examples
    --------
    >>> import eegsieve as es
    >>> recipe = es.Recipe([es.steps.Detrend(), es.steps.ScaleRange()], name="plain")
    >>> es.clean([10.0, 20.0, 50.0], recipe).round(9)
    array([0.  , 0.25, 1.  ])
    """

    steps: Sequence[Step]
    name: str = "custom"
    _: KW_ONLY
    description: str = ""
    fit_to_data: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", tuple(self.steps))
        if not self.steps or not all(isinstance(step, Step) for step in self.steps):
            raise ValueError(f"A recipe needs one or more steps, got {list(self.steps)!r}.")
        if nameless := [type(step).__name__ for step in self.steps if not hasattr(step, "name")]:
            raise ValueError(f'{nameless[0]} needs a name. Add a line such as: name = "my_step"')
        if any(traits_of(step).seconds for step in self.steps[1:]):
            raise ValueError("crop can only be a recipe's first step. Move it there.")
        for key, kind in (("name", str), ("description", str), ("fit_to_data", bool)):
            if not isinstance(value := getattr(self, key), kind):
                raise ValueError(f"A recipe's {key} must be a {kind.__name__}, got {value!r}.")

    @staticmethod
    def names() -> list[str]:
        """List the built-in recipes.

        Returns
        -------
        list of str
            Their names, sorted.

        Examples
        --------
        >>> import eegsieve as es
        >>> "auto" in es.Recipe.names()
        True
        """
        return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))

    @classmethod
    def load(cls, source: "RecipeLike") -> "Recipe":
        """Get a recipe from wherever it is.

        Parameters
        ----------
        source : str, path-like, Step, sequence of Step or Recipe
            A built-in name, the path of a TOML file, or steps. A Recipe stays as it is.

        Returns
        -------
        Recipe
            The recipe.

        Examples
        --------
        >>> import eegsieve as es
        >>> [step.name for step in es.Recipe.load("vmd").steps]
        ['butterworth', 'vmd_denoise']
        """
        if isinstance(source, Recipe):
            return source
        if isinstance(getattr(source, "recipe", None), Recipe):
            raise ValueError("That is no recipe. For a cleaner, use its apply, or pass cleaner=.")
        if not isinstance(source, str | os.PathLike):
            return cls(list(source) if isinstance(source, list | tuple) else [source])  # type: ignore[list-item]
        path = _BUILT_IN / f"{source}.toml" if source in cls.names() else Path(source)
        if not path.is_file():
            advice = checks.suggest(path.stem, cls.names())
            raise ValueError(f"Recipe {str(source)!r} is neither built in nor a file. {advice}")
        try:
            return cls.from_toml(decode(path.read_bytes())[0], name=path.stem, folder=path.parent)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @classmethod
    def from_toml(
        cls, text: str, *, name: str = "custom", folder: str | os.PathLike[str] = "."
    ) -> "Recipe":
        """Read a recipe from text; docs/recipes.md has the format.

        Parameters
        ----------
        text : str
            TOML with a table for each step.
        name : str, default "custom"
            It serves if the text has none.
        folder : str or path-like, default "."
            Paths in the text are relative to it.

        Returns
        -------
        Recipe
            The recipe.

        Examples
        --------
        >>> import eegsieve as es
        >>> es.Recipe.from_toml('steps = [{step = "notch", freq = 60}]').steps
        (Notch(freq=60.0, quality=30.0),)
        """
        try:
            document: dict[str, Any] = {"name": name} | tomllib.loads(re.sub(r"\r\n?", "\n", text))
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"The recipe is not valid TOML: {error}.") from None
        if (version := document.pop("version", None)) not in (None, 1, VERSION):
            raise ValueError(
                f"The recipe has version {version!r}, not {VERSION}. "
                "Correct it, or upgrade eegsieve."
            )
        _check_keys(
            document, ["name", "description", "fit_to_data", "steps", "version"], "the recipe"
        )
        tables = document.pop("steps", [])
        if not isinstance(tables, list):
            raise ValueError("Begin each step with [[steps]], in double brackets.")
        tables = migrations.upgraded_steps(tables, version)
        for table in tables:
            given = table.get("positions") if isinstance(table, dict) else None
            if isinstance(given, str) and not is_montage_name(given):
                table["positions"] = Path(folder, given)
        return cls([_step_of_table(table) for table in tables], **document)

    def to_toml(self) -> str:
        """Write the recipe as text, with its settings spelt out.

        Returns
        -------
        str
            TOML, in which ``false`` stands for None.

        Examples
        --------
        >>> import eegsieve as es
        >>> es.Recipe([es.steps.Notch()]).to_toml().splitlines()[-3:]
        ['step = "notch"', 'freq = 50.0', 'quality = 30.0']
        """
        head = {"version": VERSION} | {f.name: getattr(self, f.name) for f in fields(self)[1:]}
        tables = [head, *({"step": step.name} | settings_of(step) for step in self.steps)]
        texts = ("".join(f"{key} = {_toml(value)}\n" for key, value in t.items()) for t in tables)
        return "\n[[steps]]\n".join(texts)

    def with_settings(self, settings: Mapping[str, Any]) -> "Recipe":
        """Give a copy with some values changed.

        Parameters
        ----------
        settings : mapping of str to any
            Keys are "step.key", and reach every step of that name.

        Returns
        -------
        Recipe
            The copy.

        Examples
        --------
        >>> import eegsieve as es
        >>> es.Recipe.load("fir").with_settings({"notch.freq": 60}).steps[-1]
        Notch(freq=60.0, quality=30.0)
        """
        changes: dict[str, dict[str, Any]] = {step.name: {} for step in self.steps}
        for path, value in settings.items():
            name, _, key = path.partition(".")
            changes[checks.choice(f"step of recipe {self.name}", name, changes)][key] = value
        changed = [_step(type(s), settings_of(s) | changes[s.name]) for s in self.steps]
        return replace(self, steps=changed)


RecipeLike = Recipe | str | os.PathLike[str] | Step | Sequence[Step]


def program_of(recipe: Recipe) -> Program:
    return Program(recipe.steps, recipe.fit_to_data)
