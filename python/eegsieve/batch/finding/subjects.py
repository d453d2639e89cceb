"""Whose a file is, going by its name below the folder that all inputs share."""

import re
from pathlib import PurePosixPath

from eegsieve.io.bids.names import entities_of


def group_of(name: str) -> str:
    """A BIDS file's task, or else the sub-folder that a file is in."""
    if entities := entities_of(name):
        return f"task-{entities['task']}" if "task" in entities else "all"
    parent = str(PurePosixPath(name).parent)
    return "all" if parent == "." else parent


def person_of(name: str) -> str:
    """A BIDS file's subject. Any other file stands for a person of its own."""
    return f"sub-{entities['sub']}" if (entities := entities_of(name)) else name


def subject_pattern(subject: str | None) -> re.Pattern[str] | None:
    try:
        return None if subject is None else re.compile(subject)
    except re.error as error:
        raise ValueError(f"subject={subject!r} is not a regular expression: {error}.") from None


def subject_of(name: str, pattern: re.Pattern[str] | None, has_tasks: bool = False) -> str:
    """`has_tasks` keeps apart the several tasks of a BIDS subject, whose classes differ."""
    if pattern is None and (person := person_of(name)) != name:
        return f"{person}_{group_of(name)}" if has_tasks else person
    if pattern is None:
        return group_of(name) if "/" in name else name
    if not (match := pattern.search(name)):
        raise ValueError(f"The subject pattern {pattern.pattern!r} does not match {name}.")
    return match[1 if pattern.groups else 0]
