"""Decomposing recordings into components, each a channel of the output."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eegsieve import metrics
from eegsieve._base import checks
from eegsieve._base.options import Compute
from eegsieve.backends import select
from eegsieve.backends.fallback import where_it_fits
from eegsieve.backends.placing import Work, on_cpu, total
from eegsieve.batch.output import overview
from eegsieve.batch.running.component_methods import RESIDUAL, Decomposition, Split
from eegsieve.batch.running.operation import AfterRecipe, Product, Tables
from eegsieve.methods.decompositions.hilbert import HilbertSpectrum, hilbert_spectrum
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.signal import threads_of
from eegsieve.recipes.recipe import Recipe, program_of
from eegsieve.recording import gaps
from eegsieve.recording.core import Recording
from eegsieve.recording.samples import Matrix, Row, spans_of
from eegsieve.recording.workspace import Need, Workspace, fft_rows

_TABLES = {
    "components.csv": (
        *("channel", "component", "frequency", "energy"),
        *("correlation", "psd_distance", "kl_distance"),
    ),
    "choices.csv": ("channel", "onset", "n_modes", "alpha"),
    "hilbert.csv": ("channel", "frequency", "power"),
}
_HIGHEST_BINNED = 100.0  # Hz
_PICTURE_STEP = 1.0  # Hz
_PICTURE_MARGIN = 2.0  # seconds
_SIFTED_VALUES = 2**21  # in a unit of an ensemble: a second or two of work
_HILBERT_COPIES = 12  # of one channel's components
_OWN_COPIES = 6  # of a group of rows that a decomposition holds, beside two of its components


def component_measures(
    x: np.ndarray, parts: np.ndarray, sfreq: float, compute: Compute
) -> np.ndarray:
    """Mean frequency, energy, correlation and both PSD distances: (n_signals, n_parts, 5)."""
    frequencies, density = metrics.welch(
        parts, sfreq, n_per_segment=round(4 * sfreq) + 2, **compute
    )
    power = density.sum(axis=-1)
    centres = density @ frequencies / np.where(power > 0, power, np.inf)
    compared = (metrics.correlation, metrics.psd_distance, metrics.kl_distance)
    columns = [measure(x[:, None], parts, **compute) for measure in compared]
    return np.stack([centres, metrics.energy(parts, **compute), *columns], axis=-1)


def _hilbert(parts: np.ndarray, sfreq: float, compute: Compute, **steps: float) -> HilbertSpectrum:
    """Of components without their residual. Missing samples count as 0."""
    highest = min(_HIGHEST_BINNED, sfreq / 2)
    return hilbert_spectrum(np.nan_to_num(parts), sfreq, max_freq=highest, **steps, **compute)


def _picture(parts: Sequence[Row], begin: int, sfreq: float) -> dict[str, Any]:
    """The Hilbert spectrum of the report's trace. A margin keeps the transform's ends out of it."""
    margin = round(_PICTURE_MARGIN * sfreq)
    first, end = max(begin - margin, 0), begin + round(overview.TRACE_SECONDS * sfreq)
    excerpt = np.array([part[first : end + margin] for part in parts])
    spectrum = _hilbert(excerpt, sfreq, Compute(device="cpu"), freq_step=_PICTURE_STEP)
    times = spectrum.times + first / sfreq
    is_shown = (times >= begin / sfreq) & (times < end / sfreq)
    return {
        "frequencies": spectrum.frequencies.tolist(),
        "times": times[is_shown].tolist(),
        "power": overview.packed(spectrum.power[:, is_shown]),
    }


class _Findings(NamedTuple):
    """Of a channel: its components' measures, and its rows in the tables."""

    measures: np.ndarray
    rows: dict[str, list[list[Any]]]


@dataclass(frozen=True)
class Decomposing(AfterRecipe):
    command: ClassVar[str] = "decompose"
    recipe_share: ClassVar[float] = 0.3
    method: Decomposition
    recipe: Recipe | None
    hilbert: bool = False

    @property
    def tables(self) -> Tables:
        is_wanted = {"choices.csv": self.method.chooses, "hilbert.csv": self.hilbert}
        return {name: columns for name, columns in _TABLES.items() if is_wanted.get(name, True)}

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method.name,
            **self.method.settings(),
            **({"hilbert": True} if self.hilbert else {}),
            "recipe": self.recipe and self.recipe.to_toml(),
        }

    @property
    def _n_oscillating(self) -> int:
        return sum(name != RESIDUAL for name in self.method.part_names)

    def _split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        count = x.shape[1]
        split = self.method.split(gaps.mirrored_to(x, max(count, 2)), sfreq, compute)
        return split._replace(parts=split.parts[..., :count])

    def _marginal_rows(
        self, source: Recording, channel: str, parts: np.ndarray, compute: Compute
    ) -> list[list[Any]]:
        oscillating = parts[: self._n_oscillating]
        spectrum = _hilbert(oscillating, source.sfreq, compute, time_step=source.duration)
        bins = zip(spectrum.frequencies.tolist(), spectrum.marginal.tolist(), strict=True)
        return [[channel, *each] for each in bins]

    def _of_rows(
        self, source: Recording, rows: Sequence[int], spans: list[slice], compute: Compute
    ) -> tuple[np.ndarray, list[_Findings]]:
        """The components (n_rows, n_parts, n_times). Each stretch between gaps is split alone."""
        samples, sfreq = source.data[rows[0] : rows[-1] + 1], source.sfreq
        if len(samples) > len(rows):
            samples = samples[np.subtract(rows, rows[0])]
        x = np.empty(samples.shape, np.float32 if select(**compute).is_single else float)
        for span in spans:
            x[:, span] = gaps.bridged(samples[:, span])[0]
        splits = [self._split(x[:, span], sfreq, compute) for span in spans]
        is_whole = len(splits) == 1
        parts = splits[0].parts if is_whole else np.concatenate([s.parts for s in splits], axis=2)
        measures = component_measures(x, parts, sfreq, compute)
        if is_whole and splits[0].centres is not None:
            measures[:, :-1, 0] = splits[0].centres
        np.copyto(parts, np.nan, where=~np.isfinite(samples)[:, None])

        findings = []
        for row, channel in enumerate(source.ch_names[each] for each in rows):
            tables: dict[str, list[list[Any]]] = {name: [] for name in self.tables}
            for name, values in zip(self.method.part_names, measures[row].tolist(), strict=True):
                is_absent = self.method.count_varies and name != RESIDUAL and not values[1] > 0
                if not is_absent:
                    tables["components.csv"].append([channel, name, *values])
            for span, split in zip(spans, splits, strict=True):
                if split.choices is not None:
                    count, alpha = split.choices[row].tolist()
                    tables["choices.csv"].append([channel, span.start / sfreq, int(count), alpha])
            if self.hilbert:
                tables["hilbert.csv"] += self._marginal_rows(source, channel, parts[row], compute)
            findings.append(_Findings(measures[row], tables))
        return parts, findings

    def _joint_units(
        self, source: Recording, workspace: Workspace, need: Need
    ) -> tuple[list[Sequence[int]], float]:
        """The good channels together. A bad one would steer them all, so it is split alone."""
        good = overview.live_rows(source).tolist()
        n_bytes = need.n_bytes(len(source.data), source.n_times)
        if n_bytes > workspace.limit:
            raise ValueError(
                f"{self.method.name} holds all channels at once, which takes about "
                f"{n_bytes / 1e9:.2g} GB here. Raise max_memory, pick fewer channels, or give a "
                "recipe that crops or resamples."
            )
        return [good, *([row] for row in range(len(source.data)) if row not in good)], n_bytes

    def _units(self, source: Recording, workspace: Workspace) -> tuple[list[Sequence[int]], float]:
        """The rows of each, and the bytes that one needs."""
        n_parts, n_runs = len(self.method.part_names), self.method.n_runs
        spare_rows = fft_rows(source.n_times) + _HILBERT_COPIES * n_parts * self.hilbert
        need = Need(_OWN_COPIES + 2 * n_parts, spare_rows)
        if self.method.across_channels:
            return self._joint_units(source, workspace, need)
        if n_runs == 1:
            spans, n_bytes = workspace.row_groups(source.data.shape, need)
        else:  # an ensemble takes few rows at once, so that its progress shows
            need = Need(_OWN_COPIES + 3 * n_parts, spare_rows + n_runs)  # that much is noise
            fitting = workspace.rows_at_once(source.n_times, need)
            count = min(fitting, max(_SIFTED_VALUES // (n_runs * source.n_times), 1))
            spans, n_bytes = spans_of(len(source.data), count), need.n_bytes(count, source.n_times)
        return [range(len(source.data))[span] for span in spans], n_bytes

    def _decompose(self, source: Recording, compute: Compute, workspace: Workspace) -> Product:
        names, (spans, _) = self.method.part_names, gaps.continuous_spans(source)
        checks.long_enough(source.n_times, 2, "a decomposition")
        data = workspace.store((len(source.data) * len(names), source.n_times))

        def work(rows: Sequence[int], n_threads: int) -> dict[int, _Findings]:
            parts, findings = self._of_rows(source, rows, spans, threads_of(compute, n_threads))
            for row, own in zip(rows, parts, strict=True):
                data[row * len(names) : (row + 1) * len(names), :] = own
            return dict(zip(rows, findings, strict=True))

        by_row = ChainMap(*workspace.map(work, *self._units(source, workspace)))
        found = [by_row[row] for row in range(len(source.data))]
        tables = {name: [row for each in found for row in each.rows[name]] for name in self.tables}
        labels = [f"{channel}/{name}" for channel in source.ch_names for name in names]
        header = source._header
        channels = {label: header.of(label.rpartition("/")[0]) for label in labels}
        channels = {label: each._replace(calibration=None) for label, each in channels.items()}
        header = replace(header, channels=channels | dict(header.channels))
        result = replace(source, data=data, ch_names=labels, _header=header)
        summary = self._overview(source, data, np.array([each.measures for each in found]))
        return Product(result, tables, summary, compute["device"])

    def work(self, shapes: Sequence[Sequence[int]]) -> Work:
        parts = [self.method.cost(n_times).times(n_rows) for n_rows, n_times in shapes]
        return total([*parts, program_of(self.recipe).work(shapes)] if self.recipe else parts)

    def place(self, compute: Compute) -> Compute:
        backend = select(**(on_cpu(compute) if self.method.on_host else compute))
        return compute | Compute(device=backend.device, n_threads=backend.n_threads)

    def product_of(
        self, source: Recording, job: Cleaned | None, compute: Compute, workspace: Workspace
    ) -> Product:
        def work(asked: Compute) -> Product:
            place = self.place(asked)
            return self._decompose(source, place, workspace.for_backend(select(**place)))

        def say(note: str) -> None:
            source.notes += [note] * (note not in source.notes)  # the recipe may have said it

        return where_it_fits(work, on_cpu(compute) if self.method.on_host else compute, say)

    def _overview(self, source: Recording, data: Matrix, measures: np.ndarray) -> dict[str, Any]:
        live, sfreq = overview.live_rows(source), source.sfreq
        row = live[0]
        begin = max(0, source.n_times // 2 - round(overview.TRACE_SECONDS * sfreq / 2))
        n_parts = measures.shape[1]
        parts = [Row(data, row * n_parts + part) for part in range(n_parts)]
        trace = overview.trace(source, row, begin, parts)
        trace["frequencies"] = measures[row, :, 0].tolist()
        if self.hilbert:
            trace["hilbert"] = _picture(parts[: self._n_oscillating], begin, sfreq)
        typical = overview.typical_components(measures[live]).tolist()
        return overview.describe(source) | {
            "trace": trace,
            "components": dict(zip(self.method.part_names, typical, strict=True)),
        }
