"""The commands that turn recordings into results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import eegsieve as es
from eegsieve._base import defaults as d
from eegsieve._base.options import BulkOptions, RunOptions, options_of
from eegsieve.cli import options as o
from eegsieve.cli.console import conclude, say
from eegsieve.cli.progress import progress_bar


def _span(flag: str, help: str, **settings: Any) -> o.Decorator:
    return click.option(flag, type=(float, float), metavar="START END", help=help, **settings)


def _bands(_context: Any, _flag: Any, given: Sequence[str]) -> dict[str, tuple[float, float]]:
    bands = {}
    for each in filter(str.strip, ",".join(given).split(",")):
        name, _, edges = each.partition("=")
        try:
            low, high = map(float, edges.split("-"))
        except ValueError:
            raise click.BadParameter("Give each as NAME=LOW-HIGH, such as mu=8-12.") from None
        bands[name.strip()] = low, high
    return bands


def _grouping(marks: Sequence[str]) -> o.Decorator:
    return o.together(
        o.names(
            "--skip",
            help="Leave out the stretches whose labels begin so; '' for none.",
            default=",".join(marks),
            multiple=False,
            empty=(),
        ),
        click.option(
            "--subject",
            metavar="REGEX",
            help="Finds the subject in a file's name. By default the BIDS subject, or the file.",
        ),
        click.option(
            "--task",
            metavar="REGEX",
            help="Finds the task in a file's name. By default the BIDS task, or the sub-folder.",
        ),
        o.optional_recipe,
        o.settings,
        o.flags_of(BulkOptions),
        o.quiet,
        o.no_report,
    )


def _run(function: Any, title: str, options: dict[str, Any]) -> None:
    quiet, no_report = options.pop("quiet"), options.pop("no_report")
    options["recipe"] = o.recipe_with(options["recipe"], options.pop("settings"))
    with progress_bar(title, quiet) as progress:
        result = function(progress=progress, file_progress=progress.within, **options)
    conclude(result, quiet=quiet, no_report=no_report)


@click.command()
@o.together(o.inputs, o.out())
@o.names("--events", help="The conditions. By default the whole recording, and all lasting events.")
@_span("--window", "Seconds from each event, in place of its duration.")
@click.option("--segment", default=d.SEGMENT, help="The seconds in each of Welch's segments.")
@click.option(
    "--bands",
    multiple=True,
    callback=_bands,
    metavar="NAME=LOW-HIGH,...",
    help="In Hz, in place of delta, theta, alpha, beta and gamma.",
)
@_span("--fit-range", "The frequencies for the aperiodic fit, in Hz.", default=d.FIT_RANGE)
@_grouping(d.ALL_MARKS)
def spectra(**options: Any) -> None:
    """Tabulate band power, the alpha peak and the aperiodic slope."""
    options["bands"] = options["bands"] or es.metrics.BANDS
    _run(es.spectra_files, "Measuring", options)


@click.command()
@o.together(o.inputs, o.out())
@o.names("--events", help="The labels to cut at. By default, all.")
@_span("--window", "Seconds from each event.  [default: {:g} {:g}]".format(*d.WINDOW))
@click.option("--length", type=float, help="Cut events or recordings into so many seconds instead.")
@_span("--baseline", "The seconds whose mean is subtracted. By default, all before the event.")
@click.option("--no-baseline", is_flag=True, help="Subtract nothing.")
@click.option(
    "--reject",
    default="auto",
    callback=o.number_or_word,
    metavar="MICROVOLTS",
    help="The largest peak-to-peak range that a trial may have, or auto, or none.",
)
@_span("--measure-window", "For the mean amplitude and its error. By default, from the event on.")
@o.flag_of("anonymize", *options_of(RunOptions)["anonymize"])
@_grouping(d.BAD_MARKS)
def epochs(no_baseline: bool, **options: Any) -> None:
    """Cut epochs, reject the large ones, and average each condition."""
    if no_baseline and options["baseline"]:
        raise click.UsageError("Give --baseline or --no-baseline, not both.")
    options["baseline"] = None if no_baseline else options["baseline"] or "auto"
    options["reject"] = None if options["reject"] == "none" else options["reject"]
    _run(es.epoch_files, "Cutting", options)


@click.command()
@click.argument("folder", type=o.PATH)
@click.option(
    "--file",
    "files",
    multiple=True,
    metavar="NAME",
    help="Give this cleaned file a page of its own. Repeat it, or use a pattern such as '*'.",
)
@click.option("--at", type=float, metavar="SECONDS", help="The moment at which such a page opens.")
def report(folder: Path, files: Sequence[str], at: float | None) -> None:
    """Write an output folder's report again, or a page for a single file."""
    if at is not None and not files:
        raise click.UsageError("--at needs a --file.")
    for page in es.write_file_reports(folder, files, at=at) if files else ():
        say(f"Page: {page}")
    say(f"Report: {es.write_report(folder)}")
