"""The layouts of demand, its times and its stations."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest

import railcore
from railcore.io import limits
from tests.io.samples import CASE, feed, load_case, load_demand, load_feed, refused, rows, said, write, xlsx, zipped

PAIRS = [("007", "12", 3), ("007", "NA", 2), ("12", "007", 7), ("NA", "007", 4.5)]
BODY = "007,0,2,3\nNA,4.5,,-\n12,7,0,0\n"


def pairs(case):
    return sorted(rows(case.demand, "origin", "destination", "passengers"))


def spans(case):
    return [(start / 3600, end / 3600) for start, end in rows(case.demand, "start_s", "end_s")]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("hour", ["7", "23"], [(7, 8), (23, 24)]),
        ("time", ["05:00", "09:00"], [(5, 6), (9, 10)]),
        ("time", ["7:00", "7:15"], [(7, 7.25), (7.25, 7.5)]),
        ("time", ["6:30", "7:30", "9:30"], [(6.5, 7.5), (7.5, 8.5), (9.5, 10.5)]),
        ("time", ["7:03", "7:06"], [(7.05, 7.05), (7.1, 7.1)]),
        ("period", ["07:00-09:30", "7 to 8", "4-6 PM", "11 AM - 1 PM"], [(7, 9.5), (7, 8), (16, 18), (11, 13)]),
        ("start,end", ["23:00,00:00", "23:30,00:30", "6,9"], [(23, 24), (23.5, 24.5), (6, 9)]),
        ("start,end", ["19:00,03:00"], [(19, 27)]),
        ("start_s,end_s", ["25200,28800", "86400.0,90000.0"], [(7, 8), (24, 25)]),
        ("hour_from,hour_to", ["7,9"], [(7, 9)]),
        ("Time slot", ["07:00-07:30"], [(7, 7.5)]),
        ("departure_hour", ["7"], [(7, 8)]),
        ("Hour,Minute", ["7,0", "7,15"], [(7, 7.25), (7.25, 7.5)]),
        ("Year,Month,Day,Hour", ["2024,3,13,7", "2024,3,14,9"], [(7, 8)]),
        ("Day,Hour", ["2024-03-13,7", "2024-03-14,9"], [(7, 8)]),
        ("Day,Hour", ["Wed,7", "Wed,9"], [(7, 8), (9, 10)]),
        ("timestamp", ["2024-03-13T07:00:00", "2024-03-14T09:00:00"], [(7, 8)]),
        ("date", ["03/13/2024 7:00 PM", "03/13/2024 8:00 PM"], [(19, 20), (20, 21)]),
        ("start,end", ["2024-03-13 06:00,2024-03-14 06:00"], [(6, 30)]),
    ],
)
def test_times_of_day(tmp_path, header, cells, expected):
    text = f"origin,destination,trips,{header}\n" + "".join(f"007,12,1,{cell}\n" for cell in cells)
    assert spans(load_demand(tmp_path, text, service_date="2024-03-13")) == expected


def test_a_column_for_each_hour(tmp_path):
    case = load_demand(tmp_path, "from,to,07:00,08:00,Total\n007,12,5,,5\nNA,12,1,2,3\n")
    assert sorted(zip(spans(case), case.demand["passengers"].to_pylist())) == [((7, 8), 1), ((7, 8), 5), ((8, 9), 2)]


@pytest.mark.parametrize(
    "days",
    [
        ("2024-03-04", "2024-03-13"),
        ("20240304", "20240313"),
        ("04/03/2024", "13/03/2024"),
        ("3/4/24", "3/13/24"),
        ("04.03.2024", "13.03.2024"),
        ("4 Mar 2024", '"March 13, 2024"'),
        ("45355", "45364"),
        ("2024-03-04 00:00:00", "2024-03-13 00:00:00"),
    ],
)
def test_the_service_date_is_picked_from_many(tmp_path, days):
    text = "date,from,to,trips\n{},007,12,1\n{},007,12,2\n".format(*days)
    assert rows(load_demand(tmp_path, text, service_date="2024-03-04").demand) == [("007", "12", None, None, 1)]


def test_dates_that_leave_a_choice(tmp_path):
    text = "date,from,to,trips\n03/04/2024,007,12,1\n04/03/2024,007,12,2\n"
    with refused("row 2", "2024-04-03 or 2024-03-04", "import.date_order"):
        load_demand(tmp_path, text, service_date="2024-03-04")
    with refused("2 dates", "--date"):
        load_demand(tmp_path, text, date_order="dmy")
    with refused("not 2024-05-01", "import.demand_date"):
        load_demand(tmp_path, text, date_order="dmy", service_date="2024-05-01")
    case = load_demand(tmp_path, text, date_order="dmy", service_date="2024-05-01", demand_date="2024-03-04")
    assert pairs(case) == [("007", "12", 2)]


def test_a_single_column_headed_by_its_span(tmp_path):
    assert spans(load_demand(tmp_path, "from,to,07:00-09:00\n007,12,5\n")) == [(7, 9)]


@pytest.mark.parametrize(
    "header", ["Von;Nach;Fahrgäste", "Origin Station Complex ID;Destination Station Complex ID;Ridership"]
)
def test_headers_of_other_systems(tmp_path, header):
    assert pairs(load_demand(tmp_path, f"{header}\n007;12;5\n")) == [("007", "12", 5)]


def test_a_file_with_no_header_is_told_what_it_needs(tmp_path):
    with refused("It has 2024-03-13, 7, 007, NA and 10.", "needs a header row"):
        load_demand(tmp_path, "2024-03-13,7,007,NA,10\n2024-03-13,8,NA,007,10\n")


def test_a_column_that_is_not_used_is_named(tmp_path):
    assert said(load_demand(tmp_path, "from,to,day type,trips\n007,12,week,1\n007,12,sunday,1\n"), "'day type'")


@pytest.mark.parametrize(
    "text",
    [
        ",007,NA,12\n" + BODY,
        "From \\ To,Zürich,GENEVE,12.0\n" + BODY,
        "Weekday trips to work\n\norigin,007,NA,12,Total\n007,0,2,3,5\nNA,4.5,,,4.5\n12,7,0,0,7\nTotal,11.5,2,3,16.5\n",
        ",007,NA,12,\n007,0,2,3,5\nNA,4.5,,,4.5\n12,7,0,0,7\n,11.5,2,3,16.5\n",
        "destination,007,NA,12\norigin,,,\n" + BODY,
        "To ->,007,NA,12\n" + BODY + "\nSource: gates\n",
        "Exit stations,Entry stations->\n,007,NA,12,Exits\n007,,4.5,7,11.5\nNA,2,,,2\n12,3,,,3\nEntries,5,4.5,7,16.5\n",
        "code,name,007,NA,12\n007,One,0,2,3\nNA,Two,4.5,0,0\n12,Three,7,0,0\n",
        ";12;007;NA;closed\nNA;0;4,5;0;0\n007;3;0;2;0\n12;0;7;0;0\n",
    ],
)
def test_matrices(tmp_path, text):
    assert pairs(load_demand(tmp_path, text)) == PAIRS


def test_the_rows_of_a_matrix_can_be_set_and_are_otherwise_named(tmp_path):
    text = ",007,NA,12\n" + BODY
    assert pairs(load_demand(tmp_path, text, matrix_rows="destinations")) == sorted((b, a, n) for a, b, n in PAIRS)
    assert said(load_demand(tmp_path, text), "import.matrix_rows")


def test_a_matrix_of_stations_named_like_columns(tmp_path):
    case = load_feed(tmp_path, feed({"t": "C 7:00, D 7:10"}), demand="from,C,D,Total\nC,0,4,4\nD,6,0,6\n")
    assert pairs(case) == [("C", "D", 4), ("D", "C", 6)]


def test_faults_of_a_matrix(tmp_path):
    assert said(load_demand(tmp_path, ",007,NA,12\n" + BODY + "Total,11.5,2,30\n"), "totals add up to 44")
    with refused("row 3", "'x'", "a number"):
        load_demand(tmp_path, ",007,NA,12\n" + BODY.replace("4.5", "x"))
    with refused("two rows are labelled '007'"):
        load_demand(tmp_path, ",007,NA,12\n" + BODY + "007,1,1,1\n")
    with refused("row 5", "has no station"):
        load_demand(tmp_path, ",007,NA,12\n" + BODY + ",1,1,1\n")


def test_sheets(tmp_path):
    def sheet(trips):
        return [["from", "to", "trips"], ["007", 12, trips]]

    book = xlsx(Notes=[["Read me"]], Weekday=sheet(5), Sunday=sheet(2))
    first = load_demand(tmp_path, book)
    assert pairs(first) == [("007", "12", 5)] and said(first, "import.sheet")
    assert pairs(load_demand(tmp_path, book, sheet="sunday")) == [("007", "12", 2)]
    with refused("no sheet 'Monday'", "'Weekday'"):
        load_demand(tmp_path, book, sheet="Monday")


def omx(matrices, lookups):
    file = io.BytesIO()
    with h5py.File(file, "w") as store:
        store.update({f"data/{name}": np.array(cells) for name, cells in matrices.items()})
        store.update({f"lookup/{name}": np.array(zones) for name, zones in lookups.items()})
    return file.getvalue()


def test_omx_goes_through_its_lookup(tmp_path):
    cells = [[0, 7, 0], [3, 0, 2], [0, 4.5, 0]]
    assert pairs(load_demand(tmp_path, omx({"day": cells}, {"zone": [b"12", b"007", b"NA"]}))) == PAIRS
    write(tmp_path, {"map.csv": "zone,station\n1,NA\n3,007\n40,Malmö\n"})
    two = omx({"am": np.eye(3), "day": cells}, {"taz": [40, 3, 1]})
    assert pairs(load_demand(tmp_path, two, sheet="day", station_map=tmp_path / "map.csv")) == PAIRS
    with refused("more than one matrix", "import.sheet", "am and day"):
        load_demand(tmp_path, two)
    with refused("no lookup", "'2'", "is not in stations"):
        load_demand(tmp_path, omx({"day": cells}, {}))
    with refused("nan", "a number"):
        load_demand(tmp_path, omx({"day": [[0, np.nan], [0, 0]]}, {"zone": [7, 12]}))


def test_a_matrix_past_the_limit_is_refused(tmp_path, monkeypatch):
    content = omx({"day": np.ones((20, 20))}, {"zone": range(20)})
    monkeypatch.setattr(limits, "MATRIX_CELLS", 100)
    with refused("400 cells; the limit is 100"):
        load_demand(tmp_path, content)


def test_data_frames(tmp_path):
    frame = pd.DataFrame(PAIRS, columns=["From", "To", "Trips"])
    assert pairs(railcore.load(write(tmp_path, CASE), demand=frame)) == PAIRS
    assert pairs(railcore.load(tmp_path, demand=frame.pivot(index="From", columns="To", values="Trips"))) == PAIRS


def test_an_unknown_station_is_an_error_with_its_passengers(tmp_path):
    text = "from,to,trips\n007,12,5\nZurick,12,1000\n12,Zurick,200.5\nNowhere,12,0\n"
    with refused("row 3", "'Zurick', with 1,200.5 passengers", "Did you mean 'Zürich'", "unknown_stations=drop"):
        load_demand(tmp_path, text)
    case = load_demand(tmp_path, text, unknown_stations="drop")
    assert pairs(case) == [("007", "12", 5)] and said(case, "left out 1,200.5 passengers")


def test_a_name_that_two_stations_share_is_refused_even_when_dropping(tmp_path):
    files = {"stations.csv": CASE["stations.csv"].replace("Malmö", "Genève"), "demand.csv": "o,d,n\n007,Genève,1\n"}
    with refused("'Genève'", "any of the stations 12 and NA"):
        load_case(tmp_path, files, unknown_stations="drop")


def test_a_station_map_is_beside_the_case_and_goes_before_ids(tmp_path):
    files = {
        "case.toml": '[import]\nstation_map = "codes.xlsx"\n',
        "codes.xlsx": xlsx(codes=[["Fare codes"], [None, "code", "station"], [None, 12, "Zürich"], [None, "G", "NA"]]),
        "demand.csv": "from,to,trips\n12,G,5\n",
    }
    assert pairs(load_case(tmp_path, files)) == [("007", "NA", 5)]


def test_journeys_to_the_same_station_are_left_out_with_a_notice(tmp_path):
    case = load_demand(tmp_path, "from,to,trips\n007,Zürich,5\n007,12,1\n")
    assert pairs(case) == [("007", "12", 1)] and said(case, "left out 5 passengers")


def test_the_small_hours_end_the_service_day_of_a_feed(tmp_path):
    demand = "from,to,hour,trips\nA,C,1,1\nA,C,3,1\nA,C,4,1\n"
    assert spans(load_feed(tmp_path, feed(), demand=demand)) == [(25, 26), (27, 28), (4, 5)]
    assert spans(load_feed(tmp_path, feed({"t": "A 3:30, C 3:50"}), demand=demand)) == [(25, 26), (3, 4), (4, 5)]


def test_demand_is_cut_to_the_window_of_the_trains(tmp_path):
    demand = "from,to,start,end,trips\nA,C,5:00,6:00,1\nA,C,6:00,8:00,10\nA,C,8:30,8:30,2\nA,C,9:30,9:30,3\nC,A,,,7\n"
    case = load_feed(tmp_path, feed(), demand=demand, start="07:00", end="09:00")
    assert rows(case.demand, "start_s", "end_s", "passengers") == [
        (25200, 28800, 5),
        (30600, 30600, 2),
        (None, None, 7),
    ]
    assert said(case, "left out 9 passengers") and said(case, "all 7 passengers")
    assert railcore.load(railcore.save(case, tmp_path / "saved")).demand == case.demand


def test_a_window_past_midnight_takes_the_small_hours_at_its_end(tmp_path):
    case = load_feed(tmp_path, feed(), demand="from,to,hour,trips\nA,C,4,1\nA,C,7,2\n", start="05:00", end="29:00")
    assert spans(case) == [(28, 29), (7, 8)]


def test_a_name_may_be_shortened_or_lack_the_word_station(tmp_path):
    stops = "stop_id,stop_name\nA,Powell St.\nB,Upton Station\nC,Mill Road\n"
    case = load_feed(tmp_path, feed(stops=stops), demand="from,to,trips\nPowell Street,Upton,1\nUpton,Mill Rd Stn,2\n")
    assert pairs(case) == [("A", "B", 1), ("B", "C", 2)] and said(case, "near spelling")
    with refused("'Powell'"):
        load_feed(tmp_path, feed(stops=stops), demand="from,to,trips\nPowell,Upton,1\n")


def test_a_folder_or_a_feed_is_no_table(tmp_path):
    case = write(tmp_path / "case", CASE | {"gtfs.zip": zipped(feed())})
    with refused("is a folder", "timetable.csv"):
        railcore.load(case, timetable=case)
    with refused("is a GTFS feed", "as the case"):
        railcore.load(case, timetable=case / "gtfs.zip")
