"""The routes and trips that are rail or replace it, and that the user asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.gtfs.feed import Feed
from railcore.io.tables.header import folded
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Reading, Sheet
from railcore.model.arrays import Flags, Ints, flags, gather, ints, positions, run_positions
from railcore.model.errors import InputError, counted, listing, suggestion
from railcore.model.parameters.importing import Import

NO_TYPE = -1


def chosen_routes(feed: Feed, routes: Sheet, agencies: Sheet, trips: Sheet | None = None) -> Sheet:
    """With `trips`, also the routes of another type on which one of those is a train."""
    options = feed.reading.options
    route_type = ints(routes["route_type"])
    of_type = np.isin(route_type, _wanted_types(options))
    if trips is not None:
        has_trains = trips["route_id"].filter(np.isin(_own_types(trips), _wanted_types(options)))
        of_type |= positions(routes["route_id"], has_trains) >= 0
    rail = routes.filter(of_type)
    if len(rail) == 0:
        found = listing([str(kind) for kind in np.unique(route_type)]) or "none"
        raise InputError(
            f"{routes.source} has no {'such' if options.route_types else 'rail, metro or tram'} route; its route "
            f"types are {found}. To take one of those, set import.route_types."
        )
    if options.agencies:
        named = agencies.filter(_named(agencies, ("agency_id", "agency_name"), options.agencies, "agencies"))
        if len(agencies) > 1:
            rail = rail.filter(pc.is_in(rail["agency_id"], named["agency_id"].combine_chunks()))
        if len(rail) == 0:
            raise InputError(f"import.agencies: {listing(options.agencies)} has no rail route in {routes.source}.")
    if options.routes:
        rail = rail.filter(_named(rail, ("route_id", "route_short_name", "route_long_name"), options.routes, "routes"))
    return rail


def _wanted_types(options: Import) -> Sequence[int]:
    return options.route_types or [*reference.MODE_OF, reference.REPLACEMENT_BUS]


def asks_for_no_rail(options: Import) -> bool:
    """Whoever imports a busway alone wants it planned."""
    return set(_wanted_types(options)).isdisjoint(reference.MODE_OF)


def _own_types(trips: Sheet) -> Ints:
    """[trip] Its `trip_route_type`, or NO_TYPE."""
    digits = pc.extract_regex(trips["trip_route_type"], r"^(?P<type>\d{1,9})(?:\.0*)?$")
    return ints(pc.struct_field(digits, "type").cast(pa.int32()), missing=NO_TYPE)


class TripTypes(NamedTuple):
    """[trip]"""

    of_route: Ints
    route_type: Ints  # its own, or else its route's
    all_are_planned: bool = False  # as trains, whatever they are

    @staticmethod
    def of(trips: Sheet, routes: Sheet, options: Import) -> "TripTypes":
        of_route = ints(routes["route_type"])[positions(trips["route_id"], routes["route_id"])]
        own = _own_types(trips)
        route_type = np.where(own == NO_TYPE, of_route, own)
        return TripTypes(of_route=of_route, route_type=route_type, all_are_planned=asks_for_no_rail(options))

    @property
    def replaces_a_train(self) -> Flags:
        """It is on a rail route, but not on rails."""
        rail = list(reference.MODE_OF)
        return np.isin(self.of_route, rail) & ~np.isin(self.route_type, rail)

    @property
    def bus(self) -> Flags:
        return (np.isin(self.route_type, reference.BUSES) | self.replaces_a_train) & (not self.all_are_planned)


def _of_wanted_types(trips: Sheet, routes: Sheet, reading: Reading) -> Sheet:
    """A trip's own type prevails over its route's. One that replaces a train counts as a replacement bus too."""
    given = flags(trips["trip_route_type"].is_valid())
    if not given.any():
        return trips
    if unread := trips.row[given & (_own_types(trips) == NO_TYPE)].tolist():
        reading.notices.append(
            f"trip_route_type is no route type in {counted(len(unread), 'row')} of {trips.source}, the first on row "
            f"{unread[0]}. The route's type stands in."
        )
    types = TripTypes.of(trips, routes, reading.options)
    wanted_types = _wanted_types(reading.options)
    wanted = np.isin(types.route_type, wanted_types)
    wanted |= types.replaces_a_train & (reference.REPLACEMENT_BUS in wanted_types)
    if others := int(np.count_nonzero(~wanted)):
        reading.notices.append(f"Left out {counted(others, 'trip')} of these routes whose type was not asked for.")
    return trips.filter(wanted)


def _named(sheet: Sheet, columns: Sequence[str], wanted: Sequence[str], setting: str) -> Flags:
    """The rows that the wanted words name. An id goes before a name."""
    names = [[name or "" for name in sheet[column].to_pylist()] for column in columns]
    chosen = np.zeros(len(sheet), bool)
    for word in wanted:
        by_id = np.array([name == word for name in names[0]], bool)
        by_name = np.array([folded(word) in filter(None, map(folded, row)) for row in zip(*names)], bool)
        if not (by_id | by_name).any():
            known = list(dict.fromkeys(name for column in names for name in column if name))
            hint = suggestion(word, known) or f" It has {listing(known, 12)}."
            raise InputError(f"import.{setting}: {word!r} is not among the rail {setting} of {sheet.source}.{hint}")
        chosen |= by_id if by_id.any() else by_name
    return chosen


def trips_of(feed: Feed, trips: Sheet, routes: Sheet, chosen: Sheet) -> Sheet:
    """The trips of the chosen routes."""
    if others := len(routes) - len(chosen):
        options = feed.reading.options
        kind = "not asked for" if options.routes or options.agencies or options.route_types else "not rail"
        feed.reading.notices.append(f"Took {counted(len(chosen), 'route')} and left out {others:,} as {kind}.")
    if asks_for_no_rail(feed.reading.options):
        feed.reading.notices.append("import.route_types has no rail type, so its vehicles are planned as trains.")
    route = named_rows(feed, trips, "route_id", routes, chosen)
    trips = trips.filter(route >= 0).having(route_id=chosen["route_id"].take(route[route >= 0]))
    trips = _of_wanted_types(trips, chosen, feed.reading)
    if len(trips) == 0:
        raise InputError(f"{trips.source} has no trip on {listing(chosen['route_id'].to_pylist())}.")
    return trips


def named_rows(feed: Feed, sheet: Sheet, column: str, target: Sheet, chosen: Sheet) -> Ints:
    """[row] The row of `chosen` that it names, or -1. Rows that name nothing in their `target` file get a notice."""
    known = target[column]
    row = run_positions(sheet[column], known)
    if (row < 0).any():
        sheet = rematched(sheet, column, known, feed.reading)
        row = run_positions(sheet[column], known)
    stray = np.flatnonzero(row < 0)
    if len(stray):
        feed.reading.notices.append(
            f"Left out {counted(len(stray), 'row')} of {sheet.source} whose {column} is not in "
            f"{Path(target.source).name}, the first on row {sheet.row[stray[0]]} ({sheet[column][stray[0]].as_py()!r})."
        )
    return gather(positions(known, chosen[column]), row, -1)
