"""`railcore demand`, counts as `--demand`, `--trips`, and the mark that all their results carry."""

import json

import pyarrow.csv
import pytest

import railcore
from tests.api.test_estimate import PRIOR, line
from tests.railways import cli

COUNTS = "Gate counts\nStation Name;Entries;Exits\nA;100;90\nB;40;50\nC;60;30\nD;80;110\nTotal;280;280\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    railcore.save(line(), "case")
    (tmp_path / "counts.csv").write_text(COUNTS)
    pyarrow.csv.write_csv(line(demand=PRIOR).demand, "counted.csv")


def is_marked(*arguments):
    """In the summary and in the notices, which must agree."""
    answer = cli(*arguments, "--json")
    assert answer.exit_code == 0, answer.stderr
    marked = json.loads(answer.stdout).get("modelled_demand", False)
    assert ("modelled" in answer.stderr) == marked
    return marked


@pytest.mark.parametrize("file", ["od.csv", "od.parquet"])
@pytest.mark.parametrize("source", [("--counts", "counts.csv"), ("--trips", 280)])
def test_the_file_reads_back_with_its_mark(file, source):
    assert is_marked("demand", "case", *source, "--out", file)
    assert sum(railcore.load("case", demand=file).demand["passengers"].to_pylist()) == pytest.approx(280)
    assert is_marked("assign", "case", "--demand", file)


@pytest.mark.parametrize("source", [("--demand", "counts.csv"), ("--trips", 280)])
def test_the_mark_lasts_through_results_until_counted_demand_replaces_it(source, tmp_path):
    answer = cli("assign", "case", *source, "--out", "first")
    assert "on modelled demand" in answer.stdout
    assert "The demand is modelled, not counted." in (tmp_path / "first/report.html").read_text("utf-8")
    assert is_marked("check", "first", "--out", "second", "--no-report")
    assert is_marked("assign", "second")
    assert not is_marked("assign", "second", "--demand", "counted.csv")
    result = railcore.assign(railcore.load_result("first").case.replace(demand=PRIOR))
    assert "modelled" not in json.dumps([result.summary, result.notices])


def test_modelled_extra_demand_is_marked_too():
    modelled = railcore.estimate_demand(line(), trips=50).demand
    result = railcore.check(railcore.load("case", extra_demand=modelled))
    assert result.summary["modelled_demand"]
    assert result.notices[0].startswith("The extra demand is modelled, by a gravity model")


def test_a_folder_holds_the_whole_result(tmp_path):
    assert cli("demand", "case", "--counts", "counts.csv", "--demand", "counted.csv", "--out", "fit").exit_code == 0
    result = railcore.load_result("fit")
    assert result.summary["prior"]
    assert result.demand.equals(result.case.demand)
    assert result.counts["fitted_boardings"].to_pylist() == [100, 40, 60, 80]
    assert "Fitted against counted" in (tmp_path / "fit/report.html").read_text("utf-8")


def test_counts_as_demand_start_from_the_cases_own_matrix():
    railcore.save(line(demand=PRIOR), "own")
    case = railcore.load("own", demand={"station": list("ABCD"), "boardings": [3, 2, 0, 1]})
    assert case.demand["passengers"].to_pylist() == [3, 2, 1]
    assert case.notices[0].startswith("The demand is modelled")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("demand", "--counts", "counts.csv", "--out", "counts.csv"), "which this command reads"),
        (("demand", "--trips", 5, "--out", "od.xlsx"), "Name a .csv or .parquet file"),
        (("assign", "--trips", 5, "--demand", "counted.csv"), "not both"),
    ],
)
def test_flags_that_clash_are_refused(arguments, words):
    answer = cli(arguments[0], "case", *arguments[1:])
    assert answer.exit_code == 2
    assert words in " ".join(answer.stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batch", "passengers"),
    [
        ({"command": "demand", "counts": "counts.csv"}, [280]),
        ({"command": "assign", "sweep": {"demand.trips": [10, 20]}}, [10, 20]),
    ],
)
def test_a_batch_models_demand_and_marks_its_results(batch, passengers):
    done = railcore.run_batch({"case": "case", **batch}, workers=1)
    results = done.results
    assert done.summary["modelled_demand"]
    assert results["passengers"].to_pylist() == pytest.approx(passengers)
    assert all(results["modelled_demand"].to_pylist())


def test_counts_given_as_the_demand_are_fitted_once():
    summaries = [
        json.loads(cli("demand", "case", flag, "counts.csv", "--json").stdout) for flag in ("--demand", "--counts")
    ]
    assert summaries[0] | {"seconds": 0} == summaries[1] | {"seconds": 0}
    assert not summaries[0]["prior"]


def test_an_earlier_fit_is_called_a_modelled_prior():
    assert (
        "itself modelled" not in cli("demand", "case", "--counts", "counts.csv", "--out", "fit", "--no-report").stderr
    )
    assert "itself modelled" in cli("demand", "fit").stderr


@pytest.mark.parametrize(
    "counts",
    [
        "station,hour,type,count\nA,7,entry,10\nA,8,entry,4\nB,7,exit,6\nB,8,exit,8\n",
        "Gate counts\nstation,way,07:00-08:00,08:00-09:00,Total\nA,in,10,4,14\nB,out,6,8,14\n",
        "station,entries_7,exits_7,entries_8,exits_8,entries\nA,10,0,4,0,14\nB,0,6,0,8,0\n",
    ],
)
def test_the_side_may_be_in_a_cell_or_in_each_header(counts, tmp_path):
    (tmp_path / "counts.csv").write_text(counts)
    fit = railcore.estimate_demand(railcore.load("case"), counts="counts.csv").counts
    counted = zip(*fit.select(["station", "start_s", "boardings", "alightings"]).to_pydict().values())
    assert sorted(row for row in counted if row[2] or row[3]) == [
        ("A", 25200, 10, 0),
        ("A", 28800, 4, 0),
        ("B", 25200, 0, 6),
        ("B", 28800, 0, 8),
    ]


def test_an_empty_hour_was_not_counted(tmp_path):
    (tmp_path / "counts.csv").write_text("station,way,7,8\nA,in,10,\nA,out,1,2\nB,in,3,4\nB,out,5,6\n")
    fit = railcore.estimate_demand(railcore.load("case"), counts="counts.csv").counts.to_pylist()
    assert [(row["boardings"], row["alightings"]) for row in fit if row["station"] == "A"] == [(10, 1), (None, 2)]


def test_the_fare_of_a_single_tap_is_no_count(tmp_path):
    (tmp_path / "taps.csv").write_text("card,station,time,type,value\n1,A,07:58:11,entry,0\n1,B,08:10:02,exit,3\n")
    assert "both stations of a journey in one row" in " ".join(
        cli("assign", "case", "--demand", "taps.csv").stderr.split()
    )


@pytest.mark.parametrize(
    ("arguments", "idle"),
    [(["check"], True), (["assign", "--trips", 9], True), (["assign", "--demand", "counted.csv"], False)],
)
def test_a_setting_for_demand_files_is_idle_without_one(arguments, idle):
    answer = cli(arguments[0], "case", *arguments[1:], "--set", "import.demand_time=exit")
    assert ("no effect where no file of demand" in " ".join(answer.stderr.split())) == idle
