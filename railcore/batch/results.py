"""What a batch returns: a row for each run, and the best, median and spread of each setting."""

import json
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from railcore.batch.expand import Row
from railcore.batch.job import Outcome
from railcore.batch.store import Store, read_manifest, write_manifest, write_table
from railcore.batch.sweep import Sweep
from railcore.model.errors import InputError
from railcore.model.result import FrozenDict
from railcore.model.version import __version__

TABLES = ("results", "statistics")
FIGURES = {"assign": "passenger_minutes", "check": "conflicts"}  # every other command has an objective
MAXIMISED = ("insert",)
TEXT = dict.fromkeys(("status", "message", "run", "folder", "notices"), pa.string())
STATISTICS = {"runs": pa.int64(), "failed": pa.int64()} | dict.fromkeys(("best", "median", "spread"), pa.float64())


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """`results` has a row for each run, and `statistics` one for each case and setting, over its seeds."""

    results: pa.Table
    statistics: pa.Table
    summary: Mapping[str, Any]
    folder: Path | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", FrozenDict(self.summary))

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """So that pandas, Polars and DuckDB take a batch as its `results`."""
        return self.results.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        counts = ", ".join(f"{key}={self.summary[key]}" for key in ("runs", "errors", "missing"))
        return f"<BatchResult of {self.summary['batch_command']}: {counts}>"


def load_batch(folder: str | PathLike[str]) -> BatchResult:
    """The result that `run_batch` or `railcore batch` wrote to a folder."""
    folder = Path(folder).expanduser()
    manifest = read_manifest(folder)
    if manifest is None or "summary" not in manifest:
        raise InputError(f"{folder} holds no results of a batch.")
    try:
        results, by_setting = (pyarrow.parquet.ParquetFile(folder / f"{name}.parquet").read() for name in TABLES)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"The batch in {folder} is damaged; running it again mends it. {error}") from None
    return BatchResult(results, by_setting, manifest["summary"], folder)


def publish(sweep: Sweep, rows: Sequence[Row], store: Store, computed: set[str], seconds: float) -> BatchResult:
    """The rows that have ended, in the sweep's order, written to the store's folder if it has one."""
    ended = [(row, outcome) for row in rows if (outcome := _outcome(row, store)) is not None]
    figure = FIGURES.get(sweep.command, "objective")
    settings: dict[str, list[tuple[Row, Outcome]]] = {}
    for row, outcome in ended:
        settings.setdefault(repr(row.labels), []).append((row, outcome))
    by_setting = [_statistics(runs, figure, sweep.command in MAXIMISED) for runs in settings.values()]
    records = [_record(row, outcome, store) for row, outcome in ended]
    new = sum(record["run"] in computed for record in records)
    summary = {
        "command": "batch",
        "version": __version__,
        "batch_command": sweep.command,
        "figure": figure,
        "maximised": sweep.command in MAXIMISED,
        "seconds": seconds,
        "runs": len(rows),
        "computed": new,
        "reused": sum(record["run"] is not None for record in records) - new,
        "missing": len(rows) - len(ended),
        "errors": sum(outcome.status == "error" for _, outcome in ended),
        "infeasible": sum(outcome.status == "infeasible" for _, outcome in ended),
    }
    types = dict.fromkeys(sweep.inputs, pa.string()) | {key: _column(axis).type for key, axis in sweep.settings.items()}
    first = types | {"seed": pa.int64(), "status": pa.string(), "message": pa.string()}
    last = {name: kind for name, kind in TEXT.items() if name not in first}
    batch = BatchResult(
        _table(records, first, last),
        _table(by_setting, types | STATISTICS | {"best_seed": pa.int64()}, {}),
        summary,
        store.folder,
    )
    if store.folder is not None:
        for name in TABLES:
            write_table(getattr(batch, name), store.folder / f"{name}.parquet")
        write_manifest(store.folder, summary=summary)
    return batch


def _outcome(row: Row, store: Store) -> Outcome | None:
    return Outcome("error", row.fault) if row.job is None else store.outcomes.get(row.job.key)


def _record(row: Row, outcome: Outcome, store: Store) -> dict[str, Any]:
    key = row.job and row.job.key
    ours = {"seed": row.seed, "status": outcome.status, "message": outcome.message, "run": key}
    ours |= {"folder": key and store.kept(key), "notices": "\n".join(outcome.notices) or None}
    return dict(_flat(outcome.summary)) | row.labels | ours


def _flat(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif key != "before":  # null, where there was no starting plan
            yield prefix + key, value


def _statistics(runs: Sequence[tuple[Row, Outcome]], figure: str, maximised: bool) -> dict[str, Any]:
    values = {row.seed: outcome.summary[figure] for row, outcome in runs if outcome.summary.get(figure) is not None}
    record = runs[0][0].labels | {"runs": len(runs), "failed": len(runs) - len(values)}
    if not values:
        return record
    seed, spread = (
        (max if maximised else min)(values, key=values.__getitem__),
        max(values.values()) - min(values.values()),
    )
    return record | {
        "best": values[seed],
        "median": statistics.median(values.values()),
        "spread": spread,
        "best_seed": seed,
    }


def _table(records: Sequence[Mapping[str, Any]], first: Mapping[str, Any], last: Mapping[str, Any]) -> pa.Table:
    """The columns of `first` and `last` have those types whatever the rows hold, and any others go between."""
    known = {**first, **last}
    others = {name: None for record in records for name in record if name not in known}
    kinds = {**first, **others, **last}
    return pa.table({name: _column([record.get(name) for record in records], kind) for name, kind in kinds.items()})


def _column(values: list[Any], kind: pa.DataType | None = None) -> pa.Array:
    """The values in their own type if they share one, with null for a parameter that is off; else as text."""
    if kind != pa.string() and not any(isinstance(value, Mapping) for value in values):
        try:
            column = pa.array([None if _is_off(value) else value for value in values], kind)
        except (pa.ArrowException, OverflowError):
            pass
        else:
            return column.cast(pa.float64()) if pa.types.is_null(column.type) else column
    text = [value if isinstance(value, str | None) else json.dumps(value, default=str).strip('"') for value in values]
    return pa.array(text, pa.string())


def _is_off(value: Any) -> bool:
    return isinstance(value, str) and value.lower() in ("none", "null")
