"""Each station's day as one list: its departures, and the moments when those who alighted are ready to board.

Only *calls* are listed: the rows at which a train stops, or may come to. Item `n` below `len(feeder)` is a moment, and
item `len(feeder) + row` a departure. After the timetable's own rows come two more for each station, which open and
close its list. Row `rows`, the first of them, also stands for no row.
"""

from typing import NamedTuple

from railcore.kernels.jit import inlined, subkernel
from railcore.kernels.ranking import Ranking, item_at, rerank
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True


class Platforms(NamedTuple):
    time_s: Ints  # [event]
    stops: Flags  # [row]
    station: Ints  # [row]
    is_call: Flags  # [row]
    onward: Ints  # [row], the train's next call
    behind: Ints  # [row], and its last
    pickup: Flags  # [row]
    drop_off: Flags  # [row]
    first_ready: Ints  # [row + 1]: the moments of those who alight at its onward call
    feeder: Ints  # [moment], that row
    change_s: Ints  # [moment]
    lists: Ranking  # a second late, so that nothing comes before a list's opening row
    later: Ints  # [row], the next departure in its list
    earlier: Ints  # [row]
    caught: Ints  # [moment], the next departure in its list
    rows: int  # of the timetable


@inlined
def boards(platforms: Platforms, row: int) -> bool:
    return platforms.stops[row] & platforms.pickup[row]


@inlined
def alights(platforms: Platforms, row: int) -> bool:
    return platforms.stops[row] & platforms.drop_off[row]


@inlined
def rank_of(platforms: Platforms, row: int) -> int:
    return platforms.lists.rank[len(platforms.feeder) + row]


@inlined
def _departure_from(platforms: Platforms, rank: int, step: int) -> int:
    row = -1
    while row < 0:
        rank += step
        row = item_at(platforms.lists, rank) - len(platforms.feeder)
    return row


@subkernel
def place(platforms: Platforms, first_row: int, end_row: int, time_s: Ints, stops: Flags) -> None:
    """Give one train's rows these times and stops. `relink` must follow."""
    for row in range(first_row, end_row):
        if platforms.is_call[row]:
            platforms.time_s[2 * row], platforms.time_s[2 * row + 1] = time_s[2 * row], time_s[2 * row + 1]
            platforms.stops[row] = stops[row]
            rerank(platforms.lists, len(platforms.feeder) + row, time_s[2 * row + 1] + 1)
            for moment in range(platforms.first_ready[row], platforms.first_ready[row + 1]):
                ready_s = max(time_s[2 * platforms.onward[row]] + platforms.change_s[moment], time_s[2 * row + 1] + 1)
                rerank(platforms.lists, moment, ready_s + 1)


@subkernel
def relink(platforms: Platforms, rows: Ints) -> None:
    """Look up the neighbours of these rows again."""
    for row in rows:
        platforms.earlier[row] = _departure_from(platforms, rank_of(platforms, row), -1)
        if row < platforms.rows:
            platforms.later[row] = _departure_from(platforms, rank_of(platforms, row), 1)
            for moment in range(platforms.first_ready[row], platforms.first_ready[row + 1]):
                platforms.caught[moment] = _departure_from(platforms, platforms.lists.rank[moment], 1)
