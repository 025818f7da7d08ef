"""The result of `compare`, from cases whose stations are matched and whose demand is settled."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from railcore.api.compare.appraisal import Appraisal, appraise
from railcore.api.compare.differences import (
    GAIN_FIGURES,
    LEAST_TRIPS,
    RIDERSHIP_FIGURES,
    delay_difference,
    differences,
)
from railcore.api.compare.terms import Alternative, Terms, is_respread, on_equal_terms
from railcore.api.finish import describe_without_trains
from railcore.model.assumed_delays import ASSUMED_DELAYS
from railcore.model.case import network_of
from railcore.model.errors import InputError, counted, listing
from railcore.model.idle import idle_settings
from railcore.model.modelled import demand_mark
from railcore.model.result import Result
from railcore.model.run import Run
from railcore.passengers.compare.gains import gains_between

UNLIKE_CAPACITIES = (
    "Each case is assumed to have room for its own fullest train, so crowding is not compared. "
    "import.capacity gives them all the real number of places."
)
NOBODY_CARRIED = "No passenger can be carried in any of the cases. `assign` gives the reasons."


def comparison(
    alternatives: Sequence[Alternative], stations: pa.Table, run: Run, tables: Mapping[str, pa.Table], told: list[str]
) -> Result:
    """The first case is the base. `stations` has the id and name of those of all; `tables` and `told` are passed on."""
    alternatives, terms, notices = on_equal_terms(alternatives)
    base, columns = _columns(alternatives, stations, terms, run)
    cases = [column.figures for column in columns]
    if terms.has_demand and not any(case["passenger_minutes"] for case in cases):
        raise InputError(NOBODY_CARRIED)
    keys = dict.fromkeys(key for case in cases for key in case)
    days = len(base.delay_s)
    figures: dict[str, Any] = {
        "status": "feasible",  # of the comparison, as in `assign`; conflicts are only counted
        "trains": base.figures["trains"],
        **{key: sum(case[key] for case in cases) for key in ("conflicts", "inherited_conflicts")},
        "seed": run.seed,
        "days": days,
        "assumed_delays": terms.are_delays_assumed,
        "elasticity": terms.elasticity,
        "cases": [{key: case.get(key) for key in keys} for case in cases],
    }
    for alternative in alternatives:
        figures |= demand_mark(alternative.case.tables)
    findings = [finding for column in columns for finding in column.findings]
    if 0 < days < terms.delays.days:
        notices.append(f"The run stopped after {days:,} of the {terms.delays.days:,} days, for every case.")
    if len({column.assumed_capacity for column in columns} - {None}) > 1:
        notices.append(UNLIKE_CAPACITIES)
    notices += idle_settings("compare", base.case, timed=run.time_limit_s is not None, simulates=True)
    notices += _by_case({column.figures["name"]: column.notices for column in columns})
    result = describe_without_trains("compare", base.case, run, figures, _joined(columns) | dict(tables))
    return replace(result, notices=tuple(dict.fromkeys((*told, *findings, *notices, *run.notices))))


class _Column(NamedTuple):
    """What is kept of one case."""

    figures: dict[str, Any]
    tables: dict[str, pa.Table]
    findings: list[str]  # notices that name it
    notices: list[str]  # its own
    assumed_capacity: float | None


def _columns(
    alternatives: Sequence[Alternative], stations: pa.Table, terms: Terms, run: Run
) -> tuple[Appraisal, list[_Column]]:
    """One case is appraised at a time, and only the base's trips stay in memory."""
    run.report(f"judging {alternatives[0].name}", 0)
    base = appraise(alternatives[0], terms, run, patient=False)
    if len(base.delay_s):  # the others get as many days as it had time for
        terms = terms._replace(delays=terms.delays.model_copy(update={"days": len(base.delay_s)}))
    no_change = dict.fromkeys(GAIN_FIGURES, 0.0 if terms.has_demand else None)
    if terms.elasticity is not None:
        no_change |= dict.fromkeys(RIDERSHIP_FIGURES, 0.0)

    def column_of(alternative: Alternative) -> _Column:
        name = alternative.name
        appraisal = base if alternative is alternatives[0] else appraise(alternative, terms, run, patient=True)
        tables = {"service": _in_common(appraisal.service, alternative, stations), "conflicts": appraisal.conflicts}
        findings = list(_about_conflicts(name, appraisal))
        against = no_change
        if terms.has_demand and appraisal is not base:
            respread = is_respread(alternatives[0], alternative)
            change = appraisal.figures["passenger_minutes"] - base.figures["passenger_minutes"]
            gains = gains_between(base.trips, appraisal.trips, change, respread=respread)
            against, by_trips = differences(gains, stations, terms.elasticity)
            tables |= by_trips
            findings += _about_trips(name, against, respread)
        figures = {"name": name, **appraisal.figures, **against, **delay_difference(base, appraisal, against)}
        return _Column(figures, tables, findings, appraisal.notices, appraisal.assumed_capacity)

    columns = [column_of(alternatives[0])]
    for done, alternative in enumerate(alternatives[1:], 1):
        run.report(f"judging {alternative.name}", done / len(alternatives))
        columns.append(column_of(alternative))
    return base, columns


def _joined(columns: Sequence[_Column]) -> dict[str, pa.Table]:
    """Each table of all the cases, with the case's name first."""
    parts = defaultdict(list)
    for column in columns:
        for name, table in column.tables.items():
            parts[name].append(table.add_column(0, "case", pa.repeat(column.figures["name"], len(table))))
    return {name: pa.concat_tables(each) for name, each in parts.items()}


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
