"""From any case to one that has a period, lines, speed levels and transfers."""

from collections import defaultdict
from itertools import product

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, flags, floats, ints, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.demand import HOUR_S, Demand, spread_demand
from railcore.model.errors import InputError, listing
from railcore.operations.constraints import standards_of
from railcore.passengers.frequency import HourlyDemand
from railcore.planners.energy.routes import with_lines_of_routes
from railcore.planners.energy.traction import with_modelled_levels

PERIOD_STEP_S = 900  # between the starts of the periods among which the busiest is sought
DEFAULT_START_S = 8 * HOUR_S


def prepare(case: Case) -> tuple[Case, HourlyDemand]:
    """The completed case, with notices of what was assumed, and the passengers an hour in its period."""
    case = _with_untimed_demand_placed(case)
    options = case.parameters.energy
    demand, notices = spread_demand(case)
    if not len(demand.row):
        raise InputError("The demand has no passengers who go anywhere.")
    start_s = _busiest_start_s(case, demand) if options.period_start is None else options.period_start
    period = f"from {format_clock(start_s)} to {format_clock(start_s + options.period_s)}"
    _refuse_period_outside_day(case, start_s, period)
    in_period = _passengers_in_period(demand, start_s, options.period_s)
    if not in_period.any():
        raise InputError(f"Nobody travels {period}. Change energy.period_start.")
    if in_period.sum() < demand.passengers.sum() - 0.5:
        why = "; it is the busiest, and --at chooses another" if options.period_start is None else ""
        share = f"{in_period.sum():,.0f} of the {demand.passengers.sum():,.0f} passengers"
        notices.append(f"The period {period} has {share}{why}.")
    case = case.replace(settings={"energy.period_start": start_s}, notices=notices)
    if not case.speed_levels:
        if not case.timetable:
            raise InputError("energy needs lines and speed_levels, or a timetable, and the case has neither.")
        case = with_lines_of_routes(case, start_s)
    case = with_modelled_levels(case)
    if case.transfers is None:
        case = case.replace(transfers=_transfers_where_lines_meet(case))
    return case.replace(notices=_assumptions(case)), _hourly_pairs(demand, in_period, options.period_s)


def _hourly_pairs(demand: Demand, in_period: Floats, period_s: int) -> HourlyDemand:
    """The OD matrix of the period, given the passengers that each row of the demand has in it."""
    rows = np.flatnonzero(in_period > 0)
    origin, destination = demand.origin[rows], demand.destination[rows]
    _, first_row, pair = np.unique(pair_keys(origin, destination), return_index=True, return_inverse=True)
    hourly = np.bincount(pair, in_period[rows]) * HOUR_S / period_s
    return HourlyDemand(origin=ints(origin[first_row]), destination=ints(destination[first_row]), passengers=hourly)


def _refuse_period_outside_day(case: Case, start_s: int, period: str) -> None:
    standards = standards_of(case)
    starts_early = start_s < standards.day_start_s
    ends_late = start_s + case.parameters.energy.period_s > standards.last_departure_s
    if starts_early or ends_late:
        raise InputError(
            f"The period {period} does not lie between rules.day_start and rules.day_end. "
            "Change those, or energy.period_start and energy.period_s."
        )


def _with_untimed_demand_placed(case: Case) -> Case:
    """A metro whose case describes no longer day than the period has all its demand in that period."""
    options = case.parameters.energy
    standards = standards_of(case)
    start_s = options.period_start
    if start_s is None:
        start_s = DEFAULT_START_S if case.rules.day_start is None else standards.day_start_s
    day_s = standards.last_departure_s - standards.day_start_s
    has_longer_day = case.rules.day_end is not None and day_s > options.period_s
    has_timed_demand = case.demand["start_s"].null_count < len(case.demand)
    if case.profile or case.timetable or has_longer_day or has_timed_demand:
        return case
    profile = {"start_s": [start_s], "end_s": [start_s + options.period_s], "share": [1]}
    notice = f"The demand has no time of day, and was all put in the period from {format_clock(start_s)}."
    return case.replace(profile=profile, notices=[notice])


def _passengers_in_period(demand: Demand, start_s: int, period_s: int) -> Floats:
    """The passengers of each row who wish to leave in a period."""
    end_s = np.maximum(demand.end_s, demand.start_s + 1)
    overlap_s = np.minimum(end_s, start_s + period_s) - np.maximum(demand.start_s, start_s)
    return demand.passengers * np.maximum(overlap_s, 0) / (end_s - demand.start_s)


def _busiest_start_s(case: Case, demand: Demand) -> int:
    """The start of the period with most passengers; of equal ones, the last."""
    period_s = case.parameters.energy.period_s
    standards = standards_of(case)
    first_s = standards.day_start_s
    last_s = int(demand.end_s.max()) if case.rules.day_end is None else standards.last_departure_s - period_s
    # Rows with the same span of time are merged, as a demand has far fewer spans than rows.
    _, first_row, span = np.unique(pair_keys(demand.start_s, demand.end_s), return_index=True, return_inverse=True)
    merged = Demand(
        origin=demand.origin[first_row],
        destination=demand.destination[first_row],
        start_s=demand.start_s[first_row],
        end_s=demand.end_s[first_row],
        passengers=floats(np.bincount(span, demand.passengers)),
        row=demand.row[first_row],
    )
    starts = np.arange(first_s, max(first_s, last_s) + 1, PERIOD_STEP_S)
    passengers = np.array([_passengers_in_period(merged, int(start_s), period_s).sum() for start_s in starts])
    busiest = passengers >= passengers.max() * (1 - 1e-9)
    return int(starts[busiest][-1])


def _transfers_where_lines_meet(case: Case) -> pa.Table:
    """Between any two lines at a station, in its transfer time, and along each of the case's walks.

    A line that serves some stop in one direction only may also be left for its own other direction.
    """
    lines_at: dict[str, list[str]] = defaultdict(list)
    directions_at: dict[tuple[str, str], set[int | None]] = defaultdict(set)  # of each line and station
    for level in case.speed_levels.select(["line", "direction", "from", "to"]).to_pylist():
        for station in (level["from"], level["to"]):
            if level["line"] not in lines_at[station]:
                lines_at[station].append(level["line"])
            directions_at[level["line"], station].add(level["direction"])
    has_one_way_stop = {
        line for (line, _), directions in directions_at.items() if len(directions) == 1 and None not in directions
    }

    station_ids = network_of(case).ids.to_pylist()
    transfer_s = ints(case.stations["transfer_s"], missing=case.rules.transfer_s).tolist()
    walks = [(station, None, time_s) for station, time_s in zip(station_ids, transfer_s)]
    if case.walks:
        walks += [(walk["from"], walk["to"], walk["walk_s"]) for walk in case.walks.to_pylist()]
    rows = []
    for station, to_station, walk_s in walks:
        if to_station == station:
            continue
        for from_line, to_line in product(lines_at[station], lines_at[to_station or station]):
            if from_line != to_line or from_line in has_one_way_stop:
                rows.append((station, from_line, to_line, walk_s, to_station))
    names = ("station", "from_line", "to_line", "walk_s", "to_station")
    return pa.table({name: [row[column] for row in rows] for column, name in enumerate(names)})


def _assumptions(case: Case) -> list[str]:
    lines = case.lines
    notices = []

    def lacking(column: str) -> list[str]:
        return lines.filter(lines[column].is_null())["line"].to_pylist()

    if flags(case.speed_levels["modelled"]).any():
        notices.append("Energies are modelled, not measured: level track, no regeneration, the traction in [energy].")
    if names := lacking("train_mass_t"):
        notices.append(f"Trains on {listing(names)} are assumed to weigh {case.parameters.energy.train_mass_t:g} t.")
    if names := lacking("capacity"):
        notices.append(f"Trains on {listing(names)} have no capacity, and so room for everyone.")
    if names := lacking("base_headway_s"):
        notices.append(f"With no base_headway_s, the base plan runs {listing(names)} as often as the fleet allows.")
    return notices
