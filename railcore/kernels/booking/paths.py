"""Journeys listed ride by ride, for the passengers whom crowding may move and for the journeys table.

A *piece* is demand between two stations, spread evenly over a span of desired departure times. Its *options* are
journeys in order of departure, and each takes the next `width_s` of the span: deviation is least when passengers leave
in the order of their desired times. A *ride* is the part of a journey on one train.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.booking.connections import NEVER, Connections
from railcore.kernels.booking.perception import Perception, both_weights
from railcore.kernels.booking.scan import ScanLabels, snapped
from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.lanes import below, load
from railcore.model.arrays import Flags, Floats, Ints

NO_NEGATIVE_INDICES = True
ALL_LANES = 0xFF
AFTER_ALL_S = 2**31  # later than any departure
ORIGIN, LANE, COUNT, RANK = range(4)  # of `DepartureEnvelope.state`
# What `measure_options` gives for each option. The last three add up to its time, and `EARLY_S` is part of the first.
PASSENGERS, EARLY_S, DEVIATION_S, IN_VEHICLE_S, TRANSFER_S, MEASURES = range(6)


class DemandPieces(NamedTuple):
    """[piece] each, sorted by origin and lane."""

    lane: Ints
    origin: Ints
    start_s: Floats
    end_s: Floats
    density: Floats  # passengers a second
    period_s: int


class JourneyOptions(NamedTuple):
    first_option: Ints  # [piece + 1]
    width_s: Floats  # [option]
    first_ride: Ints  # [option + 1]
    board: Ints  # [ride], a row of the timetable
    alight: Ints  # [ride]
    is_seated: Flags  # [ride]: it is reached by staying seated


class DepartureEnvelope(NamedTuple):
    """Scratch: the departures that are best for some desired time, for the origin and lane last asked about."""

    boarding: Ints  # [rank]
    until_s: Floats  # [rank]: the last desired time for which it is best
    state: Ints  # [ORIGIN, LANE, COUNT of departures, or RANK last found]; all -1 at first


@inlined
def _has_lane(bits: int, lane: int) -> bool:
    return (bits >> lane) & 1 != 0


@inlined
def deviation(departure_s: float, start_s: float, end_s: float, period_s: int) -> float:
    """The integral of |departure - desired time| over a span. For precision, count from a nearby period's start."""
    if not period_s:
        after_start_s, after_end_s = departure_s - start_s, departure_s - end_s
        return (after_start_s * abs(after_start_s) - after_end_s * abs(after_end_s)) / 2
    split_s = min(max(snapped(departure_s, period_s), start_s), end_s)
    return (
        departure_s * (2 * split_s - start_s - end_s)
        + _desired_integral(start_s, period_s)
        + _desired_integral(end_s, period_s)
        - 2 * _desired_integral(split_s, period_s)
    )


@inlined
def earliness(departure_s: float, start_s: float, end_s: float, period_s: int) -> float:
    """The part of `deviation` that is owed to desired times after the departure."""
    return deviation(departure_s, min(max(snapped(departure_s, period_s), start_s), end_s), end_s, period_s)


@inlined
def perceived_deviation(
    perception: Perception, departure_s: float, start_s: float, end_s: float, period_s: int
) -> float:
    """As `deviation`, with the weights for leaving early and late."""
    integral = perception.late_weight * deviation(departure_s, start_s, end_s, period_s)
    if perception.early_weight != perception.late_weight:
        integral += (perception.early_weight - perception.late_weight) * earliness(
            departure_s, start_s, end_s, period_s
        )
    return integral


@inlined
def _desired_integral(time_s: float, period_s: int) -> float:
    """The integral from 0 of the desired time, which within a period is its midpoint."""
    whole_s = np.floor(time_s / period_s) * period_s
    return whole_s * whole_s / 2 + (time_s - whole_s) * (whole_s + period_s / 2)


@subkernel
def _list_envelope(
    listed: Connections, labels: ScanLabels, origin: int, lane: int, period_s: int, best: Ints, until_s: Floats
) -> int:
    """Overwrite `best` and `until_s` with the envelope, as `book` would choose. Returns the number of departures.

    They are the boardings that no earlier and no later one beats for a passenger who desires their own departure time.
    """
    count = 0
    best_earlier = NEVER
    weights = both_weights(listed.perception)
    for boarding in range(listed.first_boarding[origin], listed.first_boarding[origin + 1] - 1):
        # Each is written, and kept or not, since a branch here would be hard to predict.
        label = labels.setting_out[boarding, lane]
        early_label = label - weights * listed.boarding_s[boarding]
        best[count] = boarding
        until_s[count] = label - best_earlier  # for now: `weights` times that of the one before it
        is_taken = not _has_lane(labels.sets_out_later[boarding], lane)
        count += is_taken & (early_label <= best_earlier) & (label < NEVER / 2)
        best_earlier = min(best_earlier, early_label if is_taken else NEVER)
    for rank in range(1, count):
        until_s[rank - 1] = snapped(until_s[rank] / weights, period_s)
    if count:
        until_s[count - 1] = NEVER
    return count


@inlined
def _write_rides(
    listed: Connections,
    labels: ScanLabels,
    boarding: int,
    lane: int,
    destination: float,
    found: JourneyOptions,
    ride: int,
) -> int:
    """Write a boarding's best journey into `found`, from `ride` on. Returns the next free ride, or -1 if full."""
    is_seated = False
    while ride < len(found.board):
        index = listed.boarded[boarding]
        found.board[ride] = listed.rows[index].row
        found.is_seated[ride] = is_seated
        while listed.connection[index].end_station != destination and not _has_lane(labels.takes_transfer[index], lane):
            index = listed.rows[index].onward
        found.alight[ride] = listed.rows[index].end_row
        ride += 1
        if listed.connection[index].end_station == destination:
            return ride
        is_seated = listed.rows[index].to_seat != 0
        boarding = listed.connection[index].transfer
        while _has_lane(labels.lets_pass[boarding], lane):
            boarding += 1
    return -1


@inlined
def _first_rank(
    listed: Connections, labels: ScanLabels, pieces: DemandPieces, piece: int, envelope: DepartureEnvelope
) -> int:
    """Make `envelope` that of a piece. Returns the rank of the piece's first departure, or -1 if it has no journey."""
    origin = pieces.origin[piece]
    lane = pieces.lane[piece]
    state = envelope.state
    if origin != state[ORIGIN] or lane != state[LANE]:
        period_s = pieces.period_s
        state[COUNT] = _list_envelope(listed, labels, origin, lane, period_s, envelope.boarding, envelope.until_s)
        state[ORIGIN] = origin
        state[LANE] = lane
        state[RANK] = 0
    if state[COUNT] == 0:
        return -1
    while state[RANK] > 0 and envelope.until_s[state[RANK] - 1] > pieces.start_s[piece]:
        state[RANK] -= 1
    while envelope.until_s[state[RANK]] <= pieces.start_s[piece]:
        state[RANK] += 1
    return state[RANK]


@kernel
def best_options(
    listed: Connections,
    labels: ScanLabels,
    destination: Floats,
    pieces: DemandPieces,
    envelope: DepartureEnvelope,
    cost_s: Floats,
    found: JourneyOptions,
) -> bool:
    """After `scan`, overwrite `found` with each piece's cheapest journeys, and `cost_s[piece]` with what it pays.

    Returns False if `found` is too small. If it has room for no option at all, only the costs and `first_option` are
    written.
    """
    perception = listed.perception
    option = 0
    found.first_option[0] = 0
    found.first_ride[0] = 0
    for piece, lane in enumerate(pieces.lane):
        rank = _first_rank(listed, labels, pieces, piece, envelope)
        start_s = pieces.start_s[piece]
        from_s = start_s
        cost_integral = 0.0
        while rank >= 0 and from_s < pieces.end_s[piece]:
            boarding = envelope.boarding[rank]
            to_s = min(envelope.until_s[rank], pieces.end_s[piece])
            rank += 1
            if to_s <= from_s:
                continue
            if len(found.width_s):
                ride = found.first_ride[option]
                end_ride = _write_rides(listed, labels, boarding, lane, destination[0, lane], found, ride)
                if end_ride < 0 or option == len(found.width_s):
                    return False
                found.width_s[option] = to_s - from_s
                found.first_ride[option + 1] = end_ride
            departure_s = listed.boarding_s[boarding]
            cost_integral += perceived_deviation(
                perception, departure_s - start_s, from_s - start_s, to_s - start_s, pieces.period_s
            )
            journey_s = labels.setting_out[boarding, lane] - perception.late_weight * departure_s
            cost_integral += (to_s - from_s) * journey_s
            option += 1
            from_s = to_s
        found.first_option[piece + 1] = option
        cost_s[piece] = cost_integral * pieces.density[piece]
    return True


@inlined
def _blend(mask: int, where_set: int, elsewhere: int) -> int:
    """The bits of one word where the mask is set, and of another elsewhere."""
    return (where_set & mask) | (elsewhere & ~mask)


@kernel
def mark_pieces_using(
    listed: Connections,
    labels: ScanLabels,
    destination: Floats,
    pieces: DemandPieces,
    envelope: DepartureEnvelope,
    watched: Flags,
    bits: Any,
    uses: Flags,
) -> None:
    """After `scan`, set `uses[piece]` if one of its cheapest journeys rides a `watched[connection]`.

    `bits[4, train, boarding or station]` is zeroed scratch, for the lanes whose journeys do so: from on board a train,
    from waiting for a boarding, from taking it, and from any boarding of a station.
    """
    destinations = load(destination, 0)
    from_on_board, from_waiting, from_boarding, from_station = bits[0], bits[1], bits[2], bits[3]
    for index in range(len(listed.connection)):
        connection = listed.connection[index]
        boarding = connection.boarding
        lanes = _blend(labels.takes_transfer[index], from_waiting[connection.transfer], from_on_board[connection.train])
        lanes &= below(destinations, connection.end_station) | below(connection.end_station, destinations)
        lanes |= ALL_LANES * watched[index]
        from_on_board[connection.train] = lanes
        from_boarding[boarding] = lanes
        from_waiting[boarding] = _blend(labels.lets_pass[boarding], from_waiting[boarding + 1], lanes)
    for station in range(len(listed.first_boarding) - 1):
        lanes = 0
        for boarding in range(listed.first_boarding[station], listed.first_boarding[station + 1]):
            lanes |= from_boarding[boarding] & ~labels.sets_out_later[boarding]
        from_station[station] = lanes
    for piece, lane in enumerate(pieces.lane):
        if not _has_lane(from_station[pieces.origin[piece]], lane):
            continue
        rank = _first_rank(listed, labels, pieces, piece, envelope)
        while rank >= 0:
            uses[piece] |= _has_lane(from_boarding[envelope.boarding[rank]], lane)
            if envelope.until_s[rank] >= pieces.end_s[piece]:
                break
            rank += 1


@kernel
def measure_options(
    pieces: DemandPieces, options: JourneyOptions, arrival_s: Ints, departure_s: Ints, spent: Floats
) -> None:
    """Overwrite `spent[one of the MEASURES, option]`, for these times by row.

    The seconds are those of all of an option's passengers together.
    """
    for piece, density in enumerate(pieces.density):
        from_s = 0.0
        for option in range(options.first_option[piece], options.first_option[piece + 1]):
            first, last = options.first_ride[option], options.first_ride[option + 1] - 1
            leaves_s = departure_s[options.board[first]]
            arrives_s = arrival_s[options.alight[last]]
            in_vehicle_s = 0
            for ride in range(first, last + 1):
                in_vehicle_s += arrival_s[options.alight[ride]] - departure_s[options.board[ride]]
            to_s = from_s + options.width_s[option]
            passengers = density * options.width_s[option]
            into_piece_s = leaves_s - pieces.start_s[piece]
            spent[PASSENGERS, option] = passengers
            spent[EARLY_S, option] = density * earliness(into_piece_s, from_s, to_s, pieces.period_s)
            spent[DEVIATION_S, option] = density * deviation(into_piece_s, from_s, to_s, pieces.period_s)
            spent[IN_VEHICLE_S, option] = passengers * in_vehicle_s
            spent[TRANSFER_S, option] = passengers * (arrives_s - leaves_s - in_vehicle_s)
            from_s = to_s


@inlined
def option_departure_s(options: JourneyOptions, option: int, departure_s: Ints) -> int:
    """When an option leaves its origin, given `departure_s[row]`."""
    return departure_s[options.board[options.first_ride[option]]]


@inlined
def _same_rides(options: JourneyOptions, option: int, others: JourneyOptions, other: int) -> bool:
    first, their_first = options.first_ride[option], others.first_ride[other]
    rides = options.first_ride[option + 1] - first
    if rides != others.first_ride[other + 1] - their_first:
        return False
    same = True
    for ride in range(rides):
        same &= options.board[first + ride] == others.board[their_first + ride]
        same &= options.alight[first + ride] == others.alight[their_first + ride]
    return same


@inlined
def _copy_option(options: JourneyOptions, option: int, width_s: float, merged: JourneyOptions, count: int) -> None:
    """Write an option, with this width, after the first `count` of `merged`."""
    ride = merged.first_ride[count]
    for source in range(options.first_ride[option], options.first_ride[option + 1]):
        merged.board[ride] = options.board[source]
        merged.alight[ride] = options.alight[source]
        merged.is_seated[ride] = options.is_seated[source]
        ride += 1
    merged.width_s[count] = width_s
    merged.first_ride[count + 1] = ride


@kernel
def merge_options(kept: JourneyOptions, found: JourneyOptions, departure_s: Ints, merged: JourneyOptions) -> None:
    """Overwrite `merged` with the `kept` options that have passengers and the `found` ones that are not among those.

    Each piece's stay in order of `departure_s[row]`. The new ones have no passengers.
    """
    count = 0
    merged.first_option[0] = 0
    merged.first_ride[0] = 0
    for piece in range(len(kept.first_option) - 1):
        old, end_old = kept.first_option[piece], kept.first_option[piece + 1]
        end_new = found.first_option[piece + 1]
        for new in range(found.first_option[piece], end_new + 1):  # the last turn only copies the remaining old ones
            is_new = new < end_new
            leaves_s = option_departure_s(found, new, departure_s) if is_new else AFTER_ALL_S
            while old < end_old and option_departure_s(kept, old, departure_s) <= leaves_s:
                if kept.width_s[old] > 0:
                    _copy_option(kept, old, kept.width_s[old], merged, count)
                    count += 1
                old += 1
            for listed in range(count - 1, merged.first_option[piece] - 1, -1):
                if not is_new or option_departure_s(merged, listed, departure_s) < leaves_s:
                    break
                is_new = not _same_rides(found, new, merged, listed)
            if is_new:
                _copy_option(found, new, 0.0, merged, count)
                count += 1
        merged.first_option[piece + 1] = count
