"""What the header says of the reference is true of the samples, by every route."""

from dataclasses import replace

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.methods.spatial.positions import montage_positions
from eegsieve.steps import Butterworth, CommonAverage, FindBadChannels, Rereference, Resample
from support import NAMES, assert_close, cli

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
CZ, O1, T3, T4 = map(NAMES.index, ["Cz", "O1", "T3", "T4"])
WITHOUT_CZ = [name for name in NAMES if name != "Cz"]
ON_DISK = {"max_memory": "1MB"}  # which takes even a short recording through the passes


@pytest.fixture
def x(eeg):
    return eeg[:, :6001].copy()


def as_raw(x, names=NAMES, types="eeg"):
    return mne.io.RawArray(x * 1e-6, mne.create_info(names, 500, types), verbose="error")


def as_epochs(raw, **options):
    return mne.make_fixed_length_epochs(raw, 2, verbose="error", **options)


def through_files(recording, recipe, folder, **options):
    es.write(recording, folder / "in/x.npz", overwrite=True)
    run = es.clean_files(folder / "in", folder / "out", recipe, format="npz", **options)
    assert run.failed == []
    return es.read(run.folder / "x.npz")


ROUTES = {
    "in memory": lambda recording, recipe, _: es.clean(recording, recipe),
    "as a Raw": lambda r, recipe, _: es.Recording.from_mne(es.clean(r.to_mne(), recipe)),
    "in a run": through_files,
    "on disk": lambda *arguments: through_files(*arguments, **ON_DISK),
}


@pytest.fixture(params=ROUTES)
def cleaned(request, tmp_path):
    return lambda recording, recipe: ROUTES[request.param](recording, recipe, tmp_path)


@pytest.mark.parametrize("is_active", [False, True])
@pytest.mark.parametrize("kind", ["raw", "epochs", "delayed epochs", "evoked", "file", "resampled"])
def test_mne_does_not_undo_the_new_reference(kind, is_active, x, tmp_path):
    raw = as_raw(x).set_eeg_reference(projection=True, verbose="error")
    raw = raw.apply_proj(verbose="error") if is_active else raw
    given = {
        "epochs": lambda: as_epochs(raw),
        "delayed epochs": lambda: as_epochs(raw, proj="delayed", preload=True),
        "evoked": lambda: as_epochs(raw).average(),
    }.get(kind, lambda: raw)()
    steps = [Resample(new_sfreq=500)] * (kind == "resampled") + [Rereference(reference="T3,T4")]
    if kind == "file":
        raw.save(tmp_path / "x_raw.fif", fmt="double", verbose="error")
        es.clean_files(tmp_path / "x_raw.fif", tmp_path / "out", steps)
        result = mne.io.read_raw_fif(tmp_path / "out/x_raw.fif", preload=True, verbose="error")
    else:
        result = es.clean(given, steps)
    assert (result.info["projs"], result.info["custom_ref_applied"]) == ([], 1)
    assert len(given.info["projs"]) == 1
    before = given.get_data()
    expected = before - before[..., [T3, T4], :].mean(axis=-2, keepdims=True)
    assert_close(result.apply_proj(verbose="error").get_data(), expected, 1e-6)


def test_only_a_step_that_ran_changes_what_is_said_of_the_reference(x, tmp_path):
    raw = as_raw(x).set_eeg_reference(projection=True, verbose="error")
    assert len(es.clean(raw, "butterworth").info["projs"]) == 1
    alone = es.Recipe([CommonAverage()], fit_to_data=True)
    for count, flag in ((1, 0), (19, 1)):
        result = es.clean(es.Recording(x[:count], 500, NAMES[:count]), alone)
        es.write(result, tmp_path / "x.npz", overwrite=True)
        es.write(es.read(tmp_path / "x.npz"), tmp_path / "x_raw.fif", overwrite=True)
        assert mne.io.read_info(tmp_path / "x_raw.fif")["custom_ref_applied"] == flag
        assert result.to_mne().info["custom_ref_applied"] == flag


def test_what_still_speaks_of_the_old_reference_is_named(x):
    raw = as_raw(x, [f"{name}-A1" for name in NAMES])
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"))
    result = es.clean(es.Recording.from_mne(raw), CommonAverage())
    assert "were made for the old reference" in result.notes[0]
    assert result.notes[1] == "Names such as Fp1-A1 still tell of the old reference."
    assert len(result.to_mne().info["projs"]) == 1


@pytest.mark.parametrize("step", [Rereference(), CommonAverage()], ids=lambda step: step.name)
@pytest.mark.parametrize("name", ["Cz", "M1", "REF"])
def test_a_stored_reference_belongs_in_the_average(name, step, x, cleaned):
    names = [name if row == CZ else each for row, each in enumerate(NAMES)]
    result = cleaned(es.Recording(x - x[CZ], 500, names), [FindBadChannels(), step])
    assert result.bads == []
    assert_close(result.data, x - x.mean(axis=0))


def test_auto_leaves_a_stored_reference_at_zero_and_mends_the_dead(x, cleaned):
    x -= x[CZ]
    x[O1] = 0
    result = cleaned(es.Recording(x, 500, NAMES), "auto")
    assert result.bads == []
    assert abs(result.data[CZ]).max() == 0
    assert result.data[O1].std() > 5


def test_arrays_and_epochs_know_a_stored_reference_too(x, backend, dtype):
    stored, expected = (x - x[CZ]).astype(dtype), x - x.mean(axis=0)
    assert_close(es.rereference(stored, NAMES, **backend), expected)
    assert_close(es.clean(stored, CommonAverage(), 500, NAMES, **backend), expected)
    assert not es.find_bad_channels(stored, 500, NAMES, **backend).mask.any()
    assert es.find_bad_channels(stored, 500, **backend).reasons[CZ] == "flat"
    epochs = es.clean(as_epochs(as_raw(x - x[CZ])), Rereference(), **backend)
    assert_close(np.hstack(epochs.get_data()) * 1e6, expected[:, :6000])


def test_real_references_are_told_from_dead_electrodes(data):
    recording = es.read(data / "motor_imagery/S002R04.edf")
    x, names, counts = recording.data, recording.ch_names, np.zeros(2)
    for row in range(64):
        dead = x * (np.arange(64) != row)[:, None]
        counts += [es.find_bad_channels(each, 160, names).mask[row] for each in (x - x[row], dead)]
    assert counts[0] <= 6
    assert counts[1] == 64


def test_zeros_among_average_referenced_channels_are_dead(x):
    x -= x.mean(axis=0)
    x[CZ] = 0
    assert es.clean(es.Recording(x, 500, NAMES), FindBadChannels()).bads == ["Cz"]


@pytest.mark.parametrize("format", ["fif", "edf", "npz", "bids"])
def test_our_own_reference_is_not_dead_afterwards(format, x, tmp_path):
    steps = [Rereference(reference="Pz"), Resample(new_sfreq=250), FindBadChannels()]
    result = es.clean(es.Recording(x, 500, NAMES), steps)
    path = tmp_path / {"bids": "sub-1_task-x_eeg.vhdr"}.get(format, f"x_raw.{format}")
    es.write(result, path, format=format)
    again = es.read(path)
    assert result.bads == again.bads == []
    assert "Pz holds zeros and was taken as the reference" in again.notes[0]


@pytest.mark.parametrize("first", [[], [Butterworth()], [Resample(new_sfreq=250)]], ids=len)
def test_an_unrecorded_reference_is_added_back(first, x, cleaned):
    heart = es.OtherChannel("ECG", x[0] * 9, "ecg")
    recorded = es.Recording(np.delete(x - x[CZ], CZ, 0), 500, WITHOUT_CZ, other=[heart])
    result = cleaned(recorded, [*first, Rereference(add="Cz")])
    assert (result.ch_names, result.bads) == ([*WITHOUT_CZ, "Cz"], [])
    expected = es.clean(x - x.mean(axis=0), first, 500) if first else x - x.mean(axis=0)
    assert_close(result.pick(NAMES).data, expected)
    assert [channel.name for channel in result.other] == ["ECG"]


def test_adding_equals_mnes(x, backend, dtype):
    rest = np.delete(x - x[CZ], CZ, 0)
    raw = as_raw(rest, WITHOUT_CZ)
    theirs = mne.add_reference_channels(raw, "Cz").set_eeg_reference(["T3", "T4"], verbose="error")
    expected, step = theirs.get_data() * 1e6, Rereference(reference=["T3", "T4"], add="Cz")
    rest = rest.astype(dtype)
    assert_close(es.rereference(rest, WITHOUT_CZ, ["T3", "T4"], add="Cz", **backend), expected)
    assert_close(es.clean([rest, rest], step, 500, WITHOUT_CZ, **backend)[1], expected)
    frame = pd.DataFrame(rest.T, columns=WITHOUT_CZ)
    for table in (es.clean(frame, step), es.rereference(frame, None, "T3,T4", add="Cz")):
        assert list(table.columns) == theirs.ch_names
        assert_close(table.to_numpy().T, expected)
    epochs = es.clean(as_epochs(raw), step, **backend)
    assert epochs.ch_names == theirs.ch_names
    assert_close(np.hstack(epochs.get_data()) * 1e6, expected[:, :6000])
    names = es.RecipeTransformer(step, 500, WITHOUT_CZ).get_feature_names_out()
    assert names.tolist() == theirs.ch_names


def test_adding_keeps_the_meaning_of_bads_and_tensors(x):
    import torch

    result = es.rereference(torch.tensor(x[None, :3]), bads=[False, True, False], add="Cz")[0]
    level = x[[0, 2]].sum(axis=0) / 3
    assert_close(result.numpy(), [x[0] - level, x[1], x[2] - level, -level])


def test_an_added_reference_gets_a_place_among_the_others(x):
    places = montage_positions(NAMES, "easycap-M1")
    recorded = es.Recording(np.delete(x - x[CZ], CZ, 0), 500, WITHOUT_CZ, positions=places)
    result = es.clean(recorded, [Rereference(add="Cz"), es.steps.Sphara()])
    assert np.linalg.norm(np.subtract(result.positions["Cz"], places["Cz"])) < 0.008


def test_adding_keeps_the_digitised_points(x):
    raw = as_raw(x).set_montage("colin27_1020")
    result = es.clean(raw, Rereference(add="FCz"))
    assert result.info["dig"] == raw.info["dig"]
    expected = montage_positions(["FCz"], "colin27_1020")["FCz"]
    assert_close(result.info["chs"][-1]["loc"][:3], expected, 1e-3)


def test_a_reference_at_tp9_is_known(data):
    recording = es.read(data / "motor_imagery/S007R04.edf")
    row, names = recording.ch_names.index("T9.."), list(recording.ch_names)
    names[row] = "TP9"
    assert not es.find_bad_channels(recording.data - recording.data[row], 160, names).mask[row]


def test_add_may_name_a_flat_channel_but_no_other(x):
    numbered = es.Recording(x - x[CZ], 500, bads=["Ch18"])
    assert_close(es.clean(numbered, Rereference(add="Ch18")).data, x - x.mean(axis=0))
    for given in (es.Recording(x, 500, NAMES), pd.DataFrame(x.T, columns=NAMES)):
        with pytest.raises(ValueError, match="add names Cz, which is recorded and has a signal"):
            es.clean(given, Rereference(add="cz"))


def test_the_studies_take_an_added_reference(x):
    recorded = es.Recording(np.delete(x - x[CZ], CZ, 0), 500, WITHOUT_CZ)
    recipe = es.Recipe([Rereference(add="Cz")])
    assert es.compare([recorded], [recipe]).failed == []
    table = es.feature_table([recorded], recipe=recipe, length=4)["features"]
    assert any("Cz" in column for column in table.columns)


@pytest.fixture
def biosemi(x, tmp_path):
    """The mastoids have large offsets, another unit, and no signal in common with the rest."""
    mastoids = np.random.default_rng(0).normal([[20_000], [-9000]], 15, (2, 6000))
    signals = [
        edfio.BdfSignal(row, 500, label=name, physical_dimension=unit)
        for rows, names, unit in (
            (x[:, :6000], NAMES, "uV"),
            (mastoids / 1e3, ["EXG1", "EXG2"], "mV"),
        )
        for row, name in zip(rows, names, strict=True)
    ]
    edfio.Bdf(signals).write(tmp_path / "x.bdf")
    return tmp_path / "x.bdf", x[:, :6000], mastoids


@pytest.mark.parametrize("options", [{}, ON_DISK], ids=["in memory", "on disk"])
def test_a_reference_outside_the_eeg_brings_back_no_drift(options, biosemi, tmp_path):
    path, x, mastoids = biosemi
    steps = [Butterworth(), Resample(new_sfreq=500), Rereference(reference=["exg1", "EXG2"])]
    es.clean_files(path, tmp_path / "out", steps, format="npz", **options)
    source, result = es.read(path), es.read(tmp_path / "out/x.npz")
    assert_close(result.data, es.butterworth(x - mastoids.mean(axis=0), 500, 0.5, 40), 1e-5)
    assert [channel.name for channel in result.other] == ["EXG1", "EXG2"]
    np.testing.assert_array_equal(result.other[0].data, source.other[0].data)


@pytest.mark.parametrize("kind", ["misc", "eog"])
def test_an_outside_reference_equals_mnes(kind, x):
    raw = as_raw(x, types=[kind if name == "T3" else "eeg" for name in NAMES])
    raw.info["bads"] = ["O1"]
    result = es.clean(raw, Rereference(reference=["T3", "T4"]))
    expected = raw.set_eeg_reference(["T3", "T4"], verbose="error")
    assert_close(result.get_data(), expected.get_data())
    assert result.info["custom_ref_applied"] == 1


@pytest.mark.parametrize(
    ("scale", "steps", "message"),
    [
        (0, [], "EXG1 is flat"),
        (1e-6, [], r"times as large as the EEG.*--ch-types EXG1=eeg"),
        (1, [CommonAverage()], "Drop the earlier step"),
    ],
)
def test_an_unfit_outside_reference_is_refused(scale, steps, message, x):
    recording = es.Recording(x, 500, NAMES, other=[es.OtherChannel("EXG1", scale * x[0])])
    with pytest.raises(ValueError, match=message):
        es.clean(recording, [*steps, Rereference(reference="EXG1")])


def test_the_command_takes_both(biosemi, tmp_path):
    (tmp_path / "mine.toml").write_text('[[steps]]\nstep = "rereference"')
    settings = "--set", "rereference.reference=EXG1,EXG2", "--set", "rereference.add=CPz"
    arguments = biosemi[0], "-o", tmp_path / "out", "--recipe", tmp_path / "mine.toml"
    assert cli("clean", *arguments, *settings) == 0
    added = es.read(tmp_path / "out/x_raw.fif").pick(["CPz"]).data[0]
    assert_close(added, -biosemi[2].mean(axis=0), 1e-6)


@pytest.mark.parametrize("reference", [["Cz"], ["Cz", "Pz"], ["EXG1"]], ids=" ".join)
def test_where_the_reference_is_missing_so_are_the_others(reference, x, cleaned):
    holed, outside = x.copy(), x[CZ].copy()
    (outside if reference == ["EXG1"] else holed[CZ])[3000:3500] = np.nan
    other = [es.OtherChannel("EXG1", outside, "eog")]
    recording = es.Recording(holed, 500, NAMES, other=other, bads=["O1"])
    result = cleaned(recording, Rereference(reference=reference))
    expected = x - x[[NAMES.index(name.replace("EXG1", "Cz")) for name in reference]].mean(axis=0)
    expected[:, 3000:3500], expected[O1] = np.nan, x[O1]
    np.testing.assert_allclose(result.data, expected, atol=1e-9)


def test_a_hole_in_the_reference_follows_a_new_rate_and_is_noted(x):
    x[CZ, 3000:3500] = np.nan
    recording = es.Recording(x, 500, NAMES)
    result = es.clean(recording, [Rereference(reference="Cz"), Resample(new_sfreq=250)])
    assert np.flatnonzero(np.isnan(result.data[0])).tolist() == list(range(1500, 1750))
    assert "The reference Cz misses 1 s, from 6.000 s on" in result.notes[-1]
    mended = [es.steps.InterpolateBads(), Rereference(reference="Cz")]
    assert np.isfinite(es.clean(replace(recording, bads=["Cz"]), mended).data).all()
    x[CZ] = np.nan
    with pytest.raises(ValueError, match="The reference Cz has no samples"):
        es.clean(recording, Rereference(reference="Cz"))


@pytest.mark.parametrize("step", [Rereference(reference="median"), CommonAverage()], ids=repr)
def test_an_average_that_lacks_a_channel_is_marked(step, x, cleaned):
    x[CZ, 3000:3500] = np.nan
    result = cleaned(es.Recording(x, 500, NAMES), step)
    assert result.events == [(6, 1, "BAD_incomplete reference")]
    assert np.isnan(result.data).sum(axis=1).tolist() == [500 * (name == "Cz") for name in NAMES]


@pytest.mark.parametrize("format", ["fif", "npz"])
def test_bids_names_a_reference_that_was_given_before_another_format(format, x, tmp_path):
    result = es.clean(es.Recording(x, 500, NAMES), Rereference(reference=["T3", "T4"]))
    es.write(result, tmp_path / f"x_raw.{format}")
    es.write(es.read(tmp_path / f"x_raw.{format}"), tmp_path / "sub-1_eeg.vhdr", format="bids")
    assert '"EEGReference": "T3, T4"' in (tmp_path / "sub-1_eeg.json").read_text()
