"""The memory that a search takes, and the cases that are too large for it."""

import os

from railcore.model.errors import InputError, counted

MOST_BYTES = 4e9  # for the passengers of one chain, and as much again for its trains
KNOT_BYTES, STOP_BYTES = 24, 72  # for each destination: a point of the demand's curves, and a stop's two pages
SLOT_ROW_BYTES = 380  # over all that a chain keeps for each row of its slots
ROUTE_ROW_BYTES = 130
SHARE_OF_THE_MACHINE = 0.8


def refuse_too_many_stops(destinations: int, stops: int, knots: int = 0) -> None:
    _refuse(
        destinations * (KNOT_BYTES * knots + STOP_BYTES * stops),
        f"{destinations:,} destinations and about {stops:,} stops",
        "Plan fewer routes at a time, or give the demand in longer spans.",
    )


def refuse_too_many_slots(slots: int, width: int) -> None:
    _refuse(
        slots * width * SLOT_ROW_BYTES,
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


def chain_bytes(destinations: int, stops: int, slot_rows: int) -> int:
    return destinations * STOP_BYTES * stops + SLOT_ROW_BYTES * slot_rows


def chains_that_fit(each_bytes: int, wanted: int, *, exactly: bool) -> int:
    """As many of the wanted as the machine holds. Fewer are refused if the answer depends on there being `exactly` so
    many. Where the system does not tell its memory, all are taken to fit."""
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
