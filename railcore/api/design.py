"""`design`: a whole service, with its trains, routes, stops, lengths and times."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.api.budget import within_budget
from railcore.api.capacity import assume_capacity
from railcore.api.cross_checks import cross_checks, judged
from railcore.api.finish import deliver, plain, running
from railcore.api.passenger_model import under_model
from railcore.api.queue import unserved_notices
from railcore.api.yielding import planned_or_yielding
from railcore.model.case import Case, require
from railcore.model.demand import spread_demand
from railcore.model.errors import InfeasibleError, listing
from railcore.model.parameters.design import COSTS
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.declaration import admit
from railcore.operations.fixed import with_fixed_trains_put_back
from railcore.operations.fleet import fleet_size
from railcore.passengers.queue import exchange, simulate
from railcore.planners.budget.rules import has_a_smaller_fleet, with_fleet_enforced
from railcore.planners.design.costs import ServiceCosts
from railcore.planners.design.honoured import HONOURED, plans_from_nothing, with_links_of_fixed_trains
from railcore.planners.design.lengths import free_coupling_notices
from railcore.planners.design.problem import DesignProblem
from railcore.planners.design.search import search
from railcore.planners.design.start import prepare, refuse_if_plainly_too_large, starting_from_published, with_vehicles

SWEEP_COLUMNS = (
    "operator_weight",
    "objective",
    "operator_cost",
    "passenger_cost",
    "passenger_minutes",
    "mean_wait_minutes",
    "trains",
    "vehicles",
    "fleet",
    "unserved",
)
ROUNDING = 1e-9
NOT_A_BUDGET = (
    "With no published table, design keeps to rules.max_fleet at the least weighted cost, and may drop or move any "
    "train. design.train_km_percent=100 seeks the least passenger time instead, and keeps the first and last trains."
)


def design_service(
    case: Case,
    *,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Choose the trains for the least weighted sum of operator cost and passenger time.

    The search begins from the case's timetable if it has one, and then returns nothing worse. `result.train_plan`
    lists the trains, `result.costs` has the parts of both costs, and `result.sweep` a row for each operator's weight.

    With `design.train_km_percent`, or a `rules.max_fleet` below today's, it seeks the least passenger time within that
    budget instead. `result.service_changes` then says what is added and cut, and `result.budgets` has the curve.
    """
    require(case, "design", "demand", "train_types")
    with running(seed, threads, time_limit_s, progress) as run:
        if case.parameters.design.train_km_percent:
            return within_budget(case, run)
        if has_a_smaller_fleet(case):
            return _for_a_smaller_fleet(case, run)
        return _for_weighted_cost(case, run)


def _for_a_smaller_fleet(case: Case, run: Run) -> Result:
    """The fleet is a budget, unless the search for the least weighted cost has a start that keeps to it."""
    if plans_from_nothing(case):
        return _for_weighted_cost(with_fleet_enforced(case, run), run)
    if case.published is None:
        with suppress(InfeasibleError):  # the repair of the start may save the trainsets
            result = _for_weighted_cost(case, run)
            return replace(result, notices=(*result.notices, NOT_A_BUDGET))
    elif case.timetable and fleet_size(Schedule.of(case)) <= (case.rules.max_fleet or 0):
        return _for_weighted_cost(with_fleet_enforced(case, run), run)
    try:
        result = within_budget(case, run)
    except InfeasibleError as error:
        if case.published is None or run.should_stop():
            raise
        with suppress(InfeasibleError):  # its moves of single trains may find what no pattern can
            run.notices = ()  # they were of the budget's rules
            run.notify("No plan by pattern keeps to rules.max_fleet, so design moves single trains instead.")
            return _for_weighted_cost(with_fleet_enforced(case, run), run)
        raise error from None
    return _with_costs(result, assume_capacity(starting_from_published(case), run), run)


def _with_costs(result: Result, given: Case, run: Run) -> Result:
    """The result with the figures and tables that every design has which was given no train-km."""
    case = result.case
    demand, _ = spread_demand(case)
    weight = case.parameters.design.operator_weight
    notices = [*result.notices, "The costs and waits are those of passengers who queue. The search did not weigh them."]
    was = ServiceCosts(simulate(with_vehicles(Schedule.of(given), []), demand, run.map)).figures(weight)
    costs = ServiceCosts(simulate(with_vehicles(Schedule.of(case), notices), demand, run.map))
    figures = costs.figures(weight)
    summary = figures | dict(result.summary) | {"before": was | result.summary["before"]}
    sweep = pa.table({key: [figures[key]] for key in SWEEP_COLUMNS})
    tables = costs.tables() | {"sweep": sweep} | dict(result.tables)
    return replace(result, summary=plain(summary), tables=tables, notices=tuple(notices))


def _for_weighted_cost(case: Case, run: Run) -> Result:
    with under_model(case, "design", "queue") as (case, notices):
        case = with_links_of_fixed_trains(admit(case, HONOURED, run), case)
        return planned_or_yielding(lambda each: _designed(each, run, notices), case, HONOURED, run)


def _designed(case: Case, run: Run, notices: list[str]) -> Result:
    design = case.parameters.design
    case, put_back = with_fixed_trains_put_back(case)
    refuse_if_plainly_too_large(case)
    problem, before, assumed = prepare(assume_capacity(case, run), run)
    notices = notices + put_back + assumed
    if unstated := [name for name in COSTS if name not in design.model_fields_set]:
        values = listing([f"{name} = {getattr(design, name):g}" for name in unstated])
        notices.append(f"Assumed {values}. Set the real ones under [design].")

    weights = list(dict.fromkeys((design.operator_weight, *design.sweep_weights)))
    costs, figures = _design(problem, before, weights, 0, run, notices)
    sweep = [figures]
    for number in range(1, len(weights)):
        if run.interrupted:
            break
        _, other_figures = _design(problem, before, weights, number, run, notices)
        sweep.append(other_figures)
    sweep.sort(key=lambda row: row["operator_weight"])
    tables = costs.tables() | {"sweep": pa.table({key: [row[key] for row in sweep] for key in SWEEP_COLUMNS})}
    if before is not None:
        figures["before"] = ServiceCosts(simulate(before, problem.demand, run.map)).figures(design.operator_weight)
        was = judged(before, problem.demand, run)
        now = judged(costs.queues.schedule, problem.demand, run)
        figures["cross_checks"], disagreement = cross_checks(was, now, problem.demand, run)
        notices += disagreement
    notices += unserved_notices(costs.queues) + free_coupling_notices(costs.queues.schedule, problem.lengths)
    if figures["unserved"] >= 1 and figures["fleet"] == case.rules.max_fleet and problem.afresh:
        notices.append("The plan uses every trainset of rules.max_fleet. A larger fleet might carry more.")
    planned = costs.queues.schedule.case
    return deliver("design", planned, run, figures, tables, notices, start=before, exchange=exchange)


def _design(
    problem: DesignProblem, before: Schedule | None, weights: list[float], number: int, run: Run, notices: list[str]
) -> tuple[ServiceCosts, dict[str, Any]]:
    """The best plan for `weights[number]` that passes the checker, and its figures. Adds to `notices`.

    The weights share the time that is left. Only the first weight's objective is reported as progress.
    """
    weight = weights[number]
    until_s = run.elapsed_s + run.remaining_s / (len(weights) - number)

    def report(fraction: float | None, objective: float | None) -> None:
        if number == 0:
            run.report("annealing", fraction, objective)
        else:
            run.report(f"sweeping, weight {weight:g}", fraction)

    chains = search(problem, weight, run, until_s, report)
    moves = sum(chain.moves for chain in chains)
    if not moves and run.elapsed_s >= until_s:
        notices += run.unsearched(run.elapsed_s)
    usable = [chain for chain in chains if problem.afresh or chain.rank[0] == 0]  # else it may be worse than the start
    plans = [(chain.best.plan, chain.penalties) for chain in usable]
    if not problem.afresh:
        plans.append((problem.slots.start, np.nan))
    to_beat = _start_to_beat(problem, before, weight, run)
    broken: list[str] = []
    for plan, penalties in plans:
        if not plan.vehicles.any():
            broken.append("No train that carries anyone fits within the day and the rules.")
            continue
        schedule = Schedule.of(problem.planned(plan, by_time=not problem.order_matters))
        conflicts = new_conflicts(find_conflicts(schedule, start=before, exchange=exchange))
        if not len(conflicts):
            costs = ServiceCosts(simulate(schedule, problem.demand, run.map))
            figures = costs.figures(weight)
            if plan is not plans[-1][0] and any(figures[key] > most for key, most in to_beat.items()):
                broken.append("It is worse than the start once every rule for changing trains is counted.")
                continue
            if chains and not usable:
                notices.append(
                    "The search found no plan that keeps every rule, carries everyone whom the start carries and costs "
                    "no more. So this is its start."
                )
            if broken:
                notices.append(f"Passed over a plan that the search ranked higher: {broken[0]}")
            return costs, figures | {"objective_with_penalties": figures["objective"] + penalties, "moves": moves}
        broken += conflicts["message"][:3].to_pylist()
    cause = "\n".join(list(dict.fromkeys(broken))[:3])
    if not problem.afresh:
        cause += "\nIt had to carry everyone whom the timetable carries. With design.from_nothing it plans afresh."
    raise InfeasibleError(
        f"design found no plan that obeys every rule, at an operator's weight of {weight:g}.\n{cause}"
    )


def _start_to_beat(problem: DesignProblem, before: Schedule | None, weight: float, run: Run) -> dict[str, float]:
    """The figures that a plan may not exceed, where the search saw the changes of train only roughly."""
    if problem.afresh or problem.start is None or not len(problem.start.interchange.alias_row):
        return {}
    start = Schedule.of(problem.planned(problem.slots.start, by_time=not problem.order_matters))
    if len(new_conflicts(find_conflicts(start, start=before, exchange=exchange))):
        return {}
    figures = ServiceCosts(simulate(start, problem.demand, run.map)).figures(weight)
    keys = ["objective", "unserved"]
    if problem.case.parameters.design.keep_passenger_time:
        keys.append("passenger_cost")
    return {key: figures[key] * (1 + ROUNDING) + ROUNDING for key in keys}
