"""Tells which channels hold no EEG, where the file does not say and the name is not plain.

No list of names is complete. So it also asks the transducer, the values and the company.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegsieve._base.masks import middle_span
from eegsieve._base.text import listed
from eegsieve.methods.spatial.electrodes import derivations_of, words_of
from eegsieve.recording.channels import eog_rows, kind_of
from eegsieve.recording.header import Header
from eegsieve.recording.samples import Matrix, Row, blocks_of

_NAMES = {
    "eog": re.compile(r"(?<![a-z])(loc|roc|luc|rlc|eyes?)(?![a-z])"),
    "stim": re.compile(r"trig|^dig\b|^ttl|(?<![a-z])(mark|mkr|sync)(?![a-z])"),
    "misc": re.compile(
        r"\$|(?<![a-z])(dc|erg|plet|bip|(air ?)?flow|nasal|thor(ax)?|abdo?(men)?|chest|effort|"
        r"(body ?)?pos(ition)?|sound|mic|light|etco2|bursts|suppr|ibi|hr|counter)(?![a-z])|"
        r"time.?stamp|^n?seq$|attention|meditation|poor.?signal|signal.?(level|quality)|"
        r"blink.?strength|^(eeg.?)?(power.?)?(low|mid|high)?.?(delta|theta|alpha|beta|gamma)"
        r".?(low|mid|high|power|\d)?$"
    ),
}
_TRANSDUCERS = {
    "stim": re.compile(r"trigger|marker|event|button"),
    "misc": re.compile(
        r"therm|pressure|piezo|strain|belt|induct|oxim|microphone|accelero|gyro|position|cannula"
    ),
}
# Electrodes outside the 10-05 system, and channels that are only numbered.
_FURTHER_SITES = re.compile(r"t[12]|sp[12]|pg[12]|cb[12]|[lr]pa|v?ref")
_NUMBERED = re.compile(r"(eeg|exg|channel|chan|ch|e|[a-h])?\d+")
_FEWEST_ELECTRODES, _LEAST_COMPANY = 2, 0.25  # a count, and a share of the undecided channels
_MANY_ELECTRODES = 4
_FEWEST_IN_A_SERIES = 4  # as LH1 to LH4, the contacts of a depth electrode

_N_PROBES = 4096  # samples
_HOLDING, _MOST_CODES, _LARGEST_CODE = 0.9, 256, 2**15 - 2  # a 16-bit rail is no code
# A channel is one more electrode if it is this like one, and within so many times their size.
_KINDRED, _KINDRED_SIZE = 0.5, 3.0
_CLIPPING = 4.0  # times the median step, so that a few spikes in all channels make no kinship


class Verdict(NamedTuple):
    kind: str
    reason: str


@lru_cache(maxsize=4096)
def _by_words(name: str, transducer: str) -> Verdict | None:
    for table, text, reason in (
        (_NAMES, name, "its name"),
        (_TRANSDUCERS, transducer, "its sensor"),
    ):
        for kind, words in table.items():
            if words.search(text.lower()):
                return Verdict(kind, reason)
    return None


def kind_by_words(text: str) -> str | None:
    """What a name, or a type in free text, shows a channel to hold; None if it may be EEG."""
    if (kind := kind_of(text)) != "eeg":
        return kind
    verdict = _by_words(text, "")
    return verdict and verdict.kind


def is_an_axis(name: str, names: Collection[str]) -> bool:
    """Of a gyroscope or the like. Alone, X or Y may be anything."""
    return name.lower() in ("x", "y", "z") and {"x", "y"} <= {each.lower() for each in names}


def describes_another(name: str, names: Collection[str]) -> bool:
    """Whether it is another channel's name and a word, as the contact quality QF3 is."""
    others = (each for each in names if each and each != name)
    rests = (rest for each in others for rest in (name.removesuffix(each), name.removeprefix(each)))
    return any(rest != name and not any(map(str.isdigit, rest)) for rest in rests)


def _holds_codes(channel: Row) -> bool:
    """Whether it rests at a few whole numbers, more than one."""
    levels, n_held = set[float](), 0
    for _, block in blocks_of(channel):
        changes = block[1:] != block[:-1]
        levels.update(np.unique(np.append(block[1:][changes], block[0])).tolist())
        n_held += len(block) - int(changes.sum())
        if len(levels) > _MOST_CODES:
            return False
    are_codes = all(level % 1 == 0 and abs(level) <= _LARGEST_CODE for level in levels)
    return are_codes and len(levels) > 1 and n_held > _HOLDING * channel.shape[0]


def _with_codes(
    rows: Matrix, probes: np.ndarray, undecided: list[int], asked: list[int]
) -> list[int]:
    """Those of `asked` that hold codes, unless most channels rest as they do."""
    rests = np.mean(probes[:, 1:] == probes[:, :-1], axis=1) > _HOLDING
    if rests[undecided].mean() >= 1 / 2:
        return []
    return [row for row in asked if rests[row] and _holds_codes(Row(rows, row))]


def _held(probes: np.ndarray, undecided: list[int], asked: list[int]) -> list[int]:
    """Those of `asked` that are only updated now and then, beside a channel that keeps moving."""
    changes = np.mean(probes[:, 1:] != probes[:, :-1], axis=1)
    if not (changes[undecided] > 1 / 2).any():
        return []
    at_a_rail = (probes == probes.min(axis=1)[:, None]) | (probes == probes.max(axis=1)[:, None])
    is_held = (changes < 1 - _HOLDING) & (at_a_rail.mean(axis=1) < _HOLDING)
    return [row for row in asked if is_held[row] and np.isfinite(probes[row]).all()]


def _in_a_series(names: Mapping[int, str]) -> set[int]:
    numbers: dict[str, dict[int, int]] = defaultdict(dict)
    for row, name in names.items():
        if match := re.search(r"([a-z']+) ?(\d+)", re.sub(r"^(eeg|pol)\W+", "", name.lower())):
            numbers[match[1]][int(match[2])] = row
    return {
        row
        for series in numbers.values()
        if any(series.keys() >= set(range(n, n + _FEWEST_IN_A_SERIES)) for n in series)
        for row in series.values()
    }


def _strangers(probes: np.ndarray, electrodes: list[int], suspects: list[int]) -> list[int]:
    """The suspects that share no electrode's signal."""
    steps = np.nan_to_num(probes[:, 2:] - probes[:, :-2], posinf=0, neginf=0)
    sizes = np.median(abs(steps), axis=1, keepdims=True)
    units = np.clip(steps / sizes.clip(1e-300), -_CLIPPING, _CLIPPING)
    units /= np.linalg.norm(units, axis=1, keepdims=True).clip(1e-300)
    likeness = units @ units[electrodes].T
    likeness[electrodes, range(len(electrodes))] = 0
    is_alike = likeness.max(axis=1) > _KINDRED
    # Among a few electrodes that share nothing themselves, to share nothing proves nothing.
    is_alike |= len(electrodes) < _MANY_ELECTRODES and not is_alike[electrodes].any()
    ratios = sizes[:, 0] / max(np.median(sizes[electrodes]), 1e-300)
    is_kindred = (is_alike & (ratios < _KINDRED_SIZE) & (ratios > 1 / _KINDRED_SIZE))[suspects]
    return [row for row, kindred in zip(suspects, is_kindred, strict=True) if not kindred]


def _plain_words(name: str) -> list[str]:
    return [word for word in words_of(name) if word and word != "pol"]


def _is_numbered(name: str) -> bool:
    return bool(_NUMBERED.fullmatch("".join(_plain_words(name))))


def _company(names: Mapping[int, str], sites: set[int]) -> tuple[list[int], list[int]]:
    """The channels that are named as electrodes, and the suspects among the rest."""
    words = {row: _plain_words(name) for row, name in names.items()}
    electrodes = {row for row, own in words.items() if own and _FURTHER_SITES.fullmatch(own[0])}
    if len(sites) >= _FEWEST_ELECTRODES:
        electrodes |= sites
    else:
        electrodes |= {row for row, name in names.items() if _is_numbered(name)}
        electrodes |= {row for row, name in names.items() if name[:3].upper() == "EEG"}
    if len(electrodes) < max(_FEWEST_ELECTRODES, _LEAST_COMPANY * len(names)):
        return [], []
    rest = {row: name for row, name in names.items() if row not in electrodes}
    return sorted(electrodes), sorted(rest.keys() - _in_a_series(rest))


def _sites_among(names: Sequence[str], rows: list[int]) -> set[int]:
    derivations = derivations_of([names[row] for row in rows])
    return {row for row, site in zip(rows, derivations, strict=True) if site}


def _by_description(
    names: Sequence[str], transducers: Sequence[str], undecided: list[int], sites: set[int]
) -> dict[int, Verdict]:
    found = {}
    for row in undecided:
        is_site = row in sites and "$" not in names[row]
        if verdict := _by_words("" if is_site else names[row], transducers[row]):
            found[row] = verdict
        elif not is_site and is_an_axis(names[row], names):
            found[row] = Verdict("misc", "its name")
    if len(sites) >= _FEWEST_ELECTRODES:
        eyes = eog_rows(tuple(names[row] for row in undecided))
        found |= {undecided[place]: Verdict("eog", "its name") for place in eyes}
    return found


def likely_eeg(names: Sequence[str], transducers: Sequence[str], undecided: list[int]) -> list[int]:
    """Those rows of which nothing but their samples could show that they are not EEG."""
    sites = _sites_among(names, undecided)
    found = _by_description(names, transducers, undecided, sites)
    left = {row: names[row] for row in undecided if row not in found}
    _, suspects = _company(left, sites & left.keys())
    return [row for row in left if row not in suspects] or undecided


def not_eeg(
    names: Sequence[str], kinds: Sequence[str], header: Header, rows: Matrix
) -> dict[int, Verdict]:
    """By row, for those that are EEG only by default. At least one always stays EEG."""
    stated = (header.of(name).stated_type for name in names)
    undecided = [row for row, t in enumerate(stated) if kinds[row] == "eeg" and not t]
    if len(undecided) < 2:
        return {}
    sites = _sites_among(names, undecided)
    found = _by_description(names, [header.of(name).transducer for name in names], undecided, sites)
    undecided = [row for row in undecided if row not in found]
    if asked := [row for row in undecided if row not in sites]:
        probes = rows[:, middle_span(rows.shape[1], _N_PROBES)]
        if probes.shape[1] > 2:
            for row in _with_codes(rows, probes, undecided, asked):
                is_state = describes_another(names[row], names)
                found[row] = Verdict("misc" if is_state else "stim", "its values")
            named = [row for row in asked if row not in found and not _is_numbered(names[row])]
            found |= dict.fromkeys(_held(probes, undecided, named), Verdict("misc", "its values"))
            left = {row: names[row] for row in undecided if row not in found}
            electrodes, suspects = _company(left, sites & left.keys())
            strangers = _strangers(probes, electrodes, suspects) if suspects else []
            found |= dict.fromkeys(strangers, Verdict("misc", "the other names"))
    return found if kinds.count("eeg") > len(found) else {}


def note_on(verdicts: Mapping[int, Verdict], names: Sequence[str], remedy: str) -> str:
    by_reason = defaultdict(list)
    for row, (kind, reason) in sorted(verdicts.items()):
        by_reason[reason].append(f"{names[row]} ({kind})")
    parts = (f"by {reason}, {listed(own, 24)}" for reason, own in by_reason.items())
    return f"These channels were taken as not EEG: {'; '.join(parts)}. To overrule that, {remedy}."
