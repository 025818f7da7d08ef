"""`minimize_energy`: headways and speeds of a metro, for least energy."""

from typing import Any

import numpy as np

from railcore.api.capacity import assume_capacity
from railcore.api.exchange import exchange_of
from railcore.api.finish import deliver, running
from railcore.model.arrays import floats
from railcore.model.case import Case, require
from railcore.model.errors import InfeasibleError, counted
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run
from railcore.operations.declaration import admit, rules_to_yield, with_published_fleet, yielding
from railcore.operations.railway_alone import RailwayAlone
from railcore.planners.energy.bound import can_route, routed_bound_kwh
from railcore.planners.energy.explain import why_no_plan
from railcore.planners.energy.honoured import HONOURED
from railcore.planners.energy.paper.emsa import emsa_estimate_kwh
from railcore.planners.energy.plan import EnergyPlan
from railcore.planners.energy.search import EnergySearch
from railcore.planners.energy.studies import search_of, study_tables, with_demand_of
from railcore.planners.energy.tables import detail_tables, figures
from railcore.planners.energy.timetable import planned_case, untimetabled_segments
from railcore.planners.energy.violations import line_violation

PROVEN = 1e-7  # a plan within this share of the bound is optimal
OF_THE_OTHER = "In the case to compare, "


def minimize_energy(
    case: Case,
    *,
    compare: Case | None = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Choose each line's headway and each track's speed level, so that one period's passengers are carried on the
    least energy. `result.line_plan` and `result.track_plan` hold the choice, and `result.timetable` its trains.

    `compare` is a second network, such as this one with lines or transfers added, to plan for the same demand.
    """
    with running(seed, threads, time_limit_s, progress) as run:
        require(case, "energy", "demand")
        case = admit(case, HONOURED, run)
        if compare is not None:
            require(compare, "compare")
            compare = admit(compare, HONOURED, run, about=OF_THE_OTHER)
            compare = RailwayAlone.of(compare, "energy").case
        railway = RailwayAlone.of(case, "energy")
        if case.roads:
            run.notify(_without_buses(railway))
        require(railway.case, "energy", "demand")
        search, plan, other = _planned(railway.case, compare, run)
        search_s = run.elapsed_s
        tables = detail_tables(search, plan)
        bound_kwh, notices = _bound_kwh(search, plan)
        tables |= study_tables(search, plan, other)
        summary = figures(search, plan) | _passenger_figures(search, plan, tables["pairs"])
        variant = search.options.emsa_variant
        estimate_kwh = emsa_estimate_kwh(search.metro, search.riders, search.options, variant) if variant else None
        summary |= {
            "status": "optimal" if bound_kwh >= plan.energy_kwh * (1 - PROVEN) else "feasible",
            "bound": bound_kwh,
            "estimate": estimate_kwh,
            "before": figures(search, search.base),
            "search_seconds": search_s,
        }
        notices += _notices(search, plan)
        if variant and estimate_kwh is None:
            notices.append("The time limit left no time for the EMSA estimate.")
        planned = railway.with_buses(planned_case(plan))
        return deliver("energy", planned, run, summary, tables, notices, exchange=exchange_of(planned, run))


def _planned(case: Case, compare: Case | None, run: Run) -> tuple[EnergySearch, EnergyPlan, EnergySearch | None]:
    """The case's search and its plan, and the search of the case to compare, which has not run yet."""
    case = with_published_fleet(case, run)
    compare = compare and with_published_fleet(compare, run, about=OF_THE_OTHER)
    has_another_try = bool(rules_to_yield(case, HONOURED))
    try:
        search = search_of(assume_capacity(case, run), run, needs_time=True)
        other = None
        if compare is not None:
            other = search_of(assume_capacity(with_demand_of(search.metro.case, compare), run), run)
        plan = search.solve(report=True, time_share=_time_share(search, other), patience=0.5 if has_another_try else 1)
        if plan is None:
            raise InfeasibleError(why_no_plan(search))
    except InfeasibleError:
        if not has_another_try or run.should_stop():
            raise
        case = yielding(case, HONOURED, run)
        return _planned(case, compare and yielding(compare, HONOURED, run, about=OF_THE_OTHER), run)
    return search, plan, other


def _without_buses(railway: RailwayAlone) -> str:
    notice = "energy puts every passenger on its lines. The buses stay as they are, and carry nobody in its figures."
    if demand := railway.left_out.get("demand"):
        passengers = floats(demand["passengers"]).sum()
        notice += f" It leaves out {passengers:,.6g} passengers at stations that only buses serve."
    return notice


def _time_share(search: EnergySearch, other: EnergySearch | None) -> float:
    """The main search's share of a time limit. It could use it all, and leave none for the bound and the studies."""
    options = search.options
    if other is not None or options.curve or options.sweep or options.closures:
        return 0.25
    return 0.6 if options.bound == "routed" and can_route(search.riders) else 1.0


def _bound_kwh(search: EnergySearch, plan: EnergyPlan) -> tuple[float, list[str]]:
    bound_kwh = search.quick_bound_kwh
    notices = []
    if search.options.bound == "routed" and bound_kwh < plan.energy_kwh * (1 - PROVEN):
        if can_route(search.riders):
            search.run.report("proving a bound")
            bound_kwh = max(bound_kwh, routed_bound_kwh(search.headways, search.riders, search.run))
        else:
            notices.append("The network is too large for the routed bound, so the bound is the quick, weak one.")
    if plan.energy_kwh < bound_kwh <= plan.energy_kwh * (1 + PROVEN):  # the solver's rounding
        bound_kwh = plan.energy_kwh
    search.run.report("finishing", bound=bound_kwh)
    return bound_kwh, notices


def _passenger_figures(search: EnergySearch, plan: EnergyPlan, pairs: Any) -> dict[str, Any]:
    served = search.riders.pairs.passengers.sum()
    unserved = search.riders.stranded.passengers.sum()
    before_minutes = pairs["base_journey_minutes"].to_numpy()
    after_minutes = pairs["journey_minutes"].to_numpy()
    return {
        "passengers": served + unserved,
        "unserved": unserved,
        "equilibrium_gap": plan.loads.gap,
        "rerouted_pairs": np.count_nonzero(pairs["rerouted"].to_numpy()),
        "worst_journey_increase": (after_minutes / before_minutes).max() - 1,
    }


def _notices(search: EnergySearch, plan: EnergyPlan) -> list[str]:
    notices = []
    options = search.options
    origin, destination, passengers = search.riders.stranded
    if len(origin):
        names = search.metro.network.names
        most = passengers.argmax()
        notices.append(
            f"{passengers.sum():,.0f} passengers an hour are not carried: the lines do not connect "
            f"{counted(len(origin), 'pair')} of stations, such as {names[origin[most]]} and {names[destination[most]]}."
        )
    if fault := line_violation(search.base) or search.trials[0].violation:
        notices.append(f"The base plan does not hold in this model. {fault.message}")
    if unused := untimetabled_segments(search.metro):
        notices.append(
            f"Each line runs out and back, so the plan uses {counted(len(unused), 'track')} that the timetable never "
            f"does, such as that {search.metro.segment_name(unused[0])}."
        )
    if options.assignment == "paths" and plan.loads.gap > max(options.assignment_gap, 1e-12):
        notices.append(f"The passengers' equilibrium stopped at a gap of {plan.loads.gap:.1e}.")
    if hidden_s := search.metro.dwell_in_run_s:
        notices.append(
            f"The feed shows no dwells, so its run times are taken to include up to {hidden_s} s of boarding."
        )
    if search.metro.case.rules.dwell_steps_s:
        notices.append(
            "Dwells suit the period's steady flows, which the table steady_flows keeps for check. The demand booked on "
            "these trains alone would crowd the first and the last."
        )
    if len(search.trials) <= 2 and not search.run.remaining_s:  # the base plan, and the most frequent
        notices += search.run.unsearched(search.run.elapsed_s)
    if search.run.should_stop():
        notices.append("The run was stopped early, so the search, the bound and any study may be unfinished.")
    return notices
