"""One round of the search: anneal each part of the day, and put the parts together."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railcore.kernels.booking.cost_labels import WORK
from railcore.kernels.booking.loading import Loading, charge_all
from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.optimize.anneal import Pricer, anneal
from railcore.kernels.optimize.moves import Proposer
from railcore.kernels.runtime.lanes import lane_array
from railcore.kernels.runtime.random import RandomState, random_state
from railcore.kernels.timetable.editable import Version
from railcore.kernels.timetable.moves import KINDS, MoveSettings
from railcore.model.arrays import Flags, Floats, Ints, flags, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import Constraints
from railcore.operations.editable import editable
from railcore.operations.events import at_event_times, event_times
from railcore.operations.fleet import opening_stock
from railcore.operations.moves import Situation, chances
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.parts_of_day import parts_of_day

SLICE_WORK = 5_000_000  # between two looks at the clock
WATCHED_LOAD = 0.75  # of its capacity: trains near one as full as this have their loads followed
WATCHED_WITHIN_S = 1800
EXCHANGE_MARGIN = 0.05  # passengers


class AnnealSettings(NamedTuple):
    """How one round searches."""

    number: int
    work: int  # over all parts of the day
    temperature_s: float  # in passenger-seconds
    crowding_weight: float
    dwell_weight: float


class RoundStart(NamedTuple):
    """The timetable and its passengers as a round begins."""

    uncrowded: Assignment
    exchange: Floats  # [row], as the checker counts it


@dataclass(frozen=True, eq=False)
class Annealer:
    start: Schedule
    constraints: Constraints
    layout: LabelLayout
    run: Run

    def round(self, begin: RoundStart, settings: AnnealSettings) -> tuple[Schedule, Floats]:
        """The next timetable, and `statistics[kind of move, what]`."""
        schedule = begin.uncrowded.schedule
        parts = parts_of_day(schedule, self._in_steps, settings.number)
        stock = self._stock(schedule, settings.number)
        watched = self._watched(begin.uncrowded)
        work = settings.work // len(parts)

        def search(index: int) -> tuple[Version | None, Floats]:
            statistics = np.zeros((KINDS, 4))
            if self.run.should_stop():  # pricing a workspace takes as long as an assignment
                return None, statistics
            timetable = editable(schedule, parts[index], stock)
            workspace = self.layout.workspace(schedule)
            loading = self.loading(begin, settings, workspace.station_events, workspace.flow)
            pricer = Pricer(
                station_events=workspace.station_events,
                labels=workspace.labels,
                log=workspace.log,
                loading=loading,
                watched=watched,
            )
            random = random_state(self.run.seed, settings.number, index)
            proposer = self._proposer(begin.uncrowded, parts[index], loading.needed_s, random)
            while (done := workspace.log.counts[WORK]) < work and not self.run.should_stop():
                anneal(timetable, pricer, proposer, settings.temperature_s, min(done + SLICE_WORK, work), statistics)
            self.layout.give_back(workspace)
            return timetable.now, statistics

        found = self.run.map(search, range(len(parts)))
        time_s = event_times(schedule)
        stops = schedule.stops
        for part, (version, _) in zip(parts, found):
            if version is not None:
                free = ~part.trains.fixed[schedule.train]
                time_s = np.where(np.repeat(free, 2), version.time_s, time_s)
                stops = np.where(free, version.stops, stops)
        return at_event_times(schedule, time_s, stops), np.sum([statistics for _, statistics in found], axis=0)

    def crowding_charge_s(self, begin: RoundStart) -> float:
        """At a weight of 1."""
        station_events = self.layout.station_events(begin.uncrowded.schedule)
        settings = AnnealSettings(number=0, work=0, temperature_s=0.0, crowding_weight=1.0, dwell_weight=0.0)
        return float(self.loading(begin, settings, station_events, lane_array(0, np.float32)).charge.sum())

    def loading(
        self, begin: RoundStart, settings: AnnealSettings, station_events: StationEvents, flow: np.ndarray
    ) -> Loading:
        schedule = begin.uncrowded.schedule
        constraints = self.constraints
        passengers = schedule.case.parameters.passengers
        rows = len(self.layout.station)
        has_next_call = station_events.next_call[: len(schedule)] < len(schedule)
        fixed = constraints.trains.fixed[schedule.train]
        steps = constraints.dwell_steps
        loading = Loading(
            passengers=np.array([begin.uncrowded.on_board, begin.exchange]),
            change=np.zeros((2, rows)),
            changed=np.zeros(rows + 1, np.int32),
            is_changed=np.zeros(rows, bool),
            charge=np.zeros(rows),
            needed_s=np.zeros(rows, np.int32),
            capacity=np.where(has_next_call, schedule.capacity[schedule.train], np.inf),
            inherited_s=ints(np.where(schedule.intermediate, constraints.exceptions.dwell_shortfall_s, LAST_TIME_S)),
            most_dwell_s=ints(
                np.where(fixed, schedule.departure_s - schedule.arrival_s, constraints.gaps.most_dwell_s)
            ),
            dwell_steps=steps._replace(from_passengers=steps.from_passengers - EXCHANGE_MARGIN),
            flow=flow,
            period_s=passengers.period_s,
            scale=passengers.crowding_scale_passengers,
            crowding_weight=settings.crowding_weight * passengers.crowding_weight,
            dwell_weight=settings.dwell_weight,
        )
        charge_all(station_events, loading)
        return loading

    @cached_property
    def _in_steps(self) -> Constraints:
        """The start's calls move by whole steps of `optimize.step_s`, and new calls fall on them."""
        step_s = self.start.case.parameters.optimize.step_s
        phase_s = ints(event_times(self.start) % step_s * np.repeat(self.start.stops, 2))
        return self.constraints._replace(windows=self.constraints.windows._replace(step_s=step_s, phase_s=phase_s))

    def _stock(self, schedule: Schedule, round_: int) -> Ints | None:
        """Trainsets by station. Those that the timetable does not need are offered somewhere else in each round."""
        pools = self.constraints.pools
        if not pools.pooled.any():
            return None
        stock = opening_stock(schedule)
        spare = min(max(pools.max_fleet - stock.sum(), 0), 4 * schedule.trains)
        random = np.random.default_rng([self.run.seed, round_])
        np.add.at(stock, random.choice(schedule.station[schedule.origin_row], spare), 1)
        return stock

    def _proposer(
        self, uncrowded: Assignment, part: Constraints, needed_dwell_s: Ints, random: RandomState
    ) -> Proposer:
        schedule = uncrowded.schedule
        changing = uncrowded.changing
        situation = Situation(
            may_change_stops=schedule.case.parameters.optimize.change_stops,
            has_published=schedule.published is not None,
            has_overtaking=bool(part.occupations.overtaking.any()),
            has_transfers=bool(changing.any()),
        )
        trains = np.flatnonzero(~part.trains.fixed)
        usual = (changing**2).sum() / changing.sum() / 4 if situation.has_transfers else 1.0
        return Proposer(
            settings=MoveSettings(chances("optimize", situation), needed_dwell_s, random),
            trains=ints(trains[np.argsort(schedule.departure_s[schedule.origin_row[trains]], kind="stable")]),
            cursor=ints([random[0] % 2**30]),
            transfers=np.append(changing, 0)[self.layout.next_call] / usual,
        )

    def _watched(self, uncrowded: Assignment) -> Flags:
        """[train] Whether moving it can change a charge: it runs near a train that is nearly full, or dwells matter."""
        schedule = uncrowded.schedule
        if self.constraints.dwell_steps.apply:
            return np.ones(schedule.trains, bool)
        full = uncrowded.on_board > WATCHED_LOAD * schedule.capacity[schedule.train]
        keys = (schedule.track.astype(np.int64) << 32) + schedule.departure_s
        busy = np.sort(keys[full & (schedule.case.parameters.passengers.crowding_weight > 0)])
        near = np.searchsorted(busy, keys + WATCHED_WITHIN_S) > np.searchsorted(busy, keys - WATCHED_WITHIN_S)
        return np.logical_or.reduceat(near, schedule.origin_row)


def optional_stops(schedule: Schedule, constraints: Constraints) -> Flags:
    """[row] Where a stop may be added or dropped."""
    free = ~constraints.trains.fixed[schedule.train]
    return flags(schedule.intermediate & free & schedule.case.parameters.optimize.change_stops)
