"""The rules that `design` honours."""

import pyarrow.compute as pc

from railcore.model.case import Case
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts
from railcore.operations.declaration import Condition, Declaration, Limitation, is_only_inferred
from railcore.operations.rule import Rule


def plans_from_nothing(case: Case) -> bool:
    """Whether the search begins with no trains but the fixed ones."""
    timetable = case.timetable
    if timetable is None and case.trains is not None:
        timetable = case.published
    return case.parameters.design.from_nothing or not timetable


def with_links_of_fixed_trains(admitted: Case, given: Case) -> Case:
    """Fixed trains stay even in a plan from nothing, and those that are one physical train must stay one."""
    if not given.links or not plans_from_nothing(given):
        return admitted
    fixed = given.trains.filter(given.trains["fixed"])["train"].combine_chunks()
    links = given.links.filter(pc.field("train").isin(fixed) & pc.field("next_train").isin(fixed))
    return _with_fleets_enforced(admitted.replace(links=links or None), given)


def _with_fleets_enforced(unlinked: Case, given: Case) -> Case:
    """Without its links the published timetable seems to need more sets. That must not raise the user's limits."""
    if not given.published:
        return unlinked
    broken = _fleets_exceeded_as_published(unlinked) - _fleets_exceeded_as_published(given)
    if is_only_inferred(rulebook.FLEET, given):
        broken -= {"max_fleet"}
    return unlinked.replace(settings={"rules.enforce": [*given.rules.enforce, *sorted(broken)]}) if broken else unlinked


def _fleets_exceeded_as_published(case: Case) -> set[str]:
    return {"max_fleet", "stock_fleet"} & set(find_conflicts(Schedule.of(case, case.published))["rule"].to_pylist())


def _if_inferred(rule: Rule) -> Limitation:
    return Limitation(
        (rule,),
        "the import of the feed inferred that from trains which a plan from nothing replaces",
        Condition("from nothing and inferred", lambda case: plans_from_nothing(case) and is_only_inferred(rule, case)),
    )


HONOURED = Declaration(
    planner="design",
    honours=rulebook.COMPILED,
    sets_aside=(
        Limitation(
            (
                rulebook.TRAIN_WINDOWS,
                rulebook.FIRST_AND_LAST,
                rulebook.THROUGH_RUNNING,
                rulebook.COUPLED_PORTIONS,
                rulebook.SEPARATIONS,
                rulebook.PATTERNS,
            ),
            "it plans new trains in place of the case's own",
            Condition("from nothing", plans_from_nothing),
        ),
        _if_inferred(rulebook.SERVICE_SLACK),
        _if_inferred(rulebook.PUBLISHED_FLEETS),
    ),
    yields=(
        rulebook.PATTERNS,
        rulebook.SERVICE_SLACK,
        rulebook.PUBLISHED_FLEETS,
        rulebook.STATION_TRACKS,
        rulebook.FIXED_TRAINS,
    ),
)
