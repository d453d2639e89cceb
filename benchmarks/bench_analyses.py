"""`spectra` and `epochs` against MNE scripts, and their parts against specparam and autoreject."""

import shutil
import sys
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from autoreject import get_rejection_threshold

import eegsieve as es
from eegsieve.checking.workloads import relative_error
from eegsieve.metrics._rejection import best_threshold, squared_errors
from racing import timed_process
from support import command

SCRIPTS = Path(__file__).with_name("scripts")
N_FILES, ROUNDS, TARGET = 108, 3, 3
mne.set_log_level("error")


@pytest.fixture(scope="module")
def runs(data):
    return sorted(path for run in ("04", "08", "12") for path in data.glob(f"motor*/*R{run}.edf"))


@pytest.fixture(scope="module")
def cleaned(runs, tmp_path_factory):
    root = tmp_path_factory.mktemp("analyses")
    (root / "in").mkdir()
    for index in range(N_FILES):
        shutil.copy(runs[index % len(runs)], root / f"in/s{index}.edf")
    yield es.clean_files(root / "in", root / "cleaned", "butterworth").folder
    shutil.rmtree(root)


def in_turns(commands, folder, rounds=ROUNDS):
    """The best seconds of each. Each fills the folder of its name."""
    times = [
        {name: timed_process(words(folder / name), folder / name)[0] for name, words in commands}
        for _ in range(rounds)
    ]
    return {name: min(each[name] for each in times) for name, _ in commands}


def ours(*words):
    return lambda out: command(*words, "-o", out, "--quiet")


def script(name, folder, *words):
    return lambda out: [sys.executable, SCRIPTS / name, folder, out, *words]


def both_tables(folder, name, keys):
    tables = [pd.read_csv(folder / side / name).set_index(keys) for side in ("ours", "mne")]
    return tables[0].loc[tables[1].index], tables[1]


def test_spectra(cleaned, tmp_path, race):
    quick = [("ours", ours("spectra", cleaned, "--no-report")), ("page", ours("spectra", cleaned))]
    seconds = in_turns([*quick, ("mne", script("spectra_with_mne.py", cleaned))], tmp_path)
    seconds |= in_turns([("fit", script("spectra_with_mne.py", cleaned, "fit"))], tmp_path, 1)
    own, theirs = both_tables(tmp_path, "spectra.csv", ["file", "condition", "channel"])
    error = relative_error(own[theirs.columns].to_numpy(), theirs.to_numpy())
    for title, side, peer in [
        ("`spectra`, against MNE and specparam", "ours", "fit"),
        ("The same, with our page", "page", "fit"),
        ("`spectra`, against MNE's band power alone", "ours", "mne"),
    ]:
        race.record(title, seconds[side], {"MNE script": seconds[peer]}, None, error, TARGET)

    fitted = pd.read_csv(tmp_path / "fit/spectra.csv").set_index(own.index.names).loc[own.index]
    for key in ("aperiodic_slope", "aperiodic_offset", "alpha_peak_hz"):
        print(key, (own[key] - fitted[key]).abs().quantile([0.5, 0.95, 1]).tolist())


@pytest.mark.parametrize("reject", ["auto", "400"])
def test_epochs(reject, cleaned, tmp_path, race):
    words = "epochs", cleaned, "--events", "T1,T2", "--reject", reject
    sides = [("ours", ours(*words, "--no-report")), ("page", ours(*words))]
    seconds = in_turns([*sides, ("mne", script("epochs_with_mne.py", cleaned, reject))], tmp_path)
    error = None
    if reject != "auto":
        own, theirs = both_tables(tmp_path, "trials.csv", ["file", "condition"])
        assert own["n_kept"].tolist() == theirs["n_kept"].tolist()
        pair = (mne.read_epochs(tmp_path / side / "s4-epo.fif") for side in ("ours", "mne"))
        error = relative_error(*(each.get_data() for each in pair))
    peers = {"MNE script": seconds["mne"]}
    race.record(f"`epochs --reject {reject}`", seconds["ours"], peers, None, error, TARGET)
    race.record("The same, with our page", seconds["page"], peers)


def test_thresholds(runs, data, race):
    """Prints what each keeps, and how far its mean is from the held-out medians."""
    sources = {path: ["T1", "T2"] for path in runs} | dict.fromkeys(data.glob("erp/*"))
    for recipe in ("butterworth", "auto"):
        seconds = np.zeros(2)
        for path, events in sources.items():
            epochs = es.make_epochs(es.clean(es.read(path), recipe), (-0.2, 0.8), events)
            x = epochs.data - epochs.data[..., : round(0.2 * epochs.sfreq)].mean(2, keepdims=True)
            for_mne = mne.EpochsArray(1e-6 * x, mne.create_info(x.shape[1], epochs.sfreq, "eeg"))
            moments = [time.perf_counter()]
            ranges = np.ptp(x, axis=2).max(axis=1)
            own = best_threshold(errors := squared_errors(x.reshape(len(x), -1), ranges), ranges)
            moments.append(time.perf_counter())
            theirs = 1e6 * get_rejection_threshold(for_mne, random_state=0, verbose=False)["eeg"]
            seconds += np.diff([*moments, time.perf_counter()])
            kept = [int((ranges <= each * (1 + 1e-9)).sum()) for each in (own, theirs)]
            scores = np.sqrt(errors).mean(axis=0)[np.array(kept) - 1]
            print(f"{recipe} {path.name}: {own:.0f} and {theirs:.0f} uV", kept, len(x), end=" ")
            print(f"error {scores[0] / scores[1]:.3f} of autoreject's")
        race.record(f"Thresholds after `{recipe}`", seconds[0], {"autoreject": seconds[1]})
