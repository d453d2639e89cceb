"""Each layer in several settings, beside the function that it must equal."""

import torch

import eegsieve as es

SITES = ["F3", "F4", "C3", "Cz", "Pz"]


def _modes(*arguments, **options):
    return lambda x: es.vmd(x, *arguments, solver="direct", **options).modes


CASES = {
    "vmd": (lambda: es.nn.VMD(3, 500.0, learn_alpha=True), _modes(3, 500.0)),
    "vmd-joint": (
        lambda: es.nn.VMD(
            3, 300, init=[0, 10, 30], sfreq=500, dc=True, multivariate=True, learn_alpha=True
        ),
        _modes(3, 300, init=[0, 10, 30], sfreq=500, dc=True, multivariate=True),
    ),
    "swt": (
        lambda: es.nn.SWT("bior2.4", 3),
        lambda x: torch.stack(es.swt(x, "bior2.4", 3).coeffs, -2),
    ),
    "denoise": (
        lambda: es.nn.WaveletDenoise("db4", 4, learn_thresholds=True),
        lambda x: es.wavelet_denoise(x, "db4", 4),
    ),
    "denoise-given": (
        lambda: es.nn.WaveletDenoise("bior2.4", 3, "modwt", 0.1, learn_thresholds=True),
        lambda x: es.wavelet_denoise(x, "bior2.4", 3, "modwt", 0.1),
    ),
    "denoise-hard": (
        lambda: es.nn.WaveletDenoise("sym5", 2, "modwt", "minimax", "hard"),
        lambda x: es.wavelet_denoise(x, "sym5", 2, "modwt", "minimax", "hard"),
    ),
    "denoise-deep": (
        lambda: es.nn.WaveletDenoise("db4", 10, "modwt", learn_thresholds=True),
        lambda x: es.wavelet_denoise(x, "db4", 10, "modwt"),
    ),
    "fir": (
        lambda: es.nn.FIR(500, 8, 30, 201, learn_edges=True),
        lambda x: es.fir(x, 500, 8, 30, 201),
    ),
    "fir-low": (
        lambda: es.nn.FIR(500, None, 30, 31, edges="reflect", learn_edges=True),
        lambda x: es.fir(x, 500, None, 30, 31, edges="reflect"),
    ),
    "fir-high": (
        lambda: es.nn.FIR(500, 4.1, None, edges="reflect", learn_edges=True),
        lambda x: es.fir(x, 500, 4.1, None, edges="reflect"),
    ),
    "fir-fixed": (lambda: es.nn.FIR(500, 8, 30), lambda x: es.fir(x, 500, 8, 30)),
    "butterworth": (lambda: es.nn.Butterworth(500, 8, 30), lambda x: es.butterworth(x, 500, 8, 30)),
    "butterworth-low": (
        lambda: es.nn.Butterworth(500, None, 3, 9),
        lambda x: es.butterworth(x, 500, None, 3, 9),
    ),
    "sphara": (lambda: es.nn.Sphara(SITES), lambda x: es.sphara(x, SITES)),
    "sphara-tapered": (
        lambda: es.nn.Sphara(SITES, n_harmonics=3, taper=2, bads=["Cz"]),
        lambda x: es.sphara(x, SITES, n_harmonics=3, taper=2, bads=[3]),
    ),
}
MAIN = ["vmd", "swt", "denoise", "fir", "butterworth", "sphara"]
LEARNING = ["vmd", "denoise", "fir"]


def layer_of(name, dtype=torch.float64):
    return CASES[name][0]().to(dtype)


def gradients_of(layer, x, call=None):
    """Of a loss that weighs each result differently: in the signal, then in the parameters."""
    leaf = x.detach().clone().requires_grad_()
    result = layer(leaf) if call is None else call(leaf)
    weights = torch.arange(result.numel(), device=x.device).double().square().sin().view_as(result)
    return torch.autograd.grad((result * weights).sum(), [leaf, *layer.parameters()])


def assert_near(result, truth, tolerance):
    result, truth = result.detach().double().cpu(), truth.detach().double().cpu()
    assert result.shape == truth.shape
    assert (result - truth).norm() <= tolerance * truth.norm()
