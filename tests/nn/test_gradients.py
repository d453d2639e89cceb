"""The layers' values and gradients, against their functions and independent references."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal
from torch.func import functional_call

import eegsieve as es
from layers import CASES, LEARNING, assert_near, gradients_of, layer_of


@pytest.mark.parametrize("name", CASES)
def test_a_layer_is_its_function(name, device, windows):
    for n_times, dtype, tolerance in [(151, torch.float64, 1e-9), (1280, torch.float32, 1e-5)]:
        x = windows(n_times, dtype).to(device)
        result = layer_of(name, dtype).to(device)(x)
        assert (result.dtype, result.device) == (dtype, x.device)
        assert_near(result, CASES[name][1](x), tolerance)


@pytest.mark.parametrize("n_times", [151, 4608])
@pytest.mark.parametrize("name", CASES)
def test_gradients_match_finite_differences(name, n_times, device, windows):
    layer, x = layer_of(name).to(device), windows(n_times)[:1].to(device)
    given = {"x": x, **dict(layer.named_parameters())}
    weights = torch.randn_like(layer(x))
    nudge = 1e-10 if "denoise" in name else 1e-7  # a threshold's kinks lie close together

    def loss(x, **parameters):
        return (functional_call(layer, parameters, x) * weights).sum()

    for key, value in given.items():
        leaf, direction = value.detach().clone().requires_grad_(), torch.randn_like(value)
        [gradient] = torch.autograd.grad(loss(**given | {key: leaf}), leaf)
        with torch.no_grad():
            ends = [loss(**given | {key: value + sign * nudge * direction}) for sign in (1, -1)]
        miss = (ends[0] - ends[1]) / (2 * nudge) - (gradient * direction).sum()
        assert abs(miss) <= 2e-3 * gradient.norm(), key


@pytest.mark.parametrize("name", CASES)
def test_single_precision_has_the_same_gradients(name, device, windows):
    x = windows(1001, torch.float32).to(device)
    single = gradients_of(layer_of(name, torch.float32).to(device), x)
    for found, exact in zip(
        single, gradients_of(layer_of(name).to(device), x.double()), strict=True
    ):
        assert found.dtype == torch.float32
        assert_near(found, exact, 1e-3)


@pytest.mark.parametrize("name", CASES)
def test_gradcheck(name, windows):
    layer = layer_of(name)
    keys, parameters = [key for key, _ in layer.named_parameters()], list(layer.parameters())

    def call(x, *values):
        return functional_call(layer, dict(zip(keys, values, strict=True)), x)

    x = windows(37)[0, : 5 if "sphara" in name else 2].requires_grad_()
    assert torch.autograd.gradcheck(call, (x, *parameters))
    if not name.startswith(("vmd", "denoise")):
        assert torch.autograd.gradgradcheck(call, (x, *parameters), fast_mode=True)


@pytest.mark.parametrize("name", ["vmd", "denoise"])
def test_a_second_derivative_that_is_not_there_is_refused(name, windows):
    x = windows(64).requires_grad_()
    [gradient] = torch.autograd.grad(layer_of(name)(x).square().sum(), x, create_graph=True)
    with pytest.raises(NotImplementedError, match="no second derivative"):
        gradient.sum().backward()


@given(st.integers(1, 10), st.integers(64, 700), st.sampled_from([(0.5, None), (None, 9), (8, 30)]))
def test_butterworths_gradient_is_the_transpose_of_scipys_matrix(order, n_times, band):
    edges = [edge for edge in band if edge]
    kind = "bandpass" if all(band) else "highpass" if band[0] else "lowpass"
    sos = signal.butter(order, edges if all(band) else edges[0], kind, fs=250, output="sos")
    pulls = np.random.default_rng(n_times).normal(size=(3, n_times))
    x = torch.zeros(3, n_times, dtype=torch.float64, requires_grad=True)
    es.nn.Butterworth(250, *band, order)(x).backward(torch.tensor(pulls))
    assert_near(x.grad, torch.tensor(pulls @ signal.sosfiltfilt(sos, np.eye(n_times)).T), 1e-7)


@pytest.mark.parametrize(("n_times", "n_taps"), [(1, 1), (2, 9), (151, 201), (20_001, 79)])
def test_lag_products_match_scipy(n_times, n_taps, device, windows):
    weights, x = windows(n_times)
    found = torch.ops.eegsieve.lag_products(weights.to(device), x.to(device), n_taps)
    padded = np.pad(x.numpy(), ((0, 0), (n_taps // 2,) * 2))
    expected = signal.correlate(padded, weights.numpy(), "valid")[0, ::-1]
    assert_near(found, torch.tensor(expected.copy()), 1e-12)


def unrolled_vmd(x, alpha, n_modes, n_sweeps):
    """The papers' iteration on one signal, with autograd through every sweep."""
    cosines = torch.tensor(fft.dct(np.eye(len(x))))
    spectrum, frequencies = x @ cosines, torch.arange(len(x)).double() / (2 * len(x))
    centres, modes = [k / (2 * n_modes) for k in range(n_modes)], [0] * n_modes
    for _ in range(n_sweeps):
        for k in range(n_modes):
            rest = spectrum - sum(modes) + modes[k]
            modes[k] = rest / (1 + alpha * (frequencies - centres[k]) ** 2)
            centres[k] = modes[k].square() @ frequencies / modes[k].square().sum()
    return torch.stack(modes)[torch.stack(centres).argsort()] @ cosines.inverse()


def test_vmds_gradient_is_that_of_the_unrolled_iteration(device, windows):
    layer, x = layer_of("vmd"), windows(300)[0, 0]
    expected = gradients_of(layer, x, lambda x: unrolled_vmd(x, layer.alpha, 3, 600))
    for found, truth in zip(gradients_of(layer.to(device), x.to(device)), expected, strict=True):
        assert_near(found, truth, 1e-6)


@pytest.mark.parametrize("scale", [1e-150, 1e-6, 1e150])
@pytest.mark.parametrize("name", ["vmd", "denoise"])
def test_gradients_do_not_depend_on_the_unit(name, scale, device, windows):
    layer, x = layer_of(name).to(device), windows(200)[0].to(device)
    (by_x, by_setting), expected = gradients_of(layer, scale * x), gradients_of(layer, x)
    assert_near(by_x, expected[0], 1e-6)
    assert_near(by_setting / scale, expected[1], 1e-6)


@pytest.mark.parametrize("level", [0, 3.5])
@pytest.mark.parametrize("name", CASES)
def test_a_flat_channel_has_finite_gradients(name, level, device, windows):
    x = windows(128).to(device)
    x[0], x[1, 1] = level, level
    if name == "sphara-tapered":  # it needs all four that are not marked bad
        x = x[:1]
    assert all(each.isfinite().all() for each in gradients_of(layer_of(name).to(device), x))


def test_modes_that_pile_onto_one_tone_have_finite_gradients(device):
    tone = torch.cos(torch.pi * 40 * (torch.arange(256, device=device).double() + 0.5) / 256)
    layer = es.nn.VMD(6, learn_alpha=True).to(device)
    assert all(each.isfinite().all() for each in gradients_of(layer, tone))


@pytest.mark.parametrize("name", LEARNING)
def test_the_threads_change_no_digit(name, windows):
    before, found = torch.get_num_threads(), []
    try:
        for count in (1, 3):
            torch.set_num_threads(count)
            found.append(gradients_of(layer_of(name), windows(24_000)))
    finally:
        torch.set_num_threads(before)
    assert torch.equal(found[0][0], found[1][0])
    assert_near(found[0][1], found[1][1], 1e-12)


def test_what_vmd_keeps_for_its_gradient_does_not_grow_with_the_sweeps(windows):
    x, kept = windows(512).requires_grad_(), []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: kept.append(t.numel()), lambda _: None):
        es.nn.VMD(9, learn_alpha=True)(x)
    assert x.numel() <= sum(kept) <= 1.05 * x.numel()
