"""The passengers who need a bus: their train is cut or its line is closed, and what is left by rail is far worse."""

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, Longs, ints, lookup, ranges
from railcore.model.case import network_of
from railcore.model.demand import HOUR_S, Demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.booking.assignment import LOAD_TOLERANCE, Booking
from railcore.passengers.booking.blocks import passengers_of
from railcore.planners.replan.riders import Journeys, Riders

SLOT_S = 300  # passengers of one pair who wish to leave within a slot are judged together


def bus_passengers(riders: Riders, is_lost: Flags, plan: Schedule, run: Run) -> pa.Table:
    """By the stretch of their booked journey that is lost, their own pair of stations, and the hour of their wish.

    `is_lost[row]` marks runs of the booked timetable.
    """
    booked = riders.booked.schedule
    journeys = riders.journeys(is_lost)
    journey, first_lost, last_lost = _lost_stretches(journeys, is_lost)

    first_slot = np.maximum(journeys.start_s[journey], 0) // SLOT_S
    slots = ints(np.ceil(journeys.end_s[journey] / SLOT_S) - first_slot)
    stretch = np.repeat(np.arange(len(journey)), slots)
    journey, slot = journey[stretch], ranges(ints(first_slot), slots)
    start_s, end_s = journeys.start_s[journey], journeys.end_s[journey]
    within_s = np.minimum(end_s, (slot + 1) * SLOT_S) - np.maximum(start_s, slot * SLOT_S)
    passengers = journeys.passengers[journey] * within_s / (end_s - start_s)

    origin, destination = journeys.origin[journey], journeys.destination[journey]
    longer_s = _longer_s(booked, plan, origin, destination, slot, run)
    needs_bus = (longer_s >= plan.case.parameters.repair.bus_after_s) & (passengers > LOAD_TOLERANCE)
    ids = network_of(plan.case).ids
    hour_s = ints(slot * SLOT_S // HOUR_S * HOUR_S)
    keys = {
        "from": ids.take(booked.station[first_lost[stretch]]),
        "to": ids.take(booked.station[last_lost[stretch] + 1]),
        "start_s": hour_s,
        "end_s": hour_s + HOUR_S,
        "origin": ids.take(origin),
        "destination": ids.take(destination),
    }
    rows = pa.table(keys | {"passengers": passengers}).filter(needs_bus)
    sums = rows.group_by(list(keys), use_threads=False).aggregate([("passengers", "sum")])
    sums = sums.select([*keys, "passengers_sum"]).rename_columns([*keys, "passengers"])
    return sums.sort_by([(key, "ascending") for key in keys])


def buses_needed(passengers: pa.Table) -> pa.Table:
    """From `bus_passengers`, a row for each stretch. The busiest is first."""
    hours = passengers.group_by(["from", "to", "start_s", "end_s"], use_threads=False).aggregate(
        [("passengers", "sum")]
    )
    sums = {
        "start_s": ("start_s", "min"),
        "end_s": ("end_s", "max"),
        "passengers": ("passengers_sum", "sum"),
        "busiest_hour_passengers": ("passengers_sum", "max"),
    }
    stretches = hours.group_by(["from", "to"], use_threads=False).aggregate(list(sums.values()))
    stretches = stretches.select(["from", "to", *map("_".join, sums.values())]).rename_columns(["from", "to", *sums])
    return stretches.sort_by([("passengers", "descending")])


def _lost_stretches(journeys: Journeys, is_lost: Flags) -> tuple[Longs, Longs, Longs]:
    """The journeys that ride a lost run, with the first such row of each and the last."""
    lost = np.flatnonzero(is_lost)
    first, end = np.searchsorted(lost, journeys.board), np.searchsorted(lost, journeys.alight)
    ride = np.flatnonzero(end > first)
    journey = journeys.journey[ride].astype(np.int64)
    is_first, is_last = np.diff(journey, prepend=-1) != 0, np.diff(journey, append=-1) != 0
    return journey[is_first], lost[first[ride[is_first]]], lost[end[ride[is_last]] - 1]


def _longer_s(booked: Schedule, plan: Schedule, origin: Ints, destination: Ints, slot: Ints, run: Run) -> Floats:
    """What the plan adds to the best journey of each pair and slot. Infinite if it leaves none."""
    if not len(slot):
        return np.zeros(0)
    stations = np.int64(len(booked.case.stations))

    def key(origin: Ints, destination: Ints, slot: Ints) -> Longs:
        return (slot * stations + origin) * stations + destination

    keys, one, each = np.unique(key(origin, destination, slot), return_index=True, return_inverse=True)
    start_s = ints(slot[one] * SLOT_S)
    demand = Demand(origin[one], destination[one], start_s, start_s + SLOT_S, np.ones(len(one)), ints(one))
    booking = Booking(booked, demand, period_s=0)

    def costs_s(schedule: Schedule) -> Floats:
        own = booking.for_rows_of(schedule)
        assignment = own.uncrowded(schedule, run.map)
        cost_s = np.empty(len(keys))
        for index, block in enumerate(own.blocks):
            crowd, paid_s = own.free_flowing(assignment, index, list_rides=False)
            pieces = crowd.pieces
            cell = lookup(key(pieces.origin, block.destinations_of(pieces), ints(pieces.start_s // SLOT_S)), keys)
            cost_s[cell] = np.where(np.diff(crowd.options.first_option) > 0, paid_s / passengers_of(pieces), np.inf)
        return cost_s

    return (costs_s(plan) - costs_s(booked))[each]
