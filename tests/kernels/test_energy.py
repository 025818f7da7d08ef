"""The kernels of `energy` against plain loops. The knapsack's are in tests/planners/energy/test_line.py."""

import math
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railcore.kernels.energy.paper import OFF_TRACK_KWH, EmsaTracks, emsa
from railcore.kernels.energy.traction import least_energy_runs
from railcore.kernels.static.trees import empty_scratch
from railcore.model.arrays import floats, ints
from railcore.model.parameters.energy import Energy
from railcore.model.run import Run
from railcore.passengers.static import Router
from railcore.planners.energy.traction import motion_curves

NODES = 5
LINKS = [(0, 1), (1, 2), (2, 3), (0, 2), (2, 4), (1, 3), (3, 4), (4, 0), (2, 1)]
LINE_OF_TRACK = [0, 0, 0, 1, 1, 2, 2]  # the last two links are no tracks
PAIRS = [(0, 3), (0, 4), (1, 4), (3, 2)]


def all_paths(origin, destination):
    """Each as a list of links."""
    others = [node for node in range(NODES) if node not in (origin, destination)]
    for length in range(len(others) + 1):
        for via in permutations(others, length):
            steps = list(pairwise([origin, *via, destination]))
            if all(step in LINKS for step in steps):
                yield [LINKS.index(step) for step in steps]


def plain_costs(tracks, variant, flow):
    """Equations (43) to (45) of the paper."""
    cost = [OFF_TRACK_KWH] * len(LINKS)
    for track, line in enumerate(LINE_OF_TRACK):
        own_trains = flow[track] * tracks.trains_per_passenger[line]
        peak_load = max(load for load, other in zip(flow, LINE_OF_TRACK) if other == line)
        peak_trains = peak_load * tracks.trains_per_passenger[line]
        trains = {1: own_trains, 2: peak_trains, 3: math.ceil(peak_trains)}[variant]
        cost[track] = (trains + flow[track] * tracks.passenger_mass_ratio[line]) * tracks.energy_kwh[track]
    return cost


def plain_emsa(tracks, passengers, variant, tolerance, most_iterations):
    flow = np.ones(len(LINKS))
    for iteration in range(most_iterations + 1):
        cost = plain_costs(tracks, variant, flow)
        loaded = np.zeros(len(LINKS))
        for pair, count in zip(PAIRS, passengers):
            loaded[min(all_paths(*pair), key=lambda path: sum(cost[link] for link in path))] += count
        step = (loaded - flow) / (iteration + 1)
        flow += step
        if iteration > 0 and np.linalg.norm(step) <= tolerance * np.linalg.norm(flow):
            break
    return flow, iteration


@pytest.mark.parametrize("variant", [1, 2, 3])
@pytest.mark.parametrize("most_iterations", [0, 3, 200])
@pytest.mark.parametrize("seed", range(4))
def test_emsa_matches_successive_averages_over_all_paths(seed, most_iterations, variant):
    random = np.random.default_rng(seed)
    tracks = EmsaTracks(
        first_track=ints([0, 3, 5, 7]),
        trains_per_passenger=1 / random.uniform(200, 1000, 3),
        passenger_mass_ratio=random.uniform(2e-4, 5e-4, 3),
        energy_kwh=random.uniform(5, 30, len(LINE_OF_TRACK)),
    )
    passengers = random.uniform(500, 5000, len(PAIRS))
    tail, head = np.transpose(LINKS)
    origin, destination = np.transpose(PAIRS)
    router = Router(NODES, tail, head, origin, destination, passengers, Run())
    scratch = empty_scratch(NODES, len(LINKS))
    work = np.full((3, len(LINKS)), np.nan)

    iterations = emsa(router.graph, router.trips, router.trees, scratch, tracks, variant, 0.01, most_iterations, work)

    expected_flow, expected_iterations = plain_emsa(tracks, passengers, variant, 0.01, most_iterations)
    assert work[0] == pytest.approx(expected_flow)
    assert iterations == expected_iterations


def every_run(curves, metres, *, coast):
    """The seconds and the energy for each top speed and each speed to brake at, where the distance allows them."""
    for top in range(len(curves.speed)):
        for brake_at in range(top + 1) if coast else [top]:
            coasting = curves.coasting[:, top] - curves.coasting[:, brake_at]
            seconds, covered_m = curves.accelerating[:, top] + coasting + curves.braking[:, brake_at]
            cruising_m = metres - covered_m
            if cruising_m >= 0:
                energy_j = curves.accelerating_j[top] + cruising_m * curves.cruising_j[top]
                yield seconds + cruising_m / curves.speed[top], energy_j


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(1, 300), st.floats(0.5, 0.99) | st.floats(1.01, 2)), min_size=1, max_size=3))
def test_each_run_has_the_least_time_and_energy_of_all_ways_to_drive_it(runs):
    """Short runs never reach the top speed, and some runs are allowed less time than they need."""
    curves = motion_curves(Energy(max_speed_kmh=8))
    metres, allowed_s, expected_s, expected_j = [], [], [], []
    for length_m, share_allowed in runs:
        possible = list(every_run(curves, length_m, coast=True))
        least_s, flat_out_j = min(every_run(curves, length_m, coast=False))
        limit_s = least_s * share_allowed
        metres.append(length_m)
        allowed_s.append(limit_s)
        expected_s.append(least_s)
        expected_j.append(min((joules for seconds, joules in possible if seconds <= limit_s), default=flat_out_j))
    fastest_s, energy_j = np.full((2, len(runs)), np.nan)

    least_energy_runs(curves, floats(metres), floats(allowed_s), fastest_s, energy_j)

    assert fastest_s == pytest.approx(expected_s)
    assert energy_j == pytest.approx(expected_j)
