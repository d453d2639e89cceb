"""A recipe's steps in words."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import fields
from typing import Any

from eegsieve._base.defaults import DRIFT_EDGE
from eegsieve.methods.artifacts.block import DENSE
from eegsieve.recipes.engine.step import Step, is_built_in, settings_of
from eegsieve.recipes.recipe import Recipe
from eegsieve.report.methods.references import REFERENCES
from eegsieve.report.parts import joined, shown

_EARLIER_EDGE = 0.3  # Hz, of the high-pass in version 1 of recipes
STAGES = {
    "dropouts": "dropouts",
    "pops": "electrode pops",
    "muscle": "muscle bursts",
    "eyes": "blinks and eye movements",
    "tension": "lasting muscle activity",
    "heart": "the heartbeat",
}
_TRANSFORMS = {
    "swt": "stationary wavelet",
    "dwt": "discrete wavelet",
    "wpt": "wavelet packet",
    "modwt": "maximal-overlap wavelet",
}
_DECOMPOSITIONS = {
    "vmd": "variational mode decomposition (Dragomiretskiy & Zosso, 2014)",
    "emd": "empirical mode decomposition (Huang et al., 1998)",
    "wavelet": "the discrete wavelet transform",
    "memd": "multivariate empirical mode decomposition (Rehman & Mandic, 2010)",
    "svmd": "successive variational mode decomposition (Nazari & Sakhaei, 2020)",
    "ewt": "the empirical wavelet transform (Gilles, 2013)",
}


class _Settings:
    """A step's, which remembers those that a sentence has used."""

    def __init__(self, step: Step) -> None:
        self._values, self.used = settings_of(step), set[str]()

    def __getattr__(self, name: str) -> Any:
        self.used.add(name)
        return self._values[name]


def _filtered(s: Any) -> str:
    if s.l_freq is None or s.h_freq is None:
        kind, edge = ("low", s.h_freq) if s.l_freq is None else ("high", s.l_freq)
        return f"The data were {kind}-pass filtered at {edge:g} Hz"
    return f"The data were band-pass filtered from {s.l_freq:g} to {s.h_freq:g} Hz"


def _reference(s: Any) -> str:
    if s.reference in ("average", "median"):
        return f"the {s.reference} of the good channels"
    return s.reference if isinstance(s.reference, str) else f"the mean of {joined(s.reference)}"


def _chosen(value: Any) -> str:
    return "chosen for each channel" if value == "auto" else f"{value:g}"


def _threshold(s: Any) -> str:
    if isinstance(s.threshold, str):
        return f"the {s.threshold} threshold"
    return f"a threshold of {s.threshold:g} \u00b5V"


def _harmonics(s: Any) -> str:
    if s.n_harmonics:
        return f"the lowest {s.n_harmonics} spatial harmonics"
    return f"the lowest spatial harmonics that hold {100 * s.power:g}% of the variance"


_SENTENCES: Mapping[str, Callable[[Any], str]] = {
    "adaptive_filter": lambda s: (
        f"Each channel was split by {_DECOMPOSITIONS[s.decomposition]}, and its components were "
        "summed with weights from their correlation with it (Kaya & Sar\u0131ta\u015f, 2026)"
    ),
    "butterworth": lambda s: (
        f"{_filtered(s)} by a Butterworth filter of order {s.order}, run forwards and backwards"
    ),
    "clip_percentiles": lambda s: (
        f"Each channel was clipped at its percentiles {s.low:g} and {s.high:g}"
    ),
    "common_average": lambda s: "The data were re-referenced to the average of the good channels",
    "crop": lambda s: f"The first {s.seconds:g} s of each recording were kept",
    "detrend": lambda s: (
        f"Each channel's {'mean' if s.kind == 'constant' else 'linear trend'} was subtracted"
    ),
    "elliptic": lambda s: (
        f"{_filtered(s)} by an elliptic filter of order {s.order}, with {s.ripple:g} dB of ripple "
        f"and {s.attenuation:g} dB of attenuation, run forwards and backwards"
    ),
    "find_bad_channels": lambda s: (
        "Channels were marked as bad if they were flat, railed, noisy or unrelated to the others"
    ),
    "fir": lambda s: (
        f"{_filtered(s)} by a zero-phase Hamming-window FIR filter"
        + f" of {s.n_taps} taps" * bool(s.n_taps)
    ),
    "interpolate_bads": lambda s: (
        "Bad channels were interpolated by spherical splines (Perrin et al., 1989) if at least "
        f"{s.min_good} channels were good"
        + f" and at most {100 * s.max_bad:g}% were bad"
        * (s.max_bad < 1)
    ),
    "mark_artifacts": lambda s: (
        f"A second was marked as a remaining artifact if a channel's range in it exceeded both "
        f"{s.ratio:g} times its usual range and {s.floor:g} \u00b5V, or {s.ceiling:g} \u00b5V"
    ),
    "notch": lambda s: (
        f"A zero-phase notch filter with a quality factor of {s.quality:g} removed {s.freq:g} Hz"
    ),
    "rereference": lambda s: f"The data were re-referenced to {_reference(s)}",
    "resample": lambda s: f"The data were resampled to {s.new_sfreq:g} Hz by a polyphase filter",
    "savgol": lambda s: (
        f"The data were smoothed by local polynomials of degree {s.order} over {s.window} samples "
        "(Savitzky & Golay, 1964)"
    ),
    "scale_range": lambda s: f"Each channel was scaled to the range from {s.low:g} to {s.high:g}",
    "sphara": lambda s: (
        f"The data were smoothed across the scalp by keeping {_harmonics(s)} "
        "(SPHARA; Graichen et al., 2015)"
    ),
    "vmd_denoise": lambda s: (
        f"Each channel was split by {_DECOMPOSITIONS['vmd']}, with the number of modes "
        f"{_chosen(s.n_modes)} and alpha {_chosen(s.alpha)}, and the modes centred at up to "
        f"{s.max_freq:g} Hz with at least {100 * s.min_energy:g}% of the energy were summed"
    ),
    "wavelet_denoise": lambda s: (
        f"The details of a {_TRANSFORMS[s.transform]} transform ({s.wavelet}, {s.level} levels) "
        f"were shrunk by {s.mode} thresholding at {_threshold(s)} (Donoho & Johnstone, 1994)"
    ),
    "wiener": lambda s: f"The data were smoothed by a local Wiener filter over {s.window} samples",
}


def _artifact_sentences(
    step: Any, absent: Collection[str], earlier: Mapping[str, Any]
) -> Iterator[str]:
    """`earlier` has the step's settings if it ran in version 1 of recipes, and is empty if not."""

    def had(setting: str) -> bool:
        return bool(earlier.get(setting, not earlier)) and setting not in absent

    def has_run(*stages: str) -> list[str]:
        return [STAGES[n] for n in stages if getattr(step, n) and n not in absent]

    if step.drift:
        edge = _EARLIER_EDGE if earlier else DRIFT_EDGE
        spared = ", except in trials shorter than 8 s" * had("trials")
        yield f"Drift was removed by a zero-phase high-pass filter at {edge:g} Hz{spared}."
    if step.mains:
        how = "tracked and subtracted" if had("follow_mains") else "removed by notch filters"
        yield f"Mains interference and its harmonics were {how} where they stood out."
    if single := has_run("dropouts", "pops"):
        yield f"Single channels' {joined(single)} were replaced by the other channels' prediction."
    if episodes := has_run("muscle", "eyes"):
        yield (
            f"Episodes of {', and of '.join(episodes)}{',' * (len(episodes) > 1)} were detected "
            "automatically. Their sources were estimated by spatial filters, from the covariance "
            "within and outside the episodes, and were subtracted within the episodes."
        )
    if has_run("eyes") and had("few_channels"):
        yield f"With fewer than {DENSE} channels, blinks were also judged by their sign and timing."
    if step.muscle and has_run("tension"):
        yield "Sources of lasting muscle activity were removed above 11 Hz where they were found."
    if has_run("heart"):
        yield "Where a heartbeat was found, its average was subtracted at each beat."


def _with_settings(sentence: str, step: Step, used: Collection[str] = ()) -> str:
    """A setting that the sentence lacks is added, unless a built-in step has it by default."""
    usual = {each.name: each.default for each in fields(step)} if is_built_in(type(step)) else {}
    unusual = [
        f"{name} = {shown(value)}"
        for name, value in settings_of(step).items()
        if name not in used and (name not in usual or value != usual[name])
    ]
    return f"{sentence}, with {joined(unusual)}." if unusual else f"{sentence}."


def sentences_of(
    recipe: Recipe, absent: Collection[str] = (), earlier: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """`absent` has the steps and stages that ran on no file, and `earlier` the superseded steps."""
    earlier = earlier or {}
    for step in (each for each in recipe.steps if each.name not in absent):
        if not is_built_in(type(step)):
            yield _with_settings(f"The custom step {step.name} was applied", step)
        elif step.name == "remove_artifacts":
            yield from _artifact_sentences(step, absent, earlier.get(step.name, {}))
        elif step.name == "find_bad_channels":
            subtle = ", or had a wrong gain or a loose electrode" * (step.name not in earlier)
            yield f"{_SENTENCES[step.name](step)}{subtle}."
        else:
            settings = _Settings(step)
            yield _with_settings(_SENTENCES[step.name](settings), step, settings.used)


def title_of(recipe: Recipe) -> str:
    """A paper is cited only for its very steps."""
    if recipe.name not in Recipe.names():
        return "the following steps"
    if (usual := Recipe.load(recipe.name)).steps != recipe.steps:
        return f'a variant of its recipe "{recipe.name}"'
    paper = re.search(r"\((\w+) (\d{4})\)$", usual.description)
    cited = [c for c in REFERENCES if paper and c.startswith(paper[1]) and c.endswith(paper[2])]
    return f'its recipe "{recipe.name}"' + "".join(f" (after {each})" for each in cited)
