"""Twins for the booking kernels that the model's own tests, in tests/passengers, reach only through their totals."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.kernels.booking.connections import NEVER
from railcore.kernels.booking.equilibrium import Crowding, options_cost, update_tolls
from railcore.kernels.booking.paths import DEVIATION_S, DemandPieces, JourneyOptions, measure_options, merge_options
from railcore.kernels.booking.perception import UNWEIGHTED
from railcore.kernels.booking.times import round_times
from railcore.model.demand import spread_demand
from railcore.model.schedule import Schedule
from railcore.passengers.booking import flows
from railcore.passengers.booking.assignment import Booking
from railcore.passengers.booking.timetable import leaving
from tests.generate import examples, random_case, random_perception, with_transfer_rules
from tests.passengers import twins

seeds = st.integers(0, 10**6)
ROWS = 8
ARRIVAL_S = np.int32([0, 20, 50, 90, 100, 130, 170, 200])
DEPARTURE_S = np.int32([10, 30, 50, 95, 110, 140, 175, 200])


def packed(pieces):
    """From a list, for each piece, of (width, rides), where a ride is the rows at which it boards and alights."""
    options = [option for piece in pieces for option in piece]
    rides = [ride for _, option_rides in options for ride in option_rides]
    return JourneyOptions(
        first_option=np.int32(np.cumsum([0, *map(len, pieces)])),
        width_s=np.array([width_s for width_s, _ in options], float),
        first_ride=np.int32(np.cumsum([0, *(len(option_rides) for _, option_rides in options)])),
        board=np.int32([board for board, _ in rides]),
        alight=np.int32([alight for _, alight in rides]),
        is_seated=np.zeros(len(rides), bool),
    )


def unpacked(options):
    def rides(option):
        first, end = options.first_ride[option : option + 2]
        return tuple(zip(options.board[first:end].tolist(), options.alight[first:end].tolist()))

    return [[(options.width_s[each], rides(each)) for each in range(*ends)] for ends in pairwise(options.first_option)]


def random_options(random, widths_s, rows=ROWS):
    """One piece's different journeys, by departure."""
    journeys = set()
    for _ in range(random.integers(6)):
        ends = np.sort(random.choice(rows, random.choice([2, 4]), replace=False)).tolist()
        journeys.add(tuple(zip(ends[::2], ends[1::2])))
    return [(float(random.choice(widths_s)), rides) for rides in sorted(journeys)]


def random_crowding(random):
    return Crowding(
        arrival_s=ARRIVAL_S,
        departure_s=DEPARTURE_S,
        capacity=random.choice([0, 50, np.inf], ROWS),
        weight_s=random.uniform(0, 30, ROWS),
        fare_s=random.uniform(0, 9, ROWS),
        load=random.uniform(0, 150, ROWS),
        toll_s=np.full(ROWS, np.nan),
        slope_s=np.full(ROWS, np.nan),
        scale=12.0,
        perception=UNWEIGHTED,
    )


@given(seed=seeds)
def test_tolls_are_exponential_and_then_straight_and_slopes_are_their_derivatives(seed):
    crowding = random_crowding(np.random.default_rng(seed))
    update_tolls(crowding)

    def toll_s(load):
        excess = np.maximum(load - crowding.capacity, 0) / 12
        return crowding.fare_s + crowding.weight_s * (
            np.where(excess < 5, np.exp(excess), np.exp(5) * (excess - 4)) - 1
        )

    assert crowding.toll_s == pytest.approx(toll_s(crowding.load))
    derivative = (toll_s(crowding.load + 1e-5) - toll_s(crowding.load - 1e-5)) / 2e-5
    assert crowding.slope_s == pytest.approx(derivative, rel=1e-5)


@given(seed=seeds, period_s=st.sampled_from([0, 20]))
def test_the_times_and_cost_of_options_match_a_sum_over_their_seconds(seed, period_s):
    random = np.random.default_rng(seed)
    listed = [random_options(random, [0, 7, 40]) for _ in range(3)]
    start_s, density = 20.0 * random.integers(5, size=3), random.uniform(0, 2, 3)
    end_s = start_s + [sum(width_s for width_s, _ in options) for options in listed]
    zeros = np.zeros(3, np.int32)
    pieces = DemandPieces(lane=zeros, origin=zeros, start_s=start_s, end_s=end_s, density=density, period_s=period_s)
    crowding = random_crowding(random)._replace(toll_s=random.uniform(0, 50, ROWS), slope_s=np.zeros(ROWS))

    expected, tolls_s = [], 0
    for from_s, each_second, options in zip(start_s, density, listed):
        for width_s, rides in options:
            middle_s, passengers = from_s + 0.5 + np.arange(width_s), each_second * width_s
            desired_s = (middle_s // period_s + 0.5) * period_s if period_s else middle_s
            deviation_s = each_second * abs(desired_s - DEPARTURE_S[rides[0][0]]).sum()
            early_s = each_second * np.maximum(desired_s - DEPARTURE_S[rides[0][0]], 0).sum()
            in_vehicle_s = sum(ARRIVAL_S[alight] - DEPARTURE_S[board] for board, alight in rides)
            transfer_s = sum(DEPARTURE_S[board] - ARRIVAL_S[alight] for (_, alight), (board, _) in pairwise(rides))
            expected.append([passengers, early_s, deviation_s, passengers * in_vehicle_s, passengers * transfer_s])
            tolls_s += passengers * sum(crowding.toll_s[board:alight].sum() for board, alight in rides)
            from_s += width_s
    expected = np.reshape(expected, (-1, 5)).T

    spent = np.full(expected.shape, np.nan)
    measure_options(pieces, packed(listed), ARRIVAL_S, DEPARTURE_S, spent)
    assert spent == pytest.approx(expected)
    assert options_cost(crowding, pieces, packed(listed)) == pytest.approx(
        expected[DEVIATION_S:].sum() + tolls_s, rel=1e-6
    )


@given(seed=seeds)
def test_merging_options_matches_a_stable_sort_of_the_used_and_the_new(seed):
    random, departure_s = np.random.default_rng(seed), np.int32([10, 10, 50, 60, 70])
    kept = [random_options(random, [0, 3, 8], rows=5) for _ in range(4)]
    found = [random_options(random, [1], rows=5) for _ in range(4)]
    merged = packed([[(-1, [(-1, -1)] * 2)] * 10] * 4)
    merge_options(packed(kept), packed(found), departure_s, merged)
    for old, new, result in zip(kept, found, unpacked(merged)):
        used = [(width_s, rides) for width_s, rides in old if width_s > 0]
        added = [(0, rides) for _, rides in new if rides not in [known for _, known in used]]
        assert result == sorted(used + added, key=lambda option: departure_s[option[1][0][0]])


@given(seed=seeds)
def test_rounding_times_matches_a_walk_along_each_train(seed):
    random, track = np.random.default_rng(seed), np.int32([0, 1, -1, 2, -1])
    events_s = np.array([0, 1, 2.5, 3.5, 5, 9, 1, 2, 2.4, 10])
    events_s[random.integers(10)] = random.choice([-0.2, 0, 1.5, 3, 6, 10, 10.2, 1e12, np.inf, np.nan])
    time_s = np.full((2, 5), -1, np.int32)
    valid = round_times(events_s.reshape(5, 2).T.copy(), 10, track, time_s)

    in_range = [0 <= event_s <= 10 for event_s in events_s]
    rounded_s = [round(event_s) if fits else 0 for event_s, fits in zip(events_s, in_range)]
    assert time_s.T.ravel().tolist() == rounded_s
    assert valid == (all(in_range) and all(train == sorted(train) for train in (rounded_s[:6], rounded_s[6:])))


def booked(seed, period_s, is_weighted=False):
    weights = random_perception(seed) if is_weighted else {}
    case = random_case(seed, 10, rows=20, slack_s=60, settings={"passengers.period_s": period_s} | weights)
    schedule = Schedule.of(case)
    booking = Booking(schedule, spread_demand(case)[0])
    return case, booking, booking.uncrowded(schedule, changing=True)


@settings(max_examples=examples(50))
@given(seed=seeds, period_s=st.sampled_from([0, 120]))
def test_each_listed_journey_exists_and_no_other_is_cheaper_across_its_span(seed, period_s):
    case, booking, assignment = booked(seed, period_s)
    every_journey, names = twins.journeys(case), case.stations["station"].to_pylist()
    [block] = booking.blocks
    crowd, _ = booking.free_flowing(assignment, 0)
    pieces = crowd.pieces
    for piece, options in enumerate(unpacked(crowd.options)):
        journeys = every_journey[names[pieces.origin[piece]], names[block.destinations_of(pieces)[piece]]]
        from_s = pieces.start_s[piece]
        for width_s, rides in options:
            rows = [row for ride in rides for row in range(*ride)]
            for desired_s in (from_s + period_s / 2, from_s + width_s - period_s / 2):
                costs_s = {tuple(used): end_s - start_s + abs(start_s - desired_s) for start_s, end_s, used in journeys}
                assert costs_s[tuple(rows)] == pytest.approx(min(costs_s.values()), abs=1e-3)
            from_s += width_s
        assert from_s == pytest.approx(pieces.end_s[piece] if journeys else pieces.start_s[piece], abs=1e-6)


@settings(max_examples=examples(50))
@given(seed=seeds, period_s=st.sampled_from([0, 120]), is_weighted=st.booleans())
def test_carrying_matches_adding_up_the_listed_journeys_ride_by_ride(seed, period_s, is_weighted):
    _, booking, assignment = booked(seed, period_s, is_weighted)
    crowd, _ = booking.free_flowing(assignment, 0)
    on_board, alighting, changing = np.zeros((3, len(assignment.schedule)))
    for density, options in zip(crowd.pieces.density, unpacked(crowd.options)):
        for width_s, rides in options:
            for board, alight in rides:
                on_board[board:alight] += density * width_s
                alighting[alight] += density * width_s
            for _, alight in rides[:-1]:
                changing[alight] += density * width_s
    assert assignment.on_board == pytest.approx(on_board, abs=1e-6)
    assert assignment.alighting == pytest.approx(alighting, abs=1e-6)
    assert assignment.changing == pytest.approx(changing, abs=1e-6)


@settings(max_examples=examples(50))
@given(seed=seeds, period_s=st.sampled_from([0, 120]), is_weighted=st.booleans())
def test_the_pieces_using_some_rows_are_those_whose_listed_journeys_do(seed, period_s, is_weighted):
    _, booking, assignment = booked(seed, period_s, is_weighted)
    watched = np.random.default_rng(seed).random(len(assignment.schedule)) < 0.15
    everyone, _ = booking.free_flowing(assignment, 0)
    expected = [
        piece
        for piece, options in enumerate(unpacked(everyone.options))
        if any(watched[board:alight].any() for _, rides in options for board, alight in rides)
    ]
    using, _ = booking.free_flowing(assignment, 0, watched)
    assert using.piece.tolist() == expected


def with_rules_and_other_stops(seed, trains):
    """A booking, and a schedule for it in which any call may be left out, even a train's first or last."""
    case = with_transfer_rules(random_case(seed, trains, rows=6), seed)
    schedule = Schedule.of(case)
    stops = np.random.default_rng(seed).random(len(schedule)) < 0.8
    return Booking(schedule, spread_demand(case)[0]), schedule.retimed(schedule.arrival_s, schedule.departure_s, stops)


@settings(max_examples=examples(50))
@given(seed=seeds)
def test_the_labels_of_connections_match_a_scan_of_the_legs_one_by_one(seed):
    booking, schedule = with_rules_and_other_stops(seed, 10)
    listed, interchange = booking.connections(schedule), schedule.interchange
    [block] = booking.blocks
    boardings = [[] for _ in interchange.class_station]
    boardable = [(row, schedule.station[row]) for row in np.flatnonzero(schedule.pickup)]
    for row, departure_class in [*boardable, *zip(interchange.alias_row, interchange.alias_class)]:
        if schedule.stops[row] and schedule.track[row] >= 0:
            boardings[departure_class].append((schedule.departure_s[row], row))
    riding = np.full(len(schedule), np.inf)
    for row in sorted(np.flatnonzero(schedule.track >= 0), key=lambda row: -schedule.departure_s[row]):
        end = row + 1
        riding[row] = riding[end]
        for change in interchange.changes_after([end])[1] if schedule.stops[end] else ():
            ready_s = schedule.arrival_s[end] + interchange.change_s[change]
            caught = [other for leaves_s, other in boardings[interchange.change_class[change]] if leaves_s >= ready_s]
            riding[row] = min([riding[row], *riding[caught]])
        if (
            schedule.stops[end]
            and schedule.drop_off[end]
            and schedule.station[end] == block.intervals.destination[0, 0]
        ):
            riding[row] = schedule.arrival_s[end]
    boardings = [sorted(each) for each in boardings]
    waiting = [min(riding[row] for _, row in each[rank:]) for each in boardings for rank in range(len(each))]
    leaves = np.flatnonzero(listed.boarding_s[: listed.first_boarding[-1]] < NEVER)
    with booking.scanner.labelled(listed, block) as labels:
        label = labels.waiting[leaves, 0]
    assert listed.boarding_s[leaves].tolist() == [leaves_s for each in boardings for leaves_s, _ in each]
    assert np.where(label < NEVER / 2, label, np.inf) == pytest.approx(waiting, abs=1e-3)


@settings(max_examples=examples(30))
@given(seed=seeds)
def test_carrying_only_over_used_connections_changes_no_count_and_misses_no_rider(seed):
    booking, schedule = with_rules_and_other_stops(seed, 40)
    listed = booking.connections(schedule)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flows, "SPARSE", 0)
        dense = flows.cheapest_flows(booking.scanner, listed, booking.blocks, map)
        patch.setattr(flows, "SPARSE", 2)
        for _ in range(2):  # the second time finds the work arrays as the first left them
            sparse = flows.cheapest_flows(booking.scanner, listed, booking.blocks, map)
            np.testing.assert_array_equal(sparse.counts, dense.counts)
    for row in np.flatnonzero(booking.uncrowded(schedule).on_board):
        assert flows.blocks_using(sparse.used, leaving(listed, np.arange(len(schedule)) == row)) == [0]
    assert flows.blocks_using(sparse.used, np.zeros(len(listed.connection), bool)) == []
