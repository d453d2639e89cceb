"""Fills the template. A page holds all that it needs, and loads nothing."""

import base64
import hashlib
from pathlib import Path

from eegsieve.io.atomic import whole_file
from eegsieve.report.parts import Section


def _text_of(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def write_page(
    path: Path, title: str, verdict: list[str], sections: list[Section], is_fine: bool = True
) -> None:
    """The page's policy lets only its own script run, which it knows by its hash."""
    from jinja2 import Environment

    script = ""
    if any(section.files for section in sections):
        script = _text_of("files.js")
    elif any(section.views for section in sections):
        script = _text_of("charts.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pieces = environment.from_string(_text_of("page.html")).generate(
        title=title, verdict=verdict, sections=sections, ok=is_fine, script=script, digest=digest
    )
    with whole_file(path, text=True) as stream:
        stream.writelines(pieces)
