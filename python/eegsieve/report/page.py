"""Writes the report of an output folder."""

import os
from collections import defaultdict
from importlib import import_module
from pathlib import Path
from typing import Any

from eegsieve._text import listed
from eegsieve.batch import manifest
from eegsieve.io.atomic import whole_file
from eegsieve.report.parts import Section, counted

_BUILDERS = {
    "clean": ("runs", "cleaning"),
    "decompose": ("runs", "decomposing"),
    "compare": ("studies", "comparing"),
    "classify": ("studies", "classifying"),
}


def _failures(files: list[dict[str, Any]]) -> list[Section]:
    rows = [
        (
            file["name"],
            (file["error"] or "Not finished; run the command again.").removeprefix(
                f"{file['source']}: "
            ),
        )
        for file in files
        if file["status"] != "done"
    ]
    return (
        [Section("Files without a result").with_table(["File", "Cause"], rows, manifest.NAME)]
        if rows
        else []
    )


def _notes(files: list[dict[str, Any]]) -> list[Section]:
    sharing = defaultdict(list)
    for file in files:
        for note in file["notes"]:
            sharing[note].append(file["name"])
    # What was removed is routine, so it comes last.
    ordered = sorted(sharing.items(), key=lambda item: ("Removed " in item[0], -len(item[1])))
    rows = [(note, listed(names, 3)) for note, names in ordered]
    return [Section("Notes").with_table(["Note", "Files"], rows, manifest.NAME)] if rows else []


def _reproduction(document: dict[str, Any]) -> list[Section]:
    settings = dict(document["settings"])
    recipes = list(settings.pop("recipes", {"": settings.pop("recipe", None)}).values())
    given = ", ".join(
        f"{key} = {value}" for key, value in settings.items() if value not in (None, [])
    )
    text = "eegsieve {eegsieve_version} {command}, {backend} backend on {device}".format(**document)
    text += f"; {given}."
    advice = " Save a recipe as a .toml file and pass it to --recipe." if any(recipes) else ""
    return [
        Section("How to reproduce this", text + advice, code="\n\n".join(filter(None, recipes)))
    ]


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Writes report.html into an output folder of `clean`, `decompose`, `compare` or `classify`.

    The page holds its own figures and opens offline. Returns its path.
    """
    from jinja2 import Environment

    folder = Path(folder)
    document = manifest.load(folder)
    if document is None or document["command"] not in _BUILDERS:
        raise ValueError(f"{folder} is not an output folder of: {', '.join(_BUILDERS)}.")
    module, name = _BUILDERS[document["command"]]
    verdict, sections = getattr(import_module(f"eegsieve.report.{module}"), name)(folder, document)
    files = document["files"]
    if n_open := sum(file["status"] != "done" for file in files):
        verdict.insert(1, f"{counted(n_open, 'file')} gave no result; the causes are below.")
    sections = [*_failures(files), *sections, *_notes(files), *_reproduction(document)]
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        source
    )
    with whole_file(folder / manifest.REPORT, text=True) as stream:
        stream.write(
            template.render(
                command=document["command"], verdict=verdict, sections=sections, ok=not n_open
            )
        )
    return folder / manifest.REPORT
