"""The report's verdict and sections for `clean` and `decompose`."""

import heapq
import os
import shlex
from itertools import compress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from eegsieve.batch.output.done_log import Journal
from eegsieve.batch.output.manifest import page_of
from eegsieve.batch.output.overview import typical_components, unpacked
from eegsieve.batch.output.quality import Quality
from eegsieve.metrics import BANDS
from eegsieve.metrics._spectral import sum_bands
from eegsieve.report import drawing
from eegsieve.report.cohort import Overview, overviews_of, scope
from eegsieve.report.methods.paragraph import Tally, preparation
from eegsieve.report.parts import Report, Section, counted
from eegsieve.report.quality import FileState, by_task_and_subject, sections_of

FIDELITY_NOTE = (
    "Fidelity compares the output with its own input. It shows how much changed, not whether the "
    "change was right: doing nothing scores infinity."
)
_N_DETAILED = 3
_MOST_SPECTRA = 250


def _problem_channels(overviews: list[Overview]) -> Section:
    rows = [(each["name"], ", ".join(each["bads"])) for each in overviews if each["bads"]]
    if not rows:
        return Section("Problem channels", "No channel is flat, railed or marked bad.")
    text = "These channels are flat, railed or marked bad. The summaries leave them out."
    return Section("Problem channels", text).with_table(["File", "Channels"], rows, "manifest.json")


def _before_and_after(spectra: list[np.ndarray]) -> Section:
    longest = max(pair.shape[1] for pair in spectra)
    padded = [
        np.pad(p, ((0, 0), (0, longest - p.shape[1])), constant_values=np.nan) for p in spectra
    ]
    median, frequencies = np.nanmedian(padded, axis=0), np.arange(longest) / 2
    levels = dict(zip(("before", "after"), median, strict=True))
    figure = drawing.spectra_beside_bands(
        {when: (frequencies, db) for when, db in levels.items()},
        {when: sum_bands(frequencies, 10 ** (db / 10)) for when, db in levels.items()},
    )
    text = (
        f"The median over {counted(len(spectra), 'file')}, from up to 24 segments of 16 channels."
    )
    return Section("Spectra and band power", text).with_figure(figure)


def _traces(details: list[Overview]) -> Section:
    figure, panels = drawing.new_figure(2.2, len(details))
    for axes, each in zip(panels, details, strict=True):
        trace = each["trace"]
        layers = {
            when: row[None]
            for when, row in zip(("before", "after"), unpacked(trace["rows"]), strict=True)
        }
        drawing.stacked(axes, layers, [trace["channel"]], trace["sfreq"], trace["start"])
        axes.set_title(drawing.plain(each["name"], 60), loc="left", fontsize=10)
    text = "The largest changes, each in another file; those that are not flagged come first."
    return Section("Traces before and after", text).with_figure(figure)


def _single_files(folder: Path, manifest: dict[str, Any], states: list[FileState]) -> Section:
    worst = max(states, key=lambda state: state.quality.verdict()[0])
    text = (
        "Any file can have a page of its own. It shows all channels before and after cleaning, "
        "what was removed, both spectra, and scalp maps. This command makes one:"
    )
    command = shlex.join(["eegsieve", "report", folder.name, "--file", worst.name])
    pages = (
        (file["name"], page_of(file["output"])) for file in manifest["files"] if file["output"]
    )
    links = [(name, quote(os.fsencode(page))) for name, page in pages if (folder / page).is_file()]
    return Section("One file in full", text, code=command, links=links)


def cleaning(folder: Path, manifest: dict[str, Any]) -> Report:
    journal = Journal(folder)
    states: list[FileState] = []
    spectra: list[np.ndarray] = []
    worst: list[Overview] = []
    tally = Tally()
    step = -(-len(manifest["files"]) // _MOST_SPECTRA)
    for index, each in enumerate(overviews_of(journal, manifest["files"])):
        if index % step == 0:
            spectra.append(unpacked(each["spectra"]))
        quality = Quality.of_entry(each["entry"])
        change = np.nan_to_num(np.diff(unpacked(each["trace"]["rows"]), axis=0)).std()
        each["rank"] = not quality.verdict()[0], change  # the flagged are shown above
        worst = heapq.nlargest(_N_DETAILED, [*worst, each], key=lambda one: one["rank"])
        states.append(FileState(each["name"], each["seconds"], quality, each["entry"]["source"]))
        tally.add(each, each["entry"]["notes"])
    seconds = [state.seconds for state in states]
    n_channels = sum(state.quality.n_channels for state in states)
    verdict = [scope("Cleaned", seconds, n_channels, len(manifest["files"]))]
    if not states:
        return Report(verdict, [])

    sentence, flagged, all_files = sections_of(states, journal)
    verdict.append(sentence)
    if tally.removed:
        verdict.append(f"Removed {', '.join(tally.episodes())}.")
    elif 'step = "remove_artifacts"' not in manifest["settings"]["recipe"]:
        verdict.append(
            "This recipe filters the signal but does not look for blinks; the recipe auto does."
        )
    if "scale_range" not in manifest["settings"]["recipe"]:
        powers = np.array([sum_bands(np.arange(p.shape[1]) / 2, 10 ** (p / 10)) for p in spectra])
        shares = np.median(powers[:, 1] / powers[:, 0].clip(1e-30), axis=0)
        kept = ", ".join(
            f"{share:.0%} of its {band}" for band, share in zip(BANDS, shares, strict=True)
        )
        verdict.append(f"The typical file keeps {kept} power.")
    n_bad = sum(len(state.quality.bads) for state in states)
    n_mended = sum(len(state.quality.interpolated) for state in states)
    if n_bad:
        verdict.append(f"Found {counted(n_bad, 'bad channel')}, and interpolated {n_mended:,}.")
    groups = by_task_and_subject(states)
    sections = [flagged, *groups, all_files, _single_files(folder, manifest, states)]
    sections += [_traces(worst), _before_and_after(spectra)]
    return Report(verdict, sections, preparation(manifest, tally), bool(flagged.cards))


def _components(each: Overview) -> Any:
    trace, names = each["trace"], list(each["components"])
    rows = unpacked(trace["rows"])
    kept = [k for k, row in enumerate(rows[1:]) if np.nan_to_num(row).any()]
    labels = [trace["channel"], *(f"{names[k]} {trace['frequencies'][k]:.1f} Hz" for k in kept)]
    figure, [axes] = drawing.new_figure(1.6 + 0.45 * len(labels))
    rows = rows[[0, *(k + 1 for k in kept)]]
    drawing.stacked(axes, {"components": rows}, labels, trace["sfreq"], trace["start"])
    axes.set_title(drawing.plain(each["name"], 80), loc="left", fontsize=10)
    return figure


def _hilbert_spectrum(picture: dict[str, Any]) -> Any:
    figure, [axes] = drawing.new_figure(3.2)
    grid = np.array(picture["frequencies"]), np.array(picture["times"])
    drawing.time_frequency(axes, unpacked(picture["power"]), *grid)
    return figure


def decomposing(folder: Path, manifest: dict[str, Any]) -> Report:
    overviews: list[Overview] = []
    examples = Section(
        "Components",
        "The first live channel, and below it its components with their centre frequencies.",
    )
    for each in overviews_of(Journal(folder), manifest["files"]):
        if len(overviews) < _N_DETAILED:
            examples.with_figure(_components(each))
            if picture := each["trace"].get("hilbert"):
                examples.with_figure(_hilbert_spectrum(picture))
        overviews.append(
            {key: value for key, value in each.items() if key not in ("trace", "entry")}
        )
    seconds = [each["seconds"] for each in overviews]
    n_channels = sum(each["n_channels"] for each in overviews)
    verdict = [scope("Decomposed", seconds, n_channels, len(manifest["files"]))]
    if not overviews:
        return Report(verdict, [])

    values = np.array([list(each["components"].values()) for each in overviews])
    has_energy = values[..., 1].max(axis=0) > 0
    is_shown = has_energy if has_energy.any() else ~has_energy  # few channels fill every place
    names = list(compress(overviews[0]["components"], is_shown))
    values = values[:, is_shown]
    values[..., 1] *= 100 / values[..., 1].sum(axis=1, keepdims=True).clip(1e-300)
    typical = typical_components(values)
    best = typical[:, 2].argmax()
    verdict.append(
        f"With {manifest['settings']['method'].upper()}, {names[best]} "
        f"(near {typical[best, 0]:.1f} Hz) follows the signal most closely: "
        f"its correlation is {typical[best, 2]:.2f}."
    )
    figure, [axes] = drawing.new_figure(3.2)
    centres = np.where(values[..., 1] > 0, values[..., 0], np.nan)
    drawing.per_subject(axes, dict(zip(names, centres.T, strict=True)), "Centre frequency (Hz)")
    columns = [
        "Component",
        "Centre (Hz)",
        "Energy (%)",
        "Correlation",
        "PSD distance",
        "KL distance",
    ]
    rows = ([name, *row] for name, row in zip(names, typical.tolist(), strict=True))
    summary = Section(
        "Metrics per subject",
        "A dot per file. The table gives medians over the files and channels with that component.",
    )
    summary.with_figure(figure).with_table(columns, rows, "components.csv")
    return Report(verdict, [examples, summary, _problem_channels(overviews)])
