"""How much longer a cleaner takes for epochs of 1 s than for the same samples in one piece.

Run `python benchmarks/cleaner_on_epochs.py`. It prints the figure in docs/performance.md.
"""

import timeit
import warnings
from functools import partial

import numpy as np

import eegsieve as es
from by_montage import DATA

N_EPOCHS = 125


def main():
    warnings.simplefilter("ignore")
    for path in sorted(DATA.glob("motor_imagery/*R04.edf")):
        recording = es.read(path)
        cleaner, n_times = es.fit(recording), round(recording.sfreq)
        x = np.pad(recording.data, [(0, 0), (0, N_EPOCHS * n_times)], "reflect")
        x = x[:, : N_EPOCHS * n_times].copy()
        epochs = np.stack(np.hsplit(x, N_EPOCHS))
        whole, cut = (
            min(timeit.repeat(partial(cleaner.apply, each), number=1, repeat=9))
            for each in (x, epochs)
        )
        print(f"{path.stem}: {1e3 * whole:.0f} ms in one piece, {cut / whole:.2f} times in epochs")


if __name__ == "__main__":
    main()
