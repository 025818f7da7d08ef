"""The rules that a feed's case is given, where the user has not set them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pyarrow.compute as pc

from railcore.io.infrastructure.notices import notices_of_crowding
from railcore.io.infrastructure.overlay import most_trains_held, room_to_meet
from railcore.io.infrastructure.points import columns_of, overlaid
from railcore.io.tables.sheet import Reading
from railcore.model.assumed_delays import ASSUMED_DELAYS
from railcore.model.case import Case, network_of
from railcore.model.errors import counted, listing
from railcore.model.parameters import Parameters
from railcore.model.parameters.delays import USUAL_ORIGIN_S
from railcore.model.schedule import Schedule
from railcore.operations.rulebook import INFERRED_MAX_SHIFT_S

SERVICE_SLACK_S = 300


def inferred_rules(settings: Mapping[str, Any], dwell_s: int, step_s: int) -> dict[str, Any]:
    """All but `max_fleet`, which follows from the others; and the delays of a normal day."""
    parameters = Parameters().updated(settings)
    cautious = parameters.import_.cautious
    rules: dict[str, Any] = {
        "rules.no_faster_than_published": True,
        "rules.max_shift_s": INFERRED_MAX_SHIFT_S,
        "rules.keep_first_and_last": True,
    }
    if dwell_s and parameters.rules.max_dwell_s is None and "rules.min_dwell_s" not in settings:
        rules["rules.new_stop_dwell_s" if cautious else "rules.min_dwell_s"] = dwell_s
    if cautious:
        rules |= {"rules.service_slack_s": SERVICE_SLACK_S, "rules.keep_fleets": True}
    if cautious and step_s > 1:
        rules["rules.step_s"] = step_s
    if cautious and parameters.delays.observed is None:
        rules["delays.origin_s"] = USUAL_ORIGIN_S
    return {key: value for key, value in rules.items() if key not in settings}


def with_station_tracks(schedule: Schedule, given: dict[str, Any], reading: Reading) -> Case:
    """The case, with the tracks and loops of its stations where the infrastructure has not `given` those columns.

    A station has as many tracks as it ever holds trains. It has a loop if it has room for a meet beside single track,
    or if a train stands there without a stop.
    """
    case = schedule.case
    held = most_trains_held(schedule)
    columns = columns_of(case.stations)
    if reading.options.cautious:
        columns = overlaid(columns | {"tracks": held}, given)
    loop = room_to_meet(case, columns | {"loop": given.get("loop")})
    loop[schedule.station[~schedule.stops & (schedule.departure_s > schedule.arrival_s) & ~schedule.on_bus]] = True
    case = case.replace(stations=columns | {"loop": loop})
    reading.notices.extend(notices_of_crowding(case, held))
    return case


def inferred_settings(case: Case, given: Collection[str]) -> list[str]:
    """The rules that the import gave the case, as `provenance` names them. The user has `given` some."""
    rules = case.rules
    stations = case.stations
    applies = {
        "sections.tracks": network_of(case).single.any(),
        "stations.tracks": pc.count(stations["tracks"]).as_py(),
        "stations.loop": pc.any(stations["loop"]).as_py(),
        "stations.public": not pc.all(stations["public"]).as_py(),
        "stations.turnaround_s": pc.count(stations["turnaround_s"]).as_py(),
        "train_types.speed_kmh": True,
        "run_times": True,
        "trains.pattern": pc.count(case.trains["pattern"]).as_py(),
        "trains.fixed": pc.any(pc.and_not(case.trains["fixed"], case.trains["bus"])).as_py(),
        "links": case.links,
        "separations": case.separations,
        "rules.step_s": rules.step_s > 1,
        "rules.service_slack_s": rules.service_slack_s is not None,
        "rules.keep_fleets": rules.keep_fleets,
        "rules.new_stop_dwell_s": rules.new_stop_dwell_s is not None,
        "rules.max_fleet": rules.max_fleet is not None,
        "delays.origin_s": case.parameters.delays.origin_s > 0,
    }
    return [setting for setting, is_on in applies.items() if is_on and setting not in given]


def notices_of_inference(case: Case, inferred: Collection[str]) -> Iterator[str]:
    ties = []
    if case.links is not None:
        kinds = case.links["kind"].to_pylist()
        ties += [counted(kinds.count(kind), f"{kind} link") for kind in dict.fromkeys(kinds)]
    if case.separations is not None:
        waits = len(case.separations.filter(pc.field("train") == pc.field("other_train")))
        if connections := len(case.separations) - waits:
            ties.append(counted(connections, "promised connection"))
        if waits:
            yield f"A plan keeps the feed's {counted(waits, 'wait')} without a stop, by rows of separations."
    if ties:
        yield f"The feed's blocks, transfers and shared times tie trains together, with {listing(ties)}."

    patterns = case.trains["pattern"].drop_null()
    words = {
        "stations.tracks": "no more trains at a station at once than published",
        "rules.keep_fleets": "no more trainsets on any route",
        "trains.pattern": f"{counted(len(pc.unique(patterns)), 'pattern')} of {len(patterns):,} trains in all",
        "rules.step_s": f"times in steps of {case.rules.step_s} s",
        "rules.service_slack_s": f"each station's service within {case.rules.service_slack_s} s of the published",
    }
    if kept := [text for setting, text in words.items() if setting in inferred]:
        yield f"To be on the safe side, a plan keeps to: {'; '.join(kept)}. import.cautious=false lifts these."
    if "delays.origin_s" in inferred:
        yield ASSUMED_DELAYS
