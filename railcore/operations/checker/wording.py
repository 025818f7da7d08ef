"""Breaches as a table that a planner can read."""

from string import Formatter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, gather, offsets
from railcore.model.case import network_of
from railcore.model.schedule import Schedule
from railcore.operations.checker.breaches import Breaches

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
    "single_track": (
        "s",
        "{train} enters the single track from {here} to {to} at {time}, {by} too soon for the opposing train {other}.",
    ),
    "station_tracks": (
        "trains",
        "{train} comes to {here} at {time} while it holds {about}: {by} more than it has tracks.",
    ),
    "closure": ("s", "{train} leaves {here} for {to} at {time}, and is {by} within the closure of that section."),
    "one_line": (
        "s",
        "{train} leaves {here} for {to} at {time}, {by} too soon for the opposing train {other}: works leave one line.",
    ),
    "slow_order": ("s", "{train} runs from {here} to {to} {by} too fast for the works there, leaving at {time}."),
    "no_platform": ("stops", "{train} stops for passengers at {here} at {time}, which is not a public station."),
    "step": ("s", "{train} calls at {here} at {time}, {by} off the step."),
    "stock_fleet": (
        "trainsets",
        "The timetable needs {by} more than {about} has; the last for {train} at {here} at {time}.",
    ),
    "published_fleet": (
        "trainsets",
        "The timetable needs {by} more for {about} than published; the last for {train} at {here} at {time}.",
    ),
    "through": ("s", "{train} leaves {here} at {time}, {by} {about} after its vehicle arrives as {other}."),
    "coupled": ("s", "{train} is coupled to {other} from {here} at {time}, but is off its times or stops by {by}."),
    "pattern": (
        "s",
        "{train}, from {here} at {time}, is off the times or stops of its pattern by {by}, against {other}.",
    ),
    "separation": ("s", "{train} is at {here} at {time}, {by} {about} for its separation from {other}."),
    "needed_stop": ("stops", "{train} passes {here} at {time}, but a link or a separation needs its stop there."),
    "max_gap": ("s", "{train} leaves {here} for {to} at {time}, after a gap since {other} that is {by} too long."),
    "service_gap": (
        "s",
        "{train} leaves {here} for {to} at {time}, after a gap since {other} that has grown {by} more than allowed.",
    ),
    "first_departure": ("s", "{train} is the first from {here} to {to}, at {time}, which is {by} later than allowed."),
    "last_departure": ("s", "{train} is the last from {here} to {to}, at {time}, which is {by} earlier than allowed."),
    "no_departure": ("trains", "{here} had {by} towards {about}, and has none."),
}
ON_A_SECTION = (
    *("run_time", "departure_headway", "section_order", "single_track", "closure", "one_line", "slow_order"),
    *("max_gap", "service_gap", "first_departure", "last_departure"),
)


def conflict_table(schedule: Schedule, found: list[Breaches], inherited: Flags) -> pa.Table:
    """New conflicts first, each kind by time."""
    network = network_of(schedule.case)
    rules = [breaches.rule for breaches in found]
    sizes = [len(breaches.row) for breaches in found]
    rule = np.repeat(np.arange(len(found)), sizes)
    row = np.concatenate([breaches.row for breaches in found])
    other_row = np.concatenate([breaches.other for breaches in found])
    station = np.concatenate([breaches.station for breaches in found])
    time_s = np.concatenate([breaches.time_s for breaches in found])
    shortfall = np.concatenate([breaches.shortfall for breaches in found])
    next_station = gather(np.roll(schedule.station, -1), row, -1)
    to_station = np.where(np.isin(rules, ON_A_SECTION)[rule], next_station, -1)
    train = _ids(schedule.train_ids, gather(schedule.train, row, -1))
    other_train = _ids(schedule.train_ids, gather(schedule.train, other_row, -1))
    names = pa.array(network.names, pa.string())
    words = {
        "train": _joined("Train ", train),
        "other": other_train,
        "here": names.take(station),
        "to": _ids(names, to_station),
        "time": _clock_times(time_s),
    }
    first = offsets(sizes)
    messages = [
        _messages(breaches, {key: column[start:end] for key, column in words.items()})
        for breaches, start, end in zip(found, first, first[1:])
        if end > start
    ]
    columns = {
        "rule": pa.array(rules, pa.string()).take(rule),
        "inherited": inherited,
        "train": train,
        "other_train": other_train,
        "station": network.ids.take(station),
        "to_station": _ids(network.ids, to_station),
        "time_s": pa.array(time_s, mask=row < 0),
        "shortfall": shortfall,
        "unit": pa.array([WORDING[name][0] for name in rules], pa.string()).take(rule),
        "message": pa.chunked_array(messages, pa.string()),
    }
    return pa.table(columns).take(np.lexsort((time_s, inherited)))


def _messages(breaches: Breaches, words: dict[str, pa.Array]) -> pa.Array:
    """One rule's sentences, a column at a time: a published timetable can have tens of thousands of breaches."""
    unit, sentence = WORDING[breaches.rule]
    amounts, amount = np.unique(breaches.shortfall, return_inverse=True)
    by = pa.array([_quantity(each, unit) for each in amounts.tolist()]).take(amount)
    fields = {**words, "by": by, "about": pa.array(breaches.about) if breaches.about else "", "": ""}
    return _joined(*(part for text, key, _, _ in Formatter().parse(sentence) for part in (text, fields[key or ""])))


def _joined(*parts: pa.Array | str) -> pa.Array:
    """Row by row. A null is left out."""
    return pc.binary_join_element_wise(*parts, "", null_handling="replace")


def _clock_times(time_s: np.ndarray) -> pa.Array:
    """As `format_clock` gives them."""
    minutes, seconds = np.divmod(np.abs(np.rint(time_s)).astype(np.int64), 60)
    hours, minutes = np.divmod(minutes, 60)
    digits = [pc.utf8_lpad(pa.array(part).cast(pa.string()), 2, "0") for part in (hours, minutes, seconds)]
    return _joined(pc.if_else(pa.array(time_s < 0), "-", ""), pc.binary_join_element_wise(*digits, ":"))


def _ids(among: pa.Array, index: np.ndarray) -> pa.Array:
    """Null where the index is -1."""
    return among.take(pa.array(index, mask=index < 0))


def _quantity(amount: float, unit: str) -> str:
    """'30 s', '1 seat', '2 seats'."""
    if amount == 1 and unit != "s":
        unit = unit.removesuffix("s")
    return f"{amount:,.10g} {unit}"
