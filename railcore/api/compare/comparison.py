"""The result of `compare`, from cases whose stations are matched and whose demand is settled."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from railcore.api.compare.appraisal import Appraisal, appraise
from railcore.api.compare.differences import (
    GAIN_FIGURES,
    LEAST_TRIPS,
    RIDERSHIP_FIGURES,
    delay_difference,
    differences,
)
from railcore.api.compare.terms import (
    Alternative,
    Terms,
    common_cuts,
    is_respread,
    one_elasticity,
    one_set_of_delays,
    under_one_model,
)
from railcore.api.finish import describe_without_trains
from railcore.model.assumed_delays import ASSUMED_DELAYS, are_assumed
from railcore.model.case import network_of
from railcore.model.errors import InputError, counted, listing
from railcore.model.idle import idle_settings
from railcore.model.modelled import demand_mark
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.passengers.compare.gains import gains_between

NO_DEMAND = "No case has any demand, so only their trains are compared. --demand or --trips gives one."
UNLIKE_CAPACITIES = (
    "Each case is assumed to have room for its own fullest train, so crowding is not compared. "
    "import.capacity gives them all the real number of places."
)
NOBODY_CARRIED = "No passenger can be carried in any of the cases. `assign` gives the reasons."


def comparison(
    alternatives: Sequence[Alternative], stations: pa.Table, run: Run, tables: Mapping[str, pa.Table], told: list[str]
) -> Result:
    """The first case is the base. `stations` has the id and name of those of all; `tables` and `told` are passed on.

    One case is appraised at a time, and of all but the base only sums are kept.
    """
    has_demand = any(each.case.demand or each.unmatched_passengers for each in alternatives)
    alternatives, of_model = under_one_model(alternatives)
    elasticity, of_elasticity = one_elasticity(alternatives)
    delayed_case, delays, of_delays = one_set_of_delays(alternatives)
    notices = [*told, *(of_model if has_demand else [NO_DEMAND]), *of_elasticity, *of_delays]
    if elasticity is not None and not has_demand:
        notices.append("passengers.elasticity has no effect without demand.")
        elasticity = None

    terms = Terms(has_demand=has_demand, delays=delays, cuts_s=common_cuts(alternatives))
    cases = []
    parts = defaultdict(list)
    own_notices = {}
    assumed_capacities = set()
    base = None
    against: dict[str, Any]
    for number, alternative in enumerate(alternatives):
        run.report(f"judging {alternative.name}", number / len(alternatives))
        appraisal = appraise(alternative, terms, run, patient=base is not None)
        found = {"service": _in_common(appraisal.service, alternative, stations), "conflicts": appraisal.conflicts}
        if base is None:
            base = appraisal
            if 0 < (days := len(base.delay_s)) < delays.days:
                notices.append(f"The run stopped after {days:,} of the {delays.days:,} days, for every case.")
                terms = terms._replace(delays=delays.model_copy(update={"days": days}))
            against = dict.fromkeys(GAIN_FIGURES + RIDERSHIP_FIGURES * (elasticity is not None), 0.0)
        elif has_demand:
            respread = is_respread(alternatives[0], alternative)
            change = appraisal.figures["passenger_minutes"] - base.figures["passenger_minutes"]
            gains = gains_between(base.trips, appraisal.trips, change, respread=respread)
            against, by_trips = differences(gains, stations, elasticity)
            found |= by_trips
            notices += _about_trips(alternative.name, against, respread)
        if not has_demand:
            against = dict.fromkeys(GAIN_FIGURES)
        against |= delay_difference(base, appraisal, against)
        cases.append({"name": alternative.name, **appraisal.figures, **against})
        own_notices[alternative.name] = appraisal.notices
        assumed_capacities.add(appraisal.assumed_capacity)
        notices += _about_conflicts(alternative.name, appraisal)
        for name, table in found.items():
            parts[name].append(table.add_column(0, "case", pa.repeat(alternative.name, len(table))))
    assert base is not None
    if has_demand and not any(case["passenger_minutes"] for case in cases):
        raise InputError(NOBODY_CARRIED)

    notices += [UNLIKE_CAPACITIES] * (len(assumed_capacities - {None}) > 1)
    keys = dict.fromkeys(key for case in cases for key in case)
    is_assumed = delays.are_set and are_assumed(delayed_case.parameters, delayed_case.tables)
    figures: dict[str, Any] = {
        "status": "feasible",  # of the comparison, as in `assign`; conflicts are only counted
        "trains": base.figures["trains"],
        **{key: sum(case[key] for case in cases) for key in ("conflicts", "inherited_conflicts")},
        "seed": run.seed,
        "days": len(base.delay_s),
        "assumed_delays": is_assumed or (delays.are_set and not delayed_case.parameters.delays.are_set),
        "elasticity": elasticity,
        "cases": [{key: case.get(key) for key in keys} for case in cases],
    }
    for alternative in alternatives:
        figures |= demand_mark(alternative.case.tables)
    joined = {name: pa.concat_tables(each) for name, each in parts.items()}
    result = describe_without_trains("compare", base.case, run, figures, joined | dict(tables))
    notices += [ASSUMED_DELAYS] * is_assumed
    notices += idle_settings("compare", base.case, timed=run.time_limit_s is not None, simulates=True)
    return replace(result, notices=tuple(dict.fromkeys((*notices, *_by_case(own_notices), *run.notices))))


def _in_common(service: pa.Table, alternative: Alternative, stations: pa.Table) -> pa.Table:
    """With the comparison's ids for the case's own."""
    for column, name in enumerate(("station", "towards")):
        station = alternative.station[network_of(alternative.case).index(service[name])]
        service = service.set_column(column, name, stations["station"].take(station))
    return service


def _about_trips(name: str, figures: Mapping[str, Any], respread: bool) -> Iterator[str]:
    if respread:
        yield (
            f"{name} spreads the trips that have no time of day by its own trains or profile, as `assign` does. They "
            "are set against the base's pair by pair. Demand with times, or one table profile for all, avoids this."
        )
    added, dropped = figures["case_only_passengers"], figures["base_only_passengers"]
    apart = []
    if added >= LEAST_TRIPS:
        apart.append(f"{_trips(added)} trips that the base does not ({figures['case_only_minutes']:,.0f} minutes)")
    if dropped >= LEAST_TRIPS:
        apart.append(f"{_trips(dropped)} fewer of the base's trips ({figures['base_only_minutes']:,.0f} minutes)")
    if apart:
        riders = ", nor in the trips won and lost" if "trips_won" in figures else ""
        yield (
            f"{name} carries {', and '.join(apart)}. Those are in the passenger-minutes of the case that carries "
            f"them, but not in the time saved or lost{riders}."
        )


def _trips(trips: float) -> str:
    return f"{trips:,.0f}" if trips >= 10 else f"{trips:.2g}"


def _about_conflicts(name: str, appraisal: Appraisal) -> Iterator[str]:
    if count := len(appraisal.conflicts):
        yield (
            f"{name} has {counted(count, 'new conflict')}, and is judged as if it could be run. `repair` clears "
            f"conflicts. The first: {appraisal.conflicts['message'][0]}"
        )


def _by_case(notices: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Each once, led by the names of its cases unless it holds for all. The delays are those of one case for all."""
    names = defaultdict(list)
    for name, own in notices.items():
        for notice in dict.fromkeys(own):
            names[notice].append(name)
    names.pop(ASSUMED_DELAYS, None)
    for notice, holders in names.items():
        is_plain = len(holders) == len(notices) or notice.startswith(f"Scenario {listing(holders)}:")
        yield notice if is_plain else f"{listing(holders)}: {notice}"
