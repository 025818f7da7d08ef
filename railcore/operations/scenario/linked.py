"""Trains that are one vehicle, through `links`: what holds up one holds up the other."""

from collections.abc import Collection

import pyarrow as pa

from railcore.model.case import Case
from railcore.operations.scenario.edit import Row
from railcore.operations.scenario.runs import Run, Runs, held, runs_of, way_of


def links_of(case: Case, kind: str | None = None) -> list[Row]:
    return [] if case.links is None else [link for link in case.links.to_pylist() if kind in (None, link["kind"])]


def leaving_coupled(case: Case, trains: Collection[str], station: str) -> set[str]:
    """These trains, and those that leave the station coupled to one of them."""
    links = links_of(case, "coupled")
    runs = runs_of(case.timetable, {link[side] for link in links for side in ("train", "next_train")})
    pairs = [{link["train"], link["next_train"]} for link in links if station in _shared_way(link, runs)[:-1]]
    together = set(trains)
    while more := [pair for pair in pairs if len(pair & together) == 1]:
        together.update(*more)
    return together


def linked_at(case: Case, station: str) -> set[str]:
    """The trains that join, split or hand on their vehicle at the station."""
    links = links_of(case)
    runs = runs_of(case.timetable, {link[side] for link in links for side in ("train", "next_train")})
    splits = [link for link in links if link["kind"] == "coupled" and _shared_way(link, runs)[-1] == station]
    here = [link for link in links if link["station"] == station]
    return {link[side] for link in here + splits for side in ("train", "next_train")}


def _shared_way(link: Row, runs: Runs) -> list[str]:
    ours, theirs = (way_of(runs[link[side]]) for side in ("train", "next_train"))
    shared = []
    for station, other in zip(ours[ours.index(link["station"]) :], theirs[theirs.index(link["station"]) :]):
        if station != other:
            break
        shared.append(station)
    return shared


def with_partners_waiting(case: Case, timetable: pa.Table, changed: Runs) -> Runs:
    """The changed runs, and those that must wait for them.

    Coupled portions set out together, and a vehicle stands as long as it did before it goes on under a new number.
    """
    links = links_of(case)
    before = runs_of(timetable, {link[side] for link in links for side in ("train", "next_train")})
    runs = before | changed
    for _ in links:  # each round carries a delay at least one link further
        if not [link for link in links if _keep_link(link, before, runs)]:
            break
    return {train: run for train, run in runs.items() if train in changed or run is not before[train]}


def _keep_link(link: Row, before: Runs, runs: Runs) -> bool:
    """Hold whichever train the link has waiting, in `runs`. Returns whether one was held."""
    train, onward, station = link["train"], link["next_train"], link["station"]
    if not all(each in before and station in way_of(runs[each]) for each in (train, onward)):
        return False
    if runs[train] is before[train] and runs[onward] is before[onward]:
        return False

    def leaves_later_s(each: str) -> int:
        was, now = (run[way_of(run).index(station)] for run in (before[each], runs[each]))
        return now.departure_s - was.departure_s

    if link["kind"] == "through":
        lag_s = _last_arrival_s(runs[train], station) - _last_arrival_s(before[train], station) - leaves_later_s(onward)
        waiting, wait_s = onward, max(lag_s, 0)
    else:
        lag_s = leaves_later_s(train) - leaves_later_s(onward)
        waiting, wait_s = (onward if lag_s > 0 else train), abs(lag_s)
    if wait_s:
        runs[waiting] = held(runs[waiting], way_of(runs[waiting]).index(station), wait_s)
    return wait_s > 0


def _last_arrival_s(run: Run, station: str) -> int:
    return next(visit.arrival_s for visit in reversed(run) if visit.station == station)
