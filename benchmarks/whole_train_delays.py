"""What passengers get from an exported feed when every train is late: a judge apart from railcore's own models.

Each day gives each whole train one exponential delay. There is no knock-on, holding, recovery or crowding. A passenger
sets out on the journey that is best by the timetable, for deviation plus travel time, with ties to fewer changes.
One who misses a connection takes the best by the timetable of the trains that have not yet left. One who then has
no way on is stranded, and is taken to arrive `STRANDED_S` after the planned time.
"""

import csv
import io
import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit

import railcore
from railcore.model.demand import Demand, spread_demand

MEAN_DELAY_S = 60.0
STRANDED_S = 3600
UNSERVED_S = 57_600  # for each passenger to whom a plan offers no journey, and the start did
WISH_STEP_S = 30  # a demand row's desired times are the midpoints of steps about this long
SECOND = 64  # a label is its arrival times this, plus its changes
NEVER = 1 << 50
NONE = -1
TIMED, FORBIDDEN, IN_SEAT, NOT_IN_SEAT = "1", "3", "4", "5"  # GTFS transfer types


class Feed(NamedTuple):
    """A call is a row of `stop_times.txt`. A queue lists, by time, the departures that share their transfer rules."""

    train: np.ndarray  # [call]
    station: np.ndarray  # [call]
    arrival_s: np.ndarray  # [call]
    departure_s: np.ndarray  # [call]
    runs_on: np.ndarray  # [call]
    picks_up: np.ndarray  # [call]
    sets_down: np.ndarray  # [call]
    queue_start: np.ndarray  # [queue + 1]
    queued: np.ndarray  # [place] a call
    queued_s: np.ndarray  # [place] its departure
    change_start: np.ndarray  # [call + 1]
    change_queue: np.ndarray  # [change]
    change_s: np.ndarray  # [change]
    change_count: np.ndarray  # [change] 0 for those who stay seated


class Judgement(NamedTuple):
    minutes: np.ndarray  # [day] deviation, plus the time from planned departure to real arrival
    missed: np.ndarray  # [day] connections, in passengers
    stranded: np.ndarray  # [day]
    unserved: float  # passengers with no journey in the timetable, who are in no other figure


class Saving(NamedTuple):
    percent: float
    error_percent: float  # its standard error


def saving(
    before: railcore.Case, after: railcore.Case | railcore.Result, days: int = 256, mean_s: float = MEAN_DELAY_S
) -> Saving:
    """The share of expected minutes that a plan saves, for the demand of `before` and on the same days."""
    start = judge_case(before, before, days, mean_s)
    plan = judge_case(after if isinstance(after, railcore.Case) else after.case, before, days, mean_s)
    saved = start.minutes - plan.minutes - max(plan.unserved - start.unserved, 0) * UNSERVED_S / 60
    percent = 100 * saved / start.minutes.mean()
    return Saving(float(percent.mean()), float(percent.std(ddof=1) / np.sqrt(days)))


def judge_case(plan: railcore.Case, start: railcore.Case, days: int, mean_s: float = MEAN_DELAY_S) -> Judgement:
    """Export `plan`, and judge that feed with the stations, transfer time and demand of `start`."""
    station_of = {station: number for number, station in enumerate(start.stations["station"].to_pylist())}
    if start.platforms is not None:
        station_of |= {row["platform"]: station_of[row["station"]] for row in start.platforms.to_pylist()}
    with tempfile.TemporaryDirectory() as folder:
        feed = railcore.save(plan, Path(folder) / "plan") / "gtfs.zip"
        return judge(feed, station_of, spread_demand(start)[0], start.rules.transfer_s, days, mean_s)


def judge(
    path: Path, station_of: dict[str, int], demand: Demand, transfer_s: int, days: int, mean_s: float = MEAN_DELAY_S
) -> Judgement:
    """`station_of` gives each stop id the number that `demand` uses. `transfer_s` holds where the feed has no rule."""
    calls = sorted(_rows(path, "stop_times.txt"), key=lambda call: (call["trip_id"], int(call["stop_sequence"])))
    route_of = {trip["trip_id"]: trip["route_id"] for trip in _rows(path, "trips.txt")}
    parent_of = {stop["stop_id"]: stop.get("parent_station") for stop in _rows(path, "stops.txt")}
    for call in calls:
        call["route_id"] = route_of[call["trip_id"]]
        call["parent"] = parent_of[call["stop_id"]]
        call["station"] = station_of[call["stop_id"]]
    transfers = _rows(path, "transfers.txt")
    trips = sorted({call["trip_id"] for call in calls})
    feed = _feed(calls, trips, transfers, transfer_s)
    delay_s = _delays(trips, transfers, days) * mean_s

    latest_first = np.argsort(feed.departure_s, kind="stable")[::-1].copy()
    boardings = np.flatnonzero(feed.picks_up & feed.runs_on)
    boardings = boardings[np.lexsort((feed.departure_s[boardings], feed.station[boardings]))]
    totals = np.zeros((days, 3))
    unserved = 0.0
    for destination in np.unique(demand.destination):
        routing = _route(feed, latest_first, destination)
        rows = np.flatnonzero(demand.destination == destination)
        rows = rows[np.argsort(demand.origin[rows], kind="stable")]
        wishes = (demand.origin[rows], demand.start_s[rows], demand.end_s[rows], demand.passengers[rows])
        boarded, deviation_s, left_out = _set_out(feed, routing.label, boardings, *wishes)
        _travel(feed, routing, boarded, delay_s, totals)
        totals[:, 0] += deviation_s
        unserved += left_out
    return Judgement(minutes=totals[:, 0] / 60, missed=totals[:, 1], stranded=totals[:, 2], unserved=unserved)


def _rows(path: Path, name: str) -> list[dict]:
    with zipfile.ZipFile(path) as archive:
        return list(csv.DictReader(io.StringIO(archive.read(name).decode()))) if name in archive.namelist() else []


def _seconds(clock: str) -> int:
    hours, minutes, seconds = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + seconds


def _delays(trips: list[str], transfers: list[dict], days: int) -> np.ndarray:
    """[day, train] With a mean of 1, drawn from the trip's id. Trips that passengers ride through are one train."""
    whole = {trip: {trip} for trip in trips}
    for rule in transfers:
        if rule["transfer_type"] == IN_SEAT:
            joined = whole[rule["from_trip_id"]] | whole[rule["to_trip_id"]]
            whole |= dict.fromkeys(joined, joined)
    draws = [np.random.default_rng(list(min(whole[trip]).encode())).exponential(size=days) for trip in trips]
    return np.array(draws).T.copy()


def _feed(calls: list[dict], trips: list[str], transfers: list[dict], transfer_s: int) -> Feed:
    train = np.searchsorted(trips, [call["trip_id"] for call in calls])
    departure_s = np.array([_seconds(call["departure_time"]) for call in calls])
    runs_on = np.append(train[1:] == train[:-1], False)
    picks_up = np.array([call.get("pickup_type") != "1" for call in calls])
    sets_down = np.array([call.get("drop_off_type") != "1" for call in calls])
    queues, changes = _changes(calls, runs_on & picks_up, sets_down, transfers, transfer_s)
    queued = np.array([call for queue in queues for call in sorted(queue, key=lambda call: departure_s[call])])
    change_queue, change_s, change_count = np.array([way for ways in changes for way in ways]).reshape(-1, 3).T.copy()
    return Feed(
        train=train,
        station=np.array([call["station"] for call in calls]),
        arrival_s=np.array([_seconds(call["arrival_time"]) for call in calls]),
        departure_s=departure_s,
        runs_on=runs_on,
        picks_up=picks_up,
        sets_down=sets_down,
        queue_start=np.cumsum([0, *map(len, queues)]),
        queued=queued,
        queued_s=departure_s[queued],
        change_start=np.cumsum([0, *map(len, changes)]),
        change_queue=change_queue,
        change_s=change_s,
        change_count=change_count,
    )


def _changes(
    calls: list[dict], boards: np.ndarray, alights: np.ndarray, transfers: list[dict], transfer_s: int
) -> tuple[list[list[int]], list[list[tuple[int, int, int]]]]:
    """The calls of each queue; and for each call the queue, least time and count of each change from it."""
    rules = [rule for rule in transfers if rule["transfer_type"] not in (IN_SEAT, NOT_IN_SEAT)]
    named = {rule.get("to_trip_id") for rule in rules}
    alike = defaultdict(list)
    for number in np.flatnonzero(boards):
        call = calls[number]
        alike[call["stop_id"], call["route_id"], call["trip_id"] in named and call["trip_id"]].append(number)
    queues = list(alike.values())
    queues_at = defaultdict(set)  # by station number, stop id and parent id
    for queue, (first, *_) in enumerate(queues):
        for place in ("station", "stop_id", "parent"):
            queues_at[calls[first][place]].add(queue)
    rules_from = defaultdict(list)
    for rule in rules:
        rules_from[rule["from_stop_id"]].append(rule)

    changes = [[] for _ in calls]
    for number in np.flatnonzero(alights):
        call = calls[number]
        own = [rule for rule in rules_from[call["parent"]] + rules_from[call["stop_id"]] if _names(rule, "from", call)]
        for queue in sorted(queues_at[call["station"]].union(*(queues_at[rule["to_stop_id"]] for rule in own))):
            least_s = _least_change_s(own, call, calls[queues[queue][0]], transfer_s)
            if least_s is not None:
                changes[number].append((queue, least_s, 1))

    call_of = {(call["trip_id"], call["stop_id"]): number for number, call in enumerate(calls)}
    first_call_of = {(call["trip_id"], call["stop_id"]): number for number, call in reversed(list(enumerate(calls)))}
    for rule in transfers:
        if rule["transfer_type"] == IN_SEAT:
            changes[call_of[rule["from_trip_id"], rule["from_stop_id"]]].append((len(queues), 0, 0))
            queues.append([first_call_of[rule["to_trip_id"], rule["to_stop_id"]]])
    return queues, changes


def _names(rule: dict, side: str, call: dict) -> bool:
    is_there = rule[f"{side}_stop_id"] in (call["stop_id"], call["parent"])
    return is_there and all(rule.get(f"{side}_{key}") in (None, "", call[key]) for key in ("route_id", "trip_id"))


def _least_change_s(rules: list[dict], arriving: dict, leaving: dict, transfer_s: int) -> int | None:
    """By the most specific of the arrival's rules. None if there is no such change."""

    def specificity(rule: dict) -> tuple[int, ...]:
        trips, routes = (
            sum(bool(rule.get(f"{side}_{key}_id")) for side in ("from", "to")) for key in ("trip", "route")
        )
        return trips, routes, (rule["from_stop_id"] == arriving["stop_id"]) + (rule["to_stop_id"] == leaving["stop_id"])

    rule = max((rule for rule in rules if _names(rule, "to", leaving)), key=specificity, default=None)
    if rule is None:
        return transfer_s if arriving["station"] == leaving["station"] else None
    if rule["transfer_type"] == FORBIDDEN:
        return None
    return int(rule.get("min_transfer_time") or (0 if rule["transfer_type"] == TIMED else transfer_s))


class Routing(NamedTuple):
    """The best journeys to one destination by the timetable, for a passenger on board as a train leaves a call."""

    label: np.ndarray  # [call]
    alight: np.ndarray  # [call] the call at which to get off
    onward: np.ndarray  # [call] the call to board then, or NONE at the destination
    onward_s: np.ndarray  # [call] the least time of that change
    best: np.ndarray  # [place] the call with the least label from here to the end of its queue


@njit(cache=True)
def _first_place(feed, queue, ready_s):
    """Of the departures in a queue that are timetabled at `ready_s` or later."""
    start, end = feed.queue_start[queue], feed.queue_start[queue + 1]
    return start + np.searchsorted(feed.queued_s[start:end], ready_s)


@njit(cache=True)
def _route(feed, latest_first, destination):
    calls = len(feed.train)
    label = np.full(calls, NEVER)
    alight = np.full(calls, NONE)
    onward = np.full(calls, NONE)
    onward_s = np.zeros(calls, np.int64)
    best = feed.queued.copy()
    improved = True
    while improved:  # each round finds the journeys with one more change
        improved = False
        for call in latest_first:
            if not feed.runs_on[call]:
                continue
            there = call + 1
            way = (label[there], alight[there], onward[there], onward_s[there])
            if feed.station[there] == destination and feed.sets_down[there]:
                way = (feed.arrival_s[there] * SECOND, there, NONE, 0)
            for change in range(feed.change_start[there], feed.change_start[there + 1]):
                queue = feed.change_queue[change]
                place = _first_place(feed, queue, feed.arrival_s[there] + feed.change_s[change])
                if place < feed.queue_start[queue + 1] and label[best[place]] + feed.change_count[change] < way[0]:
                    way = (label[best[place]] + feed.change_count[change], there, best[place], feed.change_s[change])
            improved |= way[0] < label[call]
            label[call], alight[call], onward[call], onward_s[call] = way
        for queue in range(len(feed.queue_start) - 1):
            for place in range(feed.queue_start[queue + 1] - 2, feed.queue_start[queue] - 1, -1):
                own = feed.queued[place]
                best[place] = own if label[own] <= label[best[place + 1]] else best[place + 1]
    return Routing(label, alight, onward, onward_s, best)


@njit(cache=True)
def _set_out(feed, label, boardings, origin, start_s, end_s, passengers):
    """The passengers who start at each call, their deviation in all, and those who have no journey.

    `boardings` are by station and time, and the demand rows by origin.
    """
    boarded = np.zeros(len(label))
    deviation_s = 0.0
    unserved = 0.0
    station = feed.station[boardings]
    for row in range(len(origin)):
        if row == 0 or origin[row] != origin[row - 1]:
            offered = boardings[np.searchsorted(station, origin[row]) : np.searchsorted(station, origin[row] + 1)]
            offered = offered[label[offered] < NEVER]
            leaves_s = feed.departure_s[offered]
            best_until, best_from = _best_either_way(label[offered], leaves_s)
        if len(offered) == 0:
            unserved += passengers[row]
            continue
        steps = max((end_s[row] - start_s[row]) // WISH_STEP_S, 1)
        for step in range(steps):
            wish_s = start_s[row] + (step + 0.5) * (end_s[row] - start_s[row]) / steps
            after = np.searchsorted(leaves_s, wish_s)
            earlier = offered[best_until[max(after - 1, 0)]]
            later = offered[best_from[min(after, len(offered) - 1)]]
            call = earlier if _cost(feed, label, earlier, wish_s) < _cost(feed, label, later, wish_s) else later
            boarded[call] += passengers[row] / steps
            deviation_s += passengers[row] / steps * abs(feed.departure_s[call] - wish_s)
    return boarded, deviation_s, unserved


@njit(cache=True)
def _cost(feed, label, call, wish_s):
    return label[call] + (abs(feed.departure_s[call] - wish_s) - feed.departure_s[call]) * SECOND


@njit(cache=True)
def _best_either_way(label, leaves_s):
    """For each departure: the best up to it for one who wishes to leave later, and from it on for one who is early."""
    best_until = np.arange(len(label))
    best_from = np.arange(len(label))
    cost_if_earlier = label - 2 * leaves_s * SECOND
    for index in range(1, len(label)):
        if cost_if_earlier[best_until[index - 1]] < cost_if_earlier[index]:
            best_until[index] = best_until[index - 1]
    for index in range(len(label) - 2, -1, -1):
        if label[best_from[index + 1]] < label[index]:
            best_from[index] = best_from[index + 1]
    return best_until, best_from


@njit(cache=True)
def _travel(feed, routing, boarded, delay_s, totals):
    """Add each day's seconds from planned departure to real arrival, missed connections and stranded to `totals`."""
    starts = np.flatnonzero(boarded)
    for day in range(len(delay_s)):
        late_s = delay_s[day]
        worst_s = late_s.max()
        for start in starts:
            call = start
            arrives_s = 0.0
            while call != NONE:
                there, onward = routing.alight[call], routing.onward[call]
                arrives_s = feed.arrival_s[there] + late_s[feed.train[there]]
                if onward != NONE and _has_left(feed, late_s, onward, arrives_s + routing.onward_s[call]):
                    totals[day, 1] += boarded[start]
                    onward = _way_on(feed, routing, late_s, worst_s, there)
                    if onward == NONE:
                        totals[day, 2] += boarded[start]
                        arrives_s = routing.label[start] // SECOND + STRANDED_S
                call = onward
            totals[day, 0] += boarded[start] * (arrives_s - feed.departure_s[start])


@njit(cache=True)
def _has_left(feed, late_s, call, ready_s):
    return feed.departure_s[call] + late_s[feed.train[call]] < ready_s


@njit(cache=True)
def _way_on(feed, routing, late_s, worst_s, there):
    """The call to leave by after a missed connection, which may be that of the passenger's own train; or NONE."""
    chosen, least = there, routing.label[there]
    for change in range(feed.change_start[there], feed.change_start[there + 1]):
        queue = feed.change_queue[change]
        ready_s = feed.arrival_s[there] + late_s[feed.train[there]] + feed.change_s[change]
        for place in range(_first_place(feed, queue, ready_s - worst_s), feed.queue_start[queue + 1]):
            is_sure = feed.queued_s[place] >= ready_s  # and so are all after it
            call = routing.best[place] if is_sure else feed.queued[place]
            if routing.label[call] + feed.change_count[change] < least and not _has_left(feed, late_s, call, ready_s):
                chosen, least = call, routing.label[call] + feed.change_count[change]
            if is_sure:
                break
    return chosen if least < NEVER else NONE
