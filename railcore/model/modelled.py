"""The mark of demand that nobody counted. It is a column of the table, and so goes wherever the table does."""

from collections.abc import Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.errors import listing

MARK = "modelled"
FITTED, GRAVITY = "counts", "gravity"
METHODS = {FITTED: "by a fit to boardings and alightings", GRAVITY: "by a gravity model"}
SUBJECTS = {"demand": "The demand is modelled", "extra_demand": "The extra demand is modelled"}
ABOUT_THE_MODEL = f"{SUBJECTS['demand']}:"  # begins a notice that holds only while the demand is modelled


def _is_modelled(demand: pa.Table | None) -> bool:
    return demand is not None and MARK in demand.column_names and demand[MARK].null_count < len(demand)


def demand_mark(tables: Mapping[str, pa.Table]) -> dict[str, bool]:
    """The key that a summary has if its case's demand is modelled."""
    return {"modelled_demand": True} if any(_is_modelled(tables.get(name)) for name in SUBJECTS) else {}


def with_marks_told(notices: Iterable[str], tables: Mapping[str, pa.Table]) -> tuple[str, ...]:
    """The notices, led by one for each modelled demand, and without those of any that has gone."""
    marks = [_notice(subject, tables[name]) for name, subject in SUBJECTS.items() if _is_modelled(tables.get(name))]
    is_about_model = _is_modelled(tables.get("demand"))
    kept = (
        notice
        for notice in notices
        if not notice.startswith(tuple(SUBJECTS.values())) or (is_about_model and notice.startswith(ABOUT_THE_MODEL))
    )
    return (*marks, *kept)


def _notice(subject: str, demand: pa.Table) -> str:
    methods = [METHODS.get(method, f"by {method!r}") for method in demand[MARK].unique().drop_null().to_pylist()]
    part = " in part" if pc.sum(demand["passengers"].filter(demand[MARK].is_null())).as_py() else ""
    return f"{subject}{part}, {listing(methods)}: nobody counted who travels between which stations."
