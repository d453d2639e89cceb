import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import eegsieve as es

HOSTILE = "=<img src=x onerror=1>$\\frac$"
RUNS = {
    "clean": lambda inputs, out: es.clean_files(inputs, out),
    "decompose": lambda inputs, out: es.decompose_files(inputs, out, "dwt"),
    "compare": lambda inputs, out: es.compare(inputs, ["swt", "fir"], out, ground_truth=True),
}


@pytest.mark.parametrize("command", RUNS)
def test_the_page_stands_alone_and_names_stay_text(command, recording, tmp_path):
    data = recording.data[[9, 13, 14]] * [[1], [1], [0]]
    data[0, 1400:1500] = np.nan
    es.write(
        replace(recording, data=data, ch_names=[HOSTILE, "P3", "<b>dead"]),
        tmp_path / f"in/{HOSTILE}.npz",
    )
    (tmp_path / "in/<script>.edf").write_text("broken")
    result = RUNS[command](tmp_path / "in", tmp_path / "out")
    assert len(result.failed) == 1
    page = es.write_report(result.folder).read_text()
    assert not re.search(r"<img src=x|<script>\.edf|<b>|https?:|<link| src=\"(?!data:)", page)
    assert page.count('src="data:image/png') == page.count("<img") >= 2
    assert page.index('class="verdict') < page.index("&lt;script&gt;.edf")
    assert "&lt;b&gt;dead" in page
    for table in result.folder.glob("*.csv"):
        cells = pd.read_csv(table).select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()
        assert not any(str(cell).startswith("=") for cell in cells)


def test_notes_of_one_kind_share_a_row(tmp_path):
    for seed in range(50):
        x = np.random.default_rng(seed).normal(0, 20, 300)
        es.write(es.Recording(x, 100, gaps=[100 + seed]), tmp_path / f"in/{seed}.npz")
    page = es.write_report(
        es.clean_files(tmp_path / "in", tmp_path / "out", "dwt").folder
    ).read_text()
    assert page.count("The recording has 1 gap(s)") == 1
    assert "and 47 more" in page


def test_public_figures_carry_units(recording):
    signals = {"before": recording.data, "after": es.clean(recording).data}
    found = es.vmd(recording.data[0], sfreq=250)
    figures = {
        "\u00b5V apart": es.plot.traces(signals, 250, recording.ch_names),
        "(Hz)": es.plot.spectra(signals, 250),
        "\u00b5V\u00b2": es.plot.band_power(signals, 250),
        "Time (s)": es.plot.modes(found.modes, 250, found.frequencies),
        "SNR (dB)": es.plot.per_subject({"a": [1, 2, np.inf]}, "SNR (dB)"),
    }
    for unit, figure in figures.items():
        figure.savefig(io.BytesIO(), dpi=20)
        assert unit in figure.axes[0].get_xlabel() + figure.axes[0].get_ylabel()
