"""Each condition's spectrum in each channel, and what is measured on it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from eegsieve._base.text import listed
from eegsieve.backends import native
from eegsieve.batch.analyses.analysis import (
    BAD_CHANNEL,
    SUBJECTS,
    WHOLE,
    Analysis,
    Nothing,
    good_rows,
    missing_spans,
)
from eegsieve.batch.analyses.curves import Curves, Pool, standard_error
from eegsieve.batch.output.tables import NumberRows, table_lines
from eegsieve.batch.running.operation import Product, Tables
from eegsieve.io.destination import Destination
from eegsieve.metrics._aperiodic import FEWEST_BINS, bins_within, fit_spectra
from eegsieve.metrics._spectral import Welch, bins_of_band, sum_bands
from eegsieve.recording.core import Recording
from eegsieve.recording.epochs import NoEpochsError, chosen_events, users_events
from eegsieve.recording.events import span_of
from eegsieve.recording.faults import marked_spans
from eegsieve.recording.samples import compact
from eegsieve.recording.stretches import Segments, Stretches
from eegsieve.recording.workspace import Need, Workspace

SPECTRA, USAGE, GROUP = "spectra.csv", "usage.csv", "group_spectra.csv"
ALPHA_RANGE = 7.0, 14.0  # Hz, in which the alpha peak is looked for
_FITTED = ("alpha_peak_hz", "alpha_peak_height", "aperiodic_slope", "aperiodic_offset", "r_squared")
_USAGE = ("seconds", "seconds_used", "seconds_marked", "seconds_missing", "seconds_too_short")
_MOST_LABELS = 32  # that become conditions without being named
_NEED = Need(copies=2)


class _Output(NamedTuple):
    curves: Curves
    notes: list[str]

    def write(self, destination: Destination, anonymize: bool) -> list[str]:
        self.curves.save(destination, "frequencies")
        return []


def _rows(curves: Curves) -> NumberRows:
    measures = curves.measures
    assert measures is not None, "they have not been measured"
    fitted = dict(zip(_FITTED, np.moveaxis(measures[..., -len(_FITTED) :], 2, 0), strict=True))
    remarks = {
        "no clean segment": ~curves.weights.any(axis=1, keepdims=True),
        BAD_CHANNEL: curves.weights == 0,
        "no power to fit": np.isnan(fitted["aperiodic_slope"]),
        "no alpha peak": np.isnan(fitted["alpha_peak_hz"]),
    }
    return curves.rows(remarks, measures)


def _over_channels(curves: Curves) -> Curves:
    """One subject's part in the group's spectra: the mean over its channels, in dB."""
    density = np.nan_to_num(curves.means["density"]).sum(axis=1, keepdims=True)
    counts = np.count_nonzero(curves.weights, axis=1, keepdims=True)
    levels = 10 * np.log10((density / counts.clip(1)[..., None]).clip(1e-30))
    means = {"level": levels, "square": levels**2}
    return Curves(curves.axis, curves.conditions, [WHOLE], np.sign(counts), means)


@dataclass(frozen=True)
class Spectra(Analysis):
    command: ClassVar[str] = "spectra"
    format: ClassVar[str] = "spectra"
    channel_table: ClassVar[str] = SPECTRA
    window: tuple[float, float] | None
    segment: float
    bands: Mapping[str, tuple[float, float]]
    fit_range: tuple[float, float]

    @property
    def _columns(self) -> list[str]:
        powers = [f"{band}_{kind}" for kind in ("power", "relative") for band in self.bands]
        return ["condition", "channel", "remark", "seconds_used", *powers, *_FITTED]

    @property
    def tables(self) -> Tables:
        return {SPECTRA: self._columns, USAGE: ("condition", "n_segments", *_USAGE)}

    @property
    def summaries(self) -> Tables:
        return {
            SUBJECTS: ("subject", "task", *self._columns),
            GROUP: ("task", "condition", "frequency", "n_subjects", "mean_db", "standard_error_db"),
        }

    def _conditions(
        self, source: Recording, size: int, notes: list[str]
    ) -> dict[str, list[tuple[int, int]]]:
        """Their spans of samples."""
        sfreq, spans = source.sfreq, defaultdict(list)
        is_asked = self.events is not None or self.window is not None
        events = chosen_events(source, self.events) if is_asked else sorted(users_events(source))
        for event in events:
            begin, end = span_of(event, sfreq)
            if self.window:
                begin, end = (begin + round(edge * sfreq) for edge in self.window)
            spans[event.label].append((begin, end))
        lasting = {label: own for label, own in spans.items() if np.diff(own).max() >= size}
        if is_asked and not lasting:
            raise ValueError(
                f"None of its events {listed(spans)} lasts a segment of {self.segment:g} s. Pass "
                "window= (--window START END), or a shorter segment= (--segment)."
            )
        if is_asked:
            return {label: spans[label] for label in self.events or sorted(spans) if label in spans}
        if len(lasting) > _MOST_LABELS:
            notes.append("It has too many labels to take each as a condition. Pass --events.")
            lasting = {}
        named = {f"{n} (events)" if n == WHOLE else n: lasting[n] for n in sorted(lasting)}
        return {WHOLE: [(0, source.n_times)], **named}

    def _check_reach(self, source: Recording, frequencies: np.ndarray) -> Iterator[str]:
        """Notes on what the rate or a filter has cut off."""
        top, (low, high), band = source.sfreq / 2, self.fit_range, source._header.band
        if np.count_nonzero(bins_within(frequencies, low, high)) < FEWEST_BINS:
            raise ValueError(
                f"At {source.sfreq:g} Hz, fit_range (--fit-range) holds under {FEWEST_BINS} "
                "frequencies. Widen it, or pass a longer segment= (--segment)."
            )
        if beyond := [name for name, (_, edge) in self.bands.items() if edge > top]:
            yield f"Its spectrum ends at {top:g} Hz, within or below these bands: {listed(beyond)}."
        if high > top:
            yield f"The aperiodic fit ends where its spectrum does, at {top:g} Hz."
        if (band.highpass or 0) >= low or (band.lowpass or np.inf) <= high:
            yield (
                f"A filter's edge lies within {low:g}-{high:g} Hz, which bends the aperiodic "
                "slope. Pass a narrower --fit-range."
            )

    def _measured(self, curves: Curves, n_threads: int) -> Curves:
        frequencies, density = curves.axis, curves.means["density"].reshape(-1, len(curves.axis))
        in_bands = np.array([bins_of_band(frequencies, *edges) for edges in self.bands.values()])
        powers = np.where(in_bands.any(axis=1), sum_bands(frequencies, density, self.bands), np.nan)
        total = density[:, in_bands.any(axis=0)].sum(axis=1, keepdims=True) * frequencies[1]
        shares = powers / np.where(total > 0, total, np.nan)
        fitted = bins_within(frequencies, *self.fit_range)
        fit = fit_spectra(frequencies[fitted], density[:, fitted], n_threads)
        columns = *fit.highest_peak(*ALPHA_RANGE), fit.slope, fit.offset, fit.r_squared
        measures = np.column_stack([powers, shares, *columns])
        return replace(curves, measures=measures.reshape(*curves.weights.shape, -1))

    @staticmethod
    def _densities(
        source: Recording,
        rows: np.ndarray,
        welch: Welch,
        conditions: Sequence[Segments],
        workspace: Workspace,
    ) -> np.ndarray:
        """(n_conditions, n_channels, n_frequencies); NaN but for these rows."""
        core = native.core_for("A spectrum")
        density = np.full((len(conditions), len(source.data), len(welch.frequencies)), np.nan)

        def work(group: slice, n_threads: int) -> None:
            x = np.ascontiguousarray(source.data[compact(rows[group])])
            for own, (starts, weights, _) in zip(density, conditions, strict=True):
                if starts:
                    power = core.segment_power(x, starts, weights, welch.window, n_threads)
                    own[rows[group]] = power * welch.gains

        workspace.run(work, *workspace.row_groups((len(rows), source.n_times), _NEED))
        return density

    def measure(self, source: Recording, workspace: Workspace) -> Product:
        sfreq, rows = source.sfreq, good_rows(source)
        welch = Welch(max(round(self.segment * sfreq), 2), sfreq)
        notes = list(self._check_reach(source, welch.frequencies))
        if source.n_times < welch.size:
            raise NoEpochsError(f"It is shorter than a segment (--segment) of {self.segment:g} s.")
        marked = marked_spans(source, self.skip, self.events or ())
        stretches = Stretches(source, marked, missing_spans(source, rows))
        conditions = {
            label: stretches.segments(spans, welch.size, welch.hop)
            for label, spans in self._conditions(source, welch.size, notes).items()
        }
        if empty := [label for label, own in conditions.items() if not own.starts]:
            notes.append(
                f"No whole segment is free of marks (--skip) and gaps in: {listed(empty)}."
            )

        seconds = np.array([own.usage for own in conditions.values()]) / sfreq
        weights = np.zeros((len(conditions), len(source.data)))
        weights[:, rows] = seconds[:, [_USAGE.index("seconds_used")]]
        density = self._densities(source, rows, welch, [*conditions.values()], workspace)
        names = [*conditions], source.ch_names
        curves = Curves(welch.frequencies, *names, weights, {"density": density})
        curves = self._measured(curves, workspace.n_threads)
        usage = zip(conditions.items(), seconds.tolist(), strict=True)
        tables = {
            SPECTRA: _rows(curves).packed(),
            USAGE: [[label, len(own.starts), *times] for (label, own), times in usage],
        }
        return Product(
            _Output(curves, notes) if weights.any() else Nothing(notes), tables, {}, "cpu"
        )

    def summarise_task(
        self, task: str, subjects: Iterator[tuple[str, Curves]], n_threads: int
    ) -> Iterator[tuple[str, str]]:
        pool = Pool()
        for subject, curves in subjects:
            measured = self._measured(curves, n_threads) if curves.measures is None else curves
            yield SUBJECTS, table_lines(_rows(measured), [subject, task])
            pool.add(_over_channels(curves))
        group = pool.mean()
        for place, condition in enumerate(group.conditions):
            level, square = (group.means[name][place, 0] for name in ("level", "square"))
            counts = np.full(len(level), group.weights[place, 0])
            columns = group.axis, counts, level, standard_error(level, square, counts)
            rows = NumberRows([[]] * len(level), np.column_stack(columns))
            yield GROUP, table_lines(rows, [task, condition])
