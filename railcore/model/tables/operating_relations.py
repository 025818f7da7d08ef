"""What links, separations, restrictions and patterns must agree on with the trains and the track."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, ints, offsets, positions
from railcore.model.errors import TableProblem, listing
from railcore.model.network import Network
from railcore.model.tables.conform import faults


def operating_faults(tables: Mapping[str, pa.Table], changed: set[str], network: Network) -> Iterator[TableProblem]:
    if "restrictions" in tables and changed & {"restrictions", "sections"}:
        yield from _restrictions(tables["restrictions"], network)
    if "trains" not in tables or not changed & {"trains", "timetable", "links", "separations"}:
        return
    trains = tables["trains"]
    if "links" not in tables and "separations" not in tables and trains["pattern"].null_count == len(trains):
        return
    ways = _Ways(trains, tables.get("timetable"), network)
    if "links" in tables:
        links = tables["links"].to_pylist()
        yield from _first_of_each("links", _link_faults(links, trains, ways))
        yield from _first_of_each("links", _circle_faults(links, ways))
    if "separations" in tables:
        rows = tables["separations"].to_pylist()
        yield from _first_of_each("separations", [_separation_fault(row, ways) for row in rows])
    yield from _first_of_each("trains", _pattern_faults(trains, ways))


def faulty_ties(tables: Mapping[str, pa.Table], settings: list[str]) -> dict[str, Flags]:
    """For any of `links`, `separations` and `trains.pattern`, the rows that do not fit their trains."""
    if not settings or "timetable" not in tables:
        return {}
    trains = tables["trains"]
    ways = _Ways(trains, tables["timetable"], Network(tables["stations"], tables["sections"]))
    causes = {
        "links": lambda: _link_faults(tables["links"].to_pylist(), trains, ways),
        "separations": lambda: [_separation_fault(row, ways) for row in tables["separations"].to_pylist()],
        "trains.pattern": lambda: _pattern_faults(trains, ways),
    }
    return {setting: np.array([cause is not None for cause in causes[setting]()], bool) for setting in settings}


class _Ways:
    """The stations of each train, in running order: as timetabled, or else on the shortest way between its ends."""

    def __init__(self, trains: pa.Table, timetable: pa.Table | None, network: Network) -> None:
        self._number = {train: number for number, train in enumerate(trains["train"].to_pylist())}
        self._ids = np.array(network.ids.to_pylist(), object)
        self._ends = np.column_stack([network.index(trains["origin"]), network.index(trains["destination"])])
        self._route = cache(network.route)
        self._station = None
        if timetable is not None:
            train = positions(timetable["train"], trains["train"])
            self._station = network.index(timetable["station"])[np.argsort(train, kind="stable")]
            self._first = offsets(np.bincount(train + 1, minlength=len(trains) + 1))[1:]

    def of(self, train: str) -> list[str]:
        number = self._number[train]
        if self._station is None:
            return self._ids[self._route(*self._ends[number].tolist())].tolist()
        return self._ids[self._station[self._first[number] : self._first[number + 1]]].tolist()


def _first_of_each(table: str, causes: list[str | None]) -> Iterator[TableProblem]:
    yield from faults(table, np.array([cause is not None for cause in causes], bool), lambda row: str(causes[row]))


def _link_faults(links: list[dict[str, str]], trains: pa.Table, ways: _Ways) -> list[str | None]:
    stock = dict(zip(trains["train"].to_pylist(), trains["stock"].to_pylist()))
    return [_link_fault(link, ways) or _stock_fault(link, stock, ways) for link in links]


def _hands_on_its_set(link: dict[str, str], ways: _Ways) -> bool:
    is_end_to_end = ways.of(link["train"])[-1:] == ways.of(link["next_train"])[:1] == [link["station"]]
    return link["kind"] == "through" and is_end_to_end


def _stock_fault(link: dict[str, str], stock: Mapping[str, str | None], ways: _Ways) -> str | None:
    train, next_train = link["train"], link["next_train"]
    ours, theirs = stock[train], stock[next_train]
    if ours is None or theirs is None or ours == theirs or not _hands_on_its_set(link, ways):
        return None
    return f"train {train} goes on as {next_train}, but its stock is {ours} and not {theirs}. Give them one class."


def _link_fault(link: dict[str, str], ways: _Ways) -> str | None:
    train, next_train, station = link["train"], link["next_train"], link["station"]
    if train == next_train:
        return f"it links train {train} to itself."
    way, next_way = ways.of(train), ways.of(next_train)
    if station not in next_way[:-1]:
        return f"train {next_train} does not leave {station}."
    if link["kind"] == "through":
        return None if station in way[1:] else f"train {train} does not arrive at {station}."
    if station not in way[:-1]:
        return f"train {train} does not leave {station}."
    if way[way.index(station) + 1] != next_way[next_way.index(station) + 1]:
        return f"trains {train} and {next_train} go different ways from {station}. Name where they set out as one."
    return None


def _circle_faults(links: list[dict[str, str]], ways: _Ways) -> list[str | None]:
    """Trains that hand one vehicle round in a circle would need no trainset at all."""
    causes: list[str | None] = [None] * len(links)
    row_of: dict[tuple[str, str], int] = {}
    order: TopologicalSorter[str] = TopologicalSorter()
    for row, link in enumerate(links):
        train, next_train = link["train"], link["next_train"]
        if train != next_train and _hands_on_its_set(link, ways):
            row_of[train, next_train] = row
            order.add(next_train, train)
    try:
        order.prepare()
    except CycleError as error:
        _, circle = error.args
        last_row = max(row_of[pair] for pair in pairwise(circle))
        causes[last_row] = f"trains {listing(sorted(set(circle)))} go on as one another in a circle. Delete one link."
    return causes


def _separation_fault(row: dict[str, str], ways: _Ways) -> str | None:
    if all(row[column] == row[f"other_{column}"] for column in ("train", "station", "event")):
        return "it names the same event twice."
    for side in ("", "other_"):
        if row[f"{side}station"] not in ways.of(row[f"{side}train"]):
            return f"train {row[f'{side}train']} does not run through {row[f'{side}station']}."
    least_s, most_s = row["least_s"], row["most_s"]
    if least_s is None and most_s is None and row["cost_per_s"] is None:
        return "it has no least_s, most_s or cost_per_s, and so says nothing."
    if least_s is not None and most_s is not None and most_s < least_s:
        return f"most_s is {most_s}, below least_s, which is {least_s}."
    return None


def _pattern_faults(trains: pa.Table, ways: _Ways) -> list[str | None]:
    """The trains at fault are those that are off the way that most of their pattern take."""
    names, patterns = trains["train"].to_pylist(), trains["pattern"].to_pylist()
    by_way: dict[str, dict[tuple[str, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (train, pattern) in enumerate(zip(names, patterns)):
        if pattern is not None:
            by_way[pattern][tuple(ways.of(train))].append(row)
    causes: list[str | None] = [None] * len(names)
    for pattern, rows_by_way in by_way.items():
        usual, *others = sorted(rows_by_way.values(), key=len, reverse=True)
        other = names[usual[0]]
        for row in chain(*others):
            causes[row] = f"train {names[row]} is in the pattern {pattern}, but takes another way than {other}."
    return causes


def _restrictions(restrictions: pa.Table, network: Network) -> Iterator[TableProblem]:
    start, end = restrictions["from"], restrictions["to"]
    yield from faults(
        "restrictions",
        network.track(network.index(start), network.index(end)) < 0,
        lambda row: f"no section joins {start[row]} and {end[row]}. Give a row for each section between them.",
    )
    yield from faults(
        "restrictions",
        pc.less_equal(restrictions["end_s"], restrictions["start_s"]),
        lambda _: "end must be after start. Write times after midnight as 24:00 and later.",
    )
    restricts = (ints(restrictions["tracks"], missing=2) < 2) | (ints(restrictions["add_s"], missing=0) > 0)
    yield from faults("restrictions", ~restricts, lambda _: "it restricts nothing. Give tracks of 0 or 1, or add_s.")
