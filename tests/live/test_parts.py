"""The parts of `eegsieve live` that open no stream."""

import configparser
import io
import sys

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.cli.status import StatusLine
from eegsieve.live import network
from eegsieve.live.cleaning import Status
from eegsieve.live.clock import Clock
from eegsieve.live.description import Corrections, description_in
from eegsieve.live.recorder import Recorder
from eegsieve.live.source import Chunk
from eegsieve.live.stamping import Stamped
from streams import streamed


def xml_of(channels, count=None):
    fields = ("".join(f"<{k}>{v}</{k}>" for k, v in channel.items()) for channel in channels)
    return (
        "<info><name>amp</name><type>EEG</type><nominal_srate>100</nominal_srate>"
        f"<channel_count>{count or len(channels)}</channel_count>"
        "<channel_format>float32</channel_format><desc><channels>"
        f"{''.join(f'<channel>{each}</channel>' for each in fields)}</channels></desc></info>"
    )


def test_names_kinds_and_units_come_from_the_stream():
    channels = [
        {"label": "Fp1", "type": "EEG", "unit": "mV", "location": "<X>-30</X><Y>80</Y><Z>0</Z>"},
        {"label": "Cz", "type": "EEG", "unit": "uV", "scaling_factor": "0.1"},
        {"label": "Pz"},
        {"label": "Counter", "type": "EEG", "unit": "mV"},
        {"label": "X7", "type": "ECG", "unit": "volts"},
        {"label": "TRIGGER", "type": "EEG", "scaling_factor": "0.1"},
    ]
    notes = []
    own = description_in(xml_of(channels), notes).corrected(Corrections(unit="nV"), notes)
    assert [each.kind for each in own.channels] == ["eeg", "eeg", "eeg", "misc", "ecg", "stim"]
    assert own.scales()[:, 0] == pytest.approx([1e3, 0.1, 1e-3, 1, 1e6, 1])
    assert own.channels[0].position == [-0.03, 0.08, 0]
    assert "no EEG: Counter" in notes[0]


def test_the_user_names_what_the_stream_does_not():
    notes = []
    bare = description_in(xml_of([], 3), notes)
    assert (bare.names, "--ch-names" in notes[0]) == (["Ch1", "Ch2", "Ch3"], True)
    own = bare.corrected(Corrections(["C3", "X", "EOG"], {"X": "ecg"}), notes)
    assert [each[:2] for each in own.channels] == [("C3", "eeg"), ("X", "ecg"), ("EOG", "eog")]
    for names, message in ((["C3"], "has 1 names"), (["C3", "C3", "C4"], "a name of its own")):
        with pytest.raises(ValueError, match=message):
            bare.corrected(Corrections(names), notes)


def through_the_clock(stamps, size):
    """With -1 for a gap."""
    clock, parts = Clock(100), []
    for first in range(0, len(stamps), size):
        own = stamps[first : first + size]
        parts += [
            [-1] if each is None else each.stamps for each in clock.stretches(Chunk(own[None], own))
        ]
    return np.concatenate(parts)


@given(size=st.integers(1, 700))
def test_losses_and_gaps_are_found_however_the_stamps_are_cut(size):
    runs = [np.arange(*span) / 100 for span in ((0, 200), (205, 400), (600, 700), (0, 50))]
    expected = np.r_[runs[0], [np.nan] * 5, runs[1], -1, runs[2], -1, runs[3]]
    np.testing.assert_array_equal(through_the_clock(np.concatenate(runs), size), expected)


def test_stamps_that_come_in_bursts_are_no_loss():
    stamps = np.arange(1000) / 100 + np.random.default_rng(0).exponential(0.05, 100).repeat(10)
    np.testing.assert_array_equal(through_the_clock(stamps, 7), stamps)


@pytest.mark.parametrize("new_sfreq", [40, 100, 250])
def test_resampled_samples_have_their_own_times(noise, new_sfreq):
    cleaner = es.fit(noise, es.steps.Resample(new_sfreq=new_sfreq), 100)
    stamped, stamps = Stamped(cleaner.stream(), 100), 500 + np.arange(noise.shape[1]) / 100
    parts = [stamped.push(Chunk(noise[:, t : t + 7], stamps[t : t + 7])) for t in range(0, 3001, 7)]
    y, times = (
        np.hstack(each) for each in zip(*(c for c, _ in [*parts, stamped.flush()]), strict=True)
    )
    np.testing.assert_array_equal(y, streamed(cleaner.stream(), noise))
    np.testing.assert_allclose(times, 500 + np.arange(len(times)) / new_sfreq, rtol=0, atol=1e-9)


def test_a_record_that_is_cut_off_keeps_its_whole_chunks(noise, tmp_path):
    recorder = Recorder(tmp_path / "raw.xdf", [xml_of([{"label": n} for n in "ABC"])], "float32")
    for first in range(0, 3000, 100):
        recorder.add_samples(noise[:, first : first + 100], np.arange(first, first + 100) / 100 + 7)
    recorder.close()
    [stream] = pyxdf.load_xdf(recorder.path)[0]
    np.testing.assert_array_equal(stream["time_series"].T, noise[:, :3000].astype("f4"))
    recorder.path.write_bytes(recorder.path.read_bytes()[:-1000])
    np.testing.assert_array_equal(es.read(recorder.path).data, noise[:, :2900].astype("f4"))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_full_disk_ends_the_record_and_nothing_else(noise, tmp_path, monkeypatch):
    monkeypatch.setattr(type(tmp_path), "open", lambda *_: open("/dev/full", "wb"))  # noqa: SIM115
    recorder = Recorder(tmp_path / "raw.xdf", [xml_of([], 3)], "float32")
    recorder.add_samples(noise, np.arange(3001.0))
    recorder.close()
    assert "No space" in str(recorder.error)


def test_local_keeps_the_users_session_and_drops_other_computers(tmp_path, monkeypatch):
    own = tmp_path / "own.cfg"
    own.write_text("[lab]\nSessionID = 100%\nKnownPeers = {pc2}\n[multicast]\nResolveScope=site\n")
    monkeypatch.setenv("LSLAPICFG", str(own))
    network.write_local_settings(tmp_path / "local.cfg")
    settings = configparser.ConfigParser(interpolation=None)
    settings.read(tmp_path / "local.cfg")
    assert dict(settings["lab"]) == {"sessionid": "100%", "knownpeers": "{127.0.0.1}"}
    assert settings["multicast"]["ResolveScope"] == "machine"

    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(ValueError, match="too late"):
        network.load(is_local=True)
    with pytest.raises(ValueError, match=r"Install eegsieve\[live\]"):
        network.load(is_local=False)


def test_a_terminal_gets_one_line_without_control_codes():
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    tally = {"removed/eye": 3, "removed/wild/C3": 1, "missing": 2}
    StatusLine(terminal, False).update(lambda: Status(65, False, None, 0.25, ["\x1bC3"], tally))
    expected = "\r1:05 | delay 0.25 s | bad channels:  C3 | removed: 3 eye, 1 wild | remaining: 2"
    assert terminal.getvalue().startswith(expected)
    assert "\n" not in terminal.getvalue()
