"""Files of observed delays: their reading, the fit, and every way of naming one."""

import pickle
import shutil
import tomllib

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

import railcore
from railcore.model.assumed_delays import ASSUMED_DELAYS
from railcore.model.provenance import is_inferred
from railcore.model.run import Run
from railcore.model.schedule import Schedule
from railcore.operations.constraints import compile_constraints
from railcore.passengers.delays.days import Days
from tests.railways import cli, railway, timetable

KEYS = ("origin_s", "run_percent", "recovery_percent")
ALL_SET = {"delays.origin_s": 30, "delays.run_percent": 0, "delays.recovery_percent": 0}


def line():
    return railway(timetable(**{"007": "A 0, B 600, C 1200", "9": "A 3600, (B) 4200, C 4800"}))


def read(tmp_path, text):
    file = tmp_path / "late.csv"
    file.write_text(text)
    return railcore.simulate(line().replace(settings={"delays.observed": file} | ALL_SET))


def observed(file, days=30, **truth):
    """What Riverton's records would show on so many days of these delays."""
    case = railcore.load("riverton", settings={"delays": {"origin_s": 0, "days": days} | truth})
    schedule = Schedule.of(case)
    row = np.flatnonzero(schedule.stops)
    simulated = Days(schedule, compile_constraints(schedule), case.parameters.delays, Run(seed=7, threads=1))
    delay_s = simulated.late_s(2 * row + np.isin(row, schedule.origin_row))
    calls = schedule.table().select(["train", "station"]).take(np.repeat(row, days))
    pyarrow.csv.write_csv(calls.append_column("delay_s", pa.array(delay_s.ravel().round())), file)
    return file


def delays_of(case):
    return tuple(getattr(case.parameters.delays, key) for key in KEYS)


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return observed(tmp_path_factory.mktemp("observed") / "late.csv", days=2, origin_s=150)


@pytest.fixture(scope="module")
def fitted(records):
    return railcore.load("riverton", settings={"delays.observed": records})


@pytest.mark.parametrize(
    "text",
    [
        "train,station,delay_s\n007,B,90\n9,C,-30",
        "Delays in May\n\nTrip ID;Stop ID;Delay (min)\n7;B;1,5\n9;C;-0,5\n\nSource: the control room",
        "train,station,planned arrival,actual arrival\n007,B,23:59:00,00:00:30\n9,C,24:20:00,00:19:30",
        "trip_id,stop_id,arrival_time,timestamp\n007,B,5:55:00,2025-02-18 05:56:30\n9,C,7:00:00,2025-02-19 06:59:30",
        "train,station,scheduled,actual\n007,B,2025-02-18T06:00:00+01:00,2025-02-18T05:01:30Z\n"
        "9,C,2025-02-18T06:00:00+01:00,2025-02-18T04:59:30Z",
    ],
)
def test_the_usual_layouts_give_the_same_delays(tmp_path, text):
    table = read(tmp_path, text).observed_delays.drop_columns("file_row").to_pydict()
    assert table == {"train": ["007", "9"], "station": ["B", "C"], "delay_s": [90, -30], "left_out": [None, None]}


def test_parquet_is_read_with_its_own_types(tmp_path):
    file = tmp_path / "late.parquet"
    pyarrow.parquet.write_table(pa.table({"trip_id": [7, 9], "stop_id": ["B", "C"], "delay_min": [2, np.nan]}), file)
    table = railcore.simulate(line().replace(settings={"delays.observed": file})).observed_delays
    assert (table["delay_s"].to_pylist(), table["left_out"].to_pylist()) == ([120, None], [None, "blank"])


def test_every_dirty_row_is_kept_with_its_reason_and_told_of(tmp_path):
    rows = {
        "007,B,4": None,
        "007,C,-1": None,
        "007,B,-1438": "a day out",
        "007,A,-45": "too early",
        "007,B,NA": "blank",
        ",B,3": "blank",
        "11,B,3": "unknown train",
        "9,Z,3": "unknown station",
        "9,B,3": "no such call",
    }
    result = read(tmp_path, "\n".join(["train,station,delay_minutes", *rows]))
    assert result.observed_delays["left_out"].to_pylist() == list(rows.values())
    assert result.observed_delays["file_row"].to_pylist() == list(range(2, 11))
    notices = "\n".join(result.notices)
    told = ("midnight: row 4.", "origin: row 5.", "cell: rows 6 and 7.", "('11'): row 8.", "('Z'): row 9.", "row 10.")
    for words in (*told, "used 2 of 9 rows", "counted 1 early arrival as on time"):
        assert words in notices
    assert (result.summary["observations"], result.summary["observed"]["mean_delay_s"]) == (2, 120)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("train,station,delay\n9,C,3", "late.csv: the column 'delay' could hold minutes or seconds"),
        ("train,station,weather\n9,C,wet", "late.csv has the columns train, station and weather"),
        ("train,station,delay_s\n9,C,3\n9,A,soon", "late.csv, row 3: delay_s is 'soon', but must be a number"),
        ("train,station,scheduled,actual\n9,C,7:00,later", "late.csv, row 2: actual is 'later', but must be a time"),
        ("train,station,delay_s\n", "late.csv has a header and no rows"),
        ("train,station,delay_s\n11,C,3", "late.csv has no row that can be used.\n.*'11'"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_in_words(tmp_path, text, cause):
    with pytest.raises(railcore.InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("truth", [(90, 8, 4), (20, 20, 25), (0, 3, 0)])
def test_the_fit_recovers_known_parameters(tmp_path, truth):
    file = observed(tmp_path / "late.csv", **dict(zip(KEYS, truth)))
    result = railcore.simulate(railcore.load("riverton", settings={"delays.observed": file}))
    origin_s, *percents = delays_of(result.case)
    assert origin_s == pytest.approx(truth[0], rel=0.1, abs=2)
    assert percents == pytest.approx(truth[1:], abs=1.5)
    assert result.summary["simulated"] == pytest.approx(
        result.summary["observed"], rel=0.05, abs=1
    )  # records are in whole seconds


def test_what_the_user_set_stays_even_at_the_assumed_value(records, tmp_path):
    folder = railcore.save(railcore.load("riverton"), tmp_path / "case")
    for source in ("riverton", folder):
        case = railcore.load(source, settings={"delays.observed": records, "delays.origin_s": 60})
        origin_s, run_percent, _ = delays_of(case)
        assert origin_s == 60 and run_percent > 0
        assert any("Kept delays.origin_s as set" in notice for notice in case.notices)


def test_delays_with_no_place_fix_only_the_origin_delay(records, tmp_path):
    file = tmp_path / "bare.csv"
    pyarrow.csv.write_csv(pyarrow.csv.read_csv(records).select(["delay_s"]), file)
    case = railcore.load("riverton", settings={"delays.observed": file})
    assert delays_of(case) == (pytest.approx(150, rel=0.15), 0, 0)
    assert any("only one parameter" in notice for notice in case.notices)


def test_a_case_in_memory_is_fitted_as_one_that_is_read(records, fitted, tmp_path):
    case = railcore.load("riverton", settings={"optimize.effort": 0.001}).replace(settings={"delays.observed": records})
    for result in (railcore.simulate(case), railcore.optimize(case)):
        assert delays_of(result.case) == delays_of(fitted)
        assert ASSUMED_DELAYS not in result.notices
    assert delays_of(railcore.load(railcore.save(case, tmp_path / "case"))) == delays_of(fitted)
    assert any(notice.startswith("delays.observed has no effect") for notice in railcore.check(case).notices)
    assert pickle.loads(pickle.dumps(railcore.optimize)) is railcore.optimize


@pytest.mark.parametrize("name", ["late.csv", "observed_delays.csv"])
def test_case_toml_names_a_file_of_its_own_folder(records, fitted, tmp_path, name):
    folder = railcore.save(railcore.load("riverton"), tmp_path / "case")
    shutil.copy(records, folder / name)
    settings = folder / "case.toml"
    settings.write_text(settings.read_text().replace("[delays]", f'[delays]\nobserved = "{name}"'))
    assert delays_of(railcore.load(folder)) == delays_of(fitted)


def test_a_saved_result_reopens_without_the_file(records, fitted, tmp_path):
    file = shutil.copy(records, tmp_path / "late.csv")
    run = cli("simulate", "riverton", "--set", f"delays.observed={file}", "--out", tmp_path / "out")
    assert run.exit_code == 0 and "At the observed calls" in run.stdout
    file.unlink()
    saved = railcore.load_result(tmp_path / "out")
    assert "observed" not in tomllib.loads((tmp_path / "out/case.toml").read_text())["delays"]
    assert saved.observed_delays == fitted.observed_delays and delays_of(saved.case) == delays_of(fitted)
    assert is_inferred(saved.case, "delays.run_percent")
    assert railcore.simulate(saved.case).delay_quantiles == saved.delay_quantiles
    assert {"observed", "observed_along"} <= set(railcore.plot.figures(saved))


@pytest.mark.slow
def test_a_batch_reads_the_file_beside_it(records, fitted, tmp_path):
    shutil.copy(records, tmp_path / "late.csv")
    sweep = tmp_path / "sweep.toml"
    sweep.write_text('command = "simulate"\ncase = "riverton"\n[sweep]\n"delays.observed" = ["late.csv", "none"]')
    rows = railcore.run_batch(sweep, workers=1).results.to_pylist()
    assert [row["delays.origin_s"] for row in rows] == [fitted.parameters.delays.origin_s, None]
    assert rows[0]["expected_minutes"] == railcore.simulate(fitted).summary["expected_minutes"]
    in_memory = {
        "command": "simulate",
        "case": railcore.load("riverton"),
        "settings": {"delays.observed": str(records)},
    }
    assert railcore.run_batch(in_memory, workers=1).statistics["best"].to_pylist() == [rows[0]["expected_minutes"]]


def test_caltrain(real_data):
    folder = real_data / "caltrain-delays-2025"
    settings = {"delays.observed": folder / "processed_arrivals.csv"}
    result = railcore.simulate(railcore.load(folder / "gtfs.zip", date="2025-02-05", settings=settings))
    reasons = {row["values"]: row["counts"] for row in result.observed_delays["left_out"].value_counts().to_pylist()}
    assert reasons == {None: 1878, "a day out": 11, "unknown train": 1436, "too early": 103}
    seen, simulated = result.summary["observed"], result.summary["simulated"]
    assert (seen["median_delay_s"], seen["p90_delay_s"]) == pytest.approx((153.5, 387))
    assert simulated == pytest.approx(seen, rel=0.15)
