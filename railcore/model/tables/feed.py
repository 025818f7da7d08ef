"""What a case keeps of the GTFS feed that it came from, so that an export gives it back."""

from railcore.model.tables.declare import Column, Table, station
from railcore.model.tables.railway import LAT, LON

PLATFORMS = Table(
    "platforms",
    "The feed's stops, and the station that each belongs to.",
    (
        Column("platform", "id", "The feed's `stop_id`."),
        station("station", "Its station."),
        Column("name", "text", "Its name.", optional=True),
        Column("code", "text", "Its public code.", optional=True),
        LAT,
        LON,
    ),
    key=("platform",),
)

CALLS = Table(
    "calls",
    "Details of a train's stops. A stop with no row is an ordinary one.",
    (
        Column("train", "id", "The train."),
        station("station", "The station."),
        Column("visit", "integer", "How often the train has reached this station before.", optional=True, default=0),
        Column("platform", "id", "Where it stops.", optional=True, refers_to="platforms"),
        Column("pickup", "flag", "Passengers may board.", optional=True, default=True),
        Column("drop_off", "flag", "Passengers may alight.", optional=True, default=True),
        Column(
            "pickup_type", "integer", "2 or 3, as in GTFS, if boarding is on request.", optional=True, least=2, most=3
        ),
        Column("drop_off_type", "integer", "The same for alighting.", optional=True, least=2, most=3),
        Column(
            "timed_pass",
            "flag",
            "The feed gives the time at which the train passes, and so does an exported one.",
            optional=True,
            default=False,
        ),
    ),
)

TRIPS = Table(
    "trips",
    "What the feed tells passengers about each train.",
    (
        Column("train", "id", "The train."),
        Column("headsign", "text", "The destination that it shows.", optional=True),
        Column("short_name", "text", "Its public number or name.", optional=True),
        Column("wheelchair_accessible", "integer", "As in GTFS.", optional=True, most=2),
        Column("bikes_allowed", "integer", "As in GTFS.", optional=True, most=2),
        Column("route_type", "integer", "Its own route type, as for a bus on a rail route.", optional=True),
    ),
    key=("train",),
)

AGENCIES = Table(
    "agencies",
    "The feed's operators.",
    (
        Column("agency", "id", "The feed's `agency_id`."),
        Column("name", "text", "Its name.", optional=True),
        Column("url", "text", "Its web address.", optional=True),
        Column("timezone", "text", "Its time zone.", optional=True),
    ),
    key=("agency",),
)

ROUTES = Table(
    "routes",
    "The feed's routes.",
    (
        Column("route", "id", "The feed's `route_id`."),
        Column("agency", "id", "Its operator.", optional=True),
        Column("short_name", "text", "Its short name.", optional=True),
        Column("long_name", "text", "Its long name.", optional=True),
        Column("route_type", "integer", "The GTFS route type.", optional=True, default=2),
        Column("color", "text", "Its colour, as six hexadecimal digits.", optional=True),
        Column("text_color", "text", "The colour of text on it.", optional=True),
    ),
    key=("route",),
)
