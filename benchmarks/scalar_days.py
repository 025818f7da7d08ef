"""The simulation as a compiled loop over the days, one at a time: the baseline for the one that has days as lanes.

It has the same graph, the same random numbers and the same journeys, which are found once and not for each day.
Passengers who leave their first train at the same place, for the same destination, are followed together.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from railcore.kernels.booking.connections import NEVER
from railcore.kernels.booking.scan import book
from railcore.kernels.delays.journeys import ARRIVAL, EXIT, Plans, read_plans
from railcore.kernels.runtime.lanes import lane_array
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.simulation import Booked
from railcore.passengers.delays.travel import changes_of


class Journeys(NamedTuple):
    """Of all destinations. The first three run over [block, boarding, ...]."""

    waiting: np.ndarray
    lets_pass: np.ndarray
    boarded: np.ndarray
    destination: np.ndarray  # [block, lane]
    direct: np.ndarray  # [block, leg, lane]: who leaves their first train there


def delay_by_day_s(days: Days, booked: Booked) -> np.ndarray:
    booking, planned = booked
    listed, change = planned.connections, changes_of(planned)
    boardings = int(listed.first_boarding[-1]) + 2
    parts = []
    for block in booking.blocks:
        plans = Plans(*(lane_array(rows, np.float64) for rows in (boardings, 2 * boardings, 2 * days.schedule.trains)))
        with booking.scanner.labelled(listed, block) as labels:
            book(listed, block.intervals, labels, plans.starting, np.zeros(2))
            read_plans(listed, change, block.intervals.destination, labels, plans)
            choices = labels.waiting.copy(), labels.lets_pass.copy()
        parts.append((*choices, plans.boarded, block.intervals.destination[0], _direct(plans, len(change))))
    journeys = Journeys(*map(np.array, zip(*parts)))
    starts = np.argwhere(journeys.direct > 0)
    graph = days.spreading.graph
    stranded_s = float(booking.parameters.unserved_penalty_s)
    return _days(graph, days.day_key, listed, change, journeys, starts, journeys.direct[*starts.T], stranded_s)


@njit(cache=True)
def _direct(plans, legs):
    direct = np.zeros((legs, plans.starting.shape[1]))
    for boarding in range(len(plans.starting)):
        for lane in range(plans.starting.shape[1]):
            direct[int(plans.boarded[2 * boarding + EXIT, lane]), lane] += plans.starting[boarding, lane]
    return direct


@njit(cache=True)
def _days(graph, day_key, listed, change, journeys, starts, passengers, stranded_s):
    head, first_arc, arcs = graph
    connection, rows, boarding_s, boarded = listed.connection, listed.rows, listed.boarding_s, listed.boarded
    waiting, lets_pass, plan, destination, _ = journeys
    late_s = np.zeros(len(head) + 1, np.float32)
    delay_s = np.zeros(len(day_key))
    cursor = np.empty((change["leg"] - change["first_change"]).max() + 1, np.int64)
    for day in range(len(day_key)):
        for turn in range(len(head)):
            worst_s = np.float32(0)
            for index in range(first_arc[turn], first_arc[turn + 1]):
                arc = arcs[index]
                passed_s = late_s[arc.tail] - arc.slack_s
                if arc.mean_s > 0:
                    passed_s += _exponential(arc.key ^ day_key[day]) * arc.mean_s
                worst_s = max(worst_s, min(passed_s, arc.most_s))
            late_s[head[turn]] = worst_s

        for start in range(len(starts)):
            block, leg, lane = starts[start, 0], starts[start, 1], starts[start, 2]
            lost_s = 0.0
            while leg >= 0 and connection[leg].end_station != destination[block, lane]:
                first = change[leg].first_change
                for index in range(first, leg + 1):
                    cursor[index - first] = connection[index].transfer
                due_s = -1.0
                while True:
                    best, best_s = -1, NEVER / 2
                    for index in range(first, leg + 1):
                        label = waiting[block, cursor[index - first], lane] + connection[index].change_s
                        if label < best_s:
                            best, best_s = index, label
                    if best < 0:
                        lost_s += stranded_s
                        leg = -1
                        break
                    boarding = cursor[best - first]
                    while lets_pass[block, boarding] >> lane & 1:
                        boarding += 1
                    arrival_s = plan[block, 2 * boarding + ARRIVAL, lane]
                    due_s = arrival_s if due_s < 0 else due_s
                    slack_s = np.float32(boarding_s[boarding] - change[best].ready_s)
                    if late_s[2 * rows[boarded[boarding]].row + 1] >= late_s[2 * rows[leg].end_row] - slack_s:
                        lost_s += arrival_s - due_s
                        leg = int(plan[block, 2 * boarding + EXIT, lane])
                        break
                    for other in range(leg + 1 - first):
                        while boarding_s[cursor[other]] < boarding_s[boarding]:
                            cursor[other] += 1
                    cursor[best - first] = boarding + 1
            delay_s[day] += passengers[start] * (lost_s + (late_s[2 * rows[leg].end_row] if leg >= 0 else 0.0))
    return delay_s


@njit(cache=True)
def _exponential(bits):
    bits &= 0xFFFFFFFF
    bits = ((bits ^ (bits >> 16)) * 0x85EBCA6B) & 0xFFFFFFFF
    bits = ((bits ^ (bits >> 13)) * 0xC2B2AE35) & 0xFFFFFFFF
    return np.float32(-np.log((((bits ^ (bits >> 16)) >> 8) + 1) / 2**24))
