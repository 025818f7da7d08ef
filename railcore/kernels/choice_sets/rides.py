"""Follow many journeys through a block's labels at once, a ride at a time.

One journey is a chain of reads from all over memory, each waiting for the last. Here all journeys take their first
ride, then all their second, and so on, and what a ride will read is fetched while the others are followed.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import CHANGE_S, NEVER
from railcore.kernels.choice_sets.exits import AS_IT_IS, Exits
from railcore.kernels.choice_sets.labels import LANES, BlockLabels, in_view
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.records import Records, prefetch, record
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
MOST_RIDES = 48  # of a journey
MOST_FALLBACKS = 6  # the connections of a best journey, from its first, that have a way on for one who misses them
# A passenger's journeys, in the order in which they get room in the choice set.
BEST, OTHER_SIDE, FIRST_FALLBACK = range(3)
NEARLY_LATE, NEARLY_EARLY, NEXT_LATE, NEXT_EARLY, JOURNEYS = range(2 + MOST_FALLBACKS, 7 + MOST_FALLBACKS)
NO_RIDE = -1

# `journey` is `JOURNEYS * passenger` plus its kind. `before` is the journey's previous ride, of which there are
# `changes`. The other fields are known once the ride has been followed. `toll_s` is the journey's so far.
# `loss_s` is what missing the connection at its end would cost.
RIDE = record(
    int32="journey lane labels_view boarding before changes exit row end_row least_s to_seat", float32="toll_s loss_s"
)


@by_reference
class Rides(NamedTuple):
    """One thread's scratch, for a batch of passengers."""

    ride: Records  # room for `MOST_RIDES` of each journey
    last_ride: Ints  # [journey], or NO_RIDE if there is no such journey
    notes_losses: bool


@inlined
def best_from(exits: Exits, lets_pass: Any, lane: int, view: int, boarding: int) -> int:
    """The best of this boarding and the later ones of its class, by the labels' `lets_pass` or `sets_out_later`."""
    while lets_pass[in_view(exits, view, boarding)] >> lane & 1:
        boarding += 1
    return boarding


@inlined
def add_ride(rides: Rides, index: int, journey: int, lane: int, view: int, boarding: int, before: int) -> None:
    """Overwrite a ride, for `follow_rides`."""
    ride = rides.ride[index]
    ride.journey = journey
    ride.lane = lane
    ride.labels_view = view
    ride.boarding = boarding
    ride.before = before
    ride.toll_s = 0.0 if before == NO_RIDE else rides.ride[before].toll_s


@inlined
def _board(exits: Exits, labels: BlockLabels, rides: Rides, index: int, changes: int) -> None:
    ride = rides.ride[index]
    boarding = exits.boarding[ride.boarding]
    ride.labels_view = AS_IT_IS if boarding.passes else ride.labels_view
    ride.changes = changes
    ride.row = boarding.row
    ride.toll_s -= boarding.paid_s
    ride.exit = boarding.first_exit + labels.exit[in_view(exits, ride.labels_view, ride.boarding), ride.lane]
    prefetch(exits.exit, ride.exit)


@inlined
def _loss_s(exits: Exits, labels: BlockLabels, ride: Any, view: int, boarding: int) -> float:
    """How much worse than this boarding the best later one is, by any change at the ride's end."""
    first = ride.exit
    while first > 0 and exits.exit[first - 1].row == ride.end_row:
        first -= 1
    best_s = NEVER
    for index in range(first, exits.first_exit[len(exits.first_exit) - 1]):
        if exits.exit[index].row != ride.end_row:
            break
        later = exits.exit[index].boarding
        while exits.boarding_s[later] <= exits.boarding_s[boarding]:
            later += 1
        best_s = min(best_s, labels.waiting[later, ride.lane])
    return max(best_s - labels.waiting[in_view(exits, view, boarding), ride.lane], 0.0)


@inlined
def _alight(exits: Exits, labels: BlockLabels, rides: Rides, index: int, count: int) -> int:
    """End a ride, and add the journey's next one after the first `count`. Returns how many there are then."""
    ride = rides.ride[index]
    lane = ride.lane
    exit_ = exits.exit[ride.exit]
    ride.end_row = exit_.row
    ride.least_s = exit_.least_s
    ride.toll_s += exit_.paid_s
    if exit_.station == labels.destination[0, lane]:
        rides.last_ride[ride.journey] = index
        return count
    # How long a connection takes, and what it lacks, are for the pricing to charge.
    ride.to_seat = exit_.is_seat
    ride.toll_s += 0.0 if exit_.is_seat else CHANGE_S + exits.perception.transfer_penalty_s
    view = AS_IT_IS if exit_.is_missed else ride.labels_view
    boarding = best_from(exits, labels.lets_pass, lane, view, exit_.boarding)
    if rides.notes_losses:
        ride.loss_s = 0.0 if exit_.is_seat else _loss_s(exits, labels, ride, view, boarding)
    add_ride(rides, count, ride.journey, lane, view, boarding, index)
    count += 1
    if ride.journey % JOURNEYS == BEST and ride.changes < MOST_FALLBACKS:
        fallback = best_from(exits, labels.lets_pass, lane, AS_IT_IS, boarding + 1)
        add_ride(rides, count, ride.journey + FIRST_FALLBACK + ride.changes, lane, AS_IT_IS, fallback, index)
        count += labels.waiting[fallback, lane] < NEVER / 2
    return count


@subkernel
def follow_rides(exits: Exits, labels: BlockLabels, rides: Rides, count: int) -> None:
    """Follow so many first rides to their destinations, and set `last_ride` of each journey that gets there."""
    first = 0
    for changes in range(MOST_RIDES):
        end = count
        for ride in rides.ride[first:end]:
            prefetch(exits.boarding, ride.boarding)
            prefetch(labels.exit, LANES * in_view(exits, ride.labels_view, ride.boarding))
        for index in range(first, end):
            _board(exits, labels, rides, index, changes)
        for index in range(first, end):
            count = _alight(exits, labels, rides, index, count)
        first = end
