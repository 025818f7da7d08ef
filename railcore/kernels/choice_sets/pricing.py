"""What a sample of passengers pays under several timetables at once: each vector lane holds one.

A passenger takes the best journey of their choice set. That is the best of all for the timetable that the sets were
made for, and never better than the best of all for another. So a move is priced too dear rather than too cheap.

But a connection is all or nothing, so a small move sees none that a large one would make. The search therefore begins
by letting passengers make a connection that lacks some time, for a charge that rises from round to round.

Passengers choose by the timetable. If delays are planned for, they then pay the risk of the journey that they chose.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.booking.perception import Perception
from railcore.kernels.choice_sets.journeys import SEAT_TOLL_S, ChoiceSets
from railcore.kernels.delays.risk import risk_s
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.lanes import Lanes, filled, if_less, least, load, most, store
from railcore.kernels.runtime.records import prefetch
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True
PASSENGERS_AHEAD = 8  # whose steps are fetched from memory while this one is priced
STEPS_A_CACHE_LINE = 4
LINES_AHEAD = 4


@by_reference
class Riders(NamedTuple):
    """The passengers who have each train in their choice sets."""

    first: Ints  # [train + 1]
    passenger: Ints


@by_reference
class Trials(NamedTuple):
    """One thread's timetables."""

    time_s: Any  # [event, lane]. A train that passes arrives at NEVER and leaves at -NEVER
    cost_s: Any  # [1, lane]
    concerned: Ints  # scratch: passengers
    is_concerned: Flags  # [passenger]; none between two calls
    lack_weight: float  # what each second costs that a connection lacks; at NEVER it cannot be used


@inlined
def seen_by_passengers_s(time_s: Ints, stops: Flags, event: int) -> float:
    """The event's time as `Trials` holds it."""
    if stops[event >> 1]:
        return time_s[event]
    return -NEVER if event & 1 else NEVER


@inlined
def _journey_s(perception: Perception, departure_s: Lanes, arrival_s: Lanes, desired_s: float) -> Lanes:
    """What a journey costs but for its connections and tolls."""
    late_s = departure_s - desired_s
    return arrival_s - departure_s + most(late_s * perception.late_weight, late_s * -perception.early_weight)


@inlined
def _connection_s(perception: Perception, step: Any, slack_s: Lanes, lack_weight: float) -> Lanes:
    """What a connection adds to its journey's cost. One that lacks time is taken to last as long as it must."""
    cost_s = least(slack_s, 0.0) * -lack_weight
    if perception.transfer_weight != 1 and step.toll_s != SEAT_TOLL_S:
        cost_s += (most(slack_s, 0.0) + step.least_s) * (perception.transfer_weight - 1)
    return cost_s


@inlined
def _least_cost_s(sets: ChoiceSets, passenger: Any, trials: Trials) -> Lanes:
    """Each step is priced both as a connection and as a journey's last, since a branch could not be foreseen."""
    time_s = trials.time_s
    least_s = filled(time_s, NEVER)
    connections_s = risks_s = risk_taken_s = filled(time_s, 0.0)
    for index in range(passenger.first_step, passenger.end_step):
        step = sets.step[index]
        earlier_s = load(time_s, step.earlier)
        later_s = load(time_s, step.later)
        toll_s = filled(time_s, step.toll_s)
        journey_s = _journey_s(sets.perception, earlier_s, later_s, passenger.desired_s)
        journey_s += toll_s + connections_s
        slack_s = later_s - earlier_s - step.least_s
        if len(sets.risk):
            risk_taken_s = if_less(journey_s, least_s, risks_s, risk_taken_s)
            risks_s = if_less(toll_s, NEVER, 0.0, risks_s + risk_s(sets.risk[index], slack_s))
        least_s = least(least_s, journey_s)
        connections_s += _connection_s(sets.perception, step, slack_s, trials.lack_weight)
        connections_s = if_less(toll_s, NEVER, 0.0, connections_s)
    return if_less(least_s, NEVER / 2, least_s + risk_taken_s, passenger.stranded_s)


@inlined
def _list_concerned(riders: Riders, trains: Ints, trials: Trials) -> int:
    count = 0
    for train in trains:
        for passenger in riders.passenger[riders.first[train] : riders.first[train + 1]]:
            trials.concerned[count] = passenger
            count += not trials.is_concerned[passenger]
            trials.is_concerned[passenger] = True
    return count


@subkernel
def price_trials(sets: ChoiceSets, riders: Riders, trains: Ints, trials: Trials) -> int:
    """Overwrite `trials.cost_s`, for timetables that differ only in these trains. Returns how many steps it priced.

    Only the differences between lanes have a meaning.
    """
    count = _list_concerned(riders, trains, trials)
    cost_s = filled(trials.time_s, 0.0)
    steps = 0
    for index in range(count):
        prefetch(sets.passenger, trials.concerned[min(index + 2 * PASSENGERS_AHEAD, count - 1)])
        ahead = sets.passenger[trials.concerned[min(index + PASSENGERS_AHEAD, count - 1)]]
        for line in range(LINES_AHEAD):
            prefetch(sets.step, ahead.first_step + STEPS_A_CACHE_LINE * line)
            if len(sets.risk):
                prefetch(sets.risk, ahead.first_step + STEPS_A_CACHE_LINE * line)
        passenger = sets.passenger[trials.concerned[index]]
        trials.is_concerned[trials.concerned[index]] = False
        # Less the cost at the outset, so that the sum stays small enough for single precision.
        cost_s += (_least_cost_s(sets, passenger, trials) - passenger.cost_s) * passenger.weight
        steps += passenger.end_step - passenger.first_step
    store(trials.cost_s, 0, cost_s)
    return steps
