"""A railway, its trains, its passengers and its parameters."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import pyarrow as pa

from railcore.model.errors import InputError, Problem, TableError, suggestion
from railcore.model.network import Network
from railcore.model.parameters import Parameters
from railcore.model.parameters.rules import Rules
from railcore.model.tables import TABLES, relations
from railcore.model.tables.conform import conform

TIMETABLES = ("timetable", "published")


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
        vars(self).update(name=name, parameters=parameters, notices=tuple(notices), _tables=_checked({}, tables))

    def replace(
        self,
        *,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        notices: Iterable[str] = (),
        **tables: Any,
    ) -> "Case":
        """A copy with these tables in place of its own (None removes one), and these settings and notices added."""
        copy = object.__new__(Case)
        vars(copy).update(
            name=self.name if name is None else name,
            parameters=self.parameters.updated(settings) if settings else self.parameters,
            notices=tuple(dict.fromkeys((*self.notices, *notices))),
            _tables=_checked(self._tables, tables) if tables else self._tables,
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
        return Network(self.stations, self.sections)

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


def _checked(kept: Mapping[str, pa.Table], given: Mapping[str, Any]) -> dict[str, pa.Table]:
    """The kept tables with the given ones conformed among them. Only what changed is checked again."""
    tables, problems = dict(kept), list[Problem]()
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
    timetables = [name for name in TIMETABLES if name in given and name in tables and not problems]
    tables.update({name: relations.fill_times(tables[name]) for name in timetables})
    changed = set(given)
    missing = [Problem(name, None, "the table is missing.") for name in ("stations", "sections") if name not in tables]
    problems = (
        problems
        or missing
        or list(relations.unknown_ids(tables, changed))
        or list(relations.contradictions(tables, changed))
    )
    if problems:
        raise TableError(problems)
    tables.update({name: relations.grouped_by_train(tables[name]) for name in timetables})
    return {name: tables[name] for name in TABLES if name in tables}
