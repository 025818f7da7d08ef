"""What an export writes for each kind of change to a train: its calls, its description and its block."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import railcore
from tests.io.published import Gtfs, replanned, shifted
from tests.io.samples import feed, load_feed, refused, said
from tests.io.test_export import exported

DAY = "2024-03-13"
ALL_DAYS = ("2024-03-01", "2024-03-31")
HEADER = "trip_id,stop_id,stop_sequence,arrival_time,departure_time"
# B has a platform for each direction. `fast` passes B and C.
LINE = feed(
    stops="stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\nA,Ash,48,2,0,\nB,Bay,48.05,2,1,\n"
    "B1,Bay,48.05,2,0,B\nB2,Bay,48.05,2,0,B\nC,Cove,48.1,2,0,\nD,Dale,48.15,2,0,\n",
    trips_="route_id,service_id,trip_id,trip_headsign,trip_short_name,direction_id,shape_id,bikes_allowed\n"
    "R,week,slow,To Dale,1,0,north,1\nR,week,fast,To Dale,3,0,north,1\nR,week,back,To Ash,2,1,south,2\n"
    "R,week,short,To Bay,5,0,stub,1\n",
    shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence,shape_dist_traveled\nnorth,48,2,1,0\n"
    "north,48.15,2,2,16.5\nsouth,48.15,2,1,0\nsouth,48,2,2,16.5\nstub,48,2,1,0\nstub,48.05,2,2,5.6\n",
    stop_times=f"{HEADER},shape_dist_traveled,stop_headsign,timepoint\n"
    + "".join(
        f"{trip},{stop},{sequence},{time}:00,{time}:00,{along},{sign},1\n"
        for trip, stop, sequence, time, along, sign in [
            ("slow", "A", 10, "07:00", 0, "Dale"),
            ("slow", "B1", 20, "07:05", 5.5, "Dale"),
            ("slow", "C", 30, "07:10", 11, "Dale"),
            ("slow", "D", 40, "07:15", 16.5, ""),
            ("fast", "A", 10, "08:00", 0, "Dale fast"),
            ("fast", "D", 40, "08:12", 16.5, ""),
            ("back", "D", 1, "09:00", 0, ""),
            ("back", "B2", 2, "09:10", 11, ""),
            ("back", "A", 3, "09:15", 16.5, ""),
            ("short", "A", 1, "10:00", 0, "Bay"),
            ("short", "B1", 2, "10:05", 5.6, ""),
        ]
    ),
    translations="table_name,field_name,language,translation,record_id,record_sub_id\n"
    "stop_times,stop_headsign,de,Esche,back,2\ntrips,trip_headsign,de,Nach Dale,slow,\n",
    feed_info="feed_publisher_name,feed_publisher_url,feed_lang\nOperator,https://example.com,en\n",
)
DETAILS = ("stop_id", "stop_sequence", "shape_dist_traveled", "stop_headsign")


def after_change(folder, files, **ways):
    return exported(folder, replanned(load_feed(folder, files), **ways), *ALL_DAYS)[2]


def on_routes(case, routes):
    return case.replace(trains=case.trains.set_column(case.trains.column_names.index("route"), "route", [routes]))


def described(after, trip):
    row = after.trips(DAY)[trip][0]
    return [row[name] for name in ("trip_headsign", "trip_short_name", "direction_id", "shape_id", "bikes_allowed")]


def test_an_added_call_fits_in_between_its_neighbours(tmp_path):
    after = after_change(
        tmp_path, LINE, fast="A 8:00, B 8:05, C 8:10, D 8:15", back="D 9:00, C 9:05, B 9:10-9:11, A 9:16"
    )
    wanted = ["A 10 0 Dale fast", "B1 20 5.5 Dale fast", "C 30 11 Dale fast", "D 40 16.5 -"]
    assert after.calls("fast", *DETAILS) == wanted
    assert after.calls("back", *DETAILS) == ["D 1 0 -", "C 2 - -", "B2 3 11 -", "A 4 16.5 -"]
    assert after.cells("translations", "record_id", "record_sub_id")[0] == ("back", "3")


def test_a_shortened_or_extended_train_shows_its_new_destination(tmp_path):
    after = after_change(tmp_path, LINE, slow="A 7:00, B 7:05", short="A 10:00, B 10:05, (C 10:09), D 10:14")
    assert described(after, "slow") == ["To Bay", "1", "0", "stub", "1"]
    assert after.calls("slow", *DETAILS) == ["A 10 0 -", "B1 20 5.6 -"]
    assert described(after, "short") == ["To Dale", "5", "0", "north", "1"]
    assert after.calls("short", *DETAILS) == ["A 1 0 -", "B1 2 5.5 -", "D 3 16.5 -"]
    assert after.cells("translations", "record_id") == [("back",)]


def test_a_new_train_is_described_like_those_that_go_its_way(tmp_path):
    after = after_change(tmp_path, LINE, new="D 11:00, (C 11:04), B 11:09", loop="A 12:00, B 12:05, A 12:10")
    assert described(after, "new") == ["To Bay", "", "1", "south", "2"]
    assert after.calls("new", *DETAILS) == ["D 1 0 -", "B2 2 11 -"]
    assert described(after, "loop")[3] == "" and after.calls("loop", "shape_dist_traveled") == ["-"] * 3


def test_a_train_that_is_turned_round_keeps_nothing_of_its_old_way(tmp_path):
    case = load_feed(tmp_path, LINE)
    plan = replanned(case.replace(calls=case.calls.filter(pc.field("train") != "short")), short="B 10:00, A 10:05")
    after = exported(tmp_path, plan, *ALL_DAYS)[2]
    assert after.calls("short", "stop_id", "shape_dist_traveled") == ["B2 11", "A 16.5"]
    assert described(after, "short")[::3] == ["To Ash", "south"]


def test_a_route_and_a_station_that_the_feed_lacks_are_added(tmp_path):
    case = load_feed(tmp_path, feed())
    stations = [*case.stations.to_pylist(), {"station": "N", "name": "New", "lat": 48.3, "lon": 2.0}]
    sections = [*case.sections.to_pylist(), {"from": "C", "to": "N", "length_km": 20.0, "tracks": 2}]
    case = case.replace(stations=pa.Table.from_pylist(stations), sections=pa.Table.from_pylist(sections))
    plan = on_routes(replanned(case, new="C 9:00, N 9:30"), ["R", "R", "Blue"])
    after = exported(tmp_path, plan)[2]
    assert after.rows("routes")[1] == {"route_id": "Blue", "route_short_name": "Blue", "route_type": "2"}
    assert after.cells("stops", "stop_id", "stop_name")[-1] == ("N", "New")

    stations[-1]["lat"] = None
    with refused("call at N, which the feed lacks"):
        exported(tmp_path, plan.replace(stations=pa.Table.from_pylist(stations)))


def test_the_plan_says_who_may_board_and_the_feed_where_and_under_what_name(tmp_path):
    case = load_feed(tmp_path, LINE)
    calls = {"train": ["slow"], "station": ["B"], "platform": ["B2"], "pickup": [False]}
    plan = case.replace(calls=calls, trips={"train": ["fast"], "headsign": ["Sea"]})
    result, _, after = exported(tmp_path, plan, *ALL_DAYS)
    assert after.calls("slow", "stop_id", "pickup_type") == ["A -", "B1 1", "C -", "D -"]
    assert described(after, "fast")[:2] == ["To Dale", "3"] and said(result, "give slow and fast other platforms")


def test_blank_times_stay_blank_only_while_the_train_keeps_its_pace(tmp_path):
    case = load_feed(tmp_path, feed({"one": "A 7:00, B, C, D 7:14", "two": "A 8:00, B, C, D 8:14"}))
    plan = replanned(shifted(case, {"one": 120}), two="A 8:00, B 8:05, C 8:09-8:11, D 8:16")
    after = exported(tmp_path, plan, *ALL_DAYS)[2]
    assert after.calls("one", "departure_time") == ["07:02:00", "-", "-", "07:16:00"]
    assert after.calls("two", "departure_time") == ["08:00:00", "08:05:00", "08:11:00", "08:16:00"]


PASSING = feed(
    trips_="route_id,service_id,trip_id\nR,week,fast\nR,week,slow\n",
    stop_times=f"{HEADER},pickup_type,drop_off_type\n"
    "fast,A,1,7:00:00,7:00:00,0,0\nfast,B,2,7:04:00,7:04:00,1,1\nfast,C,3,,,1,1\nfast,D,4,7:12:00,7:12:00,0,0\n"
    + "".join(f"slow,{stop},{n},8:{5 * n:02}:00,8:{5 * n:02}:00,0,0\n" for n, stop in enumerate("ABCD")),
)


def test_a_passing_point_moves_with_its_train_or_becomes_a_stop(tmp_path):
    columns = ("departure_time", "pickup_type", "drop_off_type")
    case = load_feed(tmp_path, PASSING)
    assert exported(tmp_path, case)[0].summary["files_changed"] == []
    after = exported(tmp_path, shifted(case, {"fast": 60}), *ALL_DAYS)[2]
    assert after.calls("fast", *columns) == ["07:01:00 0 0", "07:05:00 1 1", "- 1 1", "07:13:00 0 0"]
    after = after_change(tmp_path, PASSING, fast="A 7:00, (B 7:05), C 7:09-7:10, D 7:15")
    assert after.calls("fast", *columns) == ["07:00:00 0 0", "07:05:00 1 1", "07:10:00 0 0", "07:15:00 0 0"]


def test_a_plan_stored_with_passing_points_as_closed_stops_still_exports(tmp_path):
    case = replanned(load_feed(tmp_path, PASSING), fast="A 7:00, B 7:04, C 7:08, D 7:12")
    closed = {"train": ["fast"] * 2, "station": ["B", "C"], "pickup": [False] * 2, "drop_off": [False] * 2}
    plan = shifted(case.replace(published=case.timetable, calls=closed), {"fast": 60})
    railcore.export_feed(plan, tmp_path / "feed.zip", *ALL_DAYS, tmp_path / "new.zip")
    calls = Gtfs(tmp_path / "new.zip").calls("fast", "departure_time", "pickup_type")
    assert calls == ["07:01:00 0", "07:05:00 1", "- 1", "07:13:00 0"]


def test_buses_and_night_trains_keep_no_day_from_the_plan(tmp_path):
    files = feed(
        {"up": "A 9:00, B 9:05", "night": "A 22:00, B 32:00, C 34:00", "bus": "B 12:00, C 12:30"},
        trips_="route_id,service_id,trip_id,trip_route_type\nR,week,up,\nR,week,night,\nR,works,bus,3\n",
        calendar_dates="service_id,date,exception_type\nworks,20240313,1\n",
    )
    plan = shifted(load_feed(tmp_path, files), {"up": 60})
    assert len(plan.trains) == 4
    result = railcore.export_feed(plan, tmp_path / "feed.zip", "2024-03-11", "2024-03-15", tmp_path / "new.zip")
    assert (len(result.summary["days"]), result.trip_ids["old_trip_id"].to_pylist()) == (5, ["up"])


def test_repeated_visits_and_the_platforms_of_one_visit_keep_their_rows(tmp_path):
    stops = LINE["stops.txt"]
    files = feed({"up": "A 7:00, B1 7:05-7:06, B2 7:08-7:09, C 7:15, B2 7:20, A 7:25"}, stops=stops)
    after = after_change(tmp_path, files, up="A 7:01, B 7:06-7:08, C 7:14, B 7:19-7:20, A 7:25")
    assert after.calls("up", "stop_id", "arrival_time", "departure_time")[1:5] == [
        "B1 07:06:00 07:07:00",
        "B2 07:08:00 07:08:00",
        "C 07:14:00 07:14:00",
        "B2 07:19:00 07:20:00",
    ]


def test_times_that_start_again_at_midnight_are_written_as_gtfs_wants(tmp_path):
    plan = shifted(load_feed(tmp_path, feed({"up": "A 23:50, B 23:58, C 0:06"})), {"up": 180})
    assert exported(tmp_path, plan, *ALL_DAYS)[2].calls("up", "arrival_time") == ["23:53:00", "24:01:00", "24:09:00"]


PERIODS = (
    "trip_id,start_time,end_time,headway_secs,exact_times\nup,07:00:00,07:45:00,600,1\nup,18:00:00,18:15:00,600,1\n"
)


@pytest.mark.parametrize("span", [ALL_DAYS, ("2024-03-11", "2024-03-15")])
def test_a_changed_start_leaves_its_period(tmp_path, span):
    case = load_feed(tmp_path, feed(frequencies=PERIODS))
    plan = replanned(shifted(case, {"up@07:20:00": 60}), **{"up@07:40:00": None})
    trips = exported(tmp_path, plan, *span)[2].trips(DAY)
    periods = trips.pop("up" if span == ALL_DAYS else "up-plan")[2]
    spans = [(row["start_time"][:5], row["end_time"]) for row in periods]
    assert spans == [("07:00", "07:19:59"), ("07:30", "07:39:59"), ("18:00", "18:15:00")]
    assert set(trips) == {"down", "up-072000-plan"}


def test_a_frequency_all_of_whose_starts_change_is_gone(tmp_path):
    case = load_feed(tmp_path, feed(frequencies=PERIODS))
    plan = shifted(case, {train: 60 for train in case.trains["train"].to_pylist() if train != "down"})
    assert exported(tmp_path, plan, *ALL_DAYS)[2].rows("frequencies") == []


def with_blocks(**blocks):
    """Each block is some trips, "name A 7:00, B 7:10; name ..."."""
    trips = {block: [trip.split(" ", 1) for trip in text.split("; ")] for block, text in blocks.items()}
    rows = "".join(f"R,week,{name},{block}\n" for block, own in trips.items() for name, _ in own)
    ways = {name: way for own in trips.values() for name, way in own}
    return feed(ways, trips_="route_id,service_id,trip_id,block_id\n" + rows)


SHUTTLES = with_blocks(
    K="k1 A 7:00, B 7:10; k2 B 7:20, A 7:30; k3 A 7:40, B 7:50",
    L="l1 A 7:12, B 7:22; l2 B 7:40, A 7:50",
    M="m1 A 9:00, B 9:10; m2 B 9:20, A 9:30",
)


def test_blocks_that_still_work_are_the_agencys(tmp_path):
    result, before, after = exported(tmp_path, shifted(load_feed(tmp_path, SHUTTLES), {"l2": -120}), *ALL_DAYS)
    assert after.files["trips"] == before.files["trips"] and result.summary["blocks_mended"] == 0


def test_two_blocks_whose_trains_change_places_exchange_their_ends(tmp_path):
    plan = shifted(load_feed(tmp_path, SHUTTLES), {"k1": 900, "l1": -900})
    result, _, after = exported(tmp_path, plan, *ALL_DAYS)
    workings = sorted(after.blocks(DAY).values())
    assert workings == [["k1", "l2"], ["l1", "k2", "k3"], ["m1", "m2"]]
    assert after.blocks(DAY)["M"] == ["m1", "m2"] and said(result, "from the plan's workings")


def test_a_block_is_cut_at_a_cancelled_train_and_a_new_train_takes_its_place(tmp_path):
    case = load_feed(tmp_path, SHUTTLES)
    assert ["k1"] in exported(tmp_path, replanned(case, k2=None))[2].blocks(DAY).values()
    after = exported(tmp_path, on_routes(replanned(case, k2=None, new="B 7:20, A 7:29"), ["R"] * 7))[2]
    assert after.blocks(DAY)["K"] == ["k1", "new", "k3"]


def test_mending_a_block_lets_nobody_stay_seated_who_could_not(tmp_path):
    files = with_blocks(K="k1 A 7:00, B 7:10; k2 B 7:20, A 7:30", L="l1 B 9:00, C 9:10")
    plan = on_routes(replanned(load_feed(tmp_path, files), k2=None, new="B 7:25, C 7:35"), ["R"] * 3)
    exported(tmp_path, plan)
    assert railcore.load(tmp_path / "new.zip", date=DAY).links is None


@pytest.mark.parametrize(
    ("second", "later_s", "end", "blocks"),
    [("C", 60, None, 1), ("C", 120, None, 2), ("C", 120, "07:30", 2), ("A", 120, None, 1)],
)
def test_a_layover_that_shrinks_to_half_an_hour_lets_nobody_stay_seated(tmp_path, second, later_s, end, blocks):
    case = load_feed(tmp_path, with_blocks(K=f"k1 A 7:00, B 7:10; k2 B 7:42, {second} 7:52"), end=end)
    railcore.export_feed(shifted(case, {"k1": later_s}), tmp_path / "feed.zip", *ALL_DAYS, tmp_path / "new.zip")
    assert len(Gtfs(tmp_path / "new.zip").blocks(DAY)) == blocks
    assert case.links is None and railcore.load(tmp_path / "new.zip", date=DAY).links is None


@pytest.mark.parametrize("stated", [False, True])
def test_a_notice_tells_of_a_stand_that_grows_too_long_to_stay_seated(tmp_path, stated):
    transfers = {"transfers.txt": "transfer_type,from_trip_id,to_trip_id\n4,k1,k2\n"} if stated else {}
    case = load_feed(tmp_path, with_blocks(K="k1 A 7:00, B 7:10; k2 B 7:39, C 7:52") | transfers)
    result, _, after = exported(tmp_path, shifted(case, {"k2": 120}))
    assert said(result, "over 30 minutes: k1 to k2") == (railcore.load(after.path, date=DAY).links is None) != stated


def test_trips_that_run_through_stay_in_their_block_when_the_first_comes_later(tmp_path):
    plan = shifted(load_feed(tmp_path, with_blocks(K="k1 A 7:00, B 7:10; k2 B 7:10-7:13, C 7:20")), {"k1": 60})
    railcore.export_feed(plan, tmp_path / "feed.zip", *ALL_DAYS, tmp_path / "new.zip")
    after = Gtfs(tmp_path / "new.zip")
    assert after.blocks(DAY) == {"K": ["k1", "k2"]} and after.errors(DAY) == {}
    assert after.calls("k2", "arrival_time", "departure_time")[0] == "07:11:00 07:13:00"


def test_a_block_is_mended_against_trips_outside_the_plan(tmp_path):
    plan = shifted(load_feed(tmp_path, SHUTTLES, end="09:15"), {"m1": 840})
    railcore.export_feed(plan, tmp_path / "feed.zip", *ALL_DAYS, tmp_path / "new.zip")
    after = Gtfs(tmp_path / "new.zip")
    assert not any({"m1", "m2"} <= set(trips) for trips in after.blocks(DAY).values()) and after.errors(DAY) == {}
