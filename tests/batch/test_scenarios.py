"""Scenarios swept in a batch, and `compare` in one."""

import pytest

import railcore

pytestmark = pytest.mark.slow


@pytest.fixture
def scenarios(tmp_path):
    folder = tmp_path / "what-if"
    folder.mkdir()
    (folder / "cut.toml").write_text('[[remove_trains]]\ntrain = "T2"\n')
    (folder / "growth.toml").write_text("[[scale_demand]]\npercent = 110\n")
    return folder


def test_a_changed_scenario_repeats_its_own_runs_alone(line, scenarios, tmp_path):
    file = tmp_path / "sweep.toml"
    file.write_text('command = "assign"\ncase = "line"\n')
    plain = railcore.run_batch(file, workers=1)
    file.write_text(file.read_text() + 'scenario = ["none", "what-if/*.toml", ["what-if/*.toml"]]\n')
    batch = railcore.run_batch(file, workers=1)
    rows = batch.results.to_pylist()
    files = [scenarios / "cut.toml", scenarios / "growth.toml"]
    labels = [f"what-if/{path.name}" for path in files]
    assert [row["scenario"] for row in rows] == ["none", *labels, " + ".join(labels)]
    assert batch.summary["computed"] == 3 and rows[0]["run"] == plain.results["run"][0].as_py()
    for row, scenario in zip(rows, [None, *files, files]):
        alone = railcore.assign(railcore.load(line, scenario=scenario))
        assert row["passenger_minutes"] == alone.summary["passenger_minutes"]
    files[1].write_text("[[scale_demand]]\npercent = 120\n")
    assert railcore.run_batch(file, workers=1).summary["computed"] == 2


@pytest.mark.parametrize("text", ['\n[[remove_trains]]\ntrian = "T2"', '\n[[remove_trains]]\ntrain = "T9"'])
def test_a_bad_scenario_is_refused_before_anything_runs(line, scenarios, tmp_path, text):
    (scenarios / "wrong.toml").write_text(text)
    with pytest.raises(railcore.InputError, match=r"wrong\.toml, line 3"):
        railcore.run_batch({"command": "check", "case": line, "scenario": f"{scenarios}/*"}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_compare_sets_the_case_against_each_scenario_and_each_other_case(line, scenarios, tmp_path):
    cut = railcore.save(railcore.load(line, scenario=scenarios / "cut.toml"), tmp_path / "cut")
    others = [cut, scenarios / "cut.toml", scenarios / "growth.toml"]
    settings = {"passengers.elasticity": -0.5}
    sweep = {"command": "compare", "case": line, "against": cut, "scenario": others[1:], "settings": settings}
    batch = railcore.run_batch(sweep, workers=1, out=tmp_path / "out", keep=True)
    assert batch.results["against"].to_pylist() == list(map(str, others))
    assert not batch.results["message"].drop_null().to_pylist()
    for row, best, other in zip(batch.results.to_pylist(), batch.statistics["best"].to_pylist(), others):
        base, case = railcore.compare(line, other, settings=settings).summary["cases"]
        assert row["base.passenger_minutes"] == base["passenger_minutes"] and best == case["saved_minutes"]
        assert all(row[key] == case[key] for key in ("passengers", "train_km", "trips_change", "conflicts"))
        assert railcore.load_result(batch.folder / row["folder"]).summary["cases"][1]["name"] == case["name"]


@pytest.mark.parametrize(
    ("sweep", "words"),
    [({"command": "compare"}, "Give scenario"), ({"command": "check", "against": "riverton"}, "against is for")],
)
def test_a_comparison_needs_a_second_case_and_no_other_command_takes_one(sweep, words):
    with pytest.raises(railcore.InputError, match=words):
        railcore.run_batch(sweep | {"case": "riverton"})
