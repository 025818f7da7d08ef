"""The tables that a scenario may have, each with its keys and the edit that it stands for."""

from itertools import product
from typing import Annotated, Self

from pydantic import Field, model_validator

from railcore.io.scenario.form import (
    Amount,
    Clock,
    Edit,
    InHours,
    Interval,
    Minutes,
    Name,
    OfTrains,
    Seconds,
    Several,
    TwoStations,
)
from railcore.io.scenario.names import Names
from railcore.model.arrays import Flags
from railcore.model.case import Case
from railcore.operations.scenario import demand, late, trains, works
from railcore.operations.scenario.edit import Edited, EditError


class AddTrains(InHours):
    like: Name
    at: Several[Clock] = ()
    every_minutes: Interval | None = None
    station: Name | None = None

    @model_validator(mode="after")
    def _has_times(self) -> Self:
        self.need_one("at", "every_minutes")
        self.refuse_both("at", "every_minutes", "start", "end")
        self.need_with("start", "every_minutes")
        self.need_with("end", "every_minutes")
        if len(set(self.at)) < len(self.at):
            raise EditError("at has the same time twice.", "at")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        times_s = sorted(self.at)
        if self.every_minutes is not None:
            start_s, end_s = self.hours.limits_s
            times_s = list(range(start_s, end_s + 1, round(60 * self.every_minutes)))
        station = self.station and names.station(self.station, "station")
        return trains.add_trains(case, names.train(self.like, "like"), times_s, station)


class RemoveTrains(OfTrains):
    @model_validator(mode="after")
    def _has_trains(self) -> Self:
        self.need_trains()
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        return trains.remove_trains(case, self.trains(case, names))


class Works(InHours):
    between: TwoStations

    def restricted(self, case: Case, names: Names, tracks: int | None, add_s: int = 0) -> Edited:
        start, end = (names.station(word, "between") for word in self.between)
        return works.restrict(case, (start, end), self.hours, tracks=tracks, add_s=add_s)


class CloseSection(Works):
    def applied(self, case: Case, names: Names) -> Edited:
        return self.restricted(case, names, tracks=0)


class SingleLine(Works):
    add_s: Seconds = 0

    def applied(self, case: Case, names: Names) -> Edited:
        return self.restricted(case, names, tracks=1, add_s=self.add_s)


class SlowSection(Works):
    add_s: Annotated[int, Field(gt=0, le=86_400)]

    def applied(self, case: Case, names: Names) -> Edited:
        return self.restricted(case, names, tracks=None, add_s=self.add_s)


class LateTrain(Edit):
    train: Name
    minutes: Minutes
    station: Name | None = None
    at: Clock | None = None

    @model_validator(mode="after")
    def _begins_once(self) -> Self:
        self.refuse_both("station", "at")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        station = self.station and names.station(self.station, "station")
        delay_s = max(round(60 * self.minutes), 1)
        return late.delay_train(case, names.train(self.train, "train"), delay_s, station, self.at)


class OfJourneys(InHours):
    station: Several[Name] = ()
    origin: Several[Name] = ()
    destination: Several[Name] = ()
    both_ways: bool = False

    @model_validator(mode="after")
    def _has_a_way_to_reverse(self) -> Self:
        if self.both_ways:
            self.need_one("origin", "destination")
        return self

    def ends(self, names: Names) -> tuple[list[str], list[str]]:
        return names.stations(self.origin, "origin"), names.stations(self.destination, "destination")

    def journeys(self, case: Case, names: Names) -> Flags:
        stations = names.stations(self.station, "station")
        origins, destinations = self.ends(names)
        table = demand.need_demand(case)
        back = demand.journeys(table, stations, destinations, origins) & self.both_ways
        return demand.journeys(table, stations, origins, destinations) | back


class ScaleDemand(OfJourneys):
    percent: Amount

    def applied(self, case: Case, names: Names) -> Edited:
        return demand.scale_demand(case, self.journeys(case, names), self.hours, self.percent)


class AddDemand(OfJourneys):
    passengers: Annotated[float, Field(gt=0, le=1e9)]

    @model_validator(mode="after")
    def _has_a_span(self) -> Self:
        if self.origin and self.destination:
            self.refuse_both("origin", "station")
            self.need_with("start", "end")
            self.need_with("end", "start")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        if not (self.origin and self.destination):
            return demand.add_like_present(case, self.journeys(case, names), self.hours, self.passengers)
        pairs = [(origin, to) for origin, to in product(*self.ends(names)) if origin != to]
        if not pairs:
            raise EditError("the origin is the destination.", "destination")
        pairs += [(to, origin) for origin, to in pairs if self.both_ways and (to, origin) not in pairs]
        return demand.add_journeys(case, pairs, self.hours, self.passengers)


EDITS: dict[str, type[Edit]] = {
    "add_trains": AddTrains,
    "remove_trains": RemoveTrains,
    "close_section": CloseSection,
    "single_line": SingleLine,
    "slow_section": SlowSection,
    "late_train": LateTrain,
    "scale_demand": ScaleDemand,
    "add_demand": AddDemand,
}
