"""Lay out the labels and the demand that the search keeps up to date."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from railcore.kernels.booking.pricing import (
    BUCKET_BITS,
    GROUP,
    NEVER,
    CostLabels,
    UndoLog,
    close_log,
    reprice,
    seed_around,
)
from railcore.kernels.booking.station_events import END_OF_TIME_S, StationEvents
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.kernels.runtime.sorted_lists import sorted_lists
from railcore.model.arrays import Flags, Floats, Ints, flags, floats, ints, offsets, ranges
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.events import event_times
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.booking.blocks import NO_STATION, in_periods
from railcore.passengers.changes import changes_of

LANES = lane_count(np.float32)
MOST_CELLS = 3_000_000  # 600 MB for each window that is being searched
MOST_DENSITIES = 4_000_000
TICKS = 8  # to the second; single precision holds them. A moment's wishes lie within a tick of it
COARSER_S = (0, 60, 300, 900, 3600, 4 * 3600, 240 * 3600)
LOG_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class Workspace:
    """One thread's copy of the timetable and its prices."""

    station_events: StationEvents
    prices: CostLabels
    log: UndoLog
    flow: np.ndarray

    @property
    def cost_s(self) -> float:
        return float(self.prices.cost.sum())


class LabelLayout:
    """What every workspace shares."""

    def __init__(self, schedule: Schedule, demand: Demand, optional: Flags, fare_s: Floats, run: Run) -> None:
        case, stations = schedule.case, len(schedule.case.stations)
        self.changes = changes_of(case)
        self.station = ints(np.concatenate([schedule.station, np.tile(np.arange(stations), 2)]))
        self.is_call = flags(np.pad(schedule.stops | optional, (0, 2 * stations), constant_values=True))
        self.call = call = np.flatnonzero(self.is_call[: len(schedule)] & (schedule.track >= 0))  # but a train's last
        self.onward, self.behind = np.full((2, len(self.station)), len(schedule), np.int32)
        self.onward[call] = np.flatnonzero(self.is_call)[np.cumsum(self.is_call)[call]]
        self.behind[self.onward[call]] = call
        destinations, component = _along_the_lines(case, demand.destination)
        lane = np.full(stations, -1)
        lane[destinations] = np.arange(len(destinations))
        blocks = -(-len(destinations) // LANES)
        kept = np.zeros((stations, blocks), bool)
        kept[component[destinations], lane[destinations] // LANES] = True
        kept, rows = kept[component], ints(np.bincount(self.station[self.is_call]))
        if rows @ kept.sum(axis=1) > MOST_CELLS:
            kept = _most_used(schedule, demand, lane[demand.destination] // LANES, rows, run)
        column, columns = ints(np.where(kept, np.cumsum(kept, axis=1) - 1, -1)), kept.sum(axis=1)
        first_cell = 1 + offsets(columns[self.station] * self.is_call)
        flagged = np.zeros((-(-blocks // GROUP), stations), np.int64)
        for block in range(blocks):
            flagged[block // GROUP] |= kept[:, block].astype(np.int64) << block % GROUP
        destination = lane_array(blocks, np.float32, NO_STATION)
        destination.ravel()[: len(destinations)] = destinations
        run.require_time()
        first_slot, slot_start_s, first_density, density = _densities(demand, lane, column)
        paid_s, leg_fare_s = np.append(0, np.cumsum(np.round(fare_s))), np.zeros(len(self.station))
        leg_fare_s[call] = paid_s[self.onward[call]] - paid_s[call]
        self.count = int(first_cell[-1])
        self._spare: list[Workspace] = []
        self._prices = CostLabels(
            *(destination, column, flagged, first_cell, lane_array(0, np.float32), floats([])),
            *(leg_fare_s, slot_start_s, first_density, density),
            *(first_slot[self.station], float(case.parameters.passengers.unserved_penalty_s)),
        )

    def workspace(self, schedule: Schedule) -> Workspace:
        """Priced for this schedule. Give it back when done: its memory is worth reusing."""
        try:
            used = self._spare.pop()
            labels, log, flow = used.prices.labels, used.log, used.flow
        except IndexError:
            labels, log = lane_array(3 * self.count, np.float32), self._log()
            flow = lane_array(3 * len(self.station), np.float32)
        labels[:] = NEVER
        station_events = self.station_events(schedule)
        prices = self._prices._replace(labels=labels, cost=np.zeros(self.count), slot=self._prices.slot.copy())
        seed_around(station_events, log, 0, len(schedule))
        reprice(station_events, prices, log, False)
        close_log(log)
        log.tally[:] = 0
        return Workspace(station_events, prices, log, flow)

    def give_back(self, workspace: Workspace) -> None:
        self._spare.append(workspace)

    def station_events(self, schedule: Schedule) -> StationEvents:
        changes, rows, ends = self.changes, len(self.station), len(self.station) - len(schedule)
        time_s = ints(np.append(event_times(schedule), np.repeat([0, END_OF_TIME_S], ends)))
        there, moments = self.station[self.onward], np.zeros(len(schedule), np.int32)
        moments[self.call] = np.diff(changes.first)[there[self.call]]
        feeder, change = (
            ints(np.repeat(np.arange(len(schedule)), moments)),
            ranges(changes.first[there[:-ends]], moments),
        )
        ready_s = np.maximum(time_s[2 * self.onward[feeder]] + changes.least_s[change], time_s[2 * feeder + 1] + 1)
        listed_s = np.concatenate([ready_s + 1, schedule.departure_s + 1, time_s[2 * len(schedule) :: 2]])
        lists = np.append(changes.station[change], np.where(self.is_call, self.station, -1))
        stops, pickup, drop_off = (
            flags(np.pad(column, (0, ends))) for column in (schedule.stops, schedule.pickup, schedule.drop_off)
        )
        return StationEvents(
            *(time_s, stops, self.station, self.is_call, self.onward, self.behind, pickup, drop_off),
            *(offsets(moments), feeder, changes.least_s[change], sorted_lists(lists, listed_s, ends // 2)),
            *(np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(len(feeder), np.int32), len(schedule)),
        )

    def _log(self) -> UndoLog:
        rows, groups = len(self.station), len(self._prices.kept)
        return UndoLog(
            seeds=np.empty(rows, np.int32),
            is_seed=np.zeros(rows, bool),
            spoilt=np.zeros(rows, np.int64),
            stale=np.zeros(rows, np.int64),
            bucket_head=np.full((END_OF_TIME_S >> BUCKET_BITS) + 1, -1, np.int32),
            bucket_next=np.empty(rows, np.int32),
            order=np.empty(rows + 1, np.int32),
            touched=np.empty(groups * rows, np.int32),
            touched_blocks=np.zeros((groups, rows), np.int64),
            saved_label=lane_array(LOG_ENTRIES, np.float32),
            saved_label_at=np.empty(LOG_ENTRIES, np.int32),
            saved_cost=np.empty(LOG_ENTRIES),
            saved_cost_at=np.empty(LOG_ENTRIES, np.int32),
            tally=np.zeros(6, np.int64),
        )


def _along_the_lines(case: Case, destinations: Ints) -> tuple[Ints, Ints]:
    """The destinations in an order that keeps neighbours together, so that a move touches few blocks; and for each
    station the part of the network, joined by tracks or walks, that it lies in."""
    network, changes = network_of(case), changes_of(case)
    start = np.append(network.track_from, np.repeat(np.arange(len(network)), np.diff(changes.first)))
    links = coo_array((np.ones(len(start)), (start, np.append(network.track_to, changes.station)))).tocsr()
    component = connected_components(links, directed=False)[1]
    roots = np.unique(component, return_index=True)[1][np.unique(component[destinations])]
    order = np.concatenate([depth_first_order(links, root, False, False) for root in roots])
    return ints(order[np.isin(order, destinations)]), ints(component)


def _most_used(schedule: Schedule, demand: Demand, block: Ints, rows: Ints, run: Run) -> np.ndarray:
    """[station, block] Where a network is too large to label whole, the stations that most passengers pass on their
    way to each block. The search is blind to the few who go another way; the evaluation of each round is not."""

    def passing(index: int) -> Floats:
        run.require_time()
        theirs = Demand._make(column[block == index] for column in demand)
        assignment = Booking(schedule, theirs, 0).uncrowded(schedule)
        return floats(np.bincount(schedule.station, assignment.on_board + assignment.alighting, len(rows)))

    used = np.column_stack(run.map(passing, range(block.max() + 1)))
    order = np.argsort(-used, axis=None, kind="stable")
    kept = np.zeros(used.size, bool)
    kept[order[np.cumsum(rows[order // used.shape[1]]) <= MOST_CELLS]] = True
    return kept.reshape(used.shape) & (used > 0)


def _densities(demand: Demand, lane: Ints, column: Ints) -> tuple[Ints, Floats, Ints, np.ndarray]:
    """Each station's first slot, the slots' starts, and their densities. Demand with very many different times of
    day is evened out over periods."""
    stations, columns = len(column), column.max(axis=1) + 1
    demand = Demand._make(part[column[demand.origin, lane[demand.destination] // LANES] >= 0] for part in demand)
    edges = np.arange(stations, dtype=np.int64) << 32
    for period_s in COARSER_S:
        even = in_periods(demand, period_s) if period_s else demand
        moment, origin = even.start_s == even.end_s, even.origin.astype(np.int64) << 32
        start, end = origin + np.maximum(TICKS * even.start_s - moment, 0), origin + TICKS * even.end_s + moment
        keys = np.unique(np.concatenate([edges, edges + TICKS * (END_OF_TIME_S + 1), start, end]))
        first_density = offsets(columns[keys >> 32])
        if first_density[-1] <= MOST_DENSITIES:
            break
    first_slot, density = ints(np.searchsorted(keys, edges)), lane_array(first_density[-1], np.float32)
    place = column[even.origin, lane[even.destination] // LANES] * LANES + lane[even.destination] % LANES
    each = even.passengers * TICKS / (end - start)
    start, end = np.searchsorted(keys, start), np.searchsorted(keys, end)
    order = np.argsort(even.origin, kind="stable")
    for station, rows in enumerate(np.split(order, np.cumsum(np.bincount(even.origin))[:-1])):
        if len(rows):
            first, last, width = first_slot[station], end[rows].max(), columns[station] * LANES
            steps = np.concatenate([start[rows] - first, end[rows] - first]) * width + np.tile(place[rows], 2)
            spread = np.bincount(steps, np.append(each[rows], -each[rows]), (last - first + 1) * width)
            spread = spread.reshape(-1, width).cumsum(axis=0)
            density[first_density[first] : first_density[last + 1]] = (spread * (spread > 1e-12)).reshape(-1, LANES)
    return first_slot, floats(keys % 2**32 / TICKS), first_density, density
