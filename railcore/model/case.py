"""A railway, its trains, its passengers and its parameters."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.assumed_delays import with_delays_owned, without_stale_assumption
from railcore.model.errors import InputError, TableError, TableProblem, listing, suggestion
from railcore.model.modelled import with_marks_told
from railcore.model.network import Network
from railcore.model.parameters import Parameters
from railcore.model.parameters.importing import ABOUT_FEEDS, ABOUT_FILES, Import
from railcore.model.parameters.rules import Rules
from railcore.model.tables import TABLES, relations
from railcore.model.tables.buses import with_buses_fixed
from railcore.model.tables.conform import conform, unused_columns
from railcore.model.tables.inferred import InferredTies


class Case:
    """Checked, immutable Arrow tables and parameters.

    Give each table by name, as an Arrow, pandas, Polars or DuckDB table or a dict of columns; `stations` and
    `sections` are required. Each is then an attribute, None if it was not given. Clock columns may come as text
    (`arrival`) or as seconds (`arrival_s`), and are held as seconds. `settings` are as for `--set`, and `notices`
    say what was assumed or left out in making the case.
    """

    name: str
    parameters: Parameters
    notices: tuple[str, ...]
    _tables: dict[str, pa.Table]

    def __init__(
        self, *, name: str = "", settings: Mapping[str, Any] | None = None, notices: Iterable[str] = (), **tables: Any
    ) -> None:
        parameters = Parameters().updated(settings or {})
        ties = InferredTies(parameters.import_.inferred)
        checked = _checked({}, tables, ties)
        parameters = _with_marks(parameters, ties)
        notices = with_marks_told(_with_unused_columns((*notices, *ties.notices), checked), checked)
        vars(self).update(name=name, parameters=parameters, notices=notices, _tables=checked)

    def replace(
        self,
        *,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        notices: Iterable[str] = (),
        **tables: Any,
    ) -> "Case":
        """A copy with these tables in place of its own (None removes one), and these settings and notices added."""
        parameters = with_delays_owned(self.parameters.updated(settings), settings) if settings else self.parameters
        ties = InferredTies(parameters.import_.inferred)
        checked = _checked(self._tables, tables, ties) if tables else self._tables
        parameters = _with_marks(parameters, ties)
        notices = (
            *without_stale_assumption(self.notices, parameters, checked),
            *notices,
            *ties.notices,
            *_import_notices(self.parameters.import_, parameters.import_),
        )
        capacity = parameters.import_.capacity
        if capacity not in (None, self.parameters.import_.capacity) and "train_types" not in tables:
            checked = _with_capacity(checked, capacity)
            notices += _own_capacities(checked)
        if "demand" in tables or "extra_demand" in tables:
            notices = with_marks_told(notices, checked)
        copy = object.__new__(Case)
        vars(copy).update(
            name=self.name if name is None else name,
            parameters=parameters,
            notices=_with_unused_columns(notices, checked),
            _tables=checked,
        )
        return copy

    @property
    def tables(self) -> dict[str, pa.Table]:
        """The tables that the case has, by name."""
        return dict(self._tables)

    @property
    def rules(self) -> Rules:
        return self.parameters.rules

    @cached_property
    def _network(self) -> Network:
        return Network(self.stations, self.sections, self.roads)

    def __getattr__(self, name: str) -> pa.Table:
        if name not in TABLES:
            raise AttributeError(f"A Case has no {name!r}.{suggestion(name, TABLES)}")
        return self._tables.get(name)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Case is immutable; use case.replace({name}=...).")

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(table):,}" for name, table in self._tables.items())
        return f"<Case {self.name!r} ({sizes})>"


def network_of(case: Case) -> Network:
    """The case's stations and tracks as numbers, built once."""
    return case._network


def require(case: Case, command: str, *tables: str) -> None:
    """Refuse a case that lacks a table which the command needs."""
    if not isinstance(case, Case):
        raise InputError(f"{command} takes a Case, not {type(case).__name__}. Read one with railcore.load().")
    for name in tables:
        if getattr(case, name) is None or len(getattr(case, name)) == 0:
            flag = f" or give --{name.replace('_', '-')} FILE" if name.endswith(("demand", "timetable")) else ""
            raise InputError(f"{command} needs {name}, and the case has none. Add {name}.csv to its folder{flag}.")


def _import_notices(before: Import, now: Import) -> Iterator[str]:
    """What changing `[import]` does, and fails to do, to a case that has been read."""
    about_reading = (*ABOUT_FEEDS, *ABOUT_FILES, "unknown_stations")
    if idle := [f"import.{key}" for key in about_reading if getattr(now, key) != getattr(before, key)]:
        yield f"Setting {listing(idle)} has no effect on a case that has been read. Give it to railcore.load()."
    if before.service_date not in (None, now.service_date):
        yield f"The trains are those of {before.service_date}, now dated {now.service_date}."


def _with_capacity(tables: dict[str, pa.Table], capacity: float) -> dict[str, pa.Table]:
    if (types := tables.get("train_types")) is None:
        return tables
    column = types.column_names.index("capacity")
    return tables | {"train_types": types.set_column(column, "capacity", pa.repeat(float(capacity), len(types)))}


def _own_capacities(tables: Mapping[str, pa.Table]) -> tuple[str, ...]:
    """A notice for each table whose own capacities prevail over `import.capacity`."""
    own = [name for name in ("trains", "lines") if name in tables and pc.count(tables[name]["capacity"]).as_py()]
    return tuple(f"import.capacity sets train_types, and the column capacity of {name} prevails." for name in own)


def _with_unused_columns(notices: tuple[str, ...], tables: Mapping[str, pa.Table]) -> tuple[str, ...]:
    """The notices, each once, and one for each further column that the reading of a file has not told of."""
    untold = [
        f"{name}: {remark}"
        for name, table in tables.items()
        for column, remark in unused_columns(table, TABLES[name]).items()
        if not any(f"the column {column!r} is not used" in notice for notice in notices)
    ]
    return tuple(dict.fromkeys((*notices, *untold)))


def _with_marks(parameters: Parameters, ties: InferredTies) -> Parameters:
    if ties.marks == tuple(parameters.import_.inferred):
        return parameters
    return parameters.updated({"import.inferred": ties.marks})


def _checked(kept: Mapping[str, pa.Table], given: Mapping[str, Any], ties: InferredTies) -> dict[str, pa.Table]:
    """The kept tables with the given ones conformed among them. Only what changed is checked again."""
    tables = dict(kept)
    problems: list[TableProblem] = []
    for name, data in given.items():
        if name not in TABLES:
            raise InputError(f"A case has no table {name!r}.{suggestion(name, TABLES)}")
        if data is None:
            tables.pop(name, None)
            continue
        try:
            tables[name] = conform(data, TABLES[name])
        except TableError as error:
            problems.extend(error.problems)
    if problems:
        raise TableError(problems)
    timetables = [name for name in relations.TIMETABLES if name in given and name in tables]
    tables.update({name: relations.fill_times(tables[name]) for name in timetables})
    if given.get("trains") is not None:
        tables["trains"] = with_buses_fixed(tables["trains"])

    def apply(check: Callable[[dict[str, pa.Table], set[str]], Iterable[TableProblem]]) -> None:
        """Each check takes for granted what the one before has found sound."""
        if problems := list(check(tables, set(given))):
            raise TableError(problems)

    apply(relations.missing_tables)
    ties.outlast_lost_rows(kept, tables)
    if "trains" in given:
        ties.drop_those_of_missing_trains(tables)
    apply(relations.unknown_ids)
    try:
        apply(relations.contradictions)
    except TableError:
        ties.drop_those_off_their_way(tables)
        apply(relations.contradictions)
    tables.update({name: relations.grouped_by_train(tables[name]) for name in timetables})
    return {name: tables[name] for name in TABLES if name in tables}
