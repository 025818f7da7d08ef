"""The best way on from every call to a block of destinations, in two *views* of the timetable.

`AS_IT_IS` has the journeys that can be made. `NEARLY` also has those that lack one thing which a move could give them:
a connection that is just missed, or a stop. What they lack is charged, so that the nearest misses come first.

Labels are those of `booking.scan`, in single precision. Each comes with the number of the choice that it is owed to,
so that a journey is read off in one step for each train.
"""

from typing import Any, NamedTuple

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.runtime.lanes import Lanes, if_equal, if_less, least, load, store
from railcore.kernels.runtime.records import Records, record
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
VIEWS = 2
AS_IT_IS, NEARLY = range(VIEWS)
KINDS = 4
RIDING, EXIT, WAITING, BOARDED = range(KINDS)  # a label and its exit; the least label from here on, and its leg
ARRIVES = -1  # the `leg` of an exit at the destination
MOST_NUMBERED = 2**24  # legs or exits: single precision holds so many whole numbers

# A train's run from one call to the next. Its exits are numbered from `first_exit`, where passengers arrive. The
# transfers follow, and from `first_lacking` on those that cannot be made. Its last exit is before the next leg's first.
LEG = record(
    int32="row onward next_boarding boards end_station first_exit first_lacking",
    float32="departure_s arrival_s toll_s lacking_s",
)
# A way off a train at the end of a leg, at `row`. A transfer leads to `leg` or, if it can be made, to any later one.
LEG_EXIT = record(int32="row leg change_s lacks", float32="charge_s")


@by_reference
class CallLegs(NamedTuple):
    """Legs by departure, and after them one that stands for none. They include aliases, as in `booking.legs`."""

    leg: Records
    exit: Records
    first_boarding: Ints  # [station + 1]
    boarding: Ints  # the legs that take passengers up if they stop, by station and departure
    paid_s: Floats  # [row]: the tolls of all earlier rows


@inlined
def label_at(legs: CallLegs, view: int, leg: int) -> int:
    """Where a leg's `KINDS` of label begin."""
    return KINDS * (view * len(legs.leg) + leg)


@inlined
def _better(label: Lanes, choice: Lanes, other_label: Lanes, other_choice: Lanes) -> tuple[Lanes, Lanes]:
    """Lane by lane, the lesser label with its choice. The first wins a tie."""
    return least(other_label, label), if_less(other_label, label, other_choice, choice)


@inlined
def _ride(legs: CallLegs, labels: Any, destinations: Lanes, view: int, leg: int) -> tuple[Lanes, Lanes]:
    """The label and the exit of a passenger on a leg."""
    own = legs.leg[leg]
    onward = label_at(legs, view, own.onward)
    label = load(labels, onward + RIDING)
    exit_ = load(labels, onward + EXIT)
    for number in range(own.first_exit + 1, own.first_lacking):
        transfer = legs.exit[number]
        by_transfer = load(labels, label_at(legs, view, transfer.leg) + WAITING) + transfer.charge_s
        label, exit_ = _better(label, exit_, by_transfer, number)
    if view == NEARLY:
        for number in range(own.first_lacking, legs.leg[leg + 1].first_exit):
            transfer = legs.exit[number]
            by_transfer = load(labels, label_at(legs, AS_IT_IS, transfer.leg) + RIDING) + transfer.charge_s
            label, exit_ = _better(label, exit_, by_transfer, number)
    arrival = legs.exit[own.first_exit]
    arrives_s = NEVER if arrival.lacks and view == AS_IT_IS else own.arrival_s + arrival.charge_s
    by_arriving = if_equal(destinations, own.end_station, arrives_s, NEVER)
    label, exit_ = _better(label, exit_, by_arriving, own.first_exit)
    return label + own.toll_s, exit_


@inlined
def boarding_label(legs: CallLegs, labels: Any, view: int, leg: int) -> Lanes:
    """The label of one who boards a leg. If its train does not stop, that is the one thing that a journey may lack."""
    own = legs.leg[leg]
    if own.boards:
        return load(labels, label_at(legs, view, leg) + RIDING)
    return load(labels, label_at(legs, AS_IT_IS, leg) + RIDING) + (own.lacking_s if view == NEARLY else NEVER)


@subkernel
def label_view(legs: CallLegs, destinations: Lanes, view: int, labels: Any) -> None:
    """Overwrite one view's labels, last leg first. `NEARLY` reads those of `AS_IT_IS`."""
    no_leg = len(legs.leg) - 1
    for kind in (RIDING, WAITING):
        store(labels, label_at(legs, view, no_leg) + kind, NEVER)
    for leg in range(no_leg - 1, -1, -1):
        here = label_at(legs, view, leg)
        label, exit_ = _ride(legs, labels, destinations, view, leg)
        store(labels, here + RIDING, label)
        store(labels, here + EXIT, exit_)
        later = label_at(legs, view, legs.leg[leg].next_boarding)
        boarding = boarding_label(legs, labels, view, leg)
        waiting, boarded = _better(boarding, leg, load(labels, later + WAITING), load(labels, later + BOARDED))
        store(labels, here + WAITING, waiting)
        store(labels, here + BOARDED, boarded)
