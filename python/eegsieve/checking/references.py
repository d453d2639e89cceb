"""Each method as SciPy, PyWavelets, SpharaPy or another peer computes it, on rows in float64.

Nothing here shares code with the kernels. `verify`, `bench`, the tests and the benchmarks use it.
"""

import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from statistics import NormalDist
from typing import Any

import numpy as np
import pywt
from scipy import signal


def per_row(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in x])


def butterworth(x: np.ndarray, sfreq: float, low: float, high: float, order: int = 4) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(order, [low, high], "band", fs=sfreq, output="sos"), x)


def elliptic(x: np.ndarray, sfreq: float, low: float, high: float) -> np.ndarray:
    sos = signal.ellip(10, 0.1, 60, [low, high], "band", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, x)


def notch(x: np.ndarray, sfreq: float, freq: float) -> np.ndarray:
    return signal.filtfilt(*signal.iirnotch(freq, 30, fs=sfreq), x)


def fir(x: np.ndarray, sfreq: float, low: float, high: float, n_taps: int) -> np.ndarray:
    taps = signal.firwin(n_taps, [low, high], pass_zero=False, fs=sfreq)
    return signal.oaconvolve(x, taps[None], axes=1)[:, n_taps // 2 :][:, : x.shape[1]]


def wiener(x: np.ndarray, window: int = 15) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return per_row(lambda row: signal.wiener(row, window), x)


def coefficients(row: np.ndarray, wavelet: str, level: int, transform: str) -> list[np.ndarray]:
    row = row.copy()  # PyWavelets refuses read-only arrays
    if transform == "wpt":
        tree = pywt.WaveletPacket(row, wavelet, "symmetric", maxlevel=level)
        return [node.data for node in tree.get_level(level)]
    if transform == "dwt":
        details = []
        for _ in range(level):  # wavedec warns at levels that it thinks too deep
            row, detail = pywt.dwt(row, wavelet)
            details.append(detail)
        return [row, *details[::-1]]
    padded = np.pad(row, (0, -len(row) % 2**level), "reflect")
    return pywt.swt(padded, wavelet, level, trim_approx=True)


def reconstruction(
    nodes: Sequence[np.ndarray], wavelet: str, transform: str, length: int
) -> np.ndarray:
    if transform == "swt":
        return pywt.iswt(list(nodes), wavelet)[:length]
    if transform == "dwt":
        return pywt.waverec(list(nodes), wavelet)[:length]
    lengths = [length]
    while 2 ** len(lengths) < len(nodes):
        lengths.append(pywt.dwt_coeff_len(lengths[-1], pywt.Wavelet(wavelet), "symmetric"))
    for size in reversed(lengths):
        nodes = [
            pywt.idwt(a, d, wavelet)[:size] for a, d in zip(nodes[::2], nodes[1::2], strict=True)
        ]
    return nodes[0]


def sure_threshold(node: np.ndarray, sigma: float) -> float:
    """Stein's risk at 0 and at every magnitude below the universal threshold."""
    sizes = np.sort(abs(node))
    tried = np.r_[0, sizes[sizes < sigma * np.sqrt(2 * np.log(len(node)))]]
    n_below = np.searchsorted(sizes, tried, "right")
    energy_below = np.r_[0, np.cumsum(sizes**2)][n_below]
    risks = energy_below + (len(node) - n_below) * tried**2 - 2 * sigma**2 * n_below
    return tried[risks.argmin()]


def _threshold(rule: str, node: np.ndarray, median: float, n_times: int) -> float:
    if rule == "universal":
        return median / 0.6745 * np.sqrt(2 * np.log(n_times))
    if rule == "minimax":
        return median / 0.6745 * (0.3936 + 0.1829 * np.log2(n_times)) * (n_times > 32)
    sigma = median / NormalDist().inv_cdf(0.75)
    if rule == "sure":
        return sure_threshold(node, sigma)
    excess = np.mean(node**2) - sigma**2
    return sigma**2 / np.sqrt(excess) if excess > 0 else 2 * abs(node).max()


def wavelet_denoise(
    x: np.ndarray,
    wavelet: str = "db4",
    level: int = 6,
    transform: str = "swt",
    threshold: float | str = "universal",
    mode: str = "soft",
) -> np.ndarray:
    def denoise(row: np.ndarray) -> np.ndarray:
        approx, *details = coefficients(row, wavelet, level, transform)
        limits = [threshold] * len(details)
        if isinstance(threshold, str):
            finest = pywt.dwt(row.copy(), wavelet)[1] if transform == "wpt" else details[-1]
            median = float(np.median(abs(finest)))
            limits = [_threshold(threshold, node, median, len(row)) for node in details]
        shrunk = [
            pywt.threshold(node, limit, mode) if limit else node
            for node, limit in zip(details, limits, strict=True)
        ]
        return reconstruction([approx, *shrunk], wavelet, transform, len(row))

    return per_row(denoise, x)


def wavelet_bands(x: np.ndarray, wavelet: str, level: int, transform: str) -> np.ndarray:
    def bands(row: np.ndarray) -> list[np.ndarray]:
        nodes = coefficients(row, wavelet, level, transform)
        alone = ([node * (node is kept) for node in nodes] for kept in nodes)
        return [reconstruction(each, wavelet, transform, len(row)) for each in alone]

    return per_row(bands, x)


def sphara(
    x: np.ndarray, mesh: tuple[np.ndarray, np.ndarray], count: int | None = None, mode: str = "fem"
) -> np.ndarray:
    """Without `count`, the harmonics that hold 95% of the power."""
    from spharapy.spharafilter import SpharaFilter
    from spharapy.spharatransform import SpharaTransform
    from spharapy.trimesh import TriMesh

    surface = TriMesh(mesh[1], mesh[0])
    if count is None:
        power = SpharaTransform(surface, mode).analysis(x.T).var(axis=0).cumsum()
        count = int((power < 0.95 * power[-1]).sum()) + 1
    return SpharaFilter(surface, mode, count).filter(x.T).T


def fir_swt_sphara(x: np.ndarray, sfreq: float, mesh: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    filtered = notch(fir(signal.detrend(x, type="constant"), sfreq, 0.5, 70, 801), sfreq, 50)
    return sphara(wavelet_denoise(filtered), mesh)


def vmdpy_modes(
    row: np.ndarray, n_modes: int, tol: float, alpha: float = 2000, tau: float = 0
) -> tuple[np.ndarray, np.ndarray, int]:
    """vmdpy's modes by rising frequency, their centres, and the sweeps that went into them.

    The Nyquist bin that vmdpy invents is taken out. It adds a constant times +1, -1, +1, ...
    """
    from scipy import fft
    from vmdpy import VMD

    modes, _, centres = VMD(row, alpha, tau, n_modes, False, 1, tol)
    signs = (-1.0) ** np.arange(len(row))
    # That constant is the real part of the last bin of the mirrored spectrum over its length.
    share = -np.cos(np.pi / (2 * len(row))) / (2 * len(row))
    last = fft.dct(modes)[:, -1] / (1 + share * fft.dct(signs)[-1])
    order = centres[-1].argsort()
    return (modes - np.outer(share * last, signs))[order], centres[-1][order], len(centres) - 1


def plain_vmd(
    row: np.ndarray,
    n_modes: int = 5,
    tol: float = 1e-7,
    stop: str = "relative",
    max_iter: int = 500,
    alpha: float = 2000,
) -> tuple[np.ndarray, np.ndarray]:
    """Modes and centres by rising frequency: ADMM on the mirrored signal's complex spectrum."""
    spectrum, frequencies = np.fft.rfft(np.r_[row, row[::-1]]), np.fft.rfftfreq(2 * len(row))
    modes = np.zeros((n_modes, len(spectrum)), complex)
    centres = np.arange(n_modes) / (2 * n_modes)
    rest = spectrum
    for _ in range(max_iter):
        change = 0.0
        for k in range(n_modes):
            share = rest + modes[k]
            mode = share * (1 / (1 + alpha * (frequencies - centres[k]) ** 2))
            power, step = mode.real**2 + mode.imag**2, mode - modes[k]
            unit = power.sum() if stop == "relative" else 2 * len(row)
            change += np.vdot(step, step).real / unit
            rest, modes[k], centres[k] = share - mode, mode, frequencies @ power / power.sum()
        if tol and change <= tol:
            break
    order = centres.argsort()
    return np.fft.irfft(modes[order])[:, : len(row)], centres[order]


def vmd_denoise(
    row: np.ndarray, sfreq: float, max_freq: float = 40, min_energy: float = 1e-3, **rule: Any
) -> np.ndarray:
    modes, centres = plain_vmd(row, **rule)
    energies = np.square(modes).mean(axis=1) + modes.mean(axis=1) ** 2  # 0 Hz counts in full
    return modes[(centres * sfreq <= max_freq) & (energies >= min_energy * row.var())].sum(axis=0)


def vmd_at(row: np.ndarray, centres: np.ndarray, alpha: float = 2000) -> tuple[np.ndarray, float]:
    """The best modes for these centres, in cycles per sample, and their cost J."""
    spectrum, frequencies = np.fft.rfft(np.r_[row, row[::-1]]), np.fft.rfftfreq(2 * len(row))
    shares = 1 / (alpha * (frequencies - centres[:, None]) ** 2 + 1e-30)
    left = 1 / (1 + shares.sum(axis=0))
    return np.fft.irfft(shares * left * spectrum)[:, : len(row)], abs(spectrum) ** 2 @ left


def settled_vmd(row: np.ndarray, centres: np.ndarray, n_rounds: int = 200) -> np.ndarray:
    """The modes after each centre has moved, again and again, to its mode's mean frequency."""
    for _ in range(n_rounds):
        modes = vmd_at(row, centres)[0]
        power = abs(np.fft.rfft(np.hstack([modes, modes[:, ::-1]]))) ** 2
        centres = power @ np.fft.rfftfreq(2 * len(row)) / power.sum(axis=1)
    return modes


def modewise_imfs(x: np.ndarray, n_imfs: int, n_sifts: int) -> np.ndarray:
    """(n_rows, n_imfs, n_times), fastest first. Its ends are treated differently from ours."""
    import modewise

    found = modewise.emd(x, 1.0, stop="fixed", siftings=n_sifts, max_imfs=n_imfs)
    return found.modes[:0:-1].swapaxes(0, 1)


def modewise_joint_imfs(x: np.ndarray, n_imfs: int, n_sifts: int) -> np.ndarray:
    """The same by multivariate EMD, of three or more rows together."""
    import modewise

    found = modewise.memd(x, 1.0, stop="fixed", siftings=n_sifts, max_imfs=n_imfs)
    return found.modes[:0:-1].swapaxes(0, 1)


def pysdkit_module(name: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # it imports from SciPy's old places
        return import_module(f"pysdkit.{name}")


def successive_modes(row: np.ndarray, n_modes: int, tol: float = 1e-12) -> np.ndarray:
    """The first that PySDKit's SVMD finds, by rising frequency. The length must be even."""
    solver = pysdkit_module("_vmd.svmd").SVMD(tol=tol, stopc=2, max_modes=n_modes)
    return solver.fit_transform(row)


def meyer_modes(row: np.ndarray, boundaries: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """By the squares of PySDKit's empirical wavelets, on the mirrored row. In cycles per sample."""
    wavelet, far_off = pysdkit_module("_ewt.ewt").EWT_Meyer_Wavelet, 100.0
    size = 2 * len(row)
    high_passes = [
        wavelet(2 * np.pi * edge, far_off, width / (2 * edge), size) ** 2
        if width
        else np.zeros(size)
        for edge, width in zip(boundaries, transitions, strict=True)
    ]
    gains = -np.diff([np.ones(size), *high_passes, np.zeros(size)], axis=0)
    return np.fft.ifft(gains * np.fft.fft(np.hstack([row, row[::-1]]))).real[:, : len(row)]


def scale_range(x: np.ndarray, low: float = 0, high: float = 1) -> np.ndarray:
    shares = (x - x.min(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)
    return low + (high - low) * shares


def clip_percentiles(x: np.ndarray, low: float = 3, high: float = 97) -> np.ndarray:
    return x.clip(*np.percentile(x, [low, high], axis=1, keepdims=True))


def adaptive_sum(row: np.ndarray, components: np.ndarray) -> np.ndarray:
    components = components[components.any(axis=1)]
    r = np.array([np.corrcoef(row, component)[0, 1] for component in components])
    spread = np.median(abs(r - np.median(r)))
    return (r / spread if spread else np.ones(len(r))) @ components


def interpolate_bads(
    x: np.ndarray, ch_names: Sequence[str], bads: Sequence[str], montage: str = "colin27_1005"
) -> np.ndarray:
    import mne

    info = mne.create_info(list(ch_names), 1.0, "eeg")
    raw = mne.io.RawArray(x.astype(float), info, verbose="error").set_montage(
        montage, verbose="error"
    )
    raw.info["bads"] = list(bads)
    return raw.interpolate_bads(verbose="error").get_data()
