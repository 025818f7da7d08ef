"""The tables of a metro network, which `energy` plans. It infers those that a case lacks from the timetable."""

from railcore.model.tables.declare import Column, Table, duration, station

LINES = Table(
    "lines",
    "Metro lines, each run from end to end at one headway.",
    (
        Column("line", "id", "The line's id."),
        Column("capacity", "number", "Places on a train.", unit="passengers", optional=True, positive=True),
        Column("train_mass_t", "number", "Mass of an empty train.", unit="t", optional=True, positive=True),
        Column("max_fleet", "integer", "Trainsets that the line has.", optional=True),
        duration("turnaround_s", "Time to turn at an end, in place of `rules.turnaround_s`.", optional=True),
        Column("headways_s", "text", "The headways to choose from, with spaces between them.", unit="s", optional=True),
        Column(
            "base_headway_s", "integer", "The headway before planning.", unit="s", optional=True, least=1, most=86_400
        ),
        Column("base_level", "integer", "The speed level before planning. If empty, the fastest.", optional=True),
        Column("route", "id", "The route of its trains. If empty, the line's id.", optional=True),
    ),
    key=("line",),
    most_rows=500,
)

SPEED_LEVELS = Table(
    "speed_levels",
    "The ways to drive each line from one stop to the next, in each direction. They also give its order of stops.",
    (
        Column("line", "id", "The line.", refers_to="lines"),
        station("from", "Where the track starts."),
        station("to", "Where it ends."),
        Column("level", "integer", "The speed level."),
        duration("run_s", "Run time at that level."),
        Column(
            "energy_kwh",
            "number",
            "Energy of an empty train at that level. If empty, it is modelled.",
            unit="kWh",
            optional=True,
        ),
        Column("modelled", "flag", "The energy comes from the traction model.", optional=True, default=False),
        Column("direction", "integer", "0 out, 1 back. Needed only if the two differ in stops.", optional=True, most=1),
    ),
    key=("line", "from", "to", "level"),
)

STEADY_FLOWS = Table(
    "steady_flows",
    "Who boards and alights at each stop of a plan of `energy`, which writes it if dwells depend on passengers. Dwells "
    "are then checked against these, since the plan's one period of trains is not meant to carry the day's demand.",
    (
        Column("train", "id", "The train."),
        station("station", "The station."),
        Column("visit", "integer", "How often the train has reached this station before.", optional=True, default=0),
        Column("passengers", "number", "Boardings plus alightings.", unit="passengers"),
    ),
    key=("train", "station", "visit"),
)

TRANSFERS = Table(
    "transfers",
    "Interchanges between metro lines. A row serves one way. Without the table, passengers change wherever lines meet.",
    (
        station("station", "The interchange."),
        Column("from_line", "id", "The line that is left.", refers_to="lines"),
        Column("to_line", "id", "The line that is boarded.", refers_to="lines"),
        duration("walk_s", "The walk between their platforms."),
        Column("to_station", "id", "Where it is boarded, if at another station.", optional=True, refers_to="stations"),
    ),
    key=("station", "from_line", "to_line", "to_station"),
)
