"""A case with the edits of its scenarios."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import Any

from railcore.io.observed.fit import with_observed_delays
from railcore.io.scenario.edits import AddStation
from railcore.io.scenario.names import Names
from railcore.io.scenario.read import Scenario, Step, read_scenarios
from railcore.model.case import Case, require
from railcore.model.errors import InputError
from railcore.model.provenance import with_marks_renewed
from railcore.model.scenario_marks import with_demand_marked
from railcore.operations.scenario.baseline import (
    keeping_marks,
    with_fleet_needed,
    with_original,
    with_standards_eased,
    without_idle_original,
)
from railcore.operations.scenario.edit import EditError
from railcore.operations.scenario.new_station import announced

ABOUT_A_SCENARIO = "Scenario "  # begins each of its notices


def apply_scenario(case: Case, scenario: str | PathLike[str] | Mapping[str, Any] | Sequence[Any]) -> Case:
    """The case with a scenario's settings and edits. Its `notices` say what each edit did.

    `scenario` is the path of a TOML file, or a dict of the same shape, or a list of those to apply in order. An edit
    that cannot be made raises `InputError` with its file and line.
    """
    require(case, "apply_scenario")
    scenarios = read_scenarios(scenario)
    if settings := settings_of(scenarios):
        case = with_observed_delays(case.replace(settings=settings))
    return with_edits(case, scenarios)


def settings_of(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """A later scenario's prevail."""
    return {key: value for scenario in scenarios for key, value in scenario.settings.items()}


def with_stations_announced(case: Case, scenarios: Sequence[Scenario]) -> Case:
    """With the stations that the scenarios will add, on no section yet, so that a file of demand may name them."""
    edited = case
    for edit in (step.edit for scenario in scenarios for step in scenario.steps):
        if isinstance(edit, AddStation):
            edited = announced(edited, edit.new)
    return with_marks_renewed(edited, case)


def with_edits(case: Case, scenarios: Sequence[Scenario]) -> Case:
    """The case must have the scenarios' settings already."""
    if not scenarios:
        return case
    case = with_original(case)
    for scenario in scenarios:
        given = case
        accounts = []
        for step in scenario.steps:
            with _locating_faults(scenario, step):
                case, account = keeping_marks(case, partial(step.edit.applied, names=Names(case)))
            accounts.append(account)
        case, fleet = with_fleet_needed(with_demand_marked(case, given), given)
        case, standards = with_standards_eased(case, given)
        if scenario.settings:
            accounts.insert(
                0, f"Its settings are {', '.join(f'{key}={value}' for key, value in scenario.settings.items())}."
            )
        told = [account for account in (*accounts, fleet, standards) if account] or ["It has no edits."]
        case = case.replace(notices=[f"{ABOUT_A_SCENARIO}{scenario.name}: {account}" for account in told])
    return without_idle_original(case)


@contextmanager
def _locating_faults(scenario: Scenario, step: Step) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        key = error.key if isinstance(error, EditError) else None
        raise InputError(scenario.source.fault((*step.path, key or ""), f"{step.path[0]}: {error}")) from None
