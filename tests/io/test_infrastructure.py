"""`--infrastructure`: the real track, laid over a feed or a case."""

import json

import pytest

import railcore
from railcore.model.provenance import is_inferred
from tests.io.samples import CASE, calls, feed, refused, rows, said, write
from tests.io.test_gtfs_export import exported
from tests.railways import cli

# The feed has A, B, C and D. The register has a loop L that the feed lacks, and a branch to X that no train uses.
TRIPS = {"up": "A 7:00, B 7:10, C 7:20, D 7:30", "down": "D 6:40, C 6:50, B 7:00, A 7:14"}
STATIONS = "station,name,tracks\nA,Aye,3\nL,Loop,2\nB,,2\nC,,1\nD,,\nX,,1\n"
SECTIONS = "from,to,length_km,tracks\nA,L,3.5,1\nL,B,2.5,1\nC,B,6,2\nC,D,7,1\nC,X,4,1\n"


def load(folder, stations=STATIONS, sections=SECTIONS, trips=TRIPS, **given):
    track = write(folder / "track", {"stations.csv": stations, "sections.csv": sections})
    return railcore.load(write(folder / "feed", feed(trips)), infrastructure=track, **given)


def sections_of(case):
    listed = rows(case.sections, "from", "to", "length_km", "tracks")
    return {"".join(sorted(start + end)): (km, tracks) for start, end, km, tracks in listed}


def test_the_register_replaces_what_is_inferred(tmp_path):
    case = load(tmp_path)
    assert sections_of(case) == {"AL": (3.5, 1), "BL": (2.5, 1), "BC": (6, 2), "CD": (7, 1)}
    assert rows(case.stations, "station", "name", "tracks", "public") == [
        ("A", "A Town", 3, True),
        ("B", "B Town", 2, True),
        ("C", "C Town", 1, True),
        ("D", "D Town", 1, True),
        ("L", "Loop", 2, False),
    ]
    assert not is_inferred(case, "sections.tracks") and not is_inferred(case, "stations.tracks")
    assert said(case, "has 4 of the 4 stations") and said(case, "Left out 1 point (X) and 1 section")


def test_trains_meet_in_a_loop_that_the_feed_lacks(tmp_path):
    case = load(tmp_path)
    assert sections_of(railcore.load(tmp_path / "feed"))["AB"][1] == 2
    summary = railcore.check(case).summary
    assert (summary["conflicts"], summary["inherited_conflicts"]) == (0, 0)
    assert calls(case) == calls(railcore.load(tmp_path / "feed"))


def test_demand_means_the_station_and_not_a_point_of_the_same_name(tmp_path):
    demand = {"origin": ["A Town"], "destination": ["B Town"], "passengers": [5]}
    case = load(tmp_path, STATIONS.replace("Loop", "B Town"), demand=demand)
    assert set(rows(case.demand, "origin", "destination")) == {("A", "B")}


def test_an_exported_feed_has_no_point_of_the_register_alone(tmp_path):
    files, _ = exported(load(tmp_path), tmp_path / "out")
    assert {stop["stop_id"] for stop in files["stops.txt"]} == set("ABCD")
    assert {call["stop_id"] for call in files["stop_times.txt"]} == set("ABCD")


def test_a_station_that_the_register_lacks_divides_its_section(tmp_path):
    case = load(tmp_path, None, "from,to,length_km,tracks\nA,B,6,2\nB,D,14,2\n")
    assert sections_of(case) == {"AB": (6, 2), "BC": (7, 2), "CD": (7, 2)}
    assert said(case, "It lacks C. Its sections were divided at C.")


def test_beyond_its_reach_the_track_is_inferred(tmp_path):
    case = load(tmp_path, None, "from,to,length_km,tracks\nB,C,6,2\n")
    assert sections_of(case) == {"AB": (5.56, 2), "BC": (6, 2), "CD": (5.56, 1)}
    assert said(case, "tracks of 1 of the 3 sections") and said(case, "Inferred 2 sections")
    assert said(case, "lacks A and D") and is_inferred(case, "sections.tracks")


def test_a_point_far_from_its_station_is_named(tmp_path):
    case = load(tmp_path, "station,lat,lon\nA,48.001,2\nB,49,2\n", None)
    assert said(case, "1 station 2 km or more from where the case does: B.")
    assert case.stations["lat"].to_pylist()[:2] == [48, 48.05]


def test_an_empty_cell_leaves_what_is_inferred(tmp_path):
    case = load(tmp_path, None, "from,to,length_km,tracks\nA,B,9,\nB,C,,2\n")
    assert sections_of(case) == {"AB": (9, 2), "BC": (5.56, 2), "CD": (5.56, 1)}


def test_a_register_that_is_out_of_date_is_said_to_be_and_not_refused(tmp_path):
    trips = {"up": "A 7:00, B 7:10, C 7:20-7:22, D 7:30", "down": "D 7:10, C 7:20-7:22, B 7:30, A 7:40"}
    trips |= {"early": "A 6:00, B 6:10", "back": "B 6:00, A 6:10"}
    case = load(tmp_path, "station,tracks\nC,1\n", "from,to,tracks\nA,B,1\n", trips)
    assert said(case, "more trains at once than there are tracks at 1 station: C Town")
    assert said(case, "opposing trains on 1 section of single track at once: A Town - B Town")
    conflicts = railcore.check(case).tables["conflicts"]
    assert set(rows(conflicts, "rule", "inherited")) == {("single_track", True), ("station_tracks", True)}


def test_it_holds_without_caution_too(tmp_path):
    case = load(tmp_path, None, "from,to,tracks\nB,C,1\n", settings={"import.cautious": False})
    assert [tracks for _, tracks in sections_of(case).values()] == [2, 1, 2]


def test_tables_in_memory(tmp_path):
    track = {"sections": {"from": ["B"], "to": ["C"], "tracks": [2]}}
    assert sections_of(railcore.load(write(tmp_path, feed(TRIPS)), infrastructure=track))["BC"] == (5.56, 2)


def test_a_case_folder_keeps_its_stations_and_takes_the_narrowest_part(tmp_path):
    sections = "from,to,length_km,tracks\n007,J,5,2\nJ,NA,8,1\n"
    track = write(tmp_path / "track", {"stations.csv": "station,tracks\nNA,2\nJ,1\n", "sections.csv": sections})
    case = railcore.load(write(tmp_path / "case", CASE), infrastructure=track)
    assert rows(case.sections, "length_km", "tracks") == [(13, 1), (20, 2)]
    assert rows(case.stations, "tracks", "loop") == [(None, False), (2, True), (None, False)]


def test_a_saved_case_keeps_the_track(tmp_path):
    case = load(tmp_path)
    again = railcore.load(railcore.save(case, tmp_path / "out"))
    assert (again.sections, again.stations, again.timetable) == (case.sections, case.stations, case.timetable)


@pytest.mark.parametrize(
    ("stations", "sections", "words"),
    [
        (STATIONS, SECTIONS + "A,Lop,1,1\n", ["sections.csv, row 7", "'Lop' is neither in", "stations.csv"]),
        (STATIONS, SECTIONS + "B,C,6,1\n", ["sections.csv, row 7", "given twice"]),
        (STATIONS, SECTIONS + "B,B,6,1\n", ["sections.csv, row 7", "joins B to itself"]),
        (STATIONS, SECTIONS + "B,X,6,0\n", ["sections.csv, row 7", "tracks"]),
        (STATIONS, SECTIONS + "B,X,far,1\n", ["sections.csv, row 7", "far"]),
        (STATIONS, SECTIONS + "B,X,,1\n", ["sections.csv, row 7", "length_km is empty"]),
        (STATIONS + "A,,1\n", SECTIONS, ["stations.csv, row 8", "earlier row"]),
        (STATIONS, "from,length_km\nA,1\n", ["sections.csv", "'to' is missing"]),
        ("station,tracks\nP,1\n", None, ["names no station of the case", "P"]),
        (None, None, ["has neither stations.csv nor sections.csv"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_in_the_infrastructure(tmp_path, stations, sections, words):
    with refused(*words):
        load(tmp_path, stations, sections)


def test_a_path_that_is_no_folder(tmp_path):
    with refused("nowhere does not exist"):
        railcore.load("hawkdale", infrastructure=tmp_path / "nowhere")
    with refused("sections.csv is a file"):
        railcore.load("hawkdale", infrastructure=write(tmp_path, {"sections.csv": SECTIONS}) / "sections.csv")


def test_the_command_line_and_a_batch_take_it(tmp_path):
    load(tmp_path)
    run = cli("check", tmp_path / "feed", "--infrastructure", tmp_path / "track", "--json")
    assert json.loads(run.stdout)["stations"] == 5
    other = write(tmp_path / "other", {"sections.csv": "from,to,tracks\nB,C,2\n"})
    sweep = {"command": "check", "case": tmp_path / "feed", "infrastructure": [tmp_path / "track", other]}
    assert railcore.run_batch(sweep, out=tmp_path / "batch", workers=1).results["stations"].to_pylist() == [5, 4]
