"""Trains on tracks and trainsets at stations: what a search needs to know to keep them apart.

Row `r` of the timetable has two events: `2 r` is its arrival and `2 r + 1` its departure.
"""

from typing import NamedTuple

from railcore.kernels.runtime.jit import inlined, kernel, subkernel
from railcore.kernels.runtime.sorted_lists import Ranking, item_at, list_at, rerank, time_at
from railcore.model.arrays import Flags, Ints

NO_NEGATIVE_INDICES = True


class Traffic(NamedTuple):
    time_s: Ints  # [event]
    published_s: Ints  # [event], -1 if the train was not published on that track
    first_row: Ints  # [train + 1]
    train: Ints  # [row]
    track: Ints  # [row], -1 at the train's end
    overtaking: Flags  # [row]
    running: Flags  # [train]; the others are in nobody's way
    entries: Ranking  # rows by track and departure
    reach_s: Ints  # [track]: no train has taken longer from entering it to leaving the next station
    turns: Ranking  # by station: item `train` when its set is ready again, item `trains + train` when it leaves
    first_turn: Ints  # [station + 2], the last list being that of extra trains
    stock: Ints  # [station + 1]: trainsets there at the start of the day
    departure_headway_s: int
    arrival_headway_s: int
    turnaround_s: int


@kernel
def enter(traffic: Traffic, train: int) -> None:
    """Bring the rankings up to date with a train's times."""
    time_s, origin, final = traffic.time_s, traffic.first_row[train], traffic.first_row[train + 1] - 1
    for row in range(origin, final):
        rerank(traffic.entries, row, time_s[2 * row + 1])
        track = traffic.track[row]
        traffic.reach_s[track] = max(traffic.reach_s[track], time_s[2 * row + 3] - time_s[2 * row + 1])
    rerank(traffic.turns, train, time_s[2 * final] + traffic.turnaround_s)
    rerank(traffic.turns, len(traffic.running) + train, time_s[2 * origin + 1])


@inlined
def published_gap_s(traffic: Traffic, event: int, other: int) -> tuple[bool, int]:
    """Whether both events were published, and how long after the first the other was."""
    first_s, other_s = traffic.published_s[event], traffic.published_s[other]
    return min(first_s, other_s) >= 0, other_s - first_s


@inlined
def headway_s(traffic: Traffic, event: int, other: int) -> int:
    """The least gap between two departures onto one track, or two arrivals from it: less if it was published so."""
    least_s = traffic.departure_headway_s if event & 1 else traffic.arrival_headway_s
    published, gap_s = published_gap_s(traffic, event, other)
    return min(least_s, abs(gap_s)) if published else least_s


@inlined
def _allowed_lead_s(traffic: Traffic, event: int, other: int, behind: int) -> int:
    """The published lead, one event on, of the train that is behind at these events (the other's if `behind` is 1)."""
    published_before, before_s = published_gap_s(traffic, event, other)
    published_after, after_s = published_gap_s(traffic, event + 1, other + 1)
    return max(-behind * after_s, 0) if published_before and published_after and behind * before_s > 0 else 0


@inlined
def clash_s(traffic: Traffic, row: int, other: int) -> int:
    """0 if two rows on one track obey the headways and the order, as far as the next station's exit.

    Otherwise how far the other train must move, later if positive, to mend the first thing that is wrong.
    """
    time_s, ours, theirs = traffic.time_s, 2 * row + 1, 2 * other + 1
    entry_s, exit_s = time_s[theirs] - time_s[ours], time_s[theirs + 1] - time_s[ours + 1]
    behind = 1 if entry_s > 0 or (entry_s == 0 and exit_s >= 0) else -1
    need_s, exit_headway_s = (
        headway_s(traffic, ours, theirs) - behind * entry_s,
        headway_s(traffic, ours + 1, theirs + 1),
    )
    lead_s = -behind * exit_s
    allowed_s = _allowed_lead_s(traffic, ours, theirs, behind) if lead_s > 0 else 0
    if allowed_s == 0:
        need_s = max(need_s, exit_headway_s + lead_s)
    elif lead_s < exit_headway_s:
        return -behind * (exit_headway_s - lead_s)
    else:
        need_s = max(need_s, lead_s - allowed_s)
    if need_s > 0:
        return behind * need_s
    onward = traffic.track[row + 1]
    if exit_s == 0 or traffic.overtaking[row + 1] or onward < 0 or onward != traffic.track[other + 1]:
        return 0
    behind = 1 if exit_s > 0 else -1
    lead_s = -behind * (time_s[theirs + 2] - time_s[ours + 2])
    return behind * max(lead_s - _allowed_lead_s(traffic, ours + 1, theirs + 1, behind), 0) if lead_s > 0 else 0


@kernel
def first_clash(traffic: Traffic, train: int, from_row: int) -> tuple[int, int, int]:
    """The train's first row, from this one, that clashes; the row it clashes with; and `clash_s`. Or -1, -1, 0."""
    entries, margin_s = traffic.entries, max(traffic.departure_headway_s, traffic.arrival_headway_s)
    for row in range(from_row, traffic.first_row[train + 1] - 1):
        track, leaves_s = traffic.track[row], traffic.time_s[2 * row + 1]
        for step, span_s in (
            (-1, traffic.reach_s[track] + margin_s),
            (1, traffic.time_s[2 * row + 3] - leaves_s + margin_s),
        ):
            rank = entries.rank[row] + step
            while list_at(entries, rank) == track and abs(time_at(entries, rank) - leaves_s) < span_s:
                other = item_at(entries, rank)
                if traffic.train[other] != train and traffic.running[traffic.train[other]]:
                    push_s = clash_s(traffic, row, other)
                    if push_s != 0:
                        return row, other, push_s
                rank += step
    return -1, -1, 0


@subkernel
def first_shortage(traffic: Traffic, train: int) -> tuple[int, int, int]:
    """At this train's ends, the first train to find no trainset; the next to bring one; and how late that is.

    -1, -1, 0 if every train has a set. The second is -1 if none comes.
    """
    turns, trains = traffic.turns, len(traffic.running)
    for end in range(2):
        station = list_at(turns, turns.rank[train + end * trains])
        sets, last = traffic.stock[station], traffic.first_turn[station + 1]
        if sets >= trains:
            continue
        for rank in range(traffic.first_turn[station], last):
            sets += 1 if item_at(turns, rank) < trains else -1
            if sets < 0:
                for later in range(rank + 1, last):
                    if item_at(turns, later) < trains:
                        late_s = time_at(turns, later) - time_at(turns, rank)
                        return item_at(turns, rank) - trains, item_at(turns, later), late_s
                return item_at(turns, rank) - trains, -1, 0
    return -1, -1, 0
