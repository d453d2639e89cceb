"""`spectra_files` and `epoch_files`: their arguments, checked before any file is read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

from eegsieve._base import checks
from eegsieve._base import defaults as d
from eegsieve._base.options import BulkOptions, PathLike, RunOptions
from eegsieve._base.signatures import documented
from eegsieve._base.text import as_words
from eegsieve.batch.analyses.analysis import NOT_USED, Analysis
from eegsieve.batch.analyses.cutting import Span
from eegsieve.batch.finding.inputs import Inputs
from eegsieve.batch.output import folder, manifest
from eegsieve.batch.run import RunResult, clean_files, run_over_files, split_options
from eegsieve.metrics import BANDS
from eegsieve.recipes.recipe import Recipe, RecipeLike


def _span(name: str, value: Any, within: Span | None = None, may_be_a_point: bool = False) -> Span:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise ValueError(f"{name} must be a start and an end, got {value!r}.")
    start, end = (checks.number(name, edge) for edge in value)
    if end < start or (end == start and not may_be_a_point):
        raise ValueError(f"{name} must be a start and a later end, got {start:g} and {end:g}.")
    if within and not within[0] <= start <= end <= within[1]:
        raise ValueError(
            f"{name} must lie within {within[0]:g} to {within[1]:g}, got {start:g} to {end:g}."
        )
    return start, end


def _shared(
    recipe: RecipeLike | None,
    subject: str | None,
    task: str | None,
    events: Sequence[str] | None,
    skip: Sequence[str],
) -> tuple[Recipe | None, str | None, str | None, list[str] | None, list[str]]:
    """The fields of an Analysis."""
    labels = None if events is None else as_words(events)
    if labels == []:
        raise ValueError("events is empty. Name some, or leave it out.")
    first = None if recipe is None else Recipe.load(recipe)
    return first, subject, task, labels, [word for word in as_words(skip) if word]


def _run(
    analysis: Analysis, inputs: Inputs, out: PathLike, options: Any, **further: Any
) -> RunResult:
    split_options(options, BulkOptions)
    result = run_over_files(analysis, inputs, out, options | further)
    unused = [n for file in result.files for n in file.notes if n.startswith(NOT_USED)]
    if len(unused) < len(result.files):
        return result
    # The call was wrong, and what it has left must not stand in the way of the right one.
    document = manifest.load(result.folder) or {"files": []}
    if len(document["files"]) == len(result.files):
        folder.discard_results(result.folder)
        Path(result.folder, manifest.NAME).unlink()
    cause = unused[0].removeprefix(NOT_USED)
    raise ValueError(f"No file could be used. {result.files[0].name}: {cause}")


@documented(clean_files)
def spectra_files(
    inputs: Inputs,
    out: PathLike,
    recipe: RecipeLike | None = None,
    *,
    events: Sequence[str] | None = None,
    window: Span | None = None,
    segment: float = d.SEGMENT,
    bands: Mapping[str, Span] = BANDS,
    fit_range: Span = d.FIT_RANGE,
    skip: Sequence[str] = d.ALL_MARKS,
    subject: str | None = None,
    task: str | None = None,
    **options: Unpack[BulkOptions],
) -> RunResult:
    """Measure the power spectrum of each file, condition and channel.

    It writes spectra.csv, with absolute and relative band power, the alpha peak, and the aperiodic
    slope and offset. Further tables pool the runs of each subject, and the subjects of each task.
    Calling again does only what is missing or changed.

    Parameters
    ----------
    out : path-like
        The output folder, which docs/spectra.md describes.
    recipe : str, path-like, Recipe or steps
        Cleans the recordings first.
    events : sequence of str
        The labels that are conditions. By default the whole recording is the condition "all", and
        so is each label whose events last a segment.
    window : (float, float)
        The seconds from each event's onset to use, in place of its duration.
    segment : float
        The length in seconds of Welch's segments. The frequencies are one over this apart.
    bands : mapping of str to (float, float)
        Each reaches from its low edge up to, not including, its high one, in Hz. By default
        `eegsieve.metrics.BANDS`.
    fit_range : (float, float)
        The frequencies in Hz to which the aperiodic line and the peaks are fitted.
    skip : sequence of str
        Stretches are left out if their label begins with one of these, in any case.
    subject : str
        A regular expression whose match in a file's name, or its first group, names the subject. By
        default that is the BIDS subject, and any other file is a subject of its own.
    task : str
        The same for the task. By default that is the BIDS task, or else the file's sub-folder.

    Returns
    -------
    RunResult
        What became of each file. One that lacks the events has a note, and no output.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 5, (1, 5000))
    >>> x += 20 * np.sin(2 * np.pi * 10 * np.arange(5000) / 250)
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, ["O1"]), f"{folder.name}/raw/one.edf")
    >>> result = es.spectra_files(f"{folder.name}/raw", f"{folder.name}/out")
    >>> pd.read_csv(result.folder / "spectra.csv")["alpha_peak_hz"].round().tolist()
    [10.0]
    >>> folder.cleanup()
    """
    from eegsieve.batch.analyses.spectra import Spectra

    segment = checks.positive("segment", segment)
    window = None if window is None else _span("window", window)
    if window and window[1] - window[0] < segment * (1 - 1e-9):
        raise ValueError(f"The window is shorter than a segment (--segment) of {segment:g} s.")
    if not isinstance(bands, Mapping) or not bands:
        raise ValueError(f"bands must map names to (low, high) in Hz, got {bands!r}.")
    edges = {str(n): _span(f"The band {n}", band, (0, float("inf"))) for n, band in bands.items()}
    fit_range = _span("fit_range", fit_range)
    checks.positive("The start of fit_range", fit_range[0])
    shared = _shared(recipe, subject, task, events, skip)
    return _run(Spectra(*shared, window, segment, edges, fit_range), inputs, out, options)


@documented(spectra_files, RunOptions)
def epoch_files(
    inputs: Inputs,
    out: PathLike,
    recipe: RecipeLike | None = None,
    *,
    events: Sequence[str] | None = None,
    window: Span | None = None,
    length: float | None = None,
    baseline: Span | Literal["auto"] | None = "auto",
    reject: float | Literal["auto"] | None = "auto",
    measure_window: Span | None = None,
    skip: Sequence[str] = d.BAD_MARKS,
    subject: str | None = None,
    task: str | None = None,
    anonymize: bool = False,
    **options: Unpack[BulkOptions],
) -> RunResult:
    """Cut each file into epochs, reject the large ones, and average each condition.

    It writes MNE's -epo.fif and -ave.fif for each file, and trials.csv, which tells how many trials
    were kept, why the rest went, and the standardised measurement error. Calling again does only
    what is missing or changed.

    Parameters
    ----------
    out : path-like
        The output folder, which docs/epochs.md describes.
    events : sequence of str
        The labels to cut at. By default all but breaks and the marks of artifacts.
    window : (float, float)
        An epoch's first and last time, in seconds from its event. By default -0.2 to 0.8.
    length : float
        In place of `window`, cuts each event into consecutive epochs of this many seconds. If no
        event is that long, it cuts the whole recording.
    baseline : (float, float), "auto" or None
        The seconds whose mean is subtracted from each epoch. "auto" is all up to the event, if the
        window begins before that.
    reject : float, "auto" or None
        A trial goes if the range of any good EEG channel in it is over this many microvolts. With
        "auto", cross-validation finds each file's threshold, as in Jas et al. 2017.
    measure_window : (float, float)
        The seconds over which the mean amplitude and its measurement error are taken. By default
        all from the event on.
    skip : sequence of str
        Trials are dropped if they reach into an event whose label begins with one of these.

    Returns
    -------
    RunResult
        What became of each file. One that has no trial left has a note, and no output.

    Examples
    --------
    >>> import tempfile
    >>> import mne
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(0, 10, (2, 5000))
    >>> x[0, 1300] = 500
    >>> cues = [es.Event(second, 0, "cue") for second in range(1, 19, 2)]
    >>> folder = tempfile.TemporaryDirectory()
    >>> notes = es.write(es.Recording(x, 250, events=cues), f"{folder.name}/raw/one.edf")
    >>> result = es.epoch_files(f"{folder.name}/raw", f"{folder.name}/out", reject=150)
    >>> mne.read_epochs(result.folder / "one-epo.fif", verbose="error").get_data().shape
    (8, 2, 251)
    >>> folder.cleanup()
    """
    from eegsieve.batch.analyses.epochs import Epoching

    if length is None:
        window = extent = _span("window", d.WINDOW if window is None else window)
    elif window is None:
        extent = 0, checks.positive("length", length)
    else:
        raise ValueError("Give window or length, not both.")
    if isinstance(baseline, str):
        checks.choice("baseline", baseline, ["auto"])
        baseline = (extent[0], min(extent[1], 0.0)) if extent[0] < 0 else None
    elif baseline is not None:
        baseline = _span("baseline", baseline, extent, may_be_a_point=True)
    if reject is not None and reject != "auto":
        reject = checks.positive('reject, unless it is "auto" or None (none),', reject)
    if measure_window is None:
        measure_window = (0, extent[1]) if extent[0] < 0 < extent[1] else extent
    measure_window = _span("measure_window", measure_window, extent)
    shared = _shared(recipe, subject, task, events, skip)
    analysis = Epoching(*shared, window, length, baseline, reject, measure_window)
    return _run(analysis, inputs, out, options, anonymize=anonymize)
