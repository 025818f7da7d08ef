import json

import pytest

import railcore
from benchmarks.yang import waves
from railcore import InfeasibleError, InputError, plan_stops
from tests.planners.stops.corridors import corridor
from tests.railways import cli, demand, railway, timetable

RUNS = {"G": [5, 5, 5], "D": [6, 12, 12]}
TWO = [("G", 0, 2), ("G", 30, 32)]


def rows(table, *names):
    return [tuple(row.values()) for row in table.select(names).to_pylist()]


def pairs(*ends):
    return {"origin": [a for a, _ in ends], "destination": [b for _, b in ends], "passengers": [1] * len(ends)}


@pytest.mark.parametrize(("free", "optimum"), [(True, 143.1), (False, 144.1)])
def test_corridor_10_is_proven(free, optimum):
    case = railcore.load("corridor-10", settings={"stops.free_types": free})
    result = plan_stops(case)
    assert [result.summary[key] for key in ("status", "objective", "bound", "stops")] == [
        "optimal",
        optimum,
        optimum,
        53,
    ]
    assert sorted(result.case.trains["type"].to_pylist()) == sorted(case.trains["type"].to_pylist())
    assert all(seats >= required for seats, required in rows(result.station_service, "seats", "seats_required"))


@pytest.mark.slow
def test_beijing_shanghai_is_proven_and_its_progress_is_honest():
    result = plan_stops(railcore.load("beijing-shanghai"), threads=1)
    assert [result.summary[key] for key in ("status", "objective", "bound")] == ["optimal", 351.5, 351.5]
    objectives, bounds = (result.progress[name].drop_null().to_pylist() for name in ("objective", "bound"))
    assert objectives == sorted(objectives, reverse=True)
    assert bounds == sorted(bounds)
    assert (bounds[0], bounds[-1]) == (349.2, 351.5)


def test_no_time_at_all_still_gives_a_plan_and_the_floor():
    summary = plan_stops(waves(railcore.load("beijing-shanghai"), 96), time_limit_s=0).summary
    assert (summary["status"], summary["bound"], summary["conflicts"]) == ("feasible", 867.6, 0)


def test_an_interrupted_run_returns_its_best_plan():
    summary = plan_stops(railcore.load("beijing-shanghai"), progress=lambda now: now.objective is not None).summary
    assert summary["interrupted"]
    assert summary["bound"] <= 351.5 < summary["objective"]


def test_a_result_planned_again_with_no_time_is_no_worse():
    again = plan_stops(plan_stops(railcore.load("corridor-10")).case, time_limit_s=0).summary
    assert again["objective"] == again["before"]["objective"] == 143.1


def test_the_answer_does_not_depend_on_the_threads():
    case = waves(railcore.load("beijing-shanghai"), 12)
    assert plan_stops(case, threads=1).timetable == plan_stops(case, threads=2).timetable


@pytest.mark.parametrize(("standing", "pattern"), [(True, "o!-o"), (False, "oo-o")])
def test_a_slow_train_waits_to_be_overtaken(standing, pattern):
    result = plan_stops(corridor([("D", 0, 0), ("G", 3, 3)], RUNS, settings={"rules.allow_standing": standing}))
    assert rows(result.stop_pattern, "pattern", "dwell_s") == [(pattern, 240), ("o--o", 0)]
    assert rows(result.overtakings, "train", "overtaken", "station", "time_s") == [("T1", "T0", "B", 480)]
    assert result.summary["extra_stops"] == standing


def test_direct_trains_are_counted_and_can_be_promised():
    case = corridor(TWO, RUNS, demand=pairs("BC", "DA"))
    assert plan_stops(case).summary["pairs_without_direct_train"] == 1
    result = plan_stops(case.replace(settings={"stops.min_direct_trains": 2}))
    assert rows(result.direct_trains, "origin", "destination", "trains") == [("B", "C", 2)]
    assert any("no train runs that way" in notice for notice in result.notices)


def test_both_directions_count_together_as_in_check_if_neither_can_meet_the_needs():
    times = timetable(out="A 0, B 300-360, C 660", back="C 3600, B 3900-3960, A 4260")
    case = railway(times, stations={"station": list("ABC"), "min_stops": [0, 2, 0]}, settings={"rules.min_dwell_s": 30})
    assert railcore.check(case).summary["conflicts"] == 0
    result = plan_stops(case)
    assert (result.summary["status"], result.summary["stops"], result.summary["dwell_minutes"]) == ("optimal", 2, 1)
    assert [row for row in rows(result.station_service, "station", "stops", "min_stops") if "B" in row] == [
        ("B", 1, 1)
    ] * 2
    assert "stops.each_direction is set to false" in " ".join(result.notices)
    with pytest.raises(InfeasibleError, match=r"(?s)B needs 2 stops .* passes check, but"):
        plan_stops(case.replace(settings={"stops.each_direction": True}))


def test_each_direction_meets_the_needs_on_its_own():
    trains = [*TWO, ("D", 0, 0, 100, 3, 0), ("G", 3, 3, 100, 3, 1)]
    case = corridor(trains, {"G": [5, 5, 5], "D": [12, 12, 6]}, stations={"min_stops": [0, 0, 1, 0]})
    together = plan_stops(case.replace(settings={"stops.each_direction": False}))
    assert together.summary["objective"] == pytest.approx(0.9 * 4)  # the train that is overtaken there serves it
    result = plan_stops(case)
    assert result.summary["objective"] == result.summary["bound"] == pytest.approx(0.9 * (2 + 4))
    assert [row for row in rows(result.station_service, "station", "towards", "stops") if row[0] == "C"] == [
        ("C", "D", 1),
        ("C", "A", 1),
    ]


def test_the_line_is_found_whatever_the_order_of_the_rows():
    case = railcore.load("corridor-10")
    shuffled = case.replace(stations=case.stations.take([4, 9, 1, 0, 7, 2, 8, 3, 6, 5]))
    assert plan_stops(shuffled).summary["objective"] == 143.1


def test_a_train_keeps_its_seats_when_its_type_changes():
    case = corridor([("D", 0, 0, None), ("G", 3, 3, None)], RUNS, settings={"stops.free_types": True})
    result = plan_stops(case.replace(train_types={"type": ["G", "D"], "capacity": [500, 900]}))
    assert rows(result.stop_pattern, "type", "seats") == [("G", 900), ("D", 500)]


def test_times_in_odd_seconds_are_planned_to_the_second():
    settings = {"rules.departure_headway_s": 127, "rules.min_dwell_s": 31}
    case = corridor([("G", 0, 5), ("G", 0, 5)], RUNS, settings=settings, stations={"min_stops": [0, 1, 0, 0]})
    assert rows(plan_stops(case).stop_pattern, "delay_s", "dwell_s") == [(0, 0), (127, 31)]


def test_what_the_objective_leaves_free_is_kept_small():
    summary = plan_stops(railcore.load("corridor-10", settings={"stops.dwell_weight": 0})).summary
    assert (summary["objective"], summary["dwell_minutes"]) == (0, 159)


def test_a_fixed_train_keeps_its_times_and_stops():
    times = timetable(slow="A 0, B 400-700, C 1000", other="A 60, B 360-420, C 720")
    result = plan_stops(railway(times, trains={"fixed": [True, False]}, settings={"rules.min_dwell_s": 60}))
    assert rows(result.timetable, "departure_s", "stops") == [
        *((0, True), (700, True), (1000, True)),
        *((220, True), (520, False), (820, True)),
    ]


def test_a_fixed_train_that_is_left_too_many_passengers_for_its_dwell_is_refused():
    times = timetable(fixed="A 0, B 300-360, C 660", other="A 600, B 900-1020, C 1320")
    settings = {"rules.dwell_thresholds_passengers": [100], "rules.dwell_steps_s": [60, 120]}
    case = railway(times, trains={"fixed": [True, False]}, settings=settings, demand=demand(("A", "B", 600, 600, 200)))
    assert railcore.check(case).summary["conflicts"] == 0
    with pytest.raises(InfeasibleError, match=r"fixed stops at B .* less than its passengers need"):
        plan_stops(case)


def test_a_plan_that_costs_more_than_the_timetable_says_why():
    times = timetable(first="A 0, B 300", close="A 60, B 360")
    result = plan_stops(railway(times, published=times))
    assert result.summary["objective"] > result.summary["before"]["objective"]
    assert any("own timetable costs less" in notice for notice in result.notices)


def test_the_fleet_is_kept_by_keeping_the_workings():
    times = timetable(out="A 0, (B) 300, C 600", back="C 900, (B) 1200, A 1500", small="A 2000, (B) 2300, C 2600")
    stations = {"station": ["A", "B", "C"], "min_stops": [0, 1, 0]}
    settings = {"rules.min_dwell_s": 60, "rules.max_fleet": 1}
    result = plan_stops(railway(times, stations=stations, settings=settings, trains={"capacity": [900, 900, 100]}))
    assert set(result.workings["trainset"].to_pylist()) == {1}
    assert rows(result.stop_pattern, "train", "pattern")[:2] == [("out", "o-o"), ("small", "ooo")]
    assert any("keeps its trains" in notice for notice in result.notices)


@pytest.mark.parametrize(
    ("trains", "given", "reason"),
    [
        (TWO, {"stations": {"seats_required": [0, 250, 0, 0]}}, "B needs 250 seats .* offer 200"),
        (TWO, {"stations": {"min_stops": [0, 0, 3, 0]}}, "C needs 3 stops .* number 2"),
        ([("G", 0, 3), ("G", 1, 2), ("G", 0, 2), ("G", 9, 9)], {}, "T0, T1 and T2 .* 00:00:00 to 00:03:00.* 240 s"),
        (TWO, {"demand": pairs("BC"), "settings": {"stops.min_direct_trains": 3}}, "B to C is promised 3"),
        (TWO, {"settings": {"rules.day_end": "00:40"}}, "T1 cannot reach D before 00:45:00"),
        (TWO, {"settings": {"stops.forced_stops": "T0=B,C", "stops.max_stops_per_train": 1}}, "T0 has 2 forced"),
        (TWO, {"settings": {"rules.max_fleet": 1}}, "needs 2 trainsets"),
        ([("D", 0, 0), ("G", 2, 2)], {}, "T0 and T1 cannot keep a headway apart"),
        (
            TWO,
            {"stations": {"min_stops": [0, 2, 1, 0]}, "settings": {"stops.max_stops_per_train": 1}},
            "need 3 stops in all, and the trains can make 2",
        ),
    ],
)
def test_an_impossible_case_says_why(trains, given, reason):
    with pytest.raises(InfeasibleError, match=reason):
        plan_stops(corridor(trains, RUNS, **given))


def test_a_conflict_of_several_trains_is_narrowed_down_and_a_cure_named():
    trains = [("G", 0, 2), ("G", 60, 62), ("G", 90, 92), *[("G", 5, 7, 100, 1, 3)] * 2]
    with pytest.raises(
        InfeasibleError, match=r"Trains T0, T3 and T4 cannot .* wider windows or with rules.allow_standing"
    ):
        plan_stops(corridor(trains, RUNS, settings={"rules.allow_standing": False, "stops.max_stops_per_train": 0}))


@pytest.mark.parametrize(
    ("ends", "fault"),
    [
        (["AB", "BC", "BD"], "branches at B"),
        (["AB", "BC", "CD", "DA"], "is a ring"),
        (["AB", "CD"], "join A to C and D"),
    ],
)
def test_a_network_that_is_no_corridor_is_refused(ends, fault):
    sections = {"from": [a for a, _ in ends], "to": [b for _, b in ends], "length_km": [9] * len(ends)}
    case = corridor([("G", 0, 2, 100, 0, 1)], RUNS).replace(sections=sections, run_times=None)
    with pytest.raises(InputError, match=fault):
        plan_stops(case)


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"stops.forced_stops": {"T7": ["B"]}}, "'T7', which is no train"),
        ({"stops.forced_stops": {"T0": ["X"]}}, "'X', which is not on its way"),
        ({"stops.forced_stops": "T0"}, "TRAIN=STATION"),
        ({"stops.min_direct_trains": 1}, "needs demand"),
        ({"stops.delay_weight": 0, "stops.dwell_weight": 0}, "both 0"),
    ],
)
def test_bad_settings_are_named(settings, fault):
    with pytest.raises(InputError, match=fault):
        plan_stops(corridor(TWO, RUNS, settings=settings))


def test_a_train_that_turns_back_is_refused():
    with pytest.raises(InputError, match="shuttle turns back"):
        plan_stops(railway(timetable(shuttle="A 0, B 300-360, A 660")))


def test_the_command_prints_the_plan_and_writes_a_case_that_passes_check(tmp_path):
    shown = cli("stops", "corridor-10", "--set", "stops.forced_stops=T1=S7,S8", "--out", tmp_path, "--no-report")
    assert "optimal" in shown.stdout
    assert "S1 to S10" in shown.stdout
    assert json.loads(cli("check", tmp_path, "--json").stdout)["conflicts"] == 0
    assert railcore.load(tmp_path).parameters.stops.forced_stops == {"T1": ("S7", "S8")}
    assert cli("stops", "corridor-10", "--set", "stops.seat_share=0.5").exit_code == 1


def stopping_for_nothing(**trains):
    """As in a feed whose stops take no dwell, and a minute of braking and starting."""
    types = {"type": ["unit"], "speed_kmh": [120], "start_add_s": [30], "stop_add_s": [30]}
    times = timetable(local="A 0, B 360, C 720, D 1080", **trains)
    return railway(times, published=times, train_types=types, demand=demand(("B", "C", 0, 4000, 100)))


def test_among_equal_plans_the_timetable_stays():
    case = stopping_for_nothing(slower="A 3600, B 4000, C 4400, D 4800")
    result = plan_stops(case)
    assert (result.summary["status"], result.summary["objective"]) == ("optimal", 0)
    assert result.timetable == case.timetable


def test_a_timetable_that_passes_check_stays_if_the_stricter_model_has_no_plan():
    times = timetable(a="A 0, B 300-360, C 660", b="A 60, B 360-420, C 720")
    case = railway(times, published=times, settings={"rules.max_shift_s": 0})
    result = plan_stops(case)
    assert (result.timetable, result.summary["status"], result.summary["bound"]) == (case.timetable, "feasible", 0)
    assert "keeps every headway" in " ".join(result.notices)


def test_a_cheaper_plan_keeps_the_stops_that_cost_nothing():
    result = plan_stops(stopping_for_nothing(waiting="A 3600, B 3960-4200, C 4560, D 4920"))
    assert result.summary["objective"] < result.summary["before"]["objective"]
    assert result.stop_pattern["pattern"].to_pylist() == ["oooo", "oooo"]


def test_a_stop_goes_only_if_keeping_it_would_delay_another_train():
    """The express has just the time to follow a local that makes one stop."""
    result = plan_stops(
        stopping_for_nothing(express="A 180, (B) 600, (C) 900, D 1300-1300", late="A 9000, B 9360-9400, C 9760")
    )
    assert result.summary["objective"] == 0
    assert [pattern.count("o") for pattern in result.stop_pattern["pattern"].to_pylist()] == [3, 2, 3]


@pytest.mark.parametrize("model", ["booking", "queue"])
def test_what_the_plan_does_to_passengers_is_shown(model):
    times = timetable(first="A 0, B 300-360, C 660", second="A 1800, B 2100-2160, C 2460")
    case = railway(
        times,
        stations={"station": list("ABC"), "min_stops": [0, 1, 0]},
        demand=demand(("B", "C", 0, 2100, 100)),
        settings={"rules.min_dwell_s": 60, "passengers.model": model},
    )
    result = plan_stops(case)
    for figures, assigned in ((result.summary, result.case), (result.summary["before"], case)):
        expected = railcore.assign(assigned).summary
        assert [figures[key] for key in ("passenger_minutes", "unserved")] == [
            expected["passenger_minutes"],
            expected["unserved"],
        ]
    assert any("Passengers are worse off" in notice for notice in result.notices)


def test_passengers_who_are_left_out_of_the_figures_are_told_of():
    case = railway(
        timetable(only="A 0, B 300-360, C 660"), demand=demand(("A", "C", 0, 600, 100), ("B", "B", 0, 600, 7))
    )
    result = plan_stops(case)
    assert result.summary["passengers"] == 100
    assert "Left out 7 passengers whose origin is their destination." in result.notices


def test_a_train_that_is_given_a_slower_type_runs_slower():
    types = {"type": ["fast", "slow"], "speed_kmh": [120, 40], "start_add_s": [0, 400], "stop_add_s": [0, 400]}
    times = timetable(slow="A 0, B 1700-1760, C 3460", fast="A 200, B 500-560, C 860")
    settings = {"stops.free_types": True, "rules.min_dwell_s": 60}
    case = railway(times, published=times, train_types=types, trains={"type": ["slow", "fast"]}, settings=settings)
    assert rows(plan_stops(case).stop_pattern, "train", "type", "arrival_s") == [
        ("slow", "fast", 600),
        ("fast", "slow", 2800),
    ]


def test_a_feed_whose_stops_take_no_dwell_stays_as_published(real_data):
    folder = real_data / "caltrain-2019"
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", date="2019-02-06")
    result = plan_stops(case)
    assert result.timetable == case.timetable
    assert result.summary["passenger_minutes"] == result.summary["before"]["passenger_minutes"] > 0
