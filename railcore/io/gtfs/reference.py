"""The files and fields of GTFS that the import reads."""

from railcore.model.tables.declare import Column, Kind, Table

MODES = {
    "tram": (0, *range(900, 907)),
    "metro": (1, *range(400, 405)),
    "rail": (2, *range(100, 118)),
    "monorail": (12, 405),
}
MODE_OF = {route_type: mode for mode, route_types in MODES.items() for route_type in route_types}
REPLACEMENT_BUS = 714
BUSES = (3, 11, *range(200, 210), *range(700, 717), 800, *range(1500, 1508))  # with coaches and taxis
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
NO_TRANSFER_S = 2 * 86400  # the transfer time of a station where the feed forbids changing
DEFAULT_AGENCY = "1"  # a feed with one operator need not give it an id


def _needed(name: str, kind: Kind = "id") -> Column:
    return Column(name, kind, "", most=2**31 - 1)


def _optional(name: str, kind: Kind = "text", least: float = 0, most: float = 1e12) -> Column:
    return Column(name, kind, "", optional=True, least=least, most=most)


def _file(name: str, *columns: Column, key: tuple[str, ...] = ()) -> Table:
    return Table(f"{name}.txt", "", columns, key)


TRIP = _needed("trip_id", "integer")  # outside trips.txt, an id becomes the number of its trip before it is typed
AGENCY = _file("agency", *map(_optional, ("agency_id", "agency_name", "agency_url", "agency_timezone")))
ROUTES = _file(
    "routes",
    _needed("route_id"),
    _needed("route_type", "integer"),
    *map(_optional, ("agency_id", "route_short_name", "route_long_name", "route_color", "route_text_color")),
    key=("route_id",),
)
TRIPS = _file(
    "trips",
    *map(_needed, ("trip_id", "route_id", "service_id")),
    *map(_optional, ("direction_id", "trip_headsign", "trip_short_name", "wheelchair_accessible", "bikes_allowed")),
    _optional("block_id"),
    _optional("trip_route_type"),  # an extension, so its text is checked where it is used
    key=("trip_id",),
)
CALENDAR = _file(
    "calendar",
    _needed("service_id"),
    *(_needed(weekday, "flag") for weekday in WEEKDAYS),
    _needed("start_date", "text"),
    _needed("end_date", "text"),
)
CALENDAR_DATES = _file(
    "calendar_dates",
    _needed("service_id"),
    _needed("date", "text"),
    Column("exception_type", "integer", "", least=1, most=2),
)
FREQUENCIES = _file(
    "frequencies",
    TRIP,
    _needed("start_time", "clock"),
    _needed("end_time", "clock"),
    Column("headway_secs", "integer", "", positive=True),
    _optional("exact_times", "flag"),
)
STOPS = _file(
    "stops",
    _needed("stop_id"),
    *map(_optional, ("stop_name", "stop_code", "parent_station", "stop_timezone")),
    *(_optional(name, "number", least=-1e12) for name in ("stop_lat", "stop_lon")),  # checked where trains stop
    _optional("location_type", "integer", most=4),
    key=("stop_id",),
)
STOP_TIMES = _file(
    "stop_times",
    TRIP,
    _needed("stop_id"),
    _needed("stop_sequence", "integer"),
    _optional("arrival_time", "clock"),
    _optional("departure_time", "clock"),
    _optional("pickup_type", "integer", most=3),
    _optional("drop_off_type", "integer", most=3),
    _optional("shape_dist_traveled", "number", least=-1e12),
    _optional("timepoint"),
)
TRANSFERS = _file(
    "transfers",
    *map(_optional, ("from_stop_id", "to_stop_id", "from_route_id", "to_route_id", "from_trip_id", "to_trip_id")),
    _optional("transfer_type", "integer", most=5),
    _optional("min_transfer_time", "integer", most=NO_TRANSFER_S),
)
