"""What the user should know about an insertion: what was assumed, who is left out, and what is not proven."""

from collections.abc import Iterator

from railcore.model.demand import Demand
from railcore.model.errors import counted, listing
from railcore.planners.insert.cars import CAR_CLASSES
from railcore.planners.insert.schemes import FeasibleScheme, SchemeEvaluator
from railcore.planners.insert.search import SchemeSearch
from railcore.planners.insert.wording import clock

PRICE_SETTINGS = ("seat_fare_per_km", "cost_per_car_min", "adjustment_cost_per_min")


def notices_of(search: SchemeSearch, chosen: FeasibleScheme, demand: Demand) -> Iterator[str]:
    evaluator = search.evaluator
    yield from _about_route(evaluator, demand)
    yield from _about_assumptions(evaluator)
    yield from _about_overfull_trains(evaluator, chosen)
    yield from _about_search(search)


def _about_route(evaluator: SchemeEvaluator, demand: Demand) -> Iterator[str]:
    problem = evaluator.problem
    market = evaluator.market
    settings = evaluator.settings
    if settings.like_train is None and None in (settings.origin, settings.destination):
        origin = problem.station_names[problem.path.station[0]]
        destination = problem.station_names[problem.path.station[-1]]
        yield (
            f"The new trains run from {origin} to {destination}, the way that carries most of the extra demand. "
            "insert.origin and insert.destination choose another."
        )
    if off_route := demand.passengers[~market.on_route].sum():
        yield f"{off_route:,.0f} extra passengers travel off the way of the new trains, or against it."
    if without_stop := demand.passengers[market.on_route & ~market.served].sum():
        yield f"{without_stop:,.0f} extra passengers need a stop that the new trains lack. insert.stop_at sets them."


def _about_assumptions(evaluator: SchemeEvaluator) -> Iterator[str]:
    settings = evaluator.settings
    pool = evaluator.market.pool
    if settings.total_cars is None:
        yield (
            f"The pool is taken to be the {counted(pool.total, 'car')} that the demand needs. "
            "insert.total_cars sets it, and insert.max_cars limits the length of a train."
        )
    not_given = [key for key in PRICE_SETTINGS if key not in settings.model_fields_set]
    if not_given:
        assumed = [f"insert.{key} = {getattr(settings, key):g}" for key in not_given]
        yield f"Values rest on assumed prices: {listing(assumed)}."
    step_s = evaluator.problem.path.step_s
    if off_step := [clock(time_s) for time_s in settings.candidate_departures or () if time_s % step_s]:
        yield f"Departures are multiples of {step_s} s (rules.step_s), so these wait for the next: {listing(off_step)}."
    if settings.sleeper_demand_share and not pool.sleepers:
        yield "The pool has no sleeper, so those who want one take a seat, at the seat fare."


def _about_overfull_trains(evaluator: SchemeEvaluator, chosen: FeasibleScheme) -> Iterator[str]:
    problem = evaluator.problem
    if evaluator.settings.cap_by_places:
        who_counts = "Only those who fit count."
    else:
        who_counts = "All count, as insert.cap_by_places is off."
    capacities = evaluator.market.pool.capacity(len(chosen.scheme)).astype(int).tolist()
    peak_loads = chosen.sales.peak_load.tolist()
    for index, candidate in enumerate(chosen.scheme):
        train_id = problem.train_ids[problem.train_of(candidate)]
        for car_class, peak_load, capacity in zip(CAR_CLASSES, peak_loads[index], capacities[index]):
            if round(peak_load, 6) > capacity:
                yield (
                    f"{train_id} is overfull: up to {peak_load:,.0f} passengers want its "
                    f"{capacity:,} {car_class} places. {who_counts}"
                )


def _about_search(search: SchemeSearch) -> Iterator[str]:
    rejections = search.evaluator.rejected.values()
    if for_dwells := sum(rejection.blocked_by == "rules.dwell_steps_s" for rejection in rejections):
        yield f"Passed over {counted(for_dwells, 'better scheme')} that would bring a stop too many passengers."
    if for_tracks := sum(rejection.blocked_by == "stations.tracks" for rejection in rejections):
        yield f"Passed over {counted(for_tracks, 'better scheme')} after which the trainsets would fill a station."
    evaluator = search.evaluator
    if evaluator.most_value_in_doubt(evaluator.rates) > evaluator.best_value(evaluator.rates):
        yield (
            "A better scheme may exist: the service standards were kept by closing each gap that grew too long, and "
            "not every way of doing that was tried."
        )
    if not search.finished:
        yield (
            "The search ended before it had ruled out every other scheme. A time limit, or a longer one, lets it go on "
            "beyond insert.max_retimings."
        )
