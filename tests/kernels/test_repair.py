"""The repair's kernels against twins that shift whole trains and ask the checker."""

import numpy as np
import pytest

from railcore.kernels.timetable.breach import OTHER_ROW, ROW
from railcore.kernels.timetable.easing import ease_back
from railcore.kernels.timetable.fitting import fit_all
from railcore.kernels.timetable.graph import MEMBERS
from railcore.kernels.timetable.repair import SHIFTS_TRIED, replace_blocked_train
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.operations.repair import repair_workspace
from tests.generate import examples, random_case
from tests.railways import railway, timetable


def workspace(start, seed=0):
    state = repair_workspace(editable(start, compile_constraints(start, start)), seed)
    assert fit_all(state) == -1
    return state


def shifted(schedule, shifts_s):
    by_s = np.asarray(shifts_s)[schedule.train]
    return schedule.retimed(schedule.arrival_s + by_s, schedule.departure_s + by_s)


def in_conflict(schedule):
    conflicts = new_conflicts(find_conflicts(schedule))
    return set(conflicts["train"].to_pylist() + conflicts["other_train"].to_pylist())


@pytest.mark.parametrize("seed", range(examples(25)))
def test_a_blocked_train_is_put_down_at_the_nearest_shift_that_the_checker_passes(seed):
    start = Schedule.of(random_case(seed, 16, span_s=900))
    train = next(n for n in range(start.trains) if f"t{n}" in in_conflict(start))
    state, radius_s = workspace(start, seed), 20 * SHIFTS_TRIED // 2
    state.timetable.breach.about[[ROW, OTHER_ROW]] = start.origin_row[train]
    state.graph.members[0], state.graph.counts[MEMBERS] = 2 * start.origin_row[train], 1
    replace_blocked_train(state, radius_s)

    nearest_first = sorted(range(20 - radius_s, radius_s + 1, 20), key=lambda by_s: (abs(by_s), -by_s))
    trials = (shifted(start, by_s * (np.arange(start.trains) == train)) for by_s in nearest_first)
    expected = next(trial for trial in trials if f"t{train}" not in in_conflict(trial))
    assert np.array_equal(state.graph.time_s, event_times(expected))


def displaced(seed):
    """A clear timetable, the one that is wished for, and each train's shift between them."""
    wished, random = Schedule.of(random_case(seed, 10, span_s=1500)), np.random.default_rng(seed)
    shifts_s = 20_000 + 3000 * np.arange(wished.trains)
    for train in range(wished.trains):
        for by_s in random.integers(-500, 500, 8):
            trial_s = np.where(np.arange(wished.trains) == train, by_s, shifts_s)
            if not in_conflict(shifted(wished, trial_s)):
                shifts_s = trial_s
                break
    return shifted(wished, shifts_s), wished, shifts_s


@pytest.mark.parametrize("seed", range(examples(25)))
def test_each_train_in_turn_eases_back_if_the_checker_finds_its_wished_times_free(seed):
    clear, wished, shifts_s = displaced(seed)
    state = workspace(clear)
    state.wished_s[:] = event_times(wished)
    ease_back(state, 0)
    for train in range(wished.trains):
        trial_s = np.where(np.arange(wished.trains) == train, 0, shifts_s)
        shifts_s = shifts_s if in_conflict(shifted(wished, trial_s)) else trial_s
    assert np.array_equal(state.graph.time_s, event_times(shifted(wished, shifts_s)))

    ease_back(state, 20)
    pushed = at_event_times(clear, state.graph.time_s)
    assert not in_conflict(pushed)
    assert np.abs(pushed.departure_s - wished.departure_s)[wished.origin_row].sum() <= np.abs(shifts_s).sum()


def test_a_train_eases_back_by_pushing_another_a_little_aside():
    wished = Schedule.of(railway(timetable(a="A 1000, B 1300", b="A 1100, B 1400")))
    state = workspace(shifted(wished, [900, 0]))
    state.wished_s[:] = event_times(wished)
    ease_back(state, 20)
    assert np.abs(state.graph.time_s[1::4] - [1000, 1100]).sum() == 20
