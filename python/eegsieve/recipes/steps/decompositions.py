"""The steps that denoise through a decomposition.

In `clean` they learn and apply in one fused kernel. Only in `fit` are the two parts apart.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, number, positive, whole
from eegsieve._base.text import listed
from eegsieve.methods.decompositions import (
    adaptive,
    costs,
    vmd,
    vmd_gains,
    wavelet_denoising,
    wavelets,
)
from eegsieve.methods.decompositions.vmd_choice import alpha_or_auto, count_or_auto, is_auto
from eegsieve.methods.live import filters as causal
from eegsieve.methods.live.forms import Form
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import NOTHING, Findings
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recipes.engine.step import Block, Lesson, Live, Operator, Traits, settings_of
from eegsieve.recipes.steps.plain import Calling, PlainStep
from eegsieve.recipes.steps.settings import flag, setting, step
from eegsieve.recording.workspace import Need, fft_rows

_N_LIVE_GAINS = 2**12 + 1
_JOINT_STRETCH, _JOINT_MARGIN = 2**16, 2**10  # samples; all channels of a night would not fit


def _wavelet(name: str, value: Any) -> str:
    wavelets.filter_bank(str(value))
    return str(value)


def _init(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(number(name, frequency, 0) for frequency in value)
    return choice(name, value, vmd.STARTS)


def _runs_of(signal: Signal) -> list[np.ndarray]:
    return [signal[:, span] for span in signal.runs]


def _typical(values: np.ndarray) -> str:
    """The median channel's."""
    return listed((f"{value:.3g}" for value in np.median(values, axis=0)), 12)


@step(wavelet_denoising.wavelet_denoise)
class WaveletDenoise(PlainStep):
    """Shrink the wavelet details, as `eegsieve.wavelet_denoise` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.WaveletDenoise(threshold="bayes"), 250)
    >>> bool(np.allclose(cleaned, es.wavelet_denoise(x, threshold="bayes")))
    True
    """

    name = "wavelet_denoise"
    wavelet: str = setting(_wavelet)
    level: int = setting(whole, 1, 36)
    transform: str = setting(choice, wavelets.TRANSFORMS)
    threshold: str | float = setting(wavelet_denoising.threshold_or_rule)
    mode: str = setting(choice, wavelet_denoising.MODES)

    @property
    def _traits(self) -> Traits:
        need = Need(copies=2, rows=self.level + 4)  # a deep level holds each level's details
        cost = partial(costs.of_wavelet_denoise, **settings_of(self))
        return Traits(learns_sizes=isinstance(self.threshold, str), need=lambda _: need, cost=cost)

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if not (signal.is_calibration and isinstance(self.threshold, str)):
            return Calling(self), NOTHING
        tree = self.wavelet, self.level, self.transform
        found = wavelet_denoising.thresholds_of(
            _runs_of(signal), *tree, self.threshold, signal.compute
        )
        return Shrinking(self, found), NOTHING

    def _call(self, block: Block) -> Array:
        return wavelet_denoising.wavelet_denoise(
            block.samples, **settings_of(self), **block.compute
        )

    def _form(self, live: Live) -> Form:
        n_nodes = 2**self.level - 1 if self.transform == "wpt" else self.level
        [form] = Shrinking(self, np.full((live.width, n_nodes), self.threshold))._live(live)
        return form


@dataclass(frozen=True, eq=False)
class Shrinking(Operator):
    by_rows = True
    step: WaveletDenoise
    thresholds: np.ndarray  # (n_channels, n_nodes), from the slowest details on

    def apply(self, block: Block) -> tuple[Array, Findings]:
        own, thresholds = self.step, self.thresholds[block.channels]
        tree = own.wavelet, own.level, own.transform
        y = wavelet_denoising.shrunk(block.samples, *tree, thresholds, own.mode, block.compute)
        return y, NOTHING

    def _live(self, live: Live) -> list[Form]:
        own = self.step
        tree = (
            wavelets.filter_bank(own.wavelet),
            own.level,
            own.transform,
            self.thresholds,
            own.mode,
        )
        return [causal.wavelets(*tree, live.width, live.sfreq, live.allowed)]

    def describe(self) -> str:
        return f"thresholds for each channel, typically {_typical(self.thresholds)}"


@step(vmd.vmd_denoise)
class VmdDenoise(PlainStep):
    """Keep the VMD modes that look like EEG, as `eegsieve.vmd_denoise` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.VmdDenoise(n_modes=3), 250)
    >>> bool(np.allclose(cleaned, es.vmd_denoise(x, 250, 3)))
    True
    """

    name = "vmd_denoise"
    n_modes: int | str = setting(count_or_auto)
    max_freq: float = setting(positive)
    min_energy: float = setting(number, 0, 1)
    alpha: float | str = setting(alpha_or_auto)
    tau: float = setting(number, 0, 4)
    tol: float = setting(number, 0)
    stop: str = setting(choice, vmd.STOPS)
    max_iter: int = setting(whole)
    init: str | tuple[float, ...] = setting(_init)
    dc: bool = setting(flag)
    seed: int = setting(whole, 0)
    solver: str = setting(choice, vmd.SOLVERS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._chooses:
            vmd.check_choosing(self.tau, self.init)
        if self.solver == "direct":
            vmd.check_direct(self.tau)

    @property
    def _chooses(self) -> bool:
        return is_auto(self.n_modes) or is_auto(self.alpha)

    @property
    def _traits(self) -> Traits:
        return Traits(
            need=lambda n_times: Need(5 if self._chooses else 2, fft_rows(n_times)),
            cost=partial(costs.of_vmd_denoise, **settings_of(self)),
        )

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        if not signal.is_calibration:
            return Calling(self), NOTHING
        x = vmd_gains.with_spectrum_of(_runs_of(signal))
        learn = vmd_gains.averaged_bank if self._chooses else vmd_gains.mode_bank
        return ModeFilter(learn(x, facts.sfreq, **settings_of(self), **signal.compute)), NOTHING

    def _call(self, block: Block) -> Array:
        return vmd.vmd_denoise(
            block.samples, block.facts.sfreq, **settings_of(self), **block.compute
        )


@dataclass(frozen=True, eq=False)
class ModeFilter(Operator):
    by_rows = True
    bank: vmd_gains.Bank

    def apply(self, block: Block) -> tuple[Array, Findings]:
        return self.bank.apply(block.backend, block.samples, block.channels), NOTHING

    def _live(self, live: Live) -> list[Form]:
        frequencies, gains = (
            np.linspace(0, 0.5, _N_LIVE_GAINS),
            np.ones((live.width, _N_LIVE_GAINS)),
        )
        for channel in range(len(self.bank.gains)):
            gains[channel] = self.bank.at(frequencies, channel)
        dc_gains = np.ones(live.width) if self.bank.keeps_mean else gains[:, 0]
        return [causal.from_gains(gains, dc_gains, live.sfreq, live.allowed)]

    def describe(self) -> str:
        usual = ", ".join(f"{centre:.1f}" for centre in self.bank.typical_centres())
        return f"centres for each channel, typically at {usual} Hz"


@step(adaptive.adaptive_filter)
class AdaptiveFilter(PlainStep):
    """Weigh components by correlation, as `eegsieve.adaptive_filter` does.

    With "memd" it takes up to 65,536 samples at a time, and sifts each bad channel alone.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.AdaptiveFilter(decomposition="emd"), 250)
    >>> bool(np.allclose(cleaned, es.adaptive_filter(x, "emd", rescale=True)))
    True
    """

    name = "adaptive_filter"
    decomposition: str = setting(choice, adaptive.COMPONENTS)
    n_components: int | None = setting(whole, 2)
    wavelet: str = setting(_wavelet)
    alpha: float = setting(positive)
    rescale: bool = setting(flag, default=True)
    solver: str = setting(choice, vmd.SOLVERS)

    @property
    def _traits(self) -> Traits:
        n_parts = self.n_components or adaptive.COMPONENTS[self.decomposition]
        cost = partial(costs.of_vmd, n_modes=n_parts, solver=self.solver)
        return Traits(
            across_channels=self.decomposition == "memd",
            on_host=self.decomposition in adaptive.NATIVE_ONLY,
            not_live=f"it weighs the whole signal's components ({self.decomposition}). "
            "Use wavelet_denoise or vmd_denoise",
            need=lambda n_times: Need(copies=n_parts + 6, rows=max(fft_rows(n_times), 12)),
            cost=cost if self.decomposition == "vmd" else Traits().cost,
        )

    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        return (JointFilter if self.decomposition == "memd" else Calling)(self), NOTHING

    def _call(self, block: Block) -> Array:
        return adaptive.adaptive_filter(block.samples, **settings_of(self), **block.compute)


@dataclass(frozen=True)
class JointFilter(Operator):
    """Sifts the good channels together. A bad one would steer them all, so it is sifted alone."""

    step: AdaptiveFilter

    @property
    def reach(self) -> int:
        return _JOINT_MARGIN

    @property
    def period(self) -> int:
        return _JOINT_STRETCH

    def apply(self, block: Block) -> tuple[Array, Findings]:
        x, is_alone = block.samples, block.facts.left_out[block.channels]
        y = np.empty_like(x)
        if not is_alone.all():
            y[~is_alone] = self.step._call(block._replace(samples=x[~is_alone]))
        if is_alone.any():
            y[is_alone] = self.step._call(block._replace(samples=x[is_alone, None]))[:, 0]
        return y, NOTHING

    def describe(self) -> str:
        return ""
