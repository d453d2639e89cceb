"""The time for a chunk of a stream, on one core, and its memory over a day."""

import time
import warnings
from functools import cache

import mne
import numpy as np
import psutil
import pytest
from scipy import signal
from threadpoolctl import threadpool_limits

import eegsieve as es
from by_montage import check
from eegsieve.checking.workloads import relative_error
from racing import CHUNKS, duration, in_times
from support import DATA

CHUNK, SECONDS, CALIBRATION_SECONDS = 10, 30, 60
SETUPS = [(64, 500), (256, 2000)]
pytestmark = pytest.mark.filterwarnings("ignore")


@cache
def eeg_of(n_channels, sfreq):
    """A motor task with blinks and muscle. Channels beyond its 64 are splines with own noise."""
    recording = check.motor(DATA / "motor_imagery/S001R04.edf")
    names, x = list(recording.ch_names), recording.data[:, : 160 * (CALIBRATION_SECONDS + SECONDS)]
    if n_channels > len(names):
        known = {name.lower().strip(".") for name in names}
        every = mne.channels.make_standard_montage("colin27_1005").ch_names
        added = [name for name in every if name.lower() not in known][: n_channels - len(names)]
        names, x = names + added, np.pad(x, [(0, len(added)), (0, 0)])
        x = es.interpolate_bads(x, names, added)
    x = es.resample(x, 160, sfreq)
    x += np.random.default_rng(0).normal(0, 2, x.shape)
    return names, *np.split(x, [CALIBRATION_SECONDS * sfreq], axis=1)


def chunks_of(x):
    return [x[:, first : first + CHUNK].copy() for first in range(0, x.shape[1], CHUNK)]


def timed(works):
    """Each side's times and some results. The sides take turns, so all meet the same machine."""
    times, results = ({name: [] for name in works} for _ in range(2))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for first in range(0, max(len(inputs) for _, inputs in works.values()), 100):
            for name, (call, inputs) in works.items():
                for chunk in inputs[first : first + 100]:
                    started = time.perf_counter()
                    result = call(chunk)
                    times[name].append(time.perf_counter() - started)
                # To keep every result would mostly time the system's fresh pages.
                results[name].append(result)
    return times, results


def record(title, times, error=None, target=0):
    ours = np.median(next(iter(times.values())))
    for number, (name, own) in enumerate(times.items()):
        median, slow = np.percentile(own, [50, 99])
        missed = f", MISSED {target}x" * bool(name == "SciPy" and median < target * ours)
        ratio = in_times(median / ours) + missed if number else ""
        told = f"{error:.0e}" if error is not None and not number else ""
        CHUNKS.append([title * (not number), name, duration(median), duration(slow), ratio, told])


def by_scipy(sos, first):
    state = signal.sosfilt_zi(sos)[:, None] * first

    def push(chunk):
        nonlocal state
        y, state = signal.sosfilt(sos, chunk, zi=state)
        return y

    return push


def by_ezmsg(chunks, sfreq):
    """Its messages are made beforehand."""
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    messages = [
        AxisArray(x, ["ch", "time"], {"time": AxisArray.TimeAxis(sfreq, n * CHUNK / sfreq)})
        for n, x in enumerate(chunks)
    ]
    settings = {"axis": "time", "order": 4, "cuton": 0.5, "cutoff": 40, "coef_type": "sos"}
    return ButterworthFilterTransformer(**settings), messages


@pytest.mark.parametrize(("n_channels", "sfreq"), SETUPS)
def test_band_pass(data, n_channels, sfreq):
    _, first, later = eeg_of(n_channels, sfreq)
    chunks, sos = chunks_of(later), signal.butter(4, [0.5, 40], "band", fs=sfreq, output="sos")
    times, results = timed(
        {
            "Ours": (es.fit(first, "butterworth", sfreq).stream().push, chunks),
            "SciPy": (by_scipy(sos, later[:, :1]), chunks),
            "ezmsg-sigproc": by_ezmsg(chunks, sfreq),
        }
    )
    error = relative_error(np.hstack(results["Ours"]), np.hstack(results["SciPy"]))
    record(f"Band-pass, {n_channels} channels at {sfreq} Hz", times, error, target=3)
    assert error < 1e-6


@pytest.mark.parametrize(("n_channels", "sfreq"), SETUPS)
def test_auto(data, race, n_channels, sfreq):
    from meegkit.asr import ASR

    names, first, later = eeg_of(n_channels, sfreq)
    stream, peer = es.fit(first, "auto", sfreq, names).stream(), ASR(sfreq=sfreq, cutoff=5)
    peer.fit(es.butterworth(first, sfreq, 0.5, None)[:, :15_000])
    for_the_peer = chunks_of(es.butterworth(later, sfreq, 0.5, None))[
        : 300 * 64**2 // n_channels**2
    ]
    times, _ = timed(
        {"Ours": (stream.push, chunks_of(later)), "ASR": (peer.transform, for_the_peer)}
    )
    title = f"`auto`, {n_channels} channels at {sfreq} Hz"
    record(title, times)
    most = 0.02 if n_channels == 64 else 1
    race.limit(f"{title}: share of a core", sum(times["Ours"]) / SECONDS, most, "{:.1%}".format)
    assert any(event.label == "removed/eye" for event in stream.events)


def test_a_day(data, race):
    names, first, later = eeg_of(64, 500)
    stream, process = es.fit(first, "auto", 500, names).stream(), psutil.Process()
    chunks, sizes = np.split(later, 10 * SECONDS, axis=1), []
    for _ in range(24 * 3600 // SECONDS):
        for chunk in chunks:
            last = stream.push(chunk)
        sizes.append(process.memory_info().rss)
    growth = max(sizes) - sizes[3600 // SECONDS]
    race.limit("`auto` live: growth over a day", growth, 1e6, lambda n: f"{n / 1e6:.2f} MB")
    assert 0 < abs(last).max() < 2 * abs(later).max()
