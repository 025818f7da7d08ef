"""Put the demand on a timetable: everyone on their cheapest journey, then an equilibrium where trains are overfull."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from railcore.kernels.booking.carry import ARRIVING, CHANGING, ON_BOARD, count_by_row, time_on_board
from railcore.kernels.booking.connections import Connections
from railcore.kernels.booking.equilibrium import Crowding, equilibrate, options_cost, update_tolls
from railcore.kernels.booking.paths import DEVIATION_S, EARLY_S, DemandPieces
from railcore.kernels.booking.perception import Perception
from railcore.kernels.booking.scan import DEPARTURES, DEVIATION
from railcore.kernels.runtime.random import random_state
from railcore.model.arrays import Flags, Floats, Ints, Longs, gather, ints
from railcore.model.case import network_of
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.blocks import blocks_of, passengers_of
from railcore.passengers.booking.crowds import Crowd, joined, some_pieces
from railcore.passengers.booking.flows import Mapper, blocks_using, cheapest_flows, seated_in
from railcore.passengers.booking.timetable import Scanner, leaving, with_tolls
from railcore.passengers.loads import TrainLoads

NEARLY_FULL = 0.85  # of capacity: the riders of such a leg take part in the equilibrium
BARELY_OVERFULL = 1.1  # of capacity: if no leg has more, at first only the riders of overfull legs do
FEWEST_SWEEPS = 3000  # between two searches for journeys; fewer would take less time than a search
MOST_SWEEPS_A_PIECE = 16  # on average
OPTIONS_A_PIECE = 24  # a first guess; memory that is not used costs nothing
SPARE_OPTIONS = 64  # added to each guess
LOAD_TOLERANCE = 1e-6  # passengers: booked loads that differ by less, from each other or from a capacity, are equal


@dataclass(eq=False)
class Assignment:
    """Who is where. Arrays run over the schedule's rows."""

    schedule: Schedule
    connections: Connections  # with the fares as their tolls
    used: Longs  # [block, word], bits: the connections that each block may ride when there is no crowding
    passengers: float
    unserved: float
    spent_s: Floats  # [3]: deviation, on board, changing
    early_s: float  # the part of the deviation that is from leaving early
    on_board: Floats
    alighting: Floats
    changing: Floats  # those of them who change trains when there is no crowding; empty unless it was asked for
    seated: Floats  # [seat], those who stay on board as their train takes another number
    crowding_s: Floats | None = None  # for each passenger on board; None if no train is overfull
    gaps: list[float] = field(default_factory=list)
    crowds: dict[int, Crowd] = field(default_factory=dict)  # by block

    @cached_property
    def loads(self) -> TrainLoads:
        def without_rounding_errors(count: Floats) -> Floats:
            return np.where(self.schedule.stops, np.maximum(np.round(count, 9), 0), 0)

        going, coming = self.schedule.interchange.seated_by_row(self.seated)
        boarding = self.on_board - np.roll(self.on_board, 1) + self.alighting + going - coming
        return TrainLoads(without_rounding_errors(boarding), without_rounding_errors(self.alighting), coming - going)

    @property
    def passenger_minutes(self) -> float:
        return float(self.spent_s.sum()) / 60

    @property
    def transfers(self) -> float:
        served = self.passengers - self.unserved
        return float(max(round(self.alighting.sum() - served, 6), 0))

    @property
    def perceived_s(self) -> Floats:
        """[3] As `spent_s`, with the weights, and with the penalties in the time spent changing."""
        perception = self.connections.perception
        deviation_s, on_board_s, changing_s = self.spent_s
        deviation_s *= perception.late_weight
        deviation_s += (perception.early_weight - perception.late_weight) * self.early_s
        changing_s *= perception.transfer_weight
        changing_s += perception.transfer_penalty_s * self.transfers
        return np.array([deviation_s, on_board_s, changing_s])

    @property
    def perceived_minutes(self) -> float:
        return float(self.perceived_s.sum()) / 60

    @property
    def crowding_minutes(self) -> float:
        return 0.0 if self.crowding_s is None else float((self.on_board * self.crowding_s).sum()) / 60

    @property
    def objective(self) -> float:
        """What `optimize` minimises."""
        schedule = self.schedule
        penalty_s = schedule.case.parameters.passengers.unserved_penalty_s
        separations = schedule.linking.cost_minutes(schedule.arrival_s, schedule.departure_s)
        return self.perceived_minutes + self.crowding_minutes + self.unserved * penalty_s / 60 + separations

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
            "perceived_minutes": self.perceived_minutes,
            "crowding_minutes": self.crowding_minutes,
            "equilibrium_gap": self.gap,
            "minutes_per_passenger": self.passenger_minutes / served if served else 0.0,
            "transfers": self.transfers,
            "highest_load": self.on_board.max(),
        }


class Booking:
    """A demand, prepared once for any times and stops of a schedule's rows. Several threads may use it at once.

    `period_s` and `perception` are by default those of the schedule's case.
    """

    def __init__(
        self, schedule: Schedule, demand: Demand, period_s: int | None = None, perception: Perception | None = None
    ) -> None:
        parameters = schedule.case.parameters.passengers
        self.parameters = parameters
        self.blocks = blocks_of(demand, parameters.period_s if period_s is None else period_s)
        self.passengers = float(demand.passengers.sum())
        self._prepare_rows(schedule, perception)

    def _prepare_rows(self, schedule: Schedule, perception: Perception | None) -> None:
        parameters = self.parameters
        self.scanner = Scanner(schedule, perception)
        km = gather(network_of(schedule.case).track_km, schedule.track, 0)
        fare_s = km * parameters.fare_per_km / parameters.time_value_per_hour * 3600
        # Binary fractions add up exactly, so journeys over the same sections tie.
        self.fare_s = np.round(1024 * fare_s) / 1024
        self._has_fares = bool(self.fare_s.any())
        self.capacity = schedule.capacity[schedule.train]
        self._made_for = schedule

    def is_for(self, schedule: Schedule) -> bool:
        """Whether a schedule has the rows that this was made for."""
        own = self._made_for
        same_trains = own.train_ids.equals(schedule.train_ids) and np.array_equal(own.first_row, schedule.first_row)
        return same_trains and np.array_equal(own.station, schedule.station)

    def for_rows_of(self, schedule: Schedule) -> "Booking":
        """The same demand, for other trains on the same network."""
        other = copy(self)
        other._prepare_rows(schedule, self.scanner.perception)
        return other

    def with_capacities_of(self, schedule: Schedule) -> "Booking":
        """For the same rows, whose trains now have other capacities."""
        other = copy(self)
        other.capacity = schedule.capacity[schedule.train]
        return other

    def assign(self, schedule: Schedule, run: Run, patient: bool = True) -> Assignment:
        return self.crowded(self.uncrowded(schedule, run.map), run, self.parameters.gap, patient)

    def crowded(self, uncrowded: Assignment, run: Run, gap: float, patient: bool = True) -> Assignment:
        """The equilibrium. Unless `patient`, it also stops when the run should."""
        if self.parameters.crowding_weight == 0 or not self._overfull(uncrowded.on_board).any():
            return uncrowded
        counts = {name: getattr(uncrowded, name).copy() for name in ("on_board", "alighting", "seated")}
        assignment = replace(uncrowded, gaps=[], crowds={}, **counts)
        self._equilibrate(assignment, run, gap, patient)
        return assignment

    def connections(self, schedule: Schedule) -> Connections:
        """With the fares as their tolls."""
        listed = self.scanner.connections(schedule)
        return with_tolls(listed, self.fare_s) if self._has_fares else listed

    def uncrowded(
        self,
        schedule: Schedule,
        mapper: Mapper = map,
        *,
        connections: Connections | None = None,
        toll_s: Floats | None = None,
        changing: bool = False,
    ) -> Assignment:
        """Everyone on their cheapest journey at these tolls by row, which are by default the fares.

        A caller that has the schedule's `connections` may give them, so that they are not listed again.
        """
        if connections is None:
            connections = self.connections(schedule)
        tolled = connections if toll_s is None else with_tolls(connections, toll_s)
        flows = cheapest_flows(self.scanner, tolled, self.blocks, mapper)
        by_row = np.zeros((3, len(schedule)))
        arrivals_s = count_by_row(connections, flows.counts, by_row)
        on_board, changers = by_row[ON_BOARD], by_row[CHANGING]
        alighting = changers + by_row[ARRIVING]
        in_vehicle_s = time_on_board(schedule.arrival_s, schedule.departure_s, on_board, alighting)
        interchange = self.scanner.interchange
        seated = np.zeros(0)
        if len(interchange.seat_alias):  # the scan took those who stay seated to change trains
            seated = seated_in(connections, flows, interchange.alias_class[interchange.seat_alias])
            in_vehicle_s += float(seated @ interchange.standing_s(schedule))
            going, _ = interchange.seated_by_row(seated)
            changers = np.maximum(changers - going, 0)
            alighting = np.maximum(alighting - going, 0)
        # The time spent changing is what remains of the journeys. If nobody changes, that is only a rounding error.
        someone_changes = changers.sum() > LOAD_TOLERANCE
        transfer_s = max(arrivals_s - flows.sums[DEPARTURES] - in_vehicle_s, 0) if someone_changes else 0.0
        return Assignment(
            schedule=schedule,
            connections=connections,
            used=flows.used,
            passengers=self.passengers,
            unserved=abs(round(self.passengers - by_row[ARRIVING].sum(), 4)),
            spent_s=np.round([flows.sums[DEVIATION], in_vehicle_s, transfer_s], 4),
            early_s=round(flows.early_s, 4),
            on_board=on_board,
            alighting=alighting,
            changing=changers if changing else np.empty(0),
            seated=seated,
        )

    def crowding(self, schedule: Schedule, on_board: Floats) -> Crowding:
        """The tolls at these loads. The result holds `on_board` itself, so the equilibrium changes that array."""
        run_s = np.where(schedule.track >= 0, np.roll(schedule.arrival_s, -1) - schedule.departure_s, 0)
        crowding = Crowding(
            arrival_s=schedule.arrival_s,
            departure_s=schedule.departure_s,
            capacity=self.capacity,
            weight_s=self.parameters.crowding_weight * run_s,
            fare_s=self.fare_s,
            load=on_board,
            toll_s=np.empty(len(schedule)),
            slope_s=np.empty(len(schedule)),
            scale=self.parameters.crowding_scale_passengers,
            perception=self.scanner.perception,
        )
        update_tolls(crowding)
        return crowding

    def crowds_of(self, assignment: Assignment, index: int) -> list[Crowd]:
        """All of a block's passengers, with their journeys listed."""
        rest, _ = self.free_flowing(assignment, index)
        return [assignment.crowds[index], rest] if index in assignment.crowds else [rest]

    def free_flowing(
        self, assignment: Assignment, index: int, using: Flags | None = None, list_rides: bool = True
    ) -> tuple[Crowd, Floats]:
        """The pieces of a block that crowding has not moved, or those of them `using` some rows; and what each pays.

        Unless `list_rides`, their journeys are only counted.
        """
        watched = None if using is None else leaving(assignment.connections, using)
        return self._free_flowing(assignment, index, watched, list_rides)

    def _free_flowing(
        self, assignment: Assignment, index: int, watched: Flags | None, list_rides: bool
    ) -> tuple[Crowd, Floats]:
        """As `free_flowing`, for those who ride a `watched[connection]`."""
        block = self.blocks[index]
        listed = assignment.connections
        chosen = np.ones(len(block.pieces.lane), bool)
        if index in assignment.crowds:
            chosen[assignment.crowds[index].piece] = False
        with self.scanner.labelled(listed, block) as labels:
            if watched is not None:
                chosen &= self.scanner.pieces_using(listed, labels, block, watched)
            piece = ints(np.flatnonzero(chosen))
            pieces = some_pieces(block.pieces, piece)
            room = OPTIONS_A_PIECE * len(piece) + SPARE_OPTIONS if list_rides else 0
            options, cost_s = self.scanner.cheapest(listed, labels, block, pieces, room)
        return Crowd(piece, pieces, options), cost_s

    def _overfull(self, on_board: Floats) -> Flags:
        return on_board > self.capacity + LOAD_TOLERANCE

    def _equilibrate(self, assignment: Assignment, run: Run, gap: float, patient: bool) -> None:
        """Turn an uncrowded assignment into the equilibrium, in place."""
        on_board = assignment.on_board
        crowding = self.crowding(assignment.schedule, on_board)
        watched = np.zeros(len(on_board), bool)  # the rows whose riders are all in crowds
        others_pay_s = assignment.perceived_s.sum() + (on_board * self.fare_s).sum()  # those outside the crowds
        # Nobody could save more than their crowding. If that is little enough, a search would move no one.
        crowded_s = float((on_board * (crowding.toll_s - self.fare_s)).sum())
        if crowded_s <= gap * (others_pay_s + crowded_s):
            assignment.gaps.append(crowded_s / (others_pay_s + crowded_s) if crowded_s else 0.0)
            assignment.crowding_s = crowding.toll_s - self.fare_s
            return
        random = random_state(0)
        while True:
            if (self._overfull(on_board) & ~watched).any():
                is_mild = not watched.any() and (on_board <= BARELY_OVERFULL * self.capacity).all()
                watched |= self._overfull(on_board) if is_mild else on_board > NEARLY_FULL * self.capacity
                others_pay_s -= self._gather_crowds(assignment, watched, run)
            paid_s, least_s = self._add_cheapest_options(assignment, crowding, run)
            assignment.gaps.append(max(paid_s - least_s, 0) / (others_pay_s + paid_s))
            stopped = run.should_stop() and not patient
            if stopped or assignment.gap <= gap or len(assignment.gaps) > self.parameters.max_iterations:
                break
            everyone = joined(assignment.crowds.values())
            equilibrate(crowding, everyone.pieces, everyone.options, _sweeps(everyone.pieces), random)
        _add_totals(assignment, joined(assignment.crowds.values()), sign=1)
        np.maximum(on_board, 0, out=on_board)
        assignment.crowding_s = crowding.toll_s - self.fare_s

    def _gather_crowds(self, assignment: Assignment, watched: Flags, run: Run) -> float:
        """Make crowds of those whose cheapest journeys use the watched rows. Returns what they pay with no crowding.

        They are taken out of the assignment's totals until their journeys are settled.
        """
        connections = leaving(assignment.connections, watched)
        blocks = blocks_using(assignment.used, connections)
        found = run.map(lambda index: self._free_flowing(assignment, index, connections, list_rides=True), blocks)
        gathered = {index: crowd for index, (crowd, _) in zip(blocks, found) if len(crowd.piece)}
        if gathered:
            _add_totals(assignment, joined(gathered.values()), sign=-1)
        for index, crowd in gathered.items():
            known = assignment.crowds.get(index)
            assignment.crowds[index] = crowd if known is None else joined([known, crowd])
        return float(sum(cost_s.sum() for _, cost_s in found))

    def _add_cheapest_options(self, assignment: Assignment, crowding: Crowding, run: Run) -> Floats:
        """Give each crowd its cheapest journeys as options. Returns what the crowds pay, and the least they could."""
        listed = with_tolls(assignment.connections, crowding.toll_s)

        def search_block(index: int) -> tuple[float, float]:
            block = self.blocks[index]
            crowd = assignment.crowds[index]
            with self.scanner.labelled(listed, block) as labels:
                room = 2 * len(crowd.options.width_s) + SPARE_OPTIONS
                found, least_s = self.scanner.cheapest(listed, labels, block, crowd.pieces, room)
            paid_s = options_cost(crowding, crowd.pieces, crowd.options)
            crowd.add_options(found, assignment.schedule)
            return paid_s, least_s.sum()

        return np.sum(run.map(search_block, assignment.crowds), axis=0)


def _sweeps(pieces: DemandPieces) -> Ints:
    """The pieces to sweep: each at least once, and the large ones more often, since most of the gap is theirs."""
    passengers = passengers_of(pieces)
    count = len(passengers)
    in_all = np.clip(FEWEST_SWEEPS, count, MOST_SWEEPS_A_PIECE * count)
    each = np.ceil(in_all * passengers / passengers.sum())
    return np.repeat(np.arange(count, dtype=np.int32), each.astype(int))


def _add_totals(assignment: Assignment, crowd: Crowd, sign: int) -> None:
    """Add a crowd's times and alightings to the assignment's, or with a `sign` of -1 take them out."""
    spent, alighting, seated = crowd.totals(assignment.schedule)
    assignment.spent_s = np.maximum(assignment.spent_s + sign * spent[DEVIATION_S:], 0)
    assignment.early_s += sign * spent[EARLY_S]
    assignment.alighting += sign * alighting
    assignment.seated += sign * seated
