"""`design` under each rule on track, stock, ties and service. The checker has passed every result that comes back."""

from itertools import pairwise

import numpy as np
import pytest

import railcore
from railcore import InfeasibleError, design_service
from tests.api.test_design import HOUR_S, line, shuttle
from tests.operating import with_columns
from tests.railways import demand, railway, rows, timetable

METHODS = pytest.mark.parametrize("method", ["default", "paper"])
QUICK = {"design.moves": 4000, "design.chains": 1}


def edited(case, table, **columns):
    return case.replace(**{table: with_columns(getattr(case, table), **columns)})


def breaches(result, ruled):
    """The rules of another case on the same railway that the result's plan breaks."""
    plan = ruled.replace(trains=result.case.trains, timetable=result.timetable)
    return set(railcore.check(plan).conflicts["rule"].to_pylist())


def departures_s(result, origin):
    return [train["departure_s"] for train in result.train_plan.to_pylist() if train["origin"] == origin]


def length_changes(result):
    vehicles = {train["train"]: train["vehicles"] for train in result.train_plan.to_pylist()}
    return sum(
        one["trainset"] == other["trainset"] and vehicles[one["train"]] != vehicles[other["train"]]
        for one, other in pairwise(result.workings.to_pylist())
    )


def said(result, words):
    return any(words in notice for notice in result.notices)


@METHODS
def test_calls_are_on_the_step_and_a_station_with_no_platform_is_passed(method):
    people = [(*pair, 8 * HOUR_S + 7, 12 * HOUR_S, 400) for pair in ("AD", "DA", "CA")]
    case = line(people=people, stations={"public": [1, 0, 1, 1]}, design__method=method, rules__step_s=60)
    result = design_service(case.replace(settings={"rules.min_dwell_s": 20, "rules.day_start": 8 * HOUR_S + 7}))
    calls = result.timetable.filter(result.timetable["stops"])
    assert result.summary["unserved"] == 0
    assert not np.any(np.append(calls["arrival_s"], calls["departure_s"]) % 60)
    assert "B" not in calls["station"].to_pylist()


@METHODS
@pytest.mark.parametrize("moves", [0, 4000])
def test_trains_meet_only_in_stations_that_have_room(method, moves):
    free = line(design__method=method, design__moves=moves)
    ruled = edited(edited(free, "sections", tracks=[1, 1, 1]), "stations", tracks=[3, 2, 1, 1])
    assert "single_track" in breaches(design_service(free), ruled)
    result = design_service(ruled)
    assert breaches(result, ruled) == set()
    assert result.summary["trains"] >= 4
    assert result.summary["unserved"] == 0 or moves == 0


def test_no_train_runs_through_a_closure_and_those_in_a_slow_order_are_slower():
    works = [("A", "B", 9 * HOUR_S, 10 * HOUR_S, 0, None), ("C", "D", None, None, None, 240)]
    ruled = line().replace(restrictions=rows("from to start_s end_s tracks add_s", *works))
    assert breaches(design_service(line()), ruled) == {"closure", "slow_order"}
    result = design_service(ruled)
    assert (breaches(result, ruled), result.summary["unserved"]) == (set(), 0)


def test_the_longest_gap_holds_from_nothing():
    assert max(np.diff(departures_s(design_service(line()), "D"))) > 900
    assert max(np.diff(departures_s(design_service(line(rules__max_gap_s=900)), "D"))) <= 900


def test_a_gap_that_no_shift_closes_gets_more_trains():
    times = timetable(early="A 600, B 900", late="A 7800, B 8100")
    case = railway(
        times,
        capacity=100,
        published=times,
        demand=demand(("A", "B", 0, 7800, 10)),
        stations={"station": ["A", "B"], "turnback": [1, 1]},
        settings=QUICK | {"rules.max_gap_s": 2500, "rules.enforce": ["max_gap"], "rules.max_shift_s": 60},
    )
    result = design_service(case.replace(settings={"rules.keep_first_and_last": True, "rules.service_slack_s": 60}))
    assert len(departures_s(result, "A")) >= 4
    assert max(np.diff(departures_s(result, "A"))) <= 2500


@pytest.mark.parametrize("from_nothing", [False, True])
def test_trains_go_only_as_far_as_the_service_slack_allows(from_nothing):
    result = design_service(shuttle(rules__service_slack_s=600, design__from_nothing=from_nothing))
    for origin in "AB":
        leaves_s = departures_s(result, origin)
        assert len(leaves_s) < 12
        assert (leaves_s[0] <= 1200, leaves_s[-1] >= 6600, max(np.diff(leaves_s)) <= 1200) == (True, True, True)


def test_the_trains_that_a_pattern_keeps_stay_in_their_places():
    result = design_service(
        edited(shuttle(rules__keep_first_and_last=True), "trains", pattern=["down"] * 12 + ["up"] * 12)
    )
    pattern = {train["train"]: train["pattern"] for train in result.case.trains.to_pylist()}
    assert result.summary["trains"] < 24
    assert not any(pattern[train] for train in pattern if train.startswith("D"))
    for name in ("down", "up"):
        plan = [train for train in result.train_plan.to_pylist() if pattern[train["train"]] == name]
        assert len({train["departure_s"] - 600 * int(train["train"][1:]) for train in plan}) == 1


def test_a_pattern_is_cut_back_and_drops_a_stop_as_one():
    calls = {
        f"t{n}": f"A {n * 1800}, B {n * 1800 + 300}-{n * 1800 + 420}, C {n * 1800 + 720}, D {n * 1800 + 1020}"
        for n in range(1, 5)
    }
    case = railway(
        timetable(**calls),
        capacity=500,
        trains={"pattern": ["p"] * 4},
        stations={"station": list("ABCD"), "turnback": [1, 0, 1, 1]},
        demand=demand(*(("A", "C", n * 1800, n * 1800, 400) for n in range(1, 5))),
        settings=QUICK | {"rules.min_dwell_s": 120},
    )
    plan = design_service(case).train_plan.to_pydict()
    assert (plan["train"], set(plan["destination"]), set(plan["stops"])) == (list(calls), {"C"}, {2})


def test_linked_trains_stay_though_nobody_rides_them():
    links = rows("train next_train station kind", ("A11", "B12", "B", "through"))
    result = design_service(shuttle(rules__keep_lengths=True).replace(links=links))
    plan = {train["train"]: train for train in result.train_plan.to_pylist()}
    assert "B11" not in plan
    assert plan["B12"]["departure_s"] >= plan["A11"]["arrival_s"]
    assert plan["B12"]["vehicles"] == plan["A11"]["vehicles"] < 10
    assert len(result.case.links) == 1


def test_a_separation_binds_and_its_cost_is_in_the_objective():
    columns = "train station event other_train other_station other_event least_s cost_per_s"
    separations = rows(columns, ("A2", "B", "arrival", "B5", "B", "departure", 420, 2))
    result = design_service(shuttle().replace(separations=separations))
    plan = {train["train"]: train for train in result.train_plan.to_pylist()}
    assert plan["B5"]["departure_s"] - plan["A2"]["arrival_s"] == pytest.approx(425, abs=5)
    assert result.summary["before"]["separation_minutes"] == 2 * 1500
    assert np.sum(result.costs["weighted_cost"]) == pytest.approx(result.summary["objective"])
    assert "separations" in result.costs["part"].to_pylist()
    assert not said(result, "no effect")


def test_new_trains_have_a_class_and_its_fleet_holds():
    case = line().replace(stock=rows("stock max_fleet", ("diesel", 2)))
    result = design_service(case)
    assert design_service(line()).summary["fleet"] > 2 == result.summary["fleet"]
    assert set(result.case.trains["stock"].to_pylist()) == {"diesel"}
    assert (result.summary["unserved"], length_changes(result)) == (0, 0)


def test_each_class_keeps_to_its_own_branch_and_its_own_fleet():
    calls = {"e1": "A 7200, B 7500", "e2": "B 8400, A 8700", "d1": "B 7200, C 7500", "d2": "C 8400, B 8700"}
    case = railway(
        timetable(**calls),
        capacity=500,
        trains={"stock": ["electric"] * 2 + ["diesel"] * 2, "route": ["main"] * 2 + ["branch"] * 2},
        stock=rows("stock max_fleet", ("diesel", 1), ("electric", 2)),
        stations={"station": list("ABC"), "turnback": [1, 1, 1]},
        demand=demand(*((*pair, 0, 7200, 450) for pair in ("AB", "BA", "BC", "CB"))),
        settings=QUICK,
    )
    result = design_service(case)
    trains = result.case.trains.to_pylist()
    assert len(trains) > 8
    assert {(train["stock"], train["route"]) for train in trains} == {("electric", "main"), ("diesel", "branch")}
    assert result.summary["fleet_by_class"] == {"diesel": 1, "electric": 2}


def tidal(**settings):
    """Two trainsets run full one way and nearly empty the other."""
    calls = {f"{a}{n}": f"{a} {n * 600}, {b} {n * 600 + 300}" for a, b in ("AB", "BA") for n in range(1, 7)}
    people = demand(
        *((*pair, n * 600, n * 600, count) for n in range(1, 7) for pair, count in (("AB", 300), ("BA", 40)))
    )
    rules = QUICK | {"rules.max_fleet": 2, "rules.turnaround_s": 120, "rules.max_shift_s": 0}
    settings = rules | {key.replace("__", "."): value for key, value in settings.items()}
    return railway(timetable(**calls), capacity=500, demand=people, settings=settings)


@METHODS
def test_a_set_keeps_its_length_through_its_working(method):
    result = design_service(tidal(rules__keep_lengths=True, design__method=method))
    assert (length_changes(result), result.summary["fleet"]) == (0, 2)
    assert result.summary["objective"] < result.summary["before"]["objective"]
    assert "couplings" not in result.summary


def test_coupling_is_done_only_where_it_pays():
    kept = design_service(tidal(rules__keep_lengths=True))
    cheap, dear = (design_service(tidal(design__coupling_cost=cost)) for cost in (10, 10_000))
    assert cheap.summary["couplings"] == length_changes(cheap) > 0 == dear.summary["couplings"]
    assert cheap.summary["coupling_cost"] == 10 * cheap.summary["couplings"]
    assert cheap.summary["objective"] < kept.summary["objective"] == pytest.approx(dear.summary["objective"], rel=0.02)
    assert np.sum(cheap.costs["weighted_cost"]) == pytest.approx(cheap.summary["objective"])


def test_a_case_that_says_nothing_of_its_stock_couples_freely_and_is_told():
    result = design_service(tidal())
    assert said(result, f"change length {length_changes(result)} times at no cost")
    assert not result.case.rules.keep_lengths


def test_a_start_that_relies_on_coupling_may_do_no_more_of_it():
    case = edited(tidal(), "trains", stock=["unit"] * 12, vehicles=[10, 10, 10, 10, 10, 9] + [10] * 6)
    result = design_service(case)
    assert said(result, "change length 1 time, and it cannot do without")
    assert length_changes(result) <= 1
    assert result.summary["objective"] < result.summary["before"]["objective"]


def test_an_enforced_fleet_below_the_published_one_takes_trains_off():
    limits = {"rules__max_fleet": 1, "rules__enforce": ["max_fleet"], "rules__max_shift_s": 0}
    assert design_service(shuttle(**limits)).summary["fleet"] == 1
    with pytest.raises(InfeasibleError, match="trainset"):
        design_service(edited(shuttle(**limits), "trains", fixed=[True] * 24))


@pytest.mark.parametrize(("fleet", "of_class"), [(1, None), (None, 1)])
def test_links_that_are_set_aside_do_not_raise_the_fleet_limit(fleet, of_class):
    times = timetable(out="A 600, B 900", back="B 960, A 1260")
    case = railway(
        times,
        capacity=100,
        published=times,
        trains={"stock": ["dmu", "dmu"]},
        stock=rows("stock max_fleet", ("dmu", of_class)),
        links=rows("train next_train station kind", ("out", "back", "B", "through")),
        stations={"station": ["A", "B"], "turnback": [1, 1]},
        demand=demand(("A", "B", 0, 3600, 900), ("B", "A", 0, 3600, 900)),
        settings=QUICK | {"design.from_nothing": True, "rules.max_fleet": fleet, "rules.turnaround_s": 300},
    )
    assert design_service(case).summary["fleet"] == 1


def test_closing_a_gap_strands_nobody_whom_the_timetable_carried():
    case = railway(
        timetable(a="A 600, B 900", b="A 1200, B 1500", last="A 11400, B 11700"),
        capacity=400,
        stations={"station": ["A", "B"], "turnback": [1, 1]},
        demand=demand(("A", "B", 600, 11400, 300)),
        settings=QUICK | {"rules.max_gap_s": 1800},
    )
    assert design_service(case).summary["unserved"] == pytest.approx(0, abs=1e-6)


def test_from_nothing_fixed_portions_stay_coupled():
    case = railway(
        timetable(front="A 600, B 900", rear="A 600, B 900", other="B 1500, A 1800"),
        capacity=100,
        trains={"fixed": [True, True, False]},
        links=rows(
            "train next_train station kind", ("front", "rear", "A", "coupled"), ("front", "other", "B", "through")
        ),
        stations={"station": ["A", "B"], "turnback": [1, 1]},
        demand=demand(("A", "B", 0, 3600, 50)),
        settings=QUICK | {"design.from_nothing": True},
    )
    assert design_service(case).case.links["kind"].to_pylist() == ["coupled"]


@pytest.mark.parametrize("from_nothing", [False, True])
def test_a_feed_gets_a_saving_within_all_that_its_import_inferred(from_nothing):
    result = design_service(railcore.load("hawkdale", settings=QUICK | {"design.from_nothing": from_nothing}))
    summary, rules = result.summary, result.case.rules
    assert summary["objective"] < 0.95 * summary["before"]["objective"]
    assert summary["unserved"] <= summary["before"]["unserved"] + 1e-6
    assert (rules.step_s, rules.keep_lengths, length_changes(result)) == (60, True, 0)
    assert result.case.stations["tracks"].null_count == 0
    assert (rules.keep_fleets, rules.service_slack_s) == ((False, None) if from_nothing else (True, 300))
    assert said(result, "design sets aside") == from_nothing
    assert railcore.check(result.case).summary["conflicts"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_sets_that_wait_long_to_turn_never_overfill_a_terminus(seed):
    """With no limit on the fleet, most moves change which set takes which train."""
    settings = QUICK | {"design.from_nothing": True, "rules.max_fleet": None}
    result = design_service(railcore.load("hawkdale", settings=settings), seed=seed)
    assert result.case.stations["tracks"].null_count == 0
    assert not said(result, "Passed over")
