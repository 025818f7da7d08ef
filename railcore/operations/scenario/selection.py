"""Which trains an edit is about."""

from collections.abc import Collection

from railcore.model.case import Case, network_of
from railcore.operations.scenario.edit import Hours, need_timetable, rows_with
from railcore.operations.scenario.runs import runs_of, stops_of


def with_value(case: Case, column: str, values: Collection[str]) -> set[str]:
    """The trains that have one of these in a column of `trains`."""
    return {row["train"] for row in rows_with(case.trains, column, values)}


def alike(case: Case, train: str) -> set[str]:
    """Those of its route and type with the same stops, in the same order."""
    (model,) = rows_with(case.trains, "train", [train])
    same = ("route", "type", "origin", "destination")
    trains = {row["train"] for row in case.trains.to_pylist() if all(row[key] == model[key] for key in same)}
    if not case.timetable:
        return trains
    runs = runs_of(case.timetable, trains)
    return {other for other, run in runs.items() if stops_of(run) == stops_of(runs[train])}


def heading_for(case: Case, station: str) -> set[str]:
    """Those that end nearer to the station than they begin."""
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    km = dijkstra(network.graph, indices=network.ids.index(station).as_py(), directed=False)
    nears = km[network.index(case.trains["destination"])] < km[network.index(case.trains["origin"])]
    return set(case.trains["train"].filter(nears).to_pylist())


def leaving_in(case: Case, trains: Collection[str], hours: Hours) -> set[str]:
    """Those of the trains that leave their origin in these hours."""
    need_timetable(case, "start" if hours.start_s is not None else "end")
    return {train for train, run in runs_of(case.timetable, trains).items() if hours.has(run[0].departure_s)}
