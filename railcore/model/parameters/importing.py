"""`[import]`."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from railcore.model.dates import parse_date
from railcore.model.parameters.declare import Amount, Clock, Count, File, Group, Many, Positive, parameter


def _date(value: Any) -> Any:
    return parse_date(str(value)) if isinstance(value, str | int) else value


Date = Annotated[date, BeforeValidator(_date)]


class Import(Group):
    """How a feed and its demand are read."""

    service_date: Date | None = parameter(None, "The day whose trains the case holds. An exported feed runs on it.")
    start: Clock | None = parameter(None, "Take the trains that run at this time or later, earlier days' too.")
    end: Clock | None = parameter(None, "Take the trains that leave before this time, later days' too.")
    routes: Many[str] = parameter((), "Take only these routes, by id or name.")
    agencies: Many[str] = parameter((), "Take only these operators, by id or name.")
    route_types: Many[Count] = parameter(
        (), "Take these GTFS route types, in place of those of rail, metro, tram and replacement bus."
    )
    skip_bad_trips: bool = parameter(False, "Leave out trips whose times or stops cannot be right, and go on.")
    walk_m: Amount = parameter(
        300.0, "Stations this near are an interchange, where the feed does not say. 0 adds no such walk.", le=2000
    )
    capacity: Positive | None = parameter(
        None, "Places on a train. Without it, the highest load that the published timetable carries."
    )
    cautious: bool = parameter(
        True,
        "Infer single track, station tracks, fleets, patterns, the step and service standards, and assume delays.",
    )
    inferred: Many[str] = parameter(
        (), "Written by the import: the rules that it inferred, each with a checksum that shows whether you changed it."
    )
    station_map: File | None = parameter(None, "A table whose first two columns are a demand code and its station.")
    unknown_stations: Literal["error", "drop"] = parameter("error", "What to do with demand at an unknown station.")
    demand_date: Date | None = parameter(None, "The day to take from demand that has many, if not the service date.")
    day_type: str | None = parameter(
        None, "The day of the week or day type to take from demand that has several, if not the service date's."
    )
    demand_days: Positive | None = parameter(
        None, "The days that the demand adds up. Without it 1, or in a month's totals the days of their type."
    )
    demand_time: Literal["entry", "exit"] = parameter(
        "entry", "When the demand was counted. `exit` moves it back by the journey time, once, as it is read."
    )
    moved_back: Many[str] = parameter(
        (), "Written by the import: a checksum of each demand that it moved back, so that none is moved twice."
    )
    scenario_trips: Amount | None = parameter(
        None, "Written by a scenario that edits the demand: its trips then. `compare` keeps such a demand."
    )
    sheet: str | None = parameter(None, "The sheet of a demand workbook, or the matrix of an OMX file.")
    lookup: str | None = parameter(None, "The lookup of an OMX file that names the stations, or two as `rows,columns`.")
    matrix_rows: Literal["origins", "destinations"] | None = parameter(
        None, "What the rows of a demand matrix are. Without it, what its labels say, or else origins."
    )
    encoding: str | None = parameter(None, "The code page of text files that are not Unicode, such as `cp1250`.")
    decimal: Literal["point", "comma"] | None = parameter(None, "The decimal mark, where a file leaves it in doubt.")
    date_order: Literal["dmy", "mdy"] | None = parameter(None, "Day or month first, where a file leaves it in doubt.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError("end must be after start; write times after midnight as 24:00 and later")
        return self


# These describe the files that were read. A saved case has files of its own, so it does not keep them.
ABOUT_FILES = (
    *("station_map", "demand_date", "day_type", "demand_days", "demand_time", "sheet", "lookup", "matrix_rows"),
    *("encoding", "decimal", "date_order"),
)
# These shape the import of a feed, and can do nothing to a case folder.
ABOUT_FEEDS = ("start", "end", "routes", "agencies", "route_types", "skip_bad_trips", "walk_m", "cautious")
