"""Scale, add and move passengers."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Floats, flags, floats, ints
from railcore.model.case import Case
from railcore.model.demand import spread_demand
from railcore.operations.scenario.edit import Edited, EditError, Hours, appended, is_among, name_of, rows_with

ENDS = ("origin", "destination")


def journeys(
    demand: pa.Table, stations: Collection[str] = (), origins: Collection[str] = (), destinations: Collection[str] = ()
) -> Flags:
    """[row] It has either end at one of the `stations`, and its ends among the others. An empty list allows any."""
    chosen = np.ones(len(demand), bool)
    if stations:
        chosen = flags(is_among(demand["origin"], stations)) | flags(is_among(demand["destination"], stations))
    for end, allowed in zip(ENDS, (origins, destinations)):
        if allowed:
            chosen = chosen & flags(is_among(demand[end], allowed))
    return chosen


def need_demand(case: Case, key: str | None = None) -> pa.Table:
    if not case.demand:
        raise EditError("the case has no demand, which this needs. Give --demand FILE, or --trips N.", key)
    return case.demand


def scale_demand(case: Case, chosen: Flags, hours: Hours, percent: float) -> Edited:
    """The chosen rows' passengers in these hours become `percent` of what they were."""
    demand = case.demand
    if not hours.is_all_day:
        demand, chosen = _cut_at(case, chosen, hours)
    passengers = floats(demand["passengers"])
    before = passengers[chosen].sum()
    if not before:
        raise EditError(f"no passengers travel there {hours}.")
    scaled = _with(demand, passengers=np.where(chosen, passengers * percent / 100, passengers))
    account = f"Scaled {before:,.0f} passengers to {percent:g} % {hours}, which is {before * percent / 100:,.0f}."
    return Edited(case.replace(demand=scaled), account)


def _cut_at(case: Case, chosen: Flags, hours: Hours) -> tuple[pa.Table, Flags]:
    """The demand with the chosen rows cut where the hours begin and end, and which rows are within them."""
    spread, _ = spread_demand(case)
    ours = chosen[spread.row]
    rows = case.demand.take(spread.row[ours])
    start_s, end_s, passengers = spread.start_s[ours], spread.end_s[ours], spread.passengers[ours]
    parts = [case.demand.filter(~chosen)]
    limits_s = (-1, *hours.limits_s, np.iinfo(np.int32).max)
    for from_s, to_s in pairwise(limits_s):
        first_s, last_s = np.maximum(start_s, from_s), np.minimum(end_s, to_s)
        at_an_instant = (from_s <= start_s) & (start_s < to_s)
        share = np.where(end_s > start_s, (last_s - first_s) / np.maximum(end_s - start_s, 1), at_an_instant)
        part = _with(rows, start_s=ints(first_s), end_s=ints(last_s), passengers=passengers * share)
        parts.append(part.filter(share > 0))
    return pa.concat_tables(parts), np.repeat([False, False, True, False], [len(part) for part in parts])


def add_journeys(case: Case, pairs: Sequence[tuple[str, str]], hours: Hours, passengers: float) -> Edited:
    """So many passengers in all, shared equally between the pairs."""
    rows = [{**dict(zip(ENDS, pair)), **hours._asdict(), "passengers": passengers / len(pairs)} for pair in pairs]
    origin, destination = (name_of(case, station) for station in pairs[0])
    where = f"from {origin} to {destination}" if len(pairs) == 1 else f"on {len(pairs):,} pairs of stations"
    account = f"Added {passengers:,.0f} passengers {where}, {hours}."
    return Edited(case.replace(demand=appended(case.demand, rows)), account)


def add_like_present(case: Case, chosen: Flags, hours: Hours, passengers: float) -> Edited:
    """So many more passengers, who travel as those of the chosen rows do in these hours."""
    demand, within = (case.demand, chosen) if hours.is_all_day else _cut_at(case, chosen, hours)
    present = floats(demand["passengers"])[within].sum()
    if not present:
        raise EditError(f"no passengers travel there {hours}, to model the new ones on. Give origin and destination.")
    edited, _ = scale_demand(case, chosen, hours, 100 * (1 + passengers / present))
    return Edited(edited, f"Added {passengers:,.0f} passengers {hours}, who travel as the {present:,.0f} there do.")


def give_demand(
    case: Case,
    station: str,
    like: str,
    *,
    percent: float,
    passengers: float | None,
    taken_percent: float,
    neighbours: Collection[str],
) -> Edited:
    """A new station gets `percent` of the journeys to and from another, or else so many `passengers` in all.

    `taken_percent` of them used the `neighbours` before, which lose as many.
    """
    demand = need_demand(case, "demand_like")
    new = _moved(demand.filter(journeys(demand, [like]) & ~journeys(demand, [station])), like, station)
    present = _total(new)
    if not present:
        raise EditError(f"nobody travels to or from {name_of(case, like)}.", "demand_like")
    factor = percent / 100 if passengers is None else passengers / present
    new = _with(new, passengers=floats(new["passengers"]) * factor)
    taken = _total(new) * taken_percent / 100
    account = f"It gets {_total(new):,.0f} passengers, assumed to travel as those of {name_of(case, like)} do"
    if taken:
        losing = journeys(demand, neighbours) & ~journeys(demand, [station])
        theirs = _total(demand.filter(losing))
        if taken > theirs:
            cause = f"that is {taken:,.0f} passengers, and the two neighbours have only {theirs:,.0f}."
            raise EditError(cause, "from_neighbours_percent")
        demand = _with(demand, passengers=floats(demand["passengers"]) * np.where(losing, 1 - taken / theirs, 1))
        account += f", of whom {taken:,.0f} come from its neighbours"
    return Edited(case.replace(demand=pa.concat_tables([demand, new])), f"{account}.")


def move_demand(case: Case, station: str, others: Sequence[str], percent: float) -> Edited:
    """`percent` of a station's passengers use the others, in equal shares. The rest no longer travel by train."""
    for other in rows_with(case.stations, "station", others):
        if not other["public"]:
            raise EditError(f"{name_of(case, other['station'])} is not open to passengers.", "demand_to")
    if not case.extra_demand:
        need_demand(case, "demand_to")
    tables = {}
    for name in ("demand", "extra_demand"):
        if demand := getattr(case, name):
            ours = journeys(demand, [station])
            share = _with(demand, passengers=floats(demand["passengers"]) * percent / 100 / len(others)).filter(ours)
            tables[name] = pa.concat_tables([demand.filter(~ours), *(_moved(share, station, to) for to in others)])
    had = passengers_at(case, station)
    lost = sum(_total(getattr(case, name)) - _total(table) for name, table in tables.items())
    names = " or ".join(name_of(case, other) for other in others)
    account = f"Of its {had:,.0f} passengers, {had - lost:,.0f} use {names} and {lost:,.0f} no longer take a train."
    return Edited(case.replace(**tables), account)


def passengers_at(case: Case, station: str) -> float:
    demands = (demand for demand in (case.demand, case.extra_demand) if demand)
    return sum(_total(demand.filter(journeys(demand, [station]))) for demand in demands)


def _moved(rows: pa.Table, station: str, to: str) -> pa.Table:
    """With another station in this one's place. A journey that then ends where it begins is left out."""
    rows = _with(rows, **{end: pc.if_else(pc.equal(rows[end], station), to, rows[end]) for end in ENDS})
    return rows.filter(pc.not_equal(rows["origin"], rows["destination"]))


def _total(demand: pa.Table) -> float:
    return float(floats(demand["passengers"]).sum())


def _with(table: pa.Table, **columns: Floats | pa.Array) -> pa.Table:
    for name, values in columns.items():
        cells = pa.array(values) if isinstance(values, np.ndarray) else values
        table = table.set_column(table.column_names.index(name), name, cells)
    return table
