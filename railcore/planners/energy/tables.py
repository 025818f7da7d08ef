"""A plan's figures and detail tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.demand import HOUR_S
from railcore.planners.energy.plan import EnergyPlan
from railcore.planners.energy.search import EnergySearch


def figures(search: EnergySearch, plan: EnergyPlan) -> dict[str, Any]:
    metro = plan.metro
    passengers = search.share * search.riders.pairs.passengers.sum()
    trains_an_hour = HOUR_S / plan.headway_s
    empty_kwh = trains_an_hour @ metro.loops.over_tracks(metro.at_level(metro.energy_kwh, plan.level))
    return {
        "objective": plan.energy_kwh,
        "passenger_energy_kwh": plan.energy_kwh - float(empty_kwh),
        "journey_minutes": plan.passenger_s / 60 / passengers,
        "peak_load": float(plan.peak_load.max()),
        "fleet": int(plan.fleet.sum()),
    }


def plan_columns(search: EnergySearch, plan: EnergyPlan | None) -> dict[str, Any]:
    """The columns that stand for a plan in a table of several. They are empty if there is none."""
    if plan is None:
        return dict.fromkeys(("energy_kwh", "journey_minutes", "peak_load", "fleet", "headways_s"))
    summary = figures(search, plan)
    return {
        "energy_kwh": summary["objective"],
        "journey_minutes": summary["journey_minutes"],
        "peak_load": summary["peak_load"],
        "fleet": summary["fleet"],
        "headways_s": " ".join(map(str, plan.headway_s)),
    }


def detail_tables(search: EnergySearch, plan: EnergyPlan) -> dict[str, pa.Table]:
    trials = [
        {
            "stage": trial.stage,
            **plan_columns(search, trial.plan),
            "verified": trial.verified,
            "fault": trial.violation.message if trial.violation else None,
        }
        for trial in search.trials
    ]
    return {
        "line_plan": _line_plan(plan, search.base),
        "track_plan": _track_plan(plan, search.base),
        "platform_plan": _platform_plan(plan),
        "pairs": _pairs(search, plan),
        "trials": pa.Table.from_pylist(trials),
    }


def _line_plan(plan: EnergyPlan, base: EnergyPlan) -> pa.Table:
    def columns(plan: EnergyPlan) -> dict[str, Any]:
        energy_kwh = plan.metro.loops.over_tracks(plan.track_kwh)
        return {"headway_s": plan.headway_s, "fleet": plan.fleet, "energy_kwh": energy_kwh, "peak_load": plan.peak_load}

    timing = {"cycle_s": plan.fleet * plan.headway_s, "phase_s": plan.phase_s}
    before = {f"base_{name}": column for name, column in columns(base).items()}
    return pa.table({"line": plan.metro.ids} | columns(plan) | timing | before)


def _track_plan(plan: EnergyPlan, base: EnergyPlan) -> pa.Table:
    metro = plan.metro
    start, end = metro.track_ends
    return pa.table(
        {
            "line": pa.array(metro.ids).take(metro.loops.track_line),
            "from": metro.network.ids.take(start),
            "to": metro.network.ids.take(end),
            "level": metro.at_level(metro.level_id, plan.level),
            "passengers": plan.loads.riding,
            "load": plan.track_load,
            "run_s": plan.run_s,
            "energy_kwh": plan.track_kwh,
            "modelled": metro.case.speed_levels["modelled"].take(metro.at_level(metro.level_row, plan.level)),
            "base_level": metro.at_level(metro.level_id, base.level),
            "base_passengers": base.loads.riding,
        }
    )


def _platform_plan(plan: EnergyPlan) -> pa.Table:
    metro = plan.metro
    loops = metro.loops
    direction = np.repeat(np.arange(2 * len(loops)) % 2, np.diff(loops.first_of_way))
    return pa.table(
        {
            "line": pa.array(metro.ids).take(loops.platform_line),
            "direction": pa.array(direction).cast(pa.string()),
            "station": metro.network.ids.take(loops.station),
            "boarding": plan.loads.boarding,
            "alighting": plan.loads.alighting,
            "least_dwell_s": plan.least_dwell_s,
            "dwell_s": plan.dwell_s,
        }
    )


def _pairs(search: EnergySearch, plan: EnergyPlan) -> pa.Table:
    riders = search.riders
    base = search.base
    ids = plan.metro.network.ids
    time_s, route = riders.best_journeys(plan.loads, plan.headway_s, plan.run_s, plan.dwell_s)
    base_s, base_route = riders.best_journeys(base.loads, base.headway_s, base.run_s, base.dwell_s)
    return pa.table(
        {
            "origin": ids.take(riders.pairs.origin),
            "destination": ids.take(riders.pairs.destination),
            "passengers": riders.pairs.passengers,
            "journey_minutes": time_s / 60,
            "base_journey_minutes": base_s / 60,
            "rerouted": route != base_route,
        }
    )
