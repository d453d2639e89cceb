"""Describes the pictures that charts.js draws, at whatever width the reader's screen has."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eegsieve.batch.output.overview import packed
from eegsieve.report import head
from eegsieve.report.parts import MICROVOLTS

Chart = dict[str, Any]
DECIBELS = f"Power (dB re 1 {MICROVOLTS}\u00b2/Hz)"
_MOST_POINTS = 300  # of a curve
_MISSING = -(2**15)  # among a trace's whole numbers


class Curve(NamedTuple):
    label: str
    x: np.ndarray  # evenly spaced
    y: np.ndarray
    margin: np.ndarray | None = None  # of a band on either side


def thinned(count: int) -> slice:
    """The points of a curve that are drawn."""
    return slice(None, None, -(-count // _MOST_POINTS))


def confidence_margin(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of the 95% interval around a mean of so many values."""
    from scipy.special import stdtrit

    return errors * stdtrit(np.maximum(counts - 1, 1), 0.975)


def curves(title: str, labels: tuple[str, str], lines: Sequence[Curve], **options: Any) -> Chart:
    """`options` may have `through_zero`, and `depth`, the most that the scale spans."""

    def series(line: Curve) -> dict[str, Any]:
        kept = thinned(len(line.x))
        rows = [line.y] if line.margin is None else [line.y, np.nan_to_num(line.margin)]
        ends = line.x[kept][[0, -1]].tolist()
        return {"label": line.label, "ends": ends, "rows": packed(np.array(rows)[:, kept])}

    return {
        "kind": "curves",
        "title": title,
        "axes": labels,
        "series": [*map(series, lines)],
    } | options


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


class Scalp:
    """Where a set of channels lies."""

    def __init__(self, names: Sequence[str], positions: Mapping[str, Any]) -> None:
        points = head.flattened(list(names), dict(positions))
        self._places = {n: p for n, p in zip(names, points, strict=True) if np.isfinite(p).all()}
        self._has_places = len(self._places) > len(names) / 2

    def map(
        self, title: str, unit: str, values: Mapping[str, float], limits: tuple[float, float]
    ) -> Chart:
        """Channels without positions get bars. Limits that mirror each other get two colours."""
        names = [name for name in values if np.isfinite(values[name])]
        placed = [name for name in names if name in self._places]
        chart = {"title": title, "unit": unit, "limits": _rounded(limits)}
        if not self._has_places or not placed:
            return chart | {
                "kind": "bars",
                "names": names,
                "values": _rounded(map(values.get, names)),
            }
        points, levels = np.array([self._places[n] for n in placed]), [values[n] for n in placed]
        points /= head.edge_of(np.array([*self._places.values()]))
        chart |= {"kind": "map", "names": placed, "values": _rounded(levels)}
        chart["points"] = points.round(4).tolist()
        if len(placed) >= head.FEWEST_FOR_A_FIELD:
            [chart["weights"]] = packed(head.field_weights(points.round(4), np.array(levels))[None])
        return chart


def limits_of(values: Sequence[float] | np.ndarray, is_signed: bool = False) -> tuple[float, float]:
    known = np.array(values)[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    return (-max(high, -low), max(high, -low)) if is_signed else (low, high)


def whole_numbers(rows: np.ndarray) -> dict[str, Any]:
    """Each row in 16 bits, with a step of its own."""
    steps = np.nan_to_num(abs(rows)).max(axis=1, keepdims=True).clip(1e-30, 1e30) / (2**15 - 1)
    numbers = np.nan_to_num(np.rint(rows / steps), nan=_MISSING).astype("<i2")
    return {"steps": _rounded(steps.ravel()), "numbers": base64.b64encode(numbers.data).decode()}
