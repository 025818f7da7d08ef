"""The least-energy run between two stops on level track: accelerate, cruise, coast, brake."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.model.arrays import Floats

SECONDS = 0
METRES = 1


class MotionCurves(NamedTuple):
    """A train's motion at each of a rising grid of speeds. An array of [2, speed] has `SECONDS` and `METRES`."""

    speed: Floats  # m/s
    accelerating: Floats  # [2, speed]: from rest up to it
    coasting: Floats  # [2, speed]: from it down to the lowest speed
    braking: Floats  # [2, speed]: from it to rest
    accelerating_j: Floats  # [speed]: for each kilogram
    cruising_j: Floats  # [speed]: for each kilogram and metre


@inlined
def _time_run(curves: MotionCurves, metres: float, top: int, brake_at: int) -> tuple[float, float]:
    """Return the seconds of a run that cruises at speed `top` and coasts to `brake_at`, and the metres that it cruises.

    Those are negative if the run is too short for the two speeds. Overwrites nothing.
    """
    coasting_m = curves.coasting[METRES, top] - curves.coasting[METRES, brake_at]
    cruising_m = metres - curves.accelerating[METRES, top] - coasting_m - curves.braking[METRES, brake_at]
    powered_s = curves.accelerating[SECONDS, top] + cruising_m / curves.speed[top]
    until_braking_s = powered_s + curves.coasting[SECONDS, top] - curves.coasting[SECONDS, brake_at]
    return until_braking_s + curves.braking[SECONDS, brake_at], cruising_m


@kernel
def least_energy_runs(
    curves: MotionCurves, metres: Floats, allowed_s: Floats, fastest_s: Floats, energy_j: Floats
) -> None:
    """Read each run's `metres` and `allowed_s`. Overwrite `fastest_s` with its time at full speed with no coasting, and
    `energy_j` with the least energy a kilogram that it needs within the time allowed.

    A run that cannot be that fast gets the energy of its fastest. For one top speed, the longer the coast the less
    energy is used, so the longest that fits is found by bisection.
    """
    for run in range(len(metres)):
        flat_out_s = 0.0
        flat_out_j = 0.0
        least_j = np.inf
        for top in range(len(curves.speed)):
            seconds, cruising_m = _time_run(curves, metres[run], top, top)
            if cruising_m < 0:
                break
            flat_out_s = seconds
            flat_out_j = curves.accelerating_j[top] + cruising_m * curves.cruising_j[top]
            if seconds > allowed_s[run] or curves.accelerating_j[top] >= least_j:
                continue
            too_low, high_enough = -1, top  # speeds to brake at
            least_cruising_m = cruising_m
            while high_enough - too_low > 1:
                brake_at = (too_low + high_enough) // 2
                seconds, cruising_m = _time_run(curves, metres[run], top, brake_at)
                if cruising_m >= 0 and seconds <= allowed_s[run]:
                    high_enough = brake_at
                    least_cruising_m = cruising_m
                else:
                    too_low = brake_at
            least_j = min(least_j, curves.accelerating_j[top] + least_cruising_m * curves.cruising_j[top])
        fastest_s[run] = flat_out_s
        energy_j[run] = min(least_j, flat_out_j)
