"""What the rows and tables of a case must agree on, once each column is sound."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Ints, flags, floats, ints, occurrence, pair_keys, positions, run_positions
from railcore.model.clock import format_clock
from railcore.model.errors import TableProblem, suggestion
from railcore.model.network import Network
from railcore.model.tables import TABLES
from railcore.model.tables.buses import is_bus
from railcore.model.tables.conform import faults
from railcore.model.tables.operating_relations import operating_faults

Tables = Mapping[str, pa.Table]
MOST_UNKNOWN_IDS = 3
TIMETABLES = ("timetable", "published", "original", "replaced_timetable")
HOURS = 24  # spans of a day that has no profile


def missing_tables(tables: Tables, changed: set[str]) -> Iterator[TableProblem]:
    """Those that every case needs."""
    for name in ("stations", "sections"):
        if name not in tables:
            yield TableProblem(name, None, "the table is missing.")


def unknown_ids(tables: Tables, changed: set[str]) -> Iterator[TableProblem]:
    """Ids that name no row of the table that they refer to."""
    for name, table in tables.items():
        if _repeats_timetable(name, tables):
            continue
        for column in TABLES[name].columns:
            if column.refers_to is None or changed.isdisjoint({name, column.refers_to}):
                continue
            ids = table[column.field]
            if ids.null_count == len(ids):
                continue
            if column.refers_to not in tables:
                yield TableProblem(
                    name, None, f"it needs the table {column.refers_to!r}, which the case does not have."
                )
                break
            known = tables[column.refers_to].column(0)
            used = pc.unique(ids).drop_null()
            unknown = used.filter(pc.invert(pc.is_in(used, value_set=known)))
            for unknown_id in unknown[:MOST_UNKNOWN_IDS].to_pylist():
                rows = np.flatnonzero(flags(pc.equal(ids, unknown_id), missing=False))
                hint = suggestion(unknown_id, known.to_pylist())
                cause = f"{column.name} {unknown_id!r} is not in {column.refers_to}.{hint}"
                yield TableProblem(name, int(rows[0]), cause, rows=len(rows))


def contradictions(tables: Tables, changed: set[str]) -> Iterator[TableProblem]:
    """Rows that cannot be true together. Every id is known by now."""
    if len(tables["stations"]) == 0:
        yield TableProblem("stations", None, "it has no rows.")
        return
    network = Network(tables["stations"], tables["sections"], tables.get("roads"))
    for name in sorted(changed & {"sections", "roads"} & set(tables), reverse=True):
        yield from _sections(name, tables[name], network)
    if "run_times" in tables and changed & {"run_times", "sections"}:
        yield from _run_times(tables["run_times"], network)
    yield from operating_faults(tables, changed, network)
    if "transfer_rules" in tables and changed & {"transfer_rules", "platforms"}:
        yield from _transfer_rules(tables["transfer_rules"], tables.get("platforms"))
    for name in sorted(changed & {"demand", "extra_demand", "passenger_counts", "profile"} & set(tables)):
        yield from _spans(name, tables[name])
    for name in sorted({"demand", "extra_demand"} & set(tables)):
        spans = len(tables["profile"]) if "profile" in tables else HOURS
        cells = tables[name]["start_s"].null_count * spans
        most = TABLES[name].most_rows
        if cells > most:
            yield TableProblem(name, None, f"spread over the day it has {cells:,} rows; the limit is {most:,}.")
    if "trains" in tables and changed & {"trains", "sections", "timetable"}:
        yield from _trains(tables["trains"], network, timed="timetable" in tables)
        if tables.keys().isdisjoint(TIMETABLES):
            yield from faults("trains", tables["trains"]["bus"], lambda _: "a bus needs its times, in a timetable.")
    has_buses = "roads" in tables or ("trains" in tables and pc.any(tables["trains"]["bus"]).as_py())
    ways = {"sections", "roads", "trains", "published_routes"} if has_buses else {"sections", "roads"}
    for name in TIMETABLES:
        if name not in tables:
            continue
        check_order = changed & {name, *ways} and not _repeats_timetable(name, tables)
        check_trains = name == "timetable" and changed & {name, "trains"}
        if not (check_order or check_trains):
            continue
        train = run_positions(tables[name]["train"])
        if check_order:
            yield from _running_order(name, tables[name], train, is_bus(tables[name]["train"], tables), network)
        if check_trains:
            yield from _same_trains(tables[name], train, tables.get("trains"))


def _transfer_rules(rules: pa.Table, platforms: pa.Table | None) -> Iterator[TableProblem]:
    has_time = flags(pc.and_(pc.equal(rules["kind"], "forbidden"), rules["least_s"].is_valid()))
    yield from faults("transfer_rules", has_time, lambda row: "a forbidden change has no least_s. Leave it empty.")
    if platforms is not None:
        yield from _misplaced_platforms(rules, "from", platforms)
        yield from _misplaced_platforms(rules, "to", platforms)


def _misplaced_platforms(rules: pa.Table, side: str, platforms: pa.Table) -> Iterator[TableProblem]:
    platform = rules[f"{side}_platform"]
    station = platforms["station"].take(pc.index_in(platform, platforms["platform"].combine_chunks()))
    yield from faults(
        "transfer_rules",
        flags(pc.not_equal(station, rules[side]), missing=False),
        lambda row: f"{side}_platform {platform[row]} is at {station[row]}, not at {rules[side][row]}.",
    )


def _repeats_timetable(name: str, tables: Tables) -> bool:
    """A published timetable that is the timetable too needs no checks of its own."""
    return name == "published" and "timetable" in tables and tables[name].equals(tables["timetable"])


def fill_times(timetable: pa.Table) -> pa.Table:
    """An empty arrival is the departure, and the other way round."""
    arrival = timetable["arrival_s"]
    departure = timetable["departure_s"]
    if arrival.null_count == departure.null_count == 0:
        return timetable
    timetable = timetable.set_column(2, "arrival_s", pc.coalesce(arrival, departure))
    return timetable.set_column(3, "departure_s", pc.coalesce(departure, arrival))


def grouped_by_train(timetable: pa.Table) -> pa.Table:
    """Each train's rows together, trains in the order in which they first appear."""
    train = run_positions(timetable["train"])
    return timetable if np.all(train[1:] >= train[:-1]) else timetable.take(np.argsort(train, kind="stable"))


def _previous_rows(train: Ints) -> np.ndarray:
    """[row] The one before it on its train; -1 at the origin."""
    order = np.argsort(train, kind="stable")
    previous = np.full(len(train), -1)
    previous[order[1:]] = np.where(train[order[1:]] == train[order[:-1]], order[:-1], -1)
    return previous


def _sections(name: str, sections: pa.Table, network: Network) -> Iterator[TableProblem]:
    start, end = network.index(sections["from"]), network.index(sections["to"])
    yield from faults(name, start == end, lambda row: f"it joins {sections['from'][row]} to itself.")
    pair = pair_keys(np.minimum(start, end), np.maximum(start, end))
    yield from faults(
        name,
        occurrence(pair) > 0,
        lambda row: f"{sections['from'][row]} to {sections['to'][row]} is given twice. One row serves both directions.",
    )


def _run_times(run_times: pa.Table, network: Network) -> Iterator[TableProblem]:
    track = network.track(network.index(run_times["from"]), network.index(run_times["to"]))
    yield from faults(
        "run_times", track < 0, lambda row: f"no section joins {run_times['from'][row]} and {run_times['to'][row]}."
    )


def _spans(name: str, table: pa.Table) -> Iterator[TableProblem]:
    start, end = ints(table["start_s"], missing=-1), ints(table["end_s"], missing=-1)
    yield from faults(name, (start < 0) != (end < 0), lambda _: "give both start and end, or neither.")
    yield from faults(
        name,
        (end >= 0) & (end < start),
        lambda row: (
            f"time runs backwards: end {format_clock(end[row])} is before start {format_clock(start[row])}. "
            "Write times after midnight as 24:00 and later."
        ),
    )
    if name == "profile" and not floats(table["share"]).any():
        yield TableProblem(name, None, "its shares sum to 0.")


def _trains(trains: pa.Table, network: Network, timed: bool) -> Iterator[TableProblem]:
    origin, destination = network.index(trains["origin"]), network.index(trains["destination"])

    def about(cause: str, row: int) -> str:
        return f"train {trains['train'][row]} " + cause.format(trains["origin"][row], trains["destination"][row])

    late = pc.less(trains["latest_s"], trains["earliest_s"])
    yield from faults("trains", late, lambda row: about("has `latest` before `earliest`.", row))
    if not timed:
        by_rail = ~flags(trains["bus"])
        apart = by_rail & (network.component[origin] != network.component[destination])
        yield from faults("trains", apart, lambda row: about("has no route: no sections lead from {} to {}.", row))
        ring = "starts and ends at {}. Give its way in a timetable."
        yield from faults("trains", by_rail & (origin == destination), lambda row: about(ring, row))


def _running_order(
    name: str, timetable: pa.Table, train: Ints, on_bus: Flags, network: Network
) -> Iterator[TableProblem]:
    def about(row: int, cause: str) -> str:
        return f"train {timetable['train'][row]} at {timetable['station'][row]}: {cause}"

    if timetable["arrival_s"].null_count:
        yield from faults(name, timetable["arrival_s"].is_null(), lambda row: about(row, "it has no time."))
        return
    arrival, departure = ints(timetable["arrival_s"]), ints(timetable["departure_s"])
    station = network.index(timetable["station"])
    previous = _previous_rows(train)
    first = previous < 0
    last = np.ones(len(previous), bool)
    last[previous[~first]] = False

    def backwards(row: int, later: str, later_s: int, earlier: str, earlier_s: int) -> str:
        times = f"it {later} at {format_clock(later_s)}, before it {earlier} at {format_clock(earlier_s)}"
        return about(row, f"time runs backwards: {times}. Write times after midnight as 24:00 and later.")

    def came_from(row: int) -> str:
        return timetable["station"][previous[row]].as_py()

    yield from faults(name, first & last, lambda row: about(row, "a train needs two rows or more."))
    yield from faults(
        name, departure < arrival, lambda row: backwards(row, "leaves", departure[row], "arrives", arrival[row])
    )
    yield from faults(
        name,
        ~first & (arrival < departure[previous]),
        lambda row: backwards(row, "arrives", arrival[row], f"leaves {came_from(row)}", departure[previous[row]]),
    )
    has_no_way = ~first & (network.track(station[previous], station, on_bus) < 0)
    yield from faults(
        name,
        has_no_way & on_bus,
        lambda row: about(row, f"it is a bus, and no road leads here from {came_from(row)}. Add a row to roads."),
    )
    yield from faults(
        name,
        has_no_way & ~on_bus,
        lambda row: about(row, f"no section leads here from {came_from(row)}. List passed stations too, with stops 0."),
    )
    passing = (first | last) & ~flags(timetable["stops"])
    yield from faults(name, passing, lambda row: about(row, "a train must stop at both ends of its route."))


def _same_trains(timetable: pa.Table, train: Ints, trains: pa.Table | None) -> Iterator[TableProblem]:
    if trains is None:
        yield TableProblem("timetable", None, "it needs the table 'trains', which the case does not have.")
        return
    # Trains are numbered as they first appear, so the running maximum rises at the first row of each.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(train), prepend=-1))
    train = positions(timetable["train"].take(first_rows), trains["train"])[train]
    yield from faults("timetable", train < 0, lambda row: f"train {timetable['train'][row]} is not in trains.")
    absent = np.bincount(train[train >= 0], minlength=len(trains)) == 0
    yield from faults("trains", absent, lambda row: f"train {trains['train'][row]} has no rows in the timetable.")
    if absent.any() or (train < 0).any():
        return
    first = np.full(len(trains), len(train))
    last = np.zeros(len(trains), np.int64)
    np.minimum.at(first, train, np.arange(len(train)))
    np.maximum.at(last, train, np.arange(len(train)))
    starts, ends = timetable["station"].take(first), timetable["station"].take(last)
    yield from faults(
        "trains",
        pc.or_(pc.not_equal(starts, trains["origin"]), pc.not_equal(ends, trains["destination"])),
        lambda row: (
            f"train {trains['train'][row]} runs from {trains['origin'][row]} to {trains['destination'][row]} here, "
            f"but from {starts[row]} to {ends[row]} in the timetable."
        ),
    )
