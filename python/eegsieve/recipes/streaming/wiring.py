"""Which rows of a chunk go through which plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegsieve._base.text import listed
from eegsieve.methods.live import channels, filters
from eegsieve.methods.live.forms import NOMINAL_RATE
from eegsieve.methods.spatial.electrodes import channels_like, find_channels
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.fitted.knowledge import EXTRA, Knowledge
from eegsieve.recipes.streaming.plan import Plan, plan_for
from eegsieve.recording.channels import kind_of


class Route(NamedTuple):
    plan: Plan
    rows: np.ndarray  # of the result
    sources: np.ndarray  # those, and any ECG after them
    is_mended: np.ndarray


class Wiring:
    """Without `ch_names` the rows are the cleaner's own. `kinds` may say more than the names do."""

    def __init__(
        self,
        program: Program,
        knowledge: Knowledge,
        ch_names: Sequence[str] | None,
        kinds: Sequence[str] | None,
        allowed: float,
    ) -> None:
        given = ch_names or knowledge.ch_names
        self.n_in = len(given or knowledge.learnt[0].bads)
        added = [name for name in program.additions if not channels_like(name, given or ())]
        self.n_out = self.n_in + len(added)
        self.ch_names = None if given is None else [*given, *added]
        self.names = self.ch_names or [str(row) for row in range(self.n_out)]
        self.sfreq = knowledge.sfreq or NOMINAL_RATE
        groups = knowledge.groups(self.ch_names, self.n_out)
        extras = groups.pop(EXTRA, np.zeros(0, dtype=int))
        extra_kinds = np.array([kinds[r] if kinds else kind_of(self.names[r]) for r in extras], str)

        self.routes, ecg = [], extras[extra_kinds == "ecg"][:1]
        for group, rows in zip(knowledge.learnt, groups.values(), strict=True):
            plan = plan_for(program, knowledge, group, bool(ecg.size), allowed)
            masks = [found.mended for found in group.findings if found.mended is not None]
            is_mended = np.any([np.zeros(len(rows), dtype=bool), *masks], axis=0)
            self.routes.append(Route(plan, rows, np.r_[rows, ecg][: plan.width], is_mended))
        self.notes = list(dict.fromkeys(n for route in self.routes for n in route.plan.notes))
        self.unlearnt = [self.names[row] for row in extras[extra_kinds == "eeg"]]
        self._set_outside_reference(knowledge)
        self._add_passing(extras[extra_kinds != "stim"], are_codes=False)
        self._add_passing(extras[extra_kinds == "stim"], are_codes=True)
        self.delay = max(route.plan.delay for route in self.routes)

    def _set_outside_reference(self, knowledge: Knowledge) -> None:
        wanted = knowledge.outside_reference or ()
        if lacking := [name for name in wanted if not channels_like(name, self.names)]:
            raise ValueError(
                f"The cleaner subtracts the reference {listed(lacking)}, which the stream lacks. "
                "Push that channel too, and name all channels with ch_names."
            )
        self._reference = [self.names.index(name) for name in find_channels(wanted, self.names)]
        pairs = zip(self.routes, knowledge.learnt, strict=True)
        self._referenced = np.concatenate([route.rows[~group.bads] for route, group in pairs])

    def _add_passing(self, rows: np.ndarray, are_codes: bool) -> None:
        """Channels that are not cleaned only follow a change of rate."""
        if not rows.size:
            return
        forms = [form for form in self.routes[0].plan.forms if form.kind == "resampler"]
        if forms and are_codes:
            forms = [filters.holding(form) for form in forms]
            names = listed([self.names[row] for row in rows])
            self.notes.append(f"A code in {names} is lost if it is shorter than one new sample.")
        forms = [channels.filler(False, self.sfreq), *forms] if forms else []
        unreported = np.zeros(len(rows), dtype=bool)
        self.routes.append(Route(Plan(forms, len(rows), 0), rows, rows, unreported))

    @property
    def is_direct(self) -> bool:
        """Whether a chunk goes through one plan as it is."""
        is_in_order = np.array_equal(self.routes[0].sources, np.arange(self.n_out))
        return is_in_order and len(self.routes) == 1 and self.n_in == self.n_out

    def inputs(self, chunk: np.ndarray) -> list[np.ndarray]:
        """For each route."""
        x = np.zeros((self.n_out, chunk.shape[1]))
        x[: self.n_in] = chunk
        if self._reference:
            x[self._referenced] -= x[self._reference].mean(axis=0)
        return [x[route.sources] for route in self.routes]
