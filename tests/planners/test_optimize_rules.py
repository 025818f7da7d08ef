"""`optimize` under the rules on patterns, steps, separations and the number of changes."""

from itertools import combinations

import numpy as np
import pytest

import railcore
from benchmarks.publishable import recurring_percent, whole_minutes_percent, worst_loss_of_service_s
from railcore.planners.optimize import parts_of_day
from tests.operating import FAMILIES, operating_case
from tests.planners.test_optimize import departures
from tests.railways import demand, railway, rows, timetable


def shuttles(leaving_s, wishes, settings=None, **tables):
    """Trains from A to B, and passengers who each desire one time."""
    times = timetable(**{train: f"A {time_s}, B {time_s + 300}" for train, time_s in leaving_s.items()})
    wanted = demand(*(("A", "B", time_s, time_s, passengers) for time_s, passengers in wishes))
    return railway(times, demand=wanted, settings={"optimize.effort": 0.2} | (settings or {}), **tables)


def worth(result):
    return dict(zip(*result.changes.select(["train", "worth_minutes"]).to_pydict().values()))


HOURLY = {"a": 3600, "b": 7200, "c": 10800, "lone": 20000}
WISHES = [(4200, 50), (7500, 10), (10200, 20), (20600, 5)]
PATTERN = {"pattern": ["p", "p", "p", None]}


def test_a_pattern_moves_as_one_and_has_one_worth():
    result = railcore.optimize(shuttles(HOURLY, WISHES, trains=PATTERN))
    assert departures(result.timetable) == {"a": 4200, "b": 7800, "c": 11400, "lone": 20600}
    assert worth(result) == pytest.approx({"a": 300, "b": 300, "c": 300, "lone": 50}, abs=0.1)
    assert sorted(result.changes["pattern"].drop_null().to_pylist()) == ["p"] * 3
    assert (result.summary["changes"], result.summary["trains_moved"]) == (2, 4)


@pytest.mark.parametrize(("most", "moved"), [(0, ""), (1, "a b c"), (2, "a b c lone"), (9, "a b c lone")])
def test_a_pattern_is_one_change(most, moved):
    result = railcore.optimize(shuttles(HOURLY, WISHES, {"optimize.max_changes": most}, trains=PATTERN))
    assert sorted(worth(result)) == moved.split()


@pytest.mark.parametrize("seed", range(4))
def test_the_few_changes_are_the_best_of_every_choice(seed):
    random = np.random.default_rng(seed)
    leaving_s = {f"t{n}": 3600 + 1200 * n for n in range(6)}
    wishes = list(zip(60 * random.integers(50, 170, 14), random.integers(5, 60, 14)))
    case = shuttles(leaving_s, wishes, {"rules.step_s": 60, "rules.max_shift_s": 900})
    pinned = [case.replace(settings={"optimize.pin": kept}) for kept in combinations(leaving_s, 4)]
    best = min(railcore.optimize(each, threads=1).summary["objective"] for each in pinned)
    result = railcore.optimize(case.replace(settings={"optimize.max_changes": 2, "optimize.effort": 1}))
    assert len(result.changes) == 2
    assert result.summary["objective"] == pytest.approx(best)


def test_a_repair_counts_among_the_changes():
    case = shuttles({"a": 3600, "b": 3610, "c": 9000}, [(3600, 5), (9600, 50)], {"optimize.max_changes": 1})
    assert "c" not in worth(railcore.optimize(case))
    with pytest.raises(railcore.InfeasibleError, match=r"took 1 change, but optimize.max_changes is 0"):
        railcore.optimize(case.replace(settings={"optimize.max_changes": 0}))


def test_one_train_takes_the_whole_of_a_repair_if_only_one_may_change():
    case = railway(
        timetable(down="A 3600, B 3900-3960, C 4260", up="C 3600, B 3900-3960, A 4260"),
        stations={"station": ["A", "B", "C"], "tracks": [None, 1, None]},
        sections=rows("from to length_km tracks", ("A", "B", 10, 1), ("B", "C", 10, 1)),
        demand=demand(("A", "C", 3600, 3600, 10)),
        settings={"optimize.effort": 0.1},
    )
    assert len(railcore.repair(case).changes) == 2
    assert railcore.optimize(case.replace(settings={"optimize.max_changes": 1})).summary["changes"] == 1


@pytest.mark.parametrize("step", ["rules.step_s", "optimize.step_s"])
def test_a_pattern_with_no_timetable_gets_a_spacing_in_whole_steps(step):
    case = shuttles(HOURLY, [(3600, 5), (9907, 50)], {step: 60}, trains=PATTERN).replace(timetable=None)
    result = railcore.optimize(case)
    assert whole_minutes_percent(result.timetable) == 100


@pytest.mark.parametrize("last_pattern", ["p", None])
def test_a_pattern_that_the_first_and_last_train_pin_gets_a_notice(last_pattern):
    leaving_s = {"a": 3600, "b": 7200, "c": 10800, "d": 14400}
    trains = {"pattern": ["p", "p", "p", last_pattern]}
    result = railcore.optimize(shuttles(leaving_s, [(7000, 50)], {"rules.keep_first_and_last": True}, trains=trains))
    is_pinned = last_pattern is not None
    assert (departures(result.timetable)["b"] == 7200) == is_pinned
    assert any("1 pattern cannot shift" in notice for notice in result.notices) == is_pinned


def test_a_pattern_that_its_own_window_pins_is_not_blamed_on_the_first_and_last_train():
    leaving_s = {"a": 3600, "b": 7200, "c": 10800, "d": 14400}
    trains = {"pattern": ["p", "p", "p", None], "earliest_s": [None, 7200, None, None]}
    result = railcore.optimize(shuttles(leaving_s, [(7000, 50)], {"rules.keep_first_and_last": True}, trains=trains))
    assert departures(result.timetable)["b"] == 7200
    assert not any("cannot shift" in notice for notice in result.notices)


def test_max_changes_needs_a_timetable_and_the_default_search():
    case = shuttles(HOURLY, WISHES, {"optimize.max_changes": 1})
    with pytest.raises(railcore.InputError, match="but the case has none"):
        railcore.optimize(case.replace(timetable=None))
    with pytest.raises(railcore.InputError, match="max_changes needs the default search"):
        case.replace(settings={"optimize.method": "paper"})


@pytest.mark.parametrize("seed", range(3))
def test_a_train_that_gains_nothing_by_moving_stays(seed):
    times = timetable(used="A 3600, B 3900", empty="B 5000, A 5300", also_empty="C 4000, B 4300")
    case = railway(times, demand=demand(("A", "B", 4000, 4000, 10)), settings={"optimize.effort": 0.1})
    assert worth(railcore.optimize(case, seed=seed)) == pytest.approx({"used": 4000 / 60}, abs=0.1)


def test_a_train_that_only_makes_room_is_worth_less_than_nothing():
    times = timetable(busy="A 3600, B 3900, C 4200", quiet="A 4200, B 4500")
    wanted = demand(("A", "C", 4200, 4200, 100), ("A", "B", 4200, 4200, 1))
    settings = {"optimize.effort": 0.2, "rules.max_dwell_s": 0}
    found = worth(railcore.optimize(railway(times, demand=wanted, settings=settings)))
    assert found["busy"] > 990 and found["quiet"] <= 0.01


def test_a_pin_holds_its_whole_pattern():
    result = railcore.optimize(shuttles(HOURLY, WISHES, {"optimize.pin": ["b"]}, trains=PATTERN))
    assert list(worth(result)) == ["lone"]
    assert any("also leaves 2 trains alone" in notice and "a and c" in notice for notice in result.notices)


def test_hours_cut_an_inferred_pattern():
    case = railcore.load("riverton", settings={"optimize.start": "06:00", "optimize.end": "10:00"})
    result = railcore.optimize(case.replace(settings={"optimize.effort": 0.02}))
    assert result.changes["pattern"].null_count < len(result.changes)
    assert all(6 * 3600 <= time_s < 10 * 3600 for time_s in result.changes["old_departure_s"].to_pylist())
    assert any("that the import inferred" in notice for notice in result.notices)


@pytest.mark.parametrize("method", ["search", "paper"])
@pytest.mark.parametrize("setting", ["optimize.step_s", "rules.step_s"])
@pytest.mark.parametrize("has_timetable", [True, False])
def test_every_plan_is_on_the_step(method, setting, has_timetable):
    times = timetable(a="A 3600, B 3900, C 4200", b="A 3660, B 3960, C 4260")
    settings = {setting: 60, "optimize.method": method, "optimize.effort": 0.02, "rules.departure_headway_s": 130}
    case = railway(times, run_s=287, demand=demand(("A", "C", 3001, 8017, 90)), settings=settings)
    planned = railcore.optimize(case if has_timetable else case.replace(timetable=None)).timetable
    assert not (planned["arrival_s"].to_numpy() % 60).any() and not (planned["departure_s"].to_numpy() % 60).any()


def test_a_first_plan_passes_a_station_that_is_not_public():
    case = railway(
        timetable(a="A 3600, (B) 3900, C 4200"),
        stations=rows("station public", ("A", True), ("B", False), ("C", True)),
        demand=demand(("A", "C", 3000, 6000, 90)),
        settings={"optimize.change_stops": True, "optimize.effort": 0.02},
    )
    assert railcore.optimize(case.replace(timetable=None)).timetable["stops"].to_pylist() == [True, False, True]


@pytest.mark.parametrize(("cost_per_s", "b_leaves_s"), [(0.1, 6000), (1.0, 3720)])
def test_the_cost_of_a_separation_is_weighed_against_passengers(cost_per_s, b_leaves_s):
    """Ten passengers lose a sixth of a minute for each second that b leaves early."""
    columns = "train station event other_train other_station other_event cost_per_s"
    separations = rows(columns, ("a", "A", "departure", "b", "A", "departure", cost_per_s))
    case = shuttles({"a": 3600, "b": 5000}, [(6000, 10)], {"optimize.pin": ["a"]}, separations=separations)
    result = railcore.optimize(case)
    assert departures(result.timetable)["b"] == b_leaves_s
    expected = result.summary["passenger_minutes"] + cost_per_s * (b_leaves_s - 3600)
    assert result.summary["objective"] == pytest.approx(expected)
    times = result.timetable
    assert railcore.Evaluator(case).evaluate(times["arrival_s"], times["departure_s"]).objective == pytest.approx(
        expected
    )


def test_a_published_timetable_is_cleared_of_works():
    works = rows("from to start_s end_s tracks", ("A", "B", 3500, 4500, 0))
    case = shuttles({"a": 3600}, [(3900, 10)], restrictions=works)
    assert departures(railcore.optimize(case.replace(published=case.timetable)).timetable) == {"a": 4500}


@pytest.mark.parametrize("method", ["search", "paper"])
@pytest.mark.parametrize("families", [*([family] for family in FAMILIES), FAMILIES], ids=" ".join)
def test_the_search_keeps_each_rule_by_itself(families, method):
    """A plan that the checker turned down would leave a notice."""
    gains = 0
    for seed in range(4):
        settings = {"optimize.method": method, "optimize.effort": 0.02, "optimize.change_stops": seed % 2 == 0}
        settings |= {"optimize.paper_iterations": 4, "rules.keep_lengths": False}
        case = operating_case(seed, families, span_s=6000, settings=settings)
        result = railcore.optimize(case, seed=seed, threads=1)
        assert not [notice for notice in result.notices if "does not keep every rule" in notice]
        gains += result.summary["objective"] < result.progress["objective"][0].as_py()
    assert gains >= 3 or method == "paper"


def test_parts_of_the_day_that_clash_are_joined_within_the_rules(monkeypatch):
    """Each part widens the gaps at its ends, where only the two together go too far."""
    joins = []
    back_off_all = parts_of_day.back_off_all

    def noting(timetable, earlier):
        found_s = timetable.now.time_s.copy()
        cleared = back_off_all(timetable, earlier)
        joins.append((timetable.now.time_s != found_s).any())
        return cleared

    monkeypatch.setattr(parts_of_day, "back_off_all", noting)
    ways = {f"t{n}": ("AB", "BA", "BC")[n % 3] for n in range(130)}
    calls = {train: f"{a} {3600 + 400 * n}, {b} {3900 + 400 * n}" for n, (train, (a, b)) in enumerate(ways.items())}
    random = np.random.default_rng(0)
    wishes = [(*way, time_s, time_s, 30) for way in ("AB", "BA", "BC") for time_s in random.integers(3600, 55_000, 20)]
    settings = {"rules.service_slack_s": 60, "optimize.effort": 0.05}
    case = railway(timetable(**calls), demand=demand(*wishes), settings=settings)
    results = [railcore.optimize(case, threads=threads) for threads in (1, 2)]
    assert any(joins)
    assert results[0].timetable == results[1].timetable
    assert results[0].summary["saved_minutes"] > 0
    assert not [notice for notice in results[0].notices if "does not keep every rule" in notice]
    assert worst_loss_of_service_s(results[0].timetable, case.timetable) == 60


@pytest.mark.parametrize(
    ("name", "date", "recurring"), [("bart-2016", "2016-03-31", 93), ("caltrain-2019", "2019-02-06", 40)]
)
@pytest.mark.parametrize("change_stops", [False, True])
def test_a_feed_gets_a_plan_that_could_be_published(real_data, name, date, recurring, change_stops):
    settings = {"optimize.change_stops": change_stops, "optimize.effort": 0.05}
    case = railcore.load(
        real_data / name / "gtfs.zip", demand=real_data / name / "demand.csv", date=date, settings=settings
    )
    result = railcore.optimize(case)
    assert result.summary["expected_minutes"] < result.summary["before"]["expected_minutes"]
    assert whole_minutes_percent(result.timetable) == 100
    assert recurring_percent(result.timetable) >= recurring
    assert worst_loss_of_service_s(result.timetable, case.timetable) <= 300
