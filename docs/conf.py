"""Sphinx's settings. The reference is laid out as the table of names in python.md is."""

import re
from pathlib import Path

import eegsieve as es

project = "eegsieve"
release = es.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
html_theme = "furo"
html_title = f"eegsieve {release}"
html_show_copyright = False
html_copy_source = False
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"  # each docstring gives the types with their shapes
numpydoc_show_class_members = False

_HERE = Path(__file__).parent
_SUBMODULES = {
    "`metrics`": "Metrics",
    "`features`": "Features",
    "`plot`": "Plots",
    "`nn`": "Layers",
}


def _groups():
    """Each group's title, and the dotted names in it."""
    table = (_HERE / "python.md").read_text(encoding="utf-8").partition("## Names")[2]
    for title, cell in re.findall(r"(?m)^\| (.+?) \| (`.+) \|$", table):
        module = "eegsieve." + title.strip("`") if title in _SUBMODULES else "eegsieve"
        names = [name for name in re.findall(r"`([\w.]+)`", cell) if name != "steps"]
        yield _SUBMODULES.get(title, title), [f"{module}.{name}" for name in names]
    yield "Steps", [f"eegsieve.steps.{name}" for name in es.steps.__all__]


def _write_reference():
    lines = ["API reference", "============="]
    for title, names in _groups():
        lines += ["", title, "-" * len(title), "", ".. autosummary::"]
        lines += ["   :toctree:", "   :signatures: none", "", *(f"   ~{name}" for name in names)]
    (_HERE / "api").mkdir(exist_ok=True)
    (_HERE / "api/index.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


_write_reference()
