"""The public `compare`. Solving never touches a file, so this first reads whatever is given as a path."""

from collections.abc import Mapping, Sequence
from typing import Any

from railcore.io.compare.entries import Entries
from railcore.io.compare.sources import Opened, dates_by_place, distinct_names, is_scenario, opened
from railcore.io.observed.fit import with_observed_delays
from railcore.io.scenario.apply import with_edits, with_stations_announced
from railcore.io.scenario.read import Scenario, read_scenario
from railcore.model.case import require
from railcore.model.errors import InputError
from railcore.model.parameters import flattened
from railcore.model.result import Result
from railcore.model.run import ProgressCallback, Run


def compare(
    *cases: Any,
    names: Sequence[str] | None = None,
    demand: Any = None,
    date: Any = None,
    infrastructure: Any = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    threads: int | None = None,
    time_limit_s: float | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Set two or more cases side by side, under one demand. The first is the base, and is the result's `case`.

    Each is a Case, a Result, anything that `load` reads, or a scenario for the first: a `.toml` file or a dict. They
    may come as one list, or as one dict by their names. `demand` is by default that of the first case that has one.
    `date` is one for all or a list with one for each; it, `infrastructure` and `settings` are as for `load`.

    `summary["cases"]` has the figures of each. The tables are `service`, `conflicts`, `station_matches` and
    `unmatched_stations`; with demand `by_station`, `by_pair` and `by_hour`; and with an elasticity `ridership`.
    """
    from railcore.api.compare.comparison import comparison
    from railcore.api.compare.terms import Alternative
    from railcore.api.finish import running

    Run(seed, threads, time_limit_s)  # refuses bad limits before any file is read
    sources, names = _listed(cases, names)
    if not isinstance(settings or {}, Mapping):
        raise InputError(f"settings is {settings!r}; give a dict, such as {{'passengers.elasticity': -0.8}}.")
    settings = flattened(settings or {})
    if demand is not None and settings.get("demand.trips") is not None:
        raise InputError("Give --demand or --trips, not both: --trips models a demand where there is none.")
    scenarios = {place: read_scenario(source) for place, source in enumerate(sources) if is_scenario(source)}
    others = {place: source for place, source in enumerate(sources) if place not in scenarios}
    if 0 in scenarios:
        raise InputError("The first to compare is a scenario. Put the case that it edits before it.")
    read, notices = opened(others, dates_by_place(date, sources), infrastructure, settings)
    entries = Entries(read, demand, with_stations_announced(read[0].case, list(scenarios.values())))
    for place, scenario in scenarios.items():
        _add_scenario(entries, place, scenario, settings)
    gathered = list(entries.by_place.values())
    names = distinct_names([entry.source for entry in gathered], names)
    for name, entry in zip(names, gathered):
        try:
            require(entry.case, "compare", "timetable")
        except InputError:
            raise InputError(f"{name} has no timetable to compare. Plan one first, and compare the result.") from None
    tables = entries.station_tables(names)
    notices += entries.told(names, tables)
    alternatives = [
        Alternative(name, entry.case, entry.station, entry.unmatched_passengers) for name, entry in zip(names, gathered)
    ]
    with running(seed, threads, time_limit_s, progress) as run:
        return comparison(alternatives, entries.register.table(), run, tables, notices)


def _add_scenario(entries: Entries, place: int, scenario: Scenario, settings: Mapping[str, Any]) -> None:
    """It edits the first case under the one demand. As in `load`, the caller's settings prevail over its own."""
    first = entries.by_place[0]
    case = first.case
    if own := {key: value for key, value in scenario.settings.items() if key not in settings}:
        again = first.source.again  # what is inferred from a feed depends on its settings
        case = with_observed_delays(case.replace(settings=own)) if again is None else again(own)
    case = with_stations_announced(case, [scenario])
    unedited = first if case is first.case else entries.under_demand(case)
    edited = with_edits(unedited.case, [scenario]).replace(name=scenario.name)
    file = scenario.source.file
    entries.add_scenario(place, Opened(edited, "" if file is None else file.stem), unedited)


def _listed(cases: Sequence[Any], names: Sequence[str] | None) -> tuple[list[Any], Sequence[str] | None]:
    sources = list(cases)
    if len(cases) == 1 and isinstance(cases[0], Mapping):
        sources = list(cases[0].values())
        names = list(cases[0]) if names is None else names
    elif len(cases) == 1 and isinstance(cases[0], list | tuple):
        sources = list(cases[0])
    if len(sources) < 2:
        raise InputError("compare needs two or more cases, or a case and a scenario.")
    return sources, names
