"""Cuts trials, rejects the large ones, and averages the rest."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eegsieve._base.text import listed
from eegsieve.batch.analyses import cutting
from eegsieve.batch.analyses.analysis import (
    BAD_CHANNEL,
    SUBJECTS,
    WHOLE,
    Analysis,
    Nothing,
    good_rows,
    missing_spans,
)
from eegsieve.batch.analyses.averaging import Averaging
from eegsieve.batch.analyses.curves import Curves, Pool, standard_error
from eegsieve.batch.analyses.cutting import Span
from eegsieve.batch.output.manifest import beside_epochs
from eegsieve.batch.output.tables import NumberRows, table_lines
from eegsieve.batch.running.operation import Product, Tables
from eegsieve.io.destination import Destination
from eegsieve.io.formats import fif_epochs
from eegsieve.metrics._rejection import FEWEST_TRIALS
from eegsieve.recording import faults
from eegsieve.recording.core import Recording
from eegsieve.recording.privacy import anonymized
from eegsieve.recording.trials import Trials
from eegsieve.recording.workspace import Workspace

TRIALS, DROPPED, AMPLITUDES = "trials.csv", "dropped.csv", "amplitudes.csv"
GROUP = "group_averages.csv"
_FAULTS = {
    faults.BEYOND: "beyond_recording",
    faults.GAP: "across_gap",
    faults.MARKED: "marked",
    faults.MISSING: "missing_samples",
}
REPEATED, TOO_LARGE = "same_onset", "over_threshold"
REASONS = (*_FAULTS.values(), REPEATED, TOO_LARGE)
_AMPLITUDE = ("condition", "channel", "remark", "n_trials", "mean_uv", "sme_uv")


class _Output(NamedTuple):
    epochs: fif_epochs.Epochs
    curves: Curves
    notes: list[str]

    def write(self, destination: Destination, anonymize: bool) -> list[str]:
        epochs, (averages, moments) = self.epochs, beside_epochs(destination.path)
        if anonymize:
            epochs = replace(epochs, recording=anonymized(epochs.recording))
        notes = fif_epochs.write(epochs, destination, averages)
        self.curves.save(replace(destination, path=moments), "times")
        return notes


def _amplitudes(curves: Curves) -> NumberRows:
    """The measurement error divides by the number of trials, and not by one less, as MNE's does."""
    counts, score = curves.weights, curves.means["score"]
    spread = np.sqrt((curves.means["score_square"] - score**2).clip(0))
    errors = spread / np.sqrt(np.where(counts > 1, counts, np.nan))
    remarks = {
        "no trial": ~counts.any(axis=1, keepdims=True),
        BAD_CHANNEL: counts == 0,
        "one trial": counts == 1,
    }
    return curves.rows(remarks, np.dstack([np.where(counts > 0, score, np.nan), errors]))


def _over_channels(errors: np.ndarray) -> float | None:
    """Their root mean square."""
    known = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else None


def _as_one_subject(curves: Curves) -> Curves:
    mean, counts = curves.means["mean"], curves.weights
    means = {"mean": mean, "square": mean**2, "within": curves.means["square"], "n_trials": counts}
    return replace(curves, weights=np.sign(counts), means=means)


def _trial_rows(
    conditions: Mapping[str, np.ndarray], reasons: np.ndarray, threshold: Any, errors: np.ndarray
) -> list[list[Any]]:
    """`errors` has the measurement error of each condition's channels."""
    rows = []
    for (label, own), sme in zip(conditions.items(), errors, strict=True):
        tally = Counter(reasons[own])
        counts = [tally.total(), *(tally[reason] for reason in ("", *REASONS))]
        rows.append([label, *counts, threshold, _over_channels(sme)])
    return rows


@dataclass(frozen=True)
class Epoching(Analysis):
    command: ClassVar[str] = "epochs"
    format: ClassVar[str] = "epochs"
    channel_table: ClassVar[str] = AMPLITUDES
    window: Span | None
    length: float | None
    baseline: Span | None
    reject: float | str | None
    measure_window: Span

    @property
    def tables(self) -> Tables:
        dropped = (f"n_{reason}" for reason in REASONS)
        return {
            TRIALS: ("condition", "n_events", "n_kept", *dropped, "threshold_uv", "sme_uv"),
            DROPPED: ("condition", "onset", "reason", "channel", "peak_to_peak_uv"),
            AMPLITUDES: _AMPLITUDE,
        }

    @property
    def summaries(self) -> Tables:
        measures = "n_subjects", "n_trials", "mean_uv", "standard_error_uv"
        return {
            SUBJECTS: ("subject", "task", *_AMPLITUDE),
            GROUP: ("task", "condition", "channel", "time", *measures),
        }

    def curves_of(self, output: Path) -> Path:
        return beside_epochs(output)[1]

    def _faults(self, source: Recording, trials: Trials, rows: np.ndarray) -> np.ndarray:
        marked = faults.marked_spans(source, self.skip, self.events or ())
        avoided = {faults.MARKED: marked, faults.MISSING: missing_spans(source, rows)}
        found = faults.faults_of(source, trials.firsts, trials.size, avoided)
        reasons = np.array([_FAULTS.get(fault, "") for fault in found], dtype=object)
        # MNE cannot hold two epochs of one moment.
        is_repeated = np.append(False, np.diff(trials.anchors) == 0)
        reasons[is_repeated & (reasons == "")] = REPEATED
        return reasons

    def _threshold(self, averaging: Averaging, notes: list[str]) -> float | None:
        if not isinstance(self.reject, str):
            return self.reject
        if len(averaging.largest) >= FEWEST_TRIALS:
            return averaging.best_threshold()
        notes.append(
            f"Finding a threshold takes {FEWEST_TRIALS} trials, so none was rejected. Pass one to "
            "--reject."
        )
        return None

    def measure(self, source: Recording, workspace: Workspace) -> Product:
        notes: list[str] = []
        events = cutting.events_to_cut(source, self.events, self.length, notes)
        trials = cutting.trials_at(events, source.sfreq, self.window, self.baseline)
        labels = np.array([event.label or WHOLE for event in events], dtype=object)
        codes = cutting.codes_of(self.events or sorted(set(labels)))
        conditions = {label: labels == label for label in codes if label in labels}
        is_good = np.isin(np.arange(len(source.data)), rows := good_rows(source))

        reasons = self._faults(source, trials, rows)
        whole = np.flatnonzero(reasons == "")
        averaging = Averaging(source.data, is_good, trials[whole], workspace)
        threshold = self._threshold(averaging, notes)
        log = [[reason] if reason else [] for reason in reasons]
        culprits: dict[int, tuple[str, float]] = {}
        for trial, ranges in zip(whole.tolist(), averaging.ranges, strict=True):
            if threshold is not None and ranges.max() > threshold:
                reasons[trial] = TOO_LARGE
                log[trial] = list(compress(source.ch_names, ranges > threshold))  # as MNE's is
                culprits[trial] = source.ch_names[ranges.argmax()], float(ranges.max())

        members = [(own & (reasons == ""))[whole] for own in conditions.values()]
        means = averaging.moments(members, cutting.samples_within(trials, self.measure_window))
        counts = [int(own.sum()) for own in members]
        weights = np.outer(counts, is_good).astype(float)
        curves = Curves(trials.times, [*conditions], source.ch_names, weights, means)
        amplitudes = _amplitudes(curves)
        errors = amplitudes.numbers[:, -1].reshape(weights.shape)
        tables = {
            TRIALS: _trial_rows(conditions, reasons, threshold, errors),
            DROPPED: [
                [labels[n], events[n].onset, reasons[n], *culprits.get(n, (None, None))]
                for n in np.flatnonzero(reasons != "").tolist()
            ],
            AMPLITUDES: amplitudes.packed(),
        }
        if empty := [label for label, count in zip(conditions, counts, strict=True) if not count]:
            notes.append(f"No trial is left of {listed(empty)}; {TRIALS} says why.")
        if not weights.any():
            return Product(Nothing(notes), tables, {}, "cpu")

        metadata = cutting.metadata_of(source, events, are_windows=self.length is not None)
        present = {label: codes[label] for label in conditions}
        found = zip(conditions, counts, means["mean"], strict=True)
        averages = {label: (count, mean) for label, count, mean in found if count}
        epochs = fif_epochs.Epochs(source, trials, [*labels], present, log, metadata, averages)
        return Product(_Output(epochs, curves, notes), tables, {}, "cpu")

    def summarise_task(
        self, task: str, subjects: Iterator[tuple[str, Curves]], n_threads: int
    ) -> Iterator[tuple[str, str]]:
        pool = Pool()
        for subject, curves in subjects:
            yield SUBJECTS, table_lines(_amplitudes(curves), [subject, task])
            pool.add(_as_one_subject(curves))
        group = pool.mean()
        mean, n_subjects = group.means["mean"], group.weights[..., None]
        n_trials = np.rint(group.means["n_trials"][..., None] * n_subjects)
        between = standard_error(mean, group.means["square"], n_subjects)
        within = standard_error(mean, group.means["within"], n_trials)
        columns = group.axis, n_subjects, n_trials, mean, np.where(n_subjects > 1, between, within)
        for place, row in np.argwhere(group.weights):
            own = (np.broadcast_to(column, mean.shape)[place, row] for column in columns)
            rows = NumberRows([[]] * len(group.axis), np.column_stack(list(own)))
            yield GROUP, table_lines(rows, [task, group.conditions[place], group.ch_names[row]])
