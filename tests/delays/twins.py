"""A day of delay, slowly: one day at a time, every pair of trains, and one passenger."""

from functools import cache
from itertools import pairwise, permutations

import numpy as np

import railcore
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.delays.days import Days
from tests.passengers.twins import calls_of, least_change_s, seats_of

RUN_S, START_ADD_S = 300, 30  # of the random railways
ROUNDING_S = 1e-3
TIMES = ("arrival_s", "departure_s")


def days_of(case, seed=0):
    schedule = Schedule.of(case)
    return Days(schedule, compile_constraints(schedule), case.parameters.delays, Run(threads=1), seed=seed)


def real_times_s(days):
    """[day, row, arrival or departure], as the kernels have them."""
    schedule = days.schedule
    late_s = days.late_s(np.arange(2 * len(schedule))).T.reshape(-1, len(schedule), 2)
    return late_s + np.column_stack([schedule.arrival_s, schedule.departure_s])


def exponential(key, day_key):
    bits = (int(key) ^ int(day_key)) % 2**32
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ bits >> shift) * factor % 2**32
    return -np.log(((bits >> 8) + 1) / 2**24)


def one_day_s(case, days, day):
    """[row, arrival or departure] For a case with no conflicts, no station tracks, no works and no timed rules.

    Each rule is a triple: one event, another, and the least time between them. All are enforced until none is broken.
    """
    rows, rules, delays = case.timetable.to_pylist(), case.rules, case.parameters.delays
    planned_s = {(row, side): call[name] for row, call in enumerate(rows) for side, name in enumerate(TIMES)}
    drawn = [exponential(key, days.day_key[day]) for key in days.spreading.own["key"][::2]]
    real_s = dict(planned_s)
    hard = []
    for row, call in enumerate(rows):
        is_origin = row == 0 or rows[row - 1]["train"] != call["train"]
        is_final = row == len(rows) - 1 or rows[row + 1]["train"] != call["train"]
        dwell_s = (
            call["departure_s"] - call["arrival_s"] if is_origin or is_final else call["stops"] * rules.min_dwell_s
        )
        hard.append(((row, 0), (row, 1), dwell_s))
        if is_origin:
            real_s[row, 0] += drawn[row] * delays.origin_s
        else:
            run_s = call["arrival_s"] - rows[row - 1]["departure_s"]
            least_s = RUN_S + START_ADD_S * rows[row - 1]["stops"] - run_s * delays.recovery_percent / 100
            hard.append(((row - 1, 1), (row, 0), least_s + drawn[row] * run_s * delays.run_percent / 100))
    hard += _on_the_line(case, rows) + _between_runs(case, rows)
    held = []
    for one, other, least_s in _separations(case, rows):
        change_s = least_change_s(case)(*(calls_of(case)[row] for row, _ in (one, other)))
        least_s = min(max(least_s, change_s if change_s < np.inf else 0), planned_s[other] - planned_s[one])
        held.append((one, other, least_s))

    while True:
        before_s = dict(real_s)
        for one, other, least_s in hard:
            real_s[other] = max(real_s[other], real_s[one] + least_s)
        for one, other, least_s in held:
            real_s[other] = max(real_s[other], min(real_s[one] + least_s, planned_s[other] + delays.hold_s))
        if real_s == before_s:
            return np.array(list(real_s.values())).reshape(-1, 2)


def _on_the_line(case, rows):
    rules = case.rules
    single = [{each["from"], each["to"]} for each in case.sections.to_pylist() if each["tracks"] == 1]
    runs = [row for row in range(len(rows) - 1) if rows[row]["train"] == rows[row + 1]["train"]]
    found = []
    for row, other in permutations(runs, 2):
        way, other_way = ((rows[each]["station"], rows[each + 1]["station"]) for each in (row, other))
        if rows[row]["departure_s"] >= rows[other]["departure_s"] or rows[row]["train"] == rows[other]["train"]:
            continue
        if way == other_way:
            found.append(((row, 1), (other, 1), rules.departure_headway_s))
            found.append(((row + 1, 0), (other + 1, 0), rules.arrival_headway_s))
        elif way == other_way[::-1] and set(way) in single:
            found.append(((row + 1, 0), (other, 1), rules.meet_s))
    return found


def _between_runs(case, rows):
    first, last = ({rows[row]["train"]: row for row in order} for order in (range(len(rows))[::-1], range(len(rows))))
    found = [((row, 0), (other, 1), case.rules.min_dwell_s) for row, other in seats_of(case, rows)]
    through = {(row, other) for (row, _), (other, _), _ in found}
    workings = railcore.check(case).tables["workings"].to_pylist() if case.rules.max_fleet else []
    for one, other in pairwise(workings):
        turn = last[one["train"]], first[other["train"]]
        if one["trainset"] == other["trainset"] and turn not in through:
            found.append(((turn[0], 0), (turn[1], 1), case.rules.turnaround_s))
    return found


def _separations(case, rows):
    """Promised connections, between trains that come to a station once."""
    row_of = {(call["train"], call["station"]): row for row, call in enumerate(rows)}
    for each in [] if case.separations is None else case.separations.to_pylist():
        one, other = (row_of[each[f"{side}train"], each[f"{side}station"]] for side in ("", "other_"))
        yield (one, 0), (other, 1), each["least_s"]


class Passenger:
    """One who knows the timetable, and nothing of the day."""

    def __init__(self, case, destination):
        self.rows = calls_of(case)
        self.destination = destination
        self.stranded_s = case.parameters.passengers.unserved_penalty_s
        self._seats = seats_of(case, self.rows)
        self._least_s = least_change_s(case)
        self.best = cache(self._best)

    def change_s(self, row, onward):
        return 0 if (row, onward) in self._seats else self._least_s(self.rows[row], self.rows[onward])

    def _offers(self, row):
        """{departure that the timetable offers after an arrival: (when it is due, changes)}"""
        found = {}
        for onward, call in enumerate(self.rows):
            is_open = call["departure_s"] >= self.rows[row]["arrival_s"] + self.change_s(row, onward)
            if is_open and (best := self.best(onward)):
                found[onward] = best[0], best[1] + ((row, onward) not in self._seats)
        return found

    def _best(self, board):
        """When one who boards here is due, their changes, and the row at which they alight: the last of equals."""
        ways = []
        for row in range(board + 1, len(self.rows)):
            call = self.rows[row]
            if call["train"] != self.rows[board]["train"]:
                break
            if call["station"] == self.destination and call["alights"]:
                ways.append((call["arrival_s"], 0, row))
                break
            ways += [(*offer, row) for offer in self._offers(row).values()] if call["stops"] else []
        return min(ways, key=lambda way: (*way[:2], -way[2]), default=None)

    def arrivals_s(self, board, real_s):
        """When one who boards here really arrives: one time for each way of choosing between equal departures."""
        due_s, _, row = self.best(board)
        if self.rows[row]["station"] == self.destination and self.rows[row]["alights"]:
            return {real_s[row, 0]}
        return self._after_trying(row, self._offers(row), due_s, real_s)

    def _after_trying(self, row, offers, due_s, real_s):
        if not offers:
            return {due_s + self.stranded_s}
        found = set()
        for onward in [onward for onward, offer in offers.items() if offer == min(offers.values())]:
            if real_s[onward, 1] >= real_s[row, 0] + self.change_s(row, onward) - ROUNDING_S:
                found |= self.arrivals_s(onward, real_s)
            else:
                leaves_s = self.rows[onward]["departure_s"]
                later = {each: offer for each, offer in offers.items() if self.rows[each]["departure_s"] > leaves_s}
                found |= self._after_trying(row, later, due_s, real_s)
        return found
