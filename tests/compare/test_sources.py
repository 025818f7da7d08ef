"""What may be compared: matching stations, the one demand, scenarios, dates and names; and what is shown and saved."""

import json
import os
import shutil
from pathlib import Path

import pytest

import railcore
from railcore.io.bundled import bundled_cases
from tests.compare.test_figures import EIGHT, QUICK, assert_adds_up, line
from tests.railways import cli, demand, railway, rows, timetable

INFILL = {"name": "Infill", "add_station": {"name": "Quarry", "between": ["Oakfield", "Stonebridge"]}}
INFILL_WITH_RIDERS = INFILL | {"add_station": INFILL["add_station"] | {"demand_like": "Oakfield"}}


def stations(*listed, **more):
    """A line of (id, name, km north or None), with a train that takes 5 minutes from each station to the next."""
    times = timetable(T=", ".join(f"{station} {EIGHT + 300 * at}" for at, (station, _, _) in enumerate(listed)))
    placed = [(station, name, None if km is None else 50 + km / 111.2, km and 8) for station, name, km in listed]
    return railway(times, stations=rows("station name lat lon", *placed), **more)


def matched(result):
    return {row["case_station"]: (row["station"], row["matched_by"]) for row in result.station_matches.to_pylist()}


@pytest.fixture(scope="module")
def riverton():
    return railcore.load("riverton", settings=QUICK)


@pytest.mark.parametrize("km", [[1, 11, 21], [None] * 3], ids=["positions", "none"])
def test_the_same_id_may_be_another_station(km):
    names = ["Alder", "Birch", "Cedar"]
    base = stations(*zip("123", names, km), demand=demand(("1", "2", EIGHT, EIGHT, 10)))
    result = railcore.compare(base, stations(*zip("312", names, km)))
    assert matched(result) == {"3": ("1", "name"), "1": ("2", "name"), "2": ("3", "name")}
    assert [case["passenger_minutes"] for case in result.summary["cases"]] == pytest.approx([50, 50], rel=1e-4)


def test_stations_are_matched_by_the_strongest_evidence_and_the_rest_are_listed():
    base = stations(
        *[("a", "High Street", 1), ("b", "High Street", 2), ("c", "Old Name", 10), ("d", "Docks", 20)],
        *[("e", "Closed", 30), ("f", "Far", 40)],
        demand=demand(("a", "d", EIGHT, EIGHT, 10), ("a", "e", EIGHT, EIGHT, 7)),
    )
    other = stations(
        *[("1", "High St", 1.1), ("2", "HIGH ST.", 1.9), ("c", "New Name", 10.3), ("4", "Marina", 20.05)],
        *[("e", "Opened", 35), ("6", "Far", 90)],
    )
    result = railcore.compare(base, other, names=["old", "new"])
    assert matched(result) == {"1": ("a", "name"), "2": ("b", "name"), "c": ("c", "id"), "4": ("d", "position")}
    unmatched = result.unmatched_stations.select(["station", "name", "missing_from", "passengers"])
    assert {tuple(row.values()) for row in unmatched.to_pylist()} == {
        *[("e", "Closed", "new", 7), ("f", "Far", "new", 0), ("e'", "Opened", "old", 0), ("6", "Far", "old", 0)]
    }
    new = result.summary["cases"][1]
    assert (new["passengers"], new["unserved"], new["unmatched_passengers"], new["saved_minutes"]) == (17, 7, 7, 0)
    assert any("Closed" in notice and "7 trips" in notice for notice in result.notices)
    assert_adds_up(result)


def test_namesakes_that_have_swapped_ids_are_told_apart_by_position():
    base = stations(("1", "23 St", 1), ("2", "23 St", 2), ("3", "End", 9))
    other = stations(("2", "23 St", 1), ("1", "23 St", 2), ("3", "End", 19))
    assert matched(railcore.compare(base, other)) == {"2": ("1", "name"), "1": ("2", "name"), "3": ("3", "id and name")}


def test_a_code_or_a_kept_neighbour_matches_a_renamed_station():
    base = stations(("a", "Alder", None), ("b", "Birch", None), ("c", "Cedar", None))
    other = stations(("a", "Alder", None), ("b", "Beech", None), ("x", "Cypress", None))
    other = other.replace(stations=other.stations.drop_columns("code").append_column("code", [[None, None, "c"]]))
    assert matched(railcore.compare(base, other)) == {"a": ("a", "id and name"), "b": ("b", "id"), "x": ("c", "code")}


def test_one_demand_serves_all():
    other = line(passengers=[("B", "C", EIGHT, EIGHT, 3)])
    result = railcore.compare(line(), other)
    assert [case["passengers"] for case in result.summary["cases"]] == [110, 110]
    assert any("another demand of its own" in notice for notice in result.notices)
    assert not any("another demand" in notice for notice in railcore.compare(line(), line(900)).notices)
    assert railcore.compare(line().replace(demand=None), other).summary["cases"][0]["passengers"] == 3
    given = railcore.compare(line(), other, demand=demand(("A", "B", EIGHT, EIGHT, 5)))
    assert [case["passengers"] for case in given.summary["cases"]] == [5, 5]


def test_a_demand_may_name_the_stations_of_every_case():
    west = stations(("w", "West", 1), ("a", "Alder", 10), ("b", "Birch", 20))
    east = stations(("a", "Alder", 10), ("b", "Birch", 20), ("e", "East", 30))
    wishes = demand(("West", "Alder", EIGHT, EIGHT, 1), ("a", "b", EIGHT, EIGHT, 2), ("b", "East", EIGHT, EIGHT, 4))
    result = railcore.compare(west, east, demand=wishes)
    assert [case["unserved"] for case in result.summary["cases"]] == [4, 1]
    assert_adds_up(result)
    with pytest.raises(railcore.InputError, match="Nowhere"):
        railcore.compare(west, east, demand=demand(("Nowhere", "a", EIGHT, EIGHT, 1)))


def test_a_scenario_keeps_its_riders_however_it_comes(riverton, tmp_path):
    edited = railcore.apply_scenario(riverton, INFILL_WITH_RIDERS)
    assigned = railcore.assign(edited).summary
    for other in (INFILL_WITH_RIDERS, edited, railcore.check(edited), railcore.save(edited, tmp_path / "saved")):
        result = railcore.compare(riverton, other)
        base, case = result.summary["cases"]
        assert case["passenger_minutes"] == pytest.approx(assigned["passenger_minutes"], rel=1e-12)
        assert case["case_only_passengers"] == pytest.approx(assigned["passengers"] - base["passengers"])
        assert case["case_only_passengers"] > 0 > case["saved_minutes"]
        assert result.unmatched_stations["name"].to_pylist() == ["Quarry"]
        assert_adds_up(result)
    lost = railcore.compare(riverton, edited, demand=riverton.demand)
    assert any("edits of demand are lost" in notice for notice in lost.notices)


def test_a_demand_may_name_the_station_that_a_scenario_adds(riverton):
    wishes = demand(("Quarry", "Harbour", EIGHT, EIGHT + 3600, 30), ("Upton", "Harbour", EIGHT, EIGHT + 3600, 50))
    result = railcore.compare(riverton, INFILL, demand=wishes)
    base, case = result.summary["cases"]
    assert (base["unserved"], case["unserved"], case["case_only_passengers"]) == pytest.approx((30, 0, 30))
    assert_adds_up(result)


@pytest.mark.parametrize("model", ["booking", "queue"])
@pytest.mark.parametrize(
    "edit",
    [
        {"scale_demand": {"percent": 150, "start": "07:20", "end": "08:45"}},
        {"add_demand": {"origin": "Upton", "destination": "Harbour", "start": "8:05", "end": "8:10", "passengers": 50}},
    ],
)
def test_more_demand_on_the_same_trains_neither_saves_nor_loses_time(riverton, edit, model):
    result = railcore.compare(riverton, edit, settings={"import.capacity": 10**5, "passengers.model": model})
    base, case = result.summary["cases"]
    assert (case["gained_minutes"], case["lost_minutes"], case["base_only_passengers"]) == (0, 0, 0)
    assert case["case_only_passengers"] == pytest.approx(case["passengers"] - base["passengers"], rel=0.01)
    assert_adds_up(result)


def test_a_scenarios_settings_hold_for_it_alone(riverton):
    tight = {"settings": {"rules.transfer_s": 900}}
    result = railcore.compare("riverton", tight, settings=QUICK)
    expected = [railcore.assign(case).summary for case in (riverton, railcore.load("riverton", scenario=tight))]
    minutes = [case["passenger_minutes"] for case in result.summary["cases"]]
    assert minutes == [summary["passenger_minutes"] for summary in expected] and minutes[0] < minutes[1]


def test_a_date_outside_one_feed_gives_it_the_same_day_of_the_week(tmp_path):
    later = shutil.copytree(bundled_cases()["riverton"], tmp_path / "later")
    calendar = later / "calendar.txt"
    calendar.write_text(calendar.read_text().replace("20160104,20351231", "20400102,20401231"))
    result = railcore.compare("riverton", later, date="2016-04-02", settings=QUICK)
    assert any("no trains on 2016-04-02" in notice and "Saturday 2040" in notice for notice in result.notices)
    each = railcore.compare("riverton", later, date=["2016-04-01", "2040-03-01"], settings=QUICK)
    assert [case["name"][-10:] for case in each.summary["cases"]] == ["2016-04-01", "2040-03-01"]
    for date in ("2001-01-01", ["2016-04-01", "2016-04-01"]):
        with pytest.raises(railcore.InputError, match="has no trains on"):
            railcore.compare("riverton", later, date=date)


def test_names_are_distinct(riverton):
    def names(*cases):
        return [case["name"] for case in railcore.compare(*cases).summary["cases"]]

    own = riverton.name
    assert names(riverton, railcore.check(riverton), riverton, INFILL) == [own, f"{own}, check", f"{own} (3)", "Infill"]
    assert names(line(), line()) == ["Case 1", "Case 2"]
    assert names({"now": line(), "then": line()}) == ["now", "then"]


@pytest.mark.parametrize(
    ("cases", "options", "words"),
    [
        ([line()], {}, "two or more"),
        ([INFILL, line()], {}, "first to compare is a scenario"),
        ([line(), 7], {}, "not int"),
        ([line(), "corridor-10"], {}, "no timetable"),
        ([line(), line()], {"names": ["a", "a"]}, "Two cases are named 'a'"),
        ([line(), line()], {"names": ["a"]}, "2 cases and 1 name"),
        (["riverton", "riverton"], {"date": ["2016-04-01"] * 3}, "3 dates for 2 cases"),
        ([line(), line()], {"demand": demand(("C", "A", EIGHT, EIGHT, 1))}, "No passenger can be carried"),
    ],
)
def test_bad_input_is_refused(cases, options, words):
    with pytest.raises(railcore.InputError, match=words):
        railcore.compare(cases, **options)


def test_the_command_prints_saves_and_reports(tmp_path):
    scenario = tmp_path / "infill.toml"
    scenario.write_text(
        '[[add_station]]\nname = "Quarry"\nbetween = ["Oakfield", "Stonebridge"]\ndemand_like = "Upton"'
    )
    arguments = ["compare", "riverton", "--scenario", scenario, "--set", "passengers.elasticity=-0.8"]
    shown = cli(*arguments, "--out", tmp_path / "out")
    assert shown.exit_code == 0 and all(word in shown.stdout for word in ("infill", "Train-km", "Change in trips"))
    saved = railcore.load_result(tmp_path / "out")
    assert json.loads(cli(*arguments, "--json").stdout)["cases"] == saved.summary["cases"]
    assert_adds_up(saved)
    report = (tmp_path / "out/report.html").read_text()
    assert all(words in report for words in ("Trips won and lost", "Stations with no match", "Service at stations"))
    assert "Train-km" in saved._repr_html_()
    assert {"case_minutes", "gains_by_station_2", "gains_by_pair_2"} <= set(railcore.plot.figures(saved))
    assert cli("compare", "riverton").exit_code == 2


def test_a_comparison_without_demand_is_saved_and_reported(tmp_path):
    bare = line().replace(demand=None)
    saved = railcore.load_result(railcore.save(railcore.compare(bare, bare), tmp_path / "out"))
    assert "Case 2 has the same train-km and the same fleet." in (tmp_path / "out/report.html").read_text()
    assert len(saved.service) == 4 and not len(saved.unmatched_stations)


def test_a_case_that_carries_nobody_is_still_compared_and_reported(tmp_path):
    elsewhere = stations(("x", "Xeno", 100), ("y", "Yew", 110))
    riders = {"add_demand": {"origin": "A", "destination": "B", "passengers": 9}}
    for cases, only in [([line(), elsewhere], "base_only"), ([line().replace(demand=None), riders], "case_only")]:
        result = railcore.compare(cases, settings={"passengers.elasticity": -1})
        case = result.summary["cases"][1]
        assert case[f"{only}_passengers"] > 0 == case["saved_minutes"] == case["trips_change"]
        assert_adds_up(result)
        assert (
            "Trips that only one case carries" in (railcore.save(result, tmp_path / only) / "report.html").read_text()
        )


@pytest.mark.real_data
@pytest.mark.parametrize("years", [(2019, 2023), (2023, 2019)])
def test_two_years_of_caltrain(years):
    data = Path(os.environ["RAILCORE_DATA"])
    feeds = [data / f"caltrain-{year}/gtfs.zip" for year in years]
    wishes = data / "caltrain-2019/demand.csv"
    result = railcore.compare(feeds, demand=wishes, settings=QUICK)
    assert len(result.station_matches) == 29 and not len(result.unmatched_stations)
    for feed, case in zip(feeds, result.summary["cases"]):
        assigned = railcore.assign(railcore.load(feed, demand=wishes)).summary
        assert case["passenger_minutes"] == pytest.approx(assigned["passenger_minutes"], rel=1e-9)
    assert_adds_up(result)
