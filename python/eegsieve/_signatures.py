"""Reads defaults from the one signature in which they are written."""

import inspect
from collections.abc import Callable
from typing import Any


def defaults_of(function: Callable[..., Any], *names: str) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: parameters[name].default for name in names}
