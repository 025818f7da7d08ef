"""Give each passenger of a sample a *choice set*: the few journeys that could be the best after a move.

They are the best that leaves after the desired time and the best that leaves before it, the next best on either side,
the best on either side that is nearly possible, and the best way on after missing each connection of the very best.

A journey is a list of *steps*, each a pair of events. Its connections come first, as an arrival and a departure. Its
last step is its own first departure and last arrival.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.booking.perception import Perception, both_weights
from railcore.kernels.choice_sets.exits import AS_IT_IS, NEARLY, VIEWS, Exits, first_boarding_from
from railcore.kernels.choice_sets.labels import CHOICE, LABEL, LANES, BlockLabels, in_view
from railcore.kernels.choice_sets.rides import (
    BEST,
    JOURNEYS,
    MOST_RIDES,
    NEARLY_EARLY,
    NEARLY_LATE,
    NEXT_EARLY,
    NEXT_LATE,
    NO_RIDE,
    OTHER_SIDE,
    Rides,
    add_ride,
    best_from,
    follow_rides,
)
from railcore.kernels.delays.knock_on import DelayPrices
from railcore.kernels.delays.risk import write_risk
from railcore.kernels.runtime.jit import inlined, kernel
from railcore.kernels.runtime.lanes import filled, if_less, least, load, lowest_bit, only, store
from railcore.kernels.runtime.records import Records, prefetch, record
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
MOST_STEPS = MOST_RIDES  # in a choice set
BATCH = 32  # passengers, whose journeys are followed together
BOARDINGS_AHEAD = 32
# The pricing also takes each connection for a whole journey, and a train that passes for one that leaves at -NEVER.
# This toll is high enough that it still never wins.
CONNECTION_TOLL_S = 4 * NEVER
SEAT_TOLL_S = 8 * NEVER  # the same, for a connection that is made by staying seated

# `weight` is how many real passengers this one stands for. `cost_s` is what the best journey costs as the set is made.
PASSENGER = record(int32="origin lane first_step end_step", float32="desired_s weight cost_s stranded_s")
# `least_s` is a connection's change time. `toll_s` is a journey's fares, crowding and penalties for changing, or else
# `CONNECTION_TOLL_S` or `SEAT_TOLL_S`.
STEP = record(int32="earlier later", float32="least_s toll_s")


@by_reference
class ChoiceSets(NamedTuple):
    passenger: Records  # by block of destinations, and then by origin
    step: Records  # room for `MOST_STEPS` for each. A block's lie together, and memory that is not used costs nothing
    margin_s: float  # a journey that costs so much more than the best is not kept for its own sake
    unserved_s: float
    perception: Perception
    delays: DelayPrices
    risk: Records  # [step]; empty if delays are not planned for


@inlined
def _early_at(view: int, rank: int) -> int:
    """Where `labels.early` has the least `label - both weights * departure` of an origin's first so many boardings."""
    return 2 * (VIEWS * rank + view)


@inlined
def _label_origin(exits: Exits, labels: BlockLabels, origin: int) -> None:
    """Overwrite `labels.early`. A departure that a later one overtakes is left out."""
    first = exits.first_boarding[origin]
    never = filled(labels.waiting, NEVER)
    weights = both_weights(exits.perception)
    for view in range(VIEWS):
        early = never
        early_rank = filled(labels.waiting, 0.0)
        for rank in range(exits.first_boarding[origin + 1] - first):
            store(labels.early, _early_at(view, rank) + LABEL, early)
            store(labels.early, _early_at(view, rank) + CHOICE, early_rank)
            at = in_view(exits, view, first + rank)
            prefetch(labels.setting_out, LANES * (at + BOARDINGS_AHEAD))
            label = load(labels.setting_out, at) + only(labels.sets_out_later[at], never)
            label -= weights * exits.boarding_s[first + rank]
            early_rank = if_less(early, label, early_rank, rank)
            early = least(early, label)


@inlined
def _late_s(exits: Exits, labels: BlockLabels, passenger: Any, view: int, boarding: int) -> float:
    """The cost of the best journey that leaves with this boarding or later."""
    label = labels.setting_out[in_view(exits, view, boarding), passenger.lane]
    return label - np.float32(exits.perception.late_weight) * passenger.desired_s


@inlined
def _early(exits: Exits, labels: BlockLabels, passenger: Any, view: int, boarding: int) -> tuple[float, int]:
    """The cost and the first boarding of the best journey that leaves before this boarding."""
    first = exits.first_boarding[passenger.origin]
    at = _early_at(view, boarding - first)
    cost_s = labels.early[at + LABEL, passenger.lane] + np.float32(exits.perception.early_weight) * passenger.desired_s
    return cost_s, first + int(labels.early[at + CHOICE, passenger.lane])


@inlined
def _write_step(step: Any, earlier: int, later: int, least_s: float, toll_s: float) -> None:
    step.earlier = earlier
    step.later = later
    step.least_s = least_s
    step.toll_s = toll_s


@inlined
def _price_as_it_is(sets: ChoiceSets, passenger: Any, best_s: float) -> None:
    is_served = best_s < NEVER / 2
    passenger.cost_s = best_s if is_served else sets.unserved_s
    # One who has a journey has others too, though the set may lack them.
    passenger.stranded_s = max(sets.unserved_s, 2 * best_s) if is_served else sets.unserved_s


@inlined
def _add_first_rides(
    exits: Exits, labels: BlockLabels, sets: ChoiceSets, passenger: Any, journey: int, rides: Rides, count: int
) -> int:
    """Begin a passenger's journeys, which are numbered from `journey`, after `count` rides. Returns the new count.

    Each ride is written and then kept or not, since a branch could not be foreseen.
    """
    lane = passenger.lane
    following = first_boarding_from(exits, passenger.origin, passenger.desired_s)
    late_s = _late_s(exits, labels, passenger, AS_IT_IS, following)
    late = best_from(exits, labels.sets_out_later, lane, AS_IT_IS, following)
    early_s, early = _early(exits, labels, passenger, AS_IT_IS, following)
    best_s = min(late_s, early_s)
    _price_as_it_is(sets, passenger, best_s)
    most_s = min(best_s + sets.margin_s, NEVER / 2)

    add_ride(rides, count, journey + (BEST if late_s <= early_s else OTHER_SIDE), lane, AS_IT_IS, late, NO_RIDE)
    count += late_s < NEVER / 2
    add_ride(rides, count, journey + (OTHER_SIDE if late_s <= early_s else BEST), lane, AS_IT_IS, early, NO_RIDE)
    count += early_s < NEVER / 2

    if _late_s(exits, labels, passenger, NEARLY, following) < min(late_s, most_s):
        boarding = best_from(exits, labels.sets_out_later, lane, NEARLY, following)
        add_ride(rides, count, journey + NEARLY_LATE, lane, NEARLY, boarding, NO_RIDE)
        count += 1
    cost_s, boarding = _early(exits, labels, passenger, NEARLY, following)
    add_ride(rides, count, journey + NEARLY_EARLY, lane, NEARLY, boarding, NO_RIDE)
    count += cost_s < min(early_s, most_s)

    if late_s < most_s and _late_s(exits, labels, passenger, AS_IT_IS, late + 1) < most_s:
        boarding = best_from(exits, labels.sets_out_later, lane, AS_IT_IS, late + 1)
        add_ride(rides, count, journey + NEXT_LATE, lane, AS_IT_IS, boarding, NO_RIDE)
        count += 1
    cost_s, boarding = _early(exits, labels, passenger, AS_IT_IS, early)
    add_ride(rides, count, journey + NEXT_EARLY, lane, AS_IT_IS, boarding, NO_RIDE)
    return count + (cost_s < most_s)


@inlined
def _write_risk(sets: ChoiceSets, step: int, loss_s: float) -> None:
    own = sets.step[step]
    write_risk(sets.delays, own.earlier, own.later, min(loss_s, sets.unserved_s), sets.risk[step])


@inlined
def _write_set(rides: Rides, first_journey: int, sets: ChoiceSets, first_step: int) -> int:
    """Write those of a passenger's journeys that fit, from `first_step` on. Returns where they end."""
    steps = sets.step
    found = 0  # a bit for each kind of journey
    for kind in range(JOURNEYS):
        found |= (rides.last_ride[first_journey + kind] != NO_RIDE) << kind
    end_step = first_step
    while found:
        last = rides.ride[rides.last_ride[first_journey + lowest_bit(found)]]
        found &= found - 1
        last_step = end_step + last.changes
        if last_step >= first_step + MOST_STEPS:
            continue
        ride = last
        for step in range(last_step - 1, end_step - 1, -1):
            before = rides.ride[ride.before]
            toll_s = SEAT_TOLL_S if before.to_seat else CONNECTION_TOLL_S
            _write_step(steps[step], 2 * before.end_row, 2 * ride.row + 1, before.least_s, toll_s)
            if rides.notes_losses:
                _write_risk(sets, step, before.loss_s)
            ride = before
        _write_step(steps[last_step], 2 * ride.row + 1, 2 * last.end_row, 0.0, last.toll_s)
        if rides.notes_losses:
            _write_risk(sets, last_step, 0.0)
        end_step = last_step + 1
    return end_step


@kernel
def fill_sets(exits: Exits, labels: BlockLabels, rides: Rides, first: int, end: int, sets: ChoiceSets) -> None:
    """Overwrite the choice sets of the passengers from `first` to before `end`, once their block is labelled."""
    step = MOST_STEPS * first
    origin = -1
    for start in range(first, end, BATCH):
        batch = sets.passenger[start : min(start + BATCH, end)]
        count = 0
        for index in range(len(batch)):
            if batch[index].origin != origin:
                origin = batch[index].origin
                _label_origin(exits, labels, origin)
            count = _add_first_rides(exits, labels, sets, batch[index], JOURNEYS * index, rides, count)
        for journey in range(len(rides.last_ride)):
            rides.last_ride[journey] = NO_RIDE
        follow_rides(exits, labels, rides, count)
        for index in range(len(batch)):
            batch[index].first_step = step
            step = _write_set(rides, JOURNEYS * index, sets, step)
            batch[index].end_step = step


@kernel
def list_by_train(
    sets: ChoiceSets, first: int, end: int, train_of: Ints, last_listed: Ints, next_entry: Ints, listed: Ints
) -> None:
    """Write these passengers into `listed`, at `next_entry[train]` for each train in their sets, and advance that.

    With an empty `listed` they are only counted. `last_listed[train]` is scratch, with none of them in it at first.
    """
    for index in range(first, end):
        passenger = sets.passenger[index]
        for step in sets.step[passenger.first_step : passenger.end_step]:
            # A journey's last step has its first departure, and each connection one of the others.
            departure = step.earlier if step.earlier & 1 else step.later
            train = train_of[departure >> 1]
            next_entry[train] += last_listed[train] != index
            last_listed[train] = index
            if len(listed):
                listed[next_entry[train] - 1] = index
