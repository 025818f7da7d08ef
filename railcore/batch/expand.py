"""A sweep to its runs, each with its job. Cases are read here, so that workers need no disk."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from railcore.batch.exports import zipped
from railcore.batch.job import FEED, Export, Job, PackedTables
from railcore.batch.sweep import FILES, Sweep, combinations
from railcore.io.counts.estimate import with_counts
from railcore.io.folder import table_files
from railcore.io.load import load
from railcore.io.observed.fit import with_observed_delays
from railcore.model.case import Case
from railcore.model.errors import InputError
from railcore.model.parameters.importing import ABOUT_FILES
from railcore.model.version import __version__

FILE_SETTINGS = ("import.station_map", "delays.observed")


@dataclass(frozen=True)
class SweepRun:
    """One run of a sweep. It has a job, or else the reason why its case or its settings cannot be used."""

    labels: dict[str, Any]  # the case, the other inputs and the settings
    seed: int
    job: Job | None = None
    fault: str | None = None


def expand(sweep: Sweep, tables_by_key: dict[str, PackedTables]) -> Iterator[SweepRun]:
    """The runs in order. The tables that their jobs name are added to `tables_by_key`."""
    for input_labels in combinations(sweep.inputs):
        inputs = {key: sweep.inputs[key][label] for key, label in input_labels.items()}
        reader = _CaseReader(inputs, sweep, tables_by_key)
        for settings in combinations(sweep.settings):
            labels = input_labels | settings
            try:
                case, tables_key = reader.case_with(settings)
            except InputError as error:
                for seed in sweep.seeds:
                    yield SweepRun(labels=labels, seed=seed, fault=str(error))
            else:
                export = sweep.dates and Export(labels["into"], *sweep.dates, notices=tuple(reader.feed_notices))
                for job in _jobs(sweep, case, tables_key, export):
                    yield SweepRun(labels=labels, seed=job.seed, job=job)


def _jobs(sweep: Sweep, case: Case, tables_key: str, export: Export | None) -> Iterator[Job]:
    settings = case.parameters.given()
    # How files were read shows in the tables. Where they lay must not count, or a moved batch would run again.
    settings["import"] = {key: value for key, value in settings.get("import", {}).items() if key not in ABOUT_FILES}
    # Threads change the answer only of a search that is timed.
    timing = None if sweep.time_limit_s is None else (float(sweep.time_limit_s), sweep.threads)
    for seed in sweep.seeds:
        deciding = (__version__, sweep.command, tables_key, settings, seed, timing, *(sweep.dates or ()))
        inputs = json.dumps(deciding, sort_keys=True)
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
            export=export,
        )


class _CaseReader:
    """Reads one case once for each choice of the settings that bear on its reading."""

    def __init__(self, inputs: Mapping[str, Any], sweep: Sweep, tables_by_key: dict[str, PackedTables]) -> None:
        self._source = inputs["case"]
        self._home = sweep.home
        self._tables_by_key = tables_by_key
        self._files = {name: inputs[name] for name in FILES if name in inputs}
        self._counts = self._files.pop("counts", None)
        self._into = inputs.get("into")
        self.feed_notices: list[str] = []
        self._read: dict[str, tuple[Case, str] | str] = {}  # a case and the key of its tables, or an error message
        is_folder = isinstance(self._source, Case) or (self._source.is_dir() and _has_stations(self._source))
        # What an import infers from a feed, such as the fleet, depends on the rules.
        self._read_time_prefixes: tuple[str, ...] = ("import.",) if is_folder else ("import.", "rules.")
        if not isinstance(self._source, Case):  # delays that are set are neither assumed nor fitted
            self._read_time_prefixes += ("delays.",)
        if sweep.command != "demand":  # any other is given a demand that was modelled as the case was read
            self._read_time_prefixes += ("demand.",)

    def case_with(self, settings: Mapping[str, Any]) -> tuple[Case, str]:
        """The case as `load` would give it with these settings, and the key of its tables."""
        settings = {key: self._at_home(value) if key in FILE_SETTINGS else value for key, value in settings.items()}
        at_read = {key: value for key, value in settings.items() if key.startswith(self._read_time_prefixes)}
        afterwards = {key: value for key, value in settings.items() if key not in at_read}
        choice = repr(at_read)
        if choice not in self._read:
            try:
                case = self._load(at_read)
                if self._counts is not None:
                    case = with_counts(case, self._counts)
                self._read[choice] = (case, _add_tables(case, self._feed, self._tables_by_key))
            except InputError as error:
                self._read[choice] = str(error)
        found = self._read[choice]
        if isinstance(found, str):
            raise InputError(found)
        case, tables_key = found
        case = case.replace(settings=afterwards)
        if case.parameters.delays.observed is None:
            return case, tables_key
        case = with_observed_delays(case)  # of a case in memory
        return case, _add_tables(case, self._feed, self._tables_by_key)

    def _at_home(self, file: Any) -> Any:
        return file if str(file).lower() in ("none", "null") else self._home / Path(str(file)).expanduser()

    @cached_property
    def _feed(self) -> PackedTables:
        """The one that an export goes into, if any."""
        return {} if self._into is None else {FEED: zipped(self._into, self.feed_notices)}

    def _load(self, settings: dict[str, Any]) -> Case:
        if isinstance(self._source, Case):
            if idle := [*self._files, *settings]:
                raise InputError(f"{idle[0]} is for a case that is read from files, and this one is in memory.")
            return self._source
        return load(self._source, settings=settings, **self._files)


def _has_stations(folder: Path) -> bool:
    try:
        return "stations" in table_files(folder)
    except (InputError, OSError):  # `load` will say what is wrong
        return False


def _add_tables(case: Case, feed: PackedTables, tables_by_key: dict[str, PackedTables]) -> str:
    """Add the case's tables and any feed under a digest of their values, and return that key."""
    digests = [(name, hashlib.sha256(_content(table)).hexdigest()) for name, table in case.tables.items()]
    digests += [(name, hashlib.sha256(content).hexdigest()) for name, content in feed.items()]
    key = hashlib.sha256(repr(digests).encode()).hexdigest()[:20]
    if key not in tables_by_key:
        tables_by_key[key] = {name: _packed(table) for name, table in case.tables.items()} | feed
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
