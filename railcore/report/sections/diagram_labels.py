"""What a diagram says of a train or a conflict when it is pointed at."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.model.arrays import Flags, Ints, flags, ints, positions
from railcore.report import style
from railcore.report.subject import Subject

MOST_SENTENCES = 3000


class ConflictMarks(NamedTuple):
    """Arrays over the conflicts."""

    row: Ints  # -1 if it is no train's
    time_s: Ints
    inherited: Flags
    labels: Any  # each one once
    label: Ints  # which of `labels` describes it


def conflict_marks(subject: Subject) -> ConflictMarks:
    """The first conflicts, which are the new ones, have their own sentences. The rest share a few short ones."""
    conflicts = subject.tables["conflicts"]
    rule = pc.utf8_capitalize(pc.replace_substring(conflicts["rule"], "_", " "))
    shortfall = pc.round(conflicts["shortfall"]).cast(pa.string())
    brief = pc.binary_join_element_wise(rule, "missed by", shortfall, conflicts["unit"], " ")
    in_full = pa.array(np.arange(len(conflicts)) < MOST_SENTENCES)
    said = pc.if_else(in_full, conflicts["message"], brief).combine_chunks().dictionary_encode()
    labels = [style.literal(text).replace(", ", ",<br>", 1) for text in said.dictionary.to_pylist()]
    return ConflictMarks(
        row=conflict_rows(subject, conflicts),
        time_s=ints(conflicts["time_s"], missing=0),
        inherited=flags(conflicts["inherited"]),
        labels=np.array(labels, object),
        label=ints(said.indices),
    )


def conflict_rows(subject: Subject, conflicts: pa.Table) -> Ints:
    """[conflict] Of its train's visits to its station, the row nearest in time; -1 if it is no train's."""
    schedule = subject.schedule
    station = subject.network.index(conflicts["station"])
    visits = [ints(np.full(len(station), visit)) for visit in range(schedule.visit.max() + 1)]
    rows = np.array([schedule.rows_of(conflicts["train"], station, visit) for visit in visits])  # [visit, conflict]
    apart_s = np.abs(schedule.departure_s[rows] - ints(conflicts["time_s"], missing=0))
    nearest_visit = np.where(rows < 0, np.inf, apart_s).argmin(axis=0)
    nearest = rows[nearest_visit, np.arange(len(station))]
    return np.where(positions(conflicts["train"], schedule.train_ids) < 0, -1, nearest)


def train_labels(subject: Subject) -> Any:
    """[train] Its id, route, type, capacity and ends, and when it left before if that has changed."""
    schedule = subject.schedule
    ids = schedule.details["train"].to_pylist()
    routes = schedule.details["route"].to_pylist()
    types = schedule.details["type"].to_pylist()
    origins = subject.labels[schedule.station[schedule.origin_row]]
    destinations = subject.labels[schedule.station[schedule.final_row]]
    leaves_s = schedule.departure_s[schedule.origin_row].tolist()
    arrives_s = schedule.arrival_s[schedule.final_row].tolist()
    shifts = _earlier_departures(subject)
    labels = []
    for train, capacity in enumerate(schedule.capacity.tolist()):
        names = [style.literal(subject.route_name(each)) for each in (routes[train], types[train]) if each]
        about = list(dict.fromkeys(names))
        if np.isfinite(capacity):
            about.append(f"{capacity:,.0f} places")
        leaving = f"{origins[train]} {style.clock(leaves_s[train])}"
        arriving = f"{destinations[train]} {style.clock(arrives_s[train])}"
        heading = f"<b>{'Bus' if schedule.bus[train] else 'Train'} {style.literal(ids[train])}</b>"
        labels.append(f"{heading}<br>{' · '.join(about)}<br>{leaving} → {arriving}{shifts[train]}")
    return np.array(labels, object)


def _earlier_departures(subject: Subject) -> list[str]:
    """[train] A line on its departure in the earlier timetable; empty unless that was different."""
    schedule = subject.schedule
    if subject.earlier is None:
        return [""] * schedule.trains
    name, earlier = subject.earlier
    row = schedule.matching_rows(earlier)[schedule.origin_row]
    left_s = earlier.departure_s[row]
    moved = (row >= 0) & (left_s != schedule.departure_s[schedule.origin_row])
    return [
        f"<br>{name}: left at {style.clock(time_s)}" if differs else ""
        for differs, time_s in zip(moved.tolist(), left_s.tolist())
    ]
