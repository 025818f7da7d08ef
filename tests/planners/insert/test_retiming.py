from itertools import combinations, pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.milp import Model
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.planners.insert.exact import cheapest
from railcore.planners.insert.moves import moves_of
from railcore.planners.insert.program import by_program
from railcore.planners.insert.retiming import ruled_out
from railcore.planners.insert.timetable import planned_case
from tests.insertions import random_insertion, schemes_of

seeds = st.integers(0, 10**6)


def worked_out(case, pairs=3):
    """Every candidate alone, and some that are next to each other together."""
    schemes = schemes_of(case)
    schemes.work_out((each,) for each in range(len(schemes.line.departure_s)))
    fitting = sorted(scheme[0] for scheme in schemes.outcomes if scheme)
    schemes.work_out(list(pairwise(fitting))[:pairs])
    return schemes


def whole_line_optimum(line, scheme, cars):
    """The least shift and then car-seconds late, from one program over every train, written a rule at a time."""
    start, path, rules, limits = line.start, line.path, line.start.case.rules, line.settings
    overtaking, model, big = start.case.stations["overtaking"].to_pylist(), Model(), 20_000
    trains = [(start.station[start.train == t], start.stops[start.train == t], t) for t in range(start.trains)]
    trains += [(path.station, path.stops, start.trains + candidate) for candidate in scheme]
    runs, shifts, changed, ends = [], [], [], []
    for stations, stops, train in trains:
        new, planned_s = train >= start.trains, line.planned(train).reshape(-1, 2)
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
    schemes = worked_out(random_insertion(seed, inherited=False, trains=10), pairs=2)
    for scheme in (*schemes.outcomes, *schemes.blocked):
        if scheme and not (len(scheme) == 1 and ruled_out(schemes.line, scheme[0])):
            cars, outcome = schemes.cars(len(scheme)), schemes.outcomes.get(scheme)
            ours = outcome and (outcome.retiming.shift_s, cars @ outcome.retiming.held_s)
            assert ours == whole_line_optimum(schemes.line, scheme, cars)


@settings(max_examples=6)
@given(seeds, st.booleans())
def test_the_searches_over_delays_change_nothing_that_highs_alone_would_find(seed, inherited):
    schemes = schemes_of(random_insertion(seed, inherited=inherited, trains=9))
    line, most = schemes.line, schemes.settings.max_adjusted_trains
    for train in range(line.existing, len(line.names), 2):
        patch = line.patch([*range(line.existing), train])
        weight = np.append(patch.counts[:-1], 0.3)
        answers = cheapest(patch, weight[-1:], most, schemes.run), by_program(patch, weight, most, schemes.run)
        ours, alone = (np.inf if time_s is None else weight @ np.abs(time_s - patch.planned_s) for time_s, _ in answers)
        assert ours == pytest.approx(alone)
        assert all(answer.proven for answer in answers)


@pytest.mark.parametrize("inherited", [False, True])
@settings(max_examples=12)
@given(seeds)
def test_every_retiming_passes_the_checker_and_the_strategies_never_shift_less(inherited, seed):
    case = random_insertion(seed, inherited=inherited)
    exact, paper = worked_out(case), worked_out(case.replace(settings={"insert.method": "paper"}))
    exact.work_out(paper.outcomes)
    assert exact.proven
    for scheme, outcome in paper.outcomes.items():
        assert exact.outcomes[scheme].retiming.shift_s <= outcome.retiming.shift_s
    limits = case.parameters.insert
    for schemes in (exact, paper):
        for outcome in schemes.outcomes.values():
            start, plan = schemes.line.start, Schedule.of(planned_case(schemes.line, schemes.market.pool, outcome))
            assert new_conflicts(find_conflicts(plan, start=start))["message"].to_pylist() == []
            arrival_s = plan.arrival_s[: len(start)] - start.arrival_s
            departure_s = plan.departure_s[: len(start)] - start.departure_s
            assert (departure_s[start.stops & (start.track >= 0)] >= 0).all()
            assert np.abs([arrival_s, departure_s]).max() <= limits.max_existing_shift_s
            moved = np.unique(start.train[(arrival_s != 0) | (departure_s != 0)])
            assert len(moved) <= (limits.max_adjusted_trains or start.trains)
            leaves_s = plan.departure_s[plan.origin_row[start.trains :]]
            assert leaves_s.tolist() == schemes.line.departure_s[list(outcome.scheme)].tolist()


@settings(max_examples=8)
@given(seeds)
def test_every_train_that_changes_has_a_move_that_names_its_cause(seed):
    for inherited, method in product((False, True), ("exact", "paper")):
        schemes = worked_out(random_insertion(seed, inherited=inherited, method=method), pairs=0)
        line = schemes.line
        for outcome in schemes.outcomes.values():
            times = outcome.retiming.times
            changed = {line.names[train] for train in times if (times[train] != line.planned(train)).any()}
            moves = moves_of(line, times)
            assert {move.train for move in moves} == changed
            assert {move.train for move in moves if move.other_train} == changed or method == "paper"
