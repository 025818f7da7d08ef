"""Fit a demand to the boardings and alightings of each train. Every ride counts as a journey."""

from functools import partial

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Flags, Floats, Ints, ints, lookup, pair_keys, positions, ranges
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S
from railcore.model.errors import InputError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.passengers.estimate.balance import Flows, Targets
from railcore.passengers.estimate.cells import Cells
from railcore.passengers.estimate.fit import (
    Estimate,
    Seed,
    counts_table,
    daily_matrix,
    fit_seeds,
    summed,
)
from railcore.passengers.estimate.gravity import DECAY_S, MOST_DECAYS, Gravity

MOST_DEVIATION_S = 1800  # assumed: nobody wished to leave further from their train than this


def fit_by_train(table: pa.Table, prior: Cells | None, gravity: Gravity, run: Run) -> Estimate:
    """With both sides counted and no prior, those who alight are a fair sample of those on board."""
    case, schedule = gravity.case, gravity.schedule
    if schedule is None:
        raise InputError("Counts by train need the timetable that those trains ran. Give it with --timetable.")
    train = positions(table["train"], schedule.train_ids)
    if (train < 0).any():
        unknown = table["train"].filter(train < 0).unique().to_pylist()
        raise InputError(
            f"The counts name trains that the timetable lacks: {listing([repr(each) for each in unknown])}."
        )
    notices: list[str] = []
    board, alight = _rides(schedule)
    rides = _ride_cells(schedule, board, alight)

    # A count is a train at a station, however often it calls there.
    listed = pair_keys(train, network_of(case).index(table["station"]))
    calls = pair_keys(schedule.train, schedule.station)
    is_counted = np.isin(schedule.train, train)
    keys = np.union1d(listed, calls[is_counted & schedule.stops])
    count_train, count_station = map(ints, np.divmod(keys, 2**32))
    is_listed = np.isin(keys, listed)
    targets = _targets(table, lookup(listed, keys), is_listed, notices)
    if uncounted := schedule.train_ids.filter(~is_counted[schedule.origin_row]).to_pylist():
        notices.append(f"{counted(len(uncounted), 'train')} had no count, and gave no trips: {listing(uncounted)}.")

    count = lookup(calls, keys)
    possible = np.flatnonzero(is_counted[board] & (targets.boardings[count[board]] != 0))
    rides, board, alight = rides.take(possible), board[possible], alight[possible]

    def seed(weight: Floats) -> Seed:
        ride = np.flatnonzero(weight)
        cells = rides.take(ride)._replace(passengers=weight[ride])
        return Seed(cells, Flows(count[board[ride]], count[alight[ride]], weight[ride]), ints(np.arange(len(ride))))

    # Where both ends are counted, the fit cancels this deterrence and these sizes.
    size = _station_sizes(targets, count_station, gravity)
    ride_s = schedule.arrival_s[alight] - schedule.departure_s[board]
    weights = [size[rides.origin] * size[rides.destination] * np.exp(-np.minimum(ride_s / DECAY_S, MOST_DECAYS))]
    if prior is not None:
        stations = len(case.stations)
        trains = daily_matrix(rides, stations)[rides.origin, rides.destination]
        weights.insert(0, daily_matrix(prior, stations)[rides.origin, rides.destination] / trains)
    fit = fit_seeds([partial(seed, weight) for weight in weights], targets, run)

    labels = {"train": schedule.train_ids.take(count_train), "station": network_of(case).ids.take(count_station)}
    has_someone = np.nansum([targets.boardings, targets.alightings], axis=0) > 0
    counts = counts_table(
        labels, targets, fit.balanced, is_listed & (has_someone | np.isin(keys, calls[schedule.stops]))
    )
    notices.append(
        "Each ride on a counted train was taken as a journey, so a change of train makes two. Its passengers were "
        "taken to wish to leave nearer to that train than to any other direct one, and within "
        f"{MOST_DEVIATION_S // 60} minutes of it."
    )
    cells = fit.cells.take(fit.cells.passengers > 0)
    cells = gravity.thinned(cells, (cells.origin, cells.destination))
    return Estimate(cells, counts, fit.balanced.rescaled, notices=notices)


def _rides(schedule: Schedule) -> tuple[Ints, Ints]:
    """The rows at which one can board a train, and leave it at another station."""
    sets_down = np.flatnonzero(schedule.drop_off & schedule.stops)
    picks_up = np.flatnonzero(schedule.pickup & schedule.stops)
    first = np.searchsorted(sets_down, picks_up, side="right")
    later = np.searchsorted(sets_down, schedule.final_row[schedule.train[picks_up]], side="right") - first
    board, alight = np.repeat(picks_up, later), sets_down[ranges(first, later)]
    travels = schedule.station[board] != schedule.station[alight]
    return ints(board[travels]), ints(alight[travels])


def _ride_cells(schedule: Schedule, board: Ints, alight: Ints) -> Cells:
    """One passenger on each ride, who wished to leave no nearer to another direct train between its stations."""
    origin, destination = schedule.station[board], schedule.station[alight]
    pair = origin.astype(np.int64) * len(schedule.case.stations) + destination
    # Pairs lie so far apart on this one axis that no departure has another pair's for a near neighbour.
    departure_s = schedule.departure_s[board]
    axis_s, place = np.unique((pair << 24) + departure_s, return_inverse=True)
    half_gap_s = np.minimum(np.diff(axis_s, prepend=-np.inf, append=np.inf) / 2, MOST_DEVIATION_S)
    return Cells(
        origin=origin,
        destination=destination,
        start_s=ints(np.maximum(departure_s - half_gap_s[place], 0)),
        end_s=ints(np.minimum(departure_s + half_gap_s[place + 1], LAST_TIME_S)),
        passengers=np.ones(len(board)),
    )


def _targets(table: pa.Table, row_count: Ints, is_listed: Flags, notices: list[str]) -> Targets:
    sides = [summed(table[side], row_count, len(is_listed)) for side in ("boardings", "alightings")]
    for side in sides:
        if not np.isnan(side).all():
            side[~is_listed] = 0
    if calls := int((~is_listed).sum()):
        notices.append(
            f"The counted trains make {counted(calls, 'call')} with no row, and nobody was taken to board or alight "
            "there. A row with empty cells says that nobody counted."
        )
    return Targets(boardings=sides[0], alightings=sides[1], group=ints(np.arange(len(is_listed))))


def _station_sizes(targets: Targets, count_station: Ints, gravity: Gravity) -> Floats:
    """[station] The passengers who use it at a counted call, on average; those of all calls where none is counted."""
    both = np.concatenate([targets.boardings, targets.alightings])
    is_counted = ~np.isnan(both)
    station = np.tile(count_station, 2)[is_counted]
    mean = both[is_counted].mean()
    stations = len(gravity.size)
    return (np.bincount(station, both[is_counted], stations) + mean) / (np.bincount(station, minlength=stations) + 1)
