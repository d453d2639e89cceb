"""The one loop: each step learns from what the earlier ones leave, and its operators queue up."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from eegsieve._base import caveats
from eegsieve.backends import select
from eegsieve.backends.blas import serial_blas
from eegsieve.methods.spatial.stored_reference import find_stored_reference
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, combined
from eegsieve.recipes.engine.flow import Flow
from eegsieve.recipes.engine.program import Program, place_of, rate_after
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Operator, Step, Traits


def with_dead_marked(signal: Signal) -> Facts:
    """An array's stored reference is found here too."""
    facts, good = signal.facts, signal.good
    if good.all():
        return facts
    if facts.is_reference is None:
        found = find_stored_reference(
            signal.samples, signal.is_flat, good, facts.ch_names, facts.positions
        )
        facts = replace(facts, is_reference=found)
    return replace(facts, bads=~facts.with_reference(good))


def lesson_of(step: Step, traits: Traits, signal: Signal) -> tuple[list[Operator], Findings]:
    """What the step learns, in one form."""
    if traits.reference and traits.reference == signal.facts.outside_reference:
        return [], NOTHING
    with caveats.collected() as said:
        lesson = step.learn(signal, signal.facts)
    if traits.is_foreign:
        _check_lesson(step, lesson, len(signal.facts.bads))
    learnt, findings = lesson
    operators = [] if learnt is None else [learnt] if isinstance(learnt, Operator) else list(learnt)
    return operators, combined([Findings(said), findings]) if said else findings


def _check_lesson(step: Step, lesson: object, n_channels: int) -> None:
    match lesson:
        case (Operator() | None | [*_], Findings(bads=bads, mended=mended)):
            masks = [mask for mask in (bads, mended) if mask is not None]
        case _:
            raise TypeError(f"{type(step).__name__}.learn must return an operator and Findings.")
    if any(mask.dtype != bool or mask.shape != (n_channels,) for mask in masks):
        raise ValueError(f"{step.name} must mark channels by a boolean array of {n_channels}.")


def facts_after(facts: Facts, traits: Traits, findings: Findings) -> Facts:
    if traits.resampling and (sfreq := rate_after([traits], facts.given_sfreq)):
        facts = facts.at_rate(sfreq)
    return facts.after(findings)


def run_steps(program: Program, flow: Flow, facts: Sequence[Facts]) -> Sequence[Facts]:
    """Gives each item's facts as the last step leaves them. `flow.finish` gives the samples."""

    def signals(traits: Traits, count: int) -> list[Signal]:
        examine, compute = partial(flow.survey, facts), place_of(traits, flow.compute)
        rest = compute, flow.quiet_workspace, program
        return [Signal(partial(flow.item, n), examine, n, facts[n], *rest) for n in range(count)]

    with select(**flow.compute).running():
        flow.move_to(program.traits[0])
        if any(each.across_channels for each in program.traits):  # before a filter disguises them
            facts = [with_dead_marked(each) for each in signals(program.traits[0], len(facts))]
        for place, (step, traits) in enumerate(zip(program.steps, program.traits, strict=True)):
            # A cleaner's steps only hand over what they have, and others learn just their design.
            is_handed_over = program.layout and all(each is facts[0] for each in facts)
            if traits.across_channels and not is_handed_over:
                with serial_blas():
                    lessons = [lesson_of(step, traits, s) for s in signals(traits, len(facts))]
            else:
                lessons = [lesson_of(step, traits, *signals(traits, 1))] * len(facts)
            flow.add(place, traits, lessons, facts, is_scored=place >= program.n_preparing)
            if is_handed_over:
                facts = [facts_after(facts[0], traits, lessons[0][1])] * len(facts)
            else:
                pairs = zip(facts, lessons, strict=True)
                facts = [facts_after(own, traits, findings) for own, (_, findings) in pairs]
            if place + 1 == program.n_preparing:
                flow.score_from_here()
    return facts
