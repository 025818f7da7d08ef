"""The rows of other files that name a trip or a service. They follow it into each of its versions."""

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product

import numpy as np
import pyarrow as pa

from railcore.io.gtfs import reference
from railcore.io.gtfs.calls import DAY_S
from railcore.io.gtfs.stated_transfers import IN_SEAT, NOT_IN_SEAT, TIMED
from railcore.io.publish.descriptions import Cells, Descriptions
from railcore.io.publish.feed_trains import FeedTrains
from railcore.io.publish.services import Ids
from railcore.io.publish.stop_times import Call, StopTimes
from railcore.io.publish.text_file import AT_END, TextFile, text_table
from railcore.io.publish.versions import SUFFIX, Form, Version, Versions
from railcore.io.tables.ids import rematched
from railcore.io.tables.sheet import Reading
from railcore.model.arrays import Flags, positions
from railcore.model.errors import counted, listing
from railcore.model.tables.declare import Column, Table

ATTRIBUTIONS = "attributions.txt"
TRANSLATIONS = "translations.txt"
# These are edited in their own ways, or else say when fares apply and have nothing to do with trips.
NOT_FOLLOWED = {"trips", "stop_times", "frequencies", "calendar", "calendar_dates", "timeframes"}
TRIP_COLUMN = r"(?<![a-z_])(?:from_|to_)?trip_id(?![a-z_])"
SERVICE_COLUMN = r"(?<![a-z_])service_id(?![a-z_])"


class References:
    def __init__(self, feed: FeedTrains, versions: Versions, stop_times: StopTimes, descriptions: Descriptions) -> None:
        self._feed = feed
        self._versions = versions
        self._stop_times = stop_times
        self._descriptions = descriptions
        self._trip_numbers = {name: trip for trip, name in enumerate(feed.trip_names)}
        self._touched_ids = pa.array([feed.trip_names[trip] for trip in versions.of_trip], pa.string())
        self._lost_transfers: list[str] = []
        self._broken_promises: list[str] = []

    def follow(self, notices: list[str]) -> None:
        if not self._versions.of_trip:
            return
        whole = self._feed.feed
        for name, header in whole.headers():
            trip_columns = ["trip_id"] if name == ATTRIBUTIONS else re.findall(TRIP_COLUMN, header)
            if name.removesuffix(".txt") in NOT_FOLLOWED:
                continue
            if name == reference.TRANSFERS.name:
                self._follow_trips(reference.TRANSFERS, ["from_trip_id", "to_trip_id"], self._transfers)
            elif name == TRANSLATIONS:
                declared = _declared(name, "table_name", "field_name", "record_id", "record_sub_id")
                self._follow_trips(declared, ["record_id"], self._translations)
            elif trip_columns:
                self._follow_trips(_declared(name, *trip_columns), trip_columns, self._other_rows)
            elif re.search(SERVICE_COLUMN, header):
                self._follow_services(_declared(name, "service_id"))
        if lost := list(dict.fromkeys(self._lost_transfers)):
            notices.append(
                f"Left out {counted(len(lost), 'transfer')} between trips on the plan's days, since a train is "
                f"cancelled or no longer calls there: {listing(lost, 3)}."
            )
        if broken := list(dict.fromkeys(self._broken_promises)):
            notices.append(
                f"The plan leaves too little time for {counted(len(broken), 'connection')} that transfers.txt still "
                f"promises: {listing(broken, 3)}."
            )

    def _follow_trips(
        self, declared: Table, columns: list[str], follow: Callable[[Cells, list[str]], Iterator[Cells]]
    ) -> None:
        """`follow` gives the rows that take the place of one that names a touched trip."""
        file = self._feed.feed.file(declared)
        sheet = file.sheet
        columns = [name for name in columns if name in sheet]
        for name in columns:
            if declared.name != TRANSLATIONS:  # whose ids are of every kind
                sheet = rematched(sheet, name, self._feed.trip_ids, Reading())
        touched: Flags = np.zeros(len(sheet), bool)
        for name in columns:
            touched |= positions(sheet[name], self._touched_ids) >= 0
        own_ids = _OwnIds(file, declared.name)
        removed, rows, at = [], [], []
        for number, row in zip(np.flatnonzero(touched), sheet.filter(touched).table.to_pylist()):
            own = list(follow(row, columns))
            if row not in own:
                removed.append(number)
            for new in own:
                in_place = all(new[name] == row[name] for name in columns)
                if new != row:
                    rows.append(new if in_place else own_ids.renewed(new))
                    at.append(number if in_place else AT_END)
        edits = self._feed.feed.edits[declared.name]
        edits.remove(removed)
        edits.add(text_table(rows), at)

    def _follow_services(self, declared: Table) -> None:
        file = self._feed.feed.file(declared)
        own_ids = _OwnIds(file, declared.name)
        for service, new_service in self._versions.services.split_off:
            rows = file.sheet.filter(positions(file.column("service_id"), pa.array([service])) >= 0).table.to_pylist()
            copies = [own_ids.renewed(row | {"service_id": new_service}) for row in rows]
            self._feed.feed.edits[declared.name].add(text_table(copies))

    def _versions_of(self, trip_id: str | None) -> list[Version | None]:
        """None stands for no trip, or one that the plan leaves alone."""
        return [*self._versions.of_trip.get(self._trip_numbers.get(trip_id or "", -1), [None])]

    def _other_rows(self, row: Cells, columns: list[str]) -> Iterator[Cells]:
        for versions in product(*(self._versions_of(row[name]) for name in columns)):
            named = {name: version for name, version in zip(columns, versions) if version}
            new = row | {name: version.trip_id for name, version in named.items()}
            if own := named.get("trip_id"):
                if row.get("service_id") == self._versions.services.of_trip[own.form.trip]:
                    new["service_id"] = own.service_id
                if row.get("stop_sequence") is not None:
                    new["stop_sequence"] = self._renumbered(own, row["stop_sequence"])
                    if new["stop_sequence"] is None:
                        continue
            yield new

    def _translations(self, row: Cells, _: list[str]) -> Iterator[Cells]:
        """That of a text which the plan has replaced is left out."""
        table = row.get("table_name")
        if table not in ("trips", "stop_times"):
            yield row
            return
        for version in filter(None, self._versions_of(row["record_id"])):
            new = row | {"record_id": version.trip_id}
            if row.get("field_name") in self._descriptions.replaced_fields(version.form.train):
                continue
            if table == "trips":
                yield new
            elif (sequence := self._renumbered(version, row.get("record_sub_id"))) is not None:
                yield new | {"record_sub_id": sequence}

    def _renumbered(self, version: Version, sequence: str | None) -> str | None:
        """None for a call that the version lacks."""
        if version.form.train < 0 or sequence is None or not sequence.isdecimal():
            return sequence
        calls = self._stop_times.calls_of(version)
        return next((str(call.sequence) for call in calls if call.old_sequence == int(sequence)), None)

    def _transfers(self, row: Cells, _: list[str]) -> Iterator[Cells]:
        """A row for each two versions that run on one day, and still call there."""
        from_id, to_id = row.get("from_trip_id"), row.get("to_trip_id")
        name = f"{from_id or 'any trip'} to {to_id or 'any trip'}"
        arriving_before = self._call_at(row, "from", self._as_published(from_id))
        leaving_before = self._call_at(row, "to", self._as_published(to_id))
        pairs = list(product(self._versions_of(from_id), self._versions_of(to_id)))
        # A trip that leaves long before the other arrives is that of the next service day.
        overnight = bool(arriving_before and leaving_before and _stand_s(arriving_before, leaving_before) < -6 * 3600)
        pairs = [pair for pair in pairs if _run_together(*pair, overnight)] or pairs
        if not pairs:
            self._lost_transfers.append(name)
        for one, other in pairs:
            arriving = self._call_at(row, "from", one) if one else arriving_before
            leaving = self._call_at(row, "to", other) if other else leaving_before
            if (arriving_before and not arriving) or (leaving_before and not leaving):
                self._lost_transfers.append(name)
                continue
            new = row | {f"{side}_trip_id": each.trip_id for side, each in (("from", one), ("to", other)) if each}
            if row.get("transfer_type") == str(TIMED) and arriving and leaving and arriving_before and leaving_before:
                least_s = int(text) if (text := row.get("min_transfer_time") or "").isdecimal() else 0
                least_s -= overnight * DAY_S
                if _stand_s(arriving, leaving) < min(least_s, _stand_s(arriving_before, leaving_before)):
                    self._broken_promises.append(f"{new['from_trip_id']} to {new['to_trip_id']}")
            yield new

    def _as_published(self, trip_id: str | None) -> Version | None:
        if trip_id not in self._trip_numbers:
            return None
        form = Form(self._trip_numbers[trip_id])
        return Version(form=form, days=frozenset(), trip_id=trip_id, service_id="", keeps_id=True)

    @cached_property
    def _parents(self) -> dict[str, str | None]:
        stops = self._feed.stops
        return dict(zip(stops["stop_id"].to_pylist(), stops["parent_station"].to_pylist()))

    def _call_at(self, row: Cells, side: str, version: Version | None) -> Call | None:
        """Where a version takes part in a transfer. Staying seated, where no stop is named, is at its published end."""
        if version is None:
            return None
        backwards = -1 if side == "from" else 1
        calls = self._stop_times.calls_of(version)[::backwards]
        stop_id = row.get(f"{side}_stop_id")
        if stop_id is None and row.get("transfer_type") in (str(IN_SEAT), str(NOT_IN_SEAT)):
            end = self._stop_times.published_calls(version.form.trip)[::backwards][:1]
            return next((call for call, old in zip(calls, end) if call.old_sequence == old.sequence), None)
        return next((call for call in calls if stop_id in (None, call.stop_id, self._parents.get(call.stop_id))), None)


class _OwnIds:
    """A file's rows may have ids of their own, as `attribution_id` in `attributions.txt`, which a copy cannot share."""

    def __init__(self, file: TextFile, name: str) -> None:
        self._column = f"{name.removesuffix('.txt').removesuffix('s')}_id"
        is_reference = re.fullmatch(f"{TRIP_COLUMN}|{SERVICE_COLUMN}", self._column)
        self._ids = None if is_reference else Ids(file.column(self._column).unique().to_pylist())

    def renewed(self, row: Cells) -> Cells:
        own = row.get(self._column)
        return row | {self._column: self._ids.new(f"{own}-{SUFFIX}")} if own and self._ids else row


def _declared(name: str, *columns: str) -> Table:
    return Table(name, "", tuple(Column(column, "text", "", optional=True) for column in columns))


def _stand_s(arriving: Call, leaving: Call) -> int:
    return leaving.departure_s - arriving.arrival_s


def _run_together(one: Version | None, other: Version | None, overnight: bool) -> bool:
    return one is None or other is None or any(day + overnight in other.days for day in one.days)
