from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.backends import native
from support import assert_close

NAMES = ["Fp1", "C\u00e9", "O2"]
VALUES = np.random.default_rng(0).normal(1000, 300, (3, 500)).round(2)
FRAME = pd.DataFrame(dict(zip(NAMES, VALUES, strict=True)))
TIMED = pd.concat([pd.Series(np.arange(500) / 250, name="Time"), FRAME], axis=1)
PLAIN = TIMED.to_csv(index=False, float_format="%.3f")
CLOCK = [datetime(2024, 5, 1, 23, 59, 59) + timedelta(milliseconds=4 * i) for i in range(500)]

FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "tabs and spaces": PLAIN.replace(",", "\t").replace("0\t", "0  "),
    "tabs in the header alone": PLAIN.replace(",", "\t", 3).replace(",", " "),
    "spaces late among tabs": PLAIN.replace(",", "\t").replace("\n1.600\t", "\n1.600 "),
    "rate after dots": "device.....= X\nsamplerate..= 250.000\n" + FRAME.to_csv(index=False),
    "rate in words": "Subject 7, sampled at 0.25 kHz\n" + FRAME.to_csv(index=False),
    "emotiv's title": "title:a, sampling rate:eeg_250;mot_64\n" + FRAME.to_csv(index=False),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaced decimal commas": PLAIN.replace(",", ", ").replace(".", ","),
    "quoted decimal commas": TIMED.to_csv(index=False, decimal=",", quoting=1),
    "thousands": TIMED.to_csv(index=False, float_format="{:,.3f}".format),
    "title": "Subject 7, visit 2\n\n2024\n" + PLAIN,
    "padded title": "My export,,,\n,,,\n" + PLAIN,
    "empty rows": PLAIN.replace("\n0.400", "\n\n,,,\n0.400") + "\n,,,\n",
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "upper case": PLAIN.replace("Time", "TIMESTAMP"),
    "units row": PLAIN.replace("O2\n", "O2\ns,uV,uV,uV\n"),
    "index and labels": TIMED.assign(Marker=0, label="rest").to_csv(),
    "milliseconds": TIMED.assign(Time=TIMED["Time"] * 1000)
    .rename(columns={"Time": "time_ms"})
    .to_csv(index=False),
    "unix time": TIMED.assign(Time=TIMED["Time"] + 1.7e9).to_csv(index=False),
    "clock over midnight": TIMED.assign(Time=CLOCK).to_csv(index=False),
    "millivolts": TIMED.assign(O2=TIMED["O2"] / 1000)
    .rename(columns={"O2": "O2 (mV)"})
    .to_csv(index=False),
    "stated rate": "# Sampling rate: 250 Hz\n" + FRAME.to_csv(index=False),
    "channels in rows": TIMED.T.to_csv(header=False),
    "numbered rows": TIMED.T.to_csv(),
    "cut-off row": PLAIN + "2.000,17.2",
    "cut-off number": PLAIN + "2.000,1.000,2.000,3.1",
}


def read(tmp_path, text, encoding="utf-8", **hints):
    (tmp_path / "table.dat").write_bytes(text.encode(encoding))
    return es.read(tmp_path / "table.dat", **hints)


def assert_is_the_table(recording):
    assert_close(recording.data, VALUES)
    assert (recording.ch_names, recording.sfreq, recording.gaps) == (NAMES, 250, [])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, tmp_path):
    assert_is_the_table(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, tmp_path):
    recording = read(tmp_path, PLAIN, encoding)
    assert_is_the_table(recording)
    assert bool(recording.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(index=False, header=False),
        FRAME.to_csv(header=False),
        pd.DataFrame(VALUES.T).to_csv(index=False),
        pd.DataFrame(VALUES).to_csv(index=False, header=False),
        pd.DataFrame(VALUES).to_csv(),
        FRAME.assign(code=np.arange(500) // 100).to_csv(index=False, header=False),
        "A title\n" + FRAME.to_csv(index=False, header=False, sep=";", decimal=","),
    ],
    ids=range(7),
)
def test_without_names_the_rate_is_asked_for(text, tmp_path):
    with pytest.raises(es.ReadError, match="--sfreq"):
        read(tmp_path, text)
    assert_is_the_table(read(tmp_path, text, sfreq=250, ch_names=NAMES))


@pytest.mark.parametrize(
    "table", [TIMED, TIMED.assign(Time=CLOCK), TIMED.T.reset_index()], ids=range(3)
)
def test_workbooks(table, tmp_path):
    table.to_excel(
        tmp_path / "book.xlsx", index=False, header=len(table) > 10, startrow=2, startcol=1
    )
    assert_is_the_table(es.read((tmp_path / "book.xlsx").rename(tmp_path / "book.csv")))


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=30),
    st.sampled_from(["r", ".3f", ".9f", "e"]),
)
def test_the_fast_parser_rounds_as_python_does(values, form):
    cells = [repr(value) if form == "r" else format(value, form) for value in values]
    rows = native.parse_numbers("".join(f"x, {cell} \r\n" for cell in cells), ",", [False, True])
    assert rows.tolist() == [list(map(float, cells))]


def test_gaps_markers_and_missing_cells(tmp_path):
    table = TIMED.assign(event=np.where(np.arange(500) == 50, "go", "")).drop(range(200, 203))
    table.loc[10:12, "O2"] = np.nan
    recording = read(tmp_path, table.to_csv(index=False))
    assert (recording.sfreq, recording.gaps, recording.events) == (250, [200], [(0.2, 0.004, "go")])
    assert "O2 (3 from sample 10)" in recording.notes[0]


def test_channels_are_not_mistaken_for_other_columns(tmp_path):
    table = pd.DataFrame(
        {"T": VALUES[0], "y": VALUES[1], "Fz": 900 * np.arange(500) + VALUES[2] / 9}
    )
    recording = read(tmp_path, table.assign(MarkerIndex=0).to_csv(index=False), sfreq=250)
    assert recording.ch_names == ["T", "y", "Fz"]


def test_rounded_time_stamps_give_the_rate_and_no_gaps(tmp_path):
    for sfreq in (173.61, 256, 512):
        table = pd.DataFrame({"time": np.arange(4000) / sfreq, "Cz": np.tile(VALUES[0], 8)})
        recording = read(tmp_path, table.to_csv(index=False, float_format="%.3f"))
        assert (recording.sfreq, recording.gaps) == (sfreq, [])


def test_a_wrong_unit_is_suspected_and_can_be_given(tmp_path):
    text = (FRAME * 1e-6).to_csv(index=False)
    with pytest.warns(UserWarning, match="--unit V"):
        read(tmp_path, text, sfreq=250)
    assert_is_the_table(read(tmp_path, text, sfreq=250, unit="V"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("\n1.600,", "\n1.600,oops"), "Line 402, column 2 holds 'oops"),
        (PLAIN.replace("\n1.600,", "\n"), "Line 402 has 3 cells"),
        (PLAIN.replace("\n1.600,", "\n1.600,5,"), "Line 402 has 5 cells"),
        (PLAIN + "Total,1,2,3\n", "Line 502"),
        (
            "".join(f"{37 * i % 90},{i % 9 + 1}\n" for i in range(99)),
            "decimals or part two channels",
        ),
        (TIMED.assign(Time=TIMED["Time"] * 1000).to_csv(index=False), "unit is ambiguous"),
        (
            pd.DataFrame(VALUES.reshape(30, 50)).to_csv(index=False, header=False),
            "which are the channels",
        ),
        ("time,label\n0,a\n1,b\n", "None of its columns"),
        ("", "empty"),
        ("time;Cz\n" + "".join(f"{i / 250};{i % 9 + 11},125\n" for i in range(99)), "not a number"),
        ("C3,C4\n" + "".join(f"({i % 7}.5),{i % 9}.5\n" for i in range(99)), r"holds '\(0.5\)'"),
        (
            TIMED.assign(Time=1.7e9 + np.arange(500) // 120 / 2 + np.arange(500) / 1e5).to_csv(),
            "irregular",
        ),
    ],
    ids=range(12),
)
def test_ambiguity_and_damage_are_named(text, message, tmp_path):
    with pytest.raises(es.ReadError, match=message):
        read(tmp_path, text)


OPENBCI = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 200 Hz\n" + "".join(
    f"{i}, 1.5, {i % 7}.25, -3, 4e1, 0, 0, 0, 12:00:01.5\n" for i in range(12)
)
PIECES = st.sampled_from(
    [*'\n\r\t ,;."-e%#0', "\0", "nan", "inf", "1e999", "9" * 400, "time", "\u00e9", ""]
)


@pytest.mark.filterwarnings("ignore:.*wrong unit")
@settings(max_examples=500)
@given(
    st.sampled_from([PLAIN[:400], OPENBCI, "1\n2\n-3\n" * 9, TIMED[:25].T.to_csv(), ""]),
    st.lists(
        st.tuples(st.integers(0, 500), st.integers(0, 30), st.lists(PIECES, max_size=4)), max_size=5
    ),
)
def test_fuzzed_text_gives_a_result_or_a_clear_error(tmp_path, text, edits):
    for place, count, pieces in edits:
        text = text[:place] + "".join(pieces) + text[place + count :]
    try:
        outcome = read(tmp_path, text, sfreq=250)
    except es.ReadError as error:
        outcome = error.__cause__
    assert type(outcome) in (es.Recording, ValueError)  # only our own checks raise a plain one
