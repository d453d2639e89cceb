"""Runs the examples of the README and the docs."""

import re
import shlex

import numpy as np
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Blocks marked bash need more than this package and the demo, and are not run."""
    return re.findall(r"(?ms)^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::eegsieve.features.FeatureWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    full_length = simulation.subject
    monkeypatch.setattr(simulation, "subject", lambda seed, **rest: full_length(seed, 24, **rest))
    if not any("eegsieve demo" in code for _, code in examples(page)):
        simulation.write_cohort(tmp_path / "demo-output/raw")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            assert es.Recipe.from_toml(code).steps
        else:
            for line in code.splitlines():
                assert cli(*shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_listed():
    listed = set(re.findall(r"\w+", (ROOT / "docs/python.md").read_text(encoding="utf-8")))
    for module in (es, es.metrics, es.features, es.plot, es.nn):
        assert {name for name in module.__all__ if getattr(module, name)} <= listed


def test_the_training_tutorial_runs_on_the_motor_imagery(data, tmp_path, monkeypatch):
    """With fewer steps, which still leave a trace in `alpha`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "motor_imagery").symlink_to(data / "motor_imagery")
    page = (ROOT / "docs/tutorials/training.md").read_text(encoding="utf-8")
    code, names = "".join(re.findall(r"(?ms)^```py\n(.*?)^```", page)), {}
    exec(code.replace("n_steps=100", "n_steps=3"), names)
    assert (len(names["trials"]), len(names["scores"])) == (135, 36)
    assert 0.01 < abs(names["network"].front.alpha / 2000 - 1) < 0.2


def test_the_results_tutorial_runs_on_the_motor_imagery(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "motor_imagery").symlink_to(data / "motor_imagery")
    page, names = (ROOT / "docs/tutorials/results.md").read_text(encoding="utf-8"), {}
    for line in "".join(re.findall(r"(?ms)^```bash\n(.*?)^```", page)).splitlines():
        assert cli(*shlex.split(line)[1:]) == 0, line
    exec("".join(re.findall(r"(?ms)^```py\n(.*?)^```", page)), names)
    shown = np.array(re.findall(r"\(T\d\) \| (\d+) \| (\d+)", page), float)
    measured = names["table"].pivot_table("alpha_power", "condition", "channel")[:3]
    np.testing.assert_allclose(measured, shown, rtol=0.02)
    assert "Epochs were cut from -0.2 to 0.8 s" in (tmp_path / "evoked/methods.txt").read_text()
