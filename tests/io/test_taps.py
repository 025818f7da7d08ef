"""Tap records: a row for each journey."""

import bz2
import gzip
import lzma
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import railcore
from railcore.io.demand import tally
from railcore.io.tables import batches, packed
from railcore.model.clock import format_clock, parse_clock
from tests.io.samples import WEEK, feed, load_feed, refused, rows, said, write, xlsx, zipped

ALL_YEAR = WEEK + "week,1,1,1,1,1,1,1,20260101,20261231\n"
LINE = feed({"t": "A 8:00, B 8:10", "late": "A 24:35, B 24:45"}, calendar=ALL_YEAR)  # in Paris
HEADER = "card,entry_station,entry_time,exit_station\n"


def load(folder, demand, date="2026-03-04", files=LINE, **settings):
    return load_feed(folder, files, date, demand, **settings)


def taps(*times):
    return HEADER + "".join(f"c{card},A,{time},B\n" for card, time in enumerate(times))


def starts(case):
    return sorted(format_clock(start_s) for start_s in case.demand["start_s"].to_pylist())


def total(case):
    return sum(case.demand["passengers"].to_pylist())


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("card,{}", "c1,{}", "c2,{}"),
        ("number,{}", "1001,{}", "1002,{}"),
        ("card,{},value", "c1,{},3.50", "c2,{},3.50"),
        ("n,{},total", "1,{},3", "2,{},4"),
        ("{}", "{}", "{}"),
    ],
)
def test_a_row_is_one_passenger_whatever_numbers_it_holds(tmp_path, header, first, second):
    lines = [
        header.format("entry_station,entry_time,exit_station,exit_time"),
        first.format("A,2026-03-04 07:58:11,B,2026-03-04 08:11:40"),
        second.format("A,2026-03-04 07:59:02,B,2026-03-04 08:12:03"),
    ]
    case = load(tmp_path, "\n".join(lines))
    assert rows(case.demand) == [("A", "B", 28691, 28691, 1), ("A", "B", 28742, 28742, 1)]
    assert said(case, "'entry_time' as the time")


@pytest.mark.parametrize(
    "text",
    [
        "number,entry_station,entry_time,exit_station\n1001,A,2026-03-04 08:00,B\n1002,A,2026-03-04 08:00,B\n",
        "from,to,time,value\nA,B,07:58,3.50\nA,B,07:59,2.00\n",
        "card_id,from,to,value\n17,A,B,3\n17,A,B,4\n",
        "number,from,to\n6011000990139424,A,B\n6011000990139425,A,B\n",
        "Ticket No,Tap On Stop,Tap Off Stop,Hour\n17,A,B,7\n18,A,B,8\n",
        "start_station,end_station,start_time,end_time\nA,B,7:58:11,8:11:40\nA,B,7:58:11,8:11:41\n",
    ],
)
def test_other_signs_of_tap_records(tmp_path, text):
    assert total(load(tmp_path, text)) == 2


@pytest.mark.parametrize("name", ["value", "number", "n"])
@pytest.mark.parametrize(("column", "cell"), [("", ""), (",hour", ",8"), (",entry_time", ",2026-03-04 08:00:00")])
def test_a_table_of_counts_keeps_a_vaguely_named_count(tmp_path, name, column, cell):
    case = load(tmp_path, f"from,to,{name}{column}\nA,B,12{cell}\nB,A,30{cell}\n")
    assert total(case) == 42 and said(case, f"took the column {name!r}")


@pytest.mark.parametrize(
    "text",
    [
        "from,to,departure,value\nA,B,07:58,1200.5\nB,A,08:13,2\n",
        "from,to,timestamp,value\nA,B,2026-03-04 07:59:59,1200.5\nB,A,2026-03-04 08:59:59,2\n",
        "ticket_id,from,to,period,number\n1,A,B,07:00-09:00,1200.5\n2,B,A,09:00-11:00,2\n",
        "card,from,to,value\nAdult,A,B,1200.5\nChild,A,B,2\n",
    ],
)
def test_tables_of_counts_that_resemble_taps(tmp_path, text):
    assert total(load(tmp_path, text)) == 1202.5


def test_a_count_under_an_unknown_name_is_not_taken_for_one_passenger(tmp_path):
    with refused("'passengers' is missing"):
        load(tmp_path, "from,to,departure time,Anzahl\nA,B,07:58,35\nA,B,08:58,12\n")


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026-03-04T19:58:11", "2026-03-04 19:58:11.734", "2026-03-04T18:58:11Z", "2026-03-04 18:58:11.5 UTC"),
        *("2026-03-04T19:58:11+01:00", "2026-03-04 19:58:11+01", "2026-03-04 10:58:11 -0800", "19:58:11"),
        *("2026-03-05T00:28:11+05:30", "03/04/2026 07:58:11 PM", "3/4/26 7:58:11pm", "04.03.2026 19:58:11"),
        *("2026/03/04 19:58:11", "20260304195811", "20260304T195811", "04-MAR-26 07.58.11.000000 PM"),
        *("04MAR2026:19:58:11", "Mar 4 2026 7:58:11:000PM", "1772650691", "1772650691734", "1772650691.7"),
        "46085.832071759",
    ],
)
def test_spellings_of_a_timestamp(tmp_path, stamp):
    assert starts(load(tmp_path, taps(stamp))) == ["19:58:11"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,time", ["2026-03-04,07:58:11", "2026-03-05,00:30:00", "2026-03-04,00:40:00"]),
        ("entry_date,entry_time", ["20260304,075811", "20260305,003000", "20260305,075811"]),
        ("business_date,entry_time", ["2026-03-04,07:58:11", "2026-03-04,00:30:00", "2026-03-05,00:40:00"]),
        ("year,month,day,time", ["2026,3,4,7:58:11 AM", "2026,3,5,12:30:00 AM", "2026,3,6,7:58:11 AM"]),
        ("date", ["2026-03-04 07:58:11", "2026-03-05 00:30:00", "2026-03-04 00:40:00"]),
        ("day of week,time", ["Wed,07:58:11", "Wed,00:30:00", "Thu,08:00:01"]),
    ],
)
def test_dates_in_columns_of_their_own(tmp_path, header, cells):
    text = f"from,to,{header}\n" + "".join(f"A,B,{cell}\n" for cell in cells)
    assert starts(load(tmp_path, text)) == ["07:58:11", "24:30:00"]


def test_a_tap_belongs_to_the_service_day(tmp_path):
    text = taps("2026-03-04 00:20:01", "2026-03-04 07:58:11", "2026-03-05 00:30:00", "2026-03-05 04:00:00")
    case = load(tmp_path, text)
    assert starts(case) == ["07:58:11", "24:30:00"] and said(case, "before 04:00:00") and said(case, "2 of its 4 rows")
    assert starts(load(tmp_path, text, demand_date="2026-03-03")) == ["24:20:01"]
    assert starts(load(tmp_path, text, start="00:00", end="12:00")) == ["00:20:01", "07:58:11"]
    assert starts(load(tmp_path, text, start="05:00", end="29:00")) == ["07:58:11", "24:30:00", "28:00:00"]
    with refused("3 dates", "not 2026-04-01", "import.demand_date"):
        load(tmp_path, text, date="2026-04-01")


def test_a_file_of_one_date_serves_another(tmp_path):
    case = load(tmp_path, taps("2026-02-18 00:20:01", "2026-02-18 07:58:11", "2026-02-18 07:59:11"))
    assert starts(case) == ["07:58:11", "07:59:11"] and said(case, "is of 2026-02-18")


def test_a_tap_just_before_an_early_first_train_stays_with_it(tmp_path):
    early = feed({"t": "A 4:00, B 4:10"}, calendar=ALL_YEAR)
    case = load(tmp_path, taps("2026-03-04 03:55:10", "2026-03-05 03:10:10"), files=early)
    assert starts(case) == ["03:55:10", "27:10:10"]
    assert railcore.load(railcore.save(case, tmp_path / "saved")).demand == case.demand


def test_the_nights_on_which_the_clocks_change(tmp_path):
    spring = taps("2026-03-29 01:30:01", "2026-03-29 03:30:01", "2026-03-29 08:00:01")
    assert starts(load(tmp_path, spring, date="2026-03-28")) == ["25:30:01", "26:30:01"]
    assert starts(load(tmp_path, spring, date="2026-03-29")) == ["08:00:01"]
    autumn = taps(
        "2026-10-25T02:30:01+02:00", "2026-10-25T02:30:01+01:00", "2026-10-25 02:40:01", "2026-10-25 03:30:01"
    )
    assert starts(load(tmp_path, autumn, date="2026-10-24")) == ["26:30:01", "26:40:01", "27:30:01", "28:30:01"]


@pytest.mark.parametrize("nothing", ["", "NULL", "NA", "n/a", "\\N", "-", "0", "Unknown"])
@pytest.mark.parametrize("unknown", ["error", "drop"])
def test_a_missing_tap_out_is_left_out_and_counted(tmp_path, nothing, unknown):
    text = "entry_station,entry_time,exit_station,count\nA,2026-03-04 07:58:11,B,1\n"
    case = load(tmp_path, text + f"A,2026-03-04 07:59:02,{nothing},1\n", unknown_stations=unknown)
    assert total(case) == 1 and said(case, "1 passenger with no tap-out, the first in row 3")


def test_rows_that_lack_other_things(tmp_path):
    text = "card,entry_station,entry_time,exit_station,exit_time\n" + "\n".join(
        ["1,A,2026-03-04 07:58:11,B,NULL", "2,,,B,2026-03-04 08:11:00", "3,A,,B,2026-03-04 08:11:00", "4,A,NULL,B,"]
    )
    case = load(tmp_path, text)
    assert starts(case) == ["07:58:11", "08:01:00"]
    assert said(case, "1 passenger with no tap-in") and said(case, "1 passenger with no date")


def test_faults_name_their_row(tmp_path):
    with refused("row 3", "entry_time is 'soon'"):
        load(tmp_path, taps("2026-03-04 07:58:11", "soon"))
    with refused("row 2", "2026-05-06", "import.date_order"):
        load(tmp_path, taps("05/06/2026 07:58:11"))
    with refused("row 3", "'Z', with 2 passengers"):
        load(tmp_path, taps("07:58:11") + "c,A,07:58:12,Z\n" * 2)


@pytest.mark.parametrize(
    "pack",
    [
        *(gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"taps.csv": data})),
        lambda data: pa.compress(data, "zstd", asbytes=True),
        lambda data: data.decode().encode("utf-16"),
        lambda data: xlsx(notes=[["Read me"]], taps=[line.split(",") for line in data.decode().splitlines()]),
    ],
)
def test_containers(tmp_path, pack):
    assert starts(load(tmp_path, pack(taps("2026-03-04 07:58:11").encode()))) == ["07:58:11"]


@pytest.mark.parametrize(("zone", "expected"), [(None, "06:58:11"), ("America/New_York", "07:58:11")])
def test_typed_timestamps(tmp_path, zone, expected):
    entry = pa.array([datetime(2026, 3, 4, 6, 58, 11, 500_000, UTC)] * 2, pa.timestamp("ms", zone))
    table = pa.table({"origin": ["A", "A"], "destination": ["B", None], "tap_in_time": entry})
    pq.write_table(table, write(tmp_path, {"feed.zip": zipped(LINE)}) / "taps.parquet")
    for demand in (table, table.to_pandas(), tmp_path / "taps.parquet"):
        assert starts(railcore.load(tmp_path / "feed.zip", date="2026-03-04", demand=demand)) == [expected]


def test_times_that_were_cut_to_a_grid_stand_for_its_periods(tmp_path):
    case = load(tmp_path, taps(*(f"2026-03-04 {hour}:{minute}" for hour in (10, 11, 12) for minute in (15, 30))))
    assert {end_s - start_s for start_s, end_s in rows(case.demand, "start_s", "end_s")} == {900}


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(packed, "FIRST_BLOCK_BYTES", 3000)
    monkeypatch.setattr(packed, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 500)


@pytest.mark.parametrize(("most_rows", "period_s"), [(10_000, 0), (600, 300), (10, 3600)])
def test_a_long_file_adds_up_as_one_tap_at_a_time(tmp_path, monkeypatch, small_batches, most_rows, period_s):
    monkeypatch.setattr(tally, "MOST_ROWS", most_rows)
    random = np.random.default_rng(0)
    times = [datetime(2026, 3, 11) + timedelta(seconds=int(s)) for s in np.sort(random.integers(0, 3 * 86400, 4000))]
    ends = random.choice(["AB", "BA"], len(times))
    lines = [f'{a};{time:%d/%m/%Y %H:%M:%S};"two\nlines";{b}\n' for time, (a, b) in zip(times, ends)]
    text = "Journeys\n\nEntry;Entry time;Remark;Exit\n" + "".join(lines)
    expected = Counter()
    for time, (origin, destination) in zip(times, ends):
        time_s = (time - datetime(2026, 3, 12)).total_seconds()
        if parse_clock("04:00") <= time_s < parse_clock("28:00"):
            start_s = time_s - time_s % (period_s or 1)
            expected[origin, destination, start_s, start_s + period_s] += 1
    case = load(tmp_path, text, date="2026-03-12")
    assert {row[:4]: row[4] for row in rows(case.demand)} == expected
    with refused("row 4004", "'late'"):
        load(tmp_path, text + "A;late;;B\n", date="2026-03-12")


@pytest.mark.parametrize(
    ("header", "wanted", "other_day"),
    [
        ("daytype,StartStn,EndStation,EntTime,EntTimeHHMM,ExTime,EXTimeHHMM", "Wed,A,B,478,07:58,491,08:11", "Mon"),
        (
            "DayOfWeek_name,CardID,TagOnTime_Time,TagOnLocationId,TagOnLocationName,TagOffLocationId,TagOffLocationName",
            "Wednesday,c1,07:58:00,12,A,15,B",
            "Monday",
        ),
        ("JS_DT,CIN,TAG1_TM,TAG1_NM,TAG2_TM,TAG2_NM,card_no", "20260304,1,07:58:00,A,08:11:09,B,7", "20260302"),
        ("date,card,出站时间,出站站点,进站时间,进站站点", "2026-03-04,c1,08:11:09,B,07:58:00,A", "2026-03-02"),
        ("date,card,entry,exit,entry_station,exit_station", "2026-03-04,c1,07:58:00,08:11:09,A,B", "2026-03-02"),
        ("date,card,origin,destination,duration,validated", "2026-03-04,c1,A,B,00:13:09,07:58:00", "2026-03-02"),
        ("date,card,origin,destination,time", "2026-03-04,c1,A,B,0758", "2026-03-02"),
    ],
)
def test_columns_are_told_by_what_they_hold(tmp_path, header, wanted, other_day):
    case = load(tmp_path, f"{header}\n{wanted}\n{other_day},{wanted.partition(',')[2]}\n")
    assert rows(case.demand) == [("A", "B", 28680, 28680, 1)]


def test_times_may_have_lost_their_leading_zeros(tmp_path):
    assert starts(load(tmp_path, taps("75811", "175811", "3002"))) == ["07:58:11", "17:58:11", "24:30:02"]


@pytest.mark.parametrize(
    "lines",
    [
        "1001,A,B,2026-03-04 08:00:00\n1002,A,B,2026-03-04 08:05:00",
        "100123,A,B,08:00\n734245,A,B,08:05",
    ],
)
def test_a_leading_number_is_a_card_even_at_round_times(tmp_path, lines):
    assert total(load(tmp_path, f"number,origin,destination,time\n{lines}\n")) == 2


def test_the_time_at_which_a_table_was_made_is_no_tap(tmp_path):
    case = load(tmp_path, "origin,destination,trips,made\nA,B,5,2026-01-01 07:58:11\nA,B,2,2026-01-02 07:58:12\n")
    assert total(case) == 7 and case.demand["start_s"].null_count == 2


def test_a_header_may_say_that_times_are_in_utc(tmp_path):
    case = load(tmp_path, taps("2026-03-04 06:58:11").replace("entry_time", "entry_time_utc"))
    assert starts(case) == ["07:58:11"] and said(case, "converted its times from UTC")


def test_journeys_to_the_minute_with_a_count_of_one_are_taps(tmp_path):
    case = load(tmp_path, "origin,destination,time,passengers\nA,B,2026-03-04 07:58,1\nA,,2026-03-04 07:59,1\n")
    assert total(case) == 1 and said(case, "no tap-out")
