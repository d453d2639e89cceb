"""`make bench`: each benchmark adds a row to one table, which is printed at the end."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import eegsieve as es
from eegsieve.checking.measuring import hardware_in_words
from racing import CHUNK_COLUMNS, CHUNKS, COLUMNS, LIMIT_COLUMNS, LIMITS, ROWS, Race
from support import DATA


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the real recordings are not in {DATA}")
    return DATA


@pytest.fixture(scope="session")
def eeg(data):
    """16 x 225,000 at 250 Hz, band-passed: three people's resting EEG, repeated."""
    parts = [es.read(file).data[:16, :88_000] for file in sorted((data / "rest").glob("*.edf"))]
    joined = np.tile(resample_poly(np.hstack(parts), 1, 2, axis=1), 2)[:, :225_000]
    return es.butterworth(joined, 250, 0.5, 40)


@pytest.fixture(scope="session")
def epochs(eeg):
    return eeg[:, :38_400].reshape(480, 1280)


@pytest.fixture
def race(benchmark):
    return Race(benchmark)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(hardware_in_words())
    for columns, rows in ((COLUMNS, ROWS), (CHUNK_COLUMNS, CHUNKS), (LIMIT_COLUMNS, LIMITS)):
        terminalreporter.write_line("")
        for row in [columns, ["---"] * len(columns), *rows]:
            terminalreporter.write_line("| " + " | ".join(row) + " |")
