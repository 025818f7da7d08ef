"""What the rulebook says of a rule, and the ways of finding one in a case and of taking it out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.provenance import is_inferred

Test = Callable[[Case], bool]
Edit = Callable[[Case], Case]


@dataclass(frozen=True, kw_only=True, eq=False)
class Rule:
    name: str  # as a planner would say it, to stand within a sentence
    settings: tuple[str, ...]  # `rules.key` for a parameter, `table.column` for a column, or a whole `table`
    breaches: tuple[str, ...]  # the names that the checker gives to its conflicts
    applies: Test  # whether a case has the rule
    set_aside: Edit | None  # gives the case without the rule; None if no case is without it
    way_out: str  # how a user takes it out of a case, as an imperative with no full stop
    inferred: Test = lambda case: False  # whether it is as the import of a feed left it
    offenders: Callable[[Case], list[str]] = lambda case: []  # the ids that bring it in, for a message


def marked(setting: str) -> Test:
    """An `inferred` for a setting that the import marks."""
    return lambda case: is_inferred(case, setting)


def has_values(table_name: str, column: str) -> Test:
    """An `applies` for a column that is mostly empty."""
    return lambda case: bool(table := getattr(case, table_name)) and table[column].null_count < len(table)


def switching_off(**values: Any) -> Edit:
    """A `set_aside` that gives these values to parameters of `[rules]`."""
    return lambda case: case.replace(settings={"rules": values})


def with_column(case: Case, table_name: str, column: str, values: Any) -> Case:
    table = getattr(case, table_name)
    return case.replace(**{table_name: table.set_column(table.column_names.index(column), column, values)})


def filling(table_name: str, column: str, value: Any) -> Edit:
    """A `set_aside` that writes one value down a column."""

    def set_aside(case: Case) -> Case:
        cells = getattr(case, table_name)[column]
        return with_column(case, table_name, column, pa.repeat(pa.scalar(value, cells.type), len(cells)))

    return set_aside


def has_links(kind: str) -> Test:
    return lambda case: case.links is not None and kind in case.links["kind"].unique().to_pylist()


def dropping_links(kind: str) -> Edit:
    return lambda case: case.replace(links=case.links.filter(pc.field("kind") != kind) or None)
