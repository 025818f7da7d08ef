"""`[demand]`."""

from typing import Literal

from railcore.model.parameters.declare import Count, Group, Positive, parameter


class DemandModel(Group):
    """How demand is modelled where there is no OD matrix."""

    trips: Positive | None = parameter(None, "Trips in the day, for a gravity model. `--trips` sets it.", le=1e9)
    mean_journey_minutes: Positive | None = parameter(
        None, "The mean journey, first departure to last arrival, if it is known. The deterrence is calibrated to it."
    )
    uncounted_stations: Literal["estimate", "empty"] | None = parameter(
        None, "Whether a station with no count has passengers. Without it, it has unless the two totals are equal."
    )
    max_rows: Count = parameter(250_000, "About the most rows that a modelled demand has.", ge=100)
