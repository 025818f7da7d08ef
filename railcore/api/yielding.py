"""A feed must not fail on a standard that nobody asked for."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.errors import InfeasibleError
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.declaration import NO_PLAN, Declaration, rules_to_yield, setting_aside, yielding
from railcore.operations.loosening import loosened
from railcore.operations.repair.failures import BlockedError
from railcore.operations.rule import Rule

OTHER_TRAINS = "the import of the feed inferred that for the published trains, and the timetable has others"
ALREADY_BROKEN = "the import of the feed only inferred that, and the timetable already breaks it"
DISRUPTED = "the import of the feed inferred that for a normal day"
YIELD_TO_A_GIVEN_TIMETABLE = (
    rulebook.PATTERNS,
    rulebook.SERVICE_SLACK,
    rulebook.STEP,
    rulebook.PUBLISHED_FLEETS,
    rulebook.STATION_TRACKS,
    rulebook.SINGLE_TRACK,
    rulebook.SEPARATIONS,
    rulebook.THROUGH_RUNNING,
    rulebook.COUPLED_PORTIONS,
)


def planned_or_yielding(plan: Callable[[Case], Result], case: Case, declared: Declaration, run: Run) -> Result:
    """While there is no plan, inferred rules give way whole, one at a time."""
    case = _loosened_for_other_trains(case, declared, run)
    while True:
        try:
            return plan(case)
        except InfeasibleError as error:
            rule = _next_to_yield(error, case, declared, run)
        case = yielding(case, replace(declared, yields=(rule,)), run)


def planned_or_loosening(
    plan: Callable[[Case, pa.Table | None], Result],
    clear: Callable[[Case], Schedule],
    case: Case,
    declared: Declaration,
    run: Run,
) -> Result:
    """For a planner whose start must be cleared of conflicts. If that fails, `clear` is tried without the inferred
    rules in turn. They then give way only as far as its timetable needs, and `plan` begins from that."""
    if case.original is not None:  # the times that a scenario asks for may be far from any free path
        declared = replace(declared, yields=(*declared.yields, rulebook.MAX_SHIFT))
    case = _loosened_for_other_trains(case, declared, run)
    try:
        return plan(case, None)
    except InfeasibleError as error:
        rule = _next_to_yield(error, case, declared, run)
    freer = case
    while True:
        assert rule.set_aside is not None
        freer = rule.set_aside(freer)
        try:
            cleared = clear(freer).table()
            break
        except InfeasibleError as error:
            rule = _next_to_yield(error, freer, declared, run)
    return plan(_loosened(rules_to_yield(case, declared), case, cleared, declared, run, NO_PLAN), cleared)


def loosened_for_its_timetable(case: Case, declared: Declaration, run: Run) -> Case:
    """For a planner that clears no conflict: the inferred rules give way where its timetable breaks them."""
    inferred = replace(declared, yields=YIELD_TO_A_GIVEN_TIMETABLE)
    if case.timetable == case.published or not rules_to_yield(case, inferred):
        return case
    return _loosened(_broken(case, inferred), case, case.timetable, declared, run, ALREADY_BROKEN)


def loosened_for_plan(rules: list[Rule], case: Case, timetable: pa.Table, declared: Declaration, run: Run) -> Case:
    """For a timetable that was planned without these rules: each gives way only as far as it needs."""
    conflicts = new_conflicts(find_conflicts(Schedule.of(case, timetable), start=Schedule.of(case)))
    breaches = set(conflicts["rule"].to_pylist())
    broken = [rule for rule in rules if not breaches.isdisjoint(rule.breaches)]
    return _loosened(broken, case, timetable, declared, run, DISRUPTED)


def loosened_for_the_past(case: Case, conflicts: pa.Table, declared: Declaration, run: Run) -> Case:
    """Trains that met before `repair.now` had the track for it, whatever the import inferred."""
    now_s = case.parameters.repair.now or 0
    breaches = set(conflicts.filter(pc.field("time_s") < now_s)["rule"].to_pylist())
    for rule in rules_to_yield(case, replace(declared, yields=(rulebook.SINGLE_TRACK, rulebook.STATION_TRACKS))):
        if not breaches.isdisjoint(rule.breaches) and (looser := loosened(rule, case, case.timetable, now_s)):
            case = looser.case
            run.notify(setting_aside(declared.planner, [rule], ALREADY_BROKEN, looser.extent))
    return case


def _next_to_yield(error: InfeasibleError, case: Case, declared: Declaration, run: Run) -> Rule:
    """First one that blocked the plan, then any that the start breaks. If there is none, the error stands."""
    rules = rules_to_yield(case, declared)
    if run.interrupted or not case.timetable or not rules:
        raise error
    blocking = error.breach if isinstance(error, BlockedError) else None
    broken = _broken(case, declared)
    return min(rules, key=lambda rule: (blocking not in rule.breaches, rule not in broken))


def _loosened(rules: list[Rule], case: Case, timetable: pa.Table, declared: Declaration, run: Run, reason: str) -> Case:
    for rule in rules:
        if looser := loosened(rule, case, timetable):
            case = looser.case
            run.notify(setting_aside(declared.planner, [rule], reason, looser.extent))
    return case


def _broken(case: Case, declared: Declaration) -> list[Rule]:
    """The rules that may yield, of which the case's timetable has new breaches."""
    breaches = set(new_conflicts(find_conflicts(Schedule.of(case)))["rule"].to_pylist())
    return [rule for rule in rules_to_yield(case, declared) if not breaches.isdisjoint(rule.breaches)]


def _loosened_for_other_trains(case: Case, declared: Declaration, run: Run) -> Case:
    """Whoever cancels or adds a train means to change the service and the workings, not to have all the rest moved."""
    if not case.timetable or not case.published or case.timetable["train"] == case.published["train"]:
        return case
    if set(case.timetable["train"].unique().to_pylist()) == set(case.published["train"].unique().to_pylist()):
        return case
    rules = [rule for rule in _broken(case, declared) if rule is not rulebook.FLEET]
    return _loosened(rules, case, case.timetable, declared, run, OTHER_TRAINS)
