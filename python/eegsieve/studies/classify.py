"""Judges recipes by what can be decoded after them (Kaya 2026)."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from eegsieve._base import checks
from eegsieve._base.defaults import N_REPEATS, SEED
from eegsieve._base.options import FileOptions, PathLike
from eegsieve._base.signatures import documented
from eegsieve.backends.blas import serial_blas
from eegsieve.batch.finding.subjects import group_of, person_of, subject_of, subject_pattern
from eegsieve.batch.output.manifest import FileResult
from eegsieve.methods.filters.temporal import butterworth
from eegsieve.recipes.recipe import Recipe, RecipeLike
from eegsieve.recipes.steps.filters import Butterworth
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import NoEpochsError, make_epochs
from eegsieve.studies import classifiers as models
from eegsieve.studies import statistics
from eegsieve.studies.cohort import Cohort, Members, StudyResult, named_recipes
from eegsieve.studies.compare import compare
from eegsieve.studies.feature_table import Epoching, features_of, require_some_epochs

PAPER_RECIPES = ("elliptic", "cbawd", "cbaemd", "cbavmd")
BASELINE, RAW = "baseline", "raw"
_BASELINE_RECIPE = Recipe([Butterworth(l_freq=8, h_freq=30)], BASELINE, fit_to_data=True)
_COLUMNS = ["subject", "class_a", "class_b", "recipe", "classifier", "protocol", "n_trials"]
_COLUMNS += [*models.SCORES, "chance", "chance_low", "chance_high"]
_Predictor = Callable[[np.ndarray, np.ndarray, models.Split], Iterator[tuple[str, np.ndarray]]]


class _Test(NamedTuple):
    recipe: str
    classifiers: tuple[str, ...]  # either all are spatial, or none is


@dataclass
class _Subject:
    """The pooled runs of one person: each run's labels, with its features or its epochs."""

    layout: Any = None
    files: list[FileResult] = field(default_factory=list)
    trials: dict[_Test, list[tuple[np.ndarray, np.ndarray]]] = field(
        default_factory=lambda: defaultdict(list)
    )


def _score_pair(
    predict: _Predictor, x: np.ndarray, labels: np.ndarray, n_repeats: int, seed: int
) -> Iterator[list[Any]]:
    for protocol, splits in models.protocols(labels, n_repeats, seed).items():
        predictions = defaultdict(list)
        for split in splits:
            for classifier, predicted in predict(x, labels, split):
                predictions[classifier].append(predicted)
        tested = np.concatenate([test for _, test in splits])
        n_trials = len(np.unique(tested))  # repeats add no evidence
        for classifier, parts in predictions.items():
            scores = models.scores(labels[tested], np.concatenate(parts))
            yield [classifier, protocol, n_trials, *scores, *statistics.chance(labels, n_trials)]


def _score_subject(subject: _Subject, n_repeats: int, seed: int) -> Iterator[list[Any]]:
    for (recipe, names), runs in subject.trials.items():
        labels, x = (np.concatenate(parts) for parts in zip(*runs, strict=True))
        counts = dict(zip(*np.unique(labels, return_counts=True), strict=True))
        usable = [label for label, count in counts.items() if count >= models.FEWEST_PER_CLASS]
        tally = ", ".join(f"{label}: {count}" for label, count in counts.items())
        rule = f"A class needs {models.FEWEST_PER_CLASS} trials; this subject has {tally}."
        if len(usable) < 2:
            raise ValueError(f"{rule} Pool its runs with subject= (--subject).")
        if len(usable) < len(counts) and rule not in subject.files[0].notes:
            subject.files[0].notes.append(rule)
        predict = (
            partial(models.predict_from_epochs, names)
            if names[0] in models.SPATIAL
            else partial(models.predict_from_features, names, seed)
        )
        for pair in combinations(usable, 2):
            chosen = np.isin(labels, pair)
            for row in _score_pair(predict, x[chosen], labels[chosen], n_repeats, seed):
                yield [*map(str, pair), recipe, *row]


def _summary(scores: pd.DataFrame) -> pd.DataFrame:
    """Means over subjects, each of them first averaged over its pairs of classes."""
    keys, values = ["recipe", "classifier", "protocol"], [*models.SCORES, "chance", "chance_high"]
    subjects = (
        scores.groupby([*keys, "subject"], sort=False)[values].mean().groupby(keys, sort=False)
    )
    extras = {"accuracy_sd": subjects["accuracy"].std(), "n_subjects": subjects.size()}
    return subjects.mean().assign(**extras).reset_index()


def _friedman(scores: pd.DataFrame) -> pd.DataFrame:
    """Do the recipes differ? Subjects are the blocks, as their pairs of classes share trials."""
    rows = []
    for key, part in scores[scores["recipe"] != BASELINE].groupby(
        ["classifier", "protocol"], sort=False
    ):
        wide = part.pivot_table("accuracy", "subject", "recipe")
        rows.append([*key, *wide.shape, *statistics.friedman(wide)])
    return pd.DataFrame(
        rows, columns=["classifier", "protocol", "n_subjects", "n_recipes", "chi_square", "p"]
    )


def _named_with_raw(recipes: Any) -> dict[str, Recipe | None]:
    given = recipes if isinstance(recipes, list | tuple) else [recipes]
    others = [each for each in given if not (isinstance(each, str) and each == RAW)]
    raw = [RAW] * (len(others) < len(given))
    return dict.fromkeys(raw) | named_recipes(others, BASELINE, *raw)


def _narrowing(band: Any, spatial: Sequence[str]) -> tuple[float, float] | None:
    if band is None:
        return None
    if not spatial:
        raise ValueError("band (--band) is for the classifiers csp-lda and riemann. Name one.")
    if np.shape(band) != (2,) or not 0 < band[0] < band[1]:
        raise ValueError(f"band must be a low and a higher frequency in Hz, got {band!r}.")
    return band[0], band[1]


@documented(compare, make_epochs)
def classify(
    inputs: Members,
    recipes: Sequence[RecipeLike] = PAPER_RECIPES,
    out: PathLike | None = None,
    *,
    window: tuple[float, float] | None = None,
    events: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    length: float | None = None,
    subject: str | None = None,
    classifiers: Sequence[str] = tuple(models.CLASSIFIERS),
    band: tuple[float, float] | None = None,
    n_repeats: int = N_REPEATS,
    seed: int = SEED,
    **options: Unpack[FileOptions],
) -> StudyResult:
    """Judge recipes by how well each pair of classes can be told apart after them.

    Each subject is classified alone, as in Kaya 2026. CSP with LDA on 8-30 Hz always runs too, as
    the recipe "baseline".

    Parameters
    ----------
    inputs : path-likes, or Recordings in a list or by name
        The runs of all subjects, with events whose labels are the classes.
    recipes : sequence of str, path-like or Recipe
        Those to judge. The name "raw" stands for no cleaning.
    subject : str
        A regular expression whose match in a file's name, or its first group, names the subject. By
        default a sub-folder is a subject, and so is each file outside one. In BIDS it is each
        subject's runs of one task.
    classifiers : sequence of str
        "svm", "tree", "bayes", "knn" and "network" take 313 features of each channel, and need many
        trials. "csp-lda" and "riemann" take the covariance of the channels, and suit a few dozen.
    band : (float, float)
        Band-passes each cleaned epoch, in Hz, for "csp-lda" and "riemann". Motor imagery is usually
        decoded from 8 to 30 Hz.
    n_repeats : int
        Of the 5-fold cross-validation.
    seed : int
        For the splits and the classifiers.

    Returns
    -------
    StudyResult
        With the tables "scores", "summary" and "friedman", which docs/classifying.md describes.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 20, 750))
    >>> x[0, ::2] *= 3  # in every other trial, the first channel is louder
    >>> cues = [es.Event(3 * k, 3, "ab"[k % 2]) for k in range(20)]
    >>> run = es.Recording(x.reshape(2, -1), 250, events=cues)
    >>> scores = es.classify([run], ["butterworth"], classifiers=["knn"], n_repeats=1)["scores"]
    >>> scores.query("recipe == 'baseline'")["accuracy"].unique()
    array([1.])
    """
    named, epoching = _named_with_raw(recipes), Epoching(window, events, exclude, length)
    known = [*models.CLASSIFIERS, *models.SPATIAL]
    names = [checks.choice("classifier", name, known) for name in classifiers]
    spatial = tuple(name for name in names if name in models.SPATIAL)
    of_features = tuple(name for name in names if name not in spatial)
    narrowing = _narrowing(band, spatial)
    checks.whole("n_repeats", n_repeats)
    checks.whole("seed", seed, 0, 2**32 - 1)
    pattern = subject_pattern(subject)
    settings = vars(epoching) | {"subject": subject, "classifiers": names, "n_repeats": n_repeats}
    settings |= {
        "seed": seed,
        "recipes": {name: recipe.to_toml() if recipe else "" for name, recipe in named.items()},
    }
    settings |= {"band": narrowing} if narrowing else {}
    cohort = Cohort(
        "classify",
        inputs,
        out,
        settings,
        ["scores", "summary", "friedman"],
        options,
        named.values(),
    )
    tasks = {group_of(file.name) for file in cohort.files if person_of(file.name) != file.name}
    owners = {file.name: subject_of(file.name, pattern, len(tasks) > 1) for file in cohort.files}
    last_files = {owner: name for name, owner in owners.items()}
    subjects: dict[str, _Subject] = defaultdict(_Subject)
    rows: list[list[Any]] = []

    def add_run(file: FileResult, recording: Recording) -> None:
        try:
            banded = epoching.cut(recording, _BASELINE_RECIPE, cohort.compute, whole=True)
        except NoEpochsError as error:
            return file.notes.append(f"Not used. {error}")
        own = subjects[owners[file.name]]
        layout = (banded.sfreq, banded.ch_names, banded.data.shape[2])
        if own.layout not in (None, layout):
            raise ValueError(
                f"Its rate, channels or epoch length differ from those of {own.files[0].name}, of "
                "the same subject. Pass window= and channels=, or another subject pattern."
            )
        trials = {_Test(BASELINE, (models.CSP_LDA,)): (banded.labels, banded.data)}
        for name, recipe in named.items():
            epochs = epoching.cut(recording, recipe, cohort.compute)
            file.notes += epochs.notes
            if of_features:
                features = features_of(epochs, file, cohort.compute)
                trials[_Test(name, of_features)] = epochs.labels, features
            if spatial:
                x = epochs.data
                x = butterworth(x, epochs.sfreq, *narrowing, **cohort.compute) if narrowing else x
                trials[_Test(name, spatial)] = epochs.labels, x
        own.layout = layout
        own.files.append(file)
        for test, run in trials.items():
            own.trials[test].append(run)

    def finish(name: str) -> None:
        own = subjects.pop(name, _Subject())
        try:
            with serial_blas():
                rows.extend([[name, *row] for row in _score_subject(own, n_repeats, seed)])
        except (ValueError, np.linalg.LinAlgError) as error:
            for file in own.files:
                cohort.fail(file, error)

    for file, _ in cohort.each(add_run):
        if last_files[owners[file.name]] == file.name:  # frees the subject's memory
            finish(owners[file.name])
    for name in list(subjects):
        finish(name)
    require_some_epochs(cohort, bool(rows))
    scores = pd.DataFrame(rows, columns=_COLUMNS)
    return cohort.finish(
        {"scores": scores, "summary": _summary(scores), "friedman": _friedman(scores)}
    )
