"""The rules on fleets. No set runs empty, and a train takes the one that has been ready longest at its origin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Ints, Longs, gather, ints, lookup, occurrence, pair_keys, positions
from railcore.model.schedule import Schedule
from railcore.model.stock import ONE_CLASS, of_class
from railcore.operations.checker.breaches import Breaches, at_rows


class Roster(NamedTuple):
    next_train: Ints  # [train]: the next that its set runs, or -1
    openers: Longs  # the trains that each need one more set, by their departure


def roster(schedule: Schedule, pool: pa.Array, *, alone: bool = False) -> Roster:
    """Trains share sets if they have the same `pool`, which is null for those that are not counted.

    Pools that are counted `alone` know of no lengths, nor of sets that run through into another pool.
    """
    stock = schedule.stock
    group = positions(pool, pc.unique(pool).drop_null())
    group[~stock.in_fleet] = -1
    through = schedule.linking.goes_on_as
    through = np.where(gather(group, through, -1) == group, through, -1) if alone else through
    _, group_and_length = np.unique(pair_keys(group, stock.length * (not alone)), return_inverse=True)
    giving = np.flatnonzero((group >= 0) & (through < 0))
    is_handed_a_set = np.bincount(through[through >= 0], minlength=len(group)) > 0
    taking = np.flatnonzero((group >= 0) & ~is_handed_a_set)

    # An event either makes a set ready at a train's last station, or takes one from its first.
    train = np.append(giving, taking)
    final, origin = schedule.final_row[giving], schedule.origin_row[taking]
    taken = np.repeat([-1, 1], [len(giving), len(taking)])
    time_s = np.append(schedule.arrival_s[final] + stock.turnaround_s[giving], schedule.departure_s[origin])
    _, depot = np.unique(
        pair_keys(group_and_length[train], schedule.station[np.append(final, origin)]), return_inverse=True
    )
    order = np.lexsort((train, taken, time_s, depot))
    train, taken, time_s, depot = train[order], taken[order], time_s[order], depot[order]

    so_far = np.cumsum(taken)
    deficit = so_far - (so_far - taken)[np.searchsorted(depot, depot)]
    needed = np.maximum.accumulate(pair_keys(depot, np.maximum(deficit, 0)))
    is_opener = needed > np.maximum(np.append(0, needed[:-1]), pair_keys(depot, np.zeros_like(depot)))
    ready, served = taken < 0, (taken > 0) & ~is_opener
    turn = lookup(
        pair_keys(depot[served], occurrence(depot[served])), pair_keys(depot[ready], occurrence(depot[ready]))
    )
    next_train = ints(through).copy()
    next_train[train[ready][turn]] = train[served]
    return Roster(next_train, train[is_opener][np.argsort(time_s[is_opener], kind="stable")])


def fleet(schedule: Schedule) -> Iterator[Breaches]:
    """All classes together need no more than `max_fleet`. The breach is at the departure that lacks the last set."""
    max_fleet = schedule.case.rules.max_fleet
    if max_fleet is None:
        return
    openers = roster(schedule, schedule.stock.stock_class).openers
    row = schedule.origin_row[openers[-1:]]
    excess = np.full(len(row), len(openers) - max_fleet)
    published = schedule.original
    was = 0 if published is None or excess.sum() <= 0 else len(roster(published, published.stock.stock_class).openers)
    as_published = np.full(len(row), was - max_fleet)
    yield at_rows("max_fleet", schedule, row, schedule.departure_s[row], excess, as_published=as_published)


def fleets_by_class(schedule: Schedule) -> Iterator[Breaches]:
    """A class needs no more than its own `max_fleet`. Under `keep_fleets` other classes, and routes, need no more than
    they did."""
    case = schedule.case
    if case.stock is None and not case.rules.keep_fleets:
        return
    for kind in ("stock_class", "route"):
        alone = kind == "route"
        pool = getattr(schedule.stock, kind)
        openers = roster(schedule, pool, alone=alone).openers
        names = pc.unique(pool.take(openers))
        opener_pool = positions(pool.take(openers), names)
        needed = np.bincount(opener_pool, minlength=len(names))
        row = schedule.origin_row[openers[::-1][lookup(np.arange(len(names)), opener_pool[::-1])]]
        was = _sets_of(schedule.published, kind, names)
        at_first = was if schedule.original is schedule.published else _sets_of(schedule.original, kind, names)

        own_limit = np.full(len(names), -1) if alone else of_class(case, names, "max_fleet")
        words = np.array([f"route {name}" if alone else _class_words(name) for name in names.to_pylist()], object)
        limited = own_limit >= 0
        kept = ~limited & (was > 0) & case.rules.keep_fleets
        for rule, excess, as_published in (
            ("stock_fleet", (needed - own_limit) * limited, at_first - own_limit),
            ("published_fleet", (needed - was) * kept, 0 * was),
        ):
            breaches = at_rows(rule, schedule, row, schedule.departure_s[row], excess, as_published=as_published)
            yield breaches._replace(about=words[excess > 0].tolist())


def _sets_of(published: Schedule | None, kind: str, names: pa.Array) -> Longs:
    """[name] The trainsets that each of these classes or routes needed."""
    if published is None:
        return np.zeros(len(names), np.int64)
    pool = getattr(published.stock, kind)
    opener_pool = positions(pool.take(roster(published, pool, alone=kind == "route").openers), names)
    return np.bincount(opener_pool[opener_pool >= 0], minlength=len(names))


def _class_words(name: str) -> str:
    return "trains with no stock" if name == ONE_CLASS else f"the class {name!r}"
