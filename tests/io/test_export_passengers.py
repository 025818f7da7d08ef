"""What a feed says of changes, buses and time zones still holds for passengers once a plan is in it."""

import pytest

import railcore
from tests.io.published import shifted
from tests.io.samples import feed, load_feed
from tests.io.test_export import exported

DAY = "2024-03-13"
TRANSFERS = (
    "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id,from_trip_id,to_trip_id\n"
)
ROUTES = "route_id,route_short_name,route_type\nR,R,2\nQ,Q,2\nP,P,2\n"
PLATFORMS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\nA,A,50,8,0,\nB,B,50,8.1,1,\nB1,B,50,8.1,0,B\n"
    "B2,B,50,8.1,0,B\nB9,B,50.001,8.1,0,B\nC,C,50,8.2,0,\n"
)
STAY_SEATED = feed(
    {"in": "A 8:00, B 8:10", "on": "B 8:11, C 8:21", "later": "B 9:11, C 9:21"},
    transfers=TRANSFERS + "B,B,4,,,,in,on\n",
)
FAR_PLATFORM = feed(
    {"in": "A 8:00, B1 8:10", "on": "B9 8:12, C 8:22", "later": "B9 8:42, C 8:52"},
    stops=PLATFORMS,
    transfers=TRANSFERS + "B1,B2,2,60,,,,\nB1,B9,2,480,,,,\n",
)
BANNED_ROUTE = feed(
    {"in": "A 8:00, B 8:10", "on": "B 8:15, C 8:25", "later": "B 8:45, C 8:55"},
    routes=ROUTES,
    trips_="route_id,service_id,trip_id\nR,week,in\nQ,week,on\nP,week,later\n",
    transfers=TRANSFERS + "B,B,3,,R,Q,,\n",
)


def assigned_after_export(folder, files, demand, shifts_s):
    """The new feed, and the assignment of the demand to it."""
    case = load_feed(folder, files, demand=f"origin,destination,start,end,passengers\n{demand}\n")
    _, _, after = exported(folder, shifted(case, shifts_s))
    return after, railcore.assign(railcore.load(after.path, date=DAY, demand=folder / "od.csv"))


@pytest.mark.parametrize(
    ("files", "minutes", "changes"), [(STAY_SEATED, 210, 0), (FAR_PLATFORM, 520, 10), (BANNED_ROUTE, 550, 10)]
)
@pytest.mark.parametrize("later_s", [0, 60])
def test_the_rules_for_changing_trains_are_kept(tmp_path, files, minutes, changes, later_s):
    after, result = assigned_after_export(tmp_path, files, "A,C,08:00,08:00,10", {"on": later_s, "later": later_s})
    assert after.files["transfers"].decode().startswith(files["transfers.txt"])
    assert result.summary["passenger_minutes"] == pytest.approx(minutes + 10 * later_s / 60)
    assert result.summary["transfers"] == changes


def test_a_bus_under_a_rail_route_stays_a_bus(tmp_path):
    files = feed(
        {"bus": "A 8:00, B 8:40", "train": "A 8:10, B 8:20", "back": "B 8:50, A 9:00"},
        trips_="route_id,service_id,trip_id,trip_route_type\nR,week,bus,3\nR,week,train,\nR,week,back,\n",
    )
    after, result = assigned_after_export(tmp_path, files, "A,B,08:10,08:10,10", {"train": 60})
    assert ("bus", "3") in after.cells("trips", "trip_id", "trip_route_type")
    checked = railcore.check(result.case).summary
    assert (result.summary["fleet"], checked["conflicts"], checked["inherited_conflicts"]) == (1, 0, 0)


def test_stops_keep_their_time_zone(tmp_path):
    files = feed(
        {"local0500": "A 8:00, B 8:30", "local0800": "A 11:00, B 11:30"},
        agency="agency_id,agency_name,agency_url,agency_timezone\nop,Operator,https://example.com,America/New_York\n",
        stops="stop_id,stop_name,stop_lat,stop_lon,stop_timezone\n"
        "A,A,45,-122.6,America/Los_Angeles\nB,B,45.2,-122.6,America/Los_Angeles\n",
    )
    wish = f"{DAY}T08:00:00-07:00"
    after, result = assigned_after_export(tmp_path, files, f"A,B,{wish},{wish},10", {"local0800": 60})
    assert after.files["stops"].decode() == files["stops.txt"]
    assert result.summary["passenger_minutes"] == pytest.approx(310)  # ten on the train at 08:01 there
