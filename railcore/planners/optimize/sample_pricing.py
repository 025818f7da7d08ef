"""Prices on a sample of the passengers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from railcore.kernels.booking.cost_labels import NEVER
from railcore.kernels.booking.loading import Loading
from railcore.kernels.booking.station_events import StationEvents
from railcore.kernels.choice_sets.pricing import Trials
from railcore.kernels.delays.knock_on import DelayPrices
from railcore.kernels.optimize.sampled import SamplePricer, anneal_on_sample, put_back_on_sample
from railcore.kernels.runtime.lanes import lane_array
from railcore.model.arrays import Flags
from railcore.operations.editable import no_trains
from railcore.operations.moves import Mix
from railcore.planners.optimize.delay_prices import NO_PRICES, knock_on_of
from railcore.planners.optimize.sampler import LANES, Sample


@dataclass(frozen=True, eq=False)
class SamplePricing:
    sample: Sample
    lack_weight: float = NEVER  # see `Trials`
    delay_prices: DelayPrices = NO_PRICES
    mix: ClassVar[Mix] = "sampled_optimize"
    anneal = staticmethod(anneal_on_sample)
    put_back = staticmethod(put_back_on_sample)

    @property
    def prices_delay(self) -> bool:
        return len(self.delay_prices.event) > 0

    @contextmanager
    def pricer(self, station_events: StationEvents, loading: Loading, watched: Flags) -> Iterator[SamplePricer]:
        events = 2 * station_events.own_rows
        passing_s = np.tile([NEVER, -NEVER], events // 2)
        seen_s = np.where(np.repeat(station_events.stops[: events // 2], 2), station_events.time_s[:events], passing_s)
        passengers = len(self.sample.sets.passenger)
        time_s = lane_array(events, np.float32)
        time_s[:] = seen_s[:, None]
        trials = Trials(
            time_s=time_s,
            cost_s=lane_array(1, np.float32),
            concerned=np.empty(passengers + 1, np.int32),
            is_concerned=np.zeros(passengers, bool),
            lack_weight=self.lack_weight,
        )
        yield SamplePricer(
            station_events=station_events,
            sets=self.sample.sets,
            riders=self.sample.riders,
            trials=trials,
            on_trial=no_trains(len(watched)),
            charge_s=np.zeros(LANES),
            reach=np.zeros(LANES, np.int64),
            drawn_from=np.zeros(LANES, np.uint64),
            loading=loading,
            knock_on=knock_on_of(self.delay_prices),
            watched=watched,
            worked=np.zeros(2),
            gained_s=np.zeros(2),
            work=np.zeros(1, np.int64),
        )
