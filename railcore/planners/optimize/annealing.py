"""One round of the search: anneal each part of the day, and put the parts together."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from railcore.kernels.booking.loading import Loading, charge_all
from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.optimize.attempt import CHANGE, STATISTICS, Alterations
from railcore.kernels.optimize.moves import Proposer
from railcore.kernels.runtime.lanes import lane_array
from railcore.kernels.runtime.random import RandomState, random_state
from railcore.kernels.timetable.editable import EditableTimetable, Version
from railcore.kernels.timetable.moves import KINDS, MoveSettings
from railcore.model.arrays import Flags, Floats, Ints, flags, ints
from railcore.model.clock import LAST_TIME_S
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.changes import stands_for_itself
from railcore.operations.constraints import Constraints
from railcore.operations.depots import with_spares
from railcore.operations.editable import editable, version_of
from railcore.operations.moves import Mix, Situation, chances
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.parts_of_day import has_parts, joined, parts_of_day

RIVALS = 2  # searches of a timetable too small to have parts. The better one counts
SLICE_WORK = 5_000_000  # between two looks at the clock
COOLING_SLICES = 12  # at least, in a round that cools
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
    alteration_s: float = 0.0  # the charge for each pattern or lone train that is not as it was given
    cooling: float = 1.0  # the temperature at the end of the round, over that at its start


class RoundStart(NamedTuple):
    """The timetable and its passengers as a round begins."""

    uncrowded: Assignment
    exchange: Floats  # [row], as the checker counts it


class Pricing(Protocol):
    """A way to price moves: its two kernels, and the pricer that each thread gives them."""

    @property
    def mix(self) -> Mix: ...

    @property
    def prices_delay(self) -> bool: ...

    @property
    def anneal(self) -> Callable[..., None]: ...

    @property
    def put_back(self) -> Callable[..., tuple[float, int]]: ...

    def pricer(
        self, station_events: StationEvents, loading: Loading, watched: Flags
    ) -> AbstractContextManager[Any]: ...


@dataclass(frozen=True, eq=False)
class Annealer:
    given: Schedule  # what alterations are measured from
    constraints: Constraints
    rows: EventRows
    run: Run

    def round(self, begin: RoundStart, settings: AnnealSettings, pricing: Pricing) -> tuple[Schedule, Floats]:
        """The next timetable, and `statistics[kind of move, what]`."""
        schedule = begin.uncrowded.schedule
        are_rivals = not has_parts(self.constraints)
        parts = [self.constraints] * RIVALS if are_rivals else parts_of_day(schedule, self.constraints, settings.number)
        alterations = self.alterations._replace(charge_s=settings.alteration_s)
        work = settings.work // len(parts)
        slice_work = SLICE_WORK if settings.cooling == 1 else min(SLICE_WORK, work // COOLING_SLICES + 1)
        statistics = np.zeros((len(parts), KINDS, STATISTICS))
        set_up: list[Callable[[], Any]] = [
            partial(self.editable, schedule, settings.number, may_go_back=self._limits_changes),
            partial(self.passengers, begin, settings),
        ]
        whole, passengers = self.run.map(lambda task: task(), set_up)

        def search(index: int) -> Version | None:
            if self.run.should_stop():  # labelling a workspace takes as long as an assignment
                return None
            timetable = deepcopy(whole._replace(constraints=None))._replace(constraints=parts[index])
            random = random_state(self.run.seed, settings.number, index)
            with pricing.pricer(*deepcopy(passengers)) as pricer:
                proposer = self._proposer(begin.uncrowded, parts[index], pricer.loading.needed_s, random, pricing.mix)
                while (done := pricer.work[0]) < work and not self.run.should_stop():
                    until = min(done + slice_work, work)
                    temperature_s = settings.temperature_s * settings.cooling ** (done / work)
                    pricing.anneal(timetable, pricer, proposer, alterations, temperature_s, until, statistics[index])
            return timetable.now

        versions = self.run.map(search, range(len(parts)))
        counted = [int(statistics[:, :, CHANGE].sum(axis=1).argmin())] if are_rivals else range(len(parts))
        found = [(parts[index], version) for index in counted if (version := versions[index]) is not None]
        return joined(schedule, whole, found), statistics.sum(axis=0)

    def editable(self, schedule: Schedule, round_: int, *, may_go_back: bool) -> EditableTimetable:
        """Trainsets that the timetable does not need are offered somewhere else in each round."""
        random = np.random.default_rng([self.run.seed, round_])
        stock = with_spares(schedule, self.constraints, random, self.given if may_go_back else None)
        return editable(schedule, self.constraints, stock)

    def passengers(self, begin: RoundStart, settings: AnnealSettings) -> tuple[StationEvents, Loading, Flags]:
        """What any `Pricing` makes a pricer from."""
        station_events = self.rows.station_events(begin.uncrowded.schedule)
        return station_events, self.loading(begin, settings, station_events), self._watched(begin.uncrowded)

    def crowding_charge_s(self, begin: RoundStart) -> float:
        """At a weight of 1."""
        station_events = self.rows.station_events(begin.uncrowded.schedule)
        settings = AnnealSettings(number=0, work=0, temperature_s=0.0, crowding_weight=1.0, dwell_weight=0.0)
        return float(self.loading(begin, settings, station_events).charge.sum())

    def loading(self, begin: RoundStart, settings: AnnealSettings, station_events: StationEvents) -> Loading:
        schedule = begin.uncrowded.schedule
        constraints = self.constraints
        passengers = schedule.case.parameters.passengers
        rows = len(self.rows.station)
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
            flow=lane_array(0, np.float32),
            period_s=passengers.period_s,
            scale=passengers.crowding_scale_passengers,
            crowding_weight=settings.crowding_weight * passengers.crowding_weight,
            dwell_weight=settings.dwell_weight,
        )
        charge_all(station_events, loading)
        return loading

    @cached_property
    def alterations(self) -> Alterations:
        return Alterations(given=version_of(self.given), is_counted=stands_for_itself(self.given), charge_s=0.0)

    @property
    def _limits_changes(self) -> bool:
        return self.given.case.parameters.optimize.max_changes is not None

    def _proposer(
        self, uncrowded: Assignment, part: Constraints, needed_dwell_s: Ints, random: RandomState, mix: Mix
    ) -> Proposer:
        schedule = uncrowded.schedule
        changing = uncrowded.changing
        situation = Situation(
            may_change_stops=schedule.case.parameters.optimize.change_stops,
            has_published=schedule.published is not None,
            has_overtaking=bool(part.occupations.overtaking.any()),
            has_transfers=bool(changing.any()),
            has_single_track=bool(part.occupations.single.any()),
            limits_changes=self._limits_changes,
        )
        trains = np.unique(part.ties.group[~part.trains.fixed])
        usual = (changing**2).sum() / changing.sum() / 4 if situation.has_transfers else 1.0
        return Proposer(
            settings=MoveSettings(chances(mix, situation), needed_dwell_s, random),
            trains=ints(trains[np.argsort(schedule.departure_s[schedule.origin_row[trains]], kind="stable")]),
            cursor=ints([random[0] % 2**30]),
            transfers=np.append(changing, 0)[np.minimum(self.rows.next_call, len(schedule))] / usual,
            has_single_track=situation.has_single_track,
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
    trains = constraints.trains
    free = ~trains.fixed[schedule.train] & trains.may_stop & trains.may_pass
    return flags(schedule.intermediate & free & schedule.case.parameters.optimize.change_stops)
