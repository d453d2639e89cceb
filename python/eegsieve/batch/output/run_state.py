"""Keeps the journal, the manifest and the tables of an output folder in step."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from eegsieve.batch.finding import work_list
from eegsieve.batch.finding.inputs import Found, InputFile
from eegsieve.batch.output import derivative, folder, manifest, quality
from eegsieve.batch.output.done_log import Entry, Journal
from eegsieve.batch.output.manifest import FileResult
from eegsieve.batch.output.tables import table_lines
from eegsieve.batch.running.job import Job
from eegsieve.io.atomic import PendingFiles
from eegsieve.io.loading_size import bytes_to_load

_MOST_KEPT_CHARACTERS = 2**23  # of table lines; the rest are made from the journal at the end


class Ledger:
    def __init__(self, job: Job, header: dict[str, Any], results: dict[str, FileResult]) -> None:
        self.job, self.header, self.results = job, header, results
        self.journal = Journal(job.folder)
        self.fingerprints: dict[str, list[int]] = {}
        self.flagged: set[str] = set()  # sources
        self.absent: list[str] = []  # the names of inputs that are gone, whose results stay
        self._open: dict[str, InputFile] = {}  # by source
        self._done_before: set[str] = set()  # of those sources
        self._is_empty: dict[str, bool] = {}  # by source
        self._kept_lines: dict[str, dict[str, str]] = {}
        self._n_kept = 0
        for result in results.values():
            result.status = "failed" if result.status == "failed" else "pending"
        for entry in self.journal.entries(results):
            output = job.folder / str(results[entry["source"]].output)
            if entry["status"] == "failed" or manifest.size_of(output) == entry["size"]:
                self._note(entry)

    def _note(self, entry: Entry) -> None:
        result = self.results[entry["source"]]
        result.status, result.error = entry["status"], entry.get("error")
        result.notes, result.device = entry.get("notes", []), entry.get("device")
        self.fingerprints[result.source] = entry.get("fingerprint", [])
        self._is_empty[result.source] = entry.get("size") == 0

    def open_tasks(self, found: Found) -> Iterator[work_list.Task]:
        """An earlier result stays where it is until its successor is on disk."""
        for file in found.files:
            result, fingerprint = self.results[str(file.path)], file.fingerprint()
            if result.status == "done" and self.fingerprints[result.source] == fingerprint:
                continue
            self._open[result.source] = file
            if result.status == "done":
                self._done_before.add(result.source)
            result.status, result.error, result.notes = "pending", None, []
            n_loading = bytes_to_load(file.path) if self.job.is_bound_given else 0
            yield work_list.Task(file.path, str(result.output), fingerprint, n_loading)

    def _is_only_absent(self, file: InputFile) -> bool:
        """Whether files have gone or lost their content, and none has changed."""
        earlier, present = self.fingerprints.get(str(file.path), []), file.fingerprint()
        has_lost_files = len(present) < len(earlier) and set(present) <= set(earlier)
        return has_lost_files or file.lacks_content()

    def _keeps_earlier_result(self, failure: Entry) -> bool:
        """The result of an absent input still holds. That of a changed one is set aside."""
        source = failure["source"]
        if not self._is_only_absent(self._open[source]):
            if place := folder.set_aside(self.job.folder, str(self.results[source].output)):
                failure["error"] += f" Its earlier result was moved to {place}."
            return False
        if source in self._done_before:
            self._note(*self.journal.entries([source]))
            self.absent.append(self.results[source].name)
        return source in self._done_before

    def record(self, entry: Entry) -> None:
        if entry["status"] == "failed" and self._keeps_earlier_result(entry):
            return
        self.journal.append(entry)
        self._note(entry)
        if entry["status"] == "done" and self._n_kept < _MOST_KEPT_CHARACTERS:
            self._kept_lines[entry["source"]] = lines = self._lines(entry)  # while other files run
            self._n_kept += sum(map(len, lines.values()))

    def _lines(self, entry: Entry) -> dict[str, str]:
        keys = self.job.operation.keys_of(self.results[entry["source"]].name)
        rows = self.job.operation.rows_of(entry)
        if any(is_flagged for is_flagged, *_ in rows.get(quality.TABLE, ())):
            self.flagged.add(entry["source"])
        return {name: table_lines(own, keys) for name, own in rows.items()}

    def stated(self, source: str) -> FileResult:
        """As users are told: a file that had nothing to write names no output."""
        result = self.results[source]
        return replace(result, output=None) if self._is_empty.get(source) else result

    def save_manifest(self) -> None:
        manifest.save(self.job.folder, self.header, list(map(self.stated, self.results)))

    def save_tables(self) -> None:
        done = [source for source, result in self.results.items() if result.status == "done"]
        from_journal = self.journal.entries(each for each in done if each not in self._kept_lines)
        operation, place = self.job.operation, self.job.folder
        headings = {name: [*operation.key_columns, *own] for name, own in operation.tables.items()}
        stated = map(self.stated, done)
        outputs = {each.name: place / each.output for each in stated if each.output}
        with PendingFiles() as pending:
            streams = {}
            for name, columns in {**headings, **operation.summaries}.items():
                streams[name] = pending.open(place / name, text=True)
                streams[name].write(table_lines([columns]))
            for source in done:
                kept = self._kept_lines.get(source)
                lines = self._lines(next(from_journal)) if kept is None else kept
                for name, text in lines.items():
                    streams[name].write(text)
            for name, text in operation.summarise(outputs, self.job.n_threads):
                streams[name].write(text)
            pending.start_syncing()
            pending.commit()
        if self.job.format == "bids":
            derivative.save(self.job.folder, self.header, self.results.values())

    def remove_partial_files(self) -> None:
        outputs = (self.job.folder / str(result.output) for result in self.results.values())
        folder.remove_partial_files([self.job.folder, *(output.parent for output in outputs)])
