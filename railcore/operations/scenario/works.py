"""Close a section, slow it, or leave it one line."""

from itertools import pairwise

from railcore.model.case import Case
from railcore.model.errors import counted
from railcore.operations.scenario.edit import Edited, Hours, appended, name_of, way_between


def restrict(case: Case, ends: tuple[str, str], hours: Hours, *, tracks: int | None = None, add_s: int = 0) -> Edited:
    """Every section between the two stations gets a row of `restrictions`. They share `add_s` by their lengths."""
    sections = list(pairwise(way_between(case, *ends, key="between")))
    shares_s = _shares_s(case, sections, add_s)
    rows = [
        {"from": start, "to": end, **hours._asdict(), "tracks": tracks, "add_s": share_s or None}
        for (start, end), share_s in zip(sections, shares_s)
        if share_s or tracks is not None
    ]
    line = f"{name_of(case, ends[0])} to {name_of(case, ends[1])} ({counted(len(sections), 'section')})"
    deed = {0: f"Closed {line}", 1: f"Left one line from {line}", None: f"Slowed {line} by {add_s} s"}[tracks]
    slower = f", {add_s} s slower" if add_s and tracks is not None else ""
    return Edited(case.replace(restrictions=appended(case.restrictions, rows)), f"{deed} {hours}{slower}.")


def section_km(case: Case, sections: list[tuple[str, str]]) -> list[float]:
    lengths = {frozenset((row["from"], row["to"])): row["length_km"] for row in case.sections.to_pylist()}
    return [lengths[frozenset(section)] for section in sections]


def _shares_s(case: Case, sections: list[tuple[str, str]], add_s: int) -> list[int]:
    """Whole seconds that sum to `add_s`."""
    lengths = section_km(case, sections)
    if not sum(lengths):
        lengths = [1.0] * len(sections)
    so_far_s = [round(add_s * sum(lengths[:count]) / sum(lengths)) for count in range(len(lengths) + 1)]
    return [after_s - before_s for before_s, after_s in pairwise(so_far_s)]
