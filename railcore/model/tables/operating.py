"""The tables of how a railway is operated: its rolling stock, the ties between its trains, and its works."""

from railcore.model.clock import LAST_TIME_S
from railcore.model.tables.declare import Column, Table, duration, station

EVENTS = ("arrival", "departure")


def _train(name: str, meaning: str) -> Column:
    return Column(name, "id", meaning, refers_to="trains")


def _time_between(name: str, meaning: str) -> Column:
    return Column(name, "integer", meaning, unit="s", optional=True, least=-LAST_TIME_S, most=LAST_TIME_S)


STOCK = Table(
    "stock",
    "The classes of rolling stock that `trains.stock` names. A class needs no row.",
    (
        Column("stock", "id", "The class's id."),
        Column("max_fleet", "integer", "Most trainsets of this class.", optional=True),
        duration("turnaround_s", "Least time to turn one, in place of `rules.turnaround_s`.", optional=True),
    ),
    key=("stock",),
)

LINKS = Table(
    "links",
    "Trains that are one physical train for some of their way.",
    (
        _train("train", "A train."),
        _train("next_train", "The train that it goes on as, or runs with."),
        station("station", "Where that begins."),
        Column(
            "kind",
            "id",
            "`through`: one vehicle goes on under a new number. `coupled`: they run as one while their ways agree.",
            choices=("through", "coupled"),
        ),
    ),
    key=("train", "next_train", "station", "kind"),
)

SEPARATIONS = Table(
    "separations",
    "Your own rule, or cost, on the time from one event to another. The time is negative if the other is earlier.",
    (
        _train("train", "The train of the first event."),
        station("station", "Its station."),
        Column("event", "id", "`arrival` or `departure`.", choices=EVENTS),
        _train("other_train", "The train of the other event."),
        station("other_station", "Its station."),
        Column("other_event", "id", "`arrival` or `departure`.", choices=EVENTS),
        _time_between("least_s", "The least time."),
        _time_between("most_s", "The most."),
        Column(
            "cost_per_s",
            "number",
            "What `optimize` and `design` charge for each second that the two are apart.",
            unit="passenger-minutes",
            optional=True,
        ),
    ),
)

RESTRICTIONS = Table(
    "restrictions",
    "Works on a section, in both directions. A row binds each train that is on the section at some time between "
    "`start` and `end`. No breach of it is inherited.",
    (
        station("from", "One end of the section."),
        station("to", "The other end."),
        Column("start", "clock", "When the works begin. If empty, before the day does.", optional=True),
        Column("end", "clock", "When they end. If empty, after the day does.", optional=True),
        Column("tracks", "integer", "0 closes the section, and 1 leaves one line for both directions.", optional=True),
        duration("add_s", "What they add to a run.", optional=True),
    ),
)

OBSERVED_DELAYS = Table(
    "observed_delays",
    "The rows of the file that `delays.observed` named, [as they were read](observed-delays.md). `simulate` sets its "
    "own delays against them.",
    (
        Column("train", "id", "The train. If empty, any.", optional=True),
        Column("station", "id", "The station. If empty, any.", optional=True),
        Column(
            "delay_s",
            "number",
            "How late it arrived there, or left its origin. Negative if early.",
            unit="s",
            optional=True,
            least=-1e9,
            most=1e9,
        ),
        Column("file_row", "integer", "The row of that file.", optional=True),
        Column("left_out", "text", "Why the row is not used. Empty if it is.", optional=True),
    ),
)
