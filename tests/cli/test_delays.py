"""`railcore simulate`, and a saving's cross-checks, on the terminal, in the report and in a batch."""

import html
import json
from dataclasses import replace

import pytest

import railcore
from railcore.model.delay_figures import check_rows, disagreement
from railcore.report.page import render
from tests.railways import cli, demand, railway, timetable

BRIEF = {"optimize.effort": 0.002, "design.moves": 200, "design.chains": 1}
CHECKS = {
    "signs_differ": True,
    "on_time": {"saved_minutes": 7500.0, "saved_percent": 2.5},
    "delayed": {
        "saved_minutes": 3000.0,
        "saved_percent": 1.0,
        "saved_minutes_error": 40.0,
        "days": 256,
        "assumed": False,
    },
    "queueing": {"saved_minutes": -10600.0, "saved_percent": -3.25, "more_unserved": 12.0},
}
DISAGREEMENT = (
    "The cross-checks disagree: the plan saves 7,500 minutes when trains run on time and 3,000 minutes under delay, "
    "but loses 10,600 minutes if passengers just turn up."
)
HEADLINE = "3,000 ± 40 minutes a day under delay, or 1.00 % of all their time"


def words(text):
    return " ".join(html.unescape(text).split())


def test_simulate_prints_what_the_library_returns(tmp_path):
    result = railcore.simulate(railcore.load("hawkdale", settings={"delays.days": 40}), seed=3)
    run = cli("simulate", "hawkdale", "--days", 40, "--seed", 3, "--out", tmp_path / "out")
    assert run.exit_code == 0
    assert f"Expected passenger-minutes {result.summary['expected_minutes']:,.0f}" in words(run.stdout)
    worst = result.weak_points.to_pylist()[0]
    assert f"{worst['passenger_minutes']:,.1f} {worst['slack_s']} s {worst['add_s']} s" in words(run.stdout)
    report = words((tmp_path / "out/report.html").read_text("utf-8"))
    for text in (
        "Trains that wait for others",
        "Missed connections, the",
        "delays are assumed",
        "Slack to add",
        "miss a connection",
        "that the import of the feed",
    ):
        assert text in report
    assert {"diagram", "punctuality", "days"} <= set(railcore.plot.figures(railcore.load_result(tmp_path / "out")))


def test_simulate_needs_no_demand_and_takes_another_timetable(tmp_path):
    folder = railcore.save(railcore.load("riverton").replace(demand=None), tmp_path / "case")
    run = cli("simulate", folder, "--timetable", folder / "timetable.csv", "--json", "--out", tmp_path / "out")
    summary = json.loads(run.stdout)
    assert summary["expected_minutes"] is None and 90 < summary["punctuality_percent"] < 100
    assert "of arrivals are punctual" in (tmp_path / "out/report.html").read_text("utf-8")


def test_one_day_with_no_delay_has_a_report(tmp_path):
    run = cli("simulate", "riverton", "--days", 1, "--set", "delays.origin_s=0", "--out", tmp_path / "out")
    assert run.exit_code == 0 and "Weak point" not in run.stdout
    assert "100.0 % of arrivals" in words((tmp_path / "out/report.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def plan():
    return railcore.optimize(railcore.load("riverton", settings=BRIEF))


def shown(result, checks, monkeypatch):
    """On the terminal, in the report and in a notebook, had the result these cross-checks."""
    result = replace(result, summary={**result.summary, "cross_checks": checks, "trains_moved": 5})
    monkeypatch.setattr(railcore, "optimize", lambda *_, **__: result)
    texts = (cli("optimize", "riverton").stdout, render(result), railcore.plot.summary_html(result))
    return [words(text) for text in texts]


def test_a_disagreement_comes_before_the_expected_saving(plan, monkeypatch):
    for text in shown(plan, CHECKS, monkeypatch):
        assert text.index(DISAGREEMENT) < text.index(HEADLINE)
        assert "Passengers just turn up (unserved +12)" in text


def test_an_assumed_delay_is_a_check_and_no_headline(plan, monkeypatch):
    checks = CHECKS | {"delayed": CHECKS["delayed"] | {"assumed": True}, "signs_differ": False}
    checks["queueing"] = CHECKS["queueing"] | {"saved_minutes": -0.2}
    for text in shown(plan, checks, monkeypatch):
        assert "Under an assumed delay of 60 s" in text
        assert HEADLINE not in text and "cross-checks disagree" not in text


@pytest.mark.parametrize(("planner", "own"), [(railcore.design_service, "queueing"), (railcore.plan_stops, "on_time")])
def test_other_planners_have_cross_checks_that_agree_with_their_own_figures(planner, own):
    times = timetable(first="A 0, B 300-600, C 900", second="A 1800, B 2100-2400, C 2700")
    riders = demand(("A", "C", 0, 1800, 200), ("B", "C", 0, 1800, 50))
    result = planner(railway(times, demand=riders, capacity=500, settings=BRIEF))
    checks = result.summary["cross_checks"]
    minutes = [
        side["passenger_minutes"] + side.get("crowding_minutes", 0)
        for side in (result.summary["before"], result.summary)
    ]
    assert checks[own]["saved_minutes"] == pytest.approx(minutes[0] - minutes[1], rel=1e-3) and minutes[0] != minutes[1]
    assert checks["signs_differ"] == bool(disagreement(checks)) == (disagreement(checks) in result.notices)
    assert all(row.label in render(result) for row in check_rows(result.summary))


@pytest.mark.slow
def test_a_batch_has_a_column_for_each_cross_check():
    settings = {key: value for key, value in BRIEF.items() if key.startswith("design")}
    [row] = railcore.run_batch(
        {"command": "design", "case": "riverton", "settings": settings}, workers=1
    ).results.to_pylist()
    checks = railcore.design_service(railcore.load("riverton", settings=settings)).summary["cross_checks"]
    assert row["cross_checks.signs_differ"] == checks["signs_differ"]
    assert row["cross_checks.delayed.saved_minutes_error"] == checks["delayed"]["saved_minutes_error"]


@pytest.mark.slow
def test_a_batch_with_no_demand_ranks_by_the_trains_delay():
    case = railcore.load("riverton").replace(demand=None)
    batch = railcore.run_batch({"command": "simulate", "case": case, "sweep": {"delays.origin_s": [0, 60]}}, workers=1)
    on_time, late = batch.statistics["best"].to_pylist()
    assert batch.summary["figure"] == "mean_delay_s" and on_time == 0 < late
