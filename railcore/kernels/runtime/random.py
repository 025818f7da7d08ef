"""Random numbers from a state that the caller owns (SplitMix64), so that no result depends on a thread."""

import numpy as np
from numpy.typing import NDArray

from railcore.kernels.runtime.jit import inlined

RandomState = NDArray[np.uint64]  # [1]


def random_state(*keys: int) -> RandomState:
    """The state for one task: give the run's seed, then whatever numbers the task."""
    return np.random.SeedSequence(keys).generate_state(1, np.uint64).astype(np.uint64)


@inlined
def uniform(state: RandomState) -> float:
    """From 0 up to, but not, 1."""
    bits = state[0] = np.add(state[0], np.uint64(0x9E3779B97F4A7C15))  # ufuncs wrap round without a warning
    bits = np.multiply(bits ^ (bits >> np.uint64(30)), np.uint64(0xBF58476D1CE4E5B9))
    bits = np.multiply(bits ^ (bits >> np.uint64(27)), np.uint64(0x94D049BB133111EB))
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def below(state: RandomState, count: int) -> int:
    """One of 0 to `count - 1`."""
    return int(uniform(state) * count)
