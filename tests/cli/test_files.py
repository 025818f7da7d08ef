"""`import` and `examples`, and what every command does with bad input and Ctrl-C."""

import json
import signal
import subprocess
import sys
from importlib import import_module

import pytest

import railcore
from railcore.io.bundled import bundled_cases
from tests.io.samples import CASE, feed, write, zipped
from tests.railways import cli

DEMAND = "origin,destination,start,end,passengers\nA,C,6:30,7:00,40\n"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"feed.zip": zipped(feed()), "od.csv": DEMAND}))
    return tmp_path


def test_import_writes_a_case_that_other_commands_run_on(here):
    run = cli("import", "feed.zip", "--demand", "od.csv", "--out", "case", "--json")
    summary = json.loads(run.stdout)
    assert (run.exit_code, summary["command"], summary["trains"], summary["passengers"]) == (0, "import", 2, 40)
    assert "busiest ordinary weekday" in run.stderr and "# Assumed 40 places" in (here / "case/case.toml").read_text()
    assert railcore.load("case").train_types["capacity"].to_pylist() == [40]
    assert cli("check", "case").exit_code == 0


@pytest.fixture
def clash(here):
    """A case of two fixed trains at the same times."""
    times = CASE["timetable.csv"] + "2,007,,07:05\n2,NA,07:20,07:21\n2,12,07:40,\n"
    trains = "train,type,origin,destination,fixed\n1,emu,007,12,1\n2,emu,007,12,1\n"
    demand = "origin,destination,start,end,passengers\n007,12,6:30,7:00,40\n"
    return write(here / "clash", CASE | {"timetable.csv": times, "trains.csv": trains, "demand.csv": demand})


@pytest.mark.parametrize("command", [["assign"], ["assign", "--model", "queue"], ["import"]])
def test_commands_that_only_count_conflicts_do_not_fail_on_them(clash, command):
    run = cli(*command, clash, "--json")
    assert (run.exit_code, json.loads(run.stdout)["conflicts"]) == (0, 4)


def test_the_summary_of_no_plan_has_the_usual_keys(clash):
    run = cli("repair", clash, "--json", "--seed", 3)
    summary = json.loads(run.stdout)
    assert (run.exit_code, summary["status"], summary["trains"], summary["seed"]) == (1, "infeasible", 2, 3)
    assert {"seconds", "stations", "conflicts", "objective", "bound", "before", "message"} < set(summary)


def test_a_rule_that_the_feed_itself_breaks_is_said_to_be_excused(here):
    tight = ["--set", "rules.max_fleet=1", "--set", "rules.turnaround_s=3600"]
    run = cli("check", "feed.zip", *tight, "--out", "case")
    assert run.exit_code == 0 and "max_fleet remain as inherited" in run.stderr
    (here / "case/published.csv").unlink()
    assert cli("check", "case").exit_code == 1


def test_examples_lists_and_copies(here):
    assert [row["case"] for row in json.loads(cli("examples", "--json").stdout)] == list(bundled_cases())
    assert cli("examples", "changzhutan", "--out", "mine").exit_code == 0
    assert railcore.load("mine").tables == railcore.load("changzhutan").tables
    assert cli("examples", "corridor-10", "--out", "mine").exit_code == 2
    assert "Did you mean 'changzhutan'" in cli("examples", "changzutan").stderr


def test_a_bad_out_is_refused_before_anything_is_read(here):
    run = cli("optimize", "no-such-case", "--out", ".")
    assert run.exit_code == 2 and "was not written by railcore" in run.stderr


LINE = {name: text for name, text in CASE.items() if name != "timetable.csv"}
LINE["demand.csv"] = "from,to,hour,trips\n007,12,7,10\n"
CROWDED = {
    "trains.csv": "train,type,origin,destination\n" + "".join(f"{train},emu,007,12\n" for train in range(60)),
    "case.toml": '[rules]\nday_start = "07:00"\nday_end = "08:00"\n',
}


@pytest.mark.parametrize(
    ("files", "arguments", "status", "words"),
    [
        ({"od.csv": DEMAND.replace("C", "C Twon")}, ["feed.zip", "--demand", "od.csv"], 2, "Did you mean 'C Town'"),
        ({"od.csv": "origin,destination\nA,C\n"}, ["feed.zip", "--demand", "od.csv"], 2, "'passengers' is missing"),
        ({"feed.zip": zipped(feed({"t": "A 7:00, B 6:00"}))}, ["feed.zip"], 2, "row 3: trip t at B: time runs back"),
        ({}, ["feed.zip", "--date", "2025-01-01"], 2, "no trains on Wednesday 2025-01-01"),
        ({}, ["feed.zip", "--date", "03/04/2024"], 2, "could be 2024-03-04 or 2024-04-03"),
        (LINE | {"sections.csv": "from,to,km\n007,NA,1\n"}, ["."], 2, "trains.csv, row 2: train 1 has no route"),
        (LINE | CROWDED, ["."], 1, "No feasible plan"),
    ],
    ids=["station", "column", "backwards", "no service", "doubtful date", "no route", "too many trains"],
)
def test_bad_input_gives_one_message_and_no_output(here, files, arguments, status, words):
    before = set(write(here, files).iterdir())
    run = cli("optimize", *arguments, "--out", "plan")
    assert (run.exit_code, run.stdout) == (status, "") and words in run.stderr
    assert set(here.iterdir()) == before


INTERRUPT_AT_FIRST_PLAN = """
import os, signal, sys
from railcore.cli import main, terminal

watch, sent = terminal.RunMonitor.__call__, []

def watch_and_interrupt(self, progress):
    stop = watch(self, progress)
    if progress.objective is not None and not progress.compiling and not sent:
        sent.append(os.kill(os.getpid(), signal.SIGINT))
    return stop

terminal.RunMonitor.__call__ = watch_and_interrupt
main.main()
"""


@pytest.mark.slow
def test_ctrl_c_saves_the_best_plan_so_far(tmp_path, ctrl_c):
    arguments = ["optimize", "changzhutan", "--time-limit", "3600", "--threads", "1", "--out", tmp_path, "--no-report"]
    run = subprocess.run([sys.executable, "-c", INTERRUPT_AT_FIRST_PLAN, *arguments], timeout=900, check=False)
    assert run.returncode == 128 + signal.SIGINT
    result = railcore.load_result(tmp_path)
    assert result.summary["interrupted"] and railcore.check(result.case).summary["conflicts"] == 0


def test_ctrl_c_while_saving_lets_the_save_finish(here, monkeypatch, ctrl_c):
    save = import_module("railcore.io.save")
    monkeypatch.setattr(save, "can_export", lambda _: signal.raise_signal(signal.SIGINT))
    assert cli("check", "feed.zip", "--out", "checked", "--no-report").exit_code == 130
    assert railcore.load_result("checked").summary["trains"] == 2
