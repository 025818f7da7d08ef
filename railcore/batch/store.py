"""A batch's folder. `runs.jsonl` is the record: a line is added, and flushed to the disk, as each run ends."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import BinaryIO

import filelock
import pyarrow as pa

from railcore.batch.job import Job, JobOutcome
from railcore.batch.locks import locked
from railcore.io.destination import SYSTEM_FILES, replacing
from railcore.io.tables.write import write_parquet
from railcore.model.errors import InputError, listing
from railcore.model.version import __version__

FORMAT = 1
MANIFEST = "batch.json"
JOURNAL = "runs.jsonl"
KEPT = "runs"  # the folder of the results that are kept whole
LOCK = ".batch.lock"


class BatchStore:
    """The outcomes so far, by their jobs' keys. With no folder they are only in memory."""

    def __init__(self, folder: Path | None = None, journal: BinaryIO | None = None) -> None:
        self.folder = folder
        self._journal = journal
        self.outcomes = {} if journal is None else dict(_read(journal))

    def has(self, job: Job, retry: bool) -> bool:
        """Whether running the job would give nothing that is not here."""
        outcome = self.outcomes.get(job.key)
        if outcome is None or (retry and outcome.status == "error"):
            return False
        if outcome.overran_s is not None:
            return job.deadline_s is not None and job.deadline_s <= outcome.overran_s
        needs_folder = job.keep and bool(outcome.summary)
        return not needs_folder or self.kept(job.key) is not None

    def kept(self, key: str) -> str | None:
        """Where a run's result folder is, within the batch's, if it is there."""
        return f"{KEPT}/{key}" if self.folder and (self.folder / KEPT / key).is_dir() else None

    def add(self, key: str, outcome: JobOutcome) -> None:
        if self.folder and outcome.files:
            with replacing(self.folder / KEPT / key) as draft:
                for name, content in outcome.files.items():
                    (draft / Path(name).name).write_bytes(content)
        self.outcomes[key] = replace(outcome, files={})
        if self._journal is not None:
            record = {"run": key, **asdict(self.outcomes[key])}
            del record["files"]
            self._journal.write(json.dumps(record).encode() + b"\n")
            self._journal.flush()
            os.fsync(self._journal.fileno())


@contextmanager
def opened(folder: Path | None) -> Iterator[BatchStore]:
    """The store in a folder that is new, empty or a batch's own. One batch at a time may write there."""
    if folder is None:
        yield BatchStore()
        return
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            ours = {*SYSTEM_FILES, JOURNAL, LOCK, _draft(folder / MANIFEST).name}
            theirs = sorted(path.name for path in folder.iterdir() if path.name not in ours)
            if read_manifest(folder) is None and theirs:
                raise InputError(f"{folder} is not a batch's, and holds {listing(theirs, 3)}. Name a new or empty one.")
            stack.enter_context(locked(folder / LOCK, wait=False))
            journal = stack.enter_context((folder / JOURNAL).open("a+b"))
            if not theirs:
                write_manifest(folder)
        except filelock.Timeout:
            raise InputError(f"Another batch is writing to {folder}. Wait for it, or name another folder.") from None
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None
        yield BatchStore(folder, journal)


def _read(journal: BinaryIO) -> Iterator[tuple[str, JobOutcome]]:
    """A line that a crash cut short or damaged is passed over, so its run is done again."""
    journal.seek(0)
    line = b"\n"
    for line in journal:
        with suppress(ValueError, KeyError, TypeError):
            record = json.loads(line)
            outcome = JobOutcome(
                status=record["status"],
                message=record["message"],
                summary=dict(record["summary"]),
                notices=tuple(record["notices"]),
                overran_s=record["overran_s"],
            )
            yield record["run"], outcome
    if not line.endswith(b"\n"):
        journal.write(b"\n")


def read_manifest(folder: Path) -> dict | None:
    """None for a folder that no batch wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or "railcore" not in manifest or not isinstance(manifest.get("format"), int):
        return None
    if manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} is a batch in format {manifest['format']}, which is newer than railcore {__version__} knows "
            f"(format {FORMAT}). Upgrade railcore."
        )
    return manifest


def write_manifest(folder: Path, **details: object) -> None:
    with _replaced(folder / MANIFEST) as file:
        file.write(json.dumps({"railcore": __version__, "format": FORMAT, **details}, indent=1).encode() + b"\n")


def write_table(table: pa.Table, path: Path) -> None:
    with _replaced(path) as file:
        write_parquet(table.replace_schema_metadata({"railcore_batch_format": str(FORMAT)}), file)


@contextmanager
def _replaced(path: Path) -> Iterator[BinaryIO]:
    """A reader sees the old file or the new, never half of one."""
    with _draft(path).open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
    _draft(path).replace(path)


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")
