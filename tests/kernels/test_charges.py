"""The search's charges for crowding and for short dwells, against a plain formula for each row."""

from typing import NamedTuple

import numpy as np
import pytest

from railcore.kernels.optimize.attempt import CHANGE
from railcore.operations.constraints import compile_constraints
from railcore.planners.optimize.annealing import AnnealSettings
from tests.generate import examples, random_case
from tests.searches import Search

CAPACITY = 60
SCALE = 40
CROWDING_WEIGHT = 0.7
THRESHOLDS = [20, 45, 70, 110]
STEPS_S = [30, 60, 90, 150, 240]
MAX_DWELL_S = 90
MARGIN = 0.05  # the search takes a threshold as reached by so many fewer passengers
IMPOSSIBLE_S = 1e7
WORK = 10_000 * examples(30)
ROUND = AnnealSettings(number=0, work=WORK, temperature_s=20_000.0, crowding_weight=0.4, dwell_weight=1.5)


class RowCharge(NamedTuple):
    crowding_s: float
    short_dwell_s: float
    impossible_dwell_s: float


class Example(Search):
    """A published timetable with a pinned train. Its demand has since grown, so only some shortfalls are inherited."""

    def __init__(self, seed):
        settings = {
            "rules.dwell_thresholds_passengers": THRESHOLDS,
            "rules.dwell_steps_s": STEPS_S,
            "rules.max_dwell_s": MAX_DWELL_S,
            "passengers.crowding_weight": CROWDING_WEIGHT,
            "passengers.crowding_scale_passengers": SCALE,
            "optimize.change_stops": seed % 2 == 1,
        }
        case = random_case(seed, 12, rows=40, published=True, capacity=CAPACITY, settings=settings)
        super().__init__(case, Example._constraints)

    def _constraints(self):
        self.published_exchange = 0.37 * self.begin.exchange
        self.pinned = np.arange(self.start.trains) == 0
        return compile_constraints(
            self.start, self.start, pinned=self.pinned, exchange=lambda _: self.published_exchange
        )

    def published_dwell_s(self, row):
        return self.start.departure_s[row] - self.start.arrival_s[row]

    def inherited_s(self, row):
        if not (self.start.stops[row] and self.start.intermediate[row]):
            return 0
        return max(least_dwell_s(self.published_exchange[row]) - self.published_dwell_s(row), 0)

    def charges(self, schedule, on_board, exchange):
        """[row, kind of charge]"""
        return np.array([self._charge(schedule, row, on_board[row], exchange[row]) for row in range(len(schedule))])

    def _charge(self, schedule, row, on_board, exchange):
        crowding_s = 0.0
        if self._is_call(row) and row not in schedule.final_row and on_board > CAPACITY:
            next_call = next(later for later in range(row + 1, len(schedule)) if self._is_call(later))
            leg_s = schedule.arrival_s[next_call] - schedule.departure_s[row]
            overload = (on_board - CAPACITY) / SCALE
            crowding_s = ROUND.crowding_weight * CROWDING_WEIGHT * on_board * leg_s * (overload + overload**2 / 2)
        if not (schedule.stops[row] and schedule.intermediate[row]):
            return RowCharge(crowding_s, 0.0, 0.0)

        dwell_s = schedule.departure_s[row] - schedule.arrival_s[row]
        lacking_s = least_dwell_s(exchange + MARGIN) - self.inherited_s(row) - dwell_s
        short_dwell_s = ROUND.dwell_weight * max(on_board, 1) * max(lacking_s, 0)

        longest_s = dwell_s if self.pinned[schedule.train[row]] else max(MAX_DWELL_S, self.published_dwell_s(row))
        too_many = [
            exchange + MARGIN - threshold
            for threshold in THRESHOLDS
            if exchange + MARGIN >= threshold and least_dwell_s(threshold) - self.inherited_s(row) > longest_s
        ]
        impossible_dwell_s = ROUND.dwell_weight * IMPOSSIBLE_S * (1 + max(too_many)) if too_many else 0.0
        return RowCharge(crowding_s, short_dwell_s, impossible_dwell_s)

    def _is_call(self, row):
        may_change_stops = self.start.case.parameters.optimize.change_stops
        return self.start.stops[row] or (may_change_stops and not self.pinned[self.start.train[row]])


def least_dwell_s(exchange):
    return STEPS_S[sum(exchange >= threshold for threshold in THRESHOLDS)]


@pytest.mark.parametrize("seed", range(examples(20)))
def test_every_row_is_charged_by_the_formula(seed):
    example = Example(seed)
    start = example.start
    station_events = example.rows.station_events(start)
    loading = example.annealer.loading(example.begin, ROUND, station_events)

    expected = example.charges(start, example.begin.uncrowded.on_board, example.begin.exchange)
    assert expected.any(axis=0).all(), "the case should have every kind of charge"
    assert any(example.inherited_s(row) for row in range(len(start)))
    assert loading.charge[: len(start)] == pytest.approx(expected.sum(axis=1), rel=1e-9, abs=1e-6)
    for row in np.flatnonzero(start.stops & start.intermediate):
        assert loading.needed_s[row] == least_dwell_s(example.begin.exchange[row] + MARGIN) - example.inherited_s(row)


@pytest.mark.parametrize("seed", range(examples(20)))
def test_the_charges_keep_to_the_formula_through_a_round_of_moves(seed):
    example = Example(seed)
    start = example.start
    end, statistics, loading = example.annealed(ROUND, example.exact)

    before_s = example.charges(start, example.begin.uncrowded.on_board, example.begin.exchange).sum(axis=1)
    after_s = example.charges(end, *loading.passengers).sum(axis=1)
    assert np.count_nonzero(np.abs(after_s - before_s) > 1) > 5
    assert loading.charge[: len(end)] == pytest.approx(after_s, rel=1e-9, abs=1e-6)

    # What the moves were said to add is the change in the passengers' time and in the charges.
    time_added_s = example.exact_cost_s(end) - example.exact_cost_s(start)
    assert statistics[:, CHANGE].sum() == pytest.approx(time_added_s + after_s.sum() - before_s.sum(), abs=1)
