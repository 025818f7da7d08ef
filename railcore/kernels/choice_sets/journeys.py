"""Give each passenger of a sample a *choice set*: the few journeys that could be the best after a move.

They are the best that leaves after the desired time and the best that leaves before it, the next best on either side,
the best on either side that is nearly possible, and the best way on after missing each connection of the very best.

A journey is a list of *steps*, each a pair of events. Its connections come first, as an arrival and a departure. Its
last step is its own first departure and last arrival.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import CHANGE_S, NEVER
from railcore.kernels.choice_sets.labels import (
    ARRIVES,
    AS_IT_IS,
    BOARDED,
    EXIT,
    NEARLY,
    VIEWS,
    WAITING,
    CallLegs,
    boarding_label,
    label_at,
    label_view,
)
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import filled, if_less, least, load, store
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
MOST_STEPS = 48  # in a choice set
MISSES_NONE = -1
EARLY, EARLY_RANK = range(2)  # the least `label - 2 * departure` of an origin's boardings so far, and which that is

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


@by_reference
class BlockLabels(NamedTuple):
    """One thread's scratch."""

    leg: Any  # [label_at + kind, lane]
    origin: Any  # [_early_at + EARLY or EARLY_RANK, lane]


@inlined
def _early_at(view: int, rank: int) -> int:
    """Where the labels of an origin's boardings before this rank begin."""
    return 2 * (VIEWS * rank + view)


@inlined
def _label_origin(legs: CallLegs, labels: BlockLabels, boardings: Ints) -> None:
    for view in range(VIEWS):
        early = filled(labels.leg, NEVER)
        early_rank = filled(labels.leg, 0.0)
        for rank in range(len(boardings) + 1):
            store(labels.origin, _early_at(view, rank) + EARLY, early)
            store(labels.origin, _early_at(view, rank) + EARLY_RANK, early_rank)
            if rank < len(boardings):
                leg = boardings[rank]
                label = boarding_label(legs, labels.leg, view, leg) - 2 * legs.leg[leg].departure_s
                early_rank = if_less(early, label, early_rank, rank)
                early = least(early, label)


@inlined
def _first_rank_from(legs: CallLegs, boardings: Ints, time_s: float) -> int:
    before = -1
    span = len(boardings) + 1
    while span > 1:
        half = span >> 1
        before += half * (legs.leg[boardings[before + half]].departure_s < time_s)
        span -= half
    return before + 1


@inlined
def _late(legs: CallLegs, labels: BlockLabels, passenger: Any, view: int, leg: int) -> tuple[float, int]:
    """The cost and the first leg of the best journey that leaves with this leg or later."""
    at = label_at(legs, view, leg)
    label = labels.leg[at + WAITING, passenger.lane]
    best = int(labels.leg[at + BOARDED, passenger.lane]) if label < NEVER / 2 else len(legs.leg) - 1
    return label - passenger.desired_s, best


@inlined
def _early(labels: BlockLabels, passenger: Any, view: int, rank: int) -> tuple[float, int]:
    """The cost and the rank of the best journey that leaves before this rank."""
    at = _early_at(view, rank)
    cost_s = labels.origin[at + EARLY, passenger.lane] + passenger.desired_s
    return cost_s, int(labels.origin[at + EARLY_RANK, passenger.lane])


@inlined
def _write_step(step: Any, earlier: int, later: int, least_s: float, toll_s: float) -> None:
    step.earlier = earlier
    step.later = later
    step.least_s = least_s
    step.toll_s = toll_s


@subkernel
def _add_journey(
    legs: CallLegs, labels: BlockLabels, sets: ChoiceSets, index: int, view: int, leg: int, missed: int
) -> int:
    """Add to a passenger's set the best journey from a leg, if there is one and it fits. Returns its connections.

    The connection numbered `missed` is let go, for the best departure after it.
    """
    passenger = sets.passenger[index]
    lane = passenger.lane
    first_row = legs.leg[leg].row
    toll_s = 0.0
    for step in range(passenger.end_step, passenger.first_step + MOST_STEPS):
        connections = step - passenger.end_step
        view = view if legs.leg[leg].boards else AS_IT_IS
        exit_ = legs.exit[int(labels.leg[label_at(legs, view, leg) + EXIT, lane])]
        toll_s += legs.paid_s[exit_.row] - legs.paid_s[legs.leg[leg].row]
        if exit_.leg == ARRIVES:
            _write_step(sets.step[step], 2 * first_row + 1, 2 * exit_.row, 0.0, toll_s + CHANGE_S * connections)
            passenger.end_step = step + 1
            return connections
        if exit_.lacks:
            view = AS_IT_IS
            leg = exit_.leg
        else:
            _, leg = _late(legs, labels, passenger, view, exit_.leg)
        if connections == missed:
            cost_s, leg = _late(legs, labels, passenger, view, legs.leg[leg].next_boarding)
            if cost_s > NEVER / 2:
                break
        _write_step(sets.step[step], 2 * exit_.row, 2 * legs.leg[leg].row + 1, exit_.change_s, NEVER)
    return 0


@inlined
def _fill_set(legs: CallLegs, labels: BlockLabels, sets: ChoiceSets, index: int, boardings: Ints) -> None:
    passenger = sets.passenger[index]
    rank = _first_rank_from(legs, boardings, passenger.desired_s)
    next_leg = boardings[rank] if rank < len(boardings) else len(legs.leg) - 1
    late_s, late_leg = _late(legs, labels, passenger, AS_IT_IS, next_leg)
    early_s, early_rank = _early(labels, passenger, AS_IT_IS, rank)
    best_s = min(late_s, early_s)
    is_served = best_s < NEVER / 2
    passenger.cost_s = best_s if is_served else sets.unserved_s
    # One who has a journey has others too, though the set may lack them.
    passenger.stranded_s = max(sets.unserved_s, 2 * best_s) if is_served else sets.unserved_s
    most_s = min(best_s + sets.margin_s, NEVER / 2)

    if is_served:
        best_leg = late_leg if late_s <= early_s else boardings[early_rank]
        connections = _add_journey(legs, labels, sets, index, AS_IT_IS, best_leg, MISSES_NONE)
        if max(late_s, early_s) < NEVER / 2:
            other_leg = boardings[early_rank] if late_s <= early_s else late_leg
            _add_journey(legs, labels, sets, index, AS_IT_IS, other_leg, MISSES_NONE)
        for missed in range(connections):
            _add_journey(legs, labels, sets, index, AS_IT_IS, best_leg, missed)

    cost_s, leg = _late(legs, labels, passenger, NEARLY, next_leg)
    if cost_s < min(late_s, most_s):
        _add_journey(legs, labels, sets, index, NEARLY, leg, MISSES_NONE)
    cost_s, nearly_rank = _early(labels, passenger, NEARLY, rank)
    if cost_s < min(early_s, most_s):
        _add_journey(legs, labels, sets, index, NEARLY, boardings[nearly_rank], MISSES_NONE)

    if late_s < most_s:
        cost_s, leg = _late(legs, labels, passenger, AS_IT_IS, legs.leg[late_leg].next_boarding)
        if cost_s < most_s:
            _add_journey(legs, labels, sets, index, AS_IT_IS, leg, MISSES_NONE)
    if early_s < most_s:
        cost_s, earlier_rank = _early(labels, passenger, AS_IT_IS, early_rank)
        if cost_s < most_s:
            _add_journey(legs, labels, sets, index, AS_IT_IS, boardings[earlier_rank], MISSES_NONE)


@kernel
def fill_sets(legs: CallLegs, destination: Any, first: int, end: int, labels: BlockLabels, sets: ChoiceSets) -> None:
    """Overwrite the choice sets of the passengers from `first` to before `end`, who go to `destination[1, lane]`."""
    for view in range(VIEWS):
        label_view(legs, load(destination, 0), view, labels.leg)
    step = MOST_STEPS * first
    origin = -1
    for index in range(first, end):
        passenger = sets.passenger[index]
        boardings = legs.boarding[legs.first_boarding[passenger.origin] : legs.first_boarding[passenger.origin + 1]]
        if passenger.origin != origin:
            origin = passenger.origin
            _label_origin(legs, labels, boardings)
        passenger.first_step = step
        passenger.end_step = step
        _fill_set(legs, labels, sets, index, boardings)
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
