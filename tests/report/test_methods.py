import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.recipes.engine.step import settings_of
from eegsieve.report.methods import steps
from eegsieve.report.methods.references import REFERENCES, cited_in
from eegsieve.studies import simulation

KINDS = [getattr(es.steps, name) for name in es.steps.__all__]
STEPS = [kind for kind in KINDS if issubclass(kind, es.steps.Step) and kind is not es.steps.Step]


def methods_of(result):
    assert not result.failed
    page = es.write_report(result.folder).read_text()
    paragraph, *references, _ = (result.folder / "methods.txt").read_text().split("\n\n")
    assert paragraph[:60] in page
    assert references == cited_in(paragraph)
    assert set(re.findall(r"[(; ]([^();]+, \d{4})\)", paragraph.replace("(after ", "("))) <= {
        *REFERENCES
    }
    return paragraph


@pytest.mark.parametrize("kind", STEPS, ids=lambda kind: kind.name)
def test_every_setting_of_every_step_shows(kind):
    def words(step):
        return " ".join(steps.sentences_of(es.Recipe([step])))

    usual = kind()
    assert words(usual).endswith(".")
    for name, value in settings_of(usual).items():
        if isinstance(value, bool | int | float):
            other = (not value) if isinstance(value, bool) else value + 2 * type(value)(1)
            other = 0.5 if name in ("max_bad", "power", "min_energy") else other
            other = -1.0 if (kind.name, name) == ("scale_range", "low") else other
            assert words(replace(usual, **{name: other})) != words(usual), name


def test_a_paper_is_cited_only_for_its_own_steps():
    for name in es.Recipe.names():
        recipe = es.Recipe.load(name)
        assert len(cited_in(steps.title_of(recipe))) == bool(
            re.search(r"\d\)$", recipe.description)
        )
    changed = es.Recipe.load("vmd").with_settings({"butterworth.h_freq": 30})
    assert steps.title_of(changed) == 'a variant of its recipe "vmd"'


def test_its_counts_are_the_tables(tmp_path):
    for seed in range(2):
        recording = simulation.subject(seed, seconds=30)
        recording.data[5] *= seed
        es.write(recording, tmp_path / f"in/{seed}.edf")
    result = es.clean_files(tmp_path / "in", tmp_path / "out")
    text = methods_of(result)
    labels = pd.read_csv(tmp_path / "out/artifacts.csv")["label"].value_counts()
    for part in (
        f"2 EEG recordings (1 minute in all; 19 channels at 250 Hz) with eegsieve {es.__version__}",
        f"{labels['removed/eye']} eye episodes",
        "bad channels was 0.5 (range 0-1). That of interpolated ones was 0.5 (range 0-1).",
        "mains in 2 of 2 recordings",
        "Perrin et al., 1989",
    ):
        assert part in text

    text = methods_of(es.epoch_files(result.folder, tmp_path / "epochs", reject=90))
    kept = pd.read_csv(tmp_path / "epochs/trials.csv")["n_kept"].sum()
    for part in ("had been cleaned", "Perrin", "exceeded 90 \u00b5V", f"{kept} were kept", "Luck"):
        assert part in text
    assert "Jas" not in text
    text = methods_of(es.spectra_files(tmp_path / "in", tmp_path / "spectra", "fir", segment=3))
    for part in ("Syiva", "801 taps", "Hann windows of 3 s", "Donoghue"):
        assert part in text


def test_what_did_not_run_is_not_claimed(noise, tmp_path):
    es.write(es.Recording(noise, 80), tmp_path / "x.npz")
    text = methods_of(es.clean_files(tmp_path / "x.npz", tmp_path / "auto"))
    assert "Episodes of" not in text
    assert "blinks and eye movements was skipped, wholly or in part, in 1 of 1 recording" in text
    text = methods_of(es.clean_files(tmp_path / "x.npz", tmp_path / "fir", "fir"))
    assert "A zero-phase notch" not in text
    assert "h_freq was lowered from 70 to 36 Hz" in text


def test_a_users_own_file_stays_and_ours_goes_with_its_results(cohort, tmp_path):
    out = es.clean_files(cohort / "a", tmp_path / "out", "savgol").folder
    es.write_report(out)
    es.clean_files(cohort / "a", out, "wiener", overwrite=True)
    assert not (out / "methods.txt").exists()
    (out / "methods.txt").write_text("Mine")
    es.clean_files(cohort / "a", out, "savgol", overwrite=True)
    assert "of your own, which was left as it is" in es.write_report(out).read_text()
    assert (out / "methods.txt").read_text() == "Mine"


@pytest.mark.parametrize("run", [es.spectra_files, es.epoch_files])
def test_a_run_without_any_result_still_has_a_page(run, tmp_path):
    x = np.random.default_rng(0).normal(0, 20, (2, 1000))
    es.write(es.Recording(x, 100, events=[(0, 10, "BAD"), (3, 3, "a")]), tmp_path / "in/x.npz")
    (tmp_path / "in/y.edf").write_text("broken")
    page = es.write_report(run(tmp_path / "in", tmp_path / "out").folder).read_text()
    assert "verdict warning" in page
    assert "1 more could not be processed" in page
