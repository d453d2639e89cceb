"""Runs the examples of each page that has pictures, and keeps the pictures that they draw."""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS / "quickstart.md", *sorted(DOCS.glob("tutorials/*.md"))]
DATA = Path(os.environ.get("EEGSIEVE_DATA", DOCS.parents[1] / "shared/data")).resolve()
SCREEN = {"width": 1100, "height": 830}
HALF_SCREEN = {"width": 900, "height": 900}


def run_examples(page, languages="sh|python"):
    names = {}
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(rf"(?ms)^```({languages})\n(.*?)^```", text):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)


def photograph(pages, picture, heading=None):
    """Side by side, each from its top or from this heading on."""
    shots = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for page in pages:
            tab = browser.new_page(viewport=SCREEN if len(pages) == 1 else HALF_SCREEN)
            tab.goto(Path(page).resolve().as_uri())
            if heading:
                tab.get_by_role("heading", name=heading).evaluate("h => h.scrollIntoView()")
            shots.append(np.array(Image.open(io.BytesIO(tab.screenshot())).convert("RGB")))
    Image.fromarray(np.hstack(shots)).quantize(dither=Image.Dither.NONE).save(
        DOCS / picture, optimize=True
    )


def photograph_results():
    """The tutorial that needs the real recordings."""
    Path("motor_imagery").symlink_to(DATA / "motor_imagery")
    shutil.rmtree("cleaned", ignore_errors=True)
    run_examples(DOCS / "tutorials/results.md", "bash")
    photograph(["power/report.html"], "tutorials/power.png", "Group spectra")
    photograph(["evoked/report.html"], "tutorials/evoked.png", "Evoked responses")


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            run_examples(page)
            for picture in Path().glob("*.png"):
                shutil.move(picture, page.with_name(picture.name))
        report, one_file = "checked/report.html", next(Path("checked/pages").rglob("*.html"))
        photograph([report], "tutorials/report.png")
        photograph([one_file], "tutorials/one_file.png", "Before and after")
        photograph([report, one_file], "report.png")
        photograph_results()


if __name__ == "__main__":
    main()
