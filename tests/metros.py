"""Small metros for tests."""

from itertools import pairwise

from railcore import Case

LEVELS = ((100, 20), (110, 16), (125, 13))  # run_s, energy_kwh


def metro(stops, trips, *, settings=None, lines=None, levels=LEVELS, **tables):
    """`stops` is {line: "ABC"}, a letter a station, and `trips` {"AC": passengers}. Every section is 1.2 km."""
    tracks = [(line, *track) for line, way in stops.items() for track in (*pairwise(way), *pairwise(way[::-1]))]
    sections = sorted({tuple(sorted(track[1:])) for track in tracks})
    alike = {"capacity": 1000, "train_mass_t": 200, "turnaround_s": 120, "headways_s": "300 600 900"}
    alike |= {"base_headway_s": 300} | (lines or {})
    rows = [(*track, level, *run) for track in tracks for level, run in enumerate(levels, 1)]
    given = {
        "stations": {"station": sorted(set("".join(stops.values())))},
        "sections": _columns("from to length_km", [(*section, 1.2) for section in sections]),
        "lines": {"line": list(stops)}
        | {name: value if isinstance(value, list) else [value] * len(stops) for name, value in alike.items()},
        "speed_levels": _columns("line from to level run_s energy_kwh", rows),
        "demand": _columns("origin destination passengers", [(*pair, count) for pair, count in trips.items()]),
    }
    return Case(settings={"rules.min_dwell_s": 20} | (settings or {}), **(given | tables))


def _columns(names, rows):
    return dict(zip(names.split(), map(list, zip(*rows))))
