"""The routes and trips that are rail, and that the user asked for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.gtfs.feed import Feed
from railcore.io.tables.header import folded
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Sheet
from railcore.model.arrays import Flags, Ints, gather, ints, positions, run_positions
from railcore.model.errors import InputError, counted, listing, suggestion


def chosen_routes(feed: Feed, routes: Sheet, agencies: Sheet) -> Sheet:
    options = feed.reading.options
    route_type = ints(routes["route_type"])
    rail = routes.filter(np.isin(route_type, options.route_types or list(reference.MODE_OF)))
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
    route = named_rows(feed, trips, "route_id", routes, chosen)
    trips = trips.filter(route >= 0).having(route_id=chosen["route_id"].take(route[route >= 0]))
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
