"""Why a search found no plan."""

import numpy as np

from railcore.model.arrays import ints
from railcore.model.errors import listing
from railcore.model.run import OutOfTimeError, Run
from railcore.planners.energy.plan import EnergyPlan, line_problem, plan_with_least_fleet
from railcore.planners.energy.search import EnergySearch
from railcore.planners.energy.violations import line_violation


def why_no_plan(search: EnergySearch) -> str:
    try:
        return _broken_rule(search)
    except OutOfTimeError:
        message = stopped_before_a_plan(search.run)
        if violation := search.headways.violation(search.base_headway_s):
            message += f" The base plan does not hold. {violation.message}"
        return message


def stopped_before_a_plan(run: Run) -> str:
    return (
        f"The search was stopped after {run.elapsed_s:,.1f} s, set-up included, before it had verified a plan. "
        "Give it a longer time limit, or none."
    )


def _broken_rule(search: EnergySearch) -> str:
    """The rule that even the least demanding plan breaks, or else one that the search's trials broke."""
    plan = _least_demanding_plan(search)
    if violation := line_violation(plan):
        if violation.rule in ("capacity", "dwell"):
            return f"{violation.message} It has no shorter headway."
        return violation.message
    max_fleet = search.metro.standards.max_fleet
    if plan.fleet.sum() > max_fleet:
        return _fleet_shortage(plan, max_fleet)

    failed = [(trial.plan, trial.violation) for trial in search.trials if trial.violation]
    too_slow = [(tried.passenger_s, broken.message) for tried, broken in failed if broken.rule == "journey"]
    if too_slow:
        _, message = min(too_slow)
        return f"The quickest plan found is too slow. {message}"
    if search.run.should_stop():
        return stopped_before_a_plan(search.run)
    violation = next((broken for _, broken in failed if broken.rule == "phases"), None)
    if violation is None:
        violation = search.headways.violation(plan.headway_s)
    if violation is None:  # take that of the least crowded trial
        _, violation = min(failed, key=lambda failure: failure[0].peak_load.max())
    message = f"{violation.message} No other headways that were tried work either."
    if search.headways.shared_track:
        message += " If lines have tracks of their own, give them sections of their own."
    return message


def _least_demanding_plan(search: EnergySearch) -> EnergyPlan:
    """Each line at its fastest levels, and the longest headway that carries its passengers."""
    metro = search.metro
    loads = search.base.loads if search.headways.coupled else search.most_frequent().loads
    longest_s = []
    for line, offered_s in enumerate(metro.headways_s):
        carries = line_problem(metro, loads, line, offered_s).carries
        longest_s.append(offered_s[carries].max(initial=offered_s[0]))
    return plan_with_least_fleet(metro, loads, ints(longest_s), metro.fastest_level)


def _fleet_shortage(plan: EnergyPlan, max_fleet: int) -> str:
    metro = plan.metro
    fleet = plan.fleet.sum()
    by_line = listing([f"{need} on line {line}" for line, need in zip(metro.ids, plan.fleet)])
    busiest_track = int(np.argmax(plan.loads.riding))
    busiest_line = metro.ids[metro.loops.track_line[busiest_track]]
    return (
        f"The lines need {fleet} trainsets ({by_line}), and rules.max_fleet is {max_fleet}: {fleet - max_fleet} short. "
        f"Line {busiest_line} has most to carry, {plan.loads.riding[busiest_track]:,.0f} passengers an hour "
        f"{metro.track_name(busiest_track)}. Each line runs end to end, so raise the fleet or allow longer headways."
    )
