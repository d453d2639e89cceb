"""Our readers on whatever other libraries write, and on damaged headers."""

import edfio
import mne
import numpy as np
import pybv
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegsieve as es
from support import assert_close, write_bci2000

pytestmark = pytest.mark.filterwarnings("ignore:.*wrong unit")
UNITS = {"uV": 1, "mV": 1e3, "V": 1e6, "nV": 1e-3}
LABELS = st.text("abc XYZ-\u00e9\u4ef0", min_size=1, max_size=12).map(str.strip).filter(bool)


def samples(n_channels, n_times):
    return np.random.default_rng(n_times).normal(3, 20, (n_channels, n_times))


def names(count):
    return [f"E{number}" for number in range(count)]


@given(
    st.booleans(),
    st.lists(st.sampled_from(list(UNITS)), min_size=1, max_size=9),
    st.integers(2, 300),
    st.integers(1, 12),
    st.lists(st.tuples(st.integers(0, 999), LABELS), max_size=4),
)
def test_edfio(tmp_path, is_bdf, units, sfreq, seconds, marks):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    rows = zip(samples(len(units), sfreq * seconds), names(len(units)), units, strict=True)
    signals = [signal(row, sfreq, label=name, physical_dimension=u) for row, name, u in rows]
    events = [(at / 1000, 0, label) for at, label in marks]
    file(signals, annotations=[edfio.EdfAnnotation(*e) for e in events]).write(tmp_path / "x")
    recording = es.read(tmp_path / "x")
    assert_close(recording.data, [s.data * UNITS[s.physical_dimension] for s in signals])
    assert (recording.sfreq, sorted(recording.events)) == (sfreq, sorted(events))


@given(
    st.sampled_from(["short", "int", "single", "double"]),
    st.integers(1, 9),
    st.integers(2, 2000),
    st.sampled_from([0.07, 1, 10]),
    st.integers(0, 5000),
)
def test_mnes_fif(tmp_path, format, n_channels, n_times, buffer_seconds, first):
    info = mne.create_info(names(n_channels), 250, "eeg")
    for number, channel in enumerate(info["chs"], start=1):
        channel["cal"] = number * 1e-8
    raw = mne.io.RawArray(samples(n_channels, n_times) * 1e-6, info, first, verbose="error")
    options = {"fmt": format, "buffer_size_sec": buffer_seconds, "overwrite": True}
    raw.save(tmp_path / "x_raw.fif", **options, verbose="error")
    expected = mne.io.read_raw_fif(tmp_path / "x_raw.fif", verbose="error").get_data() * 1e6
    assert_close(es.read(tmp_path / "x_raw.fif").data, expected, 1e-7)


def write_brainvision(folder, x, **options):
    pybv.write_brainvision(
        data=x * 1e-6, sfreq=250, ch_names=names(len(x)), fname_base="x", folder_out=folder,
        overwrite=True, **options,
    )  # fmt: skip
    return folder / "x.vhdr"


@given(
    st.sampled_from(["binary_int16", "binary_float32"]),
    st.sampled_from(["\u00b5V", "mV", "nV"]),
    st.integers(1, 9),
    st.integers(2, 2000),
)
@pytest.mark.filterwarnings("ignore:Encountered unsupported")
def test_pybv(tmp_path, format, unit, n_channels, n_times):
    resolution = 0.1 / UNITS[unit.replace("\u00b5", "u")]
    events = np.array([[n_times // 2, 7]])
    x = samples(n_channels, n_times)
    path = write_brainvision(
        tmp_path, x, fmt=format, unit=unit, resolution=resolution, events=events
    )
    raw, recording = mne.io.read_raw(path, verbose="error"), es.read(path)
    assert_close(recording.data, raw.get_data() * 1e6, 1e-7)
    assert recording.events[-1] == (n_times // 2 / 250, 1 / 250, "Stimulus/S  7")


@pytest.mark.parametrize(
    ("spelling", "scale"),
    [
        ("\u00b5V".encode(), 1),
        ("\u03bcV".encode(), 1),
        ("\u00b5V".encode("latin-1"), 1),
        ("\u03bcV".encode("shift-jis"), 1),
        (b"uV\0\0\0\0\0\0", 1),
        (b"mV\0     ", 1e3),
        (b"  mV", 1e3),
    ],
)
def test_every_spelling_of_a_unit(spelling, scale, tmp_path):
    signal = edfio.EdfSignal(samples(1, 500)[0], 100, label="Cz", physical_dimension="########")
    edfio.Edf([signal]).write(path := tmp_path / "x.edf")
    path.write_bytes(path.read_bytes().replace(b"########", spelling.ljust(8)))
    assert_close(es.read(path).data[0], signal.data * scale)


def test_an_upper_case_ending_needs_no_link(recording, tmp_path, monkeypatch):
    es.write(recording, tmp_path / "X.EDF")
    monkeypatch.delattr("os.symlink")
    assert_close(es.read(tmp_path / "X.EDF").data, recording.data, 1e-3)


@pytest.mark.parametrize(
    ("place", "text", "message"),
    [
        (236, "many", "number of records"),
        (244, "-1", "duration"),
        (252, "0", "no samples"),
        (252, "9999", "signals|header"),
        (256 + 104, "x", "physical"),
        (256 + 216, "-5", "samples"),
    ],
)
def test_a_damaged_edf_header_names_the_field(place, text, message, tmp_path):
    edfio.Edf([edfio.EdfSignal(samples(1, 500)[0], 100)]).write(path := tmp_path / "x.edf")
    content, width = bytearray(path.read_bytes()), 4 if place == 252 else 8
    content[place : place + width] = text.ljust(width).encode()
    path.write_bytes(content)
    with pytest.raises(es.ReadError, match=f"x.edf: .*({message})"):
        es.read(path)


@pytest.mark.parametrize("format", ["edf", "vhdr", "dat", "npy"])
@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from(b"09-.e \0\xff=,\n")), min_size=1, max_size=3
    )
)
def test_any_damage_to_a_header_is_read_or_named(format, tmp_path, changes):
    x, path = samples(2, 300), tmp_path / f"x.{format}"
    if format == "edf":
        es.write(es.Recording(x, 100, events=[(1, 0, "go")]), path, overwrite=True)
    elif format == "vhdr":
        write_brainvision(tmp_path, x)
    elif format == "dat":
        write_bci2000(path, x.astype("<i2"))
    else:
        np.save(path, x)
    content = bytearray(path.read_bytes())
    for share, byte in changes:
        content[int(share * (min(len(content), 128 if format == "npy" else 1024) - 1))] = byte
    path.write_bytes(content)
    try:
        found = es.read(path, 100)
    except es.ReadError as error:
        found = error
    if isinstance(found, es.Recording):
        assert found.data.size <= 100 * x.size
    else:
        assert format == "npy" or "It seems damaged (" not in str(found)  # the last resort
