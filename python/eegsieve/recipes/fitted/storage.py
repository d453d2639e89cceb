"""The saved cleaner: an .npz of arrays, and a JSON tree that says what each is.

docs/cleaners.md describes the format. The names of classes and fields below are part of it.
"""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from functools import cache
from typing import Any

import numpy as np

from eegsieve.io.catalogue import CLEANER_MEMBER
from eegsieve.methods.live.channels import UsualChannels
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recipes.engine.step import OPERATORS, Step, is_built_in, settings_of
from eegsieve.recipes.fitted.knowledge import Group, Knowledge
from eegsieve.recipes.fitted.migrations import upgrade_removers
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps import all_steps

VERSION = 2
_HEAD = ("version", "digest")
_NUMBERS = "biufc"  # NumPy's kinds


@cache
def _parts() -> tuple[type, ...]:
    """What is neither a step nor an operator, and may be stored all the same."""
    from eegsieve.methods.artifacts import dropouts, eyes, heart, muscle, pops, stages, tension
    from eegsieve.methods.artifacts.mains.following import KnownLines
    from eegsieve.methods.decompositions.vmd_gains import Bank
    from eegsieve.recipes.steps import remover  # noqa: F401, as its operator enters OPERATORS

    of_stages = eyes.KnownEyes, heart.KnownHeart, muscle.KnownMuscle, pops.KnownPops
    of_steps = (
        Bank,
        KnownLines,
        stages.Known,
        dropouts.KnownDropouts,
        tension.KnownTension,
        *of_stages,
    )
    return Knowledge, Group, UsualChannels, Findings, Note, *of_steps


def _name_of(kind: type) -> str:
    if issubclass(kind, Step):
        return f"step {kind.name}"
    return kind.__name__ if is_built_in(kind) else f"operator {kind.__name__}"


def _kinds(more: Iterable[type] = ()) -> dict[str, type]:
    """By name. Nothing is ever imported because a file names it."""
    steps = all_steps().values()  # their operators enter OPERATORS
    return {_name_of(kind): kind for kind in (*_parts(), *OPERATORS, *steps, *more)}


class _Encoder:
    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.foreign: set[type] = set()

    def _instance(self, value: Any) -> dict[str, Any]:
        kind = type(value)
        self.foreign |= set() if is_built_in(kind) else {kind}
        held = value._asdict() if isinstance(value, Note) else settings_of(value)
        fields = {key: self.tree(each, f"{kind.__name__}.{key}") for key, each in held.items()}
        return {"class": _name_of(kind), "fields": fields}

    def tree(self, value: Any, where: str = "") -> Any:
        if isinstance(value, np.ndarray | np.number) and value.dtype.kind in _NUMBERS:
            name = f"array{len(self.arrays)}"
            self.arrays[name] = np.asarray(value)
            return {"array" if isinstance(value, np.ndarray) else "number": name}
        if value is None or isinstance(value, str | int | float | np.bool_):
            return bool(value) if isinstance(value, np.bool_) else value
        is_known = isinstance(value, Step) or type(value) in (*_parts(), *OPERATORS)
        if is_known and (is_dataclass(value) or isinstance(value, Note)):
            return self._instance(value)
        if type(value) in (list, tuple):
            return {type(value).__name__: [self.tree(each, where) for each in value]}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self.tree(each, where) for key, each in value.items()}}
        raise ValueError(
            f"{where} holds a {type(value).__name__}, which cannot be stored. An operator keeps "
            "NumPy arrays of numbers, numbers, text, and lists or dicts of these."
        )


def _decoded(tree: Any, arrays: Mapping[str, np.ndarray], kinds: Mapping[str, type]) -> Any:
    match tree:
        case {"array": name}:
            return arrays[name]
        case {"number": name}:
            return arrays[name][()]
        case {"list": items}:
            return [_decoded(each, arrays, kinds) for each in items]
        case {"tuple": items}:
            return tuple(_decoded(each, arrays, kinds) for each in items)
        case {"dict": items}:
            return {key: _decoded(each, arrays, kinds) for key, each in items.items()}
        case {"class": name, "fields": fields}:
            if name not in kinds:
                raise ValueError(f"It needs the {name}. Import the module that defines it first.")
            try:
                return kinds[name](**_decoded({"dict": fields}, arrays, kinds))
            except TypeError as error:
                raise ValueError(f"The {name} has changed since it was saved: {error}.") from None
    return tree


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    total = hashlib.sha256()
    for name in sorted(arrays.keys() - set(_HEAD)):
        total.update(f"{name} {arrays[name].dtype.str} {arrays[name].shape}".encode())
        total.update(arrays[name].tobytes())
    return total.hexdigest()


class Packed:
    """`foreign` has the classes that a user wrote, without which it cannot be unpacked."""

    def __init__(self, recipe: Recipe, knowledge: Knowledge) -> None:
        encoder = _Encoder()
        tree = {"recipe": recipe.to_toml(), "knowledge": encoder.tree(knowledge)}
        text = np.frombuffer(json.dumps(tree).encode(), np.uint8)
        self._arrays = {CLEANER_MEMBER: text, **encoder.arrays}
        self.digest = _digest(self._arrays)
        self.foreign = tuple(encoder.foreign)

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        head = {"version": VERSION, "digest": self.digest}
        np.savez(stream, **head | self._arrays)  # type: ignore[arg-type]
        return stream.getvalue()


def _checked_arrays(content: bytes) -> dict[str, np.ndarray]:
    damaged = "It is damaged, or is no saved cleaner. Restore it from a copy, or fit it again."
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            version = int(file["version"]) if CLEANER_MEMBER in file else None
            arrays = dict(file) if version in range(1, VERSION + 1) else {}
    except Exception:  # zipfile, zlib and NumPy fail in many ways on damaged files
        raise ValueError(damaged) from None
    if version is not None and version > VERSION:
        raise ValueError(
            f"It has version {version}, and this eegsieve reads up to {VERSION}. Upgrade eegsieve."
        )
    if not arrays or str(arrays.get("digest")) != _digest(arrays):
        raise ValueError(damaged)
    return arrays


def unpacked(
    content: bytes, recipe: Recipe | None = None, foreign: Iterable[type] = ()
) -> tuple[Recipe, Knowledge, str | None]:
    """And the digest by which folders know it, unless it now gives other results than it did.

    A pickle brings the `recipe` and the `foreign` classes, as no import may find those.
    """
    arrays = _checked_arrays(content)
    tree, digest = json.loads(arrays[CLEANER_MEMBER].tobytes()), str(arrays["digest"])
    has_changed = arrays["version"] == 1 and upgrade_removers(tree["knowledge"], arrays)
    knowledge = _decoded(tree["knowledge"], arrays, _kinds(foreign))
    return recipe or Recipe.from_toml(tree["recipe"]), knowledge, None if has_changed else digest
