"""The proof on Beijing-Shanghai, against model (20) of Yang et al. (2016) as it is printed, on the same HiGHS.

The printed model has one binary for each ordered pair of trains and section, and one large constant. It is stopped
when it has a plan within 1 % of the optimum, or after five minutes, and it does not have to prove anything. Both
sides have one thread, and are timed by the processor. railcore's time is the median of three seeds.
"""

import time
from itertools import count

import numpy as np

import railcore
from benchmarks.measure import Row, Timing, agree
from railcore.milp import Model
from railcore.model.run import Run
from railcore.planners.stops.problem import read_corridors

ON_REQUEST = True  # it takes over five minutes
OPTIMUM, NEAR, LONGEST_S = 351.5, 1.01, 300


def printed_model(case):
    """Equations (1) and (6) to (13), with fixed types, in minutes."""
    line, settings = read_corridors(case).corridors[0], case.parameters.stops
    (trains, sections), minutes, model = line.runs.shape, line.tick_s / 60, Model()
    run, dwell = line.least_run * minutes, case.rules.min_dwell_s / 60
    wished, latest = line.wished * minutes, line.latest[line.at_origin] * minutes
    large = latest.max() - wished.min() + run.sum(axis=1).max() + dwell * sections
    leave = model.variables((trains, sections), cost=[settings.delay_weight] + [settings.dwell_weight] * (sections - 1))
    reach = model.variables((trains, sections), cost=[-settings.dwell_weight] * (sections - 1) + [0])
    model.offset = -settings.delay_weight * wished.sum()
    calls = model.variables((trains, sections + 1), upper=1, integer=True)
    one, other = np.nonzero(~np.eye(trains, dtype=bool))
    ahead = np.zeros((trains, trains, sections), int)
    ahead[one, other] = model.variables((len(one), sections), upper=1, integer=True)
    model.constrain((1, leave[:, 0]), lower=wished, upper=latest)
    for event, headway in ((leave, line.departure_headway), (reach, line.arrival_headway)):
        model.constrain(
            (1, event[other]), (-1, event[one]), (-large, ahead[one, other]), lower=headway * minutes - large
        )
    model.constrain((1, ahead[one, other][one < other]), (1, ahead[other, one][one < other]), lower=1, upper=1)
    model.constrain((1, leave[:, 1:]), (-1, reach[:, :-1]), (-dwell, calls[:, 1:-1]), lower=0)
    model.put(model.rows(lower=line.seats_needed), calls, line.seats[:, None])
    model.put(model.rows(lower=line.calls_needed), calls)
    model.constrain((1, reach), (-1, leave), lower=run, upper=run)
    return model


def processor_time(work, repeats):
    times_s = []
    for _ in range(repeats):
        started = time.process_time()
        answer = work()
        times_s.append(time.process_time() - started)
    return answer, Timing(float(np.median(times_s)), min(times_s), max(times_s), float(np.mean(times_s)), repeats)


def run(full):
    small = railcore.load("corridor-10", settings={"stops.free_types": False})
    agree("corridor-10", railcore.plan_stops(small).summary["objective"], printed_model(small).solve().objective, 1e-6)
    case, seeds = railcore.load("beijing-shanghai"), count()

    def prove():
        summary = railcore.plan_stops(case, threads=1, seed=next(seeds)).summary
        agree("The proven bound", summary["bound"], OPTIMUM, 1e-9)

    def approach():
        deadline = time.process_time() + LONGEST_S
        clock = Run(progress=lambda _: time.process_time() > deadline)
        return model.solve(clock, watch=lambda solution: solution.objective <= NEAR * OPTIMUM)

    _, ours = processor_time(prove, 3)
    model = printed_model(case)
    printed, theirs = processor_time(approach, 1)
    reached = printed.objective <= NEAR * OPTIMUM
    against = "the printed model " + (
        "coming within 1 %" if reached else "stopped short of 1 %, so the ratio is higher"
    )
    details = {
        "printed_objective": printed.objective,
        "printed_bound": printed.bound,
        "binaries": int(model.program().integer.sum()),
    }
    yield Row(
        "Beijing-Shanghai, proven", theirs.median_s / ours.median_s, "times", against, 20, None, ours, theirs, details
    )
