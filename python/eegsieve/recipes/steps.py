"""The steps of a recipe. Each calls the function of the same name, which explains its fields."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eegsieve import _caveats
from eegsieve._checks import choice, number, odd, positive, whole
from eegsieve.backends.interface import Array
from eegsieve.methods import adaptive, filters, levels, resampling, sphara, vmd, wavelets
from eegsieve.methods.positions import find_positions, positions_source
from eegsieve.methods.vmd_choice import alpha_or_auto, count_or_auto, is_auto
from eegsieve.recipes import mixing
from eegsieve.recipes.step import Context, Emit, LongInput, Note, Step, flag, setting
from eegsieve.recording.channels import INTRACRANIAL_TYPES
from eegsieve.recording.header import Band
from eegsieve.recording.workspace import Need, fft_rows

_DRIFT_EDGE = 0.3  # Hz


def _wavelet(name: str, value: Any) -> str:
    wavelets.filter_bank(str(value))
    return str(value)


def _init(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(number(name, frequency, 0) for frequency in value)
    return choice(name, value, vmd.STARTS)


def _check_order(step: Step, low: str, high: str) -> None:
    first, second = getattr(step, low), getattr(step, high)
    if first is not None and second is not None and first >= second:
        raise ValueError(f"{step.name}.{low}={first:g} must lie below {high}={second:g}.")


@dataclass(frozen=True, kw_only=True)
class Crop(Step):
    """Keeps the first `seconds`. It can only be a recipe's first step."""

    name = "crop"
    _prepares = True
    seconds: float = setting(100.0, positive)

    def _length(self, sfreq: float) -> int:
        return max(1, round(self.seconds * sfreq))

    def _apply(self, x: Array, context: Context) -> Array:
        return x[..., : self._length(context.sfreq)] * 1  # a copy


@dataclass(frozen=True, kw_only=True)
class Resample(Step):
    """Changes the rate. A recording's events, gaps, triggers and other channels follow.

    Parameters
    ----------
    new_sfreq : float, default 250.0
        In Hz.
    edges : {"zeros", "mean"}, default "zeros"
        As in `eegsieve.resample`.
    """

    name = "resample"
    _prepares = True
    new_sfreq: float = setting(250.0, positive)
    edges: str = setting("zeros", choice, resampling.EDGES)

    def _rate_after(self, sfreq: float | None) -> float | None:
        with _caveats.collected():  # they are said when it runs
            return sfreq and resampling.Ratio.between(sfreq, self.new_sfreq).sfreq

    def _apply(self, x: Array, context: Context) -> Array:
        return resampling.resample(x, context.sfreq, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class Detrend(Step):
    name = "detrend"
    kind: str = setting("constant", choice, levels.TRENDS)

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.detrend(x, self.kind, **context.compute)


@dataclass(frozen=True, kw_only=True)
class _Range(Step):
    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "low", "high")


@dataclass(frozen=True, kw_only=True)
class ScaleRange(_Range):
    name = "scale_range"
    _prepares = True
    low: float = setting(0.0, number)
    high: float = setting(1.0, number)

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.scale_range(x, self.low, self.high, **context.compute)


@dataclass(frozen=True, kw_only=True)
class ClipPercentiles(_Range):
    name = "clip_percentiles"
    low: float = setting(3.0, number, 0, 100)
    high: float = setting(97.0, number, 0, 100)

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.clip_percentiles(x, self.low, self.high, **context.compute)


@dataclass(frozen=True, kw_only=True)
class CommonAverage(Step):
    name = "common_average"
    _across_channels = True

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if n_channels > 1:
            return self, None
        return None, "common_average was skipped: it would erase a single channel."

    def _apply(self, x: Array, context: Context) -> Array:
        return levels.common_average(x, bads=context.bads, **context.compute)

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        mixing.apply(levels.average_matrices(x.good[None])[0], x, context, emit)


@dataclass(frozen=True, kw_only=True)
class _Band(Step):
    l_freq: float | None = setting(0.5, positive, optional=True)
    h_freq: float | None = setting(40.0, positive, optional=True)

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
        edge = 0.45 * sfreq
        return replace(self, h_freq=edge), (
            f"{self.name}: h_freq was lowered from {self.h_freq:g} to {edge:g} Hz to fit the "
            f"rate of {sfreq:g} Hz."
        )

    def _apply(self, x: Array, context: Context) -> Array:
        return getattr(filters, self.name)(x, context.sfreq, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class Butterworth(_Band):
    name = "butterworth"
    order: int = setting(4, whole, 1, 40)


@dataclass(frozen=True, kw_only=True)
class Elliptic(_Band):
    name = "elliptic"
    order: int = setting(10, whole, 1, 40)
    ripple: float = setting(0.1, positive)
    attenuation: float = setting(60.0, positive)


@dataclass(frozen=True, kw_only=True)
class Fir(_Band):
    name = "fir"
    n_taps: int | None = setting(None, odd)
    edges: str = setting("zeros", choice, filters.EDGES)


@dataclass(frozen=True, kw_only=True)
class Notch(Step):
    name = "notch"
    freq: float = setting(50.0, positive)
    quality: float = setting(30.0, positive)

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        if sfreq is None or self.freq < sfreq / 2:
            return self, None
        return None, f"The {self.freq:g} Hz notch was dropped to fit the rate of {sfreq:g} Hz."

    def _apply(self, x: Array, context: Context) -> Array:
        return filters.notch(x, context.sfreq, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class Wiener(Step):
    name = "wiener"
    window: int = setting(15, odd)
    noise: float | None = setting(None, number, 0)

    def _apply(self, x: Array, context: Context) -> Array:
        offset = np.flatnonzero(filters.has_offset(x).any(axis=1))
        context.notes += [Note(filters.WIENER_OFFSET, int(item)) for item in offset]
        with _caveats.collected():  # that would blame every item of the batch
            return filters.wiener(x, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class Savgol(Step):
    name = "savgol"
    window: int = setting(47, odd)
    order: int = setting(4, whole, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "order", "window")

    def _apply(self, x: Array, context: Context) -> Array:
        return filters.savgol(x, self.window, self.order, **context.compute)


@dataclass(frozen=True, kw_only=True)
class WaveletDenoise(Step):
    name = "wavelet_denoise"
    wavelet: str = setting("db4", _wavelet)
    level: int = setting(6, whole, 1, 36)
    transform: str = setting("swt", choice, wavelets.TRANSFORMS)
    threshold: str | float = setting("universal", wavelets.threshold_or_rule)
    mode: str = setting("soft", choice, wavelets.MODES)

    def _need(self, n_times: int) -> Need:
        return Need(copies=2, rows=self.level + 4)  # a deep level holds each level's details

    def _apply(self, x: Array, context: Context) -> Array:
        return wavelets.wavelet_denoise(x, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class VmdDenoise(Step):
    name = "vmd_denoise"
    n_modes: int | str = setting(5, count_or_auto)
    max_freq: float = setting(40.0, positive)
    min_energy: float = setting(1e-3, number, 0, 1)
    alpha: float | str = setting(2000.0, alpha_or_auto)
    tau: float = setting(0.0, number, 0, 4)
    tol: float = setting(1e-7, number, 0)
    stop: str = setting("relative", choice, vmd.STOPS)
    max_iter: int = setting(500, whole)
    init: str | tuple[float, ...] = setting("uniform", _init)
    dc: bool = setting(False, flag)
    seed: int = setting(0, whole, 0)
    solver: str = setting("admm", choice, vmd.SOLVERS)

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


@dataclass(frozen=True, kw_only=True)
class AdaptiveFilter(Step):
    name = "adaptive_filter"
    decomposition: str = setting("vmd", choice, adaptive.COMPONENTS)
    n_components: int | None = setting(None, whole, 2)
    wavelet: str = setting("bior3.9", _wavelet)
    alpha: float = setting(2000.0, positive)
    rescale: bool = setting(True, flag)
    solver: str = setting("admm", choice, vmd.SOLVERS)

    @property
    def _on_host(self) -> bool:
        return self.decomposition == "emd"

    def _need(self, n_times: int) -> Need:
        n_parts = self.n_components or adaptive.COMPONENTS[self.decomposition]
        return Need(copies=n_parts + 6, rows=max(fft_rows(n_times), 12))

    def _apply(self, x: Array, context: Context) -> Array:
        return adaptive.adaptive_filter(x, **self._settings(), **context.compute)


@dataclass(frozen=True, kw_only=True)
class Sphara(Step):
    name = "sphara"
    _across_channels = True
    mode: str = setting("fem", choice, sphara.MODES)
    power: float = setting(0.95, positive, 1)
    n_harmonics: int | None = setting(None, whole)
    taper: int | None = setting(None, whole)
    positions: str | None = setting(None, positions_source)

    def _positions(self, context: Context) -> Any:
        """The recording's own serve only if they are complete."""
        is_complete = context.positions and context.positions.keys() >= set(context.ch_names or ())
        return self.positions or (context.positions if is_complete else None)

    def _apply(self, x: Array, context: Context) -> Array:
        settings = self._settings() | {"positions": self._positions(context)}
        return sphara.sphara(x, context.ch_names, bads=context.bads, **settings, **context.compute)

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


@dataclass(frozen=True, kw_only=True)
class RemoveArtifacts(Step):
    name = "remove_artifacts"
    _across_channels = True
    _on_host = True
    drift: bool = setting(True, flag)
    mains: bool = setting(True, flag)
    pops: bool = setting(True, flag)
    eyes: bool = setting(True, flag)
    muscle: bool = setting(True, flag)

    @property
    def _band(self) -> Band:
        return Band(_DRIFT_EDGE if self.drift else None)

    def _need(self, n_times: int) -> Need:
        return Need(copies=6)

    def _apply(self, x: Array, context: Context) -> Array:
        from eegsieve.recipes import artifact_passes  # its import of SciPy takes a while

        return artifact_passes.apply(x, self._settings(), self._band.highpass, context)

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        from eegsieve.recipes import artifact_passes

        artifact_passes.apply_to_long(x, self._settings(), self._band.highpass, context, emit)


@dataclass(frozen=True, kw_only=True)
class MarkArtifacts(Step):
    """Adds an event "remaining/large" for each large artifact that is in the recipe's result.

    It changes no sample, and looks at the final result wherever it stands. Arrays have no events.

    Parameters
    ----------
    ratio : float, default 5.0
        A second is marked if a good channel's range in it is so many times its usual one,
    floor : float, default 150.0
        and at least so many microvolts,
    ceiling : float, default 600.0
        or if it is above so many microvolts, whatever is usual.
    """

    name = "mark_artifacts"
    _on_host = True
    _only_looks = True
    ratio: float = setting(5.0, positive)
    floor: float = setting(150.0, positive)
    ceiling: float = setting(600.0, positive)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_order(self, "floor", "ceiling")

    def _apply(self, x: Array, context: Context) -> Array:
        return x
