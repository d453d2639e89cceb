"""The methods of `decompose`. Each splits rows into components that sum to them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eegsieve._base import checks
from eegsieve._base.defaults import BAND_LEVEL, BAND_WAVELET, MAX_MODES
from eegsieve._base.options import Compute
from eegsieve._base.signatures import defaults_of
from eegsieve.backends.placing import NO_WORK, Work
from eegsieve.methods.decompositions import costs
from eegsieve.methods.decompositions.emd import emd
from eegsieve.methods.decompositions.ensembles import ceemdan, eemd
from eegsieve.methods.decompositions.ewt import ewt
from eegsieve.methods.decompositions.memd import memd
from eegsieve.methods.decompositions.svmd import svmd
from eegsieve.methods.decompositions.vmd import check_choosing, vmd
from eegsieve.methods.decompositions.vmd_choice import choose_vmd, is_auto
from eegsieve.methods.decompositions.wavelets import wavelet_bands

RESIDUAL = "residual"


class Split(NamedTuple):
    parts: np.ndarray  # (n_rows, n_parts, n_times)
    centres: np.ndarray | None = None  # in Hz, of all parts but the residual
    choices: np.ndarray | None = None  # each row's n_modes and alpha


@dataclass(frozen=True)
class Decomposition(ABC):
    defaults: ClassVar[dict[str, Any]]
    on_host: ClassVar[bool] = False
    across_channels: ClassVar[bool] = False  # the rows that it is given are split together
    name: str
    options: dict[str, Any]

    @property
    @abstractmethod
    def part_names(self) -> list[str]: ...

    @abstractmethod
    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split: ...

    @property
    def chooses(self) -> bool:
        """Whether it finds settings for each row."""
        return False

    @property
    def n_runs(self) -> int:
        """How often it decomposes each row."""
        return 1

    @property
    def count_varies(self) -> bool:
        """Whether rows with fewer components than `part_names` get zeros for the rest."""
        return False

    def settings(self) -> dict[str, Any]:
        return self.options

    def cost(self, n_times: int) -> Work:
        return NO_WORK


def _numbered(stem: str, count: int) -> list[str]:
    return [*(f"{stem}{number}" for number in range(1, count + 1)), RESIDUAL]


def _with_residual(x: np.ndarray, parts: np.ndarray) -> np.ndarray:
    return np.concatenate([parts, (x - parts.sum(axis=1))[:, None]], axis=1)


class _Vmd(Decomposition):
    defaults = defaults_of(vmd, "n_modes", "alpha", "tau", "solver")

    @property
    def chooses(self) -> bool:
        return self.count_varies or is_auto(self.options["alpha"])

    @property
    def count_varies(self) -> bool:
        return is_auto(self.options["n_modes"])

    @property
    def part_names(self) -> list[str]:
        return _numbered("mode", MAX_MODES if self.count_varies else self.options["n_modes"])

    def settings(self) -> dict[str, Any]:
        """A folder that names no solver was made with ADMM."""
        return {key: value for key, value in self.options.items() if value != "admm"}

    def cost(self, n_times: int) -> Work:
        return costs.of_vmd(n_times, **self.options)

    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        if self.chooses:
            return self._split_as_chosen(x, sfreq, compute)
        found = vmd(x, sfreq=sfreq, **self.options, **compute)
        return Split(_with_residual(x, found.modes), found.frequencies)

    def _split_as_chosen(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        check_choosing(self.options["tau"])
        given = {key: self.options[key] for key in ("n_modes", "alpha")}
        choice = choose_vmd(x, sfreq, **given, **compute)
        choices = np.column_stack([choice.n_modes, choice.alpha])
        modes = np.zeros((*choice.frequencies.shape, x.shape[1]))
        centres = np.zeros(choice.frequencies.shape)
        for settings in np.unique(choices, axis=0):
            rows, count = (choices == settings).all(axis=1), int(settings[0])
            start = {"init": choice.frequencies[rows, :count], "solver": self.options["solver"]}
            found = vmd(x[rows], count, settings[1], sfreq=sfreq, **start, **compute)
            modes[rows, :count] = found.modes
            centres[rows, :count] = found.frequencies
        return Split(_with_residual(x, modes), centres, choices)


class _Emd(Decomposition):
    defaults = defaults_of(emd, "max_imfs")
    on_host = True

    @property
    def count_varies(self) -> bool:
        return True

    @property
    def part_names(self) -> list[str]:
        return _numbered("imf", self.options["max_imfs"])

    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        sift: Any = {"emd": emd, "eemd": eemd, "ceemdan": ceemdan, "memd": memd}[self.name]
        found = sift(x, **self.options, **compute)
        return Split(np.concatenate([found.imfs, found.residual[:, None]], axis=1))


class _Ensemble(_Emd):
    defaults = defaults_of(eemd, "max_imfs", "n_trials", "noise", "seed")

    @property
    def n_runs(self) -> int:
        return self.options["n_trials"]


class _Memd(_Emd):
    defaults = defaults_of(memd, "max_imfs", "n_directions")
    across_channels = True


class _Svmd(Decomposition):
    defaults = defaults_of(svmd, "max_modes", "alpha")
    on_host = True

    @property
    def count_varies(self) -> bool:
        return True

    @property
    def part_names(self) -> list[str]:
        return _numbered("mode", self.options["max_modes"] - 1)

    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        checks.whole("max_modes", self.options["max_modes"], 2)  # one is the residual
        found = svmd(x, sfreq=sfreq, **self.options, **compute)
        return Split(found.modes, found.frequencies[:, :-1])


class _Ewt(Decomposition):
    defaults = defaults_of(ewt, "n_modes")

    @property
    def count_varies(self) -> bool:
        return True

    @property
    def part_names(self) -> list[str]:
        return _numbered("mode", self.options["n_modes"])[:-1]  # they leave no residual

    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        return Split(ewt(x, **self.options, **compute).modes)


class _Wavelets(Decomposition):
    defaults: ClassVar[dict[str, Any]] = {"wavelet": BAND_WAVELET, "level": BAND_LEVEL}

    @property
    def part_names(self) -> list[str]:
        return ["approx", *(f"detail{level}" for level in range(self.options["level"], 0, -1))]

    def split(self, x: np.ndarray, sfreq: float, compute: Compute) -> Split:
        return Split(wavelet_bands(x, transform=self.name, **self.options, **compute))


METHODS: dict[str, type[Decomposition]] = {
    "vmd": _Vmd,
    "emd": _Emd,
    "eemd": _Ensemble,
    "ceemdan": _Ensemble,
    "memd": _Memd,
    "svmd": _Svmd,
    "ewt": _Ewt,
    "dwt": _Wavelets,
    "modwt": _Wavelets,
}


def checked_decomposition(method: str, given: dict[str, Any]) -> Decomposition:
    """An option of None has its default."""
    kind = METHODS[checks.choice("method", method, METHODS)]
    given = {key: value for key, value in given.items() if value is not None}
    for key in given.keys() - kind.defaults.keys():
        takes = ", ".join(kind.defaults)
        raise ValueError(f"{key} does not apply to {method}, which takes {takes}.")
    decomposition = kind(method, kind.defaults | given)
    decomposition.split(np.arange(16.0)[None], 1.0, Compute())  # a wrong value fails here, once
    return decomposition
