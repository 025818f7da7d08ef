"""The rules under a budget: those that it honours, and those that it must change for trains to come and go."""

import math

import numpy as np
import pyarrow.compute as pc

from railcore.model.arrays import medians, pair_order
from railcore.model.case import Case
from railcore.model.demand import HOUR_S
from railcore.model.errors import counted
from railcore.model.provenance import with_inferred
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.declaration import Declaration, is_only_inferred
from railcore.operations.fleet import fleet_size

HONOURED = Declaration(
    planner="design", honours=rulebook.COMPILED, yields=(rulebook.STATION_TRACKS, rulebook.PUBLISHED_FLEETS)
)
ROUND_GAPS_S = (600, 900, 1200, 1800, 2400, 3600)  # and whole hours from there on


def todays(case: Case) -> Schedule:
    """What a budget is a share of."""
    return Schedule.of(case, case.published or case.timetable)


def has_a_smaller_fleet(case: Case) -> bool:
    """Whether the user's `max_fleet` is below what today's timetable needs."""
    if case.rules.max_fleet is None or case.trains is None or not (case.published or case.timetable):
        return False
    return not is_only_inferred(rulebook.FLEET, case) and case.rules.max_fleet < fleet_size(todays(case))


def with_fleet_enforced(case: Case, run: Run) -> Case:
    """For a case with a smaller fleet, which would otherwise inherit today's."""
    rules = case.rules
    needed = fleet_size(todays(case))
    run.notify(f"rules.max_fleet is a limit: {rules.max_fleet:,} trainsets, where today's timetable needs {needed:,}.")
    if case.published is None or "max_fleet" in rules.enforced:
        return case
    return case.replace(settings={"rules.enforce": [*rules.enforce, "max_fleet"]})


def under_a_budget(case: Case, percents: tuple[float, ...], run: Run) -> Case:
    """The case with the rules that its plans keep. The run is told of each change."""
    is_cut = min(percents) < 100 or has_a_smaller_fleet(case)
    case = _with_longest_gap(_in_whole_minutes(case, run), is_cut, run)
    return _with_fleets(case, max(percents) > 100, run)


def _in_whole_minutes(case: Case, run: Run) -> Case:
    """A timetable in whole minutes stays so. The import of a feed has settled that already."""
    if "step_s" in case.rules.model_fields_set or case.parameters.import_.service_date is not None:
        return case
    schedule = Schedule.of(case)
    if (np.stack([schedule.arrival_s, schedule.departure_s])[:, schedule.stops] % 60).any():
        return case
    run.notify("The timetable is in whole minutes, so the plan is too. rules.step_s sets another step.")
    return with_inferred(case, "rules.step_s", 60)


def _with_longest_gap(case: Case, is_cut: bool, run: Run) -> Case:
    """A few minutes of slack would let no train go. A slack of the user's gives way only to a cut."""
    rules = case.rules
    has_slack = rules.service_slack_s is not None
    if has_slack and not is_cut and not is_only_inferred(rulebook.SERVICE_SLACK, case):
        return case
    gap_s = rules.max_gap_s or _assumed_gap_s(case)
    notice = "The first and last trains stay"
    if gap_s is not None:
        notice += (
            f", and rules.max_gap_s {'replaces the gaps of rules.service_slack_s' if has_slack else 'holds'}: no gap "
            f"between two trains grows beyond {gap_s / 60:,g} min."
        )
    elif has_slack:
        notice += ", and rules.service_slack_s is set aside."
    else:
        notice += "."
    if rules.max_gap_s is None and gap_s is not None:
        case = with_inferred(case, "rules.max_gap_s", gap_s)
        notice += " That is assumed, from the usual gap on the quieter sections. Set your own standard."
    run.notify(notice)
    return case.replace(settings={"rules.service_slack_s": None})


def _assumed_gap_s(case: Case) -> int | None:
    """Long enough for the case's own timetable, which inherits long gaps only from a published one."""
    gap_s = _usual_longest_gap_s(todays(case))
    if gap_s is None or (case.timetable == case.published and "max_gap" not in case.rules.enforced):
        return gap_s
    conflicts = new_conflicts(find_conflicts(Schedule.of(case.replace(settings={"rules.max_gap_s": gap_s}))))
    excess_s = conflicts.filter(pc.field("rule") == "max_gap")["shortfall"].to_pylist()
    return gap_s + 60 * math.ceil(max(excess_s, default=0) / 60)


def _usual_longest_gap_s(schedule: Schedule) -> int | None:
    """Twice the upper quartile of the tracks' median gaps, rounded up. So most sections may lose every other train."""
    row = np.flatnonzero(schedule.stops & schedule.pickup & ~schedule.on_bus)
    row = row[pair_order(schedule.track[row], schedule.departure_s[row])]
    gap_s = np.diff(schedule.departure_s[row])
    follows = (np.diff(schedule.track[row]) == 0) & (gap_s > 0)
    if not follows.any():
        return None
    tracks, track = np.unique(schedule.track[row[1:][follows]], return_inverse=True)
    twice_s = 2 * np.quantile(medians(track, gap_s[follows], len(tracks)), 0.75, method="higher")
    return next((each for each in ROUND_GAPS_S if each >= twice_s), int(min(np.ceil(twice_s / HOUR_S), 24)) * HOUR_S)


def _with_fleets(case: Case, is_increase: bool, run: Run) -> Case:
    """A smaller `max_fleet` inherits no breach, and no inferred fleet of a route undoes a larger one."""
    rules = case.rules
    needed = fleet_size(todays(case))
    if has_a_smaller_fleet(case):
        return with_fleet_enforced(case, run)
    if rules.max_fleet is not None and rules.max_fleet <= needed:
        if is_increase:
            each_route = ", and each route within its own" if rules.keep_fleets else ""
            run.notify(
                f"The plan stays within today's {counted(needed, 'trainset')}{each_route}, so there is little room for "
                "more trains in the peak. Raise rules.max_fleet to use more."
            )
        return case
    if rules.keep_fleets and is_only_inferred(rulebook.PUBLISHED_FLEETS, case):
        run.notify(
            f"rules.max_fleet allows more than today's {counted(needed, 'trainset')}, so design sets aside the "
            "published fleets of classes and routes (rules.keep_fleets), which the import of the feed inferred."
        )
        return case.replace(settings={"rules.keep_fleets": False})
    if rules.max_fleet is None and not rules.keep_fleets:
        run.notify(f"No rules.max_fleet is set, so the plan may need more than today's {counted(needed, 'trainset')}.")
    return case
