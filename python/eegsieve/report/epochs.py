"""The report of `epochs`."""

from collections import Counter, defaultdict
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from eegsieve.batch.analyses.analysis import SUBJECTS
from eegsieve.batch.analyses.epochs import GROUP, REASONS, TOO_LARGE, TRIALS
from eegsieve.methods.spatial.electrodes import channels_like
from eegsieve.report import charts, groups
from eegsieve.report.cohort import rows_in, scope, survey
from eegsieve.report.methods.paragraph import preparation, spread
from eegsieve.report.parts import MICROVOLTS, Report, Section, counted, joined

_FIRST_SHOWN = ("Fz", "Cz", "Pz", "Oz")
_MOST_CURVES = 1500  # they take up to 5 MB
_LEAST_KEPT = 0.5  # of a condition's trials, below which a file needs a look
_CAUSES = {
    "beyond_recording": "reached beyond the recording",
    "across_gap": "crossed a gap",
    "marked": "reached into a marked stretch",
    "missing_samples": "had missing samples",
    "same_onset": "began with another",
    TOO_LARGE: "exceeded the threshold",
}


def _averages(folder: Path, shown: groups.ShownGroups) -> Section:
    names = "time", "mean_uv", "standard_error_uv", "n_subjects", "n_trials"
    rows = filter(shown.admits, rows_in(folder, GROUP))
    found = groups.columns_by(rows, ["channel", "task", "condition"], names)
    lines: dict[str, dict[str, list[charts.Curve]]] = defaultdict(lambda: defaultdict(list))
    for (channel, task, condition), (x, y, errors, n_subjects, n_trials) in found.items():
        count, noun = (n_subjects, "subject") if n_subjects[0] > 1 else (n_trials, "trial")
        label = f"{condition} ({counted(int(count[0]), noun)})"
        margin = charts.confidence_margin(errors, count)
        lines[channel][task].append(charts.Curve(label, x, y, margin))

    def pictures(channel: str) -> list[charts.Chart]:
        axes, tasks = ("Time (s)", f"Amplitude ({MICROVOLTS})"), lines[channel].items()
        return [
            charts.curves(shown.title(t, channel), axes, c, through_zero=True) for t, c in tasks
        ]

    usual = [name for site in _FIRST_SHOWN for name in channels_like(site, [*lines])[:1]]
    first = usual if usual[1:] else [*lines][: len(_FIRST_SHOWN)]
    counts = np.cumsum([sum(map(len, tasks.values())) for tasks in lines.values()])
    fitting = list(compress(lines, counts <= _MOST_CURVES))
    views = [(", ".join(first), [picture for name in first for picture in pictures(name)])]
    views += [(name, pictures(name)) for name in fitting if first != [name]]
    text = (
        "Each line is a condition's average, and its band is the 95% confidence interval. With "
        "several subjects, both are taken over the subjects' own averages; with one, over its "
        f"trials. Positive is up.{shown.remark(GROUP)}"
    )
    if len(fitting) < len(lines):
        text += f" {len(fitting)} of {len(lines)} channels are drawn; {GROUP} has all."
    return Section("Evoked responses", text, views=views, chooser="Channel")


def _maps(
    folder: Path, settings: dict[str, Any], positions: dict[str, Any], shown: groups.ShownGroups
) -> Section:
    rows = filter(shown.admits, rows_in(folder, SUBJECTS))
    means = {key: own for key, [own] in groups.means_by_channel(rows, ["mean_uv"]).items() if own}
    scalp = charts.Scalp([*{name: None for own in means.values() for name in own}], positions)
    limits = charts.limits_of([x for own in means.values() for x in own.values()], is_signed=True)
    maps = [scalp.map(shown.title(*key), MICROVOLTS, own, limits) for key, own in means.items()]
    text = "The mean amplitude from {:g} to {:g} s, over the subjects. The nose is at the top."
    return Section("Scalp maps", text.format(*settings["measure_window"]), views=[("", maps)])


def _share_kept(row: groups.Row) -> float:
    return row["n_kept"] / row["n_events"]


def _trials(rows: list[groups.Row]) -> Section:
    def cells(row: groups.Row) -> list[Any]:
        counts = [int(row[key]) for key in ("n_events", "n_kept", f"n_{TOO_LARGE}")]
        other = counts[0] - counts[1] - counts[2]
        return [row["file"], row["condition"], *counts, other, row["threshold_uv"], row["sme_uv"]]

    text = (
        "Those that lost the most come first. SME is the standardised measurement error: how far "
        "the mean amplitude would vary if the run were repeated, so lower is better. It is the "
        "root mean square over the good channels. dropped.csv names each trial that went."
    )
    columns = ["File", "Condition", "Events", "Kept", "Too large", "Other"]
    columns += [f"Threshold ({MICROVOLTS})", f"SME ({MICROVOLTS})"]
    ordered = map(cells, sorted(rows, key=_share_kept))
    return Section("Trials", text).with_table(columns, ordered, TRIALS)


def _outcome(rows: list[groups.Row]) -> str:
    kept, total = (sum(int(row[key]) for row in rows) for key in ("n_kept", "n_events"))
    dropped = Counter({why: sum(int(row[f"n_{why}"]) for row in rows) for why in REASONS})
    causes = [f"{count:,} {_CAUSES[why]}" for why, count in dropped.most_common() if count]
    outcome = f"Of {counted(total, 'trial')}, {kept:,} were kept"
    return f"{outcome}; {joined(causes)}." if causes else f"{outcome}."


def _rejection(reject: Any, rows: list[groups.Row]) -> list[str]:
    thresholds = {r["file"]: r["threshold_uv"] for r in rows if np.isfinite(r["threshold_uv"])}
    rule = "A trial was rejected if the peak-to-peak range of any good EEG channel exceeded"
    if not thresholds:
        return ["No trial was rejected for its amplitude."]
    if reject != "auto":
        return [f"{rule} {reject:g} {MICROVOLTS}."]
    n_without = len({row["file"] for row in rows}) - len(thresholds)
    return [
        f"{rule} a threshold, which was chosen for each recording by five-fold cross-validation "
        f"(Jas et al., 2017) and was {spread([*thresholds.values()], f' {MICROVOLTS}', 0)} on "
        "average.",
        *[f"In {counted(n_without, 'recording')} with too few trials, none was rejected."]
        * bool(n_without),
    ]


def _methods(settings: dict[str, Any], rows: list[groups.Row]) -> list[str]:
    kept = defaultdict(list)
    for row in rows:
        kept[row["condition"]].append(row["n_kept"])
    labels = [*kept][: groups.MOST_CONDITIONS]
    events = joined([*labels, *["others"] * (len(labels) < len(kept))])
    if settings["window"]:
        cut = "Epochs were cut from {:g} to {:g} s around".format(*settings["window"])
        cut += f" the events {events}"
    else:
        cut = f"The data were cut into consecutive epochs of {settings['length']:g} s"
    baseline = "no baseline was subtracted"
    if settings["baseline"]:
        baseline = "the mean from {:g} to {:g} s was subtracted".format(*settings["baseline"])
    amounts = [f"{spread(kept[label], ' trials')} of {label}" for label in labels]
    sentences = [
        f"{cut}, and {baseline}.",
        f"Trials were dropped if they reached into {groups.marks_in_words(settings['skip'])}.",
        *_rejection(settings["reject"], rows),
        _outcome(rows),
        f"On average, a recording kept {joined(amounts)}.",
        "A subject's trials of a task were averaged over all runs, and subjects counted equally.",
    ]
    if errors := [row["sme_uv"] for row in rows if np.isfinite(row["sme_uv"])]:
        sentences.append(
            "The standardised measurement error (Luck et al., 2021) of the mean amplitude from "
            "{:g} to {:g} s, as the root mean square over channels, ".format(
                *settings["measure_window"]
            )
            + f"was {spread(errors, f' {MICROVOLTS}', 2)} on average per recording and condition."
        )
    return sentences


def epochs(folder: Path, manifest: dict[str, Any]) -> Report:
    settings, (tally, positions) = manifest["settings"], survey(folder, manifest)
    verdict = [scope("Cut", tally.seconds, sum(tally.n_channels), len(manifest["files"]))]
    if not tally.seconds:
        return Report(verdict, [])
    rows, shown = list(rows_in(folder, TRIALS)), groups.ShownGroups()
    verdict += [groups.grouping(manifest, rows), *groups.unused(manifest, tally), _outcome(rows)]
    if n_poor := len({row["file"] for row in rows if _share_kept(row) < _LEAST_KEPT}):
        verdict.append(f"In {n_poor:,} of the files, a condition lost over half of its trials.")
    sections = [_trials(rows)]
    if any(row["n_kept"] for row in rows):
        sections[:0] = [_averages(folder, shown), _maps(folder, settings, positions, shown)]
    methods = [*preparation(manifest, tally), *_methods(settings, rows)]
    return Report(verdict, sections, methods, bool(n_poor))
