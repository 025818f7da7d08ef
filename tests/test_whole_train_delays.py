"""The benchmarks' separate judge of plans under delay."""

import math

import pytest

import railcore
from benchmarks.feeds import feed
from benchmarks.whole_train_delays import STRANDED_S, judge_case, saving
from tests.railways import demand, railway, timetable

DAYS = 20_000


def connection(slack_s, **later):
    """One passenger, who changes at B with this much more than the 180 s that it takes."""
    leaves_s = 780 + slack_s
    times = timetable(feeder="A 0, B 600", onward=f"B {leaves_s}, C {leaves_s + 600}", **later)
    stations = {"station": ["A", "B", "C"], "lat": [50.0, 50.1, 50.2], "lon": [8.0] * 3}
    return railway(times, stations=stations, demand=demand(("A", "C", 0, 0, 1)))


@pytest.mark.parametrize("slack_s", [0, 60, 150])
def test_a_connection_is_missed_as_often_as_the_closed_form_says(slack_s):
    case = connection(slack_s, next="B 3000, C 3600")
    judged = judge_case(case, case, DAYS)
    assert judged.missed.mean() == pytest.approx(math.exp(-slack_s / 60) / 2, abs=0.01)
    assert judged.minutes[judged.missed > 0].mean() == pytest.approx(61, abs=0.1)
    assert not judged.stranded.any()


def test_one_who_misses_the_last_train_is_charged():
    case = connection(0)
    judged = judge_case(case, case, 100)
    assert judged.stranded.tolist() == judged.missed.tolist()
    assert set(judged.minutes[judged.stranded > 0]) == {(1380 + STRANDED_S) / 60}


def test_slack_costs_time_on_a_punctual_day_and_saves_it_on_a_normal_one():
    tight, slack = connection(0), connection(120)
    assert saving(tight, slack, 2, mean_s=0) == pytest.approx((-100 * 120 / 1380, 0))
    percent, error_percent = saving(tight, slack)
    assert percent > 5 * error_percent > 0
    assert saving(tight, tight) == (0, 0)


@pytest.mark.parametrize("name", ["bart-2016", "caltrain-2019"])
def test_with_no_delay_it_agrees_with_assign(real_data, name):
    case = feed(name, {"passengers.crowding_weight": 0})
    judged = judge_case(case, case, 1, mean_s=0)
    assert judged.minutes[0] == pytest.approx(railcore.assign(case).summary["passenger_minutes"], rel=1e-6)
