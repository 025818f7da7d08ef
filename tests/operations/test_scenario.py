"""What each edit of a scenario does to a case, and what the rules then make of it."""

from collections import Counter

import pyarrow.compute as pc
import pytest

import railcore
from railcore.model.clock import parse_clock
from railcore.model.provenance import is_inferred
from railcore.operations.scenario.runs import runs_of, shifted, stops_of, with_runs

BETWEEN_TRAINS = {"departure_headway", "arrival_headway", "section_order", "station_order"}
BETWEEN_TRAINS |= {"single_track", "station_tracks"}
MILL_LANE = {"name": "Mill Lane", "between": ["Millbrook", "Alder Junction"]}


@pytest.fixture(scope="module")
def riverton():
    return railcore.load("riverton")


@pytest.fixture(scope="module")
def hawkdale():
    return railcore.load("hawkdale")


def line(**tables):
    """A - 12 km - B - 6 km - C at 2 km a minute. A stop costs 30 s of braking and 20 s of starting."""
    times = [("A", 0, 0, 1), ("B", 410, 470, 1), ("C", 700, 700, 1)]
    columns = zip(*[("T", station, 3600 + arrives, 3600 + leaves, stops) for station, arrives, leaves, stops in times])
    given = {
        "stations": {"station": ["A", "B", "C"]},
        "sections": {"from": ["A", "B"], "to": ["B", "C"], "length_km": [12, 6]},
        "train_types": {"type": ["t"], "speed_kmh": [120], "start_add_s": [20], "stop_add_s": [30]},
        "trains": {"train": ["T"], "type": ["t"], "origin": ["A"], "destination": ["C"]},
        "timetable": dict(zip(("train", "station", "arrival_s", "departure_s", "stops"), map(list, columns))),
        "demand": {
            "origin": ["A", "B", "C"],
            "destination": ["C", "C", "A"],
            "start": ["1:00", "1:00", "2:00"],
            "end": ["2:00", "2:00", "3:00"],
            "passengers": [60, 20, 40],
        },
    }
    return railcore.Case(**given | tables)


def run(case, train="T", table="timetable"):
    return runs_of(getattr(case, table), [train])[train]


def times(case, train="T"):
    return [(visit.station, visit.arrival_s - 3600, visit.departure_s - 3600) for visit in run(case, train)]


def journeys(case):
    totals = Counter()
    for row in case.demand.to_pylist():
        totals[row["origin"] + row["destination"]] += row["passengers"]
    return dict(totals)


def broken(case):
    conflicts = railcore.check(case).conflicts
    return Counter(conflicts["rule"].filter(pc.invert(conflicts["inherited"])).to_pylist())


def test_a_new_station_divides_its_section_and_delays_the_trains_that_stop():
    new = {"name": "N", "id": "N", "between": ["B", "A"], "km": 9, "dwell_s": 40}
    case = railcore.apply_scenario(line(), {"add_station": new})
    assert [tuple(row.values())[:3] for row in case.sections.to_pylist()][:2] == [("A", "N", 3), ("N", "B", 9)]
    assert times(case) == [("A", 0, 0), ("N", 140, 180), ("B", 500, 560), ("C", 790, 790)]
    assert not broken(case)


def test_a_new_station_takes_its_demand_from_another_and_from_its_neighbours():
    demand = {"demand_like": "A", "demand_percent": 50, "from_neighbours_percent": 24}
    case = railcore.apply_scenario(line(), {"add_station": {"name": "N", "id": "N", "between": ["A", "B"], **demand}})
    assert journeys(case) == pytest.approx({"AC": 54, "BC": 18, "CA": 36, "NC": 30, "CN": 20})


def test_works_are_shared_by_the_sections_on_their_way_and_outlast_a_new_station():
    slow = {"between": ["A", "C"], "add_s": 90, "start": "1:00"}
    case = railcore.apply_scenario(line(), {"slow_section": slow, "add_station": {"name": "N", "between": ["A", "B"]}})
    rows = [(row["from"], row["to"], row["start_s"], row["add_s"]) for row in case.restrictions.to_pylist()]
    assert rows == [("A", "n", 3600, 30), ("n", "B", 3600, 30), ("B", "C", 3600, 30)]
    assert broken(railcore.apply_scenario(line(), {"close_section": {"between": ["C", "A"]}})) == {"closure": 2}


def test_a_skipped_stop_saves_its_dwell_and_supplements():
    case = railcore.apply_scenario(line(), {"change_stops": {"skip": "B"}})
    assert times(case) == [("A", 0, 0), ("B", 380, 380), ("C", 590, 590)]
    assert not broken(case)
    again = railcore.apply_scenario(case, {"change_stops": {"add": "B", "dwell_s": 60}})
    assert times(again) == times(line())


def test_a_closed_terminus_cuts_trains_back_and_sends_its_passengers_elsewhere():
    case = railcore.apply_scenario(line(), {"close_station": {"station": "A", "demand_to": "B", "demand_percent": 50}})
    assert times(case) == [("B", 470, 470), ("C", 700, 700)]
    assert journeys(case) == {"BC": 50, "CB": 20}
    assert case.stations["public"].to_pylist() == [False, True, True]


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ({"scale_demand": {"percent": 50}}, {"AC": 30, "BC": 10, "CA": 20}),
        ({"scale_demand": {"percent": 200, "station": "A", "start": "1:45", "end": "2:30"}}, {"AC": 75, "CA": 60}),
        ({"scale_demand": {"percent": 0, "origin": "A", "destination": "C", "both_ways": True}}, {"AC": 0, "CA": 0}),
        ({"add_demand": {"passengers": 8, "origin": "A", "destination": ["B", "C"]}}, {"AB": 4, "AC": 64}),
        ({"add_demand": {"passengers": 8, "destination": "C"}}, {"AC": 66, "BC": 22}),
    ],
)
def test_demand_is_scaled_and_added_where_and_when_asked(scenario, expected):
    assert journeys(railcore.apply_scenario(line(), scenario)) == pytest.approx(journeys(line()) | expected)


@pytest.mark.parametrize(
    ("place", "expected", "now_s"),
    [
        ({}, [("A", 120, 120), ("B", 530, 590), ("C", 820, 820)], 3600),
        ({"station": "B"}, [("A", 0, 0), ("B", 410, 590), ("C", 820, 820)], 4070),
        ({"at": "1:01"}, [("A", 0, 0), ("B", 410, 590), ("C", 820, 820)], 3660),
        ({"at": "1:10"}, [("A", 0, 0), ("B", 410, 470), ("C", 820, 820)], 4200),
    ],
)
def test_a_late_train_is_late_against_what_is_published(place, expected, now_s):
    case = railcore.apply_scenario(line(), {"late_train": {"train": "T", "minutes": 2, **place}})
    assert (times(case), case.parameters.repair.now) == (expected, now_s)
    assert case.published == line().timetable
    assert case.original is None


def test_an_earlier_time_of_day_stays():
    scenario = {"late_train": {"train": "T", "minutes": 2}, "settings": {"repair.now": "0:30"}}
    assert railcore.apply_scenario(line(), scenario).parameters.repair.now == 1800


def test_a_late_train_hides_no_conflict_of_an_earlier_edit():
    scenario = {"add_trains": {"like": "T", "at": ["2:00", "2:00:10"]}, "late_train": {"train": "T", "minutes": 1}}
    assert broken(railcore.apply_scenario(line(), scenario))["departure_headway"] == 2


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [(60, ["10:05", "11:05"]), (20, ["10:05", "10:25", "10:45", "11:05", "11:25", "11:45"])],
)
def test_a_headway_changes_in_its_hours_and_direction_alone(riverton, minutes, expected):
    headway = {"route": "upton", "towards": "Upton", "every_minutes": minutes, "start": "10:00", "end": "12:00"}

    def departures(case):
        trains = case.trains.filter(pc.field("route") == "U")["train"].to_pylist()
        return {(run[0].station, run[0].departure_s) for run in runs_of(case.timetable, trains).values()}

    others = {(origin, at_s) for origin, at_s in departures(riverton) if origin != "HAR" or not 36000 <= at_s < 43200}
    case = railcore.apply_scenario(riverton, {"change_headway": headway})
    assert departures(case) == others | {("HAR", parse_clock(time)) for time in expected}


def test_coupled_portions_stop_together_and_still_split_at_a_closed_junction(hawkdale):
    new = {"name": "N", "between": ["Parkside", "Welby"], "train": "H201"}
    case = railcore.apply_scenario(hawkdale, {"add_station": new, "close_station": {"station": "Hawk Junction"}})
    assert run(case, "H201")[:4] == run(case, "Q301")[:4]
    assert "n" in stops_of(run(case, "Q301"))
    assert "JUN" not in stops_of(run(case, "Q301"))
    assert "coupled" not in railcore.check(case).conflicts["rule"].to_pylist()
    assert case.links == hawkdale.links


EDITS = {
    "infill": {"add_station": MILL_LANE | {"demand_like": "Millbrook"}},
    "closed": {"close_station": {"station": "Ferry Road"}},
    "added": {"add_trains": {"like": "U101", "every_minutes": 60, "start": "9:20", "end": "11:20"}},
    "removed": {"remove_trains": {"route": "Airport line", "end": "9:00"}},
    "stops": {"change_stops": {"like": "X101", "add": "Millbrook"}},
    "thinner": {"change_headway": {"route": "U", "every_minutes": 60}},
}


@pytest.mark.parametrize("name", EDITS)
def test_what_was_asked_for_breaks_no_standard_and_outlasts_planning(riverton, tmp_path, name):
    railcore.save(railcore.apply_scenario(riverton, EDITS[name]), tmp_path / "case", report=False)
    case = railcore.load(tmp_path / "case")
    assert set(broken(case)) <= BETWEEN_TRAINS
    assert all(is_inferred(case, mark.partition("=")[0]) for mark in riverton.parameters.import_.inferred)
    plan = railcore.optimize(case.replace(settings={"optimize.effort": 0.02, "delays.origin_s": 0}), threads=1).case
    assert not broken(plan)
    assert plan.timetable.select(["train", "station", "stops"]) == case.timetable.select(["train", "station", "stops"])


def test_a_closed_station_is_not_asked_for_the_trains_that_a_plan_has_cancelled(riverton):
    def cancelled(table):
        return table.filter(pc.field("train") != "U103")

    plan = riverton.replace(trains=cancelled(riverton.trains), timetable=cancelled(riverton.timetable))
    assert "no_departure" not in broken(railcore.apply_scenario(plan, EDITS["closed"]))


def test_an_edit_of_a_plan_breaks_no_inferred_standard(riverton):
    runs = runs_of(riverton.timetable, ["U105", "U109"])
    apart = {"U105": shifted(runs["U105"], -240), "U109": shifted(runs["U109"], 240)}
    plan = riverton.replace(timetable=with_runs(riverton.timetable, apart))
    assert "service_gap" not in broken(plan)
    case = railcore.apply_scenario(plan, {"remove_trains": {"train": "U107"}})
    assert "service_gap" not in broken(case)
    assert "Set aside the published service" in case.notices[-1]


def test_a_conflict_that_an_edit_causes_is_not_inherited(riverton):
    case = railcore.apply_scenario(riverton, {"add_trains": {"like": "U101", "at": "6:05:30"}})
    assert broken(case)["departure_headway"] == len(run(case, "U101")) - 1
    assert not broken(railcore.repair(case).case)


def test_a_conflict_that_was_published_is_still_inherited(riverton):
    strict = riverton.replace(settings={"rules.departure_headway_s": 600})
    case = railcore.apply_scenario(strict, {"remove_trains": {"train": "X101"}})
    assert "departure_headway" in railcore.check(case).conflicts["rule"].to_pylist()
    assert "departure_headway" not in broken(case)


def test_an_inferred_fleet_follows_the_edit_and_a_given_one_stays(riverton):
    case = railcore.apply_scenario(riverton, EDITS["added"])
    assert case.rules.max_fleet == riverton.rules.max_fleet + 3 == 15
    assert "now needs 15 trainsets" in case.notices[-1]
    limited = railcore.apply_scenario(riverton.replace(settings={"rules.max_fleet": 13}), EDITS["added"])
    assert broken(limited)["max_fleet"] == 1


def test_a_cut_does_not_lengthen_the_trains_that_are_assumed(riverton):
    cases = (riverton, railcore.apply_scenario(riverton, EDITS["thinner"]))
    before, after = ([notice for notice in railcore.assign(case).notices if "Assumed" in notice] for case in cases)
    assert before == after != []


def test_a_case_with_no_timetable_takes_the_edits_that_need_no_times():
    case = railcore.load("changzhutan")
    edits = {
        "add_station": {"name": "N", "between": ["1", "2"], "demand_like": "2"},
        "close_station": {"station": "1"},
        "add_trains": {"like": "Z01", "at": "9:40"},
    }
    added = railcore.apply_scenario(case, edits).trains.to_pylist()[-1]
    assert (added["origin"], added["earliest_s"], added["latest_s"]) == ("n", 34800, 34800)
    with pytest.raises(railcore.InputError, match="no timetable"):
        railcore.apply_scenario(case, {"late_train": {"train": "Z01", "minutes": 1}})


@pytest.mark.real_data
def test_an_infill_station_on_caltrain(real_data):
    folder = real_data / "caltrain-2019"
    new = {"name": "Atherton", "between": ["Redwood City", "Menlo Park"], "km": 4}
    case = railcore.load(folder / "gtfs.zip", date="2019-02-06", scenario={"add_station": new})
    assert set(broken(case)) <= BETWEEN_TRAINS
    plan = railcore.repair(case).case
    assert not broken(plan)
    assert len(plan.timetable.filter((pc.field("station") == "atherton") & pc.field("stops"))) == 60
