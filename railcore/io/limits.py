"""Sizes past which input is refused before it is unpacked or expanded. Tables declare their own most rows."""

from railcore.model.errors import InputError

FILE_BYTES = 4 << 30  # of one table, unpacked
PACKING_RATIO = 100  # a file may unpack to so many times its size,
PACKED_BYTES = 128 << 20  # or to so many bytes if that is more
ROWS = 100_000_000  # of a text file
UNEVEN_ROWS = 5_000_000  # of one whose rows differ in length, which is read row by row
WORKBOOK_BYTES = 1 << 30  # unpacked
WORKBOOK_CELLS = 50_000_000  # in the rectangle that a sheet spans
COLUMNS = 20_000
MATRIX_CELLS = 100_000_000
TRAINS = 1_000_000  # of one day, frequencies expanded
CALLS = 20_000_000  # of those trains, passes included
WALKS = 2_000_000
TRANSFER_RULES = 5_000_000


def within(limit: int, size: float, what: str, remedy: str = "") -> None:
    """Refuse a size above the limit. `what` has braces where the size goes, as in "it has {} rows"."""
    if size > limit:
        head, _, tail = what.rpartition("{}")
        raise InputError(f"{head}{size:,.0f}{tail}; the limit is {limit:,}. {remedy}".strip())


def unpacked(size: int, packed: int, source: str, most: int = FILE_BYTES) -> None:
    """Refuse a compressed file that unpacks to too much. No real table packs as tightly as a zip bomb."""
    plausible = max(PACKED_BYTES, PACKING_RATIO * packed)
    within(min(most, plausible), size, f"{source} unpacks to {{}} bytes or more")
