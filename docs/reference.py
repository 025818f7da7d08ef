"""`python -m docs.reference` writes the pages that come from the declarations of tables and parameters."""

import inspect
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from railcore.io.manifest import FORMAT
from railcore.model.clock import format_clock
from railcore.model.parameters import GROUPS
from railcore.model.parameters.declare import Group
from railcore.model.tables import TABLES
from railcore.model.tables.declare import Column

GENERATED = "<!-- Written by `make docs` from railcore/model/{}. Change the declarations, not this page. -->\n"
NO_LIMIT = 800_000  # higher limits guard against overflow, and would only be noise here

CASE_FORMAT = f"""# The case format

A case is a folder with a file for each table, such as `stations.csv`, and a `case.toml`. Only `stations` and `sections`
are always needed; a command names any other table that it lacks. [files.md](files.md) lists the file formats, and
[gtfs.md](gtfs.md) says how a feed becomes a case. Copy a bundled case to start from:

```sh
railcore examples changzhutan --out my-line
```

`case.toml` holds the case's name, the version of this format, and any [parameters](parameters.md) that differ from
their defaults. It may be left out.

```toml
format = {FORMAT}
name = "My line"

[rules]
departure_headway_s = 180
```

| Type | Written as |
|---|---|
| id, text | Text, kept as typed: `007` is not `7`. |
| integer, number | A number, 0 or more unless a range is given. |
| flag | 0 or 1. |
| clock | `HH:MM` or `HH:MM:SS`, from the start of the service day, so it may pass 24:00. In the library the column holds seconds, and its name ends in `_s`. |
"""  # noqa: E501

PARAMETERS = """# Parameters

Each parameter belongs to a table of `case.toml`, and has a default. Three ways set one; the last two prevail over the
file.

```toml
[rules]
transfer_s = 240
```

```sh
railcore check hohhot-wuhai --set rules.transfer_s=240
```

```python
import railcore

case = railcore.load("hohhot-wuhai", settings={"rules.transfer_s": 240})
```

A name ends in its unit, such as `_s` for seconds. A clock time is `"HH:MM"` or `"HH:MM:SS"`, and may pass 24:00. With
`--set`, a list has commas between its items. A parameter that may be `none` is then off, or worked out as its meaning
says. An unknown name is an error that suggests the nearest one.
"""


def pages() -> dict[str, str]:
    return {"case-format.md": "\n".join(_case_format()), "parameters.md": "\n".join(_parameters())}


def _case_format() -> Iterator[str]:
    yield GENERATED.format("tables")
    yield CASE_FORMAT
    yield f"The tables: {', '.join(f'[{name}](#{name})' for name in TABLES)}.\n"
    for name, table in TABLES.items():
        key = f" No two rows may have the same {', '.join(f'`{column}`' for column in table.key)}." * bool(table.key)
        yield f"## {name}\n\n{table.meaning}{key}\n"
        twin = next(other for other in TABLES.values() if other.columns == table.columns)
        if twin is not table:
            yield f"Its columns are those of [{twin.name}](#{twin.name}).\n"
        else:
            yield _table(("Column", "Type", "Unit", "Needed", "Meaning"), map(_column, table.columns))


def _column(column: Column) -> Sequence[str]:
    kind = f"id in [{column.refers_to}](#{column.refers_to})" if column.refers_to else column.kind
    if column.kind in ("integer", "number"):
        kind += ", above 0" if column.positive else ""
        kind += f", {column.least:,.0f} to {column.most:,.0f}" if column.least or column.most < 1000 else ""
    default = f"`{column.default}`" if isinstance(column.default, str) else f"{column.default or 0:g}"
    needed = "no" if column.default is None else f"no; default {default}"
    return f"`{column.name}`", kind, column.unit, needed if column.optional else "yes", column.meaning


def _parameters() -> Iterator[str]:
    yield GENERATED.format("parameters")
    yield PARAMETERS
    yield f"The tables: {', '.join(f'[{name}](#{name})' for name in GROUPS)}.\n"
    for name, group in GROUPS.items():
        yield f"## {name}\n\n{inspect.getdoc(group)}\n"
        yield _table(("Key", "Takes", "Default", "Meaning"), _keys(group))


def _keys(group: type[Group]) -> Iterator[Sequence[str]]:
    schemas, defaults = group.model_json_schema()["properties"], group().model_dump(mode="json")
    for key, field in group.model_fields.items():
        default = "none" if defaults[key] is None else json.dumps(defaults[key])
        takes = _takes(schemas[key], format_clock.__name__ in repr((field.annotation, field.metadata)))
        yield f"`{key}`", takes, f"`{default}`", field.description or ""


def _takes(schema: dict[str, Any], is_clock: bool) -> str:
    """A JSON schema in words."""
    if "anyOf" in schema:
        limits = {key: value for key, value in schema.items() if key != "anyOf"}
        return ", or ".join(_takes(choice | limits, is_clock) for choice in schema["anyOf"])
    if "enum" in schema:
        return " or ".join(f"`{json.dumps(choice)}`" for choice in schema["enum"])
    if schema["type"] == "array":
        return f"list, each {_takes(schema['items'], is_clock)}"
    if schema["type"] in ("integer", "number"):
        return "clock time" if is_clock else f"{schema['type']}{_range(schema)}"
    words = {
        "null": "`none`",
        "boolean": "`true` or `false`",
        "object": "table",
        "string": schema.get("format", "text"),
    }
    return words[schema["type"]]


def _range(schema: dict[str, Any]) -> str:
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    if "exclusiveMinimum" in schema:
        del signs["minimum"]
    limits = [f"{sign} {schema[key]:,g}" for key, sign in signs.items() if abs(schema.get(key, NO_LIMIT)) < NO_LIMIT]
    return f" {' and '.join(limits)}".rstrip()


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in (headers, *rows))
    head, *body = (f"| {line} |\n" for line in lines)
    return "".join([head, "|---" * len(headers) + "|\n", *body])


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8")
