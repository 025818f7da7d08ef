"""Headway, order and meets between two trains on one section, with the breaches that they inherit.

Both the conflict kernel and the arc generator are built from these statements.
"""

from railcore.kernels.runtime.jit import inlined
from railcore.kernels.timetable.constraints import (
    ARRIVAL_HEADWAY,
    DEPARTURE_HEADWAY,
    SECTION_ORDER,
    SINGLE_TRACK,
    STATION_ORDER,
    UNPUBLISHED,
    Occupations,
)
from railcore.model.arrays import Ints
from railcore.model.linking import ALONE

NO_NEGATIVE_INDICES = True


@inlined
def leave_coupled(occupations: Occupations, row: int, other: int) -> bool:
    return occupations.formation[row] != ALONE and occupations.formation[row] == occupations.formation[other]


@inlined
def both_published(published_s: Ints, event: int, other: int) -> bool:
    return min(published_s[event], published_s[other]) != UNPUBLISHED


@inlined
def headway_s(occupations: Occupations, published_s: Ints, event: int, other: int) -> int:
    """The least time between two departures onto one track, or two arrivals from it: less if it was published so."""
    if leave_coupled(occupations, (event - 1) >> 1, (other - 1) >> 1):
        return 0
    least_s = occupations.departure_headway_s if event & 1 else occupations.arrival_headway_s
    inherits = occupations.inherits[DEPARTURE_HEADWAY if event & 1 else ARRIVAL_HEADWAY]
    if inherits and both_published(published_s, event, other):
        return min(least_s, abs(published_s[other] - published_s[event]))
    return least_s


@inlined
def keeps_order_at(occupations: Occupations, row: int, other: int) -> bool:
    """Whether two trains that come to a station on one track must leave it in the order in which they came."""
    track = occupations.track[row]
    return not occupations.overtaking[row] and track >= 0 and track == occupations.track[other]


@inlined
def allowed_lead_s(occupations: Occupations, published_s: Ints, ahead: int, behind: int) -> int:
    """How far a train that is behind at these events may be ahead at the next two: as far as it was published."""
    if not (both_published(published_s, ahead, behind) and both_published(published_s, ahead + 1, behind + 1)):
        return 0
    inherits = occupations.inherits[SECTION_ORDER if ahead & 1 else STATION_ORDER]
    if not inherits or published_s[behind] <= published_s[ahead]:
        return 0
    return max(published_s[ahead + 1] - published_s[behind + 1], 0)


@inlined
def meet_gap_s(time_s: Ints, row: int, other: int) -> int:
    """From one of two opposing rows' leaving their section to the other's entering it, in the better order."""
    return max(time_s[2 * other + 1] - time_s[2 * row + 2], time_s[2 * row + 1] - time_s[2 * other + 2])


@inlined
def least_meet_s(occupations: Occupations, published_s: Ints, row: int, other: int) -> int:
    """The least `meet_gap_s` of two opposing rows on single track: less, even negative, if it was published so."""
    if occupations.inherits[SINGLE_TRACK] and both_published(published_s, 2 * row + 1, 2 * other + 1):
        return min(occupations.meet_s, meet_gap_s(published_s, row, other))
    return occupations.meet_s


@inlined
def _cannot_meet_after(occupations: Occupations, room: Ints, published_s: Ints, row: int, other: int) -> bool:
    """Whether two opposing trains share single track beyond the row's next station too, which has one track."""
    if other == 0 or not occupations.single[row + 1] or occupations.track[row + 1] != occupations.track[other - 1] ^ 1:
        return False
    inherits = least_meet_s(occupations, published_s, row + 1, other - 1) < occupations.meet_s
    return room[row + 1] == 1 and room[other] == 1 and not inherits


@inlined
def clearing_arc(occupations: Occupations, room: Ints, published_s: Ints, row: int, other: int) -> tuple[int, int, int]:
    """The arc that lets a row go before an opposing one, all the way to where the two can meet."""
    least_s = least_meet_s(occupations, published_s, row, other)
    while least_s == occupations.meet_s and _cannot_meet_after(occupations, room, published_s, row, other):
        row += 1
        other -= 1
    return 2 * row + 2, 2 * other + 1, least_s
