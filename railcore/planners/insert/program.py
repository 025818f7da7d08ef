"""The retiming of a patch as an integer program.

Times are continuous: once the orders are chosen every row is a difference of two of them, so rounding all of them at
one threshold keeps a solution feasible and optimal.
"""

import numpy as np

from railcore.kernels.insert.orders import propagate
from railcore.kernels.timetable.arcs import ORDERS, Arcs
from railcore.milp import NONE, Model
from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, ints
from railcore.model.run import Run
from railcore.planners.insert.line import Answer, Patch

MOST_NODES = 5000
ROUNDING = 0.41  # far from the halves and thirds that a solver may return
# The programs are tiny, and the search for a first solution would take longer than the proof.
OPTIONS: dict[str, bool | float] = {
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}


def by_program(patch: Patch, weight: Floats, most_adjusted: int | None, run: Run) -> Answer:
    """Minimise how far each event moves, times its weight."""
    meetings, early_s, late_s = patch.meetings, patch.planned_s - patch.earliest_s, patch.latest_s - patch.planned_s
    arcs = Arcs(*map(np.concatenate, zip(patch.along, meetings.arcs)))
    need_s = arcs.least_s - (patch.planned_s[arcs.head] - patch.planned_s[arcs.tail])
    worst_s = need_s + early_s[arcs.head] + late_s[arcs.tail]  # by how much the arc can be broken
    own = len(patch.along.tail)
    option = np.repeat(np.arange(len(meetings.first_arc) - 1), np.diff(meetings.first_arc))
    unreachable = need_s > late_s[arcs.head] + early_s[arcs.tail]
    choosable, undecided = _open_options(meetings.first_arc, option, worst_s[own:] > 0, unreachable[own:])
    if (undecided & ~choosable.any(axis=1)).any():
        return Answer(None, proven=True)
    binding = (worst_s > 0) & np.append(np.ones(own, bool), choosable.ravel()[option])
    unit_s = max(int(np.gcd.reduce(np.r_[early_s, late_s, need_s[binding]])), 1)  # a minute, if all inputs are

    model, cost = Model(), weight / np.min(weight, where=weight > 0, initial=1)
    late, early = (model.variables(upper=most_s / unit_s, cost=cost) for most_s in (late_s, early_s))
    chosen = np.full(choosable.shape, NONE)
    chosen[choosable] = model.variables(int(choosable.sum()), upper=1, integer=True)
    model.put(model.rows((int(undecided.sum()), 1), lower=1, upper=1), chosen[undecided])

    switch = np.append(np.full(own, NONE), chosen.ravel()[option])[binding]
    big, head, tail = worst_s[binding] / unit_s * (switch != NONE), arcs.head[binding], arcs.tail[binding]
    model.constrain(
        *((1, late[head]), (-1, early[head]), (-1, late[tail]), (1, early[tail]), (-big, switch)),
        lower=need_s[binding] / unit_s - big,
    )
    _limit_adjusted(model, patch, ((late, late_s / unit_s), (early, early_s / unit_s)), most_adjusted)

    solution = model.solve(run, node_limit=MOST_NODES, options=OPTIONS)
    if not solution.found:
        return Answer(None, solution.status == "infeasible")
    time_s = ints(patch.planned_s + unit_s * np.floor(solution[late] - solution[early] + ROUNDING))
    return Answer(_new_trains_early(patch, time_s), solution.status == "optimal")


def _open_options(first_arc: Ints, option: Longs, breakable: Flags, unreachable: Flags) -> tuple[Flags, Flags]:
    """The options [meeting, order] that the solver chooses among, and the meetings that the limits do not settle."""
    exists = (np.diff(first_arc) > 0).reshape(-1, ORDERS)
    at_risk, impossible = (
        np.bincount(option, arcs, exists.size).reshape(-1, ORDERS) > 0 for arcs in (breakable, unreachable)
    )
    undecided = flags(~(exists & ~at_risk).any(axis=1))
    return exists & ~impossible & undecided[:, None], undecided


def _limit_adjusted(model: Model, patch: Patch, moves: tuple[tuple[Longs, Floats], ...], most: int | None) -> None:
    """(16, 17) At most so many existing trains change."""
    trains, train = np.unique(patch.train[patch.counts], return_inverse=True)
    if most is not None and len(trains) > most:
        adjusted = model.variables(len(trains), upper=1, integer=True)
        model.put(model.rows(upper=most), adjusted)
        for move, furthest in moves:
            model.constrain((1, move[patch.counts]), (-furthest[patch.counts], adjusted[train]), upper=0)


def _new_trains_early(patch: Patch, time_s: Ints) -> Ints:
    """The objective minds only when a new train arrives, so put its other events as early as the orders allow."""
    graph = patch.graph()
    propagate(graph, patch.along, patch.meetings, patch.orders(time_s), np.where(patch.is_new, patch.planned_s, time_s))
    return graph.time_s
