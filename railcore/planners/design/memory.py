"""The memory that a search takes, and the cases that are too large for it."""

import os

from railcore.model.errors import InputError, counted

MOST_BYTES = 4e9  # for the passengers of one chain, and as much again for its trains
SHARE_OF_THE_MACHINE = 0.8

KNOT_LANE_BYTES = 24  # a point of the demand's curves, for one destination
PAGE_BYTES = 100  # a page of the simulation's results, apart from its lanes
PAGE_LANE_BYTES = 36
PAGES_A_STOP = 2  # one for each pass. More are reserved for moves, but few of those are ever touched
SLOT_ROW_BYTES = 320  # in each chain: the constraints, the timetable and its undo, the simulation and the best plan
SHARED_SLOT_ROW_BYTES = 155  # the constraints and the rows that every chain begins with a copy of
SLOT_TRACK_BYTES = 32  # a chain's sorted lists have room for every slot on each track, queue and station
ROUTE_ROW_BYTES = 155  # its track in a path, its times and its constraints


def refuse_too_many_stops(destinations: int, stops: int, knots: int = 0) -> None:
    _refuse(
        destinations * knots * KNOT_LANE_BYTES + simulation_bytes(destinations, stops),
        f"{destinations:,} destinations and about {stops:,} stops",
        "Plan fewer routes at a time, or give the demand in longer spans.",
    )


def refuse_too_many_slots(slots: int, width: int, tracks: int) -> None:
    _refuse(
        slots * width * SHARED_SLOT_ROW_BYTES + slots_bytes(slots, width, tracks),
        f"room for {slots:,} trains on routes of up to {width:,} stations",
        "Plan fewer routes at a time.",
    )


def refuse_too_many_routes(rows: int, turnbacks: int) -> None:
    _refuse(
        rows * ROUTE_ROW_BYTES,
        f"even some of the routes between {turnbacks:,} turnback stations",
        "Set the column turnback of stations to 1 for fewer of them.",
    )


def _refuse(size: float, what: str, remedy: str) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"This case is too large for design: {what} would take {size / 1e9:,.2f} GB, and the limit is "
            f"{MOST_BYTES / 1e9:g} GB. {remedy}"
        )


def simulation_bytes(destinations: int, stops: int) -> int:
    """What one chain keeps for its passengers."""
    return stops * PAGES_A_STOP * (PAGE_BYTES + destinations * PAGE_LANE_BYTES)


def slots_bytes(slots: int, width: int, tracks: int) -> int:
    """What one chain keeps for its trains, with `width` rows to a slot."""
    return slots * (width * SLOT_ROW_BYTES + tracks * SLOT_TRACK_BYTES)


def chains_that_fit(each_bytes: int, wanted: int, *, exactly: bool) -> int:
    """As many of the wanted chains as the machine holds, or all of them if the system does not tell its memory.

    If the answer depends on there being `exactly` so many, and they do not fit, the case is refused.
    """
    if not hasattr(os, "sysconf"):
        return wanted
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    fitting = max(int(SHARE_OF_THE_MACHINE * memory / each_bytes), 1)
    if exactly and fitting < wanted:
        raise InputError(
            f"This case is too large for design with {counted(wanted, 'chain')}: each takes {each_bytes / 1e9:,.2f} "
            f"GB, and this machine has {memory / 1e9:,.0f} GB. Set design.chains to {fitting}."
        )
    return min(fitting, wanted)
