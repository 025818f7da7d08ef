"""Other names that people give to columns, the likeliest first. Case, spaces and punctuation do not count."""

from railcore.io.tables.header import Synonyms

ORIGIN = ("origin", "from", "entry", "orig", "source", "boarding", "board", "departure", "start", "on", "o")
DESTINATION = ("destination", "to", "exit", "dest", "target", "alighting", "alight", "arrival", "end", "off", "d")
_STATION_WORDS = (
    "station",
    "station id",
    "station code",
    "stop id",
    "stop",
    "id",
    "code",
    "zone",
    "station name",
    "stop name",
    "stop code",
    "station no",
    "station complex id",
    "station complex name",
)


def _station_columns(ends: tuple[str, ...]) -> tuple[str, ...]:
    """Such as "origin station" and "from stop id"."""
    return tuple(f"{end} {station}" for station in (*_STATION_WORDS, "name") for end in ends)


def _time_columns(*ends: str) -> tuple[str, ...]:
    """Such as "start time" and "period from"."""
    spans = ("time", "period", "interval", "hour", "slot")
    return tuple(name for span in spans for end in ends for name in (f"{end} {span}", f"{span} {end}"))


def _count_columns(*words: str) -> tuple[str, ...]:
    """Such as "average ons" and "passengers on"."""
    forms = (
        "{}",
        "total {}",
        "average {}",
        "avg {}",
        "daily {}",
        "passengers {}",
        "pax {}",
        "{} count",
        "{} tap count",
        "total {} volume",
    )
    return tuple(form.format(word) for form in forms for word in words)


_FROM_ALONE = ("origin", "from", "entry", "orig", "source", "boarding", "o", "von", "origine", "origen")
_TO_ALONE = ("destination", "to", "exit", "dest", "target", "alighting", "d", "nach", "destino")
TAP_IN = ("tap in", "tap on", "touch in", "touch on", "check in", "tag on", "swipe in", "in")
TAP_OUT = ("tap out", "tap off", "touch out", "touch off", "check out", "tag off", "swipe out", "out")


def _fare_system_columns(ends: tuple[str, ...], taps: tuple[str, ...]) -> tuple[str, ...]:
    """Such as "tap in station", "station in" and "origin pt code"."""
    places = ("pt code", "stn", "location", "location id", "location name")
    return (
        *_station_columns(taps),
        *(f"{end} {place}" for place in places for end in (*ends, *taps)),
        *(f"{place} {end}" for place in ("station", "stop") for end in (*ends, *taps)),
    )


_FROM = _FROM_ALONE + _station_columns(ORIGIN) + _fare_system_columns(ORIGIN, TAP_IN)
_TO = _TO_ALONE + _station_columns(DESTINATION) + _fare_system_columns(DESTINATION, TAP_OUT)
# In a table of counts these are the count. Beside a journey they are a card's number, a fare or a row's number.
VAGUE_COUNTS = ("passenger", "num", "number", "value", "total", "n")

_PEOPLE = ("trips", "passengers", "journeys", "ridership", "riders")

SYNONYMS: Synonyms = {
    "origin": _FROM,
    "from": _FROM,
    "destination": _TO,
    "to": _TO,
    "station": _STATION_WORDS[:5],
    "boardings": _count_columns(
        *("boardings", "entries", "ons", "boarding", "entry", "on", "in", "ins", "boards", "board", "boarded"),
        *("tap ins", "taps in", "tap in", "tap ons", "tap on", "einsteiger", "montées", "subidas", "entradas"),
    ),
    "alightings": _count_columns(
        *("alightings", "exits", "offs", "alighting", "exit", "off", "out", "outs", "alights", "alight", "alighted"),
        *("tap outs", "taps out", "tap out", "tap offs", "tap off", "aussteiger", "descentes", "bajadas", "salidas"),
    ),
    "name": ("station name", "stop name"),
    "code": ("stop code", "pt code"),
    "lat": ("latitude", "stop lat"),
    "lon": ("longitude", "lng", "long", "stop lon"),
    "length_km": ("km", "distance km", "kilometres", "kilometers"),
    "capacity": ("places", "seats"),
    "train": ("train id", "train number", "train no", "trip id", "trip", "train code", "train nr", "trip short name"),
    "type": ("train type", "type id"),
    "route": ("route id",),
    "direction": ("direction id",),
    "arrival": ("arrival time", "arr", "arrive", "arrives"),
    "departure": ("departure time", "dep", "depart", "departs"),
    "start": (*_time_columns("start", "from"), "begin", "from"),
    "end": (*_time_columns("end", "to"), "until", "to"),
    "time": (
        "hour",
        "hour of day",
        "hr",
        "period",
        "time period",
        "time band",
        "interval",
        "time of day",
        "datetime",
        "timestamp",
        "departure time",
        "entry time",
        *("time slot", "slot", "time bin", "time interval", "time window", "hour beginning", "hour starting"),
        *("departure hour", "entry hour", "dep time", "dep hour", "departure", "stunde", "heure", "hora"),
        "time per hour",
    ),
    "date": ("service date", "travel date", "business date", "operating date", "trip date", "datum", "fecha"),
    "passengers": (
        *("trips", "ridership", "riders", "journeys", "pax", "demand", "passenger count", "trip count"),
        *("number of passengers", "number of trips", "estimated average ridership", "count"),
        *("fahrgäste", "reisende", "voyageurs", "passagers", "viajeros", "pasajeros"),
        *("flow", "volume"),
        *(f"{kind} {people}" for kind in ("average", "avg", "daily", "total", "monthly") for people in _PEOPLE),
        *VAGUE_COUNTS,
    ),
}
