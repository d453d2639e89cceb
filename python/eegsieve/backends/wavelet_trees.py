"""Multilevel wavelet transforms, written once over a backend's single-level steps."""

import numpy as np

from eegsieve._base.arrays import Array
from eegsieve.backends.interface import ENERGY, Backend, FilterBank, Threshold

_MOST_BANK_ERROR = 1e-9  # PyWavelets' exact banks stay below 1e-10


def reconstruction_error(bank: FilterBank) -> float:
    """By how much one level down and up again changes white noise."""
    low, high, low_back, high_back = bank
    response = (np.convolve(low, low_back) + np.convolve(high, high_back)) / 2
    response[np.argmax(response)] -= 1
    return float(np.linalg.norm(response))


def reconstructs(bank: FilterBank) -> bool:
    return reconstruction_error(bank) <= _MOST_BANK_ERROR


def transposed(bank: FilterBank) -> FilterBank:
    """The bank whose undecimated analysis is the transpose of this one's synthesis, and so on."""
    analysis = [[tap / 2 for tap in reversed(taps)] for taps in bank[2:]]
    return analysis + [[2 * tap for tap in reversed(taps)] for taps in bank[:2]]


def period(n_times: int, level: int, transform: str) -> int:
    """The length that an undecimated transform treats as one turn of a circle."""
    return n_times + -n_times % 2**level if transform == "swt" else n_times


def level_lengths(n_times: int, bank: FilterBank, level: int, transform: str) -> list[int]:
    """The length of the input, then of the nodes of each level."""
    if transform in ("swt", "modwt"):
        return [period(n_times, level, transform)] * (level + 1)
    lengths = [n_times]
    for _ in range(level):
        lengths.append((lengths[-1] + len(bank[0]) - 1) // 2)
    return lengths


def mirrored_indices(begin: int, end: int, n_times: int, repeat_edge: bool) -> np.ndarray:
    """Indices that extend a signal by mirroring, as often as it takes."""
    turn = max(2 * (n_times - 1 + repeat_edge), 1)
    phase = np.arange(begin, end) % turn
    return np.where(phase < n_times, phase, turn - repeat_edge - phase)


def forward(
    backend: Backend, x: Array, bank: FilterBank, level: int, transform: str
) -> list[Array]:
    """The approximation, then the details from slowest to fastest; packets in natural order."""
    if transform == "wpt":
        nodes = x
        for _ in range(level):
            pair = backend.xp.stack(backend.dwt_step(nodes, bank), 1)
            nodes = pair.reshape(2 * len(nodes), pair.shape[-1])
        leaves = nodes.reshape(len(x), 2**level, nodes.shape[-1])
        return [backend.take(leaves[:, leaf]) for leaf in range(2**level)]

    n_times = x.shape[1]
    if (length := period(n_times, level, transform)) > n_times:
        tail = x[:, mirrored_indices(n_times, length, n_times, repeat_edge=False)]
        x = backend.take(backend.xp.concatenate([x, tail], 1))
    details = []
    for depth in range(level):
        decimated = transform == "dwt"
        x, detail = backend.dwt_step(x, bank) if decimated else backend.swt_step(x, bank, 2**depth)
        details.append(detail)
    return [x, *reversed(details)]


def inverse(
    backend: Backend, nodes: list[Array], bank: FilterBank, transform: str, n_times: int
) -> Array:
    """Undoes `forward`. Leading nodes that are all zero may be given as None."""
    level = len(nodes).bit_length() - 1 if transform == "wpt" else len(nodes) - 1
    lengths = level_lengths(n_times, bank, level, transform)
    if transform == "wpt":
        x = backend.xp.stack(nodes, 1).reshape(len(nodes[0]) * len(nodes), lengths[-1])
        for length in reversed(lengths[:-1]):
            x = backend.idwt_step(backend.take(x[0::2]), backend.take(x[1::2]), bank, length)
        return x

    x = nodes[0]
    for depth, detail in zip(reversed(range(level)), nodes[1:], strict=True):
        if x is None and detail is None:
            continue
        x = backend.xp.zeros_like(detail) if x is None else x
        detail = backend.xp.zeros_like(x) if detail is None else detail
        if transform == "dwt":
            x = backend.idwt_step(x, detail, bank, lengths[depth])
        else:
            x = backend.iswt_step(x, detail, bank, 2**depth)
    return backend.take(x[:, :n_times])


def _bayes_thresholds(backend: Backend, node: Array, sigmas: Array) -> Array:
    """The noise's variance over the signal's deviation, and infinite where there is no signal."""
    xp = backend.xp
    in_sigmas = node / xp.where(sigmas > 0, sigmas, 1)[:, None]  # no unit can overflow a square
    excess = backend.pair_sums(in_sigmas, in_sigmas)[:, ENERGY] / node.shape[1] - 1
    limits = xp.where(excess > 0, sigmas / xp.sqrt(xp.where(excess > 0, excess, 1)), xp.inf)
    return xp.where(sigmas > 0, limits, 0)


def common_limits(backend: Backend, finest: Array, threshold: Threshold) -> Array:
    """Each row's threshold, or its noise where the nodes get their own."""
    if threshold.relative:
        return backend.quantiles(finest, 0.5, of_magnitudes=True) * threshold.value
    return np.full(len(finest), threshold.value)


def node_limits(backend: Backend, node: Array, common: Array, threshold: Threshold) -> Array:
    if threshold.per_node == "sure":
        return backend.sure_thresholds(node, common)
    if threshold.per_node == "bayes":
        return _bayes_thresholds(backend, node, common)
    return common


def row_groups(backend: Backend, n_rows: int, length: int) -> list[slice]:
    """Of the few rows whose nodes are held at once."""
    count = max(backend.rows_at_once(length), backend.n_threads)
    return [slice(first, first + count) for first in range(0, n_rows, count)]


def denoise(
    backend: Backend, x: Array, bank: FilterBank, level: int, transform: str, threshold: Threshold
) -> Array:
    """Shrinks every node but the slowest."""
    out = backend.xp.empty_like(x)
    for group in row_groups(backend, len(x), period(x.shape[1], level, transform)):
        rows = x[group]
        nodes = forward(backend, rows, bank, level, transform)
        finest = backend.dwt_step(rows, bank)[1] if transform == "wpt" else nodes[-1]
        common = common_limits(backend, finest, threshold)
        for index, node in enumerate(nodes[1:], start=1):
            limits = node_limits(backend, node, common, threshold)
            nodes[index] = backend.shrink(node, limits, threshold.hard)
        out[group] = inverse(backend, nodes, bank, transform, x.shape[1])
    return out


def shrunk(
    backend: Backend,
    x: Array,
    bank: FilterBank,
    level: int,
    transform: str,
    limits: Array,
    hard: bool,
) -> Array:
    """`denoise` with given thresholds (n_rows, n_nodes), for every node but the slowest."""
    out = backend.xp.empty_like(x)
    for group in row_groups(backend, len(x), period(x.shape[1], level, transform)):
        nodes = forward(backend, x[group], bank, level, transform)
        for index, own in enumerate(limits[group].T, start=1):
            nodes[index] = backend.shrink(nodes[index], own, hard)
        out[group] = inverse(backend, nodes, bank, transform, x.shape[1])
    return out


def shrink_gradients(
    backend: Backend, x: Array, pulls: Array, bank: FilterBank, limits: Array, hard: bool
) -> tuple[Array, Array]:
    """`Backend.swt_shrink_gradients`, a level at a time."""
    xp, level, back = backend.xp, limits.shape[1], transposed(bank)
    by_x, by_limits = xp.empty_like(x), xp.zeros_like(limits)
    for group in row_groups(backend, *x.shape):
        details = forward(backend, x[group], bank, level, "modwt")[1:]
        passed = forward(backend, pulls[group], back, level, "modwt")
        for index, (detail, pull) in enumerate(zip(details, passed[1:], strict=True)):
            pull *= abs(detail) >= limits[group, index, None]
            if not hard:
                by_limits[group, index] = -(pull * xp.sign(detail)).sum(1, dtype=xp.float64)
        by_x[group] = inverse(backend, passed, back, "modwt", x.shape[1])
    return by_x, by_limits
