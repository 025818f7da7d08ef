"""A demand from counts or from a number of trips, with what a planner must know about it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, floats
from railcore.model.case import Case, network_of
from railcore.model.clock import format_clock
from railcore.model.errors import InputError
from railcore.model.modelled import ABOUT_THE_MODEL, FITTED, GRAVITY, demand_mark
from railcore.model.run import Run
from railcore.passengers.estimate.by_station import fit_by_station
from railcore.passengers.estimate.by_train import fit_by_train
from railcore.passengers.estimate.cells import Cells, demand_table
from railcore.passengers.estimate.fit import Estimate, daily_matrix, prior_cells
from railcore.passengers.estimate.gravity import DECAY_S, Gravity, calibrated_decay_s
from railcore.passengers.estimate.skims import assumed_speed_kmh

SIDES = ("boardings", "alightings")
NOTABLE = 0.01  # a share of the counts that is worth a notice if it is missed
DECAY_SOURCES = {
    "assumed": "That is assumed; demand.mean_journey_minutes sets it from a survey or from ticket sales.",
    "counts": "That was calibrated to the time by which the alightings follow the boardings.",
    "given": "That was calibrated to demand.mean_journey_minutes.",
}


class Modelled(NamedTuple):
    case: Case  # with the demand, and notices of how it was made
    figures: dict[str, Any]
    tables: dict[str, pa.Table]


def from_counts(case: Case, run: Run) -> Modelled:
    """Fitted to the case's `passenger_counts`. Its demand, if it has any, is the prior."""
    table = case.passenger_counts
    if not sum(floats(table[side], missing=0).sum() for side in SIDES):
        raise InputError("The counts have no boardings and no alightings, so there is no demand to fit.")
    if 0 < table["train"].null_count < len(table):
        raise InputError("Some counts name a train and some do not. Give counts by train, or by station.")
    gravity = _gravity(case, run)
    notices: list[str] = []
    prior = prior_cells(case, gravity, notices)
    run.report("fitting")
    by_train = not table["train"].null_count
    estimate = (fit_by_train if by_train else fit_by_station)(table, prior, gravity, run)
    if not estimate.cells.passengers.any():
        raise InputError("No journey leads from where the counts have boardings to where they have alightings.")
    assert estimate.counts is not None
    figures = _fit_figures(estimate.counts) | {"prior": prior is not None}
    met = " and ".join(
        f"{100 - min(figures[f'{side}_error_percent'], 100):.1f} % of the {figures[f'counted_{side}']:,.0f} {side}"
        for side in SIDES
        if figures[f"{side}_error_percent"] is not None
    )
    starts = "" if prior is None else ", starting from the prior matrix,"
    notices = [
        f"{ABOUT_THE_MODEL} its fit to counts by {'train' if by_train else 'station'}{starts} meets {met}.",
        *notices,
    ]
    notices += _reconciling(estimate.counts, estimate.rescaled, by_train)
    notices += _misses(case, estimate.counts, estimate.rescaled)
    notices += _hours_of_counting(case, estimate.figures.get("same_period", False))
    if run.should_stop():
        notices.append("The fit was stopped before it had settled, so the counts may be met less well than they can.")
    if prior is not None:
        notices += _beyond_prior(estimate.cells, prior, len(case.stations))
        if demand_mark({"demand": case.demand}):
            notices.append("The prior matrix is itself modelled. To fit afresh, remove it from the case.")
    estimate.figures |= figures
    estimate.notices[:0] = notices
    return _modelled(case, estimate, gravity, FITTED)


def from_trips(case: Case, trips: float, run: Run) -> Modelled:
    """So many trips by the gravity model, in place of any demand that the case has."""
    gravity = _gravity(case, run)
    minutes = case.parameters.demand.mean_journey_minutes
    decay_s = DECAY_S
    if minutes is not None:
        decay_s = calibrated_decay_s(lambda each: gravity.matrix_mean_s(gravity.by_size(each)), 60 * minutes)
    start_s, end_s = gravity.day_spans()
    cells = gravity.cells(gravity.by_size(decay_s), start_s, end_s, gravity.day_weights(start_s, end_s))
    cells = gravity.thinned(cells, (cells.origin, cells.destination))
    cells = cells._replace(passengers=cells.passengers * trips / cells.passengers.sum())
    sizes = "Every station is taken to be as large as any other"
    if gravity.schedule is not None:
        sizes = "A station is taken to be as large as the number of trains that call there"
        if case.profile is None:
            sizes += ", and its passengers to leave as its trains do, hour by hour"
    notices = [f"{ABOUT_THE_MODEL} it has {trips:,.0f} trips. {sizes}."]
    if case.demand is not None:
        notices.append("The case's own demand was replaced, and not used.")
    figures = {"decay_minutes": decay_s / 60, "decay_from": "assumed" if minutes is None else "given"}
    return _modelled(case, Estimate(cells, figures=figures, notices=notices), gravity, GRAVITY)


def _gravity(case: Case, run: Run) -> Gravity:
    run.report("finding journeys")
    gravity = Gravity(case, run)
    if not gravity.skims.joined.any():
        raise InputError("No journey joins any two stations of the case, so it can have no demand.")
    return gravity


def _modelled(case: Case, estimate: Estimate, gravity: Gravity, method: str) -> Modelled:
    demand = demand_table(estimate.cells, case, method)
    figures = {
        "method": method,
        "passengers": floats(demand["passengers"]).sum(),
        "demand_rows": len(demand),
        "mean_journey_minutes": gravity.mean_journey_s(estimate.cells) / 60,
        **estimate.figures,
    }
    notices = estimate.notices + _deterrence(case, figures)
    if gravity.schedule is None:
        notices.append(
            f"With no timetable, journeys were timed along the track at {assumed_speed_kmh(case):,.0f} km/h."
        )
    if gravity.sampled:
        notices.append(
            f"To keep the demand to about {gravity.most_rows:,} rows, a sample of the smallest flows stands for all of "
            "them. demand.max_rows changes that."
        )
    tables = {} if estimate.counts is None else {"counts": estimate.counts}
    without_prior = case.replace(demand=None)  # and so without the notices of how that was modelled
    return Modelled(case=without_prior.replace(demand=demand, notices=notices), figures=figures, tables=tables)


def _deterrence(case: Case, figures: dict[str, Any]) -> list[str]:
    wanted = case.parameters.demand.mean_journey_minutes
    mean = figures["mean_journey_minutes"]
    if "decay_from" not in figures:
        idle = "demand.mean_journey_minutes has no effect with a prior matrix, or on counts by train."
        return [] if wanted is None else [idle]
    notices = [
        f"Trips fall by a factor of e with each {figures['decay_minutes']:,.0f} minutes of journey, and the mean "
        f"journey takes {mean:,.1f}. {DECAY_SOURCES[figures['decay_from']]}"
    ]
    if wanted is not None and abs(mean / wanted - 1) > 0.05:
        notices.append(f"The stations and counts do not allow a mean journey of {wanted:g} minutes.")
    return notices


def _errors(counts: pa.Table, side: str) -> Floats:
    """[count] Fitted less counted; 0 where nobody counted."""
    return np.nan_to_num(floats(counts[f"fitted_{side}"]) - floats(counts[side], missing=np.nan))


def _fit_figures(counts: pa.Table) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for side in SIDES:
        total = floats(counts[side], missing=0).sum()
        figures[f"counted_{side}"] = total if counts[side].null_count < len(counts) else None
        figures[f"{side}_error_percent"] = 100 * np.abs(_errors(counts, side)).sum() / total if total else None
    return figures | {"largest_error": max(np.abs(_errors(counts, side)).max() for side in SIDES)}


def _reconciling(counts: pa.Table, rescaled: float, by_train: bool) -> list[str]:
    if rescaled < 0.5:
        return []
    boardings, alightings = (floats(counts[side], missing=0).sum() for side in SIDES)
    within = "on each train" if by_train else "in each part of the network"
    return [
        f"The totals disagree: the counts have {boardings:,.0f} boardings and {alightings:,.0f} alightings. To "
        f"reconcile them, the alightings {within} were scaled to its boardings, which changed them by "
        f"{rescaled:,.0f}."
    ]


def _hours_of_counting(case: Case, same_period: bool) -> list[str]:
    at_exit = case.parameters.import_.demand_time == "exit"
    if not same_period:
        return ["import.demand_time has no effect on these counts: they do not put both ends in one period."] * at_exit
    taken = (
        "The counts show no journey time between boardings and alightings, so both were taken to be in the same period"
    )
    if at_exit:
        return [f"{taken}: that of exit. The trips were moved back by their journey time."]
    return [f"{taken}: that of entry. If it is that of exit, set import.demand_time=exit."]


def _misses(case: Case, counts: pa.Table, rescaled: float) -> Iterator[str]:
    """Notices of counts that are missed altogether, and of more being missed than reconciling explains."""
    error = np.abs([_errors(counts, side) for side in SIDES])
    counted = np.array([floats(counts[side], missing=0) for side in SIDES])
    fitted = np.array([floats(counts[f"fitted_{side}"]) for side in SIDES])
    unreached = np.where(fitted == 0, counted, 0)
    if unreached.sum() >= 0.5:
        yield (
            f"No journey of the timetable can meet {unreached.sum():,.0f} of the boardings and alightings. The most "
            f"are {_largest(case, counts, unreached)}."
        )
    if (error - unreached).sum() - rescaled > NOTABLE * counted.sum():
        yield (
            "The counts contradict each other or the timetable's journey times, and the boardings prevailed. The fit "
            f"is worst {_largest(case, counts, error - unreached)}."
        )


def _largest(case: Case, counts: pa.Table, error: Floats) -> str:
    """Where `error[side, count]` is largest, and the figures there."""
    side, index = np.unravel_index(np.argmax(error), error.shape)
    [row] = counts.slice(int(index), 1).to_pylist()
    network = network_of(case)
    where = f"at {network.names[network.index(counts['station'])[index]]}"
    if "train" in row:
        where += f" on train {row['train']}"
    if "start_s" in row:
        where += f" from {format_clock(row['start_s'])}"
    name = SIDES[side]
    return f"{where}: {name} were counted as {row[name]:,.0f}, and fitted as {row[f'fitted_{name}']:,.0f}"


def _beyond_prior(cells: Cells, prior: Cells, stations: int) -> list[str]:
    is_new = daily_matrix(prior, stations)[cells.origin, cells.destination] == 0
    if not (added := cells.passengers[is_new].sum()):
        return []
    return [
        f"The prior matrix alone cannot meet the counts, so the gravity model gave {added:,.0f} trips to pairs that "
        "have none in it."
    ]
