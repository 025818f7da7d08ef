"""Numbers with a decimal comma or thousands separators, to plain ones."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.sheet import Reading, Sheet

AMBIGUOUS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 is a thousand times more in one country than in the next
SPACED = r"[+-]?[1-9]\d{0,2}([ \x{a0}\x{202f}\x{2009}'\x{2019}]\d{3})+([.,]\d+)?"
FULL_WIDTH = r"[\x{ff10}-\x{ff19}]+(\x{ff0e}[\x{ff10}-\x{ff19}]+)?"
MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark, and the thousands separator that goes with it


def _matches(text: Any, pattern: str) -> Any:
    return pc.match_substring_regex(text, f"^({pattern})$")


def _written_with(text: Any, style: str) -> Any:
    mark, separator = MARKS[style]
    grouped = rf"[1-9]\d{{0,2}}([{separator}]\d{{2,3}})*[{separator}]\d{{3}}"
    return _matches(text, rf"[+-]?({grouped}([{mark}]\d+)?|\d*[{mark}]\d+([eE][+-]?\d+)?)")


def plain_numbers(sheet: Sheet, whole: Mapping[str, bool], reading: Reading) -> Sheet:
    """`whole` names the columns of numbers, and says of each whether it holds whole ones. What is no number stays."""
    given = {
        name: pc.unique(sheet[name]).drop_null()
        for name in whole
        if not pc.all(pc.ascii_is_decimal(sheet[name]), min_count=0).as_py()
    }
    if not given:
        return sheet
    exact = pa.array(sheet.exact, pa.string())
    file_style = reading.options.decimal or _style_of_file(sheet, pa.concat_arrays(list(given.values())))
    columns = {}
    for name, text in given.items():
        is_exact = pc.is_in(text, exact)
        ambiguous = text.filter(pc.and_not(_matches(text, AMBIGUOUS), is_exact))
        style = file_style or _style_of_column(sheet, name, ambiguous, whole[name], reading)
        plain = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
        plain = pc.if_else(_matches(plain, FULL_WIDTH), pc.utf8_normalize(plain, "NFKC"), plain)
        plain = pc.if_else(_matches(plain, SPACED), pc.replace_substring_regex(plain, r"[^\d.,+-]", ""), plain)
        mark, separator = MARKS[style]
        converted = pc.replace_substring(pc.replace_substring(plain, separator, ""), mark, ".")
        plain = pc.if_else(pc.and_not(_written_with(plain, style), is_exact), converted, plain)
        if not plain.equals(text):
            columns[name] = plain.take(pc.index_in(sheet[name], value_set=text))
    return sheet.having(**columns)


def _style_of_file(sheet: Sheet, text: pa.Array) -> str | None:
    """The decimal mark that the file's other numbers show, if they agree."""
    text = text.filter(pc.invert(_matches(text, AMBIGUOUS)))
    text = pc.if_else(_matches(text, SPACED), pc.replace_substring_regex(text, r"[^\d.,]", ""), text)
    shown = [style for style in MARKS if pc.any(_written_with(text, style)).as_py()]
    if len(shown) == 2 and not sheet.delimiter:  # a workbook's own numbers have points, whatever its text has
        return "comma"
    return shown[0] if len(shown) == 1 else None


def _style_of_column(sheet: Sheet, name: str, ambiguous: pa.Array, whole: bool, reading: Reading) -> str:
    """The decimal mark of a column in a file that does not show one, or shows both."""
    commas = ambiguous.filter(pc.match_substring(ambiguous, ","))
    if len(ambiguous) == 0 or (sheet.delimiter == "," and len(commas) == 0):
        return "point"
    # In whole numbers, a mark before three digits separates thousands, unless those are always 000.
    one_mark = len(commas) in (0, len(ambiguous))
    if whole and one_mark and not pc.all(pc.ends_with(ambiguous, "000")).as_py():
        return "point" if len(commas) else "comma"
    if sheet.delimiter == "," and len(commas) == len(ambiguous):
        example = commas[0].as_py()
        reading.notices.append(
            f"{sheet.source}: read {name} {example!r} as {example.replace(',', '')}. "
            "If its comma is a decimal mark, set import.decimal=comma."
        )
        return "point"

    def cause(row: int) -> str:
        text = sheet[name][row].as_py()
        readings = f"{text.replace(',', '.')} or {text.replace(',', '').replace('.', '')}"
        return f"{name} {text!r} could be {readings}. Set import.decimal to point or comma, the file's decimal mark."

    sheet.refuse(pc.is_in(sheet[name], ambiguous), cause)
    return "point"
