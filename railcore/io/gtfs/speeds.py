"""How fast a train can be between two calls, by what the feed shows."""

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, ints
from railcore.model.schedule import Schedule

SHARE_OF_LEGS = 0.999  # the rest may have a misplaced station or a wrong time
TOP_OVER_MEAN = 1.1  # even the fastest leg is not run at top speed throughout
ROUNDING_S = 60  # a leg may take this much longer than its rounded times say


def least_runs_s(schedule: Schedule, timed: Flags, km: Floats, mode: Ints, loss_s: Ints) -> Ints:
    """[row] Its run at the top speed of its mode, with braking and starting; less if the leg's own time asks for that.

    A *leg* goes from a `timed` row to the next. `km` is that of each row's run, `mode[train]` numbers the modes, and
    `loss_s[train]` is what a stop costs.
    """
    runs = schedule.track >= 0
    call = np.flatnonzero(timed)
    leg = np.cumsum(timed) - 1  # [row] the call that it is, or follows
    leg_km = np.add.reduceat(km * runs, call)
    leg_s = np.roll(schedule.arrival_s[call], -1) - schedule.departure_s[call]
    leg_train = schedule.train[call]
    leg_loss_s = loss_s[leg_train] * (schedule.stops[call] * 1 + np.roll(schedule.stops[call], -1)) / 2
    km_per_s = leg_km / np.maximum(leg_s + ROUNDING_S - leg_loss_s, ROUNDING_S)
    top_km_per_s = np.zeros(schedule.trains)
    for one in np.unique(mode):
        shown = km_per_s[runs[call] & (mode[leg_train] == one)]
        top_km_per_s[mode == one] = TOP_OVER_MEAN * np.quantile(shown, SHARE_OF_LEGS)

    ends_at_calls = schedule.stops * 1 + np.roll(schedule.stops, -1)
    least_s = (km / top_km_per_s[schedule.train] + ends_at_calls * loss_s[schedule.train] / 2) * runs
    fitting = np.clip(leg_s / np.maximum(np.add.reduceat(least_s, call), 1), 0, 1)
    return ints(least_s * fitting[leg])
