import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from eegsieve.methods.artifacts.masks import widened


@pytest.mark.parametrize("reach", [0, 1, 2, 7, 400])
@pytest.mark.parametrize("density", [0, 0.005, 0.1, 0.6, 1])
def test_widening_is_a_running_maximum(reach, density):
    for seed in range(5):
        mask = np.random.default_rng(seed).random(301) < density
        expected = maximum_filter1d(mask, 2 * reach + 1, mode="constant")
        assert np.array_equal(widened(mask, reach), expected)
