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
    Percent,
    Seconds,
    Several,
    TwoStations,
)
from railcore.io.scenario.names import Names
from railcore.model.arrays import Flags
from railcore.model.case import Case
from railcore.operations.scenario import closed_station, demand, headway, late, new_station, stops, trains, works
from railcore.operations.scenario.edit import Edited, EditError, need_timetable
from railcore.operations.scenario.new_station import NewStation, Site


class AddStation(OfTrains):
    """The keys that choose trains say which stop there."""

    name: Name
    between: TwoStations
    km: Annotated[float, Field(gt=0)] | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    id: Name | None = None
    code: Name | None = None
    tracks: Annotated[int, Field(gt=0, le=1000)] | None = None
    dwell_s: Seconds | None = None
    lost_s: Seconds | None = None
    demand_like: Name | None = None
    demand_percent: Amount = 100
    passengers: Amount | None = None
    from_neighbours_percent: Percent = 0

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.need_with("lat", "lon")
        self.need_with("lon", "lat")
        self.need_with("demand_like", "demand_percent", "passengers", "from_neighbours_percent")
        self.refuse_both("demand_percent", "passengers")
        return self

    @property
    def new(self) -> NewStation:
        return NewStation(
            name=self.name, station=self.id, code=self.code, lat=self.lat, lon=self.lon, tracks=self.tracks
        )

    def applied(self, case: Case, names: Names) -> Edited:
        new_station.refuse_taken(case, self.new)
        site = new_station.site_of(case, names.ends(self.between), self.km, self.new)
        station = self.new.id_in(case)
        opened = new_station.open_station(case, self.new, site)
        served = Edited(opened.case, "")
        if case.timetable or self.given("dwell_s", "lost_s") or self.chooses_trains:
            need_timetable(case, next(iter(self.given(*OfTrains.model_fields, "dwell_s", "lost_s")), None))
            chosen = set(self.trains(case, names)) if self.chooses_trains else None
            served = new_station.serve_station(opened.case, station, site, chosen, self.dwell_s, self.lost_s)
        return opened.then(served).then(self._with_demand(served.case, names, station, site))

    def _with_demand(self, case: Case, names: Names, station: str, site: Site) -> Edited:
        own = demand.passengers_at(case, station)
        told = Edited(case, f"The demand gives it {own:,.0f} passengers." if own else "")
        if self.demand_like is None:
            return told if own or not case.demand else Edited(case, "It has no passengers: demand_like gives it some.")
        like = names.station(self.demand_like, "demand_like")
        given = demand.give_demand(
            case,
            station,
            like,
            percent=self.demand_percent,
            passengers=self.passengers,
            taken_percent=self.from_neighbours_percent,
            neighbours=(site.start, site.end),
        )
        return told.then(given)


class CloseStation(Edit):
    station: Name
    lost_s: Seconds | None = None
    demand_to: Several[Name] = ()
    demand_percent: Percent = 100

    @model_validator(mode="after")
    def _says_where_to(self) -> Self:
        self.need_with("demand_to", "demand_percent")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        station = names.station(self.station, "station")
        others = names.stations(self.demand_to, "demand_to")
        closed = closed_station.close_station(case, station, self.lost_s)
        if others:
            return closed.then(demand.move_demand(closed.case, station, others, self.demand_percent))
        stranded = demand.passengers_at(case, station)
        account = f"Its {stranded:,.0f} passengers have no train; demand_to sends them to other stations."
        return closed.then(Edited(closed.case, account if stranded else ""))


class ChangeStops(OfTrains):
    add: Several[Name] = ()
    skip: Several[Name] = ()
    dwell_s: Seconds | None = None
    lost_s: Seconds | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.need_one("add", "skip")
        self.need_with("add", "dwell_s")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        add, skip = names.stations(self.add, "add"), names.stations(self.skip, "skip")
        if set(add) & set(skip):
            raise EditError("add and skip name the same station.", "skip")
        return stops.change_stops(case, self.trains(case, names), add, skip, self.dwell_s, self.lost_s)


class ChangeHeadway(OfTrains):
    every_minutes: Interval
    station: Name | None = None

    @model_validator(mode="after")
    def _has_trains(self) -> Self:
        self.need_one("route", "pattern", "like")
        return self

    def applied(self, case: Case, names: Names) -> Edited:
        need_timetable(case)
        station = self.station and names.station(self.station, "station")
        chosen = self.trains(case, names, in_hours=False)
        return headway.change_headway(case, chosen, round(60 * self.every_minutes), self.hours, station)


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
        return works.restrict(case, names.ends(self.between), self.hours, tracks=tracks, add_s=add_s)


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
    "add_station": AddStation,
    "close_station": CloseStation,
    "add_trains": AddTrains,
    "remove_trains": RemoveTrains,
    "change_stops": ChangeStops,
    "change_headway": ChangeHeadway,
    "close_section": CloseSection,
    "single_line": SingleLine,
    "slow_section": SlowSection,
    "late_train": LateTrain,
    "scale_demand": ScaleDemand,
    "add_demand": AddDemand,
}
