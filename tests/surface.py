"""What programs may rely on: names, arguments, defaults, attributes, flags and recipes.

`python tests/surface.py` adds today's to released/surface.txt. It never removes a line.
"""

import inspect
from pathlib import Path

import click

import eegsieve as es
from eegsieve.cli import application
from public import callables, own_members, parameters_of, public_objects

PROMISES = Path(__file__).with_name("released") / "surface.txt"


def _of_callable(name, target):
    for place, parameter in enumerate(parameters_of(target)):
        line = f"{name}({parameter.name})"
        if parameter.kind == parameter.VAR_KEYWORD:
            continue
        yield line
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{line} is at {place}"
        if parameter.default is not parameter.empty:
            yield f"{line} = {parameter.default!r}"


def _of_class(name, kind):
    attributes = {*own_members(kind), *inspect.get_annotations(kind)}
    yield from (f"{name}.{each}" for each in attributes if not each.startswith("_"))
    for base in kind.__mro__[1:]:
        if base in (ValueError, UserWarning, tuple):
            yield f"{name} is a {base.__name__}"


def _of_command(name, command):
    yield f"eegsieve {name}"
    for flag in command.params:
        if isinstance(flag, click.Option):
            n_values = 0 if flag.is_flag else flag.nargs
            yield from (f"eegsieve {name} {each} takes {n_values}" for each in flag.opts)
            if flag.multiple:
                yield f"eegsieve {name} {flag.opts[-1]} repeats"


def todays():
    lines = {f"recipe {name}" for name in es.Recipe.names()}
    for name, value in public_objects().items():
        lines |= {name, *(_of_class(name, value) if inspect.isclass(value) else ())}
    for name, target in callables().items():
        lines.update(_of_callable(name, target))
    for name, command in application.commands.items():
        lines.update(_of_command(name, command))
    return lines


def required_arguments():
    """Each with its function or command, since only a new one of these may ask for more."""
    for name, target in callables().items():
        for parameter in parameters_of(target):
            if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD:
                yield name, f"{name}({parameter.name})"
    for name, command in application.commands.items():
        for flag in command.params:
            if isinstance(flag, click.Option) and flag.required:
                yield f"eegsieve {name}", f"eegsieve {name} {flag.opts[0]} takes {flag.nargs}"


def promised():
    return set(PROMISES.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    PROMISES.write_text("".join(f"{line}\n" for line in sorted(promised() | todays())))
