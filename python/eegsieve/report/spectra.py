"""The report of `spectra`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.batch.analyses.analysis import SUBJECTS
from eegsieve.batch.analyses.spectra import ALPHA_RANGE, GROUP, USAGE
from eegsieve.metrics._aperiodic import SEARCH
from eegsieve.report import charts, groups
from eegsieve.report.cohort import rows_in, scope, survey
from eegsieve.report.methods.paragraph import preparation, spread
from eegsieve.report.parts import MICROVOLTS, Report, Section, joined

_HIGHEST_SHOWN = 70.0  # Hz, unless a band goes further
_DEPTH = 60  # dB
_LEAST_USED = 0.5  # of a condition's time, below which a file needs a look
_FITTED = {"alpha_peak_hz": ("Alpha peak", "Hz"), "aperiodic_slope": ("Aperiodic slope", "")}
_FITTED |= {"aperiodic_offset": ("Aperiodic offset", "")}


def _group_spectra(folder: Path, settings: dict[str, Any], shown: groups.ShownGroups) -> Section:
    top = max(_HIGHEST_SHOWN, *(high for _, high in settings["bands"].values()))
    rows = (r for r in rows_in(folder, GROUP) if 0 < r["frequency"] <= top and r["n_subjects"])
    names = "frequency", "mean_db", "standard_error_db", "n_subjects"
    found = groups.columns_by(filter(shown.admits, rows), ["task", "condition"], names)
    tasks = defaultdict(list)
    for (task, condition), (x, y, errors, counts) in found.items():
        margin = charts.confidence_margin(errors, counts)
        tasks[task].append(charts.Curve(f"{condition} (n = {counts[0]:.0f})", x, y, margin))
    axes = "Frequency (Hz)", charts.DECIBELS
    pictures = [charts.curves(shown.title(t), axes, own, depth=_DEPTH) for t, own in tasks.items()]
    text = (
        "Each subject's spectrum is the mean over its good channels. The line is the mean over the "
        "n subjects, and the band is its 95% confidence interval, which takes two subjects."
    )
    return Section("Group spectra", text + shown.remark(GROUP), views=[("", pictures)])


def _maps(
    folder: Path, bands: list[str], positions: dict[str, Any], shown: groups.ShownGroups
) -> tuple[Section, Section]:
    """And the table of the same means, over the channels too."""
    measures = {f"{band}_power": (band, f"{MICROVOLTS}\u00b2") for band in bands}
    measures |= {f"{band}_relative": (f"{band}, relative", "") for band in bands} | _FITTED
    means = groups.means_by_channel(filter(shown.admits, rows_in(folder, SUBJECTS)), [*measures])
    means = {group: own for group, own in means.items() if any(own)}
    scalp = charts.Scalp(
        [*{n: None for own in means.values() for n in own[0] | own[-1]}], positions
    )
    limits = [
        charts.limits_of([value for own in means.values() for value in own[k].values()])
        for k in range(len(measures))
    ]
    views, rows = [], []
    for group, own in means.items():
        parts = zip(measures.values(), own, limits, strict=True)
        views.append((shown.title(*group), [scalp.map(*w, x, ends) for w, x, ends in parts]))
        overall = [float(np.mean([*each.values()])) if each else None for each in own]
        rows.append([shown.title(*group), *overall[: len(bands)], *overall[-len(_FITTED) :]])
    text = (
        "Means over the subjects, with the nose at the top. Relative power is a band's share of "
        "the power in all bands. A measure has the same colours in every condition."
    )
    columns = [f"{name} ({unit})" if unit else name for name, unit in measures.values()]
    table = Section("Band power", "Means over subjects and channels. spectra.csv has every value.")
    table.with_table(
        ["Condition", *columns[: len(bands)], *columns[-len(_FITTED) :]], rows, SUBJECTS
    )
    return Section("Scalp maps", text, views=views, chooser="Condition"), table


def _share_used(row: groups.Row) -> float:
    return row["seconds_used"] / (row["seconds"] or 1)


def _usage(rows: list[groups.Row]) -> Section:
    keys = "file", "condition", "seconds", "seconds_used", "seconds_marked", "seconds_too_short"
    cells = ([row[key] for key in keys] for row in sorted(rows, key=_share_used))
    text = (
        "Those that lost the most come first. A stretch is too short if no whole segment fits "
        "into it, or if it is left over after the last."
    )
    columns = ["File", "Condition", "Seconds", "Used", "Marked", "Too short"]
    return Section("How much was used", text).with_table(columns, cells, USAGE)


def _methods(settings: dict[str, Any], usage: list[groups.Row]) -> list[str]:
    bands = [f"{name} ({low:g}-{high:g} Hz)" for name, (low, high) in settings["bands"].items()]
    seconds = defaultdict(list)
    for row in usage:
        seconds[row["condition"]].append(row["seconds_used"])
    amounts = [
        f"{spread(own, ' s')} for {'the whole recording' if name == 'all' else name}"
        for name, own in [*seconds.items()][: groups.MOST_CONDITIONS]
    ]
    amounts += ["further time for other conditions"] * (len(amounts) < len(seconds))
    window = settings["window"] and " from {:g} to {:g} s after each event".format(
        *settings["window"]
    )
    return [
        f"Power spectra were estimated for each good channel and condition{window or ''} by "
        f"Welch's method (Welch, 1967), with Hann windows of {settings['segment']:g} s that "
        f"overlapped by half and had no {groups.marks_in_words(settings['skip'])}.",
        f"On average, this used {joined(amounts)}.",
        f"Power was summed over the bands {joined(bands)}, and relative power is a band's share "
        "of the power in all of them.",
        "Between {:g} and {:g} Hz, each spectrum was modelled as an aperiodic line in log-log "
        "axes plus Gaussian peaks (Donoghue et al., 2020), ".format(*settings["fit_range"])
        + f"with up to {SEARCH.most_peaks} peaks of {2 * SEARCH.narrowest:g}-"
        f"{2 * SEARCH.widest:g} Hz width, a least height of {SEARCH.least_height:g}, and a "
        f"threshold of {SEARCH.threshold:g} standard deviations.",
        "The alpha peak is the highest summit of the fitted peaks between {:g} and {:g} Hz.".format(
            *ALPHA_RANGE
        ),
        "A subject's runs of a task were pooled by the time that each contributed.",
    ]


def spectra(folder: Path, manifest: dict[str, Any]) -> Report:
    settings, (tally, positions) = manifest["settings"], survey(folder, manifest)
    verdict = [scope("Measured", tally.seconds, sum(tally.n_channels), len(manifest["files"]))]
    if not tally.seconds:
        return Report(verdict, [])
    usage, shown = list(rows_in(folder, USAGE)), groups.ShownGroups()
    share = sum(row["seconds_used"] for row in usage) / (sum(row["seconds"] for row in usage) or 1)
    verdict += [groups.grouping(manifest, usage), *groups.unused(manifest, tally)]
    verdict.append(f"The spectra use {share:.0%} of the conditions' time.")
    if n_poor := len({row["file"] for row in usage if _share_used(row) < _LEAST_USED}):
        verdict.append(f"In {n_poor:,} of the files, over half of a condition was left out.")
    sections = [_usage(usage)]
    if share:
        pictures = _group_spectra(folder, settings, shown)
        sections[:0] = [pictures, *_maps(folder, [*settings["bands"]], positions, shown)]
    methods = [*preparation(manifest, tally), *_methods(settings, usage)]
    return Report(verdict, sections, methods, bool(n_poor))
