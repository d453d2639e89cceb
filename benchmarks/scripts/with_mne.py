"""What a user would write instead: `with_mne.py IN OUT fif|edf` band-passes on every core."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne


def clean(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    design = {"order": 4, "ftype": "butter", "output": "sos"}
    raw.filter(0.5, 40, method="iir", iir_params=design, verbose="error")
    if sys.argv[3] == "edf":
        raw.export(Path(sys.argv[2], f"{path.stem}.edf"), verbose="error")
    else:
        raw.save(Path(sys.argv[2], f"{path.stem.removesuffix('_raw')}_raw.fif"), verbose="error")


if __name__ == "__main__":
    paths = [path for path in Path(sys.argv[1]).iterdir() if path.suffix not in (".eeg", ".vmrk")]
    with ProcessPoolExecutor() as pool:
        list(pool.map(clean, paths))
