"""The pages of spectra, of epochs and of one file, in headless Chromium."""

import re
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eegsieve as es
from eegsieve.studies import simulation

HOSTILE = "=</script><img src=x onerror=alert(1)>"
# The colour of a map's image, at a place between 0 and 1.
COLOUR_AT = """async (image, [x, y]) => {
  const own = Object.assign(new Image(), { src: image.getAttribute("href") });
  await own.decode();
  const pen = document.createElement("canvas").getContext("2d");
  pen.drawImage(own, 0, 0);
  return [...pen.getImageData(x * own.width, y * own.height, 1, 1).data];
}"""


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("charts")
    for seed in range(3):
        es.write(simulation.subject(seed, seconds=35), folder / f"in/s{seed}.edf")
    return es.clean_files(folder / "in", folder / "out").folder


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def heights_of(path):
    return np.array(re.findall(r"[ML]\S+ (-?[\d.]+)", path.get_attribute("d")), float)


def assert_fits(page):
    """At a laptop's width and a phone's, each picture is drawn for the room that it has."""
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        misfits = """() => [...document.querySelectorAll("figure > svg")].filter(
          (svg) => Math.abs(svg.getAttribute("width") - svg.parentNode.clientWidth) > 1).length"""
        deadline = time.monotonic() + 30
        while page.evaluate(misfits):
            assert time.monotonic() < deadline
            page.wait_for_timeout(20)
        assert page.evaluate("document.documentElement.scrollWidth") == width
    charts = page.locator("body").evaluate(
        """body => [...body.querySelectorAll("svg")].map((svg) => svg.outerHTML).join()"""
    )
    assert "NaN" not in re.sub(r'base64,[^"]*', "", charts)  # any letters occur in a picture


def test_evoked_responses_and_their_bands_are_the_tables(visit, cleaned, tmp_path):
    page = visit(es.epoch_files(cleaned, tmp_path, reject=None).folder)
    responses = section(page, "Evoked responses")
    assert responses.locator("figure").count() == 3  # Fz, Cz and Pz
    responses.get_by_label("Channel").select_option("O1")
    assert "left (3 subjects)" in responses.locator("figure").text_content()
    own = pd.read_csv(tmp_path / "group_averages.csv").query("channel == 'O1'")
    own = own[own["condition"] == "left"]
    line, band = (heights_of(responses.locator(kind).first) for kind in (".line", ".band"))
    gain, zero = np.polyfit(own["mean_uv"], line, 1)
    upper = own["mean_uv"] + stats.t.ppf(0.975, 2) * own["standard_error_uv"]
    assert gain < 0
    np.testing.assert_allclose(line, zero + gain * own["mean_uv"], atol=0.1)
    np.testing.assert_allclose(band[: len(own)], zero + gain * upper, atol=0.2)
    with page.expect_download() as saving:
        responses.get_by_role("link", name="Save").click()
    assert saving.value.path().read_text().startswith('<svg xmlns="http://www.w3.org/2000/svg"')
    assert_fits(page)


def test_alpha_is_mapped_at_the_back(visit, cleaned, tmp_path):
    page = visit(es.spectra_files(cleaned, tmp_path).folder)
    assert section(page, "Group spectra").locator(".line").count() == 3
    maps = section(page, "Scalp maps")
    assert maps.locator("figure").count() == 13
    image = maps.locator("figure", has_text="alpha, relative").locator("image").first
    front, back = (sum(image.evaluate(COLOUR_AT, [0.5, y])) for y in (0.2, 0.85))
    assert front > back + 150  # more is darker
    assert_fits(page)


def test_a_file_has_all_channels_and_its_blinks_at_the_front(visit, cleaned):
    [path] = es.write_file_reports(cleaned, "s1", at=25)
    page = visit(cleaned)
    page.get_by_role("link", name="s1.edf").click()
    assert page.url == path.as_uri()
    traces = section(page, "Before and after")
    assert traces.locator("option:checked").text_content().startswith("20-30 s")
    traces.get_by_role("button", name="Next").click()
    assert traces.locator("option:checked").text_content().startswith("30-35 s")
    both, removed = (traces.locator("figure").nth(k).locator(".line") for k in (0, 1))
    assert (both.count(), removed.count()) == (38, 19)
    before = es.read(cleaned.parent / "in/s1.edf").data[0, 7500:]
    after = es.read(cleaned / "s1_raw.fif").data[0, 7500:]
    gain = np.polyfit(before, heights_of(both.first), 1)[0]
    for line, x in [(both.first, before), (both.nth(1), after), (removed.first, before - after)]:
        assert np.ptp(heights_of(line) - gain * x) < 0.15
    eyes = page.locator("figure", has_text="Eyes").locator("image").first
    front, back = (eyes.evaluate(COLOUR_AT, [0.5, y]) for y in (0.15, 0.85))
    assert front[0] > front[2] + 80 > back[0] - back[2] + 80 > 0
    assert_fits(page)


def test_names_stay_text_and_channels_without_places_get_bars(visit, recording, tmp_path):
    x, name = recording.data[:3].copy(), HOSTILE.replace("/", "") + "#?.npz"
    x[1, 1400:1500], x[2] = np.nan, 0
    events = [(1, 3, HOSTILE), (7, 3, HOSTILE), (9, 1, f"remaining/{HOSTILE}")]
    own = replace(recording, data=x, ch_names=[HOSTILE, "<!--", "dead"], events=events)
    es.write(own, tmp_path / "in" / name)
    out = es.clean_files(tmp_path / "in", tmp_path / "out", "butterworth", format="npz").folder
    places = [*es.write_file_reports(out, "*")]
    places += [
        run(out, tmp_path / run.__name__).folder for run in (es.spectra_files, es.epoch_files)
    ]
    for place in places:
        page = visit(place)
        assert page.locator("img").count() == 0
        assert HOSTILE in page.locator("rect title").first.text_content()
        assert_fits(page)
    page = visit(out)
    page.get_by_role("link", name=name).click()
    assert page.locator("h1").text_content() == name
    for table in tmp_path.glob("*_files/*.csv"):
        assert not re.search(r'(?m)(^|,)"?=', table.read_text())
