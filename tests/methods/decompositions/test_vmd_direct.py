from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegsieve as es
from eegsieve.checking import references as ref
from support import assert_close

direct = partial(es.vmd, solver="direct")
admm_limit = partial(es.vmd, tol=1e-16, max_iter=50_000)
TIME = np.arange(3001)
TONES = np.array([np.sin(0.25 * TIME), np.sin(1.25 * TIME + 1) + 0.5 * np.sin(1.27 * TIME)])


@pytest.fixture(scope="module")
def epochs(eeg):
    """Band-passed, at 250 Hz."""
    return es.butterworth(es.resample(eeg, 500, 250), 250, 0.5, 40)[:, :10_240].reshape(-1, 1280)


def distances(modes, others):
    return np.linalg.norm(modes - others, axis=(1, 2)) / np.linalg.norm(others, axis=(1, 2))


def cost(row, centres):
    return ref.vmd_at(row, centres)[1]


def least_curvature(row, centres, step=2e-5):
    """The Hessian's lowest eigenvalue over its highest, by finite differences."""
    moves = step * np.eye(len(centres))
    corners = list(product((1, -1), repeat=2))
    hessian = [
        [sum(s * t * cost(row, centres + s * a + t * b) for s, t in corners) for a in moves]
        for b in moves
    ]
    values = np.linalg.eigvalsh(hessian)
    return values[0] / values[-1]


@pytest.mark.parametrize(("n_modes", "least_share"), [(5, 0.96), (9, 0.93)])
def test_it_ends_where_admm_would(n_modes, least_share, epochs):
    found, limit = direct(epochs, n_modes), admm_limit(epochs, n_modes)
    assert found.converged.all()
    assert np.mean(distances(found.modes, limit.modes) <= 1e-4) >= least_share
    assert np.median(found.n_iter) < np.median(limit.n_iter) / 10
    ours, theirs = (list(map(cost, epochs, each.frequencies)) for each in (found, limit))
    assert np.mean(np.divide(ours, theirs)) <= 1.002


def test_it_mostly_ends_where_admm_would_in_oversampled_epochs(eeg):
    x = es.butterworth(eeg, 500, 0.5, 40)[:, :10_240].reshape(-1, 1280)
    assert np.mean(distances(direct(x, 9).modes, admm_limit(x, 9).modes) <= 1e-4) >= 0.88


def test_the_sketch_leads_to_the_minimum_that_torch_finds_without_one(epochs, simd):
    exact = direct(epochs[::2], 7, backend="torch").modes
    assert np.mean(distances(direct(epochs[::2], 7, **simd).modes, exact) < 1e-6) >= 0.98


@pytest.mark.parametrize("n_times", [151, 4097])
def test_modes_stay_put_under_the_references_iteration(n_times, bonn, compute, dtype):
    x = bonn[:2, :n_times]
    found = direct(x.astype(dtype), 4, **compute)
    assert found.modes.dtype == dtype
    for row, modes, centres in zip(x, found.modes, found.frequencies, strict=True):
        assert_close(modes, ref.settled_vmd(row, centres.astype(float), 30), 1e-6, 1e-4)


@pytest.mark.parametrize("init", ["uniform", "zero", [0.05] * 5], ids=str)
def test_every_result_is_a_minimum(init, epochs, backend):
    x = epochs[::20]
    for row, centres in zip(x, direct(x, init=init, **backend).frequencies, strict=True):
        assert least_curvature(row, centres) > -1e-6


@pytest.mark.parametrize("options", [{"multivariate": True}, {"dc": True}], ids=str)
def test_shared_centres_and_a_dc_mode(options, epochs, backend):
    x = epochs[:3] + 30
    found, limit = direct(x, 4, **options, **backend), admm_limit(x, 4, **options)
    assert_close(found.modes, limit.modes, 1e-5)
    assert found.frequencies.shape == limit.frequencies.shape
    assert options.get("multivariate") or not found.frequencies[:, 0].any()


def test_the_node_grid_follows_the_dense_solver_on_mains_and_tones(unfiltered, backend):
    for x in (unfiltered, TONES):
        found = direct(x, **backend)
        assert distances(found.modes, direct(x, dense=True).modes).max() < 1e-6


@pytest.mark.parametrize("level", [0, 187_500.0])
def test_a_flat_channel_gives_modes_that_sum_to_it(level, backend):
    flat = np.full(5001, level)
    found = direct(flat, **backend)
    assert np.isfinite(found.frequencies).all()
    np.testing.assert_allclose(found.modes.sum(axis=0), flat, rtol=1e-9)


def test_neither_unit_nor_batch_matters(bonn, backend):
    together = direct(bonn, **backend)
    for scale in (1, 1e-170, 1e170):
        assert_close(direct(scale * bonn[3], **backend).modes / scale, together.modes[3], 1e-7)


def test_denoising_and_the_adaptive_filter_use_it(epochs, backend):
    x = epochs[:3]
    found = direct(x, sfreq=250)
    kept = (found.modes * (found.frequencies <= 15)[..., None]).sum(axis=1)
    denoised = es.vmd_denoise(x, 250, max_freq=15, min_energy=0, solver="direct", **backend)
    assert_close(denoised, kept, 1e-7)
    weighted = list(map(ref.adaptive_sum, x, direct(x, 9).modes))
    assert_close(es.adaptive_filter(x, solver="direct", **backend), weighted, 1e-6)


def test_running_out_of_passes_is_told(epochs, backend):
    assert not direct(epochs[:4], 9, max_iter=3, **backend).converged.any()


@given(st.integers(2, 3000), st.integers(1, 7))
def test_any_length_and_count_ends_below_its_start(simd, n_times, n_modes):
    x = np.random.default_rng(n_times).normal(size=n_times).cumsum()
    found = direct(x, n_modes, **simd)
    start = np.arange(n_modes) / (2 * n_modes)
    assert np.isfinite(found.modes).all()
    assert cost(x, found.frequencies) <= cost(x, start) + 1e-12 * n_times * (x @ x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: direct(x, tau=0.1), "solver='direct' needs tau=0"),
        (lambda x: es.steps.VmdDenoise(solver="direct", tau=0.1), "needs tau=0"),
        (lambda x: es.vmd(x, solver="dirct"), "Did you mean 'direct'"),
        (lambda x: es.adaptive_filter(x, "emd", solver="dirct"), "Did you mean 'direct'"),
    ],
)
def test_errors(call, message, noise):
    with pytest.raises(ValueError, match=message):
        call(noise)
