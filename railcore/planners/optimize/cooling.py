"""The rounds of a search, one after another: how long each is, how hot, and how it is priced."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from railcore.planners.optimize.pace import Pace
from railcore.planners.optimize.pricings import Pricings

AMPLE_WORK_A_ROW = 500_000
COOLING = 0.007  # the last temperature over the first, with ample work
SHORT_COOLING = 0.02  # the same, at most
SAMPLE_HEAT = 0.4  # a sample shakes the prices itself, and each train draws among many moves
COOLING_GROWTH = 4  # each cooling of a large network over the one before
LEAST_ROUND_WORK = 500_000
FEWEST_ROUNDS, USUAL_ROUNDS, MOST_ROUNDS = 4, 40, 150
# A round's work over its overhead, which is what it takes to begin it and to judge it:
LEAST_OVER_OVERHEAD = 2.3
LEAST_OVER_EXACT_OVERHEAD = 5  # exact prices do not go stale
AMPLE_OVER_OVERHEAD = 11


class RoundPlan(NamedTuple):
    work: int  # for its moves
    overhead: float
    fraction: float  # of its cooling, at its middle
    heat: float  # as a share of the hottest
    sample_size: int  # 0 for exact prices
    strictness: float | None  # see `Pricings.sampled`


def shortest_cooling(pricings: Pricings) -> float:
    """Its work, on a sample."""
    return FEWEST_ROUNDS * LEAST_OVER_OVERHEAD * pricings.least_overhead


def coolings(pace: Pace, pricings: Pricings, rows: int) -> Iterator[RoundPlan]:
    """For all the work. A large network gets short ones first, each longer than the last, to have a good plan early."""
    work = shortest_cooling(pricings)
    uses_a_sample = pricings.sampled_share(pace.total) > 0
    while uses_a_sample and pricings.sampled_share(work) == 1 and COOLING_GROWTH * work <= pace.left:
        yield from cooling(pace, pricings, rows, most_work=work)
        work *= COOLING_GROWTH
    yield from cooling(pace, pricings, rows)


def cooling(
    pace: Pace, pricings: Pricings, rows: int, share: float = 1.0, most_work: float = math.inf
) -> Iterator[RoundPlan]:
    """From hot to cold, until this share of all the work is done. The caller advances the pace after each round.

    `rows` are those of the trains that may move. The last round keeps only gains.
    """
    began = pace.done
    sampled_share = pricings.sampled_share(min(share * pace.total - began, most_work))
    is_last = False
    while not is_last:
        done = pace.done - began
        budget = max(min(share * pace.total - began, most_work), done + 1)
        sampled_work = sampled_share * budget
        sample_size = pricings.sample_size(budget, done / sampled_work) if done < sampled_work else 0
        overhead = pricings.overhead(sample_size)
        work = _round_work(budget, overhead, LEAST_OVER_OVERHEAD if sample_size else LEAST_OVER_EXACT_OVERHEAD)
        is_last = budget - done < 1.5 * work
        work = budget - done if is_last else work
        fraction = (done + work / 2) / budget
        yield RoundPlan(
            work=math.ceil(max(work - overhead, work / 2)),
            overhead=overhead,
            fraction=fraction,
            heat=0.0 if is_last else _heat(budget / rows, fraction) * (SAMPLE_HEAT if sample_size else 1),
            sample_size=sample_size,
            strictness=None if is_last else done / max(sampled_work - work, 1),
        )


def _round_work(budget: float, overhead: float, least_over_overhead: float) -> float:
    """With its overhead, in a cooling of so much work."""
    least = min(least_over_overhead * overhead, budget / FEWEST_ROUNDS)
    ample = min(AMPLE_OVER_OVERHEAD * overhead, budget / USUAL_ROUNDS)
    return max(budget / MOST_ROUNDS, ample, least, LEAST_ROUND_WORK)


def _heat(work_a_row: float, fraction: float) -> float:
    """A short cooling starts less hot, and spends less on its cold end."""
    first = min(1.0, math.sqrt(work_a_row / AMPLE_WORK_A_ROW))
    return float(first * min(COOLING / first, SHORT_COOLING) ** fraction)
