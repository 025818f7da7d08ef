"""Other people's feeds and counts, against the figures in their source notes."""

from collections import Counter

import gtfs_guru
import numpy as np
import pyarrow.compute as pc
import pytest

import railcore
from benchmarks import bench_inference
from tests.io.samples import calls, rows, said, without_blocks, write

FEEDS = {  # date, trains, stations
    "bart-2016": ("2016-03-31", 1101, 45),
    "buenos-aires-subte-2014": ("2014-09-10", 2998, 104),
    "caltrain-2019": ("2019-02-06", 92, 29),
    "caltrain-2023": ("2023-10-18", 104, 29),
    "lirr-2025": ("2025-09-17", 956, 126),
    "nyc-subway-2018": ("2018-09-12", 6831, 405),
    "od-bart-2018-xlsx": ("2018-07-18", 1113, 48),
    "romania-rail-2026": ("2026-06-17", 1765, 1643),
    "sncf-ter-2019": ("2019-09-18", 7505, 2388),
    "vta-2014": ("2014-10-15", 409, 124),
}
NIGHT_TRAINS = {"romania-rail-2026": 43}  # that left the day before


def total(case):
    return pc.sum(case.demand["passengers"]).as_py()


def load(real_data, name, **given):
    return railcore.load(real_data / name / "gtfs.zip", date=FEEDS[name][0], **given)


def stations_only(folder, names):
    stations = "station\n" + "\n".join(names)
    return write(folder, {"stations.csv": stations, "sections.csv": "from,to,length_km\n"})


@pytest.mark.parametrize("name", FEEDS)
def test_a_feed_imports_passes_the_check_and_exports_to_the_same(real_data, tmp_path, name):
    case = load(real_data, name)
    night_trains = sum("@20" in train and train[-3] == "-" for train in case.trains["train"].to_pylist())
    assert night_trains == NIGHT_TRAINS.get(name, 0)
    assert (len(case.trains) - night_trains, len(case.stations)) == FEEDS[name][1:]
    assert railcore.check(case).summary["conflicts"] == 0
    path = railcore.save(case, tmp_path) / "gtfs.zip"
    assert Counter(error.code for error in gtfs_guru.validate(str(path), date=FEEDS[name][0]).errors()) == {}
    again = railcore.load(path)
    assert set(rows(case.links) if case.links else []) <= set(rows(again.links) if again.links else [])
    case, again = without_blocks(case), without_blocks(again)
    assert again.parameters == case.parameters
    for table in ("stations", "sections", "run_times", "trains", "timetable", "walks", "calls", "trips", "separations"):
        assert getattr(again, table) == getattr(case, table), table


@pytest.mark.slow
@pytest.mark.parametrize("name", FEEDS)
def test_a_feed_with_made_up_demand_gets_a_valid_plan(real_data, name):
    case, random = load(real_data, name), np.random.default_rng(1)
    stops = case.timetable.filter(case.timetable["stops"])
    row = random.choice(np.flatnonzero(pc.equal(stops["train"][:-1], stops["train"][1:])), 30)
    start_s = stops["departure_s"].take(row).to_numpy()
    demand = {"origin": stops["station"].take(row), "destination": stops["station"].take(row + 1)}
    demand |= {"start_s": start_s, "end_s": start_s + 1800, "passengers": np.full(len(row), 20)}
    result = railcore.optimize(case.replace(demand=demand), time_limit_s=0.5, threads=1)
    assert railcore.check(result.case).summary["conflicts"] == 0
    assert result.summary["objective"] <= result.summary["before"]["objective"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "change_stops"), [("bart-2016", False), ("caltrain-2019", True)])
def test_a_plan_exports_to_a_feed_with_its_calls_and_its_minutes(real_data, tmp_path, name, change_stops):
    settings = {"optimize.change_stops": change_stops, "passengers.crowding_weight": 0}
    given = {"demand": real_data / name / "demand.csv", "settings": settings}
    result = railcore.optimize(load(real_data, name, **given), time_limit_s=2, threads=1)
    path = railcore.save(result, tmp_path, report=False) / "gtfs.zip"
    again = railcore.load(path, **given)
    assert gtfs_guru.validate(str(path), date=FEEDS[name][0]).errors() == []
    assert calls(again) == calls(result.case) != calls(load(real_data, name))
    assert railcore.assign(again).summary["passenger_minutes"] == pytest.approx(result.summary["passenger_minutes"])


@pytest.mark.parametrize(("name", "least_share"), [("bart-2016", 0.95), ("caltrain-2019", 0.7)])
def test_a_double_track_railway_in_whole_minutes_is_recognised(real_data, name, least_share):
    case = load(real_data, name)
    assert np.mean(case.sections["tracks"].to_numpy() == 2) >= least_share and case.rules.step_s == 60


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least_share"), [("bart-2016", 0.93), ("caltrain-2019", 0.4)])
def test_the_departures_of_a_plan_still_recur_an_hour_apart(real_data, name, least_share):
    case = load(real_data, name, demand=real_data / name / "demand.csv", settings={"optimize.effort": 0.1})
    plan = railcore.optimize(case, seed=1, threads=1).case
    assert calls(plan) != calls(case)
    runs = bench_inference.runs_of(plan.timetable.filter(plan.timetable["stops"]))
    departures = {(run.start, run.end, run.leaves_s) for run in runs}
    recurs = [any((*ends, time_s + hour_s) in departures for hour_s in (-3600, 3600)) for *ends, time_s in departures]
    assert np.mean(recurs) >= least_share and all(time_s % 60 == 0 for *_, time_s in departures)


def test_no_caltrain_passes_much_faster_than_the_line_allows(real_data):
    case = load(real_data, "caltrain-2019")
    km = {frozenset(ends): length for *ends, length in rows(case.sections, "from", "to", "length_km")}
    runs = bench_inference.runs_of(case.timetable)
    assert max(3600 * km[frozenset((run.start, run.end))] / (run.arrives_s - run.leaves_s) for run in runs) < 130


def test_romania_has_few_breaches_with_or_without_its_register(real_data):
    for infrastructure in (None, real_data / "romania-rail-2026" / "infrastructure"):
        result = railcore.check(load(real_data, "romania-rail-2026", infrastructure=infrastructure))
        of_night_trains = sum("@" in f"{one}{other}" for one, other in rows(result.conflicts, "train", "other_train"))
        assert result.summary["conflicts"] == 0 and result.summary["inherited_conflicts"] - of_night_trains < 600
        assert of_night_trains < 60


def test_hardly_any_single_track_of_romania_is_taken_for_double(real_data):
    found = {row.work: row.value for row in bench_inference.sections(real_data / "romania-rail-2026")}
    assert found["Single track inferred as double"] <= 2 and found["Single track inferred as single"] >= 1139
    assert found["Double track inferred as double"] >= 166


@pytest.mark.slow
@pytest.mark.parametrize("source", ["feed alone", "register", "no inference"])
def test_no_opposing_trains_of_a_plan_share_romanias_single_track(real_data, source):
    """Without inference some do, which shows that the count can find them."""
    folder = real_data / "romania-rail-2026"
    given = {"register": {"infrastructure": folder / "infrastructure"}, "no inference": {"cautious": False}}
    changed, between_calls, with_passes = bench_inference.plan(folder, source, 0.02, **given.get(source, {}))
    assert changed.value > 0
    assert (between_calls.value > 0, with_passes.value > 0) == (source == "no inference",) * 2


def test_the_fare_gate_workbook_gives_the_prepared_table(real_data):
    raw, prepared = (
        load(real_data, "bart-2016", demand=real_data / "bart-2016" / f) for f in ("mar31_16.xls", "demand.csv")
    )
    order = [(name, "ascending") for name in raw.demand.column_names]
    assert raw.demand.sort_by(order) == prepared.demand.sort_by(order)
    assert total(raw) == 415_914 and said(raw, "left out 1,950 passengers")


def test_exit_counts_of_bart_move_back_by_the_time_of_their_journeys(real_data):
    file = real_data / "bart-2016" / "demand.csv"
    counted = load(real_data, "bart-2016", demand=file)
    moved = load(real_data, "bart-2016", demand=file, settings={"import.demand_time": "exit"})
    back_s = counted.demand["start_s"].to_numpy() - moved.demand["start_s"].to_numpy()
    summary = railcore.assign(moved, threads=1).summary
    travelling = summary["in_vehicle_minutes"] + summary["transfer_minutes"]
    assert back_s @ moved.demand["passengers"].to_numpy() / 60 == pytest.approx(travelling, rel=0.02)


def test_the_monthly_matrix_has_exits_for_rows(real_data):
    folder = real_data / "od-bart-2018-xlsx"
    settings = {"import.station_map": folder / "station-codes.csv"}
    case = load(real_data, folder.name, demand=folder / "Ridership_201807.xlsx", settings=settings)
    assert total(case) == pytest.approx(412_410.95 - 1_655.57, abs=0.01)
    from_richmond = case.demand.filter(pc.equal(case.demand["origin"], "RICH"))
    assert pc.sum(from_richmond["passengers"]).as_py() == pytest.approx(4_241.71 - 15.24, abs=0.01)


def test_one_day_of_a_year_of_hourly_counts(real_data, tmp_path):
    file = real_data / "od-shuttle-tebrau-csv" / "shuttle_tebrau_2025.csv"
    case = railcore.load(stations_only(tmp_path, ["JB Sentral", "Woodlands CIQ"]), demand=file, date="2025-10-15")
    assert (len(case.demand), total(case)) == (28, 8_586)


def test_a_zone_matrix(real_data, tmp_path):
    folder = stations_only(tmp_path, map(str, range(1, 388)))
    case = railcore.load(folder, demand=real_data / "od-chicago-omx" / "demand.omx")
    assert total(case) == pytest.approx(1_260_907.44 - 123_414, abs=0.01) and said(case, "left out 123,414 passengers")
