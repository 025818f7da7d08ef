"""What if: other transfer weights, a cap on journeys, a closed interchange, another network. Each gives a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from railcore.model.case import Case
from railcore.model.errors import InfeasibleError, InputError, TableError
from railcore.model.run import OutOfTimeError, Run
from railcore.passengers.frequency import FrequencyModel, HourlyDemand
from railcore.planners.energy.explain import stopped_before_a_plan, why_no_plan
from railcore.planners.energy.headways import HeadwayOptions
from railcore.planners.energy.metro import Metro
from railcore.planners.energy.plan import EnergyPlan
from railcore.planners.energy.prepare import prepare
from railcore.planners.energy.search import EnergySearch
from railcore.planners.energy.tables import plan_columns
from railcore.planners.energy.violations import line_violation

Item = TypeVar("Item")
StudyRows = Iterator[dict[str, Any]]


def search_of(case: Case, run: Run, *, needs_time: bool = False) -> EnergySearch:
    """The search of a case as it was given, not yet run.

    With `needs_time` it is refused if the time is already up and lines share track, since those need a search to phase.
    """
    case, demand = prepare(case)
    metro = Metro(case)
    headways = HeadwayOptions(metro)
    if needs_time and headways.shared_track and run.should_stop():
        raise InfeasibleError(stopped_before_a_plan(run))
    riders = _passenger_model(metro, demand, run)
    if not len(riders.pairs.origin):
        raise InputError("No passenger can be carried: the lines connect no pair of stations that has demand.")
    return EnergySearch(headways, riders, case.parameters.energy, run)


def study_tables(search: EnergySearch, plan: EnergyPlan, other: EnergySearch | None) -> dict[str, pa.Table]:
    """Those that the options ask for. A study that the run stops has the rows that it finished."""
    options = search.options
    studies = {}
    if options.curve:
        studies["curve"] = _curve(search, plan)
    if options.sweep:
        studies["transfer_weights"] = _transfer_weights(search)
    if other is not None:
        studies["comparison"] = _comparison(search, other)
    if options.closures and not search.run.should_stop():
        intact = _variant(search, share=options.closure_demand_share)
        intact.solve()
        studies["closures"] = _closures(search, intact)
        if other is not None:
            studies["comparison_closures"] = _closures(other, intact)
    tables = {}
    for name, study in studies.items():
        if rows := _finished_rows(study, search.run):
            tables[name] = pa.Table.from_pylist(rows)
    return tables


def _finished_rows(study: StudyRows, run: Run) -> list[dict[str, Any]]:
    rows = []
    with suppress(OutOfTimeError):  # a notice says that the run was stopped
        for row in study:
            if not run.should_stop():
                rows.append(row)
    return rows


def _with_progress(items: Sequence[Item], stage: str, run: Run) -> Iterator[Item]:
    """The items, each reported as it begins, for as long as the run goes on."""
    for done, item in enumerate(items):
        if not run.should_stop():
            run.report(stage, done / len(items))
            yield item


def _passenger_model(metro: Metro, demand: HourlyDemand, run: Run, closed: str | None = None) -> FrequencyModel:
    return FrequencyModel(metro.loops, metro.capacity, metro.changes(closed), len(metro.network), demand, run)


def _variant(
    search: EnergySearch, riders: FrequencyModel | None = None, share: float = 1.0, **options: Any
) -> EnergySearch:
    """A new search on the same lines, with other passengers, another share of them, or other options."""
    changed = search.options.model_copy(update=options)
    return EnergySearch(search.headways, riders or search.riders, changed, search.run, share)


def _outcome(search: EnergySearch) -> dict[str, Any]:
    return plan_columns(search, search.best) | {"fault": None if search.best else why_no_plan(search)}


def _transfer_weights(search: EnergySearch) -> StudyRows:
    for weight in _with_progress(search.options.transfer_weight_sweep, "transfer weights", search.run):
        variant = _variant(search, transfer_weight=weight)
        variant.solve()
        yield {"transfer_weight": weight, "base_energy_kwh": variant.base.energy_kwh, **_outcome(variant)}


def _curve(search: EnergySearch, plan: EnergyPlan) -> StudyRows:
    """Caps at even steps, from the base plan's journeys to those of the plan that has no cap.

    Each search starts from the best plan so far that keeps its cap, so that a looser cap never costs more.
    """
    known = [plan]
    uncapped = plan
    if search.options.max_journey_increase is not None:
        uncapped = _variant(search, max_journey_increase=None).solve() or plan
        known.append(uncapped)
    most_increase = uncapped.passenger_s / search.base.passenger_s - 1
    caps = np.unique(np.linspace(0, most_increase, search.options.curve_points)).tolist()
    for cap in _with_progress(caps, "curve", search.run):
        capped = _variant(search, max_journey_increase=cap)
        within_cap = [each for each in known if each.passenger_s <= capped.budget_s * (1 + 1e-9)]
        capped.best = min(within_cap, key=lambda each: each.energy_kwh, default=None)
        if found := capped.solve():
            known.append(found)
        yield {"max_journey_increase": cap, **_outcome(capped)}


def _comparison(search: EnergySearch, other: EnergySearch) -> StudyRows:
    other.solve()
    for each in (search, other):
        yield {
            "case": each.metro.case.name,
            "passengers": each.riders.pairs.passengers.sum(),
            "unserved": each.riders.stranded.passengers.sum(),
            "energy_change_kwh": each.best_kwh - search.best_kwh if each.best else None,
            **_outcome(each),
        }


def _closures(search: EnergySearch, intact: EnergySearch) -> StudyRows:
    """A row with nothing closed, and one for each interchange.

    The paper's ECI is `energy_kwh`, its EII `energy_change_kwh`, its EIP `energy_change`, its MAP `most_demand`.
    """
    metro = search.metro
    transfers = metro.case.transfers
    interchanges = dict.fromkeys(transfers["station"].to_pylist() + transfers["to_station"].drop_null().to_pylist())
    for station in _with_progress([None, *interchanges], "closing interchanges", search.run):
        riders = _passenger_model(metro, search.riders.pairs, search.run, closed=station)
        if station is None and metro is intact.metro:
            closed = intact
        elif len(riders.pairs.origin):
            closed = _variant(search, riders, intact.share)
            closed.solve()
        else:
            yield {"station": station, "fault": "No passenger can be carried."}
            continue
        change_kwh = closed.best_kwh - intact.best_kwh if closed.best and intact.best else None
        yield {
            "station": station,
            "energy_change_kwh": change_kwh,
            "energy_change": change_kwh / intact.best_kwh if change_kwh else change_kwh,
            "most_demand": _most_demand(closed, search.best),
            "disconnected_pairs": len(riders.stranded.origin),
            "unserved": intact.share * riders.stranded.passengers.sum(),
            **_outcome(closed),
        }


def _most_demand(search: EnergySearch, planned: EnergyPlan | None) -> float:
    """The largest share of the demand, in hundredths, that the fastest and most frequent service carries.

    Loads need not rise with demand, so it is a scan and not a bisection. Lines that share track or trainsets have no
    one most frequent service, and run the planned headways.
    """
    headways = search.headways
    headway_s = planned.headway_s if planned and headways.coupled else headways.shortest_s
    for percent in range(100, 0, -1):
        share = percent / 100
        if search.run.should_stop():
            return share
        plan = _variant(search, share=share).assess(headway_s, search.metro.fastest_level)
        if line_violation(plan) is None:
            return share
    return 0.0


def with_demand_of(case: Case, other: Case) -> Case:
    """Another network under a case's passengers, in its period and with its `[energy]`."""
    settings = {"energy": case.parameters.energy.model_dump()}
    try:
        return other.replace(settings=settings, demand=case.demand, profile=case.profile)
    except TableError as error:
        raise InputError(f"{other.name or 'The second case'} cannot take the demand of the first:\n{error}") from None
