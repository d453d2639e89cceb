"""What the pages of spectra and of epochs share: tasks, conditions and means over subjects."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

import numpy as np

from eegsieve.batch.finding.subjects import entities_in
from eegsieve.report.charts import thinned
from eegsieve.report.methods.paragraph import Tally
from eegsieve.report.parts import counted, joined

MOST_TASKS, MOST_CONDITIONS = 8, 8  # on a page, and in a picture
Row = dict[str, Any]


class ShownGroups:
    """Admits the first few tasks, and the first few conditions of each."""

    def __init__(self) -> None:
        self._tasks: dict[str, list[str]] = {}
        self._has_hidden = False

    def admits(self, row: Row) -> bool:
        if len(self._tasks) < MOST_TASKS:
            self._tasks.setdefault(row["task"], [])
        conditions = self._tasks.get(row["task"])
        if conditions is not None and row["condition"] not in conditions:
            conditions += [row["condition"]] * (len(conditions) < MOST_CONDITIONS)
        is_shown = row["condition"] in (conditions or ())
        self._has_hidden |= not is_shown
        return is_shown

    def remark(self, table: str) -> str:
        text = (
            f" Up to {MOST_TASKS} tasks of {MOST_CONDITIONS} conditions are drawn; {table} has all."
        )
        return text * self._has_hidden

    def title(self, task: str, *rest: str) -> str:
        """The task is left out if all files are one group."""
        is_named = len(self._tasks) > 1 or task != "all"
        return ", ".join([*[task] * is_named, *rest]) or "All files"


def columns_by(rows: Iterable[Row], keys: Sequence[str], names: Sequence[str]) -> dict[Any, Any]:
    """For each run of rows with the same keys, as much as is drawn: a row for each of `names`."""
    found = {}
    for key, own in groupby(rows, itemgetter(*keys)):
        values = np.array([*map(itemgetter(*names), own)])
        found[key] = values[thinned(len(values))].T.copy()
    return found


def means_by_channel(
    rows: Iterable[Row], names: Sequence[str]
) -> dict[tuple[str, str], list[dict[str, float]]]:
    """By task and condition, for each of `names`: each channel's mean over the subjects."""
    sums: dict[Any, dict[str, Any]] = defaultdict(lambda: defaultdict(float))
    for row in rows:
        values = np.array([row[name] for name in names])
        is_known = np.isfinite(values)
        own = np.array([np.where(is_known, values, 0), is_known])
        sums[row["task"], row["condition"]][row["channel"]] += own
    return {
        group: [
            {name: total[k] / count[k] for name, (total, count) in channels.items() if count[k]}
            for k in range(len(names))
        ]
        for group, channels in sums.items()
    }


def grouping(manifest: dict[str, Any], rows: Sequence[Row]) -> str:
    """A sentence for the verdict."""
    subjects, tasks = ({row[key]: None for row in rows} for key in ("subject", "task"))
    conditions = dict.fromkeys(row["condition"] for row in rows)
    text = (
        f"They hold {counted(len(subjects), 'subject')}, {counted(len(tasks), 'task')} and "
        f"{counted(len(conditions), 'condition')} ({', '.join(islice(conditions, 12))})."
    )
    is_told = manifest["settings"]["subject"] or entities_in(rows[0]["file"])
    if len(subjects) > 1 and not is_told:
        text += " Each file counts as a subject; pass --subject to pool a person's runs."
    return text


def unused(manifest: dict[str, Any], tally: Tally) -> list[str]:
    count = sum(file["status"] == "done" for file in manifest["files"]) - len(tally.seconds)
    return [f"{counted(count, 'file')} had nothing to use; the notes say why."] * bool(count)


def marks_in_words(skip: Sequence[str]) -> str:
    known = {"bad": "stretches marked as bad", "remaining/": "marked remaining artifacts"}
    words = [known.get(word.lower(), f'stretches labelled "{word}"') for word in skip]
    return joined(["gaps", "missing samples", *words], "or")
