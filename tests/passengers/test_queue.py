import math
from collections import defaultdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.api.queue import assign_queue
from railcore.model.run import Run
from railcore.passengers.queue import REASONS
from tests.generate import random_case
from tests.railways import demand, railway, timetable


def assign(case):
    return assign_queue(case, Run(threads=1))


def one_at_a_time(case):
    """Whole passengers, each with a time of their own, who search every way on at each departure."""
    rows, rho = case.timetable.to_pylist(), case.parameters.design.transfer_penalty_factor
    walks = {
        (row["station"],) * 2: case.rules.transfer_s if row["transfer_s"] is None else row["transfer_s"]
        for row in case.stations.to_pylist()
    }
    walks |= {(row["from"], row["to"]): row["walk_s"] for row in (case.walks.to_pylist() if case.walks else [])}
    links = [(row["from"], row["to"]) for row in case.sections.to_pylist()] + list(walks)
    links += [link[::-1] for link in links]
    departures = [r for r in range(len(rows) - 1) if rows[r]["stops"] and rows[r + 1]["train"] == rows[r]["train"]]
    departures.sort(key=lambda r: rows[r]["departure_s"])

    def leads(r, goal):
        reached = {rows[r + 1]["station"]}
        for _ in links:
            reached |= {b for a, b in links if a in reached and b != rows[r]["station"]}
        return goal in reached

    def next_stop(r):
        return next(end for end in range(r + 1, len(rows)) if rows[end]["stops"])

    @cache
    def to_go(r, goal):
        """The cost from leaving row r, and where to go at its next stop: None to stay on."""
        end = next_stop(r)
        here, arrival_s = rows[end]["station"], rows[end]["arrival_s"]
        best = (rows[end]["departure_s"] - arrival_s + to_go(end, goal)[0] if end in departures else math.inf), None
        if leads(end - 1, goal):
            if here == goal:
                best = 0, here
            for (start, there), walk_s in walks.items():
                for other in departures:
                    wait_s = rows[other]["departure_s"] - arrival_s
                    if (start, there) == (here, rows[other]["station"]) and wait_s >= walk_s and leads(other, goal):
                        best = min(best, ((1 + rho) * wait_s + to_go(other, goal)[0], there), key=lambda way: way[0])
        return arrival_s - rows[r]["departure_s"] + best[0], best[1]

    @cache
    def wants(r, goal, weight):
        costs = [
            weight * rows[other]["departure_s"] + to_go(other, goal)[0]
            for other in departures[departures.index(r) :]
            if rows[other]["station"] == rows[r]["station"] and leads(other, goal)
        ]
        return leads(r, goal) and costs[0] < math.inf and costs[0] == min(costs)

    waiting, spent = defaultdict(list), defaultdict(float)
    for row in case.demand.to_pylist():
        waiting[row["origin"]].append((row["start_s"], row["destination"], None))
    on_board, places = np.zeros(len(rows)), case.train_types["capacity"][0].as_py() or math.inf
    for r in departures:
        leaves_s = rows[r]["departure_s"]
        queue = waiting[rows[r]["station"]]
        for passenger in sorted(queue, key=lambda passenger: passenger[0]):
            ready_s, goal, alighted_s = passenger
            if ready_s > leaves_s or not wants(r, goal, 1 if alighted_s is None else 1 + rho):
                continue
            if on_board[r] >= places:
                spent["split"] += ready_s == spent["last_ready_s"] and r == spent["last_row"]
                continue
            spent["last_ready_s"], spent["last_row"] = ready_s, r
            queue.remove(passenger)
            last = r
            while (there := to_go(last, goal)[1]) is None:
                last = next_stop(last)
            end = rows[next_stop(last)]
            on_board[r : next_stop(last)] += 1
            kind, since_s = ("waiting", ready_s) if alighted_s is None else ("transfer", alighted_s)
            spent[f"{kind}_minutes"] += (leaves_s - since_s) / 60
            spent["in_vehicle_minutes"] += (end["arrival_s"] - leaves_s) / 60
            if end["station"] != goal:
                waiting[there].append((end["arrival_s"] + walks[end["station"], there], goal, end["arrival_s"]))
    return spent, sum(map(len, waiting.values())), on_board


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), capacity=st.sampled_from([None, 2, 5]), rho=st.sampled_from([0, 2]))
def test_it_agrees_with_one_passenger_at_a_time(seed, capacity, rho):
    random = np.random.default_rng(seed)
    times_s = 3000 + random.choice(4000, 70, replace=False)
    people = [(*random.choice(list("ABCDEF"), 2, replace=False).tolist(), time_s, time_s, 1) for time_s in times_s]
    case = random_case(seed, 14, capacity=capacity, slack_s=60, settings={"design.transfer_penalty_factor": rho})
    case = case.replace(demand=demand(*people))
    spent, unserved, on_board = one_at_a_time(case)
    if spent["split"]:  # those who came together share the last places, which whole passengers cannot
        return
    result = assign(case)
    assert result.summary["unserved"] == pytest.approx(unserved)
    for part in ("waiting_minutes", "in_vehicle_minutes", "transfer_minutes"):
        assert result.summary[part] == pytest.approx(spent[part])
    trains = np.array(case.timetable["train"])
    assert result.loads["passengers"].to_numpy() == pytest.approx(on_board[:-1][trains[1:] == trains[:-1]])


@given(seed=st.integers(0, 10**6), capacity=st.sampled_from([0.5, 25, 90]))
def test_passengers_are_conserved_and_no_load_exceeds_its_places(seed, capacity):
    result = assign(random_case(seed, 14, rows=30, capacity=capacity))
    summary, boardings = result.summary, result.boardings
    delivered = np.sum(boardings["alighting"]) - summary["transfers"]
    stranded = sum(row["passengers"] for row in result.unserved.to_pylist() if row["reason"] == REASONS[3])
    assert delivered - stranded + summary["unserved"] == pytest.approx(summary["passengers"])
    assert np.sum(result.unserved["passengers"].to_numpy()) == pytest.approx(summary["unserved"])
    assert np.sum(result.journeys["waiting_minutes"]) == pytest.approx(summary["waiting_minutes"])
    assert np.sum(result.waits["transfers"]) == pytest.approx(summary["transfers"])
    assert summary["highest_load"] <= capacity + 1e-6


def test_an_even_flow_is_the_limit_of_many_single_passengers():
    case = random_case(4, 14, rows=10, capacity=30)
    slices = [
        (row["origin"], row["destination"], time_s, time_s, row["passengers"] / max(row["end_s"] - row["start_s"], 1))
        for row in case.demand.to_pylist()
        for time_s in range(min(row["start_s"] + 1, row["end_s"]), row["end_s"] + 1)
    ]
    flow, single = assign(case).summary, assign(case.replace(demand=demand(*slices))).summary
    assert flow["left_behind"] > 0
    for key in ("passenger_minutes", "unserved", "left_behind"):
        assert flow[key] == pytest.approx(single[key], rel=1e-3)


def test_a_full_train_takes_the_first_comers_whatever_their_destination():
    times = timetable(early="A 600, B 900, C 1200", late="A 1800, B 2100, C 2400")
    result = assign(railway(times, capacity=50, demand=demand(("A", "B", 0, 600, 60), ("A", "C", 300, 600, 30))))
    assert result.boardings["alighting"].to_pylist() == pytest.approx([0, 40, 10, 0, 20, 20])
    assert result.left_behind.to_pylist() == [{"train": "early", "station": "A", "departure_s": 600, "passengers": 40}]
    assert result.waits["passengers"].to_pylist()[3:6] == pytest.approx([8, 12, 6])


def test_each_unserved_passenger_has_a_reason():
    times = timetable(feeder="A 600, B 900", onward="B 1200, C 1500")
    people = demand(("C", "A", 0, 0, 1), ("A", "C", 0, 1200, 40), ("B", "C", 0, 0, 4))
    result = assign(railway(times, capacity=10, demand=people))
    found = {row["reason"]: row["passengers"] for row in result.unserved.to_pylist()}
    assert found == pytest.approx(dict(zip(REASONS, (1, 20, 10, 4))))


def test_set_down_only_calls_and_doubling_back_are_refused():
    times = timetable(out="A 0, (B) 300, C 600", back="C 900, B 1200, A 1500")
    people = demand(("A", "B", 0, 0, 1), ("B", "A", 0, 0, 2), ("A", "C", 0, 0, 4))
    calls = {"train": ["back"], "station": ["B"], "pickup": [False]}
    assert assign(railway(times, demand=people, calls=calls)).summary["unserved"] == 3


def test_demand_that_no_train_can_carry_is_an_error():
    with pytest.raises(railcore.InputError, match="last journey of the day has left"):
        assign(railway(timetable(only="A 0, B 300"), demand=demand(("A", "B", 50, 60, 5))))


def test_the_regular_plan_of_changzhutan_21_gives_its_reference_values():
    case = railcore.load("changzhutan-21")
    km = {frozenset((int(row["from"]), int(row["to"]))): row["length_km"] for row in case.sections.to_pylist()}
    zhuzhou, xiangtan = list(range(1, 18)), [*range(1, 13), *range(18, 22)]
    calls = {}
    for way, first_s in ((xiangtan, 23400), (zhuzhou, 24300), (zhuzhou[::-1], 23400), (xiangtan[::-1], 24660)):
        for time_s in range(first_s, first_s + 29 * 1800, 1800):
            stops = [f"{way[0]} {time_s}"]
            for left, station in pairwise(way):
                time_s += int(18 * km[frozenset((left, station))]) + 180 - 60 * (left == way[0])
                stops.append(f"{station} {time_s}-{time_s + 60 * (station != way[-1])}")
            calls[f"t{len(calls)}"] = ",".join(stops)
    times = timetable(**calls)
    trains = railway(times).trains.drop_columns("type").append_column("type", [["intercity"] * len(calls)])
    summary = assign(case.replace(trains=trains, timetable=times)).summary
    assert summary["unserved"] == 0
    assert summary["passenger_minutes"] + 2 * summary["transfer_minutes"] == pytest.approx(2_307_750, rel=1e-5)
    assert summary["mean_wait_minutes"] == pytest.approx(13.75, abs=0.005)
    assert summary["transfer_minutes"] / summary["transfers"] == pytest.approx(20.2, abs=0.05)
    assert summary["transfers"] / summary["passengers"] == pytest.approx(0.119, abs=0.0005)
    assert summary["highest_load"] == pytest.approx(606, abs=0.5)
