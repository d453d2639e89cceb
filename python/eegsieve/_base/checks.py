"""Argument checks whose errors name the argument, the value received and the remedy."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


class TooShortError(ValueError):
    """The signal has fewer samples than the method needs.

    Parameters
    ----------
    message : str
        What it needs, and the remedy.
    needed : int, default 0
        The least number of samples, which is kept as an attribute.

    Examples
    --------
    >>> import eegsieve as es
    >>> try:
    ...     es.savgol([1.0, 2.0], window=5)
    ... except es.TooShortError as error:
    ...     print(error.needed)
    5
    """

    def __init__(self, message: str, needed: int = 0) -> None:
        super().__init__(message)
        self.needed = needed


def suggest(word: Any, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, and lists them all."""
    options = list(valid)
    nearest = difflib.get_close_matches(str(word).lower(), options, n=1, cutoff=0.4)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(options)}."


def choice(name: str, value: Any, valid: Iterable[str]) -> str:
    options = list(valid)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. {suggest(value, options)}")
    return value


def whole(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < low or (high is not None and value > high):
        limits = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {limits}, got {value!r}.")
    return int(value)


def odd(name: str, value: Any) -> int:
    if whole(name, value) % 2 == 0:
        raise ValueError(f"{name} must be odd to have a centre, got {value}. Use {value + 1}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}.")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {limits}, got {value!r}.")
    return float(value)


def positive(name: str, value: Any, high: float = math.inf) -> float:
    if number(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, got {value!r}.")
    return number(name, value, 0, high)


def rate(sfreq: Any) -> float:
    if sfreq is None:
        raise ValueError("The sampling rate is needed: pass sfreq, in Hz.")
    return positive("sfreq", sfreq)


def frequency(name: str, value: Any, sfreq: float) -> float:
    if positive(name, value) >= sfreq / 2:
        raise ValueError(
            f"{name}={value:g} Hz must lie below the Nyquist frequency, {sfreq / 2:g} Hz at "
            f"sfreq={sfreq:g}. Lower {name}, or check sfreq."
        )
    return float(value)


def long_enough(n_times: int, needed: int, what: str, remedy: str = "Use a longer signal") -> None:
    if n_times < needed:
        raise TooShortError(
            f"The signal is too short: {what} needs at least {needed} samples along the last "
            f"axis, got {n_times}. {remedy}.",
            needed,
        )
