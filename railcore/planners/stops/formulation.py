"""The paper's model (20), made tight. Numbers in brackets are its equations.

Only what the corridor's limits leave open gets a column: two trains that can run in just one order on a section have
no choice there, and every row that depends on an order has the smallest constant that switches it off.
"""

from typing import Any, NamedTuple

import numpy as np

from railcore.milp import NONE, Model, Solution
from railcore.model.arrays import Flags, Longs
from railcore.planners.stops.corridor import Corridor, Plan
from railcore.planners.stops.cover import add_calls

COARSE_TICK_S = 20  # from here up, HiGHS gains by being told that waits are whole ticks
ROUNDING = 0.37  # times that keep whole-numbered differences still keep them, at the same cost, once all are cut here


class Orders(NamedTuple):
    """The pairs of trains that may meet, each both ways round: `one` and `other` are swapped in the second half."""

    one: Longs  # [pair]
    other: Longs  # [pair]
    shared: Flags  # [pair, section]
    may_lead: Flags  # [pair, section] one may run ahead of other

    def swapped(self, values: Any) -> Any:
        return np.roll(values, len(self.one) // 2, axis=0)

    @property
    def blocked(self) -> Flags:
        """[pair, section] Neither can lead."""
        return self.shared & ~self.may_lead & ~self.swapped(self.may_lead)


def may_meet(corridor: Corridor) -> Flags:
    """[train, train] Neither is sure to stay clear ahead of the other, and the plan has a say in it."""
    earliest, latest, headway = corridor.earliest[:, 1:-1], corridor.latest[:, 1:-1], corridor.headways
    clear = np.ones((corridor.trains, corridor.trains), bool)
    for event, running in enumerate(np.repeat(corridor.runs, 2, axis=1).T):
        clear &= (latest[:, event, None] + headway[event] <= earliest[:, event]) | ~(running[:, None] & running)
    return ~(clear | clear.T | (corridor.pinned[:, None] & corridor.pinned))


def orders_of(corridor: Corridor, may_pass: Flags | None = None) -> Orders:
    """What a tightened corridor leaves open. `may_pass[i, j]` lets train j overtake i."""
    earliest, latest, headway = corridor.earliest[:, 1:-1], corridor.latest[:, 1:-1], corridor.headways
    one, other = np.nonzero(np.triu(may_meet(corridor), 1))
    one, other = np.r_[one, other], np.r_[other, one]
    shared, fits = corridor.runs[one] & corridor.runs[other], earliest[one] + headway <= latest[other]
    orders = Orders(one, other, shared, shared & fits[:, 0::2] & fits[:, 1::2])

    # An order that is ruled out on one section stays so until a station where it can change.
    passed = _may_be_passed(corridor)[one] & (True if may_pass is None else may_pass[one, other, None])
    passing, through = orders.swapped(passed), shared[:, :-1] & shared[:, 1:]
    lead = orders.may_lead
    for station in range(1, shared.shape[1]):
        lead[:, station] &= lead[:, station - 1] | passing[:, station] | ~through[:, station - 1]
    for station in reversed(range(1, shared.shape[1])):
        lead[:, station - 1] &= lead[:, station] | passed[:, station] | ~through[:, station - 1]
    return orders


def _most_wait(corridor: Corridor) -> tuple[Longs, Longs]:
    """[train, station] At a call, and at a pass."""
    room = corridor.latest[:, 1::2] - corridor.earliest[:, 0::2]
    calling = np.minimum(corridor.most_dwell, room) - corridor.least_dwell
    passing = np.minimum(corridor.most_standing, room)
    most = corridor.most_wait[:, None] * corridor.between
    return np.minimum(calling, most) * corridor.may_call, np.minimum(passing, most) * ~corridor.must_call


def _may_be_passed(corridor: Corridor) -> Flags:
    """[train, station] It can stand for both headways there."""
    calling, passing = _most_wait(corridor)
    longest = np.maximum(calling + corridor.least_dwell * corridor.may_call, passing)
    return corridor.overtaking & (longest >= corridor.arrival_headway + corridor.departure_headway)


class Formulation:
    """The model of a corridor. Its objective is `Corridor.cost`."""

    def __init__(self, corridor: Corridor, may_pass: Flags | None = None) -> None:
        self.corridor, self.model = corridor.tightened(), Model()
        self.calls = add_calls(self.model, self.corridor)
        self._add_times()
        self._add_runs()
        self.orders = orders_of(self.corridor, may_pass)
        self._add_headways()
        self._add_overtaking(may_pass)

    def _add_times(self) -> None:
        """(1), (10) and (19): a dwell is that of the call, if there is one, and a wait."""
        corridor, model = self.corridor, self.model
        whole, leaves = corridor.tick_s >= COARSE_TICK_S, np.zeros(corridor.earliest.shape, bool)
        leaves[corridor.leaves] = True
        self.time = model.variables(
            lower=corridor.earliest, upper=corridor.latest, cost=corridor.delay_cost * leaves, integer=leaves & whole
        )
        model.offset = -corridor.delay_cost * corridor.wished.sum()
        calling, passing = _most_wait(corridor)
        self.wait = model.variables(upper=np.maximum(calling, passing), cost=corridor.dwell_cost, integer=whole)
        arrival, departure = self.time[:, 0::2], self.time[:, 1::2]
        model.constrain(
            (1, departure), (-1, arrival), (-corridor.least_dwell, self.calls), (-1, self.wait), lower=0, upper=0
        )
        depends = corridor.may_call & ~corridor.must_call & (calling != passing)
        model.constrain(
            (1, self.wait[depends]), ((passing - calling)[depends], self.calls[depends]), upper=passing[depends]
        )
        limited = np.maximum(calling, passing).sum(axis=1) > corridor.most_wait
        model.put(model.rows(upper=corridor.most_wait[limited])[:, None], self.wait[limited])

    def _add_runs(self) -> None:
        """(13) and (14), with the time lost in starting and stopping."""
        corridor, model = self.corridor, self.model
        self.type = model.variables(upper=corridor.may_be, integer=True)
        model.put(model.rows(corridor.trains, lower=1, upper=1)[:, None], self.type)
        for returning in np.unique(corridor.returning):
            one_way = corridor.returning == returning
            fleet = np.bincount(corridor.type[one_way], minlength=corridor.may_be.shape[1])
            model.put(model.rows(lower=fleet, upper=fleet), self.type[one_way])
        rows = model.constrain((1, self.time[:, 2::2]), (-1, self.time[:, 1:-1:2]), lower=0, upper=0)[:, None]
        model.put(rows, self.type[..., None], -corridor.run)
        if corridor.start_add.any() or corridor.stop_add.any():
            calls_as = model.variables((*self.type.shape, len(corridor.station)), upper=corridor.may_be[..., None])
            model.put(model.constrain((-1, self.calls), lower=0, upper=0)[:, None], calls_as)
            model.constrain((1, calls_as), (-1, self.type[..., None]), upper=0)
            model.put(rows, calls_as[..., :-1], -corridor.start_add[..., None] * corridor.runs[:, None])
            model.put(rows, calls_as[..., 1:], -corridor.stop_add[..., None] * corridor.runs[:, None])

    def _add_headways(self) -> None:
        """(6) to (9). That one leads the other is `led + sign * lead`, where `lead` may be no column."""
        corridor, model, orders = self.corridor, self.model, self.orders
        if orders.blocked.any():
            model.rows(lower=1)
        first_half = np.arange(len(orders.one))[:, None] < len(orders.one) // 2
        is_open = orders.may_lead & orders.swapped(orders.may_lead)
        self.lead = np.full(is_open.shape, NONE)
        self.lead[is_open & first_half] = model.variables(int(is_open.sum()) // 2, upper=1, integer=True)
        self.lead = np.maximum(self.lead, orders.swapped(self.lead))
        self.sign, self.led = np.where(first_half, 1, -1) * is_open, 1 * (orders.may_lead & ~(is_open & first_half))

        # Where both runs are known, the headway on arrival is one more limit on the departures.
        (least, most), one, other = corridor.run_range, orders.one, orders.other
        known = (least == most)[one] & (least == most)[other]
        to_leave = np.maximum(
            corridor.departure_headway, known * (corridor.arrival_headway + least[one] - least[other])
        )
        for events, gap, applies in (
            (slice(1, -1, 2), to_leave, orders.may_lead),
            (slice(2, None, 2), np.full(known.shape, corridor.arrival_headway), orders.may_lead & ~known),
        ):
            off = gap + corridor.latest[one, events] - corridor.earliest[other, events]
            at = applies & (off > 0)
            model.constrain(
                (1, self.time[other, events][at]),
                (-1, self.time[one, events][at]),
                (-(off * self.sign)[at], self.lead[at]),
                lower=(gap - off * (1 - self.led))[at],
            )

    def _add_overtaking(self, may_pass: Flags | None) -> None:
        """Orders change only where they may, and a train that is overtaken stands for both headways."""
        corridor, model, orders = self.corridor, self.model, self.orders
        pair, before = np.nonzero(orders.may_lead[:, :-1] & orders.swapped(orders.may_lead)[:, 1:])
        train, station = orders.one[pair], before + 1
        allowed = _may_be_passed(corridor)[train, station]
        if may_pass is not None:
            allowed &= may_pass[train, orders.other[pair]]
        passed = model.variables(upper=allowed)
        model.constrain(
            (1, passed),
            (-self.sign[pair, before], self.lead[pair, before]),
            (self.sign[pair, station], self.lead[pair, station]),
            lower=self.led[pair, before] - self.led[pair, station],
        )
        at, passed = (train[allowed], station[allowed]), passed[allowed]
        both = corridor.arrival_headway + corridor.departure_headway
        model.constrain((corridor.least_dwell[at], self.calls[at]), (1, self.wait[at]), (-both, passed), lower=0)
        # Each train that passes adds an arrival headway, and a call hides only the departure headway of the last.
        each = corridor.arrival_headway + np.minimum(corridor.departure_headway - corridor.least_dwell[at], 0)
        waits, place = np.unique(self.wait[at], return_inverse=True)
        model.put(model.constrain((1, waits), lower=0)[place], passed, -np.maximum(each, 0))

    def limit_dwell(self, most: float) -> None:
        """Allow no more dwell than this in all."""
        row = self.model.rows(upper=most)
        self.model.put(row, self.wait)
        self.model.put(row, self.calls, self.corridor.least_dwell * self.corridor.between)

    def start(self, plan: Plan) -> tuple[Longs, Longs]:
        """A plan as columns and their values."""
        midway, own = plan.time[:, 1:-1:2] + plan.time[:, 2::2], self.sign > 0
        columns, values = zip(
            (self.time, plan.time),
            (self.calls, plan.calls),
            (self.wait, self.corridor.wait(plan)),
            (self.type, self.corridor.with_types(plan.type).may_be),
            (self.lead[own], (midway[self.orders.one] <= midway[self.orders.other])[own]),
        )
        return np.concatenate(columns, axis=None), np.concatenate(values, axis=None)

    def plan(self, solution: Solution) -> Plan:
        time = np.floor(solution[self.time] + ROUNDING).astype(np.int64)
        return Plan(time, solution[self.calls] > 0.5, solution[self.type].argmax(axis=1))
