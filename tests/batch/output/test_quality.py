from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import cli, write_troubled_cohort


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    return write_troubled_cohort(tmp_path_factory.mktemp("troubled"))


def quality_of(folder):
    table = pd.read_csv(folder / "quality.csv", index_col="file", dtype={"reason": str})
    return table.fillna({"reason": ""})


def test_each_trouble_is_flagged_with_its_reason(troubled, tmp_path, capsys):
    assert cli("clean", troubled, "-o", tmp_path, "--no-report") == 0
    table = quality_of(tmp_path)
    assert table["reason"].drop(["moving.npz", "nameless.npz"]).to_dict() == {
        "fine.npz": "",
        "noisy.npz": "interpolated: C3, P4",
        "short.npz": "skipped: find_bad_channels, pops, muscle, eyes, tension, heart",
        "volts.npz": "the unit seems wrong",
    }
    assert table.loc["moving.npz", "reason"].startswith("large artifacts remain in")
    assert {"bad channels: Ch4", "skipped: eyes"} <= set(
        table.loc["nameless.npz", "reason"].split("; ")
    )
    assert table["flagged"].tolist() == [False] + [True] * 5
    assert (
        table.loc["noisy.npz", ["bad_channels", "interpolated_channels"]].tolist() == ["C3; P4"] * 2
    )
    assert "5 file(s) need a look" in capsys.readouterr().out


def test_the_shares_are_those_of_the_events(troubled, tmp_path):
    run = es.clean_files(troubled / "moving.npz", tmp_path)
    row, result = quality_of(tmp_path).iloc[0], es.read(tmp_path / run.files[0].output)
    time = np.arange(result.n_times) / result.sfreq
    masks = {}
    for column, prefix in (("changed_share", "removed/"), ("remaining_share", "remaining/")):
        own = [event for event in result.events if event.label.startswith(prefix)]
        masks[prefix] = np.any([(time >= e.onset) & (time < e.onset + e.duration) for e in own], 0)
        assert row[column] == pytest.approx(masks[prefix].mean(), abs=0.005)
    assert masks["remaining/"][(time > 11) & (time < 15)].all()
    assert not masks["remaining/"][time > 20].any()
    assert "remaining/large" in pd.read_csv(tmp_path / "artifacts.csv")["label"].tolist()


@pytest.mark.parametrize(("sfreq", "frequency"), [(250, 50), (500, 60), (125, 60), (250, None)])
def test_mains_is_measured_in_microvolts(sfreq, frequency, tmp_path):
    x = simulation.brain(30 * sfreq, sfreq, np.random.default_rng(0))
    x += 20 * np.sqrt(2) * np.sin(2 * np.pi * (frequency or 0) / sfreq * np.arange(x.shape[1]))
    es.write(es.Recording(x, sfreq, simulation.CHANNELS), tmp_path / "in/x.npz")
    size = 20 if frequency else 0
    for recipe, left in (("clinical", 0), (es.steps.Detrend(), size)):
        row = quality_of(
            es.clean_files(tmp_path / "in", tmp_path / "out", recipe, overwrite=True).folder
        ).iloc[0]
        assert np.nan_to_num(row["mains_hz"]) == (frequency or 0)
        assert row[["mains_before_uv", "mains_after_uv"]].tolist() == pytest.approx(
            [size, left], abs=0.5
        )
        assert row["reason"] == "20 uV of mains remain" * bool(left)


def test_a_scrap_between_gaps_or_a_lone_channel_is_no_reason(tmp_path):
    whole = simulation.subject(0, seconds=60)
    es.write(replace(whole, gaps=[100]), tmp_path / "in/gap.npz")
    es.write(whole.pick(["O1"]), tmp_path / "in/lone.npz")
    table = quality_of(es.clean_files(tmp_path / "in", tmp_path / "out").folder)
    assert table["skipped"].str.contains("eyes").all()
    assert not table["flagged"].any()
