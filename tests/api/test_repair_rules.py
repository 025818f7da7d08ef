"""`repair` under the rules on track, ties and service, and what it says when they cannot be kept."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import railcore
from railcore.model.provenance import is_inferred, marked_as_inferred
from tests.operating import FAMILIES, operating_case, with_columns
from tests.planners.test_optimize import departures
from tests.railways import demand, railway, rows, timetable

SINGLE = rows("from to length_km tracks", ("A", "B", 10, 1), ("B", "C", 10, 1))
HEAD_ON = timetable(down="A 3600, B 3900, C 4200", up="C 3700, B 4000, A 4300")


def test_opposing_trains_meet_at_the_station():
    planned = railcore.repair(railway(HEAD_ON, sections=SINGLE)).timetable
    assert planned["departure_s"].to_pylist() == [3600, 4060, 4360, 3700, 4000, 4300]


def test_they_do_not_meet_where_there_is_one_track():
    stations = rows("station tracks", ("A", None), ("B", 1), ("C", None))
    leaves_s = departures(railcore.repair(railway(HEAD_ON, sections=SINGLE, stations=stations)).timetable)
    assert leaves_s["up"] - leaves_s["down"] == 660


def test_a_train_is_held_in_a_loop_where_it_does_not_stop():
    times = timetable(down="A 3600, (B) 3900, C 4200", up="C 3700, B 4000, A 4300")
    stations = rows("station loop", ("A", False), ("B", True), ("C", False))
    case = railway(times, sections=SINGLE, stations=stations, trains={"fixed": [False, True], "latest_s": [3600, None]})
    assert railcore.repair(case).timetable.to_pylist()[1] == {
        "train": "down",
        "station": "B",
        "arrival_s": 3900,
        "departure_s": 4060,
        "stops": False,
    }


@pytest.mark.parametrize("planner", [railcore.repair, railcore.optimize])
@pytest.mark.parametrize(
    ("times", "tables", "words"),
    [
        (HEAD_ON, {"sections": SINGLE}, "meet on the single track between (B and C|C and B)"),
        (
            timetable(down="A 3600, B 3900-4100, C 4400", up="C 3700, B 4000, A 4300"),
            {"stations": rows("station tracks", ("A", None), ("B", 1), ("C", None))},
            "find too few tracks at B",
        ),
    ],
)
def test_an_impossible_case_names_the_trains_and_the_place(planner, times, tables, words):
    case = railway(times, trains={"fixed": [True, True]}, demand=demand(("A", "C", 0, 9000, 9)), **tables)
    with pytest.raises(railcore.InfeasibleError, match=f"Trains (down and up|up and down) {words}"):
        planner(case)


def test_a_window_that_the_step_closes_is_explained():
    settings = {"rules.step_s": 60, "rules.day_start": 3600, "rules.day_end": 4180}
    with pytest.raises(railcore.InfeasibleError, match=r"takes 10.0 minutes, so .* the step of 60 s"):
        railcore.repair(railway(timetable(a="A 3600, B 3890, C 4180"), run_s=290, settings=settings))


def test_a_pattern_gives_way_as_one():
    times = timetable(a="A 3600, B 3900", b="A 7200, B 7500", other="A 3570, B 3870")
    case = railway(times, trains={"pattern": ["p", "p", None], "fixed": [False, False, True]})
    assert departures(railcore.repair(case).timetable) == {"a": 3690, "b": 7290, "other": 3570}


@pytest.mark.parametrize("planner", [railcore.repair, railcore.optimize])
def test_an_inferred_pattern_yields_to_a_timetable_that_drops_one_stop(planner):
    case = railcore.load("riverton", settings={"optimize.effort": 0.002})
    train = case.trains.filter(pc.is_valid(case.trains["pattern"]))["train"][3].as_py()
    times = case.timetable.to_pydict()
    first = times["train"].index(train)
    row = times["stops"].index(True, first + 1)
    times["stops"][row] = False
    times["departure_s"][row] = times["arrival_s"][row]
    result = planner(case, timetable=times)
    assert not result.timetable["stops"][row].as_py()
    assert any("sets aside clock-face patterns" in notice for notice in result.notices)
    with pytest.raises(railcore.InfeasibleError, match=train):
        planner(case.replace(settings={"rules.enforce": ["pattern"]}), timetable=times)


@pytest.mark.parametrize("seed", range(10))
def test_late_trains_cost_no_more_than_putting_them_back(seed):
    case = operating_case(seed, [family for family in FAMILIES if family != "works"], span_s=1500)
    case = case.replace(settings={"rules.keep_lengths": False})
    times = case.timetable.to_pydict()
    late_s = 300 * np.isin(times["train"], ["t4", "t5"])
    result = railcore.repair(case, timetable=times | {key: times[key] + late_s for key in ("arrival_s", "departure_s")})
    assert result.summary["objective"] <= 10


def test_a_trainset_that_would_stand_in_the_way_catches_its_train():
    times = timetable(
        comes="A 3660, B 3960", goes="B 4200, A 4500", passes="A 9000, B 9300, C 9600", last="B 20000, A 20300"
    )
    case = railway(
        times,
        stations=rows("station tracks", ("A", None), ("B", 1), ("C", None)),
        trains={"fixed": [True, False, True, True]},
        settings={"rules.turnaround_s": 300},
    )
    assert departures(railcore.repair(case).timetable)["goes"] == 4260


@pytest.mark.parametrize("feed", ["riverton", "hawkdale"])
def test_a_feed_with_a_train_cancelled_is_still_repaired(feed):
    case = railcore.load(feed, settings={"rules.keep_first_and_last": False})
    for train in case.trains["train"].to_pylist()[::17]:
        trains, times = (table.filter(pc.not_equal(table["train"], train)) for table in (case.trains, case.timetable))
        result = railcore.repair(case.replace(trains=trains, timetable=times))
        assert result.summary["trains"] == len(case.trains) - 1
        assert result.summary["fleet"] <= case.rules.max_fleet or "the limit on the fleet" in " ".join(result.notices)


def test_a_train_put_back_in_its_pattern_gets_a_notice():
    times = timetable(a="A 3600, B 3900", b="A 7200, B 7500", c="A 10800, B 11100")
    case = railway(times, published=times, trains={"pattern": ["p"] * 3})
    result = railcore.repair(case, timetable=timetable(a="A 3600, B 3900", b="A 7320, B 7620", c="A 10800, B 11100"))
    assert result.timetable == case.timetable
    assert "empty its cell of trains.pattern" in result.notices[-1]


def test_a_train_that_must_leave_early_does_not_then_stand():
    works = rows("from to start_s end_s tracks", ("A", "B", 3000, 9000, 0))
    planned = railcore.repair(railway(timetable(a="A 3600, B 3900, C 4200"), restrictions=works)).timetable
    assert planned["departure_s"].to_pylist() == [2700, 3000, 3300]


def test_ties_that_the_import_wrote_go_with_their_train(tmp_path):
    case = railcore.load("hawkdale")
    train = case.links["train"][0].as_py()
    trains, times = (table.filter(pc.not_equal(table["train"], train)) for table in (case.trains, case.timetable))
    edited = case.replace(trains=trains, timetable=times)
    assert edited.links == case.links.slice(1)
    assert "Left out 1 row of links" in edited.notices[-1] and train in edited.notices[-1]
    assert is_inferred(edited, "links")

    folder = railcore.save(case, tmp_path / "case")
    for file in (folder / "trains.csv", folder / "timetable.csv"):
        file.write_text("".join(line for line in file.read_text().splitlines(True) if not line.startswith(f"{train},")))
    assert railcore.load(folder).links == edited.links

    with pytest.raises(railcore.InputError, match="is not in trains"):
        case.replace(links=case.links.slice(0, 2)).replace(trains=trains, timetable=times)


def test_a_train_that_is_cut_short_leaves_its_inferred_pattern():
    case = railcore.load("riverton")
    trains, times = case.trains.to_pylist(), case.timetable.to_pylist()
    train = trains[5]
    last = max(row for row, call in enumerate(times) if call["train"] == train["train"])
    del times[last]
    train["destination"] = times[last - 1]["station"]
    edited = case.replace(trains=pa.Table.from_pylist(trains), timetable=pa.Table.from_pylist(times))
    assert edited.trains["pattern"].null_count == case.trains["pattern"].null_count + 1
    assert "1 row of trains.pattern" in edited.notices[-1]


@pytest.mark.parametrize("marks", [{}, {"import.inferred": []}], ids=["marked", "as an earlier release saved it"])
def test_cancelling_trains_is_no_edit_of_the_run_times(real_data, marks):
    case = railcore.load(real_data / "caltrain-2023/gtfs.zip").replace(settings=marks)
    gone = case.trains["train"].to_pylist()[::4]
    trains, times = (table.filter(~pc.field("train").isin(gone)) for table in (case.trains, case.timetable))
    case = case.replace(trains=trains, timetable=times)
    assert not [notice for notice in railcore.check(case).notices if "than published for" in notice]
    slower = case.replace(run_times=with_columns(case.run_times, run_s=pc.add(case.run_times["run_s"], 600)))
    assert [notice for notice in railcore.check(slower).notices if "slower than published for" in notice]


def test_cancelling_a_train_in_a_folder_leaves_its_pattern_inferred(tmp_path):
    case = railcore.load("hawkdale")
    train = case.trains.filter(case.trains["pattern"].is_valid())["train"][-1].as_py()
    folder = railcore.save(case, tmp_path / "case")
    for file in (folder / "trains.csv", folder / "timetable.csv"):
        lines = file.read_text("utf-8").splitlines(keepends=True)
        file.write_text("".join(line for line in lines if not line.startswith(f"{train},")), "utf-8")
    cancelled = railcore.load(folder)
    assert len(cancelled.trains) == len(case.trains) - 1
    assert is_inferred(cancelled, "trains.pattern")
    unpatterned = with_columns(cancelled.trains, pattern=pa.nulls(len(cancelled.trains), pa.string()))
    assert not is_inferred(cancelled.replace(trains=unpatterned), "trains.pattern")


def test_cutting_out_a_section_leaves_the_track_of_the_others_inferred():
    case = marked_as_inferred(railway(timetable(a="A 0, B 300, C 600"), sections=SINGLE), ["sections.tracks"])
    short = railway(timetable(a="A 0, B 300"))
    cut = {"stations": short.stations, "trains": short.trains, "timetable": short.timetable}
    assert is_inferred(case.replace(sections=case.sections[:1], **cut), "sections.tracks")
    doubled = with_columns(case.sections[:1], tracks=[2])
    assert not is_inferred(case.replace(sections=doubled, **cut), "sections.tracks")


def test_a_long_gap_is_closed_by_whole_trains():
    times = timetable(a="A 0, B 300-360, C 660", b="A 600, B 900-960, C 1260", c="A 10800, B 11100-11160, C 11460")
    planned = railcore.repair(railway(times, settings={"rules.max_gap_s": 1800})).timetable
    assert max(np.subtract(planned["departure_s"], planned["arrival_s"])) == 60


def test_a_separation_that_one_train_cannot_keep_names_it_once():
    columns = "train station event other_train other_station other_event most_s"
    too_fast = rows(columns, ("a", "A", "departure", "a", "B", "arrival", 200))
    with pytest.raises(railcore.InfeasibleError, match="Train a cannot keep the separation between two of its own"):
        railcore.repair(railway(timetable(a="A 3600, B 3900"), separations=too_fast))


@pytest.mark.parametrize("planner", [railcore.check, railcore.repair, railcore.optimize])
@pytest.mark.parametrize(
    "onward",
    [
        {"r": "C 6000, B 6300"},
        {"r": "C 6000, B 6300", "s": "C 7200, B 7500"},
        {"b": "D 3600, B 3900, C 4200-4260, E 4560", "r": "C 6000, B 6300"},
    ],
)
def test_portions_that_arrive_coupled_share_a_track_however_they_leave(planner, onward):
    times = timetable(**{"a": "A 3600, B 3900, C 4200", "b": "D 3600, B 3900, C 4200"} | onward)
    case = railway(
        times,
        links=rows("train next_train station kind", ("a", "b", "B", "coupled")),
        stations={"station": list("ABCDE"), "tracks": [None, None, 1, None, None]},
        demand=demand(("A", "C", 3600, 3600, 10), ("C", "B", 6000, 6000, 10)),
        settings={"optimize.effort": 0.05},
    )
    result = planner(case)
    assert len(result.conflicts) == 0
    assert departures(result.timetable) == departures(case.timetable)
    assert "station_tracks" in railcore.check(case.replace(links=None)).conflicts["rule"].to_pylist()
