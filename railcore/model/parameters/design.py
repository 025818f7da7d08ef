"""`[design]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from railcore.model.parameters.declare import Amount, Count, Group, Many, Positive, Seconds, Share, parameter

Percent = Annotated[float, Field(gt=0, le=1000)]
COSTS = ("cost_per_train", "cost_per_train_km", "cost_per_vehicle", "cost_per_vehicle_km", "time_value_per_hour")


class Design(Group):
    """A whole service for the least weighted sum of operator cost and passenger time. Money is in any one currency."""

    method: Literal["default", "paper"] = parameter(
        "default", "`paper` keeps the published start, moves and temperatures, as a baseline."
    )
    train_km_percent: Many[Percent] = parameter(
        (),
        "A budget: the least passenger time within this share of the published train-km. With several, the plan is "
        "that of the first, and each is a row of `budgets`.",
    )
    operator_weight: Share = parameter(0.5, "Weight of the operator's cost. Passenger time has the rest.")
    sweep_weights: Many[Share] = parameter((), "Further operator weights to design for, each a row of `sweep`.")
    cost_per_train: Amount = parameter(300.0, "Cost of running a train at all.")
    cost_per_train_km: Amount = parameter(8.0, "Cost of a kilometre, whatever the train's length.")
    cost_per_vehicle: Amount = parameter(20.0, "Cost of each vehicle in a train.")
    cost_per_vehicle_km: Amount = parameter(1.0, "Cost of a kilometre for each vehicle.")
    coupling_cost: Amount | None = parameter(
        None, "Cost of changing a trainset's length between two trains. To set it is to allow that."
    )
    fare_per_km: Amount | None = parameter(None, "If set, every train must pay its way at this fare when full.")
    time_value_per_hour: Amount = parameter(15.0, "What an hour is worth to a passenger.")
    transfer_penalty_factor: Amount = parameter(
        2.0, "The nuisance of a minute spent changing trains, on top of the minute. Queueing passengers choose by it."
    )
    train_type: str | None = parameter(None, "The type of trains designed from nothing. The default is the first.")
    seats_per_vehicle: Positive | None = parameter(
        None, "Places in a vehicle. The default is the type's capacity over `max_vehicles`, or else 100."
    )
    max_vehicles: Count = parameter(10, "Longest train.", ge=1, le=1000)
    from_nothing: bool = parameter(False, "Set the case's timetable aside, fixed trains apart, and start afresh.")
    change_stops: bool | None = parameter(
        None, "Stops may be added and dropped. The default is yes, unless published run times hide what a stop costs."
    )
    reverse_at_junctions: bool = parameter(
        False, "Trains may run between two sections that are both written away from their junction, or both towards it."
    )
    keep_passenger_time: bool = parameter(
        False, "Passengers' time, with the nuisance of changing, may not exceed that of the starting timetable."
    )
    max_wait_s: Seconds = parameter(1800, "The longest wait that passengers bear without complaint.", gt=0)
    long_wait_weight: Amount = parameter(3.0, "How many times the search counts a minute of waiting beyond it.", ge=1)
    unserved_penalty_s: Seconds = parameter(
        14_400, "What the search charges for a passenger who is not carried, on top of the time to the day's end."
    )
    moves: Count | None = parameter(None, "Moves in each chain, without a time limit. The default suits the case.")
    chains: Count | None = parameter(
        None, "Independent searches. The default is 2, or one on each thread under a time limit.", ge=1, le=1024
    )
    max_shift_s: Seconds = parameter(1800, "The furthest that one move shifts a train.", gt=0)
    new_train_wait_passenger_min: Positive = parameter(
        15_500, "`paper`: the first plan starts a train when a queue has waited this long in all."
    )
    initial_load_factor: Share = parameter(0.5, "`paper`: that queue fills this share of the new train.", gt=0)
    continue_load_factor: Share = parameter(0.4, "`paper`: it runs on from a turnback station if fuller than this.")
    start_temperature: Positive = parameter(1000.0, "`paper`: the first temperature, in money.")
    end_temperature: Positive = parameter(1.0, "`paper`: the search ends at this temperature.")
    iterations_per_temperature: Count = parameter(50, "`paper`: moves at each temperature.", ge=1)
    cooling_factor: Share = parameter(0.95, "`paper`: each temperature over the one before.", gt=0, lt=1)

    @field_validator("train_km_percent", mode="before")
    @classmethod
    def _no_budget(cls, percents: object) -> object:
        return () if percents is None or str(percents).lower() in ("none", "null") else percents

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end_temperature >= self.start_temperature:
            raise ValueError("end_temperature must be below start_temperature")
        return self
