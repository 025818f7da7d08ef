import re

import pyarrow.compute as pc
import pytest

import railcore
from railcore.model.parameters.rules import INHERITABLE
from railcore.operations.checker.wording import WORDING
from tests.railways import demand, railway, rows, timetable

FOUR = {f"t{n}": f"A {1000 * n}, B {1000 * n + 300}" for n in range(1, 5)}


def found(case, **arguments):
    result = railcore.check(case, **arguments)
    new = [row for row in result.conflicts.to_pylist() if not row["inherited"]]
    assert result.summary["conflicts"] == len(new)
    return [(row["rule"], row["train"], row["other_train"], row["station"], row["shortfall"]) for row in new]


def ruled(calls, rules=None, **more):
    return railway(timetable(**calls), settings={"rules": rules or {}}, **more)


def changed(was, now, rules=None, **more):
    return ruled(was | now, rules, published=timetable(**was), **more)


def at_b(column, value, stations="ABC"):
    return {"station": list(stations), column: [value if station == "B" else None for station in stations]}


def works(**columns):
    return {"from": ["B"], "to": ["A"]} | {name: [value] for name, value in columns.items()}


def links(*values):
    return rows("train next_train station kind", *values)


def connection(least_s, most_s=None):
    columns = "train station event other_train other_station other_event least_s most_s"
    return rows(columns, ("a", "B", "arrival", "b", "B", "departure", least_s, most_s))


SINGLE = rows("from to length_km tracks", ("A", "B", 10, 1))
OPPOSING = {"a": "A 0, B 300", "b": "B 340, A 640"}
OUT_AND_BACK = {"a": "A 0, B 300", "b": "B 600, A 900"}
MEETING = {"a": "A 0, B 300-400, C 700", "b": "C 50, B 350-360, A 660"}
PAIR = {"a": "A 0, B 300-360, C 660", "b": "A 3600, B 3900-3960, C 4260"}
SLACK = {"service_slack_s": 100}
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
    "single_track": (ruled(OPPOSING, sections=SINGLE), "b", "a", "B", 20),
    "station_tracks": (ruled(MEETING, stations=at_b("tracks", 1)), "b", None, "B", 1),
    "closure": (ruled(ONE, restrictions=works(start_s=850, tracks=0)), "a", None, "A", 50),
    "one_line": (ruled(OPPOSING, restrictions=works(tracks=1)), "b", "a", "B", 20),
    "slow_order": (ruled(ONE, restrictions=works(end_s=601, add_s=45)), "a", None, "A", 45),
    "no_platform": (ruled({"a": "A 0, B 300, C 600"}, stations=at_b("public", False)), "a", None, "B", 1),
    "step": (ruled({"a": "A 0, (B) 301, C 650"}, {"step_s": 60}), "a", None, "C", 10),
    "stock_fleet": (
        ruled(OPPOSING, trains={"stock": ["dmu", "dmu"]}, stock=rows("stock max_fleet", ("dmu", 1))),
        *("b", None, "B", 1),
    ),
    "published_fleet": (changed(OUT_AND_BACK, {"b": "B 599, A 899"}, {"keep_fleets": True}), "b", None, "B", 1),
    "through": (ruled(OPPOSING, {"min_dwell_s": 45}, links=links(("a", "b", "B", "through"))), "b", "a", "B", 5),
    "coupled": (
        ruled({"a": "A 0, B 300", "b": "A 0, B 330"}, links=links(("a", "b", "A", "coupled"))),
        *("b", "a", "A", 30),
    ),
    "pattern": (ruled(PAIR | {"b": "A 3600, B 3900-3980, C 4280"}, trains={"pattern": ["p", "p"]}), "b", "a", "A", 20),
    "separation": (ruled(OUT_AND_BACK, separations=connection(0, 240)), "b", "a", "B", 60),
    "needed_stop": (
        changed(PAIR, {"a": "A 0, (B) 300, C 600"}, separations=connection(60)),
        *("a", None, "B", 1),
    ),
    "max_gap": (ruled(FOUR | {"t4": "A 4100, B 4400"}, {"max_gap_s": 1000}), "t4", "t3", "A", 100),
    "service_gap": (changed(FOUR, {"t2": "A 2130, B 2430"}, SLACK), "t2", "t1", "A", 30),
    "first_departure": (changed(FOUR, {"t1": "A 1110, B 1410"}, SLACK), "t1", None, "A", 10),
    "last_departure": (changed(FOUR, {"t4": "A 3890, B 4190"}, SLACK), "t4", None, "A", 10),
    "no_departure": (changed({"a": "A 0, B 300, C 600"}, THROUGH, SLACK), None, None, "B", 1),
}


@pytest.mark.parametrize("rule", WORDING)
def test_each_rule_names_its_trains_place_and_shortfall(rule):
    case, *expected = BREACHES[rule]
    assert found(case) == [(rule, *expected)]


@pytest.mark.parametrize("rule", WORDING)
def test_each_message_names_its_trains_and_its_station(rule):
    case, *named, _ = BREACHES[rule]
    (message,) = railcore.check(case).conflicts["message"].to_pylist()
    assert {name for name in named if name} <= set(re.findall(r"\w+", message))


@pytest.mark.parametrize("rule", INHERITABLE)
def test_a_published_breach_is_inherited_unless_its_rule_is_enforced(rule):
    case, *expected = BREACHES[rule]
    case = case.replace(published=case.timetable)
    assert railcore.check(case).conflicts.select(["rule", "inherited"]).to_pylist() == [
        {"rule": rule, "inherited": True}
    ]
    assert found(case.replace(settings={"rules.enforce": "max_gap" if rule == "step" else "step"})) == []
    for word in (rule, "all"):
        assert found(case.replace(settings={"rules.enforce": word})) == [(rule, *expected)]


@pytest.mark.parametrize("rule", ["closure", "one_line", "slow_order"])
def test_works_are_never_inherited(rule):
    case, *expected = BREACHES[rule]
    assert found(case.replace(published=case.timetable)) == [(rule, *expected)]


@pytest.mark.parametrize(
    ("rule", "worse"),
    [
        ("single_track", OPPOSING | {"b": "B 339, A 639"}),
        ("through", OPPOSING | {"b": "B 339, A 639"}),
        ("separation", OUT_AND_BACK | {"b": "B 601, A 901"}),
        ("coupled", {"a": "A 0, B 300", "b": "A 0, B 331"}),
        ("pattern", PAIR | {"b": "A 3600, B 3900-3981, C 4281"}),
        ("step", {"a": "A 0, (B) 301, C 655"}),
        ("max_gap", FOUR | {"t4": "A 4101, B 4401"}),
    ],
)
def test_an_inherited_breach_may_not_grow_under_any_rule(rule, worse):
    case, *_ = BREACHES[rule]
    assert [each[0] for each in found(case.replace(published=case.timetable), timetable=timetable(**worse))] == [rule]


@pytest.mark.parametrize("word", ["rules.max_fleet", "max_fleet", "turnaround_s", "trains.stock"])
def test_a_rule_may_be_enforced_by_its_setting(word):
    case, *expected = BREACHES["max_fleet"]
    assert found(case.replace(published=case.timetable, settings={"rules.enforce": word})) == [("max_fleet", *expected)]


def test_a_misspelt_rule_is_not_enforced_in_silence():
    with pytest.raises(railcore.InputError, match=r"'max_flet' is no rule\. Did you mean 'max_fleet'"):
        ruled(ONE, {"enforce": "max_flet"})


def test_trains_meet_where_single_track_ends():
    assert found(ruled(OPPOSING, {"meet_s": 40}, sections=SINGLE)) == []
    assert found(ruled({"a": "A 0, B 300", "b": "A 120, B 420"}, sections=SINGLE)) == []


def test_a_full_station_names_every_train_in_it():
    calls = {"a": "A 0, B 300-480, C 780", "c": "A 120, B 420-600, C 900", "d": "C 170, (B) 470, A 780"}
    conflicts = railcore.check(ruled(calls, stations=at_b("tracks", 2))).conflicts
    assert conflicts["message"].to_pylist() == [
        "Train d comes to B at 00:07:50 while it holds a and c: 1 train more than it has tracks."
    ]


@pytest.mark.parametrize(("passes_s", "expected"), [(600, [("station_tracks", "c", None, "B", 1)]), (601, [])])
def test_a_set_that_turns_takes_up_a_track_until_it_leaves(passes_s, expected):
    calls = OUT_AND_BACK | {"c": f"A {passes_s - 300}, (B) {passes_s}, C {passes_s + 300}"}
    assert found(ruled(calls, stations=at_b("tracks", 1))) == expected


def test_coupled_portions_are_one_train_until_they_split():
    calls = {"a": "A 0, B 300-360, C 660", "b": "A 0, B 300-400, D 700"}
    stations = {"station": list("ABCD"), "tracks": [1] * 4}
    assert found(ruled(calls, stations=stations, links=links(("a", "b", "A", "coupled")))) == []
    assert {each[0] for each in found(ruled(calls, stations=stations))} == {
        *("departure_headway", "arrival_headway", "station_tracks")
    }


def test_a_train_may_stand_in_a_loop():
    assert found(ruled({"a": "A 0, (B) 300-400, C 700"}, stations=at_b("loop", True))) == []


@pytest.mark.parametrize(("was", "expected"), [("(B) 300", [("min_dwell", "a", None, "B", 50)]), ("B 300", [])])
def test_only_a_new_stop_needs_the_dwell_of_one(was, expected):
    case = changed({"a": f"A 0, {was}, C 600"}, {"a": "A 0, B 300-310, C 610"}, {"new_stop_dwell_s": 60})
    assert found(case) == expected


@pytest.mark.parametrize(
    ("more", "fleet"),
    [
        ({}, 1),
        ({"trains": {"stock": ["dmu", "emu"]}}, 2),
        ({"trains": {"stock": ["dmu", "dmu"]}, "stock": rows("stock turnaround_s", ("dmu", 301))}, 2),
        ({"stations": at_b("turnaround_s", 301, "AB")}, 2),
        ({"rules": {"turnaround_s": 900}, "stations": at_b("turnaround_s", 300, "AB")}, 1),
        ({"rules": {"turnaround_s": 900}, "links": links(("a", "b", "B", "through"))}, 1),
        ({"trains": {"vehicles": [4, 8]}}, 1),
        ({"rules": {"keep_lengths": True}, "trains": {"vehicles": [4, 8]}}, 2),
    ],
)
def test_who_shares_a_trainset(more, fleet):
    case = ruled(OUT_AND_BACK, **more).replace(settings={"rules.max_fleet": 0})
    assert [shortfall for *_, shortfall in found(case)] == [fleet]
    assert len(railcore.check(case).workings["trainset"].unique()) == fleet


def test_a_route_may_not_take_a_set_from_another():
    was = OUT_AND_BACK | {"c": "B 2000, C 2300", "d": "C 2599, B 2899"}
    now = {"b": "B 599, A 899", "d": "C 2600, B 2900"}
    case = changed(was, now, {"keep_fleets": True}, trains={"route": ["red", "red", "blue", "blue"]})
    (message,) = railcore.check(case).conflicts["message"].to_pylist()
    assert "1 trainset more for route red than published" in message


def test_a_pattern_keeps_its_published_spacing_and_its_stops():
    def conflicts(**now):
        return found(changed(PAIR, now, trains={"pattern": ["p", "p"]}))

    assert conflicts(a="A 60, B 360-420, C 720", b="A 3660, B 3960-4020, C 4320") == []
    assert conflicts(a="A 60, B 360-420, C 720") == [("pattern", "b", "a", "A", 60)]
    passing = ruled({"a": "A 0, B 300, C 600", "b": "A 900, (B) 1200, C 1500"}, trains={"pattern": ["p", "p"]})
    assert found(passing) == [("pattern", "b", "a", "A", 1)]


def test_a_slower_typed_run_binds_a_published_train_only_if_enforced():
    run_times = rows("from to type run_s", ("A", "B", "unit", 330))
    case = changed(ONE, {}, {"no_faster_than_published": True}, run_times=run_times)
    assert found(case) == []
    assert found(case.replace(settings={"rules.enforce": "run_time"})) == [("run_time", "a", None, "A", 30)]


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
