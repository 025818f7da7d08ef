"""The rows of `stop_times.txt` for each version of a trip."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.gtfs import reference
from railcore.io.publish.descriptions import Descriptions
from railcore.io.publish.planned_calls import AS_IN_FEED, NEW, PlannedCalls
from railcore.io.publish.platforms import stops_at
from railcore.io.publish.text_file import AT_END
from railcore.io.publish.versions import UNCHANGED, Version, Versions
from railcore.io.tables.write import clock_text
from railcore.model.arrays import Flags, Ints, flags, gather, ints, lookup, offsets, pair_keys, positions


class Call(NamedTuple):
    stop_id: str
    arrival_s: int
    departure_s: int
    sequence: int
    old_sequence: int  # or NEW


class StopTimes:
    """A *row* here is one of a version that has the calls of a planned train."""

    def __init__(self, calls: PlannedCalls, descriptions: Descriptions, versions: Versions, notices: list[str]) -> None:
        self._calls = calls
        self._feed = feed = calls.feed
        self._file = feed.feed.file(reference.STOP_TIMES)
        self._descriptions = descriptions
        self._versions = versions
        self._planned = [version for version in versions.all if version.form.train != UNCHANGED]
        self._number = {version.trip_id: number for number, version in enumerate(self._planned)}
        self._trip = ints([version.form.trip for version in self._planned])  # [version]
        self._train = ints([version.form.train for version in self._planned])  # [version]
        self._first = offsets(calls.size[self._train])  # [version + 1]
        self._version = np.repeat(np.arange(len(self._train)), calls.size[self._train])  # [row]
        self._rows = rows = calls.rows.take(calls.rows_of(self._train))
        self._is_new = rows.position == NEW
        self._call = ints(np.where(self._is_new, NEW, feed.first_call[self._trip[self._version]] + rows.position))
        self._old_sequence = gather(feed.sequence, self._call, NEW)
        self._sequence = self._sequences()
        self._stop_ids = self._stops(notices)

    def calls_of(self, version: Version) -> list[Call]:
        if version.form.train == UNCHANGED:
            return self.published_calls(version.form.trip)
        number = self._number[version.trip_id]
        own = slice(self._first[number], self._first[number + 1])
        columns = self._rows.arrival_s, self._rows.departure_s, self._sequence, self._old_sequence
        return list(map(Call, self._stop_ids[own].to_pylist(), *(column[own].tolist() for column in columns)))

    def published_calls(self, trip: int) -> list[Call]:
        feed = self._feed
        call = feed.calls_of(ints([trip]))
        stop_ids = feed.stops["stop_id"].take(feed.calls.stop[call]).to_pylist()
        columns = feed.calls.arrival_s, feed.calls.departure_s, feed.sequence, feed.sequence
        return list(map(Call, stop_ids, *(column[call].tolist() for column in columns)))

    def edit(self) -> None:
        """A version that keeps its trip's id takes the place of its rows. The others go at the end."""
        feed = self._feed
        edits = feed.feed.edits[reference.STOP_TIMES.name]
        untouched = {each.form.trip for each in self._versions.all if each.keeps_id and each.form.train == UNCHANGED}
        replaced = ints([trip for trip in self._versions.of_trip if trip not in untouched])
        edits.remove(feed.file_row[feed.calls_of(replaced)])
        keeps_id = flags([version.keeps_id for version in self._planned])
        at = np.where(keeps_id, feed.file_row[gather(feed.first_call, self._trip, 0)], AT_END)
        edits.add(self._planned_rows(), at[self._version])

        copies = [each for each in self._versions.all if each.form.train == UNCHANGED and not each.keeps_id]
        trip = ints([version.form.trip for version in copies])
        rows = self._file.sheet.take(feed.file_row[feed.calls_of(trip)])
        edits.add(rows.having(trip_id=_trip_ids(copies).take(np.repeat(np.arange(len(trip)), feed.size[trip]))).table)

    def _planned_rows(self) -> pa.Table:
        feed, rows = self._feed, self._rows
        file_row = gather(feed.file_row, self._call, NEW)
        own = self._file.sheet.table.take(pa.array(file_row, mask=self._is_new))
        cells = {name: own[name].combine_chunks() for name in own.column_names}
        cells |= {
            "trip_id": _trip_ids(self._planned).take(self._version),
            "stop_id": self._stop_ids,
            "stop_sequence": _text(self._sequence),
            "arrival_time": clock_text(pa.array(rows.arrival_s, mask=rows.blank)),
            "departure_time": clock_text(pa.array(rows.departure_s, mask=rows.blank)),
        }
        for name in ("pickup_type", "drop_off_type"):
            kind = getattr(rows, name)
            stated = (kind != AS_IN_FEED) & ((kind > 0) | (name in cells))
            cells[name] = _replaced(cells.get(name, pa.nulls(len(kind), pa.string())), stated, _text(kind))
        if "timepoint" in cells:
            gains_stop = gather(feed.calls.is_closed, self._call, False) & (rows.pickup_type != AS_IN_FEED)
            was_blank = ~gather(feed.calls.given, self._call, True) & ~rows.blank
            cells["timepoint"] = _replaced(cells["timepoint"], was_blank, "0")
            cells["timepoint"] = _replaced(cells["timepoint"], self._is_new | gains_stop, "1")
        if "stop_headsign" in cells:
            shown = cells["stop_headsign"].take(self._neighbour())  # a new call shows what the one before does
            cells["stop_headsign"] = _replaced(shown, self._descriptions.new_destination[rows.train], None)
        if "shape_dist_traveled" in cells:
            cells["shape_dist_traveled"] = self._distances()
        return pa.table(cells)

    def _known_around(self) -> tuple[Ints, Ints]:
        """[row] The nearest rows of its version that the feed has, before and after it, or -1. Either may be itself."""
        row = np.arange(len(self._version))
        before = np.maximum.accumulate(np.where(self._is_new, -1, row))
        after = np.minimum.accumulate(np.where(self._is_new, len(row), row)[::-1])[::-1]
        before = np.where(before >= self._first[self._version], before, -1)
        return ints(before), ints(np.where(after < self._first[self._version + 1], after, -1))

    def _neighbour(self) -> Ints:
        before, after = self._known_around()
        return ints(np.where(before >= 0, before, np.where(after >= 0, after, np.arange(len(after)))))

    def _sequences(self) -> Ints:
        """The feed's numbers. A new call takes a free one between its neighbours', or else moves the later ones up."""
        row = np.arange(len(self._version))
        before, after = self._known_around()
        low, high = (self._old_sequence[each].astype(np.int64) for each in (before, after))
        wanted = np.select(
            [(before >= 0) & (after >= 0), before >= 0, after >= 0],
            [low + (high - low) * (row - before) // np.maximum(after - before, 1), low, high - (after - row)],
            default=1,
        ).clip(min=0)
        # With the version in the key, a running maximum starts again at each version.
        raised = np.maximum.accumulate(pair_keys(self._version, wanted - row + len(row))) & 0xFFFFFFFF
        return ints(raised + row - len(row))

    def _stops(self, notices: list[str]) -> pa.Array:
        feed, rows = self._feed, self._rows
        stop = np.where(rows.stop == AS_IN_FEED, gather(feed.calls.stop, self._call, NEW), rows.stop)
        ids = feed.stops["stop_id"].combine_chunks().take(pa.array(stop, mask=stop == NEW))
        if (stop != NEW).all():
            return ids
        found = stops_at(self._calls, self._calls.plan.station[rows.planned_row[stop == NEW]], notices)
        return pc.replace_with_mask(ids, pa.array(stop == NEW), found)

    def _distances(self) -> pa.Array:
        """A call that is new to its shape takes the distance of another trip's call there, if that fits in."""
        feed, rows = self._feed, self._rows
        shape_ids = feed.feed.file(reference.TRIPS).column("shape_id").take(feed.trip_row)
        shapes = pc.unique(shape_ids).drop_null()
        shape_of_trip = positions(shape_ids, shapes)
        old_shape = gather(shape_of_trip, self._trip, -1)
        described = [self._descriptions.cells.get(train, {}) for train in self._train.tolist()]
        named = positions(pa.array([cells.get("shape_id") for cells in described], pa.string()), shapes)
        shape = np.where(["shape_id" in cells for cells in described], named, old_shape)
        is_own = ~self._is_new & (shape == old_shape)[self._version]

        measured = np.flatnonzero(~np.isnan(feed.along) & (shape_of_trip[feed.calls.trip] >= 0))
        keys = pair_keys(shape_of_trip[feed.calls.trip[measured]], feed.place[measured])
        found = lookup(pair_keys(shape[self._version], self._calls.plan.station[rows.planned_row]), keys)
        call = np.where(is_own, self._call, gather(measured, found, NEW))
        along = gather(feed.along, call, np.nan)
        along += self._version * (2 * np.nanmax(np.abs(along), initial=0) + 1)  # so that versions do not mix
        behind = np.fmax.accumulate(np.append(-np.inf, along[:-1]))
        ahead = np.fmin.accumulate(np.append(np.where(is_own, along, np.nan), np.inf)[::-1])[:0:-1]
        fits = is_own | ((behind < along) & (along < ahead))
        return self._file.column("shape_dist_traveled").take(pa.array(feed.file_row[call], mask=~fits))


def _trip_ids(versions: list[Version]) -> pa.Array:
    return pa.array([version.trip_id for version in versions], pa.string())


def _text(numbers: Ints) -> pa.Array:
    return pa.array(numbers).cast(pa.string())


def _replaced(cells: pa.Array, where: Flags, by: Any) -> pa.Array:
    return pc.if_else(where, by if isinstance(by, pa.Array) else pa.scalar(by, pa.string()), cells)
