"""A sweep to its rows, each with the job that fills it. Cases are read here, so that workers need no disk."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from railcore.batch.job import Job, Tables
from railcore.batch.sweep import FILES, Sweep, combinations
from railcore.io.folder import table_files
from railcore.io.load import load
from railcore.model.case import Case
from railcore.model.errors import InputError
from railcore.model.parameters.importing import ABOUT_FILES
from railcore.model.version import __version__


@dataclass(frozen=True)
class Row:
    """A row of the results. It has a job, or else the reason why its case or its settings cannot be used."""

    labels: dict[str, Any]  # the case, the other inputs and the settings
    seed: int
    job: Job | None = None
    fault: str | None = None


def expand(sweep: Sweep, shelf: dict[str, Tables]) -> Iterator[Row]:
    """The rows in order. The tables that their jobs name are put on the shelf."""
    for labels in combinations(sweep.inputs):
        reader = _Reader({key: sweep.inputs[key][label] for key, label in labels.items()}, sweep.home, shelf)
        for settings in combinations(sweep.settings):
            try:
                case, tables_key = reader.case_with(settings)
            except InputError as error:
                yield from (Row(labels | settings, seed, fault=str(error)) for seed in sweep.seeds)
            else:
                yield from (Row(labels | settings, job.seed, job) for job in _jobs(sweep, case, tables_key))


def _jobs(sweep: Sweep, case: Case, tables_key: str) -> Iterator[Job]:
    settings = case.parameters.given()
    # How files were read shows in the tables. Where they lay must not count, or a moved batch would run again.
    settings["import"] = {key: value for key, value in settings.get("import", {}).items() if key not in ABOUT_FILES}
    # Threads change the answer only of a search that is timed.
    timing = None if sweep.time_limit_s is None else (float(sweep.time_limit_s), sweep.threads)
    for seed in sweep.seeds:
        inputs = json.dumps((__version__, sweep.command, tables_key, settings, seed, timing), sort_keys=True)
        yield Job(
            key=hashlib.sha256(inputs.encode()).hexdigest()[:20],
            version=__version__,
            command=sweep.command,
            tables_key=tables_key,
            name=case.name,
            settings=settings,
            notices=case.notices,
            seed=seed,
            threads=sweep.threads,
            time_limit_s=sweep.time_limit_s,
            deadline_s=sweep.deadline_s,
            keep=sweep.keep,
        )


class _Reader:
    """Reads one case once for each choice of the settings that bear on its reading."""

    def __init__(self, inputs: Mapping[str, Any], home: Path, shelf: dict[str, Tables]) -> None:
        self._source, self._home, self._shelf = inputs["case"], home, shelf
        self._files = {name: inputs[name] for name in FILES if name in inputs}
        self._read: dict[str, tuple[Case, str] | str] = {}
        is_folder = isinstance(self._source, Case) or (self._source.is_dir() and _has_stations(self._source))
        # What an import infers from a feed, such as the fleet, depends on the rules.
        self._bearing = ("import.",) if is_folder else ("import.", "rules.")

    def case_with(self, settings: Mapping[str, Any]) -> tuple[Case, str]:
        """The case as `load` would give it with these settings, and the key of its tables."""
        early = {key: value for key, value in settings.items() if key.startswith(self._bearing)}
        if repr(early) not in self._read:
            try:
                case = self._load(early)
                self._read[repr(early)] = case, _shelve(case, self._shelf)
            except InputError as error:
                self._read[repr(early)] = str(error)
        found = self._read[repr(early)]
        if isinstance(found, str):
            raise InputError(found)
        return found[0].replace(settings={key: settings[key] for key in settings if key not in early}), found[1]

    def _load(self, settings: dict[str, Any]) -> Case:
        if isinstance(self._source, Case):
            if idle := [*self._files, *settings]:
                raise InputError(f"{idle[0]} is for a case that is read from files, and this one is in memory.")
            return self._source
        if str(station_map := settings.get("import.station_map")).lower() != "none":
            settings = settings | {"import.station_map": self._home / Path(str(station_map)).expanduser()}
        return load(self._source, settings=settings, **self._files)


def _has_stations(folder: Path) -> bool:
    try:
        return "stations" in table_files(folder)
    except (InputError, OSError):  # `load` will say what is wrong
        return False


def _shelve(case: Case, shelf: dict[str, Tables]) -> str:
    digests = [(name, hashlib.sha256(_content(table)).hexdigest()) for name, table in case.tables.items()]
    key = hashlib.sha256(repr(digests).encode()).hexdigest()[:20]
    if key not in shelf:
        shelf[key] = {name: _packed(table) for name, table in case.tables.items()}
    return key


def _content(table: pa.Table) -> Any:
    """The values as text. Arrow's own bytes also depend on chunks, and on what happens to lie under a null."""
    text = pa.BufferOutputStream()
    try:
        pyarrow.csv.write_csv(table, text)
    except pa.ArrowException:  # a further column of the user's holds lists or bytes
        return repr(table.to_pydict()).encode()
    return text.getvalue()


def _packed(table: pa.Table) -> bytes:
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return stream.getvalue().to_pybytes()
