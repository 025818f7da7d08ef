"""Add copies of a train, and remove trains."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

from railcore.model.case import Case
from railcore.model.clock import LAST_TIME_S
from railcore.model.errors import counted, listing
from railcore.model.provenance import is_inferred
from railcore.model.tables import TABLES
from railcore.model.tables.inferred import OTHER_TRAIN
from railcore.operations.scenario.edit import (
    Edited,
    EditError,
    Row,
    appended,
    clock,
    name_of,
    need_timetable,
    rows_with,
    unused,
    with_tables,
    without,
)
from railcore.operations.scenario.linked import links_of
from railcore.operations.scenario.runs import Run, Runs, departure_from, runs_of, shifted, timetables, with_runs

PUBLISHED_ROUTE = [column.field for column in TABLES["published_routes"].columns]
FEWEST_IN_PATTERN = 3
SHORTEST_PATTERN_INTERVAL_S = 600  # nobody learns the times of trains that come more often


def add_trains(case: Case, like: str, departures_s: Sequence[int], station: str | None = None) -> Edited:
    """Copies of a train that leave `station`, or else its origin, at these times."""
    (model,) = rows_with(case.trains, "train", [like])
    if station is not None:
        need_timetable(case, "station")
    station = station or model["origin"]
    lead_s, taken = 0, []
    if case.timetable:
        run = planned_runs(case, [like])[like]
        if (leaves_s := departure_from(run, station)) is None:
            raise EditError(f"train {like} does not leave {name_of(case, station)}.", "station")
        lead_s = leaves_s - run[0].departure_s
        taken = [time_s for time_s in departures_s if time_s == leaves_s]
    times_s = [time_s for time_s in departures_s if time_s not in taken]
    if not times_s:
        raise EditError(f"train {like} itself leaves at {clock(taken[0])}. Give another time.")
    edited, ids = with_copies(case, [(like, time_s - lead_s) for time_s in times_s])
    when = f"at {clock(times_s[0])}" if len(times_s) == 1 else f"from {clock(times_s[0])} to {clock(times_s[-1])}"
    account = f"Added {counted(len(ids), 'train')} like {like}, leaving {name_of(case, station)} {when}: "
    account += f"{listing(ids, 3)}."
    if taken:
        account += f" {like} itself leaves at {clock(taken[0])}."
    if any(like in (link["train"], link["next_train"]) for link in links_of(case)):
        account += f" They run alone, without the trains that {like} is linked to."
    return Edited(edited, account)


def planned_runs(case: Case, trains: Collection[str]) -> Runs:
    """As the timetable has them, but without any delay of the day."""
    on_time = runs_of(case.published, trains) if case.published and case.parameters.repair.now is not None else {}
    return runs_of(case.timetable, trains) | on_time


def with_copies(case: Case, copies: Sequence[tuple[str, int]]) -> tuple[Case, list[str]]:
    """Each copy is a train and a departure from its origin. Returns the ids that they get too."""
    tables = (case.trains, case.published, case.original, case.published_routes)
    taken = {train for table in tables if table for train in table["train"].unique().to_pylist()}
    models = {row["train"]: row for row in rows_with(case.trains, "train", {like for like, _ in copies})}
    rows: list[Row] = []
    for like, leaves_s in copies:
        train = unused(f"{like}-{clock(leaves_s).replace(':', '')}", taken)
        taken.add(train)
        window_s = None if case.timetable else leaves_s
        times = {"train": train, "earliest_s": window_s, "latest_s": window_s, "fixed": False, "pattern": None}
        rows.append(models[like] | times)
    if _keep_a_clock_face(case, copies):
        rows = [row | {"pattern": rows[0]["train"]} for row in rows]
    ids = [row["train"] for row in rows]
    changed: dict[str, Any] = {"trains": appended(case.trains, rows)}
    if case.timetable:
        runs = planned_runs(case, models)
        new = {train: leaving_at(runs[like], leaves_s) for train, (like, leaves_s) in zip(ids, copies)}
        changed |= {name: with_runs(table, new) for name, table in timetables(case).items()}
    if case.published_routes is not None:
        changed["published_routes"] = appended(case.published_routes, rows)
    for name, own in (("calls", {}), ("trips", {"short_name": None})):
        details = rows_with(getattr(case, name), "train", models)
        copied = [
            row | own | {"train": train}
            for train, (like, _) in zip(ids, copies)
            for row in details
            if row["train"] == like
        ]
        if copied:
            changed[name] = appended(getattr(case, name), copied)
    return case.replace(**changed), ids


def leaving_at(run: Run, leaves_s: int) -> Run:
    run = shifted(run, leaves_s - run[0].departure_s)
    if run[0].arrival_s < 0 or run[-1].departure_s > LAST_TIME_S:
        raise EditError("a train would run outside the service day. Write times after midnight as 24:00 and later.")
    return run


def _keep_a_clock_face(case: Case, copies: Sequence[tuple[str, int]]) -> bool:
    """Whether the import of a feed would have taken them for a pattern."""
    intervals_s = {later_s - time_s for (_, time_s), (_, later_s) in pairwise(copies)}
    is_regular = len({like for like, _ in copies}) == len(intervals_s) == 1 and len(copies) >= FEWEST_IN_PATTERN
    return is_regular and min(intervals_s) >= SHORTEST_PATTERN_INTERVAL_S and is_inferred(case, "trains.pattern")


def remove_trains(case: Case, trains: Sequence[str]) -> Edited:
    edited, ties = without_trains(case, trains)
    return Edited(edited, f"Removed {counted(len(trains), 'train')}: {listing(trains)}.{ties}")


def without_trains(case: Case, trains: Collection[str]) -> Edited:
    """Its account is empty, or tells of the links and separations that went with them."""
    if len(trains) == len(case.trains):
        raise EditError("that would leave no train at all.")
    case, account = untied(case, trains)
    own_rows = ("trains", "calls", "trips", "steady_flows", *timetables(case))
    changed = {name: without(table, trains, "train") for name in own_rows if (table := getattr(case, name))}
    if case.transfer_rules:
        changed["transfer_rules"] = without(case.transfer_rules, trains, "from_train", "to_train")
    if case.published:  # `original` still has them, and needs their routes and stock
        known = [] if case.published_routes is None else case.published_routes["train"].to_pylist()
        rows = rows_with(case.trains.select(PUBLISHED_ROUTE), "train", set(trains) - set(known))
        changed |= {"published_routes": appended(case.published_routes, rows)} if rows else {}
    return Edited(with_tables(case, changed), account)


def untied(case: Case, trains: Collection[str]) -> Edited:
    """Without the links and separations that name these trains."""
    ties = {name: table for name in OTHER_TRAIN if (table := getattr(case, name))}
    left = {name: without(table, trains, "train", OTHER_TRAIN[name]) for name, table in ties.items()}
    return with_ties_left(case, left)


def with_ties_left(case: Case, left: dict[str, Any]) -> Edited:
    """`left` has what remains of `links` and `separations`."""
    lost = {name: count for name, table in left.items() if (count := len(getattr(case, name)) - len(table))}
    words = listing([counted(count, name.removesuffix("s")) for name, count in lost.items()])
    return Edited(with_tables(case, left), f" That ends {words}." if lost else "")
