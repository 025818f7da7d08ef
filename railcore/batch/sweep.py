"""A batch file, checked before anything runs."""

import glob
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from railcore.batch.job import FUNCTIONS
from railcore.io.bundled import bundled_cases
from railcore.io.compare.sources import is_scenario
from railcore.io.publish.days import date_range
from railcore.io.scenario.read import Scenario, read_scenario
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.packed import nearest_file, read_bytes
from railcore.io.tables.read import is_path
from railcore.io.tables.sheet import Reading
from railcore.model.case import Case
from railcore.model.errors import InputError, listing, suggestion
from railcore.model.parameters import KEYS as SETTINGS
from railcore.model.parameters import Parameters, flattened
from railcore.model.run import Run

FILES = ("demand", "extra_demand", "timetable", "infrastructure", "counts")
EXPORT_KEYS = ("into", "from", "to")
KEYS = (
    "command",
    "case",
    *FILES,
    "scenario",
    "against",
    "date",
    "trips",
    *EXPORT_KEYS,
    "seeds",
    "settings",
    "sweep",
    "threads",
    "time_limit_s",
    "deadline_s",
    "keep",
)
NO_SCENARIO = "none"
MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Sweep:
    """Every input with every setting and every seed. Each input is kept under the label that its rows get."""

    command: str
    inputs: dict[str, dict[str, Any]]  # a key of the file -> label -> a path, a Case, or a list of scenarios
    settings: dict[str, list[Any]]  # a fixed setting has one value
    seeds: list[int]
    threads: int
    time_limit_s: float | None
    deadline_s: float | None
    keep: bool
    home: Path  # relative paths start here
    dates: tuple[str, str] | None = None  # the first and the last of an export

    def __len__(self) -> int:
        return math.prod(len(axis) for axis in (*self.inputs.values(), *self.settings.values(), self.seeds))


def combinations(axes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """One value from each axis, in every way. The last axis changes fastest."""
    return (dict(zip(axes, values)) for values in product(*axes.values()))


def read_sweep(source: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> Sweep:
    """From a file, or a dict with its keys. `overrides` are keys too, and prevail where they are not None."""
    given = {key: value for key, value in overrides.items() if value is not None}
    if isinstance(source, Mapping):
        return _checked(source, given, Path())
    if not is_path(source):
        raise InputError(f"run_batch takes the path of a batch file, or a dict with its keys, not {source!r}.")
    file = Path(source).expanduser()
    if not file.is_file():
        raise InputError(f"{source} is no batch file.{nearest_file(file)}")
    try:
        written = tomllib.loads(to_utf8(read_bytes(file), str(file), Reading()).decode())
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file} is not valid TOML: {error}.") from None
    try:
        return _checked(written, given, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _checked(written: Mapping[str, Any], overrides: Mapping[str, Any], home: Path) -> Sweep:
    _refuse_unknown_keys(written)
    given = {**written, **overrides}
    command = given.get("command")
    if not isinstance(command, str) or command not in FUNCTIONS:
        hint = suggestion(str(command), FUNCTIONS) or f" The commands are {listing(list(FUNCTIONS), len(FUNCTIONS))}."
        raise InputError(f"command is {'missing' if command is None else repr(command)}.{hint}")
    if "case" not in given:
        raise InputError("case is missing. Name a case folder, a feed or a bundled case, or a list of them.")
    if "counts" in given and command != "demand":
        raise InputError(f"counts is for the command demand. For {command}, give that file as demand.")
    dates = _export_dates(command, given)
    inputs = {key: _inputs(key, given[key], home) for key in ("case", "into", *FILES) if key in given}
    inputs |= _alternatives(command, given, home)
    seeds = _axis("seeds", given.get("seeds", [0]))
    for seed in seeds:
        limits = Run(seed, given.get("threads", 1), given.get("time_limit_s"))  # refuses what no run would take
    deadline_s = given.get("deadline_s")
    _check_deadline(deadline_s, limits.time_limit_s)
    keep = given.get("keep", command == "export")  # whose new feed is in the folder
    if not isinstance(keep, bool):
        raise InputError(f"keep is {keep!r}; use true or false.")
    settings = _settings(written, overrides)
    sweep = Sweep(
        command=command,
        inputs=inputs,
        settings=settings,
        seeds=[int(seed) for seed in seeds],
        threads=limits.threads,
        time_limit_s=limits.time_limit_s,
        deadline_s=deadline_s,
        keep=keep,
        home=home,
        dates=dates,
    )
    if len(sweep) > MOST_RUNS:
        raise InputError(f"The sweep has {len(sweep):,} runs; the limit is {MOST_RUNS:,}. Split it.")
    _refuse_unusable(settings)
    return sweep


def _refuse_unknown_keys(written: Mapping[str, Any]) -> None:
    for key in written:
        if key in KEYS:
            continue
        if any(setting == key or setting.startswith(f"{key}.") for setting in SETTINGS):
            hint = " Parameters go under [settings] or [sweep]."
        else:
            hint = suggestion(str(key), KEYS) or f" The keys are {listing(KEYS, len(KEYS))}."
        raise InputError(f"There is no key {key!r}.{hint}")


def _export_dates(command: str, given: Mapping[str, Any]) -> tuple[str, str] | None:
    if command != "export":
        if idle := [key for key in EXPORT_KEYS if key in given]:
            raise InputError(f"{idle[0]} is for the command export, not for {command}.")
        return None
    if missing := [key for key in EXPORT_KEYS if key not in given]:
        raise InputError(f"{missing[0]} is missing. An export needs a feed to go into, and the dates from and to.")
    first, last = date_range(given["from"], given["to"], names=("from", "to"))
    return first.isoformat(), last.isoformat()


def _alternatives(command: str, given: Mapping[str, Any], home: Path) -> dict[str, dict[str, Any]]:
    """The last of the inputs, if any. A comparison has one run for each of `against` and each of `scenario`."""
    found = {key: _inputs(key, given[key], home) for key in ("against", "scenario") if key in given}
    if command != "compare" and "against" in found:
        raise InputError(f"against is for the command compare, not for {command}.")
    if command == "compare" and not found:
        raise InputError("compare needs something to set each case against. Give scenario, or cases as against.")
    if len(found) < 2:
        return found
    if twice := [label for label in found["scenario"] if label in found["against"]]:
        raise InputError(f"against and scenario both have {twice[0]!r}.")
    return {"against": found["against"] | found["scenario"]}


def _check_deadline(deadline_s: Any, time_limit_s: float | None) -> None:
    if deadline_s is None:
        return
    if not (isinstance(deadline_s, int | float) and 0 < deadline_s < math.inf):
        raise InputError(f"The deadline is {deadline_s!r}; use a number of seconds above 0.")
    if time_limit_s is not None and deadline_s <= time_limit_s:
        raise InputError(
            f"The deadline of {deadline_s:g} s would end every search before its time limit of "
            f"{time_limit_s:g} s. Make the deadline the longer."
        )


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
        raise InputError(f"{name} is {values!r}; give a list of the values to try, such as [{values!r}].")
    axis = [_plain(value) for value in values]
    if not axis:
        raise InputError(f"{name} is an empty list, so there would be no runs.")
    seen = set()
    for value in axis:
        if repr(value) in seen:
            raise InputError(f"{name} has {value!r} twice.")
        seen.add(repr(value))
    return axis


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _inputs(key: str, given: Any, home: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise InputError(f"{key} is an empty list, so there would be no runs.")
    for number, entry in enumerate(entries, 1):
        if key in ("case", "against") and isinstance(entry, Case):
            named: Mapping[str, Any] = {entry.name or f"case {number}": entry}
        elif key == "scenario" or (key == "against" and is_scenario(entry)):
            named = _scenarios(key, entry, home)
        elif is_path(entry) and str(entry):
            named = _paths(key, str(entry), home)
        else:
            raise InputError(f"{key} has {entry!r}; give a path, or a list of paths.")
        if twice := [label for label in named if label in found]:
            raise InputError(f"{key} has {twice[0]!r} twice.")
        found |= named
    return found


def _scenarios(key: str, entry: Any, home: Path) -> dict[str, list[Scenario]]:
    """By label, those that are applied together: none, one, or each of a list in turn. Their form is checked here."""
    if entry is None or (isinstance(entry, str) and entry.lower() in (NO_SCENARIO, "")):
        return {NO_SCENARIO: []}
    if isinstance(entry, list | tuple):
        parts = [part for each in entry for part in _scenarios(key, each, home).items()]
        label = " + ".join(label for label, _ in parts) or NO_SCENARIO
        return {label: [scenario for _, scenarios in parts for scenario in scenarios]}
    if is_path(entry):
        return {label: [read_scenario(path)] for label, path in _paths(key, str(entry), home).items()}
    scenario = read_scenario(entry)
    return {scenario.name: [scenario]}


def _paths(key: str, written: str, home: Path) -> dict[str, Any]:
    """What a path, a pattern or a bundled name stands for, by label."""
    path = home / Path(written).expanduser()
    bundled = bundled_cases() if key in ("case", "into", "against") else {}
    if written in bundled and not (path.is_file() or any(path.glob("*"))):
        return {written: bundled[written]}
    if path.exists():
        return {written: path.absolute()}
    if matches := sorted(glob.glob(str(Path(written).expanduser()), root_dir=home)):  # noqa: PTH207
        return {match: (home / match).absolute() for match in matches}
    raise InputError(f"{key} {written!r} is not at {path}.{nearest_file(path) or suggestion(written, bundled)}")


def _settings(written: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, list[Any]]:
    def table(source: Mapping[str, Any], name: str) -> dict[str, Any]:
        if not isinstance(source.get(name, {}), Mapping):
            raise InputError(f'{name} is {source[name]!r}; give a table with keys such as "rules.transfer_s".')
        return {str(key): value for key, value in flattened(source.get(name, {})).items()}

    fixed = table(written, "settings")
    if "date" in written:
        fixed["import.service_date"] = written["date"]
    if "trips" in written:
        fixed["demand.trips"] = written["trips"]
    swept = table(written, "sweep")
    forced = table(overrides, "settings")
    for key in (*fixed, *swept, *forced):
        if key not in SETTINGS:
            if outer := next((name for name in KEYS if name in (key, f"{key}s")), None):
                raise InputError(f"{key} is no parameter. Write {outer} above the first table of the file.")
            Parameters().updated({key: None})  # refuses it, and suggests the nearest
    if both := [key for key in swept if key in fixed]:
        raise InputError(f"{listing(both)} cannot be both fixed and swept. Keep one.")
    axes = {key: _axis(key, values) for key, values in swept.items()}
    return axes | {key: [_plain(value)] for key, value in (fixed | forced).items()}


def _refuse_unusable(settings: Mapping[str, list[Any]]) -> None:
    """A value that its parameter can never take is a mistake. Values that only clash give their runs an error."""
    for key, values in settings.items():
        for value in values:
            try:
                Parameters().updated({key: value})
            except InputError as error:
                if str(error).startswith(key):  # the message of a clash starts with the table, not the key
                    raise
