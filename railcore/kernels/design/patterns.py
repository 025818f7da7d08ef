"""Patterns among trains that come and go.

A pattern changes its route as one. It may lose trains, and the others keep their places in it. A train that has been
taken off stays in its ring until no train of the ring runs. Only then is its slot vacant.
"""

from railcore.kernels.design.plan import ServicePlan
from railcore.kernels.runtime.jit import inlined, subkernel
from railcore.kernels.timetable.constraints import Constraints, events_of, final_arrival, origin_departure
from railcore.kernels.timetable.editable import EditableTimetable


@inlined
def is_vacant(timetable: EditableTimetable, slot: int) -> bool:
    other = slot
    while not (timetable.now.vehicles[other] or timetable.changed.holds[other]):
        other = timetable.constraints.ties.next_train[other]
        if other == slot:
            return True
    return False


@inlined
def untie(constraints: Constraints, slot: int) -> None:
    """Overwrite the ties of a vacant slot's ring, so that each of its slots stands alone."""
    ties = constraints.ties
    while ties.next_train[slot] != slot:
        for event in events_of(constraints.trains, slot):
            ties.next_event[event] = event
        following = ties.next_train[slot]
        ties.group[slot] = ties.next_train[slot] = slot
        slot = following


@subkernel
def tie(constraints: Constraints, slot: int, first: int, later_s: int) -> None:
    """Overwrite the ties, so that a new train moves with the first of its pattern, and runs so much later."""
    ties = constraints.ties
    ties.group[slot] = first
    ties.next_train[slot] = ties.next_train[first]
    ties.next_train[first] = slot
    apart = origin_departure(constraints.trains, slot) - origin_departure(constraints.trains, first)
    for event in range(origin_departure(constraints.trains, first), final_arrival(constraints.trains, first) + 1):
        ties.next_event[event + apart] = ties.next_event[event]
        ties.next_event[event] = event + apart
        ties.offset_s[event] = 0
        ties.offset_s[event + apart] = later_s


@inlined
def runs_in_pattern_of(plan: ServicePlan, other: int, slot: int) -> bool:
    return plan.timetable.now.vehicles[other] > 0 and plan.trains[other].pattern == plan.trains[slot].pattern
