"""The layers behave as torch's own do."""

import copy
import io
import json
from pathlib import Path

import pytest
import torch
from torch.func import functional_call, grad, stack_module_state
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import eegsieve as es
from eegsieve.nn._operator import Operator
from fake_gpu import fake_gpu
from layers import CASES, LEARNING, MAIN, SITES, assert_near, gradients_of, layer_of
from support import run_python

SETTINGS = {"vmd": "alpha", "denoise": "factors", "fir": "band"}


class Calls(TorchDispatchMode):
    """Records the calls of our operators."""

    def __init__(self):
        super().__init__()
        self.seen = {}

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.namespace == "eegsieve":
            self.seen.setdefault(function, args)
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", MAIN)
def test_opcheck(name, windows):
    with Calls() as calls:
        gradients_of(layer_of(name), windows(64))
    assert calls.seen
    for operator, arguments in calls.seen.items():
        has_gradient = not any(
            word in str(operator) for word in ("gradients", "matrices", "places")
        )
        signals = arguments[0].detach().clone().requires_grad_(has_gradient)
        rest = [each.detach() if torch.is_tensor(each) else each for each in arguments[1:]]
        assert set(torch.library.opcheck(operator, (signals, *rest)).values()) == {"SUCCESS"}


@pytest.mark.parametrize("name", MAIN)
def test_operators_keep_to_the_card(name, windows, monkeypatch):
    """On a stand-in, which fails if places mix. Signals go there, and a layer's designs do not."""
    with Calls() as calls:
        gradients_of(layer_of(name), windows(64))
    for kind in Operator.__subclasses__():
        if arguments := calls.seen.get(kind.operator):
            given = [each.detach() if torch.is_tensor(each) else each for each in arguments]
            expected, count = tree_leaves(kind.compute(*given)), kind.n_rowwise or 2
            with fake_gpu(monkeypatch):
                results = kind.compute(*(x.to("cuda") for x in given[:count]), *given[count:])
                assert all(each.is_cuda for each in tree_leaves(results))
                found = [each.cpu() for each in tree_leaves(results)]
            for result, truth in zip(found, expected, strict=True):
                assert_near(result, truth, 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_gradients_reach_the_device_of_the_layer(name):
    x = torch.empty((2, 5, 70), dtype=torch.float64, device="meta")
    assert all(each.is_meta for each in gradients_of(layer_of(name).to("meta"), x))


@pytest.mark.parametrize("name", CASES)
def test_vmap_gives_each_samples_result_and_gradients(name, windows):
    layer, x = layer_of(name), windows(70)
    assert_near(torch.vmap(layer, in_dims=1)(x.transpose(0, 1)), layer(x), 1e-12)

    def loss(parameters, one):
        return functional_call(layer, parameters, one).square().sum()

    parameters = dict(layer.named_parameters())
    by_parameters, by_x = torch.vmap(grad(loss, (0, 1)), (None, 0))(parameters, x)
    for index, one in enumerate(x):
        leaves = [one.clone().requires_grad_(), *parameters.values()]
        expected = torch.autograd.grad(loss(parameters, leaves[0]), leaves)
        for found, truth in zip([by_x, *by_parameters.values()], expected, strict=True):
            assert_near(found[index], truth, 1e-9)


def moved(name, by, dtype=torch.float64):
    layer = layer_of(name, dtype)
    for parameter in layer.parameters():
        parameter.data += by
    return layer


@pytest.mark.parametrize("name", LEARNING)
def test_vmap_over_an_ensemble(name, windows):
    members, x = [moved(name, by) for by in (-0.3, 0.4)], windows(70)
    results = torch.vmap(lambda *state: functional_call(members[0], state, x))(
        *stack_module_state(members)
    )
    assert_near(results, torch.stack([member(x) for member in members]), 1e-12)


@pytest.mark.parametrize("name", [*MAIN, "fir-low"])
def test_it_compiles_whole_both_ways_and_for_other_shapes(name, windows):
    layer = layer_of(name)
    compiled = torch.compile(layer, backend="aot_eager", fullgraph=True)
    for x in (windows(64), windows(75)[:1].repeat(3, 1, 1)):
        for found, truth in zip(
            gradients_of(layer, x, compiled), gradients_of(layer, x), strict=True
        ):
            assert_near(found, truth, 1e-10)


@pytest.mark.parametrize("name", LEARNING)
def test_the_state_carries_what_was_learnt(name, windows):
    learnt, x, stored = moved(name, 0.4), windows(70), io.BytesIO()
    torch.save(learnt.state_dict(), stored)
    stored.seek(0)
    other = {
        "vmd": es.nn.VMD(3, 77.0, learn_alpha=True),
        "denoise": layer_of("denoise"),
        "fir": es.nn.FIR(500, 1, 2, 201, learn_edges=True),
    }[name].double()
    assert not torch.allclose(other(x), learnt(x))
    other.load_state_dict(torch.load(stored, weights_only=True))
    assert torch.equal(other(x), learnt(x))
    assert torch.equal(copy.deepcopy(learnt)(x), learnt(x))


@pytest.mark.parametrize("name", LEARNING)
def test_released_states_keep_their_meaning(name):
    released = json.loads((Path(__file__).parents[1] / "released/layer_states_1.json").read_text())
    layer, (state, setting) = layer_of(name), released[name].values()
    layer.load_state_dict({key: torch.tensor(value, dtype=float) for key, value in state.items()})
    assert_near(getattr(layer, SETTINGS[name]), torch.tensor(setting, dtype=float), 1e-12)


@pytest.mark.parametrize("name", MAIN)
def test_a_trip_through_half_precision_harms_no_design(name, windows):
    layer, x = layer_of(name, torch.bfloat16), windows(70)
    assert layer(x.bfloat16()).dtype == torch.bfloat16
    assert torch.equal(layer.double()(x), layer_of(name)(x))


@pytest.mark.parametrize("name", MAIN)
def test_autocast_leaves_the_result_and_the_gradients_as_they_are(name, windows):
    layer, x = layer_of(name, torch.float32), windows(70, torch.float32)
    with torch.autocast("cpu", torch.bfloat16):
        result, found = layer(x), gradients_of(layer, x)
        mixed = torch.nn.Conv1d(5, 5, 1)(x)
        layer(mixed).sum().backward()
    assert torch.equal(result, layer(x))
    assert all(map(torch.equal, found, gradients_of(layer, x)))


@pytest.mark.parametrize("name", MAIN)
def test_an_overflowed_gradient_passes_so_that_a_scaler_sees_it(name, windows):
    x = windows(70).requires_grad_()
    (layer_of(name)(x) * torch.inf).sum().backward()
    assert not x.grad.isfinite().all()


@pytest.mark.parametrize("name", MAIN)
def test_any_shape_strides_and_type(name, windows):
    layer, x = layer_of(name), windows(70)
    expected = layer(x)
    assert torch.equal(layer(x.mT.contiguous().mT), expected)
    assert_near(layer(x[0]), expected[0], 1e-12)
    assert torch.equal(layer((9 * x).long()), layer((9 * x).long().double()))
    assert layer(x[:0]).shape == expected[:0].shape
    assert not any(each.any() for each in gradients_of(layer, x[:0]))
    assert copy.deepcopy(layer).to("meta")(x.to("meta")).shape == expected.shape
    with torch.inference_mode():
        assert torch.equal(layer(x), expected)
    in_place = gradients_of(layer, x, lambda x: layer(x).relu_())
    assert all(map(torch.equal, in_place, gradients_of(layer, x, lambda x: layer(x).relu())))


@pytest.mark.parametrize("step", [-torch.inf, -1e30, -9, 9, 1e30, torch.inf])
@pytest.mark.parametrize("name", LEARNING)
def test_settings_stay_valid_after_any_step(name, step, windows):
    for signs in (
        1,
        torch.tensor([1, -1, 1, -1])[: {"fir": 2, "denoise": 4}.get(name, 1)].squeeze(),
    ):
        layer = moved(name, step * signs, torch.float32)
        setting = getattr(layer, SETTINGS[name])
        assert (setting > 0).all()
        if name == "fir":
            assert setting[0] < setting[1] < 250
        assert all(each.isfinite().all() for each in gradients_of(layer, windows(70).float()))


@pytest.mark.parametrize("name", LEARNING)
def test_training_finds_the_setting_that_made_the_target(name, windows):
    x, layer, teacher = windows(256), layer_of(name), moved(name, 0.25)
    target = teacher(x).detach()
    optimiser = torch.optim.LBFGS(layer.parameters(), max_iter=40, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        (value := (layer(x) - target).square().sum()).backward()
        return value

    optimiser.step(loss)
    assert_near(getattr(layer, SETTINGS[name]), getattr(teacher, SETTINGS[name]), 0.02)


@pytest.mark.parametrize("name", MAIN)
def test_bad_signals_are_named(name, windows):
    x = windows(70)
    x[1, 3, 9] = torch.nan
    with pytest.raises(ValueError, match="NaN at item 1, channel 3, sample 9"):
        layer_of(name)(x)
    with pytest.raises(ValueError, match="must be a tensor"):
        layer_of(name)(x.numpy())


@pytest.mark.parametrize("name", LEARNING)
def test_a_setting_that_became_nan_is_named(name, windows):
    with pytest.raises(ValueError, match="became NaN"):
        moved(name, torch.nan)(windows(70))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: es.nn.VMD(0), "n_modes"),
        (lambda: es.nn.VMD(2, -1), "alpha"),
        (lambda: es.nn.VMD(2, init="peaks"), "2 frequencies"),
        (lambda: es.nn.VMD(2, init=[10, 20]), "pass sfreq"),
        (lambda: es.nn.FIR(100, 8, 60), "Nyquist"),
        (lambda: es.nn.WaveletDenoise(mode="hard", learn_thresholds=True), "no gradient"),
        (lambda: es.nn.WaveletDenoise(transform="dwt"), "swt, modwt"),
        (lambda: es.nn.SWT("db44"), "wavelet"),
        (lambda: es.nn.Sphara(SITES)(torch.ones(4, 9)), r"\(\.\.\., 5, n_times\)"),
        (lambda: es.nn.Butterworth(100, 8, 30)(torch.ones(9)), "too short"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_functions_still_give_no_gradients(windows):
    x = windows(70).requires_grad_()
    assert not any(function(x).requires_grad for _, function in CASES.values())


def test_only_asking_for_the_layers_imports_torch():
    code = "import sys, eegsieve as es; dir(es); es.vmd([1., 2]); print('torch' in sys.modules)"
    assert run_python(code) == "False"
