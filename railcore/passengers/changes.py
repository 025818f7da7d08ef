"""Where passengers can change trains."""

from typing import NamedTuple

import numpy as np

from railcore.model.arrays import Ints, ints, offsets
from railcore.model.case import Case, network_of


class Changes(NamedTuple):
    """Where a passenger who alights at a station can board next: there, or after a walk."""

    first: Ints  # [station + 1]
    station: Ints
    least_s: Ints


def changes_of(case: Case) -> Changes:
    network = network_of(case)
    start = end = np.arange(len(network))
    least_s = ints(case.stations["transfer_s"], missing=case.rules.transfer_s)
    if (walks := case.walks) is not None:
        start, end = np.append(start, network.index(walks["from"])), np.append(end, network.index(walks["to"]))
        least_s = np.append(least_s, ints(walks["walk_s"]))
    order = np.argsort(start, kind="stable")
    return Changes(offsets(np.bincount(start)), ints(end[order]), ints(least_s[order]))
