"""The rows of `trips.txt` and `frequencies.txt` for each version of a trip."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.publish.descriptions import Cells, Descriptions
from railcore.io.publish.feed_trains import FeedTrains
from railcore.io.publish.planned_calls import NEW
from railcore.io.publish.services import Ids
from railcore.io.publish.text_file import AT_END, text_table
from railcore.io.publish.versions import SUFFIX, UNCHANGED, Versions
from railcore.model.arrays import positions
from railcore.model.clock import format_clock
from railcore.model.errors import counted, listing
from railcore.model.tables.declare import Column, Table

SHAPES = Table("shapes.txt", "", (Column("shape_id", "text", "", optional=True),))


def edit_trips(feed: FeedTrains, versions: Versions, descriptions: Descriptions, notices: list[str]) -> None:
    sheet = feed.feed.file(reference.TRIPS).sheet
    edits = feed.feed.edits[reference.TRIPS.name]
    block_ids = pc.unique(feed.trips["block_id"]).drop_null().to_pylist()
    ids = Ids(block_ids)
    block_ids += [ids.new(f"{SUFFIX}-{number + 1}") for number in range(versions.blocks.new_count)]
    trips = list(versions.of_trip)
    published: dict[int, Cells] = dict(zip(trips, sheet.table.take(feed.trip_row[trips]).to_pylist())) | {NEW: {}}
    rows, at = [], []
    as_published = set()
    for version in versions.all:
        form = version.form
        row = published[form.trip] | descriptions.cells.get(form.train, {})
        row |= {"trip_id": version.trip_id, "service_id": version.service_id}
        if form.block != UNCHANGED:
            row["block_id"] = block_ids[form.block]
        elif form.train != UNCHANGED and form.trip in feed.repeated_trips:
            row["block_id"] = None  # the block of a frequency does not say which starts one vehicle runs
        if row == published[form.trip]:
            as_published.add(form.trip)
            continue
        rows.append(row)
        at.append(feed.trip_row[form.trip] if version.keeps_id else AT_END)
    replaced = [trip for trip in trips if trip not in as_published]
    edits.remove(np.flatnonzero(np.isin(positions(sheet["trip_id"], feed.trip_ids), replaced)))
    _drop_unknown_shapes(feed, [row for row, place in zip(rows, at) if place == AT_END], notices)
    edits.add(text_table(rows), at)


def _drop_unknown_shapes(feed: FeedTrains, new_rows: list[Cells], notices: list[str]) -> None:
    """A trip that the export adds does not repeat the feed's error of naming a shape that is not there."""
    with_shape = [row for row in new_rows if row.get("shape_id")]
    if not with_shape:
        return
    known = set(feed.feed.distinct(SHAPES, "shape_id"))
    unknown = [row for row in with_shape if row["shape_id"] not in known]
    if unknown:
        shapes = listing(list(dict.fromkeys(str(row["shape_id"]) for row in unknown)), 3)
        notices.append(f"Gave no shape to {counted(len(unknown), 'new trip')}, since shapes.txt lacks {shapes}.")
    for row in unknown:
        row["shape_id"] = None


def edit_frequencies(feed: FeedTrains, versions: Versions) -> None:
    """A start that the plan changes becomes a trip of its own, and its period is divided around it."""
    trips = sorted(feed.repeated_trips & versions.of_trip.keys())
    if not trips:
        return
    file = feed.feed.file(reference.FREQUENCIES)
    edits = feed.feed.edits[reference.FREQUENCIES.name]
    periods = defaultdict(list)
    for row, period in zip(file.rows_of(feed.frequencies), feed.frequencies.table.to_pylist()):
        periods[period["trip_id"]].append((row, period))
    for trip in trips:
        repeating = [version for version in versions.of_trip[trip] if version.form.train == UNCHANGED]
        for row, period in periods[trip]:
            [published] = file.sheet.table.slice(row, 1).to_pylist()
            stays = False
            for version in repeating:
                own = published | {"trip_id": version.trip_id}
                parts = [own | times for times in _parts(period, version.form.without_starts)]
                if version.keeps_id and parts == [own]:
                    stays = True
                else:
                    edits.add(text_table(parts), row if version.keeps_id else AT_END)
            if not stays:
                edits.remove([row])


def _parts(period: dict[str, int], without_starts: frozenset[int]) -> Iterator[Cells]:
    """The new times of each stretch of a period that is left; none if it is left whole."""
    begins_s, ends_s, headway_s = period["start_time_s"], period["end_time_s"], period["headway_secs"]
    starts_s = range(begins_s, max(ends_s, begins_s + 1), headway_s)
    if without_starts.isdisjoint(starts_s):
        yield {}
        return
    for is_taken, stretch in groupby(starts_s, without_starts.__contains__):
        if not is_taken:
            own_s = list(stretch)
            # GTFS wants an end that is after the last start, and before the one that would follow it.
            until_s = min(ends_s, own_s[-1] + max(headway_s - 1, 1))
            yield {"start_time": format_clock(own_s[0]), "end_time": format_clock(until_s)}
