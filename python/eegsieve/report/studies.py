"""The report's verdict and sections for `compare` and `classify`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegsieve._base.text import from_text_cell
from eegsieve.metrics import BANDS
from eegsieve.report import drawing, plot
from eegsieve.report.parts import Report, Section, counted
from eegsieve.report.runs import FIDELITY_NOTE

_TEXT_COLUMNS = (
    "file",
    "group",
    "recipe",
    "base",
    "value",
    "recipe_a",
    "recipe_b",
    "channel",
    "subject",
    "class_a",
    "class_b",
)


def _table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(
        folder / f"{name}.csv", converters=dict.fromkeys(_TEXT_COLUMNS, from_text_cell)
    )


def _with_frame(
    section: Section, frame: pd.DataFrame, columns: dict[str, str], name: str
) -> Section:
    return section.with_table(
        list(columns.values()), frame[list(columns)].itertuples(index=False), f"{name}.csv"
    )


def _against_truth(ranking: pd.DataFrame) -> tuple[list[str], Section]:
    errors = ranking.set_index("recipe")["time_error"]
    untouched, best = errors.pop("untouched"), errors.idxmin()
    harm = ranking.set_index("recipe")["harm"][best]
    verdict = [
        f"With known blinks and muscle bursts added, {best} comes closest to the truth: its "
        f"error is {errors[best]:.2f}, against {untouched:.2f} for doing nothing. With none added "
        f"it changes the signal by {harm:.2f}."
    ]
    if len(idle := errors[errors > 0.9 * untouched]):
        verdict.append(f"Little or no better than doing nothing: {', '.join(idle.index)}.")
    text = (
        "Errors are relative RMS within 1-45 Hz, so 0 is perfect. The truth is each recording as "
        "it is, scored only where it is quiet, away from its own artifacts."
    )
    columns = {"recipe": "Recipe", "time_error": "Time error", "spectral_error": "Spectral error"}
    columns |= {"correlation": "Correlation", "harm": "Harm"}
    section = Section("Against a known truth", text).with_figure(plot.ranking(ranking))
    return verdict, _with_frame(section, ranking, columns, "ranking")


def _over_settings(sweep: pd.DataFrame) -> tuple[list[str], Section]:
    best = sweep.loc[sweep.groupby(["setting", "base"], sort=False)["time_error"].idxmin()]
    verdict = [
        f"In {row.base}, the error is least at {row.setting} = {row.value}."
        for row in best.itertuples()
    ]
    text = "The time error with known artifacts added, and the harm with none added."
    columns = {"base": "Recipe", "setting": "Setting", "value": "Value"}
    columns |= {"time_error": "Time error", "spectral_error": "Spectral error", "harm": "Harm"}
    section = Section("Error over the setting", text).with_figure(plot.sweep(sweep))
    return verdict, _with_frame(section, sweep, columns, "sweep")


def _signals(folder: Path, subjects: pd.DataFrame) -> list[Section]:
    example = _table(folder, "example")
    rows = {
        name: part["microvolts"].to_numpy() for name, part in example.groupby("recipe", sort=False)
    }
    length, time = min(map(len, rows.values())), example["time"].to_numpy()
    traces, [axes] = drawing.new_figure(1.6 + 0.55 * len(rows))
    layer = {"traces": np.array([row[:length] for row in rows.values()])}
    drawing.stacked(axes, layer, list(rows), 1 / (time[1] - time[0]), time[0])

    parts = _table(folder, "spectra").groupby("recipe", sort=False)
    curves = {str(name): (p["frequency"].to_numpy(), p["db"].to_numpy()) for name, p in parts}
    medians = subjects.groupby("recipe", sort=False).median(numeric_only=True)
    powers = {"raw": medians[[f"{band}_power_before" for band in BANDS]].iloc[-1]}
    powers |= dict(medians[[f"{band}_power_after" for band in BANDS]].iterrows())
    spectra = drawing.spectra_beside_bands(curves, powers)
    where = f"Channel {example['channel'][0]} of {example['file'][0]}."
    return [
        Section("Traces before and after", where).with_figure(traces),
        Section("Spectra and band power", "Medians over subjects.").with_figure(spectra),
    ]


def _fidelity(folder: Path, subjects: pd.DataFrame) -> list[Section]:
    values = {
        str(n): part["fidelity_snr"].to_numpy()
        for n, part in subjects.groupby("recipe", sort=False)
    }
    section = Section("Metrics per subject", f"Mean \u00b1 SD over subjects. {FIDELITY_NOTE}")
    section.with_figure(plot.per_subject(values, "Fidelity SNR (dB)"))
    titles = {
        "fidelity_snr": "Fidelity SNR (dB)",
        "last_stage_fidelity_snr": "Of the last stage (dB)",
    }
    titles |= {
        "fidelity_rmse": "RMSE (\u00b5V)",
        "fidelity_correlation": "Correlation",
        "seconds": "Seconds",
    }
    summary = _table(folder, "summary")
    summary["text"] = [
        f"{m:.3g} \u00b1 {sd:.2g}" if sd == sd else f"{m:.3g}"
        for m, sd in summary[["mean", "sd"]].to_numpy()
    ]
    wide = summary.pivot_table(
        "text", ["group", "recipe"], "metric", "first", sort=False
    ).reset_index()
    _with_frame(section, wide, {"group": "Group", "recipe": "Recipe"} | titles, "summary")

    tests = _table(folder, "tests").query("group == 'all' and metric == 'fidelity_snr' and n > 1")
    if tests.empty:
        return [section]
    columns = {"recipe_a": "A", "recipe_b": "B", "n": "Subjects", "mean_difference": "A - B (dB)"}
    columns |= {
        "cohens_d": "Cohen's d",
        "p_t_holm": "p, paired t",
        "p_wilcoxon_holm": "p, Wilcoxon",
    }
    text = "On fidelity SNR, with Holm's correction. tests.csv has every other metric."
    return [section, _with_frame(Section("Paired tests", text), tests, columns, "tests")]


def comparing(folder: Path, manifest: dict[str, Any]) -> Report:
    subjects = _table(folder, "subjects")
    n_recipes = len(manifest["settings"]["recipes"])
    verdict = [
        f"Compared {counted(n_recipes, 'recipe')} "
        f"on {counted(subjects['file'].nunique(), 'recording')}."
    ]
    if subjects.empty:
        return Report(verdict, [])
    sections = []
    if manifest["settings"]["ground_truth"]:
        sentences, section = _against_truth(_table(folder, "ranking"))
        verdict, sections = verdict + sentences, [section]
    else:
        snr = subjects.groupby("recipe")["fidelity_snr"].mean()
        verdict.append(
            f"{snr.idxmax()} changes the signal least and {snr.idxmin()} most. That does not say "
            "which cleans better: run again with --ground-truth to find out."
        )
    if "sweep.csv" in manifest["tables"]:
        sentences, section = _over_settings(_table(folder, "sweep"))
        verdict, sections = verdict + sentences, [section, *sections]
    dead = _table(folder, "channels").query("dead").drop_duplicates(["file", "channel"])
    problems = Section(
        "Problem channels", "Left out of the means." if len(dead) else "No channel is dead."
    )
    if len(dead):
        _with_frame(problems, dead, {"file": "File", "channel": "Channel"}, "channels")
    sections += [*_signals(folder, subjects), *_fidelity(folder, subjects), problems]
    return Report(verdict, sections)


def classifying(folder: Path, manifest: dict[str, Any]) -> Report:
    scores, summary, friedman = (_table(folder, name) for name in ("scores", "summary", "friedman"))
    verdict = [f"Classified the trials of {counted(scores['subject'].nunique(), 'subject')}."]
    if scores.empty:
        return Report(verdict, [])
    scored = set(scores["classifier"])
    main = next((name for name in manifest["settings"]["classifiers"] if name in scored), "csp-lda")
    repeated = summary[summary["protocol"] == "repeated"]
    own = repeated[repeated["classifier"] == main].set_index("recipe")
    own = own.drop("baseline", errors="ignore") if len(own) > 1 else own
    best = own["accuracy"].idxmax()
    baseline = repeated[repeated["recipe"] == "baseline"]["accuracy"].iloc[0]
    verdict.append(
        f"With the {main} classifier, {best} gives the highest mean accuracy, "
        f"{own['accuracy'][best]:.0%}. The CSP-LDA baseline gives {baseline:.0%}. "
        f"For one subject, guessing gives {own['chance'][best]:.0%} "
        f"and can reach {own['chance_high'][best]:.0%}."
    )
    tests = friedman[friedman["protocol"] == "repeated"]
    p = tests[tests["classifier"] == main]["p"].max()
    if p == p:
        verdict.append(
            f"The recipes {'differ' if p < 0.05 else 'do not differ beyond chance'} "
            f"(Friedman test, p = {p:.2g})."
        )
    else:
        verdict.append("A Friedman test of the recipes needs three of them and two subjects.")

    measures = {"accuracy": "Accuracy", "recall": "Recall", "precision": "Precision", "f1": "F1"}
    columns = (
        {"recipe": "Recipe", "classifier": "Classifier"}
        | measures
        | {"accuracy_sd": "SD of accuracy"}
    )
    first = Section(
        "Repeated cross-validation",
        f"A dot per subject and pair of classes, with {main}; the table gives means over subjects.",
    )
    _with_frame(first.with_figure(plot.accuracy(scores, main)), repeated, columns, "summary")
    split = Section(
        "The paper's split",
        "Trained on four fifths and tested once on the rest, so it is far noisier.",
    )
    _with_frame(split, summary[summary["protocol"] == "holdout"], columns, "summary")
    each = scores.query("protocol == 'repeated' and (classifier == @main or recipe == 'baseline')")
    keys = {
        "subject": "Subject",
        "class_a": "Class",
        "class_b": "Against",
        "recipe": "Recipe",
        "n_trials": "Trials",
    }
    per_subject = _with_frame(
        Section("Metrics per subject"),
        each,
        keys | measures | {"chance_high": "Chance, up to"},
        "scores",
    )
    test_columns = {
        "classifier": "Classifier",
        "n_subjects": "Subjects",
        "chi_square": "Chi square",
        "p": "p",
    }
    friedman_test = _with_frame(Section("Friedman test"), tests, test_columns, "friedman")
    return Report(verdict, [first, split, per_subject, friedman_test])
