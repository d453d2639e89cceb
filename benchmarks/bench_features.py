from functools import partial

import numpy as np
import pytest
from scipy.spatial import cKDTree

import eegsieve as es
from eegsieve.checking.measuring import with_peak_memory
from eegsieve.checking.workloads import relative_error
from racing import each_row, on_all_cores
from support import load_nolds


def dimension_by_kd_tree(row):
    tree, radii = cKDTree(np.c_[row[:-1], row[1:]]), 0.1 * 1.03 ** np.arange(55) * row.std(ddof=1)
    return np.polyfit(np.log(radii), np.log(tree.count_neighbors(tree, radii)), 1)[0]


def peers_of(name):
    """The first is also the reference."""
    import antropy
    import neurokit2 as nk

    nolds, windows = load_nolds(), np.arange(50, 501, 20)
    return {
        "sample_entropy": {
            "antropy": antropy.sample_entropy,
            "NeuroKit2": lambda row: nk.entropy_sample(row, dimension=2)[0],
        },
        "approximate_entropy": {
            "antropy": antropy.app_entropy,
            "NeuroKit2": lambda row: nk.entropy_approximate(row, dimension=2)[0],
        },
        "dfa": {
            "nolds": partial(nolds.dfa, nvals=windows, order=2, fit_exp="poly"),
            "NeuroKit2": lambda row: nk.fractal_dfa(row, scale=windows, order=2)[0],
        },
        "correlation_dimension": {
            "SciPy's cKDTree": dimension_by_kd_tree,
            "nolds": partial(nolds.corr_dim, emb_dim=2, fit="poly"),
        },
    }[name]


@pytest.mark.parametrize(
    "name", ["sample_entropy", "approximate_entropy", "dfa", "correlation_dimension"]
)
def test_feature(name, epochs, race):
    runs = {peer: on_all_cores(each_row(f), epochs[::20], 20) for peer, f in peers_of(name).items()}
    expected = np.array(next(iter(runs.values()))[1])
    race.against(
        f"`{name}`, 480 x 1,280",
        partial(getattr(es.features, name), epochs),
        {peer: seconds for peer, (seconds, _) in runs.items()},
        error=lambda result: relative_error(result[::20], expected),
    )


@pytest.mark.filterwarnings("ignore::eegsieve.features.FeatureWarning")
def test_one_subject(eeg, race):
    starts = np.random.default_rng(0).integers(0, eeg.shape[1] - 1280, (200, 2))
    trials = np.array(
        [np.vstack([eeg[:15, start : start + 1280] for start in pair]) for pair in starts]
    )

    def subject():
        return es.features.extract(es.clean(trials, "cbavmd", 250), 250)

    seconds, (table, peak) = race.time(lambda: with_peak_memory(subject), rounds=1)
    assert np.isfinite(table).all()
    race.limit("`cbavmd` and all features, 200 x 30 x 1,280", seconds, 60)
    race.limit("The same, peak memory beside the input", peak / 1e9, 2, "{:.2f} GB".format)
