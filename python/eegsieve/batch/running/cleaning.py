"""Cleaning recordings, and measuring what that changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from eegsieve._base.options import Compute
from eegsieve.backends.placing import Work
from eegsieve.batch.output import overview, quality
from eegsieve.batch.output.closeup import closeup_of
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.running.operation import Operation, Product, Tables
from eegsieve.metrics._amplitude import decibels
from eegsieve.recipes.engine.batches import StepsOf
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.scores import Scores
from eegsieve.recipes.recipe import Recipe, program_of
from eegsieve.recipes.steps.marks import limits_of
from eegsieve.recipes.steps.remains import find_remains
from eegsieve.recipes.trials import clean_recordings
from eegsieve.recording.core import Recording
from eegsieve.recording.workspace import Workspace

FIDELITY = ("mse", "mae", "rmse", "snr")


def fidelity(sums: np.ndarray) -> np.ndarray:
    """MSE, MAE, RMSE and SNR along the last axis; NaN where no sample was scored."""
    count, energy, squared, absolute = np.moveaxis(sums, -1, 0)
    count = np.where(count > 0, count, np.nan)
    snr = np.where(count > 0, decibels(energy, squared), np.nan)
    return np.stack([squared / count, absolute / count, (squared / count) ** 0.5, snr], axis=-1)


def scores_of(job: Cleaned) -> Scores:
    assert job.scores is not None, "the engine was not asked for scores"
    return job.scores


def stage_rows(job: Cleaned, recipe: Recipe, scores: np.ndarray) -> list[list[Any]]:
    """Channel, stage, step and fidelity to the step's own input, from `fidelity`."""
    values, has_run = scores.tolist(), scores_of(job).sums[..., 0].sum(axis=1) > 0
    return [
        [name, stage + 1, step.name, *values[stage][row]]
        for row, name in enumerate(job.source.ch_names)
        for stage, step in enumerate(recipe.steps)
        if has_run[stage]
    ]


@dataclass(frozen=True)
class Cleaning(Operation):
    command: ClassVar[str] = "clean"
    recipe: Recipe

    @property
    def tables(self) -> Tables:
        return {
            "metrics.csv": ("channel", *FIDELITY, "dead"),
            "stage_metrics.csv": ("channel", "stage", "step", *FIDELITY),
            "artifacts.csv": ("onset", "duration", "label"),
            quality.TABLE: quality.COLUMNS,
        }

    @property
    def program(self) -> Program:
        return program_of(self.recipe)

    def settings(self) -> dict[str, Any]:
        return {"recipe": self.recipe.to_toml()}

    def work(self, shapes: Sequence[Sequence[int]]) -> Work:
        return self.program.work(shapes)

    def place(self, compute: Compute) -> Compute:
        return self.program.pinned(compute)

    def apply(
        self,
        recordings: Sequence[Recording],
        compute: Compute,
        workspace: Workspace,
        steps_of: StepsOf,
    ) -> list[Product | Exception]:
        jobs = clean_recordings(
            recordings, self.program, compute, workspace, scored=True, steps_of=steps_of
        )
        return [job.error or self.product_of(job) for job in jobs]

    def rows_of(self, entry: Entry) -> dict[str, list[list[Any]]]:
        return entry["rows"] | {quality.TABLE: [quality.Quality.of_entry(entry).row()]}

    def product_of(self, job: Cleaned) -> Product:
        source, result = job.source, job.recording(self.recipe.to_toml())
        remains = find_remains(job, limits_of(self.recipe.steps))
        scores, live = fidelity(scores_of(job).sums), overview.live_rows(result)
        spectra = overview.spectra([source, result], live)
        state = quality.Quality.of_job(job, self.recipe, spectra, remains.share)
        scored = zip(source.ch_names, scores[-1].tolist(), strict=True)
        rows = {
            "metrics.csv": [[name, *values, name in state.bads] for name, values in scored],
            "stage_metrics.csv": stage_rows(job, self.recipe, scores),
            "artifacts.csv": [list(event) for event in sorted(job.events)],
        }
        typical = np.sort(scores[-1, live], axis=0)[(len(live) - 1) // 2]
        summary = overview.describe(result) | dict(zip(FIDELITY, typical.tolist(), strict=True))
        summary["spectra"] = overview.packed(spectra)
        summary["trace"] = overview.largest_change(source, result, scores_of(job))
        summary["removed"] = overview.count_removed(job.events)
        summary["quality"] = vars(state)
        if state.verdict()[0]:
            summary["closeup"] = closeup_of(job, result, remains, scores_of(job).window)
        return Product(result, rows, summary, job.device)
