"""Why a timetable cannot be repaired, in a planner's words."""

from collections import Counter

import numpy as np

from railcore.kernels.timetable.repair import RepairState
from railcore.model.arrays import Ints
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InfeasibleError, listing
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints, gap_limits_s


def why_unfit(schedule: Schedule, state: RepairState, train: int) -> str:
    """For a train that cannot keep its own limits."""
    constraints = state.timetable.constraints
    name = schedule.train_ids[train]
    if constraints.trains.fixed[train]:
        return f"Train {name} may not be changed, but breaks a rule by itself. `check` says which."
    events = slice(2 * schedule.first_row[train], 2 * schedule.first_row[train + 1])
    least_s, most_s = state.least_gap_s[events][:-1], state.most_gap_s[events][:-1]
    too_long = np.flatnonzero(least_s > most_s)
    if len(too_long):
        gap = too_long[0]
        where = network_of(schedule.case).names[schedule.station[schedule.first_row[train] + gap // 2]]
        return f"Train {name} must stop at {where} for {least_s[gap]} s, but may for only {most_s[gap]} s."
    along_s = np.append(0, np.cumsum(least_s))
    earliest_s = (constraints.windows.earliest_s[events] - along_s).max()
    latest_s = (constraints.windows.latest_s[events] - along_s).min()
    causes = ["the day", "its window", "its allowed shift"]
    if schedule.case.rules.keep_first_and_last:
        causes.append("rules.keep_first_and_last")
    return (
        f"Train {name} takes {along_s[-1] / 60:,.1f} minutes, so {listing(causes)} have it "
        f"leave no earlier than {format_clock(earliest_s)} but no later than {format_clock(latest_s)}."
    )


def why_blocked(schedule: Schedule, rows: Ints, blockers: Counter[int]) -> str:
    """For the two rows of a conflict that no order cleared. `blockers` counts how often each train was in the way."""
    names = schedule.train_ids.to_pylist()
    one, other = schedule.train[rows].tolist()
    where = network_of(schedule.case).names[schedule.station[rows[1]]]
    others = [names[train] for train, _ in blockers.most_common() if train not in (one, other)]
    hemmed_in = f", hemmed in by {listing(others)}" if others else ""
    return (
        f"Trains {names[one]} and {names[other]} block each other at {where} near "
        f"{format_clock(schedule.departure_s[rows[1]])}{hemmed_in}. No order that was tried fits their limits: widen "
        "the day or their windows, allow a larger shift, or free a fixed train."
    )


def refuse_overfull_tracks(schedule: Schedule, constraints: Constraints) -> None:
    """Prove, where counting can, that a track has more trains than fit between their first and last chance."""
    network = network_of(schedule.case)
    occupations = constraints.occupations
    earliest_s, latest_s = _possible_times_s(schedule, constraints)
    # Published trains may be closer than a headway, and a train may follow itself.
    counts = (schedule.track >= 0) & (schedule.published_row < 0) & (schedule.visit == 0)
    for side, headway_s in ((1, occupations.departure_headway_s), (2, occupations.arrival_headway_s)):
        for track in np.flatnonzero(np.bincount(schedule.track[counts]) > 1):
            row = np.flatnonzero(counts & (schedule.track == track))
            opens_s, closes_s = earliest_s[2 * row + side].min(), latest_s[2 * row + side].max()
            if 0 <= closes_s - opens_s < (len(row) - 1) * headway_s:
                raise InfeasibleError(
                    f"{len(row)} trains must run from {network.names[network.track_from[track]]} to "
                    f"{network.names[network.track_to[track]]} between {format_clock(opens_s)} and "
                    f"{format_clock(closes_s)}, but at a headway of {headway_s} s the line takes "
                    f"{(closes_s - opens_s) // headway_s + 1}. They are "
                    f"{listing(schedule.train_ids.take(schedule.train[row]).to_pylist())}. Run fewer trains, lengthen "
                    "the day or shorten the headway."
                )


def _possible_times_s(schedule: Schedule, constraints: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """[event] The earliest and latest that the windows at its train's ends allow, at the least runs and dwells."""
    least_s = gap_limits_s(constraints, schedule.stops)[0].astype(np.int64)
    along_s = np.cumsum(least_s) - least_s
    opens_s = constraints.windows.earliest_s - along_s
    closes_s = constraints.windows.latest_s - along_s
    train_opens_s = np.maximum(opens_s[2 * schedule.origin_row], opens_s[2 * schedule.origin_row + 1])
    train_closes_s = closes_s[2 * schedule.final_row + 1]
    train = np.repeat(schedule.train, 2)
    return along_s + train_opens_s[train], along_s + train_closes_s[train]
