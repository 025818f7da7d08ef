"""The retiming of a subproblem as an integer program.

Times are continuous, but for calls that must be on a step: once those and the orders are chosen every row is a
difference of two times, so rounding all of them at one threshold keeps a solution feasible and optimal.
"""

import numpy as np

from railcore.milp import NONE, Model
from railcore.model.arrays import Flags, Floats, Ints, Longs, flags, ints
from railcore.model.run import Run
from railcore.planners.insert.subproblem import Subproblem, SubproblemSolution

MOST_NODES = 5000
ROUNDING_OFFSET = 0.41  # far from the halves and thirds that a solver may return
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


def by_program(subproblem: Subproblem, weight: Floats, most_adjusted: int | None, run: Run) -> SubproblemSolution:
    """Minimise how far each event moves, times its weight."""
    planned_s = subproblem.planned_s
    most_early_s = planned_s - subproblem.earliest_s
    most_late_s = subproblem.latest_s - planned_s

    # [arc] The fixed arcs, and then those of the meetings.
    fixed_arcs, meeting_arcs = subproblem.fixed_arcs, subproblem.meetings.arcs
    tail = np.append(fixed_arcs.tail, meeting_arcs.tail)
    head = np.append(fixed_arcs.head, meeting_arcs.head)
    least_s = np.append(fixed_arcs.least_s, meeting_arcs.least_s)
    of_meeting = np.arange(len(tail)) >= len(fixed_arcs.tail)
    shortfall_s = least_s - (planned_s[head] - planned_s[tail])  # as planned
    worst_shortfall_s = shortfall_s + most_early_s[head] + most_late_s[tail]
    breakable = worst_shortfall_s > 0
    unreachable = shortfall_s > most_late_s[head] + most_early_s[tail]

    option = subproblem.arc_options()
    meeting = subproblem.option_meetings()
    choosable, undecided = _open_options(subproblem, breakable[of_meeting], unreachable[of_meeting])
    if (undecided & (np.bincount(meeting, choosable, len(undecided)) == 0)).any():
        return SubproblemSolution(None, proven=True)
    binding = breakable.copy()
    binding[of_meeting] &= choosable[option]
    steps = subproblem.steps
    to_next_step_s = steps.step_s - steps.planned_s % steps.step_s
    whole_steps_s = np.full_like(to_next_step_s, steps.step_s)
    inputs_s = np.concatenate([most_early_s, most_late_s, shortfall_s[binding], to_next_step_s, whole_steps_s])
    unit_s = max(int(np.gcd.reduce(inputs_s)), 1)  # a minute, if all inputs are whole minutes

    model = Model()
    cost = weight / np.min(weight, where=weight > 0, initial=1)
    most_late, most_early = most_late_s / unit_s, most_early_s / unit_s
    late = model.variables(upper=most_late, cost=cost)
    early = model.variables(upper=most_early, cost=cost)
    chosen = np.full(choosable.shape, NONE)  # [option]
    chosen[choosable] = model.variables(int(choosable.sum()), upper=1, integer=True)
    one_order_each = np.full(len(undecided), NONE)  # [meeting]
    one_order_each[undecided] = model.rows(int(undecided.sum()), lower=1, upper=1)
    model.put(one_order_each[meeting[choosable]], chosen[choosable])

    # An arc of a meeting holds if its option is chosen. A fixed arc always holds.
    switch = np.full(len(tail), NONE)
    switch[of_meeting] = chosen[option]
    big_m = np.where(switch != NONE, worst_shortfall_s / unit_s, 0)[binding]
    model.constrain(
        (1, late[head[binding]]),
        (-1, early[head[binding]]),
        (-1, late[tail[binding]]),
        (1, early[tail[binding]]),
        (-big_m, switch[binding]),
        lower=shortfall_s[binding] / unit_s - big_m,
    )
    _keep_steps(model, subproblem, late, early, unit_s)
    if most_adjusted is not None:
        _limit_adjusted(model, subproblem, most_adjusted, shifts=[(late, most_late), (early, most_early)])

    solution = model.solve(run, node_limit=MOST_NODES, options=OPTIONS)
    if not solution.found:
        return SubproblemSolution(None, proven=solution.status == "infeasible")
    shift_s = unit_s * np.floor(solution[late] - solution[early] + ROUNDING_OFFSET)
    time_s = _with_new_trains_early(subproblem, ints(planned_s + shift_s))
    return SubproblemSolution(time_s, proven=solution.status == "optimal")


def _open_options(subproblem: Subproblem, breakable: Flags, unreachable: Flags) -> tuple[Flags, Flags]:
    """The options that the solver chooses among, and the meetings that the limits do not settle.

    The arrays given are [arc of the meetings]. Some times within the limits break a `breakable` arc, and all of them
    break an `unreachable` one.
    """
    option, meeting = subproblem.arc_options(), subproblem.option_meetings()
    exists = np.diff(subproblem.meetings.first_arc) > 0

    def has_any(arcs: Flags) -> Flags:
        return np.bincount(option, arcs, len(exists)) > 0

    always_holds = exists & ~has_any(breakable)
    undecided = flags(np.bincount(meeting, always_holds, len(subproblem.meetings.rule)) == 0)
    choosable = exists & ~has_any(unreachable) & undecided[meeting]
    return choosable, undecided


def _keep_steps(model: Model, subproblem: Subproblem, late: Longs, early: Longs, unit_s: int) -> None:
    """A call moves by whole steps. One that was planned off the step stays, or counts them from the step before."""
    step_s, event, planned_s = subproblem.steps
    if not len(event):
        return
    past_step_s = planned_s % step_s
    fewest = (subproblem.earliest_s[event] - planned_s + past_step_s) // step_s
    most = (subproblem.latest_s[event] - planned_s + past_step_s) // step_s
    steps = model.variables(lower=fewest, upper=most, integer=True)
    is_off = past_step_s > 0
    moves = np.full(len(event), NONE)
    moves[is_off] = model.variables(int(is_off.sum()), upper=1, integer=True)
    shift = (1, late[event]), (-1, early[event])
    model.constrain(*shift, (-step_s / unit_s, steps), (past_step_s / unit_s, moves), lower=0, upper=0)
    model.constrain((1, steps[is_off]), (-most[is_off], moves[is_off]), upper=0)
    model.constrain((1, steps[is_off]), (-fewest[is_off], moves[is_off]), lower=0)


def _limit_adjusted(
    model: Model, subproblem: Subproblem, most_adjusted: int, shifts: list[tuple[Longs, Floats]]
) -> None:
    """(16, 17) At most so many existing trains change. Each shift is columns [event] and their upper bounds."""
    counts = subproblem.counts_as_shift
    trains, train = np.unique(subproblem.train[counts], return_inverse=True)
    if len(trains) <= most_adjusted:
        return
    adjusted = model.variables(len(trains), upper=1, integer=True)
    model.put(model.rows(upper=most_adjusted), adjusted)
    for shift, most_shift in shifts:
        model.constrain((1, shift[counts]), (-most_shift[counts], adjusted[train]), upper=0)


def _with_new_trains_early(subproblem: Subproblem, time_s: Ints) -> Ints:
    """The objective minds only when a new train arrives, so put its other events as early as the orders allow."""
    graph = subproblem.graph()
    # Nor does it mind the times before an existing train starts and after it ends.
    release_s = np.where(subproblem.counts_as_shift, time_s, np.minimum(subproblem.planned_s, time_s))
    subproblem.propagate(graph, subproblem.orders(time_s), release_s)
    return graph.time_s
