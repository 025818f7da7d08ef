"""The table `service`, the fleet by class and the list of changes, as they are returned and shown."""

from dataclasses import replace
from io import StringIO

from rich.console import Console

import railcore
from railcore.cli.changes import print_changes, print_service
from railcore.model.figures import figure_rows
from railcore.report.sections.station_service import stations
from railcore.report.sections.trains import changes
from railcore.report.subject import Subject
from tests.railways import demand, railway, rows, timetable

NEW_COLUMNS = ("pattern", "worth_minutes")
PUBLISHED = timetable(a="A 600, B 900-960, C 1260", b="A 1200, B 1500, C 1800", c="C 2400, B 2700, A 3000")
PLAN = timetable(a="A 660, (B) 960, C 1260", b="A 1500, B 1800, C 2100", c="C 2400, (B) 2700, A 3000")


def listed(result):
    return [tuple(row.values()) for row in result.service.to_pylist()]


def test_check_sets_each_station_and_direction_beside_the_published_service():
    assert listed(railcore.check(railway(PLAN, published=PUBLISHED))) == [
        ("A", "B", 2, 660, 1500, 840, 2, 600, 1200, 600),
        ("B", "A", 0, None, None, None, 1, 2700, 2700, None),
        ("B", "C", 1, 1800, 1800, None, 2, 960, 1500, 540),
        ("C", "B", 1, 2400, 2400, None, 1, 2400, 2400, None),
    ]


def test_with_nothing_published_there_is_no_before():
    assert listed(railcore.check(railway(PLAN)))[0] == ("A", "B", 2, 660, 1500, 840, None, None, None, None)


def test_coupled_portions_are_one_departure():
    times = timetable(a="A 600, B 900-960, C 1260", b="A 600, B 900-1080, D 1380")
    case = railway(times, links=rows("train next_train station kind", ("a", "b", "A", "coupled")))
    assert [row[:3] for row in listed(railcore.check(case))] == [("A", "B", 1), ("B", "C", 1), ("B", "D", 1)]


def test_a_planner_sets_it_beside_its_start():
    result = railcore.repair(railway(timetable(a="A 600, B 900", b="A 660, B 960")))
    (row,) = result.service.to_pylist()
    assert (row["before_longest_gap_s"], row["longest_gap_s"]) == (60, 120)


def test_it_is_saved_with_clock_times_and_reported_with_the_worst_loss_first(tmp_path):
    result = railcore.check(railway(PLAN, published=PUBLISHED))
    folder = railcore.save(result, tmp_path / "result")
    assert "A,B,2,00:11:00,00:25:00,840,2,00:10:00,00:20:00,600" in (folder / "service.csv").read_text("utf-8")
    assert railcore.load_result(folder).service == result.service
    (listing,) = stations(Subject(result))
    assert [row[:2] for row in listing.rows] == [("B", "A"), ("B", "C"), ("A", "B"), ("C", "B")]
    assert listing.title in (folder / "report.html").read_text("utf-8")


def test_the_fleet_is_given_by_class_where_there_are_several():
    case = railway(PUBLISHED, demand=demand(("A", "C", 0, 900, 10)), trains={"stock": ["emu", "emu", "dmu"]})
    summary = railcore.repair(case).summary
    assert summary["fleet_by_class"] == summary["before"]["fleet_by_class"] == {"dmu": 1, "emu": 2}
    shown = [row[:3] for row in figure_rows(summary, ["fleet"])]
    assert shown == [("Fleet, trainsets", "3", "3"), ("  emu", "2", "2"), ("  dmu", "1", "1")]
    assert railcore.assign(case).summary["fleet_by_class"] == {"dmu": 1, "emu": 2}
    assert "fleet_by_class" not in railcore.repair(railway(PUBLISHED)).summary


def printed(show, result):
    out = Console(file=StringIO(), width=100)
    show(result, out)
    return [" ".join(line.split()) for line in out.file.getvalue().splitlines() if line]


def test_the_terminal_names_the_worst_loss_of_each_kind():
    assert printed(print_service, railcore.check(railway(PLAN, published=PUBLISHED)))[1:] == [
        "First train later by B to C 14.0",
        "Longest gap longer by A to B 4.0",
        "No train is left in 1 of the 4 directions that stations were served in.",
    ]


def test_changes_are_listed_by_their_worth_if_they_have_one():
    result = railcore.repair(railway(timetable(**dict.fromkeys("abcde", "A 600, B 900"))))
    plain = result.changes.select([name for name in result.changes.column_names if name not in NEW_COLUMNS])[:4]
    older = replace(result, tables={**result.tables, "changes": plain})
    assert printed(print_changes, older)[0] == "Train From Left Leaves"
    assert list(changes(Subject(older)))[1].title == "Changed trains, the largest shift first"

    valued = plain.append_column("pattern", [["p", "p", None, None]])
    valued = valued.append_column("worth_minutes", [[20.0, 20.0, None, 1500.0]])
    result = replace(result, tables={**result.tables, "changes": valued})
    first, _, unvalued, best = plain["train"].to_pylist()
    header, *lines, note = printed(print_changes, result)
    assert header == "Train Pattern (trains) From Left Leaves Worth, min"
    assert [line.split()[0] for line in lines] == [best, first, unvalued] and note.startswith("One train stands for")
    assert lines[0].endswith(" 1,500") and " p (2) " in lines[1]
    _, listing = changes(Subject(result))
    assert [row[listing.headers.index("Worth, min")] for row in listing.rows] == ["1,500", "20", "20", ""]
