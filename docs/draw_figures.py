"""Runs the examples of each page that has pictures, and keeps the pictures that they draw."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS / "quickstart.md", *sorted(DOCS.glob("tutorials/*.md"))]
SCREEN = {"width": 1100, "height": 760}


def run_examples(page):
    names = {}
    text = page.read_text(encoding="utf-8")
    for language, code in re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", text):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)


def photograph(report, picture):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport=SCREEN)
        tab.goto(report.resolve().as_uri())
        tab.screenshot(path=picture)


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            run_examples(page)
            for picture in Path().glob("*.png"):
                shutil.move(picture, page.with_name(picture.name))
        photograph(Path("checked/report.html"), DOCS / "tutorials/report.png")


if __name__ == "__main__":
    main()
