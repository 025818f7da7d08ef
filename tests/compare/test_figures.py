"""A comparison's figures: against `assign` and `simulate`, against sums by hand, and against each other."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import railcore
from tests.railways import demand, railway, rows, timetable

EIGHT = 8 * 3600
QUICK = {"delays.days": 16}
WEIGHTS = {"transfer_penalty_s": 200, "transfer_weight": 1.5, "early_weight": 0.5, "late_weight": 2}


def line(run_s=600, passengers=None, **more):
    """One train, which leaves A at 08:00 and reaches B after 5 minutes."""
    times = timetable(T=f"A {EIGHT}, B {EIGHT + 300}, C {EIGHT + 300 + run_s}")
    wishes = passengers or [("A", "C", EIGHT, EIGHT, 100), ("A", "B", EIGHT, EIGHT, 10)]
    return railway(times, demand=demand(*wishes), **more)


def thinned(case):
    """Without every third train."""
    gone = case.trains["train"].to_pylist()[::3]
    return railcore.apply_scenario(case, {"remove_trains": {"train": gone}}).replace(name="thinned")


def assert_adds_up(result):
    base, *others = result.summary["cases"]
    for case in others:
        change = case["passenger_minutes"] - base["passenger_minutes"]
        assert case["change_minutes"] == pytest.approx(change, abs=1e-7)
        assert case["saved_minutes"] == pytest.approx(case["gained_minutes"] - case["lost_minutes"], abs=1e-6)
        for name in ("by_station", "by_pair", "by_hour"):
            table = result.tables[name].filter(pc.field("case") == case["name"])
            total = {column: sum(table[column].to_pylist()) for column in table.column_names[-11:]}
            assert total["change_minutes"] == pytest.approx(change, abs=1e-7)
            assert total["saved_minutes"] == pytest.approx(case["saved_minutes"], abs=1e-3)
            for side, only, minutes in ((base, "base_only", "base_minutes"), (case, "case_only", "minutes")):
                assert total[minutes] + total[f"{only}_minutes"] == pytest.approx(side["passenger_minutes"], abs=1e-3)
                carried = side["passengers"] - side["unserved"]
                assert total["passengers"] + total[f"{only}_passengers"] == pytest.approx(carried, abs=1e-3)


@pytest.mark.parametrize("feed", ["riverton", "hawkdale"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"import.capacity": 60},
        {"passengers": WEIGHTS | {"fare_per_km": 0.1}, "import.capacity": 80},
        {"passengers.period_s": 900},
        {"passengers.model": "queue", "import.capacity": 40},
    ],
    ids=["plain", "crowded", "weighted", "periods", "queue"],
)
def test_each_case_agrees_with_assign_and_the_tables_add_up(feed, settings):
    base = railcore.load(feed, settings=QUICK | settings)
    cases = [base, thinned(base)]
    result = railcore.compare(cases)
    for case, figures in zip(cases, result.summary["cases"]):
        assigned = railcore.assign(case).summary
        shared = set(assigned) & set(figures)
        assert {"passenger_minutes", "crowding_minutes", "unserved", "fleet", "conflicts", "trains"} <= shared
        assert {key: figures[key] for key in shared} == {key: assigned[key] for key in shared}
    assert result.summary["cases"][1]["saved_minutes"] < 0
    assert_adds_up(result)
    shown = result._repr_html_()
    assert f"{result.summary['cases'][1]['passenger_minutes']:,.0f}" in shown
    assert ("Perceived minutes" in shown) == ("passengers" in settings)
    if "passengers" in settings:
        for column, figures in zip(("base_perceived_minutes", "perceived_minutes"), result.summary["cases"]):
            assert pc.sum(result.by_pair[column]).as_py() == pytest.approx(figures["perceived_minutes"])


def test_delays_are_those_of_simulate_with_the_first_cases_settings_at_any_thread_count():
    base = railcore.load("hawkdale", settings=QUICK | {"delays.origin_s": 150})
    other = thinned(base)
    results = [
        railcore.compare(base, other.replace(settings={"delays.origin_s": 5}), seed=3, threads=threads)
        for threads in (1, 2)
    ]
    assert results[0].summary["cases"] == results[1].summary["cases"]
    assert any("delay settings" in notice and "thinned" in notice for notice in results[0].notices)
    for case, figures in zip((base, other), results[0].summary["cases"]):
        simulated = railcore.simulate(case, seed=3).summary
        for key in ("delay_minutes", "missed_connections", "punctuality_percent", "knock_on_minutes"):
            assert figures[key] == pytest.approx(simulated[key])
        assert figures["expected_minutes"] == figures["passenger_minutes"] + figures["delay_minutes"]
    was, now = results[0].summary["cases"]
    assert now["saved_expected_minutes"] == pytest.approx(was["expected_minutes"] - now["expected_minutes"])


def test_capacities_that_are_assumed_and_unlike_are_told():
    one = line().replace(published=line().timetable)
    times = timetable(T=f"A {EIGHT}, (B) {EIGHT + 300}, C {EIGHT + 900}")  # which leaves the ten for B behind
    for other, are_unlike in ((one, False), (railway(times, published=times), True)):
        notices = railcore.compare(one, other).notices
        assert any("crowding is not compared" in notice for notice in notices) == are_unlike


def test_delays_are_assumed_unless_they_are_switched_off():
    assumed = railcore.compare(line(), line(900))
    assert assumed.summary["assumed_delays"] and assumed.summary["cases"][0]["delay_minutes"] > 0
    on_time = railcore.compare(line(), line(900), settings={"delays.origin_s": 0})
    assert on_time.summary["days"] == 0 and on_time.summary["cases"][0]["expected_minutes"] is None


def test_a_run_that_is_stopped_gives_every_case_the_same_days():
    result = railcore.compare(line(), line(), settings={"delays": {"origin_s": 60, "days": 5000}}, time_limit_s=0)
    assert 0 < result.summary["days"] < 5000 and result.summary["cases"][1]["delay_change_minutes"] == 0
    assert any("stopped after" in notice for notice in result.notices)


def test_a_slower_run_by_hand():
    result = railcore.compare(line(600), line(900), names=["now", "slow"])
    now, slow = result.summary["cases"]
    assert (now["passenger_minutes"], slow["passenger_minutes"]) == pytest.approx((1550, 2050))
    assert (slow["train_km"], now["train_hours"], slow["train_hours"], slow["fleet"]) == (20, 0.25, 1 / 3, 1)
    assert result.by_pair["saved_minutes"].to_pylist() == pytest.approx([0, -500])
    assert result.by_hour["hour"].to_pylist() == [8] and result.by_station["station"].to_pylist() == ["A"]
    assert result.service.to_pylist()[-1] == {
        "case": "slow",
        "station": "B",
        "towards": "C",
        "trains": 1,
        "first_departure_s": EIGHT + 300,
        "last_departure_s": EIGHT + 300,
        "longest_gap_s": None,
    }


@pytest.mark.parametrize("model", ["booking", "queue"])
def test_to_strand_passengers_saves_no_time(model):
    base = line(settings={"passengers.model": model}, passengers=[("A", to, 7 * 3600, EIGHT, 60) for to in "BC"])
    passing = base.replace(timetable=timetable(T=f"A {EIGHT}, (B) {EIGHT + 300}, C {EIGHT + 900}"))
    result = railcore.compare(base, passing)
    case = result.summary["cases"][1]
    assert (case["saved_minutes"], case["unserved"], case["base_only_passengers"]) == pytest.approx((0, 60, 60))
    assert case["base_only_minutes"] == pytest.approx(60 * 35)
    assert_adds_up(result)


def test_a_queue_of_several_hours_is_shared_out_by_when_passengers_came():
    wishes = [("A", "C", 6 * 3600, EIGHT, 120)]
    result = railcore.compare(line(600, wishes), line(900, wishes), settings={"passengers.model": "queue"})
    assert result.by_hour["base_minutes"].to_pylist() == pytest.approx([60 * 105, 60 * 45])
    assert result.by_hour["saved_minutes"].to_pylist() == pytest.approx([-300, -300])


@pytest.mark.parametrize("elasticity", [-0.5, 0.5])
def test_ridership_by_hand(elasticity):
    """A journey of 16 minutes, against one of 25 and one of 9."""
    result = railcore.compare(line(660), line(1200), line(240), settings={"passengers.elasticity": elasticity})
    base, slow, fast = result.summary["cases"]
    assert result.summary["elasticity"] == -0.5 and base["trips_change"] == 0
    assert (slow["trips_won"], slow["trips_lost"]) == pytest.approx((0, 100 - 100 * 4 / 5))
    assert slow["benefit_minutes"] == pytest.approx(-9 * (100 + 80) / 2)
    assert (fast["trips_change"], fast["benefit_minutes"]) == pytest.approx((100 / 3, 7 * (100 + 400 / 3) / 2))
    assert result.ridership["trips"].to_pylist() == pytest.approx([10, 80, 10, 400 / 3])


def test_ridership_follows_perceived_time():
    """Ten minutes on board after five of waiting, at a weight of 3; then after none."""
    early = [("A", "C", EIGHT - 300, EIGHT - 300, 100)]
    base = line(300, early, settings={"passengers": {"late_weight": 3, "elasticity": -1}})
    sooner = base.replace(timetable=timetable(T=f"A {EIGHT - 300}, B {EIGHT}, C {EIGHT + 300}"))
    case = railcore.compare(base, sooner).summary["cases"][1]
    assert (case["trips_won"], case["benefit_minutes"]) == pytest.approx((150, 15 * 175), rel=1e-4)


def test_the_elasticity_is_off_by_default_and_idle_elsewhere():
    plain = railcore.compare(line(), line(900))
    assert "ridership" not in plain.tables and "trips_won" not in plain.summary["cases"][1]
    elastic = line(settings={"passengers.elasticity": -0.8})
    for command in (railcore.assign, railcore.check):
        assert any("passengers.elasticity has no effect" in notice for notice in command(elastic).notices)
    assert not any("no effect" in notice for notice in railcore.compare(elastic, line()).notices)
    with pytest.raises(railcore.InputError, match="elasticity"):
        line(settings={"passengers.elasticity": -80})


def test_every_case_is_judged_by_the_first_ones_passenger_model():
    wishes = [("A", "C", 7 * 3600, 9 * 3600, 100)]
    queueing = line(passengers=wishes, settings={"passengers.model": "queue"})
    for cases in ([line(passengers=wishes), queueing], [queueing, line(passengers=wishes)]):
        result = railcore.compare(cases)
        minutes = railcore.assign(cases[0]).summary["passenger_minutes"]
        assert [case["passenger_minutes"] for case in result.summary["cases"]] == [minutes, minutes]
        assert any("passengers.model" in notice for notice in result.notices)


def test_trips_with_no_time_are_spread_as_in_assign_and_still_meet_their_like():
    untimed = rows("origin destination passengers", ("A", "C", 100))
    base = line().replace(demand=untimed)
    later = railway(timetable(T="A 36000, B 36300, C 37200"), demand=untimed)
    result = railcore.compare(base, later)
    case = result.summary["cases"][1]
    assert case["passenger_minutes"] == railcore.assign(later).summary["passenger_minutes"]
    assert (case["saved_minutes"], case["case_only_passengers"]) == pytest.approx((-500, 0))
    assert_adds_up(result)


def test_with_no_demand_the_trains_are_still_compared():
    result = railcore.compare(line().replace(demand=None), line(900).replace(demand=None))
    case = result.summary["cases"][1]
    assert case["passenger_minutes"] is None and case["train_km"] == 20 and case["punctuality_percent"] > 0
    assert "by_pair" not in result.tables and len(result.service) == 4


def test_new_conflicts_are_told():
    works = {"name": "works", "close_section": {"between": ["A", "B"], "start": "07:00", "end": "09:00"}}
    result = railcore.compare(line(), works)
    assert [case["conflicts"] for case in result.summary["cases"]] == [0, 1]
    assert result.conflicts["case"] == pa.chunked_array([["works"]])
    assert any(notice.startswith("works has 1 new conflict") for notice in result.notices)
