"""The ways in which a train may still run: whole or in parts, early or late. Each has a rough worth to passengers."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Flags, Floats, Ints, flags, pair_order
from railcore.model.clock import round_up
from railcore.model.demand import HOUR_S
from railcore.model.schedule import Schedule
from railcore.passengers.loads import TrainLoads
from railcore.planners.replan.disruption import CLOSED, ONE_LINE, Disruption, Work

LONGEST_GAP_S = 2 * HOUR_S  # as far as the worth of a train goes
AFTERMATH_S = 2 * HOUR_S  # for so long after the last train that is hit, others may turn short to balance trainsets
MOST_EARLY_S = 900  # for a train that leaves ahead of its time to clear a closure
NOMINAL_PASSENGERS = 0.5  # on every run, so that an empty train is still worth running


class Part(NamedTuple):
    """A train from one of its rows to another."""

    train: int
    first_row: int
    last_row: int
    shift_s: int = 0  # of all its times


class Hold(NamedTuple):
    """For a line to open."""

    row: int
    wait_s: int


class Offer(NamedTuple):
    part: Part
    arrival_s: int  # at its end, after what works cost it
    holds: tuple[Hold, ...]
    worth: float  # in passenger-seconds


def whole(schedule: Schedule, train: int) -> Part:
    return Part(train, int(schedule.origin_row[train]), int(schedule.final_row[train]))


class Offers:
    """Every part among which the circulation chooses, for the `trains` that may change. The others run whole."""

    def __init__(self, disruption: Disruption, loads: TrainLoads) -> None:
        """The loads are those of the booked timetable."""
        given = disruption.given
        self._disruption = disruption
        self._given = given
        self._gap_s = _gaps_behind_s(disruption.booked)
        self._loads = loads
        self._on_board = loads.on_board(given)
        self._works: dict[int, list[Work]] = defaultdict(list)
        for work in sorted(disruption.works):
            self._works[work.section].append(work)
        self._has_works = np.isin(given.track // 2, list(self._works))
        self._beside_works = _stations_beside_works(disruption)
        late_rows = disruption.is_late[given.train]
        self._turns = self._beside_works | (disruption.turnbacks & _stations_of(given, late_rows))
        self.trains = _involved(disruption)
        self.listed = [offer for train in self.trains for offer in self._of_train(train)]

    def _of_train(self, train: int) -> Iterator[Offer]:
        disruption, given = self._disruption, self._given
        _, origin, final, _ = whole(given, train)
        has_left = disruption.is_past(given.departure_s[origin])
        for first, last in combinations(self._turning_rows(train), 2):
            keeps_an_end = first == origin or last == final
            lies_between_works = self._beside_works[given.station[[first, last]]].all()
            if keeps_an_end or lies_between_works:
                part = Part(train, first, last)
                may_shift = not (has_left and first == origin)
                for shift_s in (0, *(self._shifts_past_closure_s(part) if may_shift else ())):
                    offer = self._offer(part._replace(shift_s=shift_s))
                    if offer.arrival_s <= disruption.day_end_s:
                        yield offer

    def _turning_rows(self, train: int) -> list[int]:
        """Its ends, and the rows at which it may still end or begin."""
        disruption, given = self._disruption, self._given
        _, origin, final, _ = whole(given, train)
        if given.departure_s[origin] > disruption.span_s[1] + AFTERMATH_S:
            return [origin, final]
        row = np.arange(origin + 1, final)
        row = row[self._turns[given.station[row]] & ~disruption.is_past(given.departure_s[row])]
        return [origin, *row.tolist(), final]

    def _works_met(self, part: Part) -> Iterator[tuple[int, Work, int]]:
        """The row, the works, and the time that the part loses there if no other train is in its way."""
        given = self._given
        late_s = part.shift_s
        for row in (part.first_row + np.flatnonzero(self._has_works[part.first_row : part.last_row])).tolist():
            for work in self._works[given.track[row] // 2]:
                enters_s = int(given.departure_s[row]) + late_s
                if enters_s < work.end_s and given.arrival_s[row + 1] + late_s > work.start_s:
                    lost_s = work.end_s - enters_s if work.tracks == CLOSED else work.add_s
                    late_s += lost_s
                    yield row, work, lost_s

    def _shifts_past_closure_s(self, part: Part) -> Iterator[int]:
        """To set out so late that it comes as the line opens; or, for works that are planned, in time to be through."""
        disruption, given = self._disruption, self._given
        rules = disruption.case.rules
        closures = [(row, work, lost_s) for row, work, lost_s in self._works_met(part) if work.tracks == CLOSED]
        if not closures:
            return
        row, work, lost_s = closures[0]
        if row > part.first_row:
            yield round_up(lost_s, rules.step_s)
        last_row = max(row for row, other, _ in closures if other.start_s <= work.start_s)
        early_s = round_up(int(given.arrival_s[last_row + 1]) - work.start_s, rules.step_s)
        if disruption.now_s is None and early_s <= min(MOST_EARLY_S, given.arrival_s[part.first_row]):
            yield -early_s

    def _offer(self, part: Part) -> Offer:
        """Whoever rides is spared the wait for the next train, less the time that this one is off its booked time."""
        given = self._given
        rows = slice(part.first_row, part.last_row)
        gap_s = self._gap_s[rows]
        late_s = given.departure_s[rows] - self._disruption.booked.departure_s[rows] + part.shift_s
        behind_s = part.shift_s
        holds = []
        worth = 0.0
        for row, work, lost_s in self._works_met(part):
            if work.tracks == CLOSED:
                stop = part.first_row + int(np.flatnonzero(given.stops[part.first_row : row + 1]).max(initial=0))
                holds.append(Hold(stop, lost_s))
                worth -= (self._on_board[row] * (row > part.first_row) + NOMINAL_PASSENGERS) * lost_s
            late_s[row - part.first_row :] += lost_s
            behind_s += lost_s
        spared_s = np.maximum(gap_s - np.abs(late_s), gap_s / 100)
        worth += float(self._passengers_by_run(part) @ spared_s)
        return Offer(part, int(given.arrival_s[part.last_row]) + behind_s, tuple(holds), float(worth))

    def _passengers_by_run(self, part: Part) -> Floats:
        """Whoever can still make their whole ride counts half on their first run, and half on their last."""
        _, first, last, _ = part
        boarding, alighting = self._loads.boarding[first:last], self._loads.alighting[first + 1 : last + 1]
        from_before, going_on = self._on_board[first] - boarding[0], self._on_board[last] - self._loads.boarding[last]
        in_all = max(from_before + boarding.sum(), NOMINAL_PASSENGERS)
        carried = boarding * (1 - going_on / in_all) + alighting * (1 - from_before / in_all)
        return np.maximum(carried / 2, 0) + NOMINAL_PASSENGERS


def _gaps_behind_s(schedule: Schedule) -> Ints:
    """[row] Until the next train leaves on its track."""
    row = np.flatnonzero(schedule.track >= 0)
    row = row[pair_order(schedule.track[row], schedule.departure_s[row])]
    follows = np.diff(schedule.track[row]) == 0
    gap_s = np.full(len(schedule), LONGEST_GAP_S, np.int32)
    gap_s[row[:-1][follows]] = np.clip(np.diff(schedule.departure_s[row])[follows], 60, LONGEST_GAP_S)
    return gap_s


def _stations_of(schedule: Schedule, rows: Flags) -> Flags:
    return np.bincount(schedule.station[rows], minlength=len(schedule.case.stations)) > 0


def _stations_beside_works(disruption: Disruption) -> Flags:
    """[station] The last at which a train can turn before a line that is closed or single, and the first after it."""
    given = disruption.given
    sections = [work.section for work in disruption.works if work.tracks in (CLOSED, ONE_LINE)]
    is_restricted = np.isin(given.track // 2, sections)
    is_within = is_restricted & np.roll(is_restricted, 1)
    turning = np.flatnonzero((disruption.can_turn[given.station] & ~is_within) | ~given.intermediate)
    after = np.searchsorted(turning, np.flatnonzero(disruption.runs_with(CLOSED, ONE_LINE)), side="right")
    rows = np.zeros(len(given), bool)
    rows[turning[np.append(after - 1, after)]] = True
    return _stations_of(given, rows & given.intermediate)


def _involved(disruption: Disruption) -> list[int]:
    """The trains that may change: those still to end that share a line with one that is hit, and may be moved."""
    given = disruption.given
    section = np.where(given.on_bus, -1, given.track // 2)
    lines = np.unique(section[disruption.is_hit[given.train] & (section >= 0)])
    shares_a_line = np.logical_or.reduceat(np.isin(section, lines), given.origin_row)
    ends_s = given.arrival_s[given.final_row]
    is_to_come = ~disruption.is_past(ends_s) & (ends_s >= disruption.span_s[0] - AFTERMATH_S)
    is_free = ~flags(given.details["fixed"]) & (given.linking.duplicate_of < 0)
    return list(map(int, np.flatnonzero(shares_a_line & is_to_come & is_free)))


def with_the_rest(given: Schedule, chosen: list[Part], offered: Collection[int]) -> tuple[Part, ...]:
    """Every part that runs, in the timetable's order. A train that is coupled all the way does as its partner."""
    parts = [*chosen, *(whole(given, train) for train in range(given.trains) if train not in offered)]
    duplicate_of = given.linking.duplicate_of
    duplicates = np.flatnonzero(duplicate_of >= 0).tolist()
    parts = [part for part in parts if duplicate_of[part.train] < 0]
    of_train = defaultdict(list)
    for part in parts if duplicates else ():
        of_train[part.train].append(part)
    for train in duplicates:
        rows_apart = int(given.origin_row[train] - given.origin_row[duplicate_of[train]])
        for _, first, last, shift_s in of_train[duplicate_of[train]]:
            parts.append(Part(train, first + rows_apart, last + rows_apart, shift_s))
    return tuple(sorted(parts))
