"""The summary figures and the tables of an insertion."""

from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.arrays import pair_keys
from railcore.model.case import network_of
from railcore.model.demand import Demand
from railcore.planners.insert.adjustments import adjustments_of
from railcore.planners.insert.cars import CAR_CLASSES
from railcore.planners.insert.rejections import Rejection
from railcore.planners.insert.schemes import CostRates, FeasibleScheme, Scheme, SchemeEvaluator
from railcore.planners.insert.search import SchemeSearch
from railcore.planners.insert.wording import clock

TEXT = pa.string()
WHOLE = pa.int32()
NUMBER = pa.float64()
FLAG = pa.bool_()
SCHEME_COLUMNS = {"candidates": TEXT, "departures": TEXT, "trains": WHOLE, "cars": TEXT}
REJECTION_COLUMNS = {"blocked_by": TEXT, "reason": TEXT}
VALUE_COLUMNS = {
    "attraction": NUMBER,
    "passengers": NUMBER,
    "revenue": NUMBER,
    "car_minutes": NUMBER,
    "operating_cost": NUMBER,
    "shift_minutes": NUMBER,
    "adjustment_cost": NUMBER,
    "value": NUMBER,
    "adjusted_trains": WHOLE,
}
JSON_INTEGER_LIMIT = 2**53


def figures_of(search: SchemeSearch, chosen: FeasibleScheme, demand: Demand) -> dict[str, Any]:
    evaluator = search.evaluator
    bound = search.bounds[evaluator.rates]
    figures = _value_cells(chosen, evaluator.rates)
    value = figures.pop("value")
    carried = figures.pop("passengers")
    return {
        "status": "optimal" if bound is not None and bound <= value else "feasible",
        "objective": value,
        "bound": bound,
        "before": {"objective": 0.0, "trains": evaluator.problem.existing_trains},
        "extra_trains": len(chosen.scheme),
        "departures": [clock(time_s) for time_s in evaluator.departures_s(chosen.scheme)],
        "cars": evaluator.market.pool.total if chosen.scheme else 0,
        "extra_passengers": carried,
        "extra_unserved": demand.passengers.sum() - carried,
        **figures,
        "candidates": len(evaluator.problem.departure_s),
        "schemes": search.scheme_count if search.scheme_count < JSON_INTEGER_LIMIT else None,
        "retimings": evaluator.retimings,
    }


def tables_of(search: SchemeSearch, chosen: FeasibleScheme, demand: Demand) -> dict[str, pa.Table]:
    evaluator = search.evaluator
    return {
        "extra_trains": _extra_trains(evaluator, chosen),
        "schemes": _schemes(evaluator, chosen),
        "candidates": _candidates(search, chosen),
        "shifts": _shifts(evaluator, chosen),
        "moves": _moves(evaluator, chosen),
        "sweep": _sweep(search),
        "extra_journeys": _extra_journeys(evaluator, chosen, demand),
    }


def _table(columns: dict[str, pa.DataType], rows: list[dict[str, Any]]) -> pa.Table:
    """A cell that a row lacks is empty, and one that has no column is left out."""
    return pa.Table.from_pylist(rows, pa.schema(columns))


def _scheme_cells(evaluator: SchemeEvaluator, scheme: Scheme) -> dict[str, Any]:
    return {
        "candidates": "+".join(str(candidate + 1) for candidate in scheme) or "none",
        "departures": "+".join(map(clock, evaluator.departures_s(scheme))) or "none",
        "trains": len(scheme),
        "cars": "+".join(map(str, evaluator.cars(len(scheme)))) or "0",
    }


def _rejection_cells(rejection: Rejection) -> dict[str, Any]:
    return {"blocked_by": rejection.blocked_by, "reason": rejection.reason}


def _value_cells(feasible: FeasibleScheme, rates: CostRates) -> dict[str, Any]:
    return {
        "attraction": float(feasible.sales.attraction),
        "passengers": float(feasible.sales.passengers.sum()),
        "revenue": feasible.revenue,
        "car_minutes": feasible.car_minutes,
        "operating_cost": feasible.operating_cost(rates),
        "shift_minutes": feasible.retiming.shift_s / 60,
        "adjustment_cost": feasible.adjustment_cost(rates),
        "value": feasible.value(rates),
        "adjusted_trains": len(feasible.retiming.adjusted),
    }


def _schemes(evaluator: SchemeEvaluator, chosen: FeasibleScheme) -> pa.Table:
    """Every scheme that was evaluated, the best first, and then those that have no room."""
    train_ids = evaluator.problem.train_ids
    ranked = [feasible for feasible in evaluator.ranked(evaluator.rates) if feasible.scheme]
    rows = [
        {
            "rank": rank,
            "chosen": feasible is chosen,
            **_scheme_cells(evaluator, feasible.scheme),
            **_value_cells(feasible, evaluator.rates),
            "shifted": "; ".join(train_ids[train] for train in feasible.retiming.adjusted),
        }
        for rank, feasible in enumerate(ranked, 1)
    ]
    rows += [
        {"chosen": False, **_scheme_cells(evaluator, scheme), **_rejection_cells(rejection)}
        for scheme, rejection in sorted(evaluator.rejected.items())
        if len(scheme) > 1
    ]
    columns = {"rank": WHOLE, "chosen": FLAG, **SCHEME_COLUMNS, **VALUE_COLUMNS, "shifted": TEXT, **REJECTION_COLUMNS}
    return _table(columns, rows)


def _candidates(search: SchemeSearch, chosen: FeasibleScheme) -> pa.Table:
    """Each candidate as a single train with the whole pool."""
    evaluator = search.evaluator
    kept = set(search.candidates)
    rows = []
    for candidate, departure_s in enumerate(evaluator.problem.departure_s.tolist()):
        row = {"candidate": candidate + 1, "departure_s": departure_s, "status": "not tried"}
        if feasible := evaluator.feasible.get((candidate,)):
            if candidate in chosen.scheme:
                row["status"] = "chosen"
            else:
                row["status"] = "fits" if candidate in kept else "not kept"
            row["held_minutes"] = feasible.retiming.held_s[0] / 60
            row |= _value_cells(feasible, evaluator.rates)
        elif rejection := evaluator.rejected.get((candidate,)):
            row["status"] = "rejected"
            row |= _rejection_cells(rejection)
        rows.append(row)
    columns = {
        "candidate": WHOLE,
        "departure_s": WHOLE,
        "status": TEXT,
        "attraction": NUMBER,
        "shift_minutes": NUMBER,
        "held_minutes": NUMBER,
        "value": NUMBER,
        **REJECTION_COLUMNS,
    }
    return _table(columns, rows)


def _extra_trains(evaluator: SchemeEvaluator, chosen: FeasibleScheme) -> pa.Table:
    problem = evaluator.problem
    sales = chosen.sales
    cars = evaluator.market.pool.cars(len(chosen.scheme))
    capacity = evaluator.market.pool.capacity(len(chosen.scheme))
    rows = []
    for index, candidate in enumerate(chosen.scheme):
        train = problem.train_of(candidate)
        time_s = chosen.retiming.times[train].tolist()
        row = {
            "train": problem.train_ids[train],
            "candidate": candidate + 1,
            "departure_s": time_s[0],
            "arrival_s": time_s[-1],
            "held_minutes": chosen.retiming.held_s[index] / 60,
            "cars": cars[index].sum(),
            "passengers": sales.passengers[index],
            "revenue": sales.revenue[index],
        }
        for car_class, name in enumerate(CAR_CLASSES):
            row[f"{name}_cars"] = cars[index, car_class]
            row[f"{name}_places"] = int(capacity[index, car_class])
            row[f"peak_{name}_load"] = sales.peak_load[index, car_class]
        rows.append(row)
    columns = {
        "train": TEXT,
        "candidate": WHOLE,
        "departure_s": WHOLE,
        "arrival_s": WHOLE,
        "held_minutes": NUMBER,
        "cars": WHOLE,
        "passengers": NUMBER,
        "revenue": NUMBER,
    }
    for name in CAR_CLASSES:
        columns |= {f"{name}_cars": WHOLE, f"{name}_places": WHOLE, f"peak_{name}_load": NUMBER}
    return _table(columns, rows)


def _shifts(evaluator: SchemeEvaluator, chosen: FeasibleScheme) -> pa.Table:
    """A row for every existing train. Its shift is the sum over its arrivals and departures, as in (13)."""
    problem = evaluator.problem
    total_s = np.zeros(problem.existing_trains, np.int32)
    largest_s = np.zeros_like(total_s)
    at_departure_s = np.zeros_like(total_s)
    at_arrival_s = np.zeros_like(total_s)
    for train in chosen.retiming.adjusted:
        late_s = (chosen.retiming.times[train] - problem.planned_s(train))[1:-1]
        total_s[train] = np.abs(late_s).sum()
        largest_s[train] = np.abs(late_s).max()
        at_departure_s[train] = late_s[0]
        at_arrival_s[train] = late_s[-1]
    return pa.table(
        {
            "train": problem.start.train_ids,
            "shift_minutes": total_s / 60,
            "largest_shift_s": largest_s,
            "departure_shift_s": at_departure_s,
            "arrival_shift_s": at_arrival_s,
        }
    )


def _moves(evaluator: SchemeEvaluator, chosen: FeasibleScheme) -> pa.Table:
    station_ids = network_of(evaluator.problem.start.case).ids
    rows = []
    for adjustment in adjustments_of(evaluator.problem, chosen.retiming):
        row = adjustment._asdict()
        row["station"] = station_ids[adjustment.station].as_py()
        row["to_station"] = station_ids[adjustment.to_station].as_py()
        rows.append(row)
    columns = {
        "strategy": TEXT,
        "train": TEXT,
        "other_train": TEXT,
        "station": TEXT,
        "to_station": TEXT,
        "time_s": WHOLE,
        "minutes": NUMBER,
        "message": TEXT,
    }
    return _table(columns, rows)


def _sweep(search: SchemeSearch) -> pa.Table:
    """The best scheme at each set of cost rates."""
    rows = []
    for rates, bound in search.bounds.items():
        best = search.evaluator.ranked(rates)[0]
        scheme_cells = _scheme_cells(search.evaluator, best.scheme)
        rows.append({**rates._asdict(), **scheme_cells, "value": best.value(rates), "bound": bound})
    rate_columns = dict.fromkeys(CostRates._fields, NUMBER)
    return _table({**rate_columns, **SCHEME_COLUMNS, "value": NUMBER, "bound": NUMBER}, rows)


def _extra_journeys(evaluator: SchemeEvaluator, chosen: FeasibleScheme, demand: Demand) -> pa.Table:
    """For each pair of stations: who wants to go, who is carried, and why the rest are not."""
    market = evaluator.market
    station_ids = network_of(evaluator.problem.start.case).ids
    _, first_row, pair = np.unique(pair_keys(demand.origin, demand.destination), return_index=True, return_inverse=True)
    riding_share = np.zeros(len(pair))
    riding_share[market.served] = chosen.sales.riding_share[market.period]
    wanting = np.bincount(pair, demand.passengers)
    carried = np.bincount(pair, demand.passengers * riding_share)
    all_carried = carried >= wanting * (1 - 1e-12)

    reason_if_served = "no train near the wished time"
    if evaluator.settings.cap_by_places:
        reason_if_served += ", or no place"
    reason_if_not = np.where(market.on_route, "no stop", "not on the way")
    reason = np.where(market.served, reason_if_served, reason_if_not)[first_row]
    return pa.table(
        {
            "origin": station_ids.take(demand.origin[first_row]),
            "destination": station_ids.take(demand.destination[first_row]),
            "passengers": wanting,
            "carried": carried,
            "reason": pa.array(reason, TEXT, mask=all_carried),
        }
    )
