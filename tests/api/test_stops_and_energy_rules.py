"""`stops` and `energy` honour each rule, or refuse it; one that the import inferred never stands in their way."""

import pyarrow as pa
import pytest

import railcore
from railcore import InfeasibleError, InputError, minimize_energy, plan_stops
from railcore.model.provenance import marked_as_inferred
from railcore.operations import rulebook
from railcore.planners.energy.honoured import HONOURED as BY_ENERGY
from railcore.planners.stops.honoured import HONOURED as BY_STOPS
from tests.io.samples import said
from tests.metros import metro
from tests.railways import demand, railway, rows, timetable

TIMES = timetable(a="A 0, (B) 300, C 600", b="C 900, (B) 1200, A 1500", c="A 1800, (B) 2100, C 2400")
CORRIDOR = railway(TIMES, published=TIMES, demand=demand(("A", "C", 0, 1800, 50)), settings={"energy.bound": "quick"})
SEPARATION = "train station event other_train other_station other_event least_s"
# setting: the edit that brings in a rule that neither planner honours
UNHONOURED = {
    "sections.tracks": {"sections": rows("from to length_km tracks", ("A", "B", 10, 1), ("B", "C", 10, 2))},
    "stations.tracks": {"stations": rows("station tracks", ("A", 2), ("B", 2), ("C", 2))},
    "trains.pattern": {"trains": railway(TIMES, trains={"pattern": ["p", None, "p"]}).trains},
    "links": {"links": rows("train next_train station kind", ("a", "b", "C", "through"))},
    "separations": {"separations": rows(SEPARATION, ("a", "C", "arrival", "b", "C", "departure", 60))},
    "rules.service_slack_s": {"settings": {"rules.service_slack_s": 300}},
}


def call_times_s(result):
    calls = result.timetable.filter(result.timetable["stops"])
    return calls["arrival_s"].to_pylist() + calls["departure_s"].to_pylist()


def needing_b(times=TIMES, *, stations=None, settings=None, **more):
    """Two trains must stop at B."""
    stations = {"station": list("ABC"), "min_stops": [0, 2, 0]} | (stations or {})
    settings = {"rules.min_dwell_s": 60, "stops.each_direction": False} | (settings or {})
    return railway(times, stations=stations, settings=settings, **more)


@pytest.mark.parametrize("declared", [BY_STOPS, BY_ENERGY], ids=lambda declared: declared.planner)
def test_every_rule_is_honoured_or_has_a_reason_why_not(declared):
    excused = [rule for limitation in (*declared.sets_aside, *declared.refuses) for rule in limitation.rules]
    assert sorted(rule.name for rule in (*declared.honours, *excused)) == sorted(rule.name for rule in rulebook.RULES)


@pytest.mark.parametrize("setting", UNHONOURED)
@pytest.mark.parametrize("planner", [plan_stops, minimize_energy])
def test_a_rule_is_refused_if_the_user_set_it_and_set_aside_if_inferred(planner, setting, tmp_path):
    case = CORRIDOR.replace(**UNHONOURED[setting])
    with pytest.raises(InputError, match=f"cannot keep .*{setting}"):
        planner(case)
    stored = railcore.load(railcore.save(marked_as_inferred(case, [setting]), tmp_path))
    result = planner(stored)
    assert any("sets aside" in notice and setting in notice for notice in result.notices)
    assert not any(rule.applies(result.case) for rule in rulebook.RULES if setting in rule.settings)
    assert railcore.check(result.case).summary["conflicts"] == 0


def test_to_enforce_an_inferred_rule_is_to_ask_for_it():
    case = marked_as_inferred(CORRIDOR.replace(**UNHONOURED["sections.tracks"]), ["sections.tracks"])
    with pytest.raises(InputError, match="cannot keep single track"):
        plan_stops(case.replace(settings={"rules.enforce": "single_track"}))


def test_stops_rounds_dwells_and_runs_up_to_the_step():
    trains = {"earliest_s": [10, 1500, 4000]}
    result = plan_stops(needing_b(run_s=250, trains=trains, settings={"rules.step_s": 60, "rules.min_dwell_s": 45}))
    assert not any(time_s % 60 for time_s in call_times_s(result))
    assert result.summary["dwell_minutes"] == 2
    assert result.summary["delay_minutes"] == pytest.approx((50 + 0 + 20) / 60)
    assert result.summary["status"] == "optimal"


def test_stops_keeps_the_headways_that_rounding_would_break():
    """Rounded, the stopping train is at C 100 s later, and the one that follows only 40 s."""
    times = timetable(slow="A 0, B 300-360, C 660", fast="A 180, (B) 480, C 780")
    settings = {"rules.step_s": 60, "stops.forced_stops": {"slow": ["B"]}}
    result = plan_stops(needing_b(times, run_s=250, stations={"min_stops": [0, 0, 0]}, settings=settings))
    assert not any(time_s % 60 for time_s in call_times_s(result))
    assert result.summary["conflicts"] == 0 and result.summary["bound"] <= result.summary["objective"]
    assert min(result.stop_pattern["delay_s"].to_pylist()) >= 0


def test_stops_gives_a_new_stop_its_own_dwell():
    result = plan_stops(needing_b(published=TIMES, settings={"rules.new_stop_dwell_s": 150}))
    assert result.summary["dwell_minutes"] == 5


def test_stops_holds_a_train_in_a_loop_that_is_not_public():
    times = timetable(slow="A 0, (B) 900, C 1800", fast="A 750, (B) 1050, C 1350")
    case = railway(
        times,
        stations=rows("station loop public", ("A", 0, 1), ("B", 1, 0), ("C", 0, 1)),
        train_types=rows("type speed_kmh", ("slow", 40), ("fast", 120)),
        trains={"type": ["slow", "fast"], "earliest_s": [0, 750], "latest_s": [0, 750]},
    )
    assert plan_stops(case).stop_pattern["pattern"].to_pylist() == ["o!o", "o-o"]
    with pytest.raises(InfeasibleError, match="slow and fast"):
        plan_stops(case.replace(stations=rows("station public", ("A", 1), ("B", 0), ("C", 1))))
    with pytest.raises(InputError, match=r"stations\.public"):
        plan_stops(case.replace(settings={"stops.forced_stops": "slow=B"}))


@pytest.mark.parametrize(
    "limit",
    [
        {"trains": {"stock": ["dmu"] * 3}, "stock": rows("stock max_fleet", ("dmu", 1))},
        {"settings": {"rules.keep_fleets": True}, "published": TIMES},
        {"settings": {"rules.max_fleet": 1, "rules.turnaround_s": 0}, "stations": {"turnaround_s": [300, None, 300]}},
    ],
)
def test_stops_keeps_each_kind_of_fleet_by_its_workings(limit):
    """Only the last train has the time to stop, and it has the fewest seats."""
    stations = {"min_stops": [0, 1, 0]} | limit.get("stations", {})
    trains = {"capacity": [900, 900, 100]} | limit.get("trains", {})
    result = plan_stops(needing_b(**limit | {"stations": stations, "trains": trains}))
    assert set(result.workings["trainset"].to_pylist()) == {1}
    assert said(result, "keeps its trains")


def test_an_inferred_fleet_gives_way_where_stops_has_no_plan_otherwise():
    case = needing_b(published=TIMES, settings={"rules.keep_fleets": True})
    with pytest.raises(InfeasibleError, match="more for trains with no stock than published"):
        plan_stops(case)
    result = plan_stops(marked_as_inferred(case, ["rules.keep_fleets"]))
    assert said(result, "no plan was found that keeps it") and not result.case.rules.keep_fleets


@pytest.mark.parametrize("method", ["knapsack", "milp"])
@pytest.mark.parametrize("lines", [{"1": "ABC"}, {"1": "ABCD", "2": "EBCF"}], ids=["alone", "sharing track"])
def test_energy_plans_on_the_step(lines, method):
    settings = {
        "rules.step_s": 60,
        "rules.max_dwell_s": 200,
        "energy.period_start": "08:00:25",
        "energy.method": method,
    }
    own = {"headways_s": "300 450 600", "turnaround_s": 130}
    result = minimize_energy(metro(lines, {"AC": 3000}, settings=settings, lines=own))
    assert not any(time_s % 60 for time_s in call_times_s(result))
    assert result.case.rules.step_s == 60 and result.summary["bound"] <= result.summary["objective"]


def test_energy_gives_up_a_step_only_if_it_was_inferred():
    """On the step the cycle takes 1,080 s, and one trainset has 900."""
    case = metro({"1": "ABC"}, {"AC": 100}, settings={"rules.step_s": 60}, lines={"max_fleet": 1})
    with pytest.raises(InfeasibleError, match="trainset"):
        minimize_energy(case)
    result = minimize_energy(marked_as_inferred(case, ["rules.step_s"]))
    assert said(result, "sets aside the step") and result.case.rules.step_s == 1


def test_energy_keeps_the_longest_gap_the_turnarounds_and_the_dwell_of_new_stops():
    stations = rows("station turnaround_s", ("A", None), ("B", 9000), ("C", 400))
    settings = {"rules.max_gap_s": 600, "rules.new_stop_dwell_s": 50}
    result = minimize_energy(metro({"1": "ABC"}, {"AC": 100}, settings=settings, stations=stations))
    assert result.line_plan["headway_s"].to_pylist() == [600]
    assert result.case.lines["turnaround_s"].to_pylist() == [400]
    assert min(result.platform_plan["dwell_s"].to_pylist()) == 50


def test_energy_names_a_line_that_the_rules_leave_no_way():
    with pytest.raises(InfeasibleError, match=r"No headway of line 1 is within rules\.max_gap_s"):
        minimize_energy(metro({"1": "ABC"}, {"AC": 100}, settings={"rules.max_gap_s": 200}))
    with pytest.raises(InputError, match="line 1 stops at B"):
        minimize_energy(metro({"1": "ABC"}, {"AC": 100}, stations={"station": list("ABC"), "public": [1, 0, 1]}))


@pytest.mark.slow
def test_bart_gets_an_energy_plan_in_whole_minutes(real_data):
    folder = real_data / "bart-2016"
    case = railcore.load(folder / "gtfs.zip", demand=folder / "demand.csv", settings={"energy.bound": "quick"})
    assert not any(time_s % 60 for time_s in call_times_s(minimize_energy(case)))


def test_stops_plans_again_with_room_where_rounding_takes_a_train_past_its_shift():
    """A stop costs 62 s, and 120 s on the step. Both at once fit into the 180 s only before rounding."""
    times = timetable(big="A 0, (B) 300, (C) 600, D 900", small="A 3600, (B) 3900, (C) 4200, D 4500")
    case = railway(
        times,
        published=times,
        stations={"station": list("ABCD"), "min_stops": [0, 1, 1, 0]},
        train_types=rows("type speed_kmh start_add_s stop_add_s", ("unit", 120, 31, 31)),
        trains={"capacity": [900, 100]},
        settings={"rules.step_s": 60, "rules.max_shift_s": 180, "rules.no_faster_than_published": True},
    )
    result = plan_stops(case)
    assert not any(time_s % 60 for time_s in call_times_s(result))
    assert sorted(result.stop_pattern["pattern"].to_pylist()) == ["o-oo", "oo-o"]
    assert result.summary["objective"] == 0


def test_energy_has_the_trainsets_that_the_timetable_needs_without_its_links():
    times = timetable(q="A 0, B 300", r="B 360, C 660")
    case = railway(
        times,
        published=times,
        demand=demand(("A", "C", 0, 1800, 50)),
        trains={"route": ["Q", "R"]},
        links=rows("train next_train station kind", ("q", "r", "B", "through")),
        settings={"rules.max_fleet": 1, "energy.bound": "quick"},
    )
    with pytest.raises(InfeasibleError, match="1 short"):
        minimize_energy(marked_as_inferred(case, ["links"]))
    result = minimize_energy(marked_as_inferred(case, ["links", "rules.max_fleet"]))
    assert result.summary["fleet"] == 2 and said(result, "rules.max_fleet is taken as 2 in place of 1")


def test_energy_runs_no_faster_than_a_time_typed_into_a_feeds_run_times():
    case = railcore.load("hawkdale", settings={"rules.max_fleet": 30, "energy.bound": "quick"})
    run_times = [row | {"run_s": 900} if row["to"] == "SEA" else row for row in case.run_times.to_pylist()]
    levels = minimize_energy(case.replace(run_times=pa.Table.from_pylist(run_times))).case.speed_levels.to_pylist()
    assert min(level["run_s"] for level in levels if level["to"] == "SEA") == 900 + 30 + 30
    assert min(level["run_s"] for level in levels if level["from"] == "SEA") == 420 + 30 + 30
