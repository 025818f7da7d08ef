"""An inferred rule gives way only where the timetable needs that."""

import pytest

import railcore
from railcore.model.provenance import is_inferred, marked_as_inferred
from tests.io.samples import said
from tests.planners.test_optimize import departures
from tests.railways import demand, railway, rows, timetable

PLANNERS = pytest.mark.parametrize("planner", [railcore.repair, railcore.optimize])
WORKS = "from to start_s end_s tracks add_s"


def inferring(times, inferred, settings=None, **tables):
    settings = {"optimize.effort": 0.1, "rules.max_shift_s": 900} | (settings or {})
    return marked_as_inferred(railway(times, published=times, settings=settings, **tables), inferred)


@PLANNERS
def test_a_closure_costs_service_only_at_its_own_station(planner):
    case = inferring(
        timetable(branch="A 3600, B 3900", main="C 3600, B 3900", feeder="B 9000, C 9300"),
        ["rules.service_slack_s"],
        {"rules.service_slack_s": 300},
        restrictions=rows(WORKS, ("A", "B", 0, 4080, 0, None)),
        demand=demand(("A", "B", 4400, 4400, 10), ("C", "B", 4400, 4400, 10)),
    )
    result = planner(case)
    assert departures(result.timetable)["branch"] == 4080
    assert departures(result.timetable)["main"] == (3900 if planner is railcore.optimize else 3600)
    assert result.case.stations["service_slack_s"].to_pylist() == [480, None, None]
    assert said(result, "at A alone")
    assert is_inferred(result.case, "rules.service_slack_s")


@PLANNERS
@pytest.mark.parametrize("slowed", range(4))
def test_a_slow_order_takes_only_its_own_train_out_of_the_pattern(planner, slowed):
    case = inferring(
        timetable(**{f"t{hour}": f"A {3600 * (hour + 1)}, B {3600 * (hour + 1) + 300}" for hour in range(4)}),
        ["trains.pattern", "stations.tracks"],
        {"rules.max_shift_s": 120},
        trains={"pattern": ["p"] * 4, "fixed": [hour == (slowed + 1) % 4 for hour in range(4)]},
        stations={"station": ["A", "B"], "tracks": [1, 1]},
        restrictions=rows(WORKS, ("A", "B", 3600 * slowed + 3000, 3600 * slowed + 4500, None, 90)),
        demand=demand(("A", "B", 3600, 15000, 10)),
    )
    result = planner(case)
    assert result.case.trains["pattern"].is_null().to_pylist() == [hour == slowed for hour in range(4)]
    assert is_inferred(result.case, "trains.pattern")
    assert result.case.stations == case.stations


@PLANNERS
def test_a_full_station_gets_one_more_track_and_the_others_none(planner):
    case = inferring(
        timetable(down="A 3600, B 3900, C 4200", up="C 5000, B 5300, A 5600"),
        ["stations.tracks"],
        {"rules.max_shift_s": None, "rules.turnaround_s": 9000},
        stations={"station": list("ABC"), "tracks": [1, 1, 1]},
        trains={"fixed": [True, True]},
        demand=demand(("A", "C", 3600, 3600, 10)),
    )
    meeting = case.replace(timetable=timetable(down="A 3600, B 3900, C 4200", up="C 3600, B 3900, A 4200"))
    assert planner(meeting).case.stations["tracks"].to_pylist() == [1, 2, 1]


def test_insert_doubles_only_the_inferred_section_on_which_its_timetable_meets():
    case = inferring(
        timetable(down="A 3600, B 3900, C 4200", up="C 4400, B 4700, A 5000"),
        ["sections.tracks"],
        {"insert.candidate_departures": [9000]},
        sections=rows("from to length_km tracks", ("A", "B", 10, 1), ("B", "C", 10, 1)),
        extra_demand=demand(("A", "C", 9000, 9000, 500)),
    )
    meeting = case.replace(timetable=timetable(down="A 3600, B 3900, C 4200", up="C 4000, B 4300, A 4600"))
    result = railcore.insert_trains(meeting)
    assert result.case.sections["tracks"].to_pylist() == [1, 2]
    assert said(result, "on B - C alone")


def test_a_stations_own_slack_is_idle_without_the_rule():
    case = railway(timetable(a="A 0, B 300"), stations={"station": ["A", "B"], "service_slack_s": [60, None]})
    assert said(railcore.check(case), "stations.service_slack_s has no effect")
