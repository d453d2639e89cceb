"""Whose a file is, going by its name below the folder that all inputs share."""

import re
from pathlib import PurePosixPath

from eegsieve.io.bids.names import entities_of


def entities_in(name: str) -> dict[str, str]:
    """A BIDS recording's, also once it has been cleaned into a FIF file."""
    return entities_of(re.sub(r"_raw(?=\.fif$)", "", name))


def group_of(name: str) -> str:
    """A BIDS file's task, or else the sub-folder that a file is in."""
    if entities := entities_in(name):
        return f"task-{entities['task']}" if "task" in entities else "all"
    parent = str(PurePosixPath(name).parent)
    return "all" if parent == "." else parent


def person_of(name: str) -> str:
    """A BIDS file's subject. Any other file stands for a person of its own."""
    return f"sub-{entities['sub']}" if (entities := entities_in(name)) else name


def subject_pattern(text: str | None, argument: str = "subject") -> re.Pattern[str] | None:
    try:
        return None if text is None else re.compile(text)
    except re.error as error:
        raise ValueError(f"{argument}={text!r} is not a regular expression: {error}.") from None


def _matched(name: str, pattern: re.Pattern[str], argument: str) -> str:
    if not (match := pattern.search(name)):
        raise ValueError(f"The {argument} pattern {pattern.pattern!r} does not match {name}.")
    return match[1 if pattern.groups else 0] or ""


def subject_of(name: str, pattern: re.Pattern[str] | None, has_tasks: bool = False) -> str:
    """`has_tasks` keeps apart the several tasks of a BIDS subject, whose classes differ."""
    if pattern is None and (person := person_of(name)) != name:
        return f"{person}_{group_of(name)}" if has_tasks else person
    if pattern is None:
        return group_of(name) if "/" in name else name
    return _matched(name, pattern, "subject")


def subject_and_task(name: str, subject: str | None, task: str | None) -> tuple[str, str]:
    """By these patterns, or else by BIDS. A folder that is the subject's own names no task."""
    of_subject, of_task = subject_pattern(subject), subject_pattern(task, "task")
    person = _matched(name, of_subject, "subject") if of_subject else person_of(name)
    if of_task:
        return person, _matched(name, of_task, "task")
    return person, "/".join(part for part in group_of(name).split("/") if part != person) or "all"
