"""Small BIDS datasets, and the official validator."""

import json
import os
import subprocess
import sys
from pathlib import Path

import edfio

NO_NETWORK = "--allow-read", "--allow-env", "--allow-sys", "--deny-net"


def write_table(path, *rows):
    lines = ("\t".join(map(str, row)) + "\n" for row in rows)
    Path(path).write_text("".join(lines), encoding="utf-8")


def write_json(path, **fields):
    Path(path).write_text(json.dumps(fields))


def add_recording(root, name, x, names, suffix="eeg", unit="uV", **settings):
    """An EDF file at 250 Hz and its JSON sidecar. Returns their path up to the suffix."""
    stem = root / name.partition("_")[0] / suffix / name
    stem.parent.mkdir(parents=True, exist_ok=True)
    write_json(root / "dataset_description.json", Name="Made up", BIDSVersion="1.10.0")
    pairs = zip(names, x, strict=True)
    signals = [edfio.EdfSignal(row, 250, label=n, physical_dimension=unit) for n, row in pairs]
    edfio.Edf(signals).write(f"{stem}_{suffix}.edf")
    usual = {"TaskName": "x", "SamplingFrequency": 250, "PowerLineFrequency": 50}
    usual |= {"SoftwareFilters": "n/a", f"{suffix.replace('eeg', 'EEG')}Reference": "unknown"}
    write_json(f"{stem}_{suffix}.json", **usual | settings)
    return stem


def validator_errors(folder):
    """Each as its code, the field or column concerned, and the file."""
    import bids_validator_deno

    [bundle] = Path(bids_validator_deno.__file__).parent.glob("*.js")
    words = [sys.executable, "-m", "deno", "run", *NO_NETWORK, bundle, "--json", folder]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(words, capture_output=True, text=True, env=offline, timeout=300)
    issues = json.loads(done.stdout)["issues"]["issues"]
    errors = (each for each in issues if each["severity"] == "error")
    return sorted((e["code"], e.get("subCode", ""), e.get("location", "")) for e in errors)
