import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import eegsieve as es
from eegsieve.report.head import field_weights
from eegsieve.report.removed import Overlay
from support import NAMES, assert_close, cli


def test_known_sources_give_their_patterns_and_sizes(eeg):
    times, rng = np.arange(20_000) / 500, np.random.default_rng(0)
    eye, hum = rng.normal(size=(2, 19))
    blinks = 100 * np.exp(-(((times % 10 - 5) / 0.08) ** 2))
    marks = [es.Event(at - 0.3, 0.6, "removed/eye") for at in (5, 15, 25, 35)]
    after = es.Recording(eeg[:, :20_000], 500, NAMES, marks)
    added = np.outer(eye, blinks) + np.outer(hum, 10 * np.sqrt(2) * np.sin(100 * np.pi * times))
    overlay = Overlay(replace(after, data=after.data + added).pick(NAMES[::-1]), after)
    found = list(overlay.patterns(np.arange(19), 10))
    assert [each.kind for each in found] == ["Eyes", "Mains"]
    assert abs(np.corrcoef(found[0].field, eye)[0, 1]) > 0.9999
    assert_close(abs(found[1].field), 10 * abs(hum), 1e-6)


@pytest.mark.parametrize(("sfreq", "new_sfreq"), [(500, 200), (500, 128), (173.61, 250)])
def test_the_source_is_laid_over_a_resampled_output(sfreq, new_sfreq, eeg):
    source = es.Recording(es.butterworth(eeg[:3, :9000], sfreq, 1, 25), sfreq, NAMES[:3])
    result = es.clean(source, es.steps.Resample(new_sfreq=new_sfreq))
    assert_close(*Overlay(source, result).span(1001, 700), 0.01)


def test_the_field_is_scipys():
    points, places, values = (np.random.default_rng(0).normal(size=s) for s in ((9, 2), (5, 2), 9))
    places += 0.1
    *weights, level = field_weights(points, values)
    expected = RBFInterpolator(points, values, kernel="linear", smoothing=1e-6)(places)
    assert_close(level + np.linalg.norm(places[:, None] - points, axis=2) @ weights, expected)


@pytest.mark.parametrize("format", ["fif", "edf", "csv", "mat", "bids"])
def test_any_format_and_changed_channels(format, recording, tmp_path):
    np.save(tmp_path / "x.npy", recording.data[:5, :2000])
    steps = es.steps
    recipe = [steps.Crop(seconds=6), steps.Rereference(add="Cz"), steps.Resample(new_sfreq=100)]
    options = {"sfreq": 250, "ch_names": ["Fp1", "Fp2", "C3", "C4", "O1"], "format": format}
    out = es.clean_files(tmp_path / "x.npy", tmp_path / "out", recipe, **options).folder
    page = es.write_file_reports(out, "x.npy")[0].read_text()
    assert '"ends":[0.0,6.0]' in page
    assert "<option>Cz</option>" in page


def test_a_long_file_keeps_the_size_limit_and_any_moment(tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (64, 100_000)).astype(np.float32)
    events = [es.Event(173, 1, "removed/eye")]
    es.write(es.Recording(x, 250, events=events), tmp_path / "x_raw.fif")
    out = es.clean_files(tmp_path / "x_raw.fif", tmp_path / "out", "butterworth").folder
    [path] = es.write_file_reports(out, "x_raw.fif", at=333)
    assert 5e6 < path.stat().st_size < 10e6
    for text in ("<option>330-340 s<", "<option>170-180 s: eye<", "pass its time to --at"):
        assert text in path.read_text()


def test_pages_go_with_the_results_that_they_show(cohort, tmp_path, capsys):
    out, flags = tmp_path / "out", ["--recipe", "butterworth", "--no-report"]
    assert cli("clean", cohort, "-o", out, *flags) == 0
    assert cli("report", out, "--file", "one", "--file", "b/t*") == 0
    assert len(list(out.glob("pages/*/*.html"))) == 3
    assert es.spectra_files(out, tmp_path / "spectra").ignored == []

    os.utime(cohort / "a/one.edf", (0, 0))
    (cohort / "a/two.edf").rename(tmp_path / "away.edf")
    for words, message in [
        ([out, "--file", "a/one.edf"], "has changed since it was cleaned"),
        ([out, "--file", "a/two.edf"], "which is gone"),
        ([out, "--file", "three"], "No cleaned file is called 'three'. The folder has: a/one.edf"),
        ([out, "--file", "b/one.edf", "--at", 99], "must be from 0 to 12"),
        ([out, "--at", 3], "--at needs a --file"),
        ([tmp_path / "spectra", "--file", "one"], "is not an output folder of: clean"),
    ]:
        assert cli("report", *words) == 2
        assert message in capsys.readouterr().err
    assert cli("clean", cohort, "-o", out, *flags) == 0
    assert {path.parent.name for path in out.glob("pages/*/*.html")} == {"b"}
    assert cli("clean", cohort, "-o", out, *flags, "--overwrite") == 0
    assert not list(out.glob("pages/*/*.html"))
