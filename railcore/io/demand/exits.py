"""Demand that was counted as it left the railway, moved back to when it set out."""

import zlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from railcore.io.demand.stations import ENDS, passenger_count
from railcore.io.demand.times import AT_EXIT
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Floats, Ints, Longs, flags, floats, ints, pair_keys
from railcore.model.case import Case, network_of
from railcore.model.demand import Demand
from railcore.model.modelled import MARK
from railcore.model.run import Run
from railcore.model.schedule import Schedule

PAIRS_AT_ONCE = 5000  # whose journeys of a whole day are listed
QUICKEST_JOURNEYS = {"passengers.period_s": 0, "passengers.fare_per_km": 0, "passengers.max_journeys": 10**9}


def was_moved_back(sheet: Sheet, reading: Reading) -> bool:
    """Whether this is the very demand that an earlier reading moved, and that was then saved; or a modelled one."""
    if MARK in sheet and sheet[MARK].null_count < len(sheet):
        if reading.options.demand_time == "exit":
            reading.notices.append(
                f"import.demand_time has no effect on {sheet.source}, which is modelled by time of departure. It acts "
                "on the counts that `railcore demand` reads."
            )
        return True
    if not reading.options.moved_back or _checksum(sheet) not in reading.options.moved_back:
        return False
    if reading.options.demand_time == "exit":
        reading.notices.append(
            f"import.demand_time has no effect on {sheet.source}, which has been moved back already."
        )
    return True


def note_moved_back(sheet: Sheet, reading: Reading) -> None:
    marks = reading.settings.get("import.moved_back", reading.options.moved_back)
    reading.settings["import.moved_back"] = tuple(dict.fromkeys((*marks, _checksum(sheet))))


def _checksum(sheet: Sheet) -> str:
    """Of the times alone, in any order, so that it outlasts a change to the counts."""
    spans = pair_keys(*(ints(sheet[name], missing=-1) + 1 for name in ("start_s", "end_s")))
    return f"crc{zlib.crc32(np.sort(spans).astype('<i8').tobytes()):08x}"


def moved_back(sheet: Sheet, case: Case, reading: Reading) -> Sheet | None:
    """With the rows that were counted at the exit earlier by their journey time. None if no row moves."""
    start_s, end_s = (ints(sheet[name], missing=-1) for name in ("start_s", "end_s"))
    asked = reading.options.demand_time == "exit"
    at_exit = (flags(sheet[AT_EXIT]) if AT_EXIT in sheet else asked) & (start_s >= 0) & (start_s <= end_s)
    if not at_exit.any():
        if asked:
            has = "times of entry" if np.any(start_s >= 0) else "no times"
            reading.notices.append(f"import.demand_time has no effect on {sheet.source}, which has {has}.")
        return None
    network = network_of(case)
    origin, destination = (network.index(sheet[end])[at_exit] for end in ENDS)
    offered = case.timetable if case.published is None else case.published
    journey_s = np.zeros(len(sheet))
    if offered is not None and len(offered):
        journey_s[at_exit] = _timetabled_s(case, offered, origin, destination, start_s[at_exit], end_s[at_exit])
        basis = "on the published timetable" if offered is case.published else "on the case's timetable"
    else:
        journey_s[at_exit] = _running_s(case, origin, destination)
        basis = "assumed, for want of a timetable, to be that of the fastest type of train without a stop"

    passengers = floats(sheet["passengers"])
    stuck = np.isnan(journey_s)
    if stuck.any():
        reading.notices.append(
            f"{sheet.source}: left {passenger_count(passengers[stuck].sum())} at their time of exit, since "
            + ("no train makes their journey." if offered else "the case has no timetable, and no speed for their way.")
        )
    moves = at_exit & ~stuck
    if not moves.any():
        return None
    mean_s = passengers[moves] @ journey_s[moves] / max(passengers[moves].sum(), 1e-9)
    reading.notices.append(
        f"{sheet.source}: moved {passenger_count(passengers[moves].sum())} back from their time of exit by their "
        f"journey time, {basis}: {mean_s / 60:.1f} minutes on average."
    )
    back_s = ints(np.round(np.nan_to_num(journey_s)))
    if early := passengers[moves & (start_s < back_s)].sum():
        reading.notices.append(f"{sheet.source}: {passenger_count(early)} would set out before 00:00, and do so then.")
    moved = {
        name: pa.array(np.maximum(time_s - back_s, 0), mask=time_s < 0)
        for name, time_s in (("start_s", start_s), ("end_s", end_s))
    }
    return sheet.having(**moved)


def _timetabled_s(case: Case, offered: pa.Table, origin: Ints, destination: Ints, start_s: Ints, end_s: Ints) -> Floats:
    """[row] The mean time of the journeys that arrive within the span, or else of the nearest. NaN if there is none."""
    pairs, pair = np.unique(pair_keys(destination, origin), return_inverse=True)
    journey_s = np.full(len(pair), np.nan)
    for found_pair, arrival_s, takes_s in _journeys(case, offered, pairs):
        rows = np.flatnonzero(np.isin(pair, found_pair, kind="table"))
        arrivals, listed = np.unique(pair_keys(found_pair, arrival_s), return_inverse=True)
        least_s = np.full(len(arrivals), np.inf)
        np.minimum.at(least_s, listed, takes_s)
        opens, closes = pair_keys(pair[rows], start_s[rows]), pair_keys(pair[rows], end_s[rows])
        first, last = np.searchsorted(arrivals, opens), np.searchsorted(arrivals, closes)
        # Another pair's keys lie further off than any time of day.
        before, after = np.maximum(first - 1, 0), np.minimum(last, len(arrivals) - 1)
        nearest = np.where(np.abs(opens - arrivals[before]) <= np.abs(arrivals[after] - closes), before, after)
        summed_s = np.append(0, np.cumsum(least_s))
        mean_s = (summed_s[last] - summed_s[first]) / np.maximum(last - first, 1)
        journey_s[rows] = np.where(last > first, mean_s, least_s[nearest])
    return journey_s


def _journeys(case: Case, offered: pa.Table, pairs: Longs) -> Iterator[tuple[Longs, Ints, Ints]]:
    """The pair, arrival and duration of each journey that someone would choose, for some of the pairs at a time."""
    # These bring in the kernels, which no other reading of demand needs.
    from railcore.kernels.booking.perception import UNWEIGHTED
    from railcore.passengers.booking.assignment import Booking
    from railcore.passengers.booking.journeys import journey_tables

    schedule = Schedule.of(case.replace(settings=QUICKEST_JOURNEYS), offered)
    network = network_of(case)
    for first in range(0, len(pairs), PAIRS_AT_ONCE):
        some = pairs[first : first + PAIRS_AT_ONCE]
        day_s = int(schedule.departure_s.max()) + 60
        all_day = Demand(
            origin=ints(some & 0xFFFFFFFF),
            destination=ints(some >> 32),
            start_s=np.zeros(len(some), np.int32),
            end_s=np.full(len(some), day_s, np.int32),
            passengers=np.full(len(some), float(day_s)),
            row=ints(np.arange(len(some))),
        )
        booking = Booking(schedule, all_day, perception=UNWEIGHTED)
        journeys = journey_tables(booking, booking.uncrowded(schedule), Run(threads=1))["journeys"]
        if len(journeys):
            keys = pair_keys(network.index(journeys["destination"]), network.index(journeys["origin"]))
            arrival_s = ints(journeys["arrival_s"])
            yield np.searchsorted(pairs, keys), arrival_s, arrival_s - ints(journeys["departure_s"])


def _running_s(case: Case, origin: Ints, destination: Ints) -> Floats:
    """[row] The time over the shortest path at the highest speed. NaN if there is no path or no speed."""
    from scipy.sparse.csgraph import dijkstra

    speeds_kmh = [] if case.train_types is None else case.train_types["speed_kmh"].drop_null().to_pylist()
    sources, source = np.unique(origin, return_inverse=True)
    km = dijkstra(network_of(case).graph, indices=sources)[source, destination]
    return floats(np.where(np.isfinite(km), 3600 * km / max(speeds_kmh, default=np.nan), np.nan))
