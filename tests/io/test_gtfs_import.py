"""From a feed to a case."""

from datetime import date

import pytest

import railcore
from railcore.io import limits
from tests.io.samples import WEEK, calls, feed, load_feed, refused, rows, said, write, zipped

DATES = "service_id,date,exception_type\n"
STOPS = "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station,stop_code\n"
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"


def trains(case):
    return sorted(case.trains["train"].to_pylist())


def upside_down(text):
    header, *lines = text.split()
    return "\n".join([header, *lines[::-1]])


def test_what_is_inferred(tmp_path):
    case = load_feed(tmp_path, feed())
    assert rows(case.sections, "from", "to", "length_km") == [("A", "B", 5.56), ("B", "C", 5.56)]
    assert rows(case.stations, "turnback", "overtaking") == [(True, False), (False, False), (True, False)]
    assert case.timetable == case.published and case.train_types["capacity"].null_count == 1
    rules = case.rules
    assert (rules.max_fleet, rules.max_shift_s, rules.keep_first_and_last) == (1, 900, True)
    assert rules.no_faster_than_published and railcore.check(case).summary["conflicts"] == 0


def test_settings_prevail(tmp_path):
    settings = {"rules.max_fleet": 5, "rules.max_shift_s": "none", "import.capacity": 400}
    case = railcore.load(write(tmp_path, feed()), settings=settings)
    assert (case.rules.max_fleet, case.rules.max_shift_s, case.train_types["capacity"][0].as_py()) == (5, None, 400)


@pytest.mark.parametrize(
    "change",
    [
        lambda files: {f"export/{name}": text for name, text in files.items()} | {"__MACOSX/._stop_times.txt": "\0"},
        lambda files: {name.upper(): "\ufeff" + text.replace("\n", "\r\n") for name, text in files.items()},
        lambda files: {name: text.replace(",", " , ") for name, text in files.items()},
        lambda files: files | {"calendar.txt": None, "calendar_dates.txt": DATES + "week,20240313,1\n"},
        lambda files: files | {"transfers.txt": "", "frequencies.txt": FREQUENCIES, "calendar_dates.txt": DATES},
        lambda files: files | {"stop_times.txt": upside_down(files["stop_times.txt"])},
    ],
    ids=["subfolder", "capitals and marks", "padded", "dates only", "empty files", "shuffled"],
)
def test_the_same_feed_written_otherwise(tmp_path, change):
    assert load_feed(tmp_path, change(feed())).tables == load_feed(tmp_path, feed()).tables


def test_ids_are_text(tmp_path):
    files = feed({"007": "NA 7:00, 01 7:10", "12": "01 8:00, 1 8:10"}, stops="stop_id\nNA\n01\n1\n")
    case = load_feed(tmp_path, files | {"frequencies.txt": FREQUENCIES + "12.0,9:00:00,9:20:00,600\n99,9:00,9:30,60"})
    assert case.stations["station"].to_pylist() == ["NA", "01", "1"]
    assert trains(case) == ["007", "12@09:00:00", "12@09:10:00"]
    assert calls(case)[-1] == ("12@09:10:00", "1", 33600, 33600)
    assert said(case, "frequencies.txt whose trip_id is not in trips.txt")


def test_a_date_without_service_names_those_that_have_it(tmp_path):
    with refused("no trains on Sunday 2024-03-17", "2024-03-01 to 2024-03-29", "Monday 2024-03-18"):
        load_feed(tmp_path, feed(), date="2024-03-17")


def test_the_day_taken_is_a_busy_ordinary_weekday(tmp_path):
    services = {"a": "week", "b": "week", "c": "friday", "d": "match", "e": "match", "f": "sunday"}
    files = feed(
        dict.fromkeys(services, "A 7:00, B 7:05"),
        trips_="route_id,service_id,trip_id\n" + "".join(f"R,{days},{trip}\n" for trip, days in services.items()),
        calendar=WEEK + "week,1,1,1,1,1,0,0,20240301,20240331\nfriday,0,0,0,0,1,0,0,20240301,20240331\n",
        calendar_dates=DATES + "match,20240312,1\nweek,20240301,2\nsunday,20240310,1\n",
    )
    case = load_feed(tmp_path, files, date=None)
    assert case.parameters.import_.service_date == date(2024, 3, 8) and said(case, "Friday 2024-03-08")
    assert said(load_feed(tmp_path, files, date="10 March 2024"), "thin day")


def test_times_past_midnight_are_kept_and_a_window_takes_other_days(tmp_path):
    files = feed({"early": "A 3:00, B 3:10", "night": "A 23:00, B 25:36, C 32:00"})
    assert calls(load_feed(tmp_path, files))[-3:] == [
        ("night", "C", 32 * 3600, 32 * 3600),
        ("night@2024-03-12", "B", 5760, 5760),
        ("night@2024-03-12", "C", 28800, 28800),
    ]
    case = load_feed(tmp_path, files, start="04:00", end="28:00")
    assert trains(case) == ["early@2024-03-14", "night", "night@2024-03-12"]
    assert calls(case)[-2:] == [("night@2024-03-12", "B", 5760, 5760), ("night@2024-03-12", "C", 28800, 28800)]


def test_a_clock_that_starts_again_at_midnight(tmp_path):
    assert calls(load_feed(tmp_path, feed({"t": "A 23:58, B 0:03"})))[1] == ("t", "B", 86580, 86580)


def test_blank_times_go_by_distance(tmp_path):
    case = load_feed(tmp_path, feed({"t": "A 7:00, B, E 7:20"}))
    assert calls(case)[1] == ("t", "B", 25500, 25500)


def test_buses_are_left_out_and_routes_and_agencies_can_be_chosen(tmp_path):
    files = feed(
        dict.fromkeys(("fast", "metro", "bus"), "A 7:00, B 7:05"),
        agency="agency_id,agency_name\n1,National\n2,City\n",
        routes="route_id,agency_id,route_short_name,route_type\nF,1,Fast,101\nM,2,M1,401\nB,2,B1,3\n",
        trips_="route_id,service_id,trip_id\nF,week,fast\nM,week,metro\nB,week,bus\n",
    )
    assert trains(load_feed(tmp_path, files)) == ["fast", "metro"]
    assert trains(load_feed(tmp_path, files, agencies="city")) == ["metro"]
    assert trains(load_feed(tmp_path, files, routes="Fast")) == ["fast"]
    assert trains(load_feed(tmp_path, files, route_types=3)) == ["bus"]
    with refused("import.routes", "Did you mean 'Fast'"):
        load_feed(tmp_path, files, routes="Fasst")


def test_platforms_merge_and_demand_may_name_any_of_them(tmp_path):
    stops = STOPS + (
        "P,Central,48,2,1,,\nP1,Central 1,48,2,0,P,101\nP2,Central 2,48,2,0,P,\n"
        "N1,North,48.1,2,,,\nN2,North,48.102,2,,,\nN3,North,48.2,2,,,\n"
    )
    files = feed({"up": "P1 7:00, N1 7:10, N3 7:20", "down": "N2 8:00, P2 8:10"}, stops=stops)
    case = load_feed(tmp_path, files, demand="from,to,trips\n101,N2,1\nCentral 2,N3,1\nN1,central,1\n")
    assert case.stations["station"].to_pylist() == ["P", "N1", "N3"]
    assert rows(case.demand, "origin", "destination") == [("P", "N1"), ("P", "N3"), ("N1", "P")]


def test_an_express_passes_the_stations_of_the_stopping_train_and_overtakes_it(tmp_path):
    case = load_feed(tmp_path, feed({"slow": "A 7:00, B 7:06, C 7:12-7:22, D 7:28", "fast": "A 7:08, D 7:22"}))
    fast = rows(case.timetable.slice(4), "station", "stops", "arrival_s")
    assert [call[:2] for call in fast] == [("A", True), ("B", False), ("C", False), ("D", True)]
    assert fast[0][2] < fast[1][2] < fast[2][2] < fast[3][2] and len(case.sections) == 3
    assert case.stations["overtaking"].to_pylist() == [False, False, True, False]
    assert rows(case.train_types, "start_add_s", "stop_add_s") == [(60, 60)]  # 4 minutes saved by 2 stops


def test_a_train_may_reach_a_station_twice(tmp_path):
    case = load_feed(tmp_path, feed({"t": "A 7:00, B 7:05, C 7:10, B 7:15, A 7:20"}))
    assert case.timetable["station"].to_pylist() == list("ABCBA") and len(case.sections) == 2


def test_nobody_boards_where_the_train_only_sets_down(tmp_path):
    header, *lines = feed({"t": "A 7:00, B 7:05, C 7:10, D 7:15"})["stop_times.txt"].split()
    kinds = ["pickup_type,drop_off_type", "0,0", "1,0", "0,1", ","]
    files = feed({"t": ""}, stop_times="\n".join(map(",".join, zip([header, *lines], kinds))))
    case = load_feed(tmp_path, files, demand="from,to,hour,trips\nB,D,6,1\nA,C,6,2\nA,B,6,4\nC,D,6,8\n", capacity=99)
    assert railcore.assign(case).summary["unserved"] == pytest.approx(3)


def test_transfer_times_and_walks(tmp_path):
    files = feed(
        {"t": "A 7:00, B 7:05, C 7:10", "u": "D 7:00, E 7:05"},
        transfers=TRANSFERS + "A,A,1,\nB,B,2,240\nB,B,2,120\nC,D,2,400\nC,Q,2,1\n",
    )
    case = load_feed(tmp_path, files)
    assert case.stations["transfer_s"].to_pylist() == [0, 120, None, None, None]
    assert rows(case.walks) == [("C", "D", 400)] and said(case, "1 row of transfers.txt")


def test_near_stations_are_an_interchange(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,a,48,2\nB,b,48.1,2\nC,c,48.101,2\nD,d,48.2,2\n"
    files = feed({"t": "A 7:00, B 7:10", "u": "C 7:20, D 7:30"}, stops=stops)
    case = load_feed(tmp_path, files, demand="from,to,hour,trips\nA,D,6,1\n")
    assert rows(case.walks) == [("B", "C", 273), ("C", "B", 273)]  # 180 s, and 111 m at 1.2 m/s
    assert railcore.assign(case).summary["unserved"] == 0
    assert load_feed(tmp_path, files, walk_m=0).walks is None
    assert rows(load_feed(tmp_path, files | {"transfers.txt": TRANSFERS + "B,C,3,\n"}).walks) == [("C", "B", 273)]


def test_bad_trips_are_an_error_unless_skipped(tmp_path):
    files = feed({"good": "A 7:00, B 7:05", "short": "A 7:00", "back": "A 8:00, B 7:05", "lost": "A 9:00, Q 9:05"})
    with refused("row 8", "not in stops.txt", "row 6", "time runs backwards", "import.skip_bad_trips"):
        load_feed(tmp_path, files)
    case = load_feed(tmp_path, files, skip_bad_trips=True)
    assert trains(case) == ["good"] and said(case, "2 bad trips") and said(case, "short")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (feed(stop_times=None), ["not a GTFS feed"]),
        (feed(stops=None), ["has no stops.txt"]),
        (feed(calendar=None), ["neither calendar.txt nor calendar_dates.txt"]),
        (feed(routes="route_id,route_type\nR,3\n"), ["no rail", "import.route_types"]),
        (feed(routes="route_id\nR\n"), ["routes.txt", "'route_type' is missing"]),
        (feed(routes="route_id,route_type\nR,2\nR,1\n"), ["routes.txt, row 3", "earlier row"]),
        (feed(stops=feed()["stops.txt"].replace("48.0,", "98.0,")), ["stops.txt, row 2", "between -90 and 90"]),
        (feed(stop_times="stop_id,stop_sequence\nA,1\n"), ["stop_times.txt", "'trip_id' is missing"]),
        (feed({"t": "A 7:00, B 7:61"}), ["stop_times.txt, row 3", "clock time"]),
        (feed({"t": "A 7:00, B"}), ["row 3", "need a time"]),
        (feed(frequencies=FREQUENCIES + "up,7:00,8:00,0\n"), ["frequencies.txt, row 2", "above 0"]),
        (feed(frequencies=FREQUENCIES + "up,0:00,200:00,1\n" * 9), ["expands to 6,480,000 trains", "limit"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_in_a_feed(tmp_path, files, words):
    with refused("feed.zip", *words):
        load_feed(tmp_path, files)


@pytest.mark.parametrize("name", ["stops.txt", "routes.txt", "trips.txt", "calendar.txt"])
def test_a_row_that_is_repeated_whole_counts_once(tmp_path, name):
    files = feed()
    case = load_feed(tmp_path, files | {name: files[name] + files[name].splitlines()[1]})
    assert calls(case) == calls(load_feed(tmp_path, files))
    assert said(case, "1 repeated row") and not said(case, "thin day")


def test_a_misplaced_stop_that_no_train_uses_does_no_harm(tmp_path):
    assert len(load_feed(tmp_path, feed(stops=feed()["stops.txt"] + "X,Bus,5412345,612345\n")).stations) == 3


def test_a_zip_that_is_cut_short_or_unpacks_too_far(tmp_path, monkeypatch):
    with refused("cannot be opened"):
        railcore.load(write(tmp_path, {"cut.zip": zipped(feed())[:-50]}) / "cut.zip")
    monkeypatch.setattr(limits, "PACKED_BYTES", 1000)
    with refused("stop_times.txt unpacks to 1,000,000 bytes"):
        load_feed(tmp_path, feed(stop_times="\n" * 10**6))
