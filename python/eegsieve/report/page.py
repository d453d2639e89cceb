"""Writes the report of an output folder."""

import base64
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from eegsieve._base.text import listed
from eegsieve.batch.output import manifest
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


def _kind_of(note: str) -> str:
    """Without its numbers, and without the list that ends a note on channels."""
    return re.sub(r"^From [\d.]+ s: |(?<=channels): .*|[\d.]+", "", note)


def _notes(document: dict[str, Any]) -> list[Section]:
    """Notes that differ only in numbers or names count as one. The table tells what was removed."""
    sharing: dict[str, dict[str, str]] = defaultdict(dict)
    for file in document["files"]:
        for note in file["notes"]:
            if "Removed " not in note:
                sharing[_kind_of(note)].setdefault(file["name"], note)
    rows = [(note, "all") for note in document.get("notes", ())]
    for notes in sorted(sharing.values(), key=len, reverse=True):
        example, varies = next(iter(notes.values())), len(set(notes.values())) > 1
        rows.append((f"For example: {example}" if varies else example, listed(notes, 3)))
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
    if "cleaner" in settings:  # the recipe alone would learn from each file anew
        advice = " Pass the saved cleaner that has this digest to --cleaner. Its recipe follows."
    return [
        Section("How to reproduce this", text + advice, code="\n\n".join(filter(None, recipes)))
    ]


def _page(
    command: str, verdict: list[str], sections: list[Section], is_fine: bool
) -> Iterator[str]:
    """In pieces. The page's policy lets only its own script run, which it knows by its hash."""
    from jinja2 import Environment

    here = Path(__file__)
    has_script = any(section.files for section in sections)
    script = here.with_name("page.js").read_text(encoding="utf-8") if has_script else ""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.from_string(here.with_name("page.html").read_text(encoding="utf-8"))
    return template.generate(
        command=command,
        verdict=verdict,
        sections=sections,
        ok=is_fine,
        script=script,
        digest=digest,
    )


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html, a page that holds its own figures and opens offline.

    Parameters
    ----------
    folder : str or path-like
        An output folder of `clean_files`, `decompose_files`, `compare` or `classify`.

    Returns
    -------
    Path
        That of the page.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.clean_files(f"{folder.name}/raw", f"{folder.name}/out", "butterworth")
    >>> es.write_report(result.folder).name
    'report.html'
    >>> folder.cleanup()
    """
    folder = Path(folder)
    document = manifest.load(folder)
    if document is None or document["command"] not in _BUILDERS:
        raise ValueError(f"{folder} is not an output folder of: {', '.join(_BUILDERS)}.")
    module, name = _BUILDERS[document["command"]]
    verdict, sections = getattr(import_module(f"eegsieve.report.{module}"), name)(folder, document)
    files = document["files"]
    if n_open := sum(file["status"] != "done" for file in files):
        verdict.insert(1, f"{counted(n_open, 'file')} gave no result; the causes are below.")
    n_leading = document["command"] == "clean"  # the flagged files
    sections[n_leading:n_leading] = _failures(files)
    sections += [*_notes(document), *_reproduction(document)]
    is_fine = not n_open and not any(section.cards for section in sections)
    with whole_file(folder / manifest.REPORT, text=True) as stream:
        stream.writelines(_page(document["command"], verdict, sections, is_fine))
    return folder / manifest.REPORT
