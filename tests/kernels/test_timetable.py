"""The editable timetable: its undo, and pushing trains aside, against the checker."""

import numpy as np
import pytest

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.breach import OTHER_ROW, REMEDIES, ROW
from railcore.kernels.timetable.editable import commit, mark_changed, undo
from railcore.kernels.timetable.edits import shift
from railcore.kernels.timetable.fleet import lacks_a_trainset
from railcore.kernels.timetable.moves import (
    KINDS,
    SHARED_KINDS,
    MoveSettings,
    draw_reach,
    draw_row,
    make_shared_move,
)
from railcore.kernels.timetable.push_aside import LATER_IS_HELD, OTHER_MOVES, YIELDINGS, push_aside
from railcore.model.arrays import ints
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.depots import opening_stock
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times
from railcore.operations.moves import MOVES, Situation, chances
from tests.generate import examples, random_case
from tests.railways import railway, timetable


def editable_of(case, stock=None):
    start = Schedule.of(case)
    return start, editable(start, compile_constraints(start, start), stock)


def departures(start, edited):
    return edited.now.time_s[2 * start.origin_row + 1].tolist()


@kernel
def _shift_and_push(edited, train, by_s, yielding, most_pushes):
    shift(edited, train, by_s)
    mark_changed(edited, train)
    return push_aside(edited, yielding, most_pushes)


def test_a_move_takes_any_number_of_trains_and_is_undone_whole():
    trains = {f"t{n}": f"A {1000 + 120 * n}, B {1300 + 120 * n}" for n in range(60)}
    start, edited = editable_of(railway(timetable(**trains)))
    assert _shift_and_push(edited, 0, 50, OTHER_MOVES, 59)
    assert departures(start, edited) == [1050 + 120 * n for n in range(60)]
    undo(edited)
    assert departures(start, edited) == [1000 + 120 * n for n in range(60)]
    assert not _shift_and_push(edited, 0, 50, OTHER_MOVES, 58)


@kernel
def _reaches(random, reaches):
    for index in range(len(reaches)):
        reaches[index] = draw_reach(random)


def test_the_searches_draw_no_fixed_limit_for_a_move():
    reaches = np.zeros(10_000, int)
    _reaches(random_state(0), reaches)
    assert np.median(reaches) < 16 and reaches.max() > 200


@pytest.mark.parametrize(("run_s", "allowed"), [(300, True), (299, False)])
def test_a_move_that_breaks_a_run_time_is_refused_at_once(run_s, allowed):
    _, edited = editable_of(railway(timetable(a="A 1000, B 1400")))
    edited.now.time_s[2:] = 1000 + run_s
    assert _shift_and_push(edited, 0, 0, OTHER_MOVES, 10) == allowed


@pytest.mark.parametrize(
    ("yielding", "expected_s"),
    list(enumerate([[1100, 1220], [1100, 1220], [1100, 1220], [1030, 1150], [1270, 1150], [1030, 1150]])),
)
def test_each_way_of_yielding_moves_the_train_that_it_says(yielding, expected_s):
    start, edited = editable_of(railway(timetable(a="A 1000, B 1300", b="A 1150, B 1450")))
    assert _shift_and_push(edited, 0, 100, yielding, 10)
    assert departures(start, edited) == expected_s


def test_a_held_train_waits_at_its_last_stop():
    _, edited = editable_of(railway(timetable(a="B 1200, C 1500", b="A 1000, B 1300-1330, C 1630")))
    assert _shift_and_push(edited, 0, 50, LATER_IS_HELD, 10)
    assert edited.now.time_s[4:].tolist() == [1000, 1000, 1300, 1370, 1670, 1670]


@kernel
def try_a_move(edited, settings, kind, train, by_s, yielding):
    make_shared_move(edited, settings, kind, draw_row(edited, settings.random, train), by_s)
    return push_aside(edited, yielding, 30)


def indexes(edited):
    lists = [each.key[first:end].tolist() for each in (edited.entries, edited.turns) for first, end in zip(*each[1:3])]
    return lists, edited.served.stops.tolist(), edited.served.seats.tolist()


@pytest.mark.parametrize("seed", range(examples(30)))
def test_kept_moves_pass_the_checker_and_the_indexes_are_those_of_a_new_timetable(seed):
    rules = {"rules.max_fleet": 2, "rules.min_dwell_s": 40, "rules.max_dwell_s": 200, "rules.max_shift_s": 900}
    case = random_case(seed, 12, published=True, slack_s=120, capacity=50, settings=rules)
    stations = case.stations.set_column(
        case.stations.column_names.index("seats_required"), "seats_required", [[60.0] * 6]
    )
    case = case.replace(stations=stations)
    start, edited = editable_of(case)
    edited.stock[:] = opening_stock(start, edited.constraints)
    random, kept = np.random.default_rng(seed), 0
    settings = MoveSettings(np.ones(1), np.zeros(len(start), np.int32), random_state(seed))
    for _ in range(40):
        before = [array.copy() for array in edited.now]
        kind, train, by_s, yielding = random.integers([0, 0, -400, 0], [SHARED_KINDS, 12, 400, YIELDINGS]).tolist()
        if try_a_move(edited, settings, kind, train, by_s, yielding) and random.random() < 0.7:
            commit(edited)
            kept += 1
        else:
            undo(edited)
            assert all(map(np.array_equal, edited.now, before))
        plan = at_event_times(start, edited.now.time_s, edited.now.stops)
        assert set(new_conflicts(find_conflicts(plan, start=start))["rule"].to_pylist()) <= {"seats_required"}
        assert indexes(edited) == indexes(editable(plan, edited.constraints))
    assert kept


@kernel
def _lacks_a_trainset(edited, train):
    return lacks_a_trainset(edited, train)


def first_shortage(edited, train):
    """The train that finds no set, the next to bring one, and how late that is."""
    if not _lacks_a_trainset(edited, train):
        return -1, -1, 0
    breach, time_s = edited.breach, edited.now.time_s
    leaving, arriving = edited.constraints.trains.train[breach.about[[ROW, OTHER_ROW]]]
    if not breach.about[REMEDIES]:
        return leaving, -1, 0
    return leaving, arriving, time_s[breach.tail[0]] + breach.least_s[0] - time_s[breach.head[0]]


def shortage_one_train_at_a_time(start, stock, station):
    """Each departure in turn takes a standing trainset, or else waits for the first that no earlier one took."""
    turnaround_s = start.case.rules.turnaround_s
    ready = sorted((start.arrival_s[row] + turnaround_s, n) for n, row in enumerate(start.final_row))
    coming = [(-np.inf, -1)] * stock + [each for each in ready if start.station[start.final_row[each[1]]] == station]
    for leaves_s, train in sorted((start.departure_s[row], n) for n, row in enumerate(start.origin_row)):
        if start.station[start.origin_row[train]] == station:
            if not coming:
                return train, -1, 0
            ready_s, arriving = coming.pop(0)
            if ready_s > leaves_s:
                return train, arriving, ready_s - leaves_s
    return None


def test_the_first_shortage_is_that_of_handing_over_trainsets_one_at_a_time():
    outcomes = set()
    for seed in range(60):
        stock = ints(np.random.default_rng(seed).integers(0, 4, 6))
        start, edited = editable_of(random_case(seed, 14, settings={"rules.max_fleet": 99}))
        edited.stock[:] = np.repeat(stock, np.diff(edited.constraints.pools.first_depot))
        for train in range(start.trains):
            ends = start.station[[start.final_row[train], start.origin_row[train]]]
            found = (shortage_one_train_at_a_time(start, stock[station], station) for station in ends)
            expected = next(filter(None, found), (-1, -1, 0))
            assert first_shortage(edited, train) == expected
            outcomes.add((expected[0] >= 0, expected[1] >= 0))
    assert len(outcomes) == 3


def test_the_table_has_each_kind_of_move_once_and_leaves_out_those_that_do_not_apply():
    assert sorted(move.kind for move in MOVES) == list(range(KINDS))
    drawn = np.diff(chances("optimize", Situation(may_change_stops=False, has_overtaking=True)), prepend=0) > 0
    left_out = {move.name for move in MOVES if move.optimize and not drawn[move.kind]}
    assert left_out == {"change_stops", "rejoin", "connect", "move_meet", "wait_in_loop", "restore"}
    assert not any(drawn[move.kind] for move in MOVES if not move.optimize)
