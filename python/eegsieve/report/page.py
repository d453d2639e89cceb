"""Writes the report of an output folder."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from eegsieve._base.text import listed
from eegsieve.batch.output import manifest
from eegsieve.io.atomic import whole_file
from eegsieve.report.html import write_page
from eegsieve.report.methods.references import cited_in
from eegsieve.report.parts import Report, Section, counted

_BUILDERS = {
    "clean": ("runs", "cleaning"),
    "decompose": ("runs", "decomposing"),
    "spectra": ("spectra", "spectra"),
    "epochs": ("epochs", "epochs"),
    "compare": ("studies", "comparing"),
    "classify": ("studies", "classifying"),
}
_REWRITTEN = "It is written again with each report, so edit a copy."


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


def _methods(folder: Path, sentences: Sequence[str]) -> list[Section]:
    """Also writes them as text, unless the user has a file of that name."""
    if not sentences:
        return []
    paragraph, path = " ".join(sentences), folder / manifest.METHODS
    paragraphs = [paragraph, *cited_in(paragraph)]
    text = "This paragraph is written from what really ran. Read it before it goes into a paper."
    if manifest.has_our_methods(folder) or not os.path.lexists(path):
        with whole_file(path, text=True) as stream:
            stream.write("\n\n".join([*paragraphs, f"{manifest.METHODS_MARK} {_REWRITTEN}\n"]))
        text += f" It is also in {manifest.METHODS}."
    else:
        text += f" The folder has a {manifest.METHODS} of your own, which was left as it is."
    return [Section("Methods", text, quoted=paragraphs)]


def load_manifest(folder: Path, commands: Collection[str]) -> dict[str, Any]:
    document = manifest.load(folder)
    if document is None or document["command"] not in commands:
        raise ValueError(f"{folder} is not an output folder of: {', '.join(commands)}.")
    return document


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html, a page that holds its own figures and opens offline.

    For a folder of cleaned files, spectra or epochs, it also writes methods.txt, a paragraph for a
    paper with its references.

    Parameters
    ----------
    folder : str or path-like
        An output folder of `clean_files`, `decompose_files`, `spectra_files`, `epoch_files`,
        `compare` or `classify`.

    Returns
    -------
    Path
        That of the page.

    See Also
    --------
    write_file_reports : Gives single files a page of their own.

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
    document = load_manifest(folder, _BUILDERS)
    command, files = document["command"], document["files"]
    module, name = _BUILDERS[command]
    report: Report = getattr(import_module(f"eegsieve.report.{module}"), name)(folder, document)
    verdict, sections = report.verdict, report.sections
    if n_open := sum(file["status"] != "done" for file in files):
        verdict.insert(1, f"{counted(n_open, 'file')} gave no result; the causes are below.")
    n_leading = command == "clean"  # the flagged files
    sections[n_leading:n_leading] = _failures(files)
    sections += [*_notes(document), *_methods(folder, report.methods), *_reproduction(document)]
    is_fine = not n_open and not report.needs_a_look
    write_page(folder / manifest.REPORT, f"eegsieve {command}", verdict, sections, is_fine)
    return folder / manifest.REPORT
