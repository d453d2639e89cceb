"""The closed-form designs against SciPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import eegsieve as es
from eegsieve.methods.filters import design
from support import assert_close

LOW, HIGH = st.floats(0.1, 20), st.floats(21, 120)
BANDS = st.one_of(
    st.tuples(LOW | HIGH, st.sampled_from(["lowpass", "highpass"])),
    st.tuples(st.tuples(LOW, HIGH), st.just("bandpass")),
)


@settings(max_examples=150)
@given(st.integers(1, 40), BANDS)
def test_butterworth_has_scipys_response(order, band):
    ours = design.butterworth_sections(order, band, 250.0)
    theirs = signal.butter(order, *band, fs=250, output="sos")
    frequencies = np.geomspace(0.05, 124, 200)
    assert ours.shape == theirs.shape
    assert_close(
        *(signal.sosfreqz(sos, frequencies, fs=250)[1].view(float) for sos in (ours, theirs)), 1e-8
    )


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7, 12])
@pytest.mark.parametrize("edges", [(0.5, 40), (8, 13), (100, 120), (None, 30), (1, None)], ids=str)
def test_butterworth_pads_and_rounds_as_scipy_does(order, edges, noise):
    kind = "lowpass" if edges[0] is None else "highpass" if edges[1] is None else "bandpass"
    given = np.squeeze([edge for edge in edges if edge])
    expected = signal.sosfiltfilt(signal.butter(order, given, kind, fs=250, output="sos"), noise)
    assert_close(es.butterworth(noise, 250, *edges, order), expected)


@given(st.integers(0, 600), BANDS)
def test_taps_are_firwins(half, band):
    expected = signal.firwin(2 * half + 1, band[0], pass_zero=band[1], fs=250)
    assert_close(design.hamming_taps(2 * half + 1, band, 250.0), expected, 1e-12)


@given(HIGH, st.floats(2, 100))
def test_notch_is_iirnotch(freq, quality):
    expected = np.concatenate(signal.iirnotch(freq, quality, fs=250))
    assert_close(design.notch_section(freq, quality, 250)[0], expected, 1e-14)
