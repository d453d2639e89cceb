"""The artifact remover of the `auto` recipe; docs/artifacts.md explains it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Unpack

import numpy as np

from eegsieve import _checks
from eegsieve.backends import Compute, to_numpy
from eegsieve.backends.blas import serial_blas
from eegsieve.backends.interface import Array, Backend
from eegsieve.methods.artifacts import eyes as eye_stage
from eegsieve.methods.artifacts import muscle as muscle_stage
from eegsieve.methods.artifacts import pops as pop_stage
from eegsieve.methods.artifacts import steady
from eegsieve.methods.artifacts.block import Block
from eegsieve.methods.artifacts.masks import fading, runs
from eegsieve.methods.levels import good_channels
from eegsieve.methods.signals import signals

SHORTEST = 8.0  # seconds from which to learn what is normal
_BLOCK, _MARGIN = 300.0, 2.0  # seconds; what is normal changes over a long recording


@dataclass
class Report:
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    episodes: list[tuple[float, float, str]] = field(default_factory=list)  # onset, duration, label


@dataclass
class Result:
    data: Array
    reports: list[Report]  # one for each item


def _is_often_frozen(x: Array) -> bool:
    """Whether all channels stand still a quarter of the time, as in zero-filled dropouts."""
    step = max(2, x.shape[1] // 500)
    here = x[:, :-3:step]
    still = to_numpy((here == x[:, 1:-2:step]) & (here == x[:, 3::step]))
    return bool(still.all(axis=0).mean() > 0.25)


def _possible(
    wanted: dict[str, bool], x: Array, sfreq: float, leads: np.ndarray, report: Report
) -> set[str]:
    """The wanted stages that are safe on such data. The others are reported."""
    obstacles, shape = {}, x.shape
    if shape[1] < SHORTEST * sfreq:
        obstacles = dict.fromkeys(wanted, f"that needs at least {SHORTEST:g} s without a gap")
    elif _is_often_frozen(x):
        obstacles = dict.fromkeys(wanted, "too much of it is flat to learn what is normal")
    else:
        if shape[0] < pop_stage.FEWEST_CHANNELS:
            obstacles["pops"] = "with so few channels they cannot be told from epileptic spikes"
        if shape[0] < 2:
            obstacles["eyes"] = "in one channel they cannot be told from slow brain waves"
        elif not len(leads):
            obstacles["eyes"] = (
                "no channel is known to be frontal; give 10-20 names (ch_names=, --ch-names)"
            )
        if sfreq < muscle_stage.LOWEST_RATE:
            obstacles["muscle"] = f"that needs a rate of at least {muscle_stage.LOWEST_RATE:g} Hz"
    titles = {
        "pops": "Electrode pops",
        "muscle": "Muscle bursts",
        "eyes": "Blinks and eye movements",
    }
    for stage, why in obstacles.items():
        if wanted[stage]:
            report.skipped.append(f"{titles[stage]} were skipped: {why}.")
    return {stage for stage in wanted if wanted[stage] and stage not in obstacles}


def _remove_transients(
    backend: Backend,
    x: Array,
    sfreq: float,
    sites: eye_stage.Sites,
    stages: set[str],
    report: Report,
) -> None:
    """In place, block by block. Neighbouring blocks fade into each other."""
    n_times, margin = x.shape[1], round(_MARGIN * sfreq)
    edges = np.linspace(0, n_times, int(np.ceil(n_times / (_BLOCK * sfreq))) + 1).astype(int)
    masks = {label: np.zeros(n_times, dtype=bool) for label in ("pop", "muscle", "eye")}
    overlap = None  # the uncleaned samples that the next block begins with
    for begin, end in pairwise(edges):
        span, weights = fading(begin, end, margin, n_times)
        samples = to_numpy(x[:, span])
        if overlap is not None:
            samples = np.hstack([overlap, samples[:, overlap.shape[1] :]])
        overlap = samples[:, -2 * margin - 1 :].copy()
        block = Block(backend, samples, sfreq)
        found = {}
        if "pops" in stages:
            found["pop"] = pop_stage.remove(block)
        if "muscle" in stages:
            found["muscle"] = muscle_stage.remove(block)
        if "eyes" in stages:
            found["eye"] = eye_stage.remove(block, sites)
        for label, mask in found.items():
            masks[label][begin:end] = mask[begin - span.start : end - span.start]
        if any(mask.any() for mask in found.values()):
            x[:, span] += backend.take(block.change(samples, weights))

    report.episodes = sorted(
        (begin / sfreq, (end - begin) / sfreq, f"removed/{label}")
        for label, mask in masks.items()
        for begin, end in runs(mask).tolist()
    )
    counts = Counter(label for _, _, label in report.episodes)
    report.notes += [
        f"Removed {counts[f'removed/{label}']} {label} episode(s), "
        f"{mask.sum() / sfreq:.1f} s in all."
        for label, mask in masks.items()
        if mask.any()
    ]


def remove_artifacts(
    x: Array,
    sfreq: float,
    ch_names: Sequence[str] | None,
    *,
    bads: Array,
    drift: bool,
    mains: bool,
    pops: bool,
    eyes: bool,
    muscle: bool,
    **compute: Unpack[Compute],
) -> Result:
    """Cleans each item of `x` (n_items, n_channels, n_times). Dead channels become zero."""
    _checks.number("sfreq", sfreq, 10)
    with signals(x, **compute) as s, serial_blas():
        backend, reports = s.backend, []
        items = s.rows.reshape(-1, s.n_channels, s.n_times)
        out = backend.xp.zeros_like(items)
        for item, good in enumerate(good_channels(s, bads)):
            reports.append(report := Report())
            rows = np.flatnonzero(good).tolist()
            if dead := [str(ch_names[i] if ch_names else i) for i, ok in enumerate(good) if not ok]:
                report.skipped.append(f"Dead channels were set to zero: {', '.join(dead)}.")
            if not rows:
                continue
            live = items[item] if good.all() else backend.take(items[item][rows])
            lines = steady.find_mains(backend, live, sfreq) if mains else []
            if lines:
                report.notes.append(f"Removed mains at {', '.join(f'{f:.1f}' for f in lines)} Hz.")
            y = steady.remove(backend, live, sfreq, lines, drift)
            sites = eye_stage.Sites([ch_names[row] if ch_names else "" for row in rows])
            wanted = {"pops": pops, "muscle": muscle, "eyes": eyes}
            if stages := _possible(wanted, live, sfreq, sites.leads, report):
                _remove_transients(backend, y, sfreq, sites, stages, report)
            out[item, rows] = y
        return Result(s.give(out), reports)
