"""The instances of Yang et al. (2016), built from the bundled cases, with their published and best known values."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

import railcore
from railcore.io.load import bundled_cases

SIZES = range(12, 97, 12)
FREE = {"stops.free_types": True}
NONE = math.inf  # the paper found no plan

# (published, best known) by the weight of delay in tenths, by the window in minutes, and by the number of trains
WEIGHTS = {
    10: (NONE, 0.0),
    9: (39.4, 39.3),
    8: (NONE, 78.6),
    7: (118.2, 117.9),
    6: (157.6, 157.2),
    5: (197.0, 196.5),
    4: (236.0, 235.6),
    3: (274.8, 274.5),
    2: (315.0, 313.0),
    0: (392.0, 390.0),
}
WINDOWS = {0: (367.2, 353.7), 10: (367.3, 351.5), 15: (363.4, 351.5), 20: (363.1, 351.5)}
FIXED_WAVES = zip(
    (131.6, 242.2, 350.1, 467.3, 575.8, 681.9, 798.2, 913.2), (128.0, 236.1, 342.1, 457.2, 562.1, 669.6, 783.0, 894.6)
)
FREE_WAVES = zip(
    (127.8, 241.7, 341.4, 455.0, 567.7, 676.5, 799.4, NONE), (127.8, 232.2, 334.8, 444.6, 547.2, 649.8, 759.6, 867.6)
)
WAVES = {False: dict(zip(SIZES, FIXED_WAVES)), True: dict(zip(SIZES, FREE_WAVES))}
SLOW_TRAINS = {0: 366.7, 5: 367.5, 10: 365.1, 15: 366.6, 20: 363.9, 25: 367.1, 30: 367.1, 35: 367.2, 38: 366.5}


class Variant(NamedTuple):
    name: str
    case: railcore.Case
    published: float
    best: float


def with_columns(table, **columns):
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})


def waves(line, count):
    """Trains half an hour apart from 07:00, five G and then a D, with the stations' needs scaled to their number."""
    train = np.arange(count)
    trains = {
        "train": [f"T{number + 1}" for number in train],
        "type": np.where(train % 6 == 5, "D", "G"),
        "origin": ["beijing-south"] * count,
        "destination": ["hongqiao"] * count,
        "capacity": 400 + 400 * (train % 2),
        "earliest_s": 7 * 3600 + 1800 * train,
        "latest_s": 7 * 3600 + 1800 * train + 300,
    }
    seats = np.ceil(line.stations["seats_required"].to_numpy() * count / len(line.trains))
    stations = with_columns(line.stations, seats_required=seats, min_stops=np.full(len(seats), count // 12))
    return line.replace(trains=trains, stations=stations)


def variants():
    small, line = railcore.load("corridor-10"), railcore.load("beijing-shanghai")
    yield Variant("corridor-10, free types", small, 144.6, 143.1)
    yield Variant("corridor-10, fixed types", small.replace(settings={"stops.free_types": False}), 144.6, 144.1)
    yield Variant("beijing-shanghai", line, 351.5, 351.5)
    real = pyarrow.csv.read_csv(bundled_cases()["beijing-shanghai"] / "run_times_real.csv")
    yield Variant("real run times", line.replace(run_times=real), 351.8, 349.2)
    for tenths, values in WEIGHTS.items():
        weights = {"stops.delay_weight": tenths / 10, "stops.dwell_weight": (10 - tenths) / 10}
        yield Variant(f"delay weight {tenths / 10}", line.replace(settings=weights), *values)
    for minutes, values in WINDOWS.items():
        trains = with_columns(line.trains, latest_s=line.trains["earliest_s"].to_numpy() + 60 * minutes)
        yield Variant(f"{minutes} min windows", line.replace(trains=trains), *values)
    for free, sizes in WAVES.items():
        for count, values in sizes.items():
            case = waves(line, count).replace(settings={"stops.free_types": free})
            yield Variant(f"{count} trains, {'free' if free else 'fixed'} types", case, *values)
    for count, published in SLOW_TRAINS.items():
        trains = with_columns(line.trains, type=["D"] * count + ["G"] * (len(line.trains) - count))
        yield Variant(f"{count} D trains, free types", line.replace(trains=trains, settings=FREE), published, 349.2)
