"""The command line. It imports the rest of the package only once a command runs."""

import sys
import warnings

import typer

from eegsieve.cli import checking, files, studies


def _show_version(wanted: bool) -> None:
    if wanted:
        import eegsieve

        print(eegsieve.__version__)
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Clean and decompose EEG in bulk.

    Exit codes: 0 for success, 1 if any file or check failed, 2 for a wrong call.
    """


def _application() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    commands = (
        files.demo,
        files.info,
        files.clean,
        files.decompose,
        studies.compare,
        studies.features,
    )
    for command in (*commands, studies.classify, files.recipes, checking.verify, checking.bench):
        app.command()(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Ends with SystemExit. A user's mistake gives a message and no traceback."""
    from eegsieve.cli.console import complain

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
            _application()(arguments, prog_name="eegsieve")
    except (ValueError, OSError, MemoryError) as error:
        complain(f"Error: {str(error) or 'out of memory'}")
        sys.exit(2 if isinstance(error, ValueError) else 1)
