import mne
import pandas as pd
import pytest

import eegsieve as es
from support import cli, run_python


def test_the_main_job(data, tmp_path, capsys):
    assert cli("clean", data / "bci2000", data / "rest", "-o", tmp_path, "--recipe", "vmd") == 0
    assert "7 of 7 files done" in capsys.readouterr().out
    raw = mne.io.read_raw_fif(tmp_path / "rest/Subject00_1_raw.fif", verbose="error")
    assert (len(raw.ch_names), raw.n_times) == (21, 91_000)
    assert len(pd.read_csv(tmp_path / "metrics.csv")) == 64 + 64 + 8 + 16 + 3 * 20
    assert (tmp_path / "report.html").exists()


def test_help_loads_nothing_heavy_and_a_native_run_no_torch(cohort, tmp_path):
    code = f"""
import contextlib, io, sys
from eegsieve.cli import main
def loaded(arguments, module):
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()): main(arguments)
    return module in sys.modules
run = ["clean", r"{cohort}", "-o", r"{tmp_path}/out", "--backend", "native", "--no-report"]
print(loaded(["--help"], "numpy"), loaded(run, "torch"))
"""
    assert run_python(code) == "False False"
    assert len(list(tmp_path.rglob("*.fif"))) == 4


def test_a_band_pass_loads_no_other_method(cohort, tmp_path):
    code = f"""
import sys, eegsieve as es
es.clean_files(r"{cohort}", r"{tmp_path}/out", "butterworth")
print([name for name in sys.modules if "decompositions" in name or "methods.artifacts" in name])
"""
    assert run_python(code) == "[]"


def test_auto_looks_for_a_driver_before_it_imports_torch():
    code = """
import sys
from eegsieve import backends
backends.select(device="auto")
print(("torch" in sys.modules) == backends._driver_loads())
"""
    assert run_python(code) == "True"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--recipe", "vdm"], "Did you mean 'vmd'"),
        (["--format", "xls"], "Unknown format"),
        (["--device", "cuda:99"], "not available"),
        (["--sfreq", "-1"], "sfreq must be above 0"),
        (["--unit", "feet"], "Unknown unit"),
        (["--max-memory", "lots"], "such as '4GB'"),
        (["--set", "notch.freq=60"], "Unknown step of recipe auto"),
        (["--threads", "0"], "n_threads"),
        (["--colour"], "No such option"),
        (["nowhere"], "No such file or folder: nowhere"),
    ],
)
def test_a_wrong_call_exits_with_2_and_leaves_no_trace(flags, message, cohort, tmp_path, capsys):
    assert cli("clean", cohort, "-o", tmp_path / "out", *flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_failed_file_exits_with_1_and_quiet_shows_only_that(cohort, tmp_path, capsys):
    (cohort / "bad.dat").write_bytes(b"\0\1\2")
    assert (
        cli("clean", cohort, "-o", tmp_path / "out", "--recipe", "swt", "--quiet", "--no-report")
        == 1
    )
    printed = capsys.readouterr()
    assert (printed.out, len(printed.err.splitlines())) == ("", 1)
    assert not (tmp_path / "out/report.html").exists()


def test_info_shows_the_problems(data, capsys):
    assert (
        cli("info", data / "openbci/OpenBCI-RAW-2023-11-02_17-04-23.txt", data / "bonn/Z/Z001.txt")
        == 1
    )
    printed = capsys.readouterr()
    for words in (
        "8 channels",
        "250 Hz, 1322 samples",
        "microvolts",
        "Railed",
        "Clipped",
        "Dropped packets",
    ):
        assert words in printed.out
    assert "--sfreq" in printed.err


def test_recipes_lists_them_and_prints_one_that_loads(capsys):
    assert cli("recipes") == 0
    assert [
        line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]
    ] == es.Recipe.names()
    assert cli("recipes", "fir", "--set", "notch.freq=60", "--set", "fir.edges=reflect") == 0
    steps = es.Recipe.from_toml(capsys.readouterr().out).steps
    assert (steps[1].edges, steps[2].freq) == ("reflect", 60)
