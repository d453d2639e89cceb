"""The flags that commands share. Each has the name of the Python argument that it becomes."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

import click
from click import option

from eegsieve._base.options import (
    BulkOptions,
    Compute,
    FileOptions,
    Option,
    Reading,
    RunOptions,
    options_of,
)

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)


def together(*flags: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def names(*declarations: str, help: str, empty: Any = None, **settings: Any) -> Decorator:
    """A flag that is repeated, holds commas, or both."""

    def split(_context: Any, _flag: Any, given: Sequence[str] | str | None) -> Any:
        joined = given if isinstance(given, str) else ",".join(given or ())
        return [name.strip() for name in joined.split(",") if name.strip()] or empty

    settings.setdefault("multiple", True)
    settings.setdefault("metavar", "A,B,...")
    return option(*declarations, callback=split, help=help, **settings)


def _types(_context: Any, _flag: Any, given: Sequence[str]) -> dict[str, str] | None:
    pairs = [each.rpartition("=") for each in ",".join(given).split(",") if each.strip()]
    if not all(name for name, _, _ in pairs):
        raise click.BadParameter("Give each as NAME=TYPE, such as X1=eeg.")
    return {name.strip(): kind.strip() for name, _, kind in pairs} or None


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text  # a word needs no quotes


def number_or_word(_context: Any, _flag: Any, given: str | None) -> Any:
    for kind in (int, float):
        with suppress(TypeError, ValueError):
            return kind(given)  # type: ignore[arg-type]
    return given


def _sweeps(_context: Any, _flag: Any, given: Sequence[str]) -> dict[str, list[Any]] | None:
    sweeps: dict[str, list[Any]] = {}
    for each in given:
        setting, _, text = each.partition("=")
        if "." not in setting or not text.strip():
            raise click.BadParameter("Give it as STEP.KEY=A,B,C, such as savgol.window=11,23,47.")
        values = _value(f"[{text}]")
        if isinstance(values, str):
            values = [_value(word.strip()) for word in text.split(",") if word.strip()]
        sweeps.setdefault(setting.strip(), []).extend(values)
    return sweeps or None


def flag_of(name: str, kind: Any, entry: Option) -> Decorator:
    """The flag of a shared option. How it is parsed follows from its type."""
    declarations = *(entry.flags or [f"--{name.replace('_', '-')}"]), name
    help = entry.text.partition(". ")[0].removesuffix(".") + "."
    kinds = {get_origin(each) or each for each in get_args(kind) or [kind]}
    if Sequence in kinds:
        return names(*declarations, help=help)
    settings: dict[str, Any]
    if Mapping in kinds:
        settings = {"multiple": True, "callback": _types, "metavar": "NAME=TYPE,..."}
    elif bool in kinds:
        settings = {"is_flag": True}
    else:
        parser = next((each for each in (str, int, float) if each in kinds), str)
        settings = {"type": parser, "default": entry.default}
    return option(*declarations, help=help, **settings)


def flags_of(group: Any, *left_out: str) -> Decorator:
    shared = [(name, each) for name, each in options_of(group).items() if name not in left_out]
    return together(*(flag_of(name, *each) for name, each in shared if each[1].flags != ()))


def out(default: str | None = None) -> Decorator:
    rule: dict[str, Any] = {"default": default} if default else {"required": True}
    return option("-o", "--out", type=PATH, help="The output folder.", **rule)


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
recipes = option("--recipe", multiple=True, help="A name or a .toml file. Repeat it for more.")
optional_recipe = option("--recipe", help="Clean first, with this recipe.")
settings = option(
    "--set",
    "settings",
    multiple=True,
    metavar="STEP.KEY=VALUE",
    help="Change a recipe, as in notch.freq=60.",
)
vary = option(
    "--vary",
    multiple=True,
    callback=_sweeps,
    metavar="STEP.KEY=A,B,C",
    help="Try each value against a known truth.",
)
methods = names("--method", "methods", help="As verify lists them.")
no_report = option("--no-report", is_flag=True, help="Do not write report.html.")
quiet = option("-q", "--quiet", is_flag=True, help="Print errors only.")

reading = flags_of(Reading)
computing = flags_of(Compute)
overwrite = flag_of("overwrite", *options_of(FileOptions)["overwrite"])
epoching = together(
    option("--window", type=(float, float), metavar="START END", help="Seconds from each event."),
    names("--events", help="The labels to use. By default, all."),
    names("--exclude", empty=(), help="Channels to leave out."),
    option("--length", type=float, help="Cut events or recordings into epochs of so many seconds."),
)
on_files = together(flags_of(FileOptions), quiet)
to_fit = together(
    flags_of(BulkOptions, "overwrite"),
    option("--overwrite", is_flag=True, help="Replace a cleaner from other inputs or settings."),
    quiet,
)
in_bulk = together(flags_of(RunOptions), quiet, no_report)


def recipes_with(sources: Sequence[Any], settings: Sequence[str] | None) -> list[Any]:
    """Each setting changes the recipes that have its step."""
    import eegsieve as es

    recipes = [es.Recipe.load(source) for source in sources]
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or not recipes:
            raise ValueError(f"--set needs a recipe and STEP.KEY=VALUE, got {setting!r}.")
        having = [
            i for i, r in enumerate(recipes) if any(key.startswith(f"{s.name}.") for s in r.steps)
        ]
        for index in having or [0]:
            recipes[index] = recipes[index].with_settings({key: _value(text)})
    return recipes


def recipe_with(source: str | None, settings: Sequence[str] | None) -> Any:
    return next(iter(recipes_with([] if source is None else [source], settings)), None)
