"""The step that marks what a recipe has left."""

from collections.abc import Sequence

from eegsieve._base.checks import positive
from eegsieve.methods.live.forms import Form, widened
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Lesson, Live, Step, Traits, settings_of
from eegsieve.recipes.steps.remains import LABEL, USUAL_LIMITS, Limits, find_remains
from eegsieve.recipes.steps.settings import CheckedStep, check_order, setting, step


@step()
class MarkArtifacts(CheckedStep):
    """Add an event "remaining/large" for each large artifact that is in the recipe's result.

    It changes no sample, and looks at the final result wherever it stands. Arrays have no events.

    Parameters
    ----------
    ratio : float
        A second is marked if a good channel's range in it is so many times its usual one,
    floor : float
        and at least so many microvolts,
    ceiling : float
        or if it is above so many microvolts, whatever is usual.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> x[0, 1100] = 900
    >>> es.clean(es.Recording(x, 250), es.steps.MarkArtifacts()).events
    [Event(onset=4.0, duration=1.0, label='remaining/large')]
    """

    name = "mark_artifacts"
    ratio: float = setting(positive, default=USUAL_LIMITS[0])
    floor: float = setting(positive, default=USUAL_LIMITS[1])
    ceiling: float = setting(positive, default=USUAL_LIMITS[2])

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "floor", "ceiling")

    @property
    def _traits(self) -> Traits:
        return Traits(
            on_host=True,
            only_looks=True,
            needs_scores=True,
            closing=self._marked,
            watching=self._watching,
        )

    def _watching(self, live: Live) -> list[Form]:
        numbers = {"sfreq": live.sfreq, "watched": widened(~live.facts.bads, live.width)}
        return [Form("remains", numbers | settings_of(self))]

    def _marked(self, job: Cleaned, _: Program) -> Cleaned:
        if any(event.label == LABEL for event in job.events):  # by an earlier such step
            return job
        return job.with_found(Findings(events=find_remains(job, limits_of([self])).events))

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        return None, NOTHING  # the marks come from the scores, once the last step has run


def limits_of(steps: Sequence[Step]) -> Limits:
    """By which the result of these steps is judged."""
    marking = (each for each in steps if isinstance(each, MarkArtifacts))
    return next(((each.ratio, each.floor, each.ceiling) for each in marking), USUAL_LIMITS)
