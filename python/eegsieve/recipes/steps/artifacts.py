"""The step that removes artifacts."""

from eegsieve._base import checks
from eegsieve._base.defaults import DRIFT_EDGE, SHORTEST_TO_LEARN
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import Findings
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Lesson, Traits
from eegsieve.recipes.steps.settings import CheckedStep, flag, setting, step
from eegsieve.recording.workspace import Need

_LOWEST_RATE = 10.0  # Hz


@step()
class RemoveArtifacts(CheckedStep):
    """Remove what the brain did not make, and leave the rest; docs/artifacts.md explains how.

    A stage that is unsafe on the data is skipped with a note. A recording gets an event for each
    episode that was removed. Wild samples are always bridged.

    Parameters
    ----------
    drift : bool
        Removes what is slower than 0.1 Hz. A trial under 8 s loses no more than its offset.
    mains : bool
        Removes 50 or else 60 Hz and its harmonics, where they stand out.
    pops : bool
        Mends the jumps of single electrodes. It needs 3 channels.
    eyes : bool
        Removes blinks and eye movements. It needs a frontal channel, by name or position.
    muscle : bool
        Removes muscle bursts. It needs a rate of 100 Hz.
    heart : bool
        Removes the heartbeat. It needs an ECG channel, or else 4 channels.
    tension : bool
        With `muscle`, also removes muscle that never rests. It needs 6 channels and 120 Hz.
    dropouts : bool
        Mends a channel that stands still for a while, from the others.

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
    heart: bool = setting(flag, default=True)
    tension: bool = setting(flag, default=True)
    dropouts: bool = setting(flag, default=True)

    @property
    def _stages(self) -> list[str]:
        """Those across the channels, in their order."""
        wanted = {"pops": self.pops, "muscle": self.muscle, "eyes": self.eyes}
        wanted |= {"tension": self.tension and self.muscle, "heart": self.heart}
        return [stage for stage, is_on in wanted.items() if is_on]

    @property
    def _traits(self) -> Traits:
        return Traits(
            across_channels=True,
            on_host=True,
            learns_sizes=bool(self._stages),
            pools_below=SHORTEST_TO_LEARN,
            need=lambda _: Need(copies=6),
            need_in_passes=Need(copies=3, rows=1),
        )

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        # A command that needs none of them starts sooner.
        from eegsieve.recipes.steps import removal_learning as learning

        sfreq = checks.number("sfreq", facts.sfreq, _LOWEST_RATE)
        remover, notes = learning.of_single_channels(signal, self.drift, self.mains, self.dropouts)
        remover, more = learning.across_channels(remover, signal, self._stages)
        is_long = max(span.stop - span.start for span in signal.runs) >= SHORTEST_TO_LEARN * sfreq
        edge = DRIFT_EDGE if self.drift and is_long else None
        return remover, Findings(notes + more, band=(edge, None))
