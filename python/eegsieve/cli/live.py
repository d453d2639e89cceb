"""The commands that clean and send streams of Lab Streaming Layer."""

import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import eegsieve as es
from eegsieve._base import checks
from eegsieve._base import defaults as d
from eegsieve._base.options import Reading
from eegsieve.cli import options as o
from eegsieve.cli.console import complain, say
from eegsieve.cli.status import StatusLine

_PARTING_SECONDS = 0.5  # in which the listeners get the last samples
_local = click.option("--local", is_flag=True, help="Look and be seen on this computer only.")


@contextmanager
def _until_stopped() -> Iterator[threading.Event]:
    """Ctrl-C is how a stream ends, so it must not cut a chunk in two."""
    stop = threading.Event()
    gets_signals = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if gets_signals else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        time.sleep(_PARTING_SECONDS)


def _settings(options: dict[str, Any]) -> Any:
    from eegsieve.live.cleaning import Settings, check_folder
    from eegsieve.live.description import Corrections
    from eegsieve.methods.spatial.positions import load_montage
    from eegsieve.recipes.recipe import program_of
    from eegsieve.recipes.streaming.plan import require_live

    source_of = click.get_current_context().get_parameter_source
    for name in ("recipe", "settings", "calibrate", "montage") if options["cleaner"] else ():
        if source_of(name) is not click.core.ParameterSource.DEFAULT:
            flag = "--set" if name == "settings" else f"--{name}"
            raise click.UsageError(f"A cleaner has learnt already. Leave out {flag} or --cleaner.")
    check_folder(options["record"])
    if options["montage"]:
        load_montage(options["montage"])
    for name in ("max_delay", "wait", "seconds"):
        if options[name] is not None:
            checks.number(f"--{name.replace('_', '-')}", options[name], 0)
    cleaner = es.Cleaner.load(options["cleaner"]) if options["cleaner"] else None
    recipe = cleaner.recipe if cleaner else o.recipe_with(options["recipe"], options["settings"])
    require_live(program_of(recipe))
    return Settings(
        cleaner,
        recipe,
        checks.positive("--calibrate", options["calibrate"]),
        options["montage"],
        Corrections(options["ch_names"], options["ch_types"], options["unit"]),
        options["max_delay"],
        options["out_name"],
        options["record"],
    )


@click.command()
@click.option("--name", help="The stream to clean.")
@click.option("--type", "stream_type", help="Or its type.  [default: EEG]")
@click.option("--wait", default=10.0, help="Seconds in which it must first appear.")
@click.option("--calibrate", default=60.0, help="Seconds to learn from.")
@click.option("--recipe", default=d.RECIPE, help="A name or a .toml file.")
@o.settings
@click.option("--cleaner", type=o.PATH, help="Apply what fit has saved, and do not calibrate.")
@click.option("--max-delay", type=float, help="Seconds. Less delay removes less.")
@click.option("--out-name", help="Of the result.  [default: NAME-cleaned]")
@click.option("--record", type=o.PATH, help="A folder for what comes in and what goes out.")
@click.option("--seconds", type=float, help="Stop after so much input, and not at Ctrl-C alone.")
@click.option("--unit", help="V, mV, uV or nV, if the stream does not state it.")
@o.flags_of(Reading, "sfreq", "unit", "channels", "variable", "true_unit")
@o.together(_local, o.quiet)
def live(name: str | None, stream_type: str | None, quiet: bool, **options: Any) -> int:
    """Clean an LSL stream, and publish the result."""
    from eegsieve.live import network, source
    from eegsieve.live.cleaning import Cleaning

    settings, seconds = _settings(options), options["seconds"]
    pylsl = network.load(options["local"])
    found = source.Source(pylsl, source.find(pylsl, name, stream_type, options["wait"]))
    line, failed = StatusLine(sys.stdout, quiet), set[Path]()

    def tell_failures() -> None:
        for recorder in cleaning.recorders:
            if recorder.error and recorder.path not in failed:
                failed.add(recorder.path)
                line.clear()
                complain(f"Failed: {recorder.path} ends here, as {recorder.error}.")

    with _until_stopped() as stop, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: line.warn(f"Warning: {message}")
        cleaning = Cleaning(pylsl, found, settings, line.tell)
        try:
            while not stop.is_set() and (seconds is None or cleaning.status().seconds < seconds):
                cleaning.step()
                line.update(cleaning.status)
                tell_failures()
        finally:
            cleaning.close()
            line.finish(cleaning.status())
    tell_failures()
    return min(len(failed), 1)


@click.command()
@click.argument("file", type=o.PATH)
@click.option("--name", help="Of the stream.  [default: the file's]")
@click.option("--speed", default=1.0, help="Times the recording's own.")
@click.option("--loop", is_flag=True, help="Begin again at the end.")
@click.option("--wait", is_flag=True, help="Begin when a program listens.")
@o.together(o.reading, _local, o.quiet)
def replay(
    file: Path, name: str | None, speed: float, loop: bool, wait: bool, local: bool, **options: Any
) -> None:
    """Play a recording as an LSL stream."""
    from eegsieve.live import network
    from eegsieve.live.replay import Replay

    quiet, speed = options.pop("quiet"), checks.positive("--speed", speed)
    recording, pylsl = es.read(file, **options), network.load(local)
    with _until_stopped() as stop:
        player = Replay(pylsl, recording, name or file.stem or "replay", speed, stop.is_set)
        own = player.description
        if not quiet:
            say(f"Playing {own.name}: {len(own.channels)} channels at {own.sfreq:g} Hz.")
            sys.stdout.flush()
        if wait:
            player.wait_for_listener()
        player.play(loop)
