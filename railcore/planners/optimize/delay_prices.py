"""From a simulation of one timetable, what the search charges for delay in the timetables near it."""

import numpy as np

from railcore.kernels.delays.knock_on import EVENT, FOREVER_S, NO_ROW, NO_TRAIN, WAIT, DelayPrices, KnockOn
from railcore.kernels.delays.spread import LATE_S, LATE_SQUARED
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Floats, ints, offsets, pair_keys, split_pair_keys, stable_order
from railcore.operations.editable import no_trains
from railcore.operations.events import event_times
from railcore.operations.waits import HEADWAY, HELD, MEET, STATION_TRACK, TURNAROUND
from railcore.passengers.delays.simulation import Simulation
from railcore.planners.optimize.outlook import Outlook

REALISED_SHARE = 0.6  # of a first-order price: one delay reaches a train by several ways, and is counted on each
LEAST_SCALE_S = 1.0
NO_PRICES = DelayPrices(
    event=np.empty(0, EVENT),
    wait=np.empty(0, WAIT),
    first_waiting=ints([0]),
    waiting=ints([]),
    depots=0,
    alone_weight=0.0,
    trust=1.0,
)


def delay_prices(outlook: Outlook, credited_s: Floats) -> DelayPrices:
    """`credited_s[event]` is the most slack before it that counts as time to recover."""
    simulation = outlook.together
    schedule = simulation.days.schedule
    waits = simulation.days.spreading.waits
    # The kernel finds the trains ahead by itself, but for those on a line that only works have made single.
    is_found = np.isin(waits.kind, (HEADWAY, TURNAROUND)) | ((waits.kind == MEET) & schedule.single[waits.head // 2])
    listed = np.flatnonzero(~is_found)
    tail, head, slack_s, kind = waits.take(listed[stable_order(waits.head[listed])])
    time_s = event_times(schedule)
    wait = np.empty(len(tail), WAIT)
    wait["tail"] = tail
    wait["least_s"] = time_s[head] - time_s[tail] - slack_s
    wait["reverses"] = kind == STATION_TRACK
    wait["most_s"] = np.where(kind == HELD, simulation.days.delays.hold_s, FOREVER_S)

    event = _events(outlook, credited_s)
    first_wait = offsets(np.bincount(head, minlength=len(event)))
    event["first_wait"], event["end_wait"] = first_wait[:-1], first_wait[1:]
    awaited, waiting = split_pair_keys(np.unique(pair_keys(schedule.train[tail // 2], schedule.train[head // 2])))
    first_waiting = offsets(np.bincount(awaited, minlength=schedule.trains))
    return DelayPrices(
        event=event,
        wait=wait,
        first_waiting=first_waiting,
        waiting=waiting,
        depots=len(simulation.days.constraints.pools.depot_key),
        alone_weight=float(outlook.alone_weight),
        trust=float(outlook.trust),
    )


def _tails(simulation: Simulation) -> tuple[Floats, Floats]:
    """[event] Its mean delay, and the decay of an exponential tail that has the same mean square."""
    late_s = simulation.tally[:, LATE_S]
    scale_s = np.divide(simulation.tally[:, LATE_SQUARED], 2 * late_s, out=np.zeros(len(late_s)), where=late_s > 0)
    return late_s, 1 / np.maximum(scale_s, LEAST_SCALE_S)


def _events(outlook: Outlook, credited_s: Floats) -> Records:
    """But for their waits."""
    spreading = outlook.together.days.spreading
    event = np.empty(len(credited_s), EVENT)
    event["late_s"], event["decay"] = _tails(outlook.together)
    event["alone_s"], event["alone_decay"] = _tails(outlook.alone)
    event["exposure"] = REALISED_SHARE * outlook.trust * outlook.together.exposure
    event["mean_s"] = spreading.own["mean_s"]
    event["recovery_s"] = spreading.own["slack_s"] - spreading.timetabled_slack_s
    event["credited_s"] = credited_s
    return event


def credited_slack_s(start: Simulation) -> Floats:
    """[event] Under `optimize.recovery_time` any, and else what the start has."""
    schedule = start.days.schedule
    parameters = schedule.case.parameters
    adds_time = parameters.optimize.recovery_time
    if adds_time is None:
        adds_time = parameters.delays.run_percent > 0
    credited_s = np.full(2 * len(schedule), FOREVER_S) if adds_time else start.days.spreading.timetabled_slack_s.copy()
    credited_s[2 * schedule.origin_row] = credited_s[2 * schedule.origin_row + 1] = 0
    credited_s[2 * schedule.final_row + 1] = 0
    return credited_s


def knock_on_of(prices: DelayPrices) -> KnockOn:
    """For a kernel to begin with `price_every_train`."""
    trains = len(prices.first_waiting) - 1
    return KnockOn(
        prices=prices,
        cost_s=np.zeros(trains),
        behind=np.full((len(prices.event) // 2, 2), NO_ROW, np.int32),
        comes_from=np.full((2, trains), NO_TRAIN, np.int32),
        rostered_in=np.zeros(prices.depots, np.int64),
        concerned=no_trains(trains),
        passed_s=np.zeros(trains),
        passed_in=np.zeros(trains, np.int64),
        walks=np.zeros(1, np.int64),
        rows=np.zeros(1, np.int64),
    )
