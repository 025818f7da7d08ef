"""Add and skip stops. The times after each follow."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import flags
from railcore.model.case import Case
from railcore.model.clock import round_up
from railcore.model.errors import counted, listing
from railcore.operations.scenario.edit import Edited, EditError, is_among, name_of, need_timetable, rows_with, updated
from railcore.operations.scenario.linked import leaving_coupled, with_partners_waiting
from railcore.operations.scenario.runs import Run, Runs, Visit, runs_of, shifted, timetables, way_of, with_runs


@dataclass(frozen=True, kw_only=True)
class StopTimes:
    """What a stop costs one train."""

    braking_s: int
    starting_s: int
    dwell_s: int  # at a new stop
    lost_s: int | None  # in all, where the planner has said so
    step_s: int
    is_binding: bool  # the type's run times hold to the second, so times are rounded to the safe side

    def lost(self, time_s: float) -> int:
        return round_up(round(time_s), self.step_s) if self.is_binding else self.step_s * round(time_s / self.step_s)

    def gained(self, time_s: float) -> int:
        return -self.lost(-time_s)


def stop_times(case: Case, trains: Collection[str], dwell_s: int | None, lost_s: int | None) -> dict[str, StopTimes]:
    rules = case.rules
    least_s = max(rules.min_dwell_s or 0, rules.new_stop_dwell_s or 0)
    if dwell_s is not None and dwell_s < (rules.min_dwell_s or 0):
        raise EditError(f"dwell_s is {dwell_s}, and rules.min_dwell_s is {rules.min_dwell_s}.", "dwell_s")
    if dwell_s is not None and rules.max_dwell_s is not None and dwell_s > rules.max_dwell_s:
        raise EditError(f"dwell_s is {dwell_s}, and rules.max_dwell_s is {rules.max_dwell_s}.", "dwell_s")
    if dwell_s is None:
        dwell_s = least_s or min(_usual_dwell_s(case.timetable), rules.max_dwell_s or 10**9)
        dwell_s = dwell_s if lost_s is None else min(dwell_s, max(lost_s, rules.min_dwell_s or 0))
    types = {row["type"]: row for row in case.train_types.to_pylist()}
    return {
        row["train"]: StopTimes(
            braking_s=types[row["type"]]["stop_add_s"],
            starting_s=types[row["type"]]["start_add_s"],
            dwell_s=round_up(dwell_s, rules.step_s),
            lost_s=lost_s,
            step_s=rules.step_s,
            is_binding=case.published is None or not rules.no_faster_than_published,
        )
        for row in rows_with(case.trains, "train", trains)
    }


def _usual_dwell_s(timetable: pa.Table) -> int:
    train = timetable["train"].to_numpy()
    on_its_way = (train == np.roll(train, 1)) & (train == np.roll(train, -1)) & flags(timetable["stops"])
    dwells_s = np.sort(pc.subtract(timetable["departure_s"], timetable["arrival_s"]).to_numpy()[on_its_way])
    return int(dwells_s[(len(dwells_s) - 1) // 2]) if len(dwells_s) else 0


def stopping(run: Run, at: int, times: StopTimes) -> Run:
    """A train that waits there already loses only what the dwell has more."""
    visit = run[at]
    wait_s = visit.departure_s - visit.arrival_s
    braking_s, starting_s = (0, 0) if wait_s else (times.braking_s, times.starting_s)
    dwell_s = max(times.dwell_s, round_up(wait_s, times.step_s))
    lost_s = braking_s + dwell_s - wait_s + starting_s
    if times.lost_s is not None and not wait_s:
        if times.lost_s < (least_s := lost_s if times.is_binding else dwell_s):
            raise EditError(f"lost_s is {times.lost_s}, and the stop cannot cost less than {least_s} s.", "lost_s")
        if not times.is_binding:
            braking_s = (times.lost_s - dwell_s) // 2
        lost_s = times.lost_s
    arrival_s = max(times.lost(visit.arrival_s + braking_s), round_up(run[at - 1].departure_s + 1, times.step_s))
    departure_s = arrival_s + dwell_s
    least_s = departure_s + 1 - run[at + 1].arrival_s  # no run may shrink to nothing by rounding
    if times.is_binding:
        least_s = departure_s + starting_s - visit.departure_s
    later_s = max(times.lost(lost_s), round_up(least_s, times.step_s))
    return [*run[:at], Visit(visit.station, arrival_s, departure_s, True), *shifted(run[at + 1 :], later_s)]


def passing(run: Run, at: int, times: StopTimes) -> Run:
    before, visit, after = run[at - 1 : at + 2]
    dwell_s = visit.departure_s - visit.arrival_s
    arriving_s, leaving_s = visit.arrival_s - before.departure_s, after.arrival_s - visit.departure_s
    # Where a feed's rounded times make a run short, it keeps at least half of it.
    braking_s, starting_s = min(times.braking_s, arriving_s // 2), min(times.starting_s, leaving_s // 2)
    most_s = braking_s + dwell_s + starting_s
    gained_s = times.gained(most_s if times.lost_s is None else times.lost_s)
    room_s = most_s if times.is_binding else dwell_s + max(arriving_s + leaving_s - 2, 0)
    if times.lost_s is not None and gained_s > room_s:
        raise EditError(f"lost_s is {times.lost_s}, and skipping the stop cannot save more than {room_s} s.", "lost_s")
    gained_s = min(gained_s, room_s - room_s % times.step_s)
    pure_s = arriving_s - braking_s, leaving_s - starting_s
    both_s = arriving_s + dwell_s + leaving_s - gained_s
    passes_s = before.departure_s + round(both_s * pure_s[0] / max(sum(pure_s), 1))
    return [*run[:at], Visit(visit.station, passes_s, passes_s, False), *shifted(run[at + 1 :], -gained_s)]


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
    if key == "skip" and (
        tied := [link for link in rows_with(case.links, "station", [station]) if link["train"] in able]
    ):
        raise EditError(f"train {tied[0]['train']} is linked to {tied[0]['next_train']} at {name}, and must stop.", key)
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
    edited = with_runs_changed(case, chosen, partial(_changed, station=station, stops=stops, times=times))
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
    return Edited(edited, account)


def _changed(train: str, run: Run, station: str, stops: bool, times: dict[str, StopTimes]) -> Run:
    for at in visits_to_change(run, station, stops=stops):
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
    cells = {train: {"origin": run[0].station, "destination": run[-1].station} for train, run in changed.items()}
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
