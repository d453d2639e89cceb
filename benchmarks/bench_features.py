from functools import partial

import numpy as np
import pytest

import eegsieve as es
from eegsieve.checking import references as ref
from eegsieve.checking.measuring import with_peak_memory
from eegsieve.checking.workloads import relative_error
from racing import peer_time
from support import load_nolds


def peer_of(name):
    import antropy

    nolds = load_nolds()
    return {
        "sample_entropy": ("antropy", 10, antropy.sample_entropy),
        "approximate_entropy": ("antropy", 10, antropy.app_entropy),
        "dfa": ("nolds", 20, partial(nolds.dfa, nvals=range(50, 501, 20), order=2, fit_exp="poly")),
        "correlation_dimension": ("nolds", 20, partial(nolds.corr_dim, emb_dim=2, fit="poly")),
    }[name]


@pytest.mark.parametrize(
    "name", ["sample_entropy", "approximate_entropy", "dfa", "correlation_dimension"]
)
def test_feature(name, epochs, race):
    peer, target, function = peer_of(name)
    seconds, expected = peer_time(partial(ref.per_row, function, epochs[::40]), 40)
    ours, peers = partial(getattr(es.features, name), epochs), {f"{peer}, on 12": seconds}
    race.against(
        f"`{name}`, 480 x 1,280",
        ours,
        peers,
        target,
        error=lambda r: relative_error(r[::40], expected),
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
