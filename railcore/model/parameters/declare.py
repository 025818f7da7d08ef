"""How a parameter is declared: a field of a `Group`, with its type, default and meaning. Units are in the names."""

from datetime import time
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, field_validator

from railcore.model.clock import CLOCK_RANGE, LAST_TIME_S, format_clock, parse_clock

Item = TypeVar("Item")

LAST_HOUR = 48  # a clock time given as a number up to this was surely meant as an hour


class Group(BaseModel):
    """One table of `case.toml`. The word "none" switches off a parameter that can be off."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """A parameter's own limits prevail over its type's. Pydantic lists them first, and heeds the last."""
        for field in cls.model_fields.values():
            first_of_kind: dict[type, Any] = {}
            for limit in field.metadata:
                first_of_kind.setdefault(type(limit), limit)
            field.metadata[:] = first_of_kind.values()

    @field_validator("*", mode="before")
    @classmethod
    def _none(cls, value: Any) -> Any:
        return None if isinstance(value, str) and value.lower() in ("none", "null") else value


def parameter(default: Any, meaning: str, **limits: Any) -> Any:
    """`limits` are pydantic's: ge, gt, le, lt."""
    return Field(default, description=meaning, **limits)


def _clock(value: Any) -> Any:
    if isinstance(value, int | float) and 0 < value <= LAST_HOUR:
        raise ValueError('a number here is seconds; write a clock time in quotation marks, such as "05:00"')
    if isinstance(value, time):
        value = value.strftime("%H:%M:%S")
    time_s = parse_clock(value) if isinstance(value, str) else value
    if isinstance(time_s, int | float) and not 0 <= time_s <= LAST_TIME_S:
        raise ValueError(f"it should be {CLOCK_RANGE}")
    return time_s


def _items(value: Any) -> Any:
    """A list as `--set` gives it, `a,b` or `["a", "b"]`, or a single value."""
    if isinstance(value, str):
        return [item.strip().strip("\"'") for item in value.strip().strip("[]").split(",") if item.strip()]
    return [value] if isinstance(value, int | float) else value


def _path(value: Any) -> Any:
    return value.__fspath__() if hasattr(value, "__fspath__") else value


Seconds = Annotated[int, Field(ge=0, le=LAST_TIME_S)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Clock = Annotated[Seconds, BeforeValidator(_clock), PlainSerializer(format_clock, when_used="json")]
File = Annotated[str, BeforeValidator(_path)]
Many = Annotated[tuple[Item, ...], BeforeValidator(_items)]
