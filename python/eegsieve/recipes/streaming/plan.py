"""Asks a cleaner's operators for their live forms, and shares the delay among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegsieve.methods.live import channels
from eegsieve.methods.live.forms import Form, NoLiveForm
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.loop import facts_after
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.step import Live, is_built_in, live_forms_of, mixes_channels
from eegsieve.recipes.fitted.knowledge import Group, Knowledge
from eegsieve.recording.channels import INTRACRANIAL_TYPES

_ROUNDING = 1e-9  # samples
_NO_GUARD = (
    "The cleaner was saved before it could learn the channels' usual sizes, so a channel that goes "
    "flat or wild is not noticed. Fit it again."
)


class Plan(NamedTuple):
    """For the channels of one type."""

    forms: Sequence[Form]
    width: int  # with any ECG that travels beside them
    delay: int  # in samples of the input
    notes: Sequence[str] = ()
    replaces_faults: bool = False


def _refusal(name: str, reason: object) -> ValueError:
    return ValueError(f"The step {name} cannot run live, as {reason}.")


def require_live(program: Program) -> None:
    """As far as that is known before anything is learnt."""
    for step, traits in zip(program.steps, program.traits, strict=True):
        if traits.not_live:
            raise _refusal(step.name, traits.not_live)


class _Request(NamedTuple):
    name: str  # of its step
    ask: Callable[[Live], Sequence[Form]]
    live: Live
    pace: float  # samples of the stream's input for each of its own

    def forms(self, allowed: float) -> Sequence[Form]:
        try:
            return self.ask(self.live._replace(allowed=allowed / self.pace + _ROUNDING))
        except NoLiveForm as reason:
            raise _refusal(self.name, reason) from None

    def delay_of(self, forms: Sequence[Form]) -> float:
        return self.pace * sum(form.delay for form in forms)


def _requests(program: Program, group: Group, live: Live) -> list[_Request]:
    requests, watching, first_rate = [], [], live.sfreq
    parts = zip(program.steps, program.traits, group.operators, group.findings, strict=True)
    for step, traits, operators, findings in parts:
        for ask in map(live_forms_of, operators):
            requests.append(_Request(step.name, ask, live, first_rate / live.sfreq))
        watching += [(step.name, traits.watching)] if traits.watching else []
        live = live._replace(facts=facts_after(live.facts, traits, findings))
    return requests + [_Request(name, ask, live, 1) for name, ask in watching[:1]]


def _within(requests: Sequence[_Request], allowed: float) -> list[Sequence[Form]]:
    """The modest get what they want, and the others equal shares of what is left."""
    granted = [request.forms(math.inf) for request in requests]
    wishes = [request.delay_of(forms) for request, forms in zip(requests, granted, strict=True)]
    if sum(wishes) <= allowed + _ROUNDING:
        return granted
    for n_done, index in enumerate(np.argsort(wishes, kind="stable").tolist()):
        request, share = requests[index], allowed / (len(requests) - n_done)
        if wishes[index] > share:
            try:
                granted[index] = request.forms(share)
            except ValueError:  # the later ones may yet do with less
                granted[index] = request.forms(allowed)
        allowed -= request.delay_of(granted[index])
    return granted


def _guards(group: Group, live: Live, loses_levels: bool, mixes: bool) -> list[Form]:
    filler = channels.filler(loses_levels, live.sfreq)
    if group.usual is None:
        return [filler, Form("", {}, note=_NO_GUARD * mixes)]
    good, is_scalp = ~group.ever_bad & ~group.is_reference, group.mne_type not in INTRACRANIAL_TYPES
    guard = channels.guard(group.usual, good, mixes, is_scalp, live.width, live.sfreq)
    leaps = [channels.leaps(group.usual, good, live.width, live.sfreq)] if mixes else []
    return [filler, *leaps, guard] if guard else [filler, *leaps]


def plan_for(
    program: Program, knowledge: Knowledge, group: Group, has_ecg: bool, allowed: float
) -> Plan:
    """With `has_ecg`, one may be added as a last channel. The plan's width tells if it is."""
    require_live(program)
    operators = [operator for own in group.operators for operator in own]
    has_ecg &= all(is_built_in(type(operator)) for operator in operators)
    count = len(group.bads)
    facts = Facts(knowledge.sfreq, group.ch_names, group.bads, group.is_reference)
    facts = replace(facts, positions=knowledge.positions, mne_type=group.mne_type)
    live = Live(facts, count + has_ecg, count if has_ecg else None)

    requests = _requests(program, group, live)
    granted = list(zip(requests, _within(requests, allowed), strict=True))
    notes = [f"{each.name} {form.note}." for each, own in granted for form in own if form.note]
    delay = sum(request.delay_of(forms) for request, forms in granted)

    mixes = any(map(mixes_channels, operators))
    forms = [form for _, own in granted for form in own]
    loses_levels = any(found.band[0] for found in group.findings) or any(
        form.kind == "detrend" for form in forms
    )
    guards = _guards(group, live, loses_levels, mixes)
    notes += [form.note for form in guards if form.note]
    stages = [form for form in guards + forms if form.kind]
    return Plan(stages, live.width, math.ceil(delay - _ROUNDING), notes, mixes)
