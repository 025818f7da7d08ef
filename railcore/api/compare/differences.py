"""A case against the base: the figures and tables of who gains and who loses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.api.compare.appraisal import Appraisal
from railcore.model.arrays import ints
from railcore.passengers.compare.gains import Amounts, Gains
from railcore.passengers.compare.ridership import ridership
from railcore.passengers.delays.simulation import standard_error

LEAST_TRIPS = 0.005  # fewer count as none
APART = ("base_only_passengers", "base_only_minutes", "case_only_passengers", "case_only_minutes")
GAIN_FIGURES = (
    "change_minutes",
    "saved_minutes",
    "saved_percent",
    "saved_perceived_minutes",
    "gained_minutes",
    "lost_minutes",
    *APART,
)
RIDERSHIP_FIGURES = ("trips_won", "trips_lost", "trips_change", "benefit_minutes")


def differences(
    gains: Gains, stations: pa.Table, elasticity: float | None
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """`stations` has the `station` and `name` of each of the comparison's."""
    by_pair = gains.amounts.summed(gains.pair, len(gains.origin))
    order = np.lexsort((gains.destination, gains.origin))
    origin, destination = gains.origin[order], gains.destination[order]
    by_pair = Amounts._make(column[order] for column in by_pair)
    pairs = pa.table({"origin": stations["station"].take(origin), "destination": stations["station"].take(destination)})
    by_hour = gains.amounts.summed(gains.hour)
    tables = {
        "by_station": _with_amounts(stations, by_pair.summed(origin, len(stations))),
        "by_pair": _with_amounts(pairs, by_pair),
        "by_hour": _with_amounts(pa.table({"hour": ints(np.arange(len(by_hour.passengers)))}), by_hour),
    }
    figures = _gain_figures(by_pair)
    if elasticity is not None:
        is_shared = by_pair.passengers > 0
        riders = ridership(Amounts._make(column[is_shared] for column in by_pair), elasticity)
        tables["ridership"] = pa.table(_columns(pairs.filter(is_shared)) | riders)
        won, lost = (np.maximum(sign * riders["trips_change"], 0).sum() for sign in (1, -1))
        figures |= {"trips_won": won, "trips_lost": lost, "trips_change": won - lost}
        figures["benefit_minutes"] = riders["benefit_minutes"].sum()
    return figures, tables


def _columns(table: pa.Table) -> dict[str, Any]:
    return dict(zip(table.column_names, table.columns))


def _with_amounts(keys: pa.Table, amounts: Amounts) -> pa.Table:
    """Without the rows in which nobody travels."""
    is_used = np.any([column != 0 for column in amounts], axis=0)
    return pa.table(_columns(keys) | amounts.columns()).filter(pa.array(is_used, pa.bool_()))


def _gain_figures(by_pair: Amounts) -> dict[str, Any]:
    totals = {name: column.sum() for name, column in by_pair.columns().items()}
    saved = by_pair.saved_minutes
    return {
        "change_minutes": totals["change_minutes"],
        "saved_minutes": saved.sum(),
        "saved_percent": 100 * saved.sum() / totals["base_minutes"] if totals["base_minutes"] else 0.0,
        "saved_perceived_minutes": round(totals["base_perceived_minutes"] - totals["perceived_minutes"], 6) + 0.0,
        "gained_minutes": np.maximum(saved, 0).sum(),
        "lost_minutes": np.maximum(-saved, 0).sum(),
        **{name: totals[name] for name in APART},
    }


def delay_difference(base: Appraisal, other: Appraisal, on_time: Mapping[str, Any]) -> dict[str, Any]:
    """The days are the same, so the error of the difference is mostly far below that of either case.

    Delay is not known trip by trip. So there is a saving under delay only if the cases carry the same trips.
    """
    figures = dict.fromkeys(("delay_change_minutes", "delay_change_minutes_error", "saved_expected_minutes"))
    if None in (base.figures["delay_minutes"], other.figures["delay_minutes"]):
        return figures
    by_day = (other.delay_s - base.delay_s) / 60
    figures |= {"delay_change_minutes": by_day.mean(), "delay_change_minutes_error": standard_error(by_day)}
    if on_time["base_only_passengers"] + on_time["case_only_passengers"] < LEAST_TRIPS:
        figures["saved_expected_minutes"] = on_time["saved_minutes"] - by_day.mean()
    return figures
