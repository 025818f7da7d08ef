"""The tables of every railway: its track, its trains and its passengers."""

from dataclasses import replace

from railcore.model.tables.declare import Column, Table, duration, station

LAT = Column("lat", "number", "Latitude.", unit="degrees", optional=True, least=-90, most=90)
LON = Column("lon", "number", "Longitude.", unit="degrees", optional=True, least=-180, most=180)

STATIONS = Table(
    "stations",
    "The places where trains stop, pass or turn.",
    (
        Column("station", "id", "The station's id."),
        Column("name", "text", "Its name, for people.", optional=True),
        LAT,
        LON,
        Column("turnback", "flag", "New trains may start and end here.", optional=True, default=False),
        Column("overtaking", "flag", "Trains may change order here.", optional=True, default=True),
        duration("transfer_s", "Least time to change trains here, in place of `rules.transfer_s`.", optional=True),
        Column("min_stops", "integer", "Least number of trains that stop here.", optional=True),
        Column("seats_required", "number", "Least seats on the trains that stop here.", unit="seats", optional=True),
        Column("code", "text", "Its public code, by which demand may name it.", optional=True),
        Column(
            "tracks", "integer", "Most trains here at once: passing, standing or turning.", optional=True, positive=True
        ),
        Column("loop", "flag", "A train may wait here without a stop for passengers.", optional=True, default=False),
        Column("public", "flag", "Trains may stop here for passengers.", optional=True, default=True),
        duration(
            "turnaround_s", "Least time to turn a trainset here, in place of `rules.turnaround_s`.", optional=True
        ),
        duration("service_slack_s", "The slack here, in place of any `rules.service_slack_s`.", optional=True),
        Column(
            "timezone",
            "text",
            "The time zone of its clocks, if not the operator's. The case's times are all in the operator's.",
            optional=True,
        ),
    ),
    key=("station",),
    most_rows=50_000,
)

SECTIONS = Table(
    "sections",
    "The track between neighbouring stations. A row serves both directions.",
    (
        station("from", "One end."),
        station("to", "The other end."),
        Column("length_km", "number", "Its length.", unit="km", most=20_000),
        Column(
            "tracks",
            "integer",
            "1 is single track: no two opposing trains on it at once. More is one track for each direction.",
            optional=True,
            default=2,
            positive=True,
        ),
    ),
    key=("from", "to"),
    most_rows=60_000,
)

ROADS = Table(
    "roads",
    "The ways of buses from one stop to the next. A row serves both directions, and no train runs on it.",
    SECTIONS.columns[:3],
    key=("from", "to"),
    most_rows=200_000,
)

TRAIN_TYPES = Table(
    "train_types",
    "Kinds of train.",
    (
        Column("type", "id", "The type's id."),
        Column("capacity", "number", "Places on a train.", unit="passengers", optional=True),
        Column("speed_kmh", "number", "Speed where `run_times` is silent.", unit="km/h", optional=True, positive=True),
        duration("start_add_s", "Time lost by starting from a stop.", optional=True, default=0),
        duration("stop_add_s", "Time lost by braking to a stop.", optional=True, default=0),
    ),
    key=("type",),
)

RUN_TIMES = Table(
    "run_times",
    "Pure run times. A row serves both directions unless the reverse row is given. With no row, a run takes its "
    "length over the type's speed, rounded up to a second.",
    (
        station("from", "Where the run starts."),
        station("to", "Where it ends."),
        Column("type", "id", "The train type.", refers_to="train_types"),
        duration("run_s", "The time without starting or stopping."),
    ),
    key=("from", "to", "type"),
)

TRAINS = Table(
    "trains",
    "The trains of one day. Without a timetable each takes the shortest way between its ends.",
    (
        Column("train", "id", "The train's id."),
        Column("type", "id", "Its type.", refers_to="train_types"),
        station("origin", "Where it starts."),
        station("destination", "Where it ends."),
        Column("capacity", "number", "Its places, in place of its type's.", unit="passengers", optional=True),
        Column("vehicles", "integer", "Its length.", unit="vehicles", optional=True, positive=True),
        Column("earliest", "clock", "It leaves its origin no earlier.", optional=True),
        Column("latest", "clock", "It leaves its origin no later.", optional=True),
        Column("route", "id", "The route or line that it belongs to.", optional=True),
        Column("direction", "id", "Its direction on that route.", optional=True),
        Column("fixed", "flag", "No planner may change it.", optional=True, default=False),
        Column("extra", "flag", "It brings its own trainset, outside `rules.max_fleet`.", optional=True, default=False),
        Column("stock", "id", "Its class of rolling stock. Only trains of one class share trainsets.", optional=True),
        Column(
            "pattern",
            "id",
            "Trains of a pattern keep the same stops and running times as each other, and their spacing.",
            optional=True,
        ),
        Column(
            "bus",
            "flag",
            "It carries passengers over `roads`, and uses no track or trainset. A bus is always fixed.",
            optional=True,
            default=False,
        ),
        Column(
            "part_of",
            "id",
            "The published train whose further part it is, where `repair` has cut one in two. It is held to the run "
            "times of that train, and inherits its breaches.",
            optional=True,
            omissible=True,
        ),
    ),
    key=("train",),
    most_rows=1_000_000,
)

TIMETABLE = Table(
    "timetable",
    "A row for each station on each train's way, passed ones too, in running order. A station may repeat.",
    (
        Column("train", "id", "The train."),
        station("station", "The station."),
        Column("arrival", "clock", "When it arrives or passes. If empty, its departure.", optional=True),
        Column("departure", "clock", "When it leaves or passes. If empty, its arrival.", optional=True),
        Column("stops", "flag", "It stops for passengers.", optional=True, default=True),
    ),
)

PUBLISHED = replace(
    TIMETABLE,
    name="published",
    meaning="The timetable in force before planning. Shifts are measured from it, and its breaches are inherited.",
)

ORIGINAL = replace(
    TIMETABLE,
    name="original",
    meaning="The published timetable as it was before a [scenario](scenarios.md) changed the service in `published`. "
    "Conflicts between trains are then inherited from this one. railcore writes it.",
)

REPLACED_TIMETABLE = replace(
    TIMETABLE,
    name="replaced_timetable",
    meaning="The case's own timetable, where `--timetable` gave another that changes a fixed train. Fixed trains are "
    "held to it. railcore writes it, and a planner's result has none.",
)

PUBLISHED_ROUTES = Table(
    "published_routes",
    "The route of each published train. It is read only for those that have been taken out of `trains`, so that "
    "`rules.keep_first_and_last` and the limits on fleets still count them.",
    (
        Column("train", "id", "The train."),
        Column("route", "id", "The route or line that it belonged to.", optional=True),
        Column("direction", "id", "Its direction on that route.", optional=True),
        Column("stock", "id", "Its class of rolling stock.", optional=True),
        Column("pattern", "id", "The pattern that the import of a feed inferred for it.", optional=True),
        Column("bus", "flag", "It was a bus.", optional=True, default=False),
    ),
    key=("train",),
    most_rows=TRAINS.most_rows,
)

DEMAND = Table(
    "demand",
    "Who wants to travel. Wished departures are spread evenly from `start` to `end`.",
    (
        station("origin", "Where they start."),
        station("destination", "Where they go."),
        Column("start", "clock", "The first wished departure. If empty, `profile` spreads the row.", optional=True),
        Column("end", "clock", "The last wished departure.", optional=True),
        Column("passengers", "number", "How many.", unit="passengers"),
        Column(
            "modelled",
            "text",
            "How the row was [modelled](estimate.md), if it was: `counts` or `gravity`. Results then say so.",
            optional=True,
            omissible=True,
        ),
    ),
    most_rows=100_000_000,
)

EXTRA_DEMAND = replace(DEMAND, name="extra_demand", meaning="The people whom `insert` serves, on top of `demand`.")

PASSENGER_COUNTS = Table(
    "passenger_counts",
    "Boardings and alightings, to which `railcore demand` [fits a demand](estimate.md). No other command reads them.",
    (
        station("station", "Where they were counted."),
        Column("train", "id", "The train, in counts by train.", optional=True),
        Column("start", "clock", "When the count began. If empty, it is of the whole day.", optional=True),
        Column("end", "clock", "When it ended.", optional=True),
        Column("boardings", "number", "Empty if nobody counted them.", unit="passengers", optional=True),
        Column("alightings", "number", "Empty if nobody counted them.", unit="passengers", optional=True),
    ),
)

PROFILE = Table(
    "profile",
    "Spreads the demand rows that have no span over the day.",
    (
        Column("start", "clock", "The start of a span."),
        Column("end", "clock", "Its end."),
        Column("share", "number", "Its share of the day. Shares are scaled to sum to 1."),
    ),
    most_rows=10_000,
)

WALKS = Table(
    "walks",
    "Changes of train between two stations. A row serves one direction.",
    (
        station("from", "Where the passenger alights."),
        station("to", "Where the passenger boards."),
        duration("walk_s", "Least time from the arrival to the departure."),
    ),
    key=("from", "to"),
)


def _side(side: str, train: str) -> tuple[Column, ...]:
    only = f"The rule holds only if the train that {train}"
    return (
        Column(f"{side}_platform", "id", f"{only} stops here.", optional=True, refers_to="platforms"),
        Column(f"{side}_route", "id", f"{only} has this route.", optional=True),
        Column(f"{side}_train", "id", f"{only} is this one.", optional=True),
    )


TRANSFER_RULES = Table(
    "transfer_rules",
    "Changes between particular platforms, routes or trains, in place of the station's transfer time or the walk. A "
    "row serves one direction, and the most specific one wins.",
    (
        station("from", "Where the passenger alights."),
        station("to", "Where the passenger boards."),
        *_side("from", "arrives"),
        *_side("to", "leaves"),
        Column(
            "kind",
            "id",
            "`allowed`, `forbidden`, or `timed`: the one train waits for the other.",
            optional=True,
            default="allowed",
            choices=("allowed", "timed", "forbidden"),
        ),
        duration(
            "least_s",
            "Least time from the arrival to the departure. If empty, 0 for a timed change, and else what a less "
            "specific rule gives.",
            optional=True,
        ),
    ),
    most_rows=5_000_000,
)
