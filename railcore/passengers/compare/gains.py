"""The difference between two cases' passenger-minutes, divided among the trips.

Only a trip that both cases carry gains or loses time. The minutes of one that a single case has, or can carry, are
kept apart, so that stranding somebody is never a saving and a new rider never a loss.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, Longs, floats, ints, pair_keys, split_pair_keys
from railcore.model.demand import HOUR_S
from railcore.passengers.compare.trips import Trips

ROUNDING = 1e-9  # two numbers of passengers, or of minutes, that differ by a smaller share are the same
MOST_ERROR = 1e-7  # of all the minutes


class Amounts(NamedTuple):
    """Of some groups of trips. The first five are of those that both cases carry."""

    passengers: Floats
    base_minutes: Floats
    minutes: Floats
    base_perceived_minutes: Floats
    perceived_minutes: Floats
    base_only_passengers: Floats
    base_only_minutes: Floats
    case_only_passengers: Floats
    case_only_minutes: Floats

    @property
    def saved_minutes(self) -> Floats:
        return self.base_minutes - self.minutes

    @property
    def change_minutes(self) -> Floats:
        """The case's passenger-minutes less the base's."""
        return self.case_only_minutes - self.base_only_minutes - self.saved_minutes

    def adding_up_to(self, change_minutes: float) -> "Amounts":
        """An assignment's total is summed another way, and on a large network its eighth digit differs.

        That rounding error is shared among the groups that changed. A larger one would be a fault, and stays.
        """
        error = change_minutes - self.change_minutes.sum()
        changed = np.abs(self.saved_minutes)
        in_all = changed.sum() + self.case_only_minutes.sum() + self.base_only_minutes.sum()
        if not in_all or abs(error) > MOST_ERROR * (self.base_minutes.sum() + in_all):
            return self
        return self._replace(
            minutes=self.minutes + changed * (error / in_all),
            case_only_minutes=self.case_only_minutes * (1 + error / in_all),
            base_only_minutes=self.base_only_minutes * (1 - error / in_all),
        )

    def summed(self, group: Any, groups: int = 0) -> "Amounts":
        return Amounts._make(floats(np.bincount(group, column, groups)) for column in self)

    def columns(self) -> dict[str, Floats]:
        first = {name: getattr(self, name) for name in ("passengers", "saved_minutes", "change_minutes")}
        return first | self._asdict()


class Gains(NamedTuple):
    """A group is the trips of one station pair and span of wished departures."""

    origin: Ints  # [pair]
    destination: Ints  # [pair]
    pair: Ints  # [group]
    hour: Ints  # [group]
    amounts: Amounts  # [group]


class _Side(NamedTuple):
    """[group] One case's trips."""

    carried: Floats
    minutes: Floats
    perceived_minutes: Floats

    def part(self, passengers: Floats) -> "_Side":
        """So many of each group."""
        share = _ratio(passengers, self.carried)
        return _Side(passengers, share * self.minutes, share * self.perceived_minutes)

    def without(self, part: "_Side") -> "_Side":
        return _Side._make(whole - some for whole, some in zip(self, part))

    def with_more(self, more: "_Side") -> "_Side":
        return _Side._make(own + some for own, some in zip(self, more))


def gains_between(base: Trips, case: Trips, change_minutes: float, *, respread: bool) -> Gains:
    """Both have the same numbers for their stations. `change_minutes` is the difference of their totals.

    `respread` says that the cases spread the same trips differently over the day. Those of a pair that then have no
    like in the other case are set against each other, and counted at the base's times.
    """
    keys, start_s, was, now = _aligned(base, case)
    pair, pairs = _numbered(keys)
    is_same = np.abs(was.carried - now.carried) <= ROUNDING * was.carried
    both = np.minimum(was.carried, now.carried)
    before, after = (side.part(np.where(is_same, side.carried, both)) for side in (was, now))
    if respread:
        moved_from, moved_to, as_moved = _moved(was.without(before), now.without(after), pair)
        before = before.with_more(moved_from)
        case_only = now.without(after).without(moved_to)
        after = after.with_more(as_moved)
    else:
        case_only = now.without(after)
    base_only = was.without(before)
    amounts = Amounts(
        passengers=before.carried,
        base_minutes=before.minutes,
        minutes=_unless_same(after.minutes, before.minutes),
        base_perceived_minutes=before.perceived_minutes,
        perceived_minutes=_unless_same(after.perceived_minutes, before.perceived_minutes),
        base_only_passengers=np.round(base_only.carried, 9) + 0.0,
        base_only_minutes=np.round(base_only.minutes, 9) + 0.0,
        case_only_passengers=np.round(case_only.carried, 9) + 0.0,
        case_only_minutes=np.round(case_only.minutes, 9) + 0.0,
    )
    amounts = amounts.adding_up_to(change_minutes)
    origin, destination = split_pair_keys(pairs)
    return Gains(origin=origin, destination=destination, pair=pair, hour=start_s // HOUR_S, amounts=amounts)


def _aligned(base: Trips, case: Trips) -> tuple[Longs, Ints, _Side, _Side]:
    """[group] The key of its station pair, its start, and each case's trips."""
    ends = ("origin", "destination", "start_s", "end_s")
    sides = [_Side(trips.carried, trips.minutes, trips.perceived_minutes) for trips in (base, case)]
    if all(np.array_equal(getattr(base, name), getattr(case, name)) for name in ends):
        return pair_keys(base.origin, base.destination), base.start_s, sides[0], sides[1]
    origin, destination, start_s, end_s = (np.append(getattr(base, name), getattr(case, name)) for name in ends)
    pair, pairs = _numbered(pair_keys(origin, destination))
    span, spans = _numbered(pair_keys(start_s, end_s))
    group, groups = _numbered(pair_keys(pair, span))
    was, now = (
        _Side._make(floats(np.bincount(own_group, column, len(groups))) for column in side)
        for side, own_group in zip(sides, np.split(group, [len(base.origin)]))
    )
    group_pair, group_span = split_pair_keys(groups)
    return pairs[group_pair], split_pair_keys(spans)[0][group_span], was, now


def _moved(was: _Side, now: _Side, pair: Ints) -> tuple[_Side, _Side, _Side]:
    """As many of each pair as both sides have: the base's, the case's, and the case's again in the base's groups."""
    left, came = (np.bincount(pair, side.carried) for side in (was, now))
    moved = np.minimum(left, came)
    moved_from = was.part(was.carried * _ratio(moved, left)[pair])
    moved_to = now.part(now.carried * _ratio(moved, came)[pair])
    share = _ratio(moved_from.carried, moved[pair])
    return moved_from, moved_to, _Side._make(share * np.bincount(pair, column)[pair] for column in moved_to)


def _unless_same(minutes: Floats, base_minutes: Floats) -> Floats:
    return np.where(np.abs(minutes - base_minutes) > ROUNDING * base_minutes, minutes, base_minutes)


def _numbered(keys: Longs) -> tuple[Ints, Longs]:
    """A number for each key, and the keys by their numbers. Hashing is several times faster than sorting."""
    encoded = pa.array(keys).dictionary_encode()
    return ints(encoded.indices), encoded.dictionary.to_numpy()


def _ratio(part: Any, whole: Any) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(whole)), where=whole > 0)
