"""Notices of what a user set or typed in, and what a plan is nevertheless not held to."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, flags, ints, positions
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.errors import counted, listing
from railcore.model.parameters.rules import conflicts_named
from railcore.model.provenance import is_edited, is_from_feed, is_inferred
from railcore.model.schedule import Schedule, type_run_s
from railcore.model.stock import of_class
from railcore.model.tables import TABLES
from railcore.operations import rulebook
from railcore.operations.checker.track import runs_in_works
from railcore.operations.fleet import by_class, sets_needed
from railcore.operations.rule import Rule

TYPES_TIMES = "The times of run_times and train_types"


def idle_edits(schedule: Schedule, conflicts: pa.Table, start: Schedule | None = None) -> list[str]:
    """`conflicts` are the schedule's, and `start` is what it was planned from. An untouched feed gets no notice."""
    return [
        *_inherited(schedule.case, conflicts),
        *_typed_runs(schedule),
        *_typed_speeds(schedule),
        *_spare_fleet(schedule),
        *_overridden_turnaround(schedule),
        *_works_that_no_train_meets(schedule, start),
        *_unused_stock(schedule.case),
        *_stock_spelt_twice(schedule.case),
        *_lone_patterns(schedule.case),
        *_transfer_rules_for_nobody(schedule.case),
        *_slack_without_its_rule(schedule.case),
        *_enforced_but_unset(schedule.case),
    ]


def _inherited(case: Case, conflicts: pa.Table) -> Iterator[str]:
    for conflict in conflicts["rule"].filter(conflicts["inherited"]).unique().to_pylist():
        rules = [rule for rule in rulebook.RULES if conflict in rule.breaches and rule.applies(case)]
        settings = [each for rule in rules for each in _set_by_user(rule, case) if conflict in conflicts_named(each)]
        if settings:
            yield (
                f"The timetable does not meet {listing(settings)}. Breaches of {conflict} remain as inherited, since "
                f"the published timetable has them too. To allow none, add {conflict} to rules.enforce."
            )


def _transfer_rules_for_nobody(case: Case) -> Iterator[str]:
    if case.transfer_rules is None:
        return
    for name in ("route", "train"):
        known = {None}.union(*(table[name].to_pylist() for table in (case.trains, case.published_routes) if table))
        named = [each for side in ("from", "to") for each in case.transfer_rules[f"{side}_{name}"].unique().to_pylist()]
        if unknown := [each for each in dict.fromkeys(named) if each not in known]:
            yield (
                f"transfer_rules names {counted(len(unknown), name)} that the case does not have, so those rows "
                f"have no effect: {listing(unknown)}."
            )


def _set_by_user(rule: Rule, case: Case) -> list[str]:
    """What the import infers of a rule is its first setting."""
    settings = rule.settings[1:] if rule.inferred(case) else rule.settings
    return [setting for setting in settings if _is_given(case, setting) and not is_inferred(case, setting)]


def _is_given(case: Case, setting: str) -> bool:
    name, _, key = setting.partition(".")
    if name == "rules":
        return key in case.rules.model_fields_set
    table = getattr(case, name)
    if table is None or not key:
        return bool(table)
    (column,) = [column for column in TABLES[name].columns if column.name == key]
    return bool(set(table[column.field].unique().to_pylist()) - {None, column.default})


def _typed_runs(schedule: Schedule) -> Iterator[str]:
    """Under `no_faster_than_published` a published train has its own run times, whatever its type's are."""
    case = schedule.case
    if case.published is None or not case.rules.no_faster_than_published:
        return
    typed_s = schedule.typed_run_s
    if (slower := typed_s > schedule.pure_run_s).any():
        yield (
            f"{TYPES_TIMES} are slower than published {_runs(schedule, slower)}. That has no effect, since under "
            "rules.no_faster_than_published a published train keeps its own times. To make it bind, add run_time to "
            "rules.enforce."
        )
    # Outside a feed, a type's time is usually below the published one, and the rule was set for just that reason.
    faster = (typed_s >= 0) & (typed_s < schedule.pure_run_s)
    if is_from_feed(case) and not slower.any() and faster.any() and "run_time" not in case.rules.enforced:
        yield (
            f"{TYPES_TIMES} are faster than published {_runs(schedule, faster)}. That has no effect unless "
            "rules.no_faster_than_published is false."
        )


def _typed_speeds(schedule: Schedule) -> Iterator[str]:
    """The import of a feed writes a speed, and also a row of `run_times` for every run."""
    case = schedule.case
    if not is_edited(case, "train_types.speed_kmh"):
        return
    listed_s = type_run_s(case, schedule.type[schedule.train], schedule.track, by_speed=False)
    if (listed_s[(schedule.track >= 0) & ~schedule.on_bus] >= 0).all():
        yield (
            "train_types.speed_kmh has no effect on these trains, since run_times has a row for each of their runs. "
            "Change those rows, or delete them."
        )


def _runs(schedule: Schedule, rows: Flags) -> str:
    network = network_of(schedule.case)
    ends = [(network.track_from[track], network.track_to[track]) for track in np.unique(schedule.track[rows])]
    ways = [f"from {network.names[start]} to {network.names[end]}" for start, end in ends]
    return f"for {counted(len(np.unique(schedule.train[rows])), 'train')} {listing(ways, 3)}"


def _spare_fleet(schedule: Schedule) -> Iterator[str]:
    case = schedule.case
    rules = case.rules
    published = schedule.published
    if published is None or not rules.keep_fleets or "rules.max_fleet" not in _set_by_user(rulebook.FLEET, case):
        return
    classes = by_class(published)
    if (positions(by_class(schedule).names, classes.names) < 0).any():
        return  # a class that is new has no limit
    own_limit = of_class(case, classes.names, "max_fleet")
    allowed = int(np.where(own_limit < 0, sets_needed(published, classes), own_limit).sum())
    if (own_limit < 0).any() and (rules.max_fleet is None or rules.max_fleet > allowed):
        yield (
            f"rules.max_fleet is {'none' if rules.max_fleet is None else rules.max_fleet}, but rules.keep_fleets holds "
            f"each class and route to its published fleet, {counted(allowed, 'trainset')} in all. To use more, set "
            "rules.keep_fleets to false."
        )


def _overridden_turnaround(schedule: Schedule) -> Iterator[str]:
    case = schedule.case
    if "turnaround_s" not in case.rules.model_fields_set or case.lines is not None:  # energy writes it for its lines
        return
    stock = schedule.stock
    overridden = stock.turnaround_s != case.rules.turnaround_s
    if not overridden.any():
        return
    station = np.unique(schedule.station[schedule.final_row[overridden]])
    station = station[ints(case.stations["turnaround_s"], missing=-1)[station] >= 0]
    classes = pc.unique(stock.stock_class.filter(overridden))
    classes = classes.filter(of_class(case, classes, "turnaround_s") >= 0).to_pylist()
    own = []
    if names := [network_of(case).names[each] for each in station]:
        own.append(f"stations.turnaround_s at {listing(names, 3)}")
    if classes:
        own.append(f"stock.turnaround_s for {listing(classes, 3)}")
    yield (
        f"rules.turnaround_s has no effect on {counted(int(overridden.sum()), 'train')}. In its place stands "
        f"{', and '.join(own)}."
    )


def _works_that_no_train_meets(schedule: Schedule, start: Schedule | None) -> Iterator[str]:
    """A plan that has been moved clear of a closure was bound by it, so the timetables that it came from count too."""
    works = schedule.case.restrictions
    if works is None:
        return
    is_met = np.zeros(len(works), bool)
    for timetable in (schedule, start, schedule.published):
        if timetable is not None:
            work, _, _ = runs_in_works(timetable, works)
            is_met[work] = True
    if unmet := [_place_and_hours(work) for work in works.filter(~is_met).to_pylist()]:
        yield (
            f"No train meets the works of restrictions on {listing(unmet, 3)}. If one should, check the section and "
            "the hours: the night after the service day is written from 24:00 on."
        )


def _place_and_hours(work: dict[str, Any]) -> str:
    words = f"{work['from']}-{work['to']}"
    if work["start_s"] is not None:
        words += f" from {format_clock(work['start_s'])}"
    if work["end_s"] is not None:
        words += f" until {format_clock(work['end_s'])}"
    return words


def _unused_stock(case: Case) -> Iterator[str]:
    if case.stock is None or case.trains is None:
        return
    used = flags(pc.is_in(case.stock["stock"], case.trains["stock"].combine_chunks()))
    if unused := case.stock["stock"].filter(~used).to_pylist():
        yield f"The table stock has no effect for {listing(unused)}: no train has that in trains.stock."


def _stock_spelt_twice(case: Case) -> Iterator[str]:
    classes = [] if case.trains is None else case.trains["stock"].drop_null().unique().to_pylist()
    spellings = Counter(name.casefold() for name in classes)
    if alike := [name for name in classes if spellings[name.casefold()] > 1]:
        yield f"trains.stock has {listing(alike)}. Each spelling is a class of its own, with its own trainsets."


def _lone_patterns(case: Case) -> Iterator[str]:
    if case.trains is None or is_inferred(case, "trains.pattern"):
        return
    sizes = Counter(case.trains["pattern"].drop_null().to_pylist())
    if lone := [pattern for pattern, size in sizes.items() if size == 1]:
        yield f"trains.pattern has no effect for {listing(lone)}: no second train has that pattern."


def _slack_without_its_rule(case: Case) -> Iterator[str]:
    if case.rules.service_slack_s is None and _is_given(case, "stations.service_slack_s"):
        yield "stations.service_slack_s has no effect, since rules.service_slack_s is not set."


def _enforced_but_unset(case: Case) -> Iterator[str]:
    possible = {conflict for rule in rulebook.RULES if rule.applies(case) for conflict in rule.breaches}
    named = {word: conflicts_named(word) for word in case.rules.enforce}
    if unset := [word for word, conflicts in named.items() if conflicts and conflicts.isdisjoint(possible)]:
        yield f"rules.enforce has no effect for {listing(unset)}: the case has no such rule."
