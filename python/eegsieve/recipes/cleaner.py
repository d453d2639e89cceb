"""`fit` and `Cleaner`: learn once, and apply to other data."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from eegsieve._base.defaults import RECIPE
from eegsieve._base.options import Compute
from eegsieve._base.signatures import documented
from eegsieve._base.text import listed
from eegsieve.io.atomic import whole_file
from eegsieve.io.catalogue import is_saved_cleaner
from eegsieve.recipes.clean import clean
from eegsieve.recipes.engine.findings import Note
from eegsieve.recipes.engine.program import Program
from eegsieve.recipes.fitted import storage
from eegsieve.recipes.fitted.knowledge import Group, Knowledge
from eegsieve.recipes.fitted.learning import knowledge_from
from eegsieve.recipes.fitted.learnt import program_with
from eegsieve.recipes.fitted.runs import calibration_of
from eegsieve.recipes.given import Given, announce
from eegsieve.recipes.recipe import Recipe, RecipeLike, program_of

if TYPE_CHECKING:
    from eegsieve.recipes.streaming.stream import Stream

_Data = TypeVar("_Data")


def _names_of(group: Group) -> Sequence[str]:
    return group.ch_names or [str(row) for row in range(len(group.bads))]


class Cleaner:
    """A recipe with all that it has learnt. It comes from `fit` or `load`, and never changes.

    ``print(cleaner)`` tells what it has learnt, and `eegsieve.plot.patterns` draws the patterns.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
    >>> print(es.fit(x, es.steps.CommonAverage(), 250, ["C3", "C4"]))
    Cleaner of recipe custom: 2 channels at 250 Hz, learnt from 10 s in 1 run(s)
    1. common_average: the average of 2 channels
    """

    def __init__(
        self, _recipe: Recipe, _knowledge: Knowledge, _digest: str | None = None, /
    ) -> None:
        self._recipe, self._knowledge, self._digest = _recipe, _knowledge, _digest

    @property
    def recipe(self) -> Recipe:
        """The recipe that was learnt."""
        return self._recipe

    @property
    def sfreq(self) -> float | None:
        """The rate in Hz that it takes, if it was given one."""
        return self._knowledge.sfreq

    @property
    def ch_names(self) -> list[str] | None:
        """The channels that it takes, if they had names."""
        names = self._knowledge.ch_names
        return None if names is None else list(names)

    @property
    def bads(self) -> list[str]:
        """The channels that it treats as bad, mended or not. Without names, their indices."""
        return [
            _names_of(group)[row]
            for group in self._knowledge.learnt
            for row in np.flatnonzero(group.ever_bad).tolist()
        ]

    @property
    def notes(self) -> list[str]:
        """What was found in the calibration, and what was adjusted or skipped."""
        found = (each for group in self._knowledge.learnt for each in group.findings)
        return [*self._knowledge.notes, *(note.text for each in found for note in each.notes)]

    @property
    def patterns(self) -> dict[str, dict[str, float]]:
        """Each scalp pattern by a label such as "eyes 1": its values by channel, at most 1."""
        found: dict[str, list[dict[str, float]]] = {}
        for group in self._knowledge.learnt:
            for operator in (each for own in group.operators for each in own):
                for kind, rows in operator.patterns().items():
                    found.setdefault(kind, []).extend(_by_name(row, group) for row in rows)
        return {
            f"{kind} {number}": pattern
            for kind, patterns in found.items()
            for number, pattern in enumerate(patterns, start=1)
        }

    @documented(clean)
    def apply(
        self,
        data: _Data,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        *,
        backend: str = "auto",
        device: Any = None,
        n_threads: int | None = None,
    ) -> _Data:
        """Clean with what was learnt, and return a copy of the same kind. It learns nothing.

        Parameters
        ----------
        data : array, tensor, DataFrame, Recording, MNE Raw, Epochs or Evoked, or a list of these
            Of any length. An array or tensor is (..., n_channels, n_times), in the calibration's
            unit. Each epoch is cleaned alone.
        sfreq : float
            The rate in Hz of arrays, tensors and DataFrames. By default it is the cleaner's.
        ch_names : sequence of str
            The channel names of arrays and tensors. By default they are the cleaner's, in order.

        Returns
        -------
        cleaned
            As from `eegsieve.clean`. Channels that the cleaner does not know stay, with a warning.

        Raises
        ------
        ValueError
            If the rate or the unit is another, or a channel is missing.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> epochs = x.reshape(2, 10, 250).swapaxes(0, 1)
        >>> es.fit(x, "swt", sfreq=250).apply(epochs).shape
        (10, 2, 250)
        """
        compute = Compute(backend=backend, device=device, n_threads=n_threads)
        given = Given(data, program_for(self), sfreq, ch_names, None, compute)
        announce(_notes_on_units(given, self._knowledge))
        return given.cleaned(self._recipe.to_toml())

    def stream(
        self, *, max_delay: float | None = None, ch_names: Sequence[str] | None = None
    ) -> "Stream":
        """Make a stream, which cleans samples as they arrive.

        Parameters
        ----------
        max_delay : float
            The most seconds by which the output may be behind. The steps give up quality to keep
            within it. By default each takes what it needs, and ``auto`` at most 0.25 s.
        ch_names : sequence of str
            The channels that will be pushed, by default the cleaner's. Those that it does not know
            pass with the same delay.

        Returns
        -------
        Stream
            It has a state of its own, so one cleaner may serve several.

        Raises
        ------
        ValueError
            If a step has no live form, or none that is quick enough.

        Examples
        --------
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> cleaner = es.fit(x, "savgol", sfreq=250)
        >>> cleaner.stream().delay, cleaner.stream(max_delay=0.02).delay
        (23, 5)
        """
        names = None if ch_names is None else [str(name) for name in ch_names]
        return stream_of(self, max_delay, names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, which holds no pickle; docs/cleaners.md has the format.

        Parameters
        ----------
        path : str or path-like
            Usually it ends in ".npz". A saved cleaner there is replaced, but no other file.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> folder = tempfile.TemporaryDirectory()
        >>> es.fit(x, "swt", sfreq=250).save(f"{folder.name}/cleaner.npz")
        >>> folder.cleanup()
        """
        place = Path(path)
        if place.exists() and not (place.is_file() and is_saved_cleaner(place)):
            raise ValueError(f"{place} exists and is no saved cleaner. Choose another name.")
        write_cleaner(self, place)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Cleaner":
        """Read a saved cleaner.

        Parameters
        ----------
        path : str or path-like
            A file that `save` has written. If it has steps of your own, import those first.

        Returns
        -------
        Cleaner
            It gives the same results as the one that was saved.

        Raises
        ------
        ValueError
            If the file is damaged, or from a later version of eegsieve.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> import eegsieve as es
        >>> x = np.random.default_rng(0).normal(0, 20, (2, 2500))
        >>> folder = tempfile.TemporaryDirectory()
        >>> es.fit(x, "swt", sfreq=250).save(f"{folder.name}/cleaner.npz")
        >>> es.Cleaner.load(f"{folder.name}/cleaner.npz").sfreq
        250.0
        >>> folder.cleanup()
        """
        if not Path(path).is_file():
            raise ValueError(f"{path}: No such file. Make it with `fit`, or correct the path.")
        try:
            return cls(*storage.unpacked(Path(path).read_bytes()))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the saved form, so that it opens in every later release."""
        saved = packed(self)
        return _unpickled, (saved.to_bytes(), self._recipe, saved.foreign)

    def _title(self) -> str:
        known = self._knowledge
        count = len(known.ch_names or known.learnt[0].bads)
        rate = f" at {known.sfreq:g} Hz" if known.sfreq else ""
        return f"Cleaner of recipe {self._recipe.name}: {count} channels{rate}"

    def _lines_for(self, group: Group) -> Iterator[str]:
        if bads := np.compress(group.ever_bad, _names_of(group)).tolist():
            yield f"Bad channels: {listed(bads, len(bads))}"
        parts = zip(self._recipe.steps, group.operators, group.findings, strict=True)
        for number, (step, operators, findings) in enumerate(parts, start=1):
            learnt = list(filter(None, (each.describe() for each in operators)))
            yield f"{number}. {step.name}: {'; '.join(learnt)}".removesuffix(": ")
            for note in findings.notes:
                if not any(note.text.endswith(f" {phrase}.") for phrase in learnt):
                    yield f"   {note.text}"

    def __str__(self) -> str:
        known = self._knowledge
        length = (
            f"{known.n_times / known.sfreq:.4g} s" if known.sfreq else f"{known.n_times} samples"
        )
        lines = [f"{self._title()}, learnt from {length} in {known.n_runs} run(s)", *known.notes]
        for group in known.learnt:
            lines += [f"The {group.mne_type} channels"] * (len(known.learnt) > 1)
            lines += self._lines_for(group)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<{self._title()}>"


def _notes_on_units(given: Given, knowledge: Knowledge) -> list[Note]:
    notes = []
    for index, parts in given.parts():
        try:
            notes += knowledge.check_unit(parts)
        except ValueError as error:
            raise given.blamed(index, error) from None
    return notes


def learnt_from(given: Given) -> tuple[Knowledge, list[Note]]:
    """And all that there is to tell of the learning."""
    knowledge, notes = knowledge_from(calibration_of(given), given.program, given.compute)
    return knowledge, [*_notes_on_units(given, knowledge), *notes]


def _by_name(row: np.ndarray, group: Group) -> dict[str, float]:
    scaled = row / row[np.nanargmax(abs(row))]
    pairs = zip(_names_of(group), scaled.tolist(), strict=True)
    return {name: value for name, value in pairs if np.isfinite(value)}


def _unpickled(content: bytes, recipe: Recipe, foreign: Sequence[type]) -> Cleaner:
    return Cleaner(*storage.unpacked(content, recipe, foreign))


def knowledge_of(cleaner: Cleaner) -> Knowledge:
    return cleaner._knowledge


def program_for(cleaner: Cleaner) -> Program:
    return program_with(program_of(cleaner.recipe), knowledge_of(cleaner))


def stream_of(
    cleaner: Cleaner,
    max_delay: float | None,
    ch_names: Sequence[str] | None,
    kinds: Sequence[str] | None = None,
    sfreq: float | None = None,
) -> "Stream":
    """`kinds` has one for each name, and `sfreq` serves a cleaner that was given no rate."""
    from eegsieve.recipes.streaming.stream import Stream  # a bulk run starts sooner without it

    knowledge = replace(knowledge_of(cleaner), sfreq=cleaner.sfreq or sfreq)
    return Stream(program_of(cleaner.recipe), knowledge, max_delay, ch_names, kinds)


def packed(cleaner: Cleaner) -> storage.Packed:
    return storage.Packed(cleaner.recipe, knowledge_of(cleaner))


def digest_of(cleaner: Cleaner) -> str:
    """That of its file, if it has one and still cleans as it did when that was saved."""
    return cleaner._digest or packed(cleaner).digest


def write_cleaner(cleaner: Cleaner, path: Path) -> None:
    content = packed(cleaner).to_bytes()
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as stream:
        stream.write(content)


@documented(clean)
def fit(
    data: Any,
    recipe: RecipeLike = RECIPE,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    montage: Any = None,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> Cleaner:
    """Learn a recipe from a calibration, to apply it to other data.

    It keeps the bad channels, the mains lines, the artifacts' patterns, SPHARA's basis, wavelet
    thresholds and VMD's centres. A kind of artifact that the calibration lacks is never removed.

    Parameters
    ----------
    data : array, tensor, DataFrame, Recording, MNE Raw, Epochs or Evoked, or a list of these
        An array or tensor is (..., n_channels, n_times). All runs and epochs teach one cleaner, so
        they must have one rate, and the channels of the first.

    Returns
    -------
    Cleaner
        What was adjusted or skipped is in its `notes`, and is also given as warnings.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> first, later = np.random.default_rng(0).normal(0, 20, (2, 4, 2500))
    >>> cleaner = es.fit(first, "fir-sphara", 250, ["Fz", "C3", "C4", "Pz"])
    >>> cleaner.apply(later).shape
    (4, 2500)
    """
    compute = Compute(backend=backend, device=device, n_threads=n_threads)
    recipe = Recipe.load(recipe)
    given = Given(data, program_of(recipe), sfreq, ch_names, montage, compute)
    knowledge, notes = learnt_from(given)
    announce(notes)
    return Cleaner(recipe, knowledge)
