"""The steps of a recipe. Each calls the function of the same name, which explains its fields."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eegsieve._base import caveats
from eegsieve._base.arrays import Array
from eegsieve._base.checks import choice, number, odd, positive, whole
from eegsieve.methods.decompositions import adaptive, vmd, wavelets
from eegsieve.methods.decompositions.vmd_choice import alpha_or_auto, count_or_auto, is_auto
from eegsieve.methods.filters import levels, resampling, temporal
from eegsieve.methods.signals import signals
from eegsieve.methods.spatial import sphara
from eegsieve.methods.spatial.positions import find_positions, positions_source
from eegsieve.recipes.engine import mixing
from eegsieve.recipes.steps.base import Context, Emit, LongInput, Note, Step, flag, setting, step
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.header import Band
from eegsieve.recording.workspace import Need, fft_rows

_DRIFT_EDGE = 0.3  # Hz
_HIGHEST_EDGE = 0.45  # of the rate; it leaves a filter room to fall


def _wavelet(name: str, value: Any) -> str:
    wavelets.filter_bank(str(value))
    return str(value)


def _init(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(number(name, frequency, 0) for frequency in value)
    return choice(name, value, vmd.STARTS)


def _check_order(owner: Step, low: str, high: str) -> None:
    first, second = getattr(owner, low), getattr(owner, high)
    if first is not None and second is not None and first >= second:
        raise ValueError(f"{owner.name}.{low}={first:g} must lie below {high}={second:g}.")


@step()
class Crop(Step):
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
    _prepares = True
    seconds: float = setting(positive, default=100.0)

    def _length(self, sfreq: float) -> int:
        return max(1, round(self.seconds * sfreq))

    def _apply(self, x: Array, context: Context) -> Array:
        return x[..., : self._length(context.sfreq)] * 1  # a copy


@step(resampling.resample)
class Resample(Step):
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
    _prepares = True
    new_sfreq: float = setting(positive, default=250.0)
    edges: str = setting(choice, resampling.EDGES)

    def _rate_after(self, sfreq: float | None) -> float | None:
        with caveats.collected():  # they are said when it runs
            return sfreq and resampling.Ratio.between(sfreq, self.new_sfreq).sfreq

    def _apply(self, x: Array, context: Context) -> Array:
        ratio = resampling.Ratio.between(context.sfreq, self.new_sfreq)
        with signals(x, **context.compute) as s:
            n_out = ratio.length(s.n_times)
            return s.give_each(ratio.apply(s, ratio.resting_ends(s, self.edges), n_out), n_out)


@step(levels.detrend)
class Detrend(Step):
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

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.detrend(x, self.kind, **context.compute)


@dataclass(frozen=True, kw_only=True)
class _Range(Step):
    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "low", "high")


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
    _prepares = True
    low: float = setting(number)
    high: float = setting(number)

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.scale_range(x, self.low, self.high, **context.compute)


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

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.clip_percentiles(x, self.low, self.high, **context.compute)


@step()
class CommonAverage(Step):
    """Subtract the good channels' mean, as `eegsieve.common_average` does.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> cleaned = es.clean(x, es.steps.CommonAverage(), 250)
    >>> bool(np.allclose(cleaned, es.common_average(x)))
    True
    """

    name = "common_average"
    _across_channels = True

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if n_channels > 1:
            return self, None
        return None, "common_average was skipped: it would erase a single channel."

    def _matrices(self, good: np.ndarray, context: Context) -> np.ndarray:
        matrices = levels.average_matrices(context.with_reference(good))
        context.new_reference, context.is_reference = "average", np.zeros_like(good)
        return matrices

    def _apply(self, x: Array, context: Context) -> Array:
        matrices = self._matrices(context.good_channels(x), context)
        with signals(x, **context.compute) as s:
            return s.give(s.backend.mix(s.rows, matrices))

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        mixing.apply(self._matrices(x.good[None], context)[0], x, context, emit)


@dataclass(frozen=True, kw_only=True)
class _Band(Step):
    l_freq: float | None = setting(positive, default=0.5, optional=True)
    h_freq: float | None = setting(positive, default=40.0, optional=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "l_freq", "h_freq")
        if self.l_freq is None and self.h_freq is None:
            raise ValueError(f"{self.name} needs l_freq or h_freq.")

    @property
    def _band(self) -> Band:
        return Band(self.l_freq, self.h_freq)

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if sfreq is None or self.h_freq is None or self.h_freq < sfreq / 2:
            return self, None
        edge = _HIGHEST_EDGE * sfreq
        return replace(self, h_freq=edge), (
            f"{self.name}: h_freq was lowered from {self.h_freq:g} to {edge:g} Hz to fit the "
            f"rate of {sfreq:g} Hz."
        )

    def _apply(self, x: Array, context: Context) -> Array:
        return getattr(temporal, self.name)(x, context.sfreq, **self._settings(), **context.compute)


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


@step(temporal.notch)
class Notch(Step):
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

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if sfreq is None or self.freq < sfreq / 2:
            return self, None
        return None, f"The {self.freq:g} Hz notch was dropped to fit the rate of {sfreq:g} Hz."

    def _apply(self, x: Array, context: Context) -> Array:
        return temporal.notch(x, context.sfreq, **self._settings(), **context.compute)


@step(temporal.wiener)
class Wiener(Step):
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

    def _apply(self, x: Array, context: Context) -> Array:
        offset = np.flatnonzero(temporal.has_offset(x).any(axis=1))
        context.notes += [Note(temporal.WIENER_OFFSET, int(item)) for item in offset]
        with caveats.collected():  # that would blame every item of the batch
            return temporal.wiener(x, **self._settings(), **context.compute)


@step(temporal.savgol)
class Savgol(Step):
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
        _check_order(self, "order", "window")

    def _apply(self, x: Array, context: Context) -> Array:
        return temporal.savgol(x, self.window, self.order, **context.compute)


@step(wavelets.wavelet_denoise)
class WaveletDenoise(Step):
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
    threshold: str | float = setting(wavelets.threshold_or_rule)
    mode: str = setting(choice, wavelets.MODES)

    def _need(self, n_times: int) -> Need:
        return Need(copies=2, rows=self.level + 4)  # a deep level holds each level's details

    def _apply(self, x: Array, context: Context) -> Array:
        return wavelets.wavelet_denoise(x, **self._settings(), **context.compute)


@step(vmd.vmd_denoise)
class VmdDenoise(Step):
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

    def _need(self, n_times: int) -> Need:
        return Need(copies=5 if self._chooses else 2, rows=fft_rows(n_times))

    def _apply(self, x: Array, context: Context) -> Array:
        return vmd.vmd_denoise(x, context.sfreq, **self._settings(), **context.compute)


@step(adaptive.adaptive_filter)
class AdaptiveFilter(Step):
    """Weigh components by correlation, as `eegsieve.adaptive_filter` does.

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
    def _on_host(self) -> bool:
        return self.decomposition == "emd"

    def _need(self, n_times: int) -> Need:
        n_parts = self.n_components or adaptive.COMPONENTS[self.decomposition]
        return Need(copies=n_parts + 6, rows=max(fft_rows(n_times), 12))

    def _apply(self, x: Array, context: Context) -> Array:
        return adaptive.adaptive_filter(x, **self._settings(), **context.compute)


@step(sphara.sphara)
class Sphara(Step):
    """Smooth across the scalp, as `eegsieve.sphara` does. Bad channels stay as they are.

    Parameters
    ----------
    positions : str
        A montage's name or a file. By default the recording's own, or else those of 10-05 names.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (4, 2500))
    >>> smooth = es.clean(x, es.steps.Sphara(n_harmonics=1), 250, ["Fz", "C3", "C4", "Pz"])
    >>> bool(np.allclose(smooth, smooth[0]))
    True
    """

    name = "sphara"
    _across_channels = True
    mode: str = setting(choice, sphara.MODES)
    power: float = setting(positive, 1)
    n_harmonics: int | None = setting(whole)
    taper: int | None = setting(whole)
    positions: str | None = setting(positions_source)

    def _positions(self, context: Context) -> Any:
        """The recording's own serve only if they are complete."""
        is_complete = context.positions and context.positions.keys() >= set(context.ch_names or ())
        return self.positions or (context.positions if is_complete else None)

    def _apply(self, x: Array, context: Context) -> Array:
        settings = self._settings() | {"positions": self._positions(context)}
        return sphara.sphara(
            x, context.ch_names, bads=context.left_out, **settings, **context.compute
        )

    def _unfit_for(self, context: Context) -> str | None:
        is_surface = context.mne_type == "ecog" and self._positions(context)
        if context.mne_type in INTRACRANIAL_TYPES and not is_surface:
            return "they lie on no known surface"
        return None

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        vertices = find_positions(context.ch_names, self._positions(context), len(x.good))
        with context.workspace.phase(0, 0.3):
            scatter = None if self.n_harmonics else mixing.scatter(x, context)
        rule = self.mode, self.power, self.n_harmonics, self.taper
        with context.workspace.phase(0.3, 1):
            mixing.apply(sphara.low_pass_matrix(vertices, x.good, scatter, *rule), x, context, emit)


@step()
class RemoveArtifacts(Step):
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
    _across_channels = True
    _on_host = True
    drift: bool = setting(flag, default=True)
    mains: bool = setting(flag, default=True)
    pops: bool = setting(flag, default=True)
    eyes: bool = setting(flag, default=True)
    muscle: bool = setting(flag, default=True)

    @property
    def _band(self) -> Band:
        return Band(_DRIFT_EDGE if self.drift else None)

    def _need(self, n_times: int) -> Need:
        return Need(copies=6)

    def _apply(self, x: Array, context: Context) -> Array:
        from eegsieve.recipes.steps import artifact_removal  # its import of SciPy takes a while

        return artifact_removal.apply(x, self._settings(), self._band.highpass, context)

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        from eegsieve.recipes.steps import artifact_removal

        artifact_removal.apply_to_long(x, self._settings(), self._band.highpass, context, emit)


@step()
class MarkArtifacts(Step):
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
    _on_host = True
    _only_looks = True
    ratio: float = setting(positive, default=5.0)
    floor: float = setting(positive, default=150.0)
    ceiling: float = setting(positive, default=600.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "floor", "ceiling")

    def _apply(self, x: Array, context: Context) -> Array:
        return x
