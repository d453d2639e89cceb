"""What `auto` removes of real blinks and keeps of the brain, as electrodes are taken away.

Run `python benchmarks/by_montage.py`. It prints the table in docs/artifacts.md.
"""

import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import signal

import eegsieve as es
from eegsieve.methods.spatial.electrodes import electrode_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import DATA, load_module

check = load_module(DATA.parent / "checks/real_eeg.py")
CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "Fz Cz Pz"]
MONTAGES = {
    "The 19 of 10-20": check.ICU,
    "Double banana": [f"{a}-{b}" for chain in CHAINS for a, b in pairwise(chain.split())],
    "Fp1 Fp2 C3 C4 P7 P8 O1 O2": None,
    "F3 F4 C3 C4 O1 O2": None,
    "Fp1 Fp2 O1 O2": None,
    "Fp1 C3 O1": None,
    "Fp1 Fp2": None,
    "Fp1": None,
}


def wired(recording, names):
    rows = dict(zip(map(electrode_of, recording.ch_names), recording.data, strict=True))
    pairs = [map(electrode_of, name.partition("-")[::2]) for name in names]
    return es.Recording([rows[a] - rows.get(b, 0) for a, b in pairs], recording.sfreq, names)


def first_channel(recording, names, low, high):
    """Without drift and mains only, and cleaned."""
    own = wired(recording, names)
    return [check.band(x[0], own.sfreq, low, high) for x in (check.steady(own), es.clean(own).data)]


def blink_left(recording, names):
    lead = check.band(recording.data[check.frontal(recording)].mean(axis=0), recording.sfreq, 1, 10)
    height = max(80, 3.5 * np.median(abs(lead)) / 0.6745)
    reach = round(0.2 * recording.sfreq)
    peaks = reach + signal.find_peaks(lead[reach:-reach], height, distance=reach)[0]
    around = peaks[:, None] + np.arange(-reach, reach)
    before, after = (check.rms(x[around].mean(0)) for x in first_channel(recording, names, 1, 40))
    return 100 * after / before


def power_kept(recording, names, high):
    before, after = map(check.rms, first_channel(recording, names, 0.5, high))
    return 100 * (after / before) ** 2


def main():
    warnings.simplefilter("ignore")
    awake = [check.motor(DATA / f"motor_imagery/S00{number}R04.edf") for number in (1, 2, 7)]
    asleep = [check.slow_waves(path, list(check.SLOW_WAVE)) for path in DATA.glob("rest/*.edf")]
    ill = [check.icu(path) for path in DATA.glob("icu/*.mat")]
    print(
        "| Montage | Blink left, 3 people | Slow waves kept, least | Discharges kept, the least 3 |"
    )
    print("| --- | --- | --- | --- |")
    for title, given in MONTAGES.items():
        names = given or title.split()
        columns = [
            [blink_left(each, names) for each in awake],
            [min(power_kept(each, names, 4) for each in asleep)],
            sorted(power_kept(each, names, 20) for each in ill)[:3],
        ]
        cells = (", ".join(f"{value:.0f}%" for value in column) for column in columns)
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
