"""Demand that is modelled from files: for `estimate_demand`, and for `load` when it is given no OD matrix."""

from pathlib import Path
from typing import Any

from railcore.io.counts.read import read_counts
from railcore.io.folder import locating_faults
from railcore.io.tables.sheet import Reading
from railcore.model.case import Case, require
from railcore.model.errors import InputError
from railcore.model.result import Result
from railcore.model.run import ProgressCallback


def estimate_demand(
    case: Case,
    *,
    counts: Any = None,
    trips: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Model an OD matrix: `result.demand`, which `result.case` has too.

    `counts` is a file or a table of boardings and alightings, by station, by station and period, or by train. The
    case's own demand is then the prior, and `result.counts` shows how well each count was met. With no counts, `trips`
    are spread by a gravity model. With neither, the case's `passenger_counts` or its `demand.trips` serve.
    """
    from railcore.api.demand import model_demand

    require(case, "demand")
    if counts is not None and trips is not None:
        raise InputError("Give counts or a number of trips, not both: the counts say how many trips there are.")
    if counts is not None:
        case = with_counts(case, counts)
    if trips is not None:
        case = case.replace(passenger_counts=None, settings={"demand.trips": trips})
    return model_demand(case, seed=seed, threads=threads, time_limit_s=time_limit_s, progress=progress)


def with_counts(case: Case, source: Any) -> Case:
    reading = Reading(case.parameters.import_)
    sheet = read_counts(source, case, reading)
    with locating_faults({"passenger_counts": sheet}, Path()):
        return case.replace(passenger_counts=sheet.table, notices=reading.notices)


def with_modelled_demand(case: Case) -> Case:
    """Fitted to the case's counts, or else made from its `demand.trips`."""
    from railcore.api.demand import modelled_case  # kernels, which the reading of a matrix does not need

    return modelled_case(case)
