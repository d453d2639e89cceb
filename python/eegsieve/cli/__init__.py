"""The command line. It imports the rest of the package only once a command runs."""

import sys
import warnings

import click

import eegsieve
from eegsieve._base import tuning
from eegsieve.cli import analyses, checking, files, live, studies
from eegsieve.cli.console import complain

_INTERRUPTED = 130  # as a shell reports Ctrl-C


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[
        *(files.demo, files.info, files.clean, files.fit, files.decompose),
        *(analyses.spectra, analyses.epochs, analyses.report),
        *(live.live, live.replay),
        *(studies.compare, studies.features, studies.classify),
        *(files.recipes, checking.verify, checking.bench),
    ],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "show_default": True,
    },
)
@click.version_option(eegsieve.__version__, message="%(version)s", help="Print the version.")
def application() -> None:
    """Clean and decompose EEG in bulk.

    Exit codes: 0 for success, 1 if any file or check failed, 2 for a wrong call.
    """


def main(arguments: list[str] | None = None) -> None:
    """Ends with SystemExit. A user's mistake gives a message and no traceback."""
    if arguments is None:  # then the process is ours
        tuning.tune()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
            code = application.main(arguments, "eegsieve", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except click.Abort:
        code = _INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        complain(f"Error: {str(error) or 'out of memory'}")
        code = 2 if isinstance(error, ValueError) else 1
    sys.exit(code or 0)
