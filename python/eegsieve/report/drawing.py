"""Draws on given axes. No global setting of Matplotlib is touched."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegsieve.metrics import BANDS
from eegsieve.report.parts import MICROVOLTS

_SHOWN_POWER = 0.995
_HEADROOM = 1.2
_COLOUR_RANGE = 40  # dB
_RAW = "#c9553d"
_COLOURS = (
    "#17365d",
    "#2e9e7b",
    "#d99a1c",
    "#7b5cb8",
    "#3f9bd1",
    "#b8508f",
    "#6f7d2c",
    "#777777",
    "#111111",
)


def colour(index: int, with_raw: bool = True) -> str:
    return _RAW if with_raw and index == 0 else _COLOURS[(index - with_raw) % len(_COLOURS)]


def plain(text: Any, most: int = 40) -> str:
    """Users' text, shortened, and kept from being read as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    return (text if len(text) <= most else "\u2026" + text[1 - most :]).replace("$", r"\$")


def new_figure(
    height: float, n_rows: int = 1, n_columns: int = 1, width: float = 10.0
) -> tuple[Figure, list[Any]]:
    """Margins are fixed, in inches: a layout engine would double the time to draw."""
    figure = Figure(figsize=(width, height * n_rows))
    grid = {
        "left": 1.15 / width,
        "right": 1 - 0.3 / width,
        "wspace": 0.3,
        "hspace": 1 / (height - 1),
    }
    grid |= {"bottom": 0.55 / height / n_rows, "top": 1 - 0.45 / height / n_rows}
    axes = figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=grid).ravel().tolist()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(axes: Any, labels: Sequence[Any], handles: Sequence[Any]) -> None:
    """Above the axes, where it hides nothing."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 0.98), "ncols": 6, "columnspacing": 1.2}
    axes.legend(handles, [plain(label, 24) for label in labels], frameon=False, fontsize=8, **place)


def stacked(
    axes: Any, layers: Mapping[str, np.ndarray], labels: Sequence[str], sfreq: float, start: float
) -> None:
    """Each layer has a row per label, drawn one below the other to the same scale."""
    layers = {
        label: np.where(np.isnan(x).all(axis=1)[:, None], 0, x) for label, x in layers.items()
    }
    swings = [np.nanmax(rows, axis=1) - np.nanmin(rows, axis=1) for rows in layers.values()]
    spacing = float(f"{np.nan_to_num(np.quantile(np.concatenate(swings), 0.9)) or 1:.1g}")
    offsets, handles = -spacing * np.arange(len(labels)), []
    for index, rows in enumerate(layers.values()):
        time = start + np.arange(rows.shape[1]) / sfreq
        centred = rows.T - np.nanmedian(rows, axis=1)
        handles.append(
            axes.plot(time, centred + offsets, color=colour(index, len(layers) > 1), lw=0.7)[0]
        )
    axes.set(xlabel="Time (s)", xmargin=0)
    if len(labels) > 1:
        axes.set_yticks(offsets, [plain(label, 24) for label in labels], fontsize=8)
        axes.set_xlabel(f"Time (s); rows are {spacing:g} {MICROVOLTS} apart")
    else:
        axes.set_ylabel(f"{plain(labels[0], 16)} ({MICROVOLTS})")
    if len(layers) > 1:
        legend(axes, list(layers), handles)


def spectra(axes: Any, curves: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """Frequencies and dB, by label."""
    handles = [
        axes.plot(f[1:], db[1:], color=colour(i), lw=1.2)[0]
        for i, (f, db) in enumerate(curves.values())
    ]
    top = max(np.max(db[1:], initial=-100) for _, db in curves.values())
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 {MICROVOLTS}\u00b2/Hz)", xmargin=0)
    axes.set_ylim(max(axes.get_ylim()[0], top - 70), top + 5)
    legend(axes, list(curves), handles)


def grouped_bars(
    axes: Any, series: Mapping[str, Sequence[float]], groups: Sequence[str], with_raw: bool
) -> None:
    width, places = 0.8 / len(series), np.arange(len(groups))
    handles = [
        axes.bar(places + (index + 0.5) * width - 0.4, values, width, color=colour(index, with_raw))
        for index, values in enumerate(series.values())
    ]
    axes.set_xticks(
        places, [plain(group, 22) for group in groups], rotation=20 * (len(groups) > 6), fontsize=9
    )
    legend(axes, list(series), handles)


def band_power(axes: Any, powers: Mapping[str, Sequence[float]]) -> None:
    names = [f"{name} {low:g}-{high:g}" for name, (low, high) in BANDS.items()]
    grouped_bars(axes, powers, names, with_raw=True)
    axes.set_xticks(
        range(len(names)), [name.replace(" ", "\n") + " Hz" for name in names], fontsize=8
    )
    axes.set_ylabel(f"Band power ({MICROVOLTS}\u00b2)")


def spectra_beside_bands(
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]], powers: Mapping[str, Any]
) -> Figure:
    figure, (left, right) = new_figure(3.6, 1, 2)
    spectra(left, curves)
    band_power(right, powers)
    left.get_legend().remove()  # the colours are the same on both sides
    return figure


def per_subject(axes: Any, values: Mapping[str, Sequence[float]], label: str) -> None:
    """A dot per subject and a bar at the median, for each name."""
    for place, given in enumerate(values.values()):
        finite = np.array(given, dtype=float)[np.isfinite(given)]
        spread = np.linspace(-0.22, 0.22, len(finite) + 2)[1:-1]
        axes.plot(
            place + spread,
            finite,
            "o",
            color=colour(place, False),
            ms=4 if len(finite) < 60 else 2,
            alpha=0.7,
        )
        if len(finite):
            axes.plot([place - 0.3, place + 0.3], [np.median(finite)] * 2, color="black", lw=1.2)
    axes.set_xticks(
        range(len(values)),
        [plain(name, 22) for name in values],
        rotation=20 * (len(values) > 6),
        fontsize=9,
    )
    axes.set(ylabel=label, xlim=(-0.6, len(values) - 0.4))


def time_frequency(
    axes: Any, power: np.ndarray, frequencies: np.ndarray, times: np.ndarray
) -> None:
    """`power` (n_frequencies, n_times) in dB, up to the frequency below which nearly all lies."""
    below = np.cumsum(power.sum(axis=1))
    n_shown = max(round(_HEADROOM * (np.searchsorted(below, _SHOWN_POWER * below[-1]) + 1)), 2)
    levels = 10 * np.log10(power[:n_shown].clip(1e-30))
    limits = {"vmin": levels.max() - _COLOUR_RANGE, "vmax": levels.max()}
    mesh = axes.pcolormesh(times, frequencies[:n_shown], levels, cmap="magma_r", **limits)
    label = f"Power (dB re 1 {MICROVOLTS}\u00b2)"
    axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.02, fraction=0.07)
    axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
