"""Turns into events and words what `remove_artifacts` has removed, and what it has left."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from eegsieve._base.text import listed
from eegsieve.methods.artifacts import dropouts, wild
from eegsieve.methods.artifacts.block import Decision
from eegsieve.methods.artifacts.masks import Times
from eegsieve.recipes.engine.findings import Findings, Note
from eegsieve.recording.events import Event

_LABELS = {"pops": "removed/pop", "muscle": "removed/muscle", "eyes": "removed/eye"}
NO_ECG = "The cleaner has learnt the heartbeat from an ECG channel. Without one it stays."

_FEW_DOUBTFUL = 0.25  # waves for each episode removed; every waking recording has some
_MANY_DOUBTFUL = 2.0  # a minute, which is worth a warning
_DOUBT = "Large frontal waves were left, as they may be the brain's and not the eyes'."
_OUTCOMES = {
    dropouts.MENDED: "was mended from the other channels",
    dropouts.LEFT: "was left flat, as the other channels cannot stand in for it",
}
_MOST_NAMED = 8  # channels


def findings_of(
    decisions: Mapping[str, Decision], times: Times, first: int, own: slice, notes: Sequence[str]
) -> list[Findings]:
    """For each item, within `own`. The `times` of the decisions begin at the sample `first`."""
    within, times = (
        slice(own.start - first, own.stop - first),
        times._replace(n_times=own.stop - own.start),
    )
    events: list[list[Event]] = [[] for _ in range(times.n_items)]
    counts = {"samples": np.full(times.n_items, times.n_times)}
    for stage, decision in decisions.items():
        counts |= decision.counts or {}
        if decision.episodes is None:
            continue
        spans = times.runs(decision.episodes.reshape(times.n_items, -1)[:, within].ravel())
        if stage == "heart":
            counts["beats"] = times.counts(spans[:, 0])
            continue
        for begin, end in spans.tolist():
            item, at = divmod(begin, times.n_times)
            onset, duration = (own.start + at) / times.sfreq, (end - begin) / times.sfreq
            events[item].append(Event(onset, duration, _LABELS[stage]))
    if (n_tense := counts.pop("tense sources", None)) is not None:
        counts["tense samples"] = (n_tense > 0) * times.n_times
        counts["tense source samples"] = n_tense * times.n_times
    tallies = (
        dict(zip(counts, row, strict=True)) for row in np.array([*counts.values()]).T.tolist()
    )
    return [
        Findings(notes, some, counts=tally) for some, tally in zip(events, tallies, strict=True)
    ]


def notes_on(events: Sequence[Event], counts: Mapping[str, int], sfreq: float) -> Iterator[Note]:
    durations, wild_names = defaultdict(list), []
    for _, duration, label in events:
        durations[label].append(duration)
    for label, own in durations.items():
        kind, name = "/".join(label.split("/")[:2]), label.split("/", 2)[-1]
        wild_names += [name] * (kind == wild.LABEL)
        if outcome := _OUTCOMES.get(kind):
            told = f"{name} dropped out {len(own)} time(s), {sum(own):.1f} s in all"
            yield Note(f"{told}, and {outcome}.")
    if wild_names:
        yield Note(f"Wild samples were bridged in {listed(wild_names, _MOST_NAMED)}.")
    for label in filter(durations.__contains__, _LABELS.values()):
        own, kind = durations[label], label.removeprefix("removed/")
        yield Note(f"Removed {len(own)} {kind} episode(s), {sum(own):.1f} s in all.", False)
    if length := counts.get("tense samples"):
        n_sources, seconds = round(counts["tense source samples"] / length), length / sfreq
        yield Note(f"Removed {n_sources} source(s) of tense muscle, over {seconds:.0f} s.", False)
    if counts.get("beats"):
        yield Note(f"Removed {counts['beats']} heartbeat(s).", False)
    n_removed, n_doubtful = len(durations.get(_LABELS["eyes"], ())), counts.get("doubtful", 0)
    if n_doubtful > _FEW_DOUBTFUL * n_removed:
        minutes = max(counts["samples"] / sfreq / 60, 1)
        yield Note(_DOUBT, n_doubtful > max(n_removed, _MANY_DOUBTFUL * minutes))
