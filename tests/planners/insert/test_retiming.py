from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.milp import Model
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.planners.insert.adjustments import adjustments_of
from railcore.planners.insert.exact import cheapest
from railcore.planners.insert.program import by_program
from railcore.planners.insert.rejections import ruled_out
from railcore.planners.insert.timetable import planned_case
from tests.insertions import evaluated, evaluator_of, random_insertion

seeds = st.integers(0, 10**6)


def whole_line_optimum(problem, scheme, cars):
    """The least shift and then car-seconds late, from one program over every train, written a rule at a time."""
    start, path, rules, limits = problem.start, problem.path, problem.start.case.rules, problem.settings
    overtaking, model, big = start.case.stations["overtaking"].to_pylist(), Model(), 20_000
    trains = [(start.station[start.train == t], start.stops[start.train == t], t) for t in range(start.trains)]
    trains += [(path.station, path.stops, start.trains + candidate) for candidate in scheme]
    runs, shifts, changed, ends = [], [], [], []
    for stations, stops, train in trains:
        new, planned_s = train >= start.trains, problem.planned_s(train).reshape(-1, 2)
        most_s = limits.max_new_shift_s if new else limits.max_existing_shift_s
        time = model.variables(lower=planned_s - most_s, upper=planned_s + most_s)
        for row in range(len(stations) - 1):
            model.constrain((1, time[row + 1, 0]), (-1, time[row, 1]), lower=300 + 30 * stops[row])
            if stops[row]:
                model.constrain((1, time[row, 1]), lower=planned_s[row, 1])
            if row:
                longest_s = (rules.max_dwell_s or big) * (stops[row] or rules.allow_standing)
                model.constrain((1, time[row, 1]), (-1, time[row, 0]), lower=30 * stops[row], upper=longest_s)
            runs.append((train, row, (stations[row], stations[row + 1]), time[row, 1], time[row + 1, 0], new))
        if new:
            model.constrain((1, time[0, 1]), upper=planned_s[0, 1])
            ends.append((time[-1, 0], planned_s[-1, 0]))
        else:
            moved, shift = model.variables(upper=1, integer=True), model.variables(time.size - 2)
            for sign in (1, -1):
                model.constrain((1, shift), (sign, time.ravel()[1:-1]), lower=sign * planned_s.ravel()[1:-1])
            model.constrain((1, shift), (-most_s, moved), upper=0)
            shifts.extend(shift)
            changed.append(moved)
    model.put(model.rows(upper=limits.max_adjusted_trains or big), changed)
    leads = {}
    for one, other in combinations(runs, 2):
        if one[0] != other[0] and one[2] == other[2]:
            lead = leads[*one[:2], *other[:2]] = model.variables(upper=1, integer=True)
            at_origin = any(run[5] and run[1] == 0 for run in (one, other))
            leaving_s = max(rules.departure_headway_s, limits.origin_headway_s * at_origin)
            for end, headway_s in ((3, leaving_s), (4, rules.arrival_headway_s)):
                model.constrain((1, other[end]), (-1, one[end]), (-big, lead), lower=headway_s - big)
                model.constrain((1, one[end]), (-1, other[end]), (big, lead), lower=headway_s)
            before = leads.get((one[0], one[1] - 1, other[0], other[1] - 1))
            if before is not None and not overtaking[one[2][0]]:
                model.constrain((1, lead), (-1, before), lower=0, upper=0)
    weight = 20_000  # more than any difference in car-seconds
    shift, late = model.variables(cost=weight), model.variables(cost=1)
    model.put(model.rows(upper=0), [*shifts, shift], [1] * len(shifts) + [-1])
    model.put(model.rows(upper=cars @ [time_s for _, time_s in ends]), [*(end for end, _ in ends), late], [*cars, -1])
    solution = model.solve(options={"mip_feasibility_tolerance": 1e-9})
    return (round(solution[shift].item()), round(solution[late].item())) if solution.found else None


@settings(max_examples=6)
@given(seeds)
def test_exact_retiming_matches_one_program_over_the_whole_line(seed):
    evaluator = evaluated(random_insertion(seed, inherited=False, trains=10), pairs=2)
    for scheme in (*evaluator.feasible, *evaluator.rejected):
        if scheme and not (len(scheme) == 1 and ruled_out(evaluator.problem, scheme[0])):
            cars, outcome = evaluator.cars(len(scheme)), evaluator.feasible.get(scheme)
            ours = outcome and (outcome.retiming.shift_s, cars @ outcome.retiming.held_s)
            assert ours == whole_line_optimum(evaluator.problem, scheme, cars)


@settings(max_examples=6)
@given(seeds, st.booleans())
def test_the_searches_over_delays_change_nothing_that_highs_alone_would_find(seed, inherited):
    evaluator = evaluator_of(random_insertion(seed, inherited=inherited, trains=9))
    problem, most = evaluator.problem, evaluator.settings.max_adjusted_trains
    for train in range(problem.existing_trains, len(problem.train_ids), 2):
        subproblem = problem.subproblem([*range(problem.existing_trains), train])
        weight = np.append(subproblem.counts_as_shift[:-1], 0.3)
        answers = (
            cheapest(subproblem, weight[-1:], most, evaluator.run),
            by_program(subproblem, weight, most, evaluator.run),
        )
        ours, alone = (
            np.inf if time_s is None else weight @ np.abs(time_s - subproblem.planned_s) for time_s, _ in answers
        )
        assert ours == pytest.approx(alone)
        assert all(answer.proven for answer in answers)


@pytest.mark.parametrize("inherited", [False, True])
@settings(max_examples=12)
@given(seeds)
def test_every_retiming_passes_the_checker_and_the_strategies_never_shift_less(inherited, seed):
    case = random_insertion(seed, inherited=inherited)
    exact, paper = evaluated(case), evaluated(case.replace(settings={"insert.method": "paper"}))
    exact.evaluate(paper.feasible)
    assert exact.proven
    for scheme, outcome in paper.feasible.items():
        assert exact.feasible[scheme].retiming.shift_s <= outcome.retiming.shift_s
    limits = case.parameters.insert
    for evaluator in (exact, paper):
        for outcome in evaluator.feasible.values():
            start = evaluator.problem.start
            plan = Schedule.of(planned_case(evaluator.problem, evaluator.market.pool, outcome))
            assert new_conflicts(find_conflicts(plan, start=start))["message"].to_pylist() == []
            arrival_s = plan.arrival_s[: len(start)] - start.arrival_s
            departure_s = plan.departure_s[: len(start)] - start.departure_s
            assert (departure_s[start.stops & (start.track >= 0)] >= 0).all()
            assert np.abs([arrival_s, departure_s]).max() <= limits.max_existing_shift_s
            moved = np.unique(start.train[(arrival_s != 0) | (departure_s != 0)])
            assert len(moved) <= (limits.max_adjusted_trains or start.trains)
            leaves_s = plan.departure_s[plan.origin_row[start.trains :]]
            assert leaves_s.tolist() == evaluator.problem.departure_s[list(outcome.scheme)].tolist()


@settings(max_examples=8)
@given(seeds)
def test_every_train_that_changes_has_a_move_that_names_its_cause(seed):
    for inherited, method in product((False, True), ("exact", "paper")):
        evaluator = evaluated(random_insertion(seed, inherited=inherited, method=method), pairs=0)
        problem = evaluator.problem
        for outcome in evaluator.feasible.values():
            times = outcome.retiming.times
            changed = {problem.train_ids[train] for train in times if (times[train] != problem.planned_s(train)).any()}
            moves = adjustments_of(problem, outcome.retiming)
            assert {move.train for move in moves} == changed
            assert {move.train for move in moves if move.other_train} == changed or method == "paper"
