"""The cars that the new trains share. Equations are those of the paper."""

import math
from dataclasses import dataclass

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.model.errors import InfeasibleError, counted
from railcore.model.parameters.insert import Insert

CAR_CLASSES = ("seat", "sleeper")


@dataclass(frozen=True)
class CarPool:
    settings: Insert
    total: int

    @property
    def sleepers(self) -> int:
        return math.floor(self.total * self.settings.sleeper_car_share + 0.5)

    @property
    def most_passengers(self) -> float:
        """What the whole pool holds at the load factor."""
        return round(self.settings.load_factor * self.capacity(1).sum(), 6)

    def holds(self, passengers: float) -> bool:
        return self.most_passengers >= round(passengers, 6)

    def cars(self, trains: int) -> Ints:
        """[train, class] An even split, with what is left over on the latest trains."""
        cars = (self.total + np.arange(trains)) // trains
        sleepers = (self.sleepers + np.arange(trains)) // trains
        return ints(np.column_stack([cars - sleepers, sleepers]))

    def capacity(self, trains: int) -> Floats:
        """[train, class]"""
        return self.cars(trains) * np.array([self.settings.seat_car_places, self.settings.sleeper_car_places], float)


def pool_for(settings: Insert, passengers: float) -> CarPool:
    """(1) The pool must hold the demand. Without `insert.total_cars`, it is the smallest that does."""
    needed = _fewest_cars(settings, passengers)
    if settings.total_cars is None:
        while not _can_form_trains(settings, needed):
            needed += 1
        return CarPool(settings, needed)
    pool = CarPool(settings, settings.total_cars)
    if pool.total < settings.min_cars:
        shortage = f"A train has at least {counted(settings.min_cars, 'car')} (insert.min_cars)"
    elif not pool.holds(passengers):
        shortage = (
            f"{passengers:,.0f} passengers want the new trains, and at a load factor of {settings.load_factor:g} the "
            f"pool holds {math.floor(pool.most_passengers):,}"
        )
    else:
        return pool
    needed = max(needed, pool.total + 1)
    raise InfeasibleError(f"{shortage}. insert.total_cars is {pool.total}; {counted(needed, 'car')} are needed.")


def _fewest_cars(settings: Insert, passengers: float) -> int:
    """The fewest that make a train and hold so many passengers."""
    seats, berths = settings.seat_car_places, settings.sleeper_car_places
    mean_capacity = seats + settings.sleeper_car_share * (berths - seats)
    estimate = int(passengers / (settings.load_factor * mean_capacity))
    rounding_margin = math.ceil(max(seats, berths) / mean_capacity)  # since the number of sleepers is rounded
    cars = max(estimate - rounding_margin, settings.min_cars)
    while not CarPool(settings, cars).holds(passengers):
        cars += 1
    return cars


def _can_form_trains(settings: Insert, cars: int) -> bool:
    """Whether so many cars split into trains that are neither too short nor too long."""
    if not settings.max_cars:
        return True
    fewest_trains = math.ceil(cars / settings.max_cars)
    return fewest_trains * settings.min_cars <= cars
