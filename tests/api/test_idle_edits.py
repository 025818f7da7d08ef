"""An edit that inheritance or another rule makes idle gets a notice, and an untouched feed gets none."""

import pytest

import railcore
from railcore.model.provenance import is_inferred, marked_as_inferred, with_marks_renewed
from railcore.model.schedule import Schedule
from railcore.operations.idle_edits import idle_edits
from tests.io.samples import said
from tests.railways import railway, rows, timetable

TIMES = timetable(a="A 0, B 300", b="B 340, A 640", c="A 100, B 400")
TURNING = timetable(a="A 0, B 300", b="B 600, A 900", c="A 200, B 500")
CASE = railway(TIMES, published=TIMES, trains={"stock": ["dmu"] * 3})
SEPARATION = "train station event other_train other_station other_event least_s cost_per_s"


def notices(case):
    return idle_edits(Schedule.of(case), railcore.check(case).conflicts)


@pytest.mark.parametrize(
    ("edit", "setting", "word"),
    [
        ({"settings": {"rules.max_fleet": 2}}, "rules.max_fleet", "max_fleet"),
        ({"settings": {"rules.departure_headway_s": 180}}, "rules.departure_headway_s", "departure_headway"),
        ({"settings": {"rules.max_gap_s": 60}}, "rules.max_gap_s", "max_gap"),
        ({"stock": rows("stock max_fleet", ("dmu", 2))}, "stock.max_fleet", "stock_fleet"),
        ({"sections": rows("from to length_km tracks", ("A", "B", 10, 1))}, "sections.tracks", "single_track"),
        (
            {"separations": rows(SEPARATION, ("a", "B", "arrival", "b", "B", "departure", 60, None))},
            *("separations", "separation"),
        ),
        (
            {"stations": rows("station tracks", ("A", 1), ("B", 1)), "timetable": TURNING, "published": TURNING},
            *("stations.tracks", "station_tracks"),
        ),
    ],
)
def test_an_inherited_breach_of_the_users_rule_names_the_word_that_enforces_it(edit, setting, word):
    case = CASE.replace(**edit)
    (notice,) = notices(case)
    assert setting in notice and f"add {word} to rules.enforce" in notice
    assert notice in railcore.check(case).notices
    enforced = case.replace(settings={"rules.enforce": word})
    assert railcore.check(enforced).summary["conflicts"] and not notices(enforced)


def test_a_default_or_an_inferred_rule_gets_no_notice():
    single = CASE.replace(sections=rows("from to length_km tracks", ("A", "B", 10, 1)))
    inferred = marked_as_inferred(single, ["sections.tracks"])
    assert railcore.check(CASE).summary["inherited_conflicts"] and not notices(CASE) and not notices(inferred)
    (notice,) = notices(inferred.replace(settings={"rules.meet_s": 90}))
    assert "rules.meet_s" in notice and "sections.tracks" not in notice


def test_an_untouched_feed_gets_none_however_it_is_stored(tmp_path):
    case = railcore.load("riverton")
    assert notices(case) == notices(railcore.load(railcore.save(case, tmp_path))) == []


@pytest.mark.parametrize(
    ("change_s", "words"), [(120, "add run_time to rules.enforce"), (-60, "faster than published")]
)
def test_a_time_typed_into_a_feeds_run_times(change_s, words):
    case = railcore.load("riverton")
    run_times = case.run_times.to_pydict()
    run_times["run_s"][0] += change_s
    (notice,) = notices(case.replace(run_times=run_times))
    assert words in notice


@pytest.mark.parametrize(("max_fleet", "told"), [(3, False), (4, True), (None, True)])
def test_a_larger_fleet_is_idle_while_fleets_are_kept(max_fleet, told):
    case = CASE.replace(settings={"rules.keep_fleets": True, "rules.max_fleet": max_fleet})
    assert bool(said(railcore.check(case), "set rules.keep_fleets to false")) == told
    assert not notices(case.replace(stock=rows("stock max_fleet", ("dmu", 9))))


def test_a_turnaround_that_a_station_or_a_class_overrides():
    case = CASE.replace(stations=rows("station turnaround_s", ("A", None), ("B", 60)))
    assert not notices(case)
    (notice,) = notices(case.replace(settings={"rules.turnaround_s": 600}))
    assert notice == "rules.turnaround_s has no effect on 2 trains. In its place stands stations.turnaround_s at B."
    (notice,) = notices(CASE.replace(settings={"rules.turnaround_s": 9}, stock=rows("stock turnaround_s", ("dmu", 60))))
    assert "3 trains" in notice and "stock.turnaround_s for dmu" in notice


def test_works_that_no_train_meets():
    night = timetable(a="A 90000, B 90300")
    works = rows("from to start_s end_s add_s", ("A", "B", 3000, 7200, 60), ("B", "A", 89400, None, 60))
    (notice,) = notices(railway(night, restrictions=works))
    assert "works of restrictions on A-B from 00:50:00 until 02:00:00." in notice


def test_a_closure_that_a_plan_was_moved_clear_of_was_met():
    works = rows("from to start_s end_s tracks", ("A", "B", 3600, 3700, 0))
    result = railcore.repair(railway(timetable(a="A 3600, B 3900"), restrictions=works))
    assert len(result.changes) == 1 and not said(result, "No train meets")


def test_a_class_that_no_train_has():
    (notice,) = notices(CASE.replace(stock=rows("stock max_fleet", ("dmu", 3), ("DMU", 1))))
    assert "no effect for DMU" in notice


def test_a_separations_cost_outside_optimize():
    case = CASE.replace(separations=rows(SEPARATION, ("a", "B", "arrival", "b", "B", "departure", None, 1)))
    assert said(railcore.repair(case), "cost_per_s has no effect in repair")
    assert not said(railcore.check(case), "cost_per_s")


@pytest.mark.parametrize("edited", [False, True])
def test_a_plan_that_replaces_a_train_leaves_its_pattern_inferred(edited):
    times = timetable(a="A 0, B 300", b="A 900, B 1200", c="A 1800, B 2100")
    given = marked_as_inferred(railway(times, trains={"pattern": ["p"] * 3}), ["trains.pattern"])
    if edited:
        given = given.replace(trains=railway(times, trains={"pattern": ["q"] * 3}).trains)
    other = railway(timetable(a="A 0, B 300", b="A 900, B 1200", d="A 1800, B 2100"), trains={"pattern": ["p"] * 3})
    planned = given.replace(trains=other.trains, timetable=other.timetable)
    assert not is_inferred(planned, "trains.pattern")
    assert is_inferred(with_marks_renewed(planned, given), "trains.pattern") != edited


def test_a_speed_typed_into_a_feeds_train_types():
    case = railcore.load("hawkdale")
    types = case.train_types.to_pydict()
    slowed = case.replace(train_types=types | {"speed_kmh": [speed_kmh / 2 for speed_kmh in types["speed_kmh"]]})
    (notice,) = notices(slowed)
    assert "speed_kmh has no effect" in notice
    by_speed = slowed.replace(run_times=None)
    (notice,) = notices(by_speed)
    assert "add run_time to rules.enforce" in notice
    assert railcore.check(by_speed.replace(settings={"rules.enforce": "run_time"})).summary["conflicts"]


def test_a_pattern_of_one_train():
    (notice,) = notices(railway(TIMES, trains={"pattern": ["p", None, "P"]}))
    assert "no effect for p and P" in notice


def test_enforcing_a_rule_that_is_not_set():
    case = railway(TURNING, published=TURNING, settings={"rules.enforce": "max_gap,headway,all"})
    assert notices(case) == ["rules.enforce has no effect for max_gap: the case has no such rule."]


def test_a_limit_on_changes_binds_only_optimize():
    case = CASE.replace(settings={"optimize.max_changes": 1})
    assert said(railcore.repair(case), "optimize.max_changes has no effect in repair")
    assert not said(railcore.check(case), "max_changes")


def test_lengths_are_not_kept_where_no_train_has_one():
    assert said(railcore.check(CASE.replace(settings={"rules.keep_lengths": True})), "keep_lengths has no effect")


def test_a_class_in_two_spellings():
    (notice,) = notices(railway(TIMES, trains={"stock": ["dmu", "DMU", "emu"]}))
    assert "has dmu and DMU." in notice
