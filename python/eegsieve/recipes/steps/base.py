"""What all steps share."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np

from eegsieve._base import checks
from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve._base.signatures import defaults_of, documented
from eegsieve.backends import to_numpy
from eegsieve.methods.filters.levels import good_channels
from eegsieve.methods.signals import signals
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.methods.spatial.stored_reference import stored_references
from eegsieve.recording.events import Event
from eegsieve.recording.header import Band
from eegsieve.recording.samples import Matrix
from eegsieve.recording.workspace import Need, Workspace


class Note(NamedTuple):
    text: str
    item: int | None = None  # of the batch; None for all
    is_warning: bool = True  # something was not done as the recipe says
    skipped: str = ""  # the step or stage that was left out, if that is what it tells
    is_serious: bool = False  # that skip does not follow from the kind of recording


@dataclass
class Context:
    """What a step knows of a batch (n_items, n_channels, n_times), and what it reports back."""

    given_sfreq: float | None
    ch_names: Sequence[str] | None
    compute: Compute
    bads: np.ndarray | None = None  # (n_items, n_channels)
    positions: Mapping[str, Sequence[float]] | None = None
    mne_type: str = "eeg"  # of all the channels
    normal: Sequence[np.ndarray | None] | None = None  # each item's samples outside BAD_ marks
    eog: Sequence[Sequence[Any]] | None = None  # each item's EOG channels, read as row[span]
    workspace: Workspace = field(default_factory=Workspace)
    notes: list[Note] = field(default_factory=list)
    events: list[tuple[int, Event]] = field(default_factory=list)
    will_mend: bool = False  # a step of the recipe interpolates, and reports on the bad channels
    mended: np.ndarray | None = None  # (n_items, n_channels)
    n_doubtful: Counter[int] = field(default_factory=Counter)  # frontal waves left, by item
    # (n_items, n_channels): the rows of zeros that are the reference. They are not among the bads.
    is_reference: np.ndarray | None = None
    outside_reference: Reference | None = None  # one that was subtracted before the first step
    new_reference: Reference | None = None  # the last that a step gave, with the channels' names

    @property
    def left_out(self) -> np.ndarray | None:
        """The mask of the channels that have no signal to learn from."""
        if self.bads is None or self.is_reference is None:
            return self.is_reference if self.bads is None else self.bads
        return self.bads | self.is_reference

    def with_reference(self, good: np.ndarray) -> np.ndarray:
        """The mask (n_items, n_channels) of the channels whose potential is known."""
        return good if self.is_reference is None else good | self.is_reference

    def mark_dead(self, x: Array) -> None:
        """Before any filter disguises them. An array's stored reference is found here too."""
        good = self.good_channels(x)
        if self.is_reference is None and not good.all():
            with signals(x, **self.compute) as s:
                self.is_reference = stored_references(s, good, self.ch_names, self.positions)
        self.bads = ~self.with_reference(good)

    @property
    def sfreq(self) -> float:
        return checks.rate(self.given_sfreq)

    def normal_of(self, item: int) -> np.ndarray | None:
        return self.normal[item] if self.normal else None

    def names_in(self, mask: np.ndarray) -> list[str]:
        """Channels without names go by their index."""
        rows = np.flatnonzero(mask).tolist()
        return [str(self.ch_names[row] if self.ch_names else row) for row in rows]

    def good_channels(self, x: Array) -> np.ndarray:
        """The mask (n_items, n_channels) of those that are not left out, nor flat or railed."""
        left_out = self.left_out
        with signals(x, **self.compute) as s:
            good = good_channels(s, left_out)
        for item, normal in enumerate(self.normal or ()):
            if normal is not None and normal.any() and not good[item].all():
                with signals(to_numpy(x[item])[:, normal], **self.compute) as s:
                    good[item] = good_channels(s, None if left_out is None else left_out[item])[0]
        return good


class LongInput(NamedTuple):
    """One item that is too long to hold, for a step across channels."""

    samples: Matrix  # (n_channels, n_times), finite
    good: np.ndarray  # the channels that are neither dead nor bad
    means: np.ndarray


# Takes a step's result for all channels over a span of time. Threads may call it at once.
Emit = Callable[[slice, np.ndarray], None]


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, got {value!r}.")
    return value


def setting(
    check: Callable[..., Any], *limits: Any, default: Any = MISSING, optional: bool = False
) -> Any:
    """A field that `check(name, value, *limits)` validates.

    Without a `default` it has that of the step's function. It may be None if that is its default,
    or if it is `optional`.
    """
    return field(default=default, metadata={"check": check, "limits": limits, "optional": optional})


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One operation of a recipe, and the base of all steps.

    A step is immutable, and takes its settings by keyword. They are the keys of its TOML table.

    Attributes
    ----------
    name : str
        What a TOML file and ``--set`` call it.

    Examples
    --------
    >>> import eegsieve as es
    >>> notch = es.steps.Notch(freq=60)
    >>> isinstance(notch, es.steps.Step), notch.name
    (True, 'notch')
    """

    name: ClassVar[str]
    _across_channels: ClassVar[bool] = False
    _prepares: ClassVar[bool] = False  # the result is scored against this step's output
    _only_looks: ClassVar[bool] = False  # it gives back its very input, and emits nothing

    def __post_init__(self) -> None:
        for entry in fields(self):
            value, rule = getattr(self, entry.name), entry.metadata
            is_optional = rule["optional"] or entry.default is None
            if is_optional and (value is None or value is False):  # TOML has no None
                value = None
            else:
                value = rule["check"](f"{self.name}.{entry.name}", value, *rule["limits"])
            object.__setattr__(self, entry.name, value)

    @property
    def _on_host(self) -> bool:
        """Whether most of its work is the CPU's, so that a GPU would only add transfers."""
        return False

    @property
    def _band(self) -> Band:
        """The edges of the filter that it is, if it is one."""
        return Band()

    def _need(self, n_times: int) -> Need:
        """The memory that it takes on the CPU, its input included."""
        return Need(copies=2, rows=1)

    def _settings(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _unfit_for(self, context: Context) -> str | None:
        """Why it leaves channels of this type as they are, if it does."""
        return None

    def _apply_to_long(self, x: LongInput, context: Context, emit: Emit) -> None:
        """For steps across channels: learn in one pass, then emit every span of the result once."""
        raise NotImplementedError

    def _rate_after(self, sfreq: float | None) -> float | None:
        return sfreq

    def _fitted(self, sfreq: float | None, n_channels: int) -> tuple[Self | None, str | None]:
        """The step as it can run on such data, if at all, and a note if it had to change."""
        return self, None

    @abstractmethod
    def _apply(self, x: Array, context: Context) -> Array: ...


_Kind = TypeVar("_Kind", bound=type[Step])
STEPS: dict[str, type[Step]] = {}  # by name, once their modules are imported


@dataclass_transform(kw_only_default=True, frozen_default=True)
def step(function: Any = None) -> Callable[[_Kind], _Kind]:
    """Makes a class a step that recipes and `eegsieve.steps` know.

    Its settings take their defaults and descriptions from the `function` that it calls, if any.
    """

    def register(kind: _Kind) -> _Kind:
        for name, entry in vars(kind).items():
            if isinstance(entry, Field) and entry.default is MISSING:
                entry.default = defaults_of(function, name)[name]
        sources = [] if function is None else [function]
        STEPS[kind.name] = documented(*sources)(dataclass(frozen=True, kw_only=True)(kind))
        return kind

    return register
