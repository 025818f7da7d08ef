"""A copy of a published train has that train's runs and dwells, and no more than those."""

import re

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import railcore
from tests.railways import railway, timetable

FAST_FIRST = "A 0, B 240-250, C 550"
FAST_SECOND = "A 2000, B 2300-2360, C 2600"
SETTINGS = [{"rules.min_dwell_s": 30}, {"rules.new_stop_dwell_s": 30, "rules.no_faster_than_published": True}]
OWN_TIMES = {"run_time", "min_dwell", "max_dwell", "standing", "no_platform"}


def with_new_train(calls, later_s, settings):
    published = {"P": FAST_FIRST, "Q": FAST_SECOND}
    new = re.sub(r"\d+", lambda time_s: str(int(time_s[0]) + later_s), calls)
    return railway(timetable(**published, N=new), published=timetable(**published), settings=settings)


def broken(case):
    conflicts = railcore.check(case).conflicts
    return conflicts["rule"].filter(pc.invert(conflicts["inherited"])).to_pylist()


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("calls", [FAST_FIRST, FAST_SECOND])
def test_a_copy_breaks_no_rule_on_its_own_times(calls, settings):
    assert broken(with_new_train(calls, 5000, settings)) == []


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_new_train_may_not_beat_its_model_or_mix_two(settings):
    faster = "A 0, B 239-249, C 549"
    fastest_of_each = "A 0, B 240-300, C 540"
    assert broken(with_new_train(faster, 5000, settings)) == ["run_time"]
    assert broken(with_new_train(fastest_of_each, 5000, settings)) == ["run_time"]


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_repair_moves_a_copy_without_slowing_it_and_the_saved_plan_passes(settings, tmp_path):
    case = with_new_train(FAST_FIRST, 10, settings)
    assert set(broken(case)) == {"departure_headway", "arrival_headway"}
    railcore.save(railcore.repair(case), tmp_path / "plan", report=False)
    plan = railcore.load(tmp_path / "plan")
    left_s, _, ends_s = plan.timetable.filter(pc.field("train") == "N")["departure_s"].to_pylist()
    assert (broken(plan), ends_s - left_s) == ([], 550)


def test_an_enforced_run_time_binds_a_copy_too():
    case = with_new_train(FAST_FIRST, 5000, {"rules.enforce": "run_time"})
    assert broken(case) == ["run_time"] * 3


@pytest.mark.real_data
def test_every_train_of_a_real_feed_may_be_copied(real_data):
    case = railcore.load(real_data / "caltrain-2019" / "gtfs.zip", date="2019-02-06")

    def with_copies(table):
        ids = pc.binary_join_element_wise(table["train"], "copy", "-")
        return pa.concat_tables([table, table.set_column(0, "train", ids)])

    doubled = case.replace(trains=with_copies(case.trains), timetable=with_copies(case.timetable))
    assert "departure_headway" in broken(doubled)
    assert OWN_TIMES.isdisjoint(broken(doubled))
