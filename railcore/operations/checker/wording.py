"""Breaches as a table that a planner can read."""

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, gather
from railcore.model.case import network_of
from railcore.model.clock import format_clock
from railcore.model.schedule import Schedule
from railcore.operations.checker.rules import Breaches

# rule: (the unit of its shortfall, its sentence)
WORDING = {
    "run_time": ("s", "{train} runs from {here} to {to} {by} too fast, leaving at {time}."),
    "departure_headway": ("s", "{train} leaves {here} for {to} at {time}, {by} too soon after {other}."),
    "arrival_headway": ("s", "{train} reaches {here} at {time}, {by} too soon after {other}."),
    "section_order": ("s", "{train} leaves {here} at {time}, overtakes {other} on the line and is {by} ahead at {to}."),
    "station_order": ("s", "{train} overtakes {other} by {by} at {here} at {time}, where there is no overtaking."),
    "min_dwell": ("s", "{train} stops at {here} at {time} for {by} less than the least dwell."),
    "max_dwell": ("s", "{train} waits at {here} at {time} for {by} more than the longest dwell."),
    "standing": ("s", "{train} stands for {by} at {here} at {time}, where it does not stop for passengers."),
    "published_dwell": ("s", "{train} stops at {here} at {time} for {by} less than published."),
    "passenger_dwell": ("s", "{train} stops at {here} at {time} for {by} less than its passengers need."),
    "day_start": ("s", "{train} is at {here} at {time}, {by} before the day starts."),
    "day_end": ("s", "{train} is at {here} at {time}, {by} after the day ends."),
    "earliest": ("s", "{train} leaves {here} at {time}, {by} before its earliest time."),
    "latest": ("s", "{train} leaves {here} at {time}, {by} after its latest time."),
    "min_stops": ("trains", "{here} is {by} short of the stops that it must have."),
    "seats_required": ("seats", "{here} is {by} short of the seats that it must have."),
    "max_fleet": (
        "trainsets",
        "The timetable needs {by} more than the fleet; the last for {train} at {here} at {time}.",
    ),
    "max_shift": ("s", "{train} has moved {by} further than allowed at {here} at {time}."),
    "fixed": ("s", "{train} is fixed, but its time or its stop at {here} at {time} has changed."),
    "first_train": ("s", "{train}, the first of its route, leaves {here} at {time}, {by} later than published."),
    "last_train": ("s", "{train}, the last of its route, leaves {here} at {time}, {by} earlier than published."),
}
ON_A_SECTION = ("run_time", "departure_headway", "section_order")


def conflict_table(schedule: Schedule, found: list[Breaches], inherited: Flags) -> pa.Table:
    """New conflicts first, each kind by time."""
    network = network_of(schedule.case)
    rule = np.repeat([breaches.rule for breaches in found], [len(breaches.row) for breaches in found])
    row = np.concatenate([breaches.row for breaches in found])
    other_row = np.concatenate([breaches.other for breaches in found])
    station = np.concatenate([breaches.station for breaches in found])
    time_s = np.concatenate([breaches.time_s for breaches in found])
    shortfall = np.concatenate([breaches.shortfall for breaches in found])
    next_station = gather(np.roll(schedule.station, -1), row, -1)
    to_station = np.where(np.isin(rule, ON_A_SECTION), next_station, -1)
    train = _ids(schedule.train_ids, gather(schedule.train, row, -1))
    other_train = _ids(schedule.train_ids, gather(schedule.train, other_row, -1))

    units = []
    messages = []
    for name, train_id, other_id, here, there, when_s, amount in zip(
        rule, train.to_pylist(), other_train.to_pylist(), station, to_station, time_s.tolist(), shortfall.tolist()
    ):
        unit, sentence = WORDING[name]
        message = sentence.format(
            train=f"Train {train_id}",
            other=other_id,
            here=network.names[here],
            to=network.names[there],
            time=format_clock(when_s),
            by=_quantity(amount, unit),
        )
        units.append(unit)
        messages.append(message)
    columns = {
        "rule": pa.array(rule, pa.string()),
        "inherited": inherited,
        "train": train,
        "other_train": other_train,
        "station": network.ids.take(station),
        "to_station": _ids(network.ids, to_station),
        "time_s": pa.array(time_s, mask=row < 0),
        "shortfall": shortfall,
        "unit": pa.array(units, pa.string()),
        "message": pa.array(messages, pa.string()),
    }
    return pa.table(columns).take(np.lexsort((time_s, inherited)))


def _ids(among: pa.Array, index: np.ndarray) -> pa.Array:
    """Null where the index is -1."""
    return among.take(pa.array(index, mask=index < 0))


def _quantity(amount: float, unit: str) -> str:
    """'30 s', '1 seat', '2 seats'."""
    if amount == 1 and unit != "s":
        unit = unit.removesuffix("s")
    return f"{amount:,.10g} {unit}"
