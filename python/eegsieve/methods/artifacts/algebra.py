"""The small linear algebra across channels that the stages share."""

import numpy as np

from eegsieve.backends import host_moments
from eegsieve.methods.artifacts.masks import TINY

LOADING = 2e-3  # of the mean variance, so that no direction counts as free of noise
_RIDGE = 1e-11  # of a column's power, so that equal columns have a basis too


def roots(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that whiten activity with these covariances, and that colour it again."""
    loading = LOADING * np.einsum("...ii->...", covariances) / covariances.shape[-1]
    loaded = covariances + (abs(loading) + TINY)[..., None, None] * np.eye(covariances.shape[-1])
    size = covariances.shape[-1]
    if (both := host_moments().cholesky_and_inverse(loaded.reshape(-1, size, size))) is not None:
        return both[1].reshape(loaded.shape), both[0].reshape(loaded.shape)
    values, vectors = np.linalg.eigh(loaded)  # rounding has outweighed the loading
    colour = vectors * np.sqrt(np.maximum(values, abs(loading)[..., None] + TINY))[..., None, :]
    return np.linalg.inv(colour), colour


def strongest(
    matrix: np.ndarray, least: float, most: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above `least`, the greatest first, and a column for the vector of each."""
    values, rows = host_moments().strongest_directions(matrix, least, most or len(matrix))
    return values, rows.T


def beyond_chance(n_channels: int, n_independent: float) -> float:
    """The greatest eigenvalue of so few white samples' covariance (Marchenko and Pastur)."""
    return (1 + (n_channels / n_independent) ** 0.5) ** 2


def orthonormal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis for each matrix's columns, and the triangular weights that make it of them."""
    products = columns.mT @ columns
    identity = np.eye(columns.shape[-1])
    loaded = products + (_RIDGE * products + TINY) * identity
    both = host_moments().cholesky_and_inverse(loaded.reshape(-1, *identity.shape))
    assert both is not None, "the ridge has made them positive definite"
    weights = both[1].reshape(products.shape).mT
    return columns @ weights, weights


def least_variance(
    patterns: np.ndarray, whiteners: np.ndarray, n_spared: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The filters that give these patterns' sources in each band, and the rows that mix them back.

    The other channels predict the brain's share, which therefore stays. What is left of it has a
    variance of 1. The first `n_spared` patterns are the brain's, and the filters pass none of them.
    """
    basis, weights = orthonormal(whiteners @ patterns)
    mixing = patterns[:, n_spared:] @ weights[..., n_spared:, n_spared:]
    return basis[..., n_spared:].mT @ whiteners, mixing.mT
