"""Tells EEG columns from time, index, label and marker columns."""

import re

import numpy as np

from eegsieve._base.text import from_text_cell, listed
from eegsieve.io.source import Hints, Source, distinct, events_from_codes, microvolts_per
from eegsieve.io.tables import clock
from eegsieve.io.tables.table import Table
from eegsieve.recording.channels import VOLTAGE_KINDS, default_names, kind_of
from eegsieve.recording.header import ChannelDetails, Header
from eegsieve.recording.kinds import describes_another, is_an_axis, kind_by_words

_ROLES = {
    "time": r"t|ms|sec(ond)?s?|.*time.*|ts|elapsed.*|date|zeit.*|temps|tiempo|tempo|t (m?s|sec)",
    "index": r"|#|n|nr|no|id|idx|index|row|frame|unnamed \d+|(.* )?counter|epoch|trial|subject|"
    r"event (date|duration)|"
    r"(sample|packet|package)s? ?(index|idx|id|num(ber)?|no|nr|count)?",
    "label": r"y|(.* )?(class|label|target|condition|state|stage|category)(e?s)?|eye ?detection",
    "marker": r"(.* )?(marker|event|trig(ger)?|stim(ulus|ulation)?|annotation|element)s?"
    r"( .*|\d+|index|type|value.*|id|code|hardware)?",
}
_CHANNEL = re.compile(r"(?i)(eeg.*|ch(an(nel)?)? ?\d+|[a-z]{1,3}(z|\d{1,3}))[. ]*")
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.*)[)\]]|[_ /](.{2}))")
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl\w*?[ _-]?(?:rate|freq(?:uency)?)|sfreq|srate|fs|sampling(?=\s*[:=]))"
    r"(?:_?hz)?\b(?:\s*[(\[]Hz[)\]])?[\s.:=,;\"']+(?:eeg_)?(\d+(?:[.,]\d+)?)\s*(k(?=hz))?"
)
_SAMPLED_AT = re.compile(r"(?i)(?:\b(?:sampled|recorded) at|@)\s*(\d+(?:[.,]\d+)?)\s*(k?)Hz")


def stated_rate(preamble: list[str]) -> float | None:
    text = "\n".join(preamble)
    match = _STATED_RATE.search(text) or _SAMPLED_AT.search(text)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def role_by_name(name: str) -> str | None:
    key = re.sub(r"[\s_:.()\[\]/-]+", " ", name.lower()).strip()
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, key)), None)


def _counts_in_rounds(steps: np.ndarray) -> bool:
    """As 0 to 15 and again, for which too few steps are 1."""
    rises = np.mean(steps == 1)
    return bool(rises > 0.8 and rises + np.mean(steps == steps.min()) > 0.99)


def _role_by_values(values: np.ndarray) -> str | None:
    """For columns whose name says nothing. EEG neither rises steadily nor holds a few levels."""
    with np.errstate(all="ignore"):
        steps = np.diff(values[np.isfinite(values)][:20_000])
        if len(steps) < 8:
            return None
        if np.mean(steps == 1) > 0.95 or _counts_in_rounds(steps):
            return "index"
        if np.mean(steps >= 0) > 0.999 and np.mean(steps > 0) > 0.05:
            return "time"
        if np.mean(steps == 0) > 0.9 and not (values % 1).any() and abs(values).max() < 1000:
            return "label" if 1 < len(np.unique(values)) <= 20 else None
    return None


def _wanders(values: np.ndarray) -> bool:
    sample = values[np.isfinite(values)][:2000]
    return len(np.unique(sample)) > 50 and bool(np.mean(sample[1:] < sample[:-1]) > 0.1)


def _is_named_otherwise(name: str) -> bool:
    """As a sensor or a score, which is kept as a channel whatever its values look like."""
    return kind_of(name) != "eeg" or kind_by_words(name) == "misc"


def _roles(table: Table, names: list[str]) -> dict[int, str]:
    roles = {}
    for column, values in table.columns.items():
        name = names[column]
        role = role_by_name(name) if name else None
        if len(name) == 1 and values.dtype != object and _wanders(values):
            role = None  # T, N and Y name channels too
        if values.dtype != object and is_an_axis(name, names):
            role = "signal"
        elif values.dtype == object:
            filled = values[values != ""]
            if not len(filled):
                role = "index"
            elif role is None or role == "index":
                role = "time" if re.search(r"\d:\d\d", filled[0]) else role or "marker"
        elif np.isnan(values).all() and (role or not name):
            role = "index"
        elif role is None and not _is_named_otherwise(name) and len(table.columns) > 1:
            role = None if _CHANNEL.fullmatch(name) else _role_by_values(values)
            role = None if role == "label" and describes_another(name, names) else role
            if role and (name or role == "label"):
                table.notes.append(f"Column {name or column + 1} was taken as {role}, not EEG.")
        roles[column] = role or "signal"
    return roles


def _timing(
    table: Table, names: list[str], columns: list[int], counters: list[int], is_rate_given: bool
) -> tuple[float | None, list[int]]:
    """Times that seem too slow may have another unit, unless they are readings such as 12:00:01."""
    for column in columns:
        values = table.columns[column]
        seconds = clock.seconds_of(names[column], values)
        if seconds is None:
            continue
        is_wall_clock = values.dtype == object or np.nanmax(values) > 5e8
        sfreq, gaps = clock.rate_and_gaps(seconds, is_wall_clock)
        if sfreq is None:
            continue
        if sfreq < clock.SLOWEST_RATE and (values.dtype == object or not is_rate_given):
            raise ValueError(
                f"Its time column shows it was logged at about {sfreq:.2g} Hz, so it holds no "
                "usable EEG waveform. Record the raw signal at the device's full rate."
            )
        for counter in (table.columns[each] for each in counters if is_wall_clock and gaps):
            if counter.dtype != object and np.isfinite(counter).any():
                gaps = clock.confirmed(gaps, seconds, counter, sfreq)
        return sfreq, gaps
    return None, []


def _split_unit(name: str) -> tuple[str, str]:
    """The name and its unit, if that is a voltage's."""
    match = _UNIT.fullmatch(name)
    unit = (match[2] or match[3] or "") if match else ""
    return (match[1], unit) if match and microvolts_per(unit) else (name, "")


def _names(table: Table) -> list[str]:
    layout = table.layout
    if layout.header:
        return [from_text_cell(name) for name in layout.header]
    stated = re.search(r"(?im)^#\s*labels\s*:?=\s*(.+)", "\n".join(layout.preamble))
    names = stated[1].split() if stated else []
    return names if len(names) == layout.n_columns else [""] * layout.n_columns


def _drop_rows_of_text_alone(table: Table, signals: list[int], texts: list[int]) -> None:
    """Some loggers give each event a row of its own. Its text moves to the next sample."""
    empty = np.all([np.isnan(table.columns[column]) for column in signals], axis=0)
    alone = empty & np.any([table.columns[column] != "" for column in texts], axis=0)
    alone &= ~(np.roll(alone, 8) & np.roll(alone, 1)) if alone.mean() < 0.1 else alone
    if not alone.any() or alone.all():
        return
    following = np.minimum(np.cumsum(~alone), np.sum(~alone) - 1)
    kept = {column: values[~alone] for column, values in table.columns.items()}
    for column in texts:
        kept[column][following[alone]] = table.columns[column][alone]
    table.columns = kept


def from_table(table: Table, hints: Hints) -> Source:
    names = _names(table)
    roles = _roles(table, names)

    def having(*wanted: str) -> list[int]:
        return [column for column, role in roles.items() if role in wanted]

    if not (signals := having("signal")):
        raise ValueError(f"None of its columns holds a signal: {listed(filter(None, names))}.")
    if texts := [c for c in having("marker") if table.columns[c].dtype == object]:
        _drop_rows_of_text_alone(table, signals, texts)
    stated = stated_rate(table.layout.preamble)
    measured, gaps = _timing(table, names, having("time"), having("index"), hints.sfreq is not None)
    sfreq = stated or measured
    if sfreq is None and hints.sfreq is None and having("time"):
        raise ValueError(
            "Its time column gives no sampling rate: its unit is ambiguous or its steps irregular. "
            "Pass sfreq= (--sfreq), or name the unit as in 'time (ms)'."
        )

    events, rate = [], sfreq or hints.sfreq or 1.0
    for column in having("label", "marker"):
        codes = table.columns[column]
        idle = ["", np.inf] if roles[column] == "label" else ["", np.inf, 0, "0"]
        events += events_from_codes(np.where(codes != codes, np.inf, codes), rate, idle)
    codes_kept = [c for c in having("label", "marker") if table.columns[c].dtype != object]
    labels, units = zip(*(_split_unit(names[column]) for column in signals), strict=True)
    rows = np.array([table.columns[column] for column in signals + codes_kept], dtype=float)
    with np.errstate(over="ignore"):
        rows[: len(signals)] *= [[microvolts_per(unit) or 1.0] for unit in units]
    own = [label or name for label, name in zip(labels, default_names(len(signals)), strict=True)]
    own = distinct(own + [names[column] or roles[column] for column in codes_kept], table.notes)
    kinds = [kind_of(label) for label in labels] + ["stim"] * len(codes_kept)
    details = dict.fromkeys(own, ChannelDetails())
    for name, kind, unit in zip(own, kinds, units, strict=False):
        details[name] = ChannelDetails(unit=unit if kind in VOLTAGE_KINDS or not unit else "uV")
    return Source(
        rows,
        sfreq,
        own,
        kinds,
        [*map(bool, units), *[True] * len(codes_kept)],
        rate_stated=stated is not None,
        events=sorted(events),
        gaps=gaps,
        notes=table.notes,
        header=Header(details),
    )
