"""Choose the scheme: try each candidate alone, then rank the combinations, at the case's cost rates and the sweep's."""

import math
from bisect import insort
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from railcore.model.parameters.insert import Insert
from railcore.planners.insert.bounds import CandidateBounds, SchemeQueue
from railcore.planners.insert.schemes import CostRates, Scheme, SchemeEvaluator, SchemeRank, value_of

BATCH = 4  # schemes retimed together; fixed, so that the threads do not change the answer
MOST_STEPS = 40_000  # of the queue, at the case's own cost rates
MOST_SWEEP_STEPS = 2000  # at each of the others
MOST_QUEUED = 1_500_000  # about 500 MB


@dataclass(frozen=True, kw_only=True)
class SchemeSearch:
    """A search that has ended. Its schemes are in the evaluator."""

    evaluator: SchemeEvaluator
    candidates: list[int]  # those that fit alone and were kept
    scheme_count: int  # of the schemes that they make
    bounds: dict[CostRates, float | None]  # on the best value at each point of the sweep, where that is proven
    finished: bool  # no scheme that was left out could be the best, at the case's own cost rates


def search_schemes(evaluator: SchemeEvaluator) -> SchemeSearch:
    settings = evaluator.settings
    own_rates = evaluator.rates
    candidates = _screened_candidates(evaluator)
    scheme_count = sum(math.comb(len(candidates), size) for size in evaluator.sizes)
    unexplored_bound = dict.fromkeys(_sweep_rates(settings), -math.inf)
    if scheme_count <= settings.enumerate_up_to:
        for size in evaluator.sizes:
            _evaluate_in_batches(evaluator, list(combinations(candidates, size)), f"schemes of {size}")
    elif evaluator.sizes[-1] > 1:
        candidate_bounds = CandidateBounds(evaluator, candidates)
        most_retimings = evaluator.retimings + settings.max_retimings
        # The winner at all rates comes before the runners-up, in case the work runs out.
        other_rates = [rates for rates in unexplored_bound if rates != own_rates]
        for rates in (own_rates, *other_rates):
            unexplored_bound[rates] = _best_first(candidate_bounds, rates, 1, most_retimings)
        _best_first(candidate_bounds, own_rates, settings.ranked_schemes, most_retimings)

    bounds: dict[CostRates, float | None] = dict.fromkeys(unexplored_bound)
    if evaluator.proven:
        for rates, bound in unexplored_bound.items():
            bounds[rates] = max(bound, evaluator.best_value(rates), evaluator.most_value_in_doubt(rates))
    evaluator.run.report("ranking", 1, evaluator.best_value(own_rates), bounds[own_rates])
    return SchemeSearch(
        evaluator=evaluator,
        candidates=candidates,
        scheme_count=scheme_count,
        bounds=bounds,
        finished=unexplored_bound[own_rates] == -math.inf and not evaluator.cut_short,
    )


def _sweep_rates(settings: Insert) -> list[CostRates]:
    factors = sorted({settings.train_cost_factor, *settings.train_cost_factor_sweep})
    costs = sorted({settings.adjustment_cost_per_min, *settings.adjustment_cost_per_min_sweep})
    return [CostRates(factor, cost) for factor, cost in product(factors, costs)]


def _screened_candidates(evaluator: SchemeEvaluator) -> list[int]:
    """The candidates that fit alone or, if the settings ask, the best few of them in each period."""
    settings = evaluator.settings
    market = evaluator.market
    departure_s = evaluator.problem.departure_s
    fares = market.willing_share(departure_s) @ market.fares
    richest_first = np.argsort(-fares, kind="stable").tolist()
    _evaluate_in_batches(evaluator, [(candidate,) for candidate in richest_first], "single trains")
    fitting = [candidate for candidate in range(len(departure_s)) if (candidate,) in evaluator.feasible]
    if settings.candidate_departures or settings.candidates_per_period is None:
        return fitting

    def value_alone(candidate: int) -> float:
        return value_of(evaluator.feasible[(candidate,)].rank(evaluator.rates))

    # A departure on the border of two periods belongs to the one that it opens.
    at_period_end = departure_s[:, None] == market.end_s
    period = (market.deviation_s(departure_s) + 0.5 * at_period_end).argmin(axis=1)
    by_period = defaultdict(list)
    for candidate in sorted(fitting, key=value_alone, reverse=True):
        by_period[period[candidate]].append(candidate)
    kept = []
    for best_first in by_period.values():
        kept += best_first[: settings.candidates_per_period]
    return sorted(kept)


def _evaluate_in_batches(evaluator: SchemeEvaluator, schemes: list[Scheme], stage: str) -> None:
    """Progress is reported between the batches."""
    batch_size = max(4 * evaluator.run.threads, len(schemes) // 50)
    for first in range(0, len(schemes), batch_size):
        evaluator.run.report(stage, first / len(schemes), evaluator.best_value(evaluator.rates))
        evaluator.evaluate(schemes[first : first + batch_size])


def _best_first(bounds: CandidateBounds, rates: CostRates, wanted: int, most_retimings: int) -> float:
    """Retime schemes by falling bound until the `wanted` best that pay are known. Returns the bound on all others."""
    evaluator = bounds.evaluator
    run = evaluator.run
    queue = SchemeQueue(bounds, rates)
    at_own_rates = rates == evaluator.rates
    most_steps = MOST_STEPS if at_own_rates else MOST_SWEEP_STEPS
    ranks = [feasible.rank(rates) for feasible in evaluator.ranked(rates)]

    def may_go_on(retimings: int) -> bool:
        out_of_work = retimings >= most_retimings or queue.steps >= most_steps
        if out_of_work and run.time_limit_s is None:
            return False
        return len(queue) < MOST_QUEUED and not run.should_stop()

    def next_batch(rival: SchemeRank) -> list[Scheme]:
        batch: list[Scheme] = []
        while len(batch) < BATCH and queue.may_beat(rival) and may_go_on(evaluator.retimings + len(batch)):
            scheme = queue.step(rival)
            if scheme is not None and not evaluator.is_evaluated(scheme):
                batch.append(scheme)
        return batch

    while True:
        if at_own_rates and wanted == 1:
            best_value = value_of(ranks[0])
            bound = max(queue.bound, best_value, evaluator.most_value_in_doubt(rates))
            run.report("combining trains", None, best_value, bound if evaluator.proven else None)
        # A scheme matters only if it beats both the last of those wanted and running no train.
        last_wanted = ranks[:wanted][-1]
        rival = min(last_wanted, evaluator.no_trains.rank(rates))
        batch = next_batch(rival)
        if not batch:
            return queue.bound if queue.may_beat(rival) else -math.inf
        evaluator.evaluate(batch)
        for scheme in batch:
            if scheme in evaluator.feasible:
                insort(ranks, evaluator.feasible[scheme].rank(rates))
