"""Which channels are EEG, and which give events."""

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.studies import simulation
from support import assert_close, cli

N_TIMES = 5000
BRAIN = simulation.brain(N_TIMES, 250, np.random.default_rng(0))
PULSES = np.isin(np.arange(N_TIMES) // 10, [30, 170, 400]) * 7.0


def write_edf(path, electrodes, others, **fields):
    """All claim to be in microvolts. `others` maps names to samples, or to None for noise."""
    rng = np.random.default_rng(99)
    rows = dict(zip(electrodes, BRAIN, strict=False))
    rows |= {name: rng.normal(0, 30, N_TIMES) if x is None else x for name, x in others.items()}
    signals = [
        edfio.EdfSignal(
            x, 250, label=name, physical_dimension="uV", transducer_type=fields.get(name, ""),
            physical_range=(-32768, 32767) if (x % 1 == 0).all() else None,
        )
        for name, x in rows.items()
    ]  # fmt: skip
    edfio.Edf(signals).write(path)
    return path


def kinds(recording):
    return {channel.name: channel.kind for channel in recording.other}


LABS = {
    "hospital": (
        [f"EEG {name}-REF" for name in ("FP1", "FP2", "C3", "C4", "O1", "T1", "SP2")],
        {"EEG ROC-REF": "eog", "POL DC01": "misc", "POL $A1": "misc", "EEG 31-REF": "misc"},
    ),
    "sleep lab": (
        ["C3-M2", "O2-M1"],
        {"E1-M2": "eog", "Flow": "misc", "Position": "misc", "Sound": "misc", "Schnarchen": "misc"},
    ),
    "BioSemi": ([f"A{n}" for n in range(1, 17)], {"Erg1": "misc", "GSR2": "misc", "Spare": "misc"}),
    "headset": (["AF3", "F7", "T7", "O1"], {"X": "misc", "Y": "misc", "Focus": "misc"}),
    "depth electrodes": ([*(f"A{n}" for n in range(1, 9)), *(f"LH{n}" for n in range(1, 7))], {}),
    "no names that we know": (["left", "right", "back"], {}),
}


@pytest.mark.parametrize("lab", LABS)
def test_only_the_eeg_is_cleaned(lab, tmp_path):
    electrodes, others = LABS[lab]
    path = write_edf(tmp_path / "x.edf", electrodes, dict.fromkeys(others))
    recording = es.read(path)
    assert (recording.ch_names, kinds(recording)) == (electrodes, others)
    assert bool(others) == any("taken as not EEG" in note for note in recording.notes)

    run = es.clean_files(path, tmp_path / "out", "butterworth")
    source = mne.io.read_raw_edf(path, verbose="error")
    result = mne.io.read_raw_fif(run.folder / "x_raw.fif", verbose="error")
    for name in others:
        assert_close(result.get_data([name]), source.get_data([name]), 1e-6)


def test_a_raw_is_judged_as_its_file_is(tmp_path):
    electrodes, others = LABS["hospital"]
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "x.edf", electrodes, dict.fromkeys(others)))
    with pytest.warns(UserWarning, match="taken as not EEG"):
        changes = abs(es.clean(raw, "butterworth").get_data() - raw.get_data()).max(axis=1)
    assert (changes > 0).tolist() == [name in electrodes for name in raw.ch_names]


def test_sensor_values_and_kinship_speak_too(tmp_path):
    others = {"In 7": PULSES, "C4": None, "P": BRAIN[3], "QFp1": PULSES[::-1].copy()}
    path = write_edf(tmp_path / "x.edf", ["Fp1", "Fp2", "F7"], others, C4="Thermistor")
    recording = es.read(path)
    assert kinds(recording) == {"In 7": "stim", "C4": "misc", "QFp1": "misc"}
    assert recording.events == [(onset, 0.04, "7") for onset in (1.2, 6.8, 16.0)]


def test_a_dead_electrode_is_still_eeg(tmp_path):
    railed = np.where(PULSES > 0, 32767.0, -32768)
    for names in (["Fp1", "Fp2", "O1", "O2", "Cz"], [f"Ch{n}" for n in range(1, 6)]):
        path = write_edf(tmp_path / "x.edf", names[:3], {names[3]: 0 * PULSES, names[4]: railed})
        assert (es.read(path).ch_names, es.read(path).bads) == (names, names[3:])


def test_the_user_overrules(tmp_path, capsys):
    path = write_edf(tmp_path / "x.edf", ["Fp1", "Fp2", "O1"], {"Grid": None, "ECG": None})
    plain = es.read(path)
    told = es.read(path, ch_types={"Grid": "EEG", "ecg": "eeg", "o1": "eog", "Oz": "misc"})
    assert (told.ch_names, kinds(told)) == (["Fp1", "Fp2", "Grid", "ECG"], {"O1": "eog"})
    np.testing.assert_array_equal(told.data[2], plain.other[0].data)
    assert told.notes == ["There is no channel 'Oz', so its type was not set."]
    assert es.read(path, ch_names=list("abcd")).ch_names == list("abcd")

    assert cli("clean", path, "-o", tmp_path / "out", "--ch-types", "Grid=eeg", "--no-report") == 0
    assert "Grid" in es.read(tmp_path / "out/x_raw.fif").ch_names
    assert (
        cli("info", path, "--ch-types", "Grid=eeeg") == cli("info", path, "--ch-types", "eeg") == 2
    )
    assert "Did you mean 'eeg'" in capsys.readouterr().err


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "csv"])
def test_what_we_wrote_is_never_judged_again(format, tmp_path):
    names, trigger = ["Fp1", "Fp2", "O1", "Flow"], es.OtherChannel("Button", PULSES, "stim")
    es.write(es.Recording(BRAIN[:4], 250, names, other=[trigger]), tmp_path / f"x_raw.{format}")
    recording = es.read(tmp_path / f"x_raw.{format}")
    assert (recording.ch_names, recording.events) == (names, [])


def test_any_trigger_channel_gives_events_once(tmp_path):
    onsets = [1.2, 6.8, 16.0]
    columns = {
        "Cz": BRAIN[0],
        "Pz": BRAIN[1],
        "Digital 1": PULSES,
        "Digital 2": 5 - np.roll(PULSES, 50) / 7,
    }
    pd.DataFrame(columns).to_csv(tmp_path / "x.csv", index=False)
    found = es.read(tmp_path / "x.csv", 250).events
    assert [(e.onset, e.label) for e in found[:2]] == [(1.2, "Digital 1/7"), (1.4, "Digital 2/4")]

    info = mne.create_info(["Cz", "Button"], 250, ["eeg", "stim"])
    raw = mne.io.RawArray([BRAIN[0] * 1e-6, PULSES], info, verbose="error")
    raw.set_annotations(mne.Annotations([6.8], [0], ["press"])).save(
        tmp_path / "x_raw.fif", verbose="error"
    )
    found = es.read(tmp_path / "x_raw.fif").events
    assert [e.label for e in found] == ["7", "press", "7"]
    np.testing.assert_allclose([e.onset for e in found], onsets, atol=1e-5)
