"""What is to be compared, as cases with names."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date as Date
from pathlib import Path
from typing import Any, NamedTuple

from railcore.io.folder import table_files
from railcore.io.gtfs.calendar import NoServiceError, in_words
from railcore.io.gtfs.feed import is_feed_folder
from railcore.io.load import find_source, load
from railcore.io.observed.fit import with_observed_delays
from railcore.io.scenario.read import Scenario
from railcore.io.tables.read import is_path
from railcore.model.case import Case
from railcore.model.errors import InputError, counted, listing
from railcore.model.parameters.importing import ABOUT_FEEDS
from railcore.model.result import Result

DATE = "import.service_date"
FOR_FEEDS = (DATE, *(f"import.{key}" for key in ABOUT_FEEDS))
TRIPS = "demand.trips"
FOR_THE_BASE = (TRIPS, "delays.observed")  # what they give the base is used for all


class Opened(NamedTuple):
    case: Case
    label: str  # its name if the case's own is missing, or is another's too
    again: Callable[[Mapping[str, Any]], Case] | None = None  # reads it with a scenario's settings under its own


def is_scenario(source: Any) -> bool:
    if not is_path(source):
        return isinstance(source, Mapping | Scenario)
    return Path(source).suffix.lower() == ".toml" and Path(source).name != "case.toml" and not Path(source).is_dir()


def is_feed(source: Any) -> bool:
    if not is_path(source):
        return False
    path = find_source(source)
    return not path.is_dir() or (is_feed_folder(path) and "stations" not in table_files(path))


def opened(
    sources: Mapping[int, Any], date: Any, infrastructure: Any, settings: Mapping[str, Any]
) -> tuple[dict[int, Opened], list[str]]:
    """Each source by its place among all that were given. `date` is one for all, or a dict by those places.

    What only the import of a feed can use goes to the feeds alone, if there are any.
    """
    feeds = {place for place, source in sources.items() if is_feed(source)}
    found, notices, off_date = {}, [], {}
    for place, source in sources.items():
        is_imported = place in feeds or not feeds
        own = {key: value for key, value in settings.items() if is_imported or key not in FOR_FEEDS}
        if place:
            own = {key: value for key, value in own.items() if key not in FOR_THE_BASE}
        if place in feeds and isinstance(date, Mapping):
            own[DATE] = date[place]
        elif is_imported and date is not None and not isinstance(date, Mapping):
            own[DATE] = date
        try:
            found[place] = _opened(source, infrastructure if is_imported else None, own)
        except NoServiceError as error:
            if isinstance(date, Mapping) or error.like is None:
                raise
            off_date[place] = error, own
    for place, (refusal, own) in off_date.items():
        days = {str(each.case.parameters.import_.service_date) for each in found.values()}
        if len(off_date) == len(feeds) and str(own[DATE]) not in days:  # no case runs then, so the date is a slip
            raise refusal
        found[place] = _opened(sources[place], infrastructure, own | {DATE: refusal.like})
        notices.append(_other_day(sources[place], own[DATE], refusal.like))
    if isinstance(date, Mapping):
        notices += _about_dates_not_used(found, date, feeds)
    return dict(sorted(found.items())), notices


def _other_day(feed: Any, asked: Any, like: Date | None) -> str:
    assert like is not None
    return (
        f"{feed} has no trains on {asked}, so took its busiest ordinary day of that day of the week, "
        f"{in_words(like.toordinal())}. Give a date for each case to choose another."
    )


def _about_dates_not_used(found: Mapping[int, Opened], dates: Mapping[int, Any], feeds: set[int]) -> Iterable[str]:
    for place, each in found.items():
        own = each.case.parameters.import_.service_date
        if place not in feeds and dates[place] is not None and str(dates[place]) != str(own):
            yield f"The date {dates[place]} has no effect on {each.label or 'a case'}, whose trains are one day's."


def _opened(source: Any, infrastructure: Any, settings: dict[str, Any]) -> Opened:
    settings = {key: value for key, value in settings.items() if value is not None or key != DATE}
    if is_path(source):
        case = load(source, infrastructure=infrastructure, settings=settings)
        path = find_source(source)
        is_nameless = path.stem.lower() in ("gtfs", "google_transit")
        label = (path.resolve().parent if is_nameless else path.resolve()).name.removesuffix(".zip")

        def again(more: Mapping[str, Any]) -> Case:
            return load(source, infrastructure=infrastructure, settings={**more, **settings})

        return Opened(case, label, again)
    if not isinstance(source, Case | Result):
        raise InputError(f"compare takes cases, results, paths and scenarios, not {type(source).__name__}.")
    if infrastructure is not None or TRIPS in settings:
        idle = TRIPS if infrastructure is None else "infrastructure"
        raise InputError(f"{idle} is for a case that is read from files, and this one is in memory.")
    case = source if isinstance(source, Case) else source.case
    case = with_observed_delays(case.replace(settings=settings) if settings else case)
    if isinstance(source, Case):
        return Opened(case, "")
    return Opened(case, ", ".join(filter(None, (case.name, source.summary["command"]))))


def dates_by_place(date: Any, sources: Sequence[Any]) -> Any:
    """One date or none, or else a dict. A scenario has the first case's, and may be left out of the list."""
    if not isinstance(date, list | tuple):
        return date
    if len(date) <= 1:
        return next(iter(date), None)
    places = [place for place, source in enumerate(sources) if not is_scenario(source)]
    if len(date) == len(places):
        return dict(zip(places, date))
    if len(date) == len(sources) and all(date[place] == date[0] for place in range(len(date)) if place not in places):
        return dict(enumerate(date))
    raise InputError(
        f"There are {counted(len(date), 'date')} for {counted(len(places), 'case')}. Give one date for all, or one "
        "for each in their order. A scenario takes that of the first case."
    )


def distinct_names(cases: Sequence[Opened], given: Sequence[str] | None) -> list[str]:
    """Each case's own name where that tells it from those before it, else its label, else with its place added."""
    if given is not None:
        return _checked_names(given, len(cases))
    names: list[str] = []
    for place, (case, label, _) in enumerate(cases, 1):
        name = next((name for name in (case.name, label) if name and name not in names), None)
        name = name or (f"{label or case.name} ({place})" if label or case.name else f"Case {place}")
        while name in names:
            name += "'"
        names.append(name)
    return names


def _checked_names(given: Any, cases: int) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"names is {given!r}; give a list, with a name for each case.")
    names = [str(name).strip() for name in given]
    if len(names) != cases:
        raise InputError(f"There are {counted(cases, 'case')} and {counted(len(names), 'name')}. Name each, in order.")
    if not all(names):
        raise InputError("A case's name is empty.")
    if twice := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two cases are named {listing(twice)}. Give each a name of its own.")
    return names
