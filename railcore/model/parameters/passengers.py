"""`[passengers]`."""

from typing import Annotated, Literal

from pydantic import Field

from railcore.model.parameters.declare import Amount, Count, Group, Positive, Seconds, parameter

# At 0 a wait of any length would be free. Beyond 10 the search's single precision would blur its prices.
Weight = Annotated[float, Field(ge=0.1, le=10)]
Elasticity = Annotated[float, Field(ge=-5, le=5)]  # more was surely meant as a percentage


class Passengers(Group):
    """How passengers choose their trains."""

    model: Literal["booking", "queue"] = parameter(
        "booking", "For `assign`: passengers book the train that suits them, or queue for the next one."
    )
    period_s: Seconds = parameter(
        0, "0 integrates over wished times. Otherwise each period's passengers all wish to leave at its midpoint."
    )
    transfer_penalty_s: Seconds = parameter(
        0, "What each change of trains costs beside its time, in seconds on board. Staying seated is free.", le=14_400
    )
    transfer_weight: Weight = parameter(1.0, "What a second between two trains costs, in seconds on board.")
    early_weight: Weight = parameter(1.0, "The same, for each second of leaving before the wished time.")
    late_weight: Weight = parameter(1.0, "The same, for each second of leaving after it.")
    crowding_weight: Amount = parameter(1.0, "Weight of the cost of riding an overfull train. 0 ignores places.")
    crowding_scale_passengers: Positive = parameter(100.0, "That cost grows e-fold with this many more on board.")
    fare_per_km: Amount = parameter(0.0, "Fare, in any currency.")
    time_value_per_hour: Positive = parameter(30.0, "What an hour is worth to a passenger, in the same currency.")
    unserved_penalty_s: Seconds = parameter(57_600, "What `optimize` charges for a passenger with no journey.")
    elasticity: Elasticity | None = parameter(
        None,
        "For `compare`: the per cent of a station pair's trips that 1 % more perceived time loses. "
        "-0.8 and 0.8 mean the same.",
    )
    gap: Amount = parameter(1e-4, "The equilibrium stops at this relative gap.")
    max_iterations: Count = parameter(200, "Or after this many searches for new paths.", ge=1)
    max_journeys: Count = parameter(
        2_000_000, "The `journeys` and `legs` tables are written if they need no more rows."
    )
