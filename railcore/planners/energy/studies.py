"""What if: other transfer weights, a cap on journeys, a closed interchange, another network. Each gives a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from railcore.model.case import Case
from railcore.model.errors import InfeasibleError, InputError, TableError
from railcore.model.run import OutOfTimeError, Run
from railcore.passengers.frequency import FrequencyModel, Pairs
from railcore.planners.energy.explain import stopped_before_a_plan, why_no_plan
from railcore.planners.energy.headways import Headways
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import Plan, own_fault
from railcore.planners.energy.prepare import prepare
from railcore.planners.energy.search import Search
from railcore.planners.energy.tables import outline

Item = TypeVar("Item")


def search_of(case: Case, run: Run, *, needs_time: bool = False) -> Search:
    """The search of a case as it was given, not yet run. With `needs_time`, one that has none left is refused."""
    case, demand = prepare(case)
    metro = Metro(case)
    headways = Headways(metro)
    if needs_time and headways.shared and run.should_stop():  # phasing lines on shared track is a search of its own
        raise InfeasibleError(stopped_before_a_plan(run))
    riders = _riders(metro, demand, run)
    if not len(riders.pairs.origin):
        raise InputError("No passenger can be carried: the lines connect no pair of stations that has demand.")
    return Search(headways, riders, case.parameters.energy, run)


def study_tables(search: Search, plan: Plan, other: Search | None) -> dict[str, pa.Table]:
    """Those that the options ask for. A study that the run stops has the rows that it finished."""
    options, rows = search.options, {}
    if options.curve:
        rows["curve"] = _curve(search, plan)
    if options.sweep:
        rows["transfer_weights"] = _transfer_weights(search)
    if other is not None:
        rows["comparison"] = _comparison(search, other)
    if options.closures and not search.run.should_stop():
        intact = _varied(search, share=options.closure_demand_share)
        intact.solve()
        rows["closures"] = _closures(search, intact)
        if other is not None:
            rows["comparison_closures"] = _closures(other, intact)
    return {name: pa.Table.from_pylist(done) for name, each in rows.items() if (done := _finished(each, search.run))}


def _finished(rows: Iterator[dict[str, Any]], run: Run) -> list[dict[str, Any]]:
    done: list[dict[str, Any]] = []
    with suppress(OutOfTimeError):  # a notice says that the run was stopped
        done.extend(row for row in rows if not run.should_stop())
    return done


def _steps(items: Sequence[Item], stage: str, run: Run) -> Iterator[Item]:
    for done, item in enumerate(items):
        if not run.should_stop():
            run.report(stage, done / len(items))
            yield item


def _riders(metro: Metro, demand: Pairs, run: Run, closed: str | None = None) -> FrequencyModel:
    return FrequencyModel(metro.loops, metro.capacity, metro.changes(closed), len(metro.network), demand, run)


def _varied(search: Search, riders: FrequencyModel | None = None, share: float = 1.0, **options: Any) -> Search:
    changed = search.options.model_copy(update=options)
    return Search(search.headways, riders or search.riders, changed, search.run, share)


def _outcome(search: Search) -> dict[str, Any]:
    return outline(search, search.best) | {"fault": None if search.best else why_no_plan(search)}


def _transfer_weights(search: Search) -> Iterator[dict[str, Any]]:
    for weight in _steps(search.options.transfer_weight_sweep, "transfer weights", search.run):
        varied = _varied(search, transfer_weight=weight)
        varied.solve()
        yield {"transfer_weight": weight, "base_energy_kwh": varied.base.energy_kwh, **_outcome(varied)}


def _curve(search: Search, plan: Plan) -> Iterator[dict[str, Any]]:
    """Caps at even steps, from the base plan's journeys to those of the plan that has no cap.

    Every plan known so far is offered to each search, so that a looser cap never costs more.
    """
    free = search if search.options.max_journey_increase is None else _varied(search, max_journey_increase=None)
    known = [plan] if free is search else [plan, free.solve() or plan]
    increase = known[-1].passenger_s / search.base.passenger_s - 1
    for cap in _steps(np.unique(np.linspace(0, increase, search.options.curve_points)).tolist(), "curve", search.run):
        capped = _varied(search, max_journey_increase=cap)
        fitting = (each for each in known if each.passenger_s <= capped.budget_s * (1 + 1e-9))
        capped.best = min(fitting, key=lambda each: each.energy_kwh, default=None)
        known += filter(None, [capped.solve()])
        yield {"max_journey_increase": cap, **_outcome(capped)}


def _comparison(search: Search, other: Search) -> Iterator[dict[str, Any]]:
    other.solve()
    for each in (search, other):
        change = each.best_kwh - search.best_kwh if each.best else None
        served = {"passengers": each.riders.pairs.passengers.sum(), "unserved": each.riders.stranded.passengers.sum()}
        yield {"case": each.metro.case.name, **served, "energy_change_kwh": change, **_outcome(each)}


def _closures(search: Search, intact: Search) -> Iterator[dict[str, Any]]:
    """The paper's ECI is `energy_kwh`, its EII `energy_change_kwh`, its EIP `energy_change`, its MAP `most_demand`."""
    metro, transfers = search.metro, search.metro.case.transfers
    stations = dict.fromkeys(transfers["station"].to_pylist() + transfers["to_station"].drop_null().to_pylist())
    for station in _steps([None, *stations], "closing interchanges", search.run):
        riders = _riders(metro, search.riders.pairs, search.run, station)
        closed = _varied(search, riders, intact.share)
        if station is None and search.metro is intact.metro:
            closed = intact
        elif len(riders.pairs.origin):
            closed.solve()
        else:
            yield {"station": station, "fault": "No passenger can be carried."}
            continue
        change_kwh = closed.best_kwh - intact.best_kwh if closed.best and intact.best else None
        yield {
            "station": station,
            "energy_change_kwh": change_kwh,
            "energy_change": change_kwh and change_kwh / intact.best_kwh,
            "most_demand": _most_demand(closed, search.best),
            "disconnected_pairs": len(riders.stranded.origin),
            "unserved": intact.share * riders.stranded.passengers.sum(),
            **_outcome(closed),
        }


def _most_demand(search: Search, planned: Plan | None) -> float:
    """The largest share of the demand, in hundredths, that the fastest and most frequent service carries.

    Loads need not rise with demand, so it is a scan and not a bisection. Lines that share track or trainsets have no
    one most frequent service, and run the planned headways.
    """
    headways = search.headways
    headway_s = planned.headway_s if planned and headways.coupled else headways.shortest_s
    for percent in range(100, 0, -1):
        scaled = _varied(search, share=percent / 100)
        if search.run.should_stop() or not own_fault(scaled.assess(headway_s, 0 * search.metro.base_level)):
            return percent / 100
    return 0.0


def with_demand_of(case: Case, other: Case) -> Case:
    """Another network under a case's passengers, in its period and with its `[energy]`."""
    settings = {"energy": case.parameters.energy.model_dump()}
    try:
        return other.replace(settings=settings, demand=case.demand, profile=case.profile)
    except TableError as error:
        raise InputError(f"{other.name or 'The second case'} cannot take the demand of the first:\n{error}") from None
