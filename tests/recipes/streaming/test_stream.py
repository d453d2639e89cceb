"""What every stream promises."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve import steps
from eegsieve.studies import simulation
from own_steps import DropComponents, Smooth
from streams import fit, labels_of, streamed
from support import NAMES, ROOT, assert_close

SFREQ = 250
WHOLE_SIGNAL = {
    "cbaemd": "adaptive_filter.*emd",
    "cbavmd": "adaptive_filter.*vmd",
    "cbawd": "adaptive_filter",
    "vmd-paper": "crop",
}
LIVE = [name for name in es.Recipe.names() if name not in WHOLE_SIGNAL]
RESAMPLED = [steps.Fir(n_taps=31), steps.Resample(new_sfreq=160), steps.Savgol(window=9)]


@pytest.fixture(scope="module")
def x():
    return simulation.subject(0, seconds=30).pick(NAMES).data


@pytest.fixture(scope="module")
def cleaners(x):
    return {name: fit(x, name, SFREQ) for name in LIVE} | {"resampled": fit(x, RESAMPLED, SFREQ)}


@given(
    name=st.sampled_from([*LIVE, "resampled"]),
    sizes=st.lists(st.integers(0, 400), min_size=1, max_size=5).filter(any),
    n_times=st.integers(1, 2500),
    hole=st.integers(0, 2500),
)
def test_no_cut_changes_a_digit_or_an_event(cleaners, x, name, sizes, n_times, hole):
    x = x[:, :n_times].copy()
    x[3, hole : hole + 40] = x[:, hole // 2 : hole // 2 + 3] = np.nan
    whole, cut = cleaners[name].stream(), cleaners[name].stream()
    np.testing.assert_array_equal(streamed(cut, x, sizes), streamed(whole, x))
    assert sorted(cut.events) == sorted(whole.events)


@pytest.mark.parametrize("max_delay", [None, 0.2, 0.05])
@pytest.mark.parametrize("name", [*LIVE, "resampled"])
def test_the_delay_is_exact_and_within_the_limit(cleaners, x, name, max_delay):
    max_delay = max_delay and max(max_delay, 0.18 * (name == "wpt"))
    stream = cleaners[name].stream(max_delay=max_delay)
    received = np.cumsum([stream.push(x[:, [t]]).shape[1] for t in range(stream.delay + 60)])
    behind = np.arange(1, len(received) + 1) - received * SFREQ / stream.sfreq
    assert np.ceil(behind.max() - 1e-9) == stream.delay <= (max_delay or np.inf) * SFREQ
    assert np.isfinite(stream.flush()).all()


@pytest.mark.parametrize("name", LIVE)
def test_an_offset_leaves_no_transient(cleaners, x, name):
    offsets = np.linspace(-50_000, 50_000, len(x))[:, None]
    shifted, plain = (streamed(cleaners[name].stream(), x[:, :1500] + d) for d in (offsets, 0))
    assert np.ptp(shifted - plain, axis=1).max() < 1e-3


@pytest.mark.parametrize("name", WHOLE_SIGNAL)
def test_a_step_without_a_live_form_is_refused_by_name(x, name):
    with pytest.raises(ValueError, match=f"The step {WHOLE_SIGNAL[name]}"):
        fit(x[:2, :1000], name, SFREQ).stream()


def test_a_delay_that_a_step_cannot_keep_is_refused(cleaners):
    with pytest.raises(ValueError, match=r"wavelet_denoise .* a delay of 0.18 s or more"):
        cleaners["wpt"].stream(max_delay=0.05)
    for wrong in (-1, np.nan, "short"):
        with pytest.raises(ValueError, match="max_delay must"):
            cleaners["auto"].stream(max_delay=wrong)


def test_after_a_reset_or_a_flush_it_is_as_new_and_its_clock_goes_on(cleaners, x):
    stream = cleaners["auto"].stream()
    first, events = streamed(stream, x), stream.take_events()
    stream.push(x[:, :250] + 1e5)
    stream.reset()
    stream.take_events()
    np.testing.assert_array_equal(streamed(stream, x), first)
    assert [each.onset - 31 for each in stream.events] == pytest.approx([e.onset for e in events])
    assert events
    assert stream.flush().shape == (len(x), 0)


def test_it_changes_no_chunk_and_takes_any_layout(cleaners, x):
    import torch

    whole = np.round(x[:, :500])
    whole.flags.writeable = False
    expected = streamed(cleaners["auto"].stream(), whole)
    for chunk in (np.asfortranarray(whole), whole.astype(">i4"), torch.tensor(whole)):
        np.testing.assert_array_equal(streamed(cleaners["auto"].stream(), chunk), expected)


def test_a_wrong_chunk_is_refused_and_harms_nothing(cleaners, x):
    stream = cleaners["auto"].stream()
    with pytest.raises(ValueError, match=r"shape \(19, n_times\), got \(10, 19\). Transpose it"):
        stream.push(x[:, :10].T)
    with pytest.raises(ValueError, match="real numbers"):
        stream.push(x[:, :10] * 1j)
    with pytest.raises(ValueError, match="another unit"):
        stream.push(x[:, :100] * 1e-6)
    np.testing.assert_array_equal(streamed(stream, x), streamed(cleaners["auto"].stream(), x))


def test_one_channel_needs_no_name_rate_or_second_axis(x):
    cleaner = es.fit(x[0], steps.Savgol())
    stream, row = cleaner.stream(), np.where(np.arange(500) == 100, np.nan, x[0, :500])
    with pytest.warns(UserWarning, match="missing"):
        assert stream.push(row).shape == (1, 477)
    assert stream.events == [es.Event(100, 1, "missing")]
    with pytest.raises(ValueError, match="Pass sfreq to fit"):
        cleaner.stream(max_delay=0.1)


@pytest.mark.parametrize("name", ["auto", "resampled"])
def test_channels_are_matched_by_name_and_others_pass_aligned(cleaners, x, name):
    codes = np.arange(x.shape[1]) // 100 % 7
    stream = cleaners[name].stream(ch_names=["Trigger", *NAMES[::-1], "Resp"])
    result = streamed(stream, np.vstack([codes, x[::-1], x[0]]), [33])
    np.testing.assert_array_equal(result[-2:0:-1], streamed(cleaners[name].stream(), x))
    nearest = (np.arange(result.shape[1]) * SFREQ // stream.sfreq).astype(int)
    np.testing.assert_array_equal(result[0], codes[nearest])
    assert_close(result[-1, 30:-30], es.resample(x[0], SFREQ, stream.sfreq)[30:-30], 1e-3)
    with pytest.raises(ValueError, match=r"missing channels .* Fp1"):
        cleaners[name].stream(ch_names=NAMES[1:])
    with pytest.warns(UserWarning, match="has not learnt Oz"):
        cleaners[name].stream(ch_names=[*NAMES, "Oz"])


def test_a_hole_in_a_channel_that_passes_is_told_by_its_name(cleaners, x):
    stream, both = cleaners["resampled"].stream(ch_names=[*NAMES, "Resp"]), x[[*range(19), 0]]
    both[-1, 250:500] = np.nan
    is_missing = np.isnan(streamed(stream, both))
    assert (is_missing.sum(), is_missing[-1, 160:320].all()) == (160, True)
    assert stream.events == [es.Event(1, 1, "missing/Resp")]


def test_each_type_of_channel_has_its_own_operators(x):
    import mne

    info = mne.create_info(NAMES[:6], SFREQ, ["eeg", "seeg"] * 3)
    cleaner = es.fit(mne.io.RawArray(x[:6] * 1e-6, info, verbose=False), steps.CommonAverage())
    result = streamed(cleaner.stream(), x[:6], [100])
    for rows in (np.s_[0:6:2], np.s_[1:6:2]):
        assert_close(result[rows], x[rows] - x[rows].mean(axis=0))


def test_a_reference_outside_the_eeg_is_subtracted(x):
    recording = es.Recording(x[:4], SFREQ, NAMES[:4], other=[es.OtherChannel("Nose", x[9], "eog")])
    cleaner = es.fit(recording, steps.Rereference(reference="Nose"))
    with pytest.raises(ValueError, match="the reference Nose, which the stream lacks"):
        cleaner.stream()
    result = streamed(cleaner.stream(ch_names=[*NAMES[:4], "Nose"]), x[[0, 1, 2, 3, 9]])
    assert_close(result, np.vstack([x[:4] - x[9], x[9]]))


def test_saved_and_pickled_cleaners_stream_alike(cleaners, x, tmp_path):
    cleaners["auto"].save(tmp_path / "auto.npz")
    x = np.where(np.arange(len(x))[:, None] == 5, 0, x)
    expected = streamed(cleaners["auto"].stream(), x)
    copies = es.Cleaner.load(tmp_path / "auto.npz"), pickle.loads(pickle.dumps(cleaners["auto"]))
    for copy in copies:
        np.testing.assert_array_equal(streamed(copy.stream(), x), expected)


def test_a_cleaner_from_before_streams_runs_and_says_what_it_lacks():
    cleaner = es.Cleaner.load(ROOT / "tests/released/cleaners-v1/auto.npz")
    later = simulation.subject(0, seconds=30, sfreq=cleaner.sfreq).pick(cleaner.ch_names).data
    stream = cleaner.stream()
    assert np.isfinite(streamed(stream, later)).all()
    assert "removed/eye" in labels_of(stream)
    assert "Fit it again" in stream.notes[-1]


def test_memory_stays_flat(cleaners, x):
    stream, process = cleaners["auto"].stream(), psutil.Process()
    sizes = []
    for _ in range(200):
        stream.push(x)
        sizes.append(process.memory_info().rss)
    assert sizes[-1] - sizes[20] < 2**21
    assert len(stream.events) == 1000


def test_a_users_operator_runs_with_its_reach_as_the_delay(x):
    x = x.copy()
    x[0, 700] = 1500
    cleaner = fit(x, [steps.Savgol(window=5), Smooth(), DropComponents()], SFREQ)
    stream = cleaner.stream()
    with_peak = fit(x[:1], Smooth(), SFREQ).stream()
    assert stream.delay == 2 + 5
    assert_close(streamed(stream, x[:, 800:], [3, 0, 50])[:, 9:-9], cleaner.apply(x)[:, 809:-9])
    streamed(with_peak, x[:1], [7])
    assert with_peak.events == [es.Event(2.8, 0, "peak")]


class Summing:
    delay, total = 0, 0

    def push(self, chunk):
        sums = self.total + chunk.cumsum(axis=1)
        self.total = sums[:, -1:]
        return sums


@dataclass(frozen=True)
class Integration(steps.Operator):
    by_rows = True
    is_live: bool

    def apply(self, block):
        return block.samples.cumsum(axis=1), steps.Findings()

    def live(self):
        return Summing() if self.is_live else None


@dataclass(frozen=True)
class Integrate(steps.Step):
    name = "integrate"
    is_live: bool = True

    def learn(self, signal, facts):
        return Integration(self.is_live), steps.Findings()


def test_a_users_operator_on_whole_rows_needs_its_own_live_form(x):
    assert_close(streamed(fit(x, Integrate(), SFREQ).stream(), x, [9, 0]), x.cumsum(axis=1))
    with pytest.raises(ValueError, match=r"integrate cannot run live.*Give it a method live"):
        fit(x, replace(Integrate(), is_live=False), SFREQ).stream()
