"""The filters along time."""

from dataclasses import dataclass, replace

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, number, odd, positive, whole
from eegsieve.methods.filters import checked_designs, temporal
from eegsieve.methods.live import filters as causal
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings, Note
from eegsieve.recipes.engine.outcome import Cleaned
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Lesson, Live, Traits, settings_of
from eegsieve.recipes.steps.plain import Calling, PlainStep
from eegsieve.recipes.steps.settings import check_order, setting, skipped, step

_HIGHEST_EDGE = 0.45  # of the rate; it leaves a filter room to fall
_SAME_MAINS = 1.0  # Hz


def _must_yield(frequency: float | None, signal: Signal) -> bool:
    """Whether it lies beyond the rate, in a recipe that fits itself to the data."""
    sfreq = signal.facts.given_sfreq
    return bool(signal.program.may_adjust and sfreq and frequency and frequency >= sfreq / 2)


@dataclass(frozen=True, kw_only=True)
class _Band(PlainStep):
    l_freq: float | None = setting(positive, default=0.5, optional=True)
    h_freq: float | None = setting(positive, default=40.0, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "l_freq", "h_freq")
        if self.l_freq is None and self.h_freq is None:
            raise ValueError(f"{self.name} needs l_freq or h_freq.")

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if not _must_yield(self.h_freq, signal):
            return Calling(self), Findings(band=(self.l_freq, self.h_freq))
        edge = _HIGHEST_EDGE * facts.sfreq
        note = (
            f"{self.name}: h_freq was lowered from {self.h_freq:g} to {edge:g} Hz to fit the "
            f"rate of {facts.sfreq:g} Hz."
        )
        return Calling(replace(self, h_freq=edge)), Findings([note], band=(self.l_freq, edge))

    def _call(self, block: Block) -> Array:
        function = getattr(temporal, self.name)
        return function(block.samples, block.facts.sfreq, **settings_of(self), **block.compute)

    def _form(self, live: Live) -> Form:
        design = getattr(checked_designs, f"{self.name}_design")
        return causal.recursive(design(live.facts.sfreq, **settings_of(self)).sections)


@step(temporal.butterworth)
class Butterworth(_Band):
    """Filter without a delay, as `eegsieve.butterworth` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Butterworth(l_freq=1, h_freq=30), 250)
    >>> bool(np.allclose(cleaned, es.butterworth(x, 250, 1, 30)))
    True
    """

    name = "butterworth"
    order: int = setting(whole, 1, 40)


@step(temporal.elliptic)
class Elliptic(_Band):
    """Filter with steep edges, as `eegsieve.elliptic` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Elliptic(l_freq=1, h_freq=30), 250)
    >>> bool(np.allclose(cleaned, es.elliptic(x, 250, 1, 30)))
    True
    """

    name = "elliptic"
    order: int = setting(whole, 1, 40)
    ripple: float = setting(positive)
    attenuation: float = setting(positive)


@step(temporal.fir)
class Fir(_Band):
    """Filter with a Hamming-window FIR filter, as `eegsieve.fir` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Fir(l_freq=1, h_freq=30), 250)
    >>> bool(np.allclose(cleaned, es.fir(x, 250, 1, 30)))
    True
    """

    name = "fir"
    n_taps: int | None = setting(odd)
    edges: str = setting(choice, temporal.EDGES)

    def _form(self, live: Live) -> Form:
        taps = checked_designs.fir_design(live.facts.sfreq, self.l_freq, self.h_freq, self.n_taps)
        return causal.symmetric(taps, np.full(live.width, taps.sum()), live.allowed)


def _with_note_on_mains(job: Cleaned, program: Program) -> Cleaned:
    mains = job.source._header.line_freq
    notches = [each.notch for each in program.traits if each.notch]
    if not mains or any(abs(freq - mains) <= _SAME_MAINS for freq in notches):
        return job
    text = (
        f"The recording states mains at {mains:g} Hz, but the notch is at {notches[0]:g}. "
        f"Change it with --set notch.freq={mains:g}."
    )
    return job.with_found(Findings([text]))


@step(temporal.notch)
class Notch(PlainStep):
    """Take out one frequency, as `eegsieve.notch` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Notch(freq=60), 250)
    >>> bool(np.allclose(cleaned, es.notch(x, 250, 60)))
    True
    """

    name = "notch"
    freq: float = setting(positive, default=50.0)
    quality: float = setting(positive)

    @property
    def _traits(self) -> Traits:
        return Traits(notch=self.freq, closing=_with_note_on_mains)

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if not _must_yield(self.freq, signal):
            return Calling(self), NOTHING
        rate = f"{facts.sfreq:g} Hz"
        return skipped(self, f"The {self.freq:g} Hz notch was dropped to fit the rate of {rate}.")

    def _call(self, block: Block) -> Array:
        return temporal.notch(
            block.samples, block.facts.sfreq, **settings_of(self), **block.compute
        )

    def _form(self, live: Live) -> Form:
        design = checked_designs.notch_design(live.facts.sfreq, self.freq, self.quality)
        return causal.recursive(design.sections)


@step(temporal.wiener)
class Wiener(PlainStep):
    """Smooth where the signal is quiet, as `eegsieve.wiener` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Wiener(window=9), 250)
    >>> bool(np.allclose(cleaned, es.wiener(x, 9)))
    True
    """

    name = "wiener"
    window: int = setting(odd)
    noise: float | None = setting(number, 0)

    def _call(self, block: Block) -> Array:
        with caveats.collected():  # that would blame every recording of the batch
            return temporal.wiener(block.samples, **settings_of(self), **block.compute)

    def _findings_in(self, block: Block) -> Findings:
        rows = np.flatnonzero(temporal.has_offset(block.samples)).tolist()
        return Findings([Note(temporal.WIENER_OFFSET, row=row) for row in rows])

    def _form(self, live: Live) -> Form:
        return causal.wiener(self.window, self.noise, live.sfreq, live.allowed)


@step(temporal.savgol)
class Savgol(PlainStep):
    """Smooth with local polynomials, as `eegsieve.savgol` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.Savgol(window=11), 250)
    >>> bool(np.allclose(cleaned, es.savgol(x, 11)))
    True
    """

    name = "savgol"
    window: int = setting(odd)
    order: int = setting(whole, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self, "order", "window")

    def _call(self, block: Block) -> Array:
        return temporal.savgol(block.samples, self.window, self.order, **block.compute)

    def _form(self, live: Live) -> Form:
        return causal.savgol(self.window, self.order, live.width, live.allowed)
