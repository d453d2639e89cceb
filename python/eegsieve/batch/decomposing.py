"""Decomposing recordings into components, each a channel of the output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from eegsieve import _checks, metrics
from eegsieve.backends import Compute, select
from eegsieve.backends.fallback import on_cpu, where_it_fits
from eegsieve.batch import overview
from eegsieve.batch.journal import Entry
from eegsieve.batch.operations import Product
from eegsieve.methods.emd import emd
from eegsieve.methods.vmd import vmd
from eegsieve.methods.wavelets import filter_bank, wavelet_bands
from eegsieve.recipes import pieces
from eegsieve.recipes.engine import StepsOf
from eegsieve.recipes.journey import clean_recordings
from eegsieve.recipes.mixing import threads_of
from eegsieve.recipes.recipe import Recipe
from eegsieve.recording.core import Recording
from eegsieve.recording.samples import Matrix, Row
from eegsieve.recording.workspace import Need, Workspace, fft_rows

DEFAULTS: dict[str, dict[str, Any]] = {
    "vmd": {"n_modes": 5, "alpha": 2000.0, "tau": 0.0},
    "emd": {"max_imfs": 10},
    "dwt": {"wavelet": "sym2", "level": 4},
    "modwt": {"wavelet": "sym2", "level": 4},
}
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


@dataclass(frozen=True)
class Decomposing:
    command: ClassVar[str] = "decompose"
    tables: ClassVar[Mapping[str, Sequence[str]]] = {
        "components.csv": (
            *("channel", "component", "frequency", "energy"),
            *("correlation", "psd_distance", "kl_distance"),
        )
    }
    method: str
    options: dict[str, Any]
    recipe: Recipe | None

    @classmethod
    def checked(cls, method: str, given: dict[str, Any], recipe: Recipe | None) -> "Decomposing":
        defaults = DEFAULTS[_checks.choice("method", method, DEFAULTS)]
        given = {key: value for key, value in given.items() if value is not None}
        for key in given.keys() - defaults.keys():
            raise ValueError(
                f"{key} does not apply to {method}, which takes {', '.join(defaults)}."
            )
        operation = cls(method, defaults | given, recipe)
        filter_bank(operation.options.get("wavelet", "haar"))
        operation._split(np.arange(16.0)[None], 1.0, Compute())  # a wrong value fails here, once
        return operation

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            **self.options,
            "recipe": self.recipe and self.recipe.to_toml(),
        }

    def _names(self) -> list[str]:
        if "level" in self.options:
            return ["approx", *(f"detail{level}" for level in range(self.options["level"], 0, -1))]
        stem, count = ("mode", "n_modes") if self.method == "vmd" else ("imf", "max_imfs")
        return [*(f"{stem}{k + 1}" for k in range(self.options[count])), "residual"]

    def _split(self, x: np.ndarray, sfreq: float, compute: Compute) -> tuple[np.ndarray, Any]:
        """Components that sum to `x`, and VMD's centre frequencies."""
        if "level" in self.options:
            return wavelet_bands(x, transform=self.method, **self.options, **compute), None
        if self.method == "emd":
            sifted = emd(x, **self.options, **compute)
            return np.concatenate([sifted.imfs, sifted.residual[:, None]], axis=1), None
        found = vmd(x, sfreq=sfreq, **self.options, **compute)
        residual = x - found.modes.sum(axis=1)
        return np.concatenate([found.modes, residual[:, None]], axis=1), found.frequencies

    def _of_rows(
        self, samples: np.ndarray, spans: list[slice], sfreq: float, compute: Compute
    ) -> tuple[np.ndarray, np.ndarray]:
        """The components (n_rows, n_parts, n_times) and their measures."""
        x, found = np.empty(samples.shape), []
        for span in spans:
            x[:, span] = pieces.bridged(samples[:, span])[0]
            count = span.stop - span.start
            parts, centres = self._split(
                pieces.mirrored_to(x[:, span], max(count, 2)), sfreq, compute
            )
            found.append(parts[..., :count])
        parts = found[0] if len(found) == 1 else np.concatenate(found, axis=2)
        measures = component_measures(x, parts, sfreq, compute)
        if centres is not None and len(spans) == 1:
            measures[:, :-1, 0] = centres
        np.copyto(parts, np.nan, where=~np.isfinite(samples)[:, None])
        return parts, measures

    def _decompose(self, source: Recording, compute: Compute, workspace: Workspace) -> Product:
        names, (spans, _) = self._names(), pieces.continuous_spans(source)
        _checks.long_enough(source.n_times, 2, "a decomposition")
        data = workspace.store((len(source.data) * len(names), source.n_times))

        def work(rows: slice, n_threads: int) -> np.ndarray:
            own = threads_of(compute, n_threads)
            parts, measures = self._of_rows(source.data[rows], spans, source.sfreq, own)
            place = slice(rows.start * len(names), rows.stop * len(names))
            data[place, :] = parts.reshape(-1, source.n_times)
            return measures

        need = Need(_OWN_COPIES + 2 * len(names), fft_rows(source.n_times))
        groups = workspace.row_groups(source.data.shape, need)
        measures = np.concatenate(list(workspace.map(work, *groups)))
        table = [
            [channel, name, *values]
            for channel, block in zip(source.ch_names, measures.tolist(), strict=True)
            for name, values in zip(names, block, strict=True)
            if values[1] > 0 or not name.startswith("imf")
        ]
        labels = [f"{channel}/{name}" for channel in source.ch_names for name in names]
        header = source._header
        channels = {label: header.of(label.rpartition("/")[0]) for label in labels}
        channels = {label: each._replace(calibration=None) for label, each in channels.items()}
        header = replace(header, channels=channels | dict(header.channels))
        result = replace(source, data=data, ch_names=labels, _header=header)
        summary = self._overview(source, data, measures)
        return Product(result, {"components.csv": table}, summary, compute["device"])

    def place(self, compute: Compute) -> Compute:
        backend = select(**(on_cpu(compute) if self.method == "emd" else compute))
        return compute | Compute(device=backend.device, n_threads=backend.n_threads)

    def _placed(self, source: Recording, compute: Compute, workspace: Workspace) -> Product:
        def work(asked: Compute) -> Product:
            place = self.place(asked)
            is_native = select(**place).name == "native"
            return self._decompose(source, place, workspace if is_native else workspace.serial())

        return where_it_fits(work, compute, source.notes.append)

    def _overview(self, source: Recording, data: Matrix, measures: np.ndarray) -> dict[str, Any]:
        live, sfreq = overview.live_rows(source), source.sfreq
        row = live[0]
        begin = max(0, source.n_times // 2 - round(overview.TRACE_SECONDS * sfreq / 2))
        n_parts = measures.shape[1]
        parts = [Row(data, row * n_parts + part) for part in range(n_parts)]
        trace = overview.trace(source, row, begin, parts)
        trace["frequencies"] = measures[row, :, 0].tolist()
        typical = np.median(measures[live], axis=0).tolist()
        return overview.describe(source) | {
            "trace": trace,
            "components": dict(zip(self._names(), typical, strict=True)),
        }

    def rows_of(self, entry: Entry) -> dict[str, list[list[Any]]]:
        return entry["rows"]

    def apply(
        self,
        recordings: Sequence[Recording],
        compute: Compute,
        workspace: Workspace,
        steps_of: StepsOf,
    ) -> list[Product | Exception]:
        share = 0.3 if self.recipe else 0
        with workspace.phase(0, share):
            jobs = (
                clean_recordings(recordings, self.recipe, compute, workspace) if self.recipe else []
            )
        products: list[Product | Exception] = []
        for index, recording in enumerate(recordings):
            try:
                source = jobs[index].recording(self.recipe) if self.recipe else recording
                with workspace.phase(share, 1):
                    products.append(self._placed(source, compute, workspace))
            except (ValueError, MemoryError) as error:
                products.append(error)
        return products
