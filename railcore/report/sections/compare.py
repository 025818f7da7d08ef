"""Several cases side by side: their minutes and their service, and who gains and loses by each."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Floats, floats, ints, positions
from railcore.model.comparison import renamed_stations
from railcore.model.figures import FIGURES
from railcore.report import style
from railcore.report.blocks import Block, Cell, Chart, Columns, Figure, listing_of
from railcore.report.sections.gains import Gains, among_pairs, by_hour
from railcore.report.subject import Subject

MOST_BARS = 24
MOST_PAIRS = 20
PARTS = ("in_vehicle_minutes", "deviation_minutes", "waiting_minutes", "transfer_minutes", "delay_minutes")
# A station's figure: how it follows from those towards each neighbour, its heading, and how it is written.
SERVICE: dict[str, tuple[str, str, Cell]] = {
    "trains": ("sum", "Departures", "{:,.0f}".format),
    "first_departure_s": ("min", "First", style.clock),
    "last_departure_s": ("max", "Last", style.clock),
    "longest_gap_s": ("max", "Longest gap, min", lambda gap_s: f"{gap_s / 60:,.0f}"),
}


def sections(subject: Subject) -> dict[str, Iterable[Block]]:
    cases = [case["name"] for case in subject.summary["cases"]]
    names = _station_names(subject)
    of_each = {
        f"Gains and losses: {case}": _of_case(subject, case, place, names) for place, case in enumerate(cases[1:], 2)
    }
    return {
        "Passenger time": _passenger_time(subject),
        **of_each,
        "Service": _service(subject, cases, names),
        "Stations": _stations(subject),
        "Conflicts": _conflicts(subject),
    }


def _station_names(subject: Subject) -> dict[str, str]:
    """By the comparison's ids: the base's stations, and those that it lacks."""
    unmatched = subject.tables["unmatched_stations"]
    others = dict(zip(unmatched["station"].to_pylist(), unmatched["name"].to_pylist()))
    return others | dict(zip(subject.network.ids.to_pylist(), subject.names))


def _rows_of(subject: Subject, table: str, case: str) -> pa.Table:
    return subject.tables[table].filter(pc.field("case") == case)


def _passenger_time(subject: Subject) -> Iterator[Block]:
    cases = [case for case in subject.summary["cases"] if case["passenger_minutes"]]
    if cases:
        caption = "The mean for a passenger who is carried. Cases that carry different trips differ for that too."
        yield Chart("case_minutes", "Minutes a passenger", caption, partial(_minutes_each, cases), wide=True)


def _minutes_each(cases: list[dict]) -> Figure:
    carried = np.array([case["passengers"] - case["unserved"] for case in cases])
    traces = []
    for part, colour in zip((part for part in PARTS if cases[0].get(part) is not None), cycle(style.CATEGORIES)):
        name = FIGURES[part][0].strip().capitalize() if part in FIGURES else "Delay"
        each = floats([case[part] for case in cases]) / carried
        hover = f"{name}: <b>%{{x:.2f}} minutes</b>"
        traces.append(style.bars(name, each, np.arange(len(cases)), colour, hover, orientation="h"))
    rows = style.rows_axis([case["name"] for case in cases])
    return style.figure(traces, style.axis("Minutes"), rows, max(240, 120 + 44 * len(cases)), barmode="stack")


def _of_case(subject: Subject, case: str, place: int, names: dict[str, str]) -> Iterator[Block]:
    """A chart's name ends in the case's place, the base being the first."""
    if "by_pair" in subject.tables:
        for block in (
            *_gains(subject, case, names),
            *_trips_apart(subject, case, names),
            *_riders(subject, case, names),
        ):
            yield block._replace(name=f"{block.name}_{place}") if isinstance(block, Chart) else block


def _gains(subject: Subject, case: str, names: dict[str, str]) -> Iterator[Block]:
    pairs = _rows_of(subject, "by_pair", case).filter(pc.field("passengers") > 0)
    if not floats(pairs["saved_minutes"]).round(6).any():
        return
    stations = _rows_of(subject, "by_station", case)
    caption = "Minutes saved on the trips that both cases carry, by where they start. Crowding is not counted."
    if len(stations) > MOST_BARS:
        caption += f" These are the {MOST_BARS} largest changes."
    yield Chart("gains_by_station", "By station", caption, partial(_by_station, stations, names))
    hours = _rows_of(subject, "by_hour", case)
    draw = partial(by_hour, ints(hours["hour"]), floats(hours["saved_minutes"]), height=_height(len(stations)))
    yield Chart("gains_by_hour", "By hour", "The same minutes, by when passengers wish to leave.", draw)
    groups = Gains(
        origin=subject.network.index(pairs["origin"]),
        destination=subject.network.index(pairs["destination"]),
        passengers=floats(pairs["passengers"]),
        saved=floats(pairs["saved_minutes"]),
    )
    yield from among_pairs(subject, groups, timed=False)


def _height(stations: int) -> int:
    return max(320, 70 + 17 * min(stations, MOST_BARS))


def _by_station(stations: pa.Table, names: dict[str, str]) -> Figure:
    saved = floats(stations["saved_minutes"])
    shown = np.argsort(-np.abs(saved), kind="stable")[:MOST_BARS]
    shown = shown[np.argsort(-saved[shown], kind="stable")]
    colours = np.where(saved[shown] > 0, style.BLUE, style.ORANGE).tolist()
    hover = "<b>%{x:+,.0f} minutes</b> for %{customdata:,.0f} passengers"
    passengers = floats(stations["passengers"])[shown]
    bars = style.bars("", saved[shown], np.arange(len(shown)), colours, hover, orientation="h", customdata=passengers)
    rows = style.rows_axis([names[station] for station in stations["station"].take(shown).to_pylist()])
    return style.figure([bars], style.axis("Passenger-minutes saved"), rows, _height(len(stations)))


def _largest_first(table: pa.Table, size: Floats) -> pa.Table:
    """Without the rows whose size would show as nought."""
    return table.take(np.argsort(-size, kind="stable")[: np.count_nonzero(size >= 0.05)])


def _trips_apart(subject: Subject, case: str, names: dict[str, str]) -> Iterator[Block]:
    pairs = _rows_of(subject, "by_pair", case)
    apart = _largest_first(pairs, floats(pairs["base_only_passengers"]) + floats(pairs["case_only_passengers"]))
    columns: Columns = {
        "origin": ("From", names.__getitem__),
        "destination": ("To", names.__getitem__),
        "case_only_passengers": ("Only in this case", ",.1f"),
        "case_only_minutes": ("Their minutes", ",.0f"),
        "base_only_passengers": ("Only in the base", ",.1f"),
        "base_only_minutes": ("Their minutes", ",.0f"),
    }
    yield from listing_of("Trips that only one case carries", apart, columns, file="by_pair", most=MOST_PAIRS)


def _riders(subject: Subject, case: str, names: dict[str, str]) -> Iterator[Block]:
    if "ridership" not in subject.tables:
        return
    pairs = _rows_of(subject, "ridership", case)
    columns: Columns = {
        "origin": ("From", names.__getitem__),
        "destination": ("To", names.__getitem__),
        "base_journey_minutes": ("Perceived minutes, base", ",.1f"),
        "journey_minutes": ("In this case", ",.1f"),
        "base_trips": ("Trips", ",.1f"),
        "trips_change": ("Won or lost", "+,.1f"),
        "benefit_minutes": ("Benefit, minutes", "+z,.0f"),
    }
    changed = _largest_first(pairs, np.abs(floats(pairs["trips_change"])))
    yield from listing_of("Trips won and lost", changed, columns, file="ridership", most=MOST_PAIRS)


def _service(subject: Subject, cases: list[str], names: dict[str, str]) -> Iterator[Block]:
    """Each cell has the base's figure, and then the other cases' if any differs."""
    service = subject.tables["service"]
    station_ids = service["station"].unique()
    totals = [(name, how) for name, (how, _, _) in SERVICE.items()]
    totalled = service.group_by(["case", "station"], use_threads=False).aggregate(totals)
    where = positions(totalled["case"], pa.array(cases)), positions(totalled["station"], station_ids)
    table = {"station": station_ids}
    columns: dict[str, tuple[str, Cell]] = {"station": ("Station", names.__getitem__)}
    changed = np.zeros(len(station_ids))
    for name, (how, heading, written) in SERVICE.items():
        values = np.full((len(cases), len(station_ids)), 0.0 if name == "trains" else np.nan)
        values[where] = floats(totalled[f"{name}_{how}"], np.nan)
        changed += np.ptp(np.nan_to_num(values), axis=0) * (1 if name == "trains" else 1e-6)  # departures come first
        table[name] = pa.array([_in_turn(of_station, written) for of_station in values.T], pa.string())
        columns[name] = (heading, str)
    ordered = pa.table(table).take(np.argsort(-changed, kind="stable"))
    for listing in listing_of("Service at stations, the most changed first", ordered, columns, file="service"):
        how_to_read = f"Both directions together. Where the cases differ, in their order: {' → '.join(cases)}."
        yield listing._replace(note=f"{how_to_read} {listing.note}".strip())


def _in_turn(values: Floats, written: Cell) -> str:
    cells = ["none" if np.isnan(value) else written(value) for value in values]
    return cells[0] if len(set(cells)) == 1 else " → ".join(cells)


def _stations(subject: Subject) -> Iterator[Block]:
    unmatched = subject.tables["unmatched_stations"].sort_by([("passengers", "descending")])
    columns: Columns = {
        "name": ("Station", str),
        "station": ("Id", str),
        "case": ("In", str),
        "missing_from": ("Not in", str),
        "passengers": ("Trips that start or end there", ",.0f"),
    }
    yield from listing_of("Stations with no match", unmatched, columns, file="unmatched_stations")
    columns = {
        "name": ("Station", str),
        "case": ("In", str),
        "case_name": ("Is", str),
        "case_station": ("With the id", str),
        "matched_by": ("Matched by", str),
        "distance_km": ("Apart, km", ".2f"),
    }
    farthest_first = renamed_stations(subject.tables["station_matches"]).sort_by([("distance_km", "descending")])
    yield from listing_of("Stations under another id or name", farthest_first, columns, file="station_matches")


def _conflicts(subject: Subject) -> Iterator[Block]:
    columns: Columns = {"case": ("Case", str), "message": ("Conflict", str)}
    yield from listing_of("New conflicts", subject.tables["conflicts"], columns, file="conflicts")
