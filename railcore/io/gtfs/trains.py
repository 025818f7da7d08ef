"""Trips to the trains of one day: frequencies expanded, and neighbouring days' trains brought into a window."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.gtfs.calls import DAY_S, Calls
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, Ints, flags, ints, offsets, ranges
from railcore.model.clock import CLOCK_RANGE, LAST_TIME_S, format_clock
from railcore.model.errors import InputError, counted, listing
from railcore.model.parameters.importing import Import

EARLIER_DAYS = 3  # how long before a window a train in it may have left
FEWER = "Take fewer with import.routes or import.agencies."


class Trains(NamedTuple):
    ids: pa.Array
    trip: Ints  # [train] its row of trips
    cut: Flags  # [train] it left before the day began, and has lost those calls
    calls: Calls  # whose `trip` is the train


def starts_of(frequencies: Sheet) -> Ints:
    """[row] A train leaves every headway from the start time, and before the end time."""
    span_s = ints(frequencies["end_time_s"]) - ints(frequencies["start_time_s"])
    frequencies.refuse(
        span_s < 0,
        lambda _: "time runs backwards: end_time is before start_time. Write 24:00 and later after midnight.",
    )
    return np.maximum(-(-span_s // ints(frequencies["headway_secs"])), 1)


def trains_of_each_trip(trips: Sheet, frequencies: Sheet) -> Floats:
    repeats = np.bincount(ints(frequencies["trip_id"]), starts_of(frequencies), len(trips))
    return np.maximum(repeats, 1.0)


def days_to_read(options: Import) -> range:
    """Counted from the service date. Only a window reaches into other days."""
    if options.start is None and options.end is None:
        return range(1)
    return range(-EARLIER_DAYS, ((options.end or DAY_S) - 1) // DAY_S + 1)


def expand(
    calls: Calls, trips: Sheet, frequencies: Sheet, running: dict[int, Flags], day: int, reading: Reading
) -> Trains:
    """`running` has the trips of each day that is read."""
    size = np.bincount(calls.trip, minlength=len(trips))
    first = offsets(size)[:-1]
    if short := trips["trip_id"].filter((size < 2) & running[0]).to_pylist():
        reading.notices.append(
            f"Left out {counted(len(short), 'trip')} with fewer than two sound calls: {listing(short, 3)}."
        )
    if not (size > 1).any():
        raise InputError(f"{trips.source}: no trip of {date.fromordinal(day)} has two calls in stop_times.txt.")
    trip, start_s = _starts(trips, frequencies, size > 1, reading)
    shift_s = np.where(start_s < 0, 0, start_s - calls.departure_s[first[trip]])
    picks = [np.flatnonzero(runs[trip]) for runs in running.values()]
    pick, offset = np.concatenate(picks), np.repeat(list(running), list(map(len, picks)))
    trip, start_s, shift_s = trip[pick], start_s[pick], shift_s[pick] + offset * DAY_S

    options = reading.options
    ends_s = calls.arrival_s[first[trip] + size[trip] - 1] + shift_s
    keep = (ends_s >= (options.start or 0)) & (calls.departure_s[first[trip]] + shift_s < (options.end or np.inf))
    keep &= calls.departure_s[first[trip] + size[trip] - 2] + shift_s >= 0
    if not keep.any():
        raise InputError(f"No train of {date.fromordinal(day)} has two calls within import.start and import.end.")
    trip, start_s, shift_s, offset = trip[keep], start_s[keep], shift_s[keep], offset[keep]
    limits.within(limits.CALLS, size[trip].sum(), "The day's trains make {} calls", FEWER)
    if (last_s := ends_s[keep].max()) > LAST_TIME_S:
        late = trips["trip_id"][trip[ends_s[keep].argmax()]]
        raise InputError(f"{trips.source}: trip {late} ends at {format_clock(last_s)}, but must end {CLOCK_RANGE}.")

    day_calls, train = calls.take(ranges(first[trip], size[trip])), np.repeat(np.arange(len(trip)), size[trip])
    arrival_s, departure_s = day_calls.arrival_s + shift_s[train], day_calls.departure_s + shift_s[train]
    day_calls = replace(
        day_calls, trip=ints(train), arrival_s=ints(np.maximum(arrival_s, 0)), departure_s=ints(departure_s)
    )
    cut = np.bincount(train, departure_s < 0) > 0
    if offset.any():
        reading.notices.append(
            f"The window holds {counted(int((offset != 0).sum()), 'train')} of other days, with the date in their ids."
            + (
                f" {cut.sum():,} left before midnight: they begin at their first call after it, and are fixed."
                if cut.any()
                else ""
            )
        )
    ids = _ids(trips["trip_id"].take(trip).to_pylist(), start_s, offset, day)
    return Trains(pa.array(ids), ints(trip), cut, day_calls.take(departure_s >= 0) if cut.any() else day_calls)


def _starts(trips: Sheet, frequencies: Sheet, usable: Flags, reading: Reading) -> tuple[Ints, Ints]:
    """Each train's trip, and its start if that comes from a frequency, else -1."""
    frequencies = frequencies.filter(usable[ints(frequencies["trip_id"])])
    template, count = ints(frequencies["trip_id"]), starts_of(frequencies)
    limits.within(limits.TRAINS, count.sum(dtype=np.int64), f"{frequencies.source} expands to {{}} trains", FEWER)
    row = np.repeat(np.arange(len(frequencies)), count)
    start_s = ints(frequencies["start_time_s"])[row] + ranges(0, count) * ints(frequencies["headway_secs"])[row]
    if len(row):
        inexact = not flags(frequencies["exact_times"], missing=False).all()
        reading.notices.append(
            "Trips in frequencies.txt became a train for each start, with the start in its id."
            + (" Where the feed gives only a headway, trains were taken to keep it exactly." if inexact else "")
        )
    plain = np.flatnonzero(usable & (np.bincount(template, minlength=len(trips)) == 0))
    key = np.unique(np.append(plain.astype(np.int64) << 32, template[row].astype(np.int64) << 32 | start_s + 1))
    return ints(key >> 32), ints((key & 0xFFFFFFFF) - 1)


def _ids(ids: list[str], start_s: Ints, offset: Ints, day: int) -> list[str]:
    for train in np.flatnonzero(start_s >= 0):
        ids[train] += f"@{format_clock(int(start_s[train]))}"
    for train in np.flatnonzero(offset):
        ids[train] += f"@{date.fromordinal(day + offset[train])}"
    return ids
