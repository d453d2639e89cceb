"""Finds the channels that do not record the scalp.

The skull spreads every source in the brain over several electrodes. So a channel may be large, as
in a seizure, but only a broken one is large or different without any other sharing its signal.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eegsieve._base import caveats, checks
from eegsieve._base.arrays import Array, Values
from eegsieve._base.masks import segment_starts, segments_at
from eegsieve._base.signatures import documented
from eegsieve.backends import host_moments, is_tensor, to_numpy
from eegsieve.backends.fallback import falls_back_to_cpu
from eegsieve.backends.interface import MAXIMUM, MINIMUM
from eegsieve.methods.filters.levels import dead_rows
from eegsieve.methods.signals import Signals, names_of, signals
from eegsieve.methods.spatial.electrodes import EARS, derivations_of, is_bipolar, row_and_number
from eegsieve.methods.spatial.stored_reference import stored_references

SHORTEST = 8.0  # seconds; in less, one blink or bite would condemn a channel
TOO_SHORT = f"Only flat and railed channels were looked for: the rest needs {SHORTEST:g} s."
_SEGMENT_SECONDS, _N_SEGMENTS = 2.0, 20
_BAND_EDGES = (0.5, 2.0, 8.0, 20.0, 40.0)  # Hz: wander, slow, middle and fast; all below the mains
_WANDER, _MIDDLE, _FAST = 0, slice(1, 3), 3
_REASON = "U12"  # holds the longest
_AT_THE_RAIL = 0.99  # the two rails differ by a step

# Amplitudes are a channel's median over time, as a multiple of the median channel's.
# Correlations are the best with any other channel, on average over time.
_FLAT = 0.02
_LOUD, _LOUD_CORRELATION = 2.0, 0.55  # in two bands or more, and shared in none
_HISS, _WANDERING, _UNSHARED = 4.0, 8.0, 0.5  # in the fast or the slowest band alone
_DOMINANT = 0.7  # of its greatest amplitude, that this band must have; a seizure's lies between
_UNCORRELATED = 0.4  # in every band; the limit of PREP (Bigdely-Shamlo et al. 2015)
# Correlation means something only where electrodes are close enough for most to agree.
_FEWEST_TO_COMPARE, _FEWEST_TO_CORRELATE, _USUAL_CORRELATION = 3, 7, 0.7
_TINY = 1e-300

# A channel's neighbours are those that are most like it.
_N_NEIGHBOURS, _LIKE_ITS_NEIGHBOURS = 3, 0.6
_LOW_GAIN, _HIGH_GAIN = 0.38, 2.3  # times its neighbours' amplitude
_FAR_TOO_LOW = 0.25  # the same, which no nearness to the reference explains
_WRONG_OVERALL = 1.8  # times that of the median channel, up or down
_MOST_UNEVEN = 2.0  # of that ratio from band to band
_AS_SHARED = 0.9  # of the median channel's likeness
# A common signal hides a fault once the median channel has less than this of its amplitude besides.
_MOST_OWN = 0.65
_LEAST_SHARED = 0.72  # of the median channel's correlation, without that signal
_UNPREDICTED = 2.5  # times the median channel's amplitude that all the others cannot predict
_LOADING = 0.01  # of the median channel's own power, as ICA leaves some exactly predictable
_ROUNDING = 1e-8  # of a channel's power


class BadChannels(NamedTuple):
    """The result of `find_bad_channels`.

    Attributes
    ----------
    mask : ndarray of bool, shape (..., n_channels)
        True for the bad channels.
    reasons : ndarray of str, shape (..., n_channels)
        "flat", "railed", "noisy", "uncorrelated" or "gain", and "" for a good channel.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> x = np.random.default_rng(0).normal(size=(3, 2500))
    >>> x[1] = 0
    >>> mask, reasons = es.find_bad_channels(x, 250)
    >>> reasons[mask].tolist()
    ['flat']
    """

    mask: np.ndarray
    reasons: np.ndarray


def _band_spectra(
    x: Any, sfreq: float, normal: np.ndarray | None, live: np.ndarray
) -> list[np.ndarray]:
    """For each band below the Nyquist frequency, (n_live, n_segments, 2 * n_bins)."""
    size = max(round(_SEGMENT_SECONDS * sfreq), 2)
    starts = segment_starts(x.shape[1], size, _N_SEGMENTS, normal)
    if is_tensor(x):
        segments = np.stack([to_numpy(x[:, start : start + size])[live] for start in starts], 1)
    else:
        segments = segments_at(x, starts, size, np.flatnonzero(live))
    edges = [round(edge * _SEGMENT_SECONDS) for edge in _BAND_EDGES]
    n_bins, taper = min(edges[-1], size // 2), np.hanning(size + 1)[1:-1]
    # The first difference takes out offset and drift, which would leak into every band.
    parts = host_moments().row_spectra(
        np.ascontiguousarray(segments).reshape(-1, size), taper, True, n_bins
    )
    spectra = parts[:, 2:] / np.sin(np.pi * np.arange(1, n_bins) / size).repeat(2)
    spectra = spectra.reshape(*segments.shape[:2], -1)
    bands = np.split(spectra, 2 * np.array(edges[1:-1]) - 2, axis=-1)
    return [band for band in bands if band.size]


def _measures(bands: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes (n_bands, n_channels), and each band's matrix of correlations."""
    amplitudes, correlations = [], []
    for band in bands:
        sizes = np.sqrt(np.vecdot(band, band))
        amplitudes.append(np.sort(sizes, axis=1)[:, sizes.shape[1] // 2])
        units = (band * (1 / sizes.clip(_TINY))[..., None]).reshape(len(band), -1)
        correlations.append(units @ units.T / sizes.shape[1])
    return _relative(np.array(amplitudes)), np.array(correlations)


def _middle(x: np.ndarray) -> np.ndarray:
    return np.sort(x)[..., x.shape[-1] // 2]


def _relative(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes / _middle(amplitudes).clip(_TINY)[:, None]


def _with_others(pairs: np.ndarray) -> np.ndarray:
    return abs(pairs) * ~np.eye(pairs.shape[-1], dtype=bool)


def _has_wrong_gain(amplitudes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A gain scales all bands alike, and leaves a channel as like its neighbours as ever."""
    likeness = _with_others(pairs).mean(axis=0)
    best, neighbours = likeness.max(axis=1), np.argsort(likeness)[:, -_N_NEIGHBOURS:]
    ratios = amplitudes / _middle(amplitudes[:, neighbours]).clip(_TINY)
    is_even = ratios.max(axis=0) < _MOST_UNEVEN * ratios.min(axis=0)
    usual, overall = np.median([ratios, amplitudes], axis=1)
    is_large = (usual > _HIGH_GAIN) & (overall > _WRONG_OVERALL)
    # A focus in the brain is large too, but so are its neighbours.
    is_large &= np.median(amplitudes[:, neighbours[:, -1]], axis=0) < _WRONG_OVERALL
    is_small = (usual < _LOW_GAIN) & (overall < 1 / _WRONG_OVERALL)
    # Next to the reference a channel is small too, but has less in common with the rest.
    is_small &= (best >= _AS_SHARED * _middle(best)) | (usual < _FAR_TOO_LOW)
    return is_even & (best > _LIKE_ITS_NEIGHBOURS) & (is_large | is_small)


def _is_hidden(amplitudes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Whether a channel shares little with the others but a large signal that is common to all."""
    centring = np.eye(pairs.shape[-1]) - 1 / pairs.shape[-1]
    rest = centring @ (pairs * amplitudes[..., None] * amplitudes[:, None]) @ centring
    sizes = np.sqrt(np.einsum("bcc->bc", rest).clip(_ROUNDING))
    best = _with_others(rest / sizes[..., None] / sizes[:, None]).max(axis=2).mean(axis=0)
    is_suspect = (best < _LEAST_SHARED * _middle(best)) & (_middle(sizes).mean() < _MOST_OWN)
    if not is_suspect.any():
        return is_suspect
    loading = _LOADING * np.square(_middle(sizes)[:, None] / amplitudes.clip(_FLAT))
    precisions = np.linalg.inv(pairs + loading[..., None] * np.eye(len(best)))
    unpredicted = _relative(amplitudes / np.sqrt(np.einsum("bcc->bc", precisions)))
    return is_suspect & (unpredicted.min(axis=0) > _UNPREDICTED)


def _exemptions(ch_names: Sequence[str] | None, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The masks of the channels above the eyes, and of those at the ears, far from all others."""
    sites = [None] * n_channels if ch_names is None else derivations_of(ch_names)
    electrodes = [site.electrode if site else "cz" for site in sites]
    rows = [row_and_number(electrode)[0] for electrode in electrodes]
    return np.isin(rows, ("fp", "afp", "af")), np.isin(electrodes, EARS)


def faults_of(
    x: Any,
    sfreq: float,
    ch_names: Sequence[str] | None,
    live: np.ndarray,
    normal: np.ndarray | None = None,
    is_continuous: bool = True,
) -> np.ndarray:
    """The reason for each channel of one item, "" if it is good or not `live`.

    Only some short segments `x[:, span]` are read, within the mask `normal` if they fit. Unless it
    `is_continuous`, its joins leak mains into every band, which would look like a gain.
    """
    reasons = np.full(len(live), "", dtype=_REASON)
    if np.count_nonzero(live) < _FEWEST_TO_COMPARE:
        return reasons
    bands = _band_spectra(x, sfreq, normal, live)
    if not bands or not (is_recorded := bands[0].any(axis=(0, 2))).any():
        return reasons
    amplitudes, pairs = _measures(
        [band if is_recorded.all() else band[:, is_recorded] for band in bands]
    )
    correlations = _with_others(pairs).max(axis=2)
    is_frontal, is_ear = (mask[live] for mask in _exemptions(ch_names, len(live)))
    greatest, best = amplitudes.max(axis=0), correlations.max(axis=0)

    def stands_alone(band: int, limit: float) -> np.ndarray:
        is_large = amplitudes[band] > np.maximum(limit, _DOMINANT * greatest)
        return is_large & (correlations[band] < _UNSHARED)

    is_noisy = stands_alone(_WANDER, _WANDERING) & ~is_frontal
    if len(bands) > _FAST:
        is_noisy |= stands_alone(_FAST, _HISS)
    is_dense = (
        len(best) >= _FEWEST_TO_CORRELATE and np.sort(best)[len(best) // 2] > _USUAL_CORRELATION
    )
    # Bipolar channels have the shared part taken out, so they differ by design.
    is_dense = is_dense and not is_bipolar(derivations_of(ch_names or ()))
    is_loud = np.count_nonzero(amplitudes > _LOUD, axis=0) > 1
    is_noisy |= is_dense & is_loud & (best < _LOUD_CORRELATION)
    faults = {"flat": greatest < _FLAT, "noisy": is_noisy}
    faults["uncorrelated"] = is_dense & (best < _UNCORRELATED) & ~is_ear
    if is_continuous and is_dense and bands[_MIDDLE]:
        faults["uncorrelated"] |= _is_hidden(amplitudes[_MIDDLE], pairs[_MIDDLE]) & ~is_ear
        faults["gain"] = _has_wrong_gain(amplitudes, pairs) & ~is_ear
    reasons[live] = np.select([*faults.values()], [*faults], "")
    return reasons


def _deaths(s: Signals) -> np.ndarray:
    """(n_items, n_channels). A constant channel is at a rail if no other reaches further."""
    is_flat, is_railed = (mask.reshape(-1, s.n_channels) for mask in dead_rows(s))
    reaches = abs(s.summary()[:, [MINIMUM, MAXIMUM]]).max(axis=1).reshape(is_flat.shape)
    is_flat &= (reaches < _AT_THE_RAIL * reaches.max(axis=1, keepdims=True)) | (reaches == 0)
    return np.select([is_flat, is_railed], ["flat", "railed"], "").astype(_REASON)


@documented()
@falls_back_to_cpu
def find_bad_channels(
    x: Array | Values,
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    *,
    backend: str = "auto",
    device: Any = None,
    n_threads: int | None = None,
) -> BadChannels:
    """Find the channels that are flat, railed, noisy, unlike the others, or of the wrong gain.

    Parameters
    ----------
    x : array or tensor, shape (..., n_channels, n_times)
        Scalp EEG in any unit, filtered or not. Each item is judged alone.
    sfreq : float
        The rate in Hz.
    ch_names : sequence of str
        10-20 names, which excuse the eyes' slow waves at Fp1 and the ears' distance from the rest.
        With them, a reference electrode that is stored as zeros is not called flat.

    Returns
    -------
    BadChannels
        `mask` and `reasons`, each a NumPy array of shape (..., n_channels).

    Notes
    -----
    It compares some 20 segments of 2 s in four bands from 0.5 to 40 Hz, so a fault must last for
    most of the recording. A large signal that another channel shares is never bad, which spares
    blinks, alpha and seizures. docs/channels.md has the limits. Below 8 s only flat and railed
    channels are found, with a warning.

    Examples
    --------
    >>> import numpy as np
    >>> import eegsieve as es
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=2500) + rng.normal(0, 0.3, (8, 2500))
    >>> x[2] += rng.normal(0, 10, 2500)
    >>> es.find_bad_channels(x, 250).reasons[:4].tolist()
    ['', '', 'noisy', '']
    """
    sfreq = checks.rate(sfreq)
    with signals(x, backend=backend, device=device, n_threads=n_threads) as s:
        names, width = names_of(s, ch_names), s.n_channels
        reasons = _deaths(s)
        is_live = reasons == ""
        reasons[stored_references(s, is_live, names)] = ""
        if s.n_times < SHORTEST * sfreq:
            caveats.say(TOO_SHORT)
        else:
            items = s.rows.reshape(-1, width, s.n_times)
            for own, live, rows in zip(reasons, is_live, items, strict=True):
                own[live] = faults_of(rows, sfreq, names, live)[live]
    reasons = reasons.reshape(s.shape[:-1])
    return BadChannels(reasons != "", reasons)
