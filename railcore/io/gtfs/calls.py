"""The rows of `stop_times.txt` as sound calls: in order, all timed, one to a visit."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from railcore.io.gtfs.geography import distance_km, points
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, Ints, flags, floats, ints, pair_keys, positions, split_pair_keys
from railcore.model.clock import format_clock
from railcore.model.errors import InputError, counted
from railcore.model.tables.conform import faults

DAY_S = 86400
NOT_SERVED = 1  # a pickup or drop-off type
LEAST_WRAP_S = DAY_S * 3 // 4  # a clock that jumps back further has passed midnight
MOST_WRAPS = 9  # of one trip's clock past midnight; keeps its times within 32 bits


@dataclass(frozen=True)
class StopTimes:
    """Each trip's calls together and in running order."""

    trip: Ints
    stop: Ints
    arrival_s: Ints
    departure_s: Ints
    pickup_type: Ints
    drop_off_type: Ints
    given: Flags  # the feed gives it a time
    approximate: Flags  # the feed says that it is no timepoint
    divides: Flags  # an in-seat transfer has a portion leave or join the train there

    def __len__(self) -> int:
        return len(self.trip)

    def take(self, rows: Any) -> "StopTimes":
        if rows.dtype == bool and rows.all():
            return self
        return StopTimes(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @cached_property
    def first(self) -> Flags:
        return np.diff(self.trip, prepend=-1) != 0

    @cached_property
    def last(self) -> Flags:
        return np.diff(self.trip, append=-1) != 0

    @cached_property
    def is_closed(self) -> Flags:
        """Nobody may board or alight."""
        return (self.pickup_type == NOT_SERVED) & (self.drop_off_type == NOT_SERVED)

    @cached_property
    def passes(self) -> Flags:
        """It is no stop. At either end of a trip a closed call is one all the same, from or to which it runs empty."""
        return self.is_closed & ~self.first & ~self.last & ~self.divides


def sound_calls(times: Sheet, trips: Sheet, stops: Sheet, reading: Reading, needed: Flags | None = None) -> StopTimes:
    """The calls of these trips, numbered by their rows in `trips` and `stops`. A fault in a trip that is not `needed`
    only leaves it out."""
    trip = ints(times["trip_id"])
    stop = positions(times["stop_id"], stops["stop_id"])
    if (stop < 0).any():
        stop = positions(rematched(times, "stop_id", stops["stop_id"], reading)["stop_id"], stops["stop_id"])
    key = pair_keys(trip, ints(times["stop_sequence"]))
    order = np.argsort(key, kind="stable")
    order = order[np.bincount(trip)[trip[order]] > 1]  # without the trips that have one call
    arrival_s = ints(times["arrival_time_s"], missing=-1)[order]
    departure_s = ints(times["departure_time_s"], missing=-1)[order]
    calls = StopTimes(
        trip=trip[order],
        stop=stop[order],
        arrival_s=np.where(arrival_s < 0, departure_s, arrival_s),
        departure_s=np.where(departure_s < 0, arrival_s, departure_s),
        pickup_type=ints(times["pickup_type"], missing=0)[order],
        drop_off_type=ints(times["drop_off_type"], missing=0)[order],
        given=(arrival_s >= 0) | (departure_s >= 0),
        approximate=flags(pc.equal(times["timepoint"], "0"), missing=False)[order],
        divides=np.zeros(len(order), bool),
    )
    repeated = np.diff(key[order], prepend=-1) == 0
    rising = (calls.arrival_s <= calls.departure_s) & (calls.first | (calls.arrival_s >= np.roll(calls.departure_s, 1)))
    if (rising & (calls.arrival_s >= 0) & (calls.stop >= 0) & ~repeated).all():
        return calls
    calls = _unwrapped(calls, reading)
    sound = _sound_trips(calls, repeated, times.take(order), trips, needed, reading)
    along = floats(times["shape_dist_traveled"], missing=np.nan)[order[sound]]
    return _interpolated(calls.take(sound), along, points(stops["stop_lat"], stops["stop_lon"]), reading)


def _unwrapped(calls: StopTimes, reading: Reading) -> StopTimes:
    """Some feeds go from 23:58 to 00:03, where GTFS wants 24:03."""
    time_s = np.column_stack([calls.arrival_s, calls.departure_s]).ravel()
    timed = np.flatnonzero(time_s >= 0)
    trip = calls.trip[timed // 2]
    begins = np.diff(trip, prepend=-1) != 0
    jumps_back = np.diff(time_s[timed], prepend=0) < -LEAST_WRAP_S
    wraps = np.cumsum(jumps_back & ~begins)
    if not wraps.any():
        return calls
    of_earlier_trips = np.maximum.accumulate(np.where(begins, wraps, 0))
    days = np.minimum(wraps - of_earlier_trips, MOST_WRAPS)
    time_s[timed] += ints(days * DAY_S)
    wrapped = counted(len(np.unique(trip[days > 0])), "trip")
    reading.notices.append(f"The times of {wrapped} start again at midnight, and were read as 24:00 and later.")
    return replace(calls, arrival_s=time_s[::2], departure_s=time_s[1::2])


def _sound_trips(
    calls: StopTimes, repeated: Flags, times: Sheet, trips: Sheet, needed: Flags | None, reading: Reading
) -> Flags:
    """[call] Whether its trip can be right. One that cannot is an error, unless the user has it skipped."""
    timed = calls.arrival_s >= 0
    # With the trip in the key, a running maximum starts again at each trip.
    latest = np.maximum.accumulate(pair_keys(calls.trip, np.where(timed, calls.departure_s, 0)))
    _, latest_s = split_pair_keys(latest)
    before_s = np.where(calls.first, 0, np.roll(latest_s, 1))  # the latest departure from an earlier call

    def backwards(later_s: Any, earlier_s: Any, words: str) -> Any:
        return lambda at: "time runs backwards: " + words.format(format_clock(later_s[at]), format_clock(earlier_s[at]))

    checks = [
        (calls.stop < 0, lambda _: "that stop is not in stops.txt."),
        (repeated, lambda at: f"stop_sequence {times['stop_sequence'][at]} is given twice."),
        (~timed & (calls.first | calls.last), lambda _: "the first and last calls of a trip need a time."),
        (
            calls.departure_s < calls.arrival_s,
            backwards(calls.departure_s, calls.arrival_s, "it leaves at {}, before it arrives at {}."),
        ),
        (
            timed & (calls.arrival_s < before_s),
            backwards(calls.arrival_s, before_s, "it arrives at {}, before it leaves an earlier stop at {}."),
        ),
    ]
    problems = []
    for bad, cause in checks:
        for problem in faults(times.source, bad, cause):
            at = problem.row
            call = f"trip {trips['trip_id'][calls.trip[at]]} at {times['stop_id'][at]}"
            problems.append(problem._replace(cause=f"{call}: {problem.cause}"))
    unsound = np.unique(calls.trip[np.any([bad for bad, _ in checks], axis=0)])
    try:
        times.raise_any(problems)
    except InputError as error:
        if not reading.options.skip_bad_trips and (needed is None or needed[unsound].any()):
            remedy = (
                f"Correct the feed, or set import.skip_bad_trips=true to leave out {counted(len(unsound), 'trip')}."
            )
            raise InputError(f"{error}\n{remedy}") from None
        reading.notices.append(f"Left out {counted(len(unsound), 'bad trip')}. {str(error).splitlines()[0]}")
    return ~np.isin(calls.trip, unsound)


def _interpolated(calls: StopTimes, along: Floats, point: Floats, reading: Reading) -> StopTimes:
    """Blank times, by the distance along the shape if it is given, or else as the crow flies, or else evenly."""
    timed = calls.arrival_s >= 0
    blank = np.flatnonzero(~timed)
    if len(blank) == 0:
        return calls
    # The nearest timed calls on either side of each blank one.
    index = np.arange(len(calls))
    before = np.maximum.accumulate(np.where(timed, index, 0))[blank]
    after = np.minimum.accumulate(np.where(timed, index, len(calls))[::-1])[::-1][blank]
    share = (blank - before) / (after - before)
    straight_km = distance_km(point[calls.stop], point[np.roll(calls.stop, 1)])
    for step in (straight_km, np.diff(along, prepend=0)):  # the better measure comes last, and overwrites
        known = step >= 0
        unknown_so_far = np.cumsum(~known)
        covered = np.cumsum(np.where(known, step, 0))
        whole = covered[after] - covered[before]
        usable = (unknown_so_far[after] == unknown_so_far[before]) & (whole > 0)
        np.divide(covered[blank] - covered[before], whole, out=share, where=usable)
    time_s = np.rint(calls.departure_s[before] + share * (calls.arrival_s[after] - calls.departure_s[before]))
    arrival_s, departure_s = calls.arrival_s.copy(), calls.departure_s.copy()
    arrival_s[blank] = time_s
    departure_s[blank] = time_s
    reading.notices.append(f"Gave times to {counted(len(blank), 'call')} that had none, in proportion to distance.")
    return replace(calls, arrival_s=arrival_s, departure_s=departure_s)


def one_call_per_visit(calls: StopTimes, main_stop: Ints, reading: Reading) -> StopTimes:
    """Successive calls at one station become one. `main_stop` is as `merge_stops` gives it."""
    begins = np.flatnonzero(calls.first | (np.diff(main_stop[calls.stop], prepend=-1) != 0))
    if len(begins) == len(calls):
        return calls
    reading.notices.append(
        f"Joined {counted(len(calls) - len(begins), 'call')} to the one before, at the same station."
    )

    def most_open(kind: Ints) -> Ints:
        """The least restrictive type of each visit's calls."""
        closed = 9  # ranks `NOT_SERVED` after the types that are on request
        least = np.minimum.reduceat(np.where(kind == NOT_SERVED, closed, kind), begins)
        return np.where(least == closed, NOT_SERVED, least)

    return replace(
        calls.take(begins),
        departure_s=np.maximum.reduceat(calls.departure_s, begins),
        pickup_type=most_open(calls.pickup_type),
        drop_off_type=most_open(calls.drop_off_type),
        given=np.logical_and.reduceat(calls.given, begins),
        approximate=np.logical_or.reduceat(calls.approximate, begins),
    )
