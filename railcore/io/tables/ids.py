"""Ids that a spreadsheet took for numbers: 12 became 12.0, or 007 became 7."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from railcore.io.tables.clocks import each_distinct
from railcore.io.tables.sheet import Reading, Sheet


def as_number(text: str) -> str:
    """The digits that a spreadsheet would keep of a whole number. Other text stays, its accents composed."""
    if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+0[0-9]", text):
        text = str(float(text))
    match = re.fullmatch(r"0*([0-9]+)(?:[.,]0{1,2})?", text)
    return match[1] if match else unicodedata.normalize("NFC", text)


def rematched(sheet: Sheet, name: str, known: Any, reading: Reading) -> Sheet:
    """With each unknown id in a column replaced by the one id of the column `known` that is the same number."""
    used, known = pc.unique(sheet[name]).drop_null(), pc.unique(known).drop_null()
    strangers = used.filter(pc.invert(pc.is_in(used, known))).to_pylist()
    if not strangers:
        return sheet
    same = defaultdict(list)
    for text in known.to_pylist():
        same[as_number(text)].append(text)
    found = {text: same[as_number(text)][0] for text in strangers if len(same[as_number(text)]) == 1}
    # A column that has both 7 and 007 tells them apart.
    both = set(used.to_pylist())
    found = {text: match for text, match in found.items() if not (match in both and (text + match).isdigit())}
    if not found:
        return sheet
    example = next(iter(found))
    reading.notices.append(f"{sheet.source}: matched {name} by number, such as {example!r} to {found[example]!r}.")
    return sheet.having(**{name: each_distinct(sheet[name], lambda text: found.get(text, text), pa.string())})
