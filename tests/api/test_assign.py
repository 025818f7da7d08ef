from pathlib import Path

import numpy as np
import pytest

import railcore
from tests.generate import random_case
from tests.railways import cli, demand, railway, timetable

EVEN = Path(__file__).parents[2] / "data/changzhutan/even-timetable.csv"


def test_the_even_timetable_without_crowding():
    case = railcore.load("changzhutan", timetable=EVEN, settings={"passengers.crowding_weight": 0})
    summary = railcore.assign(case).summary
    assert [summary[f"{part}_minutes"] for part in ("passenger", "deviation", "in_vehicle")] == [
        3_471_735,
        703_635,
        2_768_100,
    ]


def test_the_even_timetable_with_crowding_at_any_thread_count():
    case = railcore.load("changzhutan", timetable=EVEN)
    one, two = (railcore.assign(case, threads=threads) for threads in (1, 2))
    assert one.summary["passenger_minutes"] == pytest.approx(3_579_855, rel=1e-3)
    assert one.summary["crowding_minutes"] == pytest.approx(1_190_000, rel=5e-3)
    assert one.gaps["gap"][-1].as_py() == one.summary["equilibrium_gap"] <= 1e-4
    assert one.loads == two.loads


@pytest.mark.parametrize(
    ("name", "date", "fleet", "by_minute", "integrated"),
    [
        ("bart-2016", "2016-03-31", 68, 11_505_218, 11_497_145),
        ("caltrain-2019", "2019-02-06", 18, 2_959_594, 2_959_312),
    ],
)
def test_real_feeds_as_published(real_data, name, date, fleet, by_minute, integrated):
    case = railcore.load(real_data / name / "gtfs.zip", demand=real_data / name / "demand.csv", date=date)
    if case.transfer_rules:  # the program that gave these values had one transfer time for each station
        for_all_platforms = case.transfer_rules.drop_columns(["from_platform", "to_platform"])
        assert railcore.assign(case).summary["passenger_minutes"] == pytest.approx(11_504_536, abs=1)
        case = case.replace(transfer_rules=for_all_platforms)
    for period_s, minutes in ((60, by_minute), (0, integrated)):
        summary = railcore.assign(case.replace(settings={"passengers.period_s": period_s})).summary
        assert summary["passenger_minutes"] == pytest.approx(minutes, abs=1)
        assert (summary["fleet"], summary["crowding_minutes"], summary["conflicts"]) == (fleet, 0, 0)


def test_places_are_assumed_from_the_published_loads():
    result = railcore.assign(random_case(1, published=True))
    assert result.case.train_types["capacity"].to_pylist() == [np.ceil(result.summary["highest_load"] - 1e-6)]
    assert any(notice.startswith("Assumed") for notice in result.notices)


def test_the_command_counts_conflicts_but_does_not_fail_on_them():
    answer = cli("assign", "changzhutan", "--timetable", EVEN, "--set", "rules.departure_headway_s=600")
    assert answer.exit_code == 0
    assert "Passenger-minutes" in answer.stdout


def test_the_evaluator_agrees_with_assign_on_new_times():
    case = random_case(5, 12, rows=30, capacity=40)
    later_s = 120 * np.equal(case.timetable["train"].to_pylist(), "t3")
    times = {name: case.timetable[name].to_numpy() + later_s for name in ("arrival_s", "departure_s")}
    found = railcore.Evaluator(case).evaluate(**times)
    summary = railcore.assign(case, timetable=case.timetable.to_pydict() | times).summary
    assert (found.passenger_minutes, found.crowding_minutes) == (
        summary["passenger_minutes"],
        summary["crowding_minutes"],
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda times: times[:-1], "a number for each"),
        (lambda times: times * np.nan, "is nan at row index 0"),
        (lambda times: -times, "use seconds from 0"),
        (lambda times: times * 1e30, "use seconds from 0"),
        (lambda times: times + 500, "runs backwards for train t0"),
    ],
)
def test_the_evaluator_refuses_times_that_make_no_sense(spoil, message):
    case = random_case(5)
    with pytest.raises(railcore.InputError, match=message):
        railcore.Evaluator(case).evaluate(spoil(case.timetable["arrival_s"].to_numpy()), case.timetable["departure_s"])


def test_no_places_are_assumed_for_a_published_train_that_was_removed():
    kept, both = timetable(a="A 0, B 300"), timetable(a="A 0, B 300", b="A 900, B 1200")
    case = railway(kept, capacity=500, published=both, demand=demand(("A", "B", 0, 1200, 100)))
    assert not any("Assumed" in notice for notice in railcore.assign(case).notices)
