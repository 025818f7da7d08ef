"""Give each passenger of a sample a *choice set*: the few journeys that could be the best after a move.

They are the best that leaves after the desired time and the best that leaves before it, the next best on either side,
the best on either side that is nearly possible, and the best way on after missing each connection of the very best.

A journey is a list of *steps*, each a pair of events. Its connections come first, as an arrival and a departure. Its
last step is its own first departure and last arrival.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import CHANGE_S, NEVER
from railcore.kernels.choice_sets.exits import AS_IT_IS, NEARLY, VIEWS, Exits, first_boarding_from
from railcore.kernels.choice_sets.labels import CHOICE, LABEL, BlockLabels, in_view
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import filled, if_less, least, load, only, store
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
MOST_STEPS = 48  # in a choice set
MISSES_NONE = -1

# `weight` is how many real passengers this one stands for. `cost_s` is what the best journey costs as the set is made.
PASSENGER = record(int32="origin lane first_step end_step", float32="desired_s weight cost_s stranded_s")
# `least_s` is a connection's change time. `toll_s` is a journey's fares and crowding, and NEVER for a connection.
STEP = record(int32="earlier later", float32="least_s toll_s")


@by_reference
class ChoiceSets(NamedTuple):
    passenger: Records  # by block of destinations, and then by origin
    step: Records  # room for `MOST_STEPS` for each. A block's lie together, and memory that is not used costs nothing
    margin_s: float  # a journey that costs so much more than the best is not kept for its own sake
    unserved_s: float


@inlined
def _early_at(view: int, rank: int) -> int:
    """Where `labels.early` has the least `label - 2 * departure` of an origin's first so many boardings."""
    return 2 * (VIEWS * rank + view)


@inlined
def _label_origin(exits: Exits, labels: BlockLabels, origin: int) -> None:
    """Overwrite `labels.early`. A departure that a later one overtakes is left out."""
    first = exits.first_boarding[origin]
    never = filled(labels.waiting, NEVER)
    for view in range(VIEWS):
        early = never
        early_rank = filled(labels.waiting, 0.0)
        for rank in range(exits.first_boarding[origin + 1] - first):
            store(labels.early, _early_at(view, rank) + LABEL, early)
            store(labels.early, _early_at(view, rank) + CHOICE, early_rank)
            at = in_view(exits, view, first + rank)
            label = load(labels.waiting, at) + only(labels.lets_pass[at], never) - 2 * exits.boarding_s[first + rank]
            early_rank = if_less(early, label, early_rank, rank)
            early = least(early, label)


@inlined
def _late_s(exits: Exits, labels: BlockLabels, passenger: Any, view: int, boarding: int) -> float:
    """The cost of the best journey that leaves with this boarding or later."""
    return labels.waiting[in_view(exits, view, boarding), passenger.lane] - passenger.desired_s


@inlined
def _best_from(exits: Exits, labels: BlockLabels, lane: int, view: int, boarding: int) -> int:
    """The first boarding of that journey."""
    while labels.lets_pass[in_view(exits, view, boarding)] >> lane & 1:
        boarding += 1
    return boarding


@inlined
def _early(exits: Exits, labels: BlockLabels, passenger: Any, view: int, boarding: int) -> tuple[float, int]:
    """The cost and the first boarding of the best journey that leaves before this boarding."""
    first = exits.first_boarding[passenger.origin]
    at = _early_at(view, boarding - first)
    cost_s = labels.early[at + LABEL, passenger.lane] + passenger.desired_s
    return cost_s, first + int(labels.early[at + CHOICE, passenger.lane])


@inlined
def _write_step(step: Any, earlier: int, later: int, least_s: float, toll_s: float) -> None:
    step.earlier = earlier
    step.later = later
    step.least_s = least_s
    step.toll_s = toll_s


@subkernel
def _add_journey(
    exits: Exits, labels: BlockLabels, sets: ChoiceSets, index: int, view: int, boarding: int, missed: int
) -> int:
    """Add to a passenger's set the best journey from a boarding, if there is one and it fits. Returns its connections.

    The connection numbered `missed` is let go, for the best departure after it.
    """
    passenger = sets.passenger[index]
    lane = passenger.lane
    first_row = exits.boarding[boarding].row
    toll_s = 0.0
    for step in range(passenger.end_step, passenger.first_step + MOST_STEPS):
        connections = step - passenger.end_step
        start = exits.boarding[boarding]
        if view == NEARLY and start.passes:
            view = AS_IT_IS
        exit_ = exits.exit[start.first_exit + labels.exit[in_view(exits, view, boarding), lane]]
        toll_s += exit_.paid_s - start.paid_s
        if exit_.station == labels.destination[0, lane]:
            _write_step(sets.step[step], 2 * first_row + 1, 2 * exit_.row, 0.0, toll_s)
            passenger.end_step = step + 1
            return connections
        toll_s += min(exit_.charge_s, CHANGE_S)  # what a connection lacks is for the pricing to charge
        view = AS_IT_IS if exit_.is_missed else view
        boarding = _best_from(exits, labels, lane, view, exit_.boarding)
        if connections == missed:
            if _late_s(exits, labels, passenger, view, boarding + 1) > NEVER / 2:
                break
            boarding = _best_from(exits, labels, lane, view, boarding + 1)
        _write_step(sets.step[step], 2 * exit_.row, 2 * exits.boarding[boarding].row + 1, exit_.least_s, NEVER)
    return 0


@inlined
def _fill_set(exits: Exits, labels: BlockLabels, sets: ChoiceSets, index: int) -> None:
    passenger = sets.passenger[index]
    lane = passenger.lane
    following = first_boarding_from(exits, passenger.origin, passenger.desired_s)
    late_s = _late_s(exits, labels, passenger, AS_IT_IS, following)
    late = _best_from(exits, labels, lane, AS_IT_IS, following) if late_s < NEVER / 2 else following
    early_s, early = _early(exits, labels, passenger, AS_IT_IS, following)
    best_s = min(late_s, early_s)
    is_served = best_s < NEVER / 2
    passenger.cost_s = best_s if is_served else sets.unserved_s
    # One who has a journey has others too, though the set may lack them.
    passenger.stranded_s = max(sets.unserved_s, 2 * best_s) if is_served else sets.unserved_s
    most_s = min(best_s + sets.margin_s, NEVER / 2)

    if is_served:
        best, other = (late, early) if late_s <= early_s else (early, late)
        connections = _add_journey(exits, labels, sets, index, AS_IT_IS, best, MISSES_NONE)
        if max(late_s, early_s) < NEVER / 2:
            _add_journey(exits, labels, sets, index, AS_IT_IS, other, MISSES_NONE)
        for missed in range(connections):
            _add_journey(exits, labels, sets, index, AS_IT_IS, best, missed)

    if _late_s(exits, labels, passenger, NEARLY, following) < min(late_s, most_s):
        boarding = _best_from(exits, labels, lane, NEARLY, following)
        _add_journey(exits, labels, sets, index, NEARLY, boarding, MISSES_NONE)
    cost_s, boarding = _early(exits, labels, passenger, NEARLY, following)
    if cost_s < min(early_s, most_s):
        _add_journey(exits, labels, sets, index, NEARLY, boarding, MISSES_NONE)

    if late_s < most_s and _late_s(exits, labels, passenger, AS_IT_IS, late + 1) < most_s:
        boarding = _best_from(exits, labels, lane, AS_IT_IS, late + 1)
        _add_journey(exits, labels, sets, index, AS_IT_IS, boarding, MISSES_NONE)
    if early_s < most_s:
        cost_s, boarding = _early(exits, labels, passenger, AS_IT_IS, early)
        if cost_s < most_s:
            _add_journey(exits, labels, sets, index, AS_IT_IS, boarding, MISSES_NONE)


@kernel
def fill_sets(exits: Exits, labels: BlockLabels, first: int, end: int, sets: ChoiceSets) -> None:
    """Overwrite the choice sets of the passengers from `first` to before `end`, once their block is labelled."""
    step = MOST_STEPS * first
    origin = -1
    for index in range(first, end):
        passenger = sets.passenger[index]
        if passenger.origin != origin:
            origin = passenger.origin
            _label_origin(exits, labels, origin)
        passenger.first_step = step
        passenger.end_step = step
        _fill_set(exits, labels, sets, index)
        step = passenger.end_step


@kernel
def list_by_train(
    sets: ChoiceSets, first: int, end: int, train_of: Ints, last_listed: Ints, next_entry: Ints, listed: Ints
) -> None:
    """Write these passengers into `listed`, at `next_entry[train]` for each train in their sets, and advance that.

    With an empty `listed` they are only counted. `last_listed[train]` is scratch.
    """
    for train in range(len(last_listed)):
        last_listed[train] = -1
    for index in range(first, end):
        passenger = sets.passenger[index]
        for step in range(passenger.first_step, passenger.end_step):
            train = train_of[sets.step[step].later >> 1]
            if sets.step[step].toll_s < NEVER:  # each other train of the journey ends a connection
                train = train_of[sets.step[step].earlier >> 1]
            if last_listed[train] != index:
                last_listed[train] = index
                if len(listed):
                    listed[next_entry[train]] = index
                next_entry[train] += 1
