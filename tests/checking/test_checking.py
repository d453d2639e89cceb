import json
import re
import sys
from dataclasses import replace

import pytest

import eegsieve as es
from eegsieve.backends.native import NativeBackend
from eegsieve.checking import bench
from eegsieve.methods.artifacts import eyes
from eegsieve.methods.artifacts.block import Decision
from fake_gpu import fake_gpu
from support import cli


def test_verify_passes_on_a_file(bci2000_file):
    table = es.verify(bci2000_file)
    assert set(table["status"]) == {"ok"}
    peers = {"SciPy", "vmdpy", "PyWavelets", "SpharaPy", "BCI2kReader", "modewise"}
    assert peers <= set(table["reference"])
    assert {"native", "torch cpu"} <= set(table["backend"])
    assert {f"recipe {name}" for name in es.Recipe.names()} <= set(table["method"])


@pytest.mark.parametrize(
    ("fault", "method"),
    [({"alpha": 2001.0}, "vmd"), ({"tol": 2e-6}, "vmd relative stop,vmd absolute stop")],
)
def test_verify_catches_a_broken_vmd_without_vmdpy(fault, method, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "vmdpy", None)
    call = ["verify", "--method", method, "--backend", "native"]
    assert cli(*call) == 0
    assert re.search(r"NumPy(.|\n)*Hardware: .* cores", capsys.readouterr().out)
    original = NativeBackend.vmd
    monkeypatch.setattr(
        NativeBackend, "vmd", lambda *given: original(*given[:-1], replace(given[-1], **fault))
    )
    assert cli(*call) == 1
    assert capsys.readouterr().err.count("in float64") == len(method.split(","))


def test_verify_catches_an_auto_that_leaves_the_blinks(monkeypatch):
    monkeypatch.setattr(eyes, "decide", lambda *_: Decision())
    assert set(es.verify(methods=["recipe auto"])["status"]) == {"MISS"}


def test_verify_covers_each_gpu_and_reports_one_that_fails(monkeypatch):
    methods = ["recipe fir-swt-sphara", "recipe auto", "vmd relative stop"]
    with fake_gpu(monkeypatch):
        table = es.verify(methods=methods, device="cuda")
    assert (set(table["backend"]), set(table["status"])) == ({"torch cuda:0"}, {"ok"})
    with fake_gpu(monkeypatch, capacity=0), pytest.warns(UserWarning, match="failed on torch cuda"):
        assert set(es.verify(methods=methods[:1], device="cuda")["status"]) == {"MISS"}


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


@pytest.mark.parametrize("gain", [1, 1.001])
def test_verify_checks_the_edf_reader(gain, recording, tmp_path, monkeypatch):
    def read(path):
        found = es.read(path)
        found.data[3] *= gain
        return found

    monkeypatch.setattr("eegsieve.checking.verify.read_quietly", read)
    es.write(recording, tmp_path / "x.edf")
    row = es.verify(tmp_path / "x.edf", methods=["notch"], backend="native").iloc[0]
    assert (row["reference"], row["status"]) == ("edfio", "ok" if gain == 1 else "MISS")


def test_the_break_even_of_a_card(monkeypatch):
    """It is 0.2 s quicker at one shape, and slower at the other."""
    seconds = {"native": [0.3, 0.3], "torch cpu": [1, 1], "torch cuda:0": [0.1, 0.4]}

    def measure(work, x, expected, name, compute):
        yield [work.name, name, x.dtype.name, *x.shape, 1, seconds[name][len(x) - 1], 0, 0]

    monkeypatch.setattr(bench, "_measure", measure)
    monkeypatch.setattr(bench, "_starting_seconds", lambda device: 3.6)
    with fake_gpu(monkeypatch):
        table = es.bench(["notch"], [(1, 1000), (2, 1000)])
    found = table.dropna(subset="break_even_channel_hours")
    assert set(found["backend"]) == {"torch cuda:0"}
    assert found["break_even_channel_hours"].tolist() == pytest.approx(
        [0.02] * 2 + [float("inf")] * 2
    )
