"""The options that many functions share. Each is declared here alone.

From its entry come its place in `help()` and `inspect.signature`, its description, and its flag.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Option:
    """`kind` is the type in a docstring. The first sentence of `text` is the flag's help."""

    kind: str
    text: str
    default: Any = None
    flags: tuple[str, ...] | None = None  # by default the option's name; () for Python alone


class Compute(TypedDict, total=False):
    """Where a method runs."""

    backend: Annotated[
        str,
        Option(
            "str",
            'The kernels: auto, native or torch. "auto" is torch on a GPU, and on the CPU the C++ '
            "core if that is built.",
            default="auto",
        ),
    ]
    device: Annotated[
        Any,
        Option(
            "str or torch.device",
            'Where to compute: auto, cpu, cuda or cuda:N. "auto" takes a GPU if the work is large '
            "enough to repay it, and leaves to the CPU what that fails at. By default an array "
            'stays where it is, and files get "auto".',
        ),
    ]
    n_threads: Annotated[
        int | None,
        Option(
            "int", "The most threads; by default one for each usable core.", flags=("--threads",)
        ),
    ]


class Reading(TypedDict, total=False):
    """How a file is read."""

    sfreq: Annotated[
        float | None,
        Option(
            "float",
            "The rate in Hz of files that do not state it. It wins over time stamps, and is "
            "never guessed.",
        ),
    ]
    unit: Annotated[
        str | None,
        Option(
            "str",
            "V, mV, uV or nV, for files that do not state it. By default they hold microvolts.",
        ),
    ]
    ch_names: Annotated[
        Sequence[str] | None, Option("sequence of str", "New names for the EEG channels.")
    ]
    channels: Annotated[
        Sequence[str] | None, Option("sequence of str", "The channels to keep as EEG.")
    ]
    variable: Annotated[
        str | None,
        Option(
            "str",
            "The array, sheet or XDF stream to read, in a file that has several.",
            flags=("--variable", "--stream"),
        ),
    ]
    montage: Annotated[
        PathLike | None,
        Option(
            "str or path-like",
            "Electrode positions: one of MNE's montages by name, or a file. The file lists name, "
            "x, y and z. They replace the recording's own.",
        ),
    ]
    ch_types: Annotated[
        Mapping[str, str] | None,
        Option(
            "mapping of str to str",
            'What channels hold, where that is misjudged. In ``{"X1": "eeg"}`` the type may also '
            'be "eog", "ecg", "emg", "stim", "misc", "seeg", "ecog" or "dbs".',
        ),
    ]
    true_unit: Annotated[
        str | None,
        Option(
            "str",
            "V, mV, uV or nV, for files that state a wrong unit. It says what their numbers really "
            "are, and applies to every file.",
        ),
    ]


class FileOptions(Reading, Compute, total=False):
    """For every function that works on files."""

    overwrite: Annotated[
        bool,
        Option(
            "bool",
            "Replace the results in the output folder. Another recipe or option needs it.",
            default=False,
        ),
    ]
    progress: Annotated[
        Progress | None,
        Option(
            "callable",
            "Is called with the number of files or checks that are finished and their total, "
            "maybe from another thread.",
            flags=(),
        ),
    ]


class BulkOptions(FileOptions, total=False):
    """For the runs that are bounded in memory, and may go to a cluster."""

    max_memory: Annotated[
        float | str | None,
        Option(
            "float or str",
            "A bound such as 4GB; by default half of the machine's memory. A number is in bytes.",
        ),
    ]
    scheduler: Annotated[
        str | None, Option("str", "Run on the Dask cluster that has this address.")
    ]
    workers: Annotated[int | None, Option("int", "Run on this many local Dask workers.")]
    client: Annotated[Any, Option("distributed.Client", "Run on this client's cluster.", flags=())]
    file_progress: Annotated[
        Callable[[str, float], None] | None,
        Option(
            "callable",
            "Is called with the name of a long file, and the share of it that is done.",
            flags=(),
        ),
    ]


class RunOptions(BulkOptions, total=False):
    """For the runs that write a recording for each that they read."""

    format: Annotated[
        str,
        Option(
            "str",
            "The outputs' format: fif, edf, npz, csv, mat or bids. The last is a derivative "
            "dataset.",
            default="fif",
        ),
    ]
    precision: Annotated[
        str,
        Option(
            "str",
            "What to compute in: float64 or float32. The latter suits consumer GPUs, and "
            "docs/gpu.md has its error.",
            default="float64",
        ),
    ]
    anonymize: Annotated[
        bool, Option("bool", "Leave out the subject's details, and move the date.", default=False)
    ]


def options_of(group: Any) -> dict[str, tuple[Any, Option]]:
    """The type and the entry of each option of one of these classes."""
    entries = group.__annotations__.items()
    return {name: (entry.__origin__, entry.__metadata__[0]) for name, entry in entries}
