"""Model (20) of Yang, Qi, Li and Gao (2016), made tight. Numbers in brackets are the paper's equations.

Only what the corridor's limits leave open gets a column: two trains that can run in just one order on a section have
no choice there, and every row that depends on an order has the smallest big-M constant that switches it off.
"""

import numpy as np

from railcore.milp import NONE, Model, Solution
from railcore.model.arrays import Flags, Longs
from railcore.planners.stops.corridor import ARRIVALS, DEPARTURES, SECTION_ENTRIES, SECTION_EXITS, Corridor, StopPlan
from railcore.planners.stops.cover import cover_of, seats_short
from railcore.planners.stops.orders import may_be_overtaken, most_waits, orders_of

COARSE_TICK_S = 20  # from here up, HiGHS gains by being told that waits are whole ticks
# Times that keep whole-numbered differences still keep them, at the same cost, if all are rounded down after adding
# one fraction. This one lies away from the halves and thirds that a solver returns.
ROUNDING_OFFSET = 0.37


def add_calls(model: Model, corridor: Corridor) -> Longs:
    """[train, station] Columns for who calls where, with every row that holds calls alone."""
    cost = (corridor.dwell_cost * corridor.least_dwell + corridor.call_cost) * corridor.intermediate
    calls = model.variables(lower=corridor.must_call, upper=corridor.may_call, cost=cost, integer=True)
    _add_station_service(model, corridor, calls)
    _add_stop_limits(model, corridor, calls)
    _add_direct_trains(model, corridor, calls)
    return calls


def _add_station_service(model: Model, corridor: Corridor, calls: Longs) -> None:
    """Each station has its calls (12), and its seats (11)."""
    optional = corridor.by_line_station(np.where(corridor.optional_call, calls, NONE))
    model.put(model.rows(lower=cover_of(corridor).fewest_calls), optional)

    short = np.maximum(seats_short(corridor), 0)
    seats = corridor.seats[:, None] * (optional != NONE)
    if (seats % 1 == 0).all():  # counted in their greatest common divisor, the need can be rounded up
        unit = np.maximum(np.gcd.reduce(seats.astype(np.int64), axis=0), 1)
        seats = seats / unit
        short = np.ceil(short / unit)
    model.put(model.rows(lower=short), optional, np.minimum(seats, short))


def _add_stop_limits(model: Model, corridor: Corridor, calls: Longs) -> None:
    limited = np.flatnonzero(corridor.most_calls < corridor.count_stops(corridor.may_call))
    rows = model.rows(upper=corridor.most_calls[limited])
    model.put(rows[:, None], calls[limited], corridor.intermediate[limited])


def _add_direct_trains(model: Model, corridor: Corridor, calls: Longs) -> None:
    """Each pair has enough trains that call at both of its stations."""
    certain = corridor.direct(corridor.must_call)
    missing = corridor.direct_needed - certain.sum(axis=0)
    train, pair = np.nonzero(corridor.direct(corridor.may_call) & ~certain & (missing > 0))
    direct = model.variables(len(train), upper=1)
    calls_at_ends = calls[train[:, None], corridor.pairs[pair]]
    model.constrain((1, direct[:, None]), (-1, calls_at_ends), upper=0)
    model.put(model.rows(lower=missing)[pair], direct)


class StopPlanModel:
    """The MILP of a corridor. Its objective is `Corridor.cost`. `may_overtake[i, j]` lets train j overtake i."""

    def __init__(self, corridor: Corridor, may_overtake: Flags | None = None) -> None:
        self.corridor = corridor.tightened()
        self.model = Model()
        self.calls = add_calls(self.model, self.corridor)
        self._add_times()
        self._add_types()
        self._add_runs()
        self.orders = orders_of(self.corridor, may_overtake)
        self._add_orders()
        self._add_headways()
        self._add_overtaking(may_overtake)

    def _add_times(self) -> None:
        """Windows (1), dwells (10) and the objective (19). A dwell is that of the call, if there is one, and a wait."""
        corridor = self.corridor
        model = self.model
        whole_ticks = corridor.tick_s >= COARSE_TICK_S
        is_origin = np.zeros(corridor.earliest.shape, bool)
        is_origin[corridor.at_origin] = True
        self.time = model.variables(
            lower=corridor.earliest,
            upper=corridor.latest,
            cost=corridor.delay_cost * is_origin,
            integer=is_origin & whole_ticks,
        )
        model.offset = -corridor.delay_cost * corridor.wished.sum()

        at_call, at_pass = most_waits(corridor)
        most_wait = np.maximum(at_call, at_pass)
        self.wait = model.variables(upper=most_wait, cost=corridor.dwell_cost, integer=whole_ticks)
        arrival, departure = self.time[:, ARRIVALS], self.time[:, DEPARTURES]
        model.constrain(
            (1, departure), (-1, arrival), (-corridor.least_dwell, self.calls), (-1, self.wait), lower=0, upper=0
        )
        # The wait is at most `at_call` if the train calls, and `at_pass` if not.
        varies = corridor.optional_call & (at_call != at_pass)
        lost_by_calling = (at_pass - at_call)[varies]
        model.constrain((1, self.wait[varies]), (lost_by_calling, self.calls[varies]), upper=at_pass[varies])
        limited = most_wait.sum(axis=1) > corridor.most_wait
        model.put(model.rows(upper=corridor.most_wait[limited])[:, None], self.wait[limited])

    def _add_types(self) -> None:
        """Each train has one type, and each direction keeps its number of each (14)."""
        corridor = self.corridor
        model = self.model
        self.type = model.variables(upper=corridor.allowed_types, integer=True)
        model.put(model.rows(corridor.trains, lower=1, upper=1)[:, None], self.type)
        for returning in np.unique(corridor.returning):
            in_direction = corridor.returning == returning
            count = np.bincount(corridor.type[in_direction], minlength=corridor.allowed_types.shape[1])
            model.put(model.rows(lower=count, upper=count), self.type[in_direction])

    def _add_runs(self) -> None:
        """Run times (13), with the time lost in starting and stopping."""
        corridor = self.corridor
        model = self.model
        enters, leaves = self.time[:, SECTION_ENTRIES], self.time[:, SECTION_EXITS]
        rows = model.constrain((1, leaves), (-1, enters), lower=0, upper=0)[:, None]
        model.put(rows, self.type[..., None], -corridor.run)
        if corridor.start_add.any() or corridor.stop_add.any():
            # [train, type, station]: the product of its type and its call
            shape = (*self.type.shape, len(corridor.station))
            calls_as_type = model.variables(shape, upper=corridor.allowed_types[..., None])
            model.put(model.constrain((-1, self.calls), lower=0, upper=0)[:, None], calls_as_type)
            model.constrain((1, calls_as_type), (-1, self.type[..., None]), upper=0)
            model.put(rows, calls_as_type[..., :-1], -corridor.start_add[..., None] * corridor.runs[:, None])
            model.put(rows, calls_as_type[..., 1:], -corridor.stop_add[..., None] * corridor.runs[:, None])

    def _add_orders(self) -> None:
        """(8, 9) `one` leads `other` on a section if `lead_constant + lead_sign * lead` is 1, and follows if it is 0.

        An open order has one binary `lead`, which the swapped pair reads as 1 - lead. A settled order has no column.
        """
        orders = self.orders
        if orders.blocked.any():
            self.model.rows(lower=1)  # an empty row, which makes the model infeasible
        first_half = np.arange(len(orders.one))[:, None] < len(orders.one) // 2
        is_open = orders.may_lead & orders.may_follow
        owns_column = is_open & first_half
        lead = np.full(is_open.shape, NONE)
        lead[owns_column] = self.model.variables(int(owns_column.sum()), upper=1, integer=True)
        self.lead = np.where(first_half, lead, orders.swapped(lead))
        self.lead_sign = np.where(first_half, 1, -1) * is_open
        self.lead_constant = (orders.may_lead & ~owns_column).astype(int)

    def _add_headways(self) -> None:
        """Headways on departure (6) and on arrival (7)."""
        corridor = self.corridor
        one, other = self.orders.one, self.orders.other
        # Where both runs are known, the headway on arrival is one more limit on the departures.
        run_is_known = corridor.least_run == corridor.most_run
        both_known = run_is_known[one] & run_is_known[other]
        gap_for_arrival = corridor.arrival_headway + corridor.least_run[one] - corridor.least_run[other]
        departure_gap = np.maximum(corridor.departure_headway, np.where(both_known, gap_for_arrival, 0))
        arrival_gap = np.full(both_known.shape, corridor.arrival_headway)
        self._add_gaps(SECTION_ENTRIES, departure_gap, applies=self.orders.may_lead)
        self._add_gaps(SECTION_EXITS, arrival_gap, applies=self.orders.may_lead & ~both_known)

    def _add_gaps(self, events: slice, gap: Longs, applies: Flags) -> None:
        """Where `one` leads, `other` has these events at least `gap[pair, section]` later."""
        one, other = self.orders.one, self.orders.other
        big_m = gap + self.corridor.latest[one, events] - self.corridor.earliest[other, events]
        needed = applies & (big_m > 0)  # elsewhere the windows keep the gap
        self.model.constrain(
            (1, self.time[other, events][needed]),
            (-1, self.time[one, events][needed]),
            (-(big_m * self.lead_sign)[needed], self.lead[needed]),
            lower=(gap - big_m * (1 - self.lead_constant))[needed],
        )

    def _add_overtaking(self, may_overtake: Flags | None) -> None:
        """Orders change only where they may, and a train that is overtaken stands for both headways."""
        corridor = self.corridor
        model = self.model
        orders = self.orders
        # Each station at which `one` may lead on the section before, and follow on the section after.
        pair, before = np.nonzero(orders.may_lead[:, :-1] & orders.may_follow[:, 1:])
        after = before + 1
        station = after
        train = orders.one[pair]
        allowed = may_be_overtaken(corridor)[train, station]
        if may_overtake is not None:
            allowed &= may_overtake[train, orders.other[pair]]
        overtaken = model.variables(upper=allowed)
        model.constrain(
            (1, overtaken),
            (-self.lead_sign[pair, before], self.lead[pair, before]),
            (self.lead_sign[pair, after], self.lead[pair, after]),
            lower=self.lead_constant[pair, before] - self.lead_constant[pair, after],
        )

        overtaken = overtaken[allowed]
        at = (train[allowed], station[allowed])
        least_dwell = corridor.least_dwell[at]
        model.constrain(
            (least_dwell, self.calls[at]), (1, self.wait[at]), (-corridor.overtaken_dwell, overtaken), lower=0
        )
        # Each train that passes adds an arrival headway, and a call hides only the departure headway of the last.
        wait_for_each = corridor.arrival_headway + np.minimum(corridor.departure_headway - least_dwell, 0)
        waits, wait_of_overtaking = np.unique(self.wait[at], return_inverse=True)
        rows = model.constrain((1, waits), lower=0)
        model.put(rows[wait_of_overtaking], overtaken, -np.maximum(wait_for_each, 0))

    def limit_dwell(self, most: float) -> None:
        """Allow no more dwell than this in all."""
        row = self.model.rows(upper=most)
        self.model.put(row, self.wait)
        self.model.put(row, self.calls, self.corridor.least_dwell * self.corridor.intermediate)

    def warm_start(self, plan: StopPlan) -> tuple[Longs, Longs]:
        """A plan as columns and their values."""
        # The sum of entry and exit orders two trains even where a headway of 0 lets them share one of those times.
        entry_plus_exit = plan.time[:, SECTION_ENTRIES] + plan.time[:, SECTION_EXITS]
        leads = entry_plus_exit[self.orders.one] <= entry_plus_exit[self.orders.other]
        owns_column = self.lead_sign > 0
        columns = [self.time, self.calls, self.wait, self.type, self.lead[owns_column]]
        values = [
            plan.time,
            plan.calls,
            self.corridor.wait(plan),
            self.corridor.type_flags(plan.type),
            leads[owns_column],
        ]
        return np.concatenate(columns, axis=None), np.concatenate(values, axis=None)

    def plan(self, solution: Solution) -> StopPlan:
        return StopPlan(
            time=np.floor(solution[self.time] + ROUNDING_OFFSET).astype(np.int64),
            calls=solution[self.calls] > 0.5,
            type=solution[self.type].argmax(axis=1),
        )
