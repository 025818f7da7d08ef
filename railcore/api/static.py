"""`static_equilibrium`: user equilibrium on any network whose link costs rise with flow."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.api.finish import running
from railcore.model.arrays import Flags, Floats, Ints, Longs, floats, ints, positions
from railcore.model.errors import InputError, TableError, TableProblem, listing
from railcore.model.run import ProgressCallback, Run
from railcore.model.tables.conform import conform, faults
from railcore.model.tables.declare import Column, Table
from railcore.passengers.static import LinkCosts, PathSolver, Router

HUGE = 1e100

# The columns of nodes are not declared: whole numbers stay numbers, as text would take longer than a small solve.
LINKS = Table(
    "links",
    "Directed links, from one node to another.",
    (
        Column("base_cost", "number", "Cost with no flow.", most=HUGE),
        Column("capacity", "number", "The flow at which the cost has risen by `alpha`.", most=HUGE),
        Column("alpha", "number", "That rise, as a share of `base_cost`.", most=HUGE),
        Column("power", "number", "How steeply the cost rises.", most=100),
        Column("fixed_cost", "number", "Cost on top, whatever the flow.", optional=True, default=0.0, most=HUGE),
    ),
)
TRIPS = Table(
    "demand",
    "Who travels from an origin to a destination.",
    (Column("passengers", "number", "How many.", most=HUGE),),
    most_rows=500_000_000,
)


@dataclass(frozen=True, eq=False)
class StaticEquilibrium:
    """What `static_equilibrium` returns. The arrays are read-only."""

    flows: Floats  # in link order
    costs: Floats  # of each link at those flows
    pair_costs: Floats  # the least cost of each row of the demand; infinite for one with no passengers and no path
    objective: float  # Beckmann's: the sum over links of the integral of cost
    gap: float  # 1 - (demand x least cost) / (flow x cost)
    gaps: tuple[float, ...]  # at each iteration
    converged: bool  # the gap asked for was reached
    seconds: float

    def __post_init__(self) -> None:
        for array in (self.flows, self.costs, self.pair_costs):
            array.flags.writeable = False


def static_equilibrium(
    links: Any,
    demand: Any,
    *,
    gap: float = 1e-8,
    no_through: Iterable[Any] | None = None,
    max_iterations: int = 1000,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> StaticEquilibrium:
    """The flows at which no passenger can find a cheaper path.

    `links` has the columns from, to, base_cost, capacity, alpha, power and optionally fixed_cost; a link costs
    `fixed_cost + base_cost * (1 + alpha * (flow / capacity) ** power)`. `demand` has origin, destination and
    passengers. Both may be any Arrow, pandas, Polars or DuckDB table or a dict of columns. A path may start or end at
    a node in `no_through`, but not pass it.
    """
    if not isinstance(gap, int | float | np.number) or not 0 <= gap < np.inf:
        raise InputError(f"gap is {gap!r}; use a number, 0 or more, such as 1e-8.")
    if not isinstance(max_iterations, int | np.integer) or max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations!r}; use a whole number, 1 or more.")
    with running(0, threads, time_limit_s, progress) as run:
        links = conform(links, LINKS)
        demand = conform(demand, TRIPS)
        costs = _costs(links)
        passengers = floats(demand["passengers"])
        nodes = _numbered(links, demand, no_through)

        travels = nodes.rows_by_origin(passengers > 0)
        router = nodes.router(travels, passengers[travels], run)
        _refuse_stranded(demand, travels[np.isinf(router.search(costs.free))])
        flow, cost, gaps = PathSolver(router).solve(costs, gap, max_iterations, "equilibrium")
        if not np.isfinite(flow @ cost):
            raise InputError("The costs overflow at these flows. Check the capacities and powers of the links.")

        pair_costs = np.zeros(len(demand))
        pair_costs[travels] = router.trees.least
        empty = nodes.rows_by_origin(passengers == 0)
        if len(empty):
            pair_costs[empty] = nodes.router(empty, np.zeros_like(empty), run).search(cost)
        mean_cost = costs.free + (cost - costs.free) / (costs.power + 1)  # of a link, from no flow up to its own
        return StaticEquilibrium(
            flows=flow,
            costs=cost,
            pair_costs=pair_costs,
            objective=float((flow * mean_cost).sum()),
            gap=gaps[-1],
            gaps=tuple(gaps),
            converged=gaps[-1] <= gap,
            seconds=run.elapsed_s,
        )


class NumberedNodes(NamedTuple):
    """The ends of the links and of the demand's rows, as node numbers."""

    nodes: int
    tail: Ints  # [link]
    head: Ints  # [link]
    origin: Ints  # [demand row]; -1 where it is the destination too
    destination: Ints  # [demand row]

    def rows_by_origin(self, chosen: Flags) -> Longs:
        """The chosen rows of the demand that go somewhere, sorted by origin."""
        rows = np.flatnonzero((self.origin >= 0) & chosen)
        return rows[np.argsort(self.origin[rows], kind="stable")]

    def router(self, rows: Longs, passengers: Any, run: Run) -> Router:
        return Router(self.nodes, self.tail, self.head, self.origin[rows], self.destination[rows], passengers, run)


def _costs(links: pa.Table) -> LinkCosts:
    base, capacity, alpha, power, fixed = (floats(links[column.name]) for column in LINKS.columns)
    rise = base * alpha
    varies = (rise > 0) & (power > 0)
    cause = "capacity is 0 on a link whose cost depends on its flow. To close the link, leave it out."
    if problems := list(faults("links", varies & (capacity == 0), lambda _: cause)):
        raise TableError(problems)
    return LinkCosts(
        free=fixed + base + np.where(power == 0, rise, 0.0),
        rise=np.where(varies, rise, 0.0),
        capacity=np.where(varies, capacity, 1.0),
        power=np.where(varies, power, 1.0),
    )


def _numbered(links: pa.Table, demand: pa.Table, no_through: Any) -> NumberedNodes:
    """A node that bars through traffic is left from a copy of itself, which no link enters."""
    ids = [_ids(links, "links", name) for name in ("from", "to")]
    ids += [_ids(demand, "demand", name) for name in ("origin", "destination")]
    try:
        ids.append(pa.chunked_array([pa.array([] if no_through is None else list(no_through))]))
        whole = all(pa.types.is_integer(column.type) or not len(column) for column in ids)
        ids = [column.cast(pa.int64() if whole else pa.string()) for column in ids]
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Nodes are whole numbers or text, and no_through is a list of them: {error}") from error
    from_ids, to_ids, origin_ids, destination_ids, barred_ids = ids
    known = pc.unique(pa.chunked_array(from_ids.chunks + to_ids.chunks, from_ids.type))
    tail, head, origin, destination, barred = (positions(column, known) for column in ids)
    if problems := [
        *faults("demand", origin < 0, lambda row: f"origin {origin_ids[row]} is on no link."),
        *faults("demand", destination < 0, lambda row: f"destination {destination_ids[row]} is on no link."),
    ]:
        raise TableError(problems)
    if (barred < 0).any():
        unknown = [str(node) for node in barred_ids.filter(barred < 0)]
        raise InputError(f"no_through names nodes that are on no link: {listing(unknown)}.")
    leaves_from = np.arange(len(known))
    leaves_from[barred] = len(known) + np.arange(len(barred))
    return NumberedNodes(
        nodes=len(known) + len(barred),
        tail=ints(leaves_from[tail]),
        head=head,
        origin=ints(np.where(origin == destination, -1, leaves_from[origin])),
        destination=destination,
    )


def _ids(table: pa.Table, name: str, column: str) -> pa.ChunkedArray:
    if column not in table.column_names:
        raise TableError([TableProblem(name, None, f"the column {column!r} is missing.")])
    if table[column].null_count:
        raise TableError(list(faults(name, table[column].is_null(), lambda _: f"{column} is empty.")))
    return table[column]


def _refuse_stranded(demand: pa.Table, rows: Any) -> None:
    if len(rows):
        row = int(rows.min())
        cause = f"no path leads from {demand['origin'][row]} to {demand['destination'][row]}."
        raise TableError([TableProblem("demand", row, cause, len(rows))])
