"""From any case to one that has a period, lines, speed levels and transfers."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, flags, ints
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.demand import HOUR_S, Demand, spread_demand
from railcore.model.errors import InputError, listing
from railcore.passengers.frequency import Pairs
from railcore.planners.energy.routes import with_lines_of_routes
from railcore.planners.energy.traction import with_modelled_levels

PERIOD_STEP_S = 900


def prepare(case: Case) -> tuple[Case, Pairs]:
    """The completed case, with notices of what was assumed, and the passengers an hour in its period."""
    case = _with_untimed_demand_placed(case)
    options, (demand, notices) = case.parameters.energy, spread_demand(case)
    if not len(demand.row):
        raise InputError("The demand has no passengers who go anywhere.")
    start_s = _busiest_start_s(case, demand) if options.period_start is None else options.period_start
    period = f"from {format_clock(start_s)} to {format_clock(start_s + options.period_s)}"
    _refuse_period_outside_day(case, start_s, period)
    inside = _within(demand, start_s, options.period_s)
    if not inside.any():
        raise InputError(f"Nobody travels {period}. Change energy.period_start.")
    if inside.sum() < demand.passengers.sum() - 0.5:
        why = "; it is the busiest, and --at chooses another" if options.period_start is None else ""
        share = f"{inside.sum():,.0f} of the {demand.passengers.sum():,.0f} passengers"
        notices.append(f"The period {period} has {share}{why}.")
    case = case.replace(settings={"energy.period_start": start_s}, notices=notices)
    if not case.speed_levels:
        if not case.timetable:
            raise InputError("energy needs lines and speed_levels, or a timetable, and the case has neither.")
        case = with_lines_of_routes(case, start_s)
    case = with_modelled_levels(case)
    if case.transfers is None:
        case = case.replace(transfers=_transfers_where_lines_meet(case))

    stations = np.int64(len(case.stations))
    pairs, pair = np.unique((demand.origin * stations + demand.destination)[inside > 0], return_inverse=True)
    hourly = np.bincount(pair, inside[inside > 0]) * HOUR_S / options.period_s
    return case.replace(notices=_assumptions(case)), Pairs(ints(pairs // stations), ints(pairs % stations), hourly)


def _refuse_period_outside_day(case: Case, start_s: int, period: str) -> None:
    first_s, last_s = case.rules.day_start, case.rules.day_end
    if start_s < (first_s or 0) or (last_s is not None and start_s + case.parameters.energy.period_s > last_s):
        raise InputError(
            f"The period {period} does not lie between rules.day_start and rules.day_end. "
            "Change those, or energy.period_start and energy.period_s."
        )


def _with_untimed_demand_placed(case: Case) -> Case:
    """A metro whose case describes no longer day than the period has all its demand in that period."""
    options, rules = case.parameters.energy, case.rules
    start_s = next(time_s for time_s in (options.period_start, rules.day_start, 8 * HOUR_S) if time_s is not None)
    whole_day = rules.day_end is not None and rules.day_end - (rules.day_start or 0) > options.period_s
    if case.profile or case.timetable or whole_day or case.demand["start_s"].null_count < len(case.demand):
        return case
    profile = {"start_s": [start_s], "end_s": [start_s + options.period_s], "share": [1]}
    notice = f"The demand has no time of day, and was all put in the period from {format_clock(start_s)}."
    return case.replace(profile=profile, notices=[notice])


def _within(demand: Demand, start_s: int, period_s: int) -> Floats:
    """The passengers of each row who wish to leave in a period."""
    end_s = np.maximum(demand.end_s, demand.start_s + 1)
    overlap_s = np.minimum(end_s, start_s + period_s) - np.maximum(demand.start_s, start_s)
    return demand.passengers * np.maximum(overlap_s, 0) / (end_s - demand.start_s)


def _busiest_start_s(case: Case, demand: Demand) -> int:
    """The start of the period with most passengers; of equal ones, the last."""
    period_s, rules = case.parameters.energy.period_s, case.rules
    first_s = rules.day_start or 0
    last_s = int(demand.end_s.max()) if rules.day_end is None else rules.day_end - period_s
    _, row, span = np.unique(demand.start_s.astype(np.int64) << 32 | demand.end_s, True, True)
    merged = Demand._make(part[row] for part in demand)
    merged.passengers[:] = np.bincount(span, demand.passengers)
    starts = np.arange(first_s, max(first_s, last_s) + 1, PERIOD_STEP_S)
    passengers = np.array([_within(merged, int(start_s), period_s).sum() for start_s in starts])
    return int(starts[np.flatnonzero(passengers >= passengers.max() * (1 - 1e-9))[-1]])


def _transfers_where_lines_meet(case: Case) -> pa.Table:
    """Between any two lines at a station, in its transfer time, and along each of the case's walks.

    A line that serves some stop in one direction only may also be left for its own other direction.
    """
    lines: dict[str, dict[str, None]] = {}
    served: dict[tuple[str, str], set[int | None]] = {}
    for row in case.speed_levels.select(["line", "direction", "from", "to"]).to_pylist():
        for end in ("from", "to"):
            lines.setdefault(row[end], {})[row["line"]] = None
            served.setdefault((row["line"], row[end]), set()).add(row["direction"])
    one_sided = {line for (line, _), directions in served.items() if len(directions) == 1 and None not in directions}
    ids, times_s = network_of(case).ids.to_pylist(), ints(case.stations["transfer_s"], missing=case.rules.transfer_s)
    ways: list[Any] = [(station, None, time_s) for station, time_s in zip(ids, times_s.tolist())]
    if case.walks:
        ways += [(walk["from"], walk["to"], walk["walk_s"]) for walk in case.walks.to_pylist()]
    rows = [
        (station, left, boarded, walk_s, other)
        for station, other, walk_s in ways
        for left in lines.get(station, ())
        for boarded in lines.get(other or station, ())
        if (left != boarded or left in one_sided) and other != station
    ]
    names = ("station", "from_line", "to_line", "walk_s", "to_station")
    return pa.table({name: [row[column] for row in rows] for column, name in enumerate(names)})


def _assumptions(case: Case) -> list[str]:
    lines, notices = case.lines, []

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
