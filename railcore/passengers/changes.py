"""Where passengers can change trains."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Ints, ints, offsets
from railcore.model.case import Case, network_of


class StationChanges(NamedTuple):
    """Where a passenger who alights at a station can board next: there, or after a walk."""

    first: Ints  # [station + 1]
    station: Ints  # [change]
    least_s: Ints  # [change]


def changes_of(case: Case) -> StationChanges:
    network = network_of(case)
    start = end = np.arange(len(network))
    least_s = ints(case.stations["transfer_s"], missing=case.rules.transfer_s)
    if case.walks is not None:
        start = np.append(start, network.index(case.walks["from"]))
        end = np.append(end, network.index(case.walks["to"]))
        least_s = np.append(least_s, ints(case.walks["walk_s"]))
    order = np.argsort(start, kind="stable")
    return StationChanges(first=offsets(np.bincount(start)), station=ints(end[order]), least_s=ints(least_s[order]))
