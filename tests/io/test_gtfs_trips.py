"""What a trip is: passing points, night trains, time zones and the night that the clocks change."""

import zipfile

import pytest

import railcore
from railcore.model.zones import station_zones, zone_of
from tests.io.samples import WEEK, calls, feed, load_feed, refused, rows, said

DAILY = WEEK + "week,1,1,1,1,1,1,1,20240101,20271231\n"
HOUR = 3600
LOCAL_AND_EXPRESS = {"l0": "A 7:00, B 7:06-7:07, C 7:14", "x": "A 8:30, B 8:35, C 8:40"}
SLEEPER = {"sleeper": "A 20:00, B 32:00-32:05, C 34:00"}


def wishes(*lines):
    return "\n".join(["origin,destination,start,end,passengers", *lines]) + "\n"


def minutes(case):
    return pytest.approx(railcore.assign(case, threads=1).summary["passenger_minutes"], rel=1e-5)


def optimized(case, **settings):
    return railcore.optimize(case.replace(settings={"optimize": {"effort": 0.02, **settings}}), seed=1, threads=1)


def way(case, train):
    return [row[1:] for row in rows(case.timetable) if row[0] == train]


def closed(trips, *closed_calls, **files):
    """A feed in which the calls "trip,stop" have no pickup and no drop-off."""
    files = feed(trips, **files)
    header, *lines = files["stop_times.txt"].splitlines()
    lines = [line + (",1,1" if line.startswith(closed_calls) else ",,") for line in lines]
    return files | {"stop_times.txt": "\n".join([f"{header},pickup_type,drop_off_type", *lines])}


def exported(case, folder):
    return railcore.save(case, folder / "saved") / "gtfs.zip"


def test_a_passing_point_may_become_a_stop(tmp_path):
    files = closed(LOCAL_AND_EXPRESS, "x,B")
    case = load_feed(tmp_path, files, demand=wishes("B,C,8:35,8:35,100", "A,C,8:30,8:30,1"))
    assert way(case, "x")[1] == ("B", 30900, 30900, False) and said(case, "1 call with no pickup and no drop-off")
    plan = optimized(case, change_stops=True)
    assert plan.summary["passenger_minutes"] == pytest.approx(716, rel=1e-5)
    with zipfile.ZipFile(exported(plan.case, tmp_path)) as archive:
        assert b"pickup_type" not in archive.read("stop_times.txt")


def test_a_train_gains_no_time_by_dropping_a_stop_that_it_never_made(tmp_path):
    case = load_feed(tmp_path, closed(LOCAL_AND_EXPRESS, "x,B"), demand=wishes("A,C,8:25,8:25,100"))
    plan = optimized(case, change_stops=True).case
    assert way(plan, "x")[0][2] == 30300 and way(plan, "x")[2][1] == 30300 + 600


def test_a_timed_pass_shows_how_the_cost_of_a_stop_divides(tmp_path):
    case = load_feed(tmp_path, closed(LOCAL_AND_EXPRESS, "x,B"))
    assert rows(case.train_types, "start_add_s", "stop_add_s") == [(120, 60)] and case.rules.new_stop_dwell_s == 60


def test_an_exported_feed_keeps_the_timed_passes(tmp_path):
    case = load_feed(tmp_path, closed({"x": "A 8:30, B 8:35-8:38, C 8:42, D, E 8:55"}, "x,B", "x,C", "x,D"))
    again = railcore.load(exported(case, tmp_path))
    assert [row[3] for row in way(case, "x")] == [True, False, False, False, True]
    assert way(again, "x") == [row for row in way(case, "x") if row[0] != "D"]  # whose time was only inferred


def test_a_plan_keeps_a_wait_without_a_stop(tmp_path):
    files = closed({"x": "A 8:30, B 8:35-8:39, C 8:44"}, "x,B")
    case = load_feed(tmp_path, files, demand=wishes("A,C,8:25,8:25,100"))
    plan = optimized(case, change_stops=True).case
    assert way(plan, "x")[1] == ("B", 30600, 30840, False) and said(case, "1 wait without a stop")
    assert load_feed(tmp_path, files, cautious=False).separations is None


def test_a_train_that_already_waits_does_not_brake_twice_for_a_stop(tmp_path):
    files = closed(LOCAL_AND_EXPRESS | {"w": "A 9:30, B 9:36-9:39, C 9:46"}, "x,B", "w,B")
    case = load_feed(tmp_path, files, demand=wishes("B,C,9:39,9:39,100", "A,C,9:30,9:30,1"))
    plan = optimized(case, change_stops=True)
    assert plan.summary["passenger_minutes"] == pytest.approx(100 * 7 + 16, rel=1e-5)
    assert plan.summary["bound"] <= plan.summary["objective"] and railcore.check(plan.case).summary["conflicts"] == 0


def test_an_empty_run_uses_track_and_carries_nobody(tmp_path):
    files = closed({"x": "A 8:30, B 8:35, C 8:40, D 8:45"}, "x,A", "x,D")
    case = load_feed(tmp_path, files, demand=wishes("A,C,8:30,8:30,5", "B,C,8:35,8:35,1", "B,D,8:35,8:35,7"))
    assert len(calls(case)) == 4 and case.stations["public"].to_pylist() == [False, True, True, False]
    assert railcore.assign(case).summary["unserved"] == 12


def test_no_train_comes_to_stop_where_all_only_pass(tmp_path):
    files = closed(LOCAL_AND_EXPRESS, "x,B", "l0,B")
    case = load_feed(tmp_path, files, demand=wishes("B,C,8:35,8:35,100", "A,C,8:30,8:30,1"))
    assert optimized(case, change_stops=True).summary["unserved"] == 100


def test_a_train_may_turn_back_at_a_passing_point(tmp_path):
    case = load_feed(tmp_path, closed({"x": "A 8:30, B 8:35, A 8:40"}, "x,B"))
    assert [row[0] for row in way(case, "x")] == ["A", "B", "A"] and railcore.check(case).summary["conflicts"] == 0


@pytest.mark.parametrize(("up", "down", "tracks"), [("8:05", "8:02", [2, 1]), ("", "", [1, 1])])
def test_only_a_timed_pass_proves_a_meet(tmp_path, up, down, tracks):
    trips = {"up": f"A 7:59, B {up}, C 8:10", "down": f"C 7:57, B {down}, A 8:07"}
    case = load_feed(tmp_path, closed(trips, "up,B", "down,B"))
    assert case.sections["tracks"].to_pylist() == tracks


def test_trains_that_pass_at_other_times_or_stop_are_no_pattern(tmp_path):
    trips = {f"t{hour}": f"A {hour}:00, B {hour}:05, C {hour}:10" for hour in (7, 8, 9)}
    trips["t6"] = "A 6:00, B 6:04, C 6:10"
    case = load_feed(tmp_path, closed(trips, "t6,B", "t7,B", "t8,B"))
    assert dict(rows(case.trains, "train", "pattern")) == {"t6": None, "t7": "t7", "t8": "t7", "t9": None}


@pytest.mark.parametrize("window", [{}, {"start": "00:00", "end": "24:00"}])
def test_the_sleeper_of_the_day_before_carries_passengers(tmp_path, window):
    case = load_feed(tmp_path, feed(SLEEPER), demand=wishes("B,C,8:05,8:05,10"), **window)
    assert minutes(case) == 1150 and said(case, "1 left before the day began")
    assert rows(case.trains, "train", "fixed") == [("sleeper@2024-03-12", True), ("sleeper", True)]
    assert case.stations["turnback"].to_pylist() == [True, False, True]


def test_a_pair_of_sleepers_needs_two_trainsets(tmp_path):
    case = load_feed(tmp_path, feed(SLEEPER | {"back": "C 20:00, B 26:00-26:05, A 34:00"}))
    assert len(case.trains) == 4 and case.rules.max_fleet == 2


def test_energy_is_not_refused_for_the_trains_that_the_import_fixed(tmp_path):
    trips = {"up": "A 8:00, B 8:05, C 8:10", "down": "C 8:20, B 8:25, A 8:30", "owl": "A 28:00, B 28:05, C 28:10"}
    case = load_feed(tmp_path, feed(trips), demand=wishes("A,C,8:00,9:00,10"), capacity=100)
    assert said(railcore.minimize_energy(case, threads=1), "the fixed trains")


@pytest.mark.parametrize("planner", [railcore.repair, railcore.optimize, railcore.design_service])
def test_a_night_train_is_freed_if_no_plan_can_keep_its_times(tmp_path, planner):
    trips = {"s": "A 20:00, B 32:00-32:01, C 32:10-32:11, D 32:20", "e": "D 12:00, C 12:10-12:12, B 12:20, A 12:30"}
    case = load_feed(tmp_path, feed(trips), demand=wishes("A,C,20:00,20:00,10"), capacity=100)
    rules = {"min_dwell_s": 120, "enforce": ["min_dwell"]}
    result = planner(case.replace(settings={"rules": rules, "optimize.effort": 0.01, "design.moves": 1000}), threads=1)
    assert result.summary["conflicts"] == 0 and said(result, "sets aside the fixed trains")
    assert result.case.rules.keep_fleets


def test_a_stop_plan_frees_a_night_train_too(tmp_path):
    trips = {"s": "A 20:00, B 32:00-32:01, C 32:10-32:11, D 32:20", "e": "A 12:00, B 12:10-12:12, C 12:20, D 12:30"}
    case = load_feed(tmp_path, feed(trips), demand=wishes("A,C,20:00,20:00,10"), capacity=100)
    rules = {"min_dwell_s": 120, "enforce": ["min_dwell"]}
    result = railcore.plan_stops(case.replace(settings={"rules": rules}), threads=1)
    assert result.summary["conflicts"] == 0 and said(result, "sets aside the fixed trains")


def test_a_train_of_five_days_is_met_on_each(tmp_path):
    files = feed({"t": "A 20:00, B 56:00, C 104:00, D 128:00, E 130:00"}, calendar=DAILY)
    case = load_feed(tmp_path, files, demand=wishes("D,E,8:00,8:00,1"))
    assert len(case.trains) == 6 and minutes(case) == 120


@pytest.mark.parametrize("times", ["A 20:00, B 32:05, C 34:00", "A 23:00, B 1:00, C 8:05, D 10:00"])
def test_a_sleeper_need_not_run_on_the_service_date(tmp_path, times):
    files = feed({"s": times, "day": "A 9:00, B 9:10"}, calendar=None)
    files["trips.txt"] = "route_id,service_id,trip_id\nR,one,s\nR,two,day\n"
    files["calendar_dates.txt"] = "service_id,date,exception_type\none,20240312,1\ntwo,20240313,1\n"
    assert load_feed(tmp_path, files).trains["train"].to_pylist() == ["s@2024-03-12", "day"]


def test_a_date_without_trains_of_its_own_will_do_while_a_sleeper_runs(tmp_path):
    assert load_feed(tmp_path, feed(SLEEPER), "2024-03-16").trains["train"].to_pylist() == ["sleeper@2024-03-15"]
    with refused("no trains on Sunday 2024-03-17"):
        load_feed(tmp_path, feed(SLEEPER), "2024-03-17")


def test_the_tail_of_an_ordinary_day_stays_at_its_end(tmp_path):
    trips = {"last": "A 23:40, B 24:50, C 25:38", "owl": "A 25:30, B 26:30, C 27:10"} | SLEEPER
    trips["sleeper"] = "D 20:00, E 24:10, F 34:00"
    case = load_feed(tmp_path, feed(trips), demand=wishes("B,C,0:50,0:50,1", "E,F,0:10,0:10,1"))
    assert [train for train in case.trains["train"].to_pylist() if "@" in train] == ["sleeper@2024-03-12"]
    assert case.demand["start_s"].to_pylist() == [24 * HOUR + 3000, 600]


def test_a_bad_trip_of_the_day_before_refuses_nothing(tmp_path):
    files = feed({"bad": "A 20:00, B 33:00, C 32:00", "day": "A 9:00, B 9:10"})
    files["trips.txt"] = "route_id,service_id,trip_id\nR,one,bad\nR,week,day\n"
    files["calendar_dates.txt"] = "service_id,date,exception_type\none,20240312,1\n"
    assert said(load_feed(tmp_path, files), "Left out 1 bad trip")


def night_of(saturday, sunday, zone="Europe/Berlin"):
    trips = {"night": "A 27:00, B 28:00", "first": "B 4:30, C 5:00", "second": "B 5:30, C 6:00"}
    return feed(
        trips,
        agency=f"agency_id,agency_name,agency_url,agency_timezone\nop,Operator,https://example.com,{zone}\n",
        trips_="route_id,service_id,trip_id\nR,sat,night\nR,sun,first\nR,sun,second\n",
        calendar=None,
        calendar_dates=f"service_id,date,exception_type\nsat,{saturday},1\nsun,{sunday},1\n",
    )


@pytest.mark.parametrize("window", [{}, {"start": "00:00", "end": "12:00"}])
def test_a_connection_is_lost_when_the_clocks_go_forward(tmp_path, window):
    case = load_feed(tmp_path, night_of(20260328, 20260329), "2026-03-29", wishes("A,C,4:00,4:00,10"), **window)
    assert minutes(case) == 1200 and said(case, "go forward on the service date")


@pytest.mark.parametrize(
    ("saturday", "sunday", "zone", "hours"),
    [
        (20260328, 20260329, "Europe/Berlin", 23),
        (20261024, 20261025, "Europe/Berlin", 25),
        (20260329, 20260330, "Europe/Berlin", 24),
        (20260328, 20260329, "America/New_York", 24),
        (20261003, 20261004, "Australia/Lord_Howe", 23.5),
    ],
)
def test_days_lie_as_far_apart_as_their_noons(tmp_path, saturday, sunday, zone, hours):
    files = night_of(saturday, sunday, zone)
    assert calls(load_feed(tmp_path, files, sunday, start="00:00"))[2][2] == (27 - hours) * HOUR
    assert calls(load_feed(tmp_path, files, saturday, end="36:00"))[0][2] == (4.5 + hours) * HOUR


@pytest.mark.parametrize(("zone", "words"), [("", "has no time zone"), ("Middle/Earth", "unknown time zone")])
def test_without_a_zone_days_have_24_hours(tmp_path, zone, words):
    case = load_feed(tmp_path, night_of(20260328, 20260329, zone), "2026-03-29", start="00:00")
    assert calls(case)[2][2] == 3 * HOUR and said(case, words) and zone_of(case) is None


def test_operators_in_different_zones_are_put_on_one_clock(tmp_path):
    files = feed(
        {"a": "A 7:00, B 7:30", "b": "A 8:00, B 8:30", "east": "B 9:00, C 9:30"},
        agency="agency_id,agency_timezone\nro,Europe/Bucharest\nhu,Europe/Budapest\n",
        routes="route_id,agency_id,route_type\nR,hu,2\nQ,ro,2\n",
        trips_="route_id,service_id,trip_id\nR,week,a\nR,week,b\nQ,week,east\n",
    )
    case = load_feed(tmp_path, files)
    assert way(case, "east")[0][2] == 8 * HOUR and way(case, "a")[0][2] == 7 * HOUR
    assert set(case.agencies["timezone"].to_pylist()) == {"Europe/Budapest"} and said(case, "several time zones")


def test_a_station_keeps_its_zone_and_its_platforms_inherit_it(tmp_path):
    stops = (
        "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station,stop_timezone\n"
        "S,Port,48,2,1,,Europe/London\nA,Port 1,48,2,0,S,Asia/Tokyo\nB,Hill,48.1,2,0,,\nC,Dale,48.2,2,0,,Mars\n"
    )
    case = load_feed(tmp_path, feed(stops=stops))
    assert rows(case.stations, "station", "timezone") == [("S", "Europe/London"), ("B", None), ("C", None)]
    assert [str(zone) for zone in station_zones(case)] == ["Europe/London", "Europe/Paris", "Europe/Paris"]
    assert said(case, "1 station an unknown stop_timezone: Mars")
    assert railcore.load(exported(case, tmp_path)).stations["timezone"] == case.stations["timezone"]
