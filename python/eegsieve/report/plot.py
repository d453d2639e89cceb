"""The functions of `eegsieve.plot`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from eegsieve import _checks, metrics
from eegsieve.backends import to_numpy
from eegsieve.backends.interface import Array
from eegsieve.methods.hilbert import HilbertSpectrum
from eegsieve.methods.signals import as_real, is_table
from eegsieve.recording.channels import default_names
from eegsieve.report import drawing

if TYPE_CHECKING:
    import pandas as pd


def _rows(signals: Mapping[str, Array]) -> dict[str, np.ndarray]:
    if not isinstance(signals, Mapping) or not signals:
        raise ValueError('signals must map labels to arrays, as in {"before": x, "after": y}.')
    rows = {label: np.atleast_2d(to_numpy(as_real(x, label))) for label, x in signals.items()}
    if any(x.ndim != 2 for x in rows.values()):
        raise ValueError("Each of signals must be (n_channels, n_times).")
    return rows


def traces(
    signals: Mapping[str, Array],
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    *,
    start: float = 0.0,
    seconds: float = 10.0,
) -> Figure:
    """The signals laid over each other, a row per channel, from `start` for `seconds`."""
    first = round(_checks.number("start", start, 0) * _checks.rate(sfreq))
    span = slice(first, first + round(_checks.positive("seconds", seconds) * sfreq))
    layers = {label: x[:, span] for label, x in _rows(signals).items()}
    if ch_names is None and is_table(table := next(iter(signals.values()))):
        ch_names = [str(label) for label in table.columns]
    names = default_names(len(next(iter(layers.values())))) if ch_names is None else ch_names
    if any(len(x) != len(names) or not x.size for x in layers.values()):
        raise ValueError(f"Each of signals must have {len(names)} channels and reach {start:g} s.")
    figure, [axes] = drawing.new_figure(2 + 0.4 * len(names))
    drawing.stacked(axes, layers, names, sfreq, start)
    return figure


def spectra(signals: Mapping[str, Array], sfreq: float) -> Figure:
    """The Welch spectrum of each signal, averaged over its channels."""
    curves = {}
    for label, x in _rows(signals).items():
        frequencies, density = metrics.welch(x, sfreq, n_per_segment=round(2 * _checks.rate(sfreq)))
        curves[label] = frequencies, 10 * np.log10(density.mean(axis=0) + 1e-30)
    figure, [axes] = drawing.new_figure(3.6)
    drawing.spectra(axes, curves)
    return figure


def band_power(signals: Mapping[str, Array], sfreq: float) -> Figure:
    """The power of each signal in `metrics.BANDS`, averaged over its channels."""
    figure, [axes] = drawing.new_figure(3.6)
    drawing.band_power(
        axes, {k: metrics.band_power(x, sfreq).mean(axis=0) for k, x in _rows(signals).items()}
    )
    return figure


def modes(
    components: Array,
    sfreq: float,
    frequencies: Array = None,
    *,
    start: float = 0.0,
    seconds: float = 10.0,
) -> Figure:
    """One signal's components (n_components, n_times), labelled with their `frequencies` in Hz."""
    numbers = range(1, len(components) + 1)
    labels = [str(number) for number in numbers]
    if frequencies is not None:
        labels = [f"{k}: {f:.1f} Hz" for k, f in zip(numbers, to_numpy(frequencies), strict=True)]
    return traces({"components": components}, sfreq, labels, start=start, seconds=seconds)


def hilbert_spectrum(spectrum: HilbertSpectrum) -> Figure:
    """The power over time and frequency. Several signals are averaged."""
    if not isinstance(spectrum, HilbertSpectrum):
        raise ValueError(
            f"spectrum must be the result of eegsieve.hilbert_spectrum, got "
            f"{type(spectrum).__name__}."
        )
    power = to_numpy(spectrum.power)
    mean = power.reshape(-1, *power.shape[-2:]).mean(axis=0)
    figure, [axes] = drawing.new_figure(3.6)
    drawing.time_frequency(axes, mean, spectrum.frequencies, spectrum.times)
    return figure


def per_subject(values: Mapping[str, Sequence[float]], label: str) -> Figure:
    """A dot per subject for each recipe or group. `label` names the measure and its unit."""
    figure, [axes] = drawing.new_figure(3.6)
    drawing.per_subject(axes, values, drawing.plain(label, 80))
    return figure


def ranking(table: "pd.DataFrame") -> Figure:
    """The table "ranking" of `compare`."""
    figure, [axes] = drawing.new_figure(3.6)
    series = {"with artifacts added": table["time_error"], "with none added (harm)": table["harm"]}
    drawing.grouped_bars(axes, series, list(table["recipe"]), with_raw=False)
    axes.set_ylabel("Error against the truth (relative RMS)")
    return figure


def sweep(table: "pd.DataFrame") -> Figure:
    """The table "sweep" of `compare`: a panel per setting."""
    by_setting = table.groupby("setting", sort=False)
    figure, panels = drawing.new_figure(3.6, len(by_setting))
    for axes, (setting, rows) in zip(panels, by_setting, strict=True):
        values = [drawing.plain(value, 16) for value in rows["value"].unique()]
        handles, labels = [], []
        for index, (recipe, own) in enumerate(rows.groupby("base", sort=False)):
            line = {"color": drawing.colour(index, with_raw=False), "marker": "o", "ms": 4}
            handles += axes.plot(own["time_error"].to_numpy(), **line)
            handles += axes.plot(own["harm"].to_numpy(), linestyle="--", mfc="white", **line)
            labels += [recipe, f"{recipe}, harm"]
        handles.append(axes.axhline(rows["untouched"].iloc[0], color="0.6", lw=1))
        axes.set_xticks(range(len(values)), values)
        axes.set(xlabel=drawing.plain(setting), ylabel="Error against the truth (relative RMS)")
        axes.set_ylim(bottom=0)
        drawing.legend(axes, [*labels, "doing nothing"], handles)
    return figure


def accuracy(scores: "pd.DataFrame", classifier: str = "svm") -> Figure:
    """From the table "scores" of `classify`: repeated cross-validation, beside the chance level."""
    repeated = scores[scores["protocol"] == "repeated"]
    _checks.choice("classifier", classifier, repeated["classifier"].unique())
    shown = repeated[repeated["classifier"].isin([classifier, "csp-lda"])]
    values = {
        str(name): 100 * part["accuracy"].to_numpy()
        for name, part in shown.groupby("recipe", sort=False)
    }
    figure, [axes] = drawing.new_figure(3.6)
    band = axes.axhspan(*100 * shown[["chance_low", "chance_high"]].mean(), color="0.9")
    drawing.per_subject(axes, values, "Accuracy (%)")
    drawing.legend(axes, ["95% of guessing"], [band])
    return figure


def throughput(table: "pd.DataFrame") -> Figure:
    """The result of `bench`: a panel per method."""
    methods = list(table["method"].unique())
    figure, panels = drawing.new_figure(3.2, len(methods))
    for axes, method in zip(panels, methods, strict=True):
        part = table[table["method"] == method]
        shapes = part["n_signals"].astype(str) + " x " + part["n_times"].astype(str)
        wide = part.assign(shape=shapes, key=part["backend"] + " " + part["precision"]).pivot_table(
            "samples_per_second", "shape", "key", sort=False
        )
        drawing.grouped_bars(axes, dict(wide.items()), list(wide.index), with_raw=True)
        axes.set(yscale="log", ylabel=f"{method}\n(samples/s)", xlabel="Signals x samples")
    return figure
