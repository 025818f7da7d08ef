"""Trips to the trains of one day: frequencies expanded, and other days' trains brought in."""

from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io import limits
from railcore.io.gtfs.calls import StopTimes
from railcore.io.gtfs.service_days import ServiceDays, has_window, is_night_train
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Floats, Ints, flags, ints, offsets, pair_keys, ranges
from railcore.model.clock import CLOCK_RANGE, LAST_TIME_S, format_clock
from railcore.model.errors import InputError, counted, listing

FEWER_TRAINS = "Take fewer with import.routes or import.agencies."


class DayTrains(NamedTuple):
    ids: pa.Array
    trip: Ints  # [train] its row of trips
    day: Ints  # [train] counted from the service date
    repeated: Flags  # [train] it is one of the starts of a frequency
    carried: Flags  # [train] it left on an earlier day, and has lost any calls before this one began
    fixed: Flags  # [train] it is carried, or is the same trip as one that is
    calls: StopTimes  # whose `trip` is the train


def _departure_counts(frequencies: Sheet) -> Ints:
    """[row] How many trains leave: one every headway from the start time, and before the end time."""
    span_s = ints(frequencies["end_time_s"]) - ints(frequencies["start_time_s"])
    frequencies.refuse(
        span_s < 0,
        lambda _: "time runs backwards: end_time is before start_time. Write 24:00 and later after midnight.",
    )
    headways = np.ceil(span_s / ints(frequencies["headway_secs"]))
    return np.maximum(ints(headways), 1)


def trains_of_each_trip(trips: Sheet, frequencies: Sheet) -> Floats:
    repeats = np.bincount(ints(frequencies["trip_id"]), _departure_counts(frequencies), len(trips))
    return np.maximum(repeats, 1.0)


def day_trains(calls: StopTimes, trips: Sheet, frequencies: Sheet, days: ServiceDays, reading: Reading) -> DayTrains:
    day, running = days.day, days.running
    size = np.bincount(calls.trip, minlength=len(trips))
    first_call = offsets(size)[:-1]
    last_call = first_call + size - 1
    if short := trips["trip_id"].filter((size < 2) & running[0]).to_pylist():
        reading.notices.append(
            f"Left out {counted(len(short), 'trip')} with fewer than two sound calls: {listing(short, 3)}."
        )
    if not (size > 1).any():
        raise InputError(f"{trips.source}: no trip of {date.fromordinal(day)} has two calls in stop_times.txt.")

    # A train for each start of a trip, on each day that the trip runs.
    trip, start_s = trip_starts(trips, frequencies, size > 1, reading)
    starts_by_day = [np.flatnonzero(runs[trip]) for runs in running.values()]
    offset = np.repeat(list(running), [len(starts) for starts in starts_by_day])
    day_shift_s = np.concatenate([days.shift_s[each][trip[starts]] for each, starts in zip(running, starts_by_day)])
    start = np.concatenate(starts_by_day)
    trip = trip[start]
    start_s = start_s[start]
    shift_s = np.where(start_s < 0, 0, start_s - calls.departure_s[first_call[trip]]) + day_shift_s

    # Those that run within the window, and have at least their last leg after the service day begins.
    begins_s = calls.departure_s[first_call[trip]] + shift_s
    last_leg_s = calls.departure_s[last_call[trip] - 1] + shift_s
    ends_s = calls.arrival_s[last_call[trip]] + shift_s
    options = reading.options
    keep = (ends_s >= (options.start or 0)) & (begins_s < (options.end or np.inf)) & (last_leg_s >= 0)
    if not has_window(options):
        keep &= (offset == 0) | is_night_train(begins_s, ends_s)
        if early := trips["trip_id"].take(trip[~keep & (offset == 0)]).to_pylist():
            reading.notices.append(
                f"Left out {counted(len(early), 'train')} with no leg after the day begins: {listing(early, 3)}."
            )
    if not keep.any():
        within = "import.start and import.end" if has_window(options) else "that day"
        raise InputError(f"No train of {date.fromordinal(day)} has two calls within {within}.")
    trip = trip[keep]
    ends_s = ends_s[keep]
    offset = offset[keep]
    limits.within(limits.CALLS, size[trip].sum(), "The day's trains make {} calls", FEWER_TRAINS)
    if ends_s.max() > LAST_TIME_S:
        late = trips["trip_id"][trip[ends_s.argmax()]]
        raise InputError(
            f"{trips.source}: trip {late} ends at {format_clock(ends_s.max())}, but must end {CLOCK_RANGE}."
        )

    day_calls, cut = _shifted_calls(calls, first_call[trip], size[trip], shift_s[keep])
    ids = pa.array(_ids(trips["trip_id"].take(trip).to_pylist(), start_s[keep], offset, day))
    undated, left_earlier = undated_ids(ids, day)
    carried = cut if has_window(options) else cut | left_earlier
    trains = DayTrains(
        ids=ids,
        trip=ints(trip),
        day=ints(offset),
        repeated=start_s[keep] >= 0,
        carried=carried,
        fixed=flags(pc.is_in(undated, undated.filter(carried))),
        calls=day_calls,
    )
    _note_other_days(trains, reading)
    return trains


def undated_ids(ids: pa.Array, day: int) -> tuple[pa.Array, Flags]:
    """The ids without their dates, and whether that was an earlier one. An exported feed keeps both in its trip ids."""
    undated = pc.replace_substring_regex(ids, r"@\d{4}-\d\d-\d\d$", "")
    is_earlier = pc.less(pc.utf8_slice_codeunits(ids, -10), date.fromordinal(day).isoformat())
    return undated, flags(pc.not_equal(ids, undated)) & flags(is_earlier)


def _shifted_calls(calls: StopTimes, first_call: Ints, size: Any, shift_s: Any) -> tuple[StopTimes, Flags]:
    """Each train's copy of its trip's calls, less those before the day begins; and [train] whether it lost any."""
    copies = calls.take(ranges(first_call, size))
    train = np.repeat(np.arange(len(size)), size)
    arrival_s = copies.arrival_s + shift_s[train]
    departure_s = copies.departure_s + shift_s[train]
    copies = replace(copies, trip=ints(train), arrival_s=ints(np.maximum(arrival_s, 0)), departure_s=ints(departure_s))
    too_early = departure_s < 0
    return copies.take(~too_early), np.bincount(train, too_early) > 0


def _note_other_days(trains: DayTrains, reading: Reading) -> None:
    others = int(np.count_nonzero(trains.day))
    carried = int(trains.carried.sum())
    parts = []
    if others and has_window(reading.options):
        parts.append(f"The window holds {counted(others, 'train')} of other days, with the date in their ids.")
    elif others:
        names = listing(trains.ids.filter(trains.day != 0).to_pylist(), 3)
        parts.append(f"The day holds {counted(others, 'night train')} of earlier days: {names}.")
    if carried:
        parts.append(f"{carried:,} left before the day began: they begin at their first call in it, and are fixed.")
    if twins := int(trains.fixed.sum()) - carried:
        parts.append(
            f"The same trips run again as {counted(twins, 'train')}, fixed too so that all days keep one time."
        )
    if parts:
        reading.notices.append(" ".join(parts))


def trip_starts(trips: Sheet, frequencies: Sheet, usable: Flags, reading: Reading) -> tuple[Ints, Ints]:
    """Each train's trip, and its start if that comes from a frequency, else -1."""
    frequencies = frequencies.filter(usable[ints(frequencies["trip_id"])])
    template = ints(frequencies["trip_id"])
    count = _departure_counts(frequencies)
    limits.within(
        limits.TRAINS, count.sum(dtype=np.int64), f"{frequencies.source} expands to {{}} trains", FEWER_TRAINS
    )
    row = np.repeat(np.arange(len(frequencies)), count)
    start_s = ints(frequencies["start_time_s"])[row] + ranges(0, count) * ints(frequencies["headway_secs"])[row]
    if len(row):
        notice = "Trips in frequencies.txt became a train for each start, with the start in its id."
        if not flags(frequencies["exact_times"], missing=False).all():
            notice += " Where the feed gives only a headway, trains were taken to keep it exactly."
        reading.notices.append(notice)
    plain = np.flatnonzero(usable & (np.bincount(template, minlength=len(trips)) == 0))
    trip = np.append(plain, template[row])
    start_s = np.append(np.full(len(plain), -1), start_s)
    # Sorted, and without the start that two periods may share. A key cannot hold -1.
    _, distinct = np.unique(pair_keys(trip, start_s + 1), return_index=True)
    return ints(trip[distinct]), ints(start_s[distinct])


def _ids(ids: list[str], start_s: Ints, offset: Ints, day: int) -> list[str]:
    for train in np.flatnonzero(start_s >= 0):
        ids[train] += f"@{format_clock(int(start_s[train]))}"
    for train in np.flatnonzero(offset):
        ids[train] += f"@{date.fromordinal(day + offset[train])}"
    return ids
