"""The search's running totals against evaluations from nothing, and A3 against every departure."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.generate import gravity_demand, railway
from railcore.kernels.optimize.attempt import CHANGE, KEPT
from railcore.kernels.optimize.paper.departure import MISSED_CONNECTION_S
from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import is_clear
from railcore.operations.constraints import compile_constraints
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize import label_layout, parts_of_day
from railcore.planners.optimize.annealing import Annealer, AnnealSettings, RoundStart, optional_stops
from railcore.planners.optimize.paper.path_assignment import assign_paths
from railcore.planners.optimize.paper.placing import Placing
from tests.generate import examples, random_case, with_transfer_rules

seeds = st.integers(0, 10**6)


def prepared(case):
    schedule, demand, run = Schedule.of(case), spread_demand(case)[0], Run(threads=1)
    booking, constraints = Booking(schedule, demand), compile_constraints(schedule, schedule)
    layout = label_layout.LabelLayout(schedule, demand, optional_stops(schedule, constraints), booking.fare_s, run)
    return schedule, booking, Annealer(schedule, constraints, layout, run)


def annealed(booking, annealer, schedule):
    uncrowded = booking.uncrowded(schedule, changing=True)
    return annealer.round(
        RoundStart(uncrowded, uncrowded.loads.exchange), AnnealSettings(0, 300_000, 20_000.0, 0.0, 0.0)
    )


@settings(max_examples=examples(50))
@given(seeds, st.booleans(), st.booleans())
def test_the_running_total_is_that_of_a_full_evaluation(seed, change_stops, has_rules):
    case = random_case(seed, 14, rows=30, published=True, settings={"optimize.change_stops": change_stops})
    case = with_transfer_rules(case, seed) if has_rules else case
    start, booking, annealer = prepared(case)
    end, record = annealed(booking, annealer, start)
    assert record[:, KEPT].sum() > 20
    assert is_clear(end, start=start)
    before_s, after_s = (annealer.layout.workspace(schedule).cost_s for schedule in (start, end))
    assert before_s + record[:, CHANGE].sum() == pytest.approx(after_s, rel=1e-6)
    # The search spreads a moment's wishes over a quarter of a second, and counts a little for each change of train.
    assert after_s == pytest.approx(60 * booking.uncrowded(end).objective, abs=booking.passengers / 4)


def test_a_network_too_large_to_label_whole_keeps_the_ways_in_use(monkeypatch):
    monkeypatch.setattr(parts_of_day, "FEWEST_TRAINS", 1000)  # two parts' changes add up only nearly
    case = gravity_demand(railway(8, 10, 6), 300)
    start, booking, whole = prepared(case)
    monkeypatch.setattr(label_layout, "MOST_CELLS", whole.layout.cells - 2)
    _, _, pruned = prepared(case)
    assert pruned.layout.cells < 0.8 * whole.layout.cells
    assert pruned.layout.workspace(start).cost_s == pytest.approx(whole.layout.workspace(start).cost_s, rel=1e-6)
    end, record = annealed(booking, pruned, start)
    expected_s = pruned.layout.workspace(start).cost_s + record[:, CHANGE].sum()
    assert pruned.layout.workspace(end).cost_s == pytest.approx(expected_s, rel=1e-6)


def test_the_loads_that_the_search_follows_are_those_of_a_full_evaluation(monkeypatch):
    loadings, make = [], Annealer.loading
    monkeypatch.setattr(Annealer, "loading", lambda *given: loadings.append(make(*given)) or loadings[-1])
    rules = {"rules.dwell_thresholds_passengers": [50], "rules.dwell_steps_s": [30, 30], "rules.max_dwell_s": 30}
    start, booking, annealer = prepared(gravity_demand(railway(1, 20, 10), 9000).replace(settings=rules))
    end, _ = annealed(booking, annealer, start)
    before, after = booking.uncrowded(start), booking.uncrowded(end)
    assert np.abs(after.on_board - before.on_board).max() > 10
    assert loadings[0].passengers == pytest.approx(np.array([after.on_board, after.loads.exchange]), abs=0.01)


@settings(max_examples=examples(15))
@given(seeds)
def test_the_papers_departure_is_the_cheapest_of_all(seed):
    case = random_case(
        seed, 10, rows=30, published=True, settings={"passengers.period_s": 60, "rules.max_shift_s": 1500}
    )
    schedule, booking, annealer = prepared(case)
    paths = assign_paths(booking, schedule, annealer.run).paths
    placing = Placing(schedule, annealer.constraints, paths, np.zeros(len(schedule), np.int32), annealer.run)
    train = np.bincount(schedule.train[paths.board]).argmax()
    placing.timetable.now.vehicles[:] = np.arange(schedule.trains) != train
    leaves_s, along_s = schedule.departure_s[schedule.origin_row[train]] + np.arange(-1500, 1501), placing.along_s
    cost = np.zeros(len(leaves_s))
    for ride in np.flatnonzero(schedule.train[paths.board] == train):
        path = paths.path[ride]
        from_s, to_s, density = paths.from_s[path], paths.to_s[path], paths.density[path]
        boards_s, alights_s = leaves_s + along_s[2 * paths.board[ride] + 1], leaves_s + along_s[2 * paths.alight[ride]]
        waits = []
        if ride == paths.first_ride[path]:
            cost += sum(60 * density * abs(boards_s - wish_s) for wish_s in np.arange(from_s + 30, to_s, 60))
        else:
            waits.append((boards_s - schedule.arrival_s[paths.alight[ride - 1]], paths.change_s[ride]))
        if ride + 1 < paths.first_ride[path + 1]:
            waits.append((schedule.departure_s[paths.board[ride + 1]] - alights_s, paths.change_s[ride + 1]))
        cost += sum(
            density * (to_s - from_s) * np.where(wait_s >= least_s, wait_s, MISSED_CONNECTION_S)
            for wait_s, least_s in waits
        )
    assert cost[placing.departures(train)[0] - leaves_s[0]] == pytest.approx(cost.min())
