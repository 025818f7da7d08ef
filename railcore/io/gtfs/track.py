"""What the calls of a day show of the track: its sections, their run times, and what a stop costs."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.io import limits
from railcore.io.gtfs.calls import Calls
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.passed_stations import Patterns, find_ways
from railcore.model.arrays import Flags, Floats, Ints, Longs, gather, ints, lookup, offsets, ranges

ASSUMED_SPEED_KMH = 50.0  # gives lengths where no station has coordinates
LEAST_LOSS_S, MOST_LOSS_S = 10, 300  # bounds on the estimate of braking plus starting


class Runs(NamedTuple):
    """The rows of a timetable, passes included. What concerns a run stands on the row that it leaves from."""

    call: Ints  # the call that the row is, or that it follows
    station: Ints
    arrival_s: Ints
    departure_s: Ints
    stops: Flags
    km: Floats


class Track(NamedTuple):
    runs: Runs
    loss_s: int  # by braking to a stop and starting again
    from_expresses: bool  # whether that was measured on trains that skip stops


def pair(start: Any, end: Any) -> Longs:
    """One number for two stations, whichever comes first."""
    return np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)


def medians(group: Any, values: Any, groups: int) -> Floats:
    """[group] The lower median of some whole numbers, none negative; 0 for a group that has none."""
    count = np.bincount(group, minlength=groups)
    ordered = np.sort(np.asarray(group, np.int64) << 32 | values) & 0xFFFFFFFF
    return gather(ordered, np.where(count > 0, offsets(count)[:-1] + (count - 1) // 2, -1), 0).astype(float)


def numbered(keys: Longs) -> tuple[Longs, Ints]:
    """The distinct keys in rising order, and each key's place among them. Hashing beats a sort where few differ."""
    encoded = pa.array(keys).dictionary_encode()
    distinct, place = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return distinct, ints(place)[encoded.indices.to_numpy()]


def lay_track(calls: Calls, station: Ints, point: Floats) -> Track:
    """For the trains of one mode, since a train does not run through a tram's stops."""
    leg = np.flatnonzero(~calls.last)
    leg_s = calls.arrival_s[leg + 1] - calls.departure_s[leg]
    links, link = numbered(pair(station[leg], station[leg + 1]))
    start, end, link_s = ints(links >> 32), ints(links & 0xFFFFFFFF), medians(link, leg_s, len(links))
    km = _lengths(distance_km(point[start], point[end]), link_s)
    ways = find_ways(start, end, km, link_s, Patterns(station, calls.first))

    # Each way forwards and then backwards, without its last station. A step is a section, and so a link itself.
    both = [*ways, *(way[::-1] for way in ways)]
    steps = ints([len(way) - 1 for way in both])
    step_from = ints(list(chain.from_iterable(way[:-1] for way in both)))
    step_link = lookup(pair(step_from, ints(list(chain.from_iterable(way[1:] for way in both)))), links)
    way = link + len(links) * (station[leg] > station[leg + 1])
    stopping_s = np.add.reduceat(link_s[step_link], offsets(steps)[:-1])
    loss_s, from_expresses = _stop_loss(steps[way], stopping_s[way] - leg_s, leg_s, km[link])

    size, first_step = np.ones(len(calls), np.int64), np.zeros(len(calls), np.int64)
    size[leg], first_step[leg] = steps[way], offsets(steps)[way]
    limits.within(limits.CALLS, size.sum(), "The day's trains call at or pass {} stations")
    call, step = ints(np.repeat(np.arange(len(calls)), size)), ranges(first_step, size)
    stops = np.diff(call, prepend=-1) != 0
    arrival_s, departure_s = calls.arrival_s[call], calls.departure_s[call]

    # A pass is timed by the stopping trains' pace, after the start from the last call and before braking for the next.
    pace = np.maximum(link_s - loss_s, link_s / 4 + 1)[step_link[step]]
    covered, first_row, passes = np.cumsum(pace) - pace, offsets(size), np.flatnonzero(~stops)
    left, reaches = first_row[call[passes]], first_row[call[passes] + 1]
    between_s = arrival_s[reaches] - departure_s[left]
    lost_s = np.minimum(loss_s, between_s)
    share = (covered[passes] - covered[left]) / (covered[reaches] - covered[left])
    arrival_s[passes] = departure_s[passes] = departure_s[left] + lost_s // 2 + np.rint(share * (between_s - lost_s))
    runs = Runs(
        call, np.where(stops, station[call], step_from[step]), arrival_s, departure_s, stops, km[step_link[step]]
    )
    return Track(runs, loss_s, from_expresses)


def _lengths(km: Floats, run_s: Floats) -> Floats:
    """Where a station has no coordinates, the length that the usual speed covers."""
    known = ~np.isnan(km) & (run_s > 0)
    speed_kmh = np.median(3600 * km[known] / run_s[known]) if known.any() else ASSUMED_SPEED_KMH
    return np.clip(np.where(np.isnan(km), speed_kmh * run_s / 3600, km), 0.001, 20_000)


def _stop_loss(steps: Ints, saved_s: Floats, run_s: Ints, km: Floats) -> tuple[int, bool]:
    """What expresses save for each stop that they skip; or else the part of a run that does not grow with length."""
    express, single = steps > 1, steps == 1
    loss_s = saved_s[express].sum() / (steps[express] - 1).sum() if express.any() else 0.0
    from_expresses = bool(loss_s > 0)
    if not from_expresses:
        loss_s = np.polyfit(km[single], run_s[single], 1)[1] if np.ptp(km[single]) > 0.05 else 0.0
    # Hardly any published run may be shorter than the loss alone.
    return round(min(np.clip(loss_s, LEAST_LOSS_S, MOST_LOSS_S), np.quantile(run_s[single], 0.02))), from_expresses
