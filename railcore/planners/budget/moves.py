"""The changes that the search tries. Each gives some lines other departures over a period of the day."""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from random import Random
from typing import NamedTuple

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.demand import HOUR_S
from railcore.planners.budget.intervals import FEWEST_GAPS, SHORTEST_BREAK_S, Period, new_periods, periods_of
from railcore.planners.budget.problem import IDLE, BudgetProblem

WITHDRAWN = 0  # the interval of a period with no trains
AS_AT_THE_START = 1  # stands for the interval of the trains that a line had
LEAST_SEAM = 0.7  # of the shorter interval: how near a period's trains may come to those on either side
MOST_SHIFT_S = 1800
MOST_SHIFTS = 40  # that are tried for one period
RETURN_TRIES = 8
SHIFT_ODDS, TOGETHER_ODDS, RELIEF_ODDS, RESTORE_ODDS = 0.03, 0.06, 0.4, 0.08
FULLNESS_FLOOR = 0.1  # of the mean load, so that every train is tried
KM_EPSILON = 1e-9


class Change(NamedTuple):
    """A line's trains at `going_s` give way to trains at `departure_s`. Those may be shifted alike, to find room."""

    line: int
    going_s: list[int]
    departure_s: list[int]
    shift_s: tuple[int, int] = (0, 0)  # the least and the most

    @property
    def more_trains(self) -> int:
        return len(self.departure_s) - len(self.going_s)

    def shifts_s(self, grain_s: int) -> Ints:
        """Those to try, nearest first."""
        least_s, most_s = self.shift_s
        grain_s *= max(1, (most_s - least_s) // (grain_s * MOST_SHIFTS))
        shifts_s = range(-(-least_s // grain_s) * grain_s, most_s + 1, grain_s)
        return ints(sorted(shifts_s, key=abs))

    def undone(self) -> "Change":
        return Change(self.line, self.departure_s, self.going_s)


class Timetabled(NamedTuple):
    """A line's trains as they run now, by departure."""

    trains: list[int]
    departure_s: list[int]
    periods: list[Period]

    @staticmethod
    def of(trains: Ints, plan: Ints) -> "Timetabled":
        running = trains[plan[trains] != IDLE]
        running = running[plan[running].argsort(kind="stable")]
        return Timetabled(running.tolist(), plan[running].tolist(), periods_of(plan[running]))

    def trains_at(self, departure_s: list[int]) -> list[int]:
        """Of departures that follow one another."""
        first = bisect_left(self.departure_s, departure_s[0]) if departure_s else 0
        return self.trains[first : first + len(departure_s)]

    def allows(self, change: Change) -> bool:
        """Whether the trains that it takes out are all that run in its hours."""
        times_s = change.going_s + change.departure_s
        first = bisect_left(self.departure_s, min(times_s))
        return self.departure_s[first : bisect_right(self.departure_s, max(times_s))] == change.going_s

    def period_at(self, time_s: float) -> Period | None:
        gap = bisect_right(self.departure_s, time_s) - 1
        return next((each for each in self.periods if each.first <= gap < each.last), None)


class Moves:
    """Proposes changes to `lines`, which the search keeps up to date."""

    def __init__(self, problem: BudgetProblem, lines: list[Timetabled], random: Random) -> None:
        self.problem = problem
        self.lines = lines
        self.random = random
        self.step_s = problem.schedule.case.rules.step_s
        self.held = problem.held.tolist()

    def aim(self, plan: Ints, load: Floats) -> None:
        """Cuts are tried about trains with many empty km, and additions about those with many passenger-km."""
        self.plan = plan
        runs = plan != IDLE
        km = (self.problem.km + KM_EPSILON) * runs * (self.problem.line >= 0)
        fullness = FULLNESS_FLOOR + load / max(load[runs].mean(), KM_EPSILON)
        self._for_more = (km * fullness).cumsum()
        self._for_cuts = (km / fullness * ~self.problem.held).cumsum()

    def propose(self, cutting: bool) -> list[Change]:
        """Nothing comes back if the move makes no sense."""
        random = self.random
        odds = self._for_cuts if cutting and self._for_cuts[-1] else self._for_more
        train = int(odds.searchsorted(random.random() * odds[-1], side="right"))
        line = int(self.problem.line[train])
        from_s, to_s = self._span_about(line, int(self.plan[train]))
        kind = random.random()
        if kind < SHIFT_ODDS:
            return self._shift(line, from_s, to_s)
        if kind > 1 - RESTORE_ODDS:
            other = random.choice(self.problem.sharing[line])
            return self._respace_both_ways(other, from_s - HOUR_S, to_s + HOUR_S, AS_AT_THE_START)
        if not cutting and kind > 1 - RELIEF_ODDS:
            return self._relieve(line, from_s, to_s)
        interval_s = self._other_interval_s(line, from_s, to_s, cutting)
        period = self.lines[line].period_at((from_s + to_s) / 2)
        if period and period.is_regular and interval_s != period.interval_s:  # or it would be a hole in that
            lacking_s = max((FEWEST_GAPS * interval_s or SHORTEST_BREAK_S) - (to_s - from_s), 0)
            from_s, to_s = random.choice(((from_s - lacking_s, to_s), (from_s, to_s + lacking_s), (from_s, to_s)))
        if kind < SHIFT_ODDS + TOGETHER_ODDS and interval_s != WITHDRAWN:
            return self._respace_together(line, from_s, to_s, interval_s)
        return self._respace_both_ways(line, from_s, to_s, interval_s)

    def _span_about(self, line: int, time_s: int) -> tuple[int, int]:
        """The whole period of a train, its start or its end, or any hours."""
        random = self.random
        now = self.lines[line]
        period = now.period_at(time_s)
        length_s = int(HOUR_S * random.choice((0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 24)) * random.uniform(0.8, 1.2))
        if period is None or not period.is_regular:
            length_s *= random.random() < 0.5
        elif (kind := random.random()) < 0.65:
            first_s, last_s = now.departure_s[period.first] + random.randint(0, 1), now.departure_s[period.last]
            last_s -= random.randint(0, 1)
            if kind < 0.15:
                return first_s, last_s
            length_s = min(length_s + period.interval_s, last_s - first_s)
            return (first_s, first_s + length_s) if kind < 0.4 else (last_s - length_s, last_s)
        from_s = time_s - int(length_s * random.random())
        return from_s, from_s + length_s

    def _other_interval_s(self, line: int, from_s: int, to_s: int, cutting: bool) -> int:
        """That of the period before or after, one a little longer or shorter than now, twice or half that, or none."""
        random = self.random
        now = self.lines[line]
        intervals_s = self.problem.facts[line].intervals_s
        period = now.period_at((from_s + to_s) / 2)
        if cutting and random.random() < (0.2 if period and period.is_regular else 0.7):
            return WITHDRAWN
        interval_s = period.interval_s if period else HOUR_S
        kind = random.random()
        if kind < 0.25:
            beside = now.period_at(random.choice((from_s - 1.5 * interval_s, to_s + 1.5 * interval_s)))
            if beside and beside.interval_s in intervals_s:
                return beside.interval_s
        if kind > (0.5 if cutting else 0.7):
            rung = bisect_left(intervals_s, 2 * interval_s if cutting else interval_s // 2)
        elif cutting:
            rung = bisect_right(intervals_s, interval_s) + random.choice((0, 0, 1, 2))
        else:
            rung = bisect_left(intervals_s, interval_s) - random.choice((0, 1, 1, 1, 2, 3))
        return intervals_s[min(max(rung, 0), len(intervals_s) - 1)]

    def _relieve(self, line: int, from_s: int, to_s: int) -> list[Change]:
        """Another line on its track runs between this one's trains, as often as they do or half as often."""
        random = self.random
        other = random.choice(self.problem.sharing[line])
        period = self.lines[line].period_at((from_s + to_s) / 2)
        intervals_s = self.problem.facts[other].intervals_s
        interval_s = (period.interval_s if period else HOUR_S) * random.choice((1, 1, 2))
        interval_s = intervals_s[min(bisect_left(intervals_s, interval_s), len(intervals_s) - 1)]
        later_s = self._later_s(line, other) + random.randint(-interval_s // 2, interval_s // 2)
        return self._respace_both_ways(other, from_s + later_s, to_s + later_s, interval_s)

    def _later_s(self, line: int, other: int) -> int:
        """How much later another line's train must leave, to be on their common track at the same time."""
        ours, theirs = self.problem.facts[line].track_s, self.problem.facts[other].track_s
        return next(after_s - theirs[track] for track, after_s in ours.items() if track in theirs)

    def _respace_together(self, line: int, from_s: int, to_s: int, interval_s: int) -> list[Change]:
        """Lines that interleave on one track have room only at a common interval, so they change as one."""
        period = self.lines[line].period_at((from_s + to_s) / 2)
        if period is None or not period.is_regular:
            return []
        changes: list[Change] = []
        for other in self.problem.sharing[line]:
            later_s = self._later_s(line, other)
            theirs = self.lines[other].period_at((from_s + to_s) / 2 + later_s)
            if theirs and theirs.is_regular and theirs.interval_s == period.interval_s:
                more = self._respace_both_ways(other, from_s + later_s, to_s + later_s, interval_s)
                if {each.line for each in more}.isdisjoint(each.line for each in changes):
                    changes += more
        return changes

    def _respace_both_ways(self, line: int, from_s: int, to_s: int, interval_s: int) -> list[Change]:
        """With as many more trains, or fewer, on a line that brings the trainsets back."""
        random = self.random
        out = self._respace(line, from_s, to_s, interval_s)
        if out is None or not self._looks_even(out):
            return []
        facts = self.problem.facts
        returns = [other for other in self.problem.returns[line] if other != line]
        if not returns or random.random() < (0.02 if out.more_trains else 0.5):
            return [out]
        weights = [self._likeness(line, other) for other in returns]
        first_s, last_s = (out.departure_s[0], out.departure_s[-1]) if out.departure_s else (from_s, to_s)
        leeway_s = HOUR_S if interval_s == AS_AT_THE_START else interval_s
        for attempt in range(RETURN_TRIES):
            other = random.choices(returns, weights)[0]
            spare_s = random.randint(0, leeway_s)
            later_s = random.choice((facts[line].run_s + spare_s, -facts[other].run_s - spare_s, *[0] * (attempt > 3)))
            if interval_s == WITHDRAWN:
                back = self._withdraw(other, first_s + later_s, -out.more_trains)
            else:
                wider_s = random.randint(-leeway_s, leeway_s) if attempt else 0
                back = self._respace(other, first_s + later_s, last_s + later_s + wider_s, interval_s)
            if back is not None and back.more_trains == out.more_trains and self._looks_even(back):
                return random.sample([out, back], 2)
        return []

    def _looks_even(self, change: Change) -> bool:
        """Before the trains are placed, and perhaps shifted."""
        departure_s = sorted(
            [*set(self.lines[change.line].departure_s).difference(change.going_s), *change.departure_s]
        )
        own_gaps = self.problem.facts[change.line].own_gaps
        return new_periods(departure_s, periods_of(ints(departure_s)), own_gaps) < math.inf

    def _likeness(self, line: int, other: int) -> int:
        """The odds that another line is the one to bring this one's trainsets back."""
        is_of_the_route = self.problem.facts[other].route == self.problem.facts[line].route
        return (len(self.lines[other].trains) + 1) * (5 if is_of_the_route else 1)

    def _free_trains(self, line: int, from_s: int, to_s: int) -> tuple[int, int]:
        """The first and the end of the most trains in these hours that no held train parts."""
        now = self.lines[line]
        first, end = bisect_left(now.departure_s, from_s), bisect_right(now.departure_s, to_s)
        cuts = [first - 1, *(index for index in range(first, end) if self.held[now.trains[index]]), max(first, end)]
        before, after = max(pairwise(cuts), key=lambda pair: pair[1] - pair[0])
        return before + 1, after

    def _withdraw(self, line: int, from_s: int, count: int) -> Change | None:
        now = self.lines[line]
        first = bisect_left(now.departure_s, from_s) - self.random.randint(0, 1)
        first = max(min(first, len(now.trains) - count), 0)
        trains = now.trains[first : first + count]
        if len(trains) < count or any(self.held[train] for train in trains):
            return None
        return Change(line, now.departure_s[first : first + count], [])

    def _respace(self, line: int, from_s: int, to_s: int, interval_s: int) -> Change | None:
        """The new trains run on from the train before, lead up to the one after, keep one, or begin anywhere."""
        random = self.random
        if interval_s == AS_AT_THE_START:
            return self._restore(line, from_s, to_s)
        times_s = self.lines[line].departure_s
        first, end = self._free_trains(line, from_s, to_s)
        if interval_s == WITHDRAWN:
            return Change(line, times_s[first:end], []) if first < end else None
        earliest_s, latest_s = self._room_s(line, first, end, interval_s)
        from_s, to_s = max(from_s, earliest_s), min(to_s, latest_s)
        anchors_s = [random.choice(times_s[first:end])] if first < end else []
        if first and from_s < earliest_s + 2 * interval_s:
            from_s = earliest_s
            anchors_s += [times_s[first - 1]] * 2
        if end < len(times_s) and to_s > latest_s - 2 * interval_s:
            to_s = latest_s
            anchors_s += [times_s[end]] * 2
        anchor_s = random.choice(
            [*anchors_s * 3, from_s, from_s + random.randint(0, max(min(interval_s, to_s - from_s), 0))]
        )
        anchor_s -= anchor_s % self.step_s
        even_s = range(anchor_s - (anchor_s - from_s + self.step_s) // interval_s * interval_s, to_s + 1, interval_s)
        rounding_s = random.choice((0, self.step_s - 1))
        departure_s = [(each + rounding_s) // self.step_s * self.step_s for each in even_s]
        if not departure_s or departure_s == times_s[first:end]:
            return None
        reach_s = min(interval_s // 2, MOST_SHIFT_S)
        least_s = min(max(earliest_s - departure_s[0], -reach_s), 0)
        most_s = max(min(latest_s - departure_s[-1], reach_s), 0)
        return Change(line, times_s[first:end], departure_s, (least_s, most_s))

    def _room_s(self, line: int, first: int, end: int, interval_s: int) -> tuple[int, int]:
        """The earliest and the latest departure between the trains that stay on either side."""
        times_s = self.lines[line].departure_s
        earliest_s, latest_s = self.problem.facts[line].day_s
        if first:
            before_s = times_s[first - 1] - times_s[first - 2] if first > 1 else interval_s
            earliest_s = times_s[first - 1] + int(LEAST_SEAM * min(interval_s, before_s))
        if end < len(times_s):
            after_s = times_s[end + 1] - times_s[end] if end + 1 < len(times_s) else interval_s
            latest_s = times_s[end] - int(LEAST_SEAM * min(interval_s, after_s))
        return earliest_s, latest_s

    def _shift(self, line: int, from_s: int, to_s: int) -> list[Change]:
        """The same trains, earlier or later."""
        now = self.lines[line]
        first, end = self._free_trains(line, from_s, to_s)
        if first == end:
            return []
        period = now.period_at(now.departure_s[first])
        interval_s = min(period.interval_s if period else HOUR_S, HOUR_S)
        earliest_s, latest_s = self._room_s(line, first, end, interval_s * 6 // 7)
        departure_s = now.departure_s[first:end]
        room_s = self.random.choice((departure_s[0] - earliest_s, departure_s[-1] - latest_s))
        most_s = max(min(room_s, interval_s // 2), -interval_s // 2)
        least_s = round(most_s * self.random.random() ** 2) or most_s
        return [Change(line, departure_s, departure_s, (min(-least_s, -most_s), max(-least_s, -most_s)))]

    def _restore(self, line: int, from_s: int, to_s: int) -> Change | None:
        """The trains of the start run again in these hours."""
        now = self.lines[line]
        first, end = self._free_trains(line, from_s, to_s)
        after_s = max(from_s - 1, now.departure_s[first - 1] if first else -1)
        before_s = min(to_s + 1, now.departure_s[end] if end < len(now.trains) else to_s + 1)
        own_s = [time_s for time_s in self.problem.facts[line].own_at if after_s < time_s < before_s]
        return None if own_s == now.departure_s[first:end] else Change(line, now.departure_s[first:end], own_s)
