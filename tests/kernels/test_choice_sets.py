"""Choice sets against a plain search of the timetable, and their prices against a plain sum."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.choice_sets.journeys import SEAT_TOLL_S
from railcore.kernels.choice_sets.pricing import Trials, price_trials
from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.lanes import lane_array
from railcore.model.arrays import ints
from railcore.model.demand import spread_demand
from railcore.model.errors import InputError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.model.transfers.rules import BANNED_S
from railcore.operations.constraints import compile_constraints
from railcore.operations.events import event_times
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize import call_legs
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.sampler import LANES, Sampler
from tests.generate import examples, random_case, random_perception, with_transfer_rules
from tests.passengers import twins
from tests.railways import demand, railway, timetable

seeds = st.integers(0, 10**6)
TIES_S = 0.5  # what the charges that break ties, and single precision, may add to a journey


class Journey(NamedTuple):
    rides: list  # the rows at which each is boarded and left
    least_s: list  # of each connection
    toll_s: float
    seated: list  # whether each connection is made by staying seated


class Drawn:
    """A sample, with what it was drawn from. Any stop on a train's way may be added or dropped."""

    def __init__(self, case, size=25, number=0, *, threads=1, stops=None, windows=None):
        start = Schedule.of(case)
        self.schedule = start if stops is None else start.retimed(start.arrival_s, start.departure_s, stops)
        self.demand = spread_demand(case)[0]
        self.booking = Booking(start, self.demand)
        run = Run(threads=threads)
        self.assignment = self.booking.assign(self.schedule, run)
        crowding_s = self.assignment.crowding_s
        self.toll_s = self.booking.fare_s + (0 if crowding_s is None else crowding_s)
        if windows is None:
            windows = compile_constraints(start, start).windows
        self.sampler = Sampler(EventRows(start, start.intermediate), windows, self.demand, self.booking.fare_s, run)
        self.sets, self.riders = self.sampler.draw(self.assignment, size, number)
        self.passengers = self.sets.passenger

    def destination(self, passenger):
        """If there is only one block."""
        return np.unique(self.demand.destination)[passenger["lane"]]

    def journeys(self, passenger):
        found = []
        connections = []
        for step in self.sets.step[passenger["first_step"] : passenger["end_step"]]:
            if step["toll_s"] >= NEVER:
                connections.append(step)
                continue
            events = [step["earlier"], *(event for each in connections for event in each.tolist()[:2]), step["later"]]
            assert [event % 2 for event in events] == [1, 0] * (len(connections) + 1)
            rides = [(leaves // 2, arrives // 2) for leaves, arrives in zip(events[::2], events[1::2])]
            least_s = [float(each["least_s"]) for each in connections]
            seated = [each["toll_s"] == SEAT_TOLL_S for each in connections]
            found.append(Journey(rides, least_s, float(step["toll_s"]), seated))
            connections = []
        assert not connections
        return found

    def trains_offered(self):
        names = self.schedule.train_ids.to_pylist()
        return {
            tuple(names[self.schedule.train[board]] for board, _ in journey.rides)
            for passenger in self.passengers
            for journey in self.journeys(passenger)
        }


def random_sample(seed):
    """With or without transfer rules and seats, fares, weights and full trains. Few trains leave some unserved."""
    random = np.random.default_rng(seed)
    fares = {"passengers.fare_per_km": float(random.choice([0, 0.05]))}
    weights = random_perception(seed) if seed % 3 else {}
    case = random_case(seed, int(random.integers(3, 20)), capacity=random.choice([None, 60]), settings=fares | weights)
    if random.random() < 0.7:
        case = with_transfer_rules(case, seed)
    start = Schedule.of(case)
    return Drawn(case, number=seed, stops=start.stops ^ (start.intermediate & (random.random(len(start)) < 0.2)))


def least_change_s(schedule):
    """[arriving row, leaving row]"""
    arriving, leaving = map(ints, np.divmod(np.arange(len(schedule) ** 2), len(schedule)))
    least_s = schedule.interchange.least_s(arriving, leaving, schedule.station).reshape(len(schedule), -1)
    is_alias = np.isin(np.arange(len(schedule)), schedule.interchange.alias_row)
    return np.where(schedule.pickup | is_alias, least_s, BANNED_S)


def true_costs_s(drawn, schedule):
    """[passenger] By a search of every row, last departure first; infinite if there is no journey."""
    is_open = schedule.departure_s - schedule.arrival_s[:, None] >= least_change_s(schedule)
    is_open &= schedule.stops & schedule.stops[:, None]
    # An alias may be boarded where passengers are not taken up, but only in its own class.
    seats = np.zeros_like(is_open)
    seats[schedule.interchange.seat_arrival, schedule.interchange.seat_departure] = True
    is_open &= schedule.pickup | seats
    added_s = twins.discomfort_s(schedule.case, schedule.departure_s - schedule.arrival_s[:, None])
    calls = twins.calls_of(schedule.case)
    for alight, board in zip(*np.nonzero(seats)):  # stepping off and on again may be open too
        ends = (
            calls[row] | {"alights": schedule.drop_off[row], "boards": schedule.pickup[row]} for row in (alight, board)
        )
        may_change = schedule.departure_s[board] - schedule.arrival_s[alight] >= twins.least_change_s(schedule.case)(
            *ends
        )
        added_s[alight, board] = min(added_s[alight, board], 0) if may_change else 0
    labels = {}
    for destination in np.unique(drawn.demand.destination):
        label = np.full(len(schedule), np.inf)
        arrives = schedule.stops & schedule.drop_off & (schedule.station == destination)
        for row in sorted(np.flatnonzero(schedule.track >= 0), key=lambda row: -schedule.departure_s[row]):
            onward_s = (label + added_s[row + 1])[is_open[row + 1]].min(initial=label[row + 1])
            label[row] = drawn.toll_s[row] + (schedule.arrival_s[row + 1] if arrives[row + 1] else onward_s)
        labels[destination] = label
    costs_s = []
    for passenger in drawn.passengers:
        boards = schedule.stops & schedule.pickup & (schedule.station == passenger["origin"])
        deviation_s = twins.deviation_s(schedule.case, schedule.departure_s, float(passenger["desired_s"]))
        cost_s = labels[drawn.destination(passenger)] - schedule.departure_s + deviation_s
        costs_s.append(cost_s[boards].min(initial=np.inf))
    return np.array(costs_s)


def lacks_s(journey, schedule):
    """What each connection lacks."""
    return [
        max(least_s - (schedule.departure_s[board] - schedule.arrival_s[alight]), 0)
        for ((_, alight), (board, _)), least_s in zip(pairwise(journey.rides), journey.least_s)
    ]


def journey_cost_s(journey, schedule, desired_s, lack_weight):
    if not schedule.stops[np.ravel(journey.rides)].all():
        return np.inf
    leaves_s, arrives_s = schedule.departure_s[journey.rides[0][0]], schedule.arrival_s[journey.rides[-1][1]]
    lacking_s = sum(lacks_s(journey, schedule))
    if lacking_s and lack_weight == NEVER:
        return np.inf
    cost_s = arrives_s - leaves_s + twins.deviation_s(schedule.case, leaves_s, float(desired_s))
    for ((_, alight), (board, _)), least_s, seated in zip(pairwise(journey.rides), journey.least_s, journey.seated):
        changing_s = max(schedule.departure_s[board] - schedule.arrival_s[alight], least_s)
        cost_s += 0 if seated else (schedule.case.parameters.passengers.transfer_weight - 1) * changing_s
    return cost_s + journey.toll_s + lack_weight * lacking_s


def set_costs_s(drawn, schedule, lack_weight=NEVER):
    """[passenger] The best of each set; infinite if none of it can be made."""
    costs_s = []
    for passenger in drawn.passengers:
        own_s = [
            journey_cost_s(each, schedule, passenger["desired_s"], lack_weight) for each in drawn.journeys(passenger)
        ]
        costs_s.append(min(own_s, default=np.inf))
    return np.array(costs_s)


@settings(max_examples=examples(60))
@given(seed=seeds)
def test_every_journey_is_a_chain_of_rides_that_lacks_at_most_one_thing(seed):
    drawn = random_sample(seed)
    schedule = drawn.schedule
    change_s = least_change_s(schedule)
    for passenger in drawn.passengers:
        for journey in drawn.journeys(passenger):
            first, last = journey.rides[0][0], journey.rides[-1][1]
            assert schedule.station[first] == passenger["origin"] and schedule.pickup[first]
            assert schedule.station[last] == drawn.destination(passenger) and schedule.drop_off[last]
            for board, alight in journey.rides:
                assert board < alight and schedule.train[board] == schedule.train[alight]
            for ((_, alight), (board, _)), least_s in zip(pairwise(journey.rides), journey.least_s):
                assert change_s[alight, board] <= least_s < BANNED_S
            toll_s = sum(drawn.toll_s[board:alight].sum() for board, alight in journey.rides)
            toll_s += schedule.case.parameters.passengers.transfer_penalty_s * journey.seated.count(False)
            assert journey.toll_s == pytest.approx(toll_s, abs=TIES_S, rel=1e-5)
            missing_stops = np.count_nonzero(~schedule.stops[np.ravel(journey.rides)])
            assert missing_stops + np.count_nonzero(lacks_s(journey, schedule)) <= 1


@settings(max_examples=examples(60))
@given(seed=seeds)
def test_the_best_journey_that_can_be_made_is_the_best_of_the_timetable(seed):
    drawn = random_sample(seed)
    true_s = true_costs_s(drawn, drawn.schedule)
    assert set_costs_s(drawn, drawn.schedule) == pytest.approx(true_s, abs=TIES_S, rel=1e-5)
    charged_s = np.where(np.isfinite(true_s), true_s, drawn.sets.unserved_s)
    assert drawn.passengers["cost_s"] == pytest.approx(charged_s, abs=TIES_S, rel=1e-5)


@settings(max_examples=examples(20))
@given(seed=seeds, is_weighted=st.booleans())
def test_a_sample_pays_what_the_booking_model_gives(seed, is_weighted):
    weights = random_perception(seed) if is_weighted else {}
    case = with_transfer_rules(random_case(seed, 14, settings={"passengers.fare_per_km": 0.05} | weights), seed)
    at_one_time = case.demand.to_pydict() | {"end_s": case.demand["start_s"].to_pylist()}
    at_one_time["passengers"] = [20.0 + each for each in at_one_time["passengers"]]  # so that every row is drawn
    drawn = Drawn(case.replace(demand=at_one_time), size=60)
    booked = drawn.assignment
    booked_s = booked.perceived_s.sum() + booked.on_board @ drawn.toll_s + booked.unserved * drawn.sets.unserved_s
    paid_s = drawn.passengers["weight"] @ drawn.passengers["cost_s"]
    assert paid_s == pytest.approx(booked_s, abs=booked.passengers)


def long_line():
    """More destinations than one block holds."""
    stations = [f"S{index:02}" for index in range(LANES + 5)]
    times = {
        f"t{train}": ",".join(f"{station} {3600 + 900 * train + 400 * index}" for index, station in enumerate(stations))
        for train in range(3)
    }
    trips = [(stations[end // 2], stations[end], 3000, 9000, 10.0 + end) for end in range(1, len(stations))]
    return railway(timetable(**times), demand=demand(*trips))


def test_weights_add_up_to_each_row_that_is_sure_to_be_drawn():
    drawn = Drawn(long_line(), size=70)
    carried = Counter()
    for passenger in drawn.passengers:
        _, last = drawn.journeys(passenger)[0].rides[-1]
        carried[passenger["origin"], drawn.schedule.station[last]] += passenger["weight"]
    rows = drawn.demand
    assert carried == pytest.approx(dict(zip(zip(rows.origin, rows.destination), rows.passengers)))


def test_a_small_sample_is_right_on_average():
    trips = demand(("A", "B", 0, 1000, 1.0), ("A", "B", 2000, 3000, 5.0), ("A", "B", 4000, 5000, 40.0))
    drawn = Drawn(railway(timetable(only="A 1000, B 1400"), demand=trips))
    draws = 300
    samples = [drawn.sampler.draw(drawn.assignment, 3, number).sets.passenger for number in range(draws)]
    passengers = np.concatenate(samples)
    by_half_row, _ = np.histogram(
        passengers["desired_s"], np.arange(0, 5001, 500), weights=passengers["weight"] / draws
    )
    assert by_half_row == pytest.approx([0.5, 0.5, 0, 0, 2.5, 2.5, 0, 0, 20, 20], rel=0.35)


def test_threads_change_nothing():
    one, two = (Drawn(long_line(), size=70, threads=threads) for threads in (1, 2))
    assert one.passengers.tolist() == two.passengers.tolist()
    assert [one.journeys(each) for each in one.passengers] == [two.journeys(each) for each in two.passengers]
    assert one.riders.passenger.tolist() == two.riders.passenger.tolist()


def junction(**trains):
    """The feeder reaches B at 1400, and a change there takes 120 s."""
    times = timetable(feeder="A 1000, B 1400", later="B 3000, C 3400", **trains)
    return railway(times, demand=demand(("A", "C", 1000, 1000, 10)), settings={"rules.transfer_s": 120})


def test_a_connection_that_is_just_missed_is_offered():
    assert Drawn(junction(missed="B 1490, C 1890")).trains_offered() == {("feeder", "later"), ("feeder", "missed")}


def test_a_connection_that_is_made_has_a_way_on_for_those_who_come_to_miss_it():
    assert Drawn(junction(made="B 1520, C 1920")).trains_offered() == {("feeder", "made"), ("feeder", "later")}


@pytest.mark.parametrize(("leeway_s", "is_offered"), [(14, False), (15, True)])
def test_a_connection_is_offered_only_if_the_windows_could_open_it(leeway_s, is_offered):
    case = junction(missed="B 1490, C 1890")
    start = Schedule.of(case)
    windows = compile_constraints(start, start).windows
    windows = windows._replace(earliest_s=event_times(start) - leeway_s, latest_s=event_times(start) + leeway_s)
    assert (("feeder", "missed") in Drawn(case, windows=windows).trains_offered()) == is_offered


def test_a_train_that_could_wait_does_not_lead_to_a_later_one_that_could_not():
    case = junction(free="B 1430, C 2000", fixed="B 1490, C 1890")
    start = Schedule.of(case)
    may_wait = np.repeat(start.train == start.train_ids.to_pylist().index("free"), 2)
    windows = compile_constraints(start, start).windows
    windows = windows._replace(earliest_s=event_times(start), latest_s=ints(event_times(start) + 600 * may_wait))
    assert ("feeder", "fixed") not in Drawn(case, windows=windows).trains_offered()


@pytest.mark.parametrize("trip", ["AB", "BC"])
def test_a_stop_that_is_missing_is_offered(trip):
    times = timetable(express="A 1000, (B) 1330, C 1660", local="A 4000, B 4330-4400, C 4730")
    drawn = Drawn(railway(times, demand=demand((*trip, 1200, 1200, 10))))
    assert drawn.trains_offered() == {("local",), ("express",)}


@pytest.mark.parametrize("limit", ["MOST_IN_SINGLE", "MOST_SHORT"])
def test_a_timetable_too_large_for_the_labels_is_refused(limit, monkeypatch):
    monkeypatch.setattr(call_legs, limit, 3)
    with pytest.raises(InputError, match="optimize"):
        Drawn(long_line())


@settings(max_examples=examples(40))
@given(seed=seeds)
def test_riders_are_exactly_those_with_the_train_in_their_sets(seed):
    drawn = random_sample(seed)
    trains = [
        {drawn.schedule.train[board] for journey in drawn.journeys(passenger) for board, _ in journey.rides}
        for passenger in drawn.passengers
    ]
    for train, (first, end) in enumerate(pairwise(drawn.riders.first)):
        assert drawn.riders.passenger[first:end].tolist() == [index for index, own in enumerate(trains) if train in own]


@kernel
def _price(sets, riders, trains, trials):
    return price_trials(sets, riders, trains, trials)


def moved(schedule, trains, random):
    """These trains shifted, and with some other stops."""
    is_moved = np.isin(schedule.train, trains)
    shift_s = 30 * random.integers(-8, 9, schedule.trains)[schedule.train] * is_moved
    stops = schedule.stops ^ (is_moved & schedule.intermediate & (random.random(len(schedule)) < 0.2))
    return schedule.retimed(ints(schedule.arrival_s + shift_s), ints(schedule.departure_s + shift_s), stops)


@settings(max_examples=examples(20))
@given(seed=seeds, lack_weight=st.sampled_from([NEVER, 3.0]))
def test_each_lane_is_priced_as_its_own_timetable(seed, lack_weight):
    drawn = random_sample(seed)
    random = np.random.default_rng(seed)
    trains = ints(random.choice(drawn.schedule.trains, 3, replace=False))
    schedules = [drawn.schedule] + [moved(drawn.schedule, trains, random) for _ in range(LANES - 1)]
    trials = Trials(
        time_s=lane_array(2 * len(drawn.schedule), np.float32),
        cost_s=lane_array(1, np.float32),
        concerned=np.empty(len(drawn.passengers) + 1, np.int32),
        is_concerned=np.zeros(len(drawn.passengers), bool),
        lack_weight=lack_weight,
    )
    expected_s = np.empty(LANES)
    for lane, schedule in enumerate(schedules):
        passing_s = np.tile([NEVER, -NEVER], len(schedule))
        trials.time_s[:, lane] = np.where(np.repeat(schedule.stops, 2), event_times(schedule), passing_s)
        cost_s = set_costs_s(drawn, schedule, lack_weight)
        if lack_weight == NEVER:
            assert (cost_s >= true_costs_s(drawn, schedule) * (1 - 1e-5) - TIES_S).all()
        expected_s[lane] = drawn.passengers["weight"] @ np.where(
            cost_s < np.inf, cost_s, drawn.passengers["stranded_s"]
        )
    _price(drawn.sets, drawn.riders, trains, trials)
    rounding_s = 1e-6 * expected_s.max() + 0.01 * drawn.passengers["weight"].sum()
    assert trials.cost_s[0] - trials.cost_s[0, 0] == pytest.approx(expected_s - expected_s[0], abs=rounding_s)
    assert not trials.is_concerned.any()
