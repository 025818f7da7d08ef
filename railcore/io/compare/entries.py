"""The cases of a comparison as they are gathered: each with its stations matched, and under the one demand."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.io.compare.demand import Placed, SharedDemand, has_same_trips, read_shared
from railcore.io.compare.sources import Opened
from railcore.io.compare.stations import Match, StationRegister
from railcore.model.arrays import Ints, floats, ints
from railcore.model.case import Case, network_of
from railcore.model.comparison import renamed_stations
from railcore.model.errors import counted, listing
from railcore.model.scenario_marks import has_scenario_demand

MATCHES = pa.schema(
    dict.fromkeys(("case", "station", "name", "case_station", "case_name", "matched_by"), pa.string())
    | {"distance_km": pa.float64()}
)
UNMATCHED = pa.schema(
    dict.fromkeys(("station", "name", "case", "missing_from"), pa.string()) | {"passengers": pa.float64()}
)


@dataclass
class Entry:
    source: Opened
    case: Case
    station: Ints  # [station of the case]: its number in the register
    matches: list[Match]
    unmatched_passengers: float = 0.0
    remark: str = ""  # on its demand, to follow its name

    @property
    def placed(self) -> Placed:
        return Placed(self.case, self.station)


class Entries:
    """By their places among the cases. The first is the base."""

    def __init__(self, sources: Mapping[int, Opened], demand: Any, foreseen: Case) -> None:
        """`foreseen` is the first case with the stations that scenarios will add, which `demand` may name."""
        self.register = StationRegister()
        self.by_place = {place: self._entry(source) for place, source in sources.items()}
        self.notices: list[str] = []
        self._shared: SharedDemand | None = None
        entries = list(self.by_place.values())
        owner = None
        if demand is not None:
            readers = [entry.placed for entry in entries]
            if foreseen.stations != entries[0].case.stations:
                readers[0] = self._entry(Opened(foreseen, "")).placed
            self._shared, self.notices = read_shared(demand, readers, self.register.ids)
        elif owner := next((each for each in entries if each.case.demand), None):
            self._shared = SharedDemand.of(owner.placed)
            if owner is not entries[0]:
                owner.remark = "is the first case that has a demand, and that is used for all."
        for entry in entries:
            if entry is owner:
                continue
            if demand is None and has_scenario_demand(entry.case):
                self._keep_own_demand(entry)
            else:
                self._share_demand(entry)

    def under_demand(self, case: Case) -> Entry:
        """A case that is not compared itself, with the one demand."""
        entry = self._entry(Opened(case, ""))
        self._share_demand(entry)
        return entry

    def add_scenario(self, place: int, edited: Opened, unedited: Entry) -> None:
        entry = self._entry(edited)
        entry.unmatched_passengers = unedited.unmatched_passengers
        if entry.case.demand != unedited.case.demand:
            self._keep_own_demand(entry)
        self.by_place = dict(sorted((self.by_place | {place: entry}).items()))

    def _entry(self, source: Opened) -> Entry:
        return Entry(source, source.case, *self.register.add(source.case))

    def _keep_own_demand(self, entry: Entry) -> None:
        entry.remark = "keeps the demand as its scenario edited it."

    def _share_demand(self, entry: Entry) -> None:
        if self._shared is None:
            return
        own = entry.case.demand
        entry.case, entry.unmatched_passengers = self._shared.given_to(entry.placed)
        if own and not has_same_trips(own, entry.case.demand):
            entry.remark = f"has another demand of its own, of {floats(own['passengers']).sum():,.0f} trips, not used."
            if has_scenario_demand(entry.source.case):
                entry.remark += " So its scenario's edits of demand are lost: compare the scenario's file to keep them."

    def station_tables(self, names: list[str]) -> dict[str, pa.Table]:
        matches = [row for name, entry in zip(names, self.by_place.values()) for row in self._matches(name, entry)]
        return {
            "station_matches": pa.Table.from_pylist(matches, MATCHES),
            "unmatched_stations": pa.Table.from_pylist(list(self._unmatched(names)), UNMATCHED),
        }

    def _matches(self, name: str, entry: Entry) -> Iterator[dict[str, Any]]:
        network = network_of(entry.case)
        ids = network.ids.to_pylist()
        for match in sorted(entry.matches):
            number = entry.station[match.station]
            yield {
                "case": name,
                "station": self.register.ids[number],
                "name": self.register.names[number],
                "case_station": ids[match.station],
                "case_name": network.names[match.station],
                "matched_by": match.by,
                "distance_km": None if np.isnan(match.km) else round(match.km, 3),
            }

    def _unmatched(self, names: list[str]) -> Iterator[dict[str, Any]]:
        """A row for each station and each case that lacks it. `case` is the first that has it."""
        stations = len(self.register.ids)
        entries = list(self.by_place.values())
        has = np.array([np.isin(np.arange(stations), entry.station) for entry in entries])
        if has.all():
            return
        demands = [SharedDemand.of(entry.placed) for entry in entries if entry.case.demand]
        demands += [] if self._shared is None else [self._shared]
        passengers = np.max([np.zeros(stations), *(demand.by_station(stations) for demand in demands)], axis=0)
        holder = ints(has.argmax(axis=0))
        for lacking, station in zip(*np.nonzero(~has)):
            yield {
                "station": self.register.ids[station],
                "name": self.register.names[station],
                "case": names[holder[station]],
                "missing_from": names[lacking],
                "passengers": passengers[station],
            }

    def told(self, names: list[str], tables: Mapping[str, pa.Table]) -> Iterator[str]:
        yield from self.notices
        unmatched = tables["unmatched_stations"].sort_by([("passengers", "descending")]).to_pylist()
        lacking = defaultdict(list)
        renamed = renamed_stations(tables["station_matches"]).to_pylist()
        for name, entry in zip(names, self.by_place.values()):
            if entry.remark:
                yield f"{name} {entry.remark}"
            if loose := [row["matched_by"] for row in renamed if row["case"] == name]:
                ways = listing([f"{loose.count(by):,} by {by}" for by in dict.fromkeys(loose)])
                yield f"{name} has stations under other ids or names, matched {ways}. See the table station_matches."
            if stations := tuple(row["name"] for row in unmatched if row["missing_from"] == name):
                lacking[stations, entry.unmatched_passengers].append(name)
        for (stations, passengers), cases in lacking.items():
            unserved = f" The {passengers:,.6g} trips that start or end there count as unserved." if passengers else ""
            yield (
                f"Found no match in {listing(cases)} for {counted(len(stations), 'station')}: {listing(stations)}."
                f"{unserved} See the table unmatched_stations."
            )
