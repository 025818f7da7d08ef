"""A sweep to its runs, each with its job. Cases are read here, so that workers need no disk."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from railcore.batch.exports import zipped
from railcore.batch.job import AGAINST, FEED, Against, Export, Job, PackedTables
from railcore.batch.sweep import FILES, Sweep, combinations
from railcore.io.compare.sources import DATE, FOR_FEEDS, FOR_THE_BASE, is_feed, opened
from railcore.io.counts.estimate import with_counts
from railcore.io.folder import table_files
from railcore.io.load import load
from railcore.io.observed.fit import with_observed_delays
from railcore.io.scenario.apply import settings_of, with_edits
from railcore.io.scenario.edits import AddStation
from railcore.io.scenario.read import Scenario
from railcore.model.case import Case
from railcore.model.errors import InputError, first_lines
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


class _RunCases(NamedTuple):
    case: Case
    against: Case | None  # the second case of a comparison
    tables_key: str


class _UnfitScenarioError(InputError):
    """A case cannot be had under a scenario."""


def expand(sweep: Sweep, tables_by_key: dict[str, PackedTables]) -> Iterator[SweepRun]:
    """The runs in order. The tables that their jobs name are added to `tables_by_key`.

    A scenario that fits none of the cases is a mistake, and is refused. One that fits some gives the others an error.
    """
    alternatives = {key: axis for key, axis in sweep.inputs.items() if key in ("scenario", "against")}
    misfits: dict[Any, str] = {}
    fitting = set()
    for input_labels in combinations({key: axis for key, axis in sweep.inputs.items() if key not in alternatives}):
        inputs = {key: sweep.inputs[key][label] for key, label in input_labels.items()}
        reader = _CaseReader(inputs, sweep, tables_by_key)
        for chosen, settings in product(combinations(alternatives), combinations(sweep.settings)):
            labels = input_labels | chosen | settings
            alternative: Any = next((alternatives[key][label] for key, label in chosen.items()), [])
            try:
                cases = reader.cases_with(alternative, settings)
            except InputError as error:
                if isinstance(error, _UnfitScenarioError):
                    misfits.setdefault(repr(chosen), str(error))
                for seed in sweep.seeds:
                    yield SweepRun(labels=labels, seed=seed, fault=str(error))
            else:
                fitting.add(repr(chosen))
                export = sweep.dates and Export(labels["into"], *sweep.dates, notices=tuple(reader.feed_notices))
                for job in _jobs(sweep, cases, export):
                    yield SweepRun(labels=labels, seed=job.seed, job=job)
    if refused := [fault for chosen, fault in misfits.items() if chosen not in fitting]:
        raise InputError("\n".join(first_lines(refused)))


def _deciding_settings(case: Case) -> dict[str, Any]:
    settings = case.parameters.given()
    # How files were read shows in the tables. Where they lay must not count, or a moved batch would run again.
    settings["import"] = {key: value for key, value in settings.get("import", {}).items() if key not in ABOUT_FILES}
    return settings


def _jobs(sweep: Sweep, cases: _RunCases, export: Export | None) -> Iterator[Job]:
    case, other, tables_key = cases
    settings = _deciding_settings(case)
    against = None if other is None else Against(other.name, _deciding_settings(other), other.notices)
    further = (sweep.dates or ()) if against is None else (against.settings,)
    # Threads change the answer only of a search that is timed.
    timing = None if sweep.time_limit_s is None else (float(sweep.time_limit_s), sweep.threads)
    for seed in sweep.seeds:
        deciding = (__version__, sweep.command, tables_key, settings, seed, timing, *further)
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
            against=against,
        )


class _CaseReader:
    """Reads one case once for each choice of the settings that bear on its reading."""

    def __init__(self, inputs: Mapping[str, Any], sweep: Sweep, tables_by_key: dict[str, PackedTables]) -> None:
        self._source = inputs["case"]
        self._home = sweep.home
        self._compares = sweep.command == "compare"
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

    def cases_with(self, alternative: Any, settings: Mapping[str, Any]) -> _RunCases:
        """`alternative` is a list of scenarios, which may be empty, or in a comparison another case."""
        settings = {key: self._at_home(value) if key in FILE_SETTINGS else value for key, value in settings.items()}
        if not self._compares and not alternative:
            case, tables_key = self._case_with(settings)
            return _RunCases(case, None, tables_key)
        if not self._compares:
            case = self._edited(alternative, settings)
            return _RunCases(case, None, _add_tables(case.tables, self._feed, self._tables_by_key))
        case, _ = self._case_with(settings)
        if isinstance(alternative, list):
            name = " + ".join(scenario.name for scenario in alternative)
            other = self._edited(alternative, settings).replace(name=name or None)
        else:
            other = _other_case(alternative, case, settings)
        tables = case.tables | {AGAINST + name: table for name, table in other.tables.items()}
        return _RunCases(case, other, _add_tables(tables, {}, self._tables_by_key))

    def _edited(self, scenarios: Sequence[Scenario], settings: Mapping[str, Any]) -> Case:
        """As `load` would give it. The case is read again only if its demand may name a station that they add."""
        steps = [step for scenario in scenarios for step in scenario.steps]
        try:
            if not isinstance(self._source, Case) and any(isinstance(step.edit, AddStation) for step in steps):
                case = load(self._source, scenario=scenarios, settings=settings, **self._files)
                return case if self._counts is None else with_counts(case, self._counts)
            case = with_edits(self._case_with(settings_of(scenarios) | dict(settings))[0], scenarios)
        except InputError as error:
            raise _UnfitScenarioError(str(error)) from None
        return case.replace(settings={key: settings[key] for key in ("repair.now",) if key in settings})

    def _case_with(self, settings: Mapping[str, Any]) -> tuple[Case, str]:
        """The case as `load` would give it with these settings, and the key of its tables."""
        at_read = {key: value for key, value in settings.items() if key.startswith(self._read_time_prefixes)}
        afterwards = {key: value for key, value in settings.items() if key not in at_read}
        choice = repr(at_read)
        if choice not in self._read:
            try:
                case = self._load(at_read)
                if self._counts is not None:
                    case = with_counts(case, self._counts)
                self._read[choice] = (case, _add_tables(case.tables, self._feed, self._tables_by_key))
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
        return case, _add_tables(case.tables, self._feed, self._tables_by_key)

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


def _other_case(source: Any, base: Case, settings: Mapping[str, Any]) -> Case:
    """As `compare` would read it beside the base, whose demand it will be given."""
    unused = (*FOR_THE_BASE, DATE) if is_feed(source) else (*FOR_THE_BASE, *FOR_FEEDS)
    own = {key: value for key, value in settings.items() if key not in unused}
    date = settings.get(DATE) if is_feed(source) else None
    read, notices = opened({0: base, 1: source}, date, None, own)
    case, label, _ = read[1]
    return case.replace(name=label if label and case.name in ("", base.name) else None, notices=notices)


def _has_stations(folder: Path) -> bool:
    try:
        return "stations" in table_files(folder)
    except (InputError, OSError):  # `load` will say what is wrong
        return False


def _add_tables(tables: Mapping[str, pa.Table], feed: PackedTables, tables_by_key: dict[str, PackedTables]) -> str:
    """Add the tables and any feed under a digest of their values, and return that key."""
    digests = [(name, hashlib.sha256(_content(table)).hexdigest()) for name, table in tables.items()]
    digests += [(name, hashlib.sha256(content).hexdigest()) for name, content in feed.items()]
    key = hashlib.sha256(repr(digests).encode()).hexdigest()[:20]
    if key not in tables_by_key:
        tables_by_key[key] = {name: _packed(table) for name, table in tables.items()} | feed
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
