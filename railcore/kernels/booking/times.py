"""Take in a caller's times in one pass: in their inner loop, each further NumPy call would hand the GIL round again."""

import numpy as np

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True


@kernel
def round_times(given_s: Floats, last_s: int, track: Ints, time_s: Ints) -> bool:
    """Round `given_s[arrival or departure, row]` into `time_s`. Whether all are in range and none runs backwards."""
    sound = True
    for event in range(2):
        for row in range(len(track)):
            within = (given_s[event, row] >= 0) & (given_s[event, row] <= last_s)
            time_s[event, row] = np.rint(given_s[event, row] if within else 0.0)
            sound &= within
    for row in range(len(track)):
        sound &= time_s[0, row] <= time_s[1, row]
    for row in range(len(track) - 1):
        sound &= (time_s[1, row] <= time_s[0, row + 1]) | (track[row] < 0)
    return sound
