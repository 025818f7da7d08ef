"""`design` under a budget of train-km or trainsets."""

from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from random import Random

import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from railcore.api.budget import Assessed, _curve
from railcore.api.capacity import assume_capacity
from railcore.api.retiming import FLEET_BREACHES
from railcore.model.arrays import ints
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.fleet import fleet_size
from railcore.passengers.booking.assignment import Booking
from railcore.planners.budget.changes import service_changes
from railcore.planners.budget.intervals import Period, new_periods, periods_of
from railcore.planners.budget.plan import BudgetPlanner
from railcore.planners.budget.rules import under_a_budget
from railcore.planners.budget.search import Chain
from tests.railways import cli, demand, railway, timetable

QUICK = {"design.moves": 1500, "design.chains": 1, "optimize.effort": 0.01}
HOUR = 3600


def load(name, percent=None, **settings):
    budget = {} if percent is None else {"design.train_km_percent": percent}
    return railcore.load(name, settings=QUICK | budget | {key.replace("__", "."): v for key, v in settings.items()})


@cache
def designed(name, percent=None, **settings):
    return railcore.design_service(load(name, percent, **settings))


def calls_of(table):
    calls = defaultdict(list)
    for call in table.to_pylist():
        calls[call["train"]].append(call)
    return calls


def km_of(case, table):
    length = {frozenset((each["from"], each["to"])): each["length_km"] for each in case.sections.to_pylist()}
    runs = (pair for calls in calls_of(table).values() for pair in pairwise(calls))
    return sum(length[frozenset((here["station"], there["station"]))] for here, there in runs)


def departures(table):
    """From each station towards each neighbour."""
    leaving = defaultdict(list)
    for calls in calls_of(table).values():
        for here, there in pairwise(calls):
            if here["stops"]:
                leaving[here["station"], there["station"]].append(here["departure_s"])
    return {way: sorted(times) for way, times in leaving.items()}


def sets_left(table):
    left = Counter()
    for calls in calls_of(table).values():
        left.update({calls[0]["station"]: -1})
        left.update({calls[-1]["station"]: 1})
    return left


def shuttle(*wishes, **settings):
    """Every 20 minutes each way between A and B, from 06:00 to 18:00."""
    times = {}
    for number, leaves_s in enumerate(range(6 * HOUR, 18 * HOUR + 1, 1200)):
        times[f"up{number}"] = f"A {leaves_s}, B {leaves_s + 300}"
        times[f"down{number}"] = f"B {leaves_s + 600}, A {leaves_s + 900}"
    rows = [(*way, start * HOUR, end * HOUR, count) for way in ("AB", "BA") for start, end, count in wishes]
    return railway(timetable(**times), demand=demand(*rows), settings=QUICK | {"rules.step_s": 60} | settings)


@pytest.mark.parametrize(("name", "model"), [("riverton", "booking"), ("riverton", "queue"), ("hawkdale", "booking")])
def test_a_cut_keeps_its_budget_its_rules_and_its_passengers(name, model, tmp_path):
    result = designed(name, 90, passengers__model=model)
    case, summary = result.case, result.summary
    assert summary["train_km"] == pytest.approx(km_of(case, case.timetable))
    assert summary["before"]["train_km"] == pytest.approx(km_of(case, case.published))
    assert 0.8 * summary["before"]["train_km"] < summary["train_km"] <= summary["train_km_budget"]
    assert summary["train_km_budget"] == pytest.approx(0.9 * summary["before"]["train_km"])
    assert case.parameters.passengers.model == model

    railcore.save(result, tmp_path / "plan")
    stored = railcore.load(tmp_path / "plan")
    assert railcore.check(stored).summary["conflicts"] == 0
    assert railcore.assign(stored).summary["passenger_minutes"] == pytest.approx(summary["passenger_minutes"])
    for each in ("booking", "queue"):
        today = railcore.assign(load(name), model=each).summary["unserved"]
        assert railcore.assign(stored, model=each).summary["unserved"] <= today + 1e-6

    was, now = departures(case.published), departures(case.timetable)
    for way, times in was.items():
        assert now[way][0] <= times[0] + 120 and now[way][-1] >= times[-1]
        assert max(np.diff(now[way])) <= max(case.rules.max_gap_s, *np.diff(times))
    assert all(abs(left) <= abs(sets_left(case.published)[at]) for at, left in sets_left(case.timetable).items())
    assert any("replaces the gaps of rules.service_slack_s" in notice for notice in result.notices)


def test_each_pattern_of_a_cut_runs_at_one_clock_face_interval():
    case = designed("riverton", 90, passengers__model="booking").case
    calls = calls_of(case.timetable)
    patterns = defaultdict(list)
    for train in case.trains.to_pylist():
        patterns[train["pattern"]].append(calls[train["train"]][0]["departure_s"])
    assert len(patterns.pop(None, ())) < len(calls) / 8
    assert {tuple(set(np.diff(sorted(times)))) for times in patterns.values()} == {(1800,), (3600,)}


def test_the_changes_add_up_and_are_shown(tmp_path):
    result = designed("riverton", 90, passengers__model="booking")
    changes, summary = result.service_changes, result.summary
    assert pc.sum(changes["train_km_change"]).as_py() == pytest.approx(
        summary["train_km"] - summary["before"]["train_km"]
    )
    assert "every 30 min becomes every 60" in changes["change"].to_pylist()
    settings = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
    ran = cli("design", "riverton", *settings, "--set", "design.train_km_percent=95,90", "--out", tmp_path / "plan")
    assert ran.exit_code == 0 and "90 %" in ran.stdout and "becomes" in ran.stdout
    assert "What is added and cut" in (tmp_path / "plan" / "report.html").read_text("utf-8")


def test_the_same_train_km_move_from_the_quiet_hours_to_the_busy_ones():
    case = shuttle((6, 10, 4000), (10, 18, 200), **{"design.train_km_percent": 100, "design.moves": 3000})
    result = railcore.design_service(case)
    times = np.array(departures(result.case.timetable)["A", "B"])
    assert len(times) <= 37 and (times < 10 * HOUR).sum() >= 18  # of 12
    assert result.summary["passenger_minutes"] < 0.9 * result.summary["before"]["passenger_minutes"]


def test_a_cut_spares_the_trains_that_would_be_overfull():
    """Both halves of the day have about as many passengers an hour, but the early trains are small and full."""
    case = shuttle((6, 10, 1150), (10, 18, 2400), **{"design.train_km_percent": 85, "design.moves": 3000})
    places = [100 if int(train.lstrip("updown")) < 13 else 1000 for train in case.trains["train"].to_pylist()]
    trains = case.trains.set_column(case.trains.column_names.index("capacity"), "capacity", [np.array(places, float)])
    times = np.array(departures(railcore.design_service(case.replace(trains=trains)).case.timetable)["A", "B"])
    assert (times < 10 * HOUR).sum() >= 11


def test_more_budget_never_costs_more_time_and_the_plan_is_that_of_the_first():
    result = designed("riverton", (95, 85, 110, 20), design__moves=600)
    curve = result.budgets.to_pydict()
    assert curve["train_km_percent"] == [85, 95, 110]
    assert curve["passenger_minutes"] == sorted(curve["passenger_minutes"], reverse=True)
    assert all(km <= most for km, most in zip(curve["train_km"], curve["train_km_budget"]))
    assert result.summary["passenger_minutes"] == curve["passenger_minutes"][1]
    assert any("no point at 20 %" in notice for notice in result.notices)


def test_an_increase_keeps_todays_trainsets_unless_the_fleet_is_raised():
    same, raised = (designed("riverton", 130, import__cautious=False, rules__max_fleet=sets) for sets in (12, 16))
    assert same.summary["fleet"] <= 12 < raised.summary["fleet"] <= 16
    assert any("Raise rules.max_fleet" in notice for notice in same.notices)
    assert not designed("riverton", 110, rules__max_fleet=16, design__moves=10).case.rules.keep_fleets


@pytest.mark.parametrize("enforce", ["none", "max_fleet"])
def test_a_smaller_fleet_is_a_limit(enforce):
    result = designed("riverton", rules__max_fleet=10, rules__enforce=enforce)
    assert fleet_size(Schedule.of(result.case)) == result.summary["fleet"] <= 10
    assert result.summary["train_km"] <= result.summary["before"]["train_km"]
    assert "max_fleet" in result.case.rules.enforced
    assert len(result.train_plan) == result.summary["trains"] and result.summary["operator_cost"] > 0


@pytest.mark.parametrize("gap_s", [1440, 1500])
def test_a_cut_that_no_clock_face_interval_meets_takes_another(gap_s):
    result = railcore.design_service(shuttle((6, 18, 500), **{"design.train_km_percent": 90, "rules.max_gap_s": gap_s}))
    assert km_of(result.case, result.case.timetable) <= 0.9 * 740
    assert {max(np.diff(times)) for times in departures(result.case.timetable).values()} == {gap_s}
    assert any("no plan with clock-face intervals alone" in notice for notice in result.notices)


def test_a_longest_gap_below_todays_is_not_met_by_shortening_the_day():
    case = shuttle((6, 18, 500), **{"design.train_km_percent": 100, "rules.max_gap_s": 900})
    with pytest.raises(railcore.InfeasibleError, match="between the first and the last"):
        railcore.design_service(case)


def test_a_timetable_in_whole_minutes_stays_so():
    times = timetable(**{f"up{hour}": f"A {hour * HOUR}, B {hour * HOUR + 300}" for hour in range(6, 11)})
    settings = QUICK | {"design.train_km_percent": 80}
    case = railway(times, demand=demand(("A", "B", 6 * HOUR, 10 * HOUR, 100)), settings=settings)
    leaving_s = departures(railcore.design_service(case).case.timetable)["A", "B"]
    assert len(leaving_s) == 4 and not any(time_s % 60 for time_s in leaving_s)


def test_the_start_stands_where_the_search_misjudges_the_queues(monkeypatch):
    case = shuttle((6, 18, 500), **{"design.train_km_percent": 100, "passengers.model": "queue"})
    plan = BudgetPlanner.plan
    monkeypatch.setattr(BudgetPlanner, "plan", lambda planner, _, until_s: plan(planner, 80, until_s))
    summary = railcore.design_service(case).summary
    assert summary["trains"] == 74 and summary["passenger_minutes"] <= summary["before"]["passenger_minutes"]


def test_more_budget_keeps_its_plan_if_that_of_less_saves_time_by_stranding():
    plans = {
        90: Assessed(None, {"objective": 9000, "passenger_minutes": 900, "unserved": 10}),
        100: Assessed(None, {"objective": 1000, "passenger_minutes": 1000, "unserved": 0}),
    }
    assert _curve(lambda percent, _: plans[percent], (100, 90), Run(threads=1), np.inf, []) == plans


def test_a_smaller_fleet_with_no_published_table_says_how_to_make_it_a_budget():
    times = timetable(up="A 21600, B 21900", down="B 22000, A 22300")
    settings = QUICK | {"rules.max_fleet": 1}
    case = railway(times, demand=demand(("A", "B", 21000, 21600, 100)), settings=settings)
    assert any("design.train_km_percent=100" in notice for notice in railcore.design_service(case).notices)


def test_an_impossible_budget_says_the_least_and_why():
    case = shuttle((6, 18, 500), **{"design.train_km_percent": 20, "rules.max_gap_s": 1800})
    with pytest.raises(railcore.InfeasibleError, match=r"(?s)least that it found has (6[7-9]|70)\.\d %.*beyond 30 min"):
        railcore.design_service(case)


@pytest.mark.parametrize(
    ("name", "percent", "settings", "message"),
    [
        ("changzhutan", 90, {}, "needs one"),
        ("riverton", 90, {"design__from_nothing": True}, "from_nothing"),
        ("riverton", 0, {}, "train_km_percent"),
    ],
)
def test_bad_budgets_are_refused(name, percent, settings, message):
    with pytest.raises(railcore.InputError, match=message):
        designed(name, percent, **settings)


def test_settings_that_a_budget_does_not_read_get_a_notice():
    notices = designed("riverton", 100, design__moves=10, design__operator_weight=0.9).notices
    assert any(notice.startswith("design.operator_weight has no effect") for notice in notices)


def test_one_seed_gives_one_plan_on_any_number_of_threads():
    case = load("riverton", 90, design__chains=2, design__moves=400)
    one, two = (railcore.design_service(case, seed=3, threads=threads).case.timetable for threads in (1, 2))
    assert one == two


def test_a_run_that_is_stopped_returns_a_plan_only_if_it_is_within_the_budget():
    def stop(progress):
        return progress.stage.startswith("choosing")

    assert railcore.design_service(load("riverton", 100), progress=stop).summary["interrupted"]
    with pytest.raises(railcore.InfeasibleError, match="stopped before"):
        railcore.design_service(load("riverton", 90), progress=stop)
    summary = railcore.design_service(load("riverton", 90), time_limit_s=0).summary
    assert summary["train_km"] <= summary["train_km_budget"]


@pytest.mark.parametrize("seed", range(8))
def test_the_search_agrees_with_the_checker_and_a_full_assignment(seed):
    """Halfway through, and before anything could repair its plan. Hawkdale has single track, links and two classes."""
    run = Run(threads=1)
    case = load(("hawkdale", "riverton")[seed % 2], rules__max_fleet=(9, 12, 7, 9)[seed % 4])
    start = Schedule.of(assume_capacity(under_a_budget(case, (90,), run), run))
    wishes, _ = spread_demand(case)
    planner = BudgetPlanner(start, wishes, 1.0, run)
    chain = Chain(planner.problem, planner.pricing, 0.8 * km_of(case, case.timetable), Random(seed))
    chain.search(run, lambda moves: moves / 1500, 0.5)
    found = chain.found()
    schedule = Schedule.of(planner.problem.planned(found.plan, found.time_s))
    broken = set(new_conflicts(find_conflicts(schedule, start=start))["rule"].to_pylist()) - {"pattern"}
    assert broken <= FLEET_BREACHES and bool(broken) == (found.beyond > 0)
    assert schedule.trains < start.trains
    assigned = Booking(schedule, wishes).uncrowded(schedule)
    assert assigned.unserved <= Booking(start, wishes).uncrowded(start).unserved + 1e-3
    assert chain.priced.deviation_minutes == pytest.approx(assigned.perceived_s[0] / 60)


@pytest.mark.parametrize(
    ("gaps", "periods"),
    [
        ([15] * 12, 0),
        ([15] * 4 + [30] * 4, 1),
        ([15] * 4 + [20] + [30] * 3, 2),
        ([15] * 4 + [30] + [15] * 6, np.inf),  # a hole
        ([15] * 4 + [5, 10] + [15] * 7, np.inf),  # a bunch
    ],
)
def test_a_line_may_change_its_interval_but_not_get_a_hole(gaps, periods):
    times = ints(np.cumsum([0, *gaps]) * 60)
    assert new_periods(times.tolist(), periods_of(times), set(pairwise(range(0, 10_801, 900)))) == periods


def test_seven_and_eight_minutes_in_turn_are_one_interval():
    assert periods_of(ints(np.cumsum([0, 7, 8, 7, 8, 8, 7, 10]) * 60)) == [
        Period(0, 4, 450),
        Period(4, 6, 450),
        Period(6, 7, 600),
    ]


def test_changes_are_told_in_a_planners_words():
    case = shuttle((6, 18, 500))
    gone = [f"up{number}" for number in (*range(13, 24, 2), 36)]
    kept = pc.invert(pc.field("train").isin(gone))
    after = case.replace(trains=case.trains.filter(kept), timetable=case.timetable.filter(kept))
    changes = service_changes(Schedule.of(case), Schedule.of(after))
    assert changes["change"].to_pylist() == ["every 20 min becomes every 40", "the 18:00 withdrawn"]
    assert changes["trains_before"][0].as_py() - changes["trains"][0].as_py() == 6


def test_a_withdrawal_tells_of_the_trains_that_move_to_fill_its_gap():
    before, after = (
        Schedule.of(railway(timetable(**{name: f"A {at * 60}, B {at * 60 + 300}" for name, at in minutes.items()})))
        for minutes in ({"a": 360, "b": 420, "c": 480, "d": 540}, {"a": 360, "b": 450, "d": 540})
    )
    assert service_changes(before, after)["change"].to_pylist() == ["the 08:00 withdrawn, and 1 other retimed"]


def test_a_smaller_fleet_gets_its_trains_back_though_the_time_is_up():
    case = railcore.load("riverton", settings={"rules.max_fleet": 9})
    summary = railcore.design_service(case, time_limit_s=0, threads=1).summary
    assert summary["fleet"] <= 9 and summary["train_km"] > 0.6 * summary["before"]["train_km"]
