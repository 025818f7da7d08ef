"""The cases of a comparison, and the settings by which all of them are judged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Ints, ints, lookup
from railcore.model.assumed_delays import ASSUMED_DELAYS, are_assumed
from railcore.model.case import Case
from railcore.model.demand import HOUR_S, day_profile
from railcore.model.errors import listing
from railcore.model.parameters.delays import USUAL_ORIGIN_S, Delays

MOST_CUTS = 200
NO_DEMAND = "No case has any demand, so only their trains are compared. --demand or --trips gives one."
NO_OWN_DELAYS = (
    f"No case sets any delays, so each train is assumed to leave its origin {USUAL_ORIGIN_S} s late on average. "
    "Set delays.origin_s to your own mean, or to 0 to compare on time only."
)


class Alternative(NamedTuple):
    """One of the cases, with the demand that it is judged under."""

    name: str
    case: Case
    station: Ints  # [station of the case]: its number among the stations of all the cases
    unmatched_passengers: float = 0.0  # of the one demand, who start or end at a station that the case lacks


class Terms(NamedTuple):
    has_demand: bool
    elasticity: float | None
    delays: Delays
    are_delays_assumed: bool
    cuts_s: Ints  # times of day, beside the hours, at which the rows of every demand are divided


def on_equal_terms(alternatives: Sequence[Alternative]) -> tuple[list[Alternative], Terms, list[str]]:
    """The cases with one passenger model, what else holds for all, and notices of what that sets aside."""
    has_demand = any(each.case.demand or each.unmatched_passengers for each in alternatives)
    alike, of_model = _under_one_model(alternatives)
    elasticity, of_elasticity = _one_elasticity(alike)
    delays, of_delays = _one_set_of_delays(alike)
    notices = [*of_model, *of_elasticity] if has_demand else [NO_DEMAND]
    if elasticity is not None and not has_demand:
        notices.append("passengers.elasticity has no effect without demand.")
    terms = Terms(
        has_demand=has_demand,
        elasticity=elasticity if has_demand else None,
        delays=delays,
        are_delays_assumed=NO_OWN_DELAYS in of_delays or ASSUMED_DELAYS in of_delays,
        cuts_s=_common_cuts(alike),
    )
    return alike, terms, notices + of_delays


def _common_cuts(alternatives: Sequence[Alternative]) -> Ints:
    """Where a scenario has divided rows of the demand, those of the others must be, for like to meet like."""
    spans = [each.case.demand.select(["start_s", "end_s"]) for each in alternatives if each.case.demand]
    if all(own.equals(spans[0]) for own in spans[1:]):
        return ints([])
    borders = [{time_s for time_s in _times_s(own) if time_s % HOUR_S} for own in spans]
    cuts_s = set.union(*borders)
    if len(cuts_s) > MOST_CUTS:  # the demand is finely timed, and so has few long rows
        cuts_s -= set.intersection(*borders)
    return ints(sorted(cuts_s) if len(cuts_s) <= MOST_CUTS else [])


def _times_s(spans: pa.Table) -> list[int]:
    return [time_s for column in spans.columns for time_s in column.unique().drop_null().to_pylist()]


def is_respread(base: Alternative, other: Alternative) -> bool:
    """Whether both have trips with no time of day, and spread those of a station that they share differently."""
    if not all(each.case.demand and each.case.demand["start_s"].null_count for each in (base, other)):
        return False
    was, now = day_profile(base.case), day_profile(other.case)
    if not (np.array_equal(was.start_s, now.start_s) and np.array_equal(was.end_s, now.end_s)):
        return True
    own = lookup(base.station, other.station)
    return not np.array_equal(was.weight[own >= 0], now.weight[own[own >= 0]])


def _under_one_model(alternatives: Sequence[Alternative]) -> tuple[list[Alternative], list[str]]:
    """All with the first case's passengers, since minutes from two models, or two sets of weights, do not compare."""
    first = alternatives[0]
    shared = _passenger_settings(first.case)
    alike, notices = [], []
    for alternative in alternatives:
        own = _passenger_settings(alternative.case)
        changed = {key: value for key, value in shared.items() if value != own.get(key)}
        if told := [f"{key} = {value}, not {own[key]}" for key, value in changed.items() if key in own]:
            notices.append(
                f"{alternative.name} is judged by the passenger settings of {first.name}: {'; '.join(told)}. "
                "`assign` gives its figures under those settings."
            )
        alike.append(alternative._replace(case=alternative.case.replace(settings=changed)) if changed else alternative)
    return alike, notices


def _passenger_settings(case: Case) -> dict[str, Any]:
    """Those that decide who rides what."""
    passengers = case.parameters.passengers
    values = passengers.model_dump(exclude={"elasticity", "max_journeys"})
    settings = {f"passengers.{key}": value for key, value in values.items()}
    if passengers.model == "queue":
        settings["design.transfer_penalty_factor"] = case.parameters.design.transfer_penalty_factor
    return settings


def _one_elasticity(alternatives: Sequence[Alternative]) -> tuple[float | None, list[str]]:
    """That of the first case that has one, as a negative number."""
    given = {each.name: each.case.parameters.passengers.elasticity for each in alternatives}
    values = {name: 0.0 - abs(value) for name, value in given.items() if value is not None}
    elasticity = next(iter(values.values()), None)
    if others := [name for name, value in values.items() if value != elasticity]:
        return elasticity, [f"passengers.elasticity is {elasticity:g} for all, and not that of {listing(others)}."]
    return elasticity, []


def _one_set_of_delays(alternatives: Sequence[Alternative]) -> tuple[Delays, list[str]]:
    """Those of the first case that says how late trains are, if only that they never are."""
    stating = [each for each in alternatives if _states_delays(each.case.parameters.delays)]
    if not stating:
        delays = alternatives[0].case.parameters.delays
        days = {"days": delays.days} if "days" in delays.model_fields_set else {}
        return delays.or_usual().model_copy(update=days), [NO_OWN_DELAYS]
    owner = stating[0]
    delays = owner.case.parameters.delays
    others = [each.name for each in alternatives if _values(each.case.parameters.delays) != _values(delays)]
    notices = [f"The delay settings of {owner.name} are used for {listing(others)} too."] if others else []
    if delays.are_set and are_assumed(owner.case.parameters, owner.case.tables):
        notices.append(ASSUMED_DELAYS)
    return delays, notices


def _states_delays(delays: Delays) -> bool:
    return delays.are_set or "origin_s" in delays.model_fields_set


def _values(delays: Delays) -> dict[str, Any]:
    return delays.model_dump(exclude={"observed"})
