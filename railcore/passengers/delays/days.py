"""Seeded days of primary delays, and how late they make each event."""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from railcore.kernels.delays.spread import (
    BLOCK_VECTORS,
    COST_S,
    EXPOSURE,
    LANES,
    DayBlock,
    Lateness,
    blame,
    spread,
    tally,
)
from railcore.kernels.runtime.lanes import BYTES, lane_array
from railcore.kernels.timetable.constraints import Constraints
from railcore.model.arrays import Floats, Ints
from railcore.model.parameters.delays import Delays
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import Exchange
from railcore.operations.constraints import passenger_dwell_s
from railcore.operations.delay_graph import spreading_of

REPORTED, SEARCHED = range(2)  # streams of days: a search never sees those that its plan is reported on
PLAN_SEED = 0  # every plan is reported on this seed's days, so that plans from several seeds can be compared
MOST_BATCH_VECTORS = 2 * BLOCK_VECTORS
MOST_BATCH_BYTES = 800_000_000
TALLY_EVENTS = 2**15  # in one task for a thread


class Batch(NamedTuple):
    """As many days as are held at once. The next batch takes its memory."""

    days: int
    lateness: Lateness
    blocks: list[DayBlock]
    alone_s: Any  # [train, day]: how late it would end with no other train about

    def late_s(self, events: Ints) -> Any:
        """[event, day]"""
        return self.lateness.late_s.reshape(-1, LANES * self.lateness.vectors)[events, : self.days]


class Days:
    """A train's delays on a day follow from its id, the seed and the stream, whatever the timetable."""

    def __init__(
        self,
        schedule: Schedule,
        constraints: Constraints,
        delays: Delays,
        run: Run,
        *,
        seed: int = PLAN_SEED,
        stream: int = REPORTED,
        exchange: Exchange | None = None,
    ) -> None:
        """Given the `exchange`, a late train cannot cut its dwell below what its passengers need."""
        self.schedule = schedule
        self.constraints = constraints
        self.delays = delays
        self.run = run
        dwell_s = None
        if exchange is not None and constraints.dwell_steps.apply:
            dwell_s = passenger_dwell_s(schedule, exchange(schedule))
        self.spreading = spreading_of(schedule, constraints, delays, dwell_s)
        self._events = 2 * len(schedule)
        self.day_key = np.random.default_rng([seed, stream]).integers(2**32, size=delays.days).astype(np.int32)
        self._held: tuple[int, Batch] | None = None  # with its first day

    def alone(self) -> "Days":
        """The same days, if no train waited for another."""
        other = copy(self)
        other.spreading = self.spreading.alone()
        other.forget()
        return other

    def batches(self) -> Iterator[Batch]:
        fitting = max(MOST_BATCH_BYTES // (BYTES * self._events), 1)
        size = LANES * min(fitting, MOST_BATCH_VECTORS)
        for first in range(0, self.delays.days, size):
            if self._held is None or self._held[0] != first:
                self.forget()
                self._held = first, self._batch(self.day_key[first : first + size])
            yield self._held[1]

    def keep_first(self, days: int) -> None:
        self.delays = self.delays.model_copy(update={"days": days})
        self.day_key = self.day_key[:days]

    def forget(self) -> None:
        """Free the memory of the last batch."""
        self._held = None

    def late_s(self, events: Ints) -> Any:
        """[event, day]"""
        return np.concatenate([batch.late_s(events) for batch in self.batches()], axis=1)

    def tally(self, batch: Batch) -> Floats:
        """[event, what] Sums over the days, as `spread.tally` names them."""
        sums = np.zeros((self._events, 4), np.float32)
        punctual_s = float(self.delays.punctual_s)

        def add_from(first: int) -> None:
            tally(batch.lateness, punctual_s, first, min(first + TALLY_EVENTS, self._events), sums)

        self.run.map(add_from, range(0, self._events, TALLY_EVENTS))
        return sums.astype(float)

    def blame(self, batch: Batch, exposure: Floats) -> tuple[Floats, Floats]:
        """Sums over the days of [event] what a second's delay costs there and to other trains, and [wait] what it cost.

        `exposure[event]` is what a second's delay costs at the event itself.
        """
        graph, waits = self.spreading.graph, self.spreading.waits

        def of_block(block: DayBlock) -> Floats:
            exposed = lane_array(block.vectors * (self._events + 1), np.float32)
            blamed = np.zeros((len(graph.arc), 2))
            blame(graph, block, batch.lateness, exposure, exposed, lane_array(block.vectors, np.float32), blamed)
            return blamed

        blamed = np.sum(self.run.map(of_block, batch.blocks), axis=0)
        by_wait = np.zeros((len(waits.tail) + 1, 2))
        by_wait[self.spreading.wait_of] = blamed  # arcs that are no wait go to the last place
        to_others = np.bincount(waits.tail, by_wait[:-1, EXPOSURE], self._events)
        return batch.days * exposure + to_others, by_wait[:-1, COST_S]

    def _batch(self, day_key: Ints) -> Batch:
        days = len(day_key)
        vectors = -(-days // LANES)
        lateness = Lateness(lane_array(vectors * (self._events + 1), np.float32, None), vectors)
        lateness.late_s[vectors * self._events :] = 0
        is_day = (np.arange(LANES * vectors) < days).astype(np.float32)
        day_key = np.pad(day_key, (0, len(is_day) - days))
        blocks = []
        for first in range(0, vectors, BLOCK_VECTORS):
            own = slice(LANES * first, LANES * (first + BLOCK_VECTORS))
            blocks.append(DayBlock(first, len(is_day[own]) // LANES, day_key[own], is_day[own], 0 * is_day[own]))

        def of_block(block: DayBlock) -> Any:
            alone_s = lane_array(block.vectors * self.schedule.trains, np.float32)
            spread(self.spreading.graph, block, lateness, alone_s)
            return alone_s.reshape(self.schedule.trains, -1)

        return Batch(days, lateness, blocks, np.concatenate(self.run.map(of_block, blocks), axis=1)[:, :days])
