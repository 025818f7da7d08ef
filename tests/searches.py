"""The parts of `optimize`'s search, set up for tests of one round."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from railcore.model.demand import spread_demand
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.booking.assignment import Booking
from railcore.planners.optimize import annealing
from railcore.planners.optimize.annealing import Annealer, RoundStart, optional_stops
from railcore.planners.optimize.delay_prices import NO_PRICES
from railcore.planners.optimize.event_rows import EventRows
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.sampler import Sampler


class Search:
    def __init__(self, case, constraints=None):
        self.start = Schedule.of(case)
        self.demand, _ = spread_demand(case)
        self.booking = Booking(self.start, self.demand)
        uncrowded = self.booking.uncrowded(self.start, changing=True)
        self.begin = RoundStart(uncrowded, uncrowded.loads.exchange)
        constraints = constraints(self) if constraints else compile_constraints(self.start, self.start)
        self.rows = EventRows(self.start, optional_stops(self.start, constraints))
        self.annealer = Annealer(self.start, constraints, self.rows, Run(threads=1))
        self.exact = LabelLayout(self.start, self.demand, self.rows, self.booking.fare_s)

    def exact_cost_s(self, schedule):
        return self.exact.workspace(self.rows.station_events(schedule)).cost_s

    def sample(self, size, assignment=None, prices=NO_PRICES):
        windows = self.annealer.constraints.windows
        sampler = Sampler(self.rows, windows, self.demand, self.booking.fare_s, self.annealer.run)
        return sampler.draw(assignment or self.begin.uncrowded, size, 0, prices)

    def annealed(self, settings, pricing):
        """The timetable, statistics and loading after a round in one part: two parts' changes add up only nearly."""
        loadings = []

        @contextmanager
        def pricer(station_events, loading, watched):
            loadings.append(loading)
            with pricing.pricer(station_events, loading, watched) as made:
                yield made

        noting = SimpleNamespace(mix=pricing.mix, anneal=pricing.anneal, pricer=pricer)
        with patch.multiple(annealing, has_parts=lambda _: False, RIVALS=1):
            end, statistics = self.annealer.round(self.begin, settings, noting)
        return end, statistics, loadings[0]
