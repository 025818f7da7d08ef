"""Tables from other libraries go in, and results go out, through Arrow."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import railcore

LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "pandas on Arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas with categories": lambda table: table.to_pandas(strings_to_categorical=True),
    "Polars": pl.from_arrow,
    "DuckDB": lambda table: duckdb.connect().from_arrow(table),
    "a stream": lambda table: pa.RecordBatchReader.from_batches(table.schema, table.to_batches(100)),
}


@pytest.fixture(scope="module")
def case():
    return railcore.load("riverton")


def figures(result):
    return {key: value for key, value in result.summary.items() if key != "seconds"}


@pytest.mark.parametrize("library", LIBRARIES)
def test_any_librarys_tables_make_the_same_case(case, library):
    tables = {name: LIBRARIES[library](table) for name, table in case.tables.items()}
    rebuilt = railcore.Case(settings=case.parameters.given(), **tables)
    assert rebuilt.tables == case.tables
    assert figures(railcore.assign(rebuilt, threads=1)) == figures(railcore.assign(case, threads=1))


@pytest.mark.parametrize("frame", [pa.table, pl.DataFrame, lambda columns: pd.DataFrame(columns, copy=False)])
def test_columns_of_the_right_type_are_not_copied(case, frame):
    numbers = {"start_s": np.int32([0, 60]), "end_s": np.int32([60, 120]), "passengers": np.float64([5, 7])}
    ends = case.stations["station"][:2].to_pylist()
    demand = case.replace(demand=frame({"origin": ends, "destination": ends[::-1], **numbers})).demand
    for name, column in numbers.items():
        assert np.shares_memory(demand[name].chunk(0).to_numpy(), column), name


def test_a_result_goes_back_to_each_library(case):
    loads = railcore.assign(case, threads=1).loads
    column = next(field.name for field in loads.schema if pa.types.is_floating(field.type))
    total = pytest.approx(np.nansum(loads[column].to_numpy()))
    assert loads.to_pandas()[column].sum() == total
    assert pl.DataFrame(loads)[column].sum() == total
    assert duckdb.connect().from_arrow(loads).aggregate(f"sum({column})").fetchall()[0][0] == total


def test_cases_results_and_errors_can_be_pickled(case):
    result = railcore.assign(case, threads=1)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.summary, copy.tables, copy.case.tables) == (result.summary, result.tables, result.case.tables)
    assert copy.case.parameters == result.case.parameters
    with pytest.raises(railcore.InputError) as raised:
        case.replace(demand={"origin": ["nowhere"], "destination": ["nowhere"], "passengers": [1]})
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
