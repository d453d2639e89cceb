"""Steps that learn nothing: they call their function on each channel alone."""

from abc import abstractmethod
from dataclasses import dataclass

from eegsieve._base.arrays import Array
from eegsieve.methods.live.forms import Form, NoLiveForm
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Lesson, Live, Operator, Traits
from eegsieve.recipes.steps.settings import CheckedStep


class PlainStep(CheckedStep):
    @property
    def _traits(self) -> Traits:
        return Traits()

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        return Calling(self), NOTHING

    @abstractmethod
    def _call(self, block: Block) -> Array: ...

    def _findings_in(self, block: Block) -> Findings:
        return NOTHING

    def _form(self, live: Live) -> Form:
        raise NoLiveForm("it needs the whole signal. Drop it from the recipe")


@dataclass(frozen=True)
class Calling(Operator):
    by_rows = True
    step: PlainStep

    def apply(self, block: Block) -> tuple[Array, Findings]:
        return self.step._call(block), self.step._findings_in(block)

    def _live(self, live: Live) -> list[Form]:
        return [self.step._form(live)]

    def describe(self) -> str:
        return ""
