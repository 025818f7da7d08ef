"""From a case to the problem that the search is set: what it starts from, and what has to be assumed for that."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.kernels.timetable.constraints import UNLIMITED_FLEET, Frequency
from railcore.model.arrays import Floats, flags, occurrence
from railcore.model.case import Case, network_of
from railcore.model.demand import spread_demand
from railcore.model.errors import InfeasibleError, InputError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import Constraints
from railcore.operations.constraints.frequency import any_frequency, frequency_of, unreferenced_frequency
from railcore.operations.repair import repaired_for_passengers
from railcore.passengers.queue import exchange
from railcore.planners.design.first_plans import regular_trains, track_flows
from railcore.planners.design.honoured import plans_from_nothing
from railcore.planners.design.lengths import settle_lengths
from railcore.planners.design.lines import find_lines
from railcore.planners.design.memory import refuse_too_many_stops
from railcore.planners.design.problem import DesignProblem, own_constraints, pose
from railcore.planners.design.routes import CandidateRoutes, find_routes
from railcore.planners.design.slots import SharedLimits, sized

SLOTS_FOR_A_TRAIN = 3  # a plan from nothing may have so many trains for each of the first plan's
SERVICE_BREACHES = frozenset(rulebook.SERVICE_SLACK.breaches + rulebook.MAX_GAP.breaches)


class DesignSetup(NamedTuple):
    problem: DesignProblem
    before: Schedule | None  # the case's timetable, with the vehicles of its trains
    notices: list[str]


def refuse_if_plainly_too_large(case: Case) -> None:
    """A quick look before passengers are assigned, which takes most of a minute on a case that is too large."""
    timetable = case.published if case.timetable is None else case.timetable
    if timetable is not None and not case.parameters.design.from_nothing:
        destinations = len(np.unique(spread_demand(case)[0].destination))
        refuse_too_many_stops(destinations, int(flags(timetable["stops"]).sum()))


def prepare(case: Case, run: Run) -> DesignSetup:
    design = case.parameters.design
    case = starting_from_published(case)
    demand, notices = spread_demand(case)
    if not len(demand.row):
        raise InputError("design needs passengers, and no row of the demand has any who go anywhere.")
    before = Schedule.of(case) if case.timetable is not None and len(case.timetable) else None
    afresh = plans_from_nothing(case)
    routes = find_routes(case, before, afresh)
    if before is not None:
        before = with_vehicles(before, notices)
        case = before.case
    elif case.trains is not None and len(case.trains):
        notices.append(f"Set aside the case's {counted(len(case.trains), 'train')}, which have no timetable.")

    case, lengths = settle_lengths(case, _kept(before, afresh), notices)
    before = None if before is None else Schedule.of(case)
    kept = _kept(before, afresh)
    constraints = own_constraints(case, kept, before)
    lines = find_lines(case, before, routes, lengths, afresh)
    max_fleet = case.rules.max_fleet
    if max_fleet is not None and lines.pools.max_fleet > max_fleet:
        needed = lines.pools.max_fleet
        notices.append(f"The published timetable needs {needed:,} trainsets, so that is the limit, not {max_fleet:,}.")

    start = kept
    new_trains = 0
    if afresh:
        lowest_weight = min((design.operator_weight, *design.sweep_weights))  # which calls for the most trains
        new_trains = SLOTS_FOR_A_TRAIN * len(regular_trains(case, demand, routes, lowest_weight))
        notices += _unserved_section_notices(case, routes, track_flows(case, demand))
    elif kept is not None:
        start = _repaired(kept, constraints, run, notices)
    limits = SharedLimits(
        lines=lines,
        lengths=lengths,
        least_stops=constraints.service.least_stops,
        frequency=_frequency(case, before),
        prices_service=afresh or (start is not None and _lacks_service(start, before)),
    )
    problem = pose(
        case, demand, routes, start=start, before=before, own=constraints, limits=limits, afresh=afresh, room=new_trains
    )
    return DesignSetup(problem, before, notices)


def _frequency(case: Case, before: Schedule | None) -> Frequency:
    if before is not None:
        return frequency_of(before, before if before.published is None else before.published)
    return any_frequency(0) if case.rules.max_gap_s is None else unreferenced_frequency(case, 0)


def _lacks_service(start: Schedule, before: Schedule | None) -> bool:
    return not SERVICE_BREACHES.isdisjoint(new_conflicts(find_conflicts(start, start=before))["rule"].to_pylist())


def starting_from_published(case: Case) -> Case:
    """The published timetable stands in for a missing one."""
    if case.published is None or case.trains is None:
        return case
    if case.timetable is None:
        case = case.replace(timetable=case.published)
    if case.published_routes is None:
        # The plan may take published trains off, and their routes would go with them.
        case = case.replace(published_routes=case.trains.select(["train", "route", "direction", "stock", "bus"]))
    return case


def _repaired(schedule: Schedule, constraints: Constraints, run: Run, notices: list[str]) -> Schedule:
    """The schedule clear of conflicts, but perhaps for those that take more or fewer trains. Adds to `notices`."""
    conflicts = len(new_conflicts(find_conflicts(schedule, start=schedule, exchange=exchange)))
    if not conflicts:
        return schedule
    run.report("repairing")
    notices.append(f"The search began from the timetable with its {counted(conflicts, 'conflict')} repaired.")
    pools = constraints.pools
    if schedule.case.rules.max_gap_s is not None:
        with suppress(InfeasibleError):
            return repaired_for_passengers(schedule, _with_last_trains_kept(constraints, schedule), run, exchange)
    if pools.are_limited or len(constraints.frequency.first_reference):
        with suppress(InfeasibleError):
            return repaired_for_passengers(schedule, constraints, run, exchange)
        notices[-1] = "No shifts alone let the timetable keep its fleets and its service, so the plan may cost more."
        unlimited = pools._replace(most_sets=np.full_like(pools.most_sets, UNLIMITED_FLEET), max_fleet=UNLIMITED_FLEET)
        constraints = constraints._replace(pools=unlimited, frequency=any_frequency(len(schedule)))
    try:
        return repaired_for_passengers(schedule, constraints, run, exchange)
    except InfeasibleError as error:
        error.args = (f"{error} design.from_nothing sets this timetable aside.",)
        raise  # as it is, since it may say which rule blocked the repair


def _with_last_trains_kept(constraints: Constraints, schedule: Schedule) -> Constraints:
    """The last departure onto each track leaves no earlier. A gap closed from that side would strand passengers."""
    row = np.flatnonzero(schedule.stops & schedule.pickup)
    latest_first = row[np.argsort(-schedule.departure_s[row], kind="stable")]
    last = latest_first[occurrence(schedule.track[latest_first]) == 0]
    earliest_s = constraints.windows.earliest_s.copy()
    earliest_s[2 * last + 1] = np.maximum(earliest_s[2 * last + 1], schedule.departure_s[last])
    return constraints._replace(windows=constraints.windows._replace(earliest_s=earliest_s))


def with_vehicles(schedule: Schedule, notices: list[str]) -> Schedule:
    """The schedule with each train's vehicles and capacity filled in. Adds to `notices` if it lacked vehicles."""
    vehicles, capacity = sized(schedule)
    assumed = flags(schedule.details["vehicles"].is_null()) & ~schedule.bus
    if assumed.any():
        seats = capacity / vehicles
        notices.append(
            f"Assumed the lengths of {counted(int(assumed.sum()), 'train')}: {_range_text(vehicles[assumed])} vehicles "
            f"of {_range_text(seats[assumed])} places. Savings on vehicles are measured from that. "
            "The column vehicles of trains gives the real lengths."
        )
    columns = dict(zip(schedule.details.column_names, schedule.details.columns))
    return Schedule.of(schedule.case.replace(trains=columns | {"vehicles": vehicles, "capacity": capacity}))


def _range_text(values: np.ndarray) -> str:
    least = f"{values.min():,.0f}"
    most = f"{values.max():,.0f}"
    return least if least == most else f"{least} to {most}"


def _kept(before: Schedule | None, afresh: bool) -> Schedule | None:
    """The trains that planning begins with: from nothing, only the fixed ones."""
    if before is None or not afresh:
        return before
    case = before.case
    fixed = case.trains.filter(case.trains["fixed"])
    rows: pa.Table = case.timetable.filter(pc.is_in(case.timetable["train"], fixed["train"].combine_chunks()))
    return Schedule.of(case, rows) if len(rows) else None


def _unserved_section_notices(case: Case, routes: CandidateRoutes, flows: Floats) -> list[str]:
    """Of the sections that passengers need and no new train may use."""
    network = network_of(case)
    on_open_route = np.repeat(routes.table["open"], routes.table["length"])
    unserved = np.setdiff1d(np.flatnonzero(flows > 0), routes.rows["track"][on_open_route])
    if not len(unserved):
        return []
    as_written = np.unique(unserved // 2 * 2)  # the even track of each section
    names = [
        f"{network.names[network.track_from[track]]} - {network.names[network.track_to[track]]}" for track in as_written
    ]
    return [f"No route that joins two turnback stations, and can pay, runs over {listing(names)}."]
