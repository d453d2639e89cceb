"""A step, which learns, and the operator that it learns, which applies."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve._base.options import Compute
from eegsieve.backends import select
from eegsieve.backends.interface import Backend
from eegsieve.backends.placing import NO_WORK, Work
from eegsieve.methods.live.forms import NOMINAL_RATE, Form, NoLiveForm, require_delay
from eegsieve.methods.spatial.referencing import Reference
from eegsieve.recipes.engine.facts import Facts
from eegsieve.recipes.engine.findings import Findings
from eegsieve.recipes.engine.signal import Signal
from eegsieve.recording.workspace import Need, Workspace

if TYPE_CHECKING:
    from eegsieve.recipes.engine.outcome import Cleaned
    from eegsieve.recipes.engine.program import Program
    from eegsieve.recording.core import Recording

Hook: TypeAlias = Callable[["Cleaned", "Program"], "Cleaned"]

# Stored recipes and cleaners name their classes, which enter here as they are defined.
STEPS: dict[str, type["Step"]] = {}
OPERATORS: list[type["Operator"]] = []


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("eegsieve.")


class Block(NamedTuple):
    """What an operator is given."""

    samples: Array  # (n_rows, n_times), finite, and not to be changed
    channels: np.ndarray  # the index of each row's channel
    span: slice  # of the signal, that the samples cover
    own: slice  # that span without the reach on either side
    items: Sequence[Facts]  # several only if the operator takes them, each with as many rows
    compute: Compute

    @property
    def facts(self) -> Facts:
        return self.items[0]

    @property
    def backend(self) -> Backend:
        return select(**self.compute)


class Live(NamedTuple):
    """What an operator is told when a stream asks for its live form."""

    facts: Facts
    width: int  # of a frame: its channels, and any ECG that travels beside them
    ecg: int | None
    allowed: float = math.inf  # samples of delay

    @property
    def sfreq(self) -> float:
        return self.facts.given_sfreq or NOMINAL_RATE


@dataclass(frozen=True, eq=False)
class Operator(ABC):
    """What a step has learnt. Subclass it as a frozen dataclass of arrays, numbers and text.

    Attributes
    ----------
    by_rows : bool
        If true it gets some channels over all time, and otherwise all channels over some time.
    reach : int
        How many samples it must see on either side of those that it gives.
    period : int or None
        If it judges a stretch as a whole, the most samples that one has. Neighbouring stretches
        then fade into each other over the reach.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import eegsieve as es
    >>> @dataclass(frozen=True)
    ... class Gain(es.steps.Operator):
    ...     factor: float
    ...     def apply(self, block):
    ...         return self.factor * block.samples, es.steps.Findings()
    """

    by_rows: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        OPERATORS.append(cls)

    @property
    def reach(self) -> int:
        """The samples that it must see on either side."""
        return 0

    @property
    def period(self) -> int | None:
        """The most samples that it judges as a whole."""
        return None

    @property
    def _run_in(self) -> int:
        """Further samples on either side, in which its filters settle. Their result is dropped."""
        return 0

    @property
    def _mixes(self) -> bool:
        """Whether a fault in one channel would reach the others."""
        return not self.by_rows

    def _takes_items(self, n_times: int) -> bool:
        """Whether it takes all channels of several items of this length at once."""
        return False

    def _apply_to_items(self, block: Block) -> tuple[Array, Sequence[Findings]]:
        """With the findings of each."""
        y, findings = self.apply(block)
        return y, [findings] * len(block.items)

    @abstractmethod
    def apply(self, block: Block) -> tuple[Array, Findings]:
        """Give new samples in the shape of the block's. Threads may call it at once.

        Parameters
        ----------
        block : object
            It has the read-only `samples` (n_rows, n_times), each row's index in `channels`, the
            `span` of the signal that they cover, that span without the reach as `own`, and the
            `facts` that the step was given.

        Returns
        -------
        samples : ndarray, shape (n_rows, n_times)
            The result.
        findings : Findings
            The notes, events and counts of the block's own span.
        """

    def conclude(self, findings: Findings) -> Findings:
        """Sum up what all the blocks of a signal have reported.

        Parameters
        ----------
        findings : Findings
            Of the blocks, in order.

        Returns
        -------
        Findings
            By default the same.
        """
        return findings

    def describe(self) -> str:
        """Say what was learnt, for ``print(cleaner)``.

        Returns
        -------
        str
            One phrase, by default the names of the fields.
        """
        return ", ".join(entry.name for entry in fields(self))

    def patterns(self) -> dict[str, np.ndarray]:
        """Give the scalp patterns that it has learnt, for `eegsieve.plot.patterns`.

        Returns
        -------
        dict of str to ndarray, shape (n_patterns, n_channels)
            By kind of source, with NaN for the channels that have no part. By default none.
        """
        return {}

    def live(self) -> Any:
        """Give a new causal form of it, for `eegsieve.Cleaner.stream`.

        Only an operator that is `by_rows` or has a `period` needs one. Any other is applied to
        each chunk, with its reach as the delay.

        Returns
        -------
        object or None
            It has `delay`, `push` and `flush`, as an `eegsieve.Stream` has. By default None.
        """
        return None

    def _live(self, live: Live) -> list[Form]:
        from eegsieve.recipes.engine.own_stages import AsWritten, InBlocks

        owner, width = type(self).__name__, live.width
        if (own := self.live()) is not None:
            form = Form("own", {}, own.delay, make=lambda: AsWritten(self.live(), width, owner))
        elif self.by_rows or self.period:
            raise NoLiveForm(f"{owner} needs a finished signal. Give it a method live, or drop it")
        else:
            apply = partial(_applied_live, self, live.facts)
            form = Form(
                "own", {}, self.reach, make=partial(InBlocks, apply, self.reach, width, owner)
            )
        require_delay(form.delay, live.allowed, live.sfreq)
        return [form]


def _applied_live(
    operator: Operator, facts: Facts, x: np.ndarray, span: slice, own: slice
) -> tuple[Array, Findings]:
    return operator.apply(Block(x, np.arange(len(x)), span, own, [facts], Compute(n_threads=1)))


Lesson: TypeAlias = tuple[Operator | Sequence[Operator] | None, Findings]


class Resampling(Protocol):
    def rate_after(self, sfreq: float) -> float: ...

    def of_recording(
        self, recording: "Recording", compute: Compute, workspace: Workspace, is_raw: bool = False
    ) -> "Recording":
        """With `is_raw` it still has its offsets, whatever the steps before would do to them."""


class Traits(NamedTuple):
    """What the engine must know of a step before it learns."""

    across_channels: bool = False  # it must see all channels of a type together
    on_host: bool = False  # most of its work is the CPU's, so a GPU would only add transfers
    is_foreign: bool = False  # a user wrote it, so it gets NumPy's arrays and is checked
    only_looks: bool = False  # it never changes a sample
    learns_sizes: bool = False  # what it learns holds for one unit only
    prepares: bool = False  # the result is scored against this step's output
    need: Callable[[int], Need] = lambda n_times: Need(copies=2, rows=1)  # its input included
    cost: Callable[[int], Work] = lambda n_times: NO_WORK  # of a row, that a GPU would speed up
    need_in_passes: Need | None = None  # if its operators need less, one at a time
    stack: Callable[[Any], Operator] | None = None  # makes one operator of a batch's
    needs_scores: bool = False
    not_live: str = ""  # why it has no live form, whatever it learns, and the remedy
    pools_below: float = 0  # seconds; shorter trials teach the recipe together
    # What it does to the times, the rate and the channels.
    seconds: float | None = None  # it keeps only so many
    resampling: Resampling | None = None
    reference: Reference | None = None
    additions: Sequence[str] = ()  # the unrecorded reference electrodes that it brings back
    mends: bool = False  # it replaces bad channels, and reports on those that it leaves
    notch: float | None = None  # the frequency at which it expects the mains
    # What it does to a whole recording, before the first step and after the last.
    opening: Hook | None = None
    closing: Hook | None = None
    watching: Callable[[Live], Sequence[Form]] | None = None  # and to a stream, after the last


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One operation of a recipe, and the base of all steps.

    A step is a frozen dataclass of its settings, which are the keys of its TOML table. To write
    one, subclass this, give it a `name` and write `learn`; docs/extending.md shows a whole one.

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

    def __init_subclass__(cls) -> None:
        if name := vars(cls).get("name"):
            if name in STEPS and is_built_in(STEPS[name]) and not is_built_in(cls):
                raise ValueError(f"{name!r} is a built-in step. Give {cls.__name__} another name.")
            STEPS[name] = cls

    @property
    def _traits(self) -> Traits:
        """Those that are safe for any step."""
        return Traits(True, on_host=True, is_foreign=True, need=lambda _: Need(copies=4))

    @abstractmethod
    def learn(self, signal: Signal, facts: Facts) -> Lesson:
        """Learn an operator from the channels of one type, as the earlier steps have left them.

        Parameters
        ----------
        signal : object
            Its `shape` is (n_channels, n_times), and it may lie on disk. Read it as
            ``signal[rows, span]``, through `blocks()`, or whole by ``numpy.asarray``. `good` is the
            mask of the channels that are neither bad nor flat, and `means` has their means.
        facts : object
            It has `sfreq`, `ch_names`, `positions` and the mask `bads`.

        Returns
        -------
        operator : Operator, sequence of Operator or None
            What is applied to the signal. None leaves it as it is.
        findings : Findings
            What there is to report.
        """


def traits_of(step: Step) -> Traits:
    return step._traits


def run_in_of(operator: Operator) -> int:
    return operator._run_in


def mixes_channels(operator: Operator) -> bool:
    return operator._mixes


def takes_items(operator: Operator, n_times: int) -> bool:
    return operator._takes_items(n_times)


def applied_to_items(operator: Operator, block: Block) -> tuple[Array, Sequence[Findings]]:
    return operator._apply_to_items(block)


def live_forms_of(operator: Operator) -> Callable[[Live], list[Form]]:
    return operator._live


def settings_of(owner: Step | Operator) -> dict[str, Any]:
    """Its fields. Whatever else it holds could not be stored, so that is refused."""
    settings = {entry.name: getattr(owner, entry.name) for entry in fields(owner)}
    caches = {name for name, each in vars(type(owner)).items() if isinstance(each, cached_property)}
    if strays := [name for name in vars(owner).keys() - settings.keys() - caches if name[0] != "_"]:
        raise ValueError(
            f"{type(owner).__name__}.{strays[0]} is no field, so it cannot be stored. Declare it, "
            "and put @dataclass(frozen=True) above the class."
        )
    return settings
