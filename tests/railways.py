"""Small railways for tests, written in a line or two."""

from itertools import pairwise

from typer.testing import CliRunner

from railcore import Case
from railcore.cli.main import app


def timetable(**trains):
    """Each train as "A 0, B 300-360, (C) 600, D 900": station and seconds; brackets mark a pass."""
    found = []
    for train, calls in trains.items():
        for call in calls.split(","):
            station, times = call.split()
            arrival, _, departure = times.partition("-")
            found.append((train, station.strip("()"), int(arrival), int(departure or arrival), "(" not in station))
    return rows("train station arrival_s departure_s stops", *found)


def demand(*values):
    """Rows of (origin, destination, start_s, end_s, passengers)."""
    return rows("origin destination start_s end_s passengers", *values)


def rows(columns, *values):
    """A table from the names of its columns, with spaces between them, and its rows."""
    return dict(zip(columns.split(), map(list, zip(*values))))


def railway(times, *, settings=None, overtaking=True, capacity=None, run_s=300, trains=None, **tables):
    """The case whose stations, sections and trains are those of a timetable. Every section is 10 km."""
    routes = {}
    for train, station in zip(times["train"], times["station"]):
        routes.setdefault(train, []).append(station)
    stations = sorted(set(times["station"]))
    sections = sorted({tuple(sorted(pair)) for route in routes.values() for pair in pairwise(route)})
    given = {
        "stations": {"station": stations, "overtaking": [overtaking] * len(stations)},
        "sections": {
            "from": [a for a, _ in sections],
            "to": [b for _, b in sections],
            "length_km": [10] * len(sections),
        },
        "train_types": {"type": ["unit"], "capacity": [capacity], "speed_kmh": [36000 / run_s]},
        "trains": {
            "train": list(routes),
            "type": ["unit"] * len(routes),
            "origin": [route[0] for route in routes.values()],
            "destination": [route[-1] for route in routes.values()],
            **(trains or {}),
        },
        "timetable": times,
    }
    return Case(settings=settings, **(given | tables))


def cli(*arguments):
    """Run the command line in this process. The answer has `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
