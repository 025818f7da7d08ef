"""The ways to colour the trains of a diagram."""

from collections.abc import Sequence
from itertools import cycle, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from railcore.model.arrays import Floats, Ints, ints
from railcore.report import style
from railcore.report.diagram_paths import MOST_ROUTES
from railcore.report.subject import Subject

# Fuller trains are darker and thicker, so the order survives a black and white printer.
FILLING = (("#6fc5ba", 1.3), ("#3f9fc4", 1.6), ("#2563a8", 1.9), ("#16245e", 2.2), (style.ORANGE, 2.6), ("#b83a00", 3))
SHARES = (0.25, 0.5, 0.75, 1, 1.25)
DASHES = ("solid", "7px,3px", "2px,2px")


class Pen(NamedTuple):
    name: str
    colour: str
    line: dict[str, Any]


class Colouring(NamedTuple):
    kind: Ints  # [row] the pen of the run that leaves it
    pens: Sequence[Pen]


def colourings_of(subject: Subject) -> dict[str, Colouring]:
    """Those that tell this result's trains apart, the most telling first."""
    details, found = subject.schedule.details, {}
    if subject.load is not None:
        found["load"] = _by_load(subject.load, subject.places)
    routes, types = (
        [subject.route_name(each or "") for each in details[name].to_pylist()] for name in ("route", "type")
    )
    if 1 < len(set(routes)) <= MOST_ROUTES:
        found["route"] = _by_name(subject, routes)
    if (len(set(types)) > 1 and types != routes) or not found:
        found["type"] = _by_name(subject, types)
    if subject.earlier is None or subject.command in ("energy", "design"):
        return found
    change = {"change": _by_change(subject)}
    return change | found if subject.command in ("insert", "repair") else found | change


def _by_load(load: Floats, places: Floats) -> Colouring:
    if np.isfinite(places).all() and places.all():
        edges = np.array(SHARES)
        names = [f"{100 * low:.0f}\N{EN DASH}{100 * high:.0f} %" for low, high in pairwise((0, *SHARES))]
        names[0] += " of places"
        kind = np.searchsorted(edges, load.round() / np.ceil(places))
        names.append(f"over {100 * SHARES[-1]:.0f} %")
    else:
        unit = 10 ** np.floor(np.log10(max(load.max() / 4, 1)))
        edges = max(np.ceil(load.max() / 4 / unit), 1) * unit * np.arange(5)
        names = [f"{low:,.0f}\N{EN DASH}{high:,.0f}" for low, high in pairwise(edges)]
        names[0] += " on board"
        kind = np.searchsorted(edges[1:-1], load)
    return Colouring(ints(kind), [Pen(name, colour, {"width": width}) for name, (colour, width) in zip(names, FILLING)])


def _by_name(subject: Subject, of_train: list[str]) -> Colouring:
    names, kind = np.unique(of_train, return_inverse=True)
    looks = cycle(product(DASHES, style.KINDS))
    pens = [
        Pen(style.short(name or "Other", 40), colour, {"width": 1.6, "dash": dash})
        for name, (dash, colour) in zip(names.tolist(), looks)
    ]
    return Colouring(ints(kind)[subject.schedule.train], pens)


def _by_change(subject: Subject) -> Colouring:
    new, moved = subject.changed
    pens = [
        Pen("Unchanged", "#7d8894", {"width": 1.3}),
        Pen("Changed", style.BLUE, {"width": 2}),
        Pen("New", style.ORANGE, {"width": 3.2}),
    ]
    return Colouring(ints(2 * new + moved)[subject.schedule.train], pens)
