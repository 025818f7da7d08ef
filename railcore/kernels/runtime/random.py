"""Random numbers from a state that the caller owns (SplitMix64), so that no result depends on a thread."""

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined

RandomState = NDArray[np.uint64]  # [1]


def random_state(*keys: int) -> RandomState:
    """A new state for one task. The keys are the run's seed, and then any numbers that identify the task."""
    return np.random.SeedSequence(keys).generate_state(1, np.uint64).astype(np.uint64)


@inlined
def uniform(state: RandomState) -> float:
    """Advance `state[0]`, and return a number that is at least 0 and less than 1."""
    bits = np.add(state[0], np.uint64(0x9E3779B97F4A7C15))  # ufuncs wrap round without a warning
    state[0] = bits
    bits = np.multiply(bits ^ (bits >> np.uint64(30)), np.uint64(0xBF58476D1CE4E5B9))
    bits = np.multiply(bits ^ (bits >> np.uint64(27)), np.uint64(0x94D049BB133111EB))
    bits = bits ^ (bits >> np.uint64(31))
    return float(bits >> np.uint64(11)) * 2.0**-53  # the top 53 bits, which a double holds exactly


@inlined
def below(state: RandomState, count: int) -> int:
    """Advance `state[0]`, and return a whole number from 0 to `count - 1`."""
    return int(uniform(state) * count)
