"""How delay spreads among trains."""

from contextlib import suppress

import numpy as np
import pytest

import railcore
from railcore.operations.checker import find_conflicts
from railcore.passengers.delays import days as days_module
from tests.delays.twins import days_of, one_day_s, real_times_s
from tests.generate import examples, random_case
from tests.operating import operating_case, with_columns
from tests.railways import railway, rows, timetable

DELAYS = {"delays.origin_s": 200, "delays.run_percent": 10, "delays.recovery_percent": 5, "delays.days": 19}
MEAN_S = 60
MANY = {"delays.origin_s": MEAN_S, "delays.days": 100 * examples(400)}


def tied_case(seed):
    """With single track, a fleet, through links and promised connections, and no conflicts."""
    random = np.random.default_rng(seed)
    case = random_case(seed, 9, slack_s=90, span_s=7200, settings=DELAYS | {"rules.min_dwell_s": 20})
    case = case.replace(sections=with_columns(case.sections, tracks=random.integers(1, 3, len(case.sections))))
    case = railcore.repair(case.replace(settings={"rules.allow_standing": True, "rules.max_dwell_s": None})).case
    calls = [call for call in case.timetable.to_pylist() if call["stops"]]
    places = [(call["train"], call["station"]) for call in case.timetable.to_pylist()]
    first, last = ({call["train"]: call for call in order} for order in (calls[::-1], calls))
    links = [
        (train, other, end["station"], "through")
        for train, end in last.items()
        for other, start in first.items()
        if end["station"] == start["station"] and 20 <= start["departure_s"] - end["arrival_s"] <= 900
    ]
    promised = [
        (one["train"], one["station"], "arrival", other["train"], other["station"], "departure", 30)
        for one in calls
        for other in calls
        if one["station"] == other["station"]
        and 30 <= other["departure_s"] - one["arrival_s"] <= 400
        and one["train"] != other["train"]
        and one is not first[one["train"]]
        and not (one is last[one["train"]] and other is first[other["train"]])
        and all(places.count((call["train"], call["station"])) == 1 for call in (one, other))
    ]
    return case.replace(
        settings={"rules.max_fleet": 9},
        links=rows("train next_train station kind", *links[:1]) or None,
        separations=rows("train station event other_train other_station other_event least_s", *promised) or None,
    )


@pytest.mark.parametrize("seed", range(examples(20)))
def test_each_day_is_that_of_the_twin(seed):
    case = tied_case(seed)
    days = days_of(case, seed)
    real_s = real_times_s(days)
    for day in (0, 7, 18):
        assert real_s[day] == pytest.approx(one_day_s(case, days, day), abs=0.01)


def runnable_case(first_seed):
    """Some random railways have too little track for their trains."""
    no_turns = {"rules.turnaround_s": 86_400}
    for seed in range(first_seed, 50_000, 1000):
        with suppress(railcore.InfeasibleError):
            case = operating_case(seed, ("track", "stations", "links"), published=False, settings=no_turns)
            return railcore.repair(case).case
    raise AssertionError("No random railway could be run.")


@pytest.mark.parametrize("seed", range(examples(20)))
def test_the_checker_finds_no_train_in_anothers_way_on_a_simulated_day(seed):
    case = runnable_case(seed)
    days = days_of(case.replace(settings={"delays.origin_s": 400, "delays.run_percent": 30, "delays.days": 10}))
    may_break = {"max_dwell", "standing", "through"}  # a late train waits where it must
    for real_s in np.floor(real_times_s(days) + 0.01):
        assert (real_s[:, 1] >= days.schedule.departure_s).all()
        assert set(find_conflicts(days.schedule.retimed(*real_s.T))["rule"].to_pylist()) <= may_break


def mean_delays_s(case):
    table = railcore.simulate(case).tables["train_delays"].to_pydict()
    return dict(zip(table["train"], zip(table["mean_delay_s"], table["knock_on_s"])))


def near(value, share=0.04):
    return pytest.approx(value, rel=share * np.sqrt(40_000 / MANY["delays.days"]))


def knock_on_s(slack_s):
    """Of one exponential delay on another of the same mean."""
    return MEAN_S / 2 * np.exp(-slack_s / MEAN_S)


def test_a_lone_train_is_as_late_as_its_delays_and_punctual_as_often_as_they_allow():
    case = railway(timetable(t="A 0, B 300, C 600"), settings=MANY | {"delays.punctual_s": 90})
    summary = railcore.simulate(case).summary
    assert summary["punctuality_percent"] == near(100 * (1 - np.exp(-90 / MEAN_S)))
    assert summary["knock_on_minutes"] == 0
    assert mean_delays_s(case.replace(settings={"delays.run_percent": 5}))["t"][0] == near(MEAN_S + 30)


@pytest.mark.parametrize(
    ("times", "settings", "slack_s"),
    [("A 0, B 345", {}, 45), ("A 0, B 300", {"delays.recovery_percent": 10}, 30), ("A 0, B 300-350, C 650", {}, 50)],
)
def test_a_late_train_recovers_its_slack(times, settings, slack_s):
    case = railway(timetable(t=times), settings=MANY | settings | {"rules.min_dwell_s": 0})
    assert mean_delays_s(case)["t"][0] == near(MEAN_S * np.exp(-slack_s / MEAN_S))


def test_a_feeds_published_dwell_is_no_slack():
    times = timetable(t="A 0, B 300-350, C 650")
    case = railway(times, settings=MANY | {"rules.no_faster_than_published": True}, published=times)
    assert mean_delays_s(case)["t"][0] == near(MEAN_S)


def following():
    headways = {"rules.departure_headway_s": 120, "rules.arrival_headway_s": 120}
    return railway(timetable(t="A 0, B 300", u="A 150, B 450"), settings=MANY | headways)


def meeting():
    case = railway(timetable(t="A 0, B 300", u="B 390, A 690"), settings=MANY | {"rules.meet_s": 60})
    return case.replace(sections=with_columns(case.sections, tracks=[1]))


def meeting_at_works():
    works = rows("from to tracks", ("A", "B", 1))
    return railway(
        timetable(t="A 0, B 300", u="B 390, A 690"), settings=MANY | {"rules.meet_s": 60}, restrictions=works
    )


def turning():
    fleet = {"rules.max_fleet": 1, "rules.turnaround_s": 200}
    return railway(timetable(t="A 0, B 300", u="B 530, A 830"), settings=MANY | fleet)


def running_through():
    links = rows("train next_train station kind", ("t", "u", "B", "through"))
    return railway(timetable(t="A 0, B 300", u="B 350, C 650"), settings=MANY | {"rules.min_dwell_s": 20}, links=links)


def sharing_a_platform():
    stations = {"station": list("ABC"), "tracks": [None, 1, None]}
    return railway(timetable(t="A 0, B 300", u="C 31, B 331"), settings=MANY, stations=stations)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (following, "headway"),
        (meeting, "meet"),
        (meeting_at_works, "meet"),
        (turning, "turnaround"),
        (running_through, "link"),
        (sharing_a_platform, "station_track"),
    ],
)
def test_a_wait_with_thirty_seconds_of_slack_passes_on_what_the_closed_form_says(make, kind):
    result = railcore.simulate(make())
    assert result.summary["knock_on_minutes"] == near(knock_on_s(30) / 60)
    (point,) = result.tables["weak_points"].to_pylist()
    assert (point["kind"], point["train"], point["next_train"], point["slack_s"]) == (kind, "t", "u", 30)
    assert point["train_minutes"] == pytest.approx(result.summary["knock_on_minutes"], rel=1e-4)
    assert point["fails_percent"] == near(50 * np.exp(-30 / MEAN_S))
    assert point["add_s"] == near(MEAN_S * np.log(10) - 30, 0.06)  # it then fails on one day in twenty


def test_with_no_limit_on_the_fleet_a_spare_set_takes_the_train_and_a_notice_says_so():
    result = railcore.simulate(turning().replace(settings={"rules.max_fleet": None}))
    assert result.summary["knock_on_minutes"] == 0
    assert any("rules.max_fleet" in notice for notice in result.notices)


def test_coupled_portions_draw_one_delay_and_share_it():
    links = rows("train next_train station kind", ("t", "u", "A", "coupled"))
    case = railway(timetable(t="A 0, B 300, C 600", u="A 0, B 300, D 600"), settings=MANY, links=links)
    found = mean_delays_s(case)
    assert found["t"] == found["u"] == (near(MEAN_S), 0)


def test_a_portion_waits_for_the_train_that_it_joins():
    links = rows("train next_train station kind", ("t", "u", "B", "coupled"))
    times = timetable(t="A 0, B 300, C 600", u="D 0, B 300, C 600")
    found = mean_delays_s(railway(times, settings=MANY | {"rules.min_dwell_s": 0}, links=links))
    assert found["t"][0] == found["u"][0] == near(1.5 * MEAN_S)  # the mean of the greater of two


def test_a_trains_days_depend_on_neither_the_other_trains_nor_the_number_of_days():
    alone = railway(timetable(t="A 0, B 300"), settings=DELAYS)
    among_others = railway(timetable(u="C 0, B 300", t="A 9000, B 9300"), settings=DELAYS | {"delays.days": 300})
    late_s = days_of(alone).late_s(np.array([2]))
    assert (days_of(among_others).late_s(np.array([6]))[:, :19] == late_s).all()
    assert (days_of(alone, seed=1).late_s(np.array([2])) != late_s).all()


def test_neither_threads_nor_batches_change_a_figure(monkeypatch):
    case = tied_case(1).replace(settings={"delays.days": 150})
    whole = railcore.simulate(case, threads=1)
    for name, table in railcore.simulate(case, threads=3).tables.items():
        assert table == whole.tables[name]
    monkeypatch.setattr(days_module, "MOST_BATCH_BYTES", 1)
    in_batches = railcore.simulate(case)
    for name in ("expected_minutes", "expected_minutes_error", "missed_connections", "knock_on_minutes"):
        assert in_batches.summary[name] == pytest.approx(whole.summary[name], rel=1e-5)


def test_a_time_limit_keeps_the_days_that_are_done():
    case = tied_case(1).replace(settings={"delays.days": 1000})
    stopped = railcore.simulate(case, time_limit_s=0)
    shorter = railcore.simulate(case.replace(settings={"delays.days": 256}))
    assert "The run stopped after 256 of the 1,000 days." in stopped.notices
    assert stopped.summary["expected_minutes"] == shorter.summary["expected_minutes"]
    assert stopped.tables["weak_points"] == shorter.tables["weak_points"]
