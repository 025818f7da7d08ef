"""`repair` under works and late trains: hold, reorder, turn short or cancel, for the least passenger time."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from railcore.api.capacity import assume_capacity
from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver
from railcore.api.repair_honoured import HONOURED
from railcore.api.yielding import loosened_for_plan, loosened_for_the_past
from railcore.model.case import Case
from railcore.model.demand import Demand, spread_demand
from railcore.model.provenance import with_marks_renewed
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.changes import changes
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.declaration import is_only_inferred
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.fleet import fleet_by_class, fleet_size
from railcore.operations.mileage import train_km
from railcore.operations.rule import Rule
from railcore.passengers import queue
from railcore.passengers.booking.assignment import Booking
from railcore.planners.replan.buses import bus_passengers, buses_needed
from railcore.planners.replan.choose_orders import choose_orders
from railcore.planners.replan.choose_parts import choose_parts
from railcore.planners.replan.decisions import decisions
from railcore.planners.replan.disruption import CLOSED, Disruption, on_time_schedule
from railcore.planners.replan.facts import with_room_for_lateness, with_works_begun_once_clear
from railcore.planners.replan.failures import why_no_plan
from railcore.planners.replan.judge import Judge, Plan
from railcore.planners.replan.movements import with_stabling_tracks
from railcore.planners.replan.notices import plan_notices
from railcore.planners.replan.riders import Riders
from railcore.planners.replan.trainsets import counting_trainsets

NO_DEMAND = (
    "The case has no demand, so each call counts as one passenger to the train's next stop and one to its end, and "
    "nobody is listed for a bus. Give --demand to plan for the real passengers."
)


def is_disrupted(case: Case) -> bool:
    """Whether the case has a time of day to replan from, or works; unless its only conflicts are with other rules."""
    if case.parameters.repair.now is not None:
        return True
    if not case.restrictions:
        return False
    broken = set(new_conflicts(find_conflicts(Schedule.of(case)))["rule"].to_pylist())
    return not broken or not broken.isdisjoint(rulebook.RESTRICTIONS.breaches)


def replanned(case: Case, run: Run) -> Result:
    """Raises `InfeasibleError`."""
    run.report("replanning")
    on_time = on_time_schedule(Schedule.of(case))
    if on_time is not None:  # the timetable says how things stand, even for a fixed train
        case = case.replace(replaced_timetable=None)
    as_given = Schedule.of(case)
    exchange = exchange_of(case, run)
    cleared = new_conflicts(find_conflicts(as_given, start=as_given, exchange=exchange))
    case, put_back = with_fixed_trains_put_back(loosened_for_the_past(case, cleared, HONOURED, run))
    case, begun_later = with_works_begun_once_clear(assume_capacity(case, run))
    demand, notices = spread_demand(case) if case.demand else (None, [NO_DEMAND])
    demand = demand if demand and len(demand.row) else None
    case, raised = with_room_for_lateness(case, on_time)
    given = Schedule.of(case)
    riders = Riders(Disruption(given, on_time).booked, demand, run)
    judge, plan = _searched(case, on_time, riders, run)
    disruption = judge.disruption

    timetable = plan.schedule.table()
    planned = with_marks_renewed(plan.cut.case(case), case)
    planned = loosened_for_plan(_inferred(case, rulebook.YIELD_TO_A_DISRUPTION), planned, timetable, HONOURED, run)
    schedule = Schedule.of(planned, timetable)
    moved, changed = changes(schedule, given)
    tables = {"changes": changed, "cleared": cleared, "decisions": decisions(disruption, plan)}
    before: dict[str, Any] = {
        "conflicts": len(cleared),
        "fleet": fleet_size(disruption.booked),
        "train_km": train_km(given).sum(),
    }
    has_new_classes = not fleet_by_class(schedule).keys() <= fleet_by_class(given).keys()
    before["fleet_by_class"] = fleet_by_class(disruption.booked if has_new_classes else riders.booked.schedule)
    figures = {"objective": moved["shift_minutes"], "fleet": fleet_size(schedule), **moved, **_service_figures(plan)}
    figures |= {"tries": judge.tries, "before": before}
    if demand is not None:
        is_lost = ~plan.cut.keeps_run | disruption.runs_with(CLOSED)
        tables["bus_passengers"] = bus_passengers(riders, is_lost, schedule, run)
        tables["buses_needed"] = buses_needed(tables["bus_passengers"])
        figures["bus_passengers"] = pc.sum(tables["bus_passengers"]["passengers"], min_count=0).as_py()
        figures |= _passenger_figures(schedule, demand, run)
        before |= _passenger_figures(disruption.booked, demand, run)
    notices += put_back + begun_later + raised + plan_notices(judge, plan, figures)
    planned = planned.replace(timetable=timetable)
    return deliver("repair", planned, run, figures, tables, notices, start=given, exchange=exchange)


def _inferred(case: Case, rules: tuple[Rule, ...]) -> list[Rule]:
    return [rule for rule in rules if rule.applies(case) and is_only_inferred(rule, case)]


def as_dispatched(case: Case, booked: Schedule) -> Case:
    """Without the standards that the import inferred. A station has room for the sets that are stabled there."""
    if _inferred(case, (rulebook.STATION_TRACKS,)):
        case = with_stabling_tracks(case, booked)
    for rule in _inferred(case, rulebook.STANDARDS_OF_A_NORMAL_DAY):
        assert rule.set_aside is not None
        case = rule.set_aside(case)
    return counting_trainsets(case)


def _searched(case: Case, on_time: Schedule | None, riders: Riders, run: Run) -> tuple[Judge, Plan]:
    """If there is no plan, the station tracks that the import inferred give way too."""
    disruption = Disruption(Schedule.of(as_dispatched(case, riders.booked.schedule)), on_time)
    judge = Judge(disruption, riders, exchange_of(case, run), run)
    choose_parts(judge)
    if judge.best is not None:
        return judge, choose_orders(judge, judge.best)
    tracks = rulebook.STATION_TRACKS
    if run.interrupted or tracks.set_aside is None or not _inferred(case, (tracks,)):
        raise why_no_plan(judge)
    return _searched(tracks.set_aside(case), on_time, riders, run)


def _service_figures(plan: Plan) -> dict[str, Any]:
    cut = plan.cut
    return {
        "train_km": train_km(plan.schedule).sum(),
        "trains_cancelled": cut.given.trains - len(np.unique(cut.train)),
        "trains_turned_short": len(np.unique(cut.train[cut.starts_short | cut.ends_short])),
        "trainsets_out_of_place": plan.rank.sets_out_of_place,
    }


def _passenger_figures(schedule: Schedule, demand: Demand, run: Run) -> dict[str, float]:
    """As `assign` gives them."""
    given = schedule.case.parameters.passengers
    if given.model == "queue":
        figures = queue.simulate(schedule, demand, run.map).figures()
        return figures | {
            "objective": figures["passenger_minutes"] + figures["unserved"] * given.unserved_penalty_s / 60
        }
    assignment = Booking(schedule, demand).assign(schedule, run)
    return assignment.figures() | {"objective": assignment.objective}
