"""A feed as plain Python, with its calendar expanded day by day. It shares no code with railcore."""

import csv
import io
import zipfile
from collections import Counter, defaultdict
from datetime import date, timedelta
from functools import cache, cached_property
from pathlib import PurePosixPath

import gtfs_guru
import numpy as np
import pyarrow as pa

from tests.io.samples import rows

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@cache
def seconds(clock):
    return sum(int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1))) if clock else None


def dates(first, last):
    first, last = date.fromisoformat(str(first)), date.fromisoformat(str(last))
    return [first + timedelta(days) for days in range((last - first).days + 1)]


class Gtfs:
    def __init__(self, path):
        self.path = path
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.endswith(".txt") and "__MACOSX" not in name]
            self.files = {PurePosixPath(name).stem: archive.read(name) for name in names}
        self._rows = {}

    def rows(self, name):
        if name not in self._rows:
            text = io.StringIO(self.files.get(name, b"").decode("utf-8-sig"), newline="")
            self._rows[name] = list(csv.DictReader(text))
        return self._rows[name]

    def cells(self, name, *columns):
        return [tuple(row[column] for column in columns) for row in self.rows(name)]

    @cached_property
    def _by_trip(self):
        rows = defaultdict(list)
        for name in ("stop_times", "frequencies"):
            for row in self.rows(name):
                rows[name, row["trip_id"]].append(row)
        return rows

    def calls(self, trip, *columns):
        """One string of cells for each call."""
        rows = sorted(self._by_trip["stop_times", trip], key=lambda row: int(row["stop_sequence"]))
        return [" ".join(row[column] or "-" for column in columns) for row in rows]

    def services(self, day):
        text = f"{day:%Y%m%d}"
        weekly = (row for row in self.rows("calendar") if row["start_date"] <= text <= row["end_date"])
        running = {row["service_id"] for row in weekly if row[WEEKDAYS[day.weekday()]] == "1"}
        for row in self._exceptions[text]:
            (running.add if row["exception_type"] == "1" else running.discard)(row["service_id"])
        return running

    @cached_property
    def _exceptions(self):
        rows = defaultdict(list)
        for row in self.rows("calendar_dates"):
            rows[row["date"]].append(row)
        return rows

    def trips(self, day):
        """Each trip of the day by its id, with every cell of its own but its service, and of its calls and periods."""
        running = self.services(date.fromisoformat(str(day)))
        return {
            row["trip_id"]: (row | {"service_id": ""}, *(self._by_trip[name, row["trip_id"]] for name in OF_TRIP))
            for row in self.rows("trips")
            if row["service_id"] in running
        }

    def blocks(self, day):
        """The trips of each block of the day, in the order of their departures."""
        blocks = defaultdict(list)
        trips = sorted(self.trips(day).values(), key=lambda trip: seconds(trip[1][0]["departure_time"]))
        for row, _, _ in trips:
            blocks[row["block_id"]].append(row["trip_id"])
        return dict(blocks)

    def errors(self, day):
        return Counter(error.code for error in gtfs_guru.validate(str(self.path), date=str(day)).errors())


OF_TRIP = ("stop_times", "frequencies")


def trains(source):
    """The calls of each train of a case or a timetable, whatever its id."""
    table = getattr(source, "timetable", source)
    own = defaultdict(list)
    for train, *call in rows(table.filter(table["stops"]), "train", "station", "arrival_s", "departure_s"):
        own[train].append(tuple(call))
    return Counter(map(tuple, own.values()))


def shifted(case, shifts_s):
    """The case with these trains so much later."""
    table = case.timetable
    later_s = np.array([shifts_s.get(train, 0) for train in table["train"].to_pylist()])
    times = {name: table[name].to_numpy() + later_s for name in ("arrival_s", "departure_s")}
    return case.replace(timetable=pa.table(dict(zip(table.column_names, table.columns)) | times))


def replanned(case, **ways):
    """The case with these trains changed or added, or cancelled by None. A way is "A 7:00, (B 7:05), C 7:10-7:11"."""
    timetable = [row for row in case.timetable.to_pylist() if row["train"] not in ways]
    rows = {row["train"]: row for row in case.trains.to_pylist()}
    like = dict.fromkeys(case.trains.column_names) | {"type": case.trains["type"][0].as_py()}
    for train, way in ways.items():
        own = rows.pop(train, like)
        if way is None:
            continue
        stations = []
        for call in way.split(", "):
            station, times = call.strip("()").split()
            times_s = [seconds(time) for time in times.split("-")]
            stations.append(station)
            row = {"train": train, "station": station, "arrival_s": times_s[0], "departure_s": times_s[-1]}
            timetable.append(row | {"stops": call[0] != "("})
        rows[train] = own | {"train": train, "origin": stations[0], "destination": stations[-1]}
    trains_table = pa.Table.from_pylist(list(rows.values()), case.trains.schema)
    return case.replace(trains=trains_table, timetable=pa.Table.from_pylist(timetable), links=None, separations=None)
