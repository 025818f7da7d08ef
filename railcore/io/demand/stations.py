"""The stations that demand names, by id, platform, code or name, or through the user's own map."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.header import top_rows
from railcore.io.tables.ids import as_number
from railcore.io.tables.read import read_cells
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import floats, ints, positions
from railcore.model.case import Case
from railcore.model.errors import MOST_PROBLEMS, InputError, Problem, counted, listing
from railcore.model.tables.conform import as_text
from railcore.model.tables.declare import Table

ENDS = ("origin", "destination")
MAP = Table("station_map", "", ())
SHORT = {"station": "", "stn": "", "street": "st", "saint": "st", "road": "rd", "avenue": "av", "ave": "av"}
Index = dict[str, set[str]]  # the stations that each word may mean


def loosely(text: str) -> str:
    """Without case, accents or punctuation, and a number without the zeros that a spreadsheet adds or drops."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"^-(?=\d)|[^\W_]+", as_number("".join(letters)))) or text


def _briefly(text: str) -> str:
    """As `loosely`, with the words that feeds and fare systems shorten differently made alike."""
    return " ".join(filter(None, (SHORT.get(word, word) for word in loosely(text).split()))) or text


def _index(pairs: Iterable[tuple[str | None, str]], key: Callable[[str], str] = str) -> Index:
    index = defaultdict(set)
    for word, station in pairs:
        if word is not None:
            index[key(word)].add(station)
    return index


class StationNames:
    """An id goes before a code, a code before a name, and an exact spelling before a loose one."""

    def __init__(self, case: Case, reading: Reading) -> None:
        self._case, self._reading = case, reading
        columns = [(case.stations, "station"), (case.platforms, "platform")]
        columns += [(table, name) for name in ("code", "name") for table in (case.stations, case.platforms)]
        self._pairs = [
            list(zip(table[name].to_pylist(), table["station"].to_pylist()))
            for table, name in columns
            if table is not None
        ]
        self._exact = [_index(pairs) for pairs in self._pairs]
        self.words = {word for index in self._exact for word in index}
        self._map: Index = {}
        if reading.options.station_map is not None:
            self._map = self._read_map(reading.options.station_map)
            self.words |= set(self._map)

    @cached_property
    def _loose(self) -> list[tuple[Callable[[str], str], Index]]:
        return [(key, _index(pairs, key)) for key in (loosely, _briefly) for pairs in self._pairs]

    @cached_property
    def _loose_map(self) -> Index:
        return _index(((code, to) for code, targets in self._map.items() for to in targets), loosely)

    def _read_map(self, path: str) -> Index:
        """Its header, if it has one, reads as a code that no demand uses."""
        cells = read_cells(path, MAP, self._reading, self.words)
        if cells.named:
            columns = [cells.text(name) for name in cells.table.column_names[:2]]
        else:
            filled = [sum(map(bool, column)) for column in zip(*top_rows(cells))]
            places = [place for place, count in enumerate(filled) if 2 * count >= max(filled) > 0]
            columns = [as_text(cells.table.column(place)) for place in places[:2]]
        if len(columns) < 2:
            raise InputError(f"import.station_map: {path} needs two columns, a code and its station.")
        return _index(pair for pair in zip(*(column.to_pylist() for column in columns)) if pair[1] is not None)

    def _in_case(self, word: str) -> set[str]:
        exact = next((index[word] for index in self._exact if word in index), None)
        return exact or next(filter(None, (index.get(key(word)) for key, index in self._loose)), set())

    def _mapped(self, word: str) -> set[str]:
        return self._map.get(word) or (set() if word in self.words else self._loose_map.get(loosely(word), set()))

    def stations(self, word: str) -> set[str]:
        """Those that the word may mean."""
        return {station for target in self._mapped(word) or {word} for station in self._in_case(target)}

    def matched(self, sheet: Sheet) -> Sheet:
        """Demand with station ids at both ends. Rows that name no one station go, or are an error if anyone travels."""
        words = pc.unique(pa.chunked_array([chunk for end in ENDS for chunk in sheet[end].chunks], pa.string()))
        meanings = [self.stations(word) for word in words.to_pylist()]
        ids = pa.array([min(found) if len(found) == 1 else None for found in meanings], pa.string())
        word = np.array([positions(sheet[end], words) for end in ENDS])
        lost = ints([len(found) for found in meanings])[word] != 1
        if lost.any():
            self._account_for(sheet, words.to_pylist(), meanings, word, lost)
        loose = [pair for pair in zip(words.to_pylist(), ids.to_pylist()) if pair[1] and pair[0] not in self.words]
        if loose:
            self._reading.notices.append(
                f"{sheet.source}: matched {counted(len(loose), 'station')} by a near spelling, such as "
                f"{loose[0][0]!r} to {loose[0][1]!r}."
            )
        return sheet.having(**{end: ids.take(index) for end, index in zip(ENDS, word)}).filter(~lost.any(axis=0))

    def _account_for(
        self, sheet: Sheet, words: list[str], meanings: list[set[str]], word: np.ndarray, lost: np.ndarray
    ) -> None:
        passengers = floats(sheet["passengers"])
        lost = lost & [passengers > 0, (passengers > 0) & (word[0] != word[1])]
        people = np.bincount(word[lost], np.broadcast_to(passengers, word.shape)[lost], len(words))
        strangers = sorted(np.flatnonzero(people), key=lambda index: -people[index])
        drop = self._reading.options.unknown_stations == "drop"
        refused = [index for index in strangers if meanings[index] or not drop]
        problems = []
        for index in refused[: MOST_PROBLEMS - 2]:
            rows = np.flatnonzero((lost & (word == index)).any(axis=0))
            cause = f"{words[index]!r}, with {amount(people[index])}, {self._why(words[index], meanings[index])}"
            problems.append(Problem("demand", int(rows[0]), cause, len(rows)))
        everyone = amount(passengers[lost.any(axis=0)].sum())
        try:
            sheet.raise_any(problems)
        except InputError as error:
            more = f"... and {len(refused) - len(problems):,} more.\n" if len(refused) > len(problems) else ""
            leave = "" if drop else f", or set import.unknown_stations=drop to leave out {everyone}"
            raise InputError(f"{error}\n{more}Correct the file, or give import.station_map{leave}.") from None
        if strangers:
            names = listing([repr(words[index]) for index in strangers])
            self._reading.notices.append(f"{sheet.source}: left out {everyone} at unknown stations: {names}.")

    def _why(self, word: str, meanings: set[str]) -> str:
        if meanings:
            return f"could be any of the stations {listing(sorted(meanings))}."
        day = self._case.parameters.import_.service_date if self._case.platforms is not None else None
        unknown = f"is not a station with trains on {day}" if day else "is not in stations"
        if mapped := self._mapped(word):
            word = min(mapped)
            unknown = f"is mapped to {word!r}, which {unknown}"
        spelled = {loosely(known): known for index in self._exact for known in index}
        nearest = get_close_matches(loosely(word), spelled, 3) or [key for key in spelled if loosely(word) in key][:3]
        hint = f" Did you mean {' or '.join(repr(spelled[key]) for key in nearest)}?" if nearest else ""
        return f"{unknown}.{hint}"


def amount(passengers: float) -> str:
    return f"{passengers:,.2f}".rstrip("0").rstrip(".") + (" passenger" if passengers == 1 else " passengers")
