"""A timetable's days of delay, summed up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.kernels.delays.journeys import MISS
from railcore.kernels.delays.spread import LATE_S, UNPUNCTUAL
from railcore.kernels.runtime.records import Records
from railcore.model.arrays import Flags, Floats, floats, pair_keys, split_pair_keys
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import Assignment, Booking
from railcore.passengers.delays.days import Days
from railcore.passengers.delays.travel import travelled


class Booked(NamedTuple):
    """Passengers on their best journeys by the timetable, with no crowding and with those who change counted."""

    booking: Booking
    planned: Assignment


@dataclass(frozen=True, eq=False)
class Simulation:
    """What is not by day is a mean over the days."""

    days: Days
    booked: Booked | None
    tally: Floats  # [event, what], as `spread.tally` names them
    knock_on_s: Floats  # [train]: how much later it ends than it would with no other train about
    delay_s: Floats  # [day]: what the passengers arrive later than they were due, with the charge for the stranded
    miss: Records  # sums over the days. A connection may have several entries
    exposure: Floats  # [event]: what a second's delay costs, there and to other trains. Empty unless it was traced
    wait_cost_s: Floats  # [wait]. The same

    @property
    def delay_minutes(self) -> float:
        return float(self.delay_s.mean()) / 60

    @property
    def mean_delay_s(self) -> float:
        return self._mean_at_stops(LATE_S)

    def _mean_at_stops(self, what: int) -> float:
        arrival = 2 * np.flatnonzero(counts_for_punctuality(self.days.schedule))
        return float(self.tally[arrival, what].sum() / max(len(arrival), 1))

    @cached_property
    def missed_connections(self) -> Records:
        """Each once, with means over the days."""
        keys, connection = np.unique(pair_keys(self.miss["arriving"], self.miss["leaving"]), return_inverse=True)
        missed = np.empty(len(keys), MISS)
        missed["arriving"], missed["leaving"] = split_pair_keys(keys)
        for name in ("passengers", "stranded", "lost_s"):
            missed[name] = np.bincount(connection, self.miss[name]) / self.days.delays.days
        return missed

    def figures(self) -> dict[str, float | None]:
        """Those of the passengers are None if there are none."""
        schedule = self.days.schedule
        days = self.days.delays.days
        of_trains = {
            "days": days,
            "punctuality_percent": 100 - 100 * self._mean_at_stops(UNPUNCTUAL),
            "mean_delay_s": self.mean_delay_s,
            "knock_on_minutes": self.knock_on_s[~schedule.bus].sum() / 60,
        }
        on_time = 0.0 if self.booked is None else self.booked.planned.passenger_minutes
        of_passengers = {
            "expected_minutes": on_time + self.delay_minutes,
            "expected_minutes_error": standard_error(self.delay_s / 60),
            "delay_minutes": self.delay_minutes,
            "missed_connections": self.miss["passengers"].sum(dtype=float) / days,
            "stranded": self.miss["stranded"].sum(dtype=float) / days,
        }
        return {**(of_passengers if self.booked else dict.fromkeys(of_passengers)), **of_trains}


class Judged(NamedTuple):
    """A timetable's passengers, on time and under delay."""

    on_time: Assignment
    delayed: Simulation

    @property
    def objective(self) -> float:
        """Delay counts only if the case sets it."""
        are_set = self.on_time.schedule.case.parameters.delays.are_set
        return self.on_time.objective + self.delayed.delay_minutes * are_set


def counts_for_punctuality(schedule: Schedule) -> Flags:
    """[row] A train arrives there at a stop."""
    return schedule.stops & (np.roll(schedule.track, 1) >= 0) & ~schedule.on_bus


def standard_error(by_day: Floats) -> float:
    """Of the mean. It is NaN for a single day."""
    return float(by_day.std(ddof=1) / np.sqrt(len(by_day))) if len(by_day) > 1 else np.nan


def simulated(days: Days, booked: Booked | None, *, traced: bool = False, patient: bool = True) -> Simulation:
    """If it is `traced`, the cost of delay is followed back to its causes.

    Unless `patient`, it reports its progress, and keeps the days that are done when the run should stop.
    """
    schedule = days.schedule
    events = 2 * len(schedule)
    tally = np.zeros((events, 4))
    knock_on_s = np.zeros(schedule.trains)
    exposure, wait_cost_s = np.zeros(events * traced), np.zeros(len(days.spreading.waits.tail) * traced)
    delay_s, miss = [], []
    for batch in days.batches():
        sums = days.tally(batch)
        tally += sums
        knock_on_s += (batch.late_s(2 * schedule.final_row) - batch.alone_s).sum(axis=1, dtype=float)
        more_s, missed = (
            (np.zeros(batch.days), np.empty(0, MISS)) if booked is None else travelled(*booked, batch, days.run)
        )
        delay_s.append(more_s)
        miss.append(missed)
        if traced:
            in_all, cost_s = days.blame(batch, _direct_exposure(schedule, booked, missed, sums[:, LATE_S]))
            exposure += in_all
            wait_cost_s += cost_s
        if not patient:
            done = sum(map(len, delay_s))
            days.run.report("simulating", done / days.delays.days)
            if days.run.should_stop():
                days.keep_first(done)
                break
    count = days.delays.days
    return Simulation(
        days=days,
        booked=booked,
        tally=tally / count,
        knock_on_s=knock_on_s / count,
        delay_s=np.concatenate(delay_s),
        miss=np.concatenate(miss),
        exposure=exposure / count,
        wait_cost_s=wait_cost_s / count,
    )


def _direct_exposure(schedule: Schedule, booked: Booked | None, miss: Records, late_s: Floats) -> Floats:
    """[event] What each second of its delay costs, given the sums of its delays and the misses over the same days.

    It is those who end their journey there, and what missed connections cost for each second that it is late. With no
    passengers, each train counts as one at its end.
    """
    exposure = np.zeros(2 * len(schedule))
    if booked is None:
        exposure[2 * schedule.final_row] = 1
        return exposure
    lost_s = floats(np.bincount(2 * miss["arriving"], miss["lost_s"], len(exposure)))
    np.divide(lost_s, late_s, out=exposure, where=late_s > 0)
    exposure[::2] += booked.planned.alighting - booked.planned.changing
    return np.maximum(exposure, 0)
