"""The rules on track, stock, ties, works and service: the checker against `Constraints`, the moves and the repair."""

import numpy as np
import pytest

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.breach import MIDNIGHT, REMEDIES
from railcore.kernels.timetable.conflicts import first_track_conflict, keeps_own_limits
from railcore.kernels.timetable.editable import commit, undo
from railcore.kernels.timetable.frequency import thins_the_service
from railcore.kernels.timetable.moves import SHARED_KINDS, SHIFT, MoveSettings
from railcore.kernels.timetable.push_aside import YIELDINGS
from railcore.kernels.timetable.single_track import breaks_a_restriction, meets_on_single_track
from railcore.kernels.timetable.stations import fills_a_station
from railcore.kernels.timetable.ties import breaks_a_separation
from railcore.model.errors import InfeasibleError
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints
from railcore.operations.depots import with_spares
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.operations.repair import repaired
from tests import railways
from tests.generate import examples
from tests.kernels.test_timetable import try_a_move
from tests.operating import FAMILIES, operating_start, with_columns
from tests.operations.test_constraints import (
    BETWEEN_TRAINS,
    OF_ONE_TRAIN,
    by_the_checker,
    named,
    needs_too_many_sets,
    shaken,
    where,
)
from tests.railways import railway, rows

OWN, FOLLOWING, MEETS, WORKS, SEPARATIONS, STATIONS, SERVICE = range(7)
OF_TRAINS = {
    OWN: OF_ONE_TRAIN | {"step", "no_platform", "needed_stop"},
    FOLLOWING: BETWEEN_TRAINS,
    MEETS: {"single_track"},
    WORKS: {"closure", "one_line", "slow_order"},
    SEPARATIONS: {"separation", "through"},
}
OF_THE_TIMETABLE = {
    STATIONS: {"station_tracks"},
    SERVICE: {"max_gap", "service_gap", "first_departure", "last_departure", "no_departure"},
}
FLEETS = {"max_fleet", "stock_fleet", "published_fleet"}
TIES = {"pattern", "coupled"}
MOVABLE = ("arrival_s", "departure_s", "stops")
ENFORCED = [[], [], [], ["all"], ["single_track", "headway"], ["order", "station_tracks", "step", "fleet"]]


@kernel
def _breaks(timetable, train, kind):
    if kind == OWN:
        return not keeps_own_limits(timetable, train)
    if kind == FOLLOWING:
        return first_track_conflict(timetable, train)[0] >= 0
    if kind == MEETS:
        return meets_on_single_track(timetable, train)
    if kind == WORKS:
        return breaks_a_restriction(timetable, train)
    if kind == SEPARATIONS:
        return breaks_a_separation(timetable, train)
    return fills_a_station(timetable, train) if kind == STATIONS else thins_the_service(timetable, train)


def breaking(timetable, kind):
    """The trains for which the kernel finds a breach of this kind. None of its remedies may hold already."""
    found = set()
    for train in range(len(timetable.now.vehicles)):
        if _breaks(timetable, train, kind):
            found.add(train)
            time_s = np.append(timetable.now.time_s, 0)
            assert time_s[MIDNIGHT] == 0
            breach = timetable.breach
            assert (time_s[breach.head] - time_s[breach.tail] < breach.least_s)[: breach.about[REMEDIES]].all()
    return found


def out_of_step(plan, constraints):
    ties = constraints.ties
    ahead_s = event_times(plan) - ties.offset_s
    is_free = constraints.trains.may_stop & constraints.trains.may_pass
    differs = is_free & (plan.stops != plan.stops[ties.next_event[1::2] // 2])
    return bool((ahead_s != ahead_s[ties.next_event]).any() or differs.any())


def random_operation(seed):
    random = np.random.default_rng(seed)
    settings = {
        "rules.enforce": ENFORCED[random.integers(len(ENFORCED))],
        "rules.max_dwell_s": [None, 150][random.integers(2)],
        "rules.min_dwell_s": [None, 40][random.integers(2)],
        "rules.no_faster_than_published": random.random() < 0.5,
        "rules.meet_s": int(random.choice([0, 60])),
    }
    span_s = int(random.choice([1500, 6000]))
    return operating_start(seed, span_s=span_s, published=seed % 4 > 0, settings=settings), random


def with_buses(start, random):
    """Some of its trains become buses, on roads beside the track."""
    case = start.case
    tied = [] if case.links is None else case.links["train"].to_pylist() + case.links["next_train"].to_pylist()
    bus = (random.random(len(case.trains)) < 0.5) & ~np.isin(case.trains["train"].to_pylist(), tied)
    roads = case.sections.drop_columns("tracks")
    return Schedule.of(case.replace(trains=with_columns(case.trains, bus=bus), roads=roads))


def test_the_checker_and_the_conflict_kernel_agree_that_buses_break_nothing():
    for seed in range(examples(60)):
        start, random = random_operation(seed)
        start = with_buses(start, random)
        constraints = compile_constraints(start, start)
        moved = shaken(start, random)
        times = (np.where(start.on_bus, getattr(start, name), getattr(moved, name)) for name in MOVABLE)
        for plan in (start, start.retimed(*times)):
            new, _ = by_the_checker(plan, start)
            timetable = editable(plan, constraints)
            for kind in (OWN, FOLLOWING, MEETS, WORKS):
                assert not (breaking(timetable, kind) | named(new, OF_TRAINS[kind])) & where(start.bus), (seed, kind)
            for kind in (FOLLOWING, MEETS, WORKS, SEPARATIONS):
                assert breaking(timetable, kind) == named(new, OF_TRAINS[kind]), (seed, kind)
            for kind, rules in OF_THE_TIMETABLE.items():
                assert bool(breaking(timetable, kind)) == bool(rules & set(new)), (seed, kind)
            assert needs_too_many_sets(plan, constraints) == bool(FLEETS & set(new)), seed


def test_the_checker_and_the_conflict_kernel_name_the_same_breaches():
    seeds = range(examples(200))
    seen_new, seen_inherited = set(), set()
    for seed in seeds:
        start, random = random_operation(seed)
        constraints = compile_constraints(start, start)
        is_tied = constraints.ties.next_train != np.arange(start.trains)
        for plan in (start, shaken(start, random), shaken(start, random)):
            new, inherited = by_the_checker(plan, start)
            seen_new |= set(new)
            seen_inherited |= inherited
            timetable = editable(plan, constraints)
            own = breaking(timetable, OWN)
            # A train that moves with others has their limits on stops too.
            assert named(new, OF_TRAINS[OWN]) <= own <= named(new, OF_TRAINS[OWN]) | where(is_tied), seed
            for kind in (FOLLOWING, MEETS, WORKS, SEPARATIONS):
                assert breaking(timetable, kind) == named(new, OF_TRAINS[kind]), (seed, kind)
            for kind, rules in OF_THE_TIMETABLE.items():
                assert bool(breaking(timetable, kind)) == bool(rules & set(new)), (seed, kind)
            assert needs_too_many_sets(plan, constraints) == bool(FLEETS & set(new)), seed
            if not own:
                assert out_of_step(plan, constraints) == bool(TIES & set(new)), seed
    if len(seeds) > 100:  # so that agreement means something for every rule
        older = OF_ONE_TRAIN | BETWEEN_TRAINS
        every_rule = set().union(*OF_TRAINS.values(), *OF_THE_TIMETABLE.values(), FLEETS, TIES) - older
        assert seen_new - older == every_rule
        inheritable = {"single_track", "station_tracks", "step", "no_platform", "separation", "through", "max_gap"}
        assert seen_inherited - older == inheritable | {"max_fleet", "stock_fleet"}


def portions_at_a_terminus(random):
    """Trains from A or D that end at C or start there, alone or as two portions that are coupled between B and C."""
    times, links = {}, []
    for number in range(7):
        time_s = 3600 + 150 * int(random.integers(30))
        arrives = random.random() < 0.55
        ends = ["AD", "A", "D"][random.choice(3, p=[0.6, 0.2, 0.2])]
        for end in ends:
            way = f"{end}BC" if arrives else f"CB{end}"
            times[f"{end}{number}"] = ", ".join(f"{station} {time_s + 300 * n}" for n, station in enumerate(way))
        if len(ends) == 2:
            links.append((f"A{number}", f"D{number}", "B" if arrives else "C", "coupled"))
    return Schedule.of(
        railway(
            railways.timetable(**times),
            links=rows("train next_train station kind", *links) or None,
            stations={"station": list("ABCD"), "tracks": [None, None, int(random.integers(1, 3)), None]},
            settings={"rules.departure_headway_s": 0, "rules.arrival_headway_s": 0},
        )
    )


def test_the_checker_and_the_conflict_kernel_agree_on_portions_that_turn():
    verdicts = set()
    for seed in range(examples(150)):
        random = np.random.default_rng(seed)
        start = portions_at_a_terminus(random)
        constraints = compile_constraints(start, start)
        is_full = "station_tracks" in new_rules(start, start)
        assert bool(breaking(editable(start, constraints), STATIONS)) == is_full, seed
        verdicts.add(is_full)
        if is_full:
            continue
        timetable = editable(start, constraints)
        settings = MoveSettings(np.ones(1), np.zeros(len(start), np.int32), random_state(seed))
        for _ in range(10):
            move = random.integers([0, -2000, 0], [start.trains, 2000, YIELDINGS]).tolist()
            if try_a_move(timetable, settings, SHIFT, *move):
                commit(timetable)
                assert not new_rules(at_event_times(start, timetable.now.time_s), start), (seed, move)
            else:
                undo(timetable)
    assert verdicts == {False, True}


def new_rules(plan, start):
    return set(new_conflicts(find_conflicts(plan, start=start))["rule"].to_pylist())


@pytest.mark.parametrize("families", [*([family] for family in FAMILIES), FAMILIES], ids=" ".join)
def test_moves_that_are_kept_pass_the_checker(families):
    kept = 0
    for seed in range(examples(12)):
        start = operating_start(seed, families, span_s=5000, settings={"rules.keep_lengths": False})
        constraints = compile_constraints(start, start)
        try:
            plan = repaired(start, constraints, Run(seed), patience=50)  # since works are never inherited
        except InfeasibleError:
            continue
        random = np.random.default_rng(seed)
        timetable = editable(plan, constraints, with_spares(plan, constraints, random))
        settings = MoveSettings(np.ones(1), np.zeros(len(start), np.int32), random_state(seed))
        for _ in range(25):
            move = random.integers([0, 0, -600, 0], [SHARED_KINDS, start.trains, 600, YIELDINGS]).tolist()
            if try_a_move(timetable, settings, *move):
                commit(timetable)
                kept += 1
                plan = at_event_times(start, timetable.now.time_s, timetable.now.stops)
                assert not new_rules(plan, start), (seed, move)
            else:
                undo(timetable)
    assert kept >= examples(12)


@pytest.mark.parametrize("families", [*([family] for family in FAMILIES), FAMILIES], ids=" ".join)
def test_what_the_repair_returns_passes_the_checker(families):
    cleared = 0
    seeds = range(examples(20))
    for seed in seeds:
        start = operating_start(seed, families, span_s=2400, published=seed % 2 == 0)
        random = np.random.default_rng(seed)
        plan = shaken(start, random)
        plan = plan.retimed(plan.arrival_s, plan.departure_s, start.stops)
        try:
            plan = repaired(plan, compile_constraints(plan, start), Run(seed), patience=100)
        except InfeasibleError:
            continue
        cleared += 1
        assert not new_rules(plan, start), seed
    assert cleared >= len(seeds) // 5
