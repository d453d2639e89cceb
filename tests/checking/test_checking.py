import json

import pytest

import eegsieve as es
from eegsieve.backends.native import NativeBackend
from support import cli


def test_verify_passes_on_a_real_file(data):
    table = es.verify(data / "bci2000/eeg3_1.dat")
    assert set(table["status"]) == {"ok"}
    assert {"SciPy", "vmdpy", "PyWavelets", "SpharaPy", "BCI2kReader"} <= set(table["reference"])
    assert {"native", "torch cpu"} <= set(table["backend"])


@pytest.mark.parametrize("factor", [1 + 1e-8, float("nan")])
def test_verify_catches_a_broken_kernel(factor, monkeypatch, capsys):
    assert cli("verify", "--method", "notch,wiener") == 0
    original = NativeBackend.wiener
    monkeypatch.setattr(NativeBackend, "wiener", lambda *arguments: original(*arguments) * factor)
    assert cli("verify", "--method", "notch,wiener") == 1
    complaints = capsys.readouterr().err
    assert "Missed: wiener on native in float64" in complaints
    assert "Missed: notch" not in complaints


def test_bench_writes_a_table_json_and_a_plot(tmp_path, capsys):
    assert cli("bench", "-o", tmp_path, "--method", "fir", "--shape", "2x1000") == 0
    results = json.loads((tmp_path / "bench.json").read_text())["results"]
    assert {"SciPy", "native", "torch cpu"} <= {row["backend"] for row in results}
    for row in results:
        assert row["samples_per_second"] == pytest.approx(2000 / row["seconds"])
        assert row["error"] < 1e-6
    assert "channel_hours_per_second" in capsys.readouterr().out
    assert (tmp_path / "bench.png").read_bytes()[1:4] == b"PNG"
