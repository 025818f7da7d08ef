"""Add and skip stops. The times after each follow."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.errors import counted, listing
from railcore.operations.scenario.edit import (
    Edited,
    EditError,
    Row,
    is_among,
    name_of,
    need_timetable,
    rows_with,
    updated,
)
from railcore.operations.scenario.linked import leaving_coupled, linked_at, with_partners_waiting
from railcore.operations.scenario.runs import Run, Runs, runs_of, shifted, timetables, way_of, with_runs
from railcore.operations.scenario.stop_times import StopTimes, meeting_in_loop, passing, stop_times, stopping
from railcore.operations.scenario.trains import with_ties_left


def change_stops(
    case: Case, trains: Sequence[str], add: Sequence[str], skip: Sequence[str], dwell_s: int | None, lost_s: int | None
) -> Edited:
    need_timetable(case)
    accounts = []
    for key, stations in (("add", add), ("skip", skip)):
        for station in stations:
            able = _able_to_change(case, trains, station, key)
            case, account = with_stop(case, able, station, stops=key == "add", dwell_s=dwell_s, lost_s=lost_s)
            accounts.append(account)
    return Edited(case, " ".join(accounts))


def _able_to_change(case: Case, trains: Sequence[str], station: str, key: str) -> list[str]:
    name = name_of(case, station)
    if key == "add" and not rows_with(case.stations, "station", [station])[0]["public"]:
        raise EditError(f"{name} is not open to passengers.", key)
    runs = runs_of(case.timetable, trains)
    through = {train: run for train, run in runs.items() if station in way_of(run)[1:-1]}
    if not through:
        ends = any(station in way_of(run) for run in runs.values())
        raise EditError(f"those trains {'begin or end at' if ends else 'do not run through'} {name}.", key)
    able = [train for train, run in through.items() if visits_to_change(run, station, stops=key == "add")]
    if not able:
        raise EditError(f"{'all' if key == 'add' else 'none'} of those trains stop at {name} as it is.", key)
    return able


def visits_to_change(run: Run, station: str, *, stops: bool) -> list[int]:
    return [at for at in range(1, len(run) - 1) if run[at].station == station and run[at].stops != stops]


def with_stop(
    case: Case,
    trains: Collection[str],
    station: str,
    *,
    stops: bool,
    dwell_s: int | None = None,
    lost_s: int | None = None,
) -> Edited:
    """These trains, and those coupled to them, stop at the station or pass it."""
    chosen = leaving_coupled(case, trains, station)
    times = stop_times(case, chosen, dwell_s, lost_s)
    before = runs_of(case.timetable, chosen)
    waiting: set[str] = set()
    ties = ""
    if not stops:
        waiting = leaving_coupled(case, (meeting_in_loop(case, station) | linked_at(case, station)) & chosen, station)
        case, ties = _without_separations(case, chosen, station)
    edited = with_runs_changed(
        case, chosen, partial(_changed, station=station, stops=stops, times=times, waiting=waiting)
    )
    if case.calls:  # what the feed said of a pass or a call there no longer holds
        is_stale = pc.and_(is_among(case.calls["train"], chosen), is_among(case.calls["station"], [station]))
        edited = edited.replace(calls=case.calls.filter(pc.invert(is_stale)) or None)
    after = runs_of(edited.timetable, chosen)
    changes_s = sorted({abs(_duration_s(after[train]) - _duration_s(run)) for train, run in before.items()})
    seconds = str(changes_s[0]) if len(changes_s) == 1 else f"{changes_s[0]} to {changes_s[-1]}"
    deed, effect = ("Stopped", "costs") if stops else ("Took out the stop of", "saves")
    account = f"{deed} {counted(len(chosen), 'train')} at {name_of(case, station)}, which {effect} each {seconds} s."
    if partners := sorted(chosen - set(trains)):
        account += f" Among them are the coupled portions {listing(partners, 3)}."
    if waiting:
        account += f" Of them, {len(waiting):,} still stand there, to meet another train or to split or join."
    return Edited(edited, account + ties)


def _without_separations(case: Case, trains: Collection[str], station: str) -> Edited:
    """No connection can be promised with a train that does not stop."""
    if not case.separations:
        return Edited(case, "")
    stays = [
        not any(row[f"{side}train"] in trains and row[f"{side}station"] == station for side in ("", "other_"))
        for row in case.separations.to_pylist()
    ]
    return with_ties_left(case, {"separations": case.separations.filter(stays)})


def _changed(train: str, run: Run, station: str, stops: bool, times: dict[str, StopTimes], waiting: set[str]) -> Run:
    for at in visits_to_change(run, station, stops=stops):
        if train in waiting:
            run = [*run[:at], run[at]._replace(stops=False), *run[at + 1 :]]
        else:
            run = (stopping if stops else passing)(run, at, times[train])
    return run


def _duration_s(run: Run) -> int:
    return run[-1].arrival_s - run[0].departure_s


def with_runs_changed(case: Case, trains: Collection[str], change: Callable[[str, Run], Run]) -> Case:
    """In every timetable. Linked trains wait for them, and patterns are divided where their trains now differ."""
    tables: dict[str, Any] = {}
    changed: Runs = {}
    for name, table in timetables(case).items():
        runs = {train: change(train, run) for train, run in runs_of(table, trains).items()}
        runs = with_partners_waiting(case, table, runs)
        tables[name] = with_runs(table, runs)
        changed = runs if name == "timetable" else changed
    cells: dict[str, Row] = {
        train: {"origin": run[0].station, "destination": run[-1].station} for train, run in changed.items()
    }
    for train, pattern in _divided_patterns(case, changed).items():
        cells[train]["pattern"] = pattern
    return case.replace(trains=updated(case.trains, cells), **tables)


def _divided_patterns(case: Case, changed: Runs) -> dict[str, str | None]:
    """The new pattern of each changed train that no longer runs like all the others of its own."""
    patterns = {row["pattern"] for row in rows_with(case.trains, "train", changed)} - {None}
    pattern_of = {row["train"]: row["pattern"] for row in rows_with(case.trains, "pattern", patterns)}
    parts: dict[str, dict[Any, list[str]]] = {pattern: {} for pattern in patterns}
    for train, pattern in pattern_of.items():
        shape = tuple(shifted(changed[train], -changed[train][0].departure_s)) if train in changed else None
        parts[pattern].setdefault(shape, []).append(train)
    return {
        train: f"{pattern}/{part[0]}" if len(part) > 1 else None
        for pattern, by_shape in parts.items()
        for shape, part in by_shape.items()
        for train in part
        if shape is not None and len(by_shape) > 1
    }
