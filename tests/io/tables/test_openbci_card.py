import numpy as np
import pytest

import eegsieve as es
from support import assert_close

MICROVOLTS = 0.022351744455307063


def card_lines(n_channels):
    counts = np.random.default_rng(0).integers(-3000, 3000, (n_channels, 600))
    lines = [
        ",".join([f"{number % 256:02X}", *(f"{value & 0xFFFFFF:06X}" for value in column)])
        for number, column in enumerate(counts.T)
    ]
    return counts, lines


@pytest.mark.parametrize("n_channels", [8, 16])
def test_samples_stamps_and_footer(n_channels, tmp_path):
    counts, lines = card_lines(n_channels)
    lines[10] += ",0010,FFF0,2000"
    lines[300:300] = ["%STOP AT", "00001F40", "%START AT", "00002F40"]
    lines += ["", "%SamplingFreq:", "000001F4", "%block, uS", "00000010,00001234", "\0" * 900]
    (tmp_path / "OBCI_01.TXT").write_text("\n".join(lines))
    recording = es.read(tmp_path / "OBCI_01.TXT")
    assert_close(recording.data, counts * MICROVOLTS)
    assert (recording.sfreq, recording.gaps) == (500, [300])
    assert [channel.data[10] for channel in recording.other] == [16, -16, 8192]


def test_damage(tmp_path):
    lines, path = card_lines(8)[1], tmp_path / "x.txt"
    path.write_text("\n".join(lines)[:-9])
    assert "Line 600 is cut off" in " ".join(es.read(path, 250).notes)
    with pytest.raises(es.ReadError, match="--sfreq"):
        es.read(path)
    path.write_text("\n".join([*lines[:99], "63,00", *lines[100:]]))
    with pytest.raises(es.ReadError, match="Line 100"):
        es.read(path, 250)
