"""A result or a case to its folder."""

import json
import textwrap
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import tomli_w

from railcore.io.destination import replacing, replacing_file
from railcore.io.details import write_detail
from railcore.io.gtfs.export import can_export, write_day_feed
from railcore.io.manifest import FORMAT, write_manifest
from railcore.io.observed.fit import with_observed_delays
from railcore.io.tables.write import for_people, write_csv, write_parquet
from railcore.model.case import Case
from railcore.model.errors import InputError
from railcore.model.parameters.importing import ABOUT_FILES
from railcore.model.provenance import ONE_DAY_FEED, is_from_feed
from railcore.model.result import Result
from railcore.model.tables import TABLES


def save(
    result: Result | Case,
    folder: str | PathLike[str],
    *,
    report: bool = True,
    format: Literal["csv", "parquet"] = "csv",
) -> Path:
    """Write a case folder, and with a result its summary, detail tables and report.

    A case that came from a feed, or whose stations have coordinates, gets `gtfs.zip` too. The folder appears whole or
    not at all. It must be new, empty, or one that railcore wrote, which it replaces.
    """
    if not isinstance(result, Result | Case):
        raise InputError(f"save takes a Result or a Case, not {type(result).__name__}.")
    if format not in ("csv", "parquet"):
        raise InputError(f"format is {format!r}; use 'csv' or 'parquet'.")
    case = with_observed_delays(result if isinstance(result, Case) else result.case)
    parquet = format == "parquet"
    with replacing(folder) as draft:
        _write_tables(case, draft, parquet)
        _write_settings(case, draft)
        if can_export(case):
            write_day_feed(case, draft / "gtfs.zip")
        details = _write_result(result, draft, parquet, report) if isinstance(result, Result) else {}
        write_manifest(draft, **details)
    return Path(folder)


def save_report(result: Result, file: Path) -> None:
    """The report alone, as a file that appears whole or not at all."""
    with replacing_file(file) as draft:
        _write_report(result, draft)


def save_table(case: Case, name: str, file: Path) -> None:
    """One table of a case, as a CSV or Parquet file that appears whole or not at all."""
    with replacing_file(file) as draft:
        _write_table(case, name, draft, parquet=file.suffix.lower() == ".parquet")


def _write_tables(case: Case, folder: Path, parquet: bool) -> None:
    for name in case.tables:
        _write_table(case, name, folder / f"{name}.{'parquet' if parquet else 'csv'}", parquet)


def _write_table(case: Case, name: str, path: Path, parquet: bool) -> None:
    table = case.tables[name]
    with path.open("wb") as file:
        if parquet:
            write_parquet(table, file)
        else:
            clocks = [column.field for column in TABLES[name].columns if column.kind == "clock"]
            write_csv(for_people(table, clocks), file)


def _write_settings(case: Case, folder: Path) -> None:
    """`case.toml`, with the case's notices as comments at its top."""
    settings = {
        group: {key: "none" if value is None else value for key, value in given.items()}
        for group, given in case.parameters.given().items()
    }
    for key in ABOUT_FILES:
        settings.get("import", {}).pop(key, None)
    settings.get("delays", {}).pop("observed", None)  # its rows are a table by now
    notices = (*case.notices, ONE_DAY_FEED) if is_from_feed(case) else case.notices
    printable = ("".join(letter if letter.isprintable() else " " for letter in notice) for notice in notices)
    comments = [textwrap.fill(notice, 120, initial_indent="# ", subsequent_indent="#   ") for notice in printable]
    groups = {group: given for group, given in settings.items() if given}
    toml = tomli_w.dumps({"format": FORMAT, "name": case.name} | groups)
    (folder / "case.toml").write_text("\n".join([*comments, "", toml]).lstrip(), "utf-8")


def _write_result(result: Result, folder: Path, parquet: bool, report: bool) -> dict[str, Any]:
    """Returns what the manifest keeps for `load_result`."""
    own = [name for name, table in result.tables.items() if table is result.case.tables.get(name)]  # written already
    details = {name: table for name, table in result.tables.items() if name not in own}
    tables = {name: write_detail(name, table, folder, parquet) for name, table in details.items()}
    (folder / "summary.json").write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")
    if report:
        _write_report(result, folder / "report.html")
    return {"notices": list(result.notices), "tables": tables} | ({"case_tables": own} if own else {})


def _write_report(result: Result, file: Path) -> None:
    from railcore.report.page import render  # Jinja2 and the charts, which a run with no report does not need

    file.write_text(render(result), "utf-8")
