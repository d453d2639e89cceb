import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from specparam import SpectralGroupModel

import eegsieve as es
from eegsieve.metrics._aperiodic import bins_within, fit_spectra

GRID = np.arange(2, 40.1, 0.5)


def density_of(frequencies, offset, slope, peaks=()):
    bells = (h * np.exp(-0.5 * ((frequencies - c) / w) ** 2) for c, h, w in peaks)
    return 10 ** (offset + slope * np.log10(frequencies) + sum(bells))


@pytest.fixture(scope="module", params=[1000, 1237])
def by_specparam(request, eeg):
    frequencies, density = es.metrics.welch(eeg, 500, n_per_segment=request.param)
    fitted = bins_within(frequencies, 2, 40)
    model = SpectralGroupModel(
        peak_width_limits=(1, 8), max_n_peaks=6, min_peak_height=0.1, verbose=False
    )
    model.fit(frequencies[fitted], density[:, fitted])
    return frequencies[fitted], density[:, fitted], model


def test_it_agrees_with_specparam(by_specparam, simd):
    """Both descend to a local optimum, and now and then to different ones."""
    frequencies, density, model = by_specparam
    fit = fit_spectra(frequencies, density, 2)
    offsets, exponents = model.get_params("aperiodic").T
    fine = np.arange(7, 14, 0.001)
    bells = np.array([np.log10(density_of(fine, 0, 0, r.peak_fit)) for r in model.results])
    centres, heights = fine[bells.argmax(axis=1)], bells.max(axis=1)
    centre, height = fit.highest_peak(7, 14)
    has_alpha = heights > 0.4
    assert has_alpha.sum() > 8
    for ours, theirs, usual, most in [
        (fit.offset, offsets, 1e-3, 0.1),
        (fit.slope, -exponents, 1e-3, 0.1),
        (centre[has_alpha], centres[has_alpha], 0.02, 0.5),
        (height[has_alpha], heights[has_alpha], 0.02, 0.15),
        (fit.r_squared, model.get_metrics("gof_rsquared"), 1e-4, 0.02),
    ]:
        assert np.median(abs(ours - theirs)) < usual
        assert np.max(abs(ours - theirs)) < most


@given(st.floats(-12, 4), st.floats(-3, 0.5), st.floats(8, 13), st.floats(0.4, 1.5))
def test_it_finds_known_parts(offset, slope, centre, height):
    peaks = [(centre, height, 0.8), (24, 0.3, 1.5)]
    fit = fit_spectra(GRID, density_of(GRID, offset, slope, peaks)[None])
    assert [*fit.offset, *fit.slope] == pytest.approx([offset, slope], abs=0.04)
    assert np.ravel(fit.highest_peak(7, 14)) == pytest.approx([centre, height], abs=0.04)
    assert fit.r_squared > 0.995


@pytest.mark.parametrize("n_bins", [8, 9, 77])
def test_a_line_has_no_peak_and_silence_has_no_line(n_bins, simd):
    line = density_of(GRID[:n_bins], 2, -1.5)
    fit = fit_spectra(GRID[:n_bins], np.array([line, 0 * line, np.nan * line]))
    np.testing.assert_allclose([fit.offset, fit.slope], [[2, *[np.nan] * 2], [-1.5, *[np.nan] * 2]])
    assert np.isnan(fit.highest_peak(0, 40)).all()
