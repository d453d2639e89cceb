import numpy as np
import pytest
import vmdpy

import eegsieve as es
from eegsieve.compat.vmdpy import VMD
from support import assert_close


def assert_same(x, *arguments):
    results = []
    for function in (VMD, vmdpy.VMD):
        np.random.seed(3)
        results.append(function(x, *arguments))
    for ours, theirs in zip(*results, strict=True):
        assert_close(ours, theirs, 1e-8)  # the shape of the third is the iteration count


@pytest.mark.parametrize(("tau", "dc"), [(0, False), (0, True), (0.1, False), (0.1, True)])
def test_eeg(tau, dc, bonn, bci2000_file):
    assert_same(bonn[4 * dc], 2000, tau, 3, dc, 1, 1e-2)
    assert_same(es.read(bci2000_file).data[0, :1002], 2000, tau, 5, dc, 1, 1e-7)


@pytest.mark.parametrize("init", [0, 1, 2])
@pytest.mark.parametrize("tau", [0, 0.5])
def test_white_noise(init, tau, noise):
    assert_same(noise[0, : 400 + init], 500, tau, 4, 0, init, 1e-6)


def test_volts_give_zeros_as_in_vmdpy_but_with_a_warning(noise):
    with pytest.warns(RuntimeWarning, match="microvolts"):
        assert_same(1e-8 * noise[0], 2000, 0, 3, 0, 1, 1e-7)


def test_bad_input_is_named(noise):
    with pytest.raises(ValueError, match="one signal"):
        VMD(noise, 2000, 0, 3, 0, 1, 1e-7)
    noise[0, 17] = np.nan
    with pytest.raises(ValueError, match="NaN at sample 17"):
        VMD(noise[0], 2000, 0, 3, 0, 1, 1e-7)
