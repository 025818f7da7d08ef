"""All parameters of a case, and how settings change them."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from railcore.model.errors import InputError, listing, suggestion
from railcore.model.parameters.declare import Group
from railcore.model.parameters.delays import Delays
from railcore.model.parameters.demand import DemandModel
from railcore.model.parameters.design import Design
from railcore.model.parameters.energy import Energy
from railcore.model.parameters.importing import Import
from railcore.model.parameters.insert import Insert
from railcore.model.parameters.optimize import Optimize
from railcore.model.parameters.passengers import Passengers
from railcore.model.parameters.repair import Repair
from railcore.model.parameters.rules import Rules
from railcore.model.parameters.stops import Stops


class Parameters(BaseModel):
    """The tables of `case.toml`. `[import]` is `import_` here."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    rules: Rules = Field(default_factory=Rules)
    passengers: Passengers = Field(default_factory=Passengers)
    delays: Delays = Field(default_factory=Delays)
    import_: Import = Field(default_factory=Import, alias="import")
    demand: DemandModel = Field(default_factory=DemandModel)
    optimize: Optimize = Field(default_factory=Optimize)
    repair: Repair = Field(default_factory=Repair)
    stops: Stops = Field(default_factory=Stops)
    energy: Energy = Field(default_factory=Energy)
    insert: Insert = Field(default_factory=Insert)
    design: Design = Field(default_factory=Design)

    def given(self) -> dict[str, dict[str, Any]]:
        """What was set rather than left to its default, by table, as plain values."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def updated(self, settings: Mapping[str, Any]) -> "Parameters":
        """With these settings, each `"table.key": value` or `"table": {key: value}`."""
        merged = self.given()
        for name, value in flattened(settings).items():
            if name not in KEYS:
                raise InputError(f"There is no setting {name!r}.{_nearest(name)}")
            table, key = name.split(".")
            merged.setdefault(table, {})[key] = value
        try:
            return Parameters.model_validate(merged)
        except ValidationError as error:
            raise InputError("\n".join(map(_in_words, error.errors()))) from None


GROUPS: dict[str, type[Group]] = {
    field.alias or name: field.annotation  # type: ignore[misc]
    for name, field in Parameters.model_fields.items()
}
KEYS = tuple(f"{table}.{key}" for table, group in GROUPS.items() for key in group.model_fields)
PLAIN_WORDS = {"Input should": "it should", "valid integer": "whole number", "valid number": "number"}


def flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting under its `table.key` name."""
    flat = {}
    for name, value in settings.items():
        if isinstance(value, Mapping) and "." not in name:
            flat.update({f"{name}.{key}": inner for key, inner in value.items()})
        else:
            flat[name] = value
    return flat


def _nearest(name: str) -> str:
    """A hint at what an unknown setting was meant to be."""
    table, _, key = name.rpartition(".")
    elsewhere = [known for known in KEYS if known.endswith(f".{key}")]
    if elsewhere:
        return f" Did you mean {' or '.join(map(repr, elsewhere))}?"
    nearby = [known for known in KEYS if known.startswith(f"{table}.")] or KEYS
    return (
        suggestion(name, nearby)
        or f" Settings are written table.key; the tables are {listing(list(GROUPS), len(GROUPS))}."
    )


def _in_words(error: Any) -> str:
    """One of pydantic's errors as a sentence for a user."""
    name = ".".join(map(str, error["loc"][:2]))
    cause = error["msg"].removeprefix("Value error, ").partition(", unable to")[0]
    for pydantic_words, plain_words in PLAIN_WORDS.items():
        cause = cause.replace(pydantic_words, plain_words)
    if len(error["loc"]) < 2:  # about a table as a whole
        return f"[{name}]: {cause}."
    return f"{name} is {error['input']!r}: {cause}."
