"""Reads the cleaners of version 1, in which `remove_artifacts` had up to four operators."""

from typing import Any

import numpy as np

from eegsieve._base.defaults import DRIFT_EDGE
from eegsieve.recording.channels import INTRACRANIAL_TYPES

Tree = dict[str, Any]

_EARLIER = {"SteadyFilter", "EpisodeRemover", "ArtifactRemover"}


def _for_the_skull(fields: Tree) -> None:
    """Only the heartbeat is taken out of intracranial channels."""
    known = fields["known"]["fields"]
    known |= dict.fromkeys(known.keys() - {"unit", "heart"})
    has_heart = known.get("heart") is not None
    fields |= {"stages": {"tuple": ["heart"] * has_heart}} | ({} if has_heart else {"known": None})


def _merged(
    operators: list[Tree], arrays: dict[str, np.ndarray], group: Tree, sfreq: float
) -> Tree:
    parts = {each["class"]: each["fields"] for each in operators}
    whole = parts.get("ArtifactRemover", {})
    inner = filter(None, map(whole.get, ("steady", "episodes", "dropouts")))
    parts |= {each["class"]: each["fields"] for each in inner}
    steady, name = parts["SteadyFilter"], f"array{len(arrays)}"
    arrays[name] = ~arrays[steady["is_left_out"]["array"]]
    fields = {
        "sfreq": whole.get("sfreq", sfreq),
        "lines": steady["lines"],
        "drift": bool(steady["drift_edge"]),
        "good": {"array": name},
        "known_lines": whole.get("lines"),
        "dropouts": parts.get("DropoutMender", {}).get("known"),
    }
    episodes = parts.get("EpisodeRemover", {})
    kept = ("sfreq", "stages", "sites", "eog_rows", "ecg_rows", "known")
    fields |= {key: episodes[key] for key in kept if episodes.get(key)}
    if episodes and group["mne_type"] in INTRACRANIAL_TYPES:
        _for_the_skull(fields)
    return {"class": "ArtifactRemover", "fields": fields}


def _rate_after(operators: list[Tree], sfreq: float) -> float:
    rates = (each["fields"]["new_sfreq"] for each in operators if each["class"] == "step resample")
    return next(rates, sfreq)


def upgrade_removers(knowledge: Tree, arrays: dict[str, np.ndarray]) -> bool:
    """Changes the tree, and adds to its arrays. Returns whether it had any remover."""
    had_any = False
    for group in (each["fields"] for each in knowledge["fields"]["learnt"]["tuple"]):
        sfreq = knowledge["fields"]["sfreq"]
        for step, found in zip(
            group["operators"]["tuple"], group["findings"]["tuple"], strict=True
        ):
            sfreq = _rate_after(step["tuple"], sfreq)
            if any(each["class"] in _EARLIER for each in step["tuple"]):
                step["tuple"], had_any = [_merged(step["tuple"], arrays, group, sfreq)], True
                band = found["fields"]["band"]["tuple"]
                band[0] = band[0] and DRIFT_EDGE
    return had_any
