"""`auto` beside ICA with ICLabel, ASR, ZapLine and MNE's `spectrum_fit`, harm included.

Run `python benchmarks/artifact_peers.py`. It prints the tables in docs/artifacts.md, and takes
several minutes.
"""

import contextlib
import io
import sys
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import mne
import numpy as np
from meegkit.dss import dss_line
from mne_icalabel import label_components

import eegsieve as es

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import DATA, load_module

sys.path.insert(0, str(DATA.parent / "checks"))
truth, more = (
    load_module(DATA.parent / f"checks/{n}.py") for n in ("ground_truth", "more_artifacts")
)
MAINS = 50.0


def like(raw, volts):
    return mne.io.RawArray(volts, raw.copy().pick("eeg").info)


DECOMPOSED = {}  # both limits share each decomposition


def components_of(eeg):
    """Extended infomax in average reference: the sources, and how likely each is an artifact."""
    prepared = eeg.copy().filter(1, None).set_eeg_reference()
    options = {"method": "infomax", "fit_params": {"extended": True}, "random_state": 0}
    ica = mne.preprocessing.ICA(len(eeg.ch_names) - 2, **options).fit(prepared, decim=2)
    labels = label_components(prepared, ica, method="iclabel")
    chances = labels["y_pred_proba"] * ~np.isin(labels["labels"], ["brain", "other"])
    return ica.get_sources(eeg.copy().set_eeg_reference()).get_data(), chances


def iclabel(least_chance, raw):
    """The artifacts are regressed out, so that the reference stays the input's."""
    eeg = raw.copy().pick("eeg").set_montage("colin27_1020")
    x = eeg.get_data()
    if (key := hash(x.tobytes())) not in DECOMPOSED:
        DECOMPOSED[key] = components_of(eeg)
    sources, chances = DECOMPOSED[key]
    weights = np.linalg.lstsq(sources.T, x.T)[0].T
    return like(raw, x - weights * (chances > least_chance) @ sources)


def asr(raw):
    return like(raw, truth.asr(raw.get_data("eeg") * 1e6) * 1e-6)


def zapline(raw):
    """It removes a component for every four channels, and at most 6."""
    x = raw.get_data() * 1e6
    count = int(np.clip(len(x) // 4, 1, 6))
    with contextlib.redirect_stdout(io.StringIO()):
        y = dss_line(x.T, MAINS, raw.info["sfreq"], nremove=count)[0]
    return like(raw, y.reshape(-1, len(x)).T * 1e-6)


def spectrum_fit(raw):
    lines = np.arange(MAINS, raw.info["sfreq"] / 2, MAINS)
    return raw.copy().notch_filter(lines, method="spectrum_fit")


def notch(raw):
    x, sfreq = raw.get_data(), raw.info["sfreq"]
    for line in np.arange(MAINS, sfreq / 2, MAINS):
        x = es.notch(x, sfreq, line)
    return like(raw, x)


def of_artifacts(cleaner, recordings, rng):
    on_array = partial(more.run, cleaner)
    for name, value in truth.score(on_array, truth.public_trials()).items():
        titles = {
            "clean": "Harm to clean EEG",
            "klados": "Recorded EOG",
            "both": "Blinks and bursts",
        }
        yield (titles | {"blink": "Blinks", "muscle": "Muscle bursts"})[name], value
    for clean in recordings:
        yield from more.heart(cleaner, clean, rng)
        yield from more.tonic(cleaner, clean, rng)
    yield "Harm to periodic discharges, worst", next(more.discharges(cleaner))[1]


def of_mains(cleaner, recordings, rng):
    for clean in recordings:
        yield from more.few_channels(cleaner, clean, rng)
    for name in "S001R02", "S002R04":
        yield from more.many_channels(cleaner, DATA / f"motor_imagery/{name}.edf", rng)


def print_table(measure, cleaners, recordings):
    values = defaultdict(lambda: defaultdict(list))
    for title, cleaner in cleaners.items():
        for name, value in measure(cleaner, recordings, np.random.default_rng(0)):
            values[name][title].append(value)
    print(f"\n| | {' | '.join(cleaners)} |\n|{' --- |' * (len(cleaners) + 1)}")
    for name, row in values.items():
        print(f"| {name} | {' | '.join(f'{np.mean(row[each]):.3f}' for each in cleaners)} |")


def main():
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    recordings = [truth.resting(path) for path in sorted(DATA.glob("rest/*.edf"))]
    peers = {"ZapLine": zapline, "`spectrum_fit`": spectrum_fit, "`es.notch`": notch}
    print_table(of_mains, peers | {"`auto`": es.clean}, recordings)
    peers = {"Untouched": lambda raw: raw, "ASR": asr}
    peers |= {"ICLabel, 80%": partial(iclabel, 0.8), "ICLabel, any": partial(iclabel, 0)}
    print_table(of_artifacts, peers | {"`auto`": es.clean}, recordings)


if __name__ == "__main__":
    main()
