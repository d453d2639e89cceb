"""Takes charge of an output folder without harming what else is there."""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from eegsieve._base.text import listed
from eegsieve.batch.finding.inputs import Found
from eegsieve.batch.output import manifest
from eegsieve.batch.output.done_log import WORK_FOLDER, Journal
from eegsieve.io.atomic import PARTIAL_ENDING
from eegsieve.recipes.migrations import superseded_steps

_OUTDATED = "outdated"  # within the work folder


def check_targets(folder: Path, names: Iterable[str], found: Found, overwrite: bool) -> None:
    """Refuses to write over an input, among the inputs, or over a file that is not ours."""
    targets = {folder / name for name in (manifest.NAME, manifest.REPORT, *names)}
    ours, inside = manifest.written_files(folder), folder.resolve()
    real_folder = cache(Path.resolve)

    def resolved(path: Path) -> Path:
        return path.resolve() if path.is_symlink() else real_folder(path.parent) / path.name

    inputs = {resolved(path) for file in found.files for path in (file.path, *file.companions)}
    searched = {path.resolve() for path in found.folders} - set(inside.parents)
    for target in sorted(targets | (ours if overwrite else set())):
        place = resolved(target)
        if place in inputs:
            raise ValueError(f"The output {target} is also an input. Choose another folder.")
        if target in targets and searched and not searched.isdisjoint(place.parents):
            raise ValueError(
                f"The output {target} would lie among the inputs. Choose another folder."
            )
        if not overwrite and target not in ours and target.exists():
            raise ValueError(
                f"{target} exists and eegsieve did not write it. Choose another folder, or pass "
                "--overwrite (overwrite=True)."
            )


def _meaning(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings as JSON holds them. Recipes are compared by their steps, not by their wording."""
    from eegsieve.recipes.recipe import Recipe

    plain = json.loads(json.dumps(settings))
    if plain.get("recipe"):
        recipe = Recipe.from_toml(plain["recipe"])
        plain["recipe"] = recipe.steps, recipe.fit_to_data
    return {key: value for key, value in plain.items() if value is not None}


def _redoes_a_study(old: dict[str, str] | None, new: dict[str, str] | None) -> bool:
    """A study replaces all its tables, so it may as well do so with today's auto."""
    from eegsieve.recipes.recipe import Recipe

    if not old or not new or old.keys() != new.keys():
        return False

    def is_same(stored: str, asked: str) -> bool:
        if not stored or not asked:
            return stored == asked
        earlier, today = Recipe.from_toml(stored), Recipe.from_toml(asked)
        has_same_steps = (earlier.steps, earlier.fit_to_data) == (today.steps, today.fit_to_data)
        return has_same_steps or bool(earlier.name == today.name and superseded_steps(stored))

    return all(is_same(old[name], new[name]) for name in old)


def earlier_run(folder: Path, header: dict[str, Any], overwrite: bool) -> dict[str, Any] | None:
    """The manifest of a run that this one continues."""
    earlier = manifest.load(folder)
    if earlier is None or overwrite:
        return None
    if (stored := earlier["settings"].get("recipe")) and (steps := superseded_steps(stored)):
        raise ValueError(
            f"{folder} was begun with an earlier {' and '.join(steps)}, whose results must not be "
            "mixed with today's. Choose another folder, or pass --overwrite (overwrite=True) to "
            "redo them all."
        )
    old, new = (
        _meaning(run["settings"] | {"command": run["command"]}) for run in (earlier, header)
    )
    if _redoes_a_study(old.get("recipes"), new.get("recipes")):
        old["recipes"] = new["recipes"]
    if changed := sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
        raise ValueError(
            f"{folder} holds results made with a different {' and '.join(changed)}. Choose "
            "another folder, or pass --overwrite (overwrite=True) to replace them."
        )
    return earlier


def discard_results(folder: Path) -> None:
    """Removes what the manifest lists. The journal goes first, so nothing half gone looks done."""
    Journal(folder).clear()
    for path in manifest.written_files(folder) - {folder / manifest.NAME}:
        path.unlink(missing_ok=True)


def discard_summaries(folder: Path, tables: Iterable[str], outputs: Iterable[str]) -> None:
    """Before these outputs are made, so that nothing of an earlier state passes for the new one."""
    names = [manifest.REPORT, *tables]
    if manifest.has_our_methods(folder):
        names.append(manifest.METHODS)
    if (folder / manifest.PAGES).is_dir():
        names += map(manifest.page_of, outputs)
    for name in names:
        (folder / name).unlink(missing_ok=True)


def check_inputs_are_there(folder: Path, found: Found) -> None:
    """Refuses to discard results that could not be made again."""
    earlier = manifest.load(folder) or {"files": []}
    done = {file["source"] for file in earlier["files"] if file["status"] == "done"}
    if absent := [f.name for f in found.files if str(f.path) in done and f.lacks_content()]:
        raise ValueError(
            f"{folder} holds results of inputs whose content is not fetched, and this run would "
            f"discard them: {listed(absent, 4)}. Fetch the inputs, or choose another folder."
        )


def set_aside(folder: Path, output: str) -> Path | None:
    """Moves an outdated result to where it cannot pass for a current one, if there is one."""
    if not (folder / output).is_file():
        return None
    place = folder / WORK_FOLDER / _OUTDATED / output
    place.parent.mkdir(parents=True, exist_ok=True)
    for part in filter(Path.is_file, manifest.with_parts(folder / output)):
        part.replace(place.with_name(part.name))
    return place


def remove_partial_files(folders: Iterable[Path]) -> None:
    for folder in set(folders):
        for path in folder.glob(f".*{PARTIAL_ENDING}"):
            path.unlink(missing_ok=True)
