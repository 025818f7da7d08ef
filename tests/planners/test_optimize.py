from itertools import count, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize import bound, plan
from railcore.planners.optimize.finalists import Finalist, SearchOutcome
from railcore.planners.optimize.untangle import untangled
from tests.generate import random_case
from tests.railways import cli, demand, railway, timetable

seeds = st.integers(0, 10**6)
BRIEF = {"optimize.effort": 0.01}


def departures(table):
    return {row["train"]: row["departure_s"] for row in reversed(table.to_pylist())}


def shuttles(**chosen):
    times = timetable(a="A 3000, B 3300", b="A 3600, B 3900", c="A 9000, B 9300")
    given = {f"optimize.{key}": value for key, value in ({"effort": 0.1} | chosen).items()}
    return railway(times, demand=demand(("A", "B", 3600, 10800, 600)), settings=given, trains={"route": list("xxy")})


def test_trains_spread_evenly_over_even_demand():
    result = railcore.optimize(shuttles(effort=1))
    assert sorted(departures(result.timetable).values()) == pytest.approx([4800, 7200, 9600], abs=15)
    assert result.summary["deviation_minutes"] == pytest.approx(600 * 10, rel=1e-3)
    assert 0.95 * result.summary["objective"] < result.summary["bound"] <= result.summary["objective"]


@pytest.mark.parametrize(
    ("chosen", "moved"), [({"pin": ["a"]}, "bc"), ({"routes": ["y"]}, "c"), ({"start": "00:55", "end": "02:00"}, "b")]
)
def test_only_the_chosen_trains_move(chosen, moved):
    assert sorted(railcore.optimize(shuttles(**chosen)).changes["train"].to_pylist()) == list(moved)


def test_with_every_train_pinned_nothing_changes():
    case = shuttles(pin=list("abc"))
    assert railcore.optimize(case).timetable == case.timetable


def test_a_pin_that_names_no_train_is_refused():
    with pytest.raises(railcore.InputError, match="names 'd', which no train has"):
        railcore.optimize(shuttles(pin=["d"]))


@settings(max_examples=40)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([1, 60]), st.sampled_from(["search", "search", "paper"]))
def test_any_case_comes_out_clear_and_no_worse(seed, published, change_stops, step_s, method):
    """A published jumble has inherited breaches of every kind; one that is not published must be repaired first."""
    rules = {"rules.min_dwell_s": 30, "rules.max_dwell_s": 400, "rules.keep_first_and_last": published}
    rules |= {"rules.max_shift_s": 600, "rules.max_fleet": 1} if published else {}
    rules |= {"rules.dwell_thresholds_passengers": [25], "rules.dwell_steps_s": [30, 90]} if seed % 3 == 0 else {}
    chosen = {"optimize.change_stops": change_stops, "optimize.step_s": step_s, "optimize.method": method}
    given = rules | chosen | BRIEF | {"optimize.paper_iterations": 4, "passengers.period_s": 300 * (seed % 5 == 0)}
    case = random_case(seed, 12, rows=25, published=published, slack_s=60, capacity=60, settings=given)
    result = railcore.optimize(case, seed=seed, threads=1)
    summary = result.summary
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert summary["bound"] <= summary["objective"] <= (summary["before"]["objective"] if published else np.inf)
    if method == "search":  # a jumble always leaves something to gain
        assert summary["objective"] < result.progress["objective"][0].as_py() - 1
    assert change_stops or result.timetable["stops"] == case.timetable["stops"]


@pytest.mark.parametrize("seed", range(3))
def test_like_trains_keep_their_order(seed):
    times = timetable(**{f"t{n}": f"A {3600 + 300 * n}, B {3900 + 300 * n}" for n in range(8)})
    case = railway(times, demand=demand(("A", "B", 3000, 9000, 600)), settings={"optimize.effort": 0.05})
    leaves_s = departures(railcore.optimize(case, seed=seed).timetable)
    assert sorted(leaves_s, key=leaves_s.get) == sorted(leaves_s)


@pytest.mark.parametrize(("no_faster", "first"), [(False, "a"), (True, "b")])
def test_like_trains_stay_swapped_where_a_rule_needs_it(no_faster, first):
    times = timetable(a="A 3600, B 3900-4020, C 4320", b="A 4800, B 5100-5130, C 5430")
    case = railway(times, published=times, settings={"rules.no_faster_than_published": no_faster})
    start, later_s = Schedule.of(case), np.repeat([1200, -1200], 3)
    swapped = start.retimed(start.arrival_s + later_s, start.departure_s + later_s)
    leaves_s = departures(untangled(swapped, start, compile_constraints(start, start)).table())
    assert leaves_s[first] == 3600


def test_a_second_run_also_counts_its_saving_from_the_published_timetable():
    case = shuttles(pin=["c"])
    first = railcore.optimize(case.replace(published=case.timetable))
    second = railcore.optimize(first.case.replace(settings={"optimize.pin": []}))
    saved = [result.summary["saved_minutes"] for result in (first, second)]
    assert min(saved) > 0 and first.summary["saved_minutes_since_published"] == saved[0]
    assert second.summary["saved_minutes_since_published"] == pytest.approx(sum(saved))
    assert ["not the published one" in " ".join(result.notices) for result in (first, second)] == [False, True]


def test_steps_keep_whole_minutes():
    result = railcore.optimize(shuttles(step_s=60))
    assert result.summary["saved_minutes"] > 0
    assert not (result.timetable["departure_s"].to_numpy() % 60).any()


@settings(max_examples=3)
@given(seeds)
def test_a_tiny_case_reaches_the_optimum_of_every_timetable_listed(seed):
    random = np.random.default_rng(seed)
    wishes = [
        (*pair, time_s, time_s, 9 + random.integers(40))
        for pair in ("AB", "AC", "BC")
        for time_s in 60 * random.integers(60, 85, 3)
    ]
    times = timetable(a="A 3600, B 3900", b="B 4000, C 4300", c="A 3900, B 4200, C 4500")
    rules = {"rules.day_start": "01:00", "rules.day_end": "01:26", "rules.max_dwell_s": 0, "optimize.step_s": 60}
    times |= {name: [time_s // 60 * 60 for time_s in times[name]] for name in ("arrival_s", "departure_s")}
    case = railway(times, demand=demand(*wishes), settings=rules)
    evaluator, along_s, best = railcore.Evaluator(case), np.array([0, 300, 0, 300, 0, 300, 600]), np.inf
    for a, b, c in product(range(3600, 4861, 60), range(3600, 4861, 60), range(3600, 4561, 60)):
        if abs(a - c) >= 120 and abs(b - c - 300) >= 120:
            time_s = np.repeat([a, b, c], [2, 2, 3]) + along_s
            best = min(best, evaluator.evaluate(time_s, time_s).objective)
    summary = railcore.optimize(case).summary
    assert summary["bound"] <= best
    assert summary["objective"] <= best + 1e-3


def test_a_stop_that_nobody_uses_goes_unless_the_station_must_have_it():
    times = timetable(a="A 3600, B 3930-3990, C 4320-4380, D 4710")
    case = railway(
        times,
        demand=demand(("A", "D", 3600, 3700, 100)),
        stations={"station": list("ABCD"), "min_stops": [None, None, 1, None]},
        train_types={"type": ["unit"], "speed_kmh": [120], "start_add_s": [30]},
        settings={"rules.min_dwell_s": 60, "optimize.change_stops": True},
    )
    result = railcore.optimize(case)
    assert result.timetable["stops"].to_pylist() == [True, False, True, True]
    assert result.changes["stops_dropped"].to_pylist() == ["B"]


def test_a_missed_connection_is_mended():
    times = timetable(feeder="A 3600, B 3900", onward="B 4000, C 4300", late="B 9000, C 9300")
    result = railcore.optimize(railway(times, demand=demand(("A", "C", 3600, 3600, 50))))
    assert result.summary["minutes_per_passenger"] == pytest.approx(13, abs=0.02)


def test_the_fleet_is_kept():
    times = timetable(out="A 3600, B 3900", back="B 9000, A 9300")
    wanted = demand(("A", "B", 6000, 6000, 10), ("B", "A", 6000, 6000, 10))
    result = railcore.optimize(railway(times, demand=wanted, settings={"rules.max_fleet": 1}))
    assert (result.summary["fleet"], result.summary["deviation_minutes"]) == (1, pytest.approx(100, abs=0.5))
    assert result.workings["trainset"].to_pylist() == [1, 1]


def test_one_seed_gives_one_plan_at_any_thread_count():
    case = railcore.load("changzhutan", settings={"optimize.effort": 0.02})
    one, two, other = (
        railcore.optimize(case, seed=seed, threads=threads) for seed, threads in ((1, 1), (1, 2), (2, 2))
    )
    assert one.timetable == two.timetable != other.timetable


def test_a_callback_stops_the_search_with_its_best_plan():
    case = shuttles(effort=1e6)
    result = railcore.optimize(case, progress=lambda progress: progress.stage == "searching" and progress.seconds > 0.2)
    assert result.summary["interrupted"]
    assert result.summary["objective"] <= result.summary["before"]["objective"]


def test_a_train_with_no_route_is_refused():
    case = railway(timetable(a="A 0, B 300", b="C 0, D 300"), demand=demand(("A", "B", 0, 60, 5)))
    trains = {"train": ["a"], "type": ["unit"], "origin": ["A"], "destination": ["D"]}
    with pytest.raises(railcore.InputError, match="no sections lead from A to D"):
        railcore.optimize(case.replace(timetable=None, trains=trains))


def test_more_trains_than_the_line_takes_is_one_message_and_no_output(tmp_path):
    answer = cli("optimize", "changzhutan", "--set", "rules.departure_headway_s=900", "--out", tmp_path / "plan")
    assert answer.exit_code == 1
    assert "the line takes" in answer.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_changzhutan_at_the_default_effort():
    result = railcore.optimize(railcore.load("changzhutan"))
    judged = railcore.assign(result.case.replace(settings={"passengers.period_s": 60})).summary
    assert judged["passenger_minutes"] + judged["crowding_minutes"] <= 3_390_000
    assert result.summary["conflicts"] == railcore.check(result.case).summary["conflicts"] == 0


@pytest.mark.slow
def test_the_papers_method_beats_the_even_timetable():
    chosen = {"optimize.method": "paper", "optimize.paper_iterations": 12}
    summary = railcore.optimize(railcore.load("changzhutan", settings=chosen)).summary
    assert summary["passenger_minutes"] < 3_579_855
    assert summary["deviation_minutes"] / summary["passengers"] <= 9.89


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [None, 200])
def test_the_search_is_kept_where_some_dwells_can_never_be_long_enough(capacity):
    rules = {"dwell_thresholds_passengers": [50, 120], "dwell_steps_s": [20, 45, 90], "max_dwell_s": 60}
    settings = {"rules": rules, "optimize.effort": 0.1, "import.capacity": capacity, "import.cautious": False}
    case = railcore.load("riverton", settings=settings)
    result = railcore.optimize(case)
    assert result.summary["saved_percent"] > 4
    assert railcore.check(result.case).summary["conflicts"] == 0


def test_a_train_is_not_moved_to_a_crowd_that_it_could_not_stop_for():
    """Two hundred would board at B if it stopped there. The gain is at A, where it can wait for the few."""
    rules = {"dwell_thresholds_passengers": [50], "dwell_steps_s": [60, 180], "max_dwell_s": 120}
    case = railway(
        timetable(a="A 3600, (B) 3900, C 4200"),
        demand=demand(("B", "C", 3900, 3900, 200), ("A", "C", 6000, 6000, 10)),
        settings={"rules": rules, "optimize.change_stops": True} | BRIEF,
    )
    result = railcore.optimize(case)
    assert result.timetable["stops"].to_pylist() == [True, False, True]
    assert departures(result.timetable)["a"] == pytest.approx(6000, abs=30)


def searching_to(monkeypatch, *plans):
    """Make the search find train c of `shuttles` at each of these times, best first."""

    def search(start, *_, **__):
        later_s = [np.repeat([0, 0, leaves_s - 9000], 2) for leaves_s in plans]
        schedules = [start.retimed(start.arrival_s + by_s, start.departure_s + by_s) for by_s in later_s]
        return SearchOutcome([Finalist(schedule, rank, False) for rank, schedule in enumerate(schedules)], 1)

    monkeypatch.setattr(plan, "search", search)


@pytest.mark.parametrize(
    ("plans", "kept_s", "words"), [((3610, 8000), 8000, "the best that does"), ((3610,), 9000, "was discarded")]
)
def test_a_plan_that_breaks_a_rule_gives_way_to_the_next_with_a_notice(monkeypatch, plans, kept_s, words):
    searching_to(monkeypatch, *plans)
    result = railcore.optimize(shuttles())
    assert departures(result.timetable)["c"] == kept_s
    assert any("too soon after b" in notice and words in notice for notice in result.notices)


@pytest.mark.parametrize("method", ["search", "paper"])
def test_with_no_time_the_start_comes_back_with_a_notice(method):
    case = shuttles(method=method)
    result = railcore.optimize(case, time_limit_s=0)
    assert (result.timetable, result.summary["steps"], result.summary["bound"]) == (case.timetable, 0, 0)
    assert "the search made no move" in " ".join(result.notices)


def test_a_bound_that_is_cut_short_anywhere_still_holds(monkeypatch):
    monkeypatch.setattr(bound, "SOURCES_AT_ONCE", 1)
    case = random_case(3, 12, rows=25, published=True)
    start, bounds = Schedule.of(case), []
    booking, limits = Booking(start, spread_demand(case)[0]), compile_constraints(start, start)
    for looks in range(40):
        run, asked = Run(threads=1), count()
        monkeypatch.setattr(run, "should_stop", lambda *_, asked=asked, looks=looks: next(asked) >= looks)
        bounds.append(bound.lower_bound(start, limits, np.zeros(len(start), bool), booking, run, 0.0))
    values = [value for value, _ in bounds]
    assert values == sorted(values) and len(set(values)) > 4
    assert bounds[1][1] and not bounds[-1][1]


@pytest.mark.filterwarnings("error")
def test_a_start_that_carries_nobody_has_a_saving_of_no_percent():
    times, chosen = timetable(a="A 3600, (B) 3900, C 4200"), {"optimize.change_stops": True}
    summary = railcore.optimize(
        railway(times, demand=demand(("B", "C", 3900, 3900, 1)), settings=chosen | BRIEF)
    ).summary
    assert (summary["before"]["unserved"], summary["unserved"], summary["saved_percent"]) == (1, 0, 0)
