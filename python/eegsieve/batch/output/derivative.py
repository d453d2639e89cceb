"""The files at the top of an output folder that make it a BIDS derivative dataset."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from eegsieve._base.version import __version__
from eegsieve.batch.output import manifest
from eegsieve.io.atomic import whole_file
from eegsieve.io.bids import names, tables
from eegsieve.io.unfetched import is_unfetched

FILES = (names.DESCRIPTION, "participants.tsv", ".bidsignore")
_BIDS_VERSION = "1.11.0"
_INHERITED = ("License", "Authors", "HEDVersion")


def _description(sources: list[Path], command: str, is_anonymous: bool) -> dict[str, Any]:
    roots = sorted(
        {root for folder in {s.parent for s in sources} if (root := names.root_of(folder))}
    )
    roots = [root for root in roots if not is_unfetched(root / names.DESCRIPTION)]
    originals = [tables.read_merged([root / names.DESCRIPTION]) for root in roots]
    only = originals[0] if len(originals) == 1 else {}
    description = {
        "Name": f"{only.get('Name', 'EEG')}, after eegsieve {command}",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "eegsieve", "Version": __version__}],
    }
    cited = [
        {"DOI": original.get("DatasetDOI"), "URL": None if is_anonymous else root.as_uri()}
        for root, original in zip(roots, originals, strict=True)
    ]
    if cited := [known for each in cited if (known := {k: v for k, v in each.items() if v})]:
        description["SourceDatasets"] = cited
    return description | {key: only[key] for key in _INHERITED if key in only}


def save(folder: Path, header: dict[str, Any], results: Iterable[manifest.FileResult]) -> None:
    """Of the participants it lists only the labels: their details stay in the source."""
    done = [result for result in results if result.status == "done"]
    sources, is_anonymous = [Path(each.source) for each in done], "anonymize" in header["settings"]
    subjects = sorted({str(result.output).partition("/")[0] for result in done})
    ignored = [manifest.NAME, manifest.REPORT, manifest.METHODS, manifest.PAGES, *header["tables"]]
    for result in done:
        strays = names.outside_the_standard(folder / str(result.output))
        ignored += [path.relative_to(folder).as_posix() for path in strays]
    texts = (
        tables.json_text(_description(sources, header["command"], is_anonymous)),
        tables.table_text([{"participant_id": each} for each in subjects], "participant_id"),
        "".join(f"/{name}\n" for name in ignored),
    )
    for name, text in zip(FILES, texts, strict=True):
        with whole_file(folder / name, text=True) as stream:
            stream.write(text)
