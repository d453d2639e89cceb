"""The floor: `widen.py IN OUT` turns 16-bit files into 32-bit ones, and syncs them."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np


def widen(path):
    with path.open("rb") as source, Path(sys.argv[2], path.name).open("wb") as target:
        while block := source.read(2**20):
            target.write(np.frombuffer(block, "i2").astype("f4"))
        target.flush()
        os.fsync(target.fileno())


with ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(widen, Path(sys.argv[1]).iterdir()))
