"""What a user would write instead: `spectra_with_mne.py IN OUT [fit]` tabulates band power.

With "fit", specparam adds the alpha peak and the aperiodic line, as `eegsieve spectra` does.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import numpy as np
import pandas as pd

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
mne.set_log_level("error")


def fitted(frequencies, density):
    from specparam import SpectralGroupModel
    from specparam.data.periodic import get_band_peak_group

    model = SpectralGroupModel(
        peak_width_limits=(1, 8), max_n_peaks=6, min_peak_height=0.1, verbose=False
    )
    model.fit(frequencies, density, (2, 40))
    offsets, exponents = model.get_params("aperiodic").T
    peaks = get_band_peak_group(model, (7, 14))[:, 0]
    return {"alpha_peak_hz": peaks, "aperiodic_slope": -exponents, "aperiodic_offset": offsets}


def tabulate(path):
    raw = mne.io.read_raw(path, preload=True)
    size, marks = round(2 * raw.info["sfreq"]), raw.annotations
    welch = {"n_fft": size, "n_overlap": size // 2, "window": "hann"}
    whole = raw.compute_psd(**welch)
    densities, frequencies = {"all": whole.get_data()}, whole.freqs
    events, codes = mne.events_from_annotations(raw)
    for label, code in codes.items():
        last = marks.duration[marks.description == label].min() - 1 / raw.info["sfreq"]
        epochs = mne.Epochs(raw, events, code, 0, last, baseline=None)
        densities[label] = epochs.compute_psd("welch", **welch).average().get_data()
    tables = []
    for label, density in densities.items():
        table = {"file": path.name, "condition": label, "channel": raw.ch_names}
        bins = [(frequencies >= low) & (frequencies < high) for low, high in BANDS.values()]
        powers = np.array([1e12 * density[:, own].sum(axis=1) * frequencies[1] for own in bins])
        for band, power in zip(BANDS, powers, strict=True):
            table |= {f"{band}_power": power, f"{band}_relative": power / powers.sum(axis=0)}
        tables.append(table | (fitted(frequencies, 1e12 * density) if sys.argv[3:] else {}))
    return pd.concat(map(pd.DataFrame, tables))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        parts = pool.map(tabulate, sorted(Path(sys.argv[1]).glob("s[0-9]*")))
        pd.concat(parts).to_csv(Path(sys.argv[2], "spectra.csv"), index=False)
