"""The rows of one train, as an edit works on them."""

from collections.abc import Collection, Mapping
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import positions
from railcore.model.case import Case
from railcore.operations.scenario.edit import is_among, without


class Visit(NamedTuple):
    station: str
    arrival_s: int
    departure_s: int
    stops: bool


Run = list[Visit]
Runs = dict[str, Run]  # by train


def timetables(case: Case) -> dict[str, pa.Table]:
    """Those that a change of the service goes into: all but `original`, which stays as it was really published."""
    return {name: table for name in ("timetable", "published", "replaced_timetable") if (table := getattr(case, name))}


def runs_of(timetable: pa.Table, trains: Collection[str]) -> Runs:
    """Of those trains that the timetable has, in its order."""
    columns = timetable.filter(is_among(timetable["train"], trains)).select(["train", *Visit._fields]).to_pydict()
    by_train = groupby(zip(*columns.values()), itemgetter(0))
    return {train: [Visit(*row[1:]) for row in rows] for train, rows in by_train}


def trains_at(timetable: pa.Table, station: str) -> list[str]:
    """Those that stop there or pass."""
    return timetable["train"].filter(is_among(timetable["station"], [station])).unique().to_pylist()


def with_runs(timetable: pa.Table, runs: Mapping[str, Run]) -> pa.Table:
    """A train that the timetable has keeps its place in it, and a new one comes last."""
    rows = [{"train": train, **visit._asdict()} for train, run in runs.items() for visit in run]
    both = pa.concat_tables([without(timetable, runs, "train"), pa.Table.from_pylist(rows, timetable.schema)])
    place = positions(both["train"], timetable["train"].unique())
    return both.take(np.argsort(np.where(place < 0, len(timetable), place), kind="stable"))


def shifted(run: Run, by_s: int) -> Run:
    return [visit._replace(arrival_s=visit.arrival_s + by_s, departure_s=visit.departure_s + by_s) for visit in run]


def held(run: Run, at: int, by_s: int) -> Run:
    """Later from this visit's departure on. At its origin the whole train is later."""
    if at == 0:
        return shifted(run, by_s)
    return [*run[:at], run[at]._replace(departure_s=run[at].departure_s + by_s), *shifted(run[at + 1 :], by_s)]


def way_of(run: Run) -> list[str]:
    return [visit.station for visit in run]


def stops_of(run: Run) -> tuple[str, ...]:
    return tuple(visit.station for visit in run if visit.stops)


def departure_from(run: Run, station: str) -> int | None:
    """The first, if the train leaves or passes the station."""
    return next((visit.departure_s for visit in run[:-1] if visit.station == station), None)
