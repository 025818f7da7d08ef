"""The line of each table and key of a TOML text, which `tomllib` does not give."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from typing import Any

KeyPath = tuple[str | int, ...]  # such as ("add_trains", 0, "like"): a table of an array has its number
STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|#[^\n]*''', re.DOTALL
)


def key_lines(text: str) -> dict[KeyPath, int]:
    """The text must be valid TOML. Lines count from 1."""
    lines: dict[KeyPath, int] = {}
    seen: Counter[KeyPath] = Counter()
    table: KeyPath = ()
    for line, statement, bare in _statements(text):
        written = tomllib.loads(statement)
        if bare.lstrip().startswith("["):
            path = max(_paths(written), key=len)
            if isinstance(path[-1], int):
                seen[path] += 1
                path = (*path[:-1], seen[path] - 1)
            table = path
            for length in range(len(table)):
                lines.setdefault(table[: length + 1], line)
            continue
        inline_lines = [line + statement.count("\n", 0, at) for at in _inline_tables(bare)]
        for path in _paths(written):
            number = next((part for part in path if isinstance(part, int)), len(inline_lines))
            lines.setdefault((*table, *path), inline_lines[number] if number < len(inline_lines) else line)
    return lines


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each header or assignment: its first line, its text, and that text with strings and comments blanked out."""
    bare = STRING_OR_COMMENT.sub(lambda match: (" " if match[0][0] == "#" else "_") * len(match[0]), text) + "\n"
    start, depth, line = 0, 0, 1
    for mark in re.finditer(r"[\[\]{}\n]", bare):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        if mark[0] == "\n" and depth == 0:
            statement = text[start : mark.end()]
            if bare[start : mark.end()].strip():
                yield line, statement, bare[start : mark.end()]
            line += statement.count("\n")
            start = mark.end()


def _inline_tables(bare: str) -> Iterator[int]:
    """Where each outermost one opens."""
    depth = 0
    for brace in re.finditer(r"[{}]", bare):
        if brace[0] == "{" and depth == 0:
            yield brace.start()
        depth += 1 if brace[0] == "{" else -1


def _paths(value: Any, path: KeyPath = ()) -> Iterator[KeyPath]:
    if path:
        yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(inner, (*path, key))
    elif isinstance(value, list):
        for number, inner in enumerate(value):
            if isinstance(inner, dict):
                yield from _paths(inner, (*path, number))
