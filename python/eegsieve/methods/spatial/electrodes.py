"""Which electrodes a channel's name speaks of."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from eegsieve._base import checks

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = r"ref\d*|le|re|avg?|ar|car|[am][12]|a1a2|a12|m1m2|cz|gnd"
_ROWS = "nfp|n|fp|afp|aff|af|ffc|fft|fcc|fc|ftt|ft|f|ccp|cpp|cp|c|ttp|tpp|tp|t|ppo|poo|po|p|oi|o|i"
_ELECTRODE = re.compile(rf"({_ROWS})(z|10|[1-9])h?|([am])([12])")
_WITH_EAR = re.compile(rf"(?:{_ELECTRODE.pattern})(?=[am][12]$)")  # as in C3M2
EARS = ("a1", "a2", "m1", "m2")
# A7 or C17 is a socket of a numbered bank, as in BioSemi's caps. Then so are C3 and F7.
_SOCKET = re.compile(r"a([3-9]|\d\d)|[cf](1[1-9]|[23]\d)")
_FEWEST_SOCKETS = 3


class Derivation(NamedTuple):
    """A channel is the potential of `electrode` less that of `reference`, in 10-05 names."""

    electrode: str
    reference: str = ""  # none is named


@lru_cache(maxsize=4096)
def electrode_of(name: str) -> str:
    """A name without what clinical systems add: "EEG T3-Ref" and "T7.." both give "t7"."""
    key = re.sub(r"^eeg[\s_:-]*", "", name.strip().lower()).strip(". ")
    key = re.sub(rf"\s*[-_:/ ]\s*({_REFERENCE})$", "", key).strip(". ")
    return _OLD_NAMES.get(key, key)


def row_and_number(electrode: str) -> tuple[str, int]:
    """Odd numbers are on the left, even ones on the right, and 0 is the midline."""
    match = _ELECTRODE.fullmatch(electrode)
    assert match, f"{electrode} is no 10-05 name"
    row, number = filter(None, match.groups())
    return row, 0 if number == "z" else int(number)


def words_of(name: str) -> list[str]:
    words = []
    for word in re.findall(r"[a-z0-9]+", name.lower()):
        word = word.removeprefix("eeg")
        joined = _WITH_EAR.match(word)
        words += [joined[0], word[joined.end() :]] if joined else [word]
    return words


@lru_cache(maxsize=4096)
def derivation_of(name: str) -> Derivation | None:
    """What "FP1-F7", "C3M2", "RAW_AF7" or "F7 Value" records. None if it names no electrode."""
    found = [_OLD_NAMES.get(word, word) for word in words_of(name) if _ELECTRODE.fullmatch(word)]
    if not found or (found[0] in EARS and re.match(r"(?i)(eeg\W*)?(e\d|[lr]oc|eog)", name)):
        return None
    has_one_reference = len(found) == 2 and found[1] != found[0]
    return Derivation(found[0], found[1] if has_one_reference else "")


@lru_cache(maxsize=64)
def _derivations(names: tuple[str, ...]) -> tuple[Derivation | None, ...]:
    n_sockets = sum(any(map(_SOCKET.fullmatch, words_of(name))) for name in names)
    if n_sockets >= _FEWEST_SOCKETS:
        return (None,) * len(names)
    return tuple(map(derivation_of, names))


def derivations_of(names: Sequence[str]) -> tuple[Derivation | None, ...]:
    """For each channel of a montage, whose other names tell whether C3 is an electrode at all."""
    return _derivations(tuple(names))


def is_bipolar(derivations: Sequence[Derivation | None]) -> bool:
    """Whether scalp electrodes are measured against each other, not against one reference."""
    references = {each.reference for each in derivations if each}
    return len(references) > 1 and bool(references - {"", "cz", *EARS})


def channels_like(name: str, names: Sequence[str]) -> list[str]:
    """Those of `names` that it could mean."""
    if name in names:
        return [name]
    plain = [known for known in names if electrode_of(known) == electrode_of(name)]
    wanted = derivation_of(name)
    return plain or [known for known in names if wanted and derivation_of(known) == wanted]


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """The channel that each name means: "fp1" finds "EEG Fp1-Ref", and "AF7" finds "RAW_AF7"."""
    found = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if len(alike := channels_like(str(name), names)) != 1:
            raise ValueError(f"There is no single channel {name!r}. {checks.suggest(name, names)}")
        found += alike
    return found
