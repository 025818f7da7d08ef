"""The rules that a line of a plan can break by itself. Numbers in brackets are the paper's equations."""

from typing import NamedTuple

import numpy as np

from railcore.model.demand import HOUR_S
from railcore.model.errors import counted
from railcore.planners.energy.line import FULL
from railcore.planners.energy.plan import EnergyPlan


class PlanViolation(NamedTuple):
    """A rule that a plan breaks, and the sentence that tells the user."""

    rule: str
    message: str


def line_violation(plan: EnergyPlan) -> PlanViolation | None:
    """The first rule that a line breaks by itself: capacity (17), dwell (3, 12), fleet (15) or cycle (13)."""
    metro = plan.metro
    unfilled_s = plan.fleet * plan.headway_s - metro.cycle_s(plan.run_s, plan.dwell_s)
    lines_breaking = {
        "capacity": plan.peak_load > FULL,
        "dwell": metro.loops.over_platforms(plan.least_dwell_s, np.maximum) > metro.standards.most_dwell_s,
        "fleet": plan.fleet > metro.max_fleet,
        "cycle": unfilled_s > 0,
    }
    for rule, breaks in lines_breaking.items():
        if breaks.any():
            line = int(breaks.argmax())
            words = _in_words(plan, rule, line, unfilled_s[line])
            return PlanViolation(rule, f"Line {metro.ids[line]}, every {plan.headway_s[line]} s, {words}.")
    return None


def _in_words(plan: EnergyPlan, rule: str, line: int, unfilled_s: int) -> str:
    metro = plan.metro
    tracks = metro.loops.tracks(line)
    busiest_track = tracks.start + int(plan.loads.riding[tracks].argmax())
    riding = plan.loads.riding[busiest_track]
    peak_flow = f"{riding:,.0f} passengers an hour {metro.track_name(busiest_track)}"
    if rule == "capacity":
        capacity = metro.capacity[line] * HOUR_S / plan.headway_s[line]
        return f"has {capacity:,.0f} places for {peak_flow}: {np.ceil(riding - capacity):,.0f} short"
    if rule == "dwell":
        platforms = metro.loops.platforms(line)
        platform = platforms.start + plan.least_dwell_s[platforms].argmax()
        need_s = plan.least_dwell_s[platform]
        most_s = metro.standards.most_dwell_s
        station = metro.network.names[metro.loops.station[platform]]
        return (
            f"must stand {need_s} s at {station} for its passengers, and rules.max_dwell_s is {most_s}: "
            f"{need_s - most_s} s short"
        )
    if rule == "fleet":
        needed = int(plan.fleet[line])
        available = metro.max_fleet[line]
        shortfall = needed - available
        return f"needs {counted(needed, 'trainset')} to carry {peak_flow}, and has {available}: {shortfall} short"
    return f"has a cycle {unfilled_s} s short of a whole number of headways, with every dwell at rules.max_dwell_s"
