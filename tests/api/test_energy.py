import json
from collections import defaultdict
from itertools import pairwise, product

import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from railcore import InfeasibleError, InputError, minimize_energy
from railcore.api.finish import running
from railcore.planners.energy.studies import search_of
from tests.metros import metro
from tests.railways import cli, demand, railway, timetable

QUICK = {"energy.bound": "quick"}
CROSS = {"1": "ABC", "2": "DBE"}


def xian(**settings):
    return railcore.load("xian-metro", settings=QUICK | {f"energy.{key}": value for key, value in settings.items()})


@pytest.fixture(scope="module")
def planned():
    return minimize_energy(railcore.load("xian-metro"))


def test_xian_has_its_reference_values(planned):
    summary = planned.summary
    assert summary["before"]["objective"] == pytest.approx(94_454, rel=1e-3)
    assert summary["before"]["passenger_energy_kwh"] / 94_454 == pytest.approx(0.229, abs=1e-3)
    assert 64_700 <= summary["bound"] < summary["objective"] <= 68_900
    assert summary["before"]["journey_minutes"] == pytest.approx(23.0, abs=0.05)
    assert summary["estimate"] == pytest.approx(63_400, rel=1e-3)
    assert planned.line_plan["headway_s"].to_pylist() == [180, 180, 180, 240]
    assert planned.line_plan["fleet"].to_pylist() == [33, 36, 44, 41]
    assert railcore.check(planned.case).summary["conflicts"] == 0


def test_a_search_that_has_had_its_share_of_a_time_limit_leaves_the_rest():
    with running(time_limit_s=3600) as run:
        search = search_of(xian(), run)
        assert search.solve(time_share=0) is not None
    assert {trial.stage for trial in search.trials} == {"base", "outer iteration"}


def test_check_holds_a_plans_dwells_to_its_steady_flows(tmp_path):
    steps = {"rules.dwell_thresholds_passengers": [100], "rules.dwell_steps_s": [25, 26]}
    planned = railcore.load(railcore.save(minimize_energy(xian().replace(settings=steps)).case, tmp_path / "plan"))
    assert railcore.check(planned).summary["conflicts"] == 0
    assert railcore.assign(planned, model="queue").summary["conflicts"] == 0
    stricter = railcore.check(planned.replace(settings={"rules.dwell_steps_s": [25, 60]}))
    assert set(stricter.conflicts["rule"].to_pylist()) == {"passenger_dwell"}


def ring(back):
    """The short way between D and A is round by E and F, where the line ends."""
    times = timetable(out="A 3600, B 3900, C 4200, D 4500, E 4800, F 5100", **back)
    sections = {"from": list("ABCDEF"), "to": list("BCDEFA"), "length_km": [6, 20, 6, 6, 4, 2]}
    trains = {"route": ["r"] * (1 + len(back))}
    return railway(times, sections=sections, trains=trains, demand=demand(("A", "D", 3600, 7200, 100)), settings=QUICK)


def test_a_line_runs_over_the_track_that_its_trains_take():
    case = ring({"back": "F 3600, E 3900, D 4200, (C) 4500, (B) 4800, A 5100"})
    for _ in range(2):  # the second time, from the plan's own lines
        result = minimize_energy(case)
        back = result.timetable.filter(pc.field("train") == "r-B01")
        assert "".join(back["station"].to_pylist()) == "FEDCBA"
        assert not any("never does" in notice for notice in result.notices)
        case = result.case


def test_a_way_back_that_no_train_runs_gets_a_notice():
    assert any("5 tracks that the timetable never does" in notice for notice in minimize_energy(ring({})).notices)


def test_with_no_time_lines_that_share_track_are_refused_at_once():
    with pytest.raises(InfeasibleError, match="set-up included"):
        minimize_energy(railcore.load("riverton"), time_limit_s=0)


def test_the_xian_plan_holds_under_an_equilibrium_built_from_its_tables(planned):
    case, headway_s = planned.case, dict(zip(*planned.line_plan.select(["line", "headway_s"]).to_pydict().values()))
    levels = {tuple(row.values())[:4]: row for row in case.speed_levels.to_pylist()}
    tracks = [levels[tuple(row.values())[:4]] for row in planned.track_plan.to_pylist()]
    links, ways = [], defaultdict(int)
    for track in tracks:
        line, count = track["line"], sum(other["line"] == track["line"] for other in tracks)
        way, ways[line] = 2 * ways[line] // count, ways[line] + 1
        ends = f"{line} {way} {track['from']}", f"{line} {way} {track['to']}"
        links.append((*ends, track["run_s"], 1880 * 3600 / headway_s[line], 0.1))
    for platform in {end for link in links for end in link[:2]}:
        line, _, station = platform.split()
        links += [(station, platform, headway_s[line] / 2, 1, 0), (platform, station, 0, 1, 0)]
    for change, (left, boarded) in product(case.transfers.to_pylist(), product("01", "01")):
        ends = f"{change['from_line']} {left} {change['station']}", f"{change['to_line']} {boarded} {change['station']}"
        links.append((*ends, 1.3 * (180 + headway_s[change["to_line"]] / 2), 1, 0))
    columns = dict(zip(("from", "to", "base_cost", "capacity", "alpha"), map(list, zip(*links))))
    stations = case.stations["station"].to_pylist()
    flows = railcore.static_equilibrium(columns | {"power": [1] * len(links)}, case.demand, no_through=stations).flows

    riding = flows[: len(tracks)]
    assert riding == pytest.approx(planned.track_plan["passengers"].to_numpy(), abs=1)
    assert (riding <= columns["capacity"][: len(tracks)]).all()
    trains = np.array([3600 / headway_s[track["line"]] for track in tracks]) + riding * 65 / 192_000
    assert trains @ [track["energy_kwh"] for track in tracks] == pytest.approx(planned.summary["objective"])
    for line in planned.line_plan.to_pylist():
        platforms = planned.platform_plan.filter(pc.field("line") == line["line"])
        dwell_s, boarding, alighting = (platforms[name].to_numpy() for name in ("dwell_s", "boarding", "alighting"))
        assert (dwell_s >= np.maximum((0.03 * boarding + 0.02 * alighting) * line["headway_s"] / 3600, 25)).all()
        running_s = sum(track["run_s"] for track in tracks if track["line"] == line["line"])
        assert dwell_s.max() <= 60 and 240 + running_s + dwell_s.sum() == line["fleet"] * line["headway_s"]


def test_successive_averages_give_the_calibrated_base():
    summary = minimize_energy(xian(assignment="msa")).summary
    assert (round(summary["before"]["objective"]), round(summary["objective"])) == (94_454, 68_831)


def test_the_thorough_search_beats_the_outer_iteration(planned):
    assert minimize_energy(xian(thorough=True)).summary["objective"] < 0.995 * planned.summary["objective"]


def test_the_xian_studies_have_their_reference_values():
    result = minimize_energy(xian(closures=True, sweep=True, transfer_weight_sweep=[1.5, 2.5]))
    assert (result.transfer_weights["energy_kwh"].to_numpy() <= [68_854, 67_951]).all()
    expected = {None: (1, 38_055), "Xiaozhai": (0.61, 43_030), "Wulukou": (0.9, 38_483), "Dayanta": (0.71, 43_952)}
    expected |= {"Xingzhengzhongxin": (0.78, 41_941), "Beidajie": (0.68, 41_327), "Tonghuamen": (0.74, 43_091)}
    for row in result.closures.to_pylist():
        most_demand, energy_kwh = expected.pop(row["station"])
        assert row["most_demand"] == most_demand and 0.98 * energy_kwh < row["energy_kwh"] < energy_kwh + 1
    assert not expected


def test_a_cap_on_journeys_is_kept_and_used():
    summary = minimize_energy(xian(max_journey_increase=0.05)).summary
    assert 1.045 < summary["journey_minutes"] / summary["before"]["journey_minutes"] <= 1.05
    assert 68_900 < summary["objective"] < 80_000


def test_one_line_by_hand():
    result = minimize_energy(metro({"1": "AB"}, {"AB": 5000}))
    # Six trains an hour carry them, both ways at 13 kWh. The passengers weigh as much as 1.625 trains.
    assert (result.summary["objective"], result.summary["status"]) == (pytest.approx(13 * 13.625), "optimal")
    assert result.summary["journey_minutes"] == pytest.approx((300 + 125) / 60)
    assert result.line_plan.select(["headway_s", "fleet"]).to_pylist() == [{"headway_s": 600, "fleet": 1}]
    assert result.summary["trains"] == 12 and result.timetable["arrival_s"][0].as_py() == 8 * 3600


@pytest.mark.parametrize("method", ["milp", "paper"])
def test_the_milps_plan_as_the_knapsack_does(method):
    case = metro(CROSS, {"AE": 7000, "DC": 900}, lines={"max_fleet": 3})
    energies = [minimize_energy(case.replace(settings={"energy.method": each})) for each in ("knapsack", method)]
    assert energies[0].summary["objective"] == pytest.approx(energies[1].summary["objective"], rel=1e-4)


def test_the_curve_trades_energy_for_time():
    result = minimize_energy(metro(CROSS, {"AE": 3000, "DC": 900}, settings={"energy.curve": True}))
    cap, energy_kwh, minutes = (column.to_numpy() for column in result.curve.columns[:3])
    assert (minutes <= (1 + cap) * result.summary["before"]["journey_minutes"] + 1e-6).all()
    assert (np.diff(energy_kwh) <= 0).all() and len(set(energy_kwh)) > 4
    assert energy_kwh[-1] == result.summary["objective"]


def test_a_closure_reports_whom_it_cuts_off():
    result = minimize_energy(metro(CROSS, {"AE": 3000, "DE": 900}, settings={"energy.closures": True}))
    assert result.closures.select(["station", "disconnected_pairs", "unserved"]).to_pylist()[1:] == [
        {"station": "B", "disconnected_pairs": 1, "unserved": 1500}
    ]


def test_a_second_network_takes_the_demand_of_the_first():
    case = metro(CROSS, {"AE": 11_000}, settings={"energy.closures": True})
    result = minimize_energy(case, compare=metro(CROSS | {"3": "AE"}, {"AB": 1}))
    first, second = result.comparison.to_pylist()
    assert (second["passengers"], second["headways_s"]) == (11_000, "900 900 300")
    assert second["energy_change_kwh"] == second["energy_kwh"] - first["energy_kwh"] < 0
    assert result.closures["fault"][1].as_py() and result.comparison_closures["fault"].null_count == 4
    with pytest.raises(InputError, match="cannot take the demand"):
        minimize_energy(case, compare=metro({"1": "AB"}, {"AB": 1}))


def test_passengers_whom_no_line_serves_are_counted():
    result = minimize_energy(metro({"1": "AB", "2": "CD"}, {"AB": 100, "AD": 40}))
    assert (result.summary["passengers"], result.summary["unserved"]) == (140, 40)
    assert any("do not connect 1 pair of stations, such as A and D" in notice for notice in result.notices)


def test_a_ring_is_ridden_the_short_way():
    result = minimize_energy(metro({"1": "ABCDEFGHIJA"}, {"JB": 100}))
    used = result.track_plan.filter(pc.field("passengers") > 0)
    assert sorted(zip(used["from"].to_pylist(), used["to"].to_pylist())) == [("A", "B"), ("J", "A")]


def test_the_period_is_the_busiest_and_its_flows_are_hourly():
    trips = demand(("A", "B", 6 * 3600, 7 * 3600, 100), ("A", "B", 9 * 3600, 9 * 3600 + 1800, 900))
    result = minimize_energy(metro({"1": "AB"}, {"AB": 0}, demand=trips, settings={"energy.period_s": 1800}))
    assert (result.case.rules.day_start, result.summary["passengers"]) == (9 * 3600, 1800)


@pytest.mark.parametrize(
    ("settings", "stations"),
    [
        ({"rules.dwell_thresholds_passengers": [50], "rules.dwell_steps_s": [20, 77]}, {}),
        ({}, {"min_stops": [0, 20, 0]}),
        ({}, {"seats_required": [0, 15_000, 0]}),
        ({"rules.max_fleet": 1, "rules.turnaround_s": 150}, {}),
    ],
)
def test_the_other_rules_change_the_plan_and_hold(settings, stations):
    case = metro({"1": "ABC"}, {"AB": 1000})
    ruled = minimize_energy(case.replace(settings=settings, stations={"station": list("ABC")} | stations))
    assert ruled.timetable != minimize_energy(case).timetable and ruled.summary["conflicts"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"trips": {"AC": 100, "BC": 12_400}},
            "Line 1, every 300 s, has 12,000 places for 12,500 .* B to C: 500 short",
        ),
        ({"lines": {"max_fleet": 2}}, "Line 1, every 300 s, needs 3 trainsets to carry 9,000 .* A to B.*: 1 short"),
        ({"lines": {"max_fleet": 0}, "trips": {"BC": 5}}, "Line 1, every 900 s, needs 1 trainset .* B to C.*: 1 short"),
        ({"settings": {"rules.max_fleet": 3}}, "need 4 trainsets .* 1 short. Line 1 .* from A to B"),
        ({"settings": {"rules.max_dwell_s": 21}}, "must stand 23 s at A .* 2 s short"),
        ({"settings": {"energy.max_journey_increase": -0.5}}, "max_journey_increase"),
        (
            {"stops": {"1": "ABC", "2": "ABE"}, "lines": {"headways_s": ["300", "400"]}},
            "Lines 1 and 2 share the track from . to .* 140 s short",
        ),
        ({"stops": dict.fromkeys("123", "ABC"), "lines": {"headways_s": "300"}}, "need 720 s more than the hour"),
    ],
)
def test_no_plan_names_the_line_the_track_and_the_shortfall(changes, message):
    with pytest.raises(InfeasibleError, match=message):
        minimize_energy(metro(**{"stops": CROSS, "trips": {"AC": 9000}} | changes))


def test_bad_tables_are_named():
    case = metro(CROSS, {"AC": 10})
    transfer = {"station": ["A"], "from_line": ["1"], "to_line": ["2"], "walk_s": [60]}
    for bad, message in (
        (metro(CROSS, {"AC": 10}, lines={"headways_s": "300,600"}), "lines, row index 0: headways_s is '300,600'"),
        (metro(CROSS, {"AC": 10}, lines={"headways_s": "60"}), "under the 120 s"),
        (metro(CROSS, {"AC": 10}, settings={"energy.period_s": 60}), "over the 60 s of energy.period_s"),
        (metro(CROSS, {"AC": 10}, lines={"base_level": 9}), "no such level from A to B"),
        (metro({"1": "ABCDB"}, {"AC": 10}), "line 1 branches at B"),
        (metro(CROSS, {"AA": 10}), "no passengers who go anywhere"),
        (case.replace(speed_levels=case.speed_levels.slice(3)), "from B to A, but none for the way back"),
        (case.replace(speed_levels=case.speed_levels.slice(0, 12)), "line 2 has no rows"),
        (case.replace(speed_levels=None), "needs lines and speed_levels, or a timetable"),
        (case.replace(transfers=transfer), "transfers, row index 0: line 2 does not stop at A"),
        (case.replace(demand=None), "energy needs demand"),
    ):
        with pytest.raises(InputError, match=message):
            minimize_energy(bad)


def service(**routes):
    """A railway whose routes run each of their patterns every 15 minutes from 08:00, in 150 s a section."""
    trains = {
        f"{route}.{pattern}.{number}": ", ".join(
            f"{stop if stop.isupper() else f'({stop.upper()})'} {28_800 + 900 * number + 150 * at}"
            for at, stop in enumerate(pattern)
        )
        for route, patterns in routes.items()
        for pattern in patterns.split()
        for number in range(4)
    }
    trips = demand(("A", "D", 28_800, 32_400, 500))
    route = {"route": [name.partition(".")[0] for name in trains]}
    case = railway(timetable(**trains), trains=route, capacity=800, run_s=150, demand=trips)
    return case.replace(sections=case.sections.set_column(2, "length_km", [[2] * len(case.sections)]))


def test_lines_come_from_routes_and_levels_from_the_traction_model():
    result = minimize_energy(service(red="ABCD DCBA ABC ABE", blue="AbCD DCBA"))
    assert result.line_plan["line"].to_pylist() == ["blue", "red", "red#2"]
    assert result.timetable.filter(~pc.field("stops"))["station"].unique().to_pylist() == ["B"]
    assert set(result.case.trains["route"].to_pylist()) == {"red", "blue"}
    levels = result.case.speed_levels.filter((pc.field("line") == "red") & (pc.field("from") == "A"))
    assert levels["run_s"].to_pylist() == [150, 158, 165, 180] and pc.all(result.track_plan["modelled"]).as_py()
    assert all(faster > slower for faster, slower in pairwise(levels["energy_kwh"].to_pylist()))
    assert minimize_energy(result.case).summary["objective"] == pytest.approx(result.summary["objective"])


def test_the_two_directions_of_a_line_may_differ():
    result = minimize_energy(service(red="ABCD DECA"))
    assert "".join(result.platform_plan["station"].to_pylist()) == "ABCDDECA"
    assert minimize_energy(result.case.replace(demand=demand(("B", "A", 28_800, 32_400, 9)))).summary["unserved"] == 0


def test_fixed_trains_are_refused():
    case = service(red="ABCD")
    with pytest.raises(InputError, match="cannot keep the fixed trains"):
        minimize_energy(case.replace(trains=case.trains.to_pydict() | {"fixed": [True] * 4}))


def test_a_stopped_run_returns_the_base_plan():
    result = minimize_energy(xian(curve=True), time_limit_s=0)
    assert result.summary["objective"] == result.summary["before"]["objective"] and "curve" not in result.tables


@pytest.mark.slow
def test_the_morning_peak_of_bart(real_data, tmp_path):
    feed, out = real_data / "bart-2016", tmp_path / "plan"
    inputs = feed / "gtfs.zip", "--demand", feed / "demand.csv", "--date", "2016-03-31"
    summary = json.loads(cli("energy", *inputs, "--at", "08:00", "--json", "--no-report", "--out", out).stdout)
    assert summary["bound"] <= summary["objective"] < summary["before"]["objective"]
    assert (summary["unserved"], cli("check", out).exit_code) == (0, 0) and summary["fleet"] <= 68


def test_the_command_prints_its_studies_and_writes_a_case(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    railcore.save(minimize_energy(metro(CROSS, {"AE": 3000, "DE": 5})), first, report=False)
    studies = "--curve", "--sweep", "--closures", "--compare", first
    ran = cli("energy", first, *studies, "--max-journey-increase", "0.2", "--no-report", "--out", second)
    assert ran.exit_code == 0 and all(title in ran.stdout for title in ("Headway, s", "Transfer weights", "Networks"))
    assert (second / "track_plan.csv").read_text().replace('"', "").startswith("line,from,to,level,passengers")
    assert cli("check", second).exit_code == 0
    assert cli("energy", first, "--set", "rules.max_fleet=1").exit_code == 1
