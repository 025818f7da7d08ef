"""The times of a train that gains or loses a stop."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import flags
from railcore.model.case import Case, network_of
from railcore.model.clock import round_up
from railcore.operations.scenario.edit import (
    EditError,
    rows_with,
)
from railcore.operations.scenario.runs import (
    Run,
    Visit,
    runs_of,
    shifted,
    trains_at,
)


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

    def shortest_run_s(self, starts: bool, brakes: bool) -> int:
        """Rounding may not leave a run less than its supplements, unless the planner has said what a stop costs."""
        return max((starts * self.starting_s + brakes * self.braking_s) * (self.lost_s is None), 1)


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
    before, after = run[at - 1], run[at + 1]
    arrival_s = times.lost(visit.arrival_s + braking_s)
    arrival_s = max(arrival_s, round_up(before.departure_s + times.shortest_run_s(before.stops, True), times.step_s))
    departure_s = arrival_s + dwell_s
    least_s = departure_s + times.shortest_run_s(True, after.stops) - after.arrival_s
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


def meeting_in_loop(case: Case, station: str) -> set[str]:
    """The trains that stand at a loop until another, which came later, has arrived from the other side or gone past."""
    if not rows_with(case.stations, "station", [station])[0]["loop"]:
        return set()
    network = network_of(case)
    number = network.ids.index(station).as_py()
    single_to = set(network.ids.take(network.track_to[network.single & (network.track_from == number)]).to_pylist())
    runs = runs_of(case.timetable, trains_at(case.timetable, station))
    here = [(train, run, at) for train, run in runs.items() for at in range(1, len(run)) if run[at].station == station]

    def waits_for(run: Run, at: int, other: Run, other_at: int) -> bool:
        comes_meanwhile = run[at].arrival_s < other[other_at].arrival_s <= run[at].departure_s
        blocks_the_way = other[other_at - 1].station == run[at + 1].station and run[at + 1].station in single_to
        overtakes = (
            other[other_at - 1].station == run[at - 1].station and other[other_at].departure_s < run[at].departure_s
        )
        return comes_meanwhile and (blocks_the_way or overtakes)

    onward = [(train, run, at) for train, run, at in here if at < len(run) - 1]
    return {train for train, run, at in onward if any(waits_for(run, at, *other[1:]) for other in here)}
