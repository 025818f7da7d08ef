"""The paper's estimate of the least energy. It calls this a lower bound, but a verified plan can use less."""

import numpy as np

from railcore.kernels.energy.paper import EmsaTracks, emsa
from railcore.kernels.static.trees import empty_scratch
from railcore.model.arrays import Floats
from railcore.model.demand import HOUR_S
from railcore.model.parameters.energy import Energy
from railcore.passengers.frequency import FrequencyModel
from railcore.passengers.static import Router
from railcore.planners.energy.line import FULL
from railcore.planners.energy.metro import Metro

GRACE_S = 1.0  # what the estimate may take once the search has used up a time limit


def emsa_estimate_kwh(metro: Metro, riders: FrequencyModel, options: Energy, variant: int) -> float | None:
    """Route passengers by energy, scale their flows down, and run each line as seldom and as slowly as they allow.

    None if that would take it well past a time limit.
    """
    flow = _link_flows(metro, riders, options, variant)
    if flow is None:
        return None
    riding = options.emsa_load_share * flow[riders.riding]
    load_per_headway_s = metro.loops.over_tracks(riding, np.maximum) / (HOUR_S * metro.capacity)
    longest_s = []
    for line, offered_s in enumerate(metro.headways_s):
        has_capacity = offered_s * load_per_headway_s[line] <= FULL
        longest_s.append(offered_s[has_capacity].max(initial=offered_s[0]))
    trains_an_hour = HOUR_S / np.array(longest_s)
    empty_kwh = trains_an_hour @ metro.loops.over_tracks(metro.least_energy_kwh)
    return float(empty_kwh + riding @ metro.least_kwh_per_passenger)


def _link_flows(metro: Metro, riders: FrequencyModel, options: Energy, variant: int) -> Floats | None:
    """[link] None if a time limit leaves too few iterations to converge."""
    tracks = EmsaTracks(
        first_track=metro.loops.first_track,
        trains_per_passenger=1 / metro.capacity,
        passenger_mass_ratio=metro.passenger_mass_ratio,
        energy_kwh=metro.least_energy_kwh,
    )
    router = riders.router()
    run = router.run
    scratch = empty_scratch(router.nodes, router.links)
    work = np.empty((3, router.links))
    tolerance = options.assignment_tolerance

    def iterate(router: Router, iterations: int) -> int:
        return emsa(router.graph, router.trips, router.trees, scratch, tracks, variant, tolerance, iterations, work)

    wanted = options.assignment_max_iterations
    affordable = wanted
    if run.time_limit_s is not None:  # the kernel cannot look at the clock, so one iteration is timed first
        began_s = run.elapsed_s
        iterate(riders.router(), 0)
        iteration_s = max(run.elapsed_s - began_s, 1e-9)
        affordable = int(min(wanted, max(run.remaining_s, GRACE_S) / iteration_s))
    if affordable == 0:
        return None
    iterations = iterate(router, affordable)
    cut_short = iterations == affordable and affordable < wanted
    return None if cut_short else work[0]
