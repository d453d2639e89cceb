"""The step that removes artifacts."""

from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import combined
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Lesson, Traits
from eegsieve.recipes.steps.settings import CheckedStep, flag, setting, step
from eegsieve.recording.workspace import Need

_DRIFT_EDGE = 0.3  # Hz


@step()
class RemoveArtifacts(CheckedStep):
    """Remove what the brain did not make, and leave the rest; docs/artifacts.md explains how.

    A stage that is unsafe on the data is skipped with a note. A recording gets an event for each
    episode that was removed.

    Parameters
    ----------
    drift : bool
        Removes what is slower than 0.3 Hz.
    mains : bool
        Removes 50 or 60 Hz and their harmonics, where they stand out.
    pops : bool
        Mends the jumps of single electrodes. It needs 3 channels.
    eyes : bool
        Removes blinks and eye movements. It needs a frontal channel, by name or position.
    muscle : bool
        Removes muscle bursts. It needs a rate of 100 Hz.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> hum = 100 * np.sin(2 * np.pi * 50 * np.arange(2500) / 250)
    >>> only_mains = es.steps.RemoveArtifacts(drift=False, pops=False, eyes=False, muscle=False)
    >>> es.clean(x + hum, only_mains, 250).std(axis=1).round()
    array([20., 20.])
    """

    name = "remove_artifacts"
    drift: bool = setting(flag, default=True)
    mains: bool = setting(flag, default=True)
    pops: bool = setting(flag, default=True)
    eyes: bool = setting(flag, default=True)
    muscle: bool = setting(flag, default=True)

    @property
    def _traits(self) -> Traits:
        return Traits(
            across_channels=True,
            on_host=True,
            learns_sizes=self.pops or self.eyes or self.muscle,
            need=lambda _: Need(copies=6),
            need_in_passes=Need(copies=3, rows=1),
        )

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        from eegsieve.recipes.steps import (  # they import SciPy, which takes a while
            episodes,
            steady,
        )

        edge = _DRIFT_EDGE if self.drift else None
        first, found = steady.learn(signal, self.mains, edge)
        wanted = [stage for stage in ("pops", "muscle", "eyes") if getattr(self, stage)]
        second, more = episodes.learn(signal, wanted, first)
        return [first, second] if second else first, combined([found, more])
