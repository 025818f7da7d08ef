"""The least-energy run between two stops on level track: accelerate, hold the speed, coast, brake."""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined, kernel
from railcore.model.arrays import Floats


class Motion(NamedTuple):
    """For each of a rising grid of speeds. What is [2, speed] has the seconds and then the metres."""

    speed: Floats  # m/s
    starting: Floats  # [2, speed]: from rest up to it
    coasting: Floats  # [2, speed]: from it down to the lowest speed
    braking: Floats  # [2, speed]: from it to rest
    starting_j: Floats  # for each kilogram
    holding_j: Floats  # for each kilogram and metre


@inlined
def _run(motion: Motion, metres: float, top: int, low: int) -> tuple[float, float]:
    """The seconds of a run that coasts from `top` to `low`, and the metres that it holds `top` for."""
    starting, coasting, braking = motion.starting, motion.coasting, motion.braking
    held = metres - starting[1, top] - (coasting[1, top] - coasting[1, low]) - braking[1, low]
    return starting[0, top] + held / motion.speed[top] + coasting[0, top] - coasting[0, low] + braking[0, low], held


@kernel
def drive(motion: Motion, metres: Floats, allowed_s: Floats, taken_s: Floats, energy_j: Floats) -> None:
    """Overwrite each run's least energy a kilogram within `allowed_s`, and the time that its fastest run takes.

    A run that cannot be that fast gets the energy of its fastest. For one top speed, the longer the coast the less
    energy is used, so the longest that fits is found by bisection.
    """
    for run in range(len(metres)):
        fastest_s, fastest_j, least_j = 0.0, 0.0, np.inf
        for top in range(len(motion.speed)):
            seconds, held = _run(motion, metres[run], top, top)
            if held < 0:
                break
            fastest_s, fastest_j = seconds, motion.starting_j[top] + held * motion.holding_j[top]
            if seconds > allowed_s[run] or motion.starting_j[top] >= least_j:
                continue
            fails, fits, fitting_held = -1, top, held
            while fits - fails > 1:
                low = (fails + fits) // 2
                seconds, held = _run(motion, metres[run], top, low)
                if held >= 0 and seconds <= allowed_s[run]:
                    fits, fitting_held = low, held
                else:
                    fails = low
            least_j = min(least_j, motion.starting_j[top] + fitting_held * motion.holding_j[top])
        taken_s[run], energy_j[run] = fastest_s, min(least_j, fastest_j)
