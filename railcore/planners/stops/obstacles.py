"""Why a corridor has no plan, in a planner's terms."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from railcore.milp import Model
from railcore.model.arrays import Longs
from railcore.model.case import network_of
from railcore.model.clock import LAST_TIME_S, format_clock
from railcore.model.errors import MOST_PROBLEMS, InfeasibleError, counted, listing
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.planners.stops.corridor import Corridor
from railcore.planners.stops.cover import SEAT_TOLERANCE, add_calls, cover_of
from railcore.planners.stops.formulation import Formulation, orders_of

TRIAL_NODES = 200  # for each small model that narrows down a conflict


class Obstacles:
    def __init__(self, corridor: Corridor, schedule: Schedule) -> None:
        self.corridor, self.settings = corridor, schedule.case.parameters.stops
        self.stations = [network_of(schedule.case).names[station] for station in corridor.station]
        self.names = schedule.train_ids.take(corridor.train).to_pylist()

    def refuse_plain_ones(self) -> None:
        """Raise for what can be seen without a search."""
        reasons = [*self._stations(), *self._pairs(), *self._single_trains(), *self._windows()]
        reasons = reasons or list(self._two_trains())
        if len(reasons) > MOST_PROBLEMS:
            reasons[MOST_PROBLEMS:] = [f"... and {len(reasons) - MOST_PROBLEMS} more reasons."]
        if reasons:
            raise InfeasibleError("\n".join(reasons))

    def explain(self, run: Run) -> str:
        """For a corridor that is proven to have no plan."""
        corridor, model = self.corridor, Model()
        add_calls(model, corridor)
        if model.solve(run, node_limit=TRIAL_NODES).status == "infeasible":
            needed = cover_of(corridor).fewest.sum() + (corridor.must_call & corridor.between).sum()
            offered = np.minimum(corridor.most_calls, corridor.between.sum(axis=1)).sum()
            how = (
                f"the stations need {counted(needed, 'stop')} in all, and the trains can make {offered:,}"
                if needed > offered
                else "no choice of stops gives every station its seats, stops and direct trains"
            )
            return f"stops.max_stops_per_train is {self.settings.max_stops_per_train}, which is too few: {how}."
        trains = self._conflicting(run)
        clash = corridor.take(trains, corridor.may_call)
        cures = [cure for cure, eased in _eased(clash) if _status(eased, run) == "possible"]
        return (
            f"{self._trains(trains)} cannot all keep their windows and headways and make the stops that are needed."
            + (f" They could with {' or with '.join(cures)}." if cures else "")
        )

    def _conflicting(self, run: Run) -> Longs:
        """A few trains that have no plan even if all the others stop wherever they may."""
        corridor = self.corridor
        trains = np.argsort(corridor.line_time, kind="stable")
        if corridor.may_be.sum() > corridor.trains:
            return trains  # some of them could take the types of the others
        for size in 2 ** np.arange(int(math.log2(len(trains))), -1, -1):
            for group in [trains[at : at + size] for at in range(0, len(trains), size)]:
                rest = trains[~np.isin(trains, group)]
                if len(rest) and _status(corridor.take(rest, corridor.may_call), run) == "impossible":
                    trains = rest
        return trains

    def _stations(self) -> Iterator[str]:
        corridor, share = self.corridor, self.settings.seat_share
        may_call = corridor.at_places(corridor.may_call)
        seats, calls = corridor.seats @ may_call, may_call.sum(axis=0)
        way = "either way" if corridor.returning.any() else f"on the way from {self.stations[0]} to {self.stations[-1]}"
        those = f"that can stop there {way}"
        for station, name in enumerate(self.stations[: len(calls)]):
            if seats[station] < corridor.seats_needed[station] - SEAT_TOLERANCE:
                yield (
                    f"{name} needs {corridor.seats_needed[station] * share:,.10g} seats (seats_required), but the "
                    f"trains {those} offer {seats[station] * share:,.10g}"
                    + (f" at a seat_share of {share:g}." if share < 1 else ".")
                )
            if calls[station] < corridor.calls_needed[station]:
                yield (
                    f"{name} needs {counted(corridor.calls_needed[station], 'stop')} (min_stops), but the trains "
                    f"{those} number {calls[station]:,}."
                )

    def _pairs(self) -> Iterator[str]:
        corridor = self.corridor
        able = corridor.direct(corridor.may_call).sum(axis=0)
        for pair in np.flatnonzero(able < corridor.direct_needed):
            origin, destination = (self.stations[station] for station in corridor.pairs[pair])
            yield (
                f"{origin} to {destination} is promised {counted(corridor.direct_needed[pair], 'direct train')} "
                f"(stops.min_direct_trains), but {able[pair]:,} can stop at both."
            )

    def _single_trains(self) -> Iterator[str]:
        corridor, tight = self.corridor, self.corridor.tightened()
        forced = (corridor.must_call & corridor.between).sum(axis=1)
        for train, name in enumerate(self.names):
            if forced[train] > corridor.most_calls[train]:
                yield (
                    f"Train {name} has {counted(forced[train], 'forced stop')}, but stops.max_stops_per_train is "
                    f"{corridor.most_calls[train]}."
                )
            if (too_long := corridor.must_call[train] & ~corridor.may_call[train]).any():
                yield f"Train {name} must stop at {self.stations[too_long.argmax()]} for longer than rules.max_dwell_s."
            if (late := tight.earliest[train] > corridor.latest[train]).any():
                event = late.argmax()
                leaves = event % 2 and event // 2 != corridor.last[train]
                yield (
                    f"Train {name} cannot {'leave' if leaves else 'reach'} {self.stations[event // 2]} before "
                    f"{self._clock(tight.earliest[train, event])}, but its window, rules.day_end or rules.max_shift_s "
                    f"has it do so by {self._clock(corridor.latest[train, event])}."
                )

    def _windows(self) -> Iterator[str]:
        """At each origin, the shortest span that holds the windows of more trains than can leave in it."""
        corridor = self.corridor
        for origin in np.unique(corridor.first):
            trains = np.flatnonzero((corridor.first == origin) & ~corridor.pinned)
            opens, closes = corridor.earliest[trains, 2 * origin + 1], corridor.latest[trains, 2 * origin + 1]
            inside = (opens >= opens[:, None]).astype(float) @ (closes[:, None] <= closes)  # [from, until]
            span = closes - opens[:, None]
            crowded = (inside > 1) & ((inside - 1) * corridor.departure_headway > span)
            if crowded.any():
                start, end = np.unravel_index(np.where(crowded, span, math.inf).argmin(), span.shape)
                those, headway_s = (
                    (opens >= opens[start]) & (closes <= closes[end]),
                    self._seconds(corridor.departure_headway),
                )
                yield (
                    f"The windows of {self._trains(trains[those]).replace('Trains', 'trains')} have them all leave "
                    f"{self.stations[origin]} from {self._clock(opens[start])} to {self._clock(closes[end])}, but at a "
                    f"departure headway of {headway_s:,} s they need {(those.sum() - 1) * headway_s:,} s."
                )

    def _two_trains(self) -> Iterator[str]:
        corridor = self.corridor.tightened()
        orders = orders_of(corridor)
        for pair in np.flatnonzero(orders.blocked.any(axis=1) & (orders.one < orders.other)):
            trains = np.array([orders.one[pair], orders.other[pair]])
            yield (
                f"{self._trains(trains)} cannot keep a headway apart in either order: within their windows one catches "
                "the other up before a station where it can overtake."
            )

    def _trains(self, trains: Longs) -> str:
        return f"Trains {listing([self.names[train] for train in trains], 10)}"

    def _seconds(self, ticks: int) -> int:
        return int(ticks) * self.corridor.tick_s

    def _clock(self, ticks: int) -> str:
        return format_clock(self._seconds(ticks))


def _eased(corridor: Corridor) -> Iterator[tuple[str, Corridor]]:
    """The corridor with one rule lifted at a time."""
    endless, free = LAST_TIME_S // corridor.tick_s, ~corridor.pinned[:, None]
    lifted, latest = free & corridor.between, corridor.latest.copy()
    latest[corridor.leaves] = endless
    standing = np.where(lifted, corridor.most_dwell, corridor.most_standing)
    yield "wider windows", replace(corridor, latest=np.where(free, latest, corridor.latest))
    yield "overtaking at every station", replace(corridor, overtaking=np.ones_like(corridor.overtaking))
    yield "rules.allow_standing", replace(corridor, most_standing=standing)
    yield (
        "a longer rules.max_dwell_s",
        replace(
            corridor,
            most_dwell=np.where(lifted, endless, corridor.most_dwell),
            most_standing=np.where(lifted & (corridor.most_standing > 0), endless, corridor.most_standing),
        ),
    )
    yield "a higher stops.max_stops_per_train", replace(corridor, most_calls=corridor.between.sum(axis=1))
    latest = np.where(free, endless, corridor.latest)
    latest[corridor.leaves] = corridor.latest[corridor.leaves]
    yield "a later rules.day_end or a larger rules.max_shift_s", replace(corridor, latest=latest)


def _status(corridor: Corridor, run: Run) -> str:
    solution = Formulation(corridor).model.solve(run, node_limit=TRIAL_NODES, options={"mip_max_improving_sols": 1})
    return "possible" if solution.found else "impossible" if solution.status == "infeasible" else "unknown"
