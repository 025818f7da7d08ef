"""One round of the search: anneal each window of the day, and put the windows together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.loading import Loading, charge_all
from railcore.kernels.booking.pricing import WORK
from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.optimize.anneal import anneal
from railcore.kernels.optimize.moves import Moves
from railcore.kernels.runtime.lanes import lane_array
from railcore.kernels.runtime.random import random_state
from railcore.kernels.timetable.draft import MOST_TRAINS, Draft
from railcore.model.arrays import Flags, Floats, Ints, flags, floats, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.fleet import opening_stock
from railcore.operations.limits import Limits, at_event_times, event_times, traffic_of
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.windows import Window, windows_of

# shift, shift many, swap, rejoin, relocate, hold, give way, connect, tighten, change a stop
ODDS = np.array([30, 10, 7, 5, 4, 6, 6, 8, 12, 42], float)
SLICE_WORK = 5_000_000  # between two looks at the clock
WATCHED_LOAD = 0.75  # of its places: trains near one as full as this have their loads followed
WATCHED_WITHIN_S = 1800
EXCHANGE_MARGIN = 0.05  # passengers


class Heat(NamedTuple):
    """How one round searches."""

    number: int
    work: int  # over all its windows
    temperature_s: float  # in passenger-seconds
    crowding_weight: float
    dwell_weight: float


class Counts(NamedTuple):
    """[row] each, as the round begins."""

    uncrowded: Assignment
    exchange: Floats  # as the checker counts it


@dataclass(frozen=True, eq=False)
class Annealer:
    start: Schedule
    limits: Limits
    cells: LabelLayout
    inherited_s: Ints  # [row], of the dwell that passengers need
    run: Run

    def round(self, counts: Counts, heat: Heat) -> tuple[Schedule, Floats]:
        """The next timetable, and `record[kind of move, what]`."""
        schedule = counts.uncrowded.schedule
        windows, stock = windows_of(schedule, self.limits, heat.number), self._stock(schedule, heat.number)
        watched = _watched(counts.uncrowded)

        def search(index: int) -> tuple[Ints, Flags, Floats]:
            record = np.zeros((len(ODDS), 4))
            if self.run.should_stop():  # pricing a workspace takes as long as an assignment
                return event_times(schedule), schedule.stops, record
            traffic = traffic_of(schedule, stock)
            workspace = self.cells.workspace(schedule)
            loading = self.loading(counts, heat, workspace.station_events, workspace.flow)
            draft = self._draft(schedule, windows[index], len(windows))
            moves = self._moves(counts, windows[index], loading, random_state(self.run.seed, heat.number, index))
            state = (traffic, workspace.station_events, workspace.prices, workspace.log, loading, draft, moves, watched)
            work = heat.work // len(windows)
            while (done := workspace.log.tally[WORK]) < work and not self.run.should_stop():
                anneal(*state, heat.temperature_s, min(done + SLICE_WORK, work), record)
            self.cells.give_back(workspace)
            return traffic.time_s, draft.stops, record

        time_s, stops, found = event_times(schedule), schedule.stops, self.run.map(search, range(len(windows)))
        for window, (their_s, their_stops, _) in zip(windows, found):
            theirs = window.free[schedule.train]
            time_s, stops = np.where(np.repeat(theirs, 2), their_s, time_s), np.where(theirs, their_stops, stops)
        return at_event_times(schedule, time_s, stops), np.sum([record for *_, record in found], axis=0)

    def crowding_charge_s(self, counts: Counts) -> float:
        """At a weight of 1."""
        station_events, heat = self.cells.station_events(counts.uncrowded.schedule), Heat(0, 0, 0.0, 1.0, 0.0)
        return float(self.loading(counts, heat, station_events, lane_array(0, np.float32)).charge.sum())

    def loading(self, counts: Counts, heat: Heat, station_events: StationEvents, flow: np.ndarray) -> Loading:
        schedule, rows = counts.uncrowded.schedule, len(self.cells.station)
        rules, passengers = schedule.case.rules, schedule.case.parameters.passengers
        dwell_s = schedule.departure_s - schedule.arrival_s
        loading = Loading(
            passengers=np.array([counts.uncrowded.on_board, counts.exchange]),
            change=np.zeros((2, rows)),
            changed=np.zeros(rows + 1, np.int32),
            is_changed=np.zeros(rows, bool),
            charge=np.zeros(rows),
            needed_s=np.zeros(rows, np.int32),
            capacity=np.where(
                station_events.onward[: len(schedule)] < len(schedule), schedule.capacity[schedule.train], np.inf
            ),
            inherited_s=ints(np.where(schedule.intermediate, self.inherited_s, LAST_TIME_S)),
            most_dwell_s=ints(np.where(self.limits.pinned[schedule.train], dwell_s, self.limits.most_dwell_s)),
            thresholds=floats(rules.dwell_thresholds_passengers) - EXCHANGE_MARGIN,
            steps_s=ints(rules.dwell_steps_s or [0]),
            flow=flow,
            period_s=passengers.period_s,
            scale=passengers.crowding_scale_passengers,
            crowding_weight=heat.crowding_weight * passengers.crowding_weight,
            dwell_weight=heat.dwell_weight,
        )
        charge_all(station_events, loading)
        return loading

    def _stock(self, schedule: Schedule, round_: int) -> Ints | None:
        """Trainsets by station. Those that the timetable does not need are offered somewhere else in each round."""
        if self.limits.max_fleet is None:
            return None
        stock, random = opening_stock(schedule), np.random.default_rng([self.run.seed, round_])
        spare = min(max(self.limits.max_fleet - stock.sum(), 0), 4 * schedule.trains)
        np.add.at(stock, random.choice(schedule.station[schedule.origin_row], spare), 1)
        return stock

    def _draft(self, schedule: Schedule, window: Window, windows: int) -> Draft:
        case, limits, step_s = schedule.case, self.limits, schedule.case.parameters.optimize.step_s
        seats = np.minimum(schedule.capacity, 1e9)
        stopping, spare = schedule.station[schedule.stops], []
        for column, each in (("min_stops", None), ("seats_required", seats[schedule.train[schedule.stops]])):
            needed = floats(case.stations[column], missing=-np.inf)
            spare.append(np.maximum(np.bincount(stopping, each, len(needed)) - needed, 0) / windows)
        return Draft(
            trains=np.zeros(1 + MOST_TRAINS, np.int32),
            taken=np.zeros(schedule.trains, bool),
            unchecked=np.zeros(schedule.trains, bool),
            stops=schedule.stops.copy(),
            old_time_s=event_times(schedule),
            old_stops=schedule.stops.copy(),
            free=window.free,
            earliest_s=window.earliest_s,
            latest_s=window.latest_s,
            dwell_s=ints([limits.least_dwell_s, limits.most_dwell_s, limits.most_standing_s]),
            run_s=ints([limits.pure_run_s, schedule.start_add_s[schedule.train], schedule.stop_add_s[schedule.train]]),
            phase_s=ints(event_times(self.start) % step_s * np.repeat(self.start.stops, 2)),
            step_s=step_s,
            station=schedule.station,
            spare_stops=floats(spare),
            seats=seats,
        )

    def _moves(self, counts: Counts, window: Window, loading: Loading, random: np.ndarray) -> Moves:
        schedule, changing = counts.uncrowded.schedule, counts.uncrowded.changing
        change_stops, someone_changes = schedule.case.parameters.optimize.change_stops, changing.sum() > 0
        overtaking = flags(schedule.case.stations["overtaking"]).any()
        odds = np.cumsum(
            ODDS * [1, 1, 1, schedule.published is not None, 1, 1, overtaking, someone_changes, 1, change_stops]
        )
        trains = np.flatnonzero(window.free)
        usual = (changing**2).sum() / changing.sum() / 4 if someone_changes else 1.0
        return Moves(
            ints(trains[np.argsort(schedule.departure_s[schedule.origin_row[trains]], kind="stable")]),
            ints([random[0] % 2**30]),
            odds / odds[-1],
            optional_stops(schedule, self.limits),
            loading.needed_s,
            np.append(changing, 0)[self.cells.onward] / usual,
            random,
        )


def optional_stops(schedule: Schedule, limits: Limits) -> Flags:
    """[row] Where a stop may be added or dropped."""
    return flags(
        schedule.intermediate & ~limits.pinned[schedule.train] & schedule.case.parameters.optimize.change_stops
    )


def _watched(uncrowded: Assignment) -> Flags:
    """[train] Whether moving it can change a charge: it runs near a train that is nearly full, or dwells matter."""
    schedule = uncrowded.schedule
    if schedule.case.rules.dwell_steps_s:
        return np.ones(schedule.trains, bool)
    full = uncrowded.on_board > WATCHED_LOAD * schedule.capacity[schedule.train]
    keys = (schedule.track.astype(np.int64) << 32) + schedule.departure_s
    busy = np.sort(keys[full & (schedule.case.parameters.passengers.crowding_weight > 0)])
    near = np.searchsorted(busy, keys + WATCHED_WITHIN_S) > np.searchsorted(busy, keys - WATCHED_WITHIN_S)
    return np.logical_or.reduceat(near, schedule.origin_row)
