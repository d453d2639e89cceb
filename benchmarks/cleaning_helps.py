"""Prints the tables of docs/evidence.md: decoding and measurement error, after each recipe."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import eegsieve as es

DATA = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared/data")
RECIPES = {"raw": None, "butterworth": "butterworth", "auto": "auto"}
# The label of the rare stimulus, and of the common one.
ODDBALLS = {"speller_S2.mat": ["1", "-1"], "muse_oddball.csv": ["2", "1"]}


def decoding(band):
    runs = [path for run in ("04", "08", "12") for path in DATA.glob(f"motor_imagery/*R{run}.edf")]
    options = {"events": ["T1", "T2"], "window": (0.5, 4), "subject": r"S\d+", "n_repeats": 10}
    result = es.classify(
        sorted(runs), [*RECIPES], classifiers=["csp-lda", "riemann"], band=band, **options
    )
    scores = result["scores"].query("protocol == 'repeated'")
    table = scores.pivot(index=["classifier", "recipe"], columns="subject", values="accuracy")
    return table.assign(mean=table.mean(axis=1)).round(2)


def measurement_error(name, recipe, reject):
    with tempfile.TemporaryDirectory() as out:
        options = {"events": ODDBALLS[name], "measure_window": (0.3, 0.5), "reject": reject}
        es.epoch_files(DATA / "erp" / name, out, recipe, **options)
        trials, amplitudes = (pd.read_csv(f"{out}/{n}.csv") for n in ("trials", "amplitudes"))
    rare, common = trials.to_dict("records")
    by_channel = amplitudes["sme_uv"][: len(amplitudes) // 2]
    return {
        "rare kept": f"{rare['n_kept']} of {rare['n_events']}",
        "rare": round(rare["sme_uv"], 2),
        "rare, median channel": round(by_channel.median(), 2),
        "common": round(common["sme_uv"], 2),
        "channels": by_channel.count(),
    }


if __name__ == "__main__":
    rows = {
        (name, str(reject), label): measurement_error(name, recipe, reject)
        for name in ODDBALLS
        for reject in (None, "auto")
        for label, recipe in RECIPES.items()
    }
    print(pd.DataFrame(rows).T.to_string())
    for band in (None, (8, 30)):
        print(f"\nBand after the recipe: {band}\n{decoding(band).to_string()}")
