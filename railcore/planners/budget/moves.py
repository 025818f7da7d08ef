"""The changes that the search tries. Each gives some lines other departures over a period of the day."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from random import Random
from typing import NamedTuple

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.demand import HOUR_S
from railcore.planners.budget.intervals import Period, grain_s, periods_of
from railcore.planners.budget.problem import IDLE, BudgetProblem

WITHDRAWN = 0  # the interval of a period with no trains
LEAST_SEAM = 0.7  # of the shorter interval: how near a period's trains may come to those on either side
MOST_SHIFT_S = 1800
MOST_SHIFTS = 24  # tried either way for one period
RETURN_TRIES = 8
RIVALS = 3  # the emptiest of so many trains is where a cut is tried, and the fullest where more are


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

    def period_at(self, time_s: float) -> Period | None:
        gap = bisect_right(self.departure_s, time_s) - 1
        return next((each for each in self.periods if each.first <= gap < each.last), None)


class Change(NamedTuple):
    """A line's trains from `first` to before `end` give way to trains at these departures, plus one of the shifts."""

    line: int
    first: int
    end: int
    departure_s: list[int]
    shifts_s: Ints

    @property
    def more_trains(self) -> int:
        return len(self.departure_s) - (self.end - self.first)


class Moves:
    """Proposes changes to `lines`, which the search keeps up to date."""

    def __init__(self, problem: BudgetProblem, lines: list[Timetabled], random: Random) -> None:
        self.problem = problem
        self.lines = lines
        self.random = random
        self.step_s = problem.schedule.case.rules.step_s
        self.grain_s = grain_s(self.step_s)
        self.held = problem.held.tolist()

    def propose(self, movable: Ints, plan: Ints, load: Floats, cutting: bool) -> list[Change]:
        """`movable` are the running trains that are not held. Nothing comes back if the move makes no sense."""
        random = self.random
        kind = random.random()
        if kind < (0.05 if cutting else 0.25) or not len(movable):
            return self._add_period()
        rivals = [movable[random.randrange(len(movable))] for _ in range(random.randint(1, RIVALS))]
        train = (min if cutting else max)(rivals, key=load.__getitem__)
        line = int(self.problem.line[train])
        from_s, to_s = self._span_about(line, int(plan[train]))
        if kind > 0.8:
            return self._shift(line, from_s, to_s)
        interval_s = self._other_interval_s(line, from_s, to_s, cutting)
        if kind > 0.72 and interval_s != WITHDRAWN:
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
        if kind < 0.3:
            beside = now.period_at(random.choice((from_s - 1.5 * interval_s, to_s + 1.5 * interval_s)))
            if beside and beside.interval_s in intervals_s:
                return beside.interval_s
        if kind > 0.75:
            rung = bisect_left(intervals_s, 2 * interval_s if cutting else interval_s // 2)
        elif cutting:
            rung = bisect_right(intervals_s, interval_s) + random.choice((0, 0, 1, 2))
        else:
            rung = bisect_left(intervals_s, interval_s) - random.choice((0, 1, 1, 1, 2, 3))
        return intervals_s[min(max(rung, 0), len(intervals_s) - 1)]

    def _add_period(self) -> list[Change]:
        """Any line runs in hours in which it may not now: anywhere, or on from its first or last train of a period."""
        random = self.random
        line = random.randrange(len(self.lines))
        now = self.lines[line]
        intervals_s = self.problem.facts[line].intervals_s
        usual_s = [each.interval_s for other in self._sharing(line) for each in self.lines[other].periods]
        interval_s = random.choice([each for each in usual_s if each in intervals_s] or intervals_s[-3:])
        length_s = int(HOUR_S * random.choice((0, 1, 2, 3, 4, 6, 9, 12)))
        from_s = int(random.uniform(*self.problem.facts[line].day_s)) - length_s // 2
        if now.trains and random.random() < 0.6:
            period = random.choice(now.periods or [Period(0, 0, interval_s)])
            interval_s = period.interval_s if period.interval_s in intervals_s else interval_s
            length_s = random.choice((0, interval_s, length_s))
            after_s, before_s = now.departure_s[period.last] + interval_s, now.departure_s[period.first] - interval_s
            from_s = random.choice((after_s, before_s - length_s))
        elif not len(self.problem.lines[line].own):
            length_s = max(length_s, 3 * interval_s)
        return self._respace_both_ways(line, from_s, from_s + length_s, interval_s)

    def _sharing(self, line: int) -> list[int]:
        """The lines on some track of this one, itself among them."""
        tracks = self.problem.facts[line].tracks
        return [other for other, facts in enumerate(self.problem.facts) if not tracks.isdisjoint(facts.tracks)]

    def _respace_together(self, line: int, from_s: int, to_s: int, interval_s: int) -> list[Change]:
        """Lines that interleave on one track have room only at a common interval, so they change as one."""
        period = self.lines[line].period_at((from_s + to_s) / 2)
        changes: list[Change] = []
        for other in self._sharing(line) if period and period.is_regular else ():
            theirs = self.lines[other].period_at((from_s + to_s) / 2)
            if period and theirs and theirs.is_regular and theirs.interval_s == period.interval_s:
                more = self._respace_both_ways(other, from_s, to_s, interval_s)
                if {each.line for each in more}.isdisjoint(each.line for each in changes):
                    changes += more
        return changes

    def _respace_both_ways(self, line: int, from_s: int, to_s: int, interval_s: int) -> list[Change]:
        """With as many more trains, or fewer, on a line that brings the trainsets back."""
        random = self.random
        out = self._respace(line, from_s, to_s, interval_s)
        if out is None:
            return []
        facts = self.problem.facts
        returns = [other for other in self.problem.returns[line] if other != line]
        if not returns or random.random() < (0.05 if out.more_trains else 0.5):
            return [out]
        weights = [
            (len(self.lines[other].trains) + 1) * (1 + 4 * (facts[other].route == facts[line].route))
            for other in returns
        ]
        for _ in range(RETURN_TRIES):
            other = random.choices(returns, weights)[0]
            later_s = random.choice((facts[line].run_s, -facts[other].run_s, 0))
            if interval_s == WITHDRAWN:
                back = self._withdraw(other, from_s + later_s, -out.more_trains)
            else:
                early_s, late_s = (later_s + random.randint(-interval_s, interval_s) for _ in range(2))
                late_s = early_s if from_s == to_s else late_s
                back = self._respace(other, from_s + early_s, to_s + late_s, interval_s)
            if back is not None and back.more_trains == out.more_trains:
                return random.sample([out, back], 2)
        return []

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
        return Change(line, first, first + count, [], ints([0]))

    def _respace(self, line: int, from_s: int, to_s: int, interval_s: int) -> Change | None:
        """The new trains run on from the train before, lead up to the one after, keep one, or begin anywhere."""
        random = self.random
        times_s = self.lines[line].departure_s
        first, end = self._free_trains(line, from_s, to_s)
        if interval_s == WITHDRAWN:
            return Change(line, first, end, [], ints([0])) if first < end else None
        earliest_s, latest_s = self._room_s(line, first, end, interval_s)
        from_s, to_s = max(from_s, earliest_s), min(to_s, latest_s)
        anchors_s = [random.choice(times_s[first:end])] if first < end else []
        if first and from_s < earliest_s + 2 * interval_s:
            from_s = earliest_s
            anchors_s += [times_s[first - 1]] * 2
        if end < len(times_s) and to_s > latest_s - 2 * interval_s:
            to_s = latest_s
            anchors_s += [times_s[end]] * 2
        anchor_s = random.choice([*anchors_s, from_s + random.randint(0, max(min(interval_s, to_s - from_s), 0))])
        anchor_s -= anchor_s % self.step_s
        even_s = range(anchor_s - (anchor_s - from_s + self.step_s) // interval_s * interval_s, to_s + 1, interval_s)
        rounding_s = random.choice((0, self.step_s - 1))
        departure_s = [(each + rounding_s) // self.step_s * self.step_s for each in even_s]
        if not departure_s or departure_s == times_s[first:end]:
            return None
        reach_s = min(interval_s // 2, MOST_SHIFT_S)
        shifts_s = self._shifts_s(max(earliest_s - departure_s[0], -reach_s), min(latest_s - departure_s[-1], reach_s))
        return Change(line, first, end, departure_s, ints([0, *shifts_s]))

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

    def _shifts_s(self, least_s: int, most_s: int) -> list[int]:
        """Nearest first, and without 0."""
        grain = self.grain_s * max(1, max(most_s, -least_s) // (self.grain_s * MOST_SHIFTS))
        sign = self.random.choice((1, -1))
        either_way = (side * each for each in range(grain, max(most_s, -least_s) + 1, grain) for side in (sign, -sign))
        return [each for each in either_way if least_s <= each <= most_s]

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
        least_s, most_s = earliest_s - departure_s[0], latest_s - departure_s[-1]
        shifts_s = self._shifts_s(max(least_s, -interval_s // 2), min(most_s, interval_s // 2))
        skipped = int(len(shifts_s) * self.random.random() ** 2)
        return [Change(line, first, end, departure_s, ints(shifts_s[skipped:]))] if shifts_s else []
