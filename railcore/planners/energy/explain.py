"""Why a search found no plan."""

import numpy as np

from railcore.model.arrays import ints
from railcore.model.errors import listing
from railcore.model.run import OutOfTimeError, Run
from railcore.planners.energy.plan import fitted, line_under, own_fault
from railcore.planners.energy.search import Search


def why_no_plan(search: Search) -> str:
    try:
        return _broken_rule(search)
    except OutOfTimeError:
        fault = search.headways.fault(search.base_headway_s)
        return stopped_before_a_plan(search.run) + (f" The base plan does not hold. {fault.message}" if fault else "")


def stopped_before_a_plan(run: Run) -> str:
    return (
        f"The search was stopped after {run.elapsed_s:,.1f} s, set-up included, before it had verified a plan. "
        "Give it a longer time limit, or none."
    )


def _broken_rule(search: Search) -> str:
    """The rule that is broken even with each line at its fastest levels and the longest headway that carries it."""
    metro, headways = search.metro, search.headways
    loads = (search.base if headways.coupled else search.most_frequent()).loads
    longest_s = []
    for line, offered_s in enumerate(metro.headways_s):
        longest_s.append(offered_s[line_under(metro, loads, line, offered_s).carries].max(initial=offered_s[0]))
    plan = fitted(metro, loads, ints(longest_s), 0 * metro.base_level)
    if fault := own_fault(plan):
        no_choice = " It has no shorter headway." if fault.rule in ("capacity", "dwell") else ""
        return fault.message + no_choice
    most, fleet = metro.case.rules.max_fleet, plan.fleet.sum()
    if most is not None and fleet > most:
        each = listing([f"{need} on line {line}" for line, need in zip(metro.ids, plan.fleet)])
        track = int(np.argmax(loads.riding))
        return (
            f"The lines need {fleet} trainsets ({each}), and rules.max_fleet is {most}: {fleet - most} short. Line "
            f"{metro.ids[metro.loops.track_line[track]]} has most to carry, {loads.riding[track]:,.0f} passengers an "
            f"hour {metro.track_name(track)}. Each line runs end to end, so raise the fleet or allow longer headways."
        )
    faults = [(trial.plan, trial.fault) for trial in search.trials if trial.fault]
    if slow := [(tried.passenger_s, fault.message) for tried, fault in faults if fault.rule == "journey"]:
        return f"The quickest plan found is too slow. {min(slow)[1]}"
    if search.run.should_stop():
        return stopped_before_a_plan(search.run)
    fault = next((fault for _, fault in faults if fault.rule == "phases"), None)
    fault = fault or headways.fault(plan.headway_s) or min(faults, key=lambda tried: tried[0].peak_load.max())[1]
    own_tracks = " If lines have tracks of their own, give them sections of their own." if headways.shared else ""
    return f"{fault.message} No other headways that were tried work either.{own_tracks}"
