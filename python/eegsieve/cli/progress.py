"""How far a command has come: a bar on a terminal, and a few plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegsieve.cli.console import complain

_LINE_SECONDS, _LINE_SHARE = 1.0, 0.1  # that must both have passed before another line
_BAR_SECONDS = 0.2  # a shorter run is spared the import of the bar
_DRAW_SECONDS, _DRAW_SHARE = 0.1, 0.01  # of which either must have passed before it is drawn again


class Progress:
    """Is called with the number of files that are done, and their total."""

    def __init__(self, title: str, quiet: bool) -> None:
        self._title, self._quiet, self._is_terminal = title, quiet, sys.stderr.isatty()
        self._done, self._total = 0, 1
        self._shown_share, self._shown_at = 0.0, time.monotonic()
        self._bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        self._done, self._total = done, max(total, 1)
        self._show(done / self._total)

    def within(self, name: str, share: float) -> None:
        """Is told the share that is done of the file after those."""
        self._show((self._done + share) / self._total)

    def _show(self, share: float) -> None:
        count, waited = f"{self._done}/{self._total}", time.monotonic() - self._shown_at
        if self._quiet:
            return
        if self._is_terminal:
            if self._bar is None and waited > _BAR_SECONDS:
                self._start_bar()
            if self._bar is not None:
                self._bar.update(self._bar.task_ids[0], completed=share, count=count)
                if waited >= _DRAW_SECONDS or share - self._shown_share >= _DRAW_SHARE:
                    self._shown_share, self._shown_at = share, time.monotonic()
                    self._bar.refresh()
        elif waited >= _LINE_SECONDS and share - self._shown_share >= _LINE_SHARE:
            self._shown_share, self._shown_at = share, time.monotonic()
            complain(f"{self._title}: {share:.0%} ({count})")

    def _start_bar(self) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            self._title,
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            "{task.fields[count]}",
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            redirect_stdout=False,
            auto_refresh=False,  # with its thread running, a run could not fork
        )
        self._bar.add_task(self._title, total=1, count="")
        self._bar.start()

    def stop(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def progress_bar(title: str, quiet: bool) -> Iterator[Progress]:
    progress = Progress(title, quiet)
    try:
        yield progress
    except KeyboardInterrupt:
        complain(
            "Interrupted. Finished files are kept; clean, fit and decompose resume when run again."
        )
        raise
    finally:
        progress.stop()
