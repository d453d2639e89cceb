"""What a run did to its cohort, in sentences for a paper."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve.methods.artifacts.block import DENSE
from eegsieve.recipes.migrations import superseded_steps
from eegsieve.recipes.recipe import Recipe
from eegsieve.report.methods import steps
from eegsieve.report.parts import counted, duration, joined

_REMOVED = {
    "removed/dropout": "dropout",
    "removed/eye": "eye episode",
    "removed/muscle": "muscle burst",
    "removed/pop": "electrode pop",
    "removed/wild": "wild episode",
}
# What lasts throughout has no events. These words tell it in a note that begins with "Removed".
_LASTING = {"mains": "mains", "tense muscle": "lasting muscle activity", "heartbeat": "a heartbeat"}
_TRACES = {"pops": "removed/pop", "muscle": "removed/muscle", "eyes": "removed/eye"}
_TRACES |= {"tension": _LASTING["tense muscle"], "heart": _LASTING["heartbeat"]}
_SKIPPED = {name: f"The removal of {words}" for name, words in steps.STAGES.items()}
_SKIPPED |= {
    "find_bad_channels": "The search for bad channels",
    "interpolate_bads": "Interpolation",
}


def spread(values: Sequence[float], noun: str, digits: int = 1) -> str:
    """Such as "2.5 s (range 0-7)"."""
    low, mean, high = (f"{round(x, digits):g}" for x in (min(values), fmean(values), max(values)))
    return f"{mean}{noun}" + f" (range {low}-{high})" * (low != high)


def _extent(values: Collection[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g}-{high:g}"


@dataclass
class Tally:
    """Over the files that are done."""

    seconds: list[float] = field(default_factory=list)
    rates: set[float] = field(default_factory=set)
    n_channels: list[int] = field(default_factory=list)
    n_bad: list[int] = field(default_factory=list)
    n_interpolated: list[int] = field(default_factory=list)
    changed: list[float] = field(default_factory=list)  # percent of the time
    remaining: list[float] = field(default_factory=list)
    removed: Counter[str] = field(default_factory=Counter)
    lasting: Counter[str] = field(default_factory=Counter)  # these count files
    skipped: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    earlier_recipes: Counter[str] = field(default_factory=Counter)

    def add(self, summary: Mapping[str, Any], notes: Sequence[str]) -> None:
        """`summary` is a file's overview."""
        known = {**summary, **summary.get("quality", {})}
        self.seconds.append(known["seconds"])
        self.rates.add(known["sfreq"])
        self.n_channels.append(known["n_channels"])
        self.n_bad.append(len({*known["bads"], *known.get("interpolated", ())}))
        self.n_interpolated.append(len(known.get("interpolated", ())))
        for shares, key in ((self.changed, "changed"), (self.remaining, "remaining")):
            shares += [] if known.get(key) is None else [100 * known[key]]
        self.removed.update(known["removed"])
        told = " ".join(note for note in notes if "Removed " in note)
        self.lasting.update(name for word, name in _LASTING.items() if word in told)
        self.skipped.update(known.get("skipped", ()))
        self.notes.update(set(notes))
        self.earlier_recipes.update(filter(None, [known.get("earlier_recipe")]))

    def episodes(self) -> list[str]:
        return [counted(n, _REMOVED.get(k, k)) for k, n in sorted(self.removed.items())]

    def absent(self) -> set[str]:
        """What applied to no file, or was skipped in every one and has left no trace."""
        skipped = {name for name, count in self.skipped.items() if count == len(self.seconds)}
        traces = {*self.removed, *self.lasting}
        skipped -= {stage for stage, trace in _TRACES.items() if trace in traces}
        skipped -= {"interpolate_bads"} if any(self.n_interpolated) else set()
        skipped |= {"few_channels"} if min(self.n_channels) >= DENSE else set()
        has_gaps = any("gap(s)" in note for note in self.notes)
        has_trials = has_gaps or min(self.seconds) < SHORTEST_TO_LEARN
        return skipped if has_trials else skipped | {"trials"}

    def in_files(self, count: int) -> str:
        return f"in {count:,} of {counted(len(self.seconds), 'recording')}"


def _cohort(tally: Tally, document: Mapping[str, Any]) -> str:
    count, n_done = len(tally.seconds), sum(file["status"] == "done" for file in document["files"])
    n_unused, n_failed = n_done - count, len(document["files"]) - n_done
    return (
        f"We processed {counted(count, 'EEG recording')} ({duration(sum(tally.seconds))} in all; "
        f"{_extent(tally.n_channels)} channels at {_extent(tally.rates)} Hz) with eegsieve "
        f"{document['eegsieve_version']}"
        + f"; {n_unused:,} more had nothing to use" * bool(n_unused)
        + f"; {n_failed:,} more could not be processed" * bool(n_failed)
        + "."
    )


def _exceptions(names: set[str], tally: Tally) -> Iterator[str]:
    for name, count in sorted(tally.skipped.items()):
        what = _SKIPPED.get(name, f"The step {name}")
        yield f"{what} was skipped, wholly or in part, {tally.in_files(count)}."
    for note, count in sorted(tally.notes.items()):
        name, _, change = note.partition(": ")
        if name in names and "was lowered" in change:
            yield f"For the step {name} {tally.in_files(count)}, {change}"


def _counts(tally: Tally, names: set[str]) -> Iterator[str]:
    if not any(tally.n_bad) and "find_bad_channels" in names:
        yield "No channel was bad."
    if any(tally.n_bad):
        yield f"On average, the number of bad channels was {spread(tally.n_bad, '')}."
    if any(tally.n_bad) and "interpolate_bads" in names:
        yield f"That of interpolated ones was {spread(tally.n_interpolated, '')}."
    if tally.removed:
        yield f"In all, cleaning removed {joined(tally.episodes())}."
    if tally.removed and tally.changed:
        yield f"On average, these covered {spread(tally.changed, '%')} of a recording."
    if lasting := [f"{name} {tally.in_files(n)}" for name, n in sorted(tally.lasting.items())]:
        yield f"The recipe found and removed {joined(lasting)}."
    if tally.remaining and "mark_artifacts" in names:
        yield f"On average, large artifacts remained in {spread(tally.remaining, '%')} of the time."


def _loaded(text: str) -> Recipe | None:
    """None if it has a step of the user's own, whose class is not known here."""
    try:
        return Recipe.from_toml(text)
    except ValueError:
        return None


def _described(lead: str, text: str, tally: Tally) -> Iterator[str]:
    if (recipe := _loaded(text)) is None:
        yield f"{lead} a custom recipe: {' '.join(text.split())}."
    else:
        yield f"{lead} {steps.title_of(recipe)}."
        yield from steps.sentences_of(recipe, tally.absent(), superseded_steps(text))


def preparation(document: Mapping[str, Any], tally: Tally) -> list[str]:
    """The cohort, and how it was cleaned."""
    settings, sentences = document["settings"], [_cohort(tally, document)]
    for text, count in tally.earlier_recipes.most_common():  # a file does not tell what was skipped
        which = "They" if count == len(tally.seconds) else f"Of these, {count:,}"
        lead = f"{which} had been cleaned by eegsieve, as far as each recording allowed, with"
        sentences += _described(lead, text, tally)
    if text := settings.get("recipe") or "":
        sentences += _described("They were cleaned with", text, tally)
    if "cleaner" in settings:
        sentences.append("All that it learns was learnt once, and then applied to each recording.")
    if settings.get("precision") == "float32":
        sentences.append("The computations were in single precision.")
    names = set(re.findall(r'(?m)^step = "(.*)"', text))
    return [*sentences, *_exceptions(names, tally), *_counts(tally, names)]
