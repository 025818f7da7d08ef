"""How well the timetable joins each pair of stations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.booking.connections import CHANGE_S
from railcore.kernels.booking.perception import UNWEIGHTED
from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Booking

Matrix = NDArray[np.float32]  # [origin, destination]

NO_ARRIVAL_S = 2.0**22
ASSUMED_SPEED_KMH = 60.0


class Skims(NamedTuple):
    """Over the *useful* journeys of the day: those that no later departure from the same origin beats or equals."""

    journeys: Matrix  # how many there are
    fastest_s: Matrix
    mean_s: Matrix
    changes: Matrix  # on average
    first_departure_s: Matrix
    last_departure_s: Matrix

    @property
    def joined(self) -> NDArray[np.bool_]:
        return self.journeys > 0


def offered_schedule(case: Case) -> Schedule | None:
    """The trains that people were counted on: the published ones, so that a plan has the same demand as its start."""
    tables = [table for table in (case.published, case.timetable) if table is not None and len(table)]
    return Schedule.of(case, tables[0]) if tables else None


def timetable_skims(schedule: Schedule, run: Run) -> Skims:
    """From the labels of the booking model, so that a pair is joined here just if `assign` can carry it."""
    stations = len(schedule.case.stations)
    skims = Skims(*np.zeros((len(Skims._fields), stations, stations), np.float32))
    booking = Booking(schedule, _one_to_each(stations), period_s=0, perception=UNWEIGHTED)  # labels are arrivals
    listed = booking.scanner.connections(schedule)
    first_boarding = listed.first_boarding[: stations + 1]  # the further classes follow
    origin = ints(np.repeat(np.arange(stations), np.diff(first_boarding)))
    departure_s = listed.boarding_s[: len(origin)]

    def skim_block(index: int) -> None:
        block = booking.blocks[index]
        destinations = np.unique(block.destinations_of(block.pieces))
        with booking.scanner.labelled(listed, block) as labels:
            arrival_s = np.ascontiguousarray(labels.waiting[: len(origin)].T)
        for destination, arrivals_s in zip(destinations, arrival_s):
            _skim_destination(skims, destination, origin, departure_s, arrivals_s)

    run.map(skim_block, range(len(booking.blocks)))
    return skims


def _one_to_each(stations: int) -> Demand:
    """A demand that makes every station a destination."""
    station = ints(np.arange(stations))
    zero = np.zeros_like(station)
    return Demand(origin=zero, destination=station, start_s=zero, end_s=zero, passengers=np.ones(stations), row=station)


def _skim_destination(skims: Skims, destination: int, origin: Ints, departure_s: Floats, arrival_s: Floats) -> None:
    """Fill one column of `skims`. The arrays run over boardings, by origin and departure."""
    arrives = np.flatnonzero((arrival_s < NO_ARRIVAL_S) & (origin != destination))
    key = origin[arrives] * NO_ARRIVAL_S + np.floor(arrival_s[arrives])  # no origin beats the one before it
    best_later = np.append(np.minimum.accumulate(key[::-1])[::-1][1:], np.inf)
    useful = arrives[key < best_later]
    if not len(useful):
        return
    first = np.flatnonzero(np.diff(origin[useful], prepend=-1))
    journeys = np.diff(first, append=len(useful))
    tie_break_s, whole_s = np.modf(arrival_s[useful])
    time_s = whole_s - departure_s[useful]
    pair = origin[useful[first]], destination
    skims.journeys[pair] = journeys
    skims.fastest_s[pair] = np.minimum.reduceat(time_s, first)
    skims.mean_s[pair] = np.add.reduceat(time_s, first) / journeys
    skims.changes[pair] = np.add.reduceat(tie_break_s, first) / CHANGE_S / journeys
    skims.first_departure_s[pair] = departure_s[useful[first]]
    skims.last_departure_s[pair] = departure_s[useful[first + journeys - 1]]


def assumed_speed_kmh(case: Case) -> float:
    speeds = floats([] if case.train_types is None else case.train_types["speed_kmh"].drop_null())
    return float(np.mean(speeds)) if len(speeds) else ASSUMED_SPEED_KMH


def track_skims(case: Case) -> Skims:
    """For a case with no timetable: one journey at any time, by the shortest way over sections and walks."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    network = network_of(case)
    graph = network.graph * (3600 / assumed_speed_kmh(case))
    if case.walks is not None:
        ends = network.index(case.walks["from"]), network.index(case.walks["to"])
        graph = graph + csr_array((floats(case.walks["walk_s"]) + 1, ends), shape=graph.shape)
    time_s = dijkstra(graph).astype(np.float32)
    joined = np.isfinite(time_s) & ~np.eye(len(network), dtype=bool)
    time_s[~joined] = 0
    return Skims(
        journeys=joined.astype(np.float32),
        fastest_s=time_s,
        mean_s=time_s,
        changes=np.zeros_like(time_s),
        first_departure_s=np.zeros_like(time_s),
        last_departure_s=np.full_like(time_s, NO_ARRIVAL_S),
    )
