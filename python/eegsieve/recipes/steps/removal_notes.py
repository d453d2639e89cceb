"""Puts into words what `remove_artifacts` has removed, and what it has left."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from eegsieve._base.text import listed
from eegsieve.methods.artifacts import dropouts, wild
from eegsieve.recipes.engine.findings import Note
from eegsieve.recording.events import Event

LABELS = {"pops": "removed/pop", "muscle": "removed/muscle", "eyes": "removed/eye"}
NO_ECG = "The cleaner has learnt the heartbeat from an ECG channel. Without one it stays."

_FEW_DOUBTFUL = 0.25  # waves for each episode removed; every waking recording has some
_MANY_DOUBTFUL = 2.0  # a minute, which is worth a warning
_DOUBT = "Large frontal waves were left, as they may be the brain's and not the eyes'."
_OF_A_CHANNEL = {
    dropouts.MENDED: "{} dropped out {}, and was mended from the other channels.",
    dropouts.LEFT: "{} dropped out {}, and was left flat, as the other channels cannot stand in for it.",
}
_MOST_NAMED = 8  # channels


def notes_on(events: Sequence[Event], counts: Mapping[str, int], sfreq: float) -> Iterator[Note]:
    durations, wild_names = defaultdict(list), []
    for _, duration, label in events:
        durations[label].append(duration)
    for label, own in durations.items():
        kind, name = "/".join(label.split("/")[:2]), label.split("/", 2)[-1]
        wild_names += [name] * (kind == wild.LABEL)
        if text := _OF_A_CHANNEL.get(kind):
            yield Note(text.format(name, f"{len(own)} time(s), {sum(own):.1f} s in all"))
    if wild_names:
        yield Note(f"Wild samples were bridged in {listed(wild_names, _MOST_NAMED)}.")
    for label in filter(durations.__contains__, LABELS.values()):
        own, kind = durations[label], label.removeprefix("removed/")
        yield Note(f"Removed {len(own)} {kind} episode(s), {sum(own):.1f} s in all.", False)
    if length := counts.get("tense samples"):
        n_sources, seconds = round(counts["tense source samples"] / length), length / sfreq
        yield Note(f"Removed {n_sources} source(s) of tense muscle, over {seconds:.0f} s.", False)
    if counts.get("beats"):
        yield Note(f"Removed {counts['beats']} heartbeat(s).", False)
    n_removed, n_doubtful = len(durations.get(LABELS["eyes"], ())), counts.get("doubtful", 0)
    if n_doubtful > _FEW_DOUBTFUL * n_removed:
        minutes = max(counts["samples"] / sfreq / 60, 1)
        yield Note(_DOUBT, n_doubtful > max(n_removed, _MANY_DOUBTFUL * minutes))
