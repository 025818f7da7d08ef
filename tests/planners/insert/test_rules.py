"""Retimings under the rules on track, stock, ties, works, service and the step. The checker is the judge."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from railcore.kernels.timetable.breach import FULL_STATION, THIN_SERVICE
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, is_clear, new_conflicts
from railcore.operations.events import at_event_times, event_times
from railcore.planners.insert.adjustments import adjustments_of
from railcore.planners.insert.program import by_program
from railcore.planners.insert.retiming import Retiming
from railcore.planners.insert.schemes import FeasibleScheme
from railcore.planners.insert.timetable import planned_case
from tests.generate import examples
from tests.insertions import evaluated, operating_insertion
from tests.operating import FAMILIES


def plan_of(evaluator, feasible):
    return Schedule.of(planned_case(evaluator.problem, evaluator.market.pool, feasible))


def check_retimings(seed, families):
    """Returns how many retimings change some time."""
    case = operating_insertion(seed, families)
    exact, paper = evaluated(case, pairs=2), evaluated(case.replace(settings={"insert.method": "paper"}), pairs=1)
    exact.evaluate(paper.feasible)
    for scheme, outcome in paper.feasible.items():
        if scheme in exact.feasible:
            assert exact.feasible[scheme].retiming.unavoidable_shift_s <= outcome.retiming.shift_s
        else:
            assert not exact.rejected[scheme].proven
    changed = 0
    for evaluator in (exact, paper):
        problem = evaluator.problem
        for outcome in evaluator.feasible.values():
            conflicts = new_conflicts(find_conflicts(plan_of(evaluator, outcome), start=problem.start))
            assert conflicts["message"].to_pylist() == [], (seed, outcome.scheme)
            assert len(outcome.retiming.adjusted) <= (evaluator.settings.max_adjusted_trains or problem.start.trains)
            moves = adjustments_of(problem, outcome.retiming)
            assert {problem.train_ids[train] for train in outcome.retiming.adjusted} <= {move.train for move in moves}
            changed += bool(moves)
    return changed


@pytest.mark.parametrize("families", [*((family,) for family in FAMILIES), FAMILIES], ids=[*FAMILIES, "all"])
def test_every_retiming_passes_the_checker(families):
    assert sum(check_retimings(seed, families) for seed in range(examples(10 if len(families) > 1 else 3)))


def check_against_highs(seed):
    evaluator = evaluated(operating_insertion(seed), pairs=0)
    for outcome in evaluator.feasible.values():
        retiming = outcome.retiming
        if retiming.adjusted:
            subproblem = evaluator.problem.subproblem(retiming.times, retiming.choices)
            weight = subproblem.counts_as_shift.astype(float)
            time_s, proven = by_program(subproblem, weight, evaluator.settings.max_adjusted_trains, evaluator.run)
            assert proven
            assert subproblem.shift_s(time_s) == retiming.shift_s, seed


def test_highs_alone_finds_the_same_least_shift():
    for seed in range(examples(10)):
        check_against_highs(seed)


def by_trying_every_delay(evaluator, candidate, other):
    """The least shift and then hold that the checker passes, if the new train and one other lose up to two minutes."""
    problem = evaluator.problem
    new_train = problem.train_of(candidate)
    as_planned = FeasibleScheme(
        scheme=(candidate,),
        retiming=Retiming(times={new_train: problem.planned_s(new_train)}),
        sales=None,
        revenue=0,
        car_minutes=0,
        cost_per_car_min=0,
    )
    plan = plan_of(evaluator, as_planned)
    own, theirs = (np.flatnonzero(np.repeat(plan.train == train, 2)) for train in (plan.trains - 1, other))

    def delays_s(events, origin_s):
        """It loses time on its runs, and makes none up."""
        for late_s in combinations_with_replacement((0, 60, 120), len(events) // 2):
            if late_s[0] in origin_s:
                yield np.repeat(late_s, 2)

    trials = product(delays_s(theirs, (0, 60, 120)), delays_s(own, (0,)))
    for their_s, own_s in sorted(trials, key=lambda trial: (trial[0][1:-1].sum(), trial[1][-1])):
        time_s = event_times(plan)
        time_s[theirs] += their_s
        time_s[own] += own_s
        if is_clear(at_event_times(plan, time_s), start=problem.start):
            return their_s[1:-1].sum(), own_s[-1]
    return None


def check_proofs(seed, most=2):
    """Returns how many candidates were tried. Trainsets keep their workings, which the checker does not ask."""
    families = ("track", "stations", "links", "separations", "works", "step")
    limits = {"max_new_shift_s": 120, "max_existing_shift_s": 120, "max_adjusted_trains": 1, "candidate_step_s": 240}
    evaluator = evaluated(operating_insertion(seed, families, **limits), pairs=0)
    problem = evaluator.problem
    tried = 0
    for candidate in range(len(problem.departure_s)):
        outcome = evaluator.feasible.get((candidate,))
        if outcome is None:
            blocker = evaluator.rejected[(candidate,)].blocked_by
            others = [problem.train_ids.index(blocker)] if blocker in problem.train_ids else []
        else:
            others = list(outcome.retiming.adjusted)
        if others and tried < most:
            tried += 1
            best = by_trying_every_delay(evaluator, candidate, others[0])
            assert best is None or outcome, (seed, candidate)
            assert best is None or (outcome.retiming.shift_s, *outcome.retiming.held_s) <= best, (seed, candidate)
    return tried


def test_the_checker_passes_no_delays_that_beat_a_proven_retiming():
    assert sum(check_proofs(seed) for seed in range(2))


def test_only_a_gap_in_the_service_leaves_a_retiming_unproven():
    rules = set()
    for seed in range(examples(30)):
        for outcome in evaluated(operating_insertion(seed, ("stations", "service")), pairs=0).feasible.values():
            own_rules = {choice.rule for choice in outcome.retiming.choices}
            assert outcome.retiming.proven == (THIN_SERVICE not in own_rules)
            assert outcome.retiming.unavoidable_shift_s <= outcome.retiming.shift_s
            rules |= own_rules
    assert rules == {FULL_STATION, THIN_SERVICE} or examples(30) < 30
