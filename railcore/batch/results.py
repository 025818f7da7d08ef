"""What a batch returns: a row for each run, and the best, median and spread of each setting."""

import json
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from railcore.batch.expand import SweepRun
from railcore.batch.job import JobOutcome
from railcore.batch.store import BatchStore, read_manifest, write_manifest, write_table
from railcore.batch.sweep import Sweep
from railcore.model.errors import InputError
from railcore.model.result import FrozenDict
from railcore.model.version import __version__

TABLES = ("results", "statistics")
# What the statistics are of, where that is not the objective
FIGURES = {
    "assign": "passenger_minutes",
    "simulate": "expected_minutes",
    "compare": "saved_minutes",
    "check": "conflicts",
    "demand": "passengers",
    "export": "conflicts",
}
MAXIMISED = ("insert", "compare")
FIRST_COLUMNS = {"seed": pa.int64(), "status": pa.string(), "message": pa.string()}  # after a run's labels
LAST_COLUMNS = {"run": pa.string(), "folder": pa.string(), "notices": pa.string()}  # after its figures
STATISTICS_COLUMNS = {
    "runs": pa.int64(),
    "failed": pa.int64(),
    "best": pa.float64(),
    "median": pa.float64(),
    "spread": pa.float64(),
    "best_seed": pa.int64(),
}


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
        tables = {name: pyarrow.parquet.ParquetFile(folder / f"{name}.parquet").read() for name in TABLES}
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"The batch in {folder} is damaged; running it again mends it. {error}") from None
    return BatchResult(**tables, summary=manifest["summary"], folder=folder)


def publish(
    sweep: Sweep, runs: Sequence[SweepRun], store: BatchStore, computed: set[str], seconds: float
) -> BatchResult:
    """The runs that have ended, in the sweep's order, written to the store's folder if it has one."""
    ended = [(run, outcome) for run in runs if (outcome := _outcome(run, store)) is not None]
    figure = FIGURES.get(sweep.command, "objective")
    if sweep.command == "simulate" and all(outcome.summary.get(figure) is None for _, outcome in ended):
        figure = "mean_delay_s"  # no case has demand
    if sweep.command == "compare":
        ended = [(run, replace(outcome, summary=_of_second_case(outcome.summary))) for run, outcome in ended]
        if all(outcome.summary.get(figure) is None for _, outcome in ended):
            figure = "train_km"  # no case has demand
    maximised = sweep.command in MAXIMISED and figure != "train_km"
    settings: dict[str, list[tuple[SweepRun, JobOutcome]]] = {}
    for run, outcome in ended:
        settings.setdefault(repr(run.labels), []).append((run, outcome))
    by_setting = [_statistics(seeds, figure, maximised) for seeds in settings.values()]
    records = [_record(run, outcome, store) for run, outcome in ended]
    new = sum(record["run"] in computed for record in records)
    summary = {
        "command": "batch",
        "version": __version__,
        "batch_command": sweep.command,
        "figure": figure,
        "maximised": maximised,
        "seconds": seconds,
        "runs": len(runs),
        "computed": new,
        "reused": sum(record["run"] is not None for record in records) - new,
        "missing": len(runs) - len(ended),
        "errors": sum(outcome.status == "error" for _, outcome in ended),
        "infeasible": sum(outcome.status == "infeasible" for _, outcome in ended),
    }
    if any(record.get("modelled_demand") for record in records):
        summary["modelled_demand"] = True
    labels = dict.fromkeys(sweep.inputs, pa.string())
    labels |= {key: _column(axis).type for key, axis in sweep.settings.items()}
    batch = BatchResult(
        results=_table(records, labels | FIRST_COLUMNS, LAST_COLUMNS),
        statistics=_table(by_setting, labels | STATISTICS_COLUMNS, {}),
        summary=summary,
        folder=store.folder,
    )
    if store.folder is not None:
        for name in TABLES:
            write_table(getattr(batch, name), store.folder / f"{name}.parquet")
        write_manifest(store.folder, summary=summary)
    return batch


def _outcome(run: SweepRun, store: BatchStore) -> JobOutcome | None:
    return JobOutcome("error", run.fault) if run.job is None else store.outcomes.get(run.job.key)


def _of_second_case(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A comparison's summary with the second case's figures as its own, and the first's under `base`."""
    if "cases" not in summary:  # the run failed
        return dict(summary)
    base, other = ({key: value for key, value in case.items() if key != "name"} for case in summary["cases"])
    own = list(base)[: list(base).index("change_minutes")]  # the rest are against the base
    shared = {key: value for key, value in summary.items() if key != "cases"}
    return shared | other | {"base": {key: base[key] for key in own}}


def _record(run: SweepRun, outcome: JobOutcome, store: BatchStore) -> dict[str, Any]:
    """The run's row of `results`."""
    key = None if run.job is None else run.job.key
    return {
        **dict(_flat(outcome.summary)),
        **run.labels,
        "seed": run.seed,
        "status": outcome.status,
        "message": outcome.message,
        "run": key,
        "folder": None if key is None else store.kept(key),
        "notices": "\n".join(outcome.notices) or None,
    }


def _flat(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in figures.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif key not in ("before", "cross_checks"):  # null, where there was no starting plan
            yield prefix + key, value


def _statistics(runs: Sequence[tuple[SweepRun, JobOutcome]], figure: str, maximised: bool) -> dict[str, Any]:
    """The row of `statistics` for the runs of one setting, which differ only in their seeds."""
    by_seed = {run.seed: outcome.summary[figure] for run, outcome in runs if outcome.summary.get(figure) is not None}
    first_run, _ = runs[0]
    record = first_run.labels | {"runs": len(runs), "failed": len(runs) - len(by_seed)}
    if not by_seed:
        return record
    best_of = max if maximised else min
    best_seed = best_of(by_seed, key=lambda seed: by_seed[seed])
    return record | {
        "best": by_seed[best_seed],
        "median": statistics.median(by_seed.values()),
        "spread": max(by_seed.values()) - min(by_seed.values()),
        "best_seed": best_seed,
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
