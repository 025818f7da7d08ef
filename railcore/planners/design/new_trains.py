"""What a new train is like: its type, its seats, its run times and its dwells."""

from collections import Counter

import numpy as np

from railcore.model.arrays import Floats, Ints, floats, ints, offsets
from railcore.model.case import Case, network_of
from railcore.model.errors import InputError, suggestion
from railcore.model.schedule import Schedule, type_run_s
from railcore.operations.constraints import standards_of

USUAL_SEATS = 100.0  # in a vehicle, where the case gives no capacity


def types_by_preference(case: Case, start: Schedule | None) -> Ints:
    """The types that a new train may have: the one asked for, or else the start's, commonest first."""
    names = case.train_types["type"].to_pylist()
    asked = case.parameters.design.train_type
    if asked is not None:
        if asked not in names:
            raise InputError(f"design.train_type is {asked!r}, which is not in train_types.{suggestion(asked, names)}")
        return ints([names.index(asked)])
    if start is None:
        return ints([0])
    return ints([train_type for train_type, _ in Counter(start.type[~start.bus].tolist()).most_common()] or [0])


def vehicle_seats(case: Case) -> Floats:
    """[type] The seats in a vehicle."""
    design = case.parameters.design
    if design.seats_per_vehicle is not None:
        return floats(np.full(len(case.train_types), design.seats_per_vehicle))
    capacity = floats(case.train_types["capacity"], missing=0)
    return np.where(capacity > 0, capacity / design.max_vehicles, USUAL_SEATS)


def type_supplements_s(case: Case) -> Ints:
    """[type, 2] What starting adds to a run, and what stopping does."""
    return ints(np.column_stack([case.train_types["start_add_s"], case.train_types["stop_add_s"]]))


def pure_runs_s(case: Case, start: Schedule | None) -> Ints:
    """[LEAST or USUAL, type, track] The run with no supplements; -1 if unknown.

    A feed's types run as fast as its fastest trains, so there the usual run is that of its stopping trains.
    """
    tracks = len(network_of(case).track_km)
    train_type, track = np.indices((len(case.train_types), tracks))
    least_s = type_run_s(case, train_type.ravel(), track.ravel()).reshape(track.shape)
    if start is None or not case.rules.no_faster_than_published:
        return ints([least_s, least_s])
    stops_at_both_ends = start.stops & np.roll(start.stops, -1)
    row = np.flatnonzero((start.track >= 0) & stops_at_both_ends)
    median_s = _medians(start.track[row], start.arrival_s[row + 1] - start.departure_s[row], tracks)
    pure_median_s = median_s - type_supplements_s(case).sum(axis=1, keepdims=True)
    usual_s = np.where(least_s < 0, -1, np.maximum(least_s, pure_median_s))
    return ints([least_s, usual_s])


def usual_dwell_s(case: Case, start: Schedule | None) -> Ints:
    """[station] The least dwell or, where published times bind, the median of the start's. In whole steps."""
    standards = standards_of(case)
    stations = len(case.stations)
    dwell_s = np.full(stations, standards.least_dwell_s)
    if start is not None and case.rules.no_faster_than_published:
        row = np.flatnonzero(start.intermediate & start.stops & ~start.on_bus)
        median_s = _medians(start.station[row], start.departure_s[row] - start.arrival_s[row], stations)
        dwell_s = np.maximum(dwell_s, median_s)
    step_s = standards.step_s
    in_steps_s = np.minimum(dwell_s + -dwell_s % step_s, standards.most_dwell_s // step_s * step_s)
    return ints(np.maximum(in_steps_s, standards.least_dwell_s))


def _medians(group: Ints, values: Ints, groups: int) -> Ints:
    """The upper median of each group's values; 0 for a group with none."""
    count = np.bincount(group, minlength=groups)
    in_order = values[np.lexsort((values, group))]
    middle = offsets(count)[:-1] + count // 2
    medians = np.zeros(groups, np.int32)
    medians[count > 0] = in_order[middle[count > 0]]
    return medians
