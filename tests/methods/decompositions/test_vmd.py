from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

TIME = np.arange(6001)
HARD = np.array(
    [
        np.sin(0.25 * TIME),
        np.sin(1.25 * TIME + 1) + 0.5 * np.sin(1.27 * TIME),
        np.cos(np.pi * (TIME + 0.5) * 1000 / len(TIME)),  # one DCT bin: all modes land on it
        np.random.default_rng(0).normal(size=len(TIME)),
    ]
)


def by_the_paper(x, n_modes, n_sweeps, tau=0.0):
    """ADMM on the complex spectrum of the mirrored channels, which share their centres."""
    n = x.shape[1]
    spectra, f = np.fft.rfft(np.hstack([x, x[:, ::-1]])), np.fft.rfftfreq(2 * n)
    modes, dual = np.zeros((n_modes, *spectra.shape), complex), 0
    centres = np.arange(n_modes) / (2 * n_modes)
    for _ in range(n_sweeps):
        for k in range(n_modes):
            rest = spectra - modes.sum(axis=0) + modes[k] - dual / 2
            modes[k] = rest / (1 + 2000 * (f - centres[k]) ** 2)
            centres[k] = np.average(f, weights=(abs(modes[k]) ** 2).sum(axis=0))
        dual = dual + tau * (modes.sum(axis=0) - spectra)
    return np.fft.irfft(modes[centres.argsort()])[..., :n].swapaxes(0, 1), np.sort(centres)


@cache
def by_vmdpy(samples):
    return ref.vmdpy_modes(np.frombuffer(samples), 4, tol=1.0)


def test_matches_vmdpy_on_eeg(bonn, compute, dtype):
    x = bonn[0, :4096]
    modes, centres, n_sweeps = by_vmdpy(x.tobytes())
    result = es.vmd(x.astype(dtype), 4, tol=0, max_iter=n_sweeps, sfreq=173.61, **compute)
    assert_close(result.modes, modes, 1e-8, 1e-5)
    assert_close(result.frequencies, centres * 173.61, 1e-8)
    assert es.vmd(x, 4, tol=1.0, stop="absolute", **compute).n_iter == n_sweeps + 1


@pytest.mark.parametrize("n_times", [2, 151, 4097])
@pytest.mark.parametrize("tau", [0, 0.3])
def test_matches_the_paper_at_odd_lengths_and_across_channels(eeg, n_times, tau, compute):
    x, options = eeg[:3, :n_times], {"n_modes": 3, "tau": tau, "tol": 0, "max_iter": 30} | compute
    assert_close(es.vmd(x[:1], **options).modes, by_the_paper(x[:1], 3, 30, tau)[0])
    shared, (modes, centres) = es.vmd(x, multivariate=True, **options), by_the_paper(x, 3, 30, tau)
    assert_close(shared.modes, modes)
    assert_close(shared.frequencies, centres)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_modes": 12, "stop": "absolute"},
        {"alpha": 50},
        {"alpha": 50_000},
        {"tau": 0.5, "init": "zero", "dc": True},
    ],
    ids=str,
)
def test_node_grid_follows_the_dense_sweep(options, unfiltered, backend):
    for x in (unfiltered, HARD):
        dense, grid = es.vmd(x, dense=True, **options), es.vmd(x, **options, **backend)
        np.testing.assert_array_equal(grid.n_iter, dense.n_iter)
        for row in range(len(x)):
            assert_close(grid.modes[row], dense.modes[row], 1e-6)


def test_a_tie_with_the_tolerance_ends_on_the_same_sweep(noise, backend):
    x = np.tile(noise[0], 2)
    before, after = (es.vmd(x, tol=0, max_iter=n, dense=True).modes for n in (39, 40))

    def energy(modes):  # of the half spectrum, in which the first bin counts in full
        return (abs(np.fft.rfft(np.hstack([modes, modes[:, ::-1]]))) ** 2).sum(axis=1)

    change = (energy(after - before) / energy(after)).sum()
    assert es.vmd(x, tol=change * (1 + 1e-8), **backend).n_iter == 40
    assert es.vmd(x, tol=change * (1 - 1e-8), **backend).n_iter > 40


def test_each_signal_stops_on_its_own(bonn, backend):
    together = es.vmd(bonn, **backend)
    assert len(set(together.n_iter)) > 1
    assert together.converged.all()
    alone = es.vmd(bonn[3], **backend)
    assert alone.n_iter == together.n_iter[3]
    assert_close(alone.modes, together.modes[3], 1e-12)


@pytest.mark.parametrize("scale", [1e-6, 1e-170, 1e170])
def test_the_unit_does_not_matter(scale, bonn, backend):
    assert_close(es.vmd(scale * bonn[0], **backend).modes / scale, es.vmd(bonn[0]).modes)


@pytest.mark.parametrize("init", ["uniform", "random", "peaks", [4, 25, 70]], ids=str)
def test_every_start_finds_the_tones_in_hertz(init, backend):
    x = np.sin(2 * np.pi * np.outer([5, 30, 62], np.arange(2500) / 250)).sum(axis=0)
    result = es.vmd(x, 3, init=init, sfreq=250, seed=4, **backend)
    np.testing.assert_allclose(result.frequencies, [5, 30, 62], atol=0.1)


def test_the_zero_start_is_all_zeros(noise):
    np.testing.assert_array_equal(*(es.vmd(noise, 2, init=i).modes for i in ("zero", [0, 0])))


@pytest.mark.parametrize("level", [0, 187_500.0])
@pytest.mark.parametrize("init", ["uniform", "random", "peaks"])
def test_a_flat_channel_gives_modes_that_sum_to_it(level, init, backend):
    flat = np.full(5001, level)
    result = es.vmd(flat, init=init, **backend)
    assert np.isfinite(result.frequencies).all()
    np.testing.assert_allclose(result.modes.sum(axis=0), flat, rtol=1e-9)
    np.testing.assert_allclose(es.vmd_denoise(flat, 250, init=init, **backend), flat, rtol=1e-9)


def test_denoising_sums_the_modes_that_look_like_eeg(eeg, compute, dtype):
    x = eeg[:2, :5003] + 20 * np.sin(np.arange(5003)) + 500
    options = {"tol": 0, "max_iter": 60}
    parts = es.vmd(x, sfreq=500, **options)
    shares = (parts.modes**2).mean(axis=2) / x.var(axis=1, keepdims=True)
    kept = (parts.frequencies <= 40) & (shares >= 0.05)
    assert 0 < kept.sum() < (parts.frequencies <= 40).sum() < kept.size
    result = es.vmd_denoise(x.astype(dtype), 500, min_energy=0.05, **options, **compute)
    assert_close(result, (parts.modes * kept[..., None]).sum(axis=1))


@given(st.integers(2, 5000), st.integers(1, 7), st.integers(1, 40))
def test_any_length_and_count(simd, n_times, n_modes, n_sweeps):
    x = np.random.default_rng(n_times).normal(size=(1, n_times)).cumsum(axis=1)
    result = es.vmd(x, n_modes, tol=0, max_iter=n_sweeps, **simd)
    assert result.n_iter == n_sweeps
    assert_close(result.modes, by_the_paper(x, n_modes, n_sweeps)[0], 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_modes": 0}, "n_modes"),
        ({"alpha": -1}, "alpha must be above 0"),
        ({"tau": 5}, "diverges"),
        ({"stop": "abs"}, "Did you mean 'absolute'"),
        ({"init": [10, 20], "n_modes": 2}, "pass sfreq for Hz"),
        ({"init": [10, 20], "sfreq": 250}, "n_modes=5 frequencies"),
    ],
)
def test_errors(options, message, noise):
    with pytest.raises(ValueError, match=message):
        es.vmd(noise, **options)
