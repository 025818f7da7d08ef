"""Folders that an earlier railcore wrote keep opening. Never write these again: a new format gets a new folder."""

import json
import shutil
from pathlib import Path

import pytest

import railcore
from railcore.batch.store import opened

STORED = Path(__file__).with_name("stored")


def test_a_result_in_format_1_opens_and_can_be_worked_on(tmp_path):
    result = railcore.load_result(STORED / "result-1")
    assert result.summary == json.loads((STORED / "result-1/summary.json").read_text())
    assert (result.summary["command"], result.summary["passengers"], len(result.timetable)) == ("optimize", 180, 6)
    assert result.case.rules.departure_headway_s == 180 and len(result.loads) == 4
    minutes = railcore.assign(railcore.load(STORED / "result-1")).summary["passenger_minutes"]
    assert minutes == pytest.approx(result.summary["passenger_minutes"], rel=1e-3)
    assert (railcore.save(result, tmp_path / "again") / "report.html").exists()


def test_a_batch_in_format_1_opens_and_its_record_reads(tmp_path):
    batch = railcore.load_batch(STORED / "batch-1")
    assert batch.results["status"].to_pylist() == ["feasible", "feasible", "infeasible", "infeasible"]
    assert batch.statistics["rules.departure_headway_s"].to_pylist() == [180, 7200]
    assert batch.statistics["best"][0].as_py() == min(batch.results["objective"][:2].to_pylist())
    with opened(shutil.copytree(STORED / "batch-1", tmp_path / "batch")) as store:
        for row in batch.results.to_pylist():
            outcome = store.outcomes[row["run"]]
            assert (outcome.status, outcome.summary.get("objective")) == (row["status"], row["objective"])


@pytest.mark.parametrize(
    ("name", "manifest", "load"),
    [("result-1", "railcore.json", railcore.load_result), ("batch-1", "batch.json", railcore.load_batch)],
)
def test_a_later_format_asks_for_an_upgrade(tmp_path, name, manifest, load):
    file = shutil.copytree(STORED / name, tmp_path / name) / manifest
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    with pytest.raises(railcore.InputError, match="Upgrade railcore"):
        load(file.parent)
