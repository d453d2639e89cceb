"""XDF's clocks, marker streams and scales."""

import struct

import numpy as np
import pytest

import eegsieve as es
from support import assert_close

X = np.random.default_rng(0).normal(0, 20, (5000, 2))
STAMPS = 100 + np.arange(5000) / 250


def chunk(tag, body):
    return b"\x04" + struct.pack("<IH", len(body) + 2, tag) + body


def stream(number, kind, rate, stamps, values, description=""):
    key, values = struct.pack("<I", number), np.reshape(values, (len(stamps), -1))
    head = (
        f"<info><name>{kind}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{values.shape[1]}</channel_count><channel_format>float32</channel_format>"
        f"<desc><channels>{description}</channels></desc></info>"
    )
    samples = np.zeros(len(values), [("flag", "u1"), ("at", "<f8"), ("x", "<f4", values.shape[1:])])
    samples["flag"], samples["at"], samples["x"] = 8, stamps, values
    body = key + b"\x04" + struct.pack("<I", len(values)) + samples.tobytes()
    return chunk(2, key + head.encode()) + chunk(3, body) + chunk(6, key + b"<info></info>")


@pytest.fixture
def read(tmp_path):
    def write_and_read(*streams, **options):
        head = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
        parts = (stream(number, *each) for number, each in enumerate(streams, start=1))
        (tmp_path / "x.xdf").write_bytes(head + b"".join(parts))
        return es.read(tmp_path / "x.xdf", **options)

    return write_and_read


@pytest.mark.parametrize("jitter", [0, 0.003])
def test_markers_follow_a_rate_that_wanders(jitter, read):
    rng, samples = np.random.default_rng(1), np.arange(150_000)
    times = 100 + np.cumsum(1 + 4e-4 * np.cos(samples / 20_000)) / 250 + 7.0 * (samples >= 90_000)
    wanted = np.r_[3, 1000:150_000:9973, 89_990, 90_010, 149_990]
    signal = "EEG", 250, times + rng.normal(0, jitter, len(times)), rng.normal(0, 20, len(times))
    recording = read(signal, ("Markers", 0, np.sort(times[wanted]), np.ones(len(wanted))))
    found = np.array([event.onset for event in recording.events]) * 250
    assert (recording.sfreq, recording.gaps) == (250, [90_000])
    assert abs(found - np.sort(wanted)).max() < 0.25


@pytest.mark.parametrize("kind", ["Markers", "Triggers", "Stimulation"])
@pytest.mark.parametrize("count", [1, 3])
def test_markers_may_state_a_rate(kind, count, read):
    markers = kind, 250, [103, 110.5, 118][:count], [1, 2, 2][:count]
    events = read(("EEG", 250, STAMPS, X), markers).events
    assert events == [(3, 0, "1"), (10.5, 0, "2"), (18, 0, "2")][:count]


def test_a_sampled_marker_stream_gives_an_event_for_each_code(read):
    codes = np.isin(np.arange(5000) // 25, [10, 50]) * 4
    events = read(("EEG", 250, STAMPS, X), ("Markers", 250, STAMPS, codes)).events
    assert events == [(1, 0, "4"), (5, 0, "4")]


def test_a_sampled_sensor_gives_none(read):
    recording = read(("EEG", 250, STAMPS, X), ("Respiration", 25, STAMPS[::10], X[::10, 0]))
    assert recording.events == []
    assert "and not: Respiration" in recording.notes[0]


def test_each_channel_has_its_scaling_factor(read):
    description = "".join(
        f"<channel><label>{name}</label><unit>{unit}</unit>"
        f"<scaling_factor>{factor}</scaling_factor></channel>"
        for name, unit, factor in (("C3", "microvolts", 0.1), ("C4", "millivolts", 5e-4))
    )
    assert_close(read(("EEG", 250, STAMPS, X / [0.1, 0.5], description)).data, X.T, 1e-6)


def test_the_users_rate_wins_over_the_stamps(read):
    recording = read(("EEG", 0, STAMPS, X), ("Markers", 0, STAMPS[[500]], [1]), sfreq=256)
    assert (recording.sfreq, recording.events[0].onset) == (256, pytest.approx(500 / 256))
