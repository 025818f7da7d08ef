"""Proven lower bounds on the energy of any verified plan, and the paper's estimate, which is not one."""

import numpy as np

from railcore.kernels.energy.emsa import Tracks, emsa
from railcore.kernels.static.trees import empty_scratch
from railcore.milp import Model
from railcore.model.arrays import Floats, Longs
from railcore.model.demand import HOUR_S
from railcore.model.parameters.energy import Energy
from railcore.model.run import Run
from railcore.passengers.frequency import FrequencyModel
from railcore.passengers.static import Router
from railcore.planners.energy.headways import Headways
from railcore.planners.energy.line import FULL
from railcore.planners.energy.metro import UNLIMITED, Metro

MOST_FLOWS = 200_000  # columns; HiGHS takes minutes and gigabytes on many more
NODES = 200
EMSA_GRACE_S = 1.0  # what the estimate may take once the search has used up a time limit


def carrying_kwh(metro: Metro) -> Floats:
    """[track] The least that one passenger's weight costs."""
    return metro.per_mass[metro.loops.track_line] * metro.energy_kwh.min(axis=1)


def passenger_kwh(metro: Metro, riders: FrequencyModel) -> float:
    """The least that the weight of all passengers costs, on any routes."""
    return riders.router().least_total(riders.on_tracks(carrying_kwh(metro)))


def can_route(riders: FrequencyModel) -> bool:
    return len(np.unique(riders.pairs.origin)) * len(riders.tail) <= MOST_FLOWS


def routed_bound_kwh(headways: Headways, riders: FrequencyModel, run: Run, relaxed: bool = False) -> float:
    """The least energy if the operator also chose everyone's route. Infinite if even then nothing carries them.

    A verified plan and its flows satisfy every row here. Its empty trains cost at least `headways.empty_kwh`, and its
    passengers at least `carrying_kwh`. So the solver's dual bound holds, wherever its search stops.
    """
    metro, model, loops = headways.metro, Model(), headways.metro.loops
    options, runs = metro.case.parameters.energy, np.isfinite(headways.empty_kwh)
    chosen = model.variables(upper=runs, cost=np.where(runs, headways.empty_kwh, 0), integer=True)
    model.put(model.rows(len(chosen), lower=1, upper=1)[:, None], chosen)
    for limit in headways.limits:
        model.put(model.rows(upper=limit.most), chosen, limit.weight)
    alone = model.constrain((1, chosen[:, :, None].repeat(len(chosen), axis=2)), upper=1)
    model.put(alone[..., None], chosen, headways.clash)

    flow = _flows_by_origin(model, riders, carrying_kwh(metro))
    hourly = HOUR_S / headways.seconds
    trains = model.rows(len(loops.track_line), upper=0)
    model.put(trains, flow[:, riders.riding])
    places = np.minimum(metro.capacity[:, None] * hourly, riders.pairs.passengers.sum())
    model.put(trains[:, None], chosen[loops.track_line], -places[loops.track_line])
    if metro.max_dwell_s < UNLIMITED:
        dwells = model.rows(len(loops.station), upper=0)
        model.put(dwells[riders.head[riders.boarding]], flow[:, riders.boarding], options.boarding_s_per_passenger)
        model.put(dwells[riders.tail[riders.alighting]], flow[:, riders.alighting], options.alighting_s_per_passenger)
        model.put(dwells[:, None], chosen[loops.platform_line], -metro.max_dwell_s * hourly[loops.platform_line])
    return model.solve(run, relaxed=relaxed, node_limit=NODES).bound


def _flows_by_origin(model: Model, riders: FrequencyModel, track_cost: Floats) -> Longs:
    """[origin, link] Columns that take each origin's passengers to their destinations."""
    origin, destination, passengers = riders.pairs
    origins, row = np.unique(origin, return_inverse=True)
    flow = model.variables((len(origins), len(riders.tail)), cost=riders.on_tracks(track_cost))
    arriving = np.zeros((len(origins), riders.nodes))
    np.add.at(arriving, (row, riders.end + destination), passengers)
    np.add.at(arriving, (row, riders.start + origin), -passengers)
    balance = model.rows(lower=arriving, upper=arriving)
    model.put(balance[:, riders.head], flow)
    model.put(balance[:, riders.tail], flow, -1)
    return flow


def emsa_estimate_kwh(metro: Metro, riders: FrequencyModel, options: Energy, variant: int) -> float | None:
    """Route passengers by energy, scale their flows down, and run each line as seldom and as slowly as they allow.

    None if that would take it well past a time limit.
    """
    router, least_kwh = riders.router(), metro.energy_kwh.min(axis=1)
    tracks = Tracks(metro.loops.first_track, 1 / metro.capacity, metro.per_mass, least_kwh)
    scratch, work = empty_scratch(router.nodes, router.links), np.empty((3, router.links))
    run, tolerance, most = router.run, options.assignment_tolerance, options.assignment_max_iterations

    def iterate(router: Router, iterations: int) -> int:
        return emsa(router.graph, router.trips, router.trees, scratch, tracks, variant, tolerance, iterations, work)

    affordable = most
    if run.time_limit_s is not None:  # the kernel cannot look at the clock, so one search is timed first
        began_s = run.elapsed_s
        iterate(riders.router(), 0)
        affordable = int(min(most, max(run.remaining_s, EMSA_GRACE_S) / max(run.elapsed_s - began_s, 1e-9)))
    if affordable == 0 or iterate(router, affordable) == affordable < most:
        return None
    riding = options.emsa_load_share * work[0, riders.riding]
    full = metro.loops.over_tracks(riding, np.maximum) / (HOUR_S * metro.capacity)
    longest_s = [
        offered_s[offered_s * share <= FULL].max(initial=offered_s[0])
        for offered_s, share in zip(metro.headways_s, full)
    ]
    return float((HOUR_S / np.array(longest_s)) @ metro.loops.over_tracks(least_kwh) + riding @ carrying_kwh(metro))
