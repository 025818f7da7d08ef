"""The cases that the benchmarks of the main job share."""

from pathlib import Path
from typing import Any

import railcore
from benchmarks.generate import gravity_demand
from benchmarks.measure import real_data

DATES = {
    "bart-2016": "2016-03-31",
    "buenos-aires-subte-2014": "2014-09-10",
    "caltrain-2019": "2019-02-06",
    "lirr-2025": "2025-09-17",
    "nyc-subway-2018": "2018-09-12",
    "romania-rail-2026": "2026-06-17",
    "sncf-ter-2019": "2019-09-18",
}
ON_TIME = {"delays.origin_s": 0}
TRIPS = 5_000_000  # invented for a feed that comes with no demand


def feed(name: str, settings: dict[str, Any] | None = None, trips: int | None = None) -> railcore.Case | None:
    """With every train on time, so that a topic measures its own subject."""
    return as_imported(name, ON_TIME | (settings or {}), trips)


def as_imported(name: str, settings: dict[str, Any] | None = None, trips: int | None = None) -> railcore.Case | None:
    if (folder := real_data(name)) is None:
        return None
    demand = folder / "demand.csv" if (folder / "demand.csv").exists() else None
    case = railcore.load(folder / "gtfs.zip", demand=demand, date=DATES[name], settings=settings)
    return case if demand else gravity_demand(case, trips or TRIPS)


def even_changzhutan() -> railcore.Case:
    return railcore.load("changzhutan", timetable=Path(__file__).parents[1] / "data/changzhutan/even-timetable.csv")
