"""New trains that run as a published one does, and so may have its faster runs and its odd dwells.

Nothing records which train was copied. It is found from the times, so it is found again in a table that a user has
edited, and in a plan that has kept to its limits.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Ints, flags, ints
from railcore.model.clock import LAST_TIME_S

if TYPE_CHECKING:
    from railcore.model.schedule import Schedule


class OwnTimes(NamedTuple):
    """Of rows, in any shape."""

    pure_s: Any  # the run that leaves the row, less the supplements
    dwell_s: Any
    stops: Any


def model_rows(schedule: "Schedule", published: "Schedule", usual_run_s: Ints) -> Ints:
    """[row] Its published row, or that of the train which its own copies; else -1.

    A new train that breaks a rule on its own times copies the published train, of its type and on its way, that excuses
    the most of those breaches. `usual_run_s` are the pure runs of its type.
    """
    is_new = np.maximum.reduceat(schedule.published_row, schedule.origin_row) < 0
    rows = schedule.published_row.copy()
    everywhere = np.arange(len(schedule))
    usual = OwnTimes(pure_s=usual_run_s, dwell_s=0, stops=False)
    breaches = _breaches(
        schedule, everywhere, _own_times(schedule, everywhere, schedule.train, schedule), usual, usual_run_s
    )
    counts = np.add.reduceat(breaches, schedule.origin_row)
    for train in np.flatnonzero(is_new & (counts > 0) & ~schedule.bus).tolist():
        row = np.arange(*schedule.first_row[train : train + 2])
        theirs = _rows_on_the_same_way(schedule, train, published)
        own, models = _own_times(schedule, row, train, schedule), _own_times(published, theirs, train, schedule)
        left = _breaches(schedule, row, own, models, usual_run_s[row]).sum(axis=1)
        if len(left) and left.min() < counts[train]:
            rows[row] = theirs[left.argmin()]
    return ints(rows)


def _rows_on_the_same_way(schedule: "Schedule", train: int, published: "Schedule") -> Ints:
    """[published train, visit] One that has been taken out of `trains` has no known type, and comes last."""
    way = schedule.station[schedule.first_row[train] : schedule.first_row[train + 1]]
    may_be_alike = (published.type < 0) & schedule.case.rules.no_faster_than_published
    is_alike = (published.type == schedule.type[train]) | may_be_alike
    trains = np.flatnonzero(is_alike & (np.diff(published.first_row) == len(way)) & ~published.bus)
    trains = trains[np.argsort(may_be_alike[trains], kind="stable")]
    rows = published.origin_row[trains, None] + np.arange(len(way))
    return rows[(published.station[rows] == way).all(axis=1)]


def _own_times(timetable: "Schedule", row: Any, train: Any, schedule: "Schedule") -> OwnTimes:
    """Of the timetable's rows, with the supplements of the schedule's train."""
    onward = np.minimum(row + 1, len(timetable) - 1)
    stops = timetable.stops[row]
    supplements_s = stops * schedule.start_add_s[train] + timetable.stops[onward] * schedule.stop_add_s[train]
    return OwnTimes(
        pure_s=timetable.arrival_s[onward] - timetable.departure_s[row] - supplements_s,
        dwell_s=timetable.departure_s[row] - timetable.arrival_s[row],
        stops=stops,
    )


def _breaches(schedule: "Schedule", row: Any, own: OwnTimes, model: OwnTimes, usual_run_s: Ints) -> Ints:
    """How many rules on a train's own times each row breaks, and worse than the model does."""
    case = schedule.case
    rules = case.rules

    def at_station(column: str) -> Flags:
        return flags(case.stations[column])[schedule.station[row]]

    too_fast = (schedule.track[row] >= 0) & (own.pure_s < np.minimum(usual_run_s, model.pure_s))
    least_dwell_s = rules.min_dwell_s or 0
    least_s = np.where(
        model.stops, np.minimum(least_dwell_s, model.dwell_s), max(least_dwell_s, rules.new_stop_dwell_s or 0)
    )
    most_s = np.maximum(LAST_TIME_S if rules.max_dwell_s is None else rules.max_dwell_s, model.dwell_s)
    may_stand = own.stops | rules.allow_standing | at_station("loop")
    on_the_way = (
        own.stops & (own.dwell_s < least_s),
        own.dwell_s > most_s,
        ~may_stand & (own.dwell_s > np.where(model.stops, 0, model.dwell_s)),
        own.stops & ~at_station("public") & np.logical_not(model.stops),
    )
    return too_fast + schedule.intermediate[row] * sum(on_the_way)
