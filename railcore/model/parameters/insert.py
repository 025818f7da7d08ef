"""`[insert]`."""

from typing import Literal, Self

from pydantic import model_validator

from railcore.model.parameters.declare import Amount, Clock, Count, Group, Many, Seconds, Share, parameter


class Insert(Group):
    """Extra trains for `extra_demand`. Money is in any one currency."""

    origin: str | None = parameter(
        None, "Where the new trains start. If none, as `like_train` does, or where they carry most passenger-km."
    )
    destination: str | None = parameter(None, "Where they end. If none, it is chosen as `origin` is.")
    via: Many[str] = parameter((), "Stations that they run through, in order, with the shortest way between them.")
    train_type: str | None = parameter(None, "Their type. If none, the one that runs most on their way.")
    like_train: str | None = parameter(None, "A train whose way, type, stops, run times and dwells they copy.")
    stop_at: Many[str] | None = parameter(None, "Their stops between the ends, in place of those that demand earns.")
    stop_min_passengers: Amount = parameter(10, "Boardings plus alightings that earn a station a stop.")

    candidate_departures: Many[Clock] | None = parameter(None, "The departures to choose from. If none, a grid.")
    candidate_step_s: Seconds = parameter(300, "The step of the grid.", gt=0)
    first_departure: Clock | None = parameter(None, "The grid's start. If none, the first wished departure.")
    last_departure: Clock | None = parameter(
        None, "Its end. If none, as late as `rules.day_end` allows, or else two hours after the last wished departure."
    )
    candidates_per_period: Count | None = parameter(
        None, "Keep only this many of the grid in each period of the demand: those worth most alone.", gt=0
    )

    origin_headway_s: Seconds = parameter(0, "Least gap between a new train and any other on leaving its origin.")
    max_new_shift_s: Seconds = parameter(1200, "How long a new train may be held on its way.")
    max_existing_shift_s: Seconds = parameter(1200, "How far a time of an existing train may move.")
    max_adjusted_trains: Count | None = parameter(3, "Most existing trains whose times change.")
    max_new_stops_per_station: Count | None = parameter(None, "Most new trains that stop at an intermediate station.")
    max_travel_s: Seconds | None = parameter(None, "Longest journey of a new train.")

    total_cars: Count | None = parameter(
        None, "The pool of cars, all of which run. If none, the fewest that hold the demand.", gt=0
    )
    min_cars: Count = parameter(5, "Fewest cars in a train.", gt=0)
    max_cars: Count | None = parameter(None, "Most cars in a train.", gt=0)
    max_trains: Count | None = parameter(None, "Most new trains, if fewer than the pool can form.", gt=0)
    sleeper_car_share: Share = parameter(0.0, "The share of the pool that is sleepers. At 0 there is one class.")
    sleeper_car_places: Count = parameter(66, "Places in a sleeper.", gt=0)
    seat_car_places: Count = parameter(118, "Places in a seat car.", gt=0)
    load_factor: Amount = parameter(0.9, "The share of the pool's places that demand may fill.", gt=0)
    cap_by_places: bool = parameter(False, "An overfull class carries, and earns from, only those who fit.")

    sleeper_demand_share: Share = parameter(0.0, "The share of passengers who want a sleeper.")
    sleeper_fare_per_km: Amount = parameter(0.26, "The fare in a sleeper.")
    seat_fare_per_km: Amount = parameter(0.14, "The fare in a seat car.")
    decay_per_hour: Amount = parameter(0.342, "A train t hours off their period keeps exp(-this * t) of passengers.")
    cost_per_car_min: Amount = parameter(0.8, "The cost of running one car for a minute.")
    train_cost_factor: Amount = parameter(1.0, "The weight on operating cost.")
    adjustment_cost_per_min: Amount = parameter(100.0, "The cost of moving one existing arrival or departure a minute.")
    train_cost_factor_sweep: Many[Amount] = parameter((1.0, 1.5, 2.0, 2.5, 3.0), "Other weights to choose again at.")
    adjustment_cost_per_min_sweep: Many[Amount] = parameter((200.0, 500.0, 1000.0), "Other costs to choose again at.")

    method: Literal["exact", "paper"] = parameter(
        "exact", "How room is made: by exact retiming, or by the paper's acceleration, overtaking and postponement."
    )
    enumerate_up_to: Count = parameter(100, "Retime every scheme if there are no more than this; else prune by bounds.")
    ranked_schemes: Count = parameter(10, "How many of the best schemes a pruned search must find.", gt=0)
    max_retimings: Count = parameter(
        2000, "Most schemes of several trains that a pruned search retimes, unless it has a time limit."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_cars is not None and self.max_cars < self.min_cars:
            raise ValueError(f"max_cars is {self.max_cars}, below min_cars, which is {self.min_cars}")
        if self.like_train is not None and self.via:
            raise ValueError("like_train and via both give the way; keep one")
        first_s, last_s = self.first_departure, self.last_departure
        if first_s is not None and last_s is not None and last_s < first_s:
            raise ValueError("last_departure is before first_departure; write times after midnight as 24:00 and later")
        return self
