"""Both passenger models against twins that read every rule for every two trains."""

import math
from functools import cache

import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.model.demand import spread_demand
from railcore.model.schedule import Schedule
from railcore.model.transfers.rules import BANNED_S
from railcore.passengers.bearings import bearings_of
from railcore.passengers.queue import simulate
from tests.generate import examples, random_case, with_transfer_rules
from tests.io.samples import refused
from tests.passengers import twins
from tests.railways import demand, railway, rows, timetable

seeds = st.integers(0, 10**6)
RULES = "from to from_train to_train kind least_s"
FEEDER = {"in": "A 0, B 600", "held": "B 660, C 1200", "next": "B 1800, C 2400"}


def ruled_case(seed, trains=10, **options):
    return with_transfer_rules(random_case(seed, trains, rows=25, **options), seed)


def assigned(case, model):
    return railcore.assign(case.replace(settings={"passengers.model": model}), threads=1)


@settings(max_examples=examples(40))
@given(seeds)
def test_the_classes_give_each_two_calls_the_time_of_their_most_specific_rule(seed):
    case = ruled_case(seed).replace(links=None)
    schedule, calls, least_s = Schedule.of(case), twins.calls_of(case), twins.least_change_s(case)
    arriving, leaving = np.nonzero(np.outer(schedule.drop_off & schedule.stops, schedule.pickup & schedule.stops))
    expected_s = [min(least_s(calls[one], calls[other]), BANNED_S) for one, other in zip(arriving, leaving)]
    assert schedule.interchange.least_s(arriving, leaving, schedule.station).tolist() == expected_s


@settings(max_examples=examples(50))
@given(seeds)
def test_booking_matches_a_list_of_every_journey(seed):
    case = ruled_case(seed, settings={"passengers.period_s": 60})
    found = railcore.Evaluator(case).evaluate(case.timetable["arrival_s"], case.timetable["departure_s"])
    minutes, unserved = twins.uncrowded_minutes(case, 60)
    assert (found.passenger_minutes, found.unserved) == pytest.approx((minutes, unserved), rel=1e-6)
    parts = found.deviation_minutes + found.in_vehicle_minutes + found.transfer_minutes
    assert parts == pytest.approx(minutes, abs=1e-3)


@settings(max_examples=examples(30))
@given(seeds, st.sampled_from([None, 25]))
def test_booked_journeys_add_up_to_the_loads_and_the_summary(seed, capacity):
    result = railcore.assign(ruled_case(seed, 16, capacity=capacity), threads=1)
    summary, journeys = result.summary, result.journeys
    for part in ("deviation_minutes", "in_vehicle_minutes", "transfer_minutes"):
        assert pc.sum(journeys[part]).as_py() == pytest.approx(summary[part], abs=0.01)
    passengers = journeys["passengers"].to_numpy()
    assert passengers @ journeys["transfers"].to_numpy() == pytest.approx(summary["transfers"], abs=1e-3)
    for column in ("boarding", "alighting"):
        assert np.sum(result.boardings[column]) == pytest.approx(passengers.sum() + summary["transfers"], abs=1e-3)
    legs = result.legs.to_pylist()
    for run in result.loads.to_pylist():
        aboard = [
            passengers[leg["journey"] - 1]
            for leg in legs
            if leg["train"] == run["train"] and leg["departure_s"] <= run["departure_s"] < leg["arrival_s"]
        ]
        assert sum(aboard) == pytest.approx(run["passengers"], abs=1e-3)


def least_queueing_costs_s(case):
    """[row of the demand] With room for all: the time to arrive, with the nuisance of changing."""
    calls, least_s, schedule = twins.calls_of(case), twins.least_change_s(case), Schedule.of(case)
    seats, rho = twins.seats_of(case, calls), case.parameters.design.transfer_penalty_factor
    stations = case.stations["station"].to_pylist()
    leads = dict(zip(stations, bearings_of(case, np.arange(len(stations))).leads[:, schedule.track]))
    departures = np.flatnonzero(schedule.stops & (schedule.track >= 0)).tolist()

    @cache
    def label(row, goal):
        end = next(end for end in range(row + 1, len(calls)) if calls[end]["stops"])
        here = calls[end]
        if leads[goal][end - 1] and here["alights"] and here["station"] == goal:
            return here["arrival_s"]
        ways = [label(end, goal)] if end in departures else []
        for other in departures:
            wait_s = calls[other]["departure_s"] - here["arrival_s"]
            if (end, other) in seats:
                ways.append(label(other, goal))
            elif leads[goal][end - 1] and leads[goal][other] and wait_s >= least_s(here, calls[other]):
                ways.append(label(other, goal) + rho * wait_s)
        return min(ways, default=math.inf)

    def cost_s(origin, destination, start_s, **_):
        firsts = [row for row in departures if calls[row]["station"] == origin and calls[row]["boards"]]
        firsts = [row for row in firsts if leads[destination][row] and calls[row]["departure_s"] >= start_s]
        return min((label(row, destination) for row in firsts), default=math.inf) - start_s

    return np.array([cost_s(**row) for row in case.demand.to_pylist()])


@settings(max_examples=examples(40))
@given(seeds, st.sampled_from([0, 2]))
def test_queueing_matches_a_search_of_every_way_on(seed, rho):
    case = ruled_case(seed, 16, settings={"design.transfer_penalty_factor": rho})
    people = [(row["origin"], row["destination"], row["start_s"], row["start_s"], 1) for row in case.demand.to_pylist()]
    case = case.replace(demand=demand(*people))
    expected_s = least_queueing_costs_s(case)
    figures = simulate(Schedule.of(case), spread_demand(case)[0]).figures()
    assert figures["unserved"] == np.isinf(expected_s).sum()
    found_minutes = figures["passenger_minutes"] + rho * figures["transfer_minutes"]
    assert 60 * found_minutes == pytest.approx(expected_s[np.isfinite(expected_s)].sum())


@settings(max_examples=examples(30))
@given(seeds)
def test_full_trains_lose_nobody_and_take_no_more_than_their_places(seed):
    case = ruled_case(seed, 16, capacity=20).replace(links=None)
    queues = simulate(Schedule.of(case), spread_demand(case)[0])
    figures = queues.figures()
    stranded = queues.unserved[:, -1].sum()
    delivered = queues.loads.alighting.sum() - figures["transfers"] - stranded
    assert delivered + figures["unserved"] == pytest.approx(figures["passengers"])
    assert figures["highest_load"] <= 20 + 1e-6


def test_those_whom_a_full_connection_leaves_behind_take_the_next_train():
    people = demand(("A", "C", 0, 0, 10), ("B", "C", 0, 0, 6))
    promised = rows(RULES, ("B", "B", "in", "held", "timed", None))
    result = assigned(railway(timetable(**FEEDER), capacity=10, demand=people, transfer_rules=promised), "queue")
    assert result.loads["passengers"].to_pylist() == [10, 10, 6]
    assert (result.summary["unserved"], result.summary["transfer_minutes"]) == (0, 4 * 1 + 6 * 20)


def test_those_who_stay_seated_keep_their_places():
    people = demand(("A", "C", 0, 0, 10), ("B", "C", 0, 0, 6))
    link = rows("train next_train station kind", ("in", "held", "B", "through"))
    result = assigned(railway(timetable(**FEEDER), capacity=10, demand=people, links=link), "queue")
    assert result.boardings["boarding"].to_pylist() == [10, 0, 0, 0, 6, 0]
    assert result.boardings["alighting"].to_pylist() == [0, 0, 0, 10, 0, 6]
    assert (result.summary["transfers"], result.summary["in_vehicle_minutes"]) == (0, 10 * 20 + 6 * 10)


@pytest.mark.parametrize("model", ["booking", "queue"])
def test_passengers_sit_in_the_right_portion_of_a_train_that_divides_on_its_way(model):
    times = timetable(main="A 0, B 600-660, C 1200", branch="B 700, D 1300")
    case = railway(
        times,
        demand=demand(("A", "C", 0, 0, 1), ("A", "D", 0, 0, 2)),
        links=rows("train next_train station kind", ("main", "branch", "B", "through")),
        calls=rows("train station pickup drop_off", ("main", "B", False, False), ("branch", "B", False, False)),
    )
    result = assigned(case, model)
    assert result.loads["passengers"].to_pylist() == [3, 1, 2]
    assert result.summary["transfers"] == 0
    assert result.summary["in_vehicle_minutes"] == pytest.approx((1200 + 2 * 1300) / 60)


def test_faulty_rules_are_refused_or_named():
    case = railway(timetable(**FEEDER), demand=demand(("A", "C", 0, 0, 1)))
    with refused("transfer_rules", "a forbidden change has no least_s"):
        case.replace(transfer_rules=rows(RULES, ("B", "B", "in", None, "forbidden", 60)))
    with refused("transfer_rules", "to_platform A1 is at A, not at B"):
        platforms = rows("platform station", ("A1", "A"))
        case.replace(platforms=platforms, transfer_rules=rows("from to to_platform", ("B", "B", "A1")))
    misspelt = case.replace(transfer_rules=rows(RULES, ("B", "B", "inn", None, "forbidden", None)))
    for result in (railcore.check(misspelt), railcore.assign(misspelt)):
        assert any("1 train that the case does not have" in notice for notice in result.notices)
