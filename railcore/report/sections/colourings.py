"""The choices of colour for the trains of a diagram."""

from collections.abc import Sequence
from itertools import cycle, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.report import style
from railcore.report.diagram_paths import MOST_ROUTES
from railcore.report.subject import Subject

# Fuller trains are darker and thicker, so the order survives a black and white printer.
LOAD_LINES = (
    ("#6fc5ba", 1.3),
    ("#3f9fc4", 1.6),
    ("#2563a8", 1.9),
    ("#16245e", 2.2),
    (style.ORANGE, 2.6),
    ("#b83a00", 3),
)
LOAD_SHARES = (0.25, 0.5, 0.75, 1, 1.25)
DASHES = ("solid", "7px,3px", "2px,2px")


class LineStyle(NamedTuple):
    name: str
    colour: str
    line: dict[str, Any]


class Colouring(NamedTuple):
    style_of_row: Ints  # [row] which of the styles draws the run that leaves it
    styles: Sequence[LineStyle]


def colourings_of(subject: Subject) -> dict[str, Colouring]:
    """Those that tell this result's trains apart, the most telling first."""
    details = subject.schedule.details
    found = {}
    if subject.load is not None:
        found["load"] = _by_load(subject.load, subject.capacity)
    routes = [subject.route_name(route or "") for route in details["route"].to_pylist()]
    types = [subject.route_name(kind or "") for kind in details["type"].to_pylist()]  # a type may be a route's id
    if 1 < len(set(routes)) <= MOST_ROUTES:
        found["route"] = _by_name(subject, routes)
    if (len(set(types)) > 1 and types != routes) or not found:
        found["type"] = _by_name(subject, types)
    if subject.earlier is None or subject.command in ("energy", "design"):
        return found
    change = {"change": _by_change(subject)}
    return change | found if subject.command in ("insert", "repair") else found | change


def _by_load(load: Floats, capacity: Floats) -> Colouring:
    """By the share of capacity, or by the number on board if some train has none."""
    if np.isfinite(capacity).all() and capacity.all():
        names = [f"{100 * low:.0f}\N{EN DASH}{100 * high:.0f} %" for low, high in pairwise((0, *LOAD_SHARES))]
        names[0] += " of places"
        names.append(f"over {100 * LOAD_SHARES[-1]:.0f} %")
        band = np.searchsorted(LOAD_SHARES, load.round() / np.ceil(capacity))
    else:
        quarter = load.max() / 4
        unit = 10 ** np.floor(np.log10(max(quarter, 1)))
        band_width = max(np.ceil(quarter / unit), 1) * unit  # rounded up to one significant digit
        edges = band_width * np.arange(5)
        names = [f"{low:,.0f}\N{EN DASH}{high:,.0f}" for low, high in pairwise(edges)]
        names[0] += " on board"
        band = np.searchsorted(edges[1:-1], load)
    styles = [LineStyle(name, colour, {"width": width}) for name, (colour, width) in zip(names, LOAD_LINES)]
    return Colouring(ints(band), styles)


def _by_name(subject: Subject, name_of_train: list[str]) -> Colouring:
    names, style_of_train = np.unique(name_of_train, return_inverse=True)
    looks = cycle(product(DASHES, style.CATEGORIES))
    styles = [
        LineStyle(style.short(name or "Other", 40), colour, {"width": 1.6, "dash": dash})
        for name, (dash, colour) in zip(names.tolist(), looks)
    ]
    return Colouring(ints(style_of_train)[subject.schedule.train], styles)


def _by_change(subject: Subject) -> Colouring:
    new, moved = subject.changed
    styles = [
        LineStyle("Unchanged", "#7d8894", {"width": 1.3}),
        LineStyle("Changed", style.BLUE, {"width": 2}),
        LineStyle("New", style.ORANGE, {"width": 3.2}),
    ]
    style_of_train = np.select([moved, new], [1, 2], default=0)
    return Colouring(ints(style_of_train)[subject.schedule.train], styles)
