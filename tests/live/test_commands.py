"""`eegsieve live` and `eegsieve replay` as processes, beside a plain pylsl client."""

import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import psutil
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from loopback import on_loopback
from streams import streamed
from support import cli, command

SFREQ, PATIENCE = 250, 60
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def start():
    """Starts a command, and ends it after the test."""
    with ExitStack() as stack:

        def started(*arguments, **options):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            process = stack.enter_context(subprocess.Popen(command(*arguments), **pipes, **options))
            stack.callback(process.kill)
            return process

        yield started


def finished(process, code=0):
    printed = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == code, printed
    return printed


def read_until(process, text):
    assert any(text in line for line in process.stdout), text


def inlet_of(name):
    import pylsl

    [info] = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
    inlet = pylsl.StreamInlet(info)
    inlet.info(PATIENCE)
    inlet.open_stream(PATIENCE)
    return inlet


def pulled(inlet, count):
    samples, stamps, deadline = [], [], time.monotonic() + PATIENCE
    while len(stamps) < count and time.monotonic() < deadline:
        more = inlet.pull_chunk(0.1, min(count - len(stamps), 1024))
        samples += more[0]
        stamps += more[1]
    assert len(stamps) == count
    return np.array(samples).T, np.array(stamps)


def markers_of(inlet):
    labels, stamps = inlet.pull_chunk(0.5)
    return [(label, stamp) for [label], stamp in zip(labels, stamps, strict=True)]


def amplifier(names, name="amp", unit="microvolts", stream_type="EEG"):
    import pylsl

    info = pylsl.StreamInfo(name, stream_type, len(names), SFREQ, "double64", f"{name} 1")
    info.set_channel_labels(list(names))
    info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def send(outlet, x, first_stamp):
    stamps = first_stamp + np.arange(x.shape[1]) / SFREQ
    outlet.push_chunk(x.T, stamps.tolist())
    return stamps


@pytest.fixture
def subject():
    return simulation.subject(0, seconds=30)


@pytest.fixture
def saved(subject, tmp_path):
    es.fit(subject).save(tmp_path / "cleaner.npz")
    return tmp_path / "cleaner.npz"


@on_loopback
def test_a_client_gets_what_push_gives(subject, saved, start, tmp_path):
    import pylsl

    codes = es.OtherChannel("Trigger", np.arange(subject.n_times) // 100 % 5.0, "stim")
    es.write(replace(subject, other=[codes], events=[es.Event(3, 0, "cue")]), tmp_path / "one.npz")
    start("replay", tmp_path / "one.npz", "--loop", "--speed", 15, "--local")
    raw, cues = inlet_of("one"), inlet_of("one-markers")
    cleaning = start("live", "--cleaner", saved, "--record", tmp_path / "kept", "--local")
    cleaned, markers = inlet_of("one-cleaned"), inlet_of("one-cleaned-markers")

    # Somewhere in two turns lies a whole one, from gap to gap.
    y, stamps = pulled(cleaned, 2 * subject.n_times + 1)
    first = 1 + np.flatnonzero(np.diff(stamps) > 1)[0]
    turn = slice(first, first + subject.n_times)
    names, x = [*subject.ch_names, "Trigger"], np.vstack([subject.data, codes.data])
    stream = es.Cleaner.load(saved).stream(ch_names=names)
    np.testing.assert_array_equal(y[:, turn], streamed(stream, x))
    assert np.isin(stamps[turn], raw.pull_chunk(0.5, 10**6)[1]).all()

    info = cleaned.info()
    assert (info.get_channel_labels(), info.nominal_srate()) == (names, SFREQ)
    assert info.get_channel_units()[0] == "microvolts"
    assert info.get_channel_types()[-2:] == ["EEG", "Trigger"]
    assert info.channel_format() == pylsl.cf_double64
    told = [(label, round(stamp - stamps[first], 5)) for label, stamp in markers_of(markers)]
    assert stream.events
    for onset, duration, label in stream.events:
        assert {(label, round(onset, 5)), (f"{label} ended", round(onset + duration, 5))} < {*told}
    assert ("EDGE boundary", 0) in told
    assert ("cue", pytest.approx(stamps[first] + 3, abs=1e-6)) in markers_of(cues)

    cleaning.send_signal(signal.SIGINT)
    last_line = finished(cleaning).splitlines()[-1]
    assert "delay 0.248 s | bad channels: none | removed: " in last_line
    assert " eye" in last_line
    before, after = (es.read(tmp_path / "kept" / name) for name in ("raw.xdf", "cleaned.xdf"))
    assert (before.n_times, before.gaps) == (after.n_times, after.gaps)
    whole = slice(after.gaps[0], after.gaps[0] + subject.n_times)
    np.testing.assert_array_equal(before.data[:, whole], subject.data)
    np.testing.assert_array_equal(after.data[:, whole], y[:-1, turn])
    assert "removed/eye" in {event.label for event in after.events}


@on_loopback
def test_it_calibrates_in_any_unit_and_a_kill_loses_little(subject, start, tmp_path):
    outlet, half = amplifier(subject.ch_names, unit="volts"), 20 * SFREQ
    cleaning = start("live", "--calibrate", 20, "--max-delay", 0.1, "--record", tmp_path / "kept")
    read_until(cleaning, "calibrating for 20 s more")
    x = subject.data * 1e-6
    send(outlet, x[:, :half], 1000)
    cleaned = inlet_of("amp-cleaned")
    sent = send(outlet, x[:, half:], 1020)
    y, stamps = pulled(cleaned, len(sent) - 25)
    cleaner = es.fit(x[:, :half] * 1e6, "auto", SFREQ, subject.ch_names)
    np.testing.assert_allclose(y, cleaner.stream(max_delay=0.1).push(x[:, half:] * 1e6), atol=1e-6)
    np.testing.assert_array_equal(stamps, sent[:-25])

    time.sleep(1.5)
    cleaning.kill()
    cleaning.wait()
    np.testing.assert_allclose(es.read(tmp_path / "kept/raw.xdf").data, subject.data)
    np.testing.assert_array_equal(es.read(tmp_path / "kept/cleaned.xdf").data, y)
    assert es.Cleaner.load(tmp_path / "kept/cleaner.npz").patterns.keys() == cleaner.patterns.keys()


@on_loopback
def test_it_goes_on_after_a_loss_and_when_the_source_returns(subject, saved, start, tmp_path):
    outlet, x = amplifier(subject.ch_names), subject.data[:, :2000]
    cleaning = start("live", "--name", "amp", "--cleaner", saved, "--out-name", "sieved")
    cleaned, markers = inlet_of("sieved"), inlet_of("sieved-markers")
    sent = np.r_[send(outlet, x[:, :1000], 1000), send(outlet, x[:, 1020:], 1000 + 1020 / SFREQ)]
    parts = [pulled(cleaned, len(sent) - 62)]
    del outlet
    parts.append(pulled(cleaned, 62))
    has_come = (np.arange(2000) < 1000) | (np.arange(2000) >= 1020)
    expected = streamed(es.Cleaner.load(saved).stream(), np.where(has_come, x, np.nan))
    np.testing.assert_array_equal(np.hstack([y for y, _ in parts]), expected[:, has_come])
    np.testing.assert_array_equal(np.hstack([stamps for _, stamps in parts]), sent)
    assert ("missing", pytest.approx(1004)) in markers_of(markers)
    read_until(cleaning, "waiting for the source")

    outlet = amplifier(subject.ch_names)
    assert outlet.wait_for_consumers(PATIENCE)
    send(outlet, x + 5000, 10)
    again = es.Cleaner.load(saved).stream().push(x + 5000)
    np.testing.assert_array_equal(pulled(cleaned, again.shape[1])[0], again)

    del outlet
    outlet = amplifier(subject.ch_names[1:])
    assert "amp is back with other channels" in finished(cleaning, 2)
    del outlet


@on_loopback
def test_a_source_on_another_computer_is_followed_only_there(subject, saved, start, tmp_path):
    def amplifier_on(host):
        socket.sethostname(host)  # within this test's namespace
        outlet = amplifier(subject.ch_names)
        socket.sethostname("here")
        return outlet

    outlet = amplifier_on("booth1")
    cleaning = start("live", "--cleaner", saved)
    cleaned = inlet_of("amp-cleaned")
    sent = send(outlet, subject.data[:, :1000], 1000)
    np.testing.assert_allclose(pulled(cleaned, 900)[1], sent[:900], rtol=0, atol=0.05)
    del outlet
    neighbour = amplifier_on("booth2")
    read_until(cleaning, "waiting for the source")
    assert not neighbour.wait_for_consumers(3)
    assert amplifier_on("booth1").wait_for_consumers(PATIENCE)


@on_loopback
def test_with_no_stream_or_several_it_lists_what_it_saw(saved, capsys, tmp_path):
    def error_of(*flags):
        assert cli("live", "--wait", 0, "--local", *flags) == 2
        return capsys.readouterr().err

    assert "No stream is of the type EEG" in error_of()
    outlets = [amplifier(["Cz"], "left"), amplifier(["X"], "hand", stream_type="Motion")]
    assert "  hand (type Motion, 1 channel(s) at 250 Hz" in error_of("--name", "right")
    assert "missing channels" in error_of("--cleaner", saved, "--record", tmp_path / "kept")
    assert not (tmp_path / "kept").exists()
    outlets.append(amplifier(["Cz"], "right"))
    listing = error_of()
    assert "Several streams" in listing
    assert ("  left (" in listing, "  right (" in listing, "hand" in listing) == (True, True, False)


@on_loopback
def test_local_needs_no_settings_of_the_users(subject, start, tmp_path):
    es.write(subject, tmp_path / "one.fif")
    bare = {"env": {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}}
    quick = "--speed", 20
    playing = start("replay", tmp_path / "one.fif", "--local", "--wait", "--loop", *quick, **bare)
    read_until(playing, "Playing one: 20 channels at 250 Hz")
    bound = {each.laddr for each in psutil.Process(playing.pid).net_connections()}
    assert {address for address, port in bound if port == 16571} == {"127.0.0.1"}
    cleaning = start("live", "--local", "--calibrate", 10, "--seconds", 20, **bare)
    assert "Publishing one-cleaned" in finished(cleaning)
    playing.terminate()
    assert finished(playing) == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["live", "--cleaner", "x.npz", "--calibrate", 5], "Leave out --calibrate or --cleaner"),
        (["live", "--cleaner", "x.npz"], "x.npz: No such file"),
        (["live", "--calibrate", 0], "--calibrate must be above 0"),
        (["live", "--max-delay", -1], "--max-delay must be at least 0"),
        (["live", "--recipe", "cbaemd"], "adaptive_filter cannot run live"),
        (["live", "--record", "."], "raw.xdf exists"),
        (["live", "--record", "raw.xdf"], "takes a folder"),
        (["replay", "raw.xdf", "--speed", 0], "--speed must be above 0"),
        (["replay", "nowhere.edf"], "nowhere.edf"),
    ],
)
def test_a_wrong_call_fails_before_lsl_is_loaded(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("eegsieve.live.network.load", lambda _: pytest.fail("it went on"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw.xdf").write_text("mine")
    assert cli(*flags) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "raw.xdf").read_text() == "mine"
