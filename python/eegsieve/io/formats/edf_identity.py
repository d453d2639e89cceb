"""EDF's patient and recording fields, its start, and its filter settings."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

from eegsieve.recording.header import Band

FIRST_YEAR, LAST_YEAR = 1985, 2084  # that two digits can stand for
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_SEXES = {"M": 1, "F": 2}
_MEASURES = {"hand": int, "height": float, "weight": float}
_NAME_PARTS = {2: ("first_name", "last_name"), 3: ("first_name", "middle_name", "last_name")}
_SPELLINGS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00b0": "deg", "\u03a9": "Ohm"})
_EDGE = r"{}:\s*(DC|[0-9]+[.,]?[0-9]*)\s*(kHz|Hz|s\b)?"


def in_ascii(text: str) -> str:
    """Accents are dropped, and what has no spelling in ASCII becomes an underscore."""
    if text.isascii() and text.isprintable():
        return text
    parts = unicodedata.normalize("NFKD", text.translate(_SPELLINGS))
    return re.sub(r"[^ -~]", "_", "".join(c for c in parts if not unicodedata.combining(c)))


def _date_of(text: str) -> date | None:
    """From 02-MAY-1951, in whatever locale."""
    with suppress(ValueError, OverflowError):
        day, month, year = text.split("-")
        return date(int(year), _MONTHS.index(month.upper()) + 1, int(day))
    return None


def _date_text(day: date | None) -> str:
    return f"{day.day:02}-{_MONTHS[day.month - 1]}-{day.year:04}" if day else "X"


def start_of(recording: str, day: str, time: str) -> datetime | None:
    """The recording field has the year in full. EDF knows no time zone, so it counts as UTC."""
    found = _date_of(next(iter(recording.split()[1:]), ""))
    with suppress(ValueError):
        number, month, year = map(int, re.findall(r"[0-9]+", day))
        found = found or date(year + (2000 if year < FIRST_YEAR % 100 else 1900), month, number)
    if found is None:
        return None
    start = datetime(found.year, found.month, found.day, tzinfo=UTC)
    with suppress(ValueError):
        hour, minute, second = map(int, re.findall(r"[0-9]+", time))
        start = start.replace(hour=hour, minute=minute, second=second)
    return start


def subject_of(patient: str) -> dict[str, Any]:
    """Under the names of MNE's subject_info."""
    words = patient.split(" ")
    subject: dict[str, Any] = {"his_id": words[0]} if words[0] else {}
    if len(words) < 4:
        return subject
    parts = words[3].split("_")
    keys = _NAME_PARTS.get(len(parts))
    subject |= dict(zip(keys, parts, strict=True)) if keys else {"last_name": words[3]}
    subject["sex"] = _SEXES.get(words[1], 0)
    if birthday := _date_of(words[2]):
        subject["birthday"] = birthday
    for key, _, value in (word.partition("=") for word in words[4:]):
        with suppress(KeyError, ValueError):
            subject[key] = _MEASURES[key](value)
    return subject


def _subfield(value: object) -> str:
    return "_".join(str(value or "").split()) or "X"


def patient_field(original: str, subject: Mapping[str, Any]) -> str:
    """As EDF+ asks: code, sex, birth date and name. Plain EDF's free text follows these."""
    words = original.split()
    if len(words) >= 4 and words[1] in ("M", "F", "X") and (words[2] == "X" or _date_of(words[2])):
        return " ".join([*words[:2], _date_text(_date_of(words[2])), *words[3:]])
    if words:
        return " ".join([words[0], "X X X", *words[1:]])
    sex = next((letter for letter, code in _SEXES.items() if code == subject.get("sex")), "X")
    name = " ".join(subject[key] for key in _NAME_PARTS[3] if subject.get(key))
    code = subject.get("his_id") or subject.get("id")
    measures = [f"{key}={subject[key]:g}" for key in _MEASURES if subject.get(key)]
    birthday = _date_text(subject.get("birthday"))
    return " ".join([_subfield(code), sex, birthday, _subfield(name), *measures])


def recording_field(original: str, start: datetime | None) -> str:
    """As EDF+ asks: the date, the investigation's code, the investigator and the equipment."""
    words = original.split()
    is_plus = words[:1] == ["Startdate"]
    rest = words[2:] + ["X"] * (5 - max(len(words), 2)) if is_plus else ["X", "X", "X", *words]
    return " ".join(["Startdate", _date_text(start), *rest])


def _edge(text: str, name: str) -> float | None:
    match = re.search(_EDGE.format(name), text, re.IGNORECASE)
    if not match or match[1].upper() == "DC" or not (value := float(match[1].replace(",", "."))):
        return None
    unit = (match[2] or "").lower()
    return 1 / (math.tau * value) if unit == "s" else value * (1000 if unit == "khz" else 1)


def band_of(prefilterings: Iterable[str]) -> Band:
    """The narrowest of the channels' bands, as MNE takes it."""
    band = Band()
    for text in set(prefilterings):
        band = band.after(Band(_edge(text, "HP"), _edge(text, "LP")))
    return band if (band.highpass or 0) <= (band.lowpass or math.inf) else Band()


@lru_cache(maxsize=64)
def with_band(text: str, band: Band) -> str:
    """A channel's filter settings, such as "HP:0.1Hz LP:75Hz N:50Hz", after a further filter."""
    before = Band(_edge(text, "HP"), _edge(text, "LP"))
    if any(band) and text.lower() in ("none", "no filtering", "dc"):
        text = ""
    for name, old, new in zip(("HP", "LP"), before, before.after(band), strict=True):
        if new != old:
            pattern = rf"(?i){name}:\s*[^\s;]*(\s+k?Hz)?"
            text, count = re.subn(pattern, f"{name}:{new:g}Hz", text, count=1)
            text = text if count else f"{text} {name}:{new:g}Hz".strip()
    return text
