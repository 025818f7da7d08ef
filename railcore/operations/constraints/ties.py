"""Patterns and coupled portions as rings of events that move as one, and separations as arcs."""

import numpy as np

from railcore.kernels.timetable.constraints import UNPUBLISHED, Ties, TrainRows
from railcore.model.arrays import Flags, Ints, components, floats, ints, offsets, ranges
from railcore.model.linking import UNLIMITED_S, EventPairs, Stretches
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times, event_times_in


def no_ties(trains: int, rows: int) -> Ties:
    return Ties(
        group=ints(np.arange(trains)),
        next_train=ints(np.arange(trains)),
        next_event=ints(np.arange(2 * rows)),
        offset_s=np.zeros(2 * rows, np.int32),
        first_separation=np.zeros(trains + 1, np.int32),
        tail=ints([]),
        head=ints([]),
        least_s=ints([]),
        cost_s=floats([]),
    )


def ties_of(schedule: Schedule, start: Schedule | None) -> Ties:
    ties = _with_separations(no_ties(schedule.trains, len(schedule)), schedule)
    linking = schedule.linking
    tied = Stretches(*(np.append(*sides) for sides in zip(linking.patterns, linking.coupled)))
    if not len(tied.row):
        return ties
    count = 2 * tied.rows - 2  # from the departure with which a stretch begins to the arrival with which it ends
    ring = components(2 * len(schedule), ranges(2 * tied.row + 1, count), ranges(2 * tied.other + 1, count))
    group = components(schedule.trains, schedule.train[tied.row], schedule.train[tied.other])
    return ties._replace(
        group=group, next_train=_rings(group), next_event=_rings(ring), offset_s=_offsets_s(schedule, start, group)
    )


def is_in_group(ties: Ties) -> Flags:
    """[train] It moves with another."""
    return ties.next_train != np.arange(len(ties.group))


def is_tied(ties: Ties) -> Flags:
    """[train] It moves with another, or a separation names it."""
    return is_in_group(ties) | (np.diff(ties.first_separation) > 0)


def in_any_of_group(ties: Ties, chosen: Flags) -> Flags:
    """[train] It, or a train that moves with it, is chosen."""
    return np.bincount(ties.group, chosen, len(chosen))[ties.group] > 0


def ring_of(ties: Ties) -> Ints:
    """[event] The lowest event of its ring."""
    return components(len(ties.next_event), np.arange(len(ties.next_event)), ties.next_event)


def with_tied_stops(trains: TrainRows, ties: Ties, schedule: Schedule) -> TrainRows:
    """Tied rows may stop, or pass, only if all of them may. If they differ now, each stays as it is."""
    row = np.flatnonzero(ties.next_event[1::2] != 2 * np.arange(len(schedule)) + 1)
    if not len(row):
        return trains
    ring = ring_of(ties)[2 * row + 1]

    def any_in_ring(chosen: Flags) -> Flags:
        return np.bincount(ring, chosen[row])[ring] > 0

    stays = any_in_ring(~schedule.intermediate) | (any_in_ring(schedule.stops) & any_in_ring(~schedule.stops))
    may_stop, may_pass = trains.may_stop.copy(), trains.may_pass.copy()
    may_stop[row] = np.where(stays, schedule.stops[row] & may_stop[row], ~any_in_ring(~trains.may_stop))
    may_pass[row] = np.where(stays, ~schedule.stops[row] & may_pass[row], ~any_in_ring(~trains.may_pass))
    return trains._replace(may_stop=may_stop, may_pass=may_pass)


def _rings(component: Ints) -> Ints:
    """For each item the next of its component, and for the last the first."""
    in_order = np.argsort(component, kind="stable")
    following = np.roll(in_order, -1)
    is_last = np.diff(component[in_order], append=-1) != 0
    ring = np.empty(len(component), np.int32)
    ring[in_order] = np.where(is_last, component[in_order], following)
    return ring


def _offsets_s(schedule: Schedule, start: Schedule | None, group: Ints) -> Ints:
    """A group that was published keeps just that relation, with any breach. Another keeps its spacing."""
    train = np.repeat(schedule.train, 2)
    offset_s = _spacings_s(schedule, start, group)[train]
    if schedule.published is None:
        return offset_s
    was_s = event_times_in(schedule.published, schedule)
    cannot_inherit = np.bincount(train, was_s == UNPUBLISHED) > 0
    for rule, stretches in (("pattern", schedule.linking.patterns), ("coupled", schedule.linking.coupled)):
        cannot_inherit[schedule.train[stretches.row]] |= rule in schedule.case.rules.enforced
    return ints(np.where(np.bincount(group, cannot_inherit)[group][train] > 0, offset_s, was_s))


def _spacings_s(schedule: Schedule, start: Schedule | None, group: Ints) -> Ints:
    """[train] How much later it runs than the first of its group: as published, or else as at the start."""
    pattern, coupled = schedule.linking.patterns, schedule.linking.coupled
    first, other = 2 * pattern.row + 1, 2 * pattern.other + 1
    own_s = event_times(schedule)
    later_s = own_s[other] - own_s[first]
    for reference in (start, schedule.published):
        if reference is not None:
            time_s = event_times_in(reference, schedule)
            later_s = np.where(np.minimum(time_s[first], time_s[other]) >= 0, time_s[other] - time_s[first], later_s)
    later_s = np.append(later_s, np.zeros_like(coupled.row))
    one, two = (
        schedule.train[np.append(pattern.row, coupled.row)],
        schedule.train[np.append(pattern.other, coupled.other)],
    )
    one, two, later_s = np.append(one, two), np.append(two, one), np.append(later_s, -later_s)
    spacing_s = np.zeros(schedule.trains, np.int32)
    is_known = group == np.arange(schedule.trains)
    while (reaches := is_known[one] & ~is_known[two]).any():
        spacing_s[two[reaches]] = (spacing_s[one] + later_s)[reaches]
        is_known[two[reaches]] = True
    return spacing_s


def _with_separations(ties: Ties, schedule: Schedule) -> Ties:
    linking = schedule.linking
    if not len(linking.separations.event) and not len(linking.through[0]):
        return ties
    was_s = original_s = np.full(2 * len(schedule), UNPUBLISHED, np.int32)
    if schedule.published is not None and schedule.original is not None:
        was_s = event_times_in(schedule.published, schedule)
        original_s = event_times_in(schedule.original, schedule)
    enforced = schedule.case.rules.enforced
    kinds = (("separation", linking.separations), ("through", _through_stands(schedule, was_s)))
    pairs = [each if rule in enforced else _with_inherited(each, original_s) for rule, each in kinds]
    event, other, least_s, most_s, cost_per_s = (np.append(*sides) for sides in zip(*pairs))

    tail, head = np.append(event, other), np.append(other, event)
    least_s, cost_s = np.append(least_s, -most_s), np.append(60 * cost_per_s, 0 * cost_per_s)
    arc = np.flatnonzero((least_s > -UNLIMITED_S) | (cost_s != 0))
    train = schedule.train[np.append(tail[arc], head[arc]) // 2]
    arc = np.tile(arc, 2)[np.argsort(train, kind="stable")]
    return ties._replace(
        first_separation=offsets(np.bincount(train, minlength=schedule.trains)),
        tail=ints(tail[arc]),
        head=ints(head[arc]),
        least_s=ints(least_s[arc]),
        cost_s=floats(cost_s[arc]),
    )


def _through_stands(schedule: Schedule, was_s: Ints) -> EventPairs:
    """A vehicle that goes on under a new number stands as it would at a stop."""
    rules = schedule.case.rules
    arriving, leaving = schedule.linking.through
    event, other = 2 * arriving, 2 * leaving + 1
    least_s = np.full(len(event), rules.min_dwell_s or 0)
    if rules.no_faster_than_published:
        known = np.minimum(was_s[event], was_s[other]) != UNPUBLISHED
        least_s = np.maximum(least_s, (was_s[other] - was_s[event]) * known)
    most_s = np.full(len(event), UNLIMITED_S if rules.max_dwell_s is None else rules.max_dwell_s)
    return EventPairs(event, other, ints(least_s), ints(most_s), np.zeros(len(event)))


def _with_inherited(pairs: EventPairs, was_s: Ints) -> EventPairs:
    known = np.minimum(was_s[pairs.event], was_s[pairs.other]) != UNPUBLISHED
    apart_s = was_s[pairs.other] - was_s[pairs.event]
    return pairs._replace(
        least_s=np.where(known, np.minimum(pairs.least_s, apart_s), pairs.least_s),
        most_s=np.where(known, np.maximum(pairs.most_s, apart_s), pairs.most_s),
    )
