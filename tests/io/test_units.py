"""Units that a file spells oddly or states wrongly."""

import re
import struct

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close, cli

X = 3 * simulation.brain(2500, 250, np.random.default_rng(0))[:3]
NAMES = ["C3", "C4", "Cz"]
DIGITS = (10 * X[0]).astype("<i2")


def write_gdf_1(path, unit, per_digit):
    fixed = b"GDF 1.25" + b"X".ljust(160) + b"2020010112000000" + struct.pack("<q", 512) + bytes(44)
    fixed += struct.pack("<qIII", 10, 1, 1, 1)
    channel = b"Cz".ljust(16) + bytes(80) + unit.ljust(8)
    channel += struct.pack("<ddqq", -32768 * per_digit, 32767 * per_digit, -32768, 32767)
    channel += bytes(80) + struct.pack("<II", 250, 3) + bytes(32)
    no_events = b"\x01" + (250).to_bytes(3, "little") + bytes(4)
    path.write_bytes(fixed + channel + DIGITS.tobytes() + no_events)
    return path


@pytest.mark.parametrize(
    ("unit", "per_digit"),
    [
        *((unit, 0.1) for unit in (b"uV", b"\xb5V", "\u00b5V".encode(), "\u03bcV".encode(), b"")),
        (b"mV", 1e-4),
        (b"V", 1e-7),
        (b"", 1e-7),
    ],
)
def test_gdf_1_in_every_spelling(unit, per_digit, tmp_path):
    assert_close(es.read(write_gdf_1(tmp_path / "x.gdf", unit, per_digit)).data[0], DIGITS / 10)


@pytest.mark.filterwarnings("ignore:.*wrong unit")
@pytest.mark.parametrize(("text", "code", "factor"), [(b"nV", 4276, 1e-6), (b"\xb5V", 0, 1e-3)])
def test_gdf_2_by_code_or_by_text(text, code, factor, data, tmp_path):
    in_millivolts = data / "labs/gdf/test_1ch.gdf"
    content = bytearray(in_millivolts.read_bytes())
    content[352:360] = struct.pack("<6sH", text, code)
    (tmp_path / "x.gdf").write_bytes(content)
    assert_close(es.read(tmp_path / "x.gdf").data, factor * es.read(in_millivolts).data)


def as_edf(folder, numbers, unit):
    rows = {**dict(zip(NAMES, numbers, strict=True)), "ECG": X[0] / 100}
    signals = [
        edfio.EdfSignal(row, 250, label=name, physical_dimension="nV" if name == "ECG" else unit)
        for name, row in rows.items()
    ]
    edfio.Edf(signals).write(folder / "x.edf")
    return folder / "x.edf"


def as_fif(folder, numbers, _):
    raw = mne.io.RawArray(numbers, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.save(folder / "x_raw.fif", verbose="error")
    return folder / "x_raw.fif"


def as_table(folder, numbers, unit):
    columns = [f"{name} ({unit})" if unit else name for name in NAMES]
    pd.DataFrame(numbers.T, columns=columns).to_csv(folder / "x.csv", index=False)
    return folder / "x.csv"


@pytest.mark.parametrize(
    ("write", "stated", "per_microvolt", "advice"),
    [
        (as_edf, "uV", 1e-3, "--true-unit mV"),
        (as_edf, "V", 1, "--true-unit uV"),
        (as_edf, "mV", 1, "--true-unit uV"),
        (as_edf, "", 1e-3, "--unit mV"),
        (as_fif, "V", 1, "--true-unit uV"),
        (as_table, "uV", 1e-6, "--true-unit V"),
        (as_table, "V", 1e-3, "--true-unit mV"),
        (as_table, "", 1e3, "--unit nV"),
    ],
)
def test_the_advice_mends_the_unit(write, stated, per_microvolt, advice, tmp_path):
    path = write(tmp_path, X * per_microvolt, stated)
    with pytest.warns(UserWarning, match=advice):
        wrong = es.read(path, 250)
    mended = es.read(path, 250, **dict(re.findall(r"(\w+)='(\w+)'", wrong.notes[-1])))
    assert_close(mended.data, X, 1e-3)
    for before, after in zip(wrong.other, mended.other, strict=True):
        np.testing.assert_array_equal(before.data, after.data)
    es.write(mended, tmp_path / "again.edf")
    assert_close(es.read(tmp_path / "again.edf").data, X, 1e-3)
    arguments = "-o", tmp_path / "out", "--sfreq", 250, "--recipe", "dwt", "--no-report"
    assert cli("clean", path, *arguments, *advice.split()) == 0
    assert_close(es.read(tmp_path / "out/x_raw.fif").data, es.clean(X, "dwt", 250), 1e-2)


def test_the_advice_counts_what_was_given_already(tmp_path):
    with pytest.warns(UserWarning, match="--unit V"):
        es.read(as_table(tmp_path, X * 1e-6, ""), 250, unit="mV")
    with pytest.warns(UserWarning, match="No unit explains that"):
        es.read(as_fif(tmp_path, X * 1e-12, "V"))
    with pytest.raises(ValueError, match="Unknown true_unit 'kV'"):
        es.read(tmp_path / "x.csv", 250, true_unit="kV")
