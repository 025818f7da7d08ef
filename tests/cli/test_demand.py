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
    results = railcore.run_batch({"case": "case", **batch}, workers=1).results
    assert results["passengers"].to_pylist() == pytest.approx(passengers)
    assert all(results["modelled_demand"].to_pylist())
