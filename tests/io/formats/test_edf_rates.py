"""EDF and GDF files whose channels differ in rate, or whose clock is unsteady."""

import struct
from dataclasses import replace

import edfio
import numpy as np
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close

X = simulation.brain(3000, 100, np.random.default_rng(0))[:3]
NAMES = ["F4-M1", "C4-M1", "O2-M1"]
FAST_TIMES = np.arange(60_000) / 2000
BREATH = 300 * np.sin(2 * np.pi * 0.3 * FAST_TIMES)
SNORE = BREATH + 200 * np.sin(2 * np.pi * 310 * FAST_TIMES)


def write_night(path, name, samples=SNORE, unit="uV"):
    pairs = zip(NAMES, X, strict=True)
    signals = [
        edfio.EdfSignal(row, 100, label=each, physical_dimension="uV") for each, row in pairs
    ]
    whole = (-32768, 32767) if (samples % 1 == 0).all() else None
    fast = edfio.EdfSignal(samples, 2000, label=name, physical_dimension=unit, physical_range=whole)
    edfio.Edf([*signals, fast], annotations=[edfio.EdfAnnotation(12.5, 0, "arousal")]).write(path)
    return path


@pytest.mark.parametrize(
    ("name", "unit"), [("Snore", "uV"), ("Schnarchen", "uV"), ("EMG chin", "uV"), ("Audio", "dB")]
)
def test_a_fast_sensor_comes_down_to_the_eeg(name, unit, tmp_path):
    recording = es.read(write_night(tmp_path / "x.edf", name, unit=unit))
    assert (recording.sfreq, recording.ch_names) == (100, NAMES)
    assert recording.events == [(12.5, 0, "arousal")]
    assert_close(recording.data, X, 1e-4)
    assert_close(recording.other[0].data[20:-20], BREATH[400:-400:20], 5e-3)
    assert f"Resampled down to 100 Hz: {name}." in recording.notes[0]
    assert f"the higher rate of {name}" in es.write(recording, tmp_path / "x_raw.fif")[0]


def write_gdf(path, version, rows, units, event_rate):
    """30 records of a second, in steps of 0.1 of each unit, with an event at 12.5 s."""
    count, digits = len(rows), [(10 * row).round().astype("<i2") for row in rows.values()]

    def each(form, value):
        return struct.pack(f"<{count}{form}", *[value] * count)

    header = f"GDF {version}".encode().ljust(168, b"\0" if version > 2 else b" ")
    if version > 2:
        header += bytes(16) + struct.pack("<H", count + 1) + bytes(50)
    else:
        header += b"2020010112000000" + struct.pack("<q", 256 * (count + 1)) + bytes(44)
    header += struct.pack("<qIII", 30, 1, 1, count)
    header += b"".join(name.encode().ljust(16) for name in rows) + bytes(80 * count)
    header += b"".join(unit.encode().ljust(6 if version > 2 else 8) for unit in units)
    header += bytes(2 * count * (version > 2)) + each("d", -3276.8) + each("d", 3276.7)
    form = "d" if version > 2 else "q"
    header += each(form, -32768) + each(form, 32767) + bytes(80 * count)
    header += struct.pack(f"<{count}I", *(len(row) // 30 for row in digits)) + each("I", 3)
    records = np.hstack([row.reshape(30, -1) for row in digits]).tobytes()
    if version > 2:
        table = b"\1\1\0\0" + struct.pack("<f", event_rate)
    else:
        table = b"\1" + event_rate.to_bytes(3, "little") + struct.pack("<I", 1)
    table += struct.pack("<IH", int(12.5 * event_rate) + 1, 769)
    path.write_bytes(header + bytes(32 * count) + records + table)
    return path


@pytest.mark.parametrize(("version", "event_rate"), [(1.25, 2000), (1.25, 100), (2.11, 100)])
@pytest.mark.parametrize(
    ("name", "unit", "scale"),
    [("Snore", "uV", 1e-6), ("Snore", "\u00b5V", 1e-6), ("EMG", "uV", 1), ("Audio", "dB", 1)],
)
def test_a_fast_sensor_comes_down_in_gdf_too(name, unit, scale, version, event_rate, tmp_path):
    rows = {name: SNORE, **dict(zip(NAMES, X, strict=True))}
    path = write_gdf(tmp_path / "x.gdf", version, rows, [unit, "uV", "uV", "uV"], event_rate)
    recording = es.read(path)
    assert (recording.sfreq, recording.ch_names) == (100, NAMES)
    assert [(event.onset, event.label) for event in recording.events] == [(12.5, "769")]
    assert_close(recording.data, X.round(1), 1e-9)
    assert_close(recording.other[0].data[20:-20], scale * BREATH[400:-400:20], 5e-3)
    assert f"Resampled down to 100 Hz: {name}." in recording.notes[0]
    assert f"the higher rate of {name}" in es.write(recording, tmp_path / "x_raw.fif")[0]
    es.clean_files(path, tmp_path / "out", "dwt", max_memory="1MB")
    cleaned = es.read(tmp_path / "out/x_raw.fif")
    assert cleaned.sfreq == 100
    assert_close(cleaned.data, es.clean(recording, "dwt").data, 1e-5)


@pytest.mark.parametrize("max_memory", [None, "1MB"])
def test_edf_gets_the_fast_sensor_back_whole(max_memory, tmp_path):
    path = write_night(tmp_path / "x.edf", "Snore")
    es.clean_files(path, tmp_path / "out", "dwt", format="edf", max_memory=max_memory)
    before, after = (edfio.read_edf(each).signals for each in (path, tmp_path / "out/x.edf"))
    assert [signal.sampling_frequency for signal in after] == [100, 100, 100, 2000]
    np.testing.assert_array_equal(after[3].digital, before[3].digital)


def test_a_fast_sensor_that_was_changed_is_written_as_it_is_now(tmp_path):
    recording = es.read(write_night(tmp_path / "x.edf", "Snore"))
    halved = replace(recording.other[0], data=recording.other[0].data / 2)
    notes = es.write(replace(recording, other=[halved]), tmp_path / "y.edf")
    assert_close(es.read(tmp_path / "y.edf").other[0].data, halved.data, 1e-4)
    assert any("the higher rate of Snore" in note for note in notes)


def test_a_fast_trigger_loses_no_pulse(tmp_path):
    pulses = np.isin(np.arange(60_000), [4003, 40_011]) * 5.0
    recording = es.read(write_night(tmp_path / "x.edf", "Trigger", pulses, unit=""))
    assert [(e.onset, e.label) for e in recording.events] == [
        (2, "5"),
        (12.5, "arousal"),
        (20.01, "5"),
    ]


def test_fast_eeg_still_sets_the_rate(tmp_path):
    assert es.read(write_night(tmp_path / "x.edf", "Cz-M1")).sfreq == 2000
    path = write_night(tmp_path / "y.edf", "Grid")
    assert es.read(path, ch_types={"Grid": "eeg"}).sfreq == 2000
    path = write_night(tmp_path / "z.edf", "EMG chin")
    assert_close(es.read(path, channels="EMG chin").data[0], SNORE, 1e-4)


def with_record_stamps(path, stamps):
    """Marks the file as discontinuous, and stamps its records of 128 samples."""
    notes = [edfio.EdfAnnotation(0, 0, "room for a long stamp")]
    signal = edfio.EdfSignal(
        X.ravel()[: 128 * len(stamps)], 128, label="AF3", physical_dimension="uV"
    )
    content = bytearray(edfio.Edf([signal], annotations=notes).to_bytes())
    size = (len(content) - 768) // len(stamps)
    for record, stamp in enumerate(stamps):
        text = f"+{stamp:.4f}\x14\x14" + "last\x14" * (record == len(stamps) - 1)
        start = 768 + record * size
        content[start + 256 : start + size] = text.encode().ljust(size - 256, b"\0")
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    return es.read(path)


CLOCKS = {
    "jitter": np.arange(60) + np.r_[0, np.random.default_rng(0).uniform(0, 0.04, 59)],
    "a slow amplifier": np.arange(60) * 128 / 127.3,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_an_unsteady_clock_shows_only_real_pauses(clock, tmp_path):
    whole = with_record_stamps(tmp_path / "x.edf", CLOCKS[clock])
    assert (whole.sfreq, whole.gaps) == (128, [])
    assert whole.events == [(pytest.approx(59), 0, "last")]
    paused = CLOCKS[clock] + 0.5 * (np.arange(60) >= 20)
    assert with_record_stamps(tmp_path / "x.edf", paused).gaps == [20 * 128]


def test_a_steady_clock_shows_the_shortest_pause(tmp_path):
    stamps = np.arange(60) + (np.arange(60) >= 20) / 128
    assert with_record_stamps(tmp_path / "x.edf", stamps).gaps == [20 * 128]


@pytest.mark.parametrize("version", [b"20160817", b"0\0\0\0\0\0\0\0"])
@pytest.mark.parametrize("duration", [b"0.0078  ", b"0.007812", b"0.007813"])
def test_emotivs_header_and_columns(duration, version, tmp_path):
    count = np.arange(3000.0)
    columns = {
        "TIME_STAMP_s": count // 128,
        "TIME_STAMP_ms": count % 128 * 8,
        "COUNTER": count % 128,
    }
    columns |= {
        "AF3": X[0] + 4200,
        "T7": X[1] + 4200,
        "CQ_AF3": count // 900,
        "EQ_AF3": count // 700,
    }
    pairs = columns.items()
    signals = [edfio.EdfSignal(row, 1, label=name, physical_dimension="uV") for name, row in pairs]
    content = bytearray(edfio.Edf(signals).to_bytes())
    content[:8], content[244:252] = version, duration
    (tmp_path / "x.edf").write_bytes(content)
    recording = es.read(tmp_path / "x.edf")
    assert (recording.sfreq, recording.gaps, recording.ch_names) == (128, [], ["AF3", "T7"])
