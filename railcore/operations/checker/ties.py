"""The rules that tie the times of one train to those of another: links, patterns and the user's separations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from railcore.model.arrays import Flags, Ints, gather, offsets, ranges
from railcore.model.linking import UNLIMITED_S, Stretches
from railcore.model.schedule import Schedule
from railcore.operations.checker.breaches import Breaches, at_rows

UNKNOWN = -1


def _times_s(schedule: Schedule, other: Schedule | None) -> Ints:
    """[event of the schedule] The other schedule's time for it, or UNKNOWN."""
    if other is None:
        return np.full(2 * len(schedule), UNKNOWN, np.int32)
    row = _rows_in(schedule, other)
    return np.column_stack([gather(other.arrival_s, row, UNKNOWN), gather(other.departure_s, row, UNKNOWN)]).ravel()


def _rows_in(schedule: Schedule, other: Schedule) -> Any:
    if other is schedule:
        return np.arange(len(schedule))
    return schedule.rows_in(other)


def _between(rule: str, schedule: Schedule, event: Any, other: Any, least_s: Any, most_s: Any) -> Iterator[Breaches]:
    """The time from each event to the other is within its limits."""
    time_s, was_s = _times_s(schedule, schedule), _times_s(schedule, schedule.original)
    known = np.minimum(was_s[event], was_s[other]) != UNKNOWN
    for sign, limit_s, words in ((1, least_s, "too soon"), (-1, most_s, "too late")):
        lacking_s = sign * (limit_s - (time_s[other] - time_s[event]))
        lacked_s = sign * (limit_s - (was_s[other] - was_s[event])) * known
        found = at_rows(rule, schedule, other // 2, time_s[other], lacking_s, other=event // 2, as_published=lacked_s)
        yield found._replace(about=[words] * len(found.row))


def separations(schedule: Schedule) -> Iterator[Breaches]:
    event, other, least_s, most_s, _ = schedule.linking.separations
    if len(event):
        yield from _between("separation", schedule, event, other, least_s, most_s)


def through_running(schedule: Schedule) -> Iterator[Breaches]:
    """A vehicle that goes on under a new number stands as it would at a stop on its way."""
    arriving, leaving = schedule.linking.through
    if not len(arriving):
        return
    rules = schedule.case.rules
    event, other = 2 * arriving, 2 * leaving + 1
    least_s = np.full(len(event), rules.min_dwell_s or 0)
    if rules.no_faster_than_published:
        was_s = _times_s(schedule, schedule.published)
        known = np.minimum(was_s[event], was_s[other]) != UNKNOWN
        least_s = np.maximum(least_s, (was_s[other] - was_s[event]) * known)
    most_s = UNLIMITED_S if rules.max_dwell_s is None else rules.max_dwell_s
    yield from _between("through", schedule, event, other, least_s, most_s)


def _out_of_step_s(stretches: Stretches, time_s: Ints, stops: Flags, spacing_s: Any) -> Ints:
    """[stretch] The most that a time of one train is off the other's plus the spacing; 0 if some time is unknown.

    A stop that only one of them makes counts as a second.
    """
    count = 2 * stretches.rows - 2
    event, other = ranges(2 * stretches.row + 1, count), ranges(2 * stretches.other + 1, count)
    off_s = np.abs(time_s[other] - time_s[event] - np.repeat(spacing_s, count))
    first = offsets(count)[:-1]
    differs = stops[event // 2] != stops[other // 2]
    differs[first] = differs[first + count - 1] = False
    known = np.minimum.reduceat(np.minimum(time_s[event], time_s[other]), first) != UNKNOWN
    return np.maximum.reduceat(np.maximum(off_s, differs), first) * known


def _in_step(rule: str, schedule: Schedule, stretches: Stretches, spacing_s: Any) -> Breaches:
    published = schedule.published
    stopped = schedule.stops if published is None else gather(published.stops, schedule.published_row, False)
    off_s = _out_of_step_s(stretches, _times_s(schedule, schedule), schedule.stops, spacing_s)
    was_s = _out_of_step_s(stretches, _times_s(schedule, published), stopped, spacing_s)
    row = stretches.other
    return at_rows(rule, schedule, row, schedule.departure_s[row], off_s, other=stretches.row, as_published=was_s)


def coupled_portions(schedule: Schedule) -> Iterator[Breaches]:
    """Coupled trains have the same stops and times."""
    coupled = schedule.linking.coupled
    if len(coupled.row):
        yield _in_step("coupled", schedule, coupled, np.zeros(len(coupled.row), np.int32))


def patterns(schedule: Schedule, start: Schedule | None) -> Iterator[Breaches]:
    """A pattern's trains have the stops and times of its first, spaced as published, or else as at the start."""
    pattern = schedule.linking.patterns
    if not len(pattern.row):
        return
    first, other = 2 * pattern.row + 1, 2 * pattern.other + 1
    spacing_s = np.zeros(len(first), np.int32)
    for reference in (schedule, start, schedule.published):  # the last that has both trains prevails
        time_s = _times_s(schedule, reference)
        known = np.minimum(time_s[first], time_s[other]) != UNKNOWN
        spacing_s = np.where(known, time_s[other] - time_s[first], spacing_s)
    yield _in_step("pattern", schedule, pattern, spacing_s)


def needed_stops(schedule: Schedule, reference: Schedule) -> Iterator[Breaches]:
    """A stop at which portions split or join, or that a link or a separation names, is not dropped."""
    row = np.flatnonzero(schedule.linking.named & ~schedule.stops)
    if len(row):
        stopped = gather(reference.stops, _rows_in(schedule, reference)[row], False)
        yield at_rows("needed_stop", schedule, row, schedule.arrival_s[row], stopped * 1)
