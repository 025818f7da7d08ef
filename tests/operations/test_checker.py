import pyarrow.compute as pc
import pytest

import railcore
from railcore.operations.checker.wording import WORDING
from tests.railways import demand, railway, timetable

FOUR = {f"t{n}": f"A {1000 * n}, B {1000 * n + 300}" for n in range(1, 5)}


def found(case, **arguments):
    result = railcore.check(case, **arguments)
    rows = [row for row in result.conflicts.to_pylist() if not row["inherited"]]
    assert result.summary["conflicts"] == len(rows)
    return [(row["rule"], row["train"], row["other_train"], row["station"], row["shortfall"]) for row in rows]


def ruled(calls, rules=None, **more):
    return railway(timetable(**calls), settings={"rules": rules or {}}, **more)


def changed(was, now, rules=None, **more):
    return ruled(was | now, rules, published=timetable(**was), **more)


ONE, THROUGH = {"a": "A 600, B 900"}, {"a": "A 0, (B) 300, C 600"}
STEPS = {"dwell_thresholds_passengers": [100], "dwell_steps_s": [30, 60]}
ENDS = {"keep_first_and_last": True}
# rule: a case that breaks it alone, then the train, the other train, the station and the shortfall
BREACHES = {
    "run_time": (ruled({"a": "A 0, B 290"}), "a", None, "A", 10),
    "departure_headway": (ruled({"a": "A 0, B 300", "b": "A 100, B 420"}), "b", "a", "A", 20),
    "arrival_headway": (ruled({"a": "A 0, B 350", "b": "A 120, B 420"}), "b", "a", "B", 50),
    "section_order": (ruled({"a": "A 0, B 900", "b": "A 200, B 500"}), "b", "a", "A", 400),
    "station_order": (
        ruled({"a": "A 0, B 300-700, C 1000", "b": "A 200, (B) 500, C 800"}, overtaking=False),
        "b",
        "a",
        "B",
        200,
    ),
    "min_dwell": (ruled({"a": "A 0, B 300-330, C 630"}, {"min_dwell_s": 45}), "a", None, "B", 15),
    "max_dwell": (ruled({"a": "A 0, B 300-400, C 700"}, {"max_dwell_s": 60}), "a", None, "B", 40),
    "standing": (ruled({"a": "A 0, (B) 300-400, C 700"}), "a", None, "B", 100),
    "published_dwell": (
        changed({"a": "A 0, B 300-360, C 660"}, {"a": "A 0, B 300-350, C 660"}, {"no_faster_than_published": True}),
        *("a", None, "B", 10),
    ),
    "passenger_dwell": (
        ruled({"a": "A 0, B 300-345, C 645"}, STEPS, demand=demand(("B", "C", 345, 345, 100))),
        "a",
        None,
        "B",
        15,
    ),
    "day_start": (ruled(ONE, {"day_start": "00:11"}), "a", None, "A", 60),
    "day_end": (ruled(ONE, {"day_end": "00:14"}), "a", None, "B", 60),
    "earliest": (ruled(ONE, trains={"earliest_s": [610]}), "a", None, "A", 10),
    "latest": (ruled(ONE, trains={"latest_s": [500]}), "a", None, "A", 100),
    "min_stops": (ruled(THROUGH, stations={"station": list("ABC"), "min_stops": [1, 1, 1]}), None, None, "B", 1),
    "seats_required": (
        ruled(THROUGH, capacity=100, stations={"station": list("ABC"), "seats_required": [100, 0, 130]}),
        *(None, None, "C", 30),
    ),
    "max_fleet": (ruled({"a": "A 0, B 300", "b": "B 599, A 899"}, {"max_fleet": 1}), "b", None, "B", 1),
    "max_shift": (changed(FOUR, {"t2": "A 2200, B 2510"}, {"max_shift_s": 200}), "t2", None, "B", 10),
    "first_train": (changed(FOUR, {"t1": "A 1010, B 1310"}, ENDS), "t1", None, "A", 10),
    "last_train": (changed(FOUR, {"t4": "A 3990, B 4290"}, ENDS), "t4", None, "A", 10),
    "fixed": (
        ruled({"a": "A 590, B 890"}, trains={"fixed": [True]}, replaced_timetable=timetable(**ONE)),
        "a",
        None,
        "A",
        10,
    ),
}


@pytest.mark.parametrize("rule", WORDING)
def test_each_rule_names_its_trains_place_and_shortfall(rule):
    case, *expected = BREACHES[rule]
    assert found(case) == [(rule, *expected)]


def test_limits_that_are_just_met_are_no_conflict():
    times = timetable(a="A 0, B 300-345, C 645", b="A 120, B 420-480, C 780", c="C 945, (B) 1245, A 1545")
    rules = {"min_dwell_s": 45, "max_dwell_s": 60, "max_fleet": 2, "day_start": 0, "day_end": 1545}
    case = railway(times, settings={"rules": rules})
    assert found(case) == []
    assert len(railcore.check(case).workings["trainset"].unique()) == 2


def test_trains_may_change_order_where_there_is_overtaking():
    assert found(ruled({"slow": "A 0, B 300-700, C 1000", "fast": "A 200, (B) 500, C 800"})) == []


def test_supplements_count_only_at_stops():
    types = {"type": ["unit"], "speed_kmh": [120], "start_add_s": [60], "stop_add_s": [30]}
    assert found(railway(timetable(a="A 0, (B) 360, C 689"), train_types=types)) == [("run_time", "a", None, "B", 1)]


@pytest.mark.parametrize("model", ["booking", "queue"])
@pytest.mark.parametrize(("boarding", "expected"), [(39.9, []), (40, [("passenger_dwell", "a", None, "B", 15)])])
def test_a_dwell_follows_those_who_board_and_alight(model, boarding, expected):
    people = demand(("A", "B", 0, 0, 60), ("B", "C", 345, 345, boarding), ("A", "C", 0, 0, 500))
    case = ruled({"a": "A 0, B 300-345, C 645"}, STEPS, demand=people)
    assert found(case.replace(settings={"passengers.model": model})) == expected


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


def test_another_train_may_become_the_first():
    assert found(changed(FOUR, {"t1": "A 2000, B 2300", "t2": "A 900, B 1200"}, ENDS)) == []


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


def test_the_seat_share_of_stops_does_not_sway_the_verdict():
    stations = {"station": list("ABC"), "seats_required": [100, 0, 100]}
    case = ruled(THROUGH, stations=stations, capacity=100).replace(settings={"stops.seat_share": 0.5})
    assert found(case) == []
    assert railcore.repair(case).timetable == case.timetable
