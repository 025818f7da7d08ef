import json

import numpy as np
import pytest

import railcore
from railcore import Case, InfeasibleError, InputError, design_service
from tests.railways import cli, demand, railway, timetable

HOUR_S = 3600


def line(*, turnback=(1, 0, 1, 1), people=None, stations=None, **settings):
    """A - B - C - D, ten minutes apart, with four hours of demand."""
    people = people or [(*pair, 8 * HOUR_S, 12 * HOUR_S, 400) for pair in ("AD", "DA", "AB", "CA")]
    return Case(
        stations={"station": list("ABCD"), "turnback": list(turnback), **(stations or {})},
        sections={"from": list("ABC"), "to": list("BCD"), "length_km": [10, 10, 10]},
        train_types={"type": ["unit"], "capacity": [200], "speed_kmh": [60], "start_add_s": [30]},
        demand=demand(*people),
        settings={"design.moves": 4000} | {key.replace("__", "."): value for key, value in settings.items()},
    )


def shuttle(**settings):
    """Twelve long trains each way, ten minutes apart, for a trickle of passengers."""
    calls = {f"{a}{n}": f"{a} {n * 600}, {b} {n * 600 + 300}" for a, b in ("AB", "BA") for n in range(1, 13)}
    times, people = timetable(**calls), demand(("A", "B", 0, 7200, 60), ("B", "A", 0, 3600, 60))
    stations = {"station": ["A", "B"], "turnback": [1, 1]}
    settings = {"design.moves": 4000} | {key.replace("__", "."): value for key, value in settings.items()}
    return railway(times, capacity=500, published=times, demand=people, stations=stations, settings=settings)


def test_one_flow_gets_the_square_root_number_of_evenly_spaced_trains():
    costs = {"cost_per_train": 1000, "cost_per_train_km": 0, "cost_per_vehicle": 0, "cost_per_vehicle_km": 0}
    costs = {f"design__{key}": value for key, value in costs.items()}
    case = line(people=[("A", "D", 0, 4 * HOUR_S, 1200)], design__time_value_per_hour=60, **costs)
    plan = design_service(case).train_plan
    assert len(plan) == 12  # the root of 1200 passengers x 4 hours x 60 / (2 x 1000)
    assert plan["departure_s"].to_numpy() == pytest.approx(np.arange(1, 13) * 1200, abs=90)
    assert set(plan["stops"].to_pylist()) == {2}


@pytest.mark.parametrize("method", ["default", "paper"])
def test_changzhutan_21_carries_everyone_and_its_figures_add_up(method):
    case = railcore.load("changzhutan-21", settings={"design.moves": 5000, "design.chains": 1, "design.method": method})
    result = design_service(case)
    summary, plan = result.summary, result.train_plan
    assert (summary["unserved"], summary["conflicts"], summary["before"]) == (0, 0, None)
    assert summary["objective"] < (4_300_000 if method == "default" else result.progress["objective"][0].as_py())
    assert summary["moves"] == (5000 if method == "default" else 135 * 50)
    assert np.sum(result.costs["weighted_cost"]) == pytest.approx(summary["objective"])
    assert np.sum(plan["operator_cost"]) == pytest.approx(summary["operator_cost"])
    assert np.sum(result.waits["passengers"]) == pytest.approx(40_000)
    km, vehicles, load = (plan[name].to_numpy() for name in ("km", "vehicles", "highest_load"))
    assert (2.5 * 80 * km * vehicles >= 25_000 + 31.5 * km + (4200 + 6.5 * km) * vehicles).all()
    assert (load <= 80 * vehicles + 1e-6).all()
    assert vehicles.max() <= 10
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert railcore.assign(result.case).summary["waiting_minutes"] == pytest.approx(summary["waiting_minutes"])


def test_the_penalty_is_the_wait_beyond_the_longest_counted_again():
    result = design_service(line(design__max_wait_s=600, design__long_wait_weight=2))
    beyond = np.maximum(result.waits["minutes"].to_numpy() + 0.5 - 10, 0) @ result.waits["passengers"].to_numpy()
    penalty = result.summary["objective_with_penalties"] - result.summary["objective"]
    assert beyond > 100
    assert penalty == pytest.approx(0.5 * 15 / 60 * beyond, rel=0.02)


def test_a_heavier_operators_weight_gives_fewer_trains_and_longer_waits():
    result = design_service(line(design__operator_weight=0.6, design__sweep_weights="0.8,0.4"))
    sweep = result.sweep.to_pydict()
    assert sweep["operator_weight"] == [0.4, 0.6, 0.8]
    assert (np.diff(sweep["trains"]) < 0).all()
    assert (np.diff(sweep["mean_wait_minutes"]) > 0).all()
    assert sweep["objective"][1] == result.summary["objective"]


def test_a_seed_gives_one_plan_on_any_number_of_threads():
    one, two, other = (design_service(line(), seed=s, threads=t).timetable for s, t in ((1, 1), (1, 2), (2, 1)))
    assert one == two != other


@pytest.mark.parametrize("method", ["default", "paper"])
def test_nobody_is_dropped_even_if_passenger_time_counts_for_nothing(method):
    people = [("A", "C", 0, HOUR_S, 300), ("D", "B", 9 * HOUR_S, 9 * HOUR_S, 0.5)]
    summary = design_service(line(people=people, design__operator_weight=1, design__method=method)).summary
    assert summary["unserved"] == 0
    assert method == "paper" or summary["trains"] == 3


def test_those_whom_no_train_can_reach_are_reported():
    result = design_service(line(turnback=(1, 0, 1, 0)))
    assert result.summary["unserved"] == pytest.approx(800)
    assert any("runs over C - D" in notice for notice in result.notices)


@pytest.mark.parametrize("time_limit_s", [None, 0])
def test_a_fleet_far_too_small_still_gets_a_plan(time_limit_s):
    case = railcore.load("changzhutan-21", settings={"rules.max_fleet": 3, "design.moves": 600})
    result = design_service(case, time_limit_s=time_limit_s)
    assert result.summary["fleet"] == 3
    assert 0 < result.summary["unserved"] < 30_000
    assert any("every trainset" in notice for notice in result.notices)


def test_one_trainset_carries_everyone_given_the_time():
    people = [("A", "D", 7 * HOUR_S, 10 * HOUR_S, 900), ("D", "A", 16 * HOUR_S, 19 * HOUR_S, 900)]
    summary = design_service(line(people=people, rules__max_fleet=1)).summary
    assert (summary["fleet"], summary["unserved"]) == (1, pytest.approx(0, abs=1e-6))


def test_a_start_that_lacks_stops_gets_them_though_they_cost_more():
    stations = {"station": ["A", "B"], "turnback": [1, 1], "min_stops": [4, 0]}
    times, people = timetable(only="A 600, B 900"), demand(("A", "B", 0, 600, 10))
    case = railway(times, capacity=100, demand=people, stations=stations, settings={"design.moves": 4000})
    summary = design_service(case).summary
    assert (summary["trains"], summary["conflicts"]) == (4, 0)
    assert summary["objective"] > summary["before"]["objective"]


def test_the_fleet_and_the_stops_that_stations_need_are_kept():
    free = design_service(line())
    bound = design_service(line(rules__max_fleet=2, stations={"min_stops": [0, 0, 0, 9]}))
    assert free.summary["fleet"] > 2 >= bound.summary["fleet"]
    assert bound.summary["unserved"] == 0
    many = design_service(line(stations={"min_stops": [0, 0, 0, 40]}))
    assert free.timetable["station"].to_pylist().count("D") < 40 <= many.timetable["station"].to_pylist().count("D")


def test_a_published_timetable_is_the_start_and_its_rules_hold():
    result = design_service(shuttle(rules__max_fleet=2, rules__max_shift_s=120, rules__keep_first_and_last=True))
    summary, trains = result.summary, result.case.trains["train"].to_pylist()
    assert summary["before"]["trains"] == 24 > summary["trains"]
    assert summary["objective"] < summary["before"]["objective"] / 2
    assert (summary["unserved"], summary["fleet"] <= 2) == (0, True)
    assert {"A1", "A12", "B1", "B12"} <= set(trains)


def test_the_same_passenger_time_with_fewer_trains():
    summary = design_service(shuttle(design__operator_weight=1, design__keep_passenger_time=True)).summary
    assert summary["passenger_minutes"] <= summary["before"]["passenger_minutes"] + 1e-6
    assert summary["trains"] == 18


def test_with_no_moves_the_start_comes_back():
    case = shuttle(design__moves=0)
    result = design_service(case)
    assert result.timetable == case.timetable
    assert result.summary["objective"] == result.summary["before"]["objective"]


def test_with_no_time_the_start_comes_back_with_a_notice():
    case = shuttle()
    result = design_service(case, time_limit_s=0)
    assert (result.timetable, result.summary["moves"]) == (case.timetable, 0)
    assert "the search made no move" in " ".join(result.notices)


def test_a_train_that_is_published_too_fast_does_not_run_backwards_when_it_skips_a_stop():
    """From A to B it takes less than the time that starting and stopping lose."""
    times = timetable(a="A 3600, B 3600-3660, C 4080")
    case = railway(
        times,
        published=times,
        stations={"station": list("ABC"), "turnback": [1, 0, 1]},
        train_types={"type": ["unit"], "capacity": [100], "speed_kmh": [120], "stop_add_s": [120]},
        demand=demand(("A", "C", 3600, 3600, 80)),
        settings={"design.moves": 4000},
    )
    assert design_service(case).timetable["arrival_s"].to_pylist() == [3600, 3600, 4020]


def test_from_nothing_keeps_only_the_fixed_trains():
    case = shuttle(design__from_nothing=True)
    fixed = case.trains.column_names.index("fixed")
    result = design_service(case.replace(trains=case.trains.set_column(fixed, "fixed", [np.arange(24) == 23])))
    assert [name for name in result.case.trains["train"].to_pylist() if not name.startswith("D")] == ["B12"]
    assert result.summary["unserved"] == 0


def test_a_result_can_be_designed_again_and_is_no_worse():
    first = design_service(line())
    again = design_service(first.case, seed=1).summary
    assert again["before"]["objective"] == pytest.approx(first.summary["objective"])
    assert again["objective"] <= first.summary["objective"] + 1e-6


def test_a_stop_returns_the_best_plan_so_far():
    result = design_service(line(design__moves=10**9), progress=lambda at: at.objective is not None)
    assert result.summary["interrupted"]
    assert result.summary["unserved"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"turnback": (1, 0, 0, 0)}, "two turnback stations or more.*has 1"),
        ({"design__fare_per_km": 0.01}, "No route can pay.*a vehicle costs more than its seats can earn"),
        ({"design__fare_per_km": 0.1}, "No route can pay.*of 30 km, it would take 54 vehicles"),
        ({"design__train_type": "unti"}, "not in train_types. Did you mean 'unit'"),
        ({"people": [("A", "A", 0, 0, 5)]}, "needs passengers"),
    ],
)
def test_a_case_that_cannot_be_designed_says_why(changes, words):
    with pytest.raises(InputError, match=words):
        design_service(line(**changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rules__day_start": "08:00", "rules__day_end": "08:05"}, "fits within the day"),
        ({"rules__max_fleet": 0}, "rule"),
    ],
)
def test_rules_that_allow_no_train_give_no_plan(changes, words):
    with pytest.raises(InfeasibleError, match=words):
        design_service(line(**changes))


def test_the_command_prints_the_plan_and_writes_a_case(tmp_path):
    quick = ("design", "changzhutan-21", "--set", "design.moves=200", "--no-report")
    shown = cli(*quick, "--sweep", "0.4", "--out", tmp_path).stdout
    assert all(words in shown for words in ("Operator's cost", "Jianshan - Xiangtan", "Wait, minutes", "Mean wait"))
    assert cli("check", tmp_path).exit_code == 0
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert json.loads(cli(*quick, "--json").stdout)["objective"] == saved["objective"]


@pytest.mark.parametrize("changes", [{}, {"design.operator_weight": 1, "design.keep_passenger_time": True}])
def test_it_improves_caltrain_and_drops_nobody(real_data, changes):
    folder, settings = real_data / "caltrain-2019", {"design.moves": 15_000, "design.chains": 1} | changes
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date="2019-02-06", settings=settings)
    result, published = design_service(case), railcore.assign(case.replace(settings={"passengers.model": "queue"}))
    assert result.summary["objective"] < 0.99 * result.summary["before"]["objective"]
    assert result.summary["fleet"] <= 18
    assert result.case.trains["route"].null_count == 0
    assert (result.journeys["unserved"].to_numpy() <= published.journeys["unserved"].to_numpy() + 1e-4).all()


def test_the_papers_method_may_extend_a_train_onto_a_route_that_does_not_begin_with_its_own():
    """The train goes the long way round a ring, and the shortest route to F passes its end."""
    case = railway(
        timetable(t="A 3600, B 3900, P 4200, Q 4500, R 4800, S 5100, E 5400"),
        capacity=100,
        stations={"station": list("ABPQRSEF"), "turnback": [station in "AF" for station in "ABPQRSEF"]},
        sections={"from": list("ABPQRSBE"), "to": list("BPQRSEEF"), "length_km": [10] * 8},
        demand=demand(("A", "E", 3000, 3600, 50), ("Q", "E", 3000, 3600, 50)),
        settings={"design.method": "paper", "design.iterations_per_temperature": 2},
    )
    summary = railcore.design_service(case, threads=1).summary
    assert (summary["unserved"], summary["conflicts"]) == (0, 0)
