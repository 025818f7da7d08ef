"""The stations that demand names, by id, platform, code or name, or through the user's own map."""

import re
import unicodedata
from collections import Counter, defaultdict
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
from railcore.model.arrays import flags, floats, ints, positions
from railcore.model.case import Case
from railcore.model.errors import MOST_PROBLEMS, InputError, TableProblem, counted, listing
from railcore.model.tables.conform import as_text
from railcore.model.tables.declare import Table

ENDS = ("origin", "destination")
STATION_MAP = Table("station_map", "", ())
ABBREVIATIONS = {"station": "", "stn": "", "street": "st", "saint": "st", "road": "rd", "avenue": "av", "ave": "av"}
StationIndex = dict[str, set[str]]  # the stations that each word may mean


def loosely(text: str) -> str:
    """Without case, accents or punctuation, and a number without the zeros that a spreadsheet adds or drops."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"^-(?=\d)|[^\W_]+", as_number("".join(letters)))) or text


def abbreviated(text: str) -> str:
    """As `loosely`, with the words that feeds and fare systems shorten differently made alike."""
    words = [ABBREVIATIONS.get(word, word) for word in loosely(text).split()]
    return " ".join(word for word in words if word) or text


def brand_of(case: Case) -> set[str]:
    """The words that most stations' names share, such as the operator's, and that a count leaves out."""
    names = case.stations["name"].drop_null().to_pylist()
    uses = Counter(word for name in names for word in set(abbreviated(name).split()))
    return {word for word, count in uses.items() if count > max(len(names) / 2, 2)}


def _index(pairs: Iterable[tuple[str | None, str]], key: Callable[[str], str] = str) -> StationIndex:
    index = defaultdict(set)
    for word, station in pairs:
        if word is not None:
            index[key(word)].add(station)
    return index


class StationNames:
    """An id goes before a code, a code before a name, and an exact spelling before a loose one."""

    def __init__(self, case: Case, reading: Reading) -> None:
        self._case = case
        self._reading = reading
        columns = [(case.stations, "station"), (case.platforms, "platform")]
        columns += [(table, name) for name in ("code", "name") for table in (case.stations, case.platforms)]
        self._pairs = [
            list(zip(table[name].to_pylist(), table["station"].to_pylist()))
            for table, name in columns
            if table is not None
        ]
        self._exact = [_index(pairs) for pairs in self._pairs]
        is_public = flags(case.stations["public"], missing=True)
        self._not_public = set(case.stations["station"].filter(~is_public).to_pylist())
        self.words = {word for index in self._exact for word in index}
        self._map: StationIndex = {}
        if reading.options.station_map is not None:
            self._map = self._read_map(reading.options.station_map)
            self.words |= set(self._map)

    @cached_property
    def _loose(self) -> list[tuple[Callable[[str], str], StationIndex]]:
        keys = (loosely, abbreviated, self._without_brand)
        return [(key, _index(pairs, key)) for key in keys for pairs in self._pairs]

    @cached_property
    def _brand(self) -> set[str]:
        return brand_of(self._case)

    def _without_brand(self, text: str) -> str:
        return " ".join(word for word in abbreviated(text).split() if word not in self._brand) or text

    @cached_property
    def _loose_map(self) -> StationIndex:
        return _index(((code, to) for code, targets in self._map.items() for to in targets), loosely)

    def _read_map(self, path: str) -> StationIndex:
        """The first two columns that are well filled. A header does no harm: it is a code that no demand uses."""
        cells = read_cells(path, STATION_MAP, self._reading, self.words)
        if cells.named:
            columns = [cells.text(name) for name in cells.table.column_names[:2]]
        else:
            filled = [sum(map(bool, column)) for column in zip(*top_rows(cells))]
            well_filled = [column for column, count in enumerate(filled) if 2 * count >= max(filled) > 0]
            columns = [as_text(cells.table.column(column)) for column in well_filled[:2]]
        if len(columns) < 2:
            raise InputError(f"import.station_map: {path} needs two columns, a code and its station.")
        codes, stations = columns
        pairs = zip(codes.to_pylist(), stations.to_pylist())
        return _index((code, station) for code, station in pairs if station is not None)

    def _in_case(self, word: str) -> set[str]:
        for index in self._exact:
            if word in index:
                return index[word]
        for key, index in self._loose:
            if stations := index.get(key(word)):
                return stations
        return set()

    def _mapped(self, word: str) -> set[str]:
        """What the user's map makes of a word. One that the case knows is never matched to the map loosely."""
        if word in self._map:
            return self._map[word]
        if word in self.words:
            return set()
        return self._loose_map.get(loosely(word), set())

    def stations(self, word: str) -> set[str]:
        """Those that the word may mean. A loop or a junction gives way to the station that it is named for."""
        found = {station for target in self._mapped(word) or {word} for station in self._in_case(target)}
        return (found - self._not_public) or found

    def matched(self, sheet: Sheet) -> Sheet:
        """Demand with station ids at both ends. Rows that name no one station go, or are an error if anyone travels."""
        ends = [sheet[end].dictionary_encode().combine_chunks() for end in ENDS]
        words = pc.unique(pa.concat_arrays([end.dictionary for end in ends]))
        meanings = [self.stations(word) for word in words.to_pylist()]
        ids = pa.array([min(found) if len(found) == 1 else None for found in meanings], pa.string())
        word = np.array([positions(end.dictionary, words)[ints(end.indices)] for end in ends])  # [end, row]
        unmatched = ints([len(found) for found in meanings])[word] != 1
        if unmatched.any():
            self._report_unmatched(sheet, words.to_pylist(), meanings, word, unmatched)
        matches = zip(words.to_pylist(), ids.to_pylist())
        loose = [(spelling, station) for spelling, station in matches if station and spelling not in self.words]
        if loose:
            spelling, station = loose[0]
            self._reading.notices.append(
                f"{sheet.source}: matched {counted(len(loose), 'station')} by a near spelling, such as "
                f"{spelling!r} to {station!r}."
            )
        sheet = sheet.having(origin=ids.take(word[0]), destination=ids.take(word[1]))
        return sheet.filter(~unmatched.any(axis=0))

    def _report_unmatched(
        self, sheet: Sheet, words: list[str], meanings: list[set[str]], word: np.ndarray, unmatched: np.ndarray
    ) -> None:
        """Raise for words with passengers and no one station, or give a notice if unknown ones may be dropped.

        `word[end, row]` indexes `words` and `meanings`, and `unmatched` has the same shape.
        """
        passengers = floats(sheet["passengers"])
        travelled = passengers > 0
        lost = unmatched & [travelled, travelled & (word[0] != word[1])]  # a word at both ends counts once
        people = np.bincount(word[lost], np.broadcast_to(passengers, word.shape)[lost], len(words))
        unknown = sorted(np.flatnonzero(people), key=lambda index: -people[index])
        drop = self._reading.options.unknown_stations == "drop"
        refused = [index for index in unknown if meanings[index] or not drop]
        problems = []
        for index in refused[: MOST_PROBLEMS - 2]:
            rows = np.flatnonzero((lost & (word == index)).any(axis=0))
            reason = self._why_unmatched(words[index], meanings[index])
            cause = f"{words[index]!r}, with {passenger_count(people[index])}, {reason}"
            problems.append(TableProblem("demand", int(rows[0]), cause, len(rows)))
        everyone = passenger_count(passengers[lost.any(axis=0)].sum())
        try:
            sheet.raise_any(problems)
        except InputError as error:
            more = f"... and {len(refused) - len(problems):,} more.\n" if len(refused) > len(problems) else ""
            leave = "" if drop else f", or set import.unknown_stations=drop to leave out {everyone}"
            raise InputError(f"{error}\n{more}Correct the file, or give import.station_map{leave}.") from None
        if unknown:
            names = listing([repr(words[index]) for index in unknown])
            self._reading.notices.append(f"{sheet.source}: left out {everyone} at unknown stations: {names}.")

    def _why_unmatched(self, word: str, meanings: set[str]) -> str:
        if meanings:
            return f"could be any of the stations {listing(sorted(meanings))}."
        day = self._case.parameters.import_.service_date if self._case.platforms is not None else None
        reason = f"is not a station with trains on {day}" if day else "is not in stations"
        if mapped := self._mapped(word):
            word = min(mapped)
            reason = f"is mapped to {word!r}, which {reason}"
        spelled = {loosely(known): known for index in self._exact for known in index}
        nearest = get_close_matches(loosely(word), spelled, 3) or [key for key in spelled if loosely(word) in key][:3]
        hint = f" Did you mean {' or '.join(repr(spelled[key]) for key in nearest)}?" if nearest else ""
        return f"{reason}.{hint}"


def passenger_count(passengers: float) -> str:
    """In words, such as "1,200.5 passengers"."""
    number = f"{passengers:,.2f}".rstrip("0").rstrip(".")
    return f"{number} passenger" if passengers == 1 else f"{number} passengers"
