"""The steps that shift, scale and clip. Each measures the signal that it is given."""

from dataclasses import dataclass

from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, number
from eegsieve.methods.filters import levels
from eegsieve.methods.live import filters as causal
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.engine.step import Block, Live, Traits
from eegsieve.recipes.steps.plain import PlainStep
from eegsieve.recipes.steps.settings import check_order, setting, step


@step(levels.detrend)
class Detrend(PlainStep):
    """Remove each channel's mean or line, as `eegsieve.detrend` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Detrend(kind="linear"), 250)
    >>> bool(np.allclose(cleaned, es.detrend(x, "linear")))
    True
    """

    name = "detrend"
    kind: str = setting(choice, levels.TRENDS)

    def _call(self, block: Block) -> Array:
        return levels.detrend(block.samples, self.kind, **block.compute)

    def _form(self, live: Live) -> Form:
        return causal.detrend(self.kind, live.sfreq)


@dataclass(frozen=True, kw_only=True)
class _Range(PlainStep):
    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "low", "high")


@step(levels.scale_range)
class ScaleRange(_Range):
    """Scale each channel to a range, as `eegsieve.scale_range` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.ScaleRange(low=-1), 250)
    >>> bool(np.allclose(cleaned, es.scale_range(x, -1)))
    True
    """

    name = "scale_range"
    low: float = setting(number)
    high: float = setting(number)

    @property
    def _traits(self) -> Traits:
        return Traits(prepares=True, not_live="it needs the whole signal's range. Drop it")

    def _call(self, block: Block) -> Array:
        return levels.scale_range(block.samples, self.low, self.high, **block.compute)


@step(levels.clip_percentiles)
class ClipPercentiles(_Range):
    """Clip each channel, as `eegsieve.clip_percentiles` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.ClipPercentiles(high=90), 250)
    >>> bool(np.allclose(cleaned, es.clip_percentiles(x, high=90)))
    True
    """

    name = "clip_percentiles"
    low: float = setting(number, 0, 100)
    high: float = setting(number, 0, 100)

    def _call(self, block: Block) -> Array:
        return levels.clip_percentiles(block.samples, self.low, self.high, **block.compute)

    def _form(self, live: Live) -> Form:
        return causal.clip(self.low, self.high, live.sfreq)
