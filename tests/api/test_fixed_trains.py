"""A timetable that is given in place of the case's own may not move a fixed train."""

import json

import pyarrow.compute as pc
import pytest

import railcore
from tests.railways import cli, demand, railway, timetable

OWN = {"a": "A 3600, B 3900-3960, C 4260", "b": "A 7200, B 7500-7560, C 7860"}
MOVED = {"a": "A 5400, B 5700-5760, C 6060", "b": "A 7000, B 7300-7360, C 7660"}
SHIFT = {"rules.max_shift_s": 600}  # less than a train is moved here


def first_fixed(**tables):
    people = demand(("A", "C", 5400, 5400, 50), ("A", "C", 7000, 7000, 50))
    settings = {"optimize.effort": 0.01, "insert.candidate_step_s": 1800}
    tables |= {"extra_demand": people}
    return railway(timetable(**OWN), trains={"fixed": [True, False]}, demand=people, settings=settings, **tables)


def broken(result):
    return [(row["rule"], row["train"], row["shortfall"]) for row in result.conflicts.to_pylist()]


def as_file(calls, folder):
    return railcore.save(railway(timetable(**calls)), folder) / "timetable.csv"


@pytest.mark.parametrize("command", [railcore.check, railcore.assign])
@pytest.mark.parametrize("published", [None, timetable(**OWN)])
def test_a_moved_fixed_train_is_a_conflict(command, published):
    assert broken(command(first_fixed(published=published), timetable=timetable(**MOVED))) == [("fixed", "a", 1800)]


def test_so_is_a_stop_that_it_no_longer_makes():
    case = first_fixed().replace(settings={"rules.allow_standing": True})
    result = railcore.check(case, timetable=timetable(**OWN | {"a": "A 3600, (B) 3900-3960, C 4260"}))
    assert result.conflicts.select(["rule", "station"]).to_pylist() == [{"rule": "fixed", "station": "B"}]


def test_with_no_timetable_of_its_own_a_case_holds_it_to_the_published_one():
    case = first_fixed(published=timetable(**OWN)).replace(timetable=None)
    assert broken(railcore.check(case, timetable=timetable(**MOVED))) == [("fixed", "a", 1800)]


def test_a_train_that_was_planned_and_then_fixed_keeps_its_planned_times():
    case = first_fixed(published=timetable(**MOVED))
    result = railcore.check(case)
    assert broken(result) == []
    assert "not to their published times: a." in " ".join(result.notices)
    assert railcore.repair(case).timetable == case.timetable


@pytest.mark.parametrize("command", ["repair", "optimize", "insert"])
def test_a_planner_puts_it_back_and_says_so(command, tmp_path):
    folder, moved = (
        railcore.save(first_fixed().replace(settings=SHIFT), tmp_path / "case"),
        as_file(MOVED, tmp_path / "b"),
    )
    answer = cli(command, folder, "--timetable", moved, "--out", tmp_path / "plan")
    assert answer.exit_code == 0
    assert "Put back the fixed trains that the given timetable changes: a." in answer.stderr
    plan = railcore.load(tmp_path / "plan")
    assert plan.timetable.filter(pc.field("train") == "a") == first_fixed().timetable.slice(0, 3)
    assert plan.replaced_timetable is None


def test_a_given_timetable_that_keeps_the_fixed_trains_is_simply_the_start():
    later = timetable(**OWN | {"b": "A 9000, B 9300-9360, C 9660"})
    case = first_fixed().replace(settings=SHIFT)
    result = railcore.check(case, timetable=later)
    assert (broken(result), result.case.replaced_timetable) == ([], None)
    assert railcore.repair(case, timetable=later).summary["trains_moved"] == 0


def test_the_command_exits_with_1_and_its_saved_result_gives_the_same_verdict(tmp_path):
    folder, moved = railcore.save(first_fixed(), tmp_path / "case"), as_file(MOVED, tmp_path / "other")
    assert cli("check", folder, "--timetable", moved, "--out", tmp_path / "checked").exit_code == 1
    again = cli("check", tmp_path / "checked", "--json")
    assert (again.exit_code, json.loads(again.stdout)["conflicts"]) == (1, 1)


def test_a_timetable_may_stand_in_for_one_that_cannot_be_read(tmp_path):
    folder, moved = railcore.save(first_fixed(), tmp_path / "case"), as_file(MOVED, tmp_path / "other")
    (folder / "timetable.csv").write_text("train,station,arrival,departure\ngone,A,01:00,01:00\n")
    result = railcore.check(railcore.load(folder, timetable=moved))
    assert broken(result) == []
    assert "No train is held to the case's own timetable, which cannot be read" in " ".join(result.notices)
