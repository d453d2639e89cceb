import mne
import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking import references as ref
from support import NAMES, assert_close


@pytest.mark.parametrize("mode", ["fem", "unit", "inv_euclidean"])
@pytest.mark.parametrize("count", [None, 9])
def test_matches_spharapy_on_eeg(mode, count, eeg, compute, dtype):
    x = eeg[:, :20_001]
    result = es.sphara(x.astype(dtype), NAMES, mode=mode, n_harmonics=count, **compute)
    assert_close(result, ref.sphara(x, es.sphara_mesh(NAMES), count, mode))


@pytest.mark.parametrize("cap", ["EGI_256", "biosemi64", "GSN-HydroCel-128", "openbci"])
def test_meshes_cover_the_scalp_once(cap):
    if cap == "openbci":
        vertices, triangles = es.sphara_mesh(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"])
    else:
        places = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
        vertices, triangles = es.sphara_mesh(list(places), positions=places)
    edges = {frozenset(pair) for a, b, c in triangles.tolist() for pair in ((a, b), (b, c), (a, c))}
    assert len(np.unique(triangles)) == len(vertices)
    assert len(vertices) - len(edges) + len(triangles) == 1  # Euler's formula for a disc
    x = np.random.default_rng(0).normal(size=(len(vertices), 50))
    assert_close(
        es.sphara(x, positions=vertices, n_harmonics=5), ref.sphara(x, (vertices, triangles), 5)
    )


def test_names_in_any_spelling_and_order(eeg):
    x, order = eeg[:, :500], np.random.default_rng(0).permutation(19)
    forms = ["EEG {}-Ref", "{}.", "{}..", "EEG {}", " {}-LE"]
    names = [forms[i % 5].format(NAMES[i].upper().replace("T3", "t7")) for i in order]
    assert_close(es.sphara(x[order], names), es.sphara(x, NAMES)[order])


def test_positions_from_a_file(tmp_path, eeg):
    x, vertices = eeg[:, :500], es.sphara_mesh(NAMES)[0]
    rows = [
        f"E{i};" + ";".join(map(str, place)).replace(".", ",") for i, place in enumerate(vertices)
    ]
    (tmp_path / "cap.csv").write_text("\n".join(["name;x;y;z", *rows]), encoding="utf-16")
    names = [f"E{i}" for i in range(19)]
    assert_close(es.sphara(x, names, positions=tmp_path / "cap.csv"), es.sphara(x, NAMES))


def test_positions_from_a_real_loc_file(data):
    motor = es.read(data / "motor_imagery/S001R01.edf")
    assert es.sphara_mesh(motor.ch_names, positions=data / "bci2000/eeg64.loc")[0].shape == (64, 3)


def test_taper_is_a_butterworth_response(eeg):
    from spharapy.spharafilter import SpharaFilter
    from spharapy.trimesh import TriMesh

    theirs = SpharaFilter(TriMesh(*es.sphara_mesh(NAMES)[::-1]))
    frequencies = theirs.spatial_frequencies()
    theirs.specification = (
        1 + (frequencies / frequencies[7]) ** 4
    ) ** -0.25  # it applies this twice
    assert_close(
        es.sphara(eeg[:, :99], NAMES, n_harmonics=8, taper=2), theirs.filter(eeg[:, :99].T).T
    )


def test_dead_channels_do_not_leak(eeg, backend):
    x, live = np.stack([eeg[:, :999]] * 2), [row for row in range(19) if row not in (2, 8)]
    x[1, 2], x[1, 8, 50:] = 0, 187_500
    result = es.sphara(x, NAMES, **backend)
    assert_close(result[0], es.sphara(x[0], NAMES))
    assert_close(result[1, live], es.sphara(x[1, live], [NAMES[row] for row in live]))
    np.testing.assert_array_equal(result[1, [2, 8]], x[1, [2, 8]])


def test_errors(noise):
    with pytest.raises(ValueError, match=r"No position is known for: X1, Y2.*positions="):
        es.sphara(noise, ["X1", "Cz", "Y2"])
    with pytest.raises(ValueError, match="at least 4 good channels"):
        es.sphara(noise, ["Fz", "Cz", "O1"])
    with pytest.raises(ValueError, match="share one position"):
        es.sphara_mesh(["T3", "T7", "Cz", "O1"])
