"""The times at which a feed's trains pass stations without a call."""

from itertools import product

import numpy as np
import pytest

import railcore
from railcore.io.gtfs.passing_times import workspace
from railcore.io.gtfs.speeds import ROUNDING_S, TOP_OVER_MEAN
from railcore.kernels.passing import times
from tests.io.samples import calls, feed, load_feed, rows

MARGINS = times.Margins(departure_headway_s=40, arrival_headway_s=70, meet_s=30)
GRID = times.Grid(half=2, step_s=30)
RUNS, RUN_S, LEAST_RUN_S = 3, 200, 130


def conflicts(case):
    return railcore.check(case).summary["inherited_conflicts"]


def passes(case, train):
    listed = rows(case.timetable, "train", "stops", "station", "arrival_s", "departure_s")
    return {station: times_s for own, stops, station, *times_s in listed if own == train and not stops}


def test_a_train_passes_where_the_opposing_one_waits(tmp_path):
    """At an even pace `fast` would pass B at 7:11, when `slow` has left for A."""
    files = feed({"slow": "C 6:55, B 7:05-7:10, A 7:20", "fast": "A 7:01, C 7:21", "other": "A 9:00, B 9:05, C 9:10"})
    case = load_feed(tmp_path, files)
    assert case.sections["tracks"].to_pylist() == [1, 1] and conflicts(case) == 0
    assert passes(case, "fast")["B"][0] <= 7 * 3600 + 9 * 60
    plain = load_feed(tmp_path, files, cautious=False)
    assert passes(plain, "fast")["B"][0] == 7 * 3600 + 11 * 60 and calls(plain) == calls(case)


def test_no_pass_is_faster_than_the_feed_shows_to_be_possible(tmp_path):
    """The stopping train crawls from A to B, so that by its pace the express would fly from B to C."""
    files = feed({"slow": "A 7:00, B 7:16, C 7:20", "fast": "A 8:00, C 8:08"})
    plain, case = (load_feed(tmp_path, files, cautious=cautious) for cautious in (False, True))
    by_pace_s, run_s = (8 * 3600 + 480 - passes(one, "fast")["B"][1] for one in (plain, case))
    ((start_add_s, stop_add_s),) = rows(case.train_types, "start_add_s", "stop_add_s")
    at_top_speed_s = (240 + ROUNDING_S - start_add_s - stop_add_s) / TOP_OVER_MEAN  # the fastest leg is from B to C
    assert by_pace_s < stop_add_s + at_top_speed_s <= run_s


def test_the_trains_of_a_pattern_pass_in_step(tmp_path):
    trips = {"slow": "C 6:55, B 7:05-7:10, A 7:20", "fast": "A 7:01, C 7:21", "next": "A 8:01, C 8:21"}
    case = load_feed(tmp_path, feed(trips | {"other": "A 9:00, B 9:05, C 9:10"}))
    assert [time_s + 3600 for time_s in passes(case, "fast")["B"]] == passes(case, "next")["B"]
    assert conflicts(case) == 0


def cost_of(leg, following, opposing, stand_cost):
    """`leg` has the arrival and departure of each row, and the others a list of (entry, exit) for each run."""
    cost = 0.0
    for run in range(RUNS):
        leaves_s, arrives_s = leg[run][1], leg[run + 1][0]
        if arrives_s - leaves_s < LEAST_RUN_S or leg[run][0] > leaves_s:
            return np.inf
        if leg[run][0] < leaves_s:
            cost += stand_cost[run] + times.STAND_PER_S * (leaves_s - leg[run][0])
        cost += (arrives_s - leaves_s - RUN_S) ** 2 / RUN_S
        for enters_s, exits_s in following[run]:
            cost += times.CONFLICT * (abs(leaves_s - enters_s) < MARGINS.departure_headway_s)
            cost += times.CONFLICT * (abs(arrives_s - exits_s) < MARGINS.arrival_headway_s)
            cost += times.CONFLICT * ((leaves_s - enters_s) * (arrives_s - exits_s) < 0)
        for enters_s, exits_s in opposing[run]:
            gap_s = max(enters_s - arrives_s, leaves_s - exits_s)
            cost += times.CONFLICT * (gap_s < MARGINS.meet_s) + times.OVERLAP * (gap_s < 0)
    return cost


def swept(estimate, following, opposing, stand_cost):
    """The leg after one sweep. Each other train has two rows of its own, after the leg's."""
    others = [run for lists in (following, opposing) for runs in lists for run in runs]
    time_s = np.array([*estimate, *(time_s for run in others for time_s in run)], np.int32)
    ends = np.cumsum([0, *map(len, following + opposing)])
    nearby = np.column_stack([ends[:-1], ends[1:]]).astype(np.int32)
    runs = times.Runs(
        arrival_s=time_s.copy(),
        departure_s=time_s.copy(),
        estimate_s=time_s,
        estimated_run_s=np.full(RUNS, RUN_S, np.int32),
        least_run_s=np.full(RUNS, LEAST_RUN_S, np.int32),
        stand_cost=stand_cost,
        group=np.where(np.arange(len(time_s)) < RUNS, 0, -1).astype(np.int32),
        by_track=np.arange(RUNS + 1, len(time_s), 2, dtype=np.int32),
        following=nearby[:RUNS],
        opposing=nearby[RUNS:],
    )
    groups = times.Groups(*(np.array(values, np.int32) for values in ([0, 1], [0], [RUNS])))
    times.sweep(runs, groups, MARGINS, GRID, workspace(GRID, RUNS))
    return list(zip(runs.arrival_s[: RUNS + 1].tolist(), runs.departure_s[: RUNS + 1].tolist()))


@pytest.mark.parametrize("seed", range(25))
def test_a_sweep_finds_the_best_of_all_choices_for_a_leg(seed):
    random = np.random.default_rng(seed)
    estimate = [1000 + RUN_S * row for row in range(RUNS + 1)]

    def trains_near(run, most):
        entries_s = estimate[run] + 10 * random.integers(-25, 25, random.integers(most + 1))
        return [(int(enters_s), int(enters_s + 10 * random.integers(10, 30))) for enters_s in entries_s]

    following = [trains_near(run, 2) for run in range(RUNS)]
    opposing = [trains_near(run, 1) for run in range(RUNS)]
    stand_cost = random.choice([times.STAND, times.IMPOSSIBLE], RUNS)
    shifts_s = [GRID.step_s * step for step in range(-GRID.half, GRID.half + 1)]
    choices = [[(time_s + one, time_s + other) for one, other in product(shifts_s, repeat=2)] for time_s in estimate]
    legs = product([(estimate[0],) * 2], *choices[1:-1], [(estimate[-1],) * 2])
    best = min(cost_of(leg, following, opposing, stand_cost) for leg in legs)
    found = swept(estimate, following, opposing, stand_cost)
    assert cost_of(found, following, opposing, stand_cost) == pytest.approx(best)
