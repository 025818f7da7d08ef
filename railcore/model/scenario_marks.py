"""The mark of a demand that a scenario has edited, by which `compare` tells it from any other demand."""

import math

from railcore.model.arrays import floats
from railcore.model.case import Case


def with_demand_marked(edited: Case, given: Case) -> Case:
    if edited.demand is None or edited.demand == given.demand:
        return edited
    return edited.replace(settings={"import.scenario_trips": _trips(edited)})


def has_scenario_demand(case: Case) -> bool:
    """The mark is the number of trips, so it lapses if the case is given another demand."""
    marked = case.parameters.import_.scenario_trips
    return marked is not None and case.demand is not None and math.isclose(marked, _trips(case), rel_tol=1e-9)


def _trips(case: Case) -> float:
    return float(floats(case.demand["passengers"]).sum())
