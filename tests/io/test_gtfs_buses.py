"""Buses carry passengers, and are nothing to the railway."""

import zipfile

import pyarrow.compute as pc
import pytest

import railcore
from tests.io.samples import calls, feed, load_feed, refused, rows, said

ROUTES = "route_id,route_short_name,route_type\nR,Red,2\nX,Red bus,{}\n"
OVER_A_GAP = {"t1": "A 8:00, B 8:10", "bus": "B 8:15, C 8:45", "t2": "C 8:50, D 9:00"}
BESIDE = {"bus": "A 8:00, B 8:40", "train": "A 8:10, B 8:20", "back": "B 8:50, A 9:00"}
DEMAND = "origin,destination,start,end,passengers\n"


def with_types(trips, **types):
    lines = [f"R,week,{trip},{types.get(trip, '')},K" for trip in trips]
    return feed(trips, trips_="\n".join(["route_id,service_id,trip_id,trip_route_type,block_id", *lines]))


def on_own_route(trips, route_type=714):
    lines = [f"{'X' if trip.startswith('bus') else 'R'},week,{trip}" for trip in trips]
    return feed(trips, routes=ROUTES.format(route_type), trips_="\n".join(["route_id,service_id,trip_id", *lines]))


def buses(case):
    return case.trains.filter(case.trains["bus"])["train"].to_pylist()


def bus_calls(case):
    return [call for call in calls(case) if call[0] in buses(case)]


@pytest.mark.parametrize("model", ["booking", "queue"])
@pytest.mark.parametrize(("kind", "asked"), [(714, ()), (714, (2, 714)), (3, (2, 3)), (200, (2, 200))])
def test_a_replacement_bus_joins_two_railways(tmp_path, model, kind, asked):
    demand = DEMAND + "A,D,8:00,8:00,10\nA,B,8:00,8:00,1\n"
    case = load_feed(tmp_path, on_own_route(OVER_A_GAP, kind), demand=demand, route_types=asked)
    result = railcore.assign(case, model=model)
    assert result.summary["passenger_minutes"] == pytest.approx(610, rel=1e-5)
    assert [result.summary[key] for key in ("unserved", "fleet", "trains", "buses")] == [0, 2, 2, 1]
    assert result.workings["train"].to_pylist() == ["t1", "t2"] and said(case, "1 trip by bus")
    assert rows(case.sections, "from", "to") == [("A", "B"), ("C", "D")] and len(case.run_times) == 2


@pytest.mark.parametrize("kind", [3, 714, 4])
def test_a_bus_on_a_rail_route_is_overtaken_freely_and_keeps_its_mark(tmp_path, kind):
    case = load_feed(tmp_path, with_types(BESIDE, bus=kind), demand=DEMAND + "A,B,8:10,8:10,10\n")
    result = railcore.assign(case)
    assert [result.summary[key] for key in ("fleet", "conflicts", "inherited_conflicts")] == [1, 0, 0]
    folder = railcore.save(result, tmp_path / "saved")
    for again in (railcore.load(folder), railcore.load(folder / "gtfs.zip")):
        assert (again.trains, again.roads, again.trips) == (case.trains, case.roads, case.trips)
    with zipfile.ZipFile(folder / "gtfs.zip") as archive:
        assert b"trip_route_type" in archive.read("trips.txt")
    assert "by bus" in (folder / "report.html").read_text("utf-8")


def test_a_bus_proves_nothing_about_the_track(tmp_path):
    trips = {"bus": "B 8:00, A 8:30", "up": "A 8:10, B 8:20", "bus2": "A 7:30, C 7:50, B 8:20"}
    case = load_feed(tmp_path, on_own_route(trips))
    assert rows(case.sections, "from", "to", "tracks") == [("A", "B", 1)]
    assert rows(case.stations, "tracks", "overtaking", "turnback") == [(1, False, True)] * 2 + [(1, False, False)]
    assert rows(railcore.check(case).service, "station", "towards", "trains") == [("A", "B", 1)]


def test_the_type_of_a_trip_decides_whether_it_is_taken(tmp_path):
    files = with_types(BESIDE, bus=3, back="coach")
    assert said(load_feed(tmp_path, files), "trip_route_type is no route type in 1 row")
    assert buses(load_feed(tmp_path, files, route_types=[2, 714])) == ["bus"]
    trains_alone = load_feed(tmp_path, files, route_types=[2])
    assert len(trains_alone.trains) == 2 and said(trains_alone, "Left out 1 trip")
    on_a_bus_route = with_types(BESIDE, train=2) | {"routes.txt": "route_id,route_type\nR,3\n"}
    assert rows(load_feed(tmp_path, on_a_bus_route).trains, "train", "bus") == [("train", False)]


def test_a_block_hands_no_trainset_to_a_bus(tmp_path):
    case = load_feed(tmp_path, with_types(OVER_A_GAP, bus=714))
    assert case.links is None and case.rules.max_fleet == 2


def test_no_rule_binds_a_bus_or_counts_it_as_service(tmp_path):
    case = load_feed(tmp_path, on_own_route(BESIDE | {"bus2": "A 8:00, B 8:30", "bus3": "A 5:00, C 5:01-5:20, B 5:21"}))
    strict = {"enforce": ["all"], "max_dwell_s": 60, "day_start": "07:00", "max_gap_s": 60, "step_s": 600}
    assert railcore.check(case.replace(settings={"rules": strict})).summary["conflicts"] == 0
    stations = case.stations.drop_columns("min_stops").append_column("min_stops", [[3, None, None]])
    conflicts = railcore.check(case.replace(stations=stations)).conflicts
    assert rows(conflicts, "rule", "shortfall") == [("min_stops", 1)]


def test_a_cancelled_bus_was_no_train(tmp_path):
    case = load_feed(tmp_path, on_own_route(BESIDE))
    is_train = pc.field("train") != "bus"
    fewer = case.replace(trains=case.trains.filter(is_train), timetable=case.timetable.filter(is_train))
    assert len(railcore.check(fewer).conflicts) == 0


def test_a_bus_needs_a_road(tmp_path):
    with refused("train bus at B", "no road leads here from A"):
        load_feed(tmp_path, on_own_route(BESIDE)).replace(roads=None)


def test_a_case_may_have_only_buses(tmp_path):
    case = load_feed(tmp_path, on_own_route(BESIDE), demand=DEMAND + "A,B,7:50,7:50,1\n", routes=["X"])
    result = railcore.optimize(case, threads=1)
    assert result.summary["passenger_minutes"] == pytest.approx(50, rel=1e-5) and result.summary["fleet"] == 0
    railcore.save(result, tmp_path / "saved")


def test_a_busway_that_is_imported_alone_is_planned(tmp_path):
    case = load_feed(tmp_path, on_own_route(BESIDE, 3), demand=DEMAND + "A,B,7:50,7:50,1\n", route_types=[3])
    result = railcore.optimize(case, threads=1)
    assert said(case, "planned as trains") and result.summary["passenger_minutes"] == pytest.approx(45, rel=1e-3)
    with zipfile.ZipFile(railcore.save(result, tmp_path / "saved") / "gtfs.zip") as archive:
        assert b"trip_route_type" not in archive.read("trips.txt")


@pytest.fixture
def line(tmp_path):
    """Trains run A - B - C. Buses run beside them, in each other's way, and on to D with a promised connection."""
    trips = {}
    for hour in (7, 8, 9):
        trips[f"up{hour}"] = f"A {hour}:00, B {hour}:05-{hour}:06, C {hour}:12"
        trips[f"down{hour}"] = f"C {hour}:30, B {hour}:36-{hour}:37, A {hour}:42"
        trips[f"bus{hour}"] = f"C {hour}:20, D {hour}:35"
    trips |= {"bus-slow": "A 7:20, B 7:40, C 7:55", "bus-late": "A 7:20, B 7:35, C 7:59", "bus-fast": "A 8:20, C 8:25"}
    demand = DEMAND + "A,C,7:00,9:00,300\nC,A,7:00,9:00,200\nA,D,7:00,8:30,50\nB,C,7:00,9:00,40\n"
    transfers = "from_stop_id,to_stop_id,from_trip_id,to_trip_id,transfer_type\nC,C,up7,bus7,1\n"
    return load_feed(tmp_path, on_own_route(trips) | {"transfers.txt": transfers}, demand=demand, capacity=400)


EXTRA = {"origin": ["A"], "destination": ["C"], "start": ["8:10"], "end": ["8:20"], "passengers": [300]}
PLANS = {
    "optimize": (railcore.optimize, {"optimize.effort": 0.02, "optimize.change_stops": True}),
    "repair": (railcore.repair, {"rules.min_dwell_s": 120, "rules.enforce": ["all"]}),
    "design": (railcore.design_service, {"design.moves": 5000, "rules.enforce": ["all"]}),
    "design from nothing": (railcore.design_service, {"design.moves": 5000, "design.from_nothing": True}),
    "insert": (railcore.insert_trains, {}),
    "stops": (railcore.plan_stops, {}),
    "energy": (railcore.minimize_energy, {}),
}


@pytest.mark.parametrize("name", PLANS)
def test_a_planner_leaves_the_buses_alone(line, tmp_path, name):
    planner, settings = PLANS[name]
    result = planner(line.replace(settings=settings, extra_demand=EXTRA if name == "insert" else None), threads=1)
    plan = result.case
    assert bus_calls(plan) == bus_calls(line) and calls(plan) != calls(line)
    assert {call[0] for call in calls(plan) if call[1] == "D"} <= set(buses(line))
    assert "X" not in plan.trains.filter(~pc.field("bus"))["route"].to_pylist()
    assert railcore.check(railcore.load(railcore.save(result, tmp_path / "plan"))).summary["conflicts"] == 0


def test_a_design_from_nothing_runs_trains_on_both_sides_of_a_bus(tmp_path):
    trips = OVER_A_GAP | {"back1": "B 9:00, A 9:10", "back2": "D 9:10, C 9:20"}
    case = load_feed(tmp_path, on_own_route(trips), demand=DEMAND + "A,D,7:30,7:50,300\n", capacity=400)
    settings = {"design.moves": 5000, "design.from_nothing": True}
    assert railcore.design_service(case.replace(settings=settings), threads=1).summary["unserved"] == 0


def test_a_design_that_is_short_of_trainsets_spends_none_on_buses(line):
    settings = {"design": {"from_nothing": True, "method": "paper", "cooling_factor": 0.5}, "rules.max_fleet": 1}
    assert railcore.design_service(line.replace(settings=settings), threads=1).summary["fleet"] == 1


def test_no_train_is_inserted_on_a_road(line):
    with refused("like_train", "a bus"):
        railcore.insert_trains(line.replace(extra_demand=EXTRA, settings={"insert.like_train": "bus7"}))
    with refused("No sections lead from A Town to D Town"):
        railcore.insert_trains(
            line.replace(extra_demand=EXTRA, settings={"insert": {"origin": "A", "destination": "D"}})
        )
