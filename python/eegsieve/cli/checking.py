"""The commands that check accuracy and speed on this machine."""

import json
import re
from pathlib import Path
from typing import Any

import click

import eegsieve as es
from eegsieve.cli import options as o
from eegsieve.cli.console import complain, say, show_frame
from eegsieve.cli.progress import progress_bar


@click.command()
@click.argument("file", required=False, type=o.PATH)
@o.together(o.methods, o.reading, o.computing, o.quiet)
def verify(file: Path | None, quiet: bool, **options: Any) -> int:
    """Check every backend, device and precision against the references.

    Without FILE, it uses a simulated recording.
    """
    from eegsieve.checking.measuring import hardware_in_words

    with progress_bar("Verifying", quiet) as progress:
        table = es.verify(file, progress=progress, **options)
    missed, n_ok = table[table["status"] == "MISS"], (table["status"] == "ok").sum()
    if not quiet:
        show_frame(table)
        say(f"Hardware: {hardware_in_words()}")
        say(
            f"{n_ok} checks within tolerance, {len(missed)} missed, "
            f"{len(table) - n_ok - len(missed)} skipped."
        )
    for row in missed.itertuples():
        complain(
            f"Missed: {row.method} on {row.backend} in {row.precision}: "
            f"{row.error:.2g} > {row.tolerance:g}"
        )
    return min(len(missed), 1)


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)x(\d+)", text)):
        raise ValueError(f"--shape must be signals x samples, as in 16x25600; got {text!r}.")
    return int(match[1]), int(match[2])


@click.command()
@o.together(o.out("bench-output"), o.methods)
@o.names("--shape", empty=(), metavar="ROWSxSAMPLES", help="Such as 16x25600. Repeat it for more.")
@o.together(o.computing, o.quiet)
def bench(
    out: Path, methods: list[str] | None, shape: list[str], quiet: bool, **compute: Any
) -> None:
    """Measure throughput: native, torch CPU, CUDA and the references."""
    from eegsieve.checking.bench import METHODS, SHAPES
    from eegsieve.checking.measuring import hardware
    from eegsieve.io.atomic import whole_file

    shapes = [_shape(text) for text in shape] or SHAPES
    with progress_bar("Measuring", quiet) as progress:
        table = es.bench(methods or METHODS, shapes, progress=progress, **compute)
    out.mkdir(parents=True, exist_ok=True)
    results = json.loads(table.to_json(orient="records", double_precision=15))
    with whole_file(out / "bench.json", text=True) as stream:
        json.dump({"version": 1, "hardware": hardware(), "results": results}, stream, indent=1)
    with whole_file(out / "bench.png") as stream:
        es.plot.throughput(table).savefig(stream, format="png")
    if not quiet:
        show_frame(table)
        if "break_even_channel_hours" in table:
            say("A GPU pays from its break-even on, and never where that is inf.")
        say(f"Wrote {out / 'bench.json'} and {out / 'bench.png'}")
