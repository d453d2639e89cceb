"""The commands that read, clean and decompose files."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

import eegsieve as es
from eegsieve.cli import options as o
from eegsieve.cli.console import complain, conclude, say, show_table
from eegsieve.cli.progress import progress_bar


def demo(
    out: o.Out = Path("demo-output"),
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    """Simulate a cohort, clean it, and write the report."""
    compute = o.computing(locals())
    from eegsieve.studies.simulation import write_cohort

    write_cohort(out / "raw")
    if not quiet:
        say(f"Simulated recordings with blinks, muscle, mains and drift: {out / 'raw'}")
    with progress_bar("Cleaning", quiet) as progress:
        result = es.clean_files(
            out / "raw", out / "cleaned", overwrite=overwrite, progress=progress, **compute
        )
    conclude(result, quiet=quiet, no_report=no_report)


def _describe(recording: "es.Recording") -> None:
    say(f"  {len(recording.data)} channels: {', '.join(recording.ch_names)}")
    if recording.other:
        say("  other channels: " + ", ".join(f"{c.name} ({c.kind})" for c in recording.other))
    say(
        f"  {recording.sfreq:g} Hz, {recording.n_times} samples, "
        f"{recording.duration:g} s, in microvolts"
    )
    if labels := Counter(event.label for event in recording.events):
        tally = ", ".join(f"{label} ({count})" for label, count in labels.most_common(20))
        say(f"  events: {tally}{', ...' * (len(labels) > 20)}")
    for note in recording.notes or ["No problems found."]:
        say(f"  {note}")


def info(
    inputs: o.Inputs,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
) -> None:
    """Show channels, rate, length, unit and the problems found."""
    flags = locals().copy()
    from eegsieve.batch.inputs import ReadOptions, find_inputs

    reading, n_failed = ReadOptions(**o.reading(flags)), 0
    for file in find_inputs(inputs).files:
        try:
            recording = reading.read(file.path)
        except es.ReadError as error:
            complain(f"Failed: {error}")
            n_failed += 1
        else:
            say(file.name)
            _describe(recording)
    raise typer.Exit(min(n_failed, 1))


def clean(
    inputs: o.Inputs,
    out: o.Out,
    recipe: Annotated[str, typer.Option(help="A name or a .toml file.")] = "auto",
    settings: o.Settings = None,
    format: o.Format = "fif",
    anonymize: o.Anonymize = False,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    max_memory: o.MaxMemory = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    """Clean recordings. Run it again to resume."""
    arguments = o.for_files(locals())
    chosen = o.recipe_with(recipe, settings)
    with progress_bar("Cleaning", quiet) as progress:
        result = es.clean_files(
            inputs, out, chosen, progress=progress, file_progress=progress.within, **arguments
        )
    conclude(result, quiet=quiet, no_report=no_report)


def decompose(
    inputs: o.Inputs,
    out: o.Out,
    method: Annotated[str, typer.Option(help="vmd, emd, dwt or modwt.")] = "vmd",
    n_modes: Annotated[int | None, typer.Option(help="For vmd; 5 by default.")] = None,
    alpha: Annotated[float | None, typer.Option(help="For vmd; 2000 by default.")] = None,
    tau: Annotated[float | None, typer.Option(help="For vmd; 0 by default.")] = None,
    max_imfs: Annotated[int | None, typer.Option(help="For emd; 10 by default.")] = None,
    wavelet: Annotated[str | None, typer.Option(help="For dwt and modwt; sym2 by default.")] = None,
    level: Annotated[int | None, typer.Option(help="For dwt and modwt; 4 by default.")] = None,
    recipe: o.OptionalRecipe = None,
    settings: o.Settings = None,
    format: o.Format = "fif",
    anonymize: o.Anonymize = False,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    max_memory: o.MaxMemory = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    """Write components, with their energy, correlation and PSD distance."""
    arguments = o.for_files(locals())
    arguments |= {"n_modes": n_modes, "alpha": alpha, "tau": tau, "max_imfs": max_imfs}
    arguments |= {"wavelet": wavelet, "level": level, "recipe": o.recipe_with(recipe, settings)}
    with progress_bar("Decomposing", quiet) as progress:
        result = es.decompose_files(
            inputs, out, method, progress=progress, file_progress=progress.within, **arguments
        )
    conclude(result, quiet=quiet, no_report=no_report)


def recipes(
    name: Annotated[str | None, typer.Argument(help="A name or a .toml file.")] = None,
    settings: o.Settings = None,
) -> None:
    """List the built-in recipes, or print one to edit."""
    if recipe := o.recipe_with(name, settings):
        say(recipe.to_toml().rstrip())
    else:
        show_table(
            ["recipe", "description"],
            ((n, es.Recipe.load(n).description) for n in es.Recipe.names()),
        )
