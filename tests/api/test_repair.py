import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from tests.generate import random_case
from tests.railways import cli, demand, railway, timetable


def departures(result):
    return {row["train"]: row["departure_s"] for row in reversed(result.timetable.to_pylist())}


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 120]), st.booleans())
def test_any_jumble_of_trains_comes_out_clear(seed, slack_s, standing):
    rules = {"rules.min_dwell_s": 30, "rules.max_dwell_s": 600, "rules.allow_standing": standing}
    result = railcore.repair(random_case(seed, 16, slack_s=slack_s, settings=rules))
    assert railcore.check(result.case).summary["conflicts"] == 0


def test_a_clear_timetable_is_left_alone():
    case = railway(timetable(a="A 1000, B 1300", b="A 1200, B 1500"))
    result = railcore.repair(case)
    assert (result.timetable, result.summary["objective"], len(result.changes)) == (case.timetable, 0, 0)


def test_a_train_moves_no_further_than_it_must():
    case = railway(timetable(a="A 1000, B 1300", b="A 1050, B 1350"), trains={"fixed": [True, False]})
    result = railcore.repair(case)
    assert departures(result) == {"a": 1000, "b": 1120}
    assert result.changes.select(["train", "shift_s"]).to_pylist() == [{"train": "b", "shift_s": 70}]


def test_trains_change_order_where_their_order_cannot_work():
    times = timetable(a="A 1000, B 1300", b="A 1050, B 1350")
    case = railway(times, trains={"earliest_s": [1000, None], "latest_s": [None, 1060]})
    leaves_s = departures(railcore.repair(case))
    assert leaves_s["a"] - leaves_s["b"] == 120


def test_failure_names_the_trains_that_block_each_other():
    times = timetable(a="A 1000, B 1300", b="A 1050, B 1350", c="A 5000, B 5300")
    with pytest.raises(railcore.InfeasibleError, match=r"Trains [ab] and [ab] block each other at A"):
        railcore.repair(railway(times, trains={"fixed": [True, True, False]}))


def test_a_trainset_is_given_time_to_turn():
    case = railway(timetable(out="A 1000, B 1300", back="B 1400, A 1700"), settings={"rules.max_fleet": 1})
    result = railcore.repair(case)
    assert (result.summary["before"]["fleet"], result.summary["fleet"], result.summary["shift_minutes"]) == (
        2,
        1,
        pytest.approx(200 / 60),
    )


def test_a_busy_stop_is_lengthened():
    rules = {"rules.dwell_thresholds_passengers": [100], "rules.dwell_steps_s": [30, 90]}
    case = railway(timetable(a="A 1000, B 1300-1330, C 1630"), settings=rules, demand=demand(("A", "B", 0, 60, 150)))
    assert railcore.check(case).conflicts["rule"].to_pylist() == ["passenger_dwell"]
    stop = railcore.repair(case).timetable.to_pylist()[1]
    assert stop["departure_s"] - stop["arrival_s"] == 90


def test_the_command_says_what_moved():
    answer = cli("repair", "hohhot-wuhai", "--set", "rules.departure_headway_s=900")
    assert answer.exit_code == 0
    assert "Trains moved" in answer.stdout


def test_a_first_train_that_no_other_can_replace_names_the_rule():
    four = {f"t{n}": f"A {1000 * n}, B {1000 * n + 300}" for n in range(1, 5)}
    rest = timetable(**{train: calls for train, calls in four.items() if train != "t1"})
    rules = {"rules.keep_first_and_last": True, "rules.max_shift_s": 100}
    with pytest.raises(railcore.InfeasibleError, match=r"Train t2 .*keep_first_and_last.*no later than 00:16:40"):
        railcore.repair(railway(rest, published=timetable(**four), settings=rules))
