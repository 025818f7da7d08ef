"""Scale flows until they add up to what was counted: iterative proportional fitting, or Furness's method."""

from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, components, floats, ints
from railcore.model.run import Run

MOST_ROUNDS = 1000
SETTLED = 1e-7  # the share of all passengers that a round still moves
# Counts that contradict each other would drive their factors without limit. At these limits they give way.
MOST_FACTOR = 1e3
MOST_GROUP_FACTOR = 1e30
NOBODY_FACTOR = 1e-9  # of alightings that were counted as none


class Targets(NamedTuple):
    """What was counted, with NaN where nothing was."""

    boardings: Floats  # [count]
    alightings: Floats  # [count]
    group: Ints  # [count]: the alightings of a group, such as a station's day, go before those of its single counts


class Flows(NamedTuple):
    """Passengers from one count's boardings to another's alightings."""

    board: Ints
    alight: Ints
    passengers: Floats


class Balanced(NamedTuple):
    passengers: Floats  # [flow]
    boardings: Floats  # [count]
    alightings: Floats  # [count]
    rescaled: float  # passengers, by which reconciling changed the alightings
    missed: float  # passengers, summed over the boardings and the reconciled alightings


def balance(seed: Flows, targets: Targets, run: Run) -> Balanced:
    """The flows nearest to the seed, in relative entropy, that meet the counts. Boardings prevail in a conflict."""
    from scipy.sparse import csr_array

    counts = len(targets.group)
    alightings = _reconciled(seed, targets)
    matrix = csr_array((seed.passengers, (seed.board, seed.alight)), shape=(counts, counts))
    board_factor, alight_factor = _factors(matrix, targets._replace(alightings=alightings), run)
    passengers = seed.passengers * board_factor[seed.board] * alight_factor[seed.alight]
    boarded = floats(np.bincount(seed.board, passengers, counts))
    alighted = floats(np.bincount(seed.alight, passengers, counts))
    missed = np.nansum(np.abs(boarded - targets.boardings)) + np.nansum(np.abs(alighted - alightings))
    rescaled = np.nansum(np.abs(alightings - targets.alightings))
    return Balanced(passengers=passengers, boardings=boarded, alightings=alighted, rescaled=rescaled, missed=missed)


def ratio(wanted: Any, present: Any) -> Any:
    """The factor that turns one into the other; 1 where nothing is wanted, or there is nothing to scale."""
    return np.divide(wanted, present, out=np.ones(np.shape(present)), where=(present > 0) & ~np.isnan(wanted))


def _reconciled(seed: Flows, targets: Targets) -> Floats:
    """[count] The alightings, scaled to the boardings within each train or network that is counted in full."""
    groups = int(targets.group.max()) + 1
    used = targets.boardings[seed.board] != 0
    board, alight = seed.board[used], seed.alight[used]
    part = components(2 * groups, targets.group[board], groups + targets.group[alight])

    def totals(target: Floats, count: Ints, first_node: int) -> Floats:
        """[part] NaN if one of its counts is missing."""
        reached = ints(np.flatnonzero(np.bincount(count, minlength=len(target))))
        return floats(np.bincount(part[first_node + targets.group[reached]], target[reached], len(part)))

    boarded = totals(targets.boardings, board, 0)
    alighted = totals(targets.alightings, alight, groups)
    return targets.alightings * ratio(boarded, alighted)[part[groups + targets.group]]


def _factors(matrix: Any, targets: Targets, run: Run) -> tuple[Floats, Floats]:
    """[count] Those of the boardings, and of the alightings."""
    group = targets.group
    is_counted = ~np.isnan(targets.alightings)
    group_target = np.bincount(group, np.nan_to_num(targets.alightings))
    least_factor = np.where(targets.alightings == 0, NOBODY_FACTOR, 1 / MOST_FACTOR)
    transposed = matrix.T.tocsr()
    group_factor = np.ones(len(group_target))
    own_factor = np.ones(len(group))
    alight_factor = np.ones(len(group))
    board_factor = ratio(targets.boardings, matrix @ alight_factor)
    before = np.zeros(len(group))
    for _ in range(MOST_ROUNDS):
        offered = transposed @ board_factor
        alighted = offered * alight_factor
        if np.abs(alighted - before).sum() <= SETTLED * alighted.sum() or run.should_stop():
            break
        before = alighted
        own_factor = np.clip(own_factor * ratio(targets.alightings, alighted), least_factor, MOST_FACTOR)
        group_factor = ratio(group_target, np.bincount(group, offered * own_factor * is_counted))
        group_factor = np.clip(group_factor, 1 / MOST_GROUP_FACTOR, MOST_GROUP_FACTOR)
        alight_factor = np.where(is_counted, own_factor * group_factor[group], 1)
        board_factor = ratio(targets.boardings, matrix @ alight_factor)
    return board_factor, alight_factor
