"""Lay out the labels and the demand that the search keeps up to date."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from railcore.kernels.booking.cost_labels import (
    BLOCKS_A_GROUP,
    BUCKET_BITS,
    CHANGE_S,
    NEVER,
    SETTING_OUT,
    WAITING,
    WORK,
    CostLabels,
    UndoLog,
    clear_log,
)
from railcore.kernels.booking.loading import Loading
from railcore.kernels.booking.perception import Perception
from railcore.kernels.booking.pricing import reprice, seed_around
from railcore.kernels.booking.station_events import END_OF_TIME_S, StationEvents
from railcore.kernels.optimize.anneal import anneal, put_back
from railcore.kernels.optimize.pricer import Pricer
from railcore.kernels.runtime.lanes import lane_array, lane_count
from railcore.model.arrays import Flags, Floats, Ints, Longs, floats, ints, offsets, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.schedule import Schedule
from railcore.model.transfers.stations import quickest_changes
from railcore.operations.moves import Mix
from railcore.passengers.booking.blocks import NO_STATION, in_periods
from railcore.planners.optimize.event_rows import EventRows

LANES = lane_count(np.float32)
MOST_DENSITIES = 4_000_000
TICKS = 8  # to the second; single precision holds them. Demand for one instant is spread over a tick on either side
PERIODS_S = (0, 60, 300, 900, 3600, 4 * 3600, 240 * 3600)  # the first is taken that keeps to `MOST_DENSITIES`
LEAST_DENSITY = 1e-12  # less is what rounding leaves of a running sum
LOG_ENTRIES = 2**17  # for a move of lone trains
MOST_LOG_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class LabelWorkspace:
    """One thread's copy of the timetable and its labels."""

    station_events: StationEvents
    labels: CostLabels
    log: UndoLog
    flow: np.ndarray  # for `Loading`

    @property
    def cost_s(self) -> float:
        return float(self.labels.cost.sum())


class DemandSlots(NamedTuple):
    """Each station's day, cut into slots within which demand is even. See `CostLabels`."""

    first_slot: Ints  # [station]
    start_s: Floats  # [slot]
    first_density: Ints  # [slot + 1]
    density: np.ndarray  # [first_density[slot] + column, lane]


class LabelLayout:
    """What every workspace shares. Its rows and stations are those of `StationEvents`."""

    mix: Mix = "optimize"
    prices_delay = False
    anneal = staticmethod(anneal)
    put_back = staticmethod(put_back)

    def __init__(self, schedule: Schedule, demand: Demand, rows: EventRows, fare_s: Floats) -> None:
        case = schedule.case
        self.rows = rows
        stations = len(case.stations)
        paid_s = np.append(0, np.cumsum(np.round(fare_s)))
        leg_fare_s = np.zeros(len(rows.station))
        leg_fare_s[rows.leg_start] = paid_s[rows.next_call[rows.leg_start]] - paid_s[rows.leg_start]
        leg_fare_s[rows.is_seat] = -CHANGE_S  # staying seated is no change

        destinations, component = _along_the_lines(case, demand.destination)
        lane = np.full(stations, -1)  # counted through all blocks
        lane[destinations] = np.arange(len(destinations))
        blocks = math.ceil(len(destinations) / LANES)
        destination = lane_array(blocks, np.float32, NO_STATION)
        destination.ravel()[: len(destinations)] = destinations

        in_component = np.zeros((stations, blocks), bool)
        in_component[component[destinations], lane[destinations] // LANES] = True
        labelled = in_component[component]  # [station, block]
        class_station = schedule.interchange.class_station
        labelled = labelled[class_station]
        column = ints(np.where(labelled, np.cumsum(labelled, axis=1) - 1, -1))
        columns = labelled.sum(axis=1)
        first_cell = 1 + offsets(np.where(rows.is_call, columns[rows.station], 0))
        self.cells = int(first_cell[-1])
        largest_pattern = 1 + int(np.bincount(schedule.linking.patterns.row).max(initial=0))
        self._log_entries = min(LOG_ENTRIES << (largest_pattern - 1).bit_length(), MOST_LOG_ENTRIES)

        slots = _demand_slots(demand, lane, column)
        perception = Perception.of(case.parameters.passengers)
        self._spare: list[LabelWorkspace] = []
        self._shared = CostLabels(
            destination=destination,
            column=column,
            blocks_at=_as_bits(labelled),
            first_cell=first_cell,
            values=lane_array(0, np.float32),
            cost=floats([]),
            fare_s=leg_fare_s,
            slot_start_s=slots.start_s,
            first_density=slots.first_density,
            density=slots.density,
            slot=slots.first_slot[rows.station],
            unserved_s=float(case.parameters.passengers.unserved_penalty_s),
            perception=perception,
            kinds=4 if perception.has_two_waits else 3,
            late_kind=SETTING_OUT if perception.has_two_waits else WAITING,
        )

    @contextmanager
    def pricer(self, station_events: StationEvents, loading: Loading, watched: Flags) -> Iterator[Pricer]:
        workspace = self.workspace(station_events)
        yield Pricer(
            station_events=station_events,
            labels=workspace.labels,
            log=workspace.log,
            loading=loading._replace(flow=workspace.flow),
            watched=watched,
        )
        self.give_back(workspace)

    def workspace(self, station_events: StationEvents) -> LabelWorkspace:
        """Labelled for this timetable. Give it back when done: its memory is worth reusing."""
        try:
            used = self._spare.pop()
        except IndexError:
            values = lane_array(self._shared.kinds * self.cells, np.float32)
            log = self._empty_log()
            flow = lane_array(3 * len(self.rows.station), np.float32)
        else:
            values = used.labels.values
            log = used.log
            flow = used.flow
        values[:] = NEVER
        labels = self._shared._replace(values=values, cost=np.zeros(self.cells), slot=self._shared.slot.copy())
        seed_around(station_events, log, 0, station_events.own_rows)
        reprice(station_events, labels, log, False)
        clear_log(log)
        log.counts[WORK] = 0
        return LabelWorkspace(station_events=station_events, labels=labels, log=log, flow=flow)

    def give_back(self, workspace: LabelWorkspace) -> None:
        self._spare.append(workspace)

    def _empty_log(self) -> UndoLog:
        rows = len(self.rows.station)
        groups = len(self._shared.blocks_at)
        return UndoLog(
            seeds=np.empty(rows, np.int32),
            is_seed=np.zeros(rows, bool),
            queued_blocks=np.zeros(rows, np.int64),
            bucket_head=np.full((END_OF_TIME_S >> BUCKET_BITS) + 1, -1, np.int32),
            bucket_next=np.empty(rows, np.int32),
            blocks_to_integrate=np.zeros(rows, np.int64),
            rows_to_integrate=np.empty(rows + 1, np.int32),
            integrated=np.empty(groups * rows, np.int32),
            integrated_blocks=np.zeros((groups, rows), np.int64),
            saved_label=lane_array(self._log_entries, np.float32),
            saved_label_at=np.empty(self._log_entries, np.int32),
            saved_cost=np.empty(self._log_entries),
            saved_cost_at=np.empty(self._log_entries, np.int32),
            counts=np.zeros(WORK + 1, np.int64),
        )


def _as_bits(labelled: Flags) -> Longs:
    """[group, station] The flags of `labelled[station, block]`, as the bits of a word for each group of blocks."""
    stations, blocks = labelled.shape
    words = np.zeros((math.ceil(blocks / BLOCKS_A_GROUP), stations), np.int64)
    for block in range(blocks):
        group, bit = divmod(block, BLOCKS_A_GROUP)
        words[group, labelled[:, block]] |= 1 << bit
    return words


def _along_the_lines(case: Case, destinations: Ints) -> tuple[Ints, Ints]:
    """The destinations in an order that keeps neighbours together, so that a move touches few blocks.

    Also returns each station's component: the part of the network, joined by tracks or walks, that it lies in.
    """
    network = network_of(case)
    changes = quickest_changes(case)
    link_from = np.append(network.track_from, changes.start)
    link_to = np.append(network.track_to, changes.station)
    links = coo_array((np.ones(len(link_from)), (link_from, link_to))).tocsr()
    _, component = connected_components(links, directed=False)
    _, first_station = np.unique(component, return_index=True)
    roots = first_station[np.unique(component[destinations])]
    walks = [depth_first_order(links, root, directed=False, return_predecessors=False) for root in roots]
    order = np.concatenate(walks)
    return ints(order[np.isin(order, destinations)]), ints(component)


def _demand_slots(demand: Demand, lane: Ints, column: Ints) -> DemandSlots:
    """Demand with very many different times of day is evened out over periods."""
    stations = np.arange(len(column))
    columns = column.max(axis=1) + 1
    is_labelled = column[demand.origin, lane[demand.destination] // LANES] >= 0
    demand = Demand._make(part[is_labelled] for part in demand)

    # A slot's key is its station and the tick at which it starts.
    opening_key = pair_keys(stations, np.zeros_like(stations))
    closing_key = opening_key + TICKS * (END_OF_TIME_S + 1)
    for period_s in PERIODS_S:
        evened = in_periods(demand, period_s) if period_s else demand
        widening = np.where(evened.start_s == evened.end_s, 1, 0)
        start_key = pair_keys(evened.origin, np.maximum(TICKS * evened.start_s - widening, 0))
        end_key = pair_keys(evened.origin, TICKS * evened.end_s + widening)
        keys = np.unique(np.concatenate([opening_key, closing_key, start_key, end_key]))
        slot_station, slot_tick = np.divmod(keys, 2**32)
        first_density = offsets(columns[slot_station])
        if first_density[-1] <= MOST_DENSITIES:
            break

    first_slot = ints(np.searchsorted(keys, opening_key))
    start_slot = np.searchsorted(keys, start_key)
    end_slot = np.searchsorted(keys, end_key)
    block, lane_in_block = np.divmod(lane[evened.destination], LANES)
    offset = column[evened.origin, block] * LANES + lane_in_block  # among the densities of a slot
    rate = evened.passengers * TICKS / (end_key - start_key)
    density = lane_array(first_density[-1], np.float32)
    by_origin = np.split(np.argsort(evened.origin, kind="stable"), np.cumsum(np.bincount(evened.origin))[:-1])
    for station, rows in enumerate(by_origin):
        if not len(rows):
            continue
        # A row's rate is added at its first slot and taken off after its last, so a running sum gives the densities.
        first, last = first_slot[station], end_slot[rows].max()
        width = columns[station] * LANES
        starts_at = (start_slot[rows] - first) * width + offset[rows]
        ends_at = (end_slot[rows] - first) * width + offset[rows]
        size = (last - first + 1) * width
        steps = np.bincount(np.append(starts_at, ends_at), np.append(rate[rows], -rate[rows]), size)
        running = steps.reshape(-1, width).cumsum(axis=0)
        running[running <= LEAST_DENSITY] = 0
        density[first_density[first] : first_density[last + 1]] = running.reshape(-1, LANES)
    return DemandSlots(
        first_slot=first_slot, start_s=floats(slot_tick / TICKS), first_density=first_density, density=density
    )
