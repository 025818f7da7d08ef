"""Which rules of a case the import of a feed inferred, and nobody has changed since."""

from collections.abc import Iterable

from railcore.model.case import Case
from railcore.model.tables import TABLES
from railcore.model.tables.inferred import table_mark

ONE_DAY_FEED = (
    "The gtfs.zip of a saved folder holds this day's trains alone, with new blocks and any assumed transfers. "
    "It leaves out the feed's other days and routes, its shapes, fares, pathways and translations, and most optional "
    "columns. To publish a plan, put it into the whole feed with `railcore export`."
)


def is_from_feed(case: Case) -> bool:
    """Whether the case has what the import of a feed always writes."""
    has_date = case.parameters.import_.service_date is not None
    return has_date and case.published is not None and case.routes is not None


def marked_as_inferred(case: Case, settings: Iterable[str]) -> Case:
    """Each setting is `rules.key`, `delays.key`, `table.column` or a whole `table`."""
    return case.replace(settings={"import.inferred": [_mark(case, setting) for setting in settings]})


def is_inferred(case: Case, setting: str) -> bool:
    return _was_inferred(case, setting) and _mark(case, setting) in case.parameters.import_.inferred


def is_edited(case: Case, setting: str) -> bool:
    """Whether the import inferred it, and the user has changed it since."""
    return _was_inferred(case, setting) and not is_inferred(case, setting)


def _was_inferred(case: Case, setting: str) -> bool:
    return any(mark.startswith(f"{setting}=") for mark in case.parameters.import_.inferred)


def with_inferred(case: Case, setting: str, value: object) -> Case:
    """The case with another value for a parameter of `[rules]` or `[delays]`, which counts as inferred."""
    marks = [mark for mark in case.parameters.import_.inferred if not mark.startswith(f"{setting}=")]
    return case.replace(settings={setting: value, "import.inferred": [*marks, f"{setting}={value}"]})


def with_marks_renewed(planned: Case, given: Case) -> Case:
    """What was inferred of the case given to a planner still is, though its plan may have dropped or added rows."""
    marks = given.parameters.import_.inferred
    renewed = tuple(_renewed(mark, planned, given) for mark in marks)
    return planned if renewed == marks else planned.replace(settings={"import.inferred": renewed})


def _renewed(mark: str, planned: Case, given: Case) -> str:
    setting, _, _ = mark.partition("=")
    name, _, _ = setting.partition(".")
    has_changed = name in TABLES and getattr(planned, name) is not getattr(given, name)
    return _mark(planned, setting) if has_changed and is_inferred(given, setting) else mark


def _mark(case: Case, setting: str) -> str:
    name, _, key = setting.partition(".")
    if name in ("rules", "delays"):
        return f"{setting}={getattr(getattr(case.parameters, name), key)}"
    return table_mark(setting, case.tables)
