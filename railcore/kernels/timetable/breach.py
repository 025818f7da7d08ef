"""The form in which the conflict kernel gives a breach of any rule but headway and order.

A breach comes with its *remedies*: arcs, `time[head] - time[tail] >= least_s`, of which none holds now. Each would mend
it, or be a step towards that. So whatever can enforce an arc can keep all these rules.
"""

from typing import NamedTuple

import numpy as np

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.runtime.references import by_reference
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True
MIDNIGHT = -1  # an event that is always at time 0, which makes an arc a bound
MOST_REMEDIES = 5
(
    FOLLOWING,  # headway or order
    MEET,
    CLOSURE,
    ONE_LINE,
    SLOW_ORDER,
    TIE,
    SEPARATION,
    SHORTAGE,
    FULL_STATION,
    THIN_SERVICE,
) = range(10)
RULE, ROW, OTHER_ROW, REMEDIES = range(4)  # what `Breach.about` holds


@by_reference
class Breach(NamedTuple):
    about: Ints  # its rule; the row at which it happens; another train's row, or the same; and how many remedies
    tail: Ints  # [remedy]
    head: Ints  # [remedy]
    least_s: Ints  # [remedy]


def no_breach() -> Breach:
    return Breach(np.zeros(4, np.int32), *np.zeros((3, MOST_REMEDIES), np.int32))


@inlined
def note_breach(breach: Breach, rule: int, row: int, other_row: int) -> None:
    """Overwrite the breach with one that has no remedy yet."""
    breach.about[RULE] = rule
    breach.about[ROW] = row
    breach.about[OTHER_ROW] = other_row
    breach.about[REMEDIES] = 0


@inlined
def add_remedy(breach: Breach, tail: int, head: int, least_s: int) -> None:
    remedy = breach.about[REMEDIES]
    breach.tail[remedy] = tail
    breach.head[remedy] = head
    breach.least_s[remedy] = least_s
    breach.about[REMEDIES] += 1


@inlined
def lacking_s(breach: Breach, time_s: Ints, remedy: int) -> int:
    """How much further apart the remedy's events must be."""
    tail, head = breach.tail[remedy], breach.head[remedy]
    tail_s = 0 if tail == MIDNIGHT else time_s[tail]
    head_s = 0 if head == MIDNIGHT else time_s[head]
    return breach.least_s[remedy] - (head_s - tail_s)
