"""What a stream of `auto` leaves of known artifacts, as it is allowed less delay.

Run `python benchmarks/live_by_delay.py`. It prints the table in docs/live.md.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np

from by_montage import DATA, load_module

sys.path.insert(0, str(DATA.parent / "checks"))
check = load_module(DATA.parent / "checks/fitted_and_live.py")
DELAYS = (0.25, 0.1, 0.05, 0.02, 0)


def main():
    warnings.simplefilter("ignore")
    errors = defaultdict(lambda: defaultdict(list))
    for kind, clean, dirty in check.cases(sorted(DATA.glob("rest/*.edf"))):
        first, later = np.split(dirty, [check.MINUTE], axis=1)
        plain, cleaner = check.fit(clean[:, : check.MINUTE], "clinical"), check.fit(first)
        truth = check.bandpass(check.streamed(plain.stream(), clean[:, check.MINUTE :])[0], 1, 45)
        streams = {"`clinical`, without a delay": plain.stream()}
        streams |= {f"`auto`, {each} s": cleaner.stream(max_delay=each) for each in DELAYS}
        for title, stream in streams.items():
            result = check.bandpass(check.streamed(stream, later)[0], 1, 45)
            errors[title][kind].append(check.error(result, truth))
    print("| Stream | Clean | Blinks | Muscle | Both |")
    print("| --- | --- | --- | --- | --- |")
    for title, by_kind in errors.items():
        print(f"| {title} | {' | '.join(f'{np.mean(each):.3f}' for each in by_kind.values())} |")


if __name__ == "__main__":
    main()
