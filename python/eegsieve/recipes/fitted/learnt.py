"""Steps that learn nothing more: they hand the engine what a calibration has taught."""

from dataclasses import dataclass

from eegsieve._base.text import listed
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, combined
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Lesson, Step, Traits
from eegsieve.recipes.fitted.knowledge import Group, Knowledge


def _about_bads(facts: Facts, group: Group, is_own: bool) -> Findings:
    notes = []
    names = facts.names_in(facts.bads & ~(group.ever_bad | group.is_reference))
    if names and not is_own:
        notes.append(
            f"The cleaner has learnt these channels as good, but here they are bad: "
            f"{listed(names)}. They may spoil the others, so fit it again with them marked bad."
        )
    return Findings(notes, bads=group.bads)


@dataclass(frozen=True, kw_only=True)
class _Learnt(Step):
    original: Program
    place: int
    knowledge: Knowledge
    is_own: bool  # the data is the calibration itself, whose bad channels have been told

    @property
    def _is_first(self) -> bool:
        """Of those that do more than prepare. It compares the data with the calibration."""
        return self.place == self.original.n_preparing

    @property
    def _traits(self) -> Traits:
        own = self.original.traits[self.place]._replace(cost=Traits().cost)  # it only applies
        if self.is_own and own.pools_below:
            own = own._replace(closing=self._summed_up)
        return own._replace(across_channels=self.original.is_across) if self._is_first else own

    def _summed_up(self, job: Cleaned, _: Program) -> Cleaned:
        """What is no warning is told once for a recording, and not for each of its trials."""
        if not job.source.gaps:
            return job
        removed = [event for event in job.events if event.label.startswith("removed/")]
        whole, told = Findings(events=removed, counts=job.counts), []
        for group in self.knowledge.learnt:
            told += [note for findings in group.findings for note in findings.notes]
        for operator in self.knowledge.learnt[0].operators[self.place]:
            told += [note for note in operator.conclude(whole).notes if not note.is_warning]
        job.notes = told + [note for note in job.notes if note.is_warning]
        return job

    def _for_extra_channels(self, signal: Signal, facts: Facts) -> Lesson:
        if self._traits.prepares:  # all must have one length and one rate
            return self.original.steps[self.place].learn(signal, facts)
        note = f"The cleaner has not learnt {listed(facts.ch_names or ())}, so nothing is removed."
        return None, Findings([note]) if self._is_first else NOTHING

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if (group := self.knowledge.group(facts.mne_type)) is None:
            return self._for_extra_channels(signal, facts)
        operators, findings = group.operators[self.place], group.findings[self.place]
        if self._is_first and self.original.is_across:
            findings = combined([_about_bads(facts, group, self.is_own), findings])
        return operators, findings


def program_with(original: Program, knowledge: Knowledge, is_own: bool = False) -> Program:
    places = range(len(original.steps))
    steps = [
        _Learnt(original=original, place=place, knowledge=knowledge, is_own=is_own)
        for place in places
    ]
    return Program(steps, original.may_adjust, knowledge)
