"""The page of one cleaned file: every channel before and after, and what was removed."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import fields
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from eegsieve._base import checks
from eegsieve._base.text import listed
from eegsieve.batch.finding.inputs import ReadOptions, find_inputs
from eegsieve.batch.output import manifest
from eegsieve.batch.output.done_log import Entry, Journal
from eegsieve.batch.output.overview import TRACE_SECONDS, centred
from eegsieve.batch.output.quality import Quality
from eegsieve.io.reading import opened
from eegsieve.recording.events import Event, is_a_finding
from eegsieve.recording.workspace import Workspace
from eegsieve.report import charts
from eegsieve.report.html import write_page
from eegsieve.report.methods.paragraph import Tally
from eegsieve.report.page import load_manifest
from eegsieve.report.parts import MICROVOLTS, Section, counted, duration, joined
from eegsieve.report.removed import Overlay

_SECONDS = 10.0  # that are drawn at once
_MOST_POINTS = 2560  # of a trace in that time
_TRACE_BYTES = 8e6  # the rest of the page takes under 2 MB
_BYTES_PER_POINT = 2 * 2 * 4 / 3  # two traces of 16 bits, in base 64
_POINTS_PER_LABEL = 12  # as many bytes as a trace's name and steps take
_SPACING = 10  # between rows, in root mean squares of the typical channel
_MOST_SPECTRA = 256
_HIGHEST_SHOWN, _DEPTH = 130.0, 80  # Hz, and dB
_MEMORY = 5e8  # bytes; a longer source is read from disk


def _chosen_windows(
    overlay: Overlay, marks: list[Event], size: int, most: int, first: int
) -> list[int]:
    """If not all fit: the first, those with the longest episodes, and an even spread."""
    count = -(-overlay.n_times // size)
    ranks: dict[str, list[int]] = {}
    for event in sorted(marks, key=lambda event: -event.duration):
        middle = (event.onset + event.duration / 2) * overlay.sfreq
        ranks.setdefault(event.label, []).append(min(int(middle) // size, count - 1))
    episodes = sorted((rank, n) for own in ranks.values() for rank, n in enumerate(own))
    chosen = dict.fromkeys([first, *(number for _, number in episodes[: most // 2])])
    for n_spread in (most - len(chosen), most):
        chosen |= dict.fromkeys(np.linspace(0, count - 1, max(n_spread, 0)).round().astype(int))
    return sorted(map(int, [*chosen][:most]))


def _traces(overlay: Overlay, states: list[str], spacing: float, moment: float) -> Section:
    sfreq, names = overlay.sfreq, overlay.result.ch_names
    size = max(round(_SECONDS * sfreq), 1)
    affordable = int(_TRACE_BYTES / (len(names) * _BYTES_PER_POINT))  # points of each channel
    stride = -(-size // min(_MOST_POINTS, affordable))
    most = max(int(affordable / (size / stride + _POINTS_PER_LABEL)), 1)
    first = min(int(moment * sfreq), overlay.n_times - 1) // size
    findings = [event for event in overlay.result.events if is_a_finding(event.label)]
    numbers, views = _chosen_windows(overlay, findings, size, most, first), []
    for number in numbers:
        before, after = (centred(x[:, ::stride]) for x in overlay.span(number * size, size))
        start, end = number * size / sfreq, (number * size + stride * after.shape[1]) / sfreq
        marks = [e for e in findings if e.onset < end and e.onset + e.duration > start]
        chart = {"kind": "traces", "names": names, "states": states, "spacing": spacing}
        chart |= {"ends": [start, end], "seconds": min(_SECONDS, overlay.n_times / sfreq)}
        chart |= {"marks": marks, "is_first": number == first}
        chart |= {
            "after": charts.whole_numbers(after),
            "removed": charts.whole_numbers(before - after),
        }
        kinds = sorted({event.label.split("/")[1] for event in marks})
        views.append((f"{start:.0f}-{end:.0f} s" + f": {', '.join(kinds)}" * bool(kinds), [chart]))
    text = (
        f"Both pictures have the same seconds and the same scale, with rows {spacing:g} "
        f"{MICROVOLTS} apart. Each row is drawn around its own mean. Shaded times were marked by "
        "the recipe. An interpolated channel is starred, and a bad one is struck out."
    )
    if len(numbers) * size < overlay.n_times:
        text += (
            f" The page holds only {counted(len(numbers), 'part')} of this recording, with its "
            "longest episodes. To see any other, pass its time to --at."
        )
    return Section("Before and after", text, views=views, chooser="Time")


def _spectra(overlay: Overlay, densities: np.ndarray, good: np.ndarray) -> Section:
    frequencies = overlay.welch.frequencies
    bins = (frequencies > 0) & (frequencies <= max(_HIGHEST_SHOWN, frequencies[1]))

    def view(title: str, density: np.ndarray) -> tuple[str, list[charts.Chart]]:
        levels = 10 * np.log10(density[:, bins].clip(1e-30))
        lines = map(charts.Curve, ("before", "after", "removed"), [frequencies[bins]] * 3, levels)
        axes = "Frequency (Hz)", charts.DECIBELS
        return title, [charts.curves(title, axes, list(lines), depth=_DEPTH, is_change=True)]

    views = [view("Mean of the good channels", densities[:, good].mean(axis=1))]
    names = overlay.result.ch_names[:_MOST_SPECTRA]
    views += [view(name, densities[:, row]) for row, name in enumerate(names)]
    text = (
        "From up to 120 segments of 2 s, spread over the recording. Where the line of what was "
        "removed lies 20 dB below the others, cleaning has taken a hundredth of the power."
    )
    return Section("Spectra", text, views=views, chooser="Channel")


def _maps(overlay: Overlay, good: np.ndarray, usual_size: float) -> Section:
    names = [overlay.result.ch_names[row] for row in good]
    scalp, maps = charts.Scalp(names, overlay.result.positions), []
    for kind, share, field in overlay.patterns(good, usual_size):
        values, limits = dict(zip(names, field, strict=True)), charts.limits_of(field, True)
        maps.append(scalp.map(f"{kind}, {share:.0%}", MICROVOLTS, values, limits))
    if not maps:
        return Section("Where the removed signal was", "Too little was removed to draw a map.")
    text = (
        "Each map is a main pattern of what was removed, with its share of that kind's power. The "
        "nose is at the top. Blinks belong at the forehead, and muscle at the rim. The rest is "
        "what went between the episodes, at other frequencies than drift and mains. A pattern "
        "there that is smooth and central may be the brain's. Bad channels are left out."
    )
    return Section("Where the removed signal was", text, views=[("", maps)])


def _channels(overlay: Overlay, sizes: np.ndarray, states: list[str]) -> Section:
    cells = zip(overlay.result.ch_names, states, *sizes.tolist(), strict=True)
    columns = ["Channel", "State", *(f"{w} ({MICROVOLTS})" for w in ("Before", "After", "Removed"))]
    text = "Root mean squares over the same segments. Those that lost the most come first."
    rows = sorted(cells, key=lambda row: -row[-1])
    return Section("Channels", text).with_table(columns, rows, "metrics.csv")


def _verdict(entry: Entry, quality: Quality) -> list[str]:
    summary, tally = entry["overview"], Tally()
    tally.add(summary, entry["notes"])
    reason = quality.verdict()[1]
    channels, length = counted(summary["n_channels"], "channel"), duration(summary["seconds"])
    verdict = [f"It has {channels} and {length} at {summary['sfreq']:g} Hz."]
    verdict.append(f"It needs a look ({reason})." if reason else "It is not flagged.")
    if found := [*tally.episodes(), *tally.lasting]:
        verdict.append(f"Cleaning removed {joined(found)}.")
    return verdict


def _write(path: Path, name: str, entry: Entry, overlay: Overlay, at: float | None) -> None:
    quality, names = Quality.of_entry(entry), overlay.result.ch_names
    if at is not None:
        checks.number(f"For {name}, at (--at)", at, 0, overlay.n_times / overlay.sfreq)
    states = [
        "interpolated" if n in quality.interpolated else "bad" * (n in quality.bads) for n in names
    ]
    good = np.flatnonzero([not state for state in states] if "" in states else states)
    densities = overlay.densities()
    sizes = np.sqrt(densities.sum(axis=2) * overlay.welch.frequencies[1])
    usual_size = float(np.median(sizes[1, good])) or 1.0
    largest_change = entry["overview"]["trace"]["start"] + TRACE_SECONDS / 2
    spacing = float(f"{_SPACING * usual_size:.1g}")
    sections = [
        _traces(overlay, states, spacing, largest_change if at is None else at),
        _spectra(overlay, densities, good),
        _maps(overlay, good, usual_size),
        _channels(overlay, sizes, states),
    ]
    if entry["notes"]:
        sections.append(Section("Notes").with_table(["Note"], zip(entry["notes"]), manifest.NAME))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_page(path, name, _verdict(entry, quality), sections, not quality.verdict()[0])


def _matching(files: list[dict[str, Any]], wanted: str) -> list[dict[str, Any]]:
    """By the name of the input or the output, with or without its folders, or by a pattern."""

    def spellings(file: dict[str, Any]) -> set[str]:
        paths = [PurePosixPath(file[key]) for key in ("name", "output")]
        return {file["source"], *(each for p in paths for each in (str(p), p.name, p.stem))}

    exact = [file for file in files if wanted in spellings(file)]
    found = exact or [file for file in files if fnmatchcase(file["name"], wanted)]
    if not found:
        names = listed(file["name"] for file in files)
        raise ValueError(f"No cleaned file is called {wanted!r}. The folder has: {names}.")
    return found


def _check_unchanged(source: Path, entry: Entry) -> None:
    if not source.exists():
        raise ValueError(f"Its page needs the input {source}, which is gone. Put it back.")
    if find_inputs(source).files[0].fingerprint() != entry["fingerprint"]:
        raise ValueError(f"{source} has changed since it was cleaned. Run clean again first.")


def write_file_reports(
    folder: str | os.PathLike[str], files: str | Sequence[str], *, at: float | None = None
) -> list[Path]:
    """Give cleaned files a page of their own, with every channel before and after.

    A page also shows what was removed, both spectra, and scalp maps of the removed sources. It is
    made from the input and the output, so both must still be there.

    Parameters
    ----------
    folder : str or path-like
        An output folder of `clean_files`.
    files : str or sequence of str
        The names of inputs or outputs, or patterns such as ``"sub-01/*"``.
    at : float, optional
        The second at which a page opens; by default that of the largest change. A long recording's
        page holds only some stretches, and this is always one of them.

    Returns
    -------
    list of Path
        Those of the pages, which lie in the sub-folder "pages".

    See Also
    --------
    write_report : Draws the whole folder's report, which links to these pages.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["C3", "C4"]), f"{folder.name}/raw/one.edf")
    >>> result = es.clean_files(f"{folder.name}/raw", f"{folder.name}/out", "butterworth")
    >>> es.write_file_reports(result.folder, "one.edf")[0].name
    'one_raw.fif.html'
    >>> folder.cleanup()
    """
    folder = Path(folder)
    document = load_manifest(folder, ["clean"])
    done = [file for file in document["files"] if file["status"] == "done"]
    wanted = [files] if isinstance(files, str | os.PathLike) else files
    chosen = {file["source"]: file for each in wanted for file in _matching(done, str(each))}
    reading = ReadOptions(**{f.name: document["settings"].get(f.name) for f in fields(ReadOptions)})
    pages = []
    for entry in Journal(folder).entries(chosen):
        file, source = chosen[entry["source"]], Path(entry["source"])
        _check_unchanged(source, entry)
        with tempfile.TemporaryDirectory() as scratch:
            before = reading.read(source, Workspace(_MEMORY, _MEMORY, Path(scratch)))
            overlay = Overlay(before, opened(folder / file["output"]))
            pages.append(folder / manifest.page_of(file["output"]))
            _write(pages[-1], file["name"], entry, overlay, at)
    return pages
