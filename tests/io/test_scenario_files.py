"""A scenario's file: its form, its order, and the line of each fault."""

import json

import pytest
from typer.main import get_command

import railcore
from railcore.cli.main import app
from railcore.io.scenario.lines import key_lines
from railcore.io.scenario.read import read_scenario
from tests.railways import cli

INFILL = '[[add_station]]\nname = "Mill Lane"\nbetween = ["Millbrook", "Alder Junction"]\n'


@pytest.fixture(scope="module")
def riverton():
    return railcore.load("riverton")


@pytest.fixture
def written(tmp_path):
    def write(text, name="what-if.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_lines_are_found_past_strings_comments_and_inline_tables():
    text = (
        'name = """\n[[late_train]]\n"""  # [[late_train]]\n'
        'add_trains = [\n  {like = "}{", at = "9:00"},\n  # {\n  {like = \'#\'},\n]\n'
        '[[ "late_train" ]]\ntrain = [\n"]",\n]\n'
        "[settings]\nrules.transfer_s = 1\n"
        "[[late_train]]\n'train' = 2"
    )
    lines = key_lines(text)
    assert (lines["add_trains", 0, "at"], lines["add_trains", 1, "like"]) == (5, 7)
    assert (lines["late_train", 0], lines["late_train", 0, "train"]) == (9, 10)
    assert (lines["late_train", 1], lines["late_train", 1, "train"]) == (15, 16)
    assert lines["settings", "rules", "transfer_s"] == 14


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_edits_apply_in_the_order_written_though_toml_groups_them(riverton, written, encoding, newline):
    text = (
        '[[remove_trains]]\ntrain = "X101"\n'
        '[add_trains]\nlike = "U101"\nat = [09:20:00, "9:50 pm"]\n'
        '[[remove_trains]]\ntrain = "U101-0920"\n'
    )
    case = railcore.apply_scenario(riverton, written(text.replace("\n", newline), encoding=encoding))
    trains, before = set(case.trains["train"].to_pylist()), set(riverton.trains["train"].to_pylist())
    assert (trains - before, before - trains) == ({"U101-2150"}, {"X101"})
    assert "Scenario what-if: Removed 1 train: X101." in case.notices


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("\n[[add_train]]\n", 2, "Did you mean 'add_trains'"),
        ("[rules]\nmeet_s = 1\n", 1, "under [settings]"),
        ("late_train = 3\n", 1, "should be a table"),
        ('[late_train]\ntrain = "U101"\nminuts = 3\n', 3, "Did you mean 'minutes'"),
        ('[late_train]\ntrain = "U101"\nminutes = true\n', 3, "it should be a number"),
        ('[late_train]\ntrain = "U101"\nminutes = nan\n', 3, "finite"),
        ('#\n[late_train]\ntrain = "U101"\n', 2, "minutes is missing"),
        ('[late_train]\ntrain = "U101"\nminutes = 3\nat = 7:40\n', 4, 'quotation marks: "7:40"'),
        ('[late_train]\ntrain = "U101"\nminutes = 3\nat = 7\n', 4, "a clock time"),
        ("[late_train]\n[late_train]\n", 2, "[[late_train]]"),
        ('[close_section]\nfrom = "Upton"\n', 2, "Did you mean 'between'"),
        ('[close_section]\nbetween = ["a", "b"]\nstart = "23:00"\nend = "1:00"\n', 4, "24:00 and later"),
        ('[add_trains]\nlike = "U101"\nevery_minutes = 30\nstart = "9:00"\n', 3, "needs end"),
        ("[remove_trains]\n", 1, "give "),
        ("[settings]\nrules.meet_s = 1\nrules.transfer = 2\n", 3, "Did you mean 'rules.transfer_s'"),
        ('[settings.rules]\nmeet_s = "soon"\n', 2, "whole number"),
    ],
)
def test_a_fault_of_form_is_refused_with_its_line_and_no_case(written, text, line, words):
    file = written(text)
    with pytest.raises(railcore.InputError) as refusal:
        read_scenario(file)
    assert str(refusal.value).startswith(f"{file}, line {line}: ")
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ('[close_station]\n\nstation = "Milbrook"\n', 3, "Did you mean 'Millbrook'"),
        ('[remove_trains]\nroute = "Expres"\n', 2, "Did you mean 'Express'"),
        ('[remove_trains]\nroute = "X"\nstart = "23:00"\n', 3, "none of those trains leaves"),
        ('[remove_trains]\nroute = "X"\ntowards = "Upton"\ntrain = "X102"\n', 3, "none of those trains"),
        ('[remove_trains]\nroute = ["X", "U", "A"]\n', 1, "no train at all"),
        ('[change_stops]\nroute = "A"\nadd = "Oakfield"\n', 3, "do not run through Oakfield"),
        ('[change_stops]\nroute = "U"\nskip = "Upton"\n', 3, "begin or end at Upton"),
        ('[late_train]\ntrain = "U101"\nminutes = 3\nat = "12:00"\n', 4, "has ended its run"),
        ('[add_station]\nname = "N"\nbetween = ["Harbour", "University"]\n', 3, "leads through Ferry Road"),
        (INFILL + "km = 9\n", 4, "km apart"),
        (INFILL + "lat = 50\nlon = 3\n", 4, "km from the nearer station"),
        (INFILL + INFILL, 5, "already"),
        (INFILL + 'demand_like = "CEN"\ndemand_percent = 900\nfrom_neighbours_percent = 100\n', 6, "have only"),
    ],
)
def test_an_edit_that_the_case_cannot_take_is_refused_with_its_line(riverton, written, text, line, words):
    file = written(text)
    with pytest.raises(railcore.InputError) as refusal:
        railcore.apply_scenario(riverton, file)
    assert str(refusal.value).startswith(f"{file}, line {line}: ")
    assert words in str(refusal.value)


def test_a_train_goes_by_its_number_unless_two_share_it(riverton):
    numbers = [{"U101": "7", "U103": "8", "U105": "8"}.get(train) for train in riverton.trips["train"].to_pylist()]
    case = riverton.replace(trips={"train": riverton.trips["train"], "short_name": numbers})
    assert "U101" not in railcore.apply_scenario(case, {"remove_trains": {"train": 7}}).trains["train"].to_pylist()
    with pytest.raises(railcore.InputError, match=r"remove_trains\[0\].* could be U103 \(06:35 from Harbour\) or U105"):
        railcore.apply_scenario(case, {"remove_trains": [{"train": 8}]})


def test_settings_give_way_to_later_ones_and_name_files_beside_the_scenario(written):
    first = written('name = "First"\n[settings]\nrules.transfer_s = 1\nrules.meet_s = 2\nrules.turnaround_s = 3\n')
    scenarios = [first, {"settings": {"rules": {"meet_s": 20, "turnaround_s": 30}}}]
    rules = railcore.load("corridor-10", scenario=scenarios, settings={"rules.turnaround_s": 300}).rules
    assert (rules.transfer_s, rules.meet_s, rules.turnaround_s) == (1, 20, 300)
    assert read_scenario(first).name == "First"
    assert read_scenario(written('[settings]\ndelays.observed = "late.csv"')).files == [first.parent / "late.csv"]


def test_a_file_of_demand_may_name_the_new_station(written):
    demand = written("origin,destination,passengers\nmill lane,Harbour,100\n", "demand.csv")
    answer = cli("assign", "riverton", "--scenario", written(INFILL), "--demand", demand, "--json")
    summary = json.loads(answer.stdout)
    assert (summary["stations"], summary["passengers"], summary["unserved"]) == (14, pytest.approx(100), 0)


def test_every_command_that_takes_a_case_takes_a_scenario():
    for name, command in get_command(app).commands.items():
        parameters = {parameter.name for parameter in command.params}
        assert "scenario" in parameters or not parameters & {"case", "plan"}, name


def test_export_puts_the_edits_into_the_feed(riverton, tmp_path):
    scenario = {"add_station": {"name": "Mill Lane", "between": ["MIL", "JUN"]}, "remove_trains": {"train": "X101"}}
    case = railcore.apply_scenario(riverton, scenario)
    result = railcore.export_feed(case, "riverton", "2016-01-04", "2016-01-05", tmp_path / "new.zip")
    assert "Scenario scenario: Removed 1 train: X101." in result.notices

    def calls(case):
        rows = case.timetable.filter(case.timetable["stops"]).to_pylist()
        return sorted((row["station"], row["arrival_s"], row["departure_s"]) for row in rows)

    assert calls(railcore.load(tmp_path / "new.zip", date="2016-01-04")) == calls(case)
