"""The memory in which one chain simulates its passengers."""

import math

import numpy as np

from railcore.kernels.design.anneal import PlanCopy
from railcore.kernels.design.plan import ServicePlan
from railcore.kernels.queueing.state import (
    BACKWARD,
    FORWARD,
    NOTE,
    PAGE_COUNTS,
    TOTALS,
    InvalidLegs,
    Pages,
    QueueDemand,
    QueueState,
)
from railcore.kernels.runtime.records import Records
from railcore.kernels.runtime.sorted_lists import FAR_S, empty_lists
from railcore.model.arrays import ints
from railcore.planners.design.slots import Slots

PAGES_A_ROW = 4  # one for each pass, before a move and after it


def copy_of(plan: ServicePlan) -> PlanCopy:
    return PlanCopy(plan.rows.copy(), plan.trains.copy(), plan.timetable.now.vehicles.copy())


def empty_simulation(demand: QueueDemand, rows: Records, slots: Slots) -> QueueState:
    """With no train placed, and only its two blank pages."""
    queues, lanes = demand.leads.shape
    vectors = np.zeros((2, 4, lanes))
    vectors[BACKWARD] = math.inf
    notes = np.zeros(2, NOTE)
    notes["oldest_s"][FORWARD] = FAR_S
    return QueueState(
        rows=rows,
        capacity=np.zeros(len(slots.trains)),
        arrivals=empty_lists(len(rows), ints(np.full(len(demand.queue), slots.most_visits))),
        boardings=empty_lists(len(rows), ints(np.full(queues, slots.most_visits))),
        pages=Pages(
            page=np.tile(np.array([BACKWARD, FORWARD], np.int32), (len(rows), 1)),
            was=np.full((len(rows), 2), -1, np.int32),
            written=np.zeros(2 * len(rows), np.int32),
            free=np.empty(0, np.int32),
            vectors=vectors,
            choice=np.zeros((2, lanes), np.int32),
            notes=notes,
            totals=np.zeros(2, TOTALS),
            counts=np.zeros(1, PAGE_COUNTS),
        ),
        invalid=InvalidLegs(heap=np.zeros((2, len(rows) + 1), np.int64), holds=np.zeros((2, len(rows)), bool)),
        work=np.zeros((5, lanes)),
        groups=np.zeros((4, len(rows))),
    )


def with_pages(state: QueueState, rows: int) -> QueueState:
    """Between moves: the same state, with pages enough for any move on a plan of so many rows.

    Pages are taken from the front and given back there, so the memory of the rest is never touched.
    """
    pages = state.pages
    had = len(pages.notes)
    needed = PAGES_A_ROW * (rows + 1)
    if had >= needed:
        return state
    count = max(needed, had * 5 // 4)
    in_use = int(pages.page.max()) + 1

    def grown(array: np.ndarray) -> np.ndarray:
        larger = np.zeros((count, *array.shape[1:]), array.dtype)
        larger[:in_use] = array[:in_use]
        return larger

    unused = np.append(np.arange(count - 1, had - 1, -1), pages.free[: pages.counts["free"][0]])
    free = np.zeros(count, np.int32)
    free[: len(unused)] = unused
    pages.counts["free"] = len(unused)
    pages = pages._replace(
        free=free, vectors=grown(pages.vectors), choice=grown(pages.choice), notes=grown(pages.notes)
    )
    return state._replace(pages=pages)
