"""Links, separations, restrictions, stock and patterns are checked against the trains and the track."""

import pytest

import railcore
from tests.railways import railway, rows, timetable

CASE = railway(timetable(a="A 0, B 300-360, C 660", b="B 900, D 1200", c="A 600, (B) 900, C 1200"))
LINK = "train next_train station kind"
SEPARATION = "train station event other_train other_station other_event least_s most_s"
WORKS = "from to start end tracks add_s"


@pytest.mark.parametrize(
    ("table", "columns", "row", "words"),
    [
        ("links", LINK, ("a", "a", "B", "through"), "links train a to itself"),
        ("links", LINK, ("a", "z", "B", "through"), "'z'"),
        ("links", LINK, ("a", "b", "C", "through"), "train b does not leave C"),
        ("links", LINK, ("b", "a", "B", "through"), "train b does not arrive at B"),
        ("links", LINK, ("b", "a", "A", "coupled"), "train b does not leave A"),
        ("links", LINK, ("a", "b", "B", "coupled"), "go different ways from B"),
        ("links", LINK, ("a", "b", "B", "joined"), "must be 'through' or 'coupled'"),
        ("separations", SEPARATION, ("a", "D", "arrival", "b", "B", "departure", 0, 9), "a does not run through D"),
        ("separations", SEPARATION, ("a", "B", "arrival", "b", "A", "departure", 0, 9), "b does not run through A"),
        ("separations", SEPARATION, ("a", "B", "pass", "b", "B", "departure", 0, 9), "'arrival' or 'departure'"),
        ("separations", SEPARATION, ("a", "B", "arrival", "b", "B", "departure", None, None), "says nothing"),
        ("separations", SEPARATION, ("a", "B", "arrival", "b", "B", "departure", 9, 0), "below least_s"),
        ("separations", SEPARATION, ("a", "B", "arrival", "a", "B", "arrival", 0, 9), "the same event twice"),
        ("restrictions", WORKS, ("A", "C", None, None, 0, None), "no section joins A and C"),
        ("restrictions", WORKS, ("A", "B", "23:00", "01:00", 0, None), "24:00 and later"),
        ("restrictions", WORKS, ("A", "B", None, None, 2, 0), "restricts nothing"),
        ("stock", "stock max_fleet", ("dmu", -1), "max_fleet"),
    ],
)
def test_a_faulty_row_is_named(table, columns, row, words):
    with pytest.raises(railcore.InputError, match=f"{table}.*{words}"):
        CASE.replace(**{table: rows(columns, row)})


def test_a_pattern_has_one_way():
    trains = CASE.trains.drop_columns("pattern")
    assert CASE.replace(trains=trains.append_column("pattern", [["p", None, "p"]])).trains["pattern"].null_count == 1
    with pytest.raises(railcore.InputError, match="train b is in the pattern p, but takes another way than a"):
        CASE.replace(trains=trains.append_column("pattern", [["p", "p", None]]))


def test_links_are_checked_on_the_shortest_way_of_a_train_with_no_timetable():
    untimed = CASE.replace(timetable=None)
    assert len(untimed.replace(links=rows(LINK, ("a", "b", "B", "through"))).links) == 1
    with pytest.raises(railcore.InputError, match="go different ways"):
        untimed.replace(links=rows(LINK, ("a", "b", "B", "coupled")))


def test_the_tables_read_back_as_they_were_saved(tmp_path):
    case = CASE.replace(
        links=rows(LINK, ("a", "b", "B", "Through")),
        separations=rows(SEPARATION, ("b", "B", "departure", "a", "B", "ARRIVAL", -900, None)),
        restrictions=rows(WORKS, ("B", "A", "23:00", "25:30", None, 60)),
        stock=rows("stock max_fleet turnaround_s", ("007", 2, None)),
    )
    assert case.links["kind"].to_pylist() == ["through"]
    assert railcore.load(railcore.save(case, tmp_path / "case")).tables == case.tables


def test_the_odd_train_of_a_pattern_is_named_though_it_comes_first():
    times = timetable(odd="B 0, A 300", a="A 600, B 900", b="A 1200, B 1500")
    with pytest.raises(railcore.InputError, match="train odd is in the pattern p, but takes another way than a"):
        railway(times, trains={"pattern": ["p"] * 3})


def test_a_vehicle_that_goes_on_keeps_its_class():
    times = timetable(out="A 0, B 300", back="B 600, A 900")
    with pytest.raises(railcore.InputError, match="out goes on as back, but its stock is dmu and not emu"):
        railway(times, trains={"stock": ["dmu", "emu"]}, links=rows(LINK, ("out", "back", "B", "through")))


def test_no_vehicle_goes_round_in_a_circle():
    times = timetable(out="A 0, B 300", back="B 600, A 900")
    links = rows(LINK, ("out", "back", "B", "through"), ("back", "out", "A", "through"))
    with pytest.raises(railcore.InputError, match="back and out go on as one another in a circle"):
        railway(times, links=links)


@pytest.mark.parametrize("table", ["stock", "trains"])
def test_a_class_that_a_spreadsheet_made_a_number_of_is_matched(table, tmp_path):
    case = railway(timetable(a="A 0, B 300"), trains={"stock": ["007"]}, stock=rows("stock max_fleet", ("007", 1)))
    file = railcore.save(case, tmp_path / "case") / f"{table}.csv"
    file.write_text(file.read_text("utf-8").replace("007", "7"), "utf-8")
    loaded = railcore.load(file.parent)
    assert loaded.trains["stock"].to_pylist() == loaded.stock["stock"].to_pylist()
