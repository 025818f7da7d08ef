"""`[stops]`: what a stop plan costs, and what it must offer."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from railcore.model.parameters.declare import Amount, Count, Group, Many, parameter


def _by_train(value: Any) -> Any:
    """A table as `--set` gives it: `G1=taian,wuxi;G3=taian`."""
    if not isinstance(value, str):
        return value
    entries = [entry.partition("=") for entry in value.split(";") if entry.strip()]
    if not all(equals for _, equals, _ in entries):
        raise ValueError("write TRAIN=STATION,STATION;TRAIN=STATION")
    return {train.strip(): stations for train, _, stations in entries}


class Stops(Group):
    """The stop plan and timetable of a corridor."""

    delay_weight: Amount = parameter(0.1, "Cost of a minute by which a train leaves its origin after its wished time.")
    dwell_weight: Amount = parameter(0.9, "Cost of a minute that a train stands at an intermediate station.")
    free_types: bool = parameter(False, "Deal the train types out again, keeping the number of each in a direction.")
    seat_share: float = parameter(
        1.0,
        "Share of a stopping train's seats that `stops` counts at a station. Other commands count them all.",
        gt=0,
        le=1,
    )
    each_direction: bool | None = parameter(
        None,
        "Each direction must meet `min_stops` and `seats_required` by itself, which is more than `check` asks. "
        "The default is yes, unless that leaves no plan.",
    )
    max_stops_per_train: Count | None = parameter(None, "Most stops of a train between its ends.")
    min_direct_trains: Count = parameter(0, "Least trains that stop at both stations of each pair in `demand`.")
    forced_stops: Annotated[dict[str, Many[str]], BeforeValidator(_by_train)] = parameter(
        {}, 'Stations where a train must stop: a table of entries such as `G1 = ["nanjing-south"]`.'
    )

    @model_validator(mode="after")
    def _something_counts(self) -> Self:
        if not self.delay_weight and not self.dwell_weight:
            raise ValueError("delay_weight and dwell_weight are both 0; give one of them a positive value")
        return self
