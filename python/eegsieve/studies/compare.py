"""Runs several recipes on one cohort and tabulates what each does."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from eegsieve import metrics
from eegsieve._base import checks
from eegsieve._base.options import Compute, FileOptions, PathLike
from eegsieve._base.signatures import documented
from eegsieve.batch.finding.subjects import group_of, person_of
from eegsieve.batch.output import overview
from eegsieve.batch.output.manifest import FileResult
from eegsieve.batch.running.cleaning import FIDELITY, fidelity, scores_of, stage_rows
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of
from eegsieve.recipes.steps.decompositions import WaveletDenoise
from eegsieve.recipes.trials import clean_recordings
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.studies import ground_truth as truth
from eegsieve.studies import statistics
from eegsieve.studies.cohort import Cohort, Members, StudyResult, named_recipes
from eegsieve.studies.sweep import Sweep, recipes_with_steps_of

# Recovered from the tables of Elshekhdri 2023 by fitting one number per transform.
BONN_THRESHOLDS = {"dwt": 4.0633, "wpt": 3.9053, "swt": 4.0666}
RAW = "raw"

_FIDELITY = [f"fidelity_{name}" for name in (*FIDELITY, "psnr", "correlation")]
_LAST_STAGE = [f"last_stage_fidelity_{name}" for name in FIDELITY]
_POWERS = [
    f"{b}_{kind}_{when}"
    for when in ("before", "after")
    for kind in ("power", "relative")
    for b in metrics.BANDS
]
_MEASURES = [*_FIDELITY, *_LAST_STAGE, "sd", *_POWERS]
_COLUMNS = {
    "channels": ["file", "group", "recipe", "channel", "dead", *_MEASURES],
    "stages": ["file", "group", "recipe", "channel", "stage", "step", *_FIDELITY[:4]],
    "seconds": ["file", "recipe", "seconds"],
    "spectra": ["recipe", "frequency", "db"],
    "example": ["file", "channel", "recipe", "time", "microvolts"],
    "truth": truth.COLUMNS,
}


def _wardana() -> list[Recipe]:
    full = Recipe.load("vmd-paper")
    return [replace(full, steps=full.steps[:-1], name="butterworth-paper", description=""), full]


def _elshekhdri() -> list[Recipe]:
    return [
        Recipe(
            [WaveletDenoise(wavelet=wavelet, level=4, transform=kind, threshold=limit)],
            f"{kind}-{wavelet}",
        )
        for kind, limit in BONN_THRESHOLDS.items()
        for wavelet in ("haar", "sym2", "coif2")
    ]


STUDIES: dict[str, Callable[[], Sequence[RecipeLike]]] = {
    "wardana": _wardana,
    "melinda": lambda: ["butterworth", "wiener", "savgol"],
    "syiva": lambda: ["fir", "fir-swt", "fir-sphara", "fir-swt-sphara"],
    "elshekhdri": _elshekhdri,
}


def recipes_of(study: str | None) -> Sequence[RecipeLike]:
    """The year may follow the name."""
    if study is None:
        return []
    return STUDIES[checks.choice("study", str(study).lower().rstrip("0123456789-"), STUDIES)]()


def _run(recording: Recording, recipe: Recipe, compute: Compute) -> tuple[Cleaned, Recording]:
    job = clean_recordings([recording], program_of(recipe), compute, scored=True)[0]
    return job, job.recording(recipe.to_toml())


def _measures(job: Cleaned, result: Recording, recipe: Recipe, compute: Compute) -> np.ndarray:
    """(n_channels, len(_MEASURES)). Before means after any cropping and scaling."""
    reference = job.source
    n_preparing = program_of(recipe).n_preparing
    if n_preparing:
        reference = _run(job.source, replace(recipe, steps=recipe.steps[:n_preparing]), compute)[1]
    before, after = (gaps.bridged(each.data)[0] for each in (reference, result))
    scores = fidelity(scores_of(job).sums)
    last = max(np.flatnonzero(scores_of(job).sums[:-1, :, 0].any(axis=1)), default=-1)
    columns = [
        scores[-1],
        metrics.psnr(before, after, **compute),
        metrics.correlation(before, after, **compute),
    ]
    columns += [scores[last], metrics.sd(after, **compute)]
    for x in (before, after):
        power = metrics.band_power(x, result.sfreq, **compute)
        columns += [power, power / power.sum(axis=1, keepdims=True).clip(1e-300)]
    return np.column_stack(columns)


def _examine(
    recipes: dict[str, Recipe],
    with_truth: bool,
    compute: Compute,
    file: FileResult,
    recording: Recording,
) -> dict[str, list[Any]]:
    rows: dict[str, list[Any]] = defaultdict(list)
    shown = {RAW: recording}
    for name, recipe in recipes.items():
        started = time.perf_counter()
        job, result = _run(recording, recipe, compute)
        rows["seconds"].append([file.name, name, time.perf_counter() - started])
        key = [file.name, group_of(file.name), name]
        values = zip(result.ch_names, _measures(job, result, recipe, compute).tolist(), strict=True)
        dead = {*result.bads, *job.interpolated}
        rows["channels"] += [[*key, channel, channel in dead, *own] for channel, own in values]
        rows["stages"] += [
            [*key, *row] for row in stage_rows(job, recipe, fidelity(scores_of(job).sums))
        ]
        file.notes += [f"{name}: {note.text}" for note in job.notes]
        shown[name] = result

    live = overview.live_rows(recording)
    onset = max(0, min(each.duration for each in shown.values()) - overview.TRACE_SECONDS) / 2
    for name, each in shown.items():
        sfreq, begin = each.sfreq, int(onset * each.sfreq)
        [levels] = overview.spectra([each], live)
        rows["spectra"] += [[name, k / 2, level] for k, level in enumerate(levels)]
        [values], rate = overview.excerpts([each.data[live[0]]], begin, sfreq)
        key = [file.name, each.ch_names[live[0]], name]
        rows["example"] += [[*key, begin / sfreq + k / rate, v] for k, v in enumerate(values)]
    if with_truth:
        rows["truth"] += truth.score(file.name, recording, recipes, compute)
    return rows


def _warmed_up(
    work: Callable[[FileResult, Recording], Any],
) -> Callable[[FileResult, Recording], Any]:
    """The first file runs twice, so that no recipe's time includes imports and filter design."""
    is_warm = False

    def run(file: FileResult, recording: Recording) -> Any:
        nonlocal is_warm
        if not is_warm:
            work(replace(file, notes=[]), gaps.cropped(recording, round(30 * recording.sfreq)))
            is_warm = True
        return work(file, recording)

    return run


@documented()
def compare(
    inputs: Members,
    recipes: Sequence[RecipeLike] = (),
    out: PathLike | None = None,
    *,
    study: str | None = None,
    ground_truth: bool = False,
    vary: Mapping[str, Sequence[Any]] | None = None,
    **options: Unpack[FileOptions],
) -> StudyResult:
    """Run several recipes on a cohort, and tabulate what each does.

    Parameters
    ----------
    inputs : path-likes, or Recordings in a list or by name
        The cohort. Each file is a subject, and its sub-folder its group.
    recipes : sequence of names, paths or Recipes
        The recipes to compare.
    out : path-like
        A folder for the tables, as CSV files.
    study : {"wardana", "melinda", "syiva", "elshekhdri"}
        Adds the recipes of that paper.
    ground_truth : bool
        Adds known artifacts, and ranks the recipes by what they recover.
    vary : mapping of str to sequence
        Tries each value of a setting, as in ``{"savgol.window": [11, 23, 47]}``, in every recipe
        that has its step. It implies `ground_truth`, and adds the table "sweep".

    Returns
    -------
    StudyResult
        With the tables that docs/comparing.md describes.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> result = es.compare([es.Recording(x, 250)], ["savgol"], vary={"savgol.window": [11, 47]})
    >>> result["sweep"].sort_values("harm")["value"].tolist()
    [11, 47]
    """
    chosen: list[Any] = list(recipes) if isinstance(recipes, list | tuple) else [recipes]
    chosen = [*recipes_of(study), *chosen] or recipes_with_steps_of(vary or {})
    if not chosen:
        raise ValueError("Give at least one recipe (--recipe) or a study (--study).")
    sweep = Sweep.of(named_recipes(chosen, RAW, truth.UNTOUCHED), vary or {})
    named, ground_truth = sweep.recipes, ground_truth or bool(vary)
    names = ["channels", "stages", "subjects", "summary", "tests", "spectra", "example"]
    names += ["truth", "ranking"] * ground_truth + ["sweep"] * bool(vary)
    settings = {
        "recipes": {name: r.to_toml() for name, r in named.items()},
        "ground_truth": ground_truth,
    }
    cohort = Cohort("compare", inputs, out, settings, names, options, named.values())

    rows: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    for _, own in cohort.each(_warmed_up(partial(_examine, named, ground_truth, cohort.compute))):
        for name, new in own.items():
            if name != "example" or not rows[name]:
                rows[name] += new
    tables = {name: pd.DataFrame(rows[name], columns=columns) for name, columns in _COLUMNS.items()}

    channels = tables["channels"]
    live = channels[
        ~channels["dead"].astype(bool) | channels.groupby("file")["dead"].transform("all")
    ]
    subjects = live.groupby(["file", "group", "recipe"], sort=False)[_MEASURES].mean().reset_index()
    tables["subjects"] = subjects = subjects.merge(tables["seconds"], on=["file", "recipe"])
    subjects["subject"] = subjects["file"].map(person_of)
    tables["summary"] = statistics.summarise(subjects, [*_MEASURES, "seconds"])
    tested = [name for name in _MEASURES if not name.endswith("_before")]
    tables["tests"] = statistics.paired_tests(subjects, tested)
    tables["spectra"] = (
        tables["spectra"].groupby(["recipe", "frequency"], sort=False).median().reset_index()
    )
    if ground_truth:
        tables["ranking"] = truth.ranking(tables["truth"])
    if vary:
        tables["sweep"] = sweep.table(tables["ranking"])
    return cohort.finish({name: tables[name] for name in names})
