"""The commands that run a study on a cohort."""

from typing import Any

import click

import eegsieve as es
from eegsieve._base import defaults as d
from eegsieve.cli import options as o
from eegsieve.cli.console import conclude, show_frame
from eegsieve.cli.progress import progress_bar


@click.command()
@o.together(o.inputs, o.out(), o.recipes)
@click.option("--study", help="wardana, melinda, syiva or elshekhdri.")
@click.option("--ground-truth", is_flag=True, help="Add known artifacts and rank the recipes.")
@o.together(o.vary, o.settings, o.on_files, o.no_report)
def compare(
    recipe: list[str],
    study: str | None,
    settings: list[str],
    no_report: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Run several recipes on a cohort and tabulate what each does."""
    from eegsieve.studies.compare import recipes_of

    recipes = o.recipes_with([*recipes_of(study), *recipe], settings)
    with progress_bar("Comparing", quiet) as progress:
        result = es.compare(recipes=recipes, progress=progress, **options)
    if not quiet and options["vary"]:
        show_frame(result["sweep"].drop(columns="recipe"))
    elif not quiet and options["ground_truth"]:
        show_frame(result["ranking"].iloc[:, :5])
    elif not quiet:
        show_frame(result["summary"].query("metric in ('fidelity_snr', 'last_stage_fidelity_snr')"))
    conclude(result, quiet=quiet, no_report=no_report)


@click.command()
@o.together(o.inputs, o.out(), o.optional_recipe, o.settings, o.epoching, o.on_files)
def features(recipe: str | None, settings: list[str], quiet: bool, **options: Any) -> None:
    """Write a table with the features of each epoch."""
    chosen = o.recipe_with(recipe, settings)
    with progress_bar("Extracting", quiet) as progress:
        result = es.feature_table(recipe=chosen, progress=progress, **options)
    conclude(result, quiet=quiet, no_report=True)


@click.command()
@o.together(o.inputs, o.out(), o.recipes, o.settings, o.epoching)
@click.option(
    "--subject", metavar="REGEX", help="Finds the subject in a file's name. By default, its folder."
)
@o.names(
    "--classifiers",
    default="svm,tree,bayes,knn,network",
    multiple=False,
    empty=(),
    help="To try. There are also csp-lda and riemann.",
)
@click.option(
    "--band",
    type=(float, float),
    metavar="LOW HIGH",
    help="Band-pass after each recipe, for csp-lda and riemann.",
)
@click.option("--repeats", "n_repeats", default=d.N_REPEATS, help="Of the 5-fold cross-validation.")
@click.option("--seed", default=d.SEED, help="For the splits and the classifiers.")
@o.together(o.on_files, o.no_report)
def classify(
    recipe: list[str], settings: list[str], no_report: bool, quiet: bool, **options: Any
) -> None:
    """Compare recipes by what can be decoded after them. The recipe raw cleans nothing."""
    from eegsieve.studies.classify import PAPER_RECIPES, RAW

    named = [name for name in recipe or PAPER_RECIPES if name != RAW]
    recipes = [*[RAW] * (RAW in recipe), *o.recipes_with(named, settings)]
    with progress_bar("Classifying", quiet) as progress:
        result = es.classify(recipes=recipes, progress=progress, **options)
    if not quiet:
        show_frame(result["summary"].query("protocol == 'repeated'").drop(columns="protocol"))
    conclude(result, quiet=quiet, no_report=no_report)
