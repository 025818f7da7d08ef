"""What the tables of a scenario share: the kinds of their values, hours, and the keys that choose trains."""

from abc import abstractmethod
from datetime import time
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from railcore.io.scenario.names import Names
from railcore.io.tables.clocks import clock_s
from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.operations.scenario import selection
from railcore.operations.scenario.edit import Edited, EditError, Hours, clock

Item = TypeVar("Item")


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError("it should be a name in quotation marks")
    return str(value).strip()


def _clock(value: Any) -> int:
    time_s = clock_s(str(value)) if isinstance(value, str | time) else None
    if time_s is None or time_s > LAST_TIME_S:
        raise ValueError('it should be a clock time in quotation marks, such as "7:40" or "25:10"')
    return time_s


def _one_or_more(value: Any) -> Any:
    if isinstance(value, list | tuple) and not value:
        raise ValueError("it should not be empty")
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _two_stations(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('it should be two stations, such as ["Oakfield", "Upton"]')
    return tuple(value)


Name = Annotated[str, BeforeValidator(_name)]
Clock = Annotated[int, BeforeValidator(_clock)]
Several = Annotated[tuple[Item, ...], BeforeValidator(_one_or_more)]
TwoStations = Annotated[tuple[Name, Name], BeforeValidator(_two_stations)]
Seconds = Annotated[int, Field(ge=0, le=86_400)]
Minutes = Annotated[float, Field(gt=0, le=1440)]
Interval = Annotated[float, Field(ge=0.5, le=1440)]  # minutes
Amount = Annotated[float, Field(ge=0, le=1e9)]
Percent = Annotated[float, Field(ge=0, le=100)]


class Edit(BaseModel):
    """One table of a scenario. A rule on its keys together raises `EditError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @abstractmethod
    def applied(self, case: Case, names: Names) -> Edited: ...

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def need_one(self, *keys: str) -> None:
        if not self.given(*keys):
            raise EditError(f"give {', '.join(keys[:-1])} or {keys[-1]}.")

    def refuse_both(self, key: str, *others: str) -> None:
        if self.given(key) and (clashing := self.given(*others)):
            raise EditError(f"give {key} or {clashing[0]}, not both.", clashing[0])

    def need_with(self, needed: str, *keys: str) -> None:
        if (present := self.given(*keys)) and not self.given(needed):
            raise EditError(f"{present[0]} needs {needed} too.", present[0])


class InHours(Edit):
    start: Clock | None = None
    end: Clock | None = None

    @property
    def hours(self) -> Hours:
        return Hours(self.start, self.end)

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end is not None and self.end <= (self.start or 0):
            cause = f"end, {clock(self.end)}, is not after {clock(self.start or 0)}."
            raise EditError(f"{cause} Write times after midnight as 24:00 and later.", "end")
        return self


class OfTrains(InHours):
    """An edit of the trains that meet every one of these keys that is given."""

    train: Several[Name] = ()
    route: Several[Name] = ()
    pattern: Several[Name] = ()
    like: Name | None = None
    direction: Name | None = None
    towards: Name | None = None

    @property
    def chooses_trains(self) -> bool:
        return bool(self.given(*OfTrains.model_fields))

    def need_trains(self) -> None:
        self.need_one(*OfTrains.model_fields)

    def trains(self, case: Case, names: Names, *, in_hours: bool = True) -> list[str]:
        """In the order of the case's table."""
        if not case.trains:
            raise EditError("the case has no trains.")
        everyone = case.trains["train"].to_pylist()
        chosen = set(everyone)
        for key in self.given("train", "route", "pattern", "like", "direction", "towards"):
            chosen &= self._meeting(key, case, names)
            if not chosen:
                raise EditError(f"none of those trains has this {key} too.", key)
        if in_hours and not self.hours.is_all_day and not (chosen := selection.leaving_in(case, chosen, self.hours)):
            raise EditError(f"none of those trains leaves its origin {self.hours}.", self.given("start", "end")[0])
        return [train for train in everyone if train in chosen]

    def _meeting(self, key: str, case: Case, names: Names) -> set[str]:
        value = getattr(self, key)
        match key:
            case "train":
                return {names.train(word, key) for word in value}
            case "route":
                return selection.with_value(case, key, [names.route(word, key) for word in value])
            case "like":
                return selection.alike(case, names.train(value, key))
            case "towards":
                return selection.heading_for(case, names.station(value, key))
        return selection.with_value(case, key, [names.value(key, word) for word in _one_or_more(value)])
