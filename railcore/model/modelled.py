"""The mark of demand that nobody counted. It is a column of the table, and so goes wherever the table does."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.errors import listing

MARK = "modelled"
FITTED, GRAVITY = "counts", "gravity"
METHODS = {FITTED: "by a fit to boardings and alightings", GRAVITY: "by a gravity model"}
PREFIX = "The demand is modelled"  # of each notice that holds only while the demand is


def is_modelled(demand: pa.Table | None) -> bool:
    return demand is not None and MARK in demand.column_names and demand[MARK].null_count < len(demand)


def demand_mark(demand: pa.Table | None) -> dict[str, bool]:
    """The key that a summary has if its demand is modelled."""
    return {"modelled_demand": True} if is_modelled(demand) else {}


def with_mark_told(notices: Iterable[str], demand: pa.Table | None) -> tuple[str, ...]:
    """The notices, led by one that says so if the demand is modelled, and without those of a demand that has gone."""
    if demand is None or not is_modelled(demand):
        return tuple(notice for notice in notices if not notice.startswith(PREFIX))
    methods = listing(
        [METHODS.get(method, f"by {method!r}") for method in demand[MARK].unique().drop_null().to_pylist()]
    )
    part = " in part" if pc.sum(demand["passengers"].filter(demand[MARK].is_null())).as_py() else ""
    mark = f"{PREFIX}{part}, {methods}: nobody counted who travels between which stations."
    return (mark, *(notice for notice in notices if not notice.startswith((f"{PREFIX},", f"{PREFIX} in part,"))))
