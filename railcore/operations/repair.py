"""Clear a timetable's conflicts with small shifts."""

from collections import Counter

import numpy as np

from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.graph import ARCS, MEMBERS, Graph, drop_arcs, empty_graph
from railcore.kernels.timetable.repair import BLOCKED, CLEAR, Mending, clear_conflicts, ease_back, fit, lift, tie_trains
from railcore.kernels.timetable.traffic import Traffic
from railcore.model.arrays import Ints, flags, ints
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InfeasibleError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import opening_stock
from railcore.operations.limits import Limits, at_event_times, event_times, traffic_of

STEPS_A_SLICE = 200
STOCKS_TRIED = 8
PATIENCE = 1000


def repaired(
    schedule: Schedule, limits: Limits, run: Run, dwell_s: Ints | None = None, patience: int = PATIENCE
) -> Schedule:
    """The schedule within its limits and these dwells, and clear of conflicts. Raises `InfeasibleError`.

    `patience` is how often a blocked train may be lifted out and put down elsewhere.
    """
    _refuse_overfull_tracks(schedule, limits)
    cleared = _cleared(schedule, schedule, limits, run, dwell_s, None, patience)
    if limits.max_fleet is None or opening_stock(cleared).sum() <= limits.max_fleet:
        return cleared
    for attempt in range(STOCKS_TRIED):
        stock = _reduced_stock(cleared, limits, np.random.default_rng([run.seed, attempt]) if attempt else None)
        try:
            return _cleared(cleared, schedule, limits, run, dwell_s, stock, patience // 4)
        except InfeasibleError as error:
            cause = error
    raise InfeasibleError(
        f"The trains cannot be moved so that {counted(limits.max_fleet, 'trainset')} run them. {cause}"
    )


def workshop(
    schedule: Schedule,
    limits: Limits,
    seed: int,
    dwell_s: Ints | None = None,
    stock: Ints | None = None,
    spare_arcs: int = 0,
) -> tuple[Graph, Traffic, Mending]:
    """What the repair kernels work on, with the schedule's times as the wished ones."""
    traffic, events = traffic_of(schedule, stock), 2 * len(schedule)
    graph = empty_graph(traffic.time_s, limits.earliest_s, limits.latest_s, 16 * events + 500_000 + spare_arcs)
    mending = Mending(
        event_times(schedule),
        *limits.gaps_s(schedule, dwell_s),
        window_s=np.empty((2, events), np.int32),
        unchecked=np.zeros(schedule.trains, bool),
        stuck=np.zeros(2, np.int32),
        random=random_state(seed),
    )
    tie_trains(graph, mending)
    return graph, traffic, mending


def _cleared(
    schedule: Schedule,
    wished: Schedule,
    limits: Limits,
    run: Run,
    dwell_s: Ints | None,
    stock: Ints | None,
    patience: int,
) -> Schedule:
    graph, traffic, mending = workshop(schedule, limits, run.seed, dwell_s, stock)
    own_arcs = int(graph.tally[ARCS])
    for train in range(schedule.trains):
        if not fit(graph, traffic, mending, train, 0):
            raise InfeasibleError(_unfit(schedule, limits, mending, train))
    mending.wish_s[:] = event_times(wished)
    blockers: Counter[int] = Counter()
    setbacks = 0
    while (status := clear_conflicts(graph, traffic, mending, True, STEPS_A_SLICE)) != CLEAR:
        run.should_stop()  # a plan that is not yet clear is no plan, so only the caller can end this early
        if run.interrupted and setbacks:
            raise InfeasibleError("The repair was stopped before it had cleared every conflict.")
        if status == BLOCKED:
            blockers.update(np.unique(schedule.train[graph.members[: graph.tally[MEMBERS]] // 2]).tolist())
            if setbacks >= patience:
                raise InfeasibleError(_blocked(at_event_times(schedule, traffic.time_s), mending.stuck, blockers))
            setbacks += 1
            lift(graph, traffic, mending, min(600 + 60 * setbacks, 86_400))
        elif graph.tally[ARCS] > len(graph.least_s) - 4 * len(schedule):
            if setbacks >= patience:
                raise InfeasibleError("The trains keep pushing one another: the line may be too full for them.")
            setbacks += patience // 8 + 1
            drop_arcs(graph, own_arcs)  # arcs only remember decisions, which can be made again
    for _ in range(3):
        ease_back(graph, traffic, mending)
    return at_event_times(schedule, traffic.time_s)


def _unfit(schedule: Schedule, limits: Limits, mending: Mending, train: int) -> str:
    events = slice(2 * schedule.first_row[train], 2 * schedule.first_row[train + 1])
    name, least_s, most_s = schedule.train_ids[train], mending.least_gap_s[events][:-1], mending.most_gap_s[events][:-1]
    if limits.pinned[train]:
        return f"Train {name} may not be changed, but breaks a rule by itself. `check` says which."
    if len(long := np.flatnonzero(least_s > most_s)):
        where = network_of(schedule.case).names[schedule.station[schedule.first_row[train] + long[0] // 2]]
        return f"Train {name} must stop at {where} for {least_s[long[0]]} s, but may for only {most_s[long[0]]} s."
    along_s = np.append(0, np.cumsum(least_s))
    earliest_s, latest_s = (limits.earliest_s[events] - along_s).max(), (limits.latest_s[events] - along_s).min()
    causes = ["the day", "its window", "its allowed shift"]
    causes += ["rules.keep_first_and_last"] * schedule.case.rules.keep_first_and_last
    return (
        f"Train {name} takes {along_s[-1] / 60:,.1f} minutes, so {listing(causes)} have it "
        f"leave no earlier than {format_clock(earliest_s)} but no later than {format_clock(latest_s)}."
    )


def _blocked(schedule: Schedule, stuck: Ints, blockers: Counter[int]) -> str:
    one, other = (schedule.train_ids[schedule.train[row]].as_py() for row in stuck)
    where = network_of(schedule.case).names[schedule.station[stuck[1]]]
    others = [
        name for train, _ in blockers.most_common() if (name := schedule.train_ids[train].as_py()) not in (one, other)
    ]
    return (
        f"Trains {one} and {other} block each other at {where} near {format_clock(schedule.departure_s[stuck[1]])}"
        + (f", hemmed in by {listing(others)}" if others else "")
        + ". No order that was tried fits their limits: widen the day or their windows, allow a larger shift, or free "
        "a fixed train."
    )


def _refuse_overfull_tracks(schedule: Schedule, limits: Limits) -> None:
    """Prove, where counting can, that a track has more trains than fit between their first and last chance."""
    rules, network = schedule.case.rules, network_of(schedule.case)
    least_s = limits.gaps_s(schedule)[0].astype(np.int64)
    along_s, first_event = np.cumsum(least_s) - least_s, 2 * schedule.origin_row
    train = np.repeat(schedule.train, 2)
    earliest_s = along_s + (limits.earliest_s - along_s)[first_event + 1][train].clip(
        (limits.earliest_s - along_s)[first_event][train]
    )
    latest_s = along_s + (limits.latest_s - along_s)[2 * schedule.final_row + 1][train]
    # Published trains may be closer than a headway, and a train may follow itself.
    counts = (schedule.track >= 0) & (schedule.published_row < 0) & (schedule.visit == 0)
    for end, headway_s in ((1, rules.departure_headway_s), (2, rules.arrival_headway_s)):
        for track in np.flatnonzero(np.bincount(schedule.track[counts]) > 1):
            row = np.flatnonzero(counts & (schedule.track == track))
            opens_s, closes_s = earliest_s[2 * row + end].min(), latest_s[2 * row + end].max()
            if 0 <= closes_s - opens_s < (len(row) - 1) * headway_s:
                raise InfeasibleError(
                    f"{len(row)} trains must run from {network.names[network.track_from[track]]} to "
                    f"{network.names[network.track_to[track]]} between {format_clock(opens_s)} and "
                    f"{format_clock(closes_s)}, but at a headway of {headway_s} s the line takes "
                    f"{(closes_s - opens_s) // headway_s + 1}. They are "
                    f"{listing(schedule.train_ids.take(schedule.train[row]).to_pylist())}. Run fewer trains, lengthen "
                    "the day or shorten the headway."
                )


def _reduced_stock(schedule: Schedule, limits: Limits, random: np.random.Generator | None) -> Ints:
    """Trainsets for each station, within the fleet: take them away one by one where trains need shift least."""
    stock, own = opening_stock(schedule), ~flags(schedule.details["extra"])
    origin, final = schedule.origin_row[own], schedule.final_row[own]

    def shift_s(station: int) -> float:
        """How late the latest trainset would be with one fewer here."""
        leaves_s = np.sort(schedule.departure_s[origin[schedule.station[origin] == station]])[stock[station] - 1 :]
        ready_s = (
            np.sort(schedule.arrival_s[final[schedule.station[final] == station]]) + schedule.case.rules.turnaround_s
        )
        if stock[station] == 0 or len(ready_s) < len(leaves_s):
            return np.inf
        return (ready_s[: len(leaves_s)] - leaves_s).max() * (1 if random is None else random.lognormal())

    while stock.sum() > (limits.max_fleet or 0):
        shifts_s = {station: shift_s(station) for station in np.flatnonzero(stock).tolist()}
        station = min(shifts_s, key=shifts_s.__getitem__)
        if shifts_s[station] == np.inf:
            names = [network_of(schedule.case).names[station] for station in shifts_s]
            raise InfeasibleError(
                f"At any times the trains need {counted(stock.sum(), 'trainset')}, since more leave {listing(names)} "
                f"than arrive there, but max_fleet is {limits.max_fleet}."
            )
        stock[station] -= 1
    return ints(stock)
