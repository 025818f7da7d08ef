"""Put the demand on a timetable: everyone on their cheapest journey, then an equilibrium where trains are overfull."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from railcore.kernels.booking.equilibrium import Crowding, equilibrate, options_cost, price
from railcore.kernels.booking.paths import Pieces
from railcore.kernels.booking.scan import ARRIVALS, DEPARTURES, DEVIATION, FINISHED, Legs, book, carry, time_on_board
from railcore.kernels.runtime.random import random_state
from railcore.model.arrays import Flags, Floats, Ints, gather, ints
from railcore.model.case import network_of
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import blocks_of
from railcore.passengers.booking.crowds import Crowd, joined, outside, some_pieces
from railcore.passengers.booking.timetable import Scanner
from railcore.passengers.changes import changes_of
from railcore.passengers.loads import Loads

Mapper = Callable[..., Iterable[Any]]

MOST_CHUNKS = 16  # of blocks. Their loads are summed in order, so the threads change nothing
NEARLY_FULL = 0.85
FEWEST_TURNS = 3000  # between two searches for journeys; fewer would take less time than a search
MOST_TURNS_A_PIECE = 16  # on average
OPTIONS_A_PIECE = 24  # a first guess; memory that is not used costs nothing
PASSENGER_EPSILON = 1e-6  # passengers


@dataclass(eq=False)
class Assignment:
    """Who is where. Arrays run over the schedule's rows."""

    schedule: Schedule
    legs: Legs
    passengers: float
    unserved: float
    spent_s: Floats  # deviation, on board, changing
    on_board: Floats
    alighting: Floats
    changing: Floats  # those of them who change trains, with no crowding, if that was asked for
    crowding_s: Floats | None = None  # for each passenger on board; None if no train is overfull
    gaps: list[float] = field(default_factory=list)
    crowds: dict[int, Crowd] = field(default_factory=dict)  # by block

    @cached_property
    def loads(self) -> Loads:
        boarding = self.on_board - np.roll(self.on_board, 1) + self.alighting
        return Loads(*(np.maximum(np.round(count, 9), 0) * self.schedule.stops for count in (boarding, self.alighting)))

    @property
    def passenger_minutes(self) -> float:
        return float(self.spent_s.sum()) / 60

    @property
    def crowding_minutes(self) -> float:
        return 0.0 if self.crowding_s is None else float((self.on_board * self.crowding_s).sum()) / 60

    @property
    def objective(self) -> float:
        """What `optimize` minimises."""
        penalty_s = self.schedule.case.parameters.passengers.unserved_penalty_s
        return self.passenger_minutes + self.crowding_minutes + self.unserved * penalty_s / 60

    @property
    def gap(self) -> float:
        return self.gaps[-1] if self.gaps else 0.0

    def figures(self) -> dict[str, float]:
        deviation, on_board, changing = self.spent_s / 60
        served = self.passengers - self.unserved
        return {
            "passengers": self.passengers,
            "unserved": self.unserved,
            "passenger_minutes": self.passenger_minutes,
            "in_vehicle_minutes": on_board,
            "deviation_minutes": deviation,
            "transfer_minutes": changing,
            "crowding_minutes": self.crowding_minutes,
            "equilibrium_gap": self.gap,
            "minutes_per_passenger": self.passenger_minutes / served if served else 0.0,
            "transfers": max(round(self.alighting.sum() - served, 6), 0),
            "highest_load": self.on_board.max(),
        }


class Booking:
    """A demand, prepared once for any times and stops of a schedule's rows. Several threads may use it at once."""

    def __init__(self, schedule: Schedule, demand: Demand, period_s: int | None = None) -> None:
        self.parameters = given = schedule.case.parameters.passengers
        self.blocks = blocks_of(demand, given.period_s if period_s is None else period_s)
        self.scanner = Scanner(schedule, changes_of(schedule.case))
        self.passengers = float(demand.passengers.sum())
        km = gather(network_of(schedule.case).track_km, schedule.track, 0)
        # Binary fractions add up exactly, so journeys over the same sections tie.
        self.fare_s = np.round(1024 * km * given.fare_per_km / given.time_value_per_hour * 3600) / 1024
        self.capacity = schedule.capacity[schedule.train]
        self._rows = schedule

    def is_for(self, schedule: Schedule) -> bool:
        """Whether it has the rows that this was made for."""
        own = self._rows
        same_trains = own.train_ids.equals(schedule.train_ids) and np.array_equal(own.first_row, schedule.first_row)
        return same_trains and np.array_equal(own.station, schedule.station)

    def with_places_of(self, schedule: Schedule) -> "Booking":
        """For the same rows, whose trains now have other places."""
        other = copy(self)
        other.capacity = schedule.capacity[schedule.train]
        return other

    def assign(self, schedule: Schedule, run: Run, patient: bool = True) -> Assignment:
        return self.crowded(self.uncrowded(schedule, run.map), run, self.parameters.gap, patient)

    def crowded(self, uncrowded: Assignment, run: Run, gap: float, patient: bool = True) -> Assignment:
        """The equilibrium. Unless `patient`, it also stops when the run should."""
        if self.parameters.crowding_weight == 0 or (uncrowded.on_board <= self.capacity + PASSENGER_EPSILON).all():
            return uncrowded
        on_board, alighting = uncrowded.on_board.copy(), uncrowded.alighting.copy()
        assignment = replace(uncrowded, on_board=on_board, alighting=alighting, gaps=[], crowds={})
        self._equilibrate(assignment, run, gap, patient)
        return assignment

    def uncrowded(
        self,
        schedule: Schedule,
        mapper: Mapper = map,
        *,
        legs: Legs | None = None,
        toll_s: Floats | None = None,
        changing: bool = False,
    ) -> Assignment:
        """Everyone on their cheapest journey at these tolls by row, which are by default the fares."""
        legs, chunks = legs or self.scanner.legs(schedule), max(min(len(self.blocks), MOST_CHUNKS), 1)
        toll_s = self.fare_s if toll_s is None else toll_s

        def load(chunk: int) -> tuple[Floats, Floats]:
            counts, sums = np.zeros((2 + changing, len(toll_s))), np.zeros(4)
            for block in self.blocks[chunk::chunks]:
                with self.scanner.labelled(legs, toll_s, block) as labels:
                    book(legs, block.wishes, labels, sums)
                    carry(legs, block.wishes.destination, labels, counts, sums)
            return counts, sums

        parts = iter(mapper(load, range(chunks)))
        counts, sums = next(parts)
        for more_counts, more_sums in parts:
            counts += more_counts
            sums += more_sums
        on_board, alighting = counts[:2]
        riding_s = time_on_board(schedule.arrival_s, schedule.departure_s, on_board, alighting)
        changing_s = (sums[ARRIVALS] - sums[DEPARTURES] - riding_s) * (
            alighting.sum() > sums[FINISHED] + PASSENGER_EPSILON
        )
        spent_s = np.round([sums[DEVIATION], riding_s, max(changing_s, 0)], 4)
        unserved = abs(round(self.passengers - sums[FINISHED], 4))
        return Assignment(schedule, legs, self.passengers, unserved, spent_s, on_board, alighting, counts[2:].ravel())

    def crowding(self, schedule: Schedule, on_board: Floats) -> Crowding:
        """The tolls at these loads, which it keeps and changes."""
        run_s = (np.roll(schedule.arrival_s, -1) - schedule.departure_s) * (schedule.track >= 0)
        crowding = Crowding(
            *(schedule.arrival_s, schedule.departure_s, self.capacity, self.parameters.crowding_weight * run_s),
            *(self.fare_s, on_board, np.empty(len(schedule)), np.empty(len(schedule))),
            self.parameters.crowding_scale_passengers,
        )
        price(crowding)
        return crowding

    def crowds_of(self, assignment: Assignment, index: int) -> list[Crowd]:
        """All of a block's passengers, with their journeys spelt out."""
        return [*filter(None, [assignment.crowds.get(index)]), self.free_flowing(assignment, index)[0]]

    def free_flowing(
        self, assignment: Assignment, index: int, using: Flags | None = None, spelt: bool = True
    ) -> tuple[Crowd, Floats]:
        """The pieces of a block that crowding has not moved, or those of them `using` some rows; and what each pays."""
        block, legs = self.blocks[index], assignment.legs
        chosen = outside(len(block.pieces.lane), assignment.crowds.get(index))
        with self.scanner.labelled(legs, self.fare_s, block) as labels:
            piece = ints(
                np.flatnonzero(chosen if using is None else chosen & self.scanner.touching(legs, labels, block, using))
            )
            pieces, room = some_pieces(block.pieces, piece), spelt * (OPTIONS_A_PIECE * len(piece) + 64)
            options, cost_s = self.scanner.cheapest(legs, labels, block, pieces, room)
        return Crowd(piece, pieces, options), cost_s

    def _equilibrate(self, assignment: Assignment, run: Run, gap: float, patient: bool) -> None:
        schedule, on_board = assignment.schedule, assignment.on_board
        crowding, watched = self.crowding(schedule, on_board), np.zeros(len(schedule), bool)
        rest_s = assignment.spent_s.sum() + (on_board * self.fare_s).sum()  # what those outside the crowds pay
        random = random_state(0)
        while True:
            if ((on_board > self.capacity + PASSENGER_EPSILON) & ~watched).any():
                watched |= on_board > NEARLY_FULL * self.capacity
                rest_s -= self._gather_crowds(assignment, watched, run)
            paid_s, least_s = self._search(assignment, crowding, run)
            assignment.gaps.append(max(paid_s - least_s, 0) / (rest_s + paid_s))
            stopped = run.should_stop() and not patient
            if stopped or assignment.gap <= gap or len(assignment.gaps) > self.parameters.max_iterations:
                break
            everyone = joined(assignment.crowds.values())
            equilibrate(crowding, everyone.pieces, everyone.options, _turns(everyone.pieces), random)
        for crowd in assignment.crowds.values():
            _count(assignment, crowd, 1)
        np.maximum(on_board, 0, out=on_board)
        assignment.crowding_s = crowding.toll_s - self.fare_s

    def _gather_crowds(self, assignment: Assignment, watched: Flags, run: Run) -> float:
        """Make crowds of those whose cheapest journeys use the watched rows. Returns what they pay with no crowding."""
        found = run.map(lambda index: self.free_flowing(assignment, index, watched), range(len(self.blocks)))
        for index, (crowd, _) in enumerate(found):
            if len(crowd.piece):
                _count(assignment, crowd, -1)
                known = assignment.crowds.get(index)
                assignment.crowds[index] = crowd if known is None else joined([known, crowd])
        return float(sum(cost_s.sum() for _, cost_s in found))

    def _search(self, assignment: Assignment, crowding: Crowding, run: Run) -> Floats:
        """Give each crowd its cheapest journeys as options. Returns what the crowds pay, and the least they could."""
        legs, toll_s = assignment.legs, crowding.toll_s

        def search(index: int) -> tuple[float, float]:
            block, crowd = self.blocks[index], assignment.crowds[index]
            with self.scanner.labelled(legs, toll_s, block) as labels:
                room = 2 * len(crowd.options.width_s) + 64
                found, least_s = self.scanner.cheapest(legs, labels, block, crowd.pieces, room)
            paid_s = options_cost(crowding, crowd.pieces, crowd.options)
            crowd.admit(found, assignment.schedule)
            return paid_s, least_s.sum()

        return np.sum(run.map(search, assignment.crowds), axis=0)


def _turns(pieces: Pieces) -> Ints:
    """Each piece at least once, and the large ones more often: most of the gap is theirs."""
    passengers, count = pieces.density * (pieces.end_s - pieces.start_s), len(pieces.lane)
    turns = np.ceil(np.clip(FEWEST_TURNS, count, MOST_TURNS_A_PIECE * count) * passengers / passengers.sum())
    return np.repeat(np.arange(count, dtype=np.int32), turns.astype(int))


def _count(assignment: Assignment, crowd: Crowd, sign: int) -> None:
    spent_s, alighting = crowd.tally(assignment.schedule)
    assignment.spent_s = np.maximum(assignment.spent_s + sign * spent_s, 0)
    assignment.alighting += sign * alighting
