"""How the built-in steps declare, check and describe their settings."""

from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

from eegsieve._base.signatures import defaults_of, documented
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.step import Lesson, Step

_Kind = TypeVar("_Kind", bound=type[Step])


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, got {value!r}.")
    return value


def setting(
    check: Callable[..., Any], *limits: Any, default: Any = MISSING, optional: bool = False
) -> Any:
    """A field that `check(name, value, *limits)` validates.

    Without a `default` it has that of the step's function. It may be None if that is its default,
    or if it is `optional`.
    """
    return field(default=default, metadata={"check": check, "limits": limits, "optional": optional})


@dataclass(frozen=True, kw_only=True)
class CheckedStep(Step):
    def __post_init__(self) -> None:
        for entry in filter(lambda entry: entry.metadata, fields(self)):
            value, rule = getattr(self, entry.name), entry.metadata
            is_optional = rule["optional"] or entry.default is None
            if is_optional and (value is None or value is False):  # TOML has no None
                value = None
            else:
                value = rule["check"](f"{self.name}.{entry.name}", value, *rule["limits"])
            object.__setattr__(self, entry.name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled cleaner holds its steps, with any setting that has since been retired."""
        vars(self).update(
            {each.name: state[each.name] for each in fields(self) if each.name in state}
        )


def check_order(owner: Step, low: str, high: str) -> None:
    first, second = getattr(owner, low), getattr(owner, high)
    if first is not None and second is not None and first >= second:
        raise ValueError(f"{owner.name}.{low}={first:g} must lie below {high}={second:g}.")


def skipped(owner: Step, text: str) -> Lesson:
    return None, Findings([Note(text, skipped=owner.name)])


@dataclass_transform(kw_only_default=True, frozen_default=True)
def step(function: Any = None) -> Callable[[_Kind], _Kind]:
    """Makes a dataclass of a step, and completes its docstring.

    Its settings take their defaults and descriptions from the `function` that it calls, if any.
    """

    def complete(kind: _Kind) -> _Kind:
        for name, entry in vars(kind).items():
            if isinstance(entry, Field) and entry.default is MISSING:
                entry.default = defaults_of(function, name)[name]
        sources = [] if function is None else [function]
        documented(*sources)(dataclass(frozen=True, kw_only=True)(kind))
        return kind

    return complete
