"""The functions of `eegsieve.plot`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from eegsieve import metrics
from eegsieve._base import checks
from eegsieve._base.arrays import Array
from eegsieve._base.signatures import documented
from eegsieve.backends import to_numpy
from eegsieve.methods.decompositions.hilbert import HilbertSpectrum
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


@documented()
def traces(
    signals: Mapping[str, Array],
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    *,
    start: float = 0.0,
    seconds: float = 10.0,
) -> Figure:
    """Draw signals over each other, with a row for each channel.

    Parameters
    ----------
    signals : mapping of str to array, shape (n_channels, n_times)
        In microvolts, by a label such as "before" or "after".
    sfreq : float
        The sampling rate in Hz.
    ch_names : sequence of str
        The rows' labels.
    start : float
        The first moment shown, in seconds.
    seconds : float
        The length shown.

    Returns
    -------
    matplotlib.figure.Figure
        All rows have one scale.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> figure = es.plot.traces({"before": x, "after": es.savgol(x)}, 250, ["C3", "C4"])
    >>> len(figure.axes[0].lines)
    4
    """
    first = round(checks.number("start", start, 0) * checks.rate(sfreq))
    span = slice(first, first + round(checks.positive("seconds", seconds) * sfreq))
    layers = {label: x[:, span] for label, x in _rows(signals).items()}
    if ch_names is None and is_table(table := next(iter(signals.values()))):
        ch_names = [str(label) for label in table.columns]
    names = default_names(len(next(iter(layers.values())))) if ch_names is None else ch_names
    if any(len(x) != len(names) or not x.size for x in layers.values()):
        raise ValueError(f"Each of signals must have {len(names)} channels and reach {start:g} s.")
    figure, [axes] = drawing.new_figure(2 + 0.4 * len(names))
    drawing.stacked(axes, layers, names, sfreq, start)
    return figure


@documented(traces)
def spectra(signals: Mapping[str, Array], sfreq: float) -> Figure:
    """Draw the Welch spectrum of each signal, averaged over its channels.

    Returns
    -------
    matplotlib.figure.Figure
        In dB, from segments of 2 s.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> figure = es.plot.spectra({"before": x, "after": es.savgol(x)}, 250)
    >>> figure.axes[0].get_xlabel()
    'Frequency (Hz)'
    """
    curves = {}
    for label, x in _rows(signals).items():
        frequencies, density = metrics.welch(x, sfreq, n_per_segment=round(2 * checks.rate(sfreq)))
        curves[label] = frequencies, 10 * np.log10(density.mean(axis=0) + 1e-30)
    figure, [axes] = drawing.new_figure(3.6)
    drawing.spectra(axes, curves)
    return figure


@documented(traces)
def band_power(signals: Mapping[str, Array], sfreq: float) -> Figure:
    """Draw the power of each signal in the EEG bands, averaged over its channels.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each signal and band of `eegsieve.metrics.BANDS`.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> len(es.plot.band_power({"raw": x}, 250).axes[0].patches)
    5
    """
    figure, [axes] = drawing.new_figure(3.6)
    drawing.band_power(
        axes, {k: metrics.band_power(x, sfreq).mean(axis=0) for k, x in _rows(signals).items()}
    )
    return figure


@documented(traces)
def modes(
    components: Array,
    sfreq: float,
    frequencies: Array | None = None,
    *,
    start: float = 0.0,
    seconds: float = 10.0,
) -> Figure:
    """Draw one signal's components below each other.

    Parameters
    ----------
    components : array or tensor, shape (n_components, n_times)
        Modes, IMFs or bands, in microvolts.
    frequencies : array or tensor, shape (n_components,)
        Their centres in Hz, for the labels.

    Returns
    -------
    matplotlib.figure.Figure
        All rows have one scale.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> result = es.vmd(x[0], 3, sfreq=250)
    >>> len(es.plot.modes(result.modes, 250, result.frequencies).axes[0].lines)
    3
    """
    numbers = range(1, len(components) + 1)
    labels = [str(number) for number in numbers]
    if frequencies is not None:
        labels = [f"{k}: {f:.1f} Hz" for k, f in zip(numbers, to_numpy(frequencies), strict=True)]
    return traces({"components": components}, sfreq, labels, start=start, seconds=seconds)


@documented()
def hilbert_spectrum(spectrum: HilbertSpectrum) -> Figure:
    """Draw the power of components over time and frequency.

    Parameters
    ----------
    spectrum : HilbertSpectrum
        Of components in microvolts. Several signals are averaged.

    Returns
    -------
    matplotlib.figure.Figure
        The top 40 dB, up to a little beyond the frequency below which 99.5% of the power lies.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> figure = es.plot.hilbert_spectrum(es.hilbert_spectrum(es.emd(x[0]), 250))
    >>> figure.axes[0].get_ylabel()
    'Frequency (Hz)'
    """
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


@documented()
def per_subject(values: Mapping[str, Sequence[float]], label: str) -> Figure:
    """Draw a dot for each subject, and a bar at the median, for each recipe or group.

    Parameters
    ----------
    values : mapping of str to sequence of float
        The subjects' values, by recipe or group.
    label : str
        The measure and its unit.

    Returns
    -------
    matplotlib.figure.Figure
        Values that are not finite are left out.

    Examples
    --------
    >>> import eegsieve as es
    >>> figure = es.plot.per_subject({"vmd": [9.1, 8.4], "swt": [6.0, 7.2]}, "SNR (dB)")
    >>> figure.axes[0].get_ylabel()
    'SNR (dB)'
    """
    figure, [axes] = drawing.new_figure(3.6)
    drawing.per_subject(axes, values, drawing.plain(label, 80))
    return figure


@documented()
def ranking(table: "pd.DataFrame") -> Figure:
    """Draw each recipe's error against a known truth, and its harm.

    Parameters
    ----------
    table : DataFrame
        The table "ranking" of `eegsieve.compare`.

    Returns
    -------
    matplotlib.figure.Figure
        Two bars for each recipe, and for doing nothing.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> result = es.compare([es.Recording(x, 250)], ["wiener"], ground_truth=True)
    >>> len(es.plot.ranking(result["ranking"]).axes[0].patches)
    4
    """
    figure, [axes] = drawing.new_figure(3.6)
    series = {"with artifacts added": table["time_error"], "with none added (harm)": table["harm"]}
    drawing.grouped_bars(axes, series, list(table["recipe"]), with_raw=False)
    axes.set_ylabel("Error against the truth (relative RMS)")
    return figure


@documented()
def sweep(table: "pd.DataFrame") -> Figure:
    """Draw the error against a known truth over the values of a setting.

    Parameters
    ----------
    table : DataFrame
        The table "sweep" of `eegsieve.compare`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each setting, with each recipe's error and harm.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> result = es.compare([es.Recording(x, 250)], ["savgol"], vary={"savgol.order": [2, 4]})
    >>> figure = es.plot.sweep(result["sweep"])
    >>> figure.axes[0].get_xlabel()
    'savgol.order'
    """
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


@documented()
def accuracy(scores: "pd.DataFrame", classifier: str = "svm") -> Figure:
    """Draw the subjects' accuracies after each recipe, beside the chance level.

    Parameters
    ----------
    scores : DataFrame
        The table "scores" of `eegsieve.classify`. Its repeated cross-validation is shown.
    classifier : str
        The one to show, beside the baseline.

    Returns
    -------
    matplotlib.figure.Figure
        The grey band holds 95% of guessing.

    Examples
    --------
    >>> import eegsieve as es
    >>> import pandas as pd
    >>> row = {"protocol": "repeated", "classifier": "svm", "recipe": "vmd", "accuracy": 0.8}
    >>> figure = es.plot.accuracy(pd.DataFrame([row | {"chance_low": 0.4, "chance_high": 0.6}]))
    >>> figure.axes[0].get_ylabel()
    'Accuracy (%)'
    """
    repeated = scores[scores["protocol"] == "repeated"]
    checks.choice("classifier", classifier, repeated["classifier"].unique())
    shown = repeated[(repeated["classifier"] == classifier) | (repeated["recipe"] == "baseline")]
    values = {
        str(name): 100 * part["accuracy"].to_numpy()
        for name, part in shown.groupby("recipe", sort=False)
    }
    figure, [axes] = drawing.new_figure(3.6)
    band = axes.axhspan(*100 * shown[["chance_low", "chance_high"]].mean(), color="0.9")
    drawing.per_subject(axes, values, "Accuracy (%)")
    drawing.legend(axes, ["95% of guessing"], [band])
    return figure


@documented()
def throughput(table: "pd.DataFrame") -> Figure:
    """Draw the samples per second of each backend.

    Parameters
    ----------
    table : DataFrame
        The result of `eegsieve.bench`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each method.

    Examples
    --------
    >>> import eegsieve as es
    >>> figure = es.plot.throughput(es.bench(["notch"], [(2, 512)], backend="native"))
    >>> figure.axes[0].get_xlabel()
    'Signals x samples'
    """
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
