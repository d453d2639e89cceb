"""The small linear algebra across channels that the stages share."""

import numpy as np

from eegsieve.backends.moments import kernels
from eegsieve.methods.artifacts.masks import TINY

_LOADING = 2e-3  # of the mean variance, so that no direction counts as free of noise
_RIDGE = 1e-11  # of a column's power, so that equal columns have a basis too


def roots(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that whiten activity with these covariances, and that colour it again."""
    loading = _LOADING * np.einsum("...ii->...", covariances) / covariances.shape[-1]
    loaded = covariances + (abs(loading) + TINY)[..., None, None] * np.eye(covariances.shape[-1])
    size = covariances.shape[-1]
    if (both := kernels().cholesky_and_inverse(loaded.reshape(-1, size, size))) is not None:
        return both[1].reshape(loaded.shape), both[0].reshape(loaded.shape)
    values, vectors = np.linalg.eigh(loaded)  # rounding has outweighed the loading
    colour = vectors * np.sqrt(np.maximum(values, abs(loading)[..., None] + TINY))[..., None, :]
    return np.linalg.inv(colour), colour


def strongest(
    matrix: np.ndarray, least: float, most: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above `least`, the greatest first, and a column for the vector of each."""
    values, rows = kernels().strongest_directions(matrix, least, most or len(matrix))
    return values, rows.T


def orthonormal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis for each matrix's columns, and the weights that make it of them."""
    products = columns.mT @ columns
    identity = np.eye(columns.shape[-1])
    loaded = products + (_RIDGE * products + TINY) * identity
    both = kernels().cholesky_and_inverse(loaded.reshape(-1, *identity.shape))
    weights = both[1].reshape(products.shape).mT
    return columns @ weights, weights


def mixed(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`weights @ x` in the precision and the order of a block's samples."""
    return (x.T @ weights.T.astype(np.float32)).T


def covariance(x: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """About zero, of the samples in the mask."""
    return kernels().weighted_products(x, counted) / max(np.count_nonzero(counted), 1)
