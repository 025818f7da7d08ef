"""The booking model on one thread.

A *full evaluation* takes new times to the minutes of all passengers: `Evaluator.evaluate` with no crowding, checks of
its input included. Where trains have places it also finds the loads, which has a row of its own. The scalar scan is the
same method compiled with Numba, one destination and one 60 s period at a time, and is handed the sorted legs. Dijkstra
is handed its graph, and gives the costs from each event and no more.
Equilibria are solved from nothing; the three methods must agree on the function that they minimise. The peers
know one transfer time for each station, so here BART's timed transfers hold for all platforms.

Kernel rates count a *cell*, one connection (a ride from one call to the next) for eight destinations. Each kernel moves
at least 128 bytes for a cell, so it stands beside the rate at which this machine copies such an array. The scan is
nearest that limit. Booking makes two passes at each station, with some thirty vector operations a cell, and carrying
adds up four counts across the lanes.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import railcore
from benchmarks import booking_peers as peers
from benchmarks.feeds import even_changzhutan, feed
from benchmarks.measure import Row, agree, in_turns, speedup, timed
from railcore.kernels.booking.carry import carry
from railcore.kernels.booking.connections import NEVER
from railcore.kernels.booking.scan import book, scan
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Booking


def evaluation(case: railcore.Case) -> Iterator[Row]:
    schedule, demand = Schedule.of(case), spread_demand(case)[0]
    plain = case.replace(settings={"passengers.crowding_weight": 0})
    booking, periods = Booking(schedule, demand, 60), peers.by_period(demand, 60)
    by_minute, against = booking.uncrowded(schedule), "a scalar scan over 60 s periods"
    legs, times_s = peers.legs_of(schedule), (schedule.arrival_s, schedule.departure_s)
    for work, loaded in (("Evaluation with loads and parts, BART", True), ("Full evaluation, BART", False)):
        evaluate = partial(railcore.Evaluator(case if loaded else plain).evaluate, *times_s)
        works = [evaluate, partial(peers.scalar_scan, legs, *periods, loaded)]
        (_, ours), ((cost_s, loads), theirs) = in_turns(works, 100, turn_s=0.01)
        agree("Passenger-minutes", by_minute.passenger_minutes, cost_s / 60, 1e-8)
        agree("Passenger-sections", loaded * by_minute.on_board.sum(), loads.sum(), 1e-2)
        yield speedup(work, ours, against, theirs, 12 if loaded else 30)
    stepped = railcore.Evaluator(plain.replace(settings={"passengers.period_s": 60})).evaluate(*times_s)
    agree("Passenger-minutes in single precision", stepped.passenger_minutes, cost_s / 60, 1e-7)

    block, listed = booking.blocks[0], by_minute.connections
    works = [evaluate, peers.scipy_dijkstra(legs, np.unique(demand.destination))]
    (_, ours), (away_s, theirs) = in_turns(works, 9, turn_s=0.05)
    with booking.scanner.labelled(listed, block) as labels:
        leaves = np.flatnonzero(listed.boarding_s[: listed.first_boarding[-1]] < NEVER)  # not the sentinels
        waiting_s = away_s[0, len(legs.row) + legs.boarding]
        reaches = np.isfinite(waiting_s)
        agree(
            "Labels",
            (labels.waiting[leaves, 0] - listed.boarding_s[leaves])[reaches].sum(),
            waiting_s[reaches].sum(),
            1e-6,
        )
    yield speedup("Full evaluation, BART", ours, "SciPy's Dijkstra on the event graph", theirs, 200)

    cells = len(listed.connection)
    sums, counts, copy = np.zeros(2), np.zeros((cells, 4)), labels.waiting.copy()
    steps = {
        "Scanning": lambda: scan(listed, block.intervals.destination, labels),
        "Booking": lambda: book(listed, block.intervals, labels, labels.waiting, sums),
        "Carrying": lambda: carry(listed, block.intervals, labels, labels.waiting, False, by_minute.used[0], counts),
    }
    times_s = np.median(
        [[timed(step, 1, warm=False)[1].median_s for step in steps.values()] for _ in range(50)], axis=0
    )
    limit = len(copy) / timed(lambda: np.copyto(copy, labels.waiting), 50)[1].median_s / 1e6
    for name, time_s in zip(steps, times_s):
        yield Row(
            f"{name}, BART", cells / time_s / 1e6, "million cells a second", f"{limit:,.0f} million copied a second"
        )


def equilibrium(name: str, case: railcore.Case, with_lp: bool) -> Iterator[Row]:
    schedule, demand = Schedule.of(case), spread_demand(case)[0]
    booking, work = Booking(schedule, demand), f"Crowded equilibrium to 1e-4, {name}"
    works = [lambda: booking.assign(schedule, Run(threads=1)), lambda: peers.frank_wolfe(booking, schedule, 1e-4)]
    (found, ours), ((their_potential, iterations), theirs) = in_turns(works, 9, turn_s=0.1)
    potential = peers.potential(booking, schedule, found.spent_s.sum(), found.on_board)
    agree("The potential", potential, their_potential, 1e-4)
    yield speedup(
        work, ours, "Frank-Wolfe on the same scan", theirs, 10, iterations=len(found.gaps), theirs_made=iterations
    )
    if with_lp:
        their_potential, theirs = timed(peers.linear_program(booking, schedule, demand), 1, warm=False)
        agree("The potential", potential, their_potential, 1e-4)
        yield speedup(work, ours, "a piecewise-linear LP in HiGHS", theirs, 50)


def run(full: bool) -> Iterator[Row]:
    yield from equilibrium("changzhutan's even timetable", even_changzhutan(), True)
    if (bart := feed("bart-2016")) is not None:
        bart = bart.replace(transfer_rules=bart.transfer_rules.drop_columns(["from_platform", "to_platform"]))
        yield from evaluation(bart)
        yield from equilibrium("BART at 1,400 places", bart.replace(settings={"import.capacity": 1400}), False)
