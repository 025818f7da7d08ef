"""Which pricing serves a round: a sample of the passengers while the plan is rough, and exact prices where they pay."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from railcore.kernels.booking.cost_labels import NEVER
from railcore.model.arrays import floats
from railcore.passengers.booking.assignment import Assignment
from railcore.planners.optimize.annealing import Annealer, Pricing
from railcore.planners.optimize.assignments import Assignments, searched_days
from railcore.planners.optimize.delay_prices import NO_PRICES, credited_slack_s, delay_prices
from railcore.planners.optimize.label_layout import LabelLayout
from railcore.planners.optimize.sample_pricing import SamplePricing
from railcore.planners.optimize.sampler import LANES, Sampler

# A cell is a leg and a block of destinations.
MOST_CELLS = 3_000_000  # for exact prices: 600 MB for each thread
EXACT_WORK_A_CELL = 40  # for one move of each train
FEWEST_CELLS = 5_000  # for a sample: below that exact prices are as quick
EXACT_MOVES = (50, 3000)  # that the work would give each train. With fewer a sample serves, and with more exact prices
FEWEST_EXACT_MOVES_FOR_DWELLS = 20
SAMPLED_SHARES = (0.6, 0.25)  # of the work, at the two ends of that range
FEW_CHANGES, MANY_CHANGES = 0.15, 0.5  # of train, for each passenger
CHANGING_SHARE = 0.9  # at least, with many changes: only on a sample are connections soft

LEAST_SAMPLE_A_TRAIN = 18
LEAST_SAMPLE_WORK_A_ROW = 3_300  # with more work the sample grows
SAMPLE_RANGE = (0.5, 2.4)  # of the usual size, in the first round and the last
DIRECT_SAMPLE_SCALE = 7  # where nobody changes trains: such journeys are quick to price, and gain only by fine timing
MOST_SAMPLED = 1_500_000  # about 400 MB
MOST_SAMPLED_A_ROW = 32  # of demand
LASTING_DOUBT = 0.75  # after each call of `trust_more`
LACK_WEIGHTS = (5.0, 60.0)  # in the first round on a sample, and before the last

REVIEW_SAMPLE_A_TRAIN = 100
REVIEW_WORK_A_CELL = 80  # with exact prices
QUICK_REVIEW_WORK = 20_000_000
MOST_REVIEW_SHARE = 0.2
FINISHING_ROUNDS = 2  # what follows the search takes about as long as so many without their moves
CROSS_CHECK_WORK_A_CELL = 60
CROSS_CHECK_WORK_A_ROW = 400  # and one for each day

# What it takes to begin a round and to judge it:
EXACT_OVERHEAD_A_CELL = 15
SAMPLED_OVERHEAD_A_CELL = 4
OVERHEAD_A_ROW = 100
OVERHEAD_A_PASSENGER = 30
DELAY_OVERHEAD_A_CELL = 10
DELAY_OVERHEAD_A_ROW = 80  # and one for each day


class Pricings:
    """Each is set up when it is first wanted."""

    def __init__(self, annealer: Annealer, assignments: Assignments, start: Assignment) -> None:
        self._annealer = annealer
        self._demand = assignments.demand
        self._fare_s = assignments.booking.fare_s
        destinations = np.count_nonzero(np.bincount(self._demand.destination))
        self._cells = len(annealer.rows.leg_start) * math.ceil(destinations / LANES)
        self._assignments = assignments
        case = start.schedule.case
        self._has_delays = case.parameters.delays.are_set
        self._checked_days = case.parameters.delays.or_usual().days
        self._credited_slack_s = (
            credited_slack_s(assignments.outlook(start.schedule).together) if self._has_delays else floats([])
        )
        self._doubt = 1.0  # the share of the case's doubt of the simulation that the prices have
        self._rows = len(annealer.given)
        changes_each = start.figures()["transfers"] / start.passengers
        self._sample_scale = float(np.interp(changes_each, (0, MANY_CHANGES), (DIRECT_SAMPLE_SCALE, 1)))
        self._least_share = float(np.interp(changes_each, (FEW_CHANGES, MANY_CHANGES), (0, CHANGING_SHARE)))

    @property
    def has_exact(self) -> bool:
        """Exact prices know nothing of delay."""
        return self._cells <= MOST_CELLS and not self._has_delays

    @cached_property
    def exact(self) -> LabelLayout:
        return LabelLayout(self._annealer.given, self._demand, self._annealer.rows, self._fare_s)

    @cached_property
    def _sampler(self) -> Sampler:
        annealer = self._annealer
        return Sampler(annealer.rows, annealer.constraints.windows, self._demand, self._fare_s, annealer.run)

    def on_time(self) -> "Pricings":
        """Those that the case would have with no delays."""
        other = copy(self)
        other._has_delays = False
        return other

    def trust_more(self) -> None:
        """Give the simulation more weight in the prices from now on."""
        self._doubt *= LASTING_DOUBT

    def sampled_share(self, budget: float) -> float:
        """Of a search of so much work, the part that comes before exact prices."""
        exact_moves = budget / (EXACT_WORK_A_CELL * self._cells)
        if not self.has_exact:
            return 1.0
        if self._cells < FEWEST_CELLS or exact_moves > EXACT_MOVES[1]:
            return 0.0
        # A sample does not see the loads change, and the dwells that passengers need follow them closely.
        if self._annealer.constraints.dwell_steps.apply and exact_moves >= FEWEST_EXACT_MOVES_FOR_DWELLS:
            return 0.0
        if exact_moves < EXACT_MOVES[0]:
            return 1.0
        return max(float(np.interp(np.log(exact_moves), np.log(EXACT_MOVES), SAMPLED_SHARES)), self._least_share)

    @property
    def least_overhead(self) -> float:
        """That of a round on the smallest sample."""
        return self.overhead(self.sample_size(0, 0.5))

    def sample_size(self, budget: float, fraction: float) -> int:
        """For a round so far through the sampled part of a search."""
        growth = math.sqrt(max(budget / self._rows / LEAST_SAMPLE_WORK_A_ROW, 1))
        return self._limited(LEAST_SAMPLE_A_TRAIN * growth * self._sample_scale * _between(SAMPLE_RANGE, fraction))

    def overhead(self, sample_size: int) -> float:
        """What a round takes beside its moves. A size of 0 stands for exact prices."""
        a_cell = SAMPLED_OVERHEAD_A_CELL if sample_size else EXACT_OVERHEAD_A_CELL
        a_row = OVERHEAD_A_ROW
        if self._has_delays:
            a_cell += DELAY_OVERHEAD_A_CELL
            a_row += DELAY_OVERHEAD_A_ROW + searched_days(self._rows)
        return a_cell * self._cells + a_row * self._rows + OVERHEAD_A_PASSENGER * sample_size

    def sampled(self, assignment: Assignment, size: int, number: int, strictness: float | None) -> SamplePricing:
        """A connection that lacks time costs more as `strictness` goes from 0 to 1. With none it cannot be used."""
        lack_weight = NEVER if strictness is None else _between(LACK_WEIGHTS, strictness)
        prices = NO_PRICES
        if self._has_delays:
            outlook = self._assignments.outlook(assignment.schedule)
            trust = 1 - (1 - outlook.trust) * self._doubt
            prices = delay_prices(outlook._replace(trust=trust), self._credited_slack_s)
        return SamplePricing(self._sampler.draw(assignment, size, number, prices), lack_weight, prices)

    def reviews_exactly(self, budget: float) -> bool:
        """Whether that would be a small part of a search of so much work."""
        work = REVIEW_WORK_A_CELL * self._cells
        return self.has_exact and work <= max(QUICK_REVIEW_WORK, MOST_REVIEW_SHARE * budget)

    def finishing_work(self, budget: float) -> float:
        """Of the review and the checks that follow a search."""
        review = REVIEW_WORK_A_CELL * self._cells if self.reviews_exactly(budget) else 0
        cross_checks = (
            CROSS_CHECK_WORK_A_CELL * self._cells + (CROSS_CHECK_WORK_A_ROW + self._checked_days) * self._rows
        )
        return review + FINISHING_ROUNDS * self.least_overhead + cross_checks

    def for_review(self, assignment: Assignment, number: int, budget: float) -> Pricing:
        if self.reviews_exactly(budget):
            return self.exact
        pricing = self.sampled(assignment, self._limited(REVIEW_SAMPLE_A_TRAIN), number, None)
        # A train that goes back may go far. One whose whole choice set fails then mostly has another way.
        sets = pricing.sample.sets
        sets.passenger["stranded_s"] = np.minimum(
            sets.passenger["stranded_s"], sets.passenger["cost_s"] + 2 * sets.margin_s
        )
        return pricing

    def _limited(self, a_train: float) -> int:
        most = min(MOST_SAMPLED, MOST_SAMPLED_A_ROW * len(self._demand.row))
        return math.ceil(min(a_train * self._annealer.given.trains, most))


def _between(ends: tuple[float, float], fraction: float) -> float:
    """On a geometric scale."""
    return float(ends[0] * (ends[1] / ends[0]) ** min(fraction, 1.0))
