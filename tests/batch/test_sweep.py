"""What is refused before anything runs, and what decides a run's key. No cluster is started here."""

import shutil

import numpy as np
import pytest

import railcore
from railcore.batch.expand import expand
from railcore.batch.sweep import read_sweep
from tests.railways import cli

HEAD = 'command = "assign"\ncase = "line"\n'


def rows_of(sweep, **overrides):
    return list(expand(read_sweep(sweep, overrides), {}))


def keys_of(sweep, **overrides):
    return [row.job.key for row in rows_of(sweep, **overrides)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + '[sweep]\n"rules.departure_hedway_s" = [180]', "Did you mean 'rules.departure_headway_s'"),
        (HEAD + "[settings]\nrules.transfers = 1", "Did you mean 'rules.transfer_s'"),
        (HEAD + "seed = [1]", "Did you mean 'seeds'"),
        (HEAD + "[sweep]\nseeds = [1]", "Write seeds above the first table"),
        (HEAD + "[rules]\ntransfer_s = 1", "go under [settings] or [sweep]"),
        (HEAD + "[sweep]\nrules.transfer_s = 180", "such as [180]"),
        (HEAD + "[sweep]\nrules.transfer_s = []", "empty list"),
        (HEAD + '[sweep]\nrules.transfer_s = [60, "soon"]', "rules.transfer_s is 'soon'"),
        (HEAD + "[settings]\nrules.transfer_s = 1\n[sweep]\nrules.transfer_s = [2]", "both fixed and swept"),
        (HEAD + "sweep = 3", "give a table"),
        (HEAD + "seeds = [1, 1]", "1 twice"),
        (HEAD + "seeds = [1, -2]", "seed is -2"),
        (HEAD + "deadline_s = 0", "above 0"),
        (HEAD + "deadline_s = 5\ntime_limit_s = 10", "Make the deadline the longer"),
        (HEAD + 'keep = "yes"', "true or false"),
        (HEAD + 'demand = "nowhere.csv"', "demand 'nowhere.csv' is not at"),
        (HEAD + "seeds = [", "not valid TOML"),
        ('command = "optimise"\ncase = "line"', "Did you mean 'optimize'"),
        ('command = "check"\ncase = ["line", "changzutan"]', "Did you mean 'changzhutan'"),
        ('command = "check"\ncase = ["line", "line"]', "'line' twice"),
        ('command = "check"', "case is missing"),
        (HEAD + 'into = "line"', "into is for the command export"),
        ('command = "export"\ncase = "line"\ninto = "line"\nto = 2024-03-01', "from is missing"),
        ('command = "export"\ncase = "line"\ninto = "line"\nfrom = 2024-03-02\nto = 2024-03-01', "a later to"),
        ('case = "line"', "command is missing"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(line, tmp_path, text, words):
    (tmp_path / "sweep.toml").write_text(text)
    answer = cli("batch", tmp_path / "sweep.toml")
    assert answer.exit_code == 2
    assert words in answer.stderr and "sweep.toml" in answer.stderr
    assert not (tmp_path / "sweep-results").exists()


def test_without_dask_it_says_how_to_install_it(line, monkeypatch):
    monkeypatch.setattr("railcore.batch.cluster.find_spec", lambda name: None)
    with pytest.raises(railcore.InputError, match="pip install distributed"):
        railcore.run_batch({"command": "check", "case": line})


def test_a_folder_with_other_files_is_left_alone(line):
    before = sorted(line.iterdir())
    with pytest.raises(railcore.InputError, match="is not a batch's"):
        railcore.run_batch({"command": "check", "case": line}, out=line)
    assert sorted(line.iterdir()) == before


def test_paths_and_patterns_are_relative_to_the_file(line, tmp_path):
    for name in ("b", "a"):
        shutil.copytree(line, tmp_path / "cases" / name)
    (tmp_path / "sweep.toml").write_text('command = "check"\ncase = ["line", "cases/*", "riverton"]')
    labels = [row.labels["case"] for row in rows_of(tmp_path / "sweep.toml") if row.job]
    assert labels == ["line", "cases/a", "cases/b", "riverton"]


def test_a_key_follows_the_content_and_not_the_place(line, tmp_path):
    sweep = {"command": "assign", "case": line}
    moved = shutil.copytree(line, tmp_path / "moved")
    parquet = railcore.save(railcore.load(line), tmp_path / "parquet", format="parquet")
    assert keys_of(sweep) == keys_of(sweep | {"case": moved}) == keys_of(sweep | {"case": parquet})
    assert keys_of(sweep) == keys_of(sweep, threads=2, deadline_s=9, keep=True)

    (moved / "demand.csv").write_text((moved / "demand.csv").read_text().replace("150", "151"))
    changes = [{}, {"case": moved}, {"command": "check"}, {"seeds": [1]}, {"settings": {"rules.transfer_s": 1}}]
    changes += [{"time_limit_s": 1}, {"time_limit_s": 1, "threads": 2}]
    assert len({keys_of(sweep | change)[0] for change in changes}) == len(changes)


def test_a_feed_is_imported_under_each_runs_own_rules():
    axes = {"rules.turnaround_s": np.array([60, 3000]), "passengers.period_s": range(0, 61, 60)}
    rows = rows_of({"command": "assign", "case": "riverton", "sweep": axes})
    for row in rows:
        alone = railcore.load("riverton", settings={key: row.labels[key] for key in axes})
        assert row.job.settings == alone.parameters.given()
    assert len({row.job.settings["rules"]["max_fleet"] for row in rows}) == 2
