"""Why a corridor has no plan, in a planner's terms."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from railcore.milp import Model, Solution
from railcore.model.arrays import Longs
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import MOST_PROBLEMS, InfeasibleError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.cover import SEAT_TOLERANCE, cover_of
from railcore.planners.stops.orders import orders_of
from railcore.planners.stops.paper import StopPlanModel, add_calls

TRIAL_NODES = 200  # for each small model that narrows down a conflict


class InfeasibilityCauses:
    def __init__(self, corridor: Corridor, schedule: Schedule) -> None:
        self.corridor = corridor
        self.settings = schedule.case.parameters.stops
        self.station_names = [network_of(schedule.case).names[station] for station in corridor.station]
        self.train_names = schedule.train_ids.take(corridor.train).to_pylist()

    def refuse_obvious(self) -> None:
        """Raise for what can be seen without a search."""
        reasons = [
            *self._unserved_stations(),
            *self._unserved_pairs(),
            *self._impossible_trains(),
            *self._crowded_windows(),
        ]
        if not reasons:
            reasons = list(self._blocked_train_pairs())
        if len(reasons) > MOST_PROBLEMS:
            reasons[MOST_PROBLEMS:] = [f"... and {len(reasons) - MOST_PROBLEMS} more reasons."]
        if reasons:
            raise InfeasibleError("\n".join(reasons))

    def explain(self, run: Run) -> str:
        """For a corridor that is proven to have no plan."""
        corridor = self.corridor
        calls_alone = Model()
        add_calls(calls_alone, corridor)
        if calls_alone.solve(run, node_limit=TRIAL_NODES).status == "infeasible":
            return self._stop_limit_too_low()
        trains = self._conflicting_trains(run)
        conflict = corridor.take(trains, corridor.may_call)
        remedies = [remedy for remedy, relaxed in _relaxations(conflict) if _seek_any_plan(relaxed, run).found]
        message = (
            f"Trains {self._listing(trains)} cannot all keep their windows and headways and make the stops that are "
            "needed."
        )
        if remedies:
            message += f" They could with {' or with '.join(remedies)}."
        return message

    def _stop_limit_too_low(self) -> str:
        corridor = self.corridor
        needed = cover_of(corridor).fewest_calls.sum() + corridor.count_stops(corridor.must_call).sum()
        offered = np.minimum(corridor.most_calls, corridor.intermediate.sum(axis=1)).sum()
        if needed > offered:
            why = f"the stations need {counted(needed, 'stop')} in all, and the trains can make {offered:,}"
        else:
            why = "no choice of stops gives every station its seats, stops and direct trains"
        return f"stops.max_stops_per_train is {self.settings.max_stops_per_train}, which is too few: {why}."

    def _conflicting_trains(self, run: Run) -> Longs:
        """A few trains that have no plan even if all the others stop wherever they may.

        Ever smaller groups of trains are left out, as long as the rest still have no plan.
        """
        corridor = self.corridor
        trains = np.argsort(corridor.projected_departure, kind="stable")
        if corridor.has_free_types:
            return trains  # some of them could take the types of the others
        group_size = 2 ** int(math.log2(len(trains)))
        while group_size >= 1:
            groups = [trains[first : first + group_size] for first in range(0, len(trains), group_size)]
            for group in groups:
                rest = trains[~np.isin(trains, group)]
                if len(rest) and _seek_any_plan(corridor.take(rest, corridor.may_call), run).status == "infeasible":
                    trains = rest
            group_size //= 2
        return trains

    def _unserved_stations(self) -> Iterator[str]:
        corridor = self.corridor
        share = self.settings.seat_share
        may_call = corridor.by_line_station(corridor.may_call)
        seats = corridor.seats @ may_call
        calls = may_call.sum(axis=0)
        if corridor.returning.any():
            way = "either way"
        else:
            way = f"on the way from {self.station_names[0]} to {self.station_names[-1]}"
        those = f"that can stop there {way}"
        for station, name in enumerate(self.station_names[: len(calls)]):
            if seats[station] < corridor.seats_needed[station] - SEAT_TOLERANCE:
                at_share = f" at a seat_share of {share:g}" if share < 1 else ""
                yield (
                    f"{name} needs {corridor.seats_needed[station] * share:,.10g} seats (seats_required), but the "
                    f"trains {those} offer {seats[station] * share:,.10g}{at_share}."
                )
            if calls[station] < corridor.calls_needed[station]:
                yield (
                    f"{name} needs {counted(corridor.calls_needed[station], 'stop')} (min_stops), but the trains "
                    f"{those} number {calls[station]:,}."
                )

    def _unserved_pairs(self) -> Iterator[str]:
        corridor = self.corridor
        able = corridor.direct(corridor.may_call).sum(axis=0)
        for pair in np.flatnonzero(able < corridor.direct_needed):
            origin, destination = corridor.pairs[pair]
            yield (
                f"{self.station_names[origin]} to {self.station_names[destination]} is promised "
                f"{counted(corridor.direct_needed[pair], 'direct train')} "
                f"(stops.min_direct_trains), but {able[pair]:,} can stop at both."
            )

    def _impossible_trains(self) -> Iterator[str]:
        corridor = self.corridor
        earliest = corridor.tightened().earliest
        forced = corridor.count_stops(corridor.must_call)
        for train, name in enumerate(self.train_names):
            if forced[train] > corridor.most_calls[train]:
                yield (
                    f"Train {name} has {counted(forced[train], 'forced stop')}, but stops.max_stops_per_train is "
                    f"{corridor.most_calls[train]}."
                )
            too_long = corridor.must_call[train] & ~corridor.may_call[train]
            if too_long.any():
                name_of_station = self.station_names[too_long.argmax()]
                yield f"Train {name} must stop at {name_of_station} for longer than rules.max_dwell_s."
            late = earliest[train] > corridor.latest[train]
            if late.any():
                event = int(late.argmax())
                station, is_departure = divmod(event, 2)
                verb = "leave" if is_departure and station != corridor.last[train] else "reach"
                yield (
                    f"Train {name} cannot {verb} {self.station_names[station]} before "
                    f"{self._clock(earliest[train, event])}, but its window, rules.day_end or rules.max_shift_s "
                    f"has it do so by {self._clock(corridor.latest[train, event])}."
                )

    def _crowded_windows(self) -> Iterator[str]:
        """At each origin, the shortest span that holds the windows of more trains than can leave in it."""
        corridor = self.corridor
        for origin in np.unique(corridor.first):
            trains = np.flatnonzero((corridor.first == origin) & ~corridor.pinned)
            opens, closes = corridor.earliest[trains, 2 * origin + 1], corridor.latest[trains, 2 * origin + 1]
            # A span runs from the opening of one train's window to the closing of another's. These are [one, other].
            span = closes - opens[:, None]
            windows_inside = (opens >= opens[:, None]).astype(float) @ (closes[:, None] <= closes)
            crowded = (windows_inside > 1) & ((windows_inside - 1) * corridor.departure_headway > span)
            if crowded.any():
                start, end = np.unravel_index(np.where(crowded, span, math.inf).argmin(), span.shape)
                inside = trains[(opens >= opens[start]) & (closes <= closes[end])]
                headway_s = self._seconds(corridor.departure_headway)
                yield (
                    f"The windows of trains {self._listing(inside)} have them all leave {self.station_names[origin]} "
                    f"from {self._clock(opens[start])} to {self._clock(closes[end])}, but at a "
                    f"departure headway of {headway_s:,} s they need {(len(inside) - 1) * headway_s:,} s."
                )

    def _blocked_train_pairs(self) -> Iterator[str]:
        corridor = self.corridor.tightened()
        orders = orders_of(corridor)
        for pair in np.flatnonzero(orders.blocked.any(axis=1) & (orders.one < orders.other)):
            trains = np.array([orders.one[pair], orders.other[pair]])
            yield (
                f"Trains {self._listing(trains)} cannot keep a headway apart in either order: within their windows one "
                "catches the other up before a station where it can overtake."
            )

    def _listing(self, trains: Longs) -> str:
        return listing([self.train_names[train] for train in trains], 10)

    def _seconds(self, ticks: int) -> int:
        return int(ticks) * self.corridor.tick_s

    def _clock(self, ticks: int) -> str:
        return format_clock(self._seconds(ticks))


def _relaxations(corridor: Corridor) -> Iterator[tuple[str, Corridor]]:
    """The corridor with one rule lifted at a time, each with the words for that remedy."""
    unlimited = LAST_TIME_S // corridor.tick_s
    free = ~corridor.pinned[:, None]
    free_dwell = free & corridor.intermediate

    latest = corridor.latest.copy()
    latest[corridor.at_origin] = unlimited
    yield "wider windows", replace(corridor, latest=np.where(free, latest, corridor.latest))

    yield "overtaking at every station", replace(corridor, overtaking=np.ones_like(corridor.overtaking))

    most_standing = np.where(free_dwell, corridor.most_dwell, corridor.most_standing)
    yield "rules.allow_standing", replace(corridor, most_standing=most_standing)

    most_dwell = np.where(free_dwell, unlimited, corridor.most_dwell)
    most_standing = np.where(free_dwell & (corridor.most_standing > 0), unlimited, corridor.most_standing)
    yield "a longer rules.max_dwell_s", replace(corridor, most_dwell=most_dwell, most_standing=most_standing)

    yield "a higher stops.max_stops_per_train", replace(corridor, most_calls=corridor.intermediate.sum(axis=1))

    latest = np.where(free, unlimited, corridor.latest)
    latest[corridor.at_origin] = corridor.latest[corridor.at_origin]
    yield "a later rules.day_end or a larger rules.max_shift_s", replace(corridor, latest=latest)


def _seek_any_plan(corridor: Corridor, run: Run) -> Solution:
    """It may end with neither a plan nor a proof that there is none."""
    return StopPlanModel(corridor).model.solve(run, node_limit=TRIAL_NODES, options={"mip_max_improving_sols": 1})
