"""Files of electrode positions come out in the head's frame, in metres."""

import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.methods.spatial.positions import load_montage, montage_positions
from support import NAMES, assert_close

POINTS = np.array(list(montage_positions(NAMES, "colin27_1020").values()))
LANDMARKS = np.array([[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]])


def nose_first(points):
    return points[:, [1, 0, 2]] * [1, -1, 1]


def write_rows(path, rows, delimiter):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(
    ("ending", "delimiter", "landmarks"),
    [
        (".csv", ",", ["Nasion", "LPA", "RPA"]),
        (".tsv", "\t", ["Nz", "lpa", "rpa"]),
        (".txt", " ", ["FidNz", "FidT9", "FidT10"]),
        (".sfp", "\t", ["FidNz", "FidT9", "FidT10"]),
    ],
)
def test_landmarks_turn_the_electrodes_and_are_none(ending, delimiter, landmarks, tmp_path):
    points = 100 * nose_first(np.vstack([LANDMARKS, POINTS])) + [1, 0, -4]
    rows = [(name, *point) for name, point in zip(landmarks + NAMES, points, strict=True)]
    path = write_rows(tmp_path / f"x{ending}", rows, delimiter)
    found = load_montage(path)
    assert list(found) == NAMES
    expected = POINTS
    if ending == ".sfp":  # which MNE scales to a usual head
        info = mne.create_info(NAMES, 250, "eeg").set_montage(
            mne.channels.read_custom_montage(path)
        )
        expected = [channel["loc"][:3] for channel in info["chs"]]
    assert_close(np.array(list(found.values())), expected, 1e-6)


def test_t9_and_t10_are_electrodes(tmp_path):
    places = montage_positions(["Nz", "T9", "T10", "Cz"], "colin27_1005")
    path = write_rows(tmp_path / "x.csv", [(name, *at) for name, at in places.items()], ",")
    assert load_montage(path) == places


def test_eeglabs_ced(tmp_path):
    columns = [
        "Number",
        "labels",
        "theta",
        "radius",
        "X",
        "Y",
        "Z",
        "sph_theta",
        "sph_phi",
        "sph_radius",
        "type",
        "",
    ]
    pairs = enumerate(zip(NAMES, 1000 * nose_first(POINTS), strict=True))
    rows = [(n, name, 0, 0, *point, 0, 0, 85, "EEG", "") for n, (name, point) in pairs]
    path = write_rows(tmp_path / "x.ced", [columns, *rows, (20, "EOG", *[""] * 8, "EOG")], "\t")
    x = np.random.default_rng(0).normal(size=(19, 99))
    placed = es.clean(es.Recording(x, 250, NAMES), es.steps.Detrend(), montage=path)
    assert_close(np.array(list(placed.positions.values())), POINTS)


def test_a_ced_with_a_flat_map_equals_eeglabs_locs(data, tmp_path):
    locs = data / "formats/eeglab_chan32.locs"
    rows = [("Number", "theta", "radius", "labels"), *map(str.split, locs.read_text().splitlines())]
    ours = load_montage(write_rows(tmp_path / "x.ced", rows, "\t"))
    theirs = mne.channels.read_custom_montage(locs).get_positions()["ch_pos"]
    assert_close(np.array(list(ours.values())), list(theirs.values()), 1e-6)


def test_a_header_may_put_the_columns_in_any_order(tmp_path):
    rows = [(z, name, 5, y, x) for name, (x, y, z) in zip(NAMES, POINTS, strict=True)]
    path = write_rows(tmp_path / "x.csv", [("Z", "Name", "impedance", "Y", "X"), *rows], ";")
    assert_close(np.array([load_montage(path)[name] for name in NAMES]), POINTS)
