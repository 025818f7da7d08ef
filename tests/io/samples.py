"""Small files for the readers' tests."""

import io
import re
import zipfile
from datetime import date, time, timedelta

import openpyxl
import pytest
import xlwt

import railcore

CASE = {
    "stations.csv": "station,name,lat,lon\n007,Zürich,47.4,8.5\nNA,Genève,47.2,8.3\n12,Malmö,47.0,8.1\n",
    "sections.csv": "from,to,length_km\n007,NA,12.5\nNA,12,20\n",
    "train_types.csv": "type,capacity,speed_kmh\nemu,1200,160\n",
    "trains.csv": "train,type,origin,destination\n1,emu,007,12\n",
    "timetable.csv": "train,station,arrival,departure\n1,007,,07:05\n1,NA,07:20,07:21\n1,12,07:40,\n",
}
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"


def write(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def load_case(folder, files=(), **settings):
    """The line 007 - NA - 12, with these files added or replaced. Settings are those of `[import]`."""
    return railcore.load(write(folder, CASE | dict(files)), settings={"import": settings})


def load_demand(folder, content, **settings):
    """The case, with demand from a file whose name says nothing of its format."""
    file = write(folder, {"od": content}) / "od"
    return railcore.load(write(folder / "case", CASE), demand=file, settings={"import": settings})


def rows(table, *columns):
    return list(zip(*(table[name].to_pylist() for name in columns or table.column_names)))


def without_blocks(case):
    """An exported feed has blocks, from which an import takes turnarounds that the case lacked."""
    stations = case.stations.drop_columns("turnaround_s")
    return case.replace(stations=stations, settings={"import.inferred": ()})


def said(case, words):
    return any(words in notice for notice in case.notices)


def refused(*words):
    """The error has all these words, in this order."""
    return pytest.raises(railcore.InputError, match="(?s)" + ".*".join(map(re.escape, words)))


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def xls(**sheets):
    book, file = xlwt.Workbook(), io.BytesIO()
    formats = {time: "h:mm", timedelta: "[h]:mm", date: "yyyy-mm-dd"}
    for name, cells in sheets.items():
        sheet = book.add_sheet(name)
        for row, values in enumerate(cells):
            for column, value in enumerate(values):
                style = xlwt.easyxf(num_format_str=formats.get(type(value), "General"))
                sheet.write(row, column, value / timedelta(1) if isinstance(value, timedelta) else value, style)
    book.save(file)
    return file.getvalue()


def ods(**sheets):
    def cell(value):
        if isinstance(value, time):
            value = timedelta(hours=value.hour, minutes=value.minute)
        if isinstance(value, timedelta):
            hours, minutes = divmod(value // timedelta(minutes=1), 60)
            kind = f'"time" office:time-value="PT{hours:02}H{minutes:02}M00S"'
        elif isinstance(value, date):
            kind = f'"date" office:date-value="{value}"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in cells)
        + "</table:table>"
        for name, cells in sheets.items()
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
        }
    )


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            if content is not None:
                archive.writestr(name, content)
    return file.getvalue()


def feed(trips=None, **files):
    """The files of a feed. Stops A to F lie 5.6 km apart on a line, and trains run on the weekdays of March 2024.

    Each trip is "A 7:00, B 7:05-7:06, C, D 7:20": a stop, and its times if it has any.
    """
    trips = trips or {"up": "A 7:00, B 7:05-7:06, C 7:12", "down": "C 8:00, B 8:05, A 8:11"}
    calls = ["trip_id,stop_id,stop_sequence,arrival_time,departure_time"]
    for trip, text in trips.items():
        for sequence, call in enumerate(text.split(",")):
            stop, _, times = call.strip().partition(" ")
            arrival, _, departure = times.partition("-")
            clocks = [clock and f"{clock}:00" for clock in (arrival, departure or arrival)]
            calls.append(",".join([trip, stop, str(10 * sequence), *clocks]))
    usual = {
        "agency": "agency_id,agency_name,agency_url,agency_timezone\nop,Operator,https://example.com,Europe/Paris\n",
        "stops": "stop_id,stop_name,stop_lat,stop_lon\n"
        + "".join(f"{stop},{stop} Town,{48 + index / 20},2\n" for index, stop in enumerate("ABCDEF")),
        "routes": "route_id,route_short_name,route_type\nR,Red,2\n",
        "trips": "route_id,service_id,trip_id\n" + "".join(f"R,week,{trip}\n" for trip in trips),
        "calendar": WEEK + "week,1,1,1,1,1,0,0,20240301,20240331\n",
        "stop_times": "\n".join(calls) + "\n",
    }
    return {f"{name.rstrip('_')}.txt": content for name, content in (usual | files).items()}  # `trips_` is trips.txt


def load_feed(folder, files, date="2024-03-13", demand=None, **settings):
    write(folder, {"feed.zip": zipped(files), "od.csv": demand})
    demand = demand and folder / "od.csv"
    return railcore.load(folder / "feed.zip", date=date, demand=demand, settings={"import": settings})


def calls(case):
    """Each train's stops, whatever the order of the trains."""
    stops = case.timetable.filter(case.timetable["stops"])
    return sorted(rows(stops, "train", "station", "arrival_s", "departure_s"), key=lambda call: call[0])
