"""Tables from memory are checked before any kernel sees them."""

import pickle
from contextlib import suppress
from datetime import time, timedelta

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import railcore
from railcore.model.arrays import positions, run_positions
from railcore.model.tables import TABLES
from tests.railways import demand, railway, timetable

CASE = railway(
    timetable(one="A 0, B 300-360, C 660", two="A 600, (B) 900, C 1200"),
    capacity=100,
    demand=demand(("A", "C", 0, 600, 10), ("B", "C", 0, 0, 5)),
    profile={"start_s": [0], "end_s": [600], "share": [1]},
    walks={"from": ["A"], "to": ["B"], "walk_s": [60]},
    run_times={"from": ["A"], "to": ["B"], "type": ["unit"], "run_s": [200]},
)


def with_cell(table, column, value, row=0):
    columns = CASE.tables[table].to_pydict()
    columns.setdefault(column, [None] * len(CASE.tables[table]))[row] = value
    return CASE.replace(**{table: columns})


@pytest.mark.parametrize("make", [pa.table, pd.DataFrame, pl.DataFrame, lambda data: duckdb.from_arrow(pa.table(data))])
def test_any_kind_of_table(make):
    assert CASE.replace(demand=make(CASE.demand.to_pydict())).demand == CASE.demand


@pytest.mark.parametrize("start", [[" 00:10 "], ["0:10:00"], [time(0, 10)], [timedelta(minutes=10)], [600.0]])
def test_any_kind_of_time(start):
    rows = {"origin": ["A"], "destination": ["B"], "start": start, "end_s": [900], "passengers": ["2"]}
    assert CASE.replace(demand=rows).demand["start_s"].to_pylist() == [600]


def test_ids_are_trimmed_text():
    stations = {"station": [12.0, 1e15, 2.5], "name": pd.Categorical([" One\xa0", "", None])}
    sections = {"from": [12], "to": [" 2.5"], "length_km": [1]}
    case = railcore.Case(stations=pd.DataFrame(stations), sections=sections)
    assert case.stations["station"].to_pylist() == ["12", "1000000000000000", "2.5"]
    assert case.stations["name"].to_pylist() == ["One", None, None]


def test_a_case_cannot_be_changed_and_can_be_pickled():
    with pytest.raises(AttributeError, match="immutable"):
        CASE.demand = None
    assert pickle.loads(pickle.dumps(CASE)).tables == CASE.tables


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("demand", "passengers", np.nan, "row index 0: passengers is nan"),
        ("demand", "passengers", np.inf, "must be a number"),
        ("demand", "passengers", -1, "at least 0"),
        ("demand", "passengers", 1e300, "at most"),
        ("demand", "origin", "Z", "'Z' is not in stations"),
        ("demand", "start_s", None, "both start and end"),
        ("timetable", "arrival_s", 2**40, "between 00:00:00 and 240:00:00"),
        ("timetable", "arrival_s", 0.5, "a clock time"),
        ("timetable", "departure_s", 400, "time runs backwards"),
        ("timetable", "station", "C", "row index 0: train one runs from A to C here, but from C to C"),
        ("timetable", "train", "three", "train three is not in trains"),
        ("stations", "station", "B", "row index 1: station 'B' is on an earlier row too"),
        ("sections", "to", "A", "to itself"),
        ("train_types", "speed_kmh", 0, "above 0"),
        ("profile", "share", 0, "sum to 0"),
    ],
)
def test_a_bad_value_is_named(table, column, value, words):
    with pytest.raises(railcore.InputError, match=words):
        with_cell(table, column, value)


def test_whole_numbers_of_the_right_type_are_checked_too():
    for walk_s in (-1, 10**9):
        with pytest.raises(railcore.InputError, match="walk_s"):
            CASE.replace(walks={"from": ["A"], "to": ["B"], "walk_s": np.array([walk_s], np.int32)})


def test_several_faults_come_in_one_message():
    with pytest.raises(railcore.InputError) as error:
        CASE.replace(demand=demand(("A", None, -5, 0, np.nan), ("A", None, 0, 0, 1)), profile={"start_s": [0]})
    assert len(str(error.value).splitlines()) == 5 and "(2 rows in all)" in str(error.value)


def test_a_published_timetable_that_differs_is_checked_on_its_own():
    with pytest.raises(railcore.InputError, match=r"published.*time runs backwards"):
        CASE.replace(published=timetable(one="A 300, B 0"))


def test_interleaved_rows_are_grouped_by_train():
    assert CASE.replace(timetable=CASE.timetable.take([0, 3, 1, 4, 2, 5])).timetable == CASE.timetable


def test_demand_too_large_to_spread_is_refused():
    profile = {"start_s": np.zeros(10_000, int), "end_s": np.ones(10_000, int), "share": np.ones(10_000)}
    untimed = {"origin": ["A"] * 20_000, "destination": ["B"] * 20_000, "passengers": np.ones(20_000)}
    with pytest.raises(railcore.InputError, match="200,000,000 rows; the limit"):
        CASE.replace(profile=profile, demand=untimed)


@given(st.lists(st.lists(st.sampled_from(["a", "b", "c", None]), max_size=6), max_size=3))
def test_run_positions_agree_with_positions(chunks):
    ids, among = pa.chunked_array(chunks, pa.string()), pa.array(["b", "a"])
    assert run_positions(ids, among).tolist() == positions(ids, among).tolist()
    assert run_positions(ids[1:]).tolist() == positions(ids[1:], ids[1:].unique()).tolist()


@settings(max_examples=150)
@given(
    st.sampled_from([(name, column.field) for name in CASE.tables for column in TABLES[name].columns]),
    st.sampled_from(
        [None, np.nan, np.inf, -1, 0, 1e-300, 1, 86400, 864_000, 1e9, 2**63, "", "A", "two", [1], "no rows"]
    ),
    st.sampled_from([0, -1]),
    st.sampled_from(["booking", "queue"]),
)
def test_no_value_gets_past_the_boundary_to_break_a_kernel(cell, value, row, model):
    table, column = cell
    with suppress(railcore.InputError):
        empty = value == "no rows"
        case = CASE.replace(**{table: CASE.tables[table][:0]}) if empty else with_cell(table, column, value, row)
        summary = railcore.assign(case.replace(settings={"passengers.model": model}), threads=1).summary
        assert summary["passenger_minutes"] >= 0 and summary["unserved"] >= 0
