"""The whole `clean` command against an MNE script. Both start cold and have every core."""

import shutil
import sys
from functools import cache, partial
from pathlib import Path

import edfio
import mne
import numpy as np
import pybv
import pytest
from scipy.signal import resample_poly

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.workloads import relative_error
from racing import timed_clean, timed_process

SCRIPTS = Path(__file__).with_name("scripts")
N_FILES, HOUR, ROUNDS = 108, 1_800_000, 2
TITLES = {"cohort": "108 files of 64 x 20,000", "night": "64 x 1,800,000", "one": "64 x 20,000"}
TARGETS = {
    "cohort": {"butterworth": 3, "vmd": 0.8, "auto": 0.9},
    "night": {"butterworth": 3, "vmd": 1.2, "auto": 0.9},
    "one": {"butterworth": 3},
}
gigabytes = "{:.2f} GB".format
mne.set_log_level("error")


def write_short(source, stem, format):
    if format == "EDF":
        shutil.copy(source, stem.with_suffix(".edf"))
        return
    raw = mne.io.read_raw(source, preload=True)
    if format == "FIF":
        raw.save(f"{stem}_raw.fif")
    elif format == "BDF":
        raw.export(stem.with_suffix(".bdf"))
    else:
        pybv.write_brainvision(
            data=raw.get_data(), sfreq=raw.info["sfreq"], ch_names=raw.ch_names,
            fname_base=stem.name, folder_out=stem.parent, fmt="binary_int16",
        )  # fmt: skip


def write_long(sources, path, n_times):
    """The short recordings end to end at 500 Hz, repeated."""
    raws = [mne.io.read_raw(source) for source in sources]
    rows = resample_poly(np.hstack([raw.get_data() * 1e6 for raw in raws]), 25, 8, axis=1)
    signals = [
        edfio.EdfSignal(np.resize(row, n_times), 500, label=name, physical_dimension="uV")
        for row, name in zip(rows, raws[0].ch_names, strict=True)
    ]
    edfio.Edf(signals).write(path)


@pytest.fixture(scope="module")
def sources(data):
    runs = (data.glob(f"motor_imagery/S00?R{run}.edf") for run in ("04", "08", "12"))
    return sorted(path for paths in runs for path in paths)


@pytest.fixture(scope="module")
def inputs(sources, tmp_path_factory):
    root = tmp_path_factory.mktemp("inputs")

    @cache
    def folder_of(work, format):
        (folder := root / f"{work}-{format}").mkdir()
        if work == "night":
            write_long(sources, folder / "s0.edf", HOUR)
        for index in range({"cohort": N_FILES, "one": 1}.get(work, 0)):
            write_short(sources[index % len(sources)], folder / f"s{index}", format)
        return folder

    yield folder_of
    shutil.rmtree(root)


@pytest.fixture
def out(tmp_path):
    yield tmp_path / "out"
    shutil.rmtree(tmp_path)


def best(run):
    return min(run() for _ in range(ROUNDS))


def script(name, folder, out, *words):
    return best(partial(timed_process, [sys.executable, SCRIPTS / name, folder, out, *words], out))


def band_pass_error(folder, out):
    """Of a few channels of the first file, against MNE's reader and SciPy's filter."""
    [source] = (path for path in folder.glob("s0[._]*") if path.suffix not in (".eeg", ".vmrk"))
    raw, rows = mne.io.read_raw(source), [0, 37, 63]
    expected = ref.butterworth(raw.get_data(rows), raw.info["sfreq"], 0.5, 40)
    return relative_error(mne.io.read_raw(out / "s0_raw.fif").get_data(rows), expected)


@pytest.mark.parametrize("work", TITLES)
def test_recipes(work, inputs, out, race):
    folder = inputs(work, "EDF")
    (peer, peer_peak), floor = (
        script("with_mne.py", folder, out, "fif"),
        script("widen.py", folder, out)[0],
    )
    for recipe, target in TARGETS[work].items():
        seconds, peak = best(partial(timed_clean, folder, out, "--recipe", recipe, "--no-report"))
        error = band_pass_error(folder, out) if recipe == "butterworth" else None
        race.record(
            f"`{recipe}`, {TITLES[work]}", seconds, {"MNE script": peer}, floor, error, target
        )
        if work == "night":
            race.limit(
                f"`{recipe}`, {TITLES[work]}, peak memory", peak / 1e9, peer_peak / 1e9, gigabytes
            )
    if work == "one":
        seconds = best(partial(timed_clean, folder, out, "--recipe", "butterworth"))[0]
        race.record("The same, with the report", seconds, {"MNE script": peer}, target=1)


@pytest.mark.parametrize(
    ("given", "written"), [("BDF", "fif"), ("BrainVision", "fif"), ("FIF", "fif"), ("EDF", "edf")]
)
def test_formats(given, written, inputs, out, race):
    folder, flags = inputs("cohort", given), ("--recipe", "butterworth", "--no-report")
    peer = script("with_mne.py", folder, out, written)[0]
    seconds = best(partial(timed_clean, folder, out, *flags, "--format", written))[0]
    error = band_pass_error(folder, out) if written == "fif" else None
    work = f"`butterworth`, 108 files, {given} to {written.upper()}"
    race.record(work, seconds, {"MNE script": peer}, error=error)


@pytest.mark.parametrize("recipe", ["butterworth", "auto"])
def test_from_python(recipe, inputs, out, race):
    folder = inputs("cohort", "EDF")
    call = "import sys, eegsieve; eegsieve.clean_files(*sys.argv[1:])"
    seconds = best(partial(timed_process, [sys.executable, "-c", call, folder, out, recipe], out))[
        0
    ]
    work = f"`{recipe}`, 108 files, by `clean_files` in a script"
    race.record(work, seconds, {"MNE script": script("with_mne.py", folder, out, "fif")[0]})


@pytest.mark.parametrize("recipe", ["auto", "fir-swt-sphara", "vmd"])
def test_a_small_bound(recipe, inputs, out, race):
    seconds, peak = timed_clean(
        inputs("night", "EDF"), out, "--recipe", recipe, "--max-memory", "500MB"
    )
    work = f"`{recipe}`, {TITLES['night']}, `--max-memory 500MB` ({seconds:.0f} s)"
    race.limit(work, peak / 1e9, 0.8, gigabytes)


def test_emd_on_an_hour(inputs, out, race):
    seconds = timed_clean(inputs("night", "EDF"), out, "--recipe", "cbaemd", "--no-report")[0]
    race.limit(f"`cbaemd`, {TITLES['night']}", seconds, 120)


def test_eight_hours(sources, out, race):
    write_long(sources, path := out.with_name("night.edf"), 8 * HOUR)
    flags = ("--recipe", "auto", "--max-memory", "2GB")
    seconds, peak = timed_clean(path, out, *flags)
    work = f"`auto`, 64 x 8 h at 500 Hz, `--max-memory 2GB` ({seconds:.0f} s)"
    race.limit(work, peak / 1e9, 2.3, gigabytes)
    written = mne.io.read_raw(out / "night_raw.fif")
    assert written.n_times == 8 * HOUR
    # The input repeats, and so does the output outside episodes and below mains and muscle.
    period = sum(es.read(source).n_times for source in sources) * 25 // 8
    is_quiet = np.ones(written.n_times, dtype=bool)
    for onset, duration in zip(
        written.annotations.onset, written.annotations.duration, strict=True
    ):
        is_quiet[max(round(500 * (onset - 1)), 0) : round(500 * (onset + duration + 1))] = False
    spans = [slice(k * period, (k + 1) * period) for k in (1, 8 * HOUR // period - 2)]
    both = is_quiet[spans[0]] & is_quiet[spans[1]]
    parts = (written.get_data(start=s.start, stop=s.stop) for s in spans)
    early, late = (es.butterworth(x, 500, None, 6)[:, both] for x in parts)
    assert both.any()
    assert relative_error(late, early) < 1e-2

    path.unlink()
    write_long(sources, path, 8 * HOUR // 10)
    ratio = seconds / timed_clean(path, out, *flags)[0]
    race.limit("The same, time over that of a tenth of the length", ratio, 12, "{:.1f}x".format)
