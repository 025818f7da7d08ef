"""What delay does to passengers."""

import numpy as np
import pytest

import railcore
from railcore.passengers.delays import travel
from tests.delays.twins import Passenger, days_of, real_times_s
from tests.generate import STATIONS, examples, random_case, random_times, with_transfer_rules
from tests.railways import demand, railway, rows, timetable

ERROR = "expected_minutes_error"
TRAINS = "feeder", "onward"
MEAN_S = 60
DAYS = 100 * examples(400)
MANY = {"delays.origin_s": MEAN_S, "delays.days": DAYS, "rules.transfer_s": 120}


def near(value, share=0.04):
    return pytest.approx(value, rel=share * np.sqrt(40_000 / DAYS))


def busy_case(seed):
    """Its trains ignore each other, so that delays differ from train to train."""
    settings = {"delays.origin_s": 300, "delays.run_percent": 20, "delays.days": 21, "passengers.crowding_weight": 0}
    settings |= {"rules.departure_headway_s": 0, "rules.arrival_headway_s": 0}
    case = random_case(seed, 16, settings=settings)
    case = case.replace(timetable=None, trains=None)
    times = random_times(np.random.default_rng(seed), 16, 4000, 20, grid_s=1)
    case = railway(times, settings=settings, stations=case.stations, walks=case.walks, demand=case.demand)
    return with_transfer_rules(case, seed) if seed % 3 == 2 else case


@pytest.mark.parametrize("seed", range(examples(24)))
def test_each_day_of_one_passenger_is_that_of_the_twin(seed):
    case = busy_case(seed)
    real_s = real_times_s(days_of(case))
    places = [(call["train"], call["station"], call["departure_s"]) for call in case.timetable.to_pylist()]
    random = np.random.default_rng(seed)
    compared = 0
    for _ in range(examples(12)):
        origin, destination = random.choice(list(STATIONS), 2, replace=False).tolist()
        wish_s = 3600 + int(random.integers(3000))
        alone = case.replace(demand=demand((origin, destination, wish_s, wish_s, 1.0)))
        try:
            first = railcore.assign(alone).tables["legs"].to_pylist()[0]
        except railcore.InputError:  # there is no journey
            continue
        board = places.index((first["train"], first["from"], first["departure_s"]))
        passenger = Passenger(case, destination)
        minutes = railcore.simulate(alone).tables["days"]["passenger_minutes"].to_numpy()
        arrivals_s = 60 * minutes - abs(first["departure_s"] - wish_s) + first["departure_s"]
        for day, arrival_s in enumerate(arrivals_s):
            assert min(abs(arrival_s - each_s) for each_s in passenger.arrivals_s(board, real_s[day])) < 0.05
            compared += 1
    assert compared


@pytest.mark.parametrize("seed", range(examples(6)))
def test_a_whole_demand_is_the_sum_of_its_rows_however_few_the_slots(seed, monkeypatch):
    case = busy_case(seed)
    parts = []
    for row in range(len(case.demand)):
        try:
            parts.append(railcore.simulate(case.replace(demand=case.demand.slice(row, 1))).summary)
        except railcore.InputError:
            continue
    monkeypatch.setattr(travel, "SLOTS_A_TRAIN", 1 / 16)
    whole = railcore.simulate(case).summary
    for name in ("expected_minutes", "missed_connections", "stranded"):
        assert whole[name] == pytest.approx(sum(part[name] for part in parts), rel=1e-5)


@pytest.mark.parametrize("seed", range(examples(12)))
def test_with_no_delays_it_is_assign_with_no_crowding(seed):
    settings = {"passengers.period_s": 300 * (seed % 2), "passengers.fare_per_km": seed % 3}
    case = with_transfer_rules(random_case(seed, 12, capacity=20, settings=settings), seed)
    assigned = railcore.assign(case.replace(settings={"passengers.crowding_weight": 0})).summary
    result = railcore.simulate(case)
    expected = {"expected_minutes": assigned["passenger_minutes"], "unserved": assigned["unserved"]}
    expected |= {
        "expected_minutes_error": 0,
        "missed_connections": 0,
        "knock_on_minutes": 0,
        "punctuality_percent": 100,
    }
    assert {name: result.summary[name] for name in expected} == expected
    assert not len(result.tables["weak_points"])
    assert any("No train is ever late" in notice for notice in result.notices)


def connecting(slack_s, later_s=1800, **tables):
    """A hundred people change at B. The train after theirs leaves so much later, if there is one."""
    leaves_s = 300 + 120 + slack_s
    trains = {"feeder": "A 0, B 300", "onward": f"B {leaves_s}, C {leaves_s + 300}"}
    if later_s:
        trains["later"] = f"B {leaves_s + later_s}, C {leaves_s + later_s + 300}"
    return railway(timetable(**trains), settings=MANY, demand=demand(("A", "C", 0, 0, 100)), **tables)


@pytest.mark.parametrize("slack_s", [0, 45, 120])
def test_a_connection_is_missed_as_often_as_the_closed_form_says(slack_s):
    result = railcore.simulate(connecting(slack_s))
    summary = result.summary
    chance = np.exp(-slack_s / MEAN_S) / 2
    assert summary["missed_connections"] == pytest.approx(100 * chance, abs=400 * np.sqrt(chance * (1 - chance) / DAYS))
    # A train that is missed was half as late as usual, on average.
    delay_minutes = 100 * (MEAN_S + chance * (1800 + MEAN_S / 2)) / 60
    assert abs(summary["expected_minutes"] - summary["passenger_minutes"] - delay_minutes) < 4 * summary[ERROR]
    assert summary[ERROR] == near(100 * 30 * np.sqrt(chance * (1 - chance) / DAYS), 0.05)

    (point,) = result.tables["weak_points"].to_pylist()
    assert (point["kind"], point["station"], point["train"], point["next_train"]) == ("connection", "B", *TRAINS)
    assert (point["slack_s"], point["stranded"]) == (slack_s, 0)
    assert point["missed"] == pytest.approx(summary["missed_connections"]) == point["fails_percent"]
    assert point["passenger_minutes"] == pytest.approx(30 * point["missed"])
    mended = railcore.simulate(connecting(slack_s + point["add_s"])).summary
    assert mended["missed_connections"] == near(5, 0.03)  # a second of slack moves it by a sixtieth


def test_one_who_misses_the_last_train_is_counted_and_charged():
    case = connecting(0, later_s=None).replace(settings={"passengers.unserved_penalty_s": 6000})
    result = railcore.simulate(case)
    summary = result.summary
    assert summary["stranded"] == summary["missed_connections"] == near(50)
    assert summary["delay_minutes"] == near(100 * (0.5 * 6000 + 0.75 * MEAN_S) / 60)
    assert any("miss the last way on" in notice for notice in result.notices)


def test_nobody_foresees_that_a_slower_direct_train_would_have_been_safer():
    times = timetable(feeder="A 0, B 300", onward="B 420, C 720", later="B 4000, C 4300", direct="A 0, (D) 400, C 800")
    summary = railcore.simulate(railway(times, settings=MANY, demand=demand(("A", "C", 0, 0, 1)))).summary
    assert summary["missed_connections"] == near(0.5)


PROMISED = rows(
    "train station event other_train other_station other_event least_s",
    ("feeder", "B", "arrival", "onward", "B", "departure", 0),
)
TIMED = rows("from to kind least_s", ("B", "B", "timed", 120))


@pytest.mark.parametrize("tables", [{"separations": PROMISED}, {"transfer_rules": TIMED}])
@pytest.mark.parametrize("hold_s", [0, 60])
def test_a_train_waits_for_a_promised_or_timed_connection_until_its_hold_is_up(tables, hold_s):
    summary = railcore.simulate(connecting(20, **tables).replace(settings={"delays.hold_s": hold_s})).summary
    outlasts_hold = np.exp(-hold_s / MEAN_S)
    assert summary["missed_connections"] == near(100 * np.exp(-20 / MEAN_S) * outlasts_hold * (1 - outlasts_hold / 2))
    assert (summary["knock_on_minutes"] > 0) == (hold_s > 0)


def test_those_who_stay_seated_never_miss_their_train():
    links = rows("train next_train station kind", (*TRAINS, "B", "through"))
    assert railcore.simulate(connecting(-60, links=links)).summary["missed_connections"] == 0


def test_a_wait_costs_its_delay_for_each_passenger_behind():
    times = timetable(t="A 0, B 300", u="B 500, A 800", v="A 1000, B 1300")
    settings = MANY | {"rules.max_fleet": 1, "rules.turnaround_s": 200}
    result = railcore.simulate(railway(times, settings=settings, demand=demand(("A", "B", 1000, 1000, 60))))
    cost = {point["train"]: point["passenger_minutes"] for point in result.tables["weak_points"].to_pylist()}
    # The greatest of three exponential delays has 11/6 of their mean. The first is the greatest on a third of the days.
    assert cost["u"] == near(MEAN_S * 5 / 6)
    assert 0 < cost["t"] < cost["u"]
