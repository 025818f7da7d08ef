"""Give a route another headway in some hours."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.operations.scenario.edit import Edited, EditError, Hours, clock, name_of, rows_with, updated
from railcore.operations.scenario.runs import Run, Runs, departure_from, stops_of, timetables, way_of, with_runs
from railcore.operations.scenario.trains import leaving_at, planned_runs, untied, with_copies, without_trains


def change_headway(case: Case, trains: Sequence[str], every_s: int, hours: Hours, station: str | None = None) -> Edited:
    """In each direction, the trains leave `station` at this interval. By default it is the first that most share."""
    accounts = []
    for runs in _by_direction(case, planned_runs(case, trains)):
        case, account = _respaced(case, runs, every_s, hours, station)
        accounts.append(account)
    if not any(accounts):
        where = "run" if station is None else f"leave {name_of(case, station)}"
        raise EditError(f"none of those trains {where} {hours}. To start a service, use add_trains.")
    if not all(accounts):
        accounts.append("In another direction there is no train then, and none was added.")
    return Edited(case, " ".join(account for account in accounts if account))


def _by_direction(case: Case, runs: Runs) -> list[Runs]:
    """Where `trains` gives no direction, a train has that of the longest with which it shares a track."""
    given = {row["train"]: row["direction"] for row in rows_with(case.trains, "train", runs)}
    directions: dict[str, Runs] = {}
    tracks_of: dict[str, set[tuple[str, str]]] = {}
    for train in sorted(runs, key=lambda train: -len(runs[train])):
        tracks = set(pairwise(way_of(runs[train])))
        shared = (direction for direction, theirs in tracks_of.items() if tracks & theirs)
        direction = given[train] if None not in given.values() else next(shared, train)
        tracks_of.setdefault(direction, tracks)
        directions.setdefault(direction, {})[train] = runs[train]
    return list(directions.values())


def _respaced(case: Case, runs: Runs, every_s: int, hours: Hours, station: str | None) -> Edited:
    """The trains of one direction move to the nearest of the new times. Others are removed, or copies added."""
    station = station or _timing_point(runs, hours)
    leaves_s = {train: time_s for train, run in runs.items() if (time_s := departure_from(run, station)) is not None}
    present = sorted((train for train in leaves_s if hours.has(leaves_s[train])), key=leaves_s.__getitem__)
    if not present:
        return Edited(case, "")
    slots_s = _slots_s([leaves_s[train] for train in present], every_s, hours)
    slot_of = _nearest_slots(present, leaves_s, slots_s)
    usual = Counter(stops_of(runs[train]) for train in present).most_common(1)[0][0]
    models = [train for train in present if stops_of(runs[train]) == usual]

    def origin_s(train: str, slot_s: int) -> int:
        return runs[train][0].departure_s + slot_s - leaves_s[train]

    empty_s = sorted(set(slots_s) - set(slot_of.values()))
    nearest = [min(models, key=lambda train: abs(leaves_s[train] - slot_s)) for slot_s in empty_s]
    if empty_s:
        case, _ = with_copies(case, [(like, origin_s(like, slot_s)) for like, slot_s in zip(nearest, empty_s)])
    moved = {
        train: leaving_at(runs[train], origin_s(train, slot_s))
        for train, slot_s in slot_of.items()
        if slot_s != leaves_s[train]
    }
    removed = [train for train in present if train not in slot_of]
    case, ties = untied(case, [*moved, *removed])
    if removed:
        case, _ = without_trains(case, removed)
    if moved:
        free = {train: {"pattern": None, "earliest_s": None, "latest_s": None} for train in moved}
        tables = {name: with_runs(table, moved) for name, table in timetables(case).items()}
        case = case.replace(trains=updated(case.trains, free), **tables)
    account = (
        f"From {name_of(case, station)} towards {name_of(case, usual[-1])}, every {every_s / 60:g} min from "
        f"{clock(slots_s[0])} to {clock(slots_s[-1])}: {counted(len(slots_s), 'train')} in place of {len(present):,} "
        f"({len(empty_s):,} added, {len(removed):,} removed, {len(moved):,} moved)."
    )
    if elsewhere := [train for train, run in runs.items() if train not in leaves_s and hours.has(run[0].departure_s)]:
        account += f" Left alone {counted(len(elsewhere), 'train')} with another way."
    return Edited(case, account + ties)


def _timing_point(runs: Runs, hours: Hours) -> str:
    """The first stop among those that the most trains of these hours leave."""
    ours: list[Run] = [run for run in runs.values() if hours.has(run[0].departure_s)] or list(runs.values())
    departures = Counter(station for run in ours for station in dict.fromkeys(stops_of(run)[:-1]))
    return departures.most_common(1)[0][0]


def _slots_s(present_s: Sequence[int], every_s: int, hours: Hours) -> list[int]:
    """They keep the minute of the first train. Open hours end with the first or the last train."""
    first_s = present_s[0]
    start_s = first_s if hours.start_s is None else hours.start_s
    end_s = present_s[-1] + 1 if hours.end_s is None else hours.end_s
    return list(range(start_s + (first_s - start_s) % every_s, end_s, every_s))


def _nearest_slots(trains: Sequence[str], leaves_s: dict[str, int], slots_s: Sequence[int]) -> dict[str, int]:
    """As many trains as there is room for get a slot, in their order and with the least shifts."""
    from scipy.optimize import linear_sum_assignment

    shift_s = np.subtract.outer([leaves_s[train] for train in trains], slots_s).astype(float)
    return {trains[train]: slots_s[slot] for train, slot in zip(*linear_sum_assignment(shift_s**2))}
