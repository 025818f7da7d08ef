"""The search's own simulation and rules against the whole simulation and the checker, move by move."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from railcore.kernels.design.anneal import CURRENT
from railcore.kernels.design.paper.moves import step
from railcore.kernels.design.score import OBJECTIVE
from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.moves import KINDS
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.moves import MOVES, chances
from railcore.passengers.queue import exchange, simulate
from railcore.planners.design.chain import FLEET_BREACHES, Chain, CoolingStep
from railcore.planners.design.costs import ServiceCosts
from railcore.planners.design.goals import goals_for
from railcore.planners.design.lengths import couplings
from railcore.planners.design.start import prepare
from railcore.planners.design.workspace import copy_of
from tests.generate import examples, random_case, random_demand
from tests.operating import FAMILIES, operating_case, with_columns
from tests.railways import railway, rows, timetable

RULES = [
    {},
    {"rules.departure_headway_s": 0, "rules.arrival_headway_s": 0, "design.transfer_penalty_factor": 0.3},
    {"rules.min_dwell_s": 30, "rules.max_dwell_s": 200, "rules.day_start": 3700, "rules.day_end": 8000},
    {"rules.max_shift_s": 400, "rules.keep_first_and_last": True, "rules.no_faster_than_published": True},
    {"rules.arrival_headway_s": 200, "rules.max_fleet": 3, "design.max_wait_s": 300},
]
DWELLS = {"rules.dwell_thresholds_passengers": [10, 30], "rules.dwell_steps_s": [30, 60, 120]}


def wander(case, seed, rounds=12):
    """The plans of a chain that takes nearly every move, with the chain and its start."""
    turnback = case.stations.column_names.index("turnback")
    stations = case.stations.set_column(turnback, "turnback", [[True, seed % 3 > 0, True, True, False, True]])
    problem, before, _ = prepare(case.replace(stations=stations), Run(threads=1))
    paper = case.parameters.design.method == "paper"
    elastic = not paper and not case.rules.dwell_steps_s
    elastic &= problem.slots.lengths_are_free or case.parameters.design.coupling_cost is not None
    rules_alone = {"owed_strictly": False, "most_objective": np.inf}
    chain = Chain(problem, goals_for(problem, 0.5)._replace(**rules_alone), random_state(seed), elastic=elastic)
    every_kind = np.bincount([move.kind for move in MOVES if move.design], minlength=KINDS).cumsum()
    kinds = chances("paper_design", problem.situation) if paper else every_kind / every_kind[-1]
    for done in range(rounds):
        chain.elastic &= done < seed % rounds
        chain.advance(15, CoolingStep(chain.goals.train_worth * 3000, kinds, coolness=0.5 if paper else None))
        if len(chain.running):
            yield chain, Schedule.of(problem.planned(copy_of(chain.plan), by_time=False)), before


def assert_same_costs(chain, schedule):
    figures, totals = ServiceCosts(simulate(schedule, chain.problem.demand)).figures(0.5), chain.state.pages.totals[0]
    operator_cost = 2 * (chain.best.scores[CURRENT, OBJECTIVE] - chain.goals.second_weight * totals.time_s)
    operator_cost -= 2 * chain.goals.second_weight * 60 * figures.get("separation_minutes", 0)
    assert operator_cost == pytest.approx(figures["operator_cost"])
    assert totals.delivered == pytest.approx(figures["passengers"] - figures["unserved"], abs=1e-6)
    assert totals.time_s / 60 == pytest.approx(
        figures["passenger_minutes"] + figures["nuisance_minutes"], rel=1e-5, abs=0.02
    )


@settings(max_examples=examples(50))
@given(
    seed=st.integers(0, 10**6),
    capacity=st.sampled_from([20, 60, 1000]),
    rules=st.sampled_from(RULES),
    method=st.sampled_from(["default", "default", "paper"]),
)
def test_after_any_moves_the_totals_are_those_of_a_whole_simulation_and_no_rule_is_newly_broken(
    seed, capacity, rules, method
):
    changes = rules | {"design.method": method, "design.change_stops": True}
    case = random_case(seed, 14, rows=30, published=True, slack_s=60, capacity=capacity, settings=changes)
    trains, fixed = case.trains, case.trains.column_names.index("fixed")
    calls = {"train": ["t0", "t1"], "station": ["B", "B"], "pickup": [False, True], "drop_off": [True, False]}
    case = case.replace(trains=trains.set_column(fixed, "fixed", [np.arange(14) == 5]), calls=calls)
    for chain, schedule, before in wander(case, seed):
        assert_same_costs(chain, schedule)
        broken = set(new_conflicts(find_conflicts(schedule, start=before))["rule"].to_pylist())
        assert broken <= ({"max_fleet"} if chain.in_breach else set())
        assert np.array_equal(*(s.departure_s[s.train == s.train_ids.index("t5").as_py()] for s in (schedule, before)))


@settings(max_examples=examples(15))
@given(seed=st.integers(0, 10**6), capacity=st.sampled_from([20, 1000]))
def test_the_totals_count_those_who_stay_seated(seed, capacity):
    times = timetable(
        up="A 3600, B 3960-4020, C 4380",
        onward="C 4440, D 4800",
        down="D 5000, C 5360",
        back="C 5420, B 5780",
        last="B 5840, E 6200-6260, F 6620",
        other="C 6000, D 6360-6420, F 6780",
    )
    links = [("up", "onward", "C"), ("down", "back", "C"), ("back", "last", "B")]
    links = rows("train next_train station kind", *((*link, "through") for link in links))
    people = random_demand(np.random.default_rng(seed), 30, span_s=2000)
    case = railway(times, capacity=capacity, demand=people, links=links, settings={"design.change_stops": True})
    for chain, schedule, _ in wander(case, seed):
        assert_same_costs(chain, schedule)


@settings(max_examples=examples(10))
@given(seed=st.integers(0, 10**6))
def test_the_totals_keep_a_rule_that_holds_for_all_trains(seed):
    rules = rows(
        "from to kind least_s", ("B", "B", "allowed", 500), ("D", "D", "forbidden", None), ("A", "F", "timed", 9)
    )
    case = random_case(seed, 14, rows=30, capacity=60).replace(transfer_rules=rules)
    for chain, schedule, _ in wander(case, seed):
        assert_same_costs(chain, schedule)


def clear_start(seed, families, changes):
    """An operating case whose timetable has no new conflict, so that every one found later is the search's."""
    case = operating_case(seed, families, span_s=5000, settings={"design.change_stops": True} | changes)
    case = case.replace(train_types=with_columns(case.train_types, capacity=[60]))
    if case.restrictions:
        later = {name: case.restrictions[name].to_numpy() + 6000 for name in ("start_s", "end_s")}
        case = case.replace(restrictions=with_columns(case.restrictions, **later))
    if case.separations:
        case = case.replace(separations=with_columns(case.separations, cost_per_s=[0.5] * len(case.separations)))
    return None if len(new_conflicts(find_conflicts(Schedule.of(case)))) else case


@settings(max_examples=examples(40))
@given(
    seed=st.integers(0, 10**6),
    families=st.one_of(st.just(FAMILIES), st.sets(st.sampled_from(FAMILIES), min_size=1, max_size=4)),
    method=st.sampled_from(["default", "default", "paper"]),
    coupling_cost=st.sampled_from([None, None, 0, 5, 500]),
)
def test_any_moves_keep_the_rules_on_track_stock_ties_works_and_service(seed, families, method, coupling_cost):
    case = clear_start(seed, families, {"design.method": method, "design.coupling_cost": coupling_cost})
    assume(case is not None)
    for chain, schedule, before in wander(case, seed):
        assert_same_costs(chain, schedule)
        broken = set(new_conflicts(find_conflicts(schedule, start=before))["rule"].to_pylist())
        assert broken <= FLEET_BREACHES
        too_many_couplings = couplings(schedule) > chain.problem.lengths.most_couplings
        assert chain.in_breach == (bool(broken) or too_many_couplings)
        assert not schedule.case.rules.keep_lengths or couplings(schedule) == couplings(before)


@settings(max_examples=examples(15))
@given(seed=st.integers(0, 10**6), method=st.sampled_from(["default", "paper"]))
def test_dwells_stay_long_enough_for_the_passengers(seed, method):
    case = random_case(seed, 8, rows=30, capacity=60, span_s=7200, settings=DWELLS | {"design.method": method})
    for chain, schedule, before in wander(case, seed):
        assert_same_costs(chain, schedule)
        assert len(find_conflicts(schedule, start=before, exchange=exchange)) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_totals_stay_right_when_the_pages_run_out_and_when_more_are_added(seed, monkeypatch):
    monkeypatch.setattr("railcore.planners.design.chain.SPARE_TRAINS", 0)
    case, pages = random_case(seed, 2, rows=30, capacity=20, settings={"design.max_vehicles": 1}), set()
    for chain, schedule, _ in wander(case, seed):
        assert_same_costs(chain, schedule)
        pages.add(len(chain.state.pages.notes))
    assert len(pages) > 1


@kernel
def _steps(random, lean, coolness, steps):
    for index in range(len(steps)):
        steps[index] = step(random, -1.0, 1.0, lean, coolness)


@pytest.mark.parametrize(
    ("lean", "coolness", "up", "size"), [(1, 1, 0.5, 0.44), (3, 0.001, 0.75, 0.14), (-9, 1, 0.25, 0.44)]
)
def test_the_published_step_leans_and_gets_finer(lean, coolness, up, size):
    steps = np.empty(40_000)
    _steps(random_state(1), float(lean), float(coolness), steps)
    assert (np.mean(steps > 0), np.abs(steps).mean()) == pytest.approx((up, size), abs=0.01)
    assert np.abs(steps).max() <= 1
