"""The stations, trains and routes that a scenario names."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cached_property

import pyarrow as pa

from railcore.io.demand.stations import StationNames, loosely
from railcore.io.tables.sheet import Reading
from railcore.model.case import Case
from railcore.model.errors import listing
from railcore.operations.scenario.edit import EditError, clock, name_of
from railcore.operations.scenario.runs import runs_of

Spellings = list[tuple[str, str]]  # a word, and the id that it stands for


class Names:
    """Each method takes a word and the key that it was written under, and gives one id or refuses it."""

    def __init__(self, case: Case) -> None:
        self._case = case

    @cached_property
    def _stations(self) -> StationNames:
        return StationNames(self._case, Reading())

    def station(self, word: str, key: str) -> str:
        names = _spellings(self._case.stations, "name", "station")
        found = self._stations.stations(word) or _beginning_with(word, names)
        if len(found) > 1:
            raise _ambiguous(word, [f"{name_of(self._case, station)} ({station})" for station in sorted(found)], key)
        if not found:
            raise _unknown("station", word, names or _spellings(self._case.stations, "station", "station"), key)
        return min(found)

    def stations(self, words: Iterable[str], key: str) -> list[str]:
        return list(dict.fromkeys(self.station(word, key) for word in words))

    def ends(self, between: tuple[str, str]) -> tuple[str, str]:
        return self.station(between[0], "between"), self.station(between[1], "between")

    def train(self, word: str, key: str) -> str:
        ids = _spellings(self._case.trains, "train", "train")
        running = {train for _, train in ids}
        numbers = [pair for pair in _spellings(self._case.trips, "short_name", "train") if pair[1] in running]
        found = _meanings(word, ids, numbers)
        if len(found) > 1:
            raise _ambiguous(word, self._with_departures(sorted(found)), key)
        if not found:
            raise _unknown("train", word, numbers + ids, key)
        return min(found)

    def _with_departures(self, trains: list[str]) -> list[str]:
        if not self._case.timetable:
            return trains
        origins = {train: run[0] for train, run in runs_of(self._case.timetable, trains).items()}
        return [
            f"{train} ({clock(origin.departure_s)} from {name_of(self._case, origin.station)})"
            for train, origin in origins.items()
        ]

    def route(self, word: str, key: str) -> str:
        ids = _spellings(self._case.trains, "route", "route")
        running = {route for _, route in ids}
        short, long = (
            [pair for pair in _spellings(self._case.routes, column, "route") if pair[1] in running]
            for column in ("short_name", "long_name")
        )
        found = _meanings(word, ids, short, long) or _beginning_with(word, short + long)
        if len(found) > 1:
            names = {route: name for name, route in short + long}
            raise _ambiguous(word, [f"{route} ({names.get(route, 'no name')})" for route in sorted(found)], key)
        if not found:
            raise _unknown("route", word, short + long + ids, key)
        return min(found)

    def value(self, column: str, word: str) -> str:
        """One that some train has in this column of `trains`, which is the key too."""
        values = _spellings(self._case.trains, column, column)
        if not (found := _meanings(word, values)):
            raise _unknown(column, word, values, column)
        return min(found)


def _spellings(table: pa.Table | None, column: str, id_column: str) -> Spellings:
    pairs = [] if table is None else zip(table[column].to_pylist(), table[id_column].to_pylist())
    return [(word, meaning) for word, meaning in dict.fromkeys(pairs) if word is not None]


def _meanings(word: str, *kinds: Spellings) -> set[str]:
    """An exact spelling goes before a loose one, and an earlier kind before a later."""
    for form in (str, loosely):
        for spellings in kinds:
            if found := {meaning for known, meaning in spellings if form(known) == form(word)}:
                return found
    return set()


def _beginning_with(word: str, spellings: Spellings) -> set[str]:
    return {meaning for known, meaning in spellings if loosely(known).startswith(f"{loosely(word)} ")}


def _ambiguous(word: str, meanings: Sequence[str], key: str) -> EditError:
    return EditError(f"{word!r} could be {listing(meanings).replace(' and ', ' or ')}. Give its id.", key)


def _unknown(noun: str, word: str, spellings: Spellings, key: str) -> EditError:
    known = {loosely(spelling): spelling for spelling, _ in spellings}
    wanted = loosely(word)
    beginnings = {spelling[: len(wanted) + 1]: spelling for spelling in known}
    nearest = [spelling for spelling in known if wanted in spelling][:3] or get_close_matches(wanted, known)
    nearest = nearest or [beginnings[beginning] for beginning in get_close_matches(wanted, beginnings)]
    if nearest:
        hint = f"Did you mean {' or '.join(repr(known[spelling]) for spelling in nearest)}?"
    else:
        hint = f"It has {listing(list(known.values())) or 'none'}."
    return EditError(f"the case has no {noun} {word!r}. {hint}", key)
