"""Summaries and tests over subjects."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

_TEST_COLUMNS = ["group", "metric", "recipe_a", "recipe_b", "n", "mean_difference", "cohens_d"]
_TEST_COLUMNS += ["t", "p_t", "wilcoxon", "p_wilcoxon"]


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down correction. A test that could not be made stays NaN and is not counted."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def _by_person(files: pd.DataFrame) -> pd.DataFrame:
    """A person's several files count as one observation, their mean."""
    people = files["subject" if "subject" in files else "file"].rename("file")
    means = files.drop(columns="file").groupby([people, "recipe"], sort=False)
    return means.mean(numeric_only=True).reset_index()


def _by_group(subjects: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    yield "all", _by_person(subjects)
    if subjects["group"].nunique() > 1:
        groups = subjects.groupby("group", sort=False)
        yield from ((name, _by_person(part)) for name, part in groups if name != "all")


def summarise(subjects: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Mean and sample SD over subjects, for everyone and for each group."""
    with np.errstate(invalid="ignore"):  # an infinite SNR has no SD
        rows = [
            (group, recipe, metric, part[metric].mean(), part[metric].std(), part[metric].count())
            for group, members in _by_group(subjects)
            for recipe, part in members.groupby("recipe", sort=False)
            for metric in metrics
        ]
    return pd.DataFrame(rows, columns=["group", "recipe", "metric", "mean", "sd", "n"])


def _paired(differences: np.ndarray) -> list[float]:
    """Cohen's d is the mean difference over its SD."""
    mean = differences.mean() if len(differences) else np.nan
    if len(differences) < 2 or not differences.std():
        return [mean, *[np.nan] * 5]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # nearly equal differences lose digits
        t, ranks = stats.ttest_1samp(differences, 0), stats.wilcoxon(differences)
    return [
        mean,
        mean / differences.std(ddof=1),
        t.statistic,
        t.pvalue,
        ranks.statistic,
        ranks.pvalue,
    ]


def paired_tests(subjects: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Each pair of recipes, a less b. Holm's family is the pairs of one metric in one group."""
    rows = []
    for group, members in _by_group(subjects):
        for metric in metrics:
            wide = members.pivot(index="file", columns="recipe", values=metric)
            for a, b in combinations(members["recipe"].unique(), 2):
                differences = (wide[a] - wide[b]).to_numpy()
                differences = differences[np.isfinite(differences)]
                rows.append([group, metric, a, b, len(differences), *_paired(differences)])
    table = pd.DataFrame(rows, columns=_TEST_COLUMNS)
    for column in ("p_t", "p_wilcoxon"):
        table[f"{column}_holm"] = table.groupby(["group", "metric"])[column].transform(holm)
    return table


def friedman(scores: pd.DataFrame) -> tuple[float, float]:
    """Blocks in rows, treatments in columns. It needs three treatments and two blocks."""
    if scores.shape[1] < 3 or len(scores) < 2:
        return np.nan, np.nan
    if (scores.nunique(axis=1) == 1).all():
        return 0.0, 1.0
    return tuple(stats.friedmanchisquare(*scores.to_numpy().T))


def chance(labels: np.ndarray, n_tested: int) -> tuple[float, float, float]:
    """The larger class's share, and the central 95% of the accuracies that guessing gives."""
    share = np.unique(labels, return_counts=True)[1].max() / len(labels)
    low, high = stats.binom.interval(0.95, n_tested, share)
    return share, low / n_tested, high / n_tested
