"""The flags that commands share, and how their text becomes arguments."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Files or folders.", readable=False)
]
Out = Annotated[Path, Option("-o", "--out", help="The output folder.")]
Recipes = Annotated[
    list[str] | None, Option("--recipe", help="A name or a .toml file. Repeat it for more.")
]
OptionalRecipe = Annotated[str | None, Option("--recipe", help="Clean first, with this recipe.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="STEP.KEY=VALUE", help="Change a recipe, as in notch.freq=60."),
]

Sfreq = Annotated[float | None, Option(help="The rate in Hz of files that do not state it.")]
Unit = Annotated[str | None, Option(help="V, mV, uV or nV, for files that do not state it.")]
Channels = Annotated[list[str] | None, Option(metavar="A,B,...", help="The channels to use.")]
ChNames = Annotated[str | None, Option(metavar="A,B,...", help="New names for the EEG channels.")]
Variable = Annotated[
    str | None, Option(help="The array of a MAT or NPZ file, or a workbook's sheet.")
]

Device = Annotated[str, Option(help="auto, cpu, cuda or cuda:N.")]
Backend = Annotated[str, Option(help="auto, native or torch.")]
Threads = Annotated[int | None, Option(help="By default, every core that the process may use.")]

Format = Annotated[str, Option(help="fif, edf, npz, csv or mat.")]
MaxMemory = Annotated[str | None, Option(help="Such as 4GB. By default, half of the machine's.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, Option(help="Run on this many local Dask workers.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results in the output folder.")]
Anonymize = Annotated[
    bool, Option("--anonymize", help="Leave out the subject's details, and move the date.")
]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html.")]
Quiet = Annotated[bool, Option("-q", "--quiet", help="Print errors only.")]

Window = Annotated[
    tuple[float, float] | None, Option(metavar="START END", help="Seconds from each event.")
]
Events = Annotated[
    list[str] | None, Option(metavar="A,B,...", help="The labels to use. By default, all.")
]
Exclude = Annotated[list[str] | None, Option(metavar="A,B,...", help="Channels to leave out.")]
Length = Annotated[
    float | None, Option(help="Cut events or recordings into epochs of this many seconds.")
]
Methods = Annotated[list[str] | None, Option(metavar="A,B,...", help="As verify lists them.")]


def names(given: Sequence[str] | str | None) -> list[str] | None:
    """From flags that are repeated, hold commas, or both."""
    joined = given if isinstance(given, str) else ",".join(given or ())
    return [name.strip() for name in joined.split(",") if name.strip()] or None


def reading(flags: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: flags[key] for key in ("sfreq", "unit", "variable")}
    return plain | {key: names(flags[key]) for key in ("channels", "ch_names")}


def computing(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {"backend": flags["backend"], "device": flags["device"], "n_threads": flags["threads"]}


def for_files(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for whichever of the shared flags a command has."""
    passed = (
        "overwrite",
        "format",
        "anonymize",
        "max_memory",
        "scheduler",
        "workers",
        "window",
        "length",
    )
    arguments = (
        reading(flags) | computing(flags) | {key: flags[key] for key in passed if key in flags}
    )
    if "events" in flags:
        arguments |= {"events": names(flags["events"]), "exclude": names(flags["exclude"]) or ()}
    return arguments


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text  # a word needs no quotes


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
