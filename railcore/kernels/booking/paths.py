"""Journeys spelt out as rides, for the passengers whom crowding may move and for the journeys table.

A *piece* is demand between two stations, spread evenly over a span. Its *options* are journeys in order of departure,
and each takes the next `width_s` of the span: deviation is least when passengers keep the order of their wishes.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.scan import NEVER, Labels, Legs, snapped
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import below, load
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
ORIGIN, LANE, COUNT, PLACE = range(4)


class Pieces(NamedTuple):
    """Sorted by origin and lane."""

    lane: Ints
    origin: Ints
    start_s: Floats
    end_s: Floats
    density: Floats  # passengers a second
    period_s: int


class Options(NamedTuple):
    first_option: Ints  # [piece + 1]
    width_s: Floats  # [option]
    first_ride: Ints  # [option + 1]
    board: Ints  # [ride], a row of the timetable
    alight: Ints  # [ride]


class Envelope(NamedTuple):
    """Scratch: the best departures from the origin last asked about, to one destination."""

    leg: Ints
    until_s: Floats
    state: Ints  # [ORIGIN, LANE, COUNT or PLACE]; all -1 at first


@inlined
def deviation(leaves_s: float, start_s: float, end_s: float, period_s: int) -> float:
    """The integral of |departure - wished time| over a span. Count the times from a period's start nearby."""
    split_s = min(max(snapped(leaves_s, period_s), start_s), end_s)
    return (
        leaves_s * (2 * split_s - start_s - end_s)
        + _wished(start_s, period_s)
        + _wished(end_s, period_s)
        - 2 * _wished(split_s, period_s)
    )


@inlined
def _wished(time_s: float, period_s: int) -> float:
    """The integral of the wished time from 0."""
    whole_s = np.floor(time_s / period_s) * period_s if period_s else time_s
    return whole_s * whole_s / 2 + (time_s - whole_s) * (whole_s + period_s / 2)


@subkernel
def _envelope(legs: Legs, labels: Labels, origin: int, lane: int, period_s: int, best: Ints, until_s: Floats) -> int:
    """List the departures that are best for some wished time, and until when each is, as `book` would choose.

    Those are the legs that no earlier and no later one beats at their own departure.
    """
    count, earlier = 0, NEVER
    for leg in legs.boarding[legs.first_boarding[origin] : legs.first_boarding[origin + 1]]:
        if labels.passes[leg] >> lane & 1:
            continue
        label = labels.riding[leg, lane]
        if label >= NEVER / 2:
            break
        if label - 2 * legs.departure_s[leg] <= earlier:
            if count:
                until_s[count - 1] = snapped((label - earlier) / 2, period_s)
            best[count], until_s[count], earlier = leg, NEVER, label - 2 * legs.departure_s[leg]
            count += 1
    return count


@inlined
def _follow(legs: Legs, labels: Labels, leg: int, lane: int, goal: float, found: Options, ride: int) -> int:
    """Write the rides of the best journey from a leg. Returns their end, or -1 if there is no room."""
    while ride < len(found.board):
        found.board[ride], caught = legs.row[leg], -1
        while legs.end[leg] != goal:
            for catch in range(legs.last_catch[leg + 1], legs.last_catch[leg]):
                caught = legs.catch[catch] if labels.changes[catch] >> lane & 1 else caught
            if caught >= 0:
                break
            leg = legs.onward[leg]
        found.alight[ride] = legs.row[leg] + 1
        ride += 1
        if caught < 0:
            return ride
        leg = caught
        while labels.passes[leg] >> lane & 1:
            leg = legs.later[leg]
    return -1


@inlined
def _first_option(legs: Legs, labels: Labels, pieces: Pieces, piece: int, envelope: Envelope) -> int:
    """The place in the envelope of a piece's first departure, or -1 if it has no journey."""
    origin, lane, state = pieces.origin[piece], pieces.lane[piece], envelope.state
    if origin != state[ORIGIN] or lane != state[LANE]:
        state[COUNT] = _envelope(legs, labels, origin, lane, pieces.period_s, envelope.leg, envelope.until_s)
        state[ORIGIN], state[LANE], state[PLACE] = origin, lane, 0
    if state[COUNT] == 0:
        return -1
    while state[PLACE] > 0 and envelope.until_s[state[PLACE] - 1] > pieces.start_s[piece]:
        state[PLACE] -= 1
    while envelope.until_s[state[PLACE]] <= pieces.start_s[piece]:
        state[PLACE] += 1
    return state[PLACE]


@kernel
def best_options(
    legs: Legs, labels: Labels, destination: Floats, pieces: Pieces, envelope: Envelope, cost: Floats, found: Options
) -> bool:
    """Write each piece's cheapest journeys, and in `cost[piece]` what they cost. False if `found` has too little room.

    If it has none at all, only the costs are written, and the options counted.
    """
    option = found.first_option[0] = found.first_ride[0] = 0
    for piece, lane in enumerate(pieces.lane):
        place, start_s, paid = _first_option(legs, labels, pieces, piece, envelope), pieces.start_s[piece], 0.0
        from_s = start_s
        while place >= 0 and from_s < pieces.end_s[piece]:
            leg, to_s, place = envelope.leg[place], min(envelope.until_s[place], pieces.end_s[piece]), place + 1
            if to_s <= from_s:
                continue
            if len(found.width_s):
                rides = _follow(legs, labels, leg, lane, destination[0, lane], found, found.first_ride[option])
                if rides < 0 or option == len(found.width_s):
                    return False
                found.width_s[option], found.first_ride[option + 1] = to_s - from_s, rides
            paid += deviation(legs.departure_s[leg] - start_s, from_s - start_s, to_s - start_s, pieces.period_s)
            paid += (to_s - from_s) * (labels.riding[leg, lane] - legs.departure_s[leg])
            option, from_s = option + 1, to_s
        found.first_option[piece + 1], cost[piece] = option, paid * pieces.density[piece]
    return True


@kernel
def touching(
    legs: Legs,
    labels: Labels,
    destination: Floats,
    pieces: Pieces,
    envelope: Envelope,
    rows: Flags,
    bits: Any,
    out: Flags,
) -> None:
    """Set `out[piece]` if one of its cheapest journeys runs on from one of these rows.

    `bits[3, leg or station]` is zeroed scratch: the lanes that do so from on board, a platform and a station.
    """
    goal, riding, waiting, anywhere = load(destination, 0), bits[0], bits[1], bits[2]
    for leg in range(len(legs.row) - 1, -1, -1):
        lanes = riding[legs.onward[leg]]
        for catch in range(legs.last_catch[leg + 1], legs.last_catch[leg]):
            lanes = lanes & ~labels.changes[catch] | waiting[legs.catch[catch]] & labels.changes[catch]
        riding[leg] = 255 if rows[legs.row[leg]] else lanes & (below(goal, legs.end[leg]) | below(legs.end[leg], goal))
        if legs.later[leg] >= 0:
            waiting[leg] = riding[leg] & ~labels.passes[leg] | waiting[legs.later[leg]] & labels.passes[leg]
    for station in range(len(legs.first_boarding) - 1):
        for leg in legs.boarding[legs.first_boarding[station] : legs.first_boarding[station + 1]]:
            anywhere[station] |= waiting[leg]
    for piece, lane in enumerate(pieces.lane):
        place = (
            _first_option(legs, labels, pieces, piece, envelope) if anywhere[pieces.origin[piece]] >> lane & 1 else -1
        )
        while place >= 0:
            out[piece] |= riding[envelope.leg[place]] >> lane & 1 != 0
            place = place + 1 if envelope.until_s[place] < pieces.end_s[piece] else -1


@kernel
def measure_options(pieces: Pieces, options: Options, arrival_s: Ints, departure_s: Ints, spent: Floats) -> None:
    """Fill `spent[4, option]`: its passengers, and their seconds of deviation, on board and changing."""
    for piece, density in enumerate(pieces.density):
        from_s = 0.0
        for option in range(options.first_option[piece], options.first_option[piece + 1]):
            first, last = options.first_ride[option], options.first_ride[option + 1] - 1
            leaves_s, width_s, riding_s = departure_s[options.board[first]], options.width_s[option], 0
            for ride in range(first, last + 1):
                riding_s += arrival_s[options.alight[ride]] - departure_s[options.board[ride]]
            spent[0, option] = density * width_s
            away = deviation(leaves_s - pieces.start_s[piece], from_s, from_s + width_s, pieces.period_s)
            spent[1, option], spent[2, option] = density * away, density * width_s * riding_s
            spent[3, option] = density * width_s * (arrival_s[options.alight[last]] - leaves_s - riding_s)
            from_s += width_s


@inlined
def _same_rides(options: Options, option: int, others: Options, other: int) -> bool:
    first, their_first = options.first_ride[option], others.first_ride[other]
    rides = options.first_ride[option + 1] - first
    same = rides == others.first_ride[other + 1] - their_first
    for ride in range(rides if same else 0):
        same &= options.board[first + ride] == others.board[their_first + ride]
        same &= options.alight[first + ride] == others.alight[their_first + ride]
    return same


@inlined
def _append(options: Options, option: int, width_s: float, merged: Options, place: int) -> None:
    ride = merged.first_ride[place]
    for source in range(options.first_ride[option], options.first_ride[option + 1]):
        merged.board[ride], merged.alight[ride] = options.board[source], options.alight[source]
        ride += 1
    merged.width_s[place], merged.first_ride[place + 1] = width_s, ride


@kernel
def merge_options(kept: Options, found: Options, departure_s: Ints, merged: Options) -> None:
    """The kept options that have passengers, and among them, with none, the found ones that are new."""
    place = merged.first_option[0] = merged.first_ride[0] = 0
    for piece in range(len(kept.first_option) - 1):
        old, last_old = kept.first_option[piece], kept.first_option[piece + 1]
        for new in range(found.first_option[piece], found.first_option[piece + 1] + 1):
            more = new < found.first_option[piece + 1]
            leaves_s = departure_s[found.board[found.first_ride[new]]] if more else 2**31
            while old < last_old and departure_s[kept.board[kept.first_ride[old]]] <= leaves_s:
                if kept.width_s[old] > 0:
                    _append(kept, old, kept.width_s[old], merged, place)
                    place += 1
                old += 1
            for listed in range(place - 1, merged.first_option[piece] - 1, -1):
                if not more or departure_s[merged.board[merged.first_ride[listed]]] < leaves_s:
                    break
                more = not _same_rides(found, new, merged, listed)
            if more:
                _append(found, new, 0.0, merged, place)
                place += 1
        merged.first_option[piece + 1] = place
