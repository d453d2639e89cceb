import json

import pandas as pd
import pytest

import eegsieve as es
from support import cli


def test_each_value_scores_as_its_own_recipe_does(recording):
    result = es.compare(recording, ["savgol", "wiener"], vary={"savgol.window": [11, 47, 11]})
    sweep = result["sweep"]
    assert sweep["value"].tolist() == [11, 47]
    narrow = es.Recipe.load("savgol").with_settings({"savgol.window": 11})
    alone = es.compare(recording, [narrow], ground_truth=True)["ranking"].set_index("recipe")
    assert sweep["time_error"][0] == pytest.approx(alone["time_error"]["savgol"])
    assert sweep["untouched"][0] == pytest.approx(alone["time_error"]["untouched"])
    assert sweep["harm"][0] < sweep["harm"][1]
    assert "wiener" in result["ranking"]["recipe"].tolist()
    drawn = es.plot.sweep(sweep).axes[0].lines[0].get_ydata()
    assert drawn.tolist() == sweep["time_error"].tolist()


def test_the_command_sweeps_words_and_numbers_and_reports_the_best(cohort, tmp_path):
    flags = ["--vary", "wavelet_denoise.threshold=sure,4.5", "--vary", "wavelet_denoise.level=2,3"]
    assert (
        cli("compare", cohort / "a/one.edf", "-o", tmp_path / "o", "--recipe", "dwt", *flags) == 0
    )
    sweep = pd.read_csv(tmp_path / "o/sweep.csv")
    assert sweep["value"].tolist() == ["sure", "4.5", "2", "3"]
    best = sweep["value"][sweep["time_error"][:2].idxmin()]
    page = (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert f"least at wavelet_denoise.threshold = {best}." in page


def test_a_step_names_its_recipe_if_none_is_given(recording):
    assert es.compare(recording, vary={"savgol.order": [2]})["sweep"]["base"].tolist() == ["savgol"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"savgl.window": [11]}, "Did you mean 'savgol'"),
        ({"savgol.windo": [11]}, "Did you mean 'window'"),
        ({"savgol.window": [11, 12]}, "must be odd"),
        ({"savgol.window": 11}, "needs a list of values"),
    ],
)
def test_errors(vary, message, recording):
    with pytest.raises(ValueError, match=message):
        es.compare(recording, ["savgol"], vary=vary)


def test_a_folder_whose_recipes_name_no_solver_takes_the_same_study(recording, tmp_path):
    es.compare(recording, ["vmd"], tmp_path)
    path = tmp_path / "manifest.json"
    manifest = json.loads(path.read_text())
    recipes = manifest["settings"]["recipes"]
    assert 'solver = "admm"\n' in recipes["vmd"]
    recipes["vmd"] = recipes["vmd"].replace('solver = "admm"\n', "")
    path.write_text(json.dumps(manifest))
    assert not es.compare(recording, ["vmd"], tmp_path).failed
