"""The steps that change the length or the rate."""

from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, positive
from eegsieve.methods.filters import resampling
from eegsieve.methods.live import filters as causal
from eegsieve.methods.live.forms import Form
from eegsieve.methods.signals import signals
from eegsieve.recipes.engine.step import Block, Live, Traits
from eegsieve.recipes.steps.plain import PlainStep
from eegsieve.recipes.steps.rates import NewRate
from eegsieve.recipes.steps.settings import setting, step
from eegsieve.recording.gaps import samples_in


@step()
class Crop(PlainStep):
    """Keep the start of a recording. It can only be a recipe's first step.

    Parameters
    ----------
    seconds : float
        The length to keep.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> es.clean(x, es.steps.Crop(seconds=2), 250).shape
    (2, 500)
    """

    name = "crop"
    seconds: float = setting(positive, default=100.0)

    @property
    def _traits(self) -> Traits:
        return Traits(prepares=True, seconds=self.seconds, not_live="a stream has no end. Drop it")

    def _call(self, block: Block) -> Array:
        return block.samples[:, : samples_in(self.seconds, block.facts.sfreq)] * 1  # a copy


@step(resampling.resample)
class Resample(PlainStep):
    """Change the rate, as `eegsieve.resample` does.

    Where an offset or a drift has carried an end far from what `edges` assumes, the signal is taken
    to go on from there, so it does not ring. A recording's events, gaps, triggers and other
    channels follow.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Resample(new_sfreq=100), 250)
    >>> bool(np.allclose(cleaned, es.resample(x, 250, 100)))
    True
    """

    name = "resample"
    new_sfreq: float = setting(positive, default=250.0)
    edges: str = setting(choice, resampling.EDGES)

    @property
    def _traits(self) -> Traits:
        return Traits(prepares=True, resampling=NewRate(self.new_sfreq, self.edges))

    def _call(self, block: Block) -> Array:
        ratio = resampling.Ratio.between(block.facts.sfreq, self.new_sfreq)
        with signals(block.samples, **block.compute) as s:
            n_out = ratio.length(s.n_times)
            return s.give_each(ratio.apply(s, ratio.resting_ends(s, self.edges), n_out), n_out)

    def _form(self, live: Live) -> Form:
        ratio = resampling.Ratio.between(live.facts.sfreq, self.new_sfreq)
        return causal.resampler(ratio, live.sfreq, live.allowed)
