"""The track, the patterns and the step that an import infers, each on the safe side."""

import json

import pytest

import railcore
from railcore.model.provenance import is_inferred
from railcore.model.schedule import Schedule
from railcore.operations.fleet import fleet_by_class
from tests.io.samples import feed, load_feed, rows, said
from tests.railways import cli


def tracks(case):
    return case.sections["tracks"].to_pylist()


def patterns(case):
    return dict(rows(case.trains, "train", "pattern"))


def every(minutes, name="t", run=10):
    """Trips from A to B that leave so many minutes after 6:00."""

    def clock(minute):
        return f"{6 + minute // 60}:{minute % 60:02}"

    return {f"{name}{minute}": f"A {clock(minute)}, B {clock(minute + run)}" for minute in minutes}


def test_hawkdale_is_what_its_note_says():
    case = railcore.load("hawkdale")
    double = [(start, end) for start, end, count in rows(case.sections, "from", "to", "tracks") if count == 2]
    assert double == [("CAS", "PAR"), ("PAR", "WEL"), ("WEL", "JUN"), ("JUN", "SEA")]
    assert case.stations["station"].filter(case.stations["loop"]).to_pylist() == ["JUN", "THO"]
    assert sorted(rows(case.links, "station", "kind")) == [("CAS", "coupled")] * 15 + [("JUN", "coupled")] * 15
    assert len(set(patterns(case).values()) - {None}) == 6
    summary = railcore.check(case).summary
    assert (summary["conflicts"], summary["inherited_conflicts"]) == (0, 0)
    assert sorted(fleet_by_class(Schedule.of(case)).values()) == [4, 5]


def test_the_import_command_counts_what_was_inferred():
    summary = json.loads(cli("import", "hawkdale", "--json").stdout)
    assert [summary[key] for key in ("single_track_sections", "patterns", "links")] == [6, 6, 30]


@pytest.mark.parametrize(
    ("down", "expected"),
    [
        ("C 7:02, B 7:07, A 7:17", [2, 1]),
        ("C 7:15, B 7:25, A 7:35", [1, 2]),
        ("C 7:00, B 7:10, A 7:20", [1, 1]),
        ("C 8:00, B 8:10, A 8:20", [1, 1]),
    ],
    ids=["on the first section", "on the second", "at the station", "never"],
)
def test_a_section_is_double_only_if_trains_meet_on_it(tmp_path, down, expected):
    case = load_feed(tmp_path, feed({"up": "A 7:00, B 7:10, C 7:20", "down": down}))
    assert tracks(case) == expected and is_inferred(case, "sections.tracks")
    assert railcore.check(case).summary["conflicts"] == 0


@pytest.mark.parametrize("down", ["C 7:04, A 7:22", "C 7:04, B, A 7:22"], ids=["a pass", "a call without times"])
def test_an_interpolated_time_proves_no_meet(tmp_path, down):
    """At an even pace `down` would reach B at 7:13, after `up` has left it."""
    assert tracks(load_feed(tmp_path, feed({"up": "A 7:00, B 7:10-7:11, C 7:21", "down": down}))) == [1, 1]


def test_a_time_that_the_feed_calls_approximate_proves_no_meet(tmp_path):
    files = feed({"up": "A 7:00, B 7:10-7:11, C 7:21", "down": "C 7:04, B 7:13, A 7:22"})
    assert tracks(load_feed(tmp_path, files)) == [1, 2]
    header, *lines = files["stop_times.txt"].split()
    files["stop_times.txt"] = "\n".join(map(",".join, zip([header, *lines], ["timepoint", *"111101"])))
    assert tracks(load_feed(tmp_path, files)) == [1, 1]


def test_a_train_that_leaves_a_call_is_on_the_next_section(tmp_path):
    trips = {"slow": "A 7:00, B 7:10, C 7:20", "fast": "C 7:15, A 7:30"}
    assert tracks(load_feed(tmp_path, feed(trips))) == [1, 2]


def test_a_station_has_the_tracks_that_it_needs_with_those_of_turning_trains(tmp_path):
    trips = {"up": "A 7:00, B 7:10-7:12, C 7:20", "down": "C 7:00, B 7:10-7:12, A 7:20"}
    trips |= {"next": "A 7:40, B 7:50, C 8:00", "back": "C 8:10, B 8:20, A 8:30"}
    case = load_feed(tmp_path, feed(trips))
    assert rows(case.stations, "tracks", "loop") == [(1, False), (2, True), (2, True)]


@pytest.mark.parametrize(
    ("trips", "expected"),
    [
        (every([0, 60, 95]), ["t0", "t0", None]),
        (every([0, 25, 50, 95]), ["t0", "t0", "t0", None]),
        (every([0, 25]), [None, None]),
        (every([0]) | every([60], run=11), [None, None]),
        (every([0, 20, 60, 80]), ["t0", "t20", "t0", "t20"]),
        (every(range(0, 120, 5)), [None] * 24),
    ],
    ids=["an hour apart", "three at one interval", "two", "other run times", "two an hour", "too frequent"],
)
def test_patterns(tmp_path, trips, expected):
    assert list(patterns(load_feed(tmp_path, feed(trips))).values()) == expected


@pytest.mark.parametrize(("seconds", "step_s"), [("00", 60), ("30", 30), ("17", 1)])
def test_the_step_is_that_of_the_feeds_times(tmp_path, seconds, step_s):
    files = feed()
    files["stop_times.txt"] = files["stop_times.txt"].replace(":05:00", f":05:{seconds}")
    assert load_feed(tmp_path, files).rules.step_s == step_s


def test_an_interpolated_call_is_on_the_step(tmp_path):
    case = load_feed(tmp_path, feed({"t": "A 7:00, B, D 7:10"}))
    assert case.timetable["departure_s"].to_pylist() == [25200, 25380, 25800]


def test_without_caution_only_what_the_feed_states_is_added():
    case = railcore.load("hawkdale", settings={"import.cautious": False})
    assert set(tracks(case)) == {2} and set(patterns(case).values()) == {None}
    assert case.stations["tracks"].null_count == case.stations["turnaround_s"].null_count == len(case.stations)
    rules = case.rules
    assert (rules.step_s, rules.service_slack_s, rules.keep_fleets, rules.new_stop_dwell_s) == (1, None, False, None)
    assert len(case.links) == 30 and not said(case, "safe side")


def test_a_users_setting_prevails_and_is_not_marked_as_inferred():
    case = railcore.load("hawkdale", settings={"rules.step_s": 30, "rules.service_slack_s": "none"})
    assert (case.rules.step_s, case.rules.service_slack_s) == (30, None)
    assert not is_inferred(case, "rules.step_s") and is_inferred(case, "trains.pattern")
