import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts
from railcore.operations.fleet import fleet_size
from tests.railways import railway, timetable

FOUR = {f"t{n}": f"A {1000 * n}, B {1000 * n + 300}" for n in range(1, 5)}


def found(case, **arguments):
    rows = find_conflicts(Schedule.of(case), **arguments).to_pylist()
    return [
        (row["rule"], row["train"], row["other_train"], row["station"], row["shortfall"])
        for row in rows
        if not row["inherited"]
    ]


@pytest.mark.parametrize(
    ("trains", "rules", "expected"),
    [
        ({"a": "A 0, B 290"}, {}, ("run_time", "a", None, "A", 10)),
        ({"a": "A 0, B 300", "b": "A 100, B 420"}, {}, ("departure_headway", "b", "a", "A", 20)),
        ({"a": "A 0, B 350", "b": "A 120, B 420"}, {}, ("arrival_headway", "b", "a", "B", 50)),
        ({"a": "A 0, B 900", "b": "A 200, B 500"}, {}, ("section_order", "b", "a", "A", 400)),
        ({"a": "A 0, B 300-330, C 630"}, {"min_dwell_s": 45}, ("min_dwell", "a", None, "B", 15)),
        ({"a": "A 0, B 300-400, C 700"}, {"max_dwell_s": 60}, ("max_dwell", "a", None, "B", 40)),
        ({"a": "A 0, (B) 300-400, C 700"}, {}, ("standing", "a", None, "B", 100)),
        ({"a": "A 0, B 300"}, {"day_start": "00:01"}, ("day_start", "a", None, "A", 60)),
        ({"a": "A 0, B 300"}, {"day_end": "00:04"}, ("day_end", "a", None, "B", 60)),
        ({"a": "A 0, B 300", "b": "B 599, A 899"}, {"max_fleet": 1}, ("max_fleet", "b", None, "B", 1)),
    ],
)
def test_each_rule_names_its_trains_place_and_shortfall(trains, rules, expected):
    assert found(railway(timetable(**trains), settings={"rules": rules})) == [expected]


def test_limits_that_are_just_met_are_no_conflict():
    times = timetable(a="A 0, B 300-345, C 645", b="A 120, B 420-480, C 780", c="C 945, (B) 1245, A 1545")
    rules = {"min_dwell_s": 45, "max_dwell_s": 60, "max_fleet": 2, "day_start": 0, "day_end": 1545}
    case = railway(times, settings={"rules": rules})
    assert found(case) == []
    assert fleet_size(Schedule.of(case)) == 2


def test_trains_change_order_only_where_there_is_overtaking():
    times = timetable(slow="A 0, B 300-700, C 1000", fast="A 200, (B) 500, C 800")
    assert found(railway(times)) == []
    assert found(railway(times, overtaking=False)) == [("station_order", "fast", "slow", "B", 200)]


def test_supplements_count_only_at_stops():
    types = {"type": ["unit"], "speed_kmh": [120], "start_add_s": [60], "stop_add_s": [30]}
    assert found(railway(timetable(a="A 0, (B) 360, C 689"), train_types=types)) == [("run_time", "a", None, "B", 1)]


def test_dwell_follows_the_passengers_that_it_is_handed():
    rules = {"dwell_thresholds_passengers": [100], "dwell_steps_s": [30, 60]}
    case = railway(timetable(a="A 0, B 300-345, C 645"), settings={"rules": rules})
    assert found(case, exchange=lambda _: np.array([500, 99.9, 500])) == []
    assert found(case, exchange=lambda _: np.array([0, 100.0, 0])) == [("passenger_dwell", "a", None, "B", 15)]


@pytest.mark.parametrize(("gap_s", "new"), [(60, 0), (90, 0), (-60, 0), (59, 2)])
def test_an_inherited_breach_may_stay_but_not_grow(gap_s, new):
    published = timetable(a="A 100, B 400", b="A 160, B 460")
    case = railway(timetable(a="A 100, B 400", b=f"A {100 + gap_s}, B {400 + gap_s}"), published=published)
    summary = railcore.check(case).summary
    assert (summary["conflicts"], summary["inherited_conflicts"]) == (new, 2 - new)


def test_a_breach_is_inherited_only_by_the_same_trains():
    published = timetable(a="A 0, B 300", b="A 60, B 360")
    case = railway(timetable(a="A 0, B 300", c="A 60, B 360"), published=published)
    assert [conflict[0] for conflict in found(case)] == ["departure_headway", "arrival_headway"]


@pytest.mark.parametrize(
    ("moved", "rules", "expected"),
    [
        ({"t2": "A 2200, B 2510"}, {"max_shift_s": 200}, [("max_shift", "t2", None, "B", 10)]),
        ({"t1": "A 1010, B 1310"}, {"keep_first_and_last": True}, [("first_train", "t1", None, "A", 10)]),
        ({"t4": "A 3990, B 4290"}, {"keep_first_and_last": True}, [("last_train", "t4", None, "A", 10)]),
        ({"t1": "A 2000, B 2300", "t2": "A 900, B 1200"}, {"keep_first_and_last": True}, []),
    ],
)
def test_changes_are_measured_from_the_published_timetable(moved, rules, expected):
    assert found(railway(timetable(**FOUR | moved), published=timetable(**FOUR), settings={"rules": rules})) == expected


def _case_without(published, gone, routes, **added):
    """Some published trains no longer run."""
    running = {train: calls for train, calls in published.items() if train not in gone} | added
    trains = {"route": [routes.get(train[0]) for train in running]}
    settings = {"rules.keep_first_and_last": True}
    return railway(timetable(**running), published=timetable(**published), trains=trains, settings=settings)


def _without(published, gone, routes, **added):
    return found(_case_without(published, gone, routes, **added))


@pytest.mark.parametrize(("route", "expected"), [("Red", [("first_train", "t2", None, "A", 1000)]), ("Blue", [])])
def test_a_train_that_no_longer_runs_counts_on_its_published_route(route, expected):
    case = _case_without(FOUR, ["t1"], {"t": "Red"}).replace(published_routes={"train": ["t1"], "route": [route]})
    assert found(case) == expected
    assert not railcore.check(case).notices


def test_the_route_in_trains_prevails_over_the_published_one():
    former = {"train": list(FOUR), "route": ["Old"] * 4}
    case = _case_without(FOUR, [], {"t": "Red"}, t1="A 1010, B 1310").replace(published_routes=former)
    assert found(case) == [("first_train", "t1", None, "A", 10)]


def test_check_names_the_trains_whose_route_is_lost():
    (notice,) = railcore.check(_case_without(FOUR, ["t1"], {"t": "Red"})).notices
    assert "leaves out t1" in notice


def test_deleting_the_first_train_of_an_imported_feed_is_a_conflict():
    case = railcore.load("riverton")
    first = case.timetable.sort_by("departure_s")["train"][0]
    rest = {name: case.tables[name].filter(pc.field("train") != first) for name in ("trains", "timetable")}
    assert "first_train" in railcore.check(case.replace(**rest)).conflicts["rule"].to_pylist()


def test_without_routes_a_train_that_no_longer_runs_counts_by_its_ends():
    assert _without(FOUR, ["t1"], {}) == [("first_train", "t2", None, "A", 1000)]
    assert _without(FOUR, ["t2", "t3"], {}) == []


def test_trains_that_no_longer_run_make_no_service_of_their_own():
    published = {f"t{n}": f"A {1000 * n}, B {1000 * n + 300}" for n in range(1, 7)}
    assert _without(published, ["t2", "t3", "t4", "t5"], {"t": "Red"}, new="A 3500, B 3800") == []


def test_a_route_is_not_held_to_the_train_of_another_that_no_longer_runs():
    assert _without(FOUR | {"x": "A 0, B 300"}, ["x"], {"t": "Red"}) == []


def test_a_published_train_is_held_to_its_own_times():
    case = railway(
        timetable(a="A 0, B 390-440, C 640"),
        published=timetable(a="A 0, B 400-460, C 660"),
        settings={"rules.no_faster_than_published": True},
    )
    assert found(case) == [("run_time", "a", None, "A", 10), ("published_dwell", "a", None, "B", 10)]


def test_a_train_keeps_its_window_and_a_fixed_one_its_times():
    own = {"earliest": ["00:01", None], "latest": [None, "00:10"], "fixed": [True, False]}
    start = Schedule.of(railway(timetable(a="A 60, B 360", b="A 600, B 900")))
    case = railway(timetable(a="A 50, B 350", b="A 700, B 1000"), trains=own)
    assert found(case, start=start) == [
        ("earliest", "a", None, "A", 10),
        ("fixed", "a", None, "A", 10),
        ("latest", "b", None, "A", 100),
    ]


def test_stations_get_their_stops_and_seats():
    stations = {"station": list("ABC"), "min_stops": [1, 1, 1], "seats_required": [100, 0, 130]}
    case = railway(timetable(a="A 0, (B) 300, C 600"), stations=stations, capacity=100)
    assert found(case) == [("min_stops", None, None, "B", 1), ("seats_required", None, None, "C", 30)]
