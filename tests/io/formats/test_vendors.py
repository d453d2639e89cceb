"""The vendors' formats, XDF, and the table that drives them all."""

import gzip
import shutil
import struct
import subprocess

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.io import catalogue
from support import ROOT, assert_close, cli, command, load_module

DIGITS = np.random.default_rng(0).normal(0, 30, (64, 600)).cumsum(axis=1).astype("<i2")
REAL = {
    "neuroscan/scan41_short.cnt": ("cnt", {"data_format": "int16"}),
    "ant/test_CA_208.cnt": ("ant", {}),
    "gdf/test_1ch.gdf": ("gdf", {}),
    "egi/test_egi.raw": ("egi", {}),
    "egi/test_egi_multiepoch_paused.mff": ("egi", {}),
    "nihon_kohden/MB0400FU.EEG": ("nihon", {}),
    "nicolet/test_nicolet_raw.data": ("nicolet", {"ch_type": "eeg"}),
    "curry/test_bdf_stim_channel Curry 7.dat": ("curry", {}),
}


def test_the_sample_of_lab_files_is_read_right(data):
    check = load_module(data.parent / "checks/lab_files.py")
    faults = {name: check.fault(check.LABS / name, *rest) for name, *rest in check.FILES}
    assert faults == dict.fromkeys(faults)


def test_all_of_them_that_state_a_rate_are_cleaned_without_a_word_from_a_library(data, tmp_path):
    words = command("clean", data / "labs", "-o", tmp_path, "--quiet", "--no-report")
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert ["state its sampling rate" in line for line in done.stderr.splitlines()] == [True] * 2
    assert len(list(tmp_path.rglob("*_raw.fif"))) == 22


@pytest.mark.parametrize("name", REAL)
def test_samples_and_events_are_mnes(name, data):
    reader, options = REAL[name]
    raw = getattr(mne.io, f"read_raw_{reader}")(data / "labs" / name, **options, verbose="error")
    recording = es.read(data / "labs" / name)
    assert_close(recording.data, raw.get_data(recording.ch_names) * 1e6)
    assert len(recording.data) + len(recording.other) == len(raw.ch_names)
    found = {(round(event.onset, 4), event.label) for event in recording.events}
    assert {(round(each["onset"], 4), each["description"]) for each in raw.annotations} <= found


@pytest.mark.parametrize("name", ["gdf/test_1ch.gdf", "egi/test_egi.raw", "ant/test_CA_208.cnt"])
def test_content_tells_the_format_and_damage_names_it(name, data, tmp_path):
    shutil.copy(data / "labs" / name, tmp_path / "renamed")
    assert es.read(tmp_path / "renamed").n_times == es.read(data / "labs" / name).n_times
    cut = tmp_path / name.partition("/")[2]
    cut.write_bytes((data / "labs" / name).read_bytes()[:40])
    with pytest.raises(es.ReadError, match=r"GDF|EGI raw|ANT CNT"):
        es.read(cut)


def test_neuroscan_with_32_bits_and_no_count(data, tmp_path):
    path = data / "labs/neuroscan/scan41_short.cnt"
    content, first = path.read_bytes(), 900 + 75 * 128
    [events] = struct.unpack_from("<i", content, 886)
    wide = np.frombuffer(content[first:events], "<i2").astype("<i4").tobytes()
    setup = bytearray(content[:first])
    struct.pack_into("<i", setup, 886, first + len(wide))
    (tmp_path / "x.cnt").write_bytes(setup + wide + content[events:])
    recording = es.read(tmp_path / "x.cnt")
    assert_close(recording.data, es.read(path).data)
    assert "like 32 bits" in recording.notes[0]


def test_a_change_in_any_part_of_a_recording_redoes_it(data, tmp_path):
    for name in ("egi/test_egi_multiepoch_paused.mff", "nihon_kohden", "curry", "nicolet"):
        shutil.copytree(data / "labs" / name, tmp_path / "in" / name)
    first = es.clean_files(tmp_path / "in", tmp_path / "out", es.steps.Detrend())
    assert (len(first.files), first.failed, first.ignored) == (4, [], [])
    for pattern in ("epochs.xml", "*.LOG", "*.cef"):
        next((tmp_path / "in").rglob(pattern)).touch()
    assert es.clean_files(tmp_path / "in", tmp_path / "out", es.steps.Detrend()).n_reused == 1
    for part, whole in (("*.dap", "Curry 7.dat"), ("*.PNT", "FU.EEG"), ("*.head", "raw.data")):
        with pytest.raises(es.ReadError, match=f"only a part of .*{whole}"):
            es.read(next((tmp_path / "in").rglob(part)))


def persyst(folder):
    DIGITS[:3].T.tofile(folder / "samples.dat")
    (folder / "x.lay").write_text(
        "[FileInfo]\nFile=samples.dat\nFileType=Interleaved\nSamplingRate=200\n"
        "Calibration=0.2\nWaveformCount=3\nDataType=0\n"
        "[ChannelMap]\nFp1-Ref=1\nFp2-Ref=2\nO1-Ref=3\n"
        "[Patient]\nBirthDate=01/02/80\nTestDate=2014.12.19\nTestTime=02:37:48\nSex=f\nHand=r\n"
        "[Comments]\n1.0,0.5,0,100,spike\n"
    )
    return folder / "x.lay", 200, 0.2 * DIGITS[:3]


def eximia(folder):
    np.vstack([0 * DIGITS[:3], DIGITS[3:]]).T.tofile(folder / "x.nxe")
    return folder / "x.nxe", 1450, 5000 / 65_535 * DIGITS[4:]


def nedf(folder):
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3"
        "</NumberOfChannelsOfAccelerometer><EEGSettings><TotalNumberOfChannels>2"
        "</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate><NumberOfRecordsOfEEG>600"
        "</NumberOfRecordsOfEEG><EEGMontage><C>C3</C><C>C4</C></EEGMontage></EEGSettings></nedf>"
    )
    records = np.zeros(
        120, [("acc", ">u2", 3), ("data", [("eeg", "B", (2, 3)), ("code", ">i4")], 5)]
    )
    records["data"]["eeg"] = (
        DIGITS[:2].T.astype(">i4", order="C").view("B").reshape(120, 5, 2, 4)[..., 1:]
    )
    (folder / "x.nedf").write_bytes(header.encode().ljust(10_240, b"\0") + records.tobytes())
    return folder / "x.nedf", 500, 2.4e6 / 6 / (2**23 - 1) * DIGITS[:2]


def blackrock(folder):
    basic = (b"NEURALCD", 2, 3, 314 + 2 * 66, b"", b"", 30, 30_000, 2020, 1, 3, 1, 0, 0, 0, 0, 2)
    content = struct.pack("<8s2BI16s256s2I8HI", *basic)
    for number in (1, 2):
        ranges, filters = (-32_764, 32_764, -8191, 8191), (300, 1, 1, 250_000, 4, 1)
        fields = (b"CC", number, b"LA%d" % number, 1, number, *ranges, b"uV", *filters)
        content += struct.pack("<2sH16s2B4h16s2IH2IH", *fields)
    content += struct.pack("<B2I", 1, 0, 600) + DIGITS[:2].T.tobytes()
    (folder / "x.ns2").write_bytes(content)
    return folder / "x.ns2", 1000, DIGITS[:2] / 4


@pytest.mark.parametrize("make", [persyst, eximia, nedf, blackrock])
def test_formats_without_a_public_sample(make, tmp_path):
    (tmp_path / "in").mkdir()
    path, sfreq, microvolts = make(tmp_path / "in")
    assert es.read(path).sfreq == sfreq
    run = es.clean_files(tmp_path / "in", tmp_path / "out", es.steps.Detrend())
    assert (len(run.files), run.failed, run.ignored) == (1, [], [])
    assert_close(es.read(tmp_path / "out/x_raw.fif").data, es.detrend(microvolts), 1e-5)


def xdf_stream(number, name, kind, sfreq, stamps, values, channels=""):
    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content

    is_text = isinstance(values[0], str)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{sfreq}</nominal_srate>"
        f"<channel_count>{1 if is_text else len(values[0])}</channel_count><channel_format>"
        f"{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    samples = [struct.pack("<BI", 4, len(stamps))]
    for stamp, value in zip(stamps, values, strict=True):
        cells = (
            bytes([1, len(value)]) + value.encode() if is_text else value.astype("<f4").tobytes()
        )
        samples.append(struct.pack("<Bd", 8, stamp) + cells)
    return chunk(2, header.encode()) + chunk(3, b"".join(samples)) + chunk(6, b"<info></info>")


def test_xdf_streams_markers_units_and_gaps(tmp_path):
    stamps = 100 + np.arange(600) / 100 + 5 * (np.arange(600) >= 400)
    described = [("Cz", "EEG", "millivolts"), ("Pz", "EEG", "microvolts"), ("Acc", "AUX", "g")]
    channels = "".join(
        f"<channel><label>{label}</label><type>{kind}</type><unit>{unit}</unit></channel>"
        for label, kind, unit in described
    )
    content = b"XDF:" + xdf_stream(1, "amp", "EEG", 100, stamps, DIGITS[:3].T, channels)
    content += xdf_stream(
        2, "cues", "Markers", 0, [90, 101.5, 106, 110], ["early", "go", "lost", "stop"]
    )
    content += xdf_stream(3, "keys", "Keys", 0, [102], np.array([[13.0]]))
    content += xdf_stream(4, "gaze", "Gaze", 50, stamps[::2], DIGITS[:2, ::2].T)
    (tmp_path / "x.xdfz").write_bytes(gzip.compress(content))
    recording = es.read(tmp_path / "x.xdfz")
    assert_close(recording.data, DIGITS[:2] * np.c_[[1000.0, 1]])
    assert (recording.sfreq, recording.gaps, recording.ch_names) == (100, [400], ["Cz", "Pz"])
    assert recording.events == [(1.5, 0, "go"), (2, 0, "13"), (4, 0, "lost"), (5, 0, "stop")]
    assert "and not: gaze (id 4, type Gaze)" in recording.notes[0]
    assert "1 marker(s) outside" in recording.notes[1]

    path = tmp_path / "two.xdf"
    path.write_bytes(content + xdf_stream(5, "second", "EEG", 100, stamps, DIGITS[3:5].T))
    with pytest.raises(es.ReadError, match=r"Several streams .*--stream.*amp .*second"):
        es.read(path)
    assert_close(es.read(path, variable="5").data, DIGITS[3:5])
    assert cli("info", path, "--stream", "second") == 0
    path.write_bytes(content[:-500])
    assert any("warns" in note for note in es.read(path).notes)


def test_a_recording_that_cannot_be_read_is_a_failure_that_names_its_format(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("eegsieve.io.reading.find_spec", lambda _: None)
    contents = {"a.xdf": b"XDF:\0", "b.TRC": b"\1", "c.cnt": b"\1", "d.eeg": b"\1", "e.mefd/x": b""}
    for name, content in contents.items():
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "in" / name).write_bytes(content)
    assert cli("clean", tmp_path / "in", "-o", tmp_path / "out", "-q", "--no-report") == 1
    expected = ['the extra "formats"', "Micromed", "Neuroscan CNT or ANT CNT", "header", "MEF"]
    lines = capsys.readouterr().err.splitlines()
    assert [words in line for words, line in zip(expected, lines, strict=True)] == [True] * 5


def test_the_docs_and_the_extra_follow_the_table():
    assert catalogue.documented() in (ROOT / "docs/formats.md").read_text()
    [extra] = [line for line in (ROOT / "pyproject.toml").open() if line.startswith("formats =")]
    assert all(f'"{each.package}>=' in extra for each in catalogue.FORMATS if each.package)
