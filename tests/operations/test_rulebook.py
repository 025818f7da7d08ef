"""The table of rules, and what each planner does before it starts about one that it does not honour."""

from dataclasses import replace
from pathlib import Path

import pytest

import railcore
from docs import planner_rules
from railcore import InfeasibleError, InputError
from railcore.model.parameters.rules import INHERITABLE, Rules, conflicts_named
from railcore.model.run import Run
from railcore.model.tables import TABLES
from railcore.operations import rulebook
from railcore.operations.checker.wording import WORDING
from railcore.operations.declaration import Declaration, admit
from railcore.operations.rule import Rule
from tests.metros import metro
from tests.railways import cli, demand, railway, timetable

PLANNERS = {
    "optimize": railcore.optimize,
    "repair": railcore.repair,
    "stops": railcore.plan_stops,
    "energy": railcore.minimize_energy,
    "insert": railcore.insert_trains,
    "design": railcore.design_service,
}
BRIEF = {"optimize.effort": 0.001, "design.moves": 50, "energy.bound": "quick", "energy.search_width": 1}
MADE_UP = Rule(
    name="the ban on whistling",
    settings=("rules.quiet",),
    breaches=("whistle",),
    applies=lambda case: True,
    set_aside=lambda case: case.replace(name="whistling"),
    way_out="Set it to false",
)
EXPRESS = timetable(a="A 1000, (B) 1300, C 1600")
RIDERS = demand(("A", "C", 900, 1100, 50))


def needing_at_b(column, **options):
    return railway(EXPRESS, stations={"station": list("ABC"), column: [0, 1, 0]}, demand=RIDERS, capacity=99, **options)


def with_every_rule():
    rules = {
        "min_dwell_s": 30,
        "max_dwell_s": 300,
        "dwell_thresholds_passengers": [10],
        "dwell_steps_s": [30, 60],
        "day_start": "00:10",
        "max_fleet": 1,
        "max_shift_s": 900,
        "keep_first_and_last": True,
        "no_faster_than_published": True,
        "new_stop_dwell_s": 60,
        "step_s": 10,
        "service_slack_s": 300,
        "max_gap_s": 3600,
        "keep_fleets": True,
        "keep_lengths": True,
        "enforce": ["step"],
    }
    stations = {"station": ["A", "B"], "overtaking": [0, 1], "min_stops": [1, 0], "seats_required": [0, 5]}
    separation = {"train": ["a"], "station": ["A"], "event": ["departure"], "least_s": [0]}
    return railway(
        timetable(a="A 1000, B 1300", b="A 2000, B 2300", c="B 2400, A 2700"),
        settings={"rules": rules},
        stations=stations | {"tracks": [2, None], "public": [1, 0], "turnaround_s": [None, 60]},
        sections={"from": ["A"], "to": ["B"], "length_km": [10], "tracks": [1]},
        trains={"fixed": [1, 0, 0], "latest_s": [None, 2100, None], "stock": list("xxx"), "pattern": ["p", "p", None]},
        links={"train": ["a", "b"], "next_train": ["b", "c"], "station": ["A", "B"], "kind": ["coupled", "through"]},
        separations=separation | {"other_train": ["b"], "other_station": ["B"], "other_event": ["arrival"]},
        restrictions={"from": ["A"], "to": ["B"], "add_s": [10]},
    )


class FirstReportError(Exception):
    pass


def first_report(planner, case, **options):
    """What the planner first tells its caller. It is ended there."""

    def end(progress):
        raise FirstReportError(progress)

    with pytest.raises(FirstReportError) as ended:
        planner(case, progress=end, **options)
    return ended.value.args[0]


def test_every_parameter_of_the_rules_belongs_to_a_rule():
    settings = {setting for rule in rulebook.RULES for setting in rule.settings}
    parameters = {f"rules.{key}" for key in Rules.model_fields}
    columns = {f"{name}.{column.name}" for name, table in TABLES.items() for column in table.columns}
    assert parameters - settings == set()
    assert settings - parameters - columns - set(TABLES) == set()


def test_every_breach_of_the_checker_belongs_to_a_rule():
    assert {breach for rule in rulebook.RULES for breach in rule.breaches} == set(WORDING)


def test_enforce_takes_the_setting_of_any_rule_that_can_be_inherited():
    for rule in rulebook.RULES:
        if inheritable := set(rule.breaches) & set(INHERITABLE):
            words = [setting for setting in rule.settings if conflicts_named(setting) & inheritable]
            assert words or not rule.settings or rule in (rulebook.EVENTS_IN_DAY, rulebook.LENGTHS), rule.name


def test_every_rule_that_is_declared_is_in_the_table():
    assert [rule for rule in vars(rulebook).values() if isinstance(rule, Rule)] == list(rulebook.RULES)


@pytest.mark.parametrize("rule", [rule for rule in rulebook.RULES if rule.set_aside], ids=lambda rule: rule.name)
def test_setting_a_rule_aside_takes_out_that_rule_alone(rule):
    case = with_every_rule()
    assert all(each.applies(case) for each in rulebook.RULES)
    without = rule.set_aside(case)
    gone = {each for each in rulebook.RULES if not each.applies(without)}
    assert gone == ({rule, rulebook.EVENTS_IN_DAY} if rule is rulebook.DEPARTURES_IN_DAY else {rule})


@pytest.mark.parametrize("command", PLANNERS)
def test_a_new_rule_is_refused_before_any_planner_starts(command, monkeypatch):
    monkeypatch.setattr(rulebook, "RULES", (*rulebook.RULES, MADE_UP))
    case, reports = railway(EXPRESS, demand=RIDERS, extra_demand=RIDERS), []
    with pytest.raises(InputError) as refused:
        PLANNERS[command](case, progress=reports.append)
    assert str(refused.value) == f"{command} cannot keep the ban on whistling (rules.quiet). Set it to false."
    assert reports == []


@pytest.mark.parametrize("command", PLANNERS)
def test_a_new_rule_that_the_import_inferred_is_set_aside_first(command, monkeypatch):
    monkeypatch.setattr(rulebook, "RULES", (*rulebook.RULES, replace(MADE_UP, inferred=lambda case: True)))
    report = first_report(PLANNERS[command], railway(EXPRESS, demand=RIDERS, extra_demand=RIDERS))
    assert report.stage == "preparing"
    assert report.notices[0].startswith(f"{command} sets aside the ban on whistling (rules.quiet), since the import")


def test_a_case_tells_what_the_import_inferred_from_what_the_user_set(tmp_path):
    of_feeds = (rulebook.STATION_ORDER, rulebook.FLEET, rulebook.MAX_SHIFT, rulebook.FIRST_AND_LAST)
    of_feeds += (rulebook.PUBLISHED_TIMES,)
    declared = Declaration(planner="toy", honours=tuple(rule for rule in rulebook.RULES if rule not in of_feeds))
    imported = railcore.load("riverton")
    for case in (imported, railcore.load(railcore.save(imported, tmp_path / "case"))):
        assert all(rule.applies(case) for rule in of_feeds)
        admitted = admit(case, declared, Run())
        assert not any(rule.applies(admitted) for rule in of_feeds)
    for setting in ("rules.max_shift_s", "rules.max_fleet"):
        with pytest.raises(InputError, match=setting):
            admit(imported.replace(settings={setting: 600}), declared, Run())
    with pytest.raises(InputError, match="keep_first_and_last"):
        admit(with_every_rule(), declared, Run())


@pytest.mark.parametrize("column", ["min_stops", "seats_required"])
@pytest.mark.parametrize("command", ["repair", "optimize"])
def test_a_lack_of_stops_is_told_before_a_planner_that_adds_none_starts(command, column):
    reports = []
    with pytest.raises(InfeasibleError, match=rf"{command} cannot meet .*stations.{column}.*\nB is 1 \w+ short"):
        PLANNERS[command](needing_at_b(column), progress=reports.append)
    assert reports == []


def test_an_inherited_lack_of_stops_is_no_obstacle():
    assert railcore.repair(needing_at_b("min_stops", published=EXPRESS)).summary["inherited_conflicts"] == 1


def test_a_stop_that_comes_back_with_a_fixed_train_is_not_lacking():
    stopping = timetable(a="A 1000, B 1300, C 1600")
    case = needing_at_b("min_stops", trains={"fixed": [True]}).replace(timetable=stopping)
    assert railcore.repair(case, timetable=EXPRESS).timetable == case.timetable


def test_optimize_may_add_a_lacking_stop_if_stops_may_change():
    case = needing_at_b("min_stops", settings={"optimize.change_stops": True})
    result = railcore.optimize(case.replace(demand=demand(("A", "B", 900, 1100, 50), ("A", "C", 900, 1100, 5))))
    assert all(result.timetable["stops"].to_pylist())


def test_energy_tells_first_and_last_what_it_sets_aside():
    case = railcore.load("riverton", settings=BRIEF)
    (notice,) = first_report(railcore.minimize_energy, case).notices
    assert all(key in notice for key in ("max_shift_s", "keep_first_and_last", "no_faster_than_published"))
    result = railcore.minimize_energy(case)
    assert notice in result.notices and result.case.rules.max_shift_s is None


def test_energy_sets_aside_windows_and_the_end_of_the_day():
    settings = {"rules.day_start": "08:00", "rules.day_end": "09:00"}
    trains = {"train": ["a"], "type": ["unit"], "origin": ["A"], "destination": ["C"], "earliest": ["08:30"]}
    case = metro({"red": "ABC"}, {"AC": 100}, settings=settings, trains=trains, train_types={"type": ["unit"]})
    notices = " ".join(railcore.minimize_energy(case).notices)
    assert "trains.earliest" in notices and "rules.repeating" in notices


def test_energy_tests_the_case_to_compare_before_it_starts():
    fixed, reports = railway(EXPRESS, trains={"fixed": [True]}), []
    with pytest.raises(InputError, match=r"In the case to compare, energy cannot keep the fixed trains .*: a\. "):
        railcore.minimize_energy(metro({"red": "ABC"}, {"AC": 100}), compare=fixed, progress=reports.append)
    assert reports == []


@pytest.mark.parametrize("from_nothing", [False, True])
def test_design_keeps_first_and_last_trains_unless_it_plans_from_nothing(from_nothing):
    settings = BRIEF | {"rules.keep_first_and_last": True, "design.from_nothing": from_nothing}
    stations = {"station": list("ABC"), "turnback": [1, 0, 1]}
    result = railcore.design_service(railway(EXPRESS, settings=settings, stations=stations, demand=RIDERS))
    assert result.case.rules.keep_first_and_last != from_nothing
    assert any("design sets aside" in notice for notice in result.notices) == from_nothing


@pytest.mark.parametrize(("max_fleet", "told"), [(1, True), (2, False)])
def test_stops_warns_of_a_fleet_that_it_has_no_workings_for(max_fleet, told):
    case = railway(timetable(a="A 1000, B 1300", b="A 2000, B 2300"), settings={"rules.max_fleet": max_fleet})
    assert any("rules.max_fleet" in notice for notice in first_report(railcore.plan_stops, case).notices) == told


def test_the_command_line_shows_the_notice_even_if_the_search_then_fails():
    arguments = ("energy", "riverton", "--set", "rules.max_fleet=1")
    failed = cli(*arguments)
    assert failed.exit_code == 1
    assert failed.stderr.count("Notice: energy sets aside the limit on shifts") == 1
    assert failed.stderr.index("Notice: energy sets aside") < failed.stderr.index("No feasible plan")
    assert "Notice" not in cli(*arguments, "--quiet").stderr


def test_the_manual_has_the_declarations():
    assert [declared.planner for declared in planner_rules.DECLARATIONS] == list(PLANNERS)
    page = (Path(__file__).parents[2] / "docs/rules.md").read_text("utf-8")
    assert planner_rules.table() in page, "run make docs"
