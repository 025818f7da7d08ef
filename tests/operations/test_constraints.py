"""Random timetables thrown at the checker, the conflict kernel and the arcs. All three must agree."""

import numpy as np
import pytest

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.timetable.arcs import ORDERS
from railcore.kernels.timetable.conflicts import first_track_conflict, keeps_own_limits, service_lacking
from railcore.kernels.timetable.fleet import sets_beyond_limits
from railcore.model.schedule import Schedule
from railcore.operations.arcs import meetings_of, train_arcs, turnaround_arcs
from railcore.operations.checker import find_conflicts
from railcore.operations.constraints import compile_constraints, dwell_lacking_s, gap_limits_s, short_of_service
from railcore.operations.constraints.coupling import for_one_part
from railcore.operations.depots import keeps_fleet_limits
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from tests.generate import examples, random_case
from tests.operating import with_columns

BETWEEN_TRAINS = {"departure_headway", "arrival_headway", "section_order", "station_order"}
OF_ONE_TRAIN = {"run_time", "min_dwell", "max_dwell", "standing", "published_dwell"}
OF_ONE_TRAIN |= {"day_start", "day_end", "earliest", "latest", "max_shift", "fixed"}
OF_A_STATION = {"min_stops", "seats_required"}
FIRST_AND_LAST = {"first_train", "last_train"}
SEEDS = range(examples(300))


def random_rules(random):
    choices = {
        "departure_headway_s": [0, 60, 120],
        "arrival_headway_s": [0, 60, 120],
        "min_dwell_s": [None, 60],
        "max_dwell_s": [None, 120],
        "allow_standing": [False, True],
        "day_start": [None, 3800],
        "day_end": [None, 4900, 6000],
        "repeating": [False, True],
        "max_fleet": [None, 3, 7],
        "turnaround_s": [0, 300],
        "max_shift_s": [None, None, 90],
        "no_faster_than_published": [False, True],
    }
    rules = {f"rules.{name}": values[random.integers(len(values))] for name, values in choices.items()}
    if random.random() < 0.5:
        rules |= {"rules.dwell_thresholds_passengers": [3], "rules.dwell_steps_s": [30, 90]}
    return rules


def exchange(schedule):
    """Any number will do that depends on the times."""
    return (schedule.arrival_s // 30 % 7).astype(float)


def random_start(seed, **more_rules):
    """Nine trains that ignore the rules. Two times in three they are the published ones, and pass their breaches on."""
    random = np.random.default_rng(seed)
    span_s = int(random.choice([600, 1500, 6000]))
    case = random_case(
        seed,
        9,
        published=seed % 3 > 0,
        slack_s=240,
        span_s=span_s,
        capacity=50,
        settings=random_rules(random) | more_rules,
    )
    trains = with_columns(
        case.trains,
        fixed=random.random(9) < 0.1,
        extra=random.random(9) < 0.1,
        earliest_s=[3900, *[None] * 8],
        latest_s=[None, 4000, *[None] * 7],
    )
    stations = with_columns(
        case.stations, min_stops=random.integers(0, 7, 6), seats_required=random.integers(0, 300, 6)
    )
    case = case.replace(trains=trains, stations=stations if seed % 2 else case.stations)
    return Schedule.of(case), random


def shaken(start, random):
    """Some trains shift, some runs and dwells change, and some stops come or go. The waits at the ends stay."""
    train = np.repeat(start.train, 2)
    strength = random.choice([0, 0.05, 0.2], start.trains)[train]
    has_gap_before = np.column_stack([np.roll(start.track, 1) >= 0, start.intermediate]).ravel()
    time_s = event_times(start)
    gap_s = np.diff(time_s, prepend=0)
    more_s = 30 * random.integers(-2, 3, len(train)) * (random.random(len(train)) < strength) * has_gap_before
    added_s = np.cumsum(np.maximum(more_s, -np.abs(gap_s)))
    added_s -= added_s[2 * start.origin_row][train]
    shift_s = 30 * random.integers(-4, 5, start.trains) * (random.random(start.trains) < 0.4)
    flipped = start.intermediate & (random.random(len(start)) < strength[::2] / 2)
    return at_event_times(start, time_s + added_s + shift_s[train], start.stops ^ flipped)


def by_the_checker(plan, start):
    """For each rule, the trains or else the stations of its new breaches; and the rules that have inherited ones."""
    ids, stations = plan.train_ids.to_pylist(), plan.case.stations["station"].to_pylist()
    new, inherited = {}, set()
    for conflict in find_conflicts(plan, start=start, exchange=exchange).to_pylist():
        trains = {ids.index(name) for name in (conflict["train"], conflict["other_train"]) if name}
        if conflict["inherited"]:
            inherited.add(conflict["rule"])
        else:
            new.setdefault(conflict["rule"], set()).add(frozenset(trains or {stations.index(conflict["station"])}))
    return new, inherited


def parties(new, rules):
    return {party for rule in rules for party in new.get(rule, ())}


def named(new, rules):
    return {index for party in parties(new, rules) for index in party}


@kernel
def _ask_the_conflict_kernel(timetable, breaks_limits, in_conflict, short):
    for train in range(len(breaks_limits)):
        breaks_limits[train] = not keeps_own_limits(timetable, train)
        in_conflict[train] = first_track_conflict(timetable, train)[0] >= 0
    for station in range(len(timetable.served.stops)):
        stops, seats = service_lacking(timetable, station)
        short[station] = stops + seats > 0


@kernel
def _sets_beyond_limits(timetable, needed):
    return sets_beyond_limits(timetable, needed)[0]


def needs_too_many_sets(plan, constraints):
    beyond = _sets_beyond_limits(editable(plan, constraints), np.zeros_like(constraints.pools.most_sets))
    assert (beyond == 0) == keeps_fleet_limits(plan, constraints)
    return beyond > 0


def where(flags):
    return set(np.flatnonzero(flags).tolist())


def broken(arcs, time_s):
    return time_s[arcs.head] - time_s[arcs.tail] < arcs.least_s


def unsettled_pairs(meetings, plan):
    """The pairs of trains with a meeting that these times settle in none of its orders."""
    sizes = np.diff(meetings.first_arc)
    faults = np.bincount(np.repeat(np.arange(len(sizes)), sizes), broken(meetings.arcs, event_times(plan)), len(sizes))
    settled = ((sizes > 0) & (faults == 0)).reshape(-1, ORDERS).any(axis=1)
    return {frozenset(pair) for pair in plan.train[meetings.parties[~settled] // 2].tolist()}


def meetings_at(constraints, plan):
    return meetings_of(plan.train, constraints.occupations, constraints.exceptions.published_s, event_times(plan))


def test_the_checker_the_conflict_kernel_and_the_arcs_name_the_same_breaches():
    seen_new, seen_inherited = set(), set()
    for seed in SEEDS:
        start, random = random_start(seed)
        constraints = compile_constraints(start, start, exchange=exchange)
        for _ in range(4):
            plan = shaken(start, random)
            new, inherited = by_the_checker(plan, start)
            seen_new |= set(new)
            seen_inherited |= inherited
            # A fixed train is kept from changing its stops by never being opened, which no array of limits shows.
            restopped = where(np.bincount(plan.train, plan.stops != start.stops) * constraints.trains.fixed)

            breaks_limits, in_conflict, short = np.zeros(9, bool), np.zeros(9, bool), np.zeros(6, bool)
            _ask_the_conflict_kernel(editable(plan, constraints), breaks_limits, in_conflict, short)
            assert where(breaks_limits) | restopped == named(new, OF_ONE_TRAIN), seed
            assert where(in_conflict) == named(new, BETWEEN_TRAINS), seed
            assert where(short) == where(short_of_service(constraints, plan, plan.stops)) == named(new, OF_A_STATION)
            assert needs_too_many_sets(plan, constraints) == ("max_fleet" in new), seed

            time_s, train = event_times(plan), np.repeat(plan.train, 2)
            along = train_arcs(train, *gap_limits_s(constraints, plan.stops))
            outside = (time_s < constraints.windows.earliest_s) | (time_s > constraints.windows.latest_s)
            off_limits = set(train[along.tail[broken(along, time_s)]].tolist()) | set(train[outside].tolist())
            assert off_limits | restopped == named(new, OF_ONE_TRAIN), seed
            assert unsettled_pairs(meetings_at(constraints, plan), plan) == parties(new, BETWEEN_TRAINS), seed

            too_brief = plan.train[dwell_lacking_s(constraints, plan, exchange(plan)) > 0]
            assert set(too_brief.tolist()) == named(new, {"passenger_dwell"}), seed
    if len(SEEDS) > 100:  # so that agreement means something for every rule
        every_rule = BETWEEN_TRAINS | OF_ONE_TRAIN | OF_A_STATION | {"max_fleet", "passenger_dwell"}
        assert seen_new == every_rule
        assert seen_inherited == every_rule - {"max_shift", "fixed", "published_dwell", "standing", "run_time"}


@pytest.mark.parametrize("published", [False, True])
def test_published_runs_and_standing_are_inherited_as_the_checker_has_it(published):
    """The random trains obey these two rules, so here a shaken timetable is the published one."""
    seen = set()
    for seed in SEEDS[:60]:
        first, random = random_start(seed, **{"rules.no_faster_than_published": False})
        table = shaken(first, random).table()
        start = Schedule.of(first.case.replace(timetable=table, published=table if published else None))
        constraints, plan = compile_constraints(start), shaken(start, random)
        new, inherited = by_the_checker(plan, None)
        breaks_limits = np.zeros(9, bool)
        _ask_the_conflict_kernel(editable(plan, constraints), breaks_limits, np.zeros(9, bool), np.zeros(6, bool))
        assert where(breaks_limits) == named(new, OF_ONE_TRAIN - {"fixed"}), seed
        seen |= inherited
    assert len(SEEDS) < 60 or ({"run_time", "standing"} <= seen) == published


def test_arcs_made_for_one_timetable_hold_any_other_to_the_rules():
    """First and last trains and the fleet can be kept in several ways, of which windows and arcs choose one."""
    kept_fleets = 0
    for seed in SEEDS:
        start, random = random_start(seed, **{"rules.keep_first_and_last": True, "rules.max_shift_s": None})
        constraints = compile_constraints(start, start)
        meetings, turnarounds = meetings_at(constraints, start), turnaround_arcs(start, constraints.pools)
        plan = shaken(start, random)
        new, time_s = by_the_checker(plan, start)[0], event_times(plan)
        assert parties(new, BETWEEN_TRAINS) <= unsettled_pairs(meetings, plan), seed
        if ((constraints.windows.earliest_s <= time_s) & (time_s <= constraints.windows.latest_s)).all():
            assert not named(new, FIRST_AND_LAST), seed
        if not broken(turnarounds, time_s).any() and "max_fleet" not in by_the_checker(start, start)[0]:
            assert "max_fleet" not in new, seed
            kept_fleets += constraints.pools.are_limited
    assert kept_fleets


def test_parts_of_the_day_share_the_stops_that_a_station_can_spare():
    case = random_case(0, 12)
    start = Schedule.of(case.replace(stations=with_columns(case.stations, min_stops=[None, 2, *[None] * 4])))
    stops = np.count_nonzero(start.stops & (start.station == 1))
    part = for_one_part(compile_constraints(start), start, np.ones(12, bool), parts=4)
    assert stops > 2
    assert part.service.least_stops.tolist() == [0, stops - (stops - 2) / 4, 0, 0, 0, 0]
