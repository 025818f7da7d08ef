"""Lift an inferred rule only where a timetable breaks it, and only as far as it does."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import components, ints, positions
from railcore.model.case import Case, network_of
from railcore.model.errors import listing
from railcore.model.provenance import with_inferred, with_marks_renewed
from railcore.model.schedule import Schedule
from railcore.operations import rulebook
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.rule import Rule, with_column


class Loosened(NamedTuple):
    case: Case
    extent: str  # to follow the rule's name; empty if it is gone altogether


Breaching = Callable[[Case], pa.Table]
"""The new breaches of one rule by one timetable, under a case."""


def loosened(rule: Rule, case: Case, timetable: pa.Table, until_s: int | None = None) -> Loosened | None:
    """The case in which this timetable keeps the rule, which still counts as inferred. None if it does already.

    With `until_s`, only the breaches before that time count.
    """
    start = Schedule.of(case) if rule is rulebook.FIXED_TRAINS else None  # which holds them

    @cache
    def breaching(under: Case) -> pa.Table:
        conflicts = new_conflicts(find_conflicts(Schedule.of(under, timetable), start=start))
        if until_s is not None:
            conflicts = conflicts.filter(pc.field("time_s") < until_s)
        return conflicts.filter(pc.field("rule").isin(rule.breaches))

    if not len(breaching(case)):
        return None
    if rule in LOOSENINGS:
        looser, extent = LOOSENINGS[rule](case, breaching)
        if not len(breaching(looser)):
            return Loosened(with_marks_renewed(looser, case), extent)
    assert rule.set_aside is not None
    return Loosened(rule.set_aside(case), "")


def _free_trains(case: Case, breaching: Breaching) -> Loosened:
    """A pattern is measured from its first train. If most of the others differ from that, it is the odd one."""
    trains = case.trains["train"].to_pylist()
    patterns = dict(zip(trains, case.trains["pattern"].to_pylist()))
    freed: list[str] = []
    while len(breaches := breaching(case)):
        sizes = Counter(patterns.values())
        firsts = breaches["other_train"].to_pylist()
        differing = Counter(firsts)
        for train, first in zip(breaches["train"].to_pylist(), firsts):
            freed.append(first if 2 * differing[first] > sizes[patterns[train]] else train)
        patterns |= dict.fromkeys(freed)
        case = with_column(case, "trains", "pattern", pa.array(patterns.values(), pa.string()))
    return Loosened(case, f"for {listing(list(dict.fromkeys(freed)))} alone")


def _unfix_trains(case: Case, breaching: Breaching) -> Loosened:
    freed = breaching(case)["train"]
    fixed = pc.and_not(case.trains["fixed"], pc.is_in(case.trains["train"], freed))
    return Loosened(with_column(case, "trains", "fixed", fixed), f"for {listing(freed.to_pylist())} alone")


def _raising(column: str, usual: Callable[[Case], int | None]) -> Callable[[Case, Breaching], Loosened]:
    """Raise a column of `stations` by the worst shortfall at each. An empty cell stands for the `usual` value."""

    def loosen(case: Case, breaching: Breaching) -> Loosened:
        breaches = breaching(case)
        network = network_of(case)
        more = np.zeros(len(network), np.int32)
        np.maximum.at(more, network.index(breaches["station"]), ints(breaches["shortfall"]))
        cells = case.stations[column]
        raised = pc.if_else(more > 0, pa.array(ints(cells, missing=usual(case) or 0) + more), cells)
        names = listing([network.names[station] for station in np.flatnonzero(more)])
        extent = f"at {names} alone, by raising stations.{column}"
        return Loosened(with_column(case, "stations", column, raised), extent)

    return loosen


def _double_sections(case: Case, breaching: Breaching) -> Loosened:
    breaches = breaching(case)
    network = network_of(case)
    section = np.unique(network.track(network.index(breaches["station"]), network.index(breaches["to_station"])) // 2)
    tracks = ints(case.sections["tracks"]).copy()
    tracks[section] = 2
    ends = zip(network.track_from[2 * section], network.track_to[2 * section])
    names = listing([f"{network.names[start]} - {network.names[end]}" for start, end in ends])
    return Loosened(with_column(case, "sections", "tracks", pa.array(tracks)), f"on {names} alone")


def _enlarge_fleet(case: Case, breaching: Breaching) -> Loosened:
    needed = (case.rules.max_fleet or 0) + int(pc.max(breaching(case)["shortfall"]).as_py())
    return Loosened(with_inferred(case, "rules.max_fleet", needed), f"by raising it to {needed:,}")


def _allow_larger_shifts(case: Case, breaching: Breaching) -> Loosened:
    needed_s = (case.rules.max_shift_s or 0) + int(pc.max(breaching(case)["shortfall"]).as_py())
    return Loosened(with_inferred(case, "rules.max_shift_s", needed_s), f"by raising it to {needed_s:,}")


def _drop_separations(case: Case, breaching: Breaching) -> Loosened:
    breaches = breaching(case)
    broken = set(zip(breaches["other_train"].to_pylist(), breaches["train"].to_pylist()))
    pairs = zip(case.separations["train"].to_pylist(), case.separations["other_train"].to_pylist())
    kept = case.separations.filter(pa.array([pair not in broken for pair in pairs]))
    names = listing([f"{train} - {other}" for train, other in sorted(broken)])
    return Loosened(case.replace(separations=kept or None), f"for {names} alone")


def with_routes_mixed(case: Case) -> Case:
    """Name each train's class, which lifts the limits of the routes. Those that share no track still share no sets."""
    schedule = Schedule.of(case)
    routes = schedule.stock.route.drop_null().unique()
    route = positions(schedule.stock.route, routes)[schedule.train]
    row = np.flatnonzero((route >= 0) & (schedule.track >= 0) & ~schedule.on_bus)
    sections = len(network_of(case).track_km) // 2
    first_route = components(len(routes) + sections, route[row], len(routes) + schedule.track[row] // 2)[: len(routes)]
    for name, trains in (("trains", schedule), ("published_routes", schedule.published)):
        if trains is not None and (table := getattr(case, name)):
            stock = trains.stock
            lines = routes.take(first_route).take(pc.index_in(stock.route, routes))
            shared = pc.utf8_ltrim(pc.binary_join_element_wise(stock.stock_class, ", lines of route ", lines, ""), ", ")
            classes = pc.coalesce(table["stock"], shared.take(pc.index_in(table["train"], trains.train_ids)))
            case = with_column(case, name, "stock", classes)
    return case


def _mix_routes(case: Case, breaching: Breaching) -> Loosened:
    return Loosened(with_routes_mixed(case), "for routes alone, by naming each train's class in trains.stock")


LOOSENINGS: dict[Rule, Callable[[Case, Breaching], Loosened]] = {
    rulebook.PATTERNS: _free_trains,
    rulebook.SERVICE_SLACK: _raising("service_slack_s", lambda case: case.rules.service_slack_s),
    rulebook.STATION_TRACKS: _raising("tracks", lambda case: None),
    rulebook.SINGLE_TRACK: _double_sections,
    rulebook.FIXED_TRAINS: _unfix_trains,
    rulebook.FLEET: _enlarge_fleet,
    rulebook.MAX_SHIFT: _allow_larger_shifts,
    rulebook.SEPARATIONS: _drop_separations,
    rulebook.PUBLISHED_FLEETS: _mix_routes,
}
