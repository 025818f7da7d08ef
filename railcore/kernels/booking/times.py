"""Round and check a caller's times in one kernel. In their inner loop, each NumPy call would contend for the GIL."""

import numpy as np

from railcore.kernels.runtime.jit import kernel
from railcore.model.arrays import Floats, Ints

NO_NEGATIVE_INDICES = True
ARRIVAL, DEPARTURE = range(2)


@kernel
def round_times(given_s: Floats, last_s: int, track: Ints, time_s: Ints) -> bool:
    """Overwrite `time_s[ARRIVAL or DEPARTURE, row]` with `given_s` rounded, or with 0 where that is out of range.

    Returns whether all times are from 0 to `last_s`, and no train's run backwards. `track[row]` is -1 at a train's end.
    """
    valid = True  # `&` and `|` leave the loops without branches, so they become vector code
    for event in range(2):
        for row in range(len(track)):
            in_range = (given_s[event, row] >= 0) & (given_s[event, row] <= last_s)
            time_s[event, row] = np.rint(given_s[event, row] if in_range else 0.0)
            valid &= in_range
    for row in range(len(track)):
        valid &= time_s[ARRIVAL, row] <= time_s[DEPARTURE, row]
    for row in range(len(track) - 1):
        valid &= (time_s[DEPARTURE, row] <= time_s[ARRIVAL, row + 1]) | (track[row] < 0)
    return valid
