"""The step that removes artifacts."""

from dataclasses import replace

from eegsieve._base import checks
from eegsieve._base.defaults import SHORTEST_TO_LEARN
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import combined
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Lesson, Traits
from eegsieve.recipes.steps.settings import CheckedStep, flag, later_flag, setting, step
from eegsieve.recording.workspace import Need


@step()
class RemoveArtifacts(CheckedStep):
    """Remove what the brain did not make, and leave the rest; docs/artifacts.md explains how.

    A stage that is unsafe on the data is skipped with a note. A recording gets an event for each
    episode that was removed. The settings from `heart` on are off unless they are named, and
    ``auto`` names them all.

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
    heart : bool
        Removes the heartbeat. It needs an ECG channel, or else 4 channels.
    tension : bool
        With `muscle`, also removes muscle that never rests. It needs 6 channels and 120 Hz.
    follow_mains : bool
        With `mains`, subtracts each line as it drifts, where a notch would take the EEG near it.
    few_channels : bool
        Adds rules for fewer than 16 channels. They find blinks in one channel or without one on the
        forehead, leave the discharges and slow waves that look alike, and remove knocks.
    dropouts : bool
        Mends a channel that stands still for a while, from the others.
    trials : bool
        Gives no high-pass to trials under 8 s, and lets `clean` learn from a batch of them at once.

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
    heart: bool = later_flag()
    tension: bool = later_flag()
    follow_mains: bool = later_flag()
    few_channels: bool = later_flag()
    dropouts: bool = later_flag()
    trials: bool = later_flag()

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
            pools_below=SHORTEST_TO_LEARN * self.trials,
            need=lambda _: Need(copies=6),
            need_in_passes=Need(copies=3, rows=1),
        )

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        # A command that needs none of them starts sooner.
        from eegsieve.recipes.steps import dropouts, episodes, remover, steady

        sfreq = checks.number("sfreq", facts.sfreq, steady.LOWEST_RATE)
        segments = steady.segments_of(signal) if self.mains or self.dropouts else None
        edge = steady.DRIFT_EDGE if self.drift else None
        first, found = steady.learn(signal, segments if self.mains else None, edge)
        longest = max(span.stop - span.start for span in signal.runs)
        is_trials = self.trials and longest < SHORTEST_TO_LEARN * sfreq
        whole = remover.ArtifactRemover(
            sfreq,
            first,
            follows_mains=self.follow_mains and bool(first.lines),
            trials_lose=remover.loss_of_trials(signal, self.drift) if is_trials else "",
            dropouts=dropouts.learn(signal, segments) if self.dropouts else None,
        )
        if whole.follows_mains and signal.is_calibration:
            whole = whole.with_known_lines(signal)
        last, more = episodes.learn(
            signal, self._stages, self.few_channels, lambda block: whole.prepared(block)[0]
        )
        found = replace(found, band=(None, None)) if is_trials else found
        is_more = last or whole.follows_mains or whole.trials_lose or whole.dropouts
        return replace(whole, episodes=last) if is_more else first, combined([found, more])
