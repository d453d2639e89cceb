"""The report of `clean` as its reader meets it, in headless Chromium."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eegsieve as es
from support import write_troubled_cohort

HOSTILE = "</script><img src=x onerror=alert(1)>"
# How many of a canvas's pixels, in its left or right half, have this colour.
COUNT_PIXELS = """(canvas, [half, colour]) => {
  const { width, height } = canvas;
  const pen = canvas.getContext("2d");
  const { data } = pen.getImageData(half * width / 2, 50, width / 2, height - 50);
  let count = 0;
  for (let i = 0; i < data.length; i += 4)
    count += colour.every((value, k) => Math.abs(data[i + k] - value) < 3);
  return count;
}"""
VERY_LARGE, INTERPOLATED, AFTER = [158, 31, 31], [63, 155, 209], [23, 54, 93]


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return es.clean_files(write_troubled_cohort(folder / "in"), folder / "out").folder


def column(page, number):
    return page.locator(f"#files tbody td:nth-child({number}):not([colspan])").all_text_contents()


def test_it_opens_with_the_flagged_files_drawn(visit, cleaned):
    page = visit(cleaned)
    assert page.locator("h2").first.text_content() == "Flagged files"
    assert "5 files need a look" in page.locator(".verdict").text_content()
    assert page.locator(".card h3").all_text_contents() == column(page, 1)[:5]

    def pixels(name, half, colour):
        canvas = page.locator(".card", has_text=name).locator("canvas")
        return canvas.evaluate(COUNT_PIXELS, [half, colour])

    assert pixels("moving.npz", 0, VERY_LARGE) > 5000 > 0 == pixels("noisy.npz", 0, VERY_LARGE)
    assert pixels("noisy.npz", 0, INTERPOLATED) > 200 > 0 == pixels("moving.npz", 0, INTERPOLATED)
    assert pixels("moving.npz", 1, AFTER) > 1000


def test_the_table_sorts_filters_and_opens(visit, cleaned):
    page = visit(cleaned)
    worst_first = column(page, 1)
    page.get_by_role("button", name="File", exact=True).click()
    assert column(page, 1) == sorted(worst_first) != worst_first
    page.get_by_role("button", name="Seconds").click()
    assert column(page, 10) == ["40"] * 5 + ["1"]
    page.get_by_role("button", name="Seconds").click()
    assert column(page, 1)[0] == "short.npz"
    page.get_by_role("button", name="Flag").click()
    assert column(page, 1) == worst_first

    page.get_by_label("Flagged only").check()
    assert column(page, 1) == worst_first[:5]
    page.get_by_role("searchbox").fill("INTERPOLATED")
    assert (column(page, 1), page.locator("#count").text_content()) == (
        ["noisy.npz"],
        "1 of 6 files",
    )
    for n_pictures in (1, 0):
        page.get_by_role("button", name="noisy.npz").click()
        assert page.locator("#files canvas").count() == n_pictures


def test_names_stay_text(visit, recording, tmp_path):
    data, file = recording.data[:3] * [[0], [1], [1]], HOSTILE.replace("/", "") + ".npz"
    data[1, 1400:1500] = np.nan
    es.write(
        replace(recording, data=data, ch_names=[HOSTILE, "<!--", "C3"]), tmp_path / "in" / file
    )
    page = visit(es.clean_files(tmp_path / "in", tmp_path / "out").folder)
    assert column(page, 1) == [file]
    assert HOSTILE in page.locator(".card p").text_content()
    assert page.locator(".card canvas").count() == 1


def test_five_thousand_flagged_files_stay_under_ten_megabytes(visit, tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (128, 12_500))
    x[:9] *= 30
    es.write(es.Recording(x, 100), tmp_path / "in/x.npz")
    out = es.clean_files(tmp_path / "in", tmp_path / "out").folder
    journal, document = (
        out / ".eegsieve/journal.jsonl",
        json.loads((out / "manifest.json").read_text()),
    )
    entry, [file] = journal.read_text(), document["files"]
    names = [
        f"sub-{n:04}/ses-01/eeg/sub-{n:04}_ses-01_task-rest_run-01_eeg.edf" for n in range(5000)
    ]
    document["files"] = [file | {"name": name, "source": name} for name in names]
    (out / "manifest.json").write_text(json.dumps(document))
    with journal.open("w") as stream:
        stream.writelines(entry.replace(file["source"], name) for name in names)

    page = visit(out)
    journal.unlink()
    assert (out / "report.html").stat().st_size < 10e6
    assert page.locator("#count").text_content() == "5000 of 5000 files"
    page.get_by_role("searchbox").fill("sub-4999/")
    page.locator("#files td button").click()
    assert page.locator("#files canvas").evaluate(COUNT_PIXELS, [1, AFTER]) > 100


def test_a_time_axis_has_ticks_at_any_length(visit, cleaned):
    """At 0.3 s, a third of the length is a hair under the power of ten that its logarithm gives."""
    count_ticks = """seconds => {
      let count = 0;
      const pen = { fillText() {}, fillRect() { count++; } };
      drawTimes(pen, { left: 0, right: 100 }, 0, seconds, "");
      return count;
    }"""
    page = visit(cleaned)
    for seconds in (0.003, 0.03, 0.1, 0.3, 2, 3, 29.9, 30, 3000):
        assert 3 <= page.evaluate(count_ticks, seconds) <= 8, seconds


@pytest.mark.parametrize("width", [1280, 375])
def test_names_break_only_after_a_folder(width, visit, recording, tmp_path):
    name = "sub-0001/ses-before/eeg/sub-0001_ses-before_task-eyesclosed_run-01_eeg.edf"
    for each in (name, "eyes-closed/subject-five.edf"):
        es.write(recording, tmp_path / "in" / each)
    page = visit(es.clean_files(tmp_path / "in", tmp_path / "out", "butterworth").folder)
    page.set_viewport_size({"width": width, "height": 800})
    parts = page.locator("#files td:first-child span")
    assert sum(len(each.split("/")) for each in column(page, 1)) == parts.count() == 6
    assert len({part.bounding_box()["height"] for part in parts.all()}) == 1
    name_column, flag_column = (page.locator("#files th").nth(k).bounding_box() for k in (0, 1))
    assert name_column["width"] > 3 * flag_column["width"]
    assert page.evaluate("document.documentElement.scrollWidth") == width
