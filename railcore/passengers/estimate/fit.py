"""What counts by station and counts by train share: seeds that are tried in turn, and the record of a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.run import Run
from railcore.passengers.estimate.balance import Balanced, Flows, Targets, balance, ratio
from railcore.passengers.estimate.cells import NO_TIME, Cells, end_to_end
from railcore.passengers.estimate.gravity import Gravity

FALLBACK_WEIGHT = 0.01  # of a second seed, against all that was counted; a third has its square
WELL_MET = 1e-3  # the share of all that was counted which a fit may miss, and need no further seed


@dataclass
class Estimate:
    cells: Cells
    counts: pa.Table | None = None  # each count, beside what was fitted to it
    rescaled: float = 0.0  # passengers by which reconciling changed the alightings
    figures: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


class Seed(NamedTuple):
    """Cells, and the flows between counts into which they divide."""

    cells: Cells
    flows: Flows
    cell: Ints  # [flow]

    def scaled(self, factor: float) -> "Seed":
        return self._replace(flows=self.flows._replace(passengers=self.flows.passengers * factor))

    def followed_by(self, other: "Seed") -> "Seed":
        return Seed(
            cells=end_to_end([self.cells, other.cells]),
            flows=end_to_end([self.flows, other.flows]),
            cell=ints(np.append(self.cell, other.cell + len(self.cells.origin))),
        )


class Fit(NamedTuple):
    cells: Cells
    balanced: Balanced


def fit_seeds(seeds: Sequence[Callable[[], Seed]], targets: Targets, run: Run) -> Fit:
    """Fit the first seed. While counts are missed, add a little of the next, if that helps."""
    seed = seeds[0]()
    seed = seed.scaled(_growth(seed.flows, targets))
    best = _fitted(seed, targets, run)
    counted = np.nansum(targets.boardings) + np.nansum(targets.alightings)
    tolerance = WELL_MET * counted
    for rank, make_seed in enumerate(seeds[1:], 1):
        if best.balanced.missed <= tolerance and not _unreached(best.balanced, targets):
            break
        more = make_seed()
        seed = seed.followed_by(more.scaled(ratio(FALLBACK_WEIGHT**rank * counted, more.flows.passengers.sum())))
        wider = _fitted(seed, targets, run)
        reaches_more = _unreached(wider.balanced, targets) < _unreached(best.balanced, targets)
        if reaches_more or wider.balanced.missed < best.balanced.missed - tolerance:
            best = wider
    return best


def _growth(seed: Flows, targets: Targets) -> float:
    """How much larger the counts that a seed reaches are than it is there. What nobody counted grows by as much."""
    counted = seeded = 0.0
    for target, count in ((targets.boardings, seed.board), (targets.alightings, seed.alight)):
        passengers = np.bincount(count, seed.passengers, len(target))
        is_reached = (passengers > 0) & ~np.isnan(target)
        counted += target[is_reached].sum()
        seeded += passengers[is_reached].sum()
    return counted / seeded if counted else 1.0


def _fitted(seed: Seed, targets: Targets, run: Run) -> Fit:
    balanced = balance(seed.flows, targets, run)
    passengers = floats(np.bincount(seed.cell, balanced.passengers, len(seed.cells.origin)))
    return Fit(seed.cells._replace(passengers=passengers), balanced)


def _unreached(balanced: Balanced, targets: Targets) -> int:
    """How many counts of somebody have no flow at all."""
    boardings = (targets.boardings > 0) & (balanced.boardings == 0)
    alightings = (targets.alightings > 0) & (balanced.alightings == 0)
    return int(boardings.sum() + alightings.sum())


def summed(values: Any, count: Ints, counts: int) -> Floats:
    """[count] The sum of a column's rows; NaN where none of them has a value."""
    given = floats(values, missing=np.nan)
    has_value = np.bincount(count, ~np.isnan(given), counts) > 0
    return np.where(has_value, np.bincount(count, np.nan_to_num(given), counts), np.nan)


def totals_agree(boardings: Any, alightings: Any) -> Any:
    """To the passenger, as they do if every journey was counted at both ends."""
    return (np.abs(boardings - alightings) < 0.5) & (boardings > 0)


def prior_cells(case: Case, gravity: Gravity, notices: list[str]) -> Cells | None:
    """The case's own demand, where it has a journey."""
    if case.demand is None:
        return None
    network = network_of(case)
    cells = Cells(
        origin=network.index(case.demand["origin"]),
        destination=network.index(case.demand["destination"]),
        start_s=ints(case.demand["start_s"], missing=NO_TIME),
        end_s=ints(case.demand["end_s"], missing=NO_TIME),
        passengers=floats(case.demand["passengers"]),
    )
    is_joined = gravity.skims.joined[cells.origin, cells.destination]
    if lost := cells.passengers[~is_joined].sum():
        notices.append(f"Left out {lost:,.6g} passengers of the prior matrix, whose stations no journey joins.")
    cells = cells.take(is_joined & (cells.passengers > 0))
    return cells if len(cells.origin) else None


def daily_matrix(cells: Cells, stations: int) -> Floats:
    """[origin, destination]"""
    pair = cells.origin.astype(np.int64) * stations + cells.destination
    return floats(np.bincount(pair, cells.passengers, stations**2)).reshape(stations, stations)


def counts_table(labels: dict[str, Any], targets: Targets, balanced: Balanced, is_listed: Any) -> pa.Table:
    """The counts that were given, and any other place and time at which the fit has passengers."""
    columns = dict(labels)
    for side in ("boardings", "alightings"):
        columns[side] = pa.array(getattr(targets, side), from_pandas=True)
        columns[f"fitted_{side}"] = np.round(getattr(balanced, side), 2)
    return pa.table(columns).filter(is_listed | (columns["fitted_boardings"] + columns["fitted_alightings"] > 0))
