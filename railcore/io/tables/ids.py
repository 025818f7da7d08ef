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
    used = pc.unique(sheet[name]).drop_null()
    known = pc.unique(known).drop_null()
    unknown = used.filter(pc.invert(pc.is_in(used, known))).to_pylist()
    if not unknown:
        return sheet
    known_by_number = defaultdict(list)
    for text in known.to_pylist():
        known_by_number[as_number(text)].append(text)
    used_ids = set(used.to_pylist())
    matches = {}
    for text in unknown:
        candidates = known_by_number[as_number(text)]
        if len(candidates) != 1:
            continue
        [match] = candidates
        told_apart = match in used_ids and text.isdigit() and match.isdigit()  # the column has both 7 and 007
        if not told_apart:
            matches[text] = match
    if not matches:
        return sheet
    example = next(iter(matches))
    reading.notices.append(f"{sheet.source}: matched {name} by number, such as {example!r} to {matches[example]!r}.")
    return sheet.having(**{name: each_distinct(sheet[name], lambda text: matches.get(text, text), pa.string())})
