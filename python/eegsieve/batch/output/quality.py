"""One row for each file: what is wrong with it, and whether someone should look."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegsieve._base.text import listed
from eegsieve.batch.output.done_log import Entry
from eegsieve.batch.output.overview import SPECTRUM_STEP, unpacked
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.recipe import Recipe
from eegsieve.recipes.steps.artifacts import RemoveArtifacts
from eegsieve.recording.health import UNIT_NOTE

TABLE = "quality.csv"
COLUMNS = (
    "flagged",
    "reason",
    "bad_channels",
    "interpolated_channels",
    "changed_share",
    "remaining_share",
    "doubtful_waves",
    "mains_hz",
    "mains_before_uv",
    "mains_after_uv",
    "skipped",
)
# A file is flagged beyond these. How far beyond sets its place in the report.
_MOST_INTERPOLATED = 0.05  # of the channels: one of 19, or four of 64
_MOST_REMAINING, _MOST_CHANGED = 0.05, 0.6  # of the time
_MOST_MAINS = 5.0  # microvolts RMS, about a third of waking EEG
_UNIT_SEVERITY = 10.0

_MAINS = (50.0, 60.0)
_LINE, _FLANK = 1.0, 4.0  # Hz either side: the line, and the spectrum that it stands on
_PROMINENCE = 1.5  # of the line's mean power over the flanks'


def _line_sizes(spectra: np.ndarray, frequency: float) -> list[float]:
    """In microvolts RMS above the spectrum beside it, before and after; 0 if it is lost in that."""
    centre, line, flank = (round(hertz / SPECTRUM_STEP) for hertz in (frequency, _LINE, _FLANK))
    sizes = []
    for levels in spectra[:, centre - flank : centre + flank + 1].tolist():
        power = [10 ** (level / 10) for level in levels]
        within = power[flank - line : flank + line + 1]
        sides = power[: flank - line], power[flank + line + 1 :]
        floor = max(sum(side) / len(side) for side in sides if side)  # or it is a filter's edge
        excess = sum(within) - floor * len(within)
        is_line = sum(within) > _PROMINENCE * floor * len(within)
        sizes.append(math.sqrt(excess * SPECTRUM_STEP) if is_line else 0.0)
    return sizes


def _mains(spectra: np.ndarray) -> dict[str, Any]:
    """At 50 or 60 Hz, whichever is larger. Nothing is known if both lie beyond half the rate."""
    top = (spectra.shape[1] - 1) * SPECTRUM_STEP
    lines = [(*_line_sizes(spectra, each), each) for each in _MAINS if each + _LINE <= top]
    if not lines:
        return {}
    before, after, frequency = max(lines)
    return {"mains_hz": frequency if before else None, "mains_before": before, "mains_after": after}


def _covered(events: Iterable[Sequence[Any]], seconds: float) -> float:
    """The share of the time within any episode that was removed."""
    total = reached = 0.0
    for onset, duration, label in sorted(map(tuple, events)):
        if label.startswith("removed/") and onset + duration > reached:
            total += onset + duration - max(onset, reached)
            reached = onset + duration
    return min(total / seconds, 1.0)


def _looks_for_episodes(recipe: Recipe) -> bool:
    removers = [step for step in recipe.steps if isinstance(step, RemoveArtifacts)]
    return any(step.pops or step.eyes or step.muscle for step in removers)


@dataclass
class Quality:
    """None stands for what was not measured."""

    n_channels: int
    bads: list[str]  # the interpolated ones too
    interpolated: list[str] = field(default_factory=list)
    changed: float | None = None
    remaining: float | None = None
    n_doubtful: int | None = None
    mains_hz: float | None = None
    mains_before: float | None = None
    mains_after: float | None = None
    skipped: list[str] = field(default_factory=list)
    unusual_skips: list[str] = field(default_factory=list)
    has_odd_unit: bool = False

    @classmethod
    def of_job(
        cls, job: Cleaned, recipe: Recipe, spectra: np.ndarray, remaining: float
    ) -> "Quality":
        source, interpolated = job.source, job.interpolated
        bads = {*job.bads, *interpolated}
        skips = [note for note in job.notes if note.skipped]
        has_episodes = _looks_for_episodes(recipe)
        return cls(
            len(source.data),
            [name for name in source.ch_names if name in bads],
            interpolated,
            changed=_covered(job.events, source.duration) if has_episodes else None,
            remaining=remaining,
            n_doubtful=job.counts["doubtful"] if has_episodes else None,
            skipped=list(dict.fromkeys(note.skipped for note in skips)),
            unusual_skips=list(dict.fromkeys(n.skipped for n in skips if n.is_serious)),
            has_odd_unit=any(note.startswith(UNIT_NOTE) for note in source.notes),
            **_mains(spectra),
        )

    @classmethod
    def of_entry(cls, entry: Entry) -> "Quality":
        """An entry from before quality.csv gives what it happens to hold."""
        summary = entry["overview"]
        if "quality" in summary:
            return cls(**summary["quality"])
        episodes = entry["rows"]["artifacts.csv"]
        return cls(
            summary["n_channels"],
            summary["bads"],
            changed=_covered(episodes, summary["seconds"]) if episodes else None,
            has_odd_unit=any(note.startswith(UNIT_NOTE) for note in entry["notes"]),
            **_mains(unpacked(summary["spectra"])),
        )

    def _findings(self) -> Iterator[tuple[float, str]]:
        """Each with its severity, which is 1 at the limit."""
        if left := [name for name in self.bads if name not in self.interpolated]:
            share = len(left) / self.n_channels
            yield 1 + share / _MOST_INTERPOLATED, f"bad channels: {listed(left, 4)}"
        if (share := len(self.interpolated) / self.n_channels) > _MOST_INTERPOLATED:
            yield share / _MOST_INTERPOLATED, f"interpolated: {listed(self.interpolated, 4)}"
        if self.remaining and self.remaining > _MOST_REMAINING:
            text = f"large artifacts remain in {self.remaining:.0%} of the time"
            yield self.remaining / _MOST_REMAINING, text
        if self.changed and self.changed > _MOST_CHANGED:
            yield self.changed / _MOST_CHANGED, f"{self.changed:.0%} of the time was changed"
        if self.mains_after and self.mains_after > _MOST_MAINS:
            severity = 1 + math.log2(self.mains_after / _MOST_MAINS)
            yield severity, f"{self.mains_after:.0f} uV of mains remain"
        if self.has_odd_unit:
            yield _UNIT_SEVERITY, "the unit seems wrong"
        if self.unusual_skips:
            yield 1.0, f"skipped: {', '.join(self.unusual_skips)}"

    def verdict(self) -> tuple[float, str]:
        """The severity, which is 0 if the file needs no look, and the reasons, the worst first."""
        findings = sorted(self._findings(), reverse=True)
        return sum(severity for severity, _ in findings), "; ".join(text for _, text in findings)

    def row(self) -> list[Any]:
        """As COLUMNS."""
        reason = self.verdict()[1]
        shares = [each and round(each, 4) for each in (self.changed, self.remaining)]
        sizes = [each and float(f"{each:.3g}") for each in (self.mains_before, self.mains_after)]
        measures = *shares, self.n_doubtful, self.mains_hz, *sizes
        names = ("; ".join(each) for each in (self.bads, self.interpolated))
        return [bool(reason), reason, *names, *measures, "; ".join(self.skipped)]
