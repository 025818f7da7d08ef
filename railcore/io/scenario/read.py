"""A scenario from its file or dict. Its form is checked here, with no case."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from railcore.io.scenario.edits import EDITS
from railcore.io.scenario.form import Edit
from railcore.io.scenario.lines import KeyPath, key_lines
from railcore.io.tables.encoding import to_utf8
from railcore.io.tables.packed import nearest_file, read_bytes
from railcore.io.tables.read import is_path
from railcore.io.tables.sheet import Reading
from railcore.model.errors import InputError, first_lines, listing, suggestion
from railcore.model.parameters import PLAIN_WORDS, Parameters, flattened
from railcore.operations.scenario.edit import EditError

FILE_SETTINGS = ("import.station_map", "delays.observed")
# What people write for a key, where no near spelling leads to it. The first that the table has is suggested.
MEANT = {
    "from": ("between", "start", "origin"),
    "to": ("between", "end", "destination"),
    "until": ("end",),
    "time": ("at",),
    "times": ("at",),
    "delay": ("minutes",),
    "every": ("every_minutes",),
    "headway": ("every_minutes",),
    "line": ("route",),
    "factor": ("percent",),
    "share": ("percent", "demand_percent"),
    "minutes": ("every_minutes", "add_s"),
}


class Source(NamedTuple):
    """Where a scenario was written."""

    file: Path | None
    lines: Mapping[KeyPath, int]

    def line(self, path: KeyPath) -> int:
        """Of the key, or else of the nearest table round it; 0 in a dict."""
        return next((self.lines[path[:end]] for end in range(len(path), 0, -1) if path[:end] in self.lines), 0)

    def fault(self, path: KeyPath, cause: str) -> str:
        if self.file is not None:
            return f"{self.file}, line {self.line(path)}: {cause}"
        numbered = len(path) > 1 and isinstance(path[1], int)
        return f"The scenario's {path[0]}[{path[1]}]: {cause}" if numbered else f"The scenario: {cause}"


class Step(NamedTuple):
    path: KeyPath  # its kind, and its number if it is one of an array
    edit: Edit


@dataclass(frozen=True)
class Scenario:
    name: str
    settings: dict[str, Any]
    steps: tuple[Step, ...]  # in the order written
    source: Source

    @property
    def files(self) -> list[Path]:
        """Those that it refers to."""
        return [Path(self.settings[key]) for key in FILE_SETTINGS if _is_file_name(self.settings.get(key))]


def read_scenarios(given: Any) -> list[Scenario]:
    """Of None, one scenario or a list."""
    if given is None:
        return []
    return [read_scenario(each) for each in (given if isinstance(given, list | tuple) else [given])]


def read_scenario(given: Any) -> Scenario:
    """`given` is a TOML file's path, a dict of the same shape, or a scenario that has been read."""
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Mapping):
        return _checked(given, Source(None, {}))
    if not is_path(given):
        raise InputError(f"A scenario is the path of a TOML file, or a dict of the same shape, not {given!r}.")
    file = Path(given).expanduser()
    if not file.is_file():
        raise InputError(f"The scenario {file} is no file.{nearest_file(file) or ''}")
    text = unicodedata.normalize("NFC", to_utf8(read_bytes(file), str(file), Reading()).decode())
    text = re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        written = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(_not_toml(file, text, str(error))) from None
    return _checked(written, Source(file, key_lines(text)))


def _not_toml(file: Path, text: str, error: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[number - 1]
    hint = ""
    if header := re.match(r"\s*\[+\s*(\w+)\s*\]", line):
        hint = f" For several edits of a kind, head each with [[{header[1]}]]." if header[1] in EDITS else ""
    elif re.search(r"[\u201c\u201d\u201e\u2018\u2019]", line):
        hint = ' Use straight quotation marks: ".'
    elif bare := re.search(r"[=\[,]\s*(\d+:\d\d(?::\d\d)?)", line):
        hint = f' Put clock times in quotation marks: "{bare[1]}".'
    elif re.search(r"=\s*\[?\s*[^\W\d]", line):
        hint = " Put names in quotation marks."
    return f"{file}, line {number}: this is not valid TOML: {error[: place.start()] if place else error}.{hint}"


def _checked(written: Mapping[str, Any], source: Source) -> Scenario:
    faults: list[tuple[KeyPath, str]] = []
    name = written.get("name", source.file.stem if source.file else "scenario")
    if isinstance(name, bool) or not isinstance(name, str | int) or not str(name).strip():
        faults.append((("name",), f"name is {name!r}: it should be some words in quotation marks."))
    settings = _settings(written.get("settings", {}), source, faults)
    steps = []
    for path, table in _tables(written, faults):
        kind = str(path[0])
        try:
            steps.append(
                Step(
                    path, EDITS[kind].model_validate({key: value for key, value in table.items() if value is not None})
                )
            )
        except ValidationError as error:
            faults += [((*path, key), f"{kind}: {cause}") for key, cause in _in_words(error, kind)]
    if faults:
        faults.sort(key=lambda fault: source.line(fault[0]))
        raise InputError("\n".join(first_lines([source.fault(*fault) for fault in faults])))
    steps.sort(key=lambda step: source.line(step.path))
    return Scenario(str(name), settings, tuple(steps), source)


def _tables(
    written: Mapping[str, Any], faults: list[tuple[KeyPath, str]]
) -> Iterator[tuple[KeyPath, Mapping[str, Any]]]:
    for kind, value in written.items():
        if kind in ("name", "settings"):
            continue
        if kind not in EDITS:
            hint = suggestion(str(kind).lower(), [*EDITS, "name", "settings"])
            if kind in Parameters.model_fields or kind == "import":
                hint = f" Parameters go under [settings], as {kind}.KEY = VALUE."
            faults.append(((kind,), f"there is no edit {kind!r}.{hint or f' There are {listing(list(EDITS), 20)}.'}"))
        elif isinstance(value, Mapping):
            yield (kind,), value
        elif isinstance(value, list | tuple) and all(isinstance(table, Mapping) for table in value):
            yield from (((kind, number), table) for number, table in enumerate(value))
        else:
            faults.append(((kind,), f"{kind} should be a table: write [[{kind}]], and its keys on the lines below."))


def _settings(written: Any, source: Source, faults: list[tuple[KeyPath, str]]) -> dict[str, Any]:
    """A file that they name is beside the scenario's own."""
    if not isinstance(written, Mapping):
        faults.append((("settings",), "settings should be one table: write [settings], and table.key = value below."))
        return {}
    settings = flattened(written)
    for key in FILE_SETTINGS:
        if source.file is not None and _is_file_name(settings.get(key)):
            settings[key] = str(source.file.parent / Path(settings[key]).expanduser())
    try:
        Parameters().updated(settings)
    except InputError as error:
        for cause in str(error).splitlines():
            key = next((key for key in settings if re.search(rf"(^|'){re.escape(key)}['\s]", cause)), "")
            faults.append((("settings", key) if key in written else ("settings", *key.split(".")), cause))
    return settings


def _is_file_name(value: Any) -> bool:
    return is_path(value) and str(value).lower() not in ("none", "null")


def _in_words(error: ValidationError, kind: str) -> Iterator[tuple[str, str]]:
    """Each fault's key and cause. A key that is missing since it was misspelt is told of once."""
    keys = list(EDITS[kind].model_fields)
    details = error.errors()
    misspelt = any(detail["type"] == "extra_forbidden" for detail in details)
    for detail in details:
        key = str(detail["loc"][0]) if detail["loc"] else ""
        if isinstance(raised := detail.get("ctx", {}).get("error"), EditError):
            yield raised.key or "", str(raised)
        elif detail["type"] == "extra_forbidden":
            yield key, f"there is no key {key!r}.{_nearest_key(key, keys)}"
        elif detail["type"] != "missing":
            cause = detail["msg"].removeprefix("Value error, ")
            for pydantic_words, plain_words in PLAIN_WORDS.items():
                cause = cause.replace(pydantic_words, plain_words)
            yield key, f"{key} is {detail['input']!r}: {cause.replace('a valid boolean', 'true or false')}."
        elif not misspelt:
            yield key, f"{key} is missing."


def _nearest_key(key: str, keys: list[str]) -> str:
    if key == "name":
        return " The scenario's own name goes above the first table."
    if meant := [known for known in MEANT.get(key, ()) if known in keys]:
        return f" Did you mean {' or '.join(map(repr, meant))}?"
    return suggestion(key.lower(), keys) or f" There are {listing(keys, len(keys))}."
