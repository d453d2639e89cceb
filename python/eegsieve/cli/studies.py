"""The commands that run a study on a cohort."""

from typing import Annotated

import typer

import eegsieve as es
from eegsieve.cli import options as o
from eegsieve.cli.console import conclude, show_frame
from eegsieve.cli.progress import progress_bar


def compare(
    inputs: o.Inputs,
    out: o.Out,
    recipe: o.Recipes = None,
    study: Annotated[
        str | None, typer.Option(help="wardana, melinda, syiva or elshekhdri.")
    ] = None,
    ground_truth: Annotated[
        bool, typer.Option("--ground-truth", help="Add known artifacts and rank the recipes.")
    ] = False,
    settings: o.Settings = None,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    """Run several recipes on a cohort and tabulate what each does."""
    arguments = o.for_files(locals())
    from eegsieve.studies.compare import recipes_of

    recipes = o.recipes_with([*recipes_of(study), *(recipe or ())], settings)
    with progress_bar("Comparing", quiet) as progress:
        result = es.compare(
            inputs, recipes, out, ground_truth=ground_truth, progress=progress, **arguments
        )
    if not quiet and ground_truth:
        show_frame(result["ranking"].iloc[:, :5])
    elif not quiet:
        show_frame(result["summary"].query("metric in ('fidelity_snr', 'last_stage_fidelity_snr')"))
    conclude(result, quiet=quiet, no_report=no_report)


def features(
    inputs: o.Inputs,
    out: o.Out,
    recipe: o.OptionalRecipe = None,
    settings: o.Settings = None,
    window: o.Window = None,
    events: o.Events = None,
    exclude: o.Exclude = None,
    length: o.Length = None,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    quiet: o.Quiet = False,
) -> None:
    """Write a table with the features of each epoch."""
    arguments = o.for_files(locals())
    with progress_bar("Extracting", quiet) as progress:
        result = es.feature_table(
            inputs, out, o.recipe_with(recipe, settings), progress=progress, **arguments
        )
    conclude(result, quiet=quiet, no_report=True)


def classify(
    inputs: o.Inputs,
    out: o.Out,
    recipe: o.Recipes = None,
    settings: o.Settings = None,
    window: o.Window = None,
    events: o.Events = None,
    exclude: o.Exclude = None,
    length: o.Length = None,
    subject: Annotated[
        str | None,
        typer.Option(
            metavar="REGEX", help="Finds the subject in a file's name. By default, its folder."
        ),
    ] = None,
    classifiers: Annotated[str, typer.Option(metavar="A,B,...")] = "svm,tree,bayes,knn,network",
    repeats: Annotated[int, typer.Option(help="Of the 5-fold cross-validation.")] = 3,
    seed: Annotated[int, typer.Option(help="For the splits and the classifiers.")] = 0,
    sfreq: o.Sfreq = None,
    unit: o.Unit = None,
    channels: o.Channels = None,
    ch_names: o.ChNames = None,
    variable: o.Variable = None,
    device: o.Device = "auto",
    backend: o.Backend = "auto",
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    quiet: o.Quiet = False,
) -> None:
    """Compare recipes by what can be decoded after them."""
    arguments = o.for_files(locals())
    from eegsieve.studies.classify import PAPER_RECIPES

    arguments |= {
        "subject": subject,
        "classifiers": o.names(classifiers) or (),
        "n_repeats": repeats,
    }
    recipes = o.recipes_with(recipe or PAPER_RECIPES, settings)
    with progress_bar("Classifying", quiet) as progress:
        result = es.classify(inputs, recipes, out, seed=seed, progress=progress, **arguments)
    if not quiet:
        show_frame(result["summary"].query("protocol == 'repeated'").drop(columns="protocol"))
    conclude(result, quiet=quiet, no_report=no_report)
