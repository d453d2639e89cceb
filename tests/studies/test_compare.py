import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eegsieve as es
from eegsieve.studies import simulation, statistics
from support import NAMES


def test_tables_hold_what_their_columns_say(cohort, tmp_path):
    result = es.compare(cohort, ["butterworth", "wiener", "savgol"], tmp_path / "out")
    raw = es.read(cohort / "b/two.edf").data
    filtered, smoothed = es.clean(raw, "butterworth", 250), es.clean(raw, "wiener", 250)
    rows = result["channels"].query("file == 'b/two.edf' and recipe == 'wiener' and group == 'b'")
    np.testing.assert_allclose(rows["fidelity_snr"], es.metrics.snr(raw, smoothed))
    np.testing.assert_allclose(rows["last_stage_fidelity_mae"], es.metrics.mae(filtered, smoothed))
    np.testing.assert_allclose(
        rows["alpha_power_after"], es.metrics.band_power(smoothed, 250)[:, 2]
    )

    wide = result["subjects"].pivot(index="file", columns="recipe", values="sd")
    assert wide["wiener"]["b/two.edf"] == pytest.approx(smoothed.std(axis=1).mean())
    summary = result["summary"].set_index(["group", "recipe", "metric"])
    assert list(summary.loc["a", "savgol", "sd"]) == pytest.approx(
        [wide["savgol"][:2].mean(), wide["savgol"][:2].std(), 2]
    )
    test = (
        result["tests"].query("group == 'all' and metric == 'sd' and recipe_a == 'wiener'").iloc[0]
    )
    theirs = stats.ttest_rel(wide["wiener"], wide["savgol"])
    assert [test["t"], test["p_t"], test["cohens_d"]] == pytest.approx([*theirs[:2], theirs[0] / 2])
    assert test["p_wilcoxon"] == pytest.approx(
        stats.wilcoxon(wide["wiener"], wide["savgol"]).pvalue
    )
    assert len(pd.read_csv(tmp_path / "out/stages.csv")) == 4 * 19 * 5


def test_holm():
    np.testing.assert_allclose(
        statistics.holm([0.04, np.nan, 0.01, 0.03, 0.6]), [0.09, np.nan, 0.04, 0.09, 0.6]
    )


def test_the_truth_favours_the_recipe_that_removes_artifacts(eeg):
    recording = es.Recording(eeg, 500, NAMES)
    ranking = es.compare([recording], ["savgol", "auto"], ground_truth=True)["ranking"].set_index(
        "recipe"
    )
    assert list(ranking.index) == ["auto", "untouched", "savgol"]
    assert ranking["harm"]["untouched"] == 0
    assert ranking["time_error"]["auto"] < 0.2 * ranking["time_error"]["untouched"]


def test_a_recordings_own_artifacts_do_not_count_against_their_removal():
    ranking = es.compare({"raw": simulation.subject(1)}, ["auto", "vmd-paper"], ground_truth=True)[
        "ranking"
    ]
    assert ranking["recipe"][0] == "auto"


@pytest.mark.parametrize(
    ("study", "count"), [("wardana2025", 2), ("melinda", 3), ("syiva", 4), ("elshekhdri", 9)]
)
def test_each_study_in_one_word(study, count, recording):
    result = es.compare(recording, study=study)
    assert (len(result["subjects"]), result.failed) == (count, [])
