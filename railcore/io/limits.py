"""Sizes past which input is refused before it is unpacked or expanded. Tables declare their own most rows."""

from railcore.model.errors import InputError

FILE_BYTES = 4 << 30  # of one table, unpacked
PACKING_RATIO, PACKED_BYTES = 100, 128 << 20  # a file may unpack to so many times its size, or to so many bytes
ROWS = 100_000_000  # of a text file
UNEVEN_ROWS = 5_000_000  # of one whose rows differ in length, which is read row by row
WORKBOOK_BYTES = 1 << 30  # unpacked
WORKBOOK_CELLS = 50_000_000  # in the rectangle that a sheet spans
COLUMNS = 20_000
MATRIX_CELLS = 100_000_000
TRAINS = 1_000_000  # of one day, frequencies expanded
CALLS = 20_000_000  # of those trains, passes included
WALKS = 2_000_000


def within(limit: int, size: float, what: str, remedy: str = "") -> None:
    """`what` has a place for the size, as in "it has {} rows"."""
    if size > limit:
        head, _, tail = what.rpartition("{}")
        raise InputError(f"{head}{size:,.0f}{tail}; the limit is {limit:,}. {remedy}".strip())


def unpacked(size: int, packed: int, source: str, most: int = FILE_BYTES) -> None:
    """No real table packs as tightly as a file that is made to fill the memory."""
    within(min(most, max(PACKED_BYTES, PACKING_RATIO * packed)), size, f"{source} unpacks to {{}} bytes or more")
