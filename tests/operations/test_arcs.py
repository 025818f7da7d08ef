"""The arcs of single track and of works, against the checker."""

import numpy as np

from railcore.kernels.timetable.breach import CLOSURE, MEET, ONE_LINE, SLOW_ORDER
from railcore.model.schedule import Schedule
from railcore.operations.arcs import meetings_of, with_choices, works_choices
from railcore.operations.checker import find_conflicts, new_conflicts
from railcore.operations.constraints import compile_constraints, gap_limits_s
from railcore.operations.events import at_event_times, event_times
from tests.generate import examples
from tests.operating import operating_start

SEEDS = range(examples(60))


def shifted(start, random):
    by_s = 30 * random.integers(-8, 9, start.trains) * (random.random(start.trains) < 0.5)
    slower_s = np.cumsum(np.repeat(60 * (random.random(len(start)) < 0.1), 2))
    slower_s -= np.repeat(slower_s[2 * start.origin_row][start.train], 2)
    return at_event_times(start, (event_times(start) + np.repeat(by_s[start.train], 2) + slower_s).astype(np.int32))


def unsettled(meetings, rule, plan):
    """The trains of each meeting of this rule that has no option whose arcs all hold. Midnight is the last event."""
    time_s, ids = np.append(event_times(plan), 0), plan.train_ids.to_pylist()
    holds = time_s[meetings.arcs.head] - time_s[meetings.arcs.tail] >= meetings.arcs.least_s
    found = set()
    for meeting in np.flatnonzero(meetings.rule == rule):
        options = range(*meetings.first_option[meeting : meeting + 2])
        arcs = [holds[meetings.first_arc[option] : meetings.first_arc[option + 1]] for option in options]
        if not any(len(each) and each.all() for each in arcs):
            found.add(frozenset(ids[plan.train[row]] for row in meetings.parties[meeting] // 2 if row < len(plan)))
    return found


def breaking(conflicts, rule):
    return {frozenset({row["train"], row["other_train"]} - {None}) for row in conflicts if row["rule"] == rule}


def test_opposing_trains_lack_an_order_just_where_the_checker_finds_them_on_one_line():
    breaches = 0
    for seed in SEEDS:
        start = operating_start(seed, ("track", "stations"), published=seed % 2)
        constraints = compile_constraints(start, start)
        plan = shifted(start, np.random.default_rng(seed))
        conflicts = new_conflicts(find_conflicts(plan)).to_pylist()
        given = plan.train, constraints.occupations, constraints.exceptions.published_s, event_times(plan)
        expected = breaking(conflicts, "single_track")
        assert unsettled(meetings_of(*given), MEET, plan) == expected, seed

        with_room = unsettled(meetings_of(*given, constraints.station_tracks.room), MEET, plan)
        assert with_room >= expected, seed
        crowded = set().union(*breaking(conflicts, "station_tracks"))
        assert all(pair & crowded for pair in with_room - expected), seed
        breaches += len(expected)
    assert breaches


def test_the_choices_of_works_fail_just_where_the_checker_finds_a_breach():
    seen = set()
    for seed in SEEDS:
        start = operating_start(seed, ("works",), published=False)
        works = start.case.restrictions.to_pylist()
        overlapping = works[-1] | {"start_s": works[-1]["start_s"] + 500, "end_s": None, "add_s": 30}
        table = {name: [work[name] for work in (*works, overlapping)] for name in works[0]}
        start = Schedule.of(start.case.replace(restrictions=table))
        constraints = compile_constraints(start, start)
        plan = shifted(start, np.random.default_rng(seed))
        time_s = event_times(plan)
        least_run_s = gap_limits_s(constraints, plan.stops)[0][1::2]
        occupations = constraints.occupations
        choices = list(
            works_choices(constraints.works, plan.train, occupations, least_run_s, time_s - 900, time_s + 900)
        )
        meetings = meetings_of(plan.train, occupations, constraints.exceptions.published_s, time_s)
        meetings = with_choices(meetings, choices, anchor=len(time_s), anchor_s=0)
        conflicts = find_conflicts(plan).to_pylist()
        for rule, name in ((CLOSURE, "closure"), (ONE_LINE, "one_line"), (SLOW_ORDER, "slow_order")):
            assert unsettled(meetings, rule, plan) == breaking(conflicts, name), seed
        seen |= {row["rule"] for row in conflicts}
    assert {"closure", "one_line", "slow_order"} <= seen or len(SEEDS) < 60
