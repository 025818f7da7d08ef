"""One physical train stays one: blocks, portions, and transfers between trips."""

import pytest

import railcore
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_size
from tests.io.samples import feed, load_feed, rows, said
from tests.io.test_gtfs_export import exported
from tests.io.test_gtfs_trips import closed, wishes

TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_trip_id,to_trip_id\n"
ONWARD = {"in": "A 8:00, B 8:10", "on": "B 8:11, C 8:21"}
FORK = "stop_id,stop_lat,stop_lon\nA,48,2\nB,48.1,2\nC,48.2,1.9\nD,48.2,2.1\n"
SPLITTING = {"left": "A 8:00, B 8:10-8:12, C 8:22", "right": "A 8:00, B 8:10-8:15, D 8:25"}
JOINING = {"left": "C 8:00, B 8:10-8:15, A 8:25", "right": "D 8:02, B 8:12-8:15, A 8:25"}
TWICE = {"one": "A 8:00, B 8:20", "same": "A 8:00, B 8:20"}


def in_one_block(trips, **files):
    listed = "route_id,service_id,trip_id,block_id\n" + "".join(f"R,week,{trip},K\n" for trip in trips)
    return feed(trips, trips_=listed, **files)


def fleet(case):
    return fleet_size(Schedule.of(case))


@pytest.mark.parametrize("cautious", [True, False])
@pytest.mark.parametrize(
    ("files", "link", "sets"),
    [
        (in_one_block(ONWARD), ("in", "on", "B", "through"), 1),
        (feed(ONWARD, transfers=TRANSFERS + "B,B,4,,in,on\n"), ("in", "on", "B", "through"), 1),
        (feed(ONWARD, transfers=TRANSFERS + ",,4,,in,on\n"), ("in", "on", "B", "through"), 1),
        (feed(SPLITTING, stops=FORK), ("left", "right", "A", "coupled"), 2),
        (feed(JOINING, stops=FORK), ("left", "right", "B", "coupled"), 2),
        (feed(TWICE), ("one", "same", "A", "coupled"), 1),
    ],
    ids=["block", "in seat", "in seat without stops", "splitting", "joining", "published twice"],
)
def test_links(tmp_path, files, link, sets, cautious):
    case = load_feed(tmp_path, files, cautious=cautious)
    assert rows(case.links) == [link] and said(case, f"1 {link[3]} link")
    assert fleet(case) == case.rules.max_fleet == sets
    summary = railcore.check(case).summary
    assert (summary["conflicts"], summary["inherited_conflicts"]) == (0, 0)
    assert rows(exported(case, tmp_path / "out")[1].links) == [link]


@pytest.mark.parametrize(
    "files",
    [
        feed(ONWARD),
        in_one_block({"in": "A 8:00, B 8:10", "back": "B 8:11, A 8:21"}),
        in_one_block({"in": "A 8:00, B 8:10", "later": "B 9:10, C 9:20"}),
        in_one_block(ONWARD, transfers=TRANSFERS + "B,B,5,,in,on\n"),
        feed({"one": "A 8:00, B 8:10, C 8:20, D 8:30", "other": "A 7:58, B 8:10, C 8:20, D 8:32"}),
    ],
    ids=["no block", "turning", "laid over", "all change", "some times by chance"],
)
def test_no_link(tmp_path, files):
    assert load_feed(tmp_path, files).links is None


def test_an_in_seat_transfer_prevails_over_a_block(tmp_path):
    files = feed(ONWARD | {"other": "B 8:12, D 8:32"}, transfers=TRANSFERS + ",,4,,in,other\n")
    files["trips.txt"] = in_one_block(ONWARD)["trips.txt"] + "R,week,other,\n"
    assert rows(load_feed(tmp_path, files).links) == [("in", "other", "B", "through")]


@pytest.mark.parametrize("stops", ["B,B", ","])
@pytest.mark.parametrize("closed_calls", [(), ("main,B", "portion,B")], ids=["open", "no pickup or drop-off"])
@pytest.mark.parametrize(
    ("portion", "link", "wish", "minutes"),
    [
        ("B 8:14, D 8:30", "main,portion", "A,D,8:00,8:00,10", 300),
        ("D 7:55, B 8:08", "portion,main", "D,C,7:55,7:55,10", 250),
    ],
    ids=["leaves", "joins"],
)
def test_passengers_stay_seated_in_a_portion(tmp_path, stops, closed_calls, portion, link, wish, minutes):
    trips = {"main": "A 8:00, B 8:10-8:12, C 8:20", "portion": portion}
    files = closed(trips, *closed_calls, stops=FORK, transfers=f"{TRANSFERS}{stops},4,,{link}\n")
    case = load_feed(tmp_path, files, demand=wishes(wish))
    summary = railcore.assign(case, threads=1).summary
    assert (summary["passenger_minutes"], summary["transfers"]) == pytest.approx((minutes, 0))
    assert exported(case, tmp_path / "out")[1].links == case.links


@pytest.mark.parametrize(
    ("first", "kind", "frequencies"),
    [
        ("A 8:00, B 8:10, D 8:20, B 8:30, E 8:40", 1, ""),
        ("A 8:00, B 8:10", 4, "in,8:00:00,9:00:00,1800\non,8:11:00,9:11:00,1800\n"),
    ],
    ids=["at the first of two visits", "of frequencies"],
)
def test_a_connection_that_no_link_can_name_can_still_be_used(tmp_path, first, kind, frequencies):
    frequencies = "trip_id,start_time,end_time,headway_secs\n" + frequencies
    files = feed(ONWARD | {"in": first}, transfers=f"{TRANSFERS}B,B,{kind},,in,on\n", frequencies=frequencies)
    case = load_feed(tmp_path, files, demand=wishes("A,C,8:00,8:00,10"))
    assert said(case, "timed changes that bind no plan") and case.links is None and case.separations is None
    assert railcore.assign(case, threads=1).summary["passenger_minutes"] == pytest.approx(210)


def test_a_block_whose_trips_overlap_is_left_out(tmp_path):
    case = load_feed(tmp_path, in_one_block({"in": "A 8:00, B 8:10", "on": "B 8:05, C 8:15"}))
    assert case.links is None and said(case, "1 block whose trips overlap in time: K")


def test_the_block_of_a_frequency_is_left_out(tmp_path):
    frequencies = "trip_id,start_time,end_time,headway_secs\nin,8:00:00,9:00:00,1800\non,8:11:00,9:11:00,1800\n"
    case = load_feed(tmp_path, in_one_block(ONWARD, frequencies=frequencies))
    assert case.links is None and said(case, "frequencies.txt out of 1 block")


def test_blocks_set_the_least_turnarounds(tmp_path):
    trips = {"1": "A 8:00, B 8:10", "2": "B 8:12, A 8:22", "3": "A 8:34, B 8:44", "4": "B 8:50, A 9:00"}
    case = load_feed(tmp_path, in_one_block(trips))
    assert case.stations["turnaround_s"].to_pylist() == [720, 120] and fleet(case) == 1
    assert fleet(load_feed(tmp_path, feed(trips))) == 2
    own = railcore.load(tmp_path / "feed.zip", settings={"rules.turnaround_s": 60})
    assert own.stations["turnaround_s"].null_count == 2
    files, again = exported(case, tmp_path / "out")
    assert {trip["block_id"] for trip in files["trips.txt"]} == {"1"}
    assert again.stations["turnaround_s"].to_pylist() == [720, 120]


@pytest.mark.parametrize("cautious", [True, False])
@pytest.mark.parametrize(
    ("row", "leaves", "least_s"),
    [("B,B,1,,in,on", "8:20", 180), ("B,B,1,,in,on", "8:11", 60), ("B,B,1,240,in,on", "8:20", 240)],
    ids=["the usual time", "less as published", "its own time"],
)
def test_a_promised_connection_is_a_separation(tmp_path, row, leaves, least_s, cautious):
    files = feed({"in": "A 8:00, B 8:10", "on": f"B {leaves}, C 8:30"}, transfers=TRANSFERS + row)
    case = load_feed(tmp_path, files, cautious=cautious)
    assert rows(case.separations) == [("in", "B", "arrival", "on", "B", "departure", least_s, None, None)]
    assert exported(case, tmp_path / "out")[1].separations == case.separations


@pytest.mark.parametrize("row", ["B,B,1,,on,in", "C,C,1,,in,on", "A,B,4,,in,on"])
def test_a_transfer_between_trips_that_do_not_connect_is_left_out(tmp_path, row):
    case = load_feed(tmp_path, feed(ONWARD, transfers=TRANSFERS + row))
    assert case.links is None and case.separations is None and said(case, "do not connect there, the first on row 2")


@pytest.mark.parametrize(
    ("files", "demand", "minutes", "sets"),
    [
        (in_one_block(ONWARD), "A,B,8:10,8:10,10\nB,C,8:01,8:01,10", 400, 1),
        (feed(SPLITTING, stops=FORK), "A,C,7:50,7:50,10\nA,D,8:10,8:10,10", 670, 2),
        (feed(TWICE), "A,B,7:40,8:20,40", 1200, 1),
    ],
    ids=["through", "portions", "published twice"],
)
def test_nothing_is_saved_by_tearing_a_train_apart(tmp_path, files, demand, minutes, sets):
    """Each half has passengers who would like it to move the other way."""
    case = load_feed(tmp_path, files, demand=f"origin,destination,start,end,passengers\n{demand}\n")
    result = railcore.optimize(case.replace(settings={"optimize.effort": 0.02}), seed=1, threads=1)
    assert result.summary["passenger_minutes"] == pytest.approx(minutes, rel=1e-3)
    assert fleet(result.case) == sets


def test_a_promised_connection_to_the_next_service_day_holds_and_can_be_used(tmp_path):
    files = feed({"in": "A 24:00, B 24:10", "on": "B 0:11, C 0:21"}, transfers=TRANSFERS + "B,B,1,,in,on")
    case = load_feed(tmp_path, files)
    assert rows(case.separations, "train", "other_train", "least_s") == [("in", "on", 60 - 86400)]
    assert said(case, "1 promised connection to the next service day")
    assert exported(case, tmp_path / "out")[1].separations == case.separations
    demand = "origin,destination,start,end,passengers\nA,C,24:00,24:00,1\n"
    legs = railcore.assign(load_feed(tmp_path, files, demand=demand, end="27:00")).legs
    assert legs["train"].to_pylist() == ["in", "on@2024-03-14"]


def test_a_missed_connection_is_not_promised_for_a_day_later(tmp_path):
    files = feed({"in": "A 8:00, B 8:10", "on": "B 8:09, C 8:20"}, transfers=TRANSFERS + "B,B,1,,in,on")
    assert load_feed(tmp_path, files, end="36:00").separations is None


def test_a_train_does_not_double_back_through_the_station_of_its_promised_connection(tmp_path):
    """From C, the way back through B is only a little longer than the straight line to D."""
    stops = "stop_id,stop_lat,stop_lon\nA,48,2\nB,48.1,2\nC,48.1,2.02\nD,48.2,2\n"
    trips = {"in": "A 8:00, B 8:10, C 8:13, D 8:25", "on": "B 8:12, D 8:20"}
    case = load_feed(tmp_path, feed(trips, stops=stops, transfers=TRANSFERS + "B,B,1,,in,on"))
    assert [station for train, station in rows(case.timetable, "train", "station") if train == "in"] == list("ABCD")
    assert len(case.separations) == 1
