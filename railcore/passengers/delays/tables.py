"""A simulation as tables: by day, by train and by call; and the weak points that cost most."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.kernels.delays.spread import LATE_S, UNPUNCTUAL
from railcore.model.arrays import Floats, Ints, floats, ints, occurrence, pair_keys
from railcore.model.case import network_of
from railcore.operations import waits
from railcore.operations.events import event_times
from railcore.passengers.delays.simulation import Simulation

KINDS = (*waits.KINDS, "connection")
CONNECTION = KINDS.index("connection")
MOST_OF_A_KIND = 25
MENDED_SHARE = 0.95  # of days, on which a mended point holds


class _Points(NamedTuple):
    """Pairs of events: the head suffers if the tail is late."""

    kind: Ints
    tail: Ints
    head: Ints
    slack_s: Ints
    cost_s: Floats  # a day
    missed: Floats  # passengers a day; NaN but for a connection
    stranded: Floats

    def take(self, index: np.ndarray) -> "_Points":
        return _Points._make(column[index] for column in self)


def simulation_tables(simulation: Simulation) -> dict[str, pa.Table]:
    """For one that was traced."""
    tables = {"train_delays": _trains(simulation), "call_delays": _calls(simulation)}
    tables["weak_points"] = _weak_points(simulation)
    if simulation.booked is not None:
        minutes = simulation.booked.planned.passenger_minutes + simulation.delay_s / 60
        tables["days"] = pa.table({"day": ints(np.arange(len(minutes)) + 1), "passenger_minutes": minutes})
    return tables


def _lateness(simulation: Simulation, event: np.ndarray) -> dict[str, Floats]:
    tally = simulation.tally
    return {"mean_delay_s": tally[event, LATE_S], "punctuality_percent": 100 - 100 * tally[event, UNPUNCTUAL]}


def _trains(simulation: Simulation) -> pa.Table:
    """At the end of each one's run."""
    schedule = simulation.days.schedule
    lateness = _lateness(simulation, 2 * schedule.final_row)
    return pa.table({"train": schedule.train_ids, **lateness, "knock_on_s": simulation.knock_on_s})


def _calls(simulation: Simulation) -> pa.Table:
    schedule = simulation.days.schedule
    row = np.flatnonzero(schedule.stops & (np.roll(schedule.track, 1) >= 0))
    call = {
        "train": schedule.train_ids.take(schedule.train[row]),
        "station": network_of(schedule.case).ids.take(schedule.station[row]),
        "arrival_s": schedule.arrival_s[row],
    }
    return pa.table(call | _lateness(simulation, 2 * row))


def _costliest(points: _Points) -> _Points:
    points = points.take(np.flatnonzero(points.cost_s > 0))
    points = points.take(np.argsort(-points.cost_s, kind="stable"))
    return points.take(np.flatnonzero(occurrence(points.kind) < MOST_OF_A_KIND))


def _connections(simulation: Simulation) -> _Points:
    schedule = simulation.days.schedule
    missed = simulation.missed_connections
    missed = missed[np.argsort(-missed["lost_s"], kind="stable")[:MOST_OF_A_KIND]]
    arriving, leaving = ints(missed["arriving"]), ints(missed["leaving"])
    change_s = schedule.interchange.least_s(arriving, leaving, schedule.station)
    return _Points(
        kind=np.full(len(missed), CONNECTION, np.int32),
        tail=2 * arriving,
        head=2 * leaving + 1,
        slack_s=schedule.departure_s[leaving] - schedule.arrival_s[arriving] - change_s,
        cost_s=floats(missed["lost_s"]),
        missed=floats(missed["passengers"]),
        stranded=floats(missed["stranded"]),
    )


def _waits(simulation: Simulation) -> _Points:
    """One train may wait for another at many places. They count as one point, which is the costliest of them."""
    train = simulation.days.schedule.train
    costly = np.flatnonzero(simulation.wait_cost_s > 0)
    costly = costly[np.argsort(-simulation.wait_cost_s[costly], kind="stable")]
    tail, head, slack_s, kind = simulation.days.spreading.waits.take(costly)
    pair = pair_keys(train[tail // 2], len(KINDS) * train[head // 2].astype(np.int64) + kind)
    _, first, point = np.unique(pair, return_index=True, return_inverse=True)
    cost_s = floats(np.bincount(point, simulation.wait_cost_s[costly]))
    nobody = np.full(len(first), np.nan)
    return _Points(kind[first], tail[first], head[first], slack_s[first], cost_s, nobody, nobody)


def _lacking_s(simulation: Simulation, points: _Points) -> Floats:
    """[point, day] How much more slack it would have needed; not above 0 if it had enough."""
    days = simulation.days
    own = days.spreading.own[points.head]
    late_s = days.late_s(np.concatenate([points.tail, points.head, own["tail"]]))
    tail_s, head_s, before_s = np.split(floats(late_s), 3)
    # A departure may be as late as it is. A train that waits is measured by how late it came to the wait.
    anyway_s = np.maximum(before_s - own["slack_s"][:, None], 0)
    return floats(tail_s - points.slack_s[:, None] - np.where(points.kind[:, None] == CONNECTION, head_s, anyway_s))


def _weak_points(simulation: Simulation) -> pa.Table:
    schedule = simulation.days.schedule
    columns: Any = zip(_connections(simulation), _waits(simulation))
    points = _costliest(_Points._make(np.concatenate(parts) for parts in columns))
    lacking_s = _lacking_s(simulation, points)
    step_s = schedule.case.rules.step_s
    mending_s = np.quantile(lacking_s, MENDED_SHARE, axis=1) if len(lacking_s) else np.zeros(0)
    # A point that holds on that many days already is mended only by holding on all of them.
    mending_s = np.where(mending_s > 0, mending_s, lacking_s.max(axis=1, initial=0))
    cost = "train_minutes" if simulation.booked is None else "passenger_minutes"
    return pa.table(
        {
            "kind": pa.array(KINDS).take(points.kind),
            "station": network_of(schedule.case).ids.take(schedule.station[points.head // 2]),
            "time_s": event_times(schedule)[points.head],
            "train": schedule.train_ids.take(schedule.train[points.tail // 2]),
            "next_train": schedule.train_ids.take(schedule.train[points.head // 2]),
            "slack_s": ints(points.slack_s),
            "fails_percent": 100 * (lacking_s > 0).mean(axis=1),
            cost: points.cost_s / 60,
            "missed": pa.array(points.missed, from_pandas=True),  # NaN becomes null
            "stranded": pa.array(points.stranded, from_pandas=True),
            "add_s": ints(np.ceil(mending_s / step_s) * step_s),
        }
    )
