"""What a timetable costs the operator and the passengers, worked out afresh and apart from the search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from railcore.model.arrays import Floats, gather, ints
from railcore.model.case import network_of
from railcore.operations.fleet import fleet_size
from railcore.passengers.queue import Queues
from railcore.planners.design.lengths import couplings
from railcore.planners.design.operator_costs import operator_costs

# The rows of the table `costs`, each with the figure that it comes from, if the case has that.
OPERATOR_PARTS = {"trains": "train_cost", "line": "line_cost", "vehicles": "vehicle_cost", "coupling": "coupling_cost"}
PASSENGER_PARTS = {
    "waiting": "waiting_minutes",
    "on board": "in_vehicle_minutes",
    "changing": "transfer_minutes",
    "nuisance of changing": "nuisance_minutes",
    "separations": "separation_minutes",
}


@dataclass(frozen=True, eq=False)
class ServiceCosts:
    """Of a schedule whose trains have their vehicles, with the queues on it."""

    queues: Queues

    @cached_property
    def _km(self) -> Floats:
        """[train] By rail."""
        schedule = self.queues.schedule
        row_km = gather(network_of(schedule.case).track_km, schedule.track, 0)
        return np.add.reduceat(row_km, schedule.origin_row) * ~schedule.bus

    @cached_property
    def _operator_costs(self) -> Floats:
        """[part, train] Buses are the same in every plan, and have no part in them."""
        schedule = self.queues.schedule
        costs = operator_costs(schedule.case.parameters.design, self._km, ints(schedule.details["vehicles"]))
        return costs * ~schedule.bus

    def figures(self, operator_weight: float) -> dict[str, float]:
        """For the summary. The objective is the weighted sum of the two costs, with none of the search's penalties."""
        schedule = self.queues.schedule
        design = schedule.case.parameters.design
        vehicles = ints(schedule.details["vehicles"]) * ~schedule.bus
        of_passengers = self.queues.figures()
        nuisance_minutes = design.transfer_penalty_factor * of_passengers["transfer_minutes"]
        of_rules = self._of_rules()
        minutes = of_passengers["passenger_minutes"] + nuisance_minutes + of_rules.get("separation_minutes", 0)
        passenger_cost = design.time_value_per_hour / 60 * minutes
        operator_cost = self._operator_costs.sum() + of_rules.get("coupling_cost", 0)
        train_cost, line_cost, vehicle_cost = self._operator_costs.sum(axis=1)
        return {
            "objective": operator_weight * operator_cost + (1 - operator_weight) * passenger_cost,
            "operator_weight": operator_weight,
            "operator_cost": operator_cost,
            "train_cost": train_cost,
            "line_cost": line_cost,
            "vehicle_cost": vehicle_cost,
            "passenger_cost": passenger_cost,
            "nuisance_minutes": nuisance_minutes,
            **of_rules,
            **of_passengers,
            "trains": int(np.count_nonzero(~schedule.bus)),
            "vehicles": int(vehicles.sum()),
            "train_km": self._km.sum(),
            "vehicle_km": self._km @ vehicles,
            "fleet": fleet_size(schedule),
        }

    def _of_rules(self) -> dict[str, float]:
        """The figures that only a case with a cost of coupling, or of separations, has."""
        schedule = self.queues.schedule
        coupling_cost = schedule.case.parameters.design.coupling_cost
        figures: dict[str, float] = {}
        if coupling_cost is not None:
            figures["couplings"] = couplings(schedule)
            figures["coupling_cost"] = coupling_cost * figures["couplings"]
        if schedule.linking.separations.cost_per_s.any():
            figures["separation_minutes"] = schedule.linking.cost_minutes(schedule.arrival_s, schedule.departure_s)
        return figures

    def tables(self) -> dict[str, pa.Table]:
        return self.queues.tables() | {"costs": self._parts(), "train_plan": self._train_plan()}

    def _parts(self) -> pa.Table:
        design = self.queues.schedule.case.parameters.design
        figures = self.figures(design.operator_weight)
        of_operator = {part: figures[key] for part, key in OPERATOR_PARTS.items() if key in figures}
        of_passengers = {part: figures[key] for part, key in PASSENGER_PARTS.items() if key in figures}
        operator_cost = np.array(list(of_operator.values()))
        minutes = np.array(list(of_passengers.values()))
        passenger_cost = minutes * design.time_value_per_hour / 60
        weight = design.operator_weight
        return pa.table(
            {
                "borne_by": ["operator"] * len(of_operator) + ["passengers"] * len(of_passengers),
                "part": [*of_operator, *of_passengers],
                "cost": np.append(operator_cost, passenger_cost),
                "weighted_cost": np.append(operator_cost * weight, passenger_cost * (1 - weight)),
            }
        )

    def _train_plan(self) -> pa.Table:
        schedule = self.queues.schedule
        loads = self.queues.loads
        details = schedule.details
        origin_row = schedule.origin_row
        return pa.table(
            {
                "train": details["train"],
                "origin": details["origin"],
                "destination": details["destination"],
                "departure_s": schedule.departure_s[origin_row],
                "arrival_s": schedule.arrival_s[schedule.final_row],
                "km": self._km,
                "stops": np.add.reduceat(ints(schedule.stops), origin_row),
                "vehicles": details["vehicles"],
                "capacity": schedule.capacity,
                "passengers": np.add.reduceat(loads.boarding, origin_row),
                "highest_load": np.maximum.reduceat(loads.on_board(schedule), origin_row),
                "operator_cost": self._operator_costs.sum(axis=0),
            }
        ).sort_by("departure_s")
