"""The two errors that railcore raises, and the words that messages share."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

MOST_PROBLEMS = 8


class InputError(ValueError):
    """The input cannot be used. The message says where, why, and what to do."""


class InfeasibleError(RuntimeError):
    """The input is sound, but no plan that obeys its rules was found."""


class TableProblem(NamedTuple):
    """A fault in a table: the first row that has it (None for the table as a whole) and how many do."""

    table: str
    row: int | None
    cause: str
    rows: int = 1


def _by_index(table: str, row: int | None) -> str:
    return table if row is None else f"{table}, row index {row}"


class TableError(InputError):
    """Faults in tables. Whoever read them from files calls `located`, so that the message names those."""

    def __init__(self, problems: Sequence[TableProblem]) -> None:
        super().__init__(problems)
        self.problems = tuple(problems)

    def __str__(self) -> str:
        return str(self.located(_by_index))

    def located(self, where: Callable[[str, int | None], str]) -> InputError:
        """The same faults, each placed by `where(table, row index)`."""
        lines = [
            f"{where(table, row)}: {cause}" + (f" ({rows:,} rows in all)" if rows > 1 else "")
            for table, row, cause, rows in self.problems[:MOST_PROBLEMS]
        ]
        if len(self.problems) > MOST_PROBLEMS:
            lines.append(f"... and {len(self.problems) - MOST_PROBLEMS} more problems.")
        return InputError("\n".join(lines))


def too_large_for_memory(error: MemoryError) -> InputError:
    detail = f" ({error})" if str(error) else ""
    return InputError(
        f"The case is too large for this machine's memory{detail}. "
        "Plan fewer routes or hours at a time, or use fewer threads."
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' with the nearest choices, or nothing if none is near."""
    nearest = get_close_matches(word, list(choices), n=3)
    return f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""


def listing(names: Sequence[str], most: int = 6) -> str:
    """'a, b and c', cut short after `most` names."""
    shown = list(names) if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    parts = [", ".join(shown[:-1]), *shown[-1:]]
    return " and ".join(part for part in parts if part)


def first_lines(lines: Sequence[str]) -> list[str]:
    """As many of them as a message can hold, and a line that counts the rest."""
    if len(lines) <= MOST_PROBLEMS:
        return list(lines)
    return [*lines[:MOST_PROBLEMS], f"... and {len(lines) - MOST_PROBLEMS:,} more."]


def counted(number: int, noun: str) -> str:
    """'1 train', '2 trains'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
