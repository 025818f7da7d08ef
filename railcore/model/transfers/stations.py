"""Changes of train from station to station, whatever the trains."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from railcore.model.arrays import Ints, flags, gather, ints, lookup, offsets, pair_keys
from railcore.model.case import Case, network_of


class StationChanges(NamedTuple):
    """Where a passenger who alights at a station can board next: there, or after a walk."""

    first: Ints  # [station + 1]
    station: Ints  # [change]
    least_s: Ints  # [change]

    @property
    def start(self) -> Ints:
        """[change] The station at which it begins."""
        return ints(np.repeat(np.arange(len(self.first) - 1), np.diff(self.first)))

    def between_s(self, start: Ints, end: Ints) -> Ints:
        """The least time from each station to the other, or -1 if there is no such change."""
        return gather(self.least_s, lookup(pair_keys(start, end), pair_keys(self.start, self.station)), -1)


def usual_changes(case: Case) -> StationChanges:
    """Those that hold where the table `transfer_rules` says nothing."""
    network = network_of(case)
    start = end = np.arange(len(network))
    least_s = ints(case.stations["transfer_s"], missing=case.rules.transfer_s)
    if case.walks is not None:
        start = np.append(start, network.index(case.walks["from"]))
        end = np.append(end, network.index(case.walks["to"]))
        least_s = np.append(least_s, ints(case.walks["walk_s"]))
    return _by_start(start, end, least_s)


def quickest_changes(case: Case) -> StationChanges:
    """Each change that is open between some two trains, with a time that no two can beat."""
    usual = usual_changes(case)
    if case.transfer_rules is None:
        return usual
    network = network_of(case)
    rules = case.transfer_rules.filter(pc.field("kind") != "forbidden")
    is_timed = flags(pc.equal(rules["kind"], "timed"))
    rule_s = ints(rules["least_s"], missing=-1)
    rule_s = np.where(rule_s >= 0, rule_s, np.where(is_timed, 0, case.rules.transfer_s))
    start = np.append(usual.start, network.index(rules["from"]))
    end = np.append(usual.station, network.index(rules["to"]))
    least_s = np.append(usual.least_s, rule_s)
    keys = pair_keys(start, end)
    first_alike = lookup(keys, keys)
    np.minimum.at(least_s, first_alike, least_s.copy())
    kept = np.unique(first_alike)
    return _by_start(start[kept], end[kept], least_s[kept])


def _by_start(start: Any, end: Any, least_s: Any) -> StationChanges:
    order = np.argsort(start, kind="stable")
    return StationChanges(first=offsets(np.bincount(start)), station=ints(end[order]), least_s=ints(least_s[order]))
