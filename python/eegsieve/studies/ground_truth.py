"""Adds known artifacts to a recording, and measures how much of it each recipe gets back."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegsieve import metrics
from eegsieve._base.options import Compute
from eegsieve.batch.output.overview import live_rows
from eegsieve.methods.artifacts.masks import Times
from eegsieve.methods.filters.resampling import resample
from eegsieve.methods.filters.temporal import butterworth
from eegsieve.recipes.clean import clean
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.levels import ScaleRange
from eegsieve.recipes.steps.times import Crop
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.studies import simulation

UNTOUCHED = "untouched"
COLUMNS = ["file", "recipe", "artifact", "time_error", "spectral_error", "correlation"]
_LONGEST = 300.0  # seconds of each recording


def _stretch(recording: Recording, recipes: Mapping[str, Recipe]) -> Recording:
    """The start of the longest stretch without a gap, as long as every recipe keeps."""
    span = gaps.longest_span(recording)
    seconds = min(
        [_LONGEST, *(r.steps[0].seconds for r in recipes.values() if isinstance(r.steps[0], Crop))]
    )
    data = gaps.bridged(recording.data[:, span][:, : round(seconds * recording.sfreq)])[0]
    return Recording(
        data,
        recording.sfreq,
        recording.ch_names,
        bads=recording.bads,
        positions=recording.positions,
    )


def _in_own_unit(recipe: Recipe) -> Recipe | None:
    """Scaling to a range would make any error against microvolts meaningless."""
    steps = [step for step in recipe.steps if not isinstance(step, Crop | ScaleRange)]
    return replace(recipe, steps=steps) if steps else None


def _at_rate_of(truth: Recording, result: Recording, compute: Compute) -> np.ndarray:
    if result.sfreq == truth.sfreq:
        return result.data
    restored = resample(result.data, result.sfreq, truth.sfreq, edges="mean", **compute)
    return restored[:, : truth.n_times]


def _quiet_weights(x: np.ndarray, sfreq: float, compute: Compute) -> np.ndarray:
    """1 where `x` is calm, and 0 near its own artifacts, whose removal is no error.

    The rule is deliberately not that of any recipe: a channel's slow or fast RMS over a quarter of
    a second is more than three times its median.
    """
    times, loud = Times(x.shape[1], sfreq), np.zeros(x.shape[1], dtype=bool)
    for low, high in ((1, 6), (min(25, 0.3 * sfreq), min(45, 0.45 * sfreq))):
        for row in butterworth(x, sfreq, low, high, **compute):
            power = times.smooth(row**2, 1 / 4)
            loud |= power > 9 * np.median(power)
    weights = times.smooth(~times.widened(loud, 0.75) * 1.0, 0.1)
    if weights.mean() < 0.1:
        raise ValueError("It has artifacts nearly throughout, so it cannot serve as a truth.")
    return weights


def score(
    name: str, recording: Recording, recipes: Mapping[str, Recipe], compute: Compute
) -> Iterator[list[Any]]:
    """Rows of COLUMNS. Errors are relative RMS within 1-45 Hz, so 0 is perfect."""
    truth = _stretch(recording, recipes)
    sfreq, rows = truth.sfreq, live_rows(truth)
    rng = np.random.default_rng(zlib.crc32(name.encode(errors="replace")))
    shape = ([truth.ch_names[row] for row in rows], truth.n_times, sfreq, rng)
    blink, burst = simulation.blinks(*shape), simulation.muscle(*shape)
    weights = _quiet_weights(truth.data[rows], sfreq, compute)

    def views(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        banded = weights * butterworth(data[rows], sfreq, 1, min(45, 0.45 * sfreq), **compute)
        return banded, metrics.welch(banded, sfreq, n_per_segment=round(2 * sfreq), **compute)[1]

    wanted = views(truth.data)
    if not wanted[0].any():
        raise ValueError("All its channels are flat, so it cannot serve as a truth.")
    cleaners = {UNTOUCHED: None} | {label: _in_own_unit(r) for label, r in recipes.items()}
    for artifact, added in {
        "none": 0,
        "blink": blink,
        "muscle": burst,
        "both": blink + burst,
    }.items():
        dirty = replace(truth, data=truth.data.copy())
        dirty.data[rows] += added
        for label, recipe in cleaners.items():
            result = clean(dirty, recipe, **compute) if recipe else dirty
            got = views(_at_rate_of(truth, result, compute))
            errors = [
                np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(got, wanted, strict=True)
            ]
            correlation = metrics.correlation(wanted[0], got[0], **compute).mean()
            yield [name, label, artifact, *errors, correlation]


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """Best first, by the time error with artifacts. Harm is that error without them."""
    is_plain = scores["artifact"] == "none"
    table = scores[~is_plain].groupby("recipe")[COLUMNS[3:]].mean()
    table["harm"] = scores[is_plain].groupby("recipe")["time_error"].mean()
    for column in list(table):
        ranks = table[column].rank(method="min", ascending=column != "correlation")
        table[f"{column}_rank"] = ranks.astype(int)
    return table.sort_values("time_error").reset_index()
