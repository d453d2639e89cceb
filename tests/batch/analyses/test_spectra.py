from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.recording.stretches import Stretches
from support import NAMES, assert_close, cli

POWERS = [f"{band}_power" for band in es.metrics.BANDS]
SHARES = [f"{band}_relative" for band in es.metrics.BANDS]


def spectra_of(recording, folder, **options):
    """The result, the table, the usage by condition, and the file's own arrays."""
    es.write(recording, folder / "x_raw.fif", overwrite=True)
    result = es.spectra_files(folder / "x_raw.fif", folder / "out", overwrite=True, **options)
    assert not result.failed
    table, usage = (pd.read_csv(folder / f"out/{name}.csv") for name in ("spectra", "usage"))
    stored = np.load(folder / "out/x-psd.npy") if result.files[0].output else None
    return result, table, usage.set_index("condition"), stored


def by_mne(instance, seconds=2):
    size = round(seconds * instance.info["sfreq"])
    welch = {"n_fft": size, "n_overlap": size // 2, "window": "hann", "verbose": "error"}
    return 1e12 * instance.compute_psd("welch", **welch).get_data()


@pytest.mark.parametrize("sfreq", [500, 173.5, 256.5])
def test_it_equals_mne_around_marks(sfreq, eeg, simd, tmp_path):
    marks = [es.Event(1500 / sfreq, 900 / sfreq, "bad_x"), es.Event(9000 / sfreq, 0.0, "cue")]
    recording = es.Recording(eeg[:7, :20_011], sfreq, NAMES[:7], marks)
    _, table, usage, stored = spectra_of(recording, tmp_path)
    expected = by_mne(mne.io.read_raw(tmp_path / "x_raw.fif", verbose="error"))
    assert_close(stored["density"][0], expected)
    frequencies = stored["frequencies"]
    bins = [(frequencies >= low) & (frequencies < high) for low, high in es.metrics.BANDS.values()]
    powers = np.transpose([expected[:, own].sum(axis=1) * frequencies[1] for own in bins])
    np.testing.assert_allclose(table[POWERS], powers, rtol=1e-7)
    np.testing.assert_allclose(table[SHARES], powers / powers.sum(axis=1)[:, None], rtol=1e-7)
    assert list(usage.index) == ["all"]
    assert usage["seconds_marked"]["all"] == pytest.approx(900 / sfreq)


@pytest.mark.parametrize("flags", [[], ["--events", "T2,T1", "--window", "0.5", "3.5"]])
def test_conditions_equal_mnes_epochs(flags, data, tmp_path):
    source = data / "motor_imagery/S001R04.edf"
    assert cli("spectra", source, "-o", tmp_path, "--no-report", *flags) == 0
    raw, stored = mne.io.read_raw(source, verbose="error"), np.load(tmp_path / "S001R04-psd.npy")
    conditions = stored["conditions"].tolist()
    assert conditions == (["T2", "T1"] if flags else ["all", "T0", "T1", "T2"])
    events, codes = mne.events_from_annotations(raw, verbose="error")
    for label in ("T1", "T2"):
        span = (0.5, 3.5) if flags else (0, 4.1)
        epochs = mne.Epochs(raw, events, codes[label], *span, baseline=None, verbose="error")
        assert_close(stored["density"][conditions.index(label)], by_mne(epochs).mean(axis=0))


def test_it_says_what_it_left_out(eeg, tmp_path):
    x = eeg[:4, :30_000].copy()
    x[0, 5000:5500], x[1, 10_000:10_250], x[2] = 1e4, np.nan, 0
    events = [(10, 1, "remaining/large"), (30, 1, "removed/eye"), (9, 3, "spoilt"), (40, 5, "all")]
    recording = es.Recording(x, 500, NAMES[:4], events, gaps=[25_300])
    result, table, usage, stored = spectra_of(recording, tmp_path)
    assert usage.loc["all", "seconds":].tolist() == pytest.approx([60, 58, 1, 0.5, 0.5])
    assert usage.loc["spoilt", "seconds":].tolist() == [3, 0, 1, 0, 2]
    assert usage["seconds_used"]["all (events)"] == 5
    assert stored["density"][0, 0].max() < 1e3
    remarks = table.pivot(index="channel", columns="condition", values="remark")
    assert remarks["all"]["F3"] == "bad channel"
    assert set(remarks["spoilt"]) == {"no clean segment"}
    has_holes = table.drop(columns="remark").isna().any(axis=1)
    assert (has_holes == table["remark"].notna()).all()
    assert result.files[0].notes[-1].endswith("free of marks (--skip) and gaps in: spoilt.")
    assert spectra_of(recording, tmp_path, skip=[])[3]["density"][0, 0].max() > 1e4


def test_known_slope_peak_and_own_bands(tmp_path):
    frequencies = np.fft.rfftfreq(150_000, 1 / 250).clip(0.1)
    levels = 2 - 1.5 * np.log10(frequencies) + np.exp(-0.5 * (frequencies - 9.3) ** 2)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=150_000))
    x = np.fft.irfft(white * np.sqrt(10**levels * 125))
    bands = {"mu": (8, 12), "wide": (4, 30), "beyond": (130, 140)}
    result, table, *_ = spectra_of(es.Recording(x, 250), tmp_path, bands=bands, segment=4)
    [row] = table.to_dict("records")
    found = [row[f"aperiodic_{key}"] for key in ("slope", "offset")]
    assert found == pytest.approx([-1.5, 2], abs=0.06)
    assert [row["alpha_peak_hz"], row["alpha_peak_height"]] == pytest.approx([9.3, 1], abs=0.1)
    assert row["wide_relative"] == 1 > row["mu_relative"]
    assert np.isnan(row["beyond_power"])
    assert any("these bands: beyond" in note for note in result.files[0].notes)


def test_a_filter_within_the_fit_is_noted(recording, tmp_path):
    for high, is_noted in [(30, True), (70, False)]:
        result = spectra_of(recording, tmp_path, recipe=es.steps.Butterworth(h_freq=high))[0]
        assert any("bends the aperiodic" in note for note in result.files[0].notes) == is_noted


SPANS = st.lists(st.tuples(st.integers(-20, 300), st.integers(0, 90)), max_size=5).map(
    lambda pairs: np.cumsum(np.reshape(pairs, (-1, 2)), axis=1, dtype=int)
)


@given(SPANS, SPANS, SPANS, st.lists(st.integers(1, 299), max_size=4), st.integers(2, 40))
def test_no_segment_touches_a_fault_and_all_time_is_counted(spans, marked, missing, gaps, size):
    def mask(own):
        return ((own[:, :1] <= np.arange(300)) & (np.arange(300) < own[:, 1:])).any(axis=0)

    stretches = Stretches(es.Recording(np.zeros(300), 100, gaps=gaps), marked, missing)
    starts, weights, usage = stretches.segments(spans, size, size - size // 2)
    used = mask(np.add.outer(np.array(starts, int), [0, size]))
    assert not (used & (mask(marked) | mask(missing) | ~mask(spans))).any()
    assert not any(start < gap < start + size for start in starts for gap in gaps)
    assert (usage.total, usage.used) == (mask(spans).sum(), used.sum())
    assert sum(usage[1:]) == usage.total
    assert sum(weights) == pytest.approx(1 if starts else 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window", "0", "1"], "shorter than a segment"),
        (["--bands", "mu"], "NAME=LOW-HIGH"),
        (["--bands", "mu=12-8"], "The band mu must be a start and a later end"),
        (["--fit-range", "0", "40"], "fit_range must be above 0"),
        (["--segment", "0"], "segment must be above 0"),
        (["--subject", "("], "not a regular expression"),
        (["--task", "zzz"], "The task pattern 'zzz' does not match"),
    ],
)
def test_a_wrong_call_leaves_no_trace(flags, message, cohort, tmp_path, capsys):
    assert cli("spectra", cohort, "-o", tmp_path / "out", *flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"events": [(1, 0, "cue")]}, {"events": ["cue"]}, "Pass window="),
        ({}, {"fit_range": (200, 300)}, "fit_range (--fit-range) holds under 8"),
        ({"data": np.zeros((19, 3000))}, {}, "Every channel is flat"),
    ],
)
def test_a_file_that_cannot_be_measured_is_named(change, options, message, recording, tmp_path):
    es.write(replace(recording, **change), tmp_path / "x.npz")
    [failed] = es.spectra_files(tmp_path / "x.npz", tmp_path / "out", **options).failed
    assert failed.error.startswith(str(tmp_path / "x.npz"))
    assert message in failed.error
