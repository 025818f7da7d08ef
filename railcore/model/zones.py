"""Time zones, and the instant from which a service day's times count."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from railcore.model.case import Case

NOON_S = 12 * 3600


def zone_named(name: str | None) -> ZoneInfo | None:
    """The zone of the IANA database, such as `Europe/Berlin`; None if there is no such zone."""
    try:
        return ZoneInfo(name.strip().replace(" ", "_")) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def zone_of(case: Case) -> ZoneInfo | None:
    """The zone that the case's times are in, which is its operators'."""
    names = [] if case.agencies is None else case.agencies["timezone"].to_pylist()
    return next(filter(None, map(zone_named, names)), None)


def station_zones(case: Case) -> list[ZoneInfo | None]:
    """[station] The zone of its own clocks."""
    names = case.stations["timezone"].to_pylist()
    usual = zone_of(case)
    zones = {name: zone_named(name) or usual for name in set(names)}
    return [zones[name] for name in names]


def day_start_s(day: date, zone: ZoneInfo | None) -> int:
    """In Unix time. As in GTFS it is twelve hours before noon, which is midnight unless the clocks change that day."""
    return int(datetime.combine(day, time(12), zone or UTC).timestamp()) - NOON_S
