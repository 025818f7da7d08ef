"""Close a station to passengers. Its track stays."""

from functools import partial

import pyarrow as pa

from railcore.model.case import Case
from railcore.model.errors import counted, listing
from railcore.operations.scenario.edit import (
    Edited,
    EditError,
    name_of,
    rows_with,
    updated,
    way_between,
    with_tables,
    without,
)
from railcore.operations.scenario.runs import Run, Runs, runs_of, stops_of, trains_at, way_of, with_runs
from railcore.operations.scenario.stops import visits_to_change, with_runs_changed, with_stop
from railcore.operations.scenario.trains import with_ties_left, without_trains

LEAVES, ARRIVES = slice(-1), slice(1, None)  # the parts of a train's way
CLOSED = {"public": False, "turnback": False, "min_stops": None, "seats_required": None}


def close_station(case: Case, station: str, lost_s: int | None = None) -> Edited:
    """Trains pass it, and those that began or ended there do so at their nearest other stop."""
    name = name_of(case, station)
    if not rows_with(case.stations, "station", [station])[0]["public"]:
        raise EditError(f"{name} is closed to passengers as it is.", "station")
    if rows_with(case.speed_levels, "from", [station]):
        raise EditError(f"speed_levels gives the stops of the lines through {name}. Take it out there.", "station")
    accounts = [f"Closed {name}."]
    for step in (_cut_back, partial(_passed, lost_s=lost_s)) if case.timetable else (_with_other_ends,):
        case, account = step(case, station)
        accounts.append(account)
    case = _unpublished(case, station)
    changes = {each: getattr(case, each) for each in ("walks", "transfer_rules") if getattr(case, each)}
    tables = {each: without(table, [station], "from", "to") for each, table in changes.items()}
    edited = with_tables(case, tables | {"stations": updated(case.stations, {station: CLOSED})})
    return Edited(edited, " ".join(account.strip() for account in accounts if account))


def _passed(case: Case, station: str, lost_s: int | None) -> Edited:
    runs = runs_of(case.timetable, trains_at(case.timetable, station))
    calling = [train for train, run in runs.items() if visits_to_change(run, station, stops=False)]
    return with_stop(case, calling, station, stops=False, lost_s=lost_s) if calling else Edited(case, "")


def _unpublished(case: Case, station: str) -> Case:
    """A plan may have cancelled a published train, or dropped its stop. That call must not be asked for either."""
    if not case.published:
        return case
    runs = runs_of(case.published, trains_at(case.published, station))
    left = {
        train: [visit._replace(stops=visit.stops and visit.station != station) for visit in _short_of(run, station)]
        for train, run in runs.items()
        if station in stops_of(run)
    }
    if not left:
        return case
    return with_tables(
        case,
        {"published": with_runs(case.published, {train: run if len(run) > 1 else [] for train, run in left.items()})},
    )


def _cut_back(case: Case, station: str) -> Edited:
    runs = runs_of(case.timetable, trains_at(case.timetable, station))
    ending = {
        train: _short_of(run, station) for train, run in runs.items() if station in (run[0].station, run[-1].station)
    }
    case, ties = _untied(case, ending)
    gone = [train for train, run in ending.items() if len(run) < 2]
    account = ""
    if gone:
        case, more_ties = without_trains(case, gone)
        account = f"Removed {counted(len(gone), 'train')} with only one other stop: {listing(gone)}.{more_ties} "
    if shortened := {train: run for train, run in ending.items() if train not in gone}:
        was = {train: (runs[train][0].station, runs[train][-1].station) for train in shortened}
        ends = {
            visit.station
            for train, run in shortened.items()
            for visit in (run[0], run[-1])
            if visit.station not in was[train]
        }
        case = _with_turnbacks(with_runs_changed(case, shortened, lambda _, run: _short_of(run, station)), ends)
        names = listing([name_of(case, end) for end in sorted(ends)])
        account += f"Cut back {counted(len(shortened), 'train')} to {names}."
    return Edited(case, account.strip() + ties)


def _short_of(run: Run, station: str) -> Run:
    """From its first stop elsewhere to its last."""
    elsewhere = [at for at, visit in enumerate(run) if visit.stops and visit.station != station]
    short = run[elsewhere[0] : elsewhere[-1] + 1] if elsewhere else []
    if len(short) > 1 and elsewhere[0] > 0:
        short[0] = short[0]._replace(arrival_s=short[0].departure_s)
    if len(short) > 1 and elsewhere[-1] < len(run) - 1:
        short[-1] = short[-1]._replace(departure_s=short[-1].arrival_s)
    return short


def _untied(case: Case, shortened: Runs) -> Edited:
    """Without the ties at places that a train no longer reaches. Portions that set out coupled still do."""

    def reaches(train: str, station: str, part: slice = slice(None)) -> bool:
        return train not in shortened or station in way_of(shortened[train])[part]

    left = {}
    if case.separations:
        rows = case.separations.to_pylist()
        stays = [all(reaches(row[f"{side}train"], row[f"{side}station"]) for side in ("", "other_")) for row in rows]
        left["separations"] = case.separations.filter(stays)
    if case.links:
        rows = []
        for link in case.links.to_pylist():
            train, onward, station = link["train"], link["next_train"], link["station"]
            is_coupled = link["kind"] == "coupled"
            ours, theirs = (way_of(shortened.get(each, []))[:2] for each in (train, onward))
            if reaches(train, station, LEAVES if is_coupled else ARRIVES) and reaches(onward, station, LEAVES):
                rows.append(link)
            elif is_coupled and len(ours) == 2 and ours == theirs:
                rows.append(link | {"station": ours[0]})
        left["links"] = pa.Table.from_pylist(rows, case.links.schema)
    return with_ties_left(case, left)


def _with_other_ends(case: Case, station: str) -> Edited:
    """For trains that have no timetable yet."""
    cells = {}
    for end, other in (("origin", "destination"), ("destination", "origin")):
        for row in rows_with(case.trains, end, [station]):
            way = way_between(case, station, row[other])
            public = [stop["station"] for stop in rows_with(case.stations, "station", way[1:-1]) if stop["public"]]
            if not public:
                raise EditError(f"train {row['train']} would have one stop left. Remove it first.", "station")
            cells[row["train"]] = {end: min(public, key=way.index)}
    if not cells:
        return Edited(case, "")
    ends = {end for row in cells.values() for end in row.values()}
    edited = _with_turnbacks(case.replace(trains=updated(case.trains, cells)), ends)
    names = listing([name_of(case, end) for end in sorted(ends)])
    return Edited(edited, f"Cut back {counted(len(cells), 'train')} to {names}.")


def _with_turnbacks(case: Case, stations: set[str]) -> Case:
    return case.replace(stations=updated(case.stations, {station: {"turnback": True} for station in stations}))
