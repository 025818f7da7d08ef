"""Headway and order between two trains on one track, with the breaches that they inherit.

Both the conflict kernel and the arc generator are built from these three statements.
"""

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.timetable.constraints import UNPUBLISHED, Occupations
from railcore.model.arrays import Ints

NO_NEGATIVE_INDICES = True


@inlined
def both_published(published_s: Ints, event: int, other: int) -> bool:
    return min(published_s[event], published_s[other]) != UNPUBLISHED


@inlined
def headway_s(occupations: Occupations, published_s: Ints, event: int, other: int) -> int:
    """The least time between two departures onto one track, or two arrivals from it: less if it was published so."""
    least_s = occupations.departure_headway_s if event & 1 else occupations.arrival_headway_s
    if both_published(published_s, event, other):
        return min(least_s, abs(published_s[other] - published_s[event]))
    return least_s


@inlined
def keeps_order_at(occupations: Occupations, row: int, other: int) -> bool:
    """Whether two trains that come to a station on one track must leave it in the order in which they came."""
    track = occupations.track[row]
    return not occupations.overtaking[row] and track >= 0 and track == occupations.track[other]


@inlined
def allowed_lead_s(published_s: Ints, ahead: int, behind: int) -> int:
    """How far a train that is behind at these events may be ahead at the next two: as far as it was published."""
    if not (both_published(published_s, ahead, behind) and both_published(published_s, ahead + 1, behind + 1)):
        return 0
    if published_s[behind] <= published_s[ahead]:
        return 0
    return max(published_s[ahead + 1] - published_s[behind + 1], 0)
