"""What `auto`, ICA with ICLabel, and ASR take of the brain, and leave of blinks locked to an event.

Run `python benchmarks/brain_harm.py`. It prints two tables in docs/artifacts.md, and takes about
five minutes. Nearly all of that goes to the peers, so `--no-peers` allows many more `--draws`.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import mne
import numpy as np
from mne_denoise.asr import ASR
from scipy import signal

import eegsieve as es
from artifact_peers import DATA, iclabel, more, truth

SFREQ, NAMES = truth.SFREQ, truth.CHANNELS
SECONDS, LEAST_KEPT = 60, 0.8
TIME = np.arange(SECONDS * SFREQ) / SFREQ
N_TRIALS, APART, BEFORE, AFTER = 66, 500, 40, 200  # the last three in samples


def asr(x):
    """With its defaults: a cutoff of 20, calibrated on the clean windows that it finds."""
    return ASR(sfreq=SFREQ).fit_transform(x)


def auto(x):
    return es.clean(x, "auto", SFREQ, NAMES)


PEERS = {
    "ASR": asr,
    "ICLabel, 80%": partial(more.run, partial(iclabel, 0.8)),
    "ICLabel, any": partial(more.run, partial(iclabel, 0)),
}


def filtered(x):
    """Both peers need a high-pass."""
    return truth.bandpass(x, 0.5, 70)


def resting(path, n_times):
    x = mne.io.read_raw_edf(path).get_data([f"EEG {name}" for name in NAMES]) * 1e6
    return signal.resample_poly(x, 2, 5, axis=1)[:, :n_times]


def size(rng, low, high):
    return low * (high / low) ** rng.random()


def bell(t, width):
    return np.exp(-np.square(t / width) / 2)


def gate(t, begin, seconds, ramp):
    return np.clip(np.minimum(t - begin, begin + seconds - t) / ramp, 0, 1)


def slow_bursts(rng):
    wave = np.sin(2 * np.pi * size(rng, 4, 16) * TIME)
    return size(rng, 30, 120) * wave * bell(TIME % 12 - 6, rng.uniform(0.3, 1.2))


def fast_bursts(rng):
    wave = np.sin(2 * np.pi * rng.uniform(18, 45) * TIME)
    return size(rng, 8, 30) * wave * gate(TIME % 10, 4, rng.uniform(1, 4), 0.2)


def seizure_onset(rng):
    begin, first = rng.uniform(15, 40), rng.uniform(20, 42)
    wave = signal.chirp(TIME - begin, first, 8, 0.7 * first)
    return size(rng, 20, 60) * wave * gate(TIME, begin, 8, 1)


def spike_and_wave(t, width, delay):
    return -bell(t, width) + 0.3 * bell(t - 3 * width, 1.5 * width) - 0.6 * bell(t - delay, 0.05)


def lone_spikes(rng):
    t = TIME % rng.uniform(7, 11) - 4
    return size(rng, 70, 250) * spike_and_wave(t, rng.uniform(0.01, 0.025), 0.2)


def run_of_spikes(rng):
    wave = spike_and_wave(TIME % (1 / rng.uniform(2.5, 4)) - 0.04, 0.012, 0.12)
    return size(rng, 100, 300) * (wave - wave.mean()) * gate(TIME, rng.uniform(15, 40), 6, 0.3)


KINDS = {
    "Bursts at 4-16 Hz, 30-120 µV": slow_bursts,
    "Bursts at 18-45 Hz, 8-30 µV": fast_bursts,
    "A seizure's onset that slows from 20-42 Hz, 20-60 µV": seizure_onset,
    "Lone spikes, 70-250 µV": lone_spikes,
    "A run of spikes and waves, 100-300 µV": run_of_spikes,
}


def cortical_fields(count, rng):
    """Of nearly radial dipoles 15 to 35 mm deep, against linked ears, and 1 where strongest."""
    info = mne.create_info([*NAMES, "A1", "A2"], SFREQ, "eeg").set_montage("colin27_1020")
    head = mne.make_sphere_model("auto", "auto", info)
    up = rng.normal(size=(count, 3))
    up[:, 2] = abs(up[:, 2])
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    places = head["r0"] + up * (head.radius - rng.uniform(0.015, 0.035, (count, 1)))
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": up})
    leads = mne.make_forward_solution(info, None, space, head)["sol"]["data"].reshape(-1, count, 3)
    fields = np.vecdot(leads[:-2] - leads[-2:].mean(axis=0), up + rng.normal(0, 0.3, up.shape))
    return (fields / fields[abs(fields).argmax(axis=0), np.arange(count)]).T


def print_table(titles, rows):
    print(f"\n| | {' | '.join(titles)} |\n|{' --- |' * (len(titles) + 1)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_harm(paths, peers, draws):
    rng, cleaners, kept = np.random.default_rng(0), peers | {"`auto`": auto}, defaultdict(list)
    for path in paths:
        x = filtered(resting(path, len(TIME)))
        without = {title: cleaner(x) for title, cleaner in cleaners.items()}
        fields = cortical_fields(draws * len(KINDS), rng)
        for kind, field in zip([*KINDS] * draws, fields, strict=True):
            wave, row = filtered(KINDS[kind](rng)), field.argmax()
            for title, cleaner in cleaners.items():
                change = (cleaner(x + np.outer(field, wave)) - without[title])[row]
                kept[kind, title].append(change @ wave / (wave @ wave))

    def cell(shares):
        return f"{np.less(shares, LEAST_KEPT).sum()} of {len(shares)}; {np.median(shares):.0%}"

    print_table(cleaners, {kind: [cell(kept[kind, each]) for each in cleaners] for kind in KINDS})


def blinks_after(onsets, n_times, rng):
    """Modelled blinks that begin after 0.3 to 0.5 s, with the scalp pattern of a recorded one."""
    clean, dirty = truth.klados()
    pattern, course = (dirty - clean)[:, 260] - (dirty - clean)[:, 200], np.zeros(n_times)
    for start in onsets + rng.integers(60, 100, len(onsets)):
        t = np.arange(160) / rng.uniform(8, 14)
        course[start : start + 160] += rng.uniform(90, 200) * (t / 2) ** 2 * np.exp(2 - t)
    return np.outer(pattern / pattern[0], course)


def streamed(cleaner, x):
    stream = cleaner.stream()
    return np.hstack([stream.push(x), stream.flush()])


def errors_in_trials(clean, dirty, onsets, peers):
    """Our continuous routes are held against `clinical`, whose high-pass they share."""

    def cut(x):
        return x[:, onsets[:, None] + np.arange(-BEFORE, AFTER)].swapaxes(0, 1)

    yield "Untouched", cut(dirty - clean)
    for title, cleaner in peers.items():
        yield title, cut(cleaner(dirty) - clean)
    fitted, plain = (es.fit(dirty, recipe, SFREQ, NAMES) for recipe in ("auto", "clinical"))
    yield "`auto`", cut(auto(dirty) - es.clean(clean, "clinical", SFREQ, NAMES))
    yield "`auto` on the epochs alone", auto(cut(dirty)) - cut(clean)
    yield "A cleaner", cut(fitted.apply(dirty) - plain.apply(clean))
    yield "A stream", cut(streamed(fitted, dirty) - streamed(plain, clean))


def print_false_differences(paths, all_peers):
    rng, n_times = np.random.default_rng(0), (N_TRIALS + 2) * APART
    peaks = defaultdict(lambda: defaultdict(list))
    inputs = {"Filtered to 0.5-70 Hz": (filtered, all_peers), "As recorded": (np.asarray, {})}
    for path in paths:
        x = resting(path, n_times)
        onsets = APART * np.arange(1, N_TRIALS + 1) + rng.integers(-50, 50, N_TRIALS)
        has_blink = rng.permutation(N_TRIALS) < N_TRIALS // 2
        y = x + blinks_after(onsets[has_blink], n_times, rng)
        for given, (prepare, peers) in inputs.items():
            for title, errors in errors_in_trials(prepare(x), prepare(y), onsets, peers):
                at_fp1 = errors[:, NAMES.index("Fp1")]
                wave = at_fp1[has_blink].mean(axis=0) - at_fp1[~has_blink].mean(axis=0)
                peaks[title][given].append(abs(wave - wave[:BEFORE].mean()).max())
    rows = {
        title: [", ".join(f"{peak:.1f}" for peak in row[given]) for given in inputs]
        for title, row in peaks.items()
    }
    print_table(inputs, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4, help="sources of each kind per recording")
    parser.add_argument("--no-peers", action="store_true", help="measure only eegsieve")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    paths, peers = sorted(DATA.glob("rest/*.edf")), {} if options.no_peers else PEERS
    print_false_differences(paths, peers)
    print_harm(paths, peers, options.draws)


if __name__ == "__main__":
    main()
