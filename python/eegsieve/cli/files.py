"""The commands that read, clean and decompose files."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

import eegsieve as es
from eegsieve._base import defaults as d
from eegsieve.cli import options as o
from eegsieve.cli.console import complain, conclude, say, show_table
from eegsieve.cli.progress import progress_bar


@click.command()
@o.together(o.out("demo-output"), o.computing, o.overwrite, o.no_report, o.quiet)
def demo(out: Path, no_report: bool, quiet: bool, **options: Any) -> None:
    """Simulate a cohort, clean it, and write the report."""
    from eegsieve.studies.simulation import write_cohort

    write_cohort(out / "raw")
    if not quiet:
        say(f"Simulated recordings with blinks, muscle, mains and drift: {out / 'raw'}")
    with progress_bar("Cleaning", quiet) as progress:
        result = es.clean_files(out / "raw", out / "cleaned", progress=progress, **options)
    conclude(result, quiet=quiet, no_report=no_report)


def _describe(recording: "es.Recording") -> None:
    from eegsieve.recording.listing import all_channels

    say(f"  {len(recording.data)} channels: {', '.join(recording.ch_names)}")
    if others := [each for each in all_channels(recording) if each.row is None]:
        say("  other channels: " + ", ".join(f"{each.name} ({each.mne_type})" for each in others))
    say(
        f"  {recording.sfreq:g} Hz, {recording.n_times} samples, "
        f"{recording.duration:g} s, in microvolts"
    )
    if labels := Counter(event.label for event in recording.events):
        tally = ", ".join(f"{label} ({count})" for label, count in labels.most_common(20))
        say(f"  events: {tally}{', ...' * (len(labels) > 20)}")
    for note in recording.notes or ["No problems found."]:
        say(f"  {note}")


@click.command()
@o.together(o.inputs, o.reading)
def info(inputs: list[Path], **options: Any) -> int:
    """Show channels, rate, length, unit and the problems found."""
    from eegsieve.batch.finding.inputs import ReadOptions, find_inputs

    reading, n_failed = ReadOptions(**options), 0
    for file in find_inputs(inputs).files:
        try:
            recording = reading.read(file.path)
        except es.ReadError as error:
            complain(f"Failed: {error}")
            n_failed += 1
        else:
            say(file.name)
            _describe(recording)
    return min(n_failed, 1)


@click.command()
@o.together(o.inputs, o.out())
@click.option("--recipe", default=d.RECIPE, help="A name or a .toml file.")
@click.option("--cleaner", type=o.PATH, help="Apply what fit has saved, in place of a recipe.")
@o.together(o.settings, o.in_bulk)
def clean(recipe: str, settings: list[str], no_report: bool, quiet: bool, **options: Any) -> None:
    """Clean recordings. Run it again to resume."""
    source = click.get_current_context().get_parameter_source("recipe")
    if options["cleaner"] is None or source is not click.core.ParameterSource.DEFAULT:
        options["recipe"] = o.recipe_with(recipe, settings)
    elif settings:
        raise click.UsageError("A cleaner cannot be changed. Pass --set to fit instead.")
    with progress_bar("Cleaning", quiet) as progress:
        result = es.clean_files(progress=progress, file_progress=progress.within, **options)
    conclude(result, quiet=quiet, no_report=no_report)


@click.command()
@o.inputs
@click.option("-o", "--out", type=o.PATH, required=True, help="The file, such as cleaner.npz.")
@click.option("--recipe", default=d.RECIPE, help="A name or a .toml file.")
@click.option("--minutes", default=d.FIT_MINUTES, help="The most to learn from, in all.")
@o.together(o.settings, o.to_fit)
def fit(
    inputs: list[Path], out: Path, recipe: str, settings: list[str], minutes: float, **options: Any
) -> int:
    """Learn one cleaner from recordings, for clean --cleaner."""
    from eegsieve.batch.fitting import fitted

    quiet, chosen = options.pop("quiet"), o.recipe_with(recipe, settings)
    with progress_bar("Reading", quiet) as progress:
        told: Any = options | {"progress": progress, "file_progress": progress.within}
        cleaner, failed, is_reused = fitted(inputs, out, chosen, minutes, told)
    for file in failed:
        complain(f"Failed: {file.error}")
    if not quiet:
        say(f"{cleaner}\n{'Unchanged from an earlier run' if is_reused else 'Saved'}: {out}")
    return min(len(failed), 1)


def _of(methods: str, flag: str, default: Any, text: str, or_auto: bool = False) -> o.Decorator:
    """A flag of some methods. Unless it is given it stays None, which suits the others too."""
    help = f"{text}  [for {methods}; default: {default}]"
    if or_auto:
        return click.option(flag, callback=o.number_or_word, metavar="NUMBER", help=help)
    return click.option(flag, type=type(default), help=help)


@click.command()
@o.together(o.inputs, o.out())
@click.option(
    "--method",
    default=d.DECOMPOSITION,
    help="vmd, svmd, ewt, emd, eemd, ceemdan, memd, dwt or modwt.",
)
@_of("vmd, ewt", "--n-modes", d.N_MODES, "The number of modes; for vmd also auto.", or_auto=True)
@_of(
    "vmd, svmd",
    "--alpha",
    f"{d.ALPHA:g} and {d.SVMD_ALPHA:g}",
    "The bandwidth penalty; for vmd also auto.",
    or_auto=True,
)
@_of("vmd", "--tau", d.TAU, "The dual step.")
@_of("vmd", "--solver", d.SOLVER, "admm or direct.")
@_of("svmd", "--max-modes", d.MAX_MODES, "The most modes, with the residual.")
@_of("emd, eemd, ceemdan, memd", "--max-imfs", d.MAX_IMFS, "The most IMFs.")
@_of("memd", "--n-directions", d.N_DIRECTIONS, "The number of directions.")
@_of("eemd, ceemdan", "--n-trials", d.N_TRIALS, "The number of noisy copies.")
@_of("eemd, ceemdan", "--noise", d.NOISE, "Their noise, in SDs of the signal.")
@_of("eemd, ceemdan", "--seed", d.SEED, "The seed of that noise.")
@_of("dwt, modwt", "--wavelet", d.BAND_WAVELET, "One of PyWavelets' names.")
@_of("dwt, modwt", "--level", d.BAND_LEVEL, "The number of levels.")
@click.option("--hilbert", is_flag=True, help="Add the components' Hilbert spectra.")
@o.together(o.optional_recipe, o.settings, o.in_bulk)
def decompose(
    recipe: str | None, settings: list[str], no_report: bool, quiet: bool, **options: Any
) -> None:
    """Write components, with their energy, correlation and PSD distance."""
    options["recipe"] = o.recipe_with(recipe, settings)
    with progress_bar("Decomposing", quiet) as progress:
        result = es.decompose_files(progress=progress, file_progress=progress.within, **options)
    conclude(result, quiet=quiet, no_report=no_report)


@click.command()
@click.argument("name", required=False)
@o.settings
def recipes(name: str | None, settings: list[str]) -> None:
    """List the built-in recipes, or print one to edit. NAME may be a .toml file."""
    if recipe := o.recipe_with(name, settings):
        say(recipe.to_toml().rstrip())
    else:
        show_table(
            ["recipe", "description"],
            ((n, es.Recipe.load(n).description) for n in es.Recipe.names()),
        )
