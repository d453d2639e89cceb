"""What a user would write instead: `epochs_with_mne.py IN OUT auto|MICROVOLTS` makes averages."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import numpy as np
import pandas as pd

CODES = {"T1": 1, "T2": 2}
mne.set_log_level("error")


def threshold_for(epochs):
    if sys.argv[3] != "auto":
        return {"eeg": 1e-6 * float(sys.argv[3])}
    from autoreject import get_rejection_threshold

    return get_rejection_threshold(epochs, random_state=0, verbose=False)


def cut(path):
    raw, stem = mne.io.read_raw(path), Path(sys.argv[2], path.stem.removesuffix("_raw"))
    events, _ = mne.events_from_annotations(raw, CODES)
    epochs = mne.Epochs(raw, events, CODES, -0.2, 0.8, preload=True)
    epochs.drop_bad(threshold_for(epochs))
    epochs.save(f"{stem}-epo.fif")
    left = {label: epochs[label] for label in CODES if len(epochs[label])}
    mne.write_evokeds(f"{stem}-ave.fif", [own.average() for own in left.values()])
    errors = {label: mne.stats.erp.compute_sme(own, 0) for label, own in left.items()}
    return [(path.name, n, len(left[n]), 1e6 * np.sqrt(np.mean(errors[n] ** 2))) for n in left]


if __name__ == "__main__":
    import mne.stats.erp

    with ProcessPoolExecutor() as pool:
        parts = pool.map(cut, sorted(Path(sys.argv[1]).glob("s[0-9]*")))
        table = pd.DataFrame([row for part in parts for row in part])
    table.to_csv(Path(sys.argv[2], "trials.csv"), header=["file", "condition", "n_kept", "sme_uv"])
