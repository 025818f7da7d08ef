"""The table `transfer_rules`, in which the most specific row wins, as in GTFS."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Ints, Longs, flags, gather, ints, lookup, pair_keys, positions
from railcore.model.case import network_of

if TYPE_CHECKING:
    from railcore.model.schedule import Schedule

ANY = -1
BANNED_S = 2**30  # the time of a change that is not possible


class CallKinds(NamedTuple):
    """What a rule can tell about a call. `ANY` stands for a platform, route or train that is not named."""

    station: Ints
    platform: Ints
    route: Ints
    train: Ints

    def take(self, index: Ints | Longs | Flags) -> "CallKinds":
        return CallKinds._make(column[index] for column in self)

    def named(self) -> Ints:
        """Which of platform, route and train each one names, as three bits."""
        return ints((self.platform != ANY) + 2 * (self.route != ANY) + 4 * (self.train != ANY))

    def only(self, named: int) -> "CallKinds":
        """Without the columns that these bits leave out."""
        unnamed = np.full(len(self.station), ANY, np.int32)
        kept = (column if named >> bit & 1 else unnamed for bit, column in enumerate(self[1:]))
        return CallKinds(self.station, *kept)

    def among(self, others: "CallKinds") -> Ints:
        """The position of the first of the others that equals each, or -1."""
        ours = np.zeros(len(self.station), np.int32)
        theirs = np.zeros(len(others.station), np.int32)
        for own_column, their_column in zip(self, others):
            their_keys = pair_keys(theirs, their_column - ANY)
            ours = lookup(pair_keys(ours, own_column - ANY), their_keys)
            theirs = lookup(their_keys, their_keys)
        return ours

    def distinct(self) -> tuple["CallKinds", Ints]:
        """Each kind once, by station, and the position of each of these among them."""
        first_alike = self.among(self)
        kinds = np.unique(first_alike)
        kinds = kinds[np.argsort(self.station[kinds], kind="stable")]
        return self.take(kinds), lookup(first_alike, kinds)

    def as_told_apart_by(self, rules: "CallKinds") -> "CallKinds":
        """With `ANY` for each platform, route and train that no rule at the station names."""

        def if_named(own: Ints, of_rules: Ints) -> Ints:
            is_named = lookup(pair_keys(self.station, own - ANY), pair_keys(rules.station, of_rules - ANY)) >= 0
            return ints(np.where(is_named, own, ANY))

        return CallKinds(self.station, *map(if_named, self[1:], rules[1:]))


class TransferRules(NamedTuple):
    """The rows that can apply to a schedule. The most specific come first, and among equals the strictest."""

    arriving: CallKinds
    leaving: CallKinds
    least_s: Ints  # or -1 to leave the time to a less specific rule
    forbids: Flags
    is_timed: Flags

    def are_timed(self, arrivals: CallKinds, departures: CallKinds, arrival: Ints, departure: Ints) -> Flags:
        """Whether each `departure` waits for its `arrival`. They are positions among those kinds."""
        everyone = ints(np.arange(len(self.least_s)))
        return gather(self.is_timed, self._first_to_apply(everyone, arrivals, departures, arrival, departure), False)

    def times_s(
        self, arrivals: CallKinds, departures: CallKinds, arrival: Ints, departure: Ints, usual_s: Ints, else_s: int
    ) -> Ints:
        """The least time from each `arrival` to each `departure`, which are positions among those kinds; or BANNED_S.

        `usual_s` holds where no rule applies, and is -1 where there is then no change. A rule that opens such a
        change and gives no time takes `else_s`.
        """
        everyone = ints(np.arange(len(self.least_s)))
        deciding = self._first_to_apply(everyone, arrivals, departures, arrival, departure)
        timing = self._first_to_apply(everyone[self.least_s >= 0], arrivals, departures, arrival, departure)
        least_s = np.where(timing >= 0, gather(self.least_s, timing, 0), np.where(usual_s >= 0, usual_s, else_s))
        is_banned = np.where(deciding >= 0, gather(self.forbids, deciding, False), usual_s < 0)
        return ints(np.where(is_banned, BANNED_S, least_s))

    def _first_to_apply(
        self, rules: Ints, arrivals: CallKinds, departures: CallKinds, arrival: Ints, departure: Ints
    ) -> Ints:
        """The first of these rules that applies to each pair, or -1. Rules that name the same columns are one join."""
        none = len(self.least_s)
        first = np.full(len(arrival), none)
        shapes = np.column_stack([self.arriving.named(), self.leaving.named()])[rules]
        for from_named, to_named in np.unique(shapes, axis=0):
            alike = rules[(shapes == (from_named, to_named)).all(axis=1)]
            arriving, leaving = self.arriving.take(alike), self.leaving.take(alike)
            rule_keys = pair_keys(arriving.among(arriving), leaving.among(leaving) + 1)
            from_side = arrivals.only(from_named).among(arriving)[arrival]
            to_side = departures.only(to_named).among(leaving)[departure]
            first = np.minimum(first, gather(alike, lookup(pair_keys(from_side, to_side + 1), rule_keys), none))
        return ints(np.where(first < none, first, -1))


def call_kinds(schedule: "Schedule") -> CallKinds:
    """[row] A route is known by the first train that has it."""
    route = schedule.details["route"].combine_chunks()
    first_of_route = np.where(flags(route.is_valid()), positions(route, route), ANY)
    return CallKinds(
        station=schedule.station,
        platform=schedule.platform,
        route=ints(first_of_route[schedule.train]),
        train=schedule.train,
    )


def transfer_rules(schedule: "Schedule") -> TransferRules:
    """Those of a case that has the table. One that names a route or a train which does not run is left out."""
    table = schedule.case.transfer_rules
    arriving, from_is_known = _side(schedule, "from")
    leaving, to_is_known = _side(schedule, "to")
    forbids = flags(pc.equal(table["kind"], "forbidden"))
    least_s = ints(table["least_s"], missing=-1)
    is_timed = flags(pc.equal(table["kind"], "timed"))
    least_s[is_timed & (least_s < 0)] = 0
    least_s[forbids] = -1

    def naming(ours: Ints, theirs: Ints) -> Ints:
        return (ours != ANY).astype(np.int32) + (theirs != ANY)

    trains = naming(arriving.train, leaving.train)
    routes = naming(arriving.route, leaving.route)
    platforms = naming(arriving.platform, leaving.platform)
    order = ints(np.lexsort((least_s, forbids, platforms, routes, trains))[::-1])
    order = order[(from_is_known & to_is_known)[order]]
    return TransferRules(
        arriving=arriving.take(order),
        leaving=leaving.take(order),
        least_s=least_s[order],
        forbids=forbids[order],
        is_timed=is_timed[order],
    )


def _side(schedule: "Schedule", side: str) -> tuple[CallKinds, Flags]:
    """What each rule names on one side, and whether the schedule has all of that. A train makes its route needless."""
    case = schedule.case
    table = case.transfer_rules
    train = table[f"{side}_train"]
    named = {
        "platform": table[f"{side}_platform"],
        "route": pc.if_else(train.is_valid(), None, table[f"{side}_route"]),
        "train": train,
    }
    known = {
        "platform": pa.array([], pa.string()) if case.platforms is None else case.platforms["platform"],
        "route": schedule.details["route"],
        "train": schedule.train_ids,
    }
    columns = {}
    is_known = np.ones(len(table), bool)
    for name, ids in named.items():
        is_named = flags(ids.is_valid())
        columns[name] = ints(np.where(is_named, positions(ids, known[name]), ANY))
        is_known &= ~is_named | (columns[name] != ANY)
    return CallKinds(station=network_of(case).index(table[side]), **columns), is_known
