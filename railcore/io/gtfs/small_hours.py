"""Whether a wish to travel in the small hours belongs to the start of a case's day or to its end."""

import numpy as np

from railcore.io.gtfs.service_days import MORNING_S, has_window
from railcore.io.gtfs.trains import undated_ids
from railcore.model.arrays import Flags, Ints, pair_keys
from railcore.model.schedule import Schedule


def is_before_service(schedule: Schedule, origin: Ints, start_s: Ints, end_s: Ints) -> Flags:
    """[wish] It lies before 04:00 and the day's own first train, and no night train leaves its origin by then."""
    options = schedule.case.parameters.import_
    by_night = np.zeros(len(schedule), bool)
    if options.service_date is not None and not has_window(options):
        _, left_earlier = undated_ids(schedule.train_ids, options.service_date.toordinal())
        by_night = left_earlier[schedule.train]
    first_s = schedule.departure_s[~by_night].min(initial=MORNING_S)
    is_early = (start_s >= 0) & (start_s <= end_s) & (start_s < first_s) & (end_s <= first_s)
    if not by_night.any():
        return is_early
    boards = by_night & schedule.stops & schedule.pickup
    departures = np.sort(pair_keys(schedule.station[boards], schedule.departure_s[boards]))
    gone = np.searchsorted(departures, pair_keys(origin, np.maximum(start_s, 0)))
    by_then = np.searchsorted(departures, pair_keys(origin, np.full(len(origin), first_s)), side="right")
    return is_early & (by_then <= gone)
