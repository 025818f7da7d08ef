"""What each change to the given timetable is worth, and taking back those that are worth least."""

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from railcore.kernels.timetable.editable import EditableTimetable
from railcore.model.arrays import Floats
from railcore.model.schedule import Schedule
from railcore.operations.changes import altered, count_changes
from railcore.operations.events import at_event_times
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, Pricing, RoundStart

NOTHING_S = 0.5  # passenger-seconds: a change that is worth no more than this gains nothing
ANY_COST_S = 1e30
MOST_PASSES = 4


@dataclass(frozen=True)
class ChangeReview:
    """A plan whose trains can be put back as they were given, one group at a time."""

    annealer: Annealer
    timetable: EditableTimetable
    pricing: Pricing
    pricer: Any

    @property
    def plan(self) -> Schedule:
        return at_event_times(self.annealer.given, self.timetable.now.time_s, self.timetable.now.stops)

    def pruned(self, most_changes: int) -> float | None:
        """Put back what is worth least for each change, until so many are left. Returns that worth for the last.

        None if too many cannot be put back.
        """
        too_many = count_changes(self.plan, self.annealer.given) - most_changes
        queue = [(-math.inf, group) for group in self._altered_groups()]
        last_s = 0.0
        while too_many > 0:
            if not queue or self.annealer.run.interrupted:
                return None
            _, group = heapq.heappop(queue)
            cost_s, fewer = self.put_back(group, -math.inf)
            if not fewer or cost_s == math.inf:
                continue
            if queue and cost_s / fewer > queue[0][0]:
                heapq.heappush(queue, (cost_s / fewer, group))
                continue
            self.put_back(group, ANY_COST_S)
            too_many -= fewer
            last_s = cost_s / fewer
        return last_s

    def settled(self, least_s: float) -> Floats:
        """Put back each group whose worth is from `least_s` to nothing, if that costs nothing.

        Returns [train] what passengers would lose if its group alone went back, or NaN if that is too much to price.
        """
        run = self.annealer.run
        worth_s = np.full(self.annealer.given.trains, np.nan)
        for number in range(MOST_PASSES):
            has_put_back = False
            for group in self._altered_groups():
                if run.should_stop() and (run.interrupted or number > 0):  # the search left time for one pass
                    break
                worth_s[group], _ = self.put_back(group, -math.inf, alone=True)
                if least_s <= worth_s[group] <= NOTHING_S:
                    has_put_back |= self.put_back(group, NOTHING_S)[0] <= NOTHING_S
            if not has_put_back:
                break
        return np.where(np.isfinite(worth_s), worth_s, np.nan)[self.annealer.constraints.ties.group]

    def _altered_groups(self) -> list[int]:
        group = self.annealer.constraints.ties.group
        return np.unique(group[altered(self.plan, self.annealer.given)]).tolist()

    def put_back(self, group: int, allowed_s: float, *, alone: bool = False) -> tuple[float, int]:
        return self.pricing.put_back(self.timetable, self.pricer, self.annealer.alterations, group, alone, allowed_s)


@contextmanager
def reviewing(
    annealer: Annealer, begin: RoundStart, settings: AnnealSettings, pricing: Pricing
) -> Iterator[ChangeReview]:
    timetable = annealer.editable(begin.uncrowded.schedule, settings.number, may_go_back=True)
    with pricing.pricer(*annealer.passengers(begin, settings)) as pricer:
        yield ChangeReview(annealer, timetable, pricing, pricer)
