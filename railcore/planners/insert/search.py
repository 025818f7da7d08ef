"""Choose the scheme: try each candidate alone, then rank the combinations, at the case's prices and the sweep's."""

import math
from bisect import insort
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from railcore.planners.insert.bounds import Bounds, Frontier
from railcore.planners.insert.schemes import Prices, Scheme, Schemes

BATCH = 4  # schemes retimed together; fixed, so that the threads do not change the answer
MOST_STEPS, MOST_SWEEP_STEPS = 40_000, 2000
MOST_BRANCHES = 1_500_000  # about 500 MB


@dataclass(frozen=True)
class Choice:
    schemes: Schemes
    candidates: list[int]  # those that fit alone and were kept
    count: int  # of the schemes that they make
    bounds: dict[Prices, float | None]  # on the best value at each point of the sweep, where that is proven
    finished: bool  # no scheme that was left out could be the best, at the case's own prices


def choose(schemes: Schemes) -> Choice:
    settings, run = schemes.settings, schemes.run
    candidates = _screened(schemes)
    count = sum(math.comb(len(candidates), size) for size in schemes.sizes)
    factors = sorted({settings.train_cost_factor, *settings.train_cost_factor_sweep})
    costs = sorted({settings.adjustment_cost_per_min, *settings.adjustment_cost_per_min_sweep})
    unexplored = dict.fromkeys((Prices(*pair) for pair in product(factors, costs)), -math.inf)
    if count <= settings.enumerate_up_to:
        for size in schemes.sizes:
            _in_batches(schemes, list(combinations(candidates, size)), f"schemes of {size}")
    elif schemes.sizes[-1] > 1:
        bounds = Bounds(schemes, candidates)
        most_retimings = schemes.retimings + settings.max_retimings
        # The winner at every price comes before the runners-up, in case the work runs out.
        for prices in sorted(unexplored, key=lambda prices: prices != schemes.prices):
            unexplored[prices] = _search(bounds, prices, 1, most_retimings)
        _search(bounds, schemes.prices, settings.ranked_schemes, most_retimings)
    proven = {
        prices: max(bound, schemes.ranked(prices)[0].value(prices)) if schemes.proven else None
        for prices, bound in unexplored.items()
    }
    run.report("ranking", 1, schemes.ranked(schemes.prices)[0].value(schemes.prices), proven[schemes.prices])
    return Choice(schemes, candidates, count, proven, unexplored[schemes.prices] == -math.inf and not schemes.cut_short)


def _screened(schemes: Schemes) -> list[int]:
    """The candidates that fit alone or, if the settings ask, the best few of them in each period."""
    settings, market, departure_s = schemes.settings, schemes.market, schemes.line.departure_s
    richest_first = np.argsort(-(market.drawn(departure_s) @ market.fares), kind="stable")
    _in_batches(schemes, [(each,) for each in richest_first.tolist()], "single trains")
    fitting = [each for each in range(len(departure_s)) if (each,) in schemes.outcomes]
    if settings.candidate_departures or settings.candidates_per_period is None:
        return fitting
    # A departure on the border of two periods belongs to the one that it opens.
    period = (market.off_s(departure_s) + 0.5 * (departure_s[:, None] == market.end_s)).argmin(axis=1)
    kept: dict[int, list[int]] = {}
    for each in sorted(fitting, key=lambda each: schemes.outcomes[each,].rank(schemes.prices)[0]):
        kept.setdefault(period[each], []).append(each)
    return sorted(each for best in kept.values() for each in best[: settings.candidates_per_period])


def _in_batches(schemes: Schemes, wanted: list[Scheme], stage: str) -> None:
    size = max(4 * schemes.run.threads, len(wanted) // 50)
    for first in range(0, len(wanted), size):
        schemes.run.report(stage, first / len(wanted), schemes.ranked(schemes.prices)[0].value(schemes.prices))
        schemes.work_out(wanted[first : first + size])


def _search(bounds: Bounds, prices: Prices, wanted: int, most_retimings: int) -> float:
    """Retime schemes by falling bound until the best few that pay are known. Returns the bound on all others."""
    schemes, run, frontier = bounds.schemes, bounds.schemes.run, Frontier(bounds, prices)
    most_steps = MOST_STEPS if prices == schemes.prices else MOST_SWEEP_STEPS
    ranks = [outcome.rank(prices) for outcome in schemes.ranked(prices)]

    def going(retimings: int) -> bool:
        spent = run.time_limit_s is None and (retimings >= most_retimings or frontier.steps >= most_steps)
        return frontier.may_beat(rival) and not spent and len(frontier) < MOST_BRANCHES and not run.should_stop()

    while True:
        rival, batch = min(ranks[:wanted][-1], schemes.nothing.rank(prices)), list[Scheme]()
        if prices == schemes.prices and wanted == 1:
            run.report(
                "combining trains", None, -ranks[0][0], max(frontier.bound, -ranks[0][0]) if schemes.proven else None
            )
        while len(batch) < BATCH and going(schemes.retimings + len(batch)):
            if (scheme := frontier.step(rival)) is not None and scheme not in schemes:
                batch.append(scheme)
        if not batch:
            return frontier.bound if frontier.may_beat(rival) else -math.inf
        schemes.work_out(batch)
        for scheme in batch:
            if scheme in schemes.outcomes:
                insort(ranks, schemes.outcomes[scheme].rank(prices))
