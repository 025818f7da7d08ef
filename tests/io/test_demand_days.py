"""Demand by time zone, day type and month, in OMX to its specification, and counted at the exit."""

import io

import h5py
import numpy as np
import pytest

import railcore
from tests.io.samples import CASE, WEEK, feed, load_case, load_demand, refused, rows, said
from tests.io.test_taps import ALL_YEAR, load, starts, taps, total

AGENCY = "agency_id,agency_name,agency_url,agency_timezone\nop,Operator,https://example.com,{}\n"
PACIFIC = feed(
    {"local0500": "A 8:00, B 8:30", "local0800": "A 11:00, B 11:30"},
    calendar=ALL_YEAR,
    agency=AGENCY.format("America/New_York"),
    stops="stop_id,stop_name,stop_timezone\nA,A,America/Los_Angeles\nB,B,America/Los_Angeles\n",
)
SPANS = "origin,destination,start,end,passengers\n"


def hours(case):
    return [(start_s / 3600, end_s / 3600) for start_s, end_s in rows(case.demand, "start_s", "end_s")]


@pytest.mark.parametrize("stamp", ["2026-03-04T08:00:00-08:00", "2026-03-04T16:00:00Z", "2026-03-04 08:00:00"])
def test_a_timestamp_is_converted_to_the_time_of_the_feed(tmp_path, stamp):
    case = load(tmp_path, f"{SPANS}A,B,{stamp},{stamp},10\n", files=PACIFIC)
    assert rows(railcore.assign(case, threads=1).legs, "train") == [("local0800",)]
    assert hours(case) == [(11, 11)] and total(case) == 10 and said(case, "America/New_York")
    assert starts(load(tmp_path, taps(stamp), files=PACIFIC)) == ["11:00:00"]
    assert railcore.load(railcore.save(case, tmp_path / "saved")).demand == case.demand


def test_a_clock_time_is_the_feeds_own(tmp_path):
    case = load(tmp_path, f"{SPANS}A,B,08:00,09:00,10\n", files=PACIFIC)
    assert hours(case) == [(8, 9)] and said(case, "at every station")


def test_a_case_with_no_zone_takes_times_as_written(tmp_path):
    case = load_demand(tmp_path, "from,to,time,trips\n007,12,2026-03-04T08:00Z,1\n")
    assert hours(case) == [(8, 9)] and said(case, "no time zone")


def test_a_date_and_a_span_are_not_a_time_and_its_offset(tmp_path):
    text = "from,to,period,trips\nA,B,2026-03-04 07:00-08:00,1\nA,B,2026-03-04 08:00-10:00,1\n"
    assert hours(load(tmp_path, text)) == [(7, 8), (8, 10)]


def test_timestamps_beside_a_date(tmp_path):
    assert hours(load(tmp_path, "from,to,date,start,end,trips\nA,B,2026-03-04,9:00,2026-03-05 08:00,1\n")) == [(9, 32)]
    text = "from,to,date,time,trips\nA,B,2026-03-04,2026-03-05 05:00,1\nA,B,2026-03-04,,1\n"
    assert rows(load(tmp_path, text).demand, "start_s") == [(29 * 3600,), (None,)]


def test_timestamps_of_several_days_take_the_night_that_follows(tmp_path):
    text = "from,to,timestamp,trips\nA,B,2026-03-04 01:00,1\nA,B,2026-03-04 08:00,2\nA,B,2026-03-05 01:00,4\n"
    case = load(tmp_path, text)
    assert hours(case) == [(8, 9), (25, 26)] and total(case) == 6


def test_demand_at_four_stays_within_a_morning_window(tmp_path):
    days = "service_id,date,exception_type\nweek,20260329,1\n"
    files = feed({"t": "A 4:00, C 5:00"}, calendar=WEEK, calendar_dates=days, agency=AGENCY.format("Europe/Berlin"))
    case = load(tmp_path, f"{SPANS}A,C,04:00,04:00,10\n", "2026-03-29", files, start="00:00", end="12:00")
    assert hours(case) == [(4, 4)]


MTA = """Year,Month,Day of Week,Hour of Day,Timestamp,Origin Station Complex ID,Origin Station Complex Name,\
Destination Station Complex ID,Destination Station Complex Name,Estimated Average Ridership
2026,3,Wednesday,8,03/04/2026 08:00:00 AM,A,Town A,B,Town B,10.5
2026,3,Sunday,8,03/15/2026 08:00:00 AM,A,Town A,B,Town B,2.5
"""
LTA = """YEAR_MONTH,DAY_TYPE,TIME_PER_HOUR,PT_TYPE,ORIGIN_PT_CODE,DESTINATION_PT_CODE,TOTAL_TRIPS
2026-03,WEEKDAY,8,TRAIN,A,B,220
2026-03,WEEKENDS/HOLIDAY,8,TRAIN,A,B,45
"""


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (MTA, {}, 10.5),
        (MTA, {"date": "2026-03-08"}, 2.5),
        (MTA, {"day_type": "sun"}, 2.5),
        (MTA.replace("Hour of Day", "Other"), {"date": "2026-03-25"}, 10.5),
        (MTA + "2026,4,Wednesday,8,,A,,B,,7\n2025,4,Wednesday,8,,A,,B,,9\n", {"date": "2026-04-08"}, 7),
        (LTA, {}, 220 / 22),
        (LTA, {"date": "2026-03-07"}, 45 / 9),
        (LTA, {"date": "2026-04-01"}, 220 / 22),
        (LTA, {"day_type": "holiday"}, 45 / 9),
        (LTA, {"demand_days": 20}, 11),
        ("month,hour,from,to,monthly trips\nMar 2026,8,A,B,62\n", {}, 2),
        (LTA + "2026-02,WEEKDAY,8,TRAIN,A,B,100\n", {"date": "2026-02-04"}, 100 / 20),
    ],
)
def test_tables_by_day_type_and_month(tmp_path, text, settings, expected):
    case = load(tmp_path, text, **settings)
    assert rows(case.demand) == [("A", "B", 8 * 3600, 9 * 3600, expected)]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("day", ["Wed", "Thu"]),
        ("DOW", ["WE", "SU"]),
        ("Wochentag", ["Mittwoch", "Montag"]),
        ("day type", ["Mon-Fri", "Sat", "Sun/Holiday"]),
        ("day type", ["Tue - Thu", "Weekday", "Fri-Mon"]),
        ("daytype", ["Average Weekday", "Weekend"]),
        ("iso_weekday", ["3", "7"]),
        ("weekday", ["3", "1", "2", "4", "5"]),
        ("is_weekend", ["0", "1"]),
    ],
)
def test_spellings_of_a_wednesday(tmp_path, header, labels):
    text = f"from,to,{header},trips\n" + "".join(f"A,B,{label},{2**at}\n" for at, label in enumerate(labels))
    assert total(load(tmp_path, text)) == 1


def test_a_column_for_each_day_type(tmp_path):
    assert total(load(tmp_path, "from,to,Weekday,Saturday,Sunday\nA,B,9,4,2\n", date="2026-03-07")) == 4


def test_days_and_months_that_leave_a_choice(tmp_path):
    numbered = "from,to,day of week,trips\n" + "".join(f"A,B,{day},{day}\n" for day in range(1, 8))
    undecided = load(tmp_path, numbered)
    assert total(undecided) == pytest.approx(4) and said(undecided, "their mean was taken. Set import.day_type")
    assert total(load(tmp_path, numbered, day_type="5")) == 5
    assert total(load(tmp_path, MTA, date="2026-03-02")) == (10.5 + 2.5) / 2
    in_june = load(tmp_path, LTA + "2026-02,WEEKDAY,8,TRAIN,A,B,100\n", date="2026-06-03")
    assert total(in_june) == 10 and said(in_june, "took '2026-03'")
    assert said(load(tmp_path, "from,to,trips\nA,B,1\n", day_type="Sunday"), "import.day_type has no effect")


def omx(cells, lookups=(), kind=float, **attributes):
    """Each lookup is its name, its zones and its DIM."""
    file = io.BytesIO()
    with h5py.File(file, "w") as store:
        store.create_dataset("data/od", data=np.array(cells, kind)).attrs.update(attributes)
        for name, zones, dimension in lookups:
            store.create_dataset(f"lookup/{name}", data=zones).attrs.update(
                {} if dimension is None else {"DIM": dimension}
            )
    return file.getvalue()


NONE = [0, 0, 0]
ZONES = [("z", [1, 2, 3], None)]
CROSSED = omx([[0, 10, 0], NONE, NONE], [("rows", [1, 2, 3], 0), ("cols", [1, 3, 2], 1)])
NUMBERED = feed({"t": "1 8:00, 2 8:10, 3 8:20"}, calendar=ALL_YEAR, stops="stop_id,stop_name\n1,Één\n2,Two\n3,Three\n")


@pytest.mark.parametrize(
    ("content", "lookup"),
    [
        (CROSSED, "rows"),
        (CROSSED, None),
        (omx([[0, 10, 0], NONE, NONE], [("a", [1, 2, 3], None), ("b", [1, 3, 2], None)]), "a,b"),
        (omx([[0, 9999.9, 10], NONE, NONE], ZONES, np.float32, NA=9999.9), None),
        (omx([[0, 9999.9, 10], NONE, NONE], ZONES, NA=np.float32([9999.9])), None),
        (omx([[0, -1, 10], NONE, NONE], ZONES, np.int16, NA="-1"), None),
        (omx([[0, np.nan, 10], NONE, NONE], ZONES, NA=np.nan), None),
        (omx([[0, 10]], [("rows", [1], 0), ("cols", [2, 3], 1)]), None),
        (omx([[0, 10]], [("rows", [1], None), ("cols", [2, 3], None)]), None),
        (omx([[0, 0, 10], NONE, NONE]), None),
        (omx([[0, 0, 10], NONE, NONE], [*ZONES, ("name", ["Één", "Two", "Three"], None)]), None),
        (omx([[0, 10], [0, 0]], [("name", np.array(["Één ".encode("cp1252"), b"Three"]), None)]), None),
    ],
    ids=lambda value: "omx" if isinstance(value, bytes) else value,
)
def test_omx_holds_ten_passengers_from_1_to_3(tmp_path, content, lookup):
    assert rows(load(tmp_path, content, files=NUMBERED, lookup=lookup).demand) == [("1", "3", None, None, 10)]


def test_omx_with_no_lookup_counts_from_0_if_the_stations_do(tmp_path):
    files = feed({"t": "0 8:00, 1 8:10"}, calendar=ALL_YEAR, stops="stop_id,stop_name\n0,Nil\n1,One\n")
    assert rows(load(tmp_path, omx([[0, 10], [0, 0]]), files=files).demand) == [("0", "1", None, None, 10)]


def test_omx_lookups_that_leave_a_choice_or_do_not_fit(tmp_path):
    with refused("more than one lookup", "a and b"):
        load(tmp_path, omx(np.ones((3, 3)), [("a", [1, 2, 3], None), ("b", [1, 3, 2], None)]), files=NUMBERED)
    with refused("(3, 2)", "no lookup is of its columns"):
        load(tmp_path, omx(np.ones((3, 2)), ZONES), files=NUMBERED)


# A to C takes 30 minutes by a change at B in the morning, and 50 by one train in the evening.
CHANGING = feed(
    {"ab": "A 8:00, B 8:10", "bc": "B 8:20, C 8:30", "slow": "A 18:00, B 18:25, C 18:50"}, calendar=ALL_YEAR
)
BY_HOUR = "from,to,hour,trips\nA,C,8,10\nA,C,18,5\nA,B,9,1\nC,A,8,2\n"
MOVED = [(7.5, 8.5), (18 - 50 / 60, 19 - 50 / 60), (9 - 10 / 60, 10 - 10 / 60), (8, 9)]


def test_exit_counts_move_back_by_the_journey_time_of_their_hour(tmp_path):
    case = load(tmp_path, BY_HOUR, files=CHANGING, demand_time="exit")
    np.testing.assert_allclose(hours(case), MOVED)
    assert (
        total(case) == 18 and said(case, "moved 16 passengers back") and said(case, "left 2 passengers at their time")
    )
    assert hours(load(tmp_path, BY_HOUR, files=CHANGING)) == [(8, 9), (18, 19), (9, 10), (8, 9)]
    assert load(tmp_path, BY_HOUR.replace("hour", "exit hour"), files=CHANGING).demand == case.demand


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_saved_case_is_not_moved_again(tmp_path, format):
    case = load(tmp_path, BY_HOUR, files=CHANGING, demand_time="exit")
    saved = railcore.save(case, tmp_path / "saved", format=format)
    asked_again = railcore.load(saved, settings={"import.demand_time": "exit"})
    assert railcore.load(saved).demand == asked_again.demand == case.demand and said(asked_again, "already")
    assert (
        railcore.load(saved, demand=tmp_path / "od.csv", settings={"import.demand_time": "exit"}).demand == case.demand
    )


def test_exits_at_the_ends_of_the_day(tmp_path):
    night = feed({"first": "A 0:05, B 0:45", "last": "A 24:00, B 24:20"}, calendar=ALL_YEAR)
    case = load(tmp_path, f"{SPANS}A,B,0:00,1:00,1\nA,B,24:00,25:00,1\n", files=night, demand_time="exit")
    assert rows(case.demand, "start_s", "end_s") == [(0, 1200), (85200, 88800)]
    assert hours(load(tmp_path, "from,to,hour,trips\nA,B,0,1\n", demand_time="exit")) == [(24 - 1 / 6, 25 - 1 / 6)]


def test_taps_are_moved_back_only_if_they_have_no_entry(tmp_path):
    exits = "card,entry_station,exit_station,exit_time\n1,A,B,2026-03-04 08:11:40\n"
    assert starts(load(tmp_path, exits)) == ["08:01:40"]
    assert starts(load(tmp_path, exits.replace("exit_time", "timestamp"), demand_time="exit")) == ["08:01:40"]
    entries = load(tmp_path, taps("2026-03-04 07:58:11"), demand_time="exit")
    assert starts(entries) == ["07:58:11"] and said(entries, "import.demand_time has no effect")


def test_boardings_and_alightings_are_not_moved(tmp_path):
    counts = "station,day type,hour,boardings,alightings\nA,weekday,8,10,0\nB,weekday,8,0,10\nA,Sunday,8,3,0\n"
    case = load(tmp_path, counts, demand_time="exit")
    assert rows(case.passenger_counts, "station", "start_s", "end_s") == [("A", 28800, 32400), ("B", 28800, 32400)]
    assert total(case) == pytest.approx(10)


def test_with_no_timetable_the_journey_time_is_assumed(tmp_path):
    files = {"timetable.csv": None, "demand.csv": "from,to,hour,trips\nNA,12,8,1\n"}
    case = load_case(tmp_path, files, demand_time="exit")
    assert hours(case) == [(7.875, 8.875)] and said(case, "assumed")  # 20 km at 160 km/h
    files["train_types.csv"] = CASE["train_types.csv"].replace("160", "")
    case = load_case(tmp_path, files | {"trains.csv": "train,type,origin,destination\n"}, demand_time="exit")
    assert hours(case) == [(8, 9)] and said(case, "no timetable")


@pytest.mark.parametrize(
    "table",
    [
        "origin,destination,weekday_trips,sunday_trips\nA,B,10,3\n",
        "origin,destination,TravelDayName,trips\nA,B,Wed,10\nA,B,Sun,3\n",
        "origin id,origin name,destination id,destination name,trips\n71,A,72,B,10\n",
        "month,day type,station,total_entries,total_exits\n2026-03,weekday,A,220,0\n2026-03,weekday,B,0,220\n",
        "station id,station name,EntryTapCount,ExitTapCount\n71,A,10,0\n72,B,0,10\n",
        "station,weekday entries,weekday exits,Sunday entries,Sunday exits\nA,10,0,3,0\nB,0,10,0,3\n",
    ],
)
def test_other_headers_of_days_and_stations(tmp_path, table):
    assert total(load(tmp_path, table)) == pytest.approx(10)


def test_entries_and_exits_are_not_dropped_as_unknown_stations(tmp_path):
    case = load(tmp_path, "station,entry,exit,total\nA,10,0,10\nB,0,10,10\n", unknown_stations="drop")
    assert total(case) == pytest.approx(10)
