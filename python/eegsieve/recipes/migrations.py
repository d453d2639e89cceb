"""Reads the recipes of version 1, whose artifact remover is no more."""

import tomllib
from typing import Any

# Each of these settings chose between today's behaviour and a worse one.
_RETIRED = {
    "remove_artifacts": {"follow_mains", "few_channels", "trials"},
    "find_bad_channels": {"subtle"},
}
_OFF_UNLESS_NAMED = dict.fromkeys(("heart", "tension", "dropouts"), False)


def _retired_in(table: Any) -> set[str]:
    step = table.get("step") if isinstance(table, dict) else None
    return _RETIRED.get(step, set()) & table.keys() if isinstance(step, str) else set()


def upgraded_steps(tables: list[Any], version: int | None) -> list[Any]:
    """A recipe that states no version has version 1 if it names a setting of that."""
    if version != 1 and (version or not any(map(_retired_in, tables))):
        return tables

    def upgraded(table: dict[str, Any]) -> dict[str, Any]:
        defaults = _OFF_UNLESS_NAMED if table.get("step") == "remove_artifacts" else {}
        return defaults | {key: table[key] for key in table if key not in _retired_in(table)}

    return [upgraded(table) if isinstance(table, dict) else table for table in tables]


def superseded_steps(stored: str) -> dict[str, dict[str, Any]]:
    """Those of a stored recipe that would give other results today, with their settings then."""
    document = tomllib.loads(stored)
    tables = document["steps"] if document.get("version") == 1 else ()
    return {t["step"]: t for t in tables if t["step"] in _RETIRED and not t.get("subtle")}
