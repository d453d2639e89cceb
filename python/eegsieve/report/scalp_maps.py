"""A cleaner's patterns, drawn on the head."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from eegsieve._base.signatures import documented
from eegsieve.recipes.cleaner import Cleaner, knowledge_of
from eegsieve.report import drawing
from eegsieve.report.head import FEWEST_FOR_A_FIELD, edge_of, field_weights, flattened

_PER_ROW = 6
_INCHES = 1.9  # of one map
_N_PIXELS = 96
_MOST_NAMED = 8
_COLOURS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}


def _draw_map(axes: Any, names: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    edge = edge_of(points)
    head = axes.add_patch(Circle((0, 0), edge, fill=False, linewidth=1))
    axes.plot(edge * np.array([-0.12, 0, 0.12]), edge * np.array([1, 1.12, 1]), "k", linewidth=1)
    has_field = len(points) >= FEWEST_FOR_A_FIELD
    if has_field:
        grid = np.stack(np.meshgrid(*[np.linspace(-edge, edge, _N_PIXELS)] * 2), axis=-1)
        *weights, level = field_weights(points, values)
        image = level + np.linalg.norm(grid[:, :, None] - points, axis=3) @ weights
        extent = (-edge, edge) * 2
        axes.imshow(image, origin="lower", extent=extent, **_COLOURS).set_clip_path(head)
    size = 4 if has_field else 150
    axes.scatter(*points.T, size, values, edgecolors="k", linewidths=0.5, **_COLOURS)
    for name, point in zip(names, points, strict=True) if len(names) <= _MOST_NAMED else ():
        place = {"xytext": (0, -13), "textcoords": "offset points", "ha": "center"}
        axes.annotate(drawing.plain(name, 10), point, fontsize=7, **place)
    axes.set(xlim=(-1.15 * edge, 1.15 * edge), ylim=(-1.1 * edge, 1.2 * edge), aspect="equal")
    axes.set_axis_off()


def _draw(axes: Any, pattern: dict[str, float], positions: dict[str, list[float]]) -> None:
    names, values = np.array([*pattern]), np.array([*pattern.values()])
    points = flattened([*pattern], positions)
    is_placed = np.isfinite(points).all(axis=1)
    if is_placed.mean() > 1 / 2:
        _draw_map(axes, names[is_placed], points[is_placed], values[is_placed])
        return
    axes.barh([drawing.plain(name, 10) for name in names], values, color=drawing.colour(1))
    axes.tick_params(labelsize=6)
    axes.invert_yaxis()


@documented()
def patterns(cleaner: Cleaner) -> Figure:
    """Draw the patterns that a cleaner has learnt, as maps of the scalp with the nose at the top.

    Parameters
    ----------
    cleaner : Cleaner
        From `eegsieve.fit`. Channels without a known position are drawn as bars.

    Returns
    -------
    matplotlib.figure.Figure
        One map for each of ``cleaner.patterns``. Red has the sign of its largest value.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 10, (4, 5000))
    >>> blinks = 200 * np.exp(-(((np.arange(5000) % 1000 - 500) / 20) ** 2))
    >>> x += np.outer([1, 1, 0.1, 0], blinks)
    >>> figure = es.plot.patterns(es.fit(x, "auto", 250, ["Fp1", "Fp2", "Cz", "Oz"]))
    >>> figure.axes[0].get_title()
    'eyes 1'
    """
    if not isinstance(cleaner, Cleaner):
        raise ValueError(f"cleaner must come from eegsieve.fit, got {type(cleaner).__name__}.")
    found = cleaner.patterns
    n_columns, n_rows = min(len(found), _PER_ROW), -(-len(found) // _PER_ROW)
    figure = Figure(figsize=(_INCHES * max(n_columns, 2), _INCHES * max(n_rows, 1)), layout="tight")
    if not found:
        figure.text(0.5, 0.5, "The cleaner has learnt no pattern.", ha="center")
    for number, (label, pattern) in enumerate(found.items(), start=1):
        axes = figure.add_subplot(n_rows, n_columns, number)
        axes.set_title(drawing.plain(label), fontsize=10)
        _draw(axes, pattern, knowledge_of(cleaner).positions)
    return figure
