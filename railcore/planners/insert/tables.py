"""The figures, tables and notices of a choice."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from railcore.model.case import network_of
from railcore.model.demand import Demand
from railcore.model.errors import counted, listing
from railcore.planners.insert.line import clock
from railcore.planners.insert.market import CLASSES
from railcore.planners.insert.moves import moves_of
from railcore.planners.insert.schemes import Outcome, Scheme, Schemes
from railcore.planners.insert.search import Choice

TEXT, WHOLE, NUMBER, FLAG = pa.string(), pa.int32(), pa.float64(), pa.bool_()
NAMING = {"candidates": TEXT, "departures": TEXT, "trains": WHOLE, "cars": TEXT}
VERDICT = {"blocked_by": TEXT, "reason": TEXT}
WORTH = (
    *("attraction", "passengers", "revenue", "car_minutes", "operating_cost"),
    *("shift_minutes", "adjustment_cost", "value"),
)


def figures_of(choice: Choice, chosen: Outcome, demand: Demand) -> dict[str, Any]:
    schemes = choice.schemes
    worth, bound = _worth(schemes, chosen), choice.bounds[schemes.prices]
    value, carried = worth.pop("value"), worth.pop("passengers")
    return {
        "status": "optimal" if bound is not None and bound <= value else "feasible",
        "objective": value,
        "bound": bound,
        "before": {"objective": 0.0, "trains": schemes.line.existing},
        "extra_trains": len(chosen.scheme),
        "departures": [clock(time_s) for time_s in schemes.line.departure_s[list(chosen.scheme)]],
        "cars": schemes.market.pool.total if chosen.scheme else 0,
        "extra_passengers": carried,
        "extra_unserved": demand.passengers.sum() - carried,
        **worth,
        "candidates": len(schemes.line.departure_s),
        "schemes": choice.count if choice.count < 2**53 else None,  # more than JSON holds
        "retimings": schemes.retimings,
    }


def tables_of(choice: Choice, chosen: Outcome, demand: Demand) -> dict[str, pa.Table]:
    schemes = choice.schemes
    return {
        "extra_trains": _extra_trains(schemes, chosen),
        "schemes": _ranking(schemes, chosen),
        "candidates": _candidates(choice, chosen),
        "shifts": _shifts(schemes, chosen),
        "moves": _moves(schemes, chosen),
        "sweep": _sweep(choice),
        "extra_journeys": _journeys(schemes, chosen, demand),
    }


def notices_of(choice: Choice, chosen: Outcome, demand: Demand) -> Iterator[str]:
    schemes = choice.schemes
    line, market, settings = schemes.line, schemes.market, schemes.settings
    if settings.like_train is None and None in (settings.origin, settings.destination):
        origin, destination = (line.places[line.path.station[end]] for end in (0, -1))
        yield (
            f"The new trains run from {origin} to {destination}, the way that carries most of the extra demand. "
            "insert.origin and insert.destination choose another."
        )
    if elsewhere := demand.passengers[~market.on_the_way].sum():
        yield f"{elsewhere:,.0f} extra passengers travel off the way of the new trains, or against it."
    if passed := demand.passengers[market.on_the_way & ~market.served].sum():
        yield f"{passed:,.0f} extra passengers need a stop that the new trains lack. insert.stop_at sets them."
    if settings.total_cars is None:
        yield (
            f"The pool is taken to be the {counted(market.pool.total, 'car')} that the demand needs. "
            "insert.total_cars sets it, and insert.max_cars limits the length of a train."
        )
    money = ("seat_fare_per_km", "cost_per_car_min", "adjustment_cost_per_min")
    if assumed := [
        f"insert.{key} = {getattr(settings, key):g}" for key in money if key not in settings.model_fields_set
    ]:
        yield f"Values rest on assumed prices: {listing(assumed)}."
    if settings.sleeper_demand_share and not market.pool.sleepers:
        yield "The pool has no sleeper, so those who want one take a seat, at the seat fare."
    for row in _extra_trains(schemes, chosen).to_pylist():
        for name in CLASSES:
            if round(row[f"peak_{name}_load"], 6) > row[f"{name}_places"]:
                yield (
                    f"{row['train']} is overfull: up to {row[f'peak_{name}_load']:,.0f} passengers want its "
                    f"{row[f'{name}_places']:,} {name} places. "
                    + (
                        "Only those who fit count."
                        if settings.cap_by_places
                        else "All count, as insert.cap_by_places is off."
                    )
                )
    if refused := sum(blocked.by == "rules.dwell_steps_s" for blocked in schemes.blocked.values()):
        yield f"Passed over {counted(refused, 'better scheme')} that would bring a stop too many passengers."
    if not choice.finished:
        yield (
            "The search ended before it had ruled out every other scheme. A time limit, or a longer one, lets it go on "
            "beyond insert.max_retimings."
        )


def _table(columns: dict[str, pa.DataType], rows: list[dict[str, Any]]) -> pa.Table:
    return pa.Table.from_pylist(rows, pa.schema(columns))


def _named(schemes: Schemes, scheme: Scheme) -> dict[str, Any]:
    return {
        "candidates": "+".join(str(candidate + 1) for candidate in scheme) or "none",
        "departures": "+".join(map(clock, schemes.line.departure_s[list(scheme)])) or "none",
        "trains": len(scheme),
        "cars": "+".join(map(str, schemes.cars(len(scheme)))) or "0",
    }


def _worth(schemes: Schemes, outcome: Outcome) -> dict[str, Any]:
    sales, prices = outcome.sales, schemes.prices
    figures = (
        *(
            sales.attraction,
            sales.passengers.sum(),
            outcome.revenue,
            outcome.car_minutes,
            outcome.operating_cost(prices),
        ),
        *(outcome.retiming.shift_s / 60, outcome.adjustment_cost(prices), outcome.value(prices)),
    )
    return dict(zip(WORTH, map(float, figures))) | {"adjusted_trains": len(outcome.retiming.adjusted)}


def _ranking(schemes: Schemes, chosen: Outcome) -> pa.Table:
    """Every scheme that was worked out, the best first, and then those that have no room."""
    rows = [
        {"rank": rank, "chosen": outcome is chosen, **_named(schemes, outcome.scheme), **_worth(schemes, outcome)}
        | {"shifted": "; ".join(schemes.line.names[train] for train in outcome.retiming.adjusted)}
        for rank, outcome in enumerate(filter(lambda outcome: outcome.scheme, schemes.ranked(schemes.prices)), 1)
    ]
    rows += [
        {"chosen": False, **_named(schemes, scheme), "blocked_by": blocked.by, "reason": blocked.reason}
        for scheme, blocked in sorted(schemes.blocked.items())
        if len(scheme) > 1
    ]
    worth = dict.fromkeys(WORTH, NUMBER) | {"adjusted_trains": WHOLE, "shifted": TEXT}
    return _table({"rank": WHOLE, "chosen": FLAG, **NAMING, **worth, **VERDICT}, rows)


def _candidates(choice: Choice, chosen: Outcome) -> pa.Table:
    """Each candidate as a single train with the whole pool."""
    schemes, kept, rows = choice.schemes, set(choice.candidates), []
    for candidate, departure_s in enumerate(schemes.line.departure_s.tolist()):
        row: dict[str, Any] = {"status": "not tried"}
        if outcome := schemes.outcomes.get((candidate,)):
            status = "chosen" if candidate in chosen.scheme else "fits" if candidate in kept else "not kept"
            row = {"status": status, "held_minutes": outcome.retiming.held_s[0] / 60, **_worth(schemes, outcome)}
        elif blocked := schemes.blocked.get((candidate,)):
            row = {"status": "rejected", "blocked_by": blocked.by, "reason": blocked.reason}
        rows.append({"candidate": candidate + 1, "departure_s": departure_s, **row})
    worth = dict.fromkeys(("attraction", "shift_minutes", "held_minutes", "value"), NUMBER)
    return _table({"candidate": WHOLE, "departure_s": WHOLE, "status": TEXT, **worth, **VERDICT}, rows)


def _extra_trains(schemes: Schemes, chosen: Outcome) -> pa.Table:
    line, sales, trains, rows = schemes.line, chosen.sales, len(chosen.scheme), []
    cars, places = schemes.market.pool.cars(trains), schemes.market.pool.places(trains)
    for index, candidate in enumerate(chosen.scheme):
        time_s = chosen.retiming.times[line.existing + candidate].tolist()
        row = {"train": line.names[line.existing + candidate], "candidate": candidate + 1}
        row |= {"departure_s": time_s[0], "arrival_s": time_s[-1], "held_minutes": chosen.retiming.held_s[index] / 60}
        row |= {"cars": cars[index].sum(), "passengers": sales.passengers[index], "revenue": sales.revenue[index]}
        for kind, name in enumerate(CLASSES):
            row |= {f"{name}_cars": cars[index, kind], f"{name}_places": int(places[index, kind])}
            row[f"peak_{name}_load"] = sales.peak_load[index, kind]
        rows.append(row)
    columns = {"train": TEXT, "candidate": WHOLE, "departure_s": WHOLE, "arrival_s": WHOLE, "held_minutes": NUMBER}
    columns |= {"cars": WHOLE, "passengers": NUMBER, "revenue": NUMBER}
    for name in CLASSES:
        columns |= {f"{name}_cars": WHOLE, f"{name}_places": WHOLE, f"peak_{name}_load": NUMBER}
    return _table(columns, rows)


def _shifts(schemes: Schemes, chosen: Outcome) -> pa.Table:
    """A row for every existing train. Its shift is the sum over its arrivals and departures, as in (13)."""
    line = schemes.line
    shift_s = np.zeros((4, line.existing), np.int32)
    for train in chosen.retiming.adjusted:
        late_s = (chosen.retiming.times[train] - line.planned(train))[1:-1]
        shift_s[:, train] = np.abs(late_s).sum(), np.abs(late_s).max(), late_s[0], late_s[-1]
    columns = dict(zip(("largest_shift_s", "departure_shift_s", "arrival_shift_s"), shift_s[1:]))
    return pa.table({"train": line.start.train_ids, "shift_minutes": shift_s[0] / 60, **columns})


def _moves(schemes: Schemes, chosen: Outcome) -> pa.Table:
    ids = network_of(schemes.line.start.case).ids
    rows = [
        move._asdict() | {"station": ids[move.station].as_py(), "to_station": ids[move.to_station].as_py()}
        for move in moves_of(schemes.line, chosen.retiming.times)
    ]
    columns = dict.fromkeys(("strategy", "train", "other_train", "station", "to_station"), TEXT)
    return _table(columns | {"time_s": WHOLE, "minutes": NUMBER, "message": TEXT}, rows)


def _sweep(choice: Choice) -> pa.Table:
    rows = []
    for prices, bound in choice.bounds.items():
        best = choice.schemes.ranked(prices)[0]
        rows.append(
            prices._asdict() | _named(choice.schemes, best.scheme) | {"value": best.value(prices), "bound": bound}
        )
    return _table(
        {**dict.fromkeys(choice.schemes.prices._fields, NUMBER), **NAMING, "value": NUMBER, "bound": NUMBER}, rows
    )


def _journeys(schemes: Schemes, chosen: Outcome, demand: Demand) -> pa.Table:
    """For each pair of stations: who wants to go, who is carried, and why the rest are not."""
    market, ids = schemes.market, network_of(schemes.line.start.case).ids
    pairs = demand.origin.astype(np.int64) * len(ids) + demand.destination
    _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
    riding = np.zeros(len(pair))
    riding[market.served] = chosen.sales.riding[market.period]
    wanting, carried = np.bincount(pair, demand.passengers), np.bincount(pair, demand.passengers * riding)
    put_off = "no train near the wished time" + (", or no place" if schemes.settings.cap_by_places else "")
    reason = np.where(market.served, put_off, np.where(market.on_the_way, "no stop", "not on the way"))[first]
    return pa.table(
        {
            "origin": ids.take(demand.origin[first]),
            "destination": ids.take(demand.destination[first]),
            "passengers": wanting,
            "carried": carried,
            "reason": pa.array(reason, TEXT, mask=carried >= wanting * (1 - 1e-12)),
        }
    )
