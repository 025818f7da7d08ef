"""The calls of a day to the rows of a timetable: the stations that trains pass, when, and what a stop costs."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from railcore.io import limits
from railcore.io.gtfs.calls import StopTimes
from railcore.io.gtfs.geography import distance_km
from railcore.io.gtfs.grouping import numbered, unordered_pair_keys
from railcore.io.gtfs.passed_stations import StoppingPatterns, station_sequences
from railcore.io.gtfs.timed_passes import braking_share, halts
from railcore.model.arrays import (
    Flags,
    Floats,
    Ints,
    Longs,
    floats,
    ints,
    lookup,
    medians,
    offsets,
    ranges,
    split_pair_keys,
)

ASSUMED_SPEED_KMH = 50.0  # gives lengths where no station has coordinates
LEAST_LOSS_S, MOST_LOSS_S = 10, 300  # bounds on the estimate of braking plus starting


class FeedRows(NamedTuple):
    """The rows of a timetable, passes included."""

    call: Ints  # the call that the row is, or that it follows
    station: Ints
    arrival_s: Ints
    departure_s: Ints
    listed: Flags  # it is that call, which may be a pass
    stops: Flags
    km: Floats  # of the run that starts here


class StopLoss(NamedTuple):
    """The time that a train loses by braking to a stop and starting again."""

    time_s: int
    from_expresses: bool  # whether it was measured on trains that skip stops
    braking_share: float = 0.5

    @property
    def starting_s(self) -> int:
        return int(round(self.time_s * (1 - self.braking_share), 6))


class Pairs(NamedTuple):
    """The pairs of stations at which some train calls one after the other."""

    leg: Longs  # [leg] the call that it leaves from
    of_leg: Ints  # [leg] its pair
    run_s: Floats  # [pair] the median


class Ways(NamedTuple):
    stations: list[list[int]]  # [pair] from its lower-numbered end to the other
    km: dict[tuple[int, int], float]  # of each section, from either end


def inferred_ways(calls: StopTimes, station: Ints, point: Floats) -> tuple[Pairs, Ways, StopLoss]:
    """For the trains of one mode, since a train does not run through a tram's stops. `station` is that of each call."""
    pairs, ways, loss = _ways_between_calls(calls, station, point)
    if not calls.passes.any():
        return pairs, ways, loss
    # A pass shows a train's way. What a stop costs is shown by the runs from one stand to the next.
    stands = halts(calls, station)
    _, _, loss = _ways_between_calls(calls.take(stands), station[stands], point)
    loss = loss._replace(braking_share=braking_share(calls, station))
    leg = pairs.leg
    spared_s = ~stands[leg] * loss.starting_s + ~stands[leg + 1] * (loss.time_s - loss.starting_s)
    stopping_s = calls.arrival_s[leg + 1] - calls.departure_s[leg] + spared_s
    return pairs._replace(run_s=medians(pairs.of_leg, stopping_s, len(pairs.run_s))), ways, loss


def _ways_between_calls(calls: StopTimes, station: Ints, point: Floats) -> tuple[Pairs, Ways, StopLoss]:
    leg = np.flatnonzero(~calls.last)
    leg_s = calls.arrival_s[leg + 1] - calls.departure_s[leg]
    keys, leg_pair = numbered(unordered_pair_keys(station[leg], station[leg + 1]))
    start, end = split_pair_keys(keys)
    pair_s = medians(leg_pair, leg_s, len(keys))
    pair_km = lengths_km(distance_km(point[start], point[end]), pair_s)
    sequences = station_sequences(start, end, pair_km, pair_s, StoppingPatterns(station, calls.first))

    # Each step of a sequence is a section, and so a pair itself.
    steps, step_from, step_to = _steps(sequences)
    step_pair = lookup(unordered_pair_keys(step_from, step_to), keys)
    all_stops_s = np.add.reduceat(pair_s[step_pair], offsets(steps)[:-1])
    loss = _stop_loss(steps[leg_pair], all_stops_s[leg_pair] - leg_s, leg_s, pair_km[leg_pair])
    km = {(way[0], way[1]): length for way, length in zip(sequences, pair_km.tolist()) if len(way) == 2}
    km |= {(other, one): length for (one, other), length in km.items()}
    return Pairs(leg=leg, of_leg=leg_pair, run_s=pair_s), Ways(sequences, km), loss


def _steps(sequences: list[list[int]]) -> tuple[Ints, Ints, Ints]:
    """[sequence] How many steps it has; and [step] where it starts, and where it ends."""
    return (
        ints([len(sequence) - 1 for sequence in sequences]),
        ints(list(chain.from_iterable(sequence[:-1] for sequence in sequences))),
        ints(list(chain.from_iterable(sequence[1:] for sequence in sequences))),
    )


def with_passes(calls: StopTimes, station: Ints, pairs: Pairs, ways: Ways, loss: StopLoss) -> FeedRows:
    """The rows of the trains whose pairs these are."""
    # Every way forwards, and then every one backwards.
    steps, step_from, step_to = _steps(ways.stations + [way[::-1] for way in ways.stations])
    leg = pairs.leg
    leg_sequence = pairs.of_leg + len(ways.stations) * (station[leg] > station[leg + 1])
    step_km = floats([ways.km[step] for step in zip(step_from.tolist(), step_to.tolist())])

    # A section has the pace of the shortest pair that runs over it, which is a stopping train's.
    sequence = np.repeat(np.arange(len(steps)), steps)
    sequence_km = np.add.reduceat(step_km, offsets(steps)[:-1])
    sequence_s = np.tile(np.maximum(pairs.run_s - loss.time_s, pairs.run_s / 4 + 1), 2)
    section = unordered_pair_keys(step_from, step_to)
    shortest_first = np.argsort(sequence_km[sequence], kind="stable")
    pace_of = sequence[shortest_first[lookup(section, section[shortest_first])]]
    pure_s = sequence_s[pace_of] * (step_km / sequence_km[pace_of])

    # A call becomes a row for each step of the leg that follows it, and a train's last call one row.
    rows_of_call = np.ones(len(calls), np.int64)
    rows_of_call[leg] = steps[leg_sequence]
    first_step = np.zeros(len(calls), np.int64)
    first_step[leg] = offsets(steps)[leg_sequence]
    limits.within(limits.CALLS, rows_of_call.sum(), "The day's trains call at or pass {} stations")
    call = ints(np.repeat(np.arange(len(calls)), rows_of_call))
    step = ranges(first_step, rows_of_call)
    listed = np.diff(call, prepend=-1) != 0
    rows = FeedRows(
        call=call,
        station=np.where(listed, station[call], step_from[step]),
        arrival_s=calls.arrival_s[call],
        departure_s=calls.departure_s[call],
        listed=listed,
        stops=listed & ~calls.passes[call],
        km=step_km[step],
    )
    _time_passes(rows, offsets(rows_of_call), pure_s[step], loss)
    return rows


def _time_passes(rows: FeedRows, call_row: Ints, pure_s: Floats, loss: StopLoss) -> None:
    """Overwrite the times of the rows that the feed does not list.

    A leg loses time at each end that is a stop. The rest of its time is shared among its runs in proportion to
    `pure_s[row]`, which is what a stopping train needs for the run from that row, less its own loss.
    """
    passes = np.flatnonzero(~rows.listed)
    before = call_row[rows.call[passes]]
    after = call_row[rows.call[passes] + 1]
    leg_s = rows.arrival_s[after] - rows.departure_s[before]
    starting_s = rows.stops[before] * loss.starting_s
    whole_loss_s = starting_s + rows.stops[after] * (loss.time_s - loss.starting_s)
    lost_s = np.minimum(whole_loss_s, leg_s)
    starting_s = starting_s * lost_s // np.maximum(whole_loss_s, 1)
    covered_s = np.cumsum(pure_s) - pure_s
    share = (covered_s[passes] - covered_s[before]) / (covered_s[after] - covered_s[before])
    time_s = rows.departure_s[before] + starting_s + np.rint(share * (leg_s - lost_s))
    rows.arrival_s[passes] = time_s
    rows.departure_s[passes] = time_s


def lengths_km(km: Floats, run_s: Floats) -> Floats:
    """Where a station has no coordinates, the length that the usual speed covers."""
    known = ~np.isnan(km) & (run_s > 0)
    speed_kmh = np.median(3600 * km[known] / run_s[known]) if known.any() else ASSUMED_SPEED_KMH
    return np.clip(np.where(np.isnan(km), speed_kmh * run_s / 3600, km), 0.001, 20_000)


def _stop_loss(sections: Ints, saved_s: Floats, leg_s: Ints, km: Floats) -> StopLoss:
    """What expresses save for each stop that they skip; or else the part of a run that does not grow with length.

    Each argument has a value for each leg. `saved_s` is its gain on a train that stops everywhere.
    """
    express = sections > 1
    single = sections == 1
    skipped_stops = (sections[express] - 1).sum()
    loss_s = saved_s[express].sum() / skipped_stops if express.any() else 0.0
    from_expresses = bool(loss_s > 0)
    if not from_expresses:
        lengths_differ = np.ptp(km[single]) > 0.05
        loss_s = np.polyfit(km[single], leg_s[single], 1)[1] if lengths_differ else 0.0
    loss_s = np.clip(loss_s, LEAST_LOSS_S, MOST_LOSS_S)
    # Hardly any published run may be shorter than the loss alone.
    loss_s = min(loss_s, np.quantile(leg_s[single], 0.02))
    return StopLoss(round(loss_s), from_expresses)
