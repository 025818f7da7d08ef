"""Plans under the rules that the import of a feed infers, and what those rules cost in speed.

Each feed is optimised for 25 s on every core, with delays off. Its plan is then measured from the timetable alone,
without railcore's checker. A departure *recurs* if another leaves the same station the same way just an hour before or
after. The *loss of service* is the most that a station's first train is later, its last earlier, or a gap longer than
as published.

Speeds are on one thread, against the same feed with `import.cautious=false`, in turns. `optimize` has a quarter of
its default effort, which counts work and not moves: a move of a pattern takes all its trains. `repair` clears the
timetable after every tenth train that is of no pattern has been made five minutes late.

A tiny case has four trains on three single-track sections, and nine desired journeys. Two cases in three also have a
station with one track.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import railcore
from benchmarks import tiny_single_track as tiny
from benchmarks.feeds import feed
from benchmarks.measure import Row, in_turns, real_data, speedup
from benchmarks.publishable import recurring_percent, whole_minutes_percent, worst_loss_of_service_s

LEAST_RECURRING_PERCENT = {"bart-2016": 93, "caltrain-2019": 40}
LEAST_SPEED = 2 / 3
LATE_S = 300


def plan(name: str, settings: dict[str, object], about: str, time_limit_s: float) -> Iterator[Row]:
    case = feed(name, settings)
    result = railcore.optimize(case, time_limit_s=time_limit_s)
    summary, timetable = result.summary, result.timetable
    work = f"{name}{about}"
    saved = 100 - 100 * summary["passenger_minutes"] / summary["before"]["passenger_minutes"]
    yield Row(f"{work}: saving", saved, "% of passenger time", f"{summary['changes']} changes", at_least=0.01)
    if "optimize.max_changes" in settings:
        return
    yield Row(f"{work}: calls on whole minutes", whole_minutes_percent(timetable), "%", at_least=100)
    as_published = f"{recurring_percent(case.timetable):.1f} % as published"
    least = LEAST_RECURRING_PERCENT[name]
    yield Row(f"{work}: departures that recur", recurring_percent(timetable), "%", as_published, at_least=least)
    yield Row(f"{work}: loss of service", worst_loss_of_service_s(timetable, case.timetable), "s", at_most=300)


def speed(
    work: str, planner: Callable[..., railcore.Result], cases: list[railcore.Case], moves: str = ""
) -> Iterator[Row]:
    """`moves` names the summary's count of them."""
    (with_rules, ours), (without, theirs) = in_turns([partial(planner, case, threads=1) for case in cases], 2)
    yield speedup(f"{work}: the whole call", ours, "no inferred rules", theirs, LEAST_SPEED)
    if moves:
        rate, their_rate = with_rules.summary[moves] / ours.median_s, without.summary[moves] / theirs.median_s
        yield Row(f"{work}: moves a second", rate / their_rate, "times", f"{their_rate:,.0f}", at_least=LEAST_SPEED)


def with_late_trains(case: railcore.Case, trains: list[str]) -> railcore.Case:
    times = case.timetable.to_pydict()
    late_s = LATE_S * np.isin(times["train"], trains)
    return case.replace(timetable=times | {column: times[column] + late_s for column in ("arrival_s", "departure_s")})


def speeds(name: str) -> Iterator[Row]:
    brief = {"optimize.effort": 0.25, "design.chains": 1, "design.moves": 5000}
    cases = [feed(name, brief | {"import.cautious": cautious}) for cautious in (True, False)]
    yield from speed(f"optimize, {name}", railcore.optimize, cases, "steps")
    yield from speed(f"design, {name}", railcore.design_service, cases)
    lone = cases[0].trains.filter(cases[0].trains["pattern"].is_null())["train"].to_pylist()
    yield from speed(f"repair, {name}", railcore.repair, [with_late_trains(case, lone[::10]) for case in cases])


def tiny_cases(count: int) -> Iterator[Row]:
    excess = []
    for seed in range(100, 100 + count):
        wanted, halts = tiny.wishes(seed), ("", "B", "C")[seed % 3]
        found = railcore.optimize(tiny.case(wanted, halts), threads=1).summary["objective"]
        excess.append(found / tiny.least_minutes(wanted, halts) - 1)
    assert min(excess) > -1e-6, "a plan beats the optimum, so the two models differ"
    reached = sum(each < 1e-6 for each in excess)
    yield Row("Tiny single-track cases in which optimize finds the optimum", reached, f"of {count}", at_least=count)
    yield Row("The furthest that it is above it", round(100 * max(excess), 3), "%")


def run(full: bool) -> Iterator[Row]:
    time_limit_s = 25 if full else 5
    for name in LEAST_RECURRING_PERCENT:
        if real_data(name):
            yield from plan(name, {}, "", time_limit_s)
            yield from plan(name, {"optimize.change_stops": True}, ", stops free", time_limit_s)
            yield from plan(name, {"optimize.max_changes": 10}, ", ten changes", time_limit_s)
            yield from speeds(name)
    yield from tiny_cases(18 if full else 3)
