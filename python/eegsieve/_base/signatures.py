"""Completes public docstrings and signatures, so that no argument is described twice."""

import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from functools import cache
from inspect import Parameter
from typing import Any, TypeVar, Unpack, get_args, get_origin, is_typeddict

from eegsieve._base.options import Compute, Option, options_of

_Documented = TypeVar("_Documented", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_NEXT_SECTION = re.compile(r"\n\n[A-Z][\w ]+\n-+\n|\Z")
_ENTRY = re.compile(r"(?m)^(\w+) : (.*?)(?:, default .*|, optional)?\n((?: .*\n?)+)")
_WIDTH = 92
_LONGEST_DEFAULT = 60  # characters; the text describes a longer one

_Entries = dict[str, tuple[str, str]]  # by parameter: its kind, and its indented text


def defaults_of(function: Callable[..., Any], *names: str) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: parameters[name].default for name in names}


def _in_three(docstring: str) -> tuple[str, str, str]:
    """What stands before the parameters, their entries, and what follows them."""
    head, has_section, rest = docstring.partition("\n\n" + _HEADING)
    searched = rest if has_section else head
    end = next(_NEXT_SECTION.finditer(searched)).start()
    return (head, rest[:end], rest[end:]) if has_section else (head[:end], "", head[end:])


def _entries_of(source: Any) -> _Entries:
    section = _in_three(inspect.cleandoc(source.__doc__))[1]
    return {name: (kind, text.rstrip()) for name, kind, text in _ENTRY.findall(section)}


def _entry_of(option: Option) -> tuple[str, str]:
    return option.kind, textwrap.indent(textwrap.fill(option.text, _WIDTH), "    ")


@cache
def _shared_entries(group: Any) -> _Entries:
    return {name: _entry_of(option) for name, (_, option) in options_of(group).items()}


def _spelt_out(parameter: Parameter) -> Iterator[Parameter]:
    """`**options: Unpack[Group]` stands for a keyword for each option of the group."""
    if get_origin(parameter.annotation) is not Unpack:
        yield parameter
        return
    for name, (kind, option) in options_of(get_args(parameter.annotation)[0]).items():
        yield Parameter(name, Parameter.KEYWORD_ONLY, default=option.default, annotation=kind)


def _default_in_words(default: Any) -> str:
    if default is Parameter.empty:
        return ""
    text = f'"{default}"' if isinstance(default, str) else repr(default)
    is_told = default is not None and len(text) <= _LONGEST_DEFAULT and not text.startswith("<")
    return f", default {text}" if is_told else ", optional"


def documented(*like: Any) -> Callable[[_Documented], _Documented]:
    """Gives a docstring an entry for each parameter, with the default from the signature.

    An entry that it lacks comes from the first of `like` that has one: a function, a class or a
    group of options. `backend`, `device` and `n_threads` need no source.
    """

    def complete(target: Any) -> Any:
        signature = inspect.signature(target)
        given = signature.parameters.values()
        parameters = [each for one in given for each in _spelt_out(one) if each.name[0] != "_"]
        sources = [*like]
        for parameter in given:
            if get_origin(parameter.annotation) is Unpack:
                sources += get_args(parameter.annotation)
                target.__signature__ = signature.replace(parameters=parameters)
        if sys.flags.optimize > 1:  # python -OO drops the docstrings
            return target
        entries = dict(_shared_entries(Compute))
        for source in reversed([target, *sources]):
            entries |= _shared_entries(source) if is_typeddict(source) else _entries_of(source)
        lines = []
        for parameter in (each for each in parameters if each.name != "self"):
            kind, text = entries[parameter.name]
            lines.append(f"{parameter.name} : {kind}{_default_in_words(parameter.default)}\n{text}")
        head, _, tail = _in_three(inspect.cleandoc(target.__doc__))
        section = "\n\n" + _HEADING + "\n".join(lines) if lines else ""
        target.__doc__ = head + section + tail
        return target

    return complete
