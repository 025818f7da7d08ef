"""A case, or a saved result, from its files."""

import json
from collections.abc import Mapping, Sequence
from datetime import date as Date
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa

from railcore.io.bundled import bundled_cases
from railcore.io.counts.estimate import with_counts, with_modelled_demand
from railcore.io.counts.read import holds_counts
from railcore.io.demand.read import read_demand
from railcore.io.details import read_detail
from railcore.io.folder import DEMANDS, locating_faults, note_misnamed, read_settings, read_tables, table_files
from railcore.io.gtfs.feed import is_feed_folder
from railcore.io.gtfs.importing import import_feed
from railcore.io.infrastructure.overlay import with_infrastructure
from railcore.io.manifest import read_manifest
from railcore.io.observed.fit import with_observed_delays
from railcore.io.scenario.apply import settings_of, with_edits, with_stations_announced
from railcore.io.scenario.read import Scenario, read_scenarios
from railcore.io.tables.packed import nearest_file
from railcore.io.tables.read import SUFFIXES, is_path
from railcore.io.tables.sheet import Reading
from railcore.model.case import Case
from railcore.model.errors import InputError, listing, suggestion
from railcore.model.parameters import Parameters, flattened
from railcore.model.parameters.importing import ABOUT_FEEDS
from railcore.model.result import Result
from railcore.operations.fixed import has_fixed_trains, holding_fixed_trains

Source = str | PathLike[str]


def load(
    source: Source,
    *,
    demand: Any = None,
    date: str | Date | None = None,
    extra_demand: Any = None,
    timetable: Any = None,
    infrastructure: Any = None,
    scenario: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> Case:
    """Read a case folder, a GTFS zip or folder, or a bundled case.

    `demand`, `extra_demand` and `timetable` are files, or tables in memory, that replace the case's own.
    `demand` may be boardings and alightings, to which a matrix is then fitted. `date` is the service date.
    `infrastructure` is a folder, or a dict, with the tables `stations` and `sections`, which replace what
    the case has where they reach. `scenario` is one or a list, as for `apply_scenario`. `settings` are as for `--set`,
    and prevail over a scenario's. The case's `notices` say what was assumed, edited or left out.
    """
    if not isinstance(settings or {}, Mapping):
        raise InputError(f"settings is {settings!r}; give a dict, such as {{'rules.transfer_s': 240}}.")
    settings = flattened(settings or {})
    if date is not None:
        settings = settings | {"import.service_date": date}
    given = {"demand": demand, "extra_demand": extra_demand, "timetable": timetable}
    given = {name: table for name, table in given.items() if table is not None}
    scenarios = read_scenarios(scenario)
    case = with_observed_delays(_loaded(source, given, infrastructure, settings_of(scenarios) | settings, scenarios))
    case = with_edits(case, scenarios)
    # A late train sets the time of day, but not against the caller's word.
    return case.replace(settings={"repair.now": settings["repair.now"]}) if "repair.now" in settings else case


def _loaded(
    source: Source,
    given: dict[str, Any],
    infrastructure: Any,
    settings: Mapping[str, Any],
    scenarios: Sequence[Scenario],
) -> Case:
    """`given` are the tables that replace the case's own."""
    timetable = given.get("timetable")
    try:
        path = find_source(source)
        files = table_files(path) if path.is_dir() else {}
        is_case_folder = path.is_dir() and ("stations" in files or not is_feed_folder(path))
        if is_case_folder:
            sources = files | given
            case = _case_in(path, {name: file for name, file in sources.items() if name not in DEMANDS}, settings)
            if timetable is not None and has_fixed_trains(case):
                own = files.get("replaced_timetable") or files.get("timetable") or files.get("published")
                case = _with_replaced_timetable(case, own)
            if infrastructure is not None:
                case = with_infrastructure(case, infrastructure)
        else:
            sources = {name: file for name, file in files.items() if name in DEMANDS} | given
            case = import_feed(path, settings, infrastructure)
            if timetable is not None:
                case = _with_table(case, "timetable", timetable, path)
    except OSError as error:
        raise InputError(f"{error.filename or source} cannot be read: {error.strerror or error}.") from None
    if case.parameters.demand.trips is not None and ("demand.trips" in settings or "demand" not in sources):
        if "demand" in given:
            raise InputError("Give --demand or --trips, not both: --trips models a demand where there is none.")
        return _with_gravity_demand(case, sources, path)
    options = case.parameters.import_
    try:
        read = _with_demands(with_stations_announced(case, scenarios), sources, path)
    except InputError:
        if "demand" not in sources or not holds_counts(sources["demand"], options):
            raise
    else:  # counts under `entry` and `exit` are journeys between unknown stations, which may all have been dropped
        if "demand" not in sources or len(read.demand) or not holds_counts(sources["demand"], options):
            return read
    return _with_fitted_demand(case, sources, files.get("demand"), path)


def _with_gravity_demand(case: Case, sources: Mapping[str, Any], path: Path) -> Case:
    case = _with_demands(case, {**sources, "demand": None}, path)
    unused = [f"{sources['demand']} was not used, since a number of trips was given."] if "demand" in sources else []
    return with_modelled_demand(case.replace(passenger_counts=None, notices=unused))


def _with_fitted_demand(case: Case, sources: Mapping[str, Any], own: Path | None, path: Path) -> Case:
    """The demand that was given is boardings and alightings. A matrix of the case's `own` is the prior."""
    prior = None if own is None or holds_counts(own, case.parameters.import_) else own
    case = _with_demands(case, {**sources, "demand": prior}, path)
    return with_modelled_demand(with_counts(case, sources["demand"]))


def _with_demands(case: Case, sources: Mapping[str, Any], path: Path) -> Case:
    reading = Reading(case.parameters.import_)
    sheets = {
        name: read_demand(sources[name], name, case, reading) for name in DEMANDS if sources.get(name) is not None
    }
    with locating_faults(sheets, path):
        tables = {name: sheet.table for name, sheet in sheets.items()}
        return case.replace(settings=reading.settings, notices=reading.notices, **tables)


def find_source(source: Source) -> Path:
    if not is_path(source) or not str(source):
        raise InputError(f"load takes the path of a case folder or a feed, or a bundled case's name, not {source!r}.")
    path = Path(source).expanduser()
    bundled = bundled_cases()
    if str(source) in bundled and not (path.is_file() or any(path.glob("*"))):
        return bundled[str(source)]
    if not path.exists():
        hint = nearest_file(path) or suggestion(str(source), bundled)
        hint = hint or f" The bundled cases are {listing(list(bundled))}."
        raise InputError(f"{source} is no file, folder or bundled case.{hint}")
    if path.is_file() and path.name == "case.toml":
        return path.parent
    if path.is_file() and path.name.lower().endswith(SUFFIXES):
        raise InputError(f"{source} is one table. Give a case folder or a GTFS feed, and demand with --demand.")
    return path


def _case_in(folder: Path, sources: Mapping[str, Any], settings: Mapping[str, Any]) -> Case:
    notices: list[str] = []
    name, written = read_settings(folder, Reading(notices=notices))
    _refuse_missing_tables(folder, sources)
    saved_options = Parameters().updated(written).import_
    parameters = Parameters().updated({**written, **settings})
    options = parameters.import_
    if parameters.delays.observed is not None:  # which replaces the folder's table, and may be that very file
        sources = {name: source for name, source in sources.items() if name != "observed_delays"}
    feed_only = [f"import.{key}" for key in ABOUT_FEEDS if getattr(options, key) != getattr(saved_options, key)]
    if feed_only:
        raise InputError(f"{listing(feed_only)} can only be set when a feed is read, and {folder} is a case folder.")
    reading = Reading(options, notices)
    note_misnamed(folder, reading)
    sheets = read_tables(sources, reading, {})
    # These act on the case once it is read, since it matters what it was saved with.
    acting_later = ("import.capacity", "import.service_date", "delays.")
    later = {key: value for key, value in settings.items() if key.startswith(acting_later)}
    first = {key: value for key, value in settings.items() if key not in later}
    with locating_faults(sheets, folder):
        tables = {table: sheet.table for table, sheet in sheets.items()}
        case = Case(name=name, settings=written | first, notices=reading.notices, **tables)
        return case.replace(settings=later)


def _refuse_missing_tables(folder: Path, sources: Mapping[str, Any]) -> None:
    missing = [f"{table}.csv" for table in ("stations", "sections") if table not in sources]
    if not missing:
        return
    message = f"{folder} has no {' or '.join(missing)}, which a case folder needs."
    if len(missing) == 2:
        message += " Nor is it a GTFS feed, which has stop_times.txt."
        if zips := sorted(folder.glob("*.zip")):
            message += f" Did you mean {zips[0]}?"
    raise InputError(message)


def _with_replaced_timetable(case: Case, file: Path | None) -> Case:
    """The folder's own timetable may be out of date with its other tables, which is a reason to give another."""
    if file is None:
        return case
    try:
        both = _with_table(case, "replaced_timetable", file, file.parent)
    except InputError as error:
        cause = str(error).splitlines()[0]
        return case.replace(notices=[f"No train is held to the case's own timetable, which cannot be read. {cause}"])
    return holding_fixed_trains(both, both.replaced_timetable)


def _with_table(case: Case, name: str, source: Any, home: Path) -> Case:
    reading = Reading(case.parameters.import_)
    sheets = read_tables({name: source}, reading, case.tables)
    with locating_faults(sheets, home):
        return case.replace(notices=reading.notices, **{name: sheets[name].table})


def load_result(folder: Source) -> Result:
    """The result that `save` or `--out` wrote to a folder, with its summary and detail tables."""
    folder = Path(folder).expanduser()
    manifest = read_manifest(folder)
    if manifest is None or "tables" not in manifest:
        raise InputError(f"{folder} holds no saved result. To read a case or a feed, use railcore.load().")
    case = _case_in(folder, table_files(folder), {})
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        tables = {name: read_detail(entry, folder) for name, entry in manifest["tables"].items()}
        tables |= {name: case.tables[name] for name in manifest.get("case_tables", ())}
        return Result(case, summary, tables, tuple(manifest["notices"]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"The result in {folder} has been changed since it was saved: {error}") from None
