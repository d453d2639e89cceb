"""Rates and gaps from time stamps, sidecars and packet counters."""

import numpy as np
import pandas as pd
import pytest

import eegsieve as es
from eegsieve.io.tables.openbci import lost_packets

N_TIMES = 15_360


def read_with(stamps, tmp_path):
    samples = np.random.default_rng(0).normal(0, 20, len(stamps))
    table = pd.DataFrame({"timestamps": stamps, "TP9": samples})
    table.to_csv(tmp_path / "x.csv", index=False, float_format="%.3f")
    return es.read(tmp_path / "x.csv")


def in_packets(delays):
    """Twelve samples at 256 Hz are stamped together, when they arrive."""
    return np.arange(N_TIMES) / 256 + delays.repeat(12)


CLOCKS = {
    "a link that ticks every 15 ms": in_packets(-np.arange(1280) * 12 / 256 % 0.015),
    "random delays": in_packets(np.random.default_rng(1).exponential(0.008, 1280)),
    "a stall that is made up": in_packets(np.r_[[0] * 600, np.linspace(0.6, 0, 15), [0] * 665]),
    "bursts": np.arange(N_TIMES) // 32 / 8,
    "jitter of each sample": np.arange(N_TIMES) / 256
    + np.random.default_rng(2).normal(0, 0.003, N_TIMES),
}


@pytest.mark.parametrize("origin", [151_462.0, 1.5e9])
@pytest.mark.parametrize("clock", CLOCKS)
def test_jitter_is_no_gap_and_an_offset_that_stays_is(clock, origin, tmp_path):
    stamps = origin + CLOCKS[clock]
    whole = read_with(stamps, tmp_path)
    assert (whole.sfreq, whole.gaps) == (256, [])
    broken = read_with(np.delete(stamps, np.s_[3840 : 3840 + 192]), tmp_path)
    assert (broken.sfreq, broken.gaps) == (256, [3840])


def test_one_lost_packet_among_jittering_ones(tmp_path):
    stamps = np.delete(CLOCKS["a link that ticks every 15 ms"], np.s_[6000:6012])
    assert read_with(1.5e9 + stamps, tmp_path).gaps == [6000]


def test_an_exact_clock_shows_every_lost_sample_and_a_reset(tmp_path):
    stamps = np.delete(np.arange(4000) / 250, np.arange(50, 4000, 50))
    found = read_with(stamps, tmp_path)
    assert (found.sfreq, found.gaps) == (250, list(range(50, len(stamps), 49)))
    assert read_with(np.tile(np.arange(1000) / 250, 2), tmp_path).gaps == [1000]


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        (".json", '{"Name": "x", "SamplingFrequency": 173.61}'),
        (".hea", "# a comment 3 4\nx 2 173.61 500\n"),
        (".info", "Source: record x\nSampling frequency: 173.61 Hz  Sampling interval: 0.006 sec"),
        (".yaml", "fs: 173.61"),
    ],
)
def test_a_sidecar_states_the_rate(ending, text, noise, tmp_path):
    pd.DataFrame({"Cz": noise[0], "marker": np.arange(3001) == 500}, dtype=float).to_csv(
        tmp_path / "x.csv", index=False
    )
    (tmp_path / f"x{ending}").write_text(text)
    for given in (None, 100):
        recording = es.read(tmp_path / "x.csv", given)
        assert recording.sfreq == 173.61
        assert recording.events[0].onset == pytest.approx(500 / 173.61)
    run = es.clean_files(tmp_path, tmp_path / "out", "dwt")
    assert ([file.status for file in run.files], run.ignored) == (["done"], [])


CYCLES = {
    "GUI": np.arange(201),
    "GUI without 200": np.arange(200),
    "packets of 18 bits": np.r_[0, np.arange(1, 101).repeat(2)],
    "packets of 19 bits": np.r_[0, np.arange(101, 201).repeat(2)],
    "packets from 100": np.arange(100, 200).repeat(2),
}


@pytest.mark.parametrize("cycle", CYCLES)
def test_the_ganglions_losses_are_counted_across_its_wrap(cycle):
    index, wrap = np.tile(CYCLES[cycle], 5).astype(float), 2 * len(CYCLES[cycle])
    assert lost_packets(index, 4) == ([], [])
    starts = np.flatnonzero(np.diff(index)) + 1
    for first in starts[abs(starts - wrap) < 5]:
        for last in starts[(starts > first) & (starts < wrap + 8)]:
            gaps, [note] = lost_packets(np.delete(index, np.s_[first:last]), 4)
            assert gaps == [first]
            assert f" {last - first} lost" in note
