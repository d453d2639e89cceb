"""What a cleaner that has learnt real blinks removes later, and keeps of other people's brains.

Run `python benchmarks/cleaner_by_montage.py`. It prints the table in docs/cleaners.md.
"""

import warnings
from functools import partial

import numpy as np
from scipy import signal

import eegsieve as es
from by_montage import DATA, MONTAGES, check, wired

SFREQ = 200
EPOCH = 2 * SFREQ
STEADY = es.steps.RemoveArtifacts(pops=False, eyes=False, muscle=False, heart=False)
SHOWN = ["The 19 of 10-20", "Fp1 Fp2 C3 C4 P7 P8 O1 O2", "Fp1 C3 O1"]
LABELLED = slice(20 * SFREQ, 30 * SFREQ)  # of each patient's recording


def motor(subject, run):
    recording = check.motor(DATA / f"motor_imagery/S00{subject}R{run:02}.edf")
    return es.clean(recording, es.steps.Resample(new_sfreq=SFREQ))


def whole(cleaner, x):
    return cleaner.apply(x)


def in_epochs(cleaner, x):
    epochs = x[:, : x.shape[1] // EPOCH * EPOCH].reshape(len(x), -1, EPOCH).swapaxes(0, 1)
    return np.hstack(cleaner.apply(epochs))


def live(cleaner, x, max_delay=None):
    stream = cleaner.stream(max_delay=max_delay)
    return np.hstack([stream.push(x), stream.flush()])


ROUTES = {
    "The whole": whole,
    "Epochs of 2 s": in_epochs,
    "A stream": live,
    "A stream, 0.05 s late": partial(live, max_delay=0.05),
}


def first_channel(cleaners, recording, route, low, high):
    """Without drift and mains only, and cleaned."""
    x = wired(recording, cleaners[0].ch_names).data
    return [check.band(route(each, x)[0], SFREQ, low, high) for each in cleaners]


def blink_left(cleaners, recording, route):
    before, after = first_channel(cleaners, recording, route, 1, 40)
    lead, reach = check.band(before, SFREQ, 1, 10), SFREQ // 5
    height = max(80, 3.5 * np.median(abs(lead)) / 0.6745)
    peaks = reach + signal.find_peaks(lead[reach:-reach], height, distance=reach)[0]
    around = peaks[:, None] + np.arange(-reach, reach)
    return 100 * check.rms(after[around].mean(0)) / check.rms(before[around].mean(0))


def power_kept(cleaners, recording, route, high, span=slice(None)):
    before, after = (x[span] for x in first_channel(cleaners, recording, route, 0.5, high))
    return 100 * (check.rms(after) / check.rms(before)) ** 2


def main():
    warnings.simplefilter("ignore")
    awake = [(motor(subject, 8), motor(subject, 4)) for subject in (1, 2, 7)]
    asleep = [check.slow_waves(path, list(check.SLOW_WAVE)) for path in DATA.glob("rest/*.edf")]
    ill = [check.icu(path) for path in DATA.glob("icu/*.mat")]
    print("| Montage | Applied to | Blink left | Slow waves kept | Discharges kept |")
    print("| --- | --- | --- | --- | --- |")
    for title in SHOWN:
        calibrations = (wired(first, MONTAGES[title] or title.split()) for first, _ in awake)
        pairs = [(es.fit(x, STEADY), es.fit(x, es.steps.RemoveArtifacts())) for x in calibrations]
        for name, route in ROUTES.items():
            both = zip(pairs, awake, strict=True)
            kept = [min(power_kept(p, x, route, 20, LABELLED) for p in pairs) for x in ill]
            columns = [
                [blink_left(pair, later, route) for pair, (_, later) in both],
                [min(power_kept(pair, each, route, 4) for pair in pairs for each in asleep)],
                sorted(kept)[:3],
            ]
            cells = (", ".join(f"{value:.0f}%" for value in column) for column in columns)
            print(f"| {title} | {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
