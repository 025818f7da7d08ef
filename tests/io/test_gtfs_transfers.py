"""`transfers.txt` as GTFS defines it, in both passenger models and in the exported feed."""

import csv
import io
import zipfile

import pyarrow.compute as pc
import pytest

import railcore
from tests.io.samples import feed, load_feed, rows, said
from tests.io.test_gtfs_export import exported
from tests.railways import demand

HEADER = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id,from_trip_id,to_trip_id\n"
STOPS = """stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station
A,a,48,2,,
B,b,48.1,2,1,
B1,b,48.1,2,0,B
B2,b,48.1,2,0,B
B9,b,48.1,2,0,B
X,x,48.1,2.01,,
C,c,48.2,2,,
"""
ROUTES = "route_id,route_short_name,route_type\nR,r,2\nQ,q,2\nP,p,2\n"
TRIPS = {
    "in": ("R", "A 8:00, B1 8:10"),
    "tight": ("Q", "B9 8:12, C 8:22"),
    "soon": ("Q", "B9 8:15, C 8:25"),
    "across": ("P", "X 8:20, C 8:30"),
    "later": ("P", "B2 8:42, C 8:52"),
}
DEMAND = "origin,destination,start,end,passengers\nA,C,8:00,8:00,10\n"


def loaded(folder, transfers, trips=TRIPS, **files):
    listed = "route_id,service_id,trip_id\n" + "".join(f"{route},week,{trip}\n" for trip, (route, _) in trips.items())
    times = {trip: calls for trip, (_, calls) in trips.items()}
    text = HEADER + "".join(row + "," * (7 - row.count(",")) + "\n" for row in transfers.split())
    files = feed(times, stops=STOPS, routes=ROUTES, trips_=listed, transfers=text, **files)
    return load_feed(folder, files, demand=DEMAND)


def outcome(case, model):
    summary = railcore.assign(case.replace(settings={"passengers.model": model}), threads=1).summary
    return summary["passenger_minutes"], summary["transfers"]


@pytest.mark.parametrize(
    ("transfers", "minutes", "changes"),
    [
        pytest.param("", 250, 10, id="the usual time"),
        pytest.param("B1,B2,2,60 B1,B9,2,480", 520, 10, id="between platforms"),
        pytest.param("B1,B2,2,60", 250, 10, id="other platforms take the usual time"),
        pytest.param("B9,B1,2,60", 250, 10, id="one direction"),
        pytest.param("B,B,2,600 B1,B9,2,60", 220, 10, id="platform before station"),
        pytest.param("B,B9,2,60", 220, 10, id="from any platform"),
        pytest.param("B1,B9,3", 520, 10, id="platforms forbidden"),
        pytest.param("B,B,3,,R,Q", 520, 10, id="routes forbidden"),
        pytest.param("B,B,3,,Q,R", 250, 10, id="other routes forbidden"),
        pytest.param("B,B,3,,,Q", 520, 10, id="to a route forbidden"),
        pytest.param("B1,B9,2,600 B,B,2,60,R,Q", 220, 10, id="route before platform"),
        pytest.param("B,B,2,600,R B,B,2,60,R,Q", 220, 10, id="two routes before one"),
        pytest.param("B,B,3,,R,Q B,B,2,60,,,in", 220, 10, id="one trip before two routes"),
        pytest.param("B,B,2,60,,,in B,B,3,,,Q,in", 520, 10, id="trip and route before one trip"),
        pytest.param("B,B,3,,,Q,in B,B,2,60,,,in,soon", 250, 10, id="two trips before all"),
        pytest.param("B,B,3,,,,in,soon", 520, 10, id="trips forbidden"),
        pytest.param("B,B,3 B,B,0,,R,Q", 250, 10, id="a recommendation lifts a ban"),
        pytest.param("B,B,3,,R,Q B,B,0,,,,in,soon B,B,2,60", 250, 10, id="and leaves the time to the station"),
        pytest.param("B,B,1,,R,Q", 220, 10, id="timed between routes"),
        pytest.param("B1,B9,1", 220, 10, id="timed between platforms"),
        pytest.param("B,B,2,600 B1,B9,1,,,,in,tight", 220, 10, id="promised"),
        pytest.param("B,B,3 B1,B9,1,,,,in,soon", 250, 10, id="promised in spite of a ban"),
        pytest.param("B,B,3 B,X,2,300,R,P", 300, 10, id="a walk for two routes"),
        pytest.param("B,B,2,900 B,X,2,300,R,Q", 520, 10, id="a walk for other routes"),
        pytest.param("B,B,2,900 B,X,2,300 B,X,3,,R,P", 520, 10, id="a walk forbidden to two routes"),
        pytest.param("B,B,2,900 B1,X,2,300 B9,X,2,900", 300, 10, id="a walk from one platform"),
        pytest.param("B,B,2,900 B,X,3 B9,X,2,300", 520, 10, id="a walk from another platform alone"),
        pytest.param("B,B,3 B1,X,1,,,,in,across", 300, 10, id="promised at another station"),
        pytest.param("B1,B9,4,,,,in,tight", 220, 0, id="seated"),
        pytest.param(",,4,,,,in,soon", 250, 0, id="seated where a change would do"),
        pytest.param("B,B,3 ,,4,,,,in,tight", 220, 0, id="seated in spite of a ban"),
        pytest.param(",,5,,,,in,tight", 250, 10, id="not seated"),
        pytest.param("B,B,3 ,,4,,,,in,across", 300, 10, id="seated to another station"),
    ],
)
def test_the_most_specific_rule_wins(tmp_path, transfers, minutes, changes):
    case = loaded(tmp_path, transfers)
    again = exported(case, tmp_path / "out")[1].replace(demand=case.demand)
    for each, model in ((case, "booking"), (case, "queue"), (again, "booking")):
        assert outcome(each, model) == pytest.approx((minutes, changes))
    assert railcore.load(tmp_path / "out").transfer_rules == case.transfer_rules


def test_what_holds_for_every_platform_is_the_stations_own(tmp_path):
    platforms = ("B1", "B2", "B9")
    within = " ".join(f"{one},{other},2,90" for one in platforms for other in platforms)
    case = loaded(tmp_path, within + " " + " ".join(f"{one},X,2,400" for one in platforms))
    assert case.transfer_rules is None and rows(case.walks) == [("B", "X", 400)]
    assert dict(rows(case.stations, "station", "transfer_s"))["B"] == 90


@pytest.mark.parametrize(
    ("transfers", "minutes"),
    [
        ("B,B,2,60 B1,B1,2,600", 520),
        ("B,B,2,60 B1,B1,3 B,B,0,,R,P", 520),
        ("B,B,3,,R,Q B1,B1,2,60,R,Q", 220),
        ("B,B,2,600 B1,B1,0", 520),
        ("B,B,3 B1,B1,0", 250),
    ],
)
def test_the_only_platform_in_use_prevails_over_its_station(tmp_path, transfers, minutes):
    trips = {trip: (route, calls.replace("B9", "B1").replace("B2", "B1")) for trip, (route, calls) in TRIPS.items()}
    assert outcome(loaded(tmp_path, transfers, trips), "booking")[0] == pytest.approx(minutes)


def test_a_rule_for_a_trip_holds_for_every_train_of_its_frequency(tmp_path):
    frequencies = "trip_id,start_time,end_time,headway_secs\ntight,7:12:00,9:00:00,3600\n"
    case = loaded(tmp_path, "B,B,1,,,,in,tight", frequencies=frequencies)
    assert case.transfer_rules["to_train"].to_pylist() == ["tight@07:12:00", "tight@08:12:00"]
    assert outcome(case, "booking") == pytest.approx((220, 10))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B,Z,3", "with an unknown stop"),
        (",,3,,R,Q", "with an unknown stop"),
        ("B,B,3,,R,Z", "with an unknown route"),
        ("B,B,1,,,,in,Z", "with an unknown trip"),
        ("B,B,4,,R,Q", "of type 4 or 5 that do not name two trips"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, cause):
    case = loaded(tmp_path, f"A,A,2,60 {row}")
    assert case.transfer_rules is None and said(case, f"1 row of transfers.txt {cause}, the first on row 3")


def test_a_planner_keeps_the_time_between_two_platforms(tmp_path):
    """It brings the two trains as close as the change allows, and no closer."""
    trips = {"in": TRIPS["in"], "later": ("Q", "B9 8:25, C 8:35"), "other": ("P", "B2 12:00, C 12:10")}
    case = loaded(tmp_path, "B1,B2,2,60 B1,B9,2,480", trips)
    case = case.replace(settings={"optimize.effort": 0.05, "rules.keep_first_and_last": False, "delays.origin_s": 0})
    assert railcore.optimize(case, seed=1, threads=1).summary["passenger_minutes"] == pytest.approx(280)


def promises(path, case):
    """The feed's timed transfers between two of the case's trains, each with its station."""
    with zipfile.ZipFile(path) as archive:
        listed = list(csv.DictReader(io.StringIO(archive.read("transfers.txt").decode())))
    trains = set(case.trains["train"].to_pylist())
    found = [(row["from_trip_id"], row["from_stop_id"], row["to_trip_id"]) for row in listed]
    return [(train, station, other) for train, station, other in found if {train, other} <= trains]


def test_every_promise_of_the_long_island_rail_road_can_be_used_and_is_kept(real_data):
    path = real_data / "lirr-2025" / "gtfs.zip"
    case = railcore.load(path, date="2025-09-17", settings={"import.end": "27:00"})
    calls = case.timetable.filter(case.timetable["stops"]).to_pylist()
    at = {(call["train"], call["station"]): index for index, call in enumerate(calls)}
    journeys = []
    for train, station, other in promises(path, case):
        if calls[at[other, station]]["departure_s"] < calls[at[train, station]]["arrival_s"]:
            other += "@2025-09-18"
        boards, alights = calls[at[train, station] - 1], calls[at[other, station] + 1]
        journeys.append((boards["station"], alights["station"], boards["departure_s"], boards["departure_s"], 1))
        alone = [train, other]
        pair = case.replace(
            trains=case.trains.filter(pc.field("train").isin(alone)),
            timetable=case.timetable.filter(pc.field("train").isin(alone)),
            demand=demand(journeys[-1]),
            published=None,
        )
        found = railcore.Evaluator(pair).evaluate(pair.timetable["arrival_s"], pair.timetable["departure_s"])
        assert found.passenger_minutes <= (alights["arrival_s"] - boards["departure_s"]) / 60 + 0.01
        assert found.unserved == 0
    assert len(journeys) == 129

    # The passengers would like every feeder five minutes later.
    wishes = [(origin, destination, start_s + 300, start_s + 300, 50) for origin, destination, start_s, *_ in journeys]
    day = railcore.load(path, date="2025-09-17", settings={"import.cautious": False}).replace(demand=demand(*wishes))
    plan = railcore.optimize(day.replace(settings={"optimize.effort": 0.05}), threads=1)
    assert len(plan.changes) > 50
    calls = {(call["train"], call["station"]): call for call in plan.timetable.to_pylist() if call["stops"]}
    for train, station, other in promises(path, day):
        assert 120 <= (calls[other, station]["departure_s"] - calls[train, station]["arrival_s"]) % 86400 < 3 * 3600
